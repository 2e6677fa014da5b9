"""Spreadsheets as cells of text, so that they follow the same rules as delimited files."""

import io

import numpy as np
import pandas as pd

from estimata.files.text import HEAD_ROWS, Cells, IsWanted, header_row
from estimata.registry.errors import InputError


def as_text(value: object) -> str:
    """A value as its owner would type it: a whole number has no decimal point."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def read_cells(raw: bytes, name: str, sheet: str | None, is_wanted: IsWanted) -> Cells:
    """The sheet that names the most wanted columns. `sheet` settles a tie."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a workbook: {error}. Save it again.") from None
    found = {
        title: header_row([[*map(as_text, row)] for row in rows[:HEAD_ROWS]], is_wanted)
        for title, rows in sheets.items()
        if rows
    }
    if not found:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    most = max(matches for _, matches in found.values())
    best = (
        [sheet] if sheet in found else [t for t, (_, matches) in found.items() if matches == most]
    )
    if len(best) > 1 or (sheet and sheet not in found and len(found) > 1):
        raise InputError(f"{name}: choose one of the sheets {', '.join(found)} with --sheet.")
    at, rows = found[str(best[0])][0], sheets[str(best[0])]
    columns = [
        pd.Series(
            [None if cell == "NA" else _cell(cell) for cell in column], dtype="string[pyarrow]"
        )
        for column in zip(*rows[at + 1 :], strict=True)
    ]
    if not columns:
        raise InputError(f"{name} has a header but no rows.")
    return Cells([*map(as_text, rows[at])], columns, np.arange(at + 2, len(rows) + 1))


def _cell(value: object) -> str:
    text = as_text(value)
    # A stored number is never ambiguous, but its text 1.234 might be taken for thousands.
    return (
        text + "0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )
