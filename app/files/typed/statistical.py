"""The files of Stata, SPSS and SAS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from estimata.files.dialect import Dialect
from estimata.files.table import IsWanted
from estimata.files.typed.columns import Column
from estimata.registry.errors import InputError

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_FAULTS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)
_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER |V8 ) HEADER RECORD!{7}")


def read_statistical(
    raw: bytes, kind: str, name: str, dialect: Dialect, is_wanted: IsWanted
) -> dict[str, list[Column]]:
    """Each member by its name. Declared missing codes become missing."""
    try:
        members = _members(raw) if kind == "SAS transport" else {"": raw}
        return {k: _columns(own, kind, name, dialect, is_wanted) for k, own in members.items()}
    except _FAULTS as error:
        raise InputError(
            f"{name} cannot be read as a {kind} file: {error}. Save it again, or as CSV."
        ) from None


def _members(raw: bytes) -> dict[str, bytes]:
    """The library would take a second member for more rows of the first."""
    starts = [found.start() for found in _MEMBER.finditer(raw) if found.start() % _RECORD == 0]
    if len(raw) % _RECORD or not starts:
        raise ValueError("it is cut short")
    width = 32 if b"MEMBV8" in raw[starts[0] : starts[0] + _RECORD] else 8
    return {
        raw[start + 2 * _RECORD + 8 :][:width].decode("latin-1").strip(): raw[: starts[0]]
        + raw[start:end]
        for start, end in zip(starts, [*starts[1:], len(raw)], strict=True)
    }


def _check_end(raw: bytes, kind: str, about: Any, rows: int) -> None:
    """The library reads these as far as they go."""
    is_whole = True
    if kind == "SAS transport":
        start = re.search(rb"HEADER RECORD\*{7}OBS(V8|  ) +HEADER RECORD!{7}", raw)
        used = rows * sum(about.variable_storage_width.values())
        is_whole = start is not None and not raw[start.start() + _RECORD + used :].strip(b" \0")
    elif kind == "SPSS portable":
        is_whole = raw.rstrip().endswith(b"Z")
    elif raw.startswith(b"<stata_dta>"):
        is_whole = raw.endswith(b"</stata_dta>")
    if not is_whole or (kind != "SAS" and (about.number_rows or rows) > rows):
        raise ValueError("it is cut short, or something follows its end")


def _columns(
    raw: bytes, kind: str, name: str, dialect: Dialect, is_wanted: IsWanted
) -> list[Column]:
    options: dict[str, Any] = {}
    if dialect.encoding and kind != "SPSS portable":
        dialect.use("encoding")
        options["encoding"] = dialect.encoding
    read = getattr(pyreadstat, READERS[kind])
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(raw)
        whole = read(str(path), metadataonly=True, **options)[1]
        try:
            frame, about = read(str(path), **options)
        except _FAULTS:  # the fault may lie in a column that is not used
            if not (wanted := [*filter(is_wanted, whole.column_names)]):
                raise
            frame, about = read(str(path), usecols=wanted, **options)
    _check_end(raw, kind, whole, len(frame))
    # SAS keeps its value labels in a catalogue beside the data.
    places = (Path(name).with_suffix(".sas7bcat"), Path(name).with_name("formats.sas7bcat"))
    catalogue = next((path for path in places if kind == "SAS" and path.is_file()), None)
    known = (pyreadstat.read_sas7bcat(str(catalogue))[1] if catalogue else about).value_labels

    def column(head: str) -> Column:
        if head not in frame:
            return Column(head, fault="could not be read")
        # As a double, the single-precision label 1.1 would be 1.100000023841858.
        is_single = about.readstat_variable_types[head] == "float" and frame[head].dtype == float
        values = frame[head].astype(np.float32) if is_single else frame[head]
        return Column(head, values, known.get(about.variable_to_label.get(head), {}))

    return [*map(column, whole.column_names)]
