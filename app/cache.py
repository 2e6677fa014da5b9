"""Results kept between runs, by a fingerprint of the code and the spec that gave them.

A file is compressed JSON behind a checksum. One that is damaged, or cannot be read or written, is
passed over.
"""

import hashlib
import json
import os
import secrets
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from itertools import accumulate
from pathlib import Path
from typing import Any

from estimata.registry.records.catalogue import Family, Registry
from estimata.registry.records.documents import Place, records

_PACKAGES = ("", ".numeric", ".registry", ".spec", ".symbolic")
_LIBRARIES = (
    "jinja2",
    "latex2mathml",
    "mpmath",
    "numpy",
    "pandas",
    "python-flint",
    "scipy",
    "sympy",
)
_MOST_BYTES = 100_000_000
_SUFFIX = ".kept"


def _digest(pieces: Iterable[bytes | str]) -> str:
    whole = hashlib.sha256()
    for piece in pieces:
        whole.update(hashlib.sha256(piece.encode() if isinstance(piece, str) else piece).digest())
    return whole.hexdigest()


@cache
def _code() -> str:
    """Every file of the package, the built-in spec among them, and the libraries that compute."""
    folders = (Path(import_module(f"estimata{name}").__path__[0]) for name in _PACKAGES)
    paths = {path for folder in folders for path in folder.rglob("*.*")}
    files = sorted(p for p in paths if p.is_file() and "__pycache__" not in p.parts)
    return _digest([sys.version, *map(metadata.version, _LIBRARIES), *map(Path.read_bytes, files)])


def _files_in(options: Mapping[str, Any]) -> Iterator[Path]:
    for value in options.values():
        if isinstance(value, Mapping):
            yield from _files_in(value)
        elif os.path.isfile(str(value)):
            yield Path(value)


def _users_texts(registry: Registry, family: Family) -> Iterator[str]:
    for document in registry.documents:
        if Place(document).is_users and records(document).family in ("", family.name):
            yield document.text


def has_users_part(registry: Registry, family: Family) -> bool:
    return any(_users_texts(registry, family))


def _users_part(registry: Registry, family: Family) -> Iterator[bytes | str]:
    yield from _users_texts(registry, family)
    # Any file's works can change how a source is cited.
    yield from (work.model_dump_json() for work in registry.works.values())
    if family.place.is_users:
        readings: list[Mapping[str, Any]] = [family.design.example, *family.design.example_readings]
        for reading in readings:
            for path in _files_in(family.example_options(reading)):
                with suppress(OSError):
                    yield path.read_bytes()


def fingerprint(registry: Registry, families: Iterable[Family], topic: str) -> str:
    own = (_digest([family.name, *_users_part(registry, family)]) for family in families)
    return _digest([_code(), topic, *own])


def _folder() -> Path:
    if own := os.environ.get("ESTIMATA_CACHE"):
        return Path(own)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "estimata"


def recall(key: str) -> Any:
    """None unless a whole file of this key is there."""
    with suppress(OSError, RuntimeError, ValueError, zlib.error):
        if (path := _folder() / f"{key}{_SUFFIX}").is_file():
            checksum, _, body = path.read_bytes().partition(b"\n")
            if checksum == _digest([key, body]).encode():
                with suppress(OSError):
                    path.touch()
                return json.loads(zlib.decompress(body))
    return None


def keep(key: str, content: Any) -> None:
    body = zlib.compress(json.dumps(content).encode(), 1)
    with suppress(OSError, RuntimeError):
        (folder := _folder()).mkdir(parents=True, exist_ok=True)
        draft = folder / f"{secrets.token_hex(8)}{_SUFFIX}"
        try:
            draft.write_bytes(_digest([key, body]).encode() + b"\n" + body)
            draft.replace(folder / f"{key}{_SUFFIX}")
        finally:
            draft.unlink(missing_ok=True)
        paths = sorted(folder.glob(f"*{_SUFFIX}"), key=os.path.getmtime, reverse=True)
        for path, total in zip(paths, accumulate(map(os.path.getsize, paths)), strict=True):
            if total > _MOST_BYTES:  # what was not used for longest goes first
                path.unlink()
