"""One table, from a file or a DataFrame, whose columns are asked for as numbers or as labels."""

import io
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimata.files import numbers, text, workbook
from estimata.numeric.dataset import Array, Index
from estimata.registry.errors import InputError, first_few, suggest

Source = str | os.PathLike[str] | pd.DataFrame
Mask = NDArray[np.bool_]


class Dialect(NamedTuple):
    """What the user says about a file where the file itself does not."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Labels(NamedTuple):
    codes: Index  # -1 where the label is missing
    names: list[str]

    def of(self, rows: Mask) -> list[str]:
        return [self.names[code] for code in np.unique(self.codes[rows]) if code >= 0]


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _naturally_ordered(names: list[str]) -> list[str]:
    """a2 before a10. Runs of digits are padded in one pass over all names, which is much faster."""
    pieces = re.split(r"([0-9]+)", "\0".join(name.replace("\0", "") for name in names))
    pieces[1::2] = [digits.zfill(20) for digits in pieces[1::2]]
    keys = "".join(pieces).split("\0") if names else []
    return [name for _, name in sorted(zip(keys, names, strict=True))]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: list[str]
    columns: list["pd.Series[Any]"]
    lines: Index | None = None  # of a text file or a sheet, whose cells are all text
    separator: str = ""
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def keep(self, rows: Mask) -> "Table":
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, columns=[column[rows] for column in self.columns], lines=lines)

    def _positions(self, name: str) -> list[int]:
        exact = [at for at, head in enumerate(self.header) if head == name]
        return exact or [at for at, head in enumerate(self.header) if folded(head) == folded(name)]

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def column(self, name: str) -> "pd.Series[Any]":
        found = self._positions(str(name))
        if not found:
            hint = suggest(str(name), filter(None, self.header))
            raise InputError(f"{self.name} has no column {name!r}. {hint}")
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        return self.columns[found[0]]

    def where(self, rows: Mask) -> str:
        """The place of these rows, as the user would look for them."""
        places = self.columns[0].index if self.lines is None else self.lines
        word = "row" if self.lines is None else "line"
        return f"{self.name}, {word}{'s' * int(rows.sum() > 1)} {first_few(places[rows])}"

    def refuse(self, rows: Mask, problem: str) -> None:
        if rows.any():
            raise InputError(f"{self.where(rows)}: {problem}")

    def is_numeric(self, name: str) -> bool:
        """A column of mostly numbers counts as numeric, so that a typo is no new category."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return False
        return pd.api.types.is_numeric_dtype(column) or self._mostly_numbers(self._texts(column))

    @staticmethod
    def _mostly_numbers(texts: "pd.Series[str]") -> bool:
        filled = texts[~texts.isin(numbers.MISSING)]
        return bool(
            2 * (numbers.reads_as(filled, ".") | numbers.reads_as(filled, ",")).sum() >= len(filled)
        )

    @staticmethod
    def _texts(column: "pd.Series[Any]") -> "pd.Series[str]":
        return numbers.tidy(column.astype("string[pyarrow]"))

    @cached_property
    def _number_columns(self) -> dict[int, "pd.Series[str]"]:
        texts = enumerate(map(self._texts, self.columns))
        return {at: column for at, column in texts if self._mostly_numbers(column)}

    def numbers(self, name: str) -> Array:
        """NaN where a value is missing."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
            return column.to_numpy(dtype=float, na_value=np.nan)
        texts = self._texts(column)
        missing = texts.isin(numbers.MISSING)
        fits = {
            mark: (missing | numbers.reads_as(texts, mark)).to_numpy(bool)
            for mark in self.decimal or ".,"
        }
        marks = [mark for mark, fitting in fits.items() if fitting.all()]
        if not marks:
            wrong = ~max(fits.values(), key=np.sum)
            self.refuse(
                wrong,
                f"{name} holds {texts[wrong].iloc[0]!r}, which is not a number like the others. "
                f"Correct it or leave it empty; if the column is a category, write C({name}).",
            )
        if len(marks) > 1 and (doubtful := texts.str.contains(r"\d[.,]\d").to_numpy(bool)).any():
            marks = self._settle(name, texts[doubtful].iloc[0], doubtful)
        return numbers.convert(texts, marks[0])

    def _settle(self, name: str, example: str, rows: Mask) -> list[str]:
        """1,234 may have decimals or thousands. The file's other columns usually say which."""
        shown = numbers.marks_shown(self._number_columns.values())
        if len(shown) == 1:
            return [*shown]
        # Where fields end in semicolons, a point usually groups thousands.
        if shown or "," in example or self.separator == ";":
            self.refuse(
                rows,
                f"{name} holds {example!r}, which may have decimals or thousands. "
                "Give the decimal mark with --decimal.",
            )
        return ["."]

    def labels(self, name: str, *, required: bool = False, ordered: bool = True) -> Labels:
        """Labels as typed. If every row needs one, a bare NA in doubt is taken as a label."""
        column = self.column(name)
        codes, values = pd.factorize(column)
        names = [unicodedata.normalize("NFC", workbook.as_text(value)) for value in values.tolist()]
        absent = {""}
        if self.lines is not None:
            absent |= (
                self._missing_marks(name) - {"NA"}
                if set(names) & set(numbers.MISSING[2:])
                else set()
            )
            if (codes < 0).any() and self._na_is_label(name, codes < 0, required):
                names.append("NA")
        names += [""] * (len(names) == len(values))  # the place that code -1 looks up
        distinct = [*dict.fromkeys(label for label in names if label not in absent)]
        distinct = _naturally_ordered(distinct) if ordered else distinct
        position = {label: at for at, label in enumerate(distinct)}
        codes = np.array([position.get(label, -1) for label in names], dtype=np.intp)[codes]
        return Labels(codes, distinct)

    def codes(self, name: str) -> Index:
        """Numbers for labels that every row needs and no output shows; -1 where one is missing."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return pd.factorize(column)[0]
        return self.labels(name, required=True, ordered=False).codes

    def _missing_marks(self, name: str) -> set[str]:
        """How the file marks a missing value, as its other columns of numbers show."""
        own = self._positions(name)[0]
        others = (texts for at, texts in self._number_columns.items() if at != own)
        return {mark for texts in others for mark in texts[texts.isin(numbers.MISSING)].unique()}

    def _na_is_label(self, name: str, rows: Mask, required: bool) -> bool:
        marks = self._missing_marks(name)
        if "NA" in marks or (not marks and self._positions(name)[0] in self._number_columns):
            return False
        if not marks and not required and not (self.column(name) == "").any():
            self.refuse(
                rows,
                f"{name} holds NA, which may be a label or a missing value. "
                'Write a label as "NA", in quotes, and leave a missing value empty.',
            )
        return True


def read_table(
    source: Source,
    role: str,
    wanted: Iterable[str | None],
    dialect: Dialect,
    unlike: Table | None = None,
) -> Table:
    """`wanted` are column names or formulas; they tell the header from a title above it."""
    if dialect.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {dialect.decimal!r}.")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"the {role}", dialect)
    name = os.fspath(source)
    try:
        raw = Path(source).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read the {role} {name}: {reason}. Check the path.") from None
    if raw.startswith(b"PAR1"):
        return _from_frame(_parquet(raw, name), name, dialect)
    hints = folded(" , ".join(str(hint) for hint in wanted if hint))

    def is_wanted(cell: str) -> bool:
        word = re.search(rf"(?<![\w.]){re.escape(folded(cell))}(?![\w.])", hints)
        return bool(word) and any(map(str.isalpha, cell))

    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        cells = workbook.read_cells(raw, name, dialect.sheet, is_wanted)
    else:
        cells = text.read_cells(raw, name, dialect.encoding, is_wanted)
    table = Table(name, [head.strip() for head in cells.header], *cells[1:], dialect.decimal)
    return _with_rows(table, _filled(table.columns))


def _filled(columns: Sequence["pd.Series[Any]"]) -> Mask:
    filled = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        filled |= (column.fillna("NA").str.strip() != "").to_numpy(bool)
        if filled.all():
            break
    return filled


def _with_rows(table: Table, rows: Mask) -> Table:
    if not rows.any():
        raise InputError(f"{table.name} has no rows.")
    return table if rows.all() else table.keep(rows)


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow

    try:
        return pd.read_parquet(io.BytesIO(raw))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read as Parquet: {error}. Save it again.") from None


def _from_frame(frame: pd.DataFrame, name: str, dialect: Dialect) -> Table:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    header = [str(head).strip() for head in frame.columns]
    table = Table(name, header, [column for _, column in frame.items()], decimal=dialect.decimal)
    blank = table.columns[0].isna().to_numpy()
    if blank.any():
        blank = blank.copy()
        blank[blank] = frame[blank].isna().all(axis=1).to_numpy()
    return _with_rows(table, ~blank)
