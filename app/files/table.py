"""One table, whose columns are asked for as numbers or as labels."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimata.files import numbers, value_labels
from estimata.files.dialect import Dialect
from estimata.numeric.dataset import Array, Index
from estimata.registry.errors import InputError, first_few, suggest, warn

Source = str | os.PathLike[str] | pd.DataFrame
Mask = NDArray[np.bool_]
IsWanted = Callable[[str], bool]
_DITTO = re.compile(r"(?i)[- ]*(\"+|''|[\u3003\u201c-\u201e\u2033\u00bb]|,,|ditt?o|do\.|idem)[- ]*")
_TAKEN = "{} holds {}, which is taken as missing, as among the numbers. {}, if it is a label."
_TELLING_ROWS = 10_000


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


def as_text(value: object) -> str:
    """A value as its owner would type it: a whole number has no point, and a day no time."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = f"{value.normalize():f}" if isinstance(value, Decimal) else str(value).strip()
    return text.removesuffix(" 00:00:00") if hasattr(value, "hour") else text


@dataclass(frozen=True, eq=False)
class Table:
    """The mappings go by the position of a column."""

    name: str
    header: list[str]
    columns: list["pd.Series[Any]"]
    lines: Index | None = None  # of a text file or a sheet, whose cells are all text
    separator: str = ""
    quotes_text: bool = False  # as R does, so that a bare NA is missing beyond doubt
    sheet: str = ""
    stored: Mapping[int, Array] = field(default_factory=dict)  # NaN where a cell is no number
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    faults: Mapping[int, str] = field(default_factory=dict)  # why a column cannot be used
    dialect: Dialect = field(default_factory=Dialect)
    is_wanted: IsWanted = lambda heading: True
    _warned: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.columns[0])

    def keep(self, rows: Mask) -> "Table":
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            lines=None if self.lines is None else self.lines[rows],
            stored={at: values[rows] for at, values in self.stored.items()},
        )

    def with_rows(self, rows: Mask) -> "Table":
        if not rows.any():
            raise InputError(f"{self.name} has no rows.")
        return self if rows.all() else self.keep(rows)

    def _positions(self, name: str) -> list[int]:
        return self._places.get(name) or self._folded_places.get(folded(name), [])

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        return _by_name(self.header)

    @cached_property
    def _folded_places(self) -> dict[str, list[int]]:
        return _by_name([*map(folded, self.header)])

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def column(self, name: str) -> "pd.Series[Any]":
        found = self._positions(str(name))
        if not found:
            hint = suggest(str(name), filter(None, self.header))
            raise InputError(f"{self.name} has no column {name!r}. {hint}")
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        if fault := self.faults.get(found[0]):
            raise InputError(
                f"{self.name}: the column {name} {fault}. It needs one number or label in each row."
            )
        return self.columns[found[0]]

    def where(self, rows: Mask) -> str:
        """The place of these rows, as the user would look for them."""
        places = self.columns[0].index if self.lines is None else self.lines
        word = "row" if self.lines is None else "line"
        return f"{self.name}, {word}{'s' * int(rows.sum() > 1)} {first_few(places[rows])}"

    def refuse(self, rows: Mask, problem: str) -> None:
        if rows.any():
            raise InputError(f"{self.where(rows)}: {problem}")

    def _warn(self, rows: Mask, doubt: str) -> None:
        """Once, though a column may be asked for several times."""
        if rows.any() and doubt not in self._warned:
            self._warned.add(doubt)
            warn(f"{self.where(rows)}: {doubt}")

    def _declared(self, name: str) -> "pd.Series[Any]":
        """The column, without the codes that the user declared as missing."""
        column = self.column(name)
        for declared in self.dialect.missing:
            own, _, code = declared.rpartition("=")
            if own and not (self.has(own) and self._positions(own) == self._positions(name)):
                continue
            codes, values = pd.factorize(column)
            known = self.value_labels.get(self._positions(name)[0], {})
            same = [_is_code(as_text(v), code) or known.get(v) == code for v in _listed(values)]
            if any(same):
                self.dialect.use("missing", declared)
                rows = np.array([*same, False])[codes]
                is_text = isinstance(column.dtype, pd.StringDtype)
                is_whole = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
                column = column.convert_dtypes() if is_whole else column  # floats would merge some
                column = column.mask(rows, "") if is_text else column.mask(rows)
        return column

    @cached_property
    def _plain(self) -> dict[str, Array | None]:
        return {}

    def _plain_numbers(self, name: str) -> Array | None:
        if name not in self._plain:
            column = self._declared(name)
            if (values := numbers.typed(column)) is None and self._positions(name)[
                0
            ] not in self.stored:
                values = numbers.plain(column)
            self._plain[name] = values
        return self._plain[name]

    def is_numeric(self, name: str) -> bool:
        """A column of mostly numbers counts as numeric, so that a typo is no new category."""
        column = self._declared(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return False
        if self._is_labelled(name):
            return value_labels.restate_codes(self.value_labels[self._positions(name)[0]])
        return self._plain_numbers(name) is not None or numbers.are_meant(_texts(column))

    def _is_labelled(self, name: str) -> bool:
        known = self.value_labels.get(self._positions(name)[0])
        return bool(known and self._declared(name).dropna().isin(list(known)).all())

    def numbers(self, name: str, advice: str = "") -> Array:
        """NaN where a value is missing. `advice` is a further way out of a cell that is none."""
        column, at = self._declared(name), self._positions(name)[0]
        if self._is_labelled(name):
            words = _texts(column.map(self.value_labels[at]))
            if (truths := numbers.truths(words)) is not None:
                return truths
        if (values := self._plain_numbers(name)) is not None:
            for code, label in value_labels.suspects(self.value_labels.get(at, {}), values):
                self._warn(
                    values == code,
                    f"{name} holds {as_text(code)}, which the file labels {label!r}. It counts as "
                    f'a number; if it is none, give --missing "{name}={as_text(code)}".',
                )
            return values
        texts = _texts(column)
        if at not in self.stored:
            return self._typed(name, texts, advice)
        stored = np.where(texts.isin(("", "NA")).to_numpy(bool), np.nan, self.stored[at])
        typed = self._typed(name, texts.mask(~np.isnan(stored), ""), advice)
        return np.where(np.isnan(stored), typed, stored)

    def _typed(self, name: str, texts: "pd.Series[str]", advice: str) -> Array:
        missing = texts.isin(numbers.MISSING).to_numpy(bool)
        if (truths := numbers.truths(texts)) is not None:
            return truths
        if not missing.all():
            self.dialect.use("decimal")
        shares = texts.str.endswith("%").to_numpy(bool)
        if shares.any() and (shares | missing).all() and not self._has_stored(name):
            self._warn(shares, f"{name} is in percent; 40% is read as 40.")
            texts = texts.str.removesuffix("%").str.rstrip()
        fits = {mark: missing | numbers.reads_as(texts, mark).to_numpy(bool) for mark in ".,"}
        marks = [mark for mark, fitting in fits.items() if fitting.all()]
        if not marks:
            wrong = ~max(fits.values(), key=np.sum)
            cell = texts[wrong].iloc[0]
            declare = f'; if it stands for a missing value, give --missing "{name}={cell}"'
            self.refuse(
                wrong,
                f"{name} holds {cell!r}, which is not a number like the others. Correct it or "
                f"leave it empty{declare}{f'; {advice}' * bool(advice)}.",
            )
        if len(marks) > 1 and (doubtful := texts.str.contains(r"\d[.,]\d").to_numpy(bool)).any():
            marks = [self.dialect.decimal or self._settle(name, texts, doubtful)]
        return numbers.convert(texts, marks[0])

    def _has_stored(self, name: str) -> bool:
        return bool(np.isfinite(self.stored.get(self._positions(name)[0], np.nan)).any())

    @cached_property
    def _number_columns(self) -> dict[int, "pd.Series[str]"]:
        """Of each column of numbers, the distinct cells that were typed."""
        found = {}
        for at, column in enumerate(self.columns):
            head = column.iloc[:_TELLING_ROWS]
            is_typed = at in self.stored or pd.api.types.infer_dtype(head) == "string"
            if is_typed and numbers.are_meant(_texts(head)):
                typed = column[np.isnan(self.stored[at])] if at in self.stored else column
                found[at] = _texts(typed.drop_duplicates())
        return found

    def _settle(self, name: str, texts: "pd.Series[str]", rows: Mask) -> str:
        """1,234 may have decimals or thousands. The file's other columns usually say which."""
        example, option = texts[rows].iloc[0], self.dialect.option("decimal")
        # Where fields end in semicolons, a point usually groups thousands. Only a column that is
        # used may then say otherwise, since another may hold codes such as 41.20.
        columns = self._number_columns
        shown = numbers.marks_shown(columns.values())
        if self.separator == ";" and "." in shown:
            used = (own for at, own in columns.items() if self.is_wanted(self.header[at]))
            shown = shown - {"."} | numbers.marks_shown(used)
        doubt = f"{name} holds {example!r}, which may have decimals or thousands. "
        grouped = "" if "," in example or shown == {","} else numbers.grouping(texts)
        is_open = len(shown) > 1 or (not shown and ("," in example or self.separator == ";"))
        if is_open or grouped == "likely":
            self.refuse(rows, f"{doubt}Give the decimal mark with {option}.")
        if grouped or not shown:
            self._warn(rows, f'{doubt}It is read with decimals; for thousands, give {option} ",".')
        return shown.pop() if shown else "."

    def labels(
        self, name: str, *, required: bool = False, ordered: bool = True, coded: bool = False
    ) -> Labels:
        """Labels as typed. If every row needs one, a bare NA in doubt is taken as a label.

        With `coded`, values stand in place of the labels that the file has for them.
        """
        column, at = self._declared(name), self._positions(name)[0]
        codes, values = pd.factorize(column)
        known = {} if coded else self.value_labels.get(at, {})
        texts = (
            v.strip() if type(v) is str and not known else known.get(v) or as_text(v)
            for v in _listed(values)
        )
        names = [unicodedata.normalize("NFC", text) for text in texts]
        absent = {""}
        if self.lines is not None:
            absent |= self._absent(name, codes, names, required)
        names += [""] * (len(names) == len(values))  # the place that code -1 looks up
        kept = [*dict.fromkeys(label for label in names if label not in absent)]
        kept = _naturally_ordered(kept) if ordered else kept
        position = {label: at for at, label in enumerate(kept)}
        codes = np.array([position.get(label, -1) for label in names], np.intp).take(codes)
        if self.lines is not None:
            self._check_repeated(name, Labels(codes, kept))
        if ordered:
            self.warn_of_twins(name, Labels(codes, kept))
        return Labels(codes, kept)

    def warn_of_twins(self, name: str, labels: Labels) -> None:
        """Labels that differ only in case, width or a last full stop."""
        joined = unicodedata.normalize("NFKC", "\0".join(labels.names) + "\0").casefold()
        plain = " ".join(joined.split()).replace(".\0", "\0").split("\0")[:-1]
        if len(set(plain)) < len(plain) == len(labels.names):
            first: dict[str, int] = {}
            at = next(at for at, text in enumerate(plain) if first.setdefault(text, at) != at)
            self._warn(
                labels.codes == at,
                f"{name} has {labels.names[at]!r} beside {labels.names[first[plain[at]]]!r}. They "
                "count as two; if they are one, spell them alike.",
            )

    def _absent(self, name: str, codes: Index, names: list[str], required: bool) -> set[str]:
        """The labels that mark a missing value. A bare NA that is a label joins the names."""
        marks = set(names).intersection(numbers.MISSING[2:])
        marks &= self._missing_marks(name) if marks else set()
        for mark in sorted(marks):
            self._warn(codes == names.index(mark), _TAKEN.format(name, mark, "Rename it"))
        if (bare := codes < 0).any():
            if self._na_is_label(name, bare, required):
                names.append("NA")
            elif not (self.quotes_text or self._positions(name)[0] in self._number_columns):
                way = 'Write it in quotes, as "NA"' if self.separator else "Rename it"
                self._warn(bare, _TAKEN.format(name, "NA", way))
        return marks

    def _check_repeated(self, name: str, labels: Labels) -> None:
        """A label that was typed once for several rows."""
        codes, names = labels
        for at in (at for at, label in enumerate(names) if _DITTO.fullmatch(label)):
            self.refuse(codes == at, f"{name} holds the ditto mark {names[at]}. Write the label.")
        once = codes[0] >= 0 and np.count_nonzero(codes >= 0) == len(names)
        if once and len(codes) > 2 * len(names) and len(names) > 1:
            self.refuse(
                codes < 0,
                f"{name} is empty, and each label stands only once, as merged cells leave it. "
                "Write the label in every row.",
            )

    def codes(self, name: str) -> Index:
        """Numbers for labels that every row needs and no output shows; -1 where one is missing."""
        column = self._declared(name)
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
        if not marks:
            self._warn(
                rows, f"{name} holds NA, which is taken as a label. If it is none, empty it."
            )
        return True


def _by_name(header: list[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for at, head in enumerate(header):
        places.setdefault(head, []).append(at)
    return places


def _listed(values: "pd.Index[Any]") -> Any:
    """As a double, the single-precision 99.9 would be 99.90000152587891."""
    return values.to_numpy() if values.dtype == np.float32 else values.tolist()


def _texts(column: "pd.Series[Any]") -> "pd.Series[str]":
    return numbers.tidy(column.astype("string[pyarrow]"))


def _is_code(cell: str, code: str) -> bool:
    try:
        return cell == code or Decimal(cell.replace(",", ".")) == Decimal(code)
    except ArithmeticError:
        return False
