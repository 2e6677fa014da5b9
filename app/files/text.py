"""Delimited text as people save it: any common encoding and separator, and a title on top."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimata.numeric.dataset import Index
from estimata.registry.errors import EstimataWarning, InputError

IsWanted = Callable[[str], bool]
HEAD_ROWS = 40
_SEPARATORS = ",;\t| "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950"]


class Cells(NamedTuple):
    """Columns of text, in which only an unquoted NA is null, and the line of each row."""

    header: list[str]
    columns: list["pd.Series[Any]"]
    lines: Index
    separator: str = ""


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    if not marked and raw[:200].count(0) > len(raw[:200]) // 4:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Use a name such as cp1252.") from None
    except UnicodeError as error:
        if marked or encoding:
            raise InputError(f"{name} is not valid {marked or encoding}: {error}.") from None
        text = _guess(raw, name)
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Save it as CSV, TSV, Excel or Parquet.")
    return text


def _guess(raw: bytes, name: str) -> str:
    lenient = raw.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: a byte that is not UTF-8, unlike the rest. Retype it."
        )
    western = raw.decode("cp1252", errors="replace")
    encoding: str | None = "cp1252"
    # Western text has its accented letters singly or in pairs, among plain ones.
    if re.search(r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][^\w\x00-\x7f\xa0\u2013\u2019][A-Za-z]", western):
        from charset_normalizer import from_bytes

        telling = b"\n".join(line for line in raw.splitlines() if not line.isascii())
        best = from_bytes(telling, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else None
    if encoding is None:
        raise InputError(f"{name} is not UTF-8, and its code page is unclear. Give --encoding.")
    text = raw.decode(encoding, errors="replace")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
    message = f"{name} is not UTF-8; read as {encoding}. If {word!r} is wrong, give --encoding."
    warnings.warn(message, EstimataWarning, stacklevel=2)
    return text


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


def _split(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [next(csv.reader([line], delimiter=separator), []) for line in lines]
    except csv.Error:
        return [[line] for line in lines]


def _with_unnamed(header: list[str], rows: list[list[str]]) -> list[str]:
    """Rows have one field more than the header: a separator at their end, or R's row names."""
    if not any(row[-1].strip() for row in rows):
        return [*header, ""]
    names = [row[0] for row in rows]
    return ["", *header] if all(map(str.isdigit, names)) and len({*names}) == len(names) else header


def _layout(lines: list[str], is_wanted: IsWanted) -> tuple[str, int, list[str]]:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    choices = []
    for rank, separator in enumerate(declared[1] if declared else _SEPARATORS):
        rows = _split(lines, separator)
        at, matches = header_row(rows, is_wanted)
        header = rows[at]
        widths = Counter(len(row) for row in rows[at + 1 :] if "".join(row).strip())
        width = widths.most_common(1)[0][0] if widths else len(header)
        score = (matches, len(header) > 1 and separator != " ", width == len(header), -rank)
        if width == len(header) + 1:
            header = _with_unnamed(header, [row for row in rows[at + 1 :] if len(row) == width])
        while width < len(header) and not header[-1].strip():
            header = header[:-1]
        choices.append((score, separator, at, header))
    return max(choices)[1:]


def read_cells(raw: bytes, name: str, encoding: str | None, is_wanted: IsWanted) -> Cells:
    import pyarrow
    import pyarrow.csv

    text = decode(raw, name, encoding).rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=HEAD_ROWS)[:HEAD_ROWS]
    separator, at, header = _layout(lines, is_wanted)
    body = re.split(r"\r\n|\r|\n", text, maxsplit=at + 1)[at + 1 :]
    if not body or not body[0].strip():
        raise InputError(f"{name} has a header but no rows.")
    if separator != " " and f'{separator} "' in body[0]:
        body[0] = re.sub(f'(?<={re.escape(separator)}) +(?=")', "", body[0])
    blank: list[int] = []
    ragged: list[Any] = []

    def irregular(row: Any) -> str:
        (ragged.append(row) if row.text.strip(separator + ' \t"') else blank.append(row.number - 1))
        return "skip"

    names = [str(position) for position in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body[0].encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=irregular,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.string()),
                null_values=["NA"],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pyarrow.ArrowException as error:
        raise InputError(f"{name} cannot be read as a table: {str(error)[:200]}.") from None
    if ragged:
        row = ragged[0]
        raise InputError(
            f"{name}, line {row.number + at + 1}: {row.actual_columns} field(s) where the header "
            f"has {len(header)}: {row.text[:60]!r}. Complete or remove the line, and put values "
            f"that hold {separator!r} in quotes."
        )
    positions = np.delete(np.arange(len(table) + len(blank)), blank)
    columns = [pd.Series(column, dtype="string[pyarrow]") for column in table.columns]
    return Cells(header, columns, positions + at + 2, separator)
