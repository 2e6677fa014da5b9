"""The built-in spec's files, and the record that the tests checked exactly these.

This module needs neither pydantic nor a TOML parser, so that `list` and `show` can answer from
the record. Any edit of the spec makes the record stale, and every command then checks in full.
"""

import json
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import estimata.spec

BUILT_IN = Path(estimata.spec.__file__).parent
RECORD, LIBRARY = "checked.json", "library.toml"


def spec_paths() -> list[Path]:
    return [BUILT_IN / "works.toml", *sorted(BUILT_IN.glob("*/*.toml"))]


def fingerprint() -> str:
    files = (*spec_paths(), BUILT_IN / LIBRARY, BUILT_IN / "findings.json")
    return f"{zlib.crc32(b''.join(b''.join(path.read_bytes().splitlines()) for path in files)):08x}"


@cache
def checked_entries() -> dict[str, dict[str, Any]]:
    """What `show` says about each built-in entry; nothing if the spec has changed since."""
    record = json.loads((BUILT_IN / RECORD).read_text(encoding="utf-8"))
    fresh = record["fingerprint"] == fingerprint()
    return {details["id"]: details for details in record["entries"]} if fresh else {}


def stored_assessments(entry_id: str) -> list[dict[str, Any]]:
    """What `assess` said of a built-in entry; nothing if the spec has changed since."""
    found: list[dict[str, Any]] = checked_entries().get(entry_id, {}).get("assessments", [])
    return found
