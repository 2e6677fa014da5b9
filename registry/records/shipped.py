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
RECORD, PROOFS, LIBRARY = "checked.json", "proofs.json", "library.toml"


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


@cache
def _proofs() -> dict[str, dict[str, Any]]:
    record = json.loads((BUILT_IN / PROOFS).read_text(encoding="utf-8"))
    found: dict[str, dict[str, Any]] = {}
    for family, kind, id, content in record["rows"] * (record["fingerprint"] == fingerprint()):
        found.setdefault(f"{family} {kind}", {})[id] = content
    return found


def stored_proofs(family: str, kind: str) -> dict[str, Any]:
    """A family's `claims`, `answers` or `findings` as they are written out for the pages, by id.

    Nothing if the spec has changed since.
    """
    return _proofs().get(f"{family} {kind}", {})


def stored_assessments(entry_id: str) -> list[dict[str, Any]]:
    """What `assess` said of a built-in entry; nothing if the spec has changed since."""
    found: list[dict[str, Any]] = checked_entries().get(entry_id, {}).get("assessments", [])
    return found
