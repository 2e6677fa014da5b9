"""Spec files as text: finding them, validating their records, and locating a key's line."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from estimata.registry import quotas
from estimata.registry.errors import SpecError, suggest
from estimata.registry.records.models import FORMAT, SINCE_FORMAT_2, SpecFile
from estimata.registry.records.shipped import BUILT_IN, LIBRARY, spec_paths

PathLike = str | os.PathLike[str]
Model = TypeVar("Model", bound=BaseModel)


class Document(NamedTuple):
    path: str
    text: str


class Place(NamedTuple):
    """A table of a spec file, by its keys and positions. The line is found only for an error."""

    document: Document
    keys: tuple[str | int, ...] = ()

    def at(self, *keys: str | int) -> "Place":
        return Place(self.document, self.keys + keys)

    def __str__(self) -> str:
        lines = _lines(self.document.text)
        prefixes = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        return f"{self.document.path}:{next((lines[p] for p in prefixes if p in lines), 1)}"

    @property
    def is_users(self) -> bool:
        return self.document not in _shipped()

    @property
    def format(self) -> int:
        return records(self.document).format

    def error(self, message: str) -> SpecError:
        return SpecError(f"{self}: {message}")


def _lines(text: str) -> dict[tuple[str | int, ...], int]:
    """The line of each table and key. tomllib keeps no positions."""
    found: dict[tuple[str | int, ...], int] = {}
    counts: dict[tuple[str | int, ...], int] = {}
    table: tuple[str | int, ...] = ()
    in_string = False
    for number, line in enumerate(text.split("\n"), 1):
        header = None if in_string else re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line)
        if header:
            *parents, last = header[2].split(".")
            table = ()
            for name in parents:
                table += (name, counts[(*table, name)]) if (*table, name) in counts else (name,)
            table += (last,)
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table += (counts[table],)
            found[table] = number
            found.setdefault(table[:-1], number)
        elif not in_string and (key := re.match(r"""\s*((?:"[^"]*"|[\w.-])+)\s*=""", line)):
            path = [word.strip('"') for word in re.findall(r'"[^"]*"|[\w-]+', key[1])]
            for length in range(1, len(path) + 1):
                found.setdefault((*table, *path[:length]), number)
        in_string ^= (line.count('"""') + line.count("'''")) % 2 == 1
    return found


def read(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(quotas.FILE_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path}: cannot read the spec file: {error.strerror}.") from None
    if len(raw) > quotas.FILE_BYTES:
        raise SpecError(f"{path}: over the limit of {quotas.FILE_BYTES:,} bytes. Split the file.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SpecError(f"{path}:{line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return Document(str(path), re.sub(r"\r\n?", "\n", text))


@lru_cache(maxsize=2)
def built_in(*, studies: bool = False) -> tuple[Document, ...]:
    """The spec that ships with the package. Its studies are read only when asked for."""
    paths = spec_paths()
    if studies:
        paths += sorted(BUILT_IN.glob("*/studies/*.toml"))
    return tuple(map(read, paths))


@lru_cache(maxsize=1)
def _shipped() -> frozenset[Document]:
    return frozenset((*built_in(studies=True), library()))


@lru_cache(maxsize=1)
def library() -> Document:
    """The building blocks that all families share."""
    return read(BUILT_IN / LIBRARY)


@lru_cache(maxsize=256)
def folder_of(document: Document) -> str:
    return os.path.basename(os.path.dirname(document.path))


def listed(paths: PathLike | Iterable[PathLike] | None) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def from_paths(paths: PathLike | Iterable[PathLike] | None) -> tuple[Document, ...]:
    """Users' spec files. A folder stands for the .toml files in it."""
    files: dict[str, Path] = {}
    for path in map(Path, listed(paths)):
        inside = sorted(path.rglob("*.toml")) if os.path.isdir(path) else [path]
        if not inside:
            raise SpecError(f"{path}: the folder holds no .toml file. Name a spec file.")
        files |= {os.path.realpath(file): file for file in inside}
    return tuple(map(read, files.values()))


@lru_cache(maxsize=128)
def records(document: Document) -> SpecFile:
    place = Place(document)
    try:
        content = tomllib.loads(document.text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        last = document.text.count("\n") + 1
        raise SpecError(
            f"{document.path}:{line[1] if line else last}: not valid TOML: {str(error)[:200]}. "
            "LaTeX goes in 'single quotes'."
        ) from None
    if "format" not in content:
        raise place.error(f"the format version is missing. Start the file with: format = {FORMAT}")
    if content["format"] not in range(1, FORMAT + 1) or content["format"] is True:
        raise place.at("format").error(
            f"format {content['format']!r} is unknown; this release reads formats 1 to {FORMAT}. "
            "Correct the number, or upgrade estimata."
        )
    file = validate(SpecFile, content, place)
    if file.format == 1:
        _refuse_later_keys(file, place)
    return file


def _refuse_later_keys(file: SpecFile, place: Place) -> None:
    found = [(file.design, place.at("design"))] if file.design else []
    for key in ("claim", "property", "quantity"):
        found += [(record, place.at(key, at)) for at, record in enumerate(getattr(file, key))]
    for record, where in found:
        for key in (k for k in SINCE_FORMAT_2[type(record)] if k in record.model_fields_set):
            raise where.at(key).error(
                f"{key} is a key of format 2. Start the file with: format = 2"
            )


def validate(model: type[Model], content: Any, place: Place) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key is also a missing one, and the misspelling is the cause.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    # Where a value may be text or a table, pydantic adds the name of the alternative to the path.
    fault = max((f for f in faults if f["loc"][:3] == fault["loc"][:3]), key=_is_telling)
    keys = [key for key in fault["loc"] if isinstance(key, str) and re.fullmatch(r"\w+", key)]
    keys = [key for key in keys if key not in ("str", "Let", "Datum", "Source")]
    message = fault["msg"]
    if fault["type"] == "extra_forbidden":
        known = re.findall(r"'(\w+)': \{'type': 'model-field'", str(model.__pydantic_core_schema__))
        message = "unknown key. " + suggest(str(fault["loc"][-1]), dict.fromkeys(known))
    elif fault["type"] == "missing":
        message = "this key is missing. Add it."
    raise place.at(*fault["loc"]).error(f"{'.'.join(keys)}: {message}")


def _is_telling(fault: Any) -> tuple[bool, bool]:
    return fault["type"] == "extra_forbidden", "str" not in fault["loc"]
