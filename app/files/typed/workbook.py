"""Spreadsheets as cells of text, beside the numbers that they store."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from estimata.files.dialect import Dialect
from estimata.files.header import HEAD_ROWS, header_row
from estimata.files.table import IsWanted, Table, as_text
from estimata.files.typed.sheet_outline import Outline, outlines
from estimata.registry import quotas
from estimata.registry.errors import InputError, warn

_UNCALCULATED = (
    "holds formulas that were never calculated (open the workbook in a spreadsheet, and save it)"
)


def chosen_sheet(matches: Mapping[str, int], name: str, dialect: Dialect, taken: str) -> str:
    """One that the user named, or the one with the most wanted columns. `taken` has the data."""
    free = {title: count for title, count in matches.items() if title != taken} or matches
    named = [title for title in dialect.sheets if title in free]
    # A sheet that was named for another table of the same file is not this table's.
    fitting = [title for title in named if free[title] == max(free.values())]
    fresh = [title for title in named if ("sheet", title) not in dialect.used]
    unknown = [title for title in dialect.sheets if title not in matches]
    best = (fitting or ([] if taken else fresh or named))[:1]
    best = best or [title for title, count in free.items() if count == max(free.values())]
    if len(best) > 1 or (unknown and not named and not taken and len(free) > 1):
        titles = ", ".join(free)
        raise InputError(
            f"{name}: choose one of the sheets {titles} with {dialect.option('sheet')}."
        )
    dialect.use("sheet", best[0])
    return best[0]


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the library is no Exception
        raise InputError(
            f"{name} cannot be read as a workbook or zip archive: {error}. Save it again."
        ) from None


def read_workbook(
    raw: bytes, name: str, dialect: Dialect, is_wanted: IsWanted, taken: str
) -> Table:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name):
        known = outlines(raw)
    vast = {
        t: own.corner for t, own in known.items() if own.height * own.width > quotas.SHEET_CELLS
    }
    # The library builds a sheet densely, and aborts; of OpenDocument it builds all at once.
    is_open = not (vast and b"content.xml" in raw)
    with _refusing_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw)) if is_open else None
        sheets = (
            {t: book.get_sheet_by_name(t) for t in book.sheet_names if t not in vast}
            if book
            else {}
        )
        heads = {t: s.to_python(skip_empty_area=False, nrows=HEAD_ROWS) for t, s in sheets.items()}
    found = {
        title: header_row([[*map(as_text, row)] for row in rows], is_wanted)
        for title, rows in heads.items()
        if rows
    }
    for title, corner in vast.items():
        fault = (
            f"{name}: the sheet {title} reaches to cell {corner}, past the limit of "
            f"{quotas.SHEET_CELLS:,} cells"
        )
        if title in dialect.sheets or not any(matches for _, matches in found.values()):
            raise InputError(f"{fault}. Delete what lies outside the table, or save it as CSV.")
        warn(f"{fault}, and is passed over.")
    if not found:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    title = chosen_sheet({t: matches for t, (_, matches) in found.items()}, name, dialect, taken)
    return _table(sheets[title], found[title][0], name, title, known.get(title, Outline()))


def _table(sheet: Any, at: int, name: str, title: str, outline: Outline) -> Table:
    rows = sheet.to_python(skip_empty_area=False)
    faults = {column: _UNCALCULATED for column, last in outline.uncalculated.items() if last > at}
    # The library leaves out the last rows if they hold nothing but such formulas.
    last = max((outline.uncalculated[column] for column in faults), default=0)
    rows += [[""] * len(rows[0])] * (last + 1 - len(rows))
    if not rows[at + 1 :]:
        raise InputError(f"{name} has a header but no rows.")
    merged = ((top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ())
    for top, bottom, left in (*merged, *outline.merged):
        # A merged cell shows its value in each of its rows.
        for row in rows[top + 1 : bottom + 1] if top > at and left < len(rows[0]) else ():
            row[left] = rows[top][left]
    cells = list(zip(*rows[at + 1 :], strict=True))
    columns = [
        pd.Series([None if c == "NA" else as_text(c) for c in column], dtype="string[pyarrow]")
        for column in cells
    ]
    stored = {
        position: np.array([c if type(c) in (int, float) else np.nan for c in column], dtype=float)
        for position, column in enumerate(cells)
    }
    header, lines = [*map(as_text, rows[at])], np.arange(at + 2, len(rows) + 1)
    return Table(name, header, columns, lines, sheet=title, stored=stored, faults=faults)
