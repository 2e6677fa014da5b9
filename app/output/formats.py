"""Rows as JSON, CSV or an aligned table. It needs no heavy library, so `list` starts fast."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Rows = Sequence[Mapping[str, Any]]
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]*$)")
_WIDEST = 120


def _plain(value: Any) -> Any:
    if type(value) in (str, int) or (type(value) is float and value - value == 0):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: Any) -> str:
    return json.dumps(_plain(content), indent=1, ensure_ascii=False) + "\n"


def _csv_cell(value: Any) -> Any:
    if type(value) is int or (type(value) is float and value - value == 0):
        return value
    value = _plain(value)
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula; it hides the apostrophe, or shows it as text.
    runs = isinstance(value, str) and _FORMULA.match(value)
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


def _column_text(values: Sequence[Any]) -> list[str]:
    """Labels and notes repeat, so each is worked out once."""
    kinds = set(map(type, values))
    if kinds == {float}:
        return [f"{v:.6g}" if abs(v) < 1e6 else cell_text(v) for v in values]
    if kinds in ({str}, {int}):
        texts = {value: cell_text(value) for value in set(values)}
        return [texts[value] for value in values]
    return [*map(cell_text, values)]


def as_table(rows: Rows, columns: Sequence[str] = ()) -> str:
    """Nothing is cut short. Notes, which are long and repeat, become footnotes."""
    if not rows:
        return ""
    grid, notes = [], dict[str, int]()
    for name in columns or rows[0]:
        values = [row[name] for row in rows]
        cells = _column_text(values)
        if name == "note":
            cells = [note and f"[{notes.setdefault(note, len(notes) + 1)}]" for note in cells]
        # One very long label must not pad every row.
        width = max(len(name), *(size for size in {*map(len, cells)} if size <= _WIDEST), 0)
        align = str.ljust if {int, float}.isdisjoint(map(type, values)) else str.rjust
        grid.append([align(cell, width) for cell in (name, *cells)])
    lines = ["  ".join(line).rstrip() for line in zip(*grid, strict=True)]
    footnotes = [f"[{number}] {note}" for note, number in notes.items()]
    return "\n".join([*lines, *([""] if notes else []), *footnotes]) + "\n"


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    names, columns = [*map(str, table.columns)], (column.tolist() for _, column in table.items())
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def as_flags(options: Iterable[tuple[str, Any]]) -> list[str]:
    """The words on a command line that give these options of a function."""
    words = []
    for name, value in options:
        texts = value if isinstance(value, list) else [value]
        if isinstance(value, dict):
            texts = [f"{key}={re.sub(r'[][ ]', '', str(own))}" for key, own in value.items()]
        for text in texts:
            words += [f"--{name.replace('_', '-')}"] + [str(text)] * (text is not True)
    return words
