"""Rows as JSON, CSV or an aligned table. It needs no heavy library, so `list` starts fast."""

import csv
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Rows = Sequence[Mapping[str, Any]]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: Any) -> str:
    return json.dumps(_plain(content), indent=1, ensure_ascii=False) + "\n"


def _csv_cell(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula; it hides the apostrophe, or shows it as text.
    runs = isinstance(value, str) and re.match(r"[=@\t\r]|[+-](?![\d.]*$)", value)
    return "'" + value if runs else value


class _Lines(list[str]):
    """The writer quotes only the breaks that end its own lines, so it is told to use both."""

    def write(self, line: str) -> None:
        self.append(line[:-2] + "\n")


def as_csv(rows: Rows, separator: str = ",") -> str:
    lines = _Lines()
    writer = csv.writer(lines, delimiter=separator, lineterminator="\r\n")
    writer.writerows([map(_csv_cell, rows[0])] if rows else [])
    writer.writerows(map(_csv_cell, row.values()) for row in rows)
    return "".join(lines)


def cell_text(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, list):
        return "[" + ", ".join(map(cell_text, value)) + "]"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
    return "" if value is None else re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", str(value))


def as_table(rows: Rows, columns: Sequence[str] = ()) -> str:
    """Nothing is cut short. Notes, which are long and repeat, become footnotes."""
    if not rows:
        return ""
    names = list(columns or rows[0])
    grid = [[cell_text(row[name]) for name in names] for row in rows]
    notes: dict[str, int] = {}
    for line in grid if "note" in names else ():
        if note := line[names.index("note")]:
            line[names.index("note")] = f"[{notes.setdefault(note, len(notes) + 1)}]"
    widths = [max(map(len, column)) for column in zip(names, *grid, strict=True)]
    numeric = [any(type(row[name]) in (int, float) for row in rows) for name in names]
    lines = [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in (names, *grid)
    ]
    footnotes = [f"[{number}] {note}" for note, number in notes.items()]
    return "\n".join([*lines, *([""] if notes else []), *footnotes]) + "\n"


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]
