"""Delimited text as columns of text, in which only a bare NA is null, with each row's line."""

import re
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv

from estimata.files.header import ALIGNED, LONG_HEAD, layout_of, unaligned
from estimata.files.table import IsWanted, Table
from estimata.numeric.dataset import Index
from estimata.registry.errors import InputError

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|$)")
_BREAK = r"\r\n|\r|\n"
_FILLED = re.compile(rb"[^\s\x1a]")
# Threads pay only for a large file.
_LARGE = 1 << 20
# Bytes that a thread parses at a time. Each column of each block has a cost of its own.
_BLOCK, _BLOCK_PER_COLUMN = 1 << 22, 1 << 14
# The header is sought in so many bytes and a few rows more, or a wide file would take long.
_HEAD_BYTES, _ROWS_BEYOND = 250_000, 8


def read_text(raw: bytes, name: str, is_wanted: IsWanted) -> Table:
    """`raw` is UTF-8."""
    if not _FILLED.search(raw):
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    raw = raw.rstrip(b"\x1a")
    early = sum(1 for _ in islice(_LINE.finditer(raw, 0, _HEAD_BYTES), LONG_HEAD))
    head = list(islice(_LINE.finditer(raw), min(early + _ROWS_BEYOND, LONG_HEAD)))
    separator, skipped, header, _ = layout_of([line[1].decode() for line in head], is_wanted)
    start = head[skipped - 1].end()
    if not _FILLED.search(raw, start):
        raise InputError(f"{name} has a header but no rows.")
    quoted = raw.find(b'"', start) >= 0
    body: bytes | memoryview = memoryview(raw)[start:]
    if separator == ALIGNED:
        body, separator = unaligned(raw[start:].decode()).encode(), " "
    elif quoted and separator != " " and raw.find(f'{separator} "'.encode(), start) >= 0:
        body = re.sub(f'(?<={re.escape(separator)}) +(?=")'.encode(), b"", body)
    if quoted and raw.find(b'\\"', start) >= 0:
        body = _with_doubled_quotes(bytes(body), separator)
    cells, lines = _Body(body, name, header, separator, skipped).read(quoted=quoted)
    return Table(
        name,
        [heading.strip() for heading in header],
        [pd.Series(pd.arrays.ArrowStringArray(column), copy=False) for column in cells.columns],
        lines,
        separator,
        quotes_text=quoted and head[skipped - 1][1].startswith(b'"'),
    )


def _with_doubled_quotes(body: bytes, separator: str) -> bytes:
    """R's write.table puts a backslash before a quote. That is taken if nothing else fits."""
    edge = re.escape(separator).encode() + rb"\r\n"

    def fits(inside: bytes) -> bool:
        field = rb'(?<![^%b])"(?:%b)*"(?![^%b])' % (edge, inside, edge)
        return b'"' not in re.sub(field, b"", body)

    if fits(rb'[^"]|""') or not fits(rb'\\"|\\(?!")|[^"\\]'):
        return body
    return body.replace(b'\\"', b'""')


class _Body:
    def __init__(
        self, raw: bytes | memoryview, name: str, header: list[str], separator: str, skipped: int
    ) -> None:
        self._raw, self._name, self._separator, self._skipped = raw, name, separator, skipped
        self._names = [str(position) for position in range(len(header))]
        self._irregular: list[Any] = []

    def read(self, *, quoted: bool) -> tuple[Any, Index]:
        cells = None
        if len(self._raw) > _LARGE:
            with suppress(pyarrow.ArrowInvalid):
                cells = self._parse(quoted=quoted, carefully=False)
        try:
            cells = self._parse(quoted=quoted, carefully=True) if cells is None else cells
        except pyarrow.ArrowInvalid as error:
            raise InputError(
                f"{self._name} cannot be read as a table: {str(error)[:200]}. Look for a quote "
                "that is not closed."
            ) from None
        left_out = [row.number - 1 for row in self._irregular]
        starts = np.arange(self._skipped + 1, self._skipped + 1 + len(cells) + len(left_out))
        kept = np.delete(np.arange(len(starts)), left_out) if left_out else slice(None)
        broken = [column for column in cells.columns if quoted and _has_breaks(column)]
        breaks = np.zeros(len(starts) * bool(broken), np.intp)
        for column in broken:
            breaks[kept] += np.asarray(
                pyarrow.compute.count_substring_regex(column.fill_null(""), _BREAK)
            )
        if broken:
            starts[1:] += np.cumsum(breaks)[:-1]
            self._check_quotes(broken, np.flatnonzero(breaks[kept]), starts[kept])
        for row in (row for row in self._irregular if row.text.strip(self._separator + ' \t"')):
            self._refuse(row, starts[row.number - 1])
        return cells, starts[kept]

    def _parse(self, *, quoted: bool, carefully: bool) -> Any:
        """Only one thread can tell the place of a row that does not fit."""

        def irregular(row: Any) -> str:
            self._irregular.append(row)
            return "skip"

        block = max(_BLOCK, _BLOCK_PER_COLUMN * len(self._names))
        block = min(len(self._raw) + 1 if carefully else block, (1 << 31) - 1)
        return pyarrow.csv.read_csv(
            pyarrow.BufferReader(self._raw),
            pyarrow.csv.ReadOptions(
                column_names=self._names, use_threads=not carefully, block_size=block
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=irregular if carefully else None,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(self._names, pyarrow.large_string()),
                null_values=["NA"],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )

    def _check_quotes(self, columns: list[Any], rows: Index, lines: Index) -> None:
        """A note may have line breaks. A cell that holds a row's worth of separators is none."""
        for at, *texts in zip(rows, *(c.take(rows).to_pylist() for c in columns), strict=True):
            for text in filter(None, texts):
                rest = re.split(_BREAK, text)[1:]
                further = max(sum(bool(line.strip()) for line in rest), bool(rest))
                marks = text.count(self._separator)
                has_numbers = any(map(str.isdigit, text))
                if further and marks >= (len(self._names) - 1) * further and has_numbers:
                    raise self._open_quote(lines[at], further)

    def _open_quote(self, line: int, further: int) -> InputError:
        return InputError(
            f"{self._name}, line {line}: a quote is not closed on its line, and takes in the next "
            f"{further}. Close or remove it; in place of a ditto mark, write the value."
        )

    def _refuse(self, row: Any, line: int) -> None:
        if further := len(re.findall(_BREAK, row.text.rstrip())):
            raise self._open_quote(line, further)
        raise InputError(
            f"{self._name}, line {line}: {row.actual_columns} field(s) where the header has "
            f"{len(self._names)}: {row.text[:60]!r}. Complete or remove the line, and put values "
            f"that hold {self._separator!r} in quotes."
        )


def _has_breaks(column: Any) -> bool:
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in column.chunks)
    return any(b"\n" in text or b"\r" in text for text in texts)
