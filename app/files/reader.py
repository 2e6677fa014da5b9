"""From a path or a DataFrame to a table."""

import os
import re
from collections.abc import Iterable, Sequence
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
from estimata.files.typed.columns import from_frame, typed_table
from estimata.files.typed.workbook import chosen_sheet, read_workbook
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
        table = from_frame(source, f"the {role}")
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
    if kind in file_types.COLUMNAR:
        from estimata.files.typed.arrow import read_arrow

        return typed_table(read_arrow(raw, kind, name), name)
    if kind == "workbook":
        return _without_empty_rows(read_workbook(raw, name, dialect, is_wanted, taken))
    if kind == "R":
        from estimata.files.typed.r_data import read_r

        members = read_r(raw, name, dialect)
    else:
        from estimata.files.typed.statistical import read_statistical

        members = read_statistical(raw, kind, name, dialect, is_wanted)
    matches = {title: sum(is_wanted(c.name) for c in own) for title, own in members.items()}
    title = chosen_sheet(matches, name, dialect, taken)
    return replace(typed_table(members[title], name), sheet=title)


def _without_empty_rows(table: Table) -> Table:
    filled = _filled(table.columns)
    # Formulas without values leave their rows empty, and are refused when they are asked for.
    return table if table.faults and not filled.any() else table.with_rows(filled)


def _filled(columns: Sequence["pd.Series[Any]"]) -> Mask:
    filled = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        rest = column[~filled] if filled.any() else column
        filled[~filled] = (rest.str.strip() != "").to_numpy(bool, na_value=True)
        if filled.all():
            break
    return filled
