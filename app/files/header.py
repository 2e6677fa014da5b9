"""Finds the header of a table, and the separator of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from estimata.files.table import IsWanted

HEAD_ROWS, LONG_HEAD = 40, 2_000
ALIGNED = "  "  # any run of spaces and tabs
_SEPARATORS = (*",;\t|", ALIGNED, " ")
_HEADING_LINES = 12


class Header(NamedTuple):
    separator: str
    lines: int  # up to the end of the header
    header: list[str]
    matches: int


def header_row(rows: Sequence[Sequence[str]], is_wanted: IsWanted) -> tuple[int, int]:
    """The row that names the most wanted columns, and how many. Ties go to the first full row."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    widest = max(map(len, filled))
    scores = [
        (len({cell for cell in cells if is_wanted(cell)}), 2 * len(cells) > widest, -at)
        for at, cells in enumerate(filled)
    ]
    matches, _, position = max(scores)
    return -position, matches


def unaligned(text: str) -> str:
    return re.sub(
        r'("[^"]*")|(?m:^[ \t]+|[ \t]+(?=\r?$))|([ \t]+)', lambda m: m[1] or " " * bool(m[2]), text
    )


def _records(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and where each ends. A quote holds lines together only if it closes soon."""
    rows, ends, at = [], [], 0
    while at < len(lines):
        piece = lines[at : at + (_HEADING_LINES if '"' in lines[at] else 1)]
        if separator == ALIGNED:
            piece = [*map(unaligned, piece)]
        reader = csv.reader((line + "\n" for line in piece), delimiter=separator[0], strict=True)
        try:
            row, count = next(reader, []), reader.line_num
        except csv.Error:
            row, count = _loosely(piece[0], separator[0]), 1
        rows.append(row)
        ends.append(at := at + max(count, 1))
    return rows, ends


def _loosely(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator), [])
    except csv.Error:
        return [line]


def _with_unnamed(header: list[str], rows: list[list[str]], *, from_r: bool) -> list[str]:
    """Rows have one field more than the header: a separator at their end, or R's row names."""
    if not any(row[-1].strip() for row in rows):
        return [*header, ""]
    names = [row[0] for row in rows]
    named = (from_r or all(map(str.isdigit, names))) and len({*names}) == len(names)
    return ["", *header] if named else header


def _best(lines: list[str], is_wanted: IsWanted) -> Header:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    choices = []
    for rank, separator in enumerate(declared[1] if declared else _SEPARATORS):
        rows, ends = _records(lines, separator)
        at, matches = header_row(rows, is_wanted)
        header, body = rows[at], [row for row in rows[at + 1 :] if "".join(row).strip()]
        widths = Counter(map(len, body))
        width = widths.most_common(1)[0][0] if widths else len(header)
        spaced = separator[0] == " "
        even = spaced and len(widths) == 1 and width - len(header) in (0, 1)
        score = (
            matches,
            len(header) > 1 and not spaced,
            even,
            width == len(header),
            -ends[at],
            -rank,
        )
        if width == len(header) + 1:
            from_r = separator[0] in " \t" or lines[min(ends[at], len(lines) - 1)].startswith('"')
            header = _with_unnamed(header, [r for r in body if len(r) == width], from_r=from_r)
        while width < len(header) and not header[-1].strip():
            header = header[:-1]
        choices.append((score, Header(separator, ends[at], header, matches)))
    return max(choices)[1]


def layout_of(lines: list[str], is_wanted: IsWanted) -> Header:
    """Comments may name columns too, so they count only if no other line does."""
    bare = ["" if line.startswith("# ") else line for line in lines]
    start = next((at for at, line in enumerate(bare) if line.strip()), 0)
    for head in (bare[: start + HEAD_ROWS], bare):
        if (found := _best(head, is_wanted)).matches:
            return found
    return _best([line.removeprefix("# ") for line in lines[:HEAD_ROWS]], is_wanted)
