"""From a path or a DataFrame to a table."""

import io
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimata.files import file_types
from estimata.files.dialect import Dialect
from estimata.files.encodings import as_utf8
from estimata.files.table import IsWanted, Mask, Source, Table, folded
from estimata.files.text import read_text
from estimata.registry.errors import InputError

_WRAPPINGS = 2


def read_table(
    source: Source,
    role: str,
    wanted: Iterable[str | None],
    dialect: Dialect,
    beside: Table | None = None,
) -> Table:
    """`wanted` are column names or formulas; they tell the header from a title above it.

    `beside` is the data, for a table of known values. It may be another sheet of the same file.
    """
    hints = folded(" , ".join(str(hint) for hint in wanted if hint))

    @cache
    def is_wanted(cell: str) -> bool:
        text = folded(cell)
        fits = text in hints and any(map(str.isalpha, cell))
        return fits and bool(re.search(rf"(?<![\w.]){re.escape(text)}(?![\w.])", hints))

    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {role}")
    else:
        name = os.fspath(source)
        try:
            raw = Path(source).read_bytes()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"cannot read the {role} {name}: {reason}. Check the path.") from None
        same = beside and beside.sheet and os.path.samefile(name, beside.name)
        table = _from_bytes(raw, name, dialect, is_wanted, beside.sheet if beside and same else "")
    own = dialect if beside is None else replace(dialect, missing=())
    return replace(table, dialect=own, is_wanted=is_wanted)


def _from_bytes(raw: bytes, name: str, dialect: Dialect, is_wanted: IsWanted, taken: str) -> Table:
    kind = file_types.kind_of(raw, name)
    for _ in range(_WRAPPINGS):
        if kind in file_types.COMPRESSED:
            kind = file_types.kind_of(raw := file_types.unpacked(raw, kind, name), name)
    if kind in file_types.COMPRESSED:
        raise InputError(f"{name} is packed more than twice. Unpack it.")
    if kind == file_types.TEXT:
        dialect.use("decimal")
        return _without_empty_rows(read_text(as_utf8(raw, name, dialect), name, is_wanted))
    if kind in ("Parquet", "Feather"):
        return _from_frame(_columnar(raw, kind, name), name)
    from estimata.files import statistical_formats, workbook

    if kind == "workbook":
        return _without_empty_rows(workbook.read_workbook(raw, name, dialect, is_wanted, taken))
    title = ""
    if kind == "R":
        frames = statistical_formats.read_r(raw, name)
        matches = {k: sum(is_wanted(str(h)) for h in v.frame.columns) for k, v in frames.items()}
        frame, labels = frames[title := workbook.chosen_sheet(matches, name, dialect, taken)]
    else:
        frame, labels = statistical_formats.read_statistical(raw, kind, name, dialect)
    # These programs count rows from 1.
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return replace(_from_frame(frame, name, labels), sheet=title)


def _without_empty_rows(table: Table) -> Table:
    return _with_rows(table, _filled(table.columns))


def _filled(columns: Sequence["pd.Series[Any]"]) -> Mask:
    filled = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        rest = column[~filled] if filled.any() else column
        filled[~filled] = (rest.str.strip() != "").to_numpy(bool, na_value=True)
        if filled.all():
            break
    return filled


def _with_rows(table: Table, rows: Mask) -> Table:
    if not rows.any():
        raise InputError(f"{table.name} has no rows.")
    return table if rows.all() else table.keep(rows)


def _columnar(raw: bytes, kind: str, name: str) -> pd.DataFrame:
    import pyarrow

    try:
        return (pd.read_parquet if kind == "Parquet" else pd.read_feather)(io.BytesIO(raw))
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read as {kind}: {error}. Save it again.") from None


def _from_frame(
    frame: pd.DataFrame, name: str, labels: Mapping[str, Mapping[Any, str]] | None = None
) -> Table:
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    header = [str(head).strip() for head in frame.columns]
    known = {at: labels[head] for at, head in enumerate(header) if labels and head in labels}
    table = Table(name, header, [column for _, column in frame.items()], value_labels=known)
    blank = table.columns[0].isna().to_numpy()
    if blank.any():
        blank = blank.copy()
        blank[blank] = frame[blank].isna().all(axis=1).to_numpy()
    return _with_rows(table, ~blank)
