"""Spreadsheets as cells of text, beside the numbers that they store."""

import io
import re
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from estimata.files.dialect import Dialect
from estimata.files.header import HEAD_ROWS, header_row
from estimata.files.table import IsWanted, Table, as_text
from estimata.registry import quotas
from estimata.registry.errors import InputError, warn

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')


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
        raise InputError(f"{name}: choose one of the sheets {', '.join(free)} with --sheet.")
    dialect.use("sheet", best[0])
    return best[0]


def read_workbook(
    raw: bytes, name: str, dialect: Dialect, is_wanted: IsWanted, taken: str
) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    vast = _vast_sheets(raw)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {t: book.get_sheet_by_name(t) for t in book.sheet_names if t not in vast}
        heads = {t: s.to_python(skip_empty_area=False, nrows=HEAD_ROWS) for t, s in sheets.items()}
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a workbook: {error}. Save it again.") from None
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
    return _table(sheets[title], found[title][0], name, title)


def _table(sheet: Any, at: int, name: str, title: str) -> Table:
    rows = sheet.to_python(skip_empty_area=False)
    if not rows[at + 1 :]:
        raise InputError(f"{name} has a header but no rows.")
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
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
    return Table(name, header, columns, lines, sheet=title, stored=stored)


def _vast_sheets(raw: bytes) -> dict[str, str]:
    """With the far corner of each. The library would build them densely, and abort."""
    found = {}
    faults = (zipfile.BadZipFile, KeyError, ElementTree.ParseError)
    with suppress(*faults), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            path = paths[link][1:] if paths[link].startswith("/") else f"xl/{paths[link]}"
            letters, height = {b"A"}, 0
            for cell in _CELL.finditer(archive.read(path)):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            last = max(letters, key=lambda text: (len(text), text))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))
            if width * height > quotas.SHEET_CELLS:
                found[sheet.get("name", "")] = f"{last.decode()}{height}"
    return found
