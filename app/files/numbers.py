"""Numbers as people type them. What could mean two things is refused, not guessed."""

import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from estimata.numeric.dataset import Array

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
_GAPS = "[ '\u00a0\u2009\u202f\u2019]"
_INFINITE = r"(?i)[+-]?inf(inity)?"
_TRUTHS = (
    *(("true", "false"), ("yes", "no"), ("t", "f"), ("y", "n")),
    *(("wahr", "falsch"), ("ja", "nein"), ("vrai", "faux"), ("oui", "non")),
)
# A point that cannot group thousands.
_DECIMAL = re.compile(r"[+-]?((0|[0-9]{4,})?\.[0-9]*|[0-9]+\.([0-9]{1,2}|[0-9]{4,}))([eE].*)?")
_PLACEHOLDER = r"(?i)[^\pL\pN]*(n\.? ?[ad]\.?|k\.? ?a\.?|missing|#.*)?[^\pL\pN]*"
_DECORATED = r"[<>~\p{Sc}]? ?[+-]?[0-9][0-9.,' ]*([%\p{Sc}°]|[ .,][0-9]* ?\pL[\pL/²³]{0,5})?"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_EMPTY, _HEAD = pyarrow.scalar("", pyarrow.large_string()), 200
_SHORT_CHUNK = 5_000


def _number(mark: str) -> str:
    point, other = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}(({other}|{_GAPS})[0-9]{{3}})+)"
    return rf"[+-]?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][+-]?[0-9]+)?"


def typed(column: "pd.Series[Any]") -> Array | None:
    """If its values are numbers by their type, whatever holds them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        own = typed(column.cat.categories.to_series())
        return None if own is None else np.append(own, np.nan)[column.cat.codes]
    if column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBERS:
        return np.asarray(column.where(column.notna(), np.nan), float)
    if column.dtype == np.float64 and not (own := column.to_numpy()).flags.writeable:
        return own
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return None


def plain(column: "pd.Series[Any]") -> Array | None:
    """The fast path: Arrow's own conversion, if every cell is empty or beyond doubt."""
    if not isinstance(column.dtype, pd.StringDtype):
        return None
    texts = pyarrow.chunked_array(pyarrow.array(column.array))
    if len(texts) < _SHORT_CHUNK * texts.num_chunks:  # a wide file comes in many short pieces
        texts = pyarrow.chunked_array([texts.combine_chunks()])
    values, head = np.empty(len(texts)), texts[:_HEAD]
    try:
        if texts.num_chunks == 1:
            is_clean = _convert(texts.chunk(0), values)
        else:
            _convert(head.combine_chunks(), values[:_HEAD])  # labels fail here, and quickly
            places = np.split(values, np.cumsum([*map(len, texts.chunks)], dtype=int))
            with ThreadPoolExecutor(pyarrow.cpu_count()) as pool:
                is_clean = all([*pool.map(_convert, texts.chunks, places)])
    except pyarrow.ArrowInvalid:
        return None
    if not is_clean:
        return None
    buffers = (chunk.buffers()[2] for chunk in texts.chunks)
    settled = any(_DECIMAL.fullmatch(text.as_py() or "") for text in head)
    return values if settled or not any(b"." in bytes(each or b"") for each in buffers) else None


def _convert(texts: Any, values: Array) -> bool:
    """Fills the values. False if a cell spells NaN in one of Arrow's many ways."""
    if (empty := pyarrow.compute.equal(texts, _EMPTY)).true_count:
        texts = pyarrow.compute.if_else(empty, None, texts)
    values[:] = texts.cast(pyarrow.float64()).to_numpy(zero_copy_only=False)
    return bool(np.count_nonzero(np.isnan(values)) == texts.null_count)


def tidy(texts: "pd.Series[Any]") -> "pd.Series[str]":
    return texts.fillna("NA").str.strip().str.replace("\u2212", "-", regex=False)


def reads_as(texts: "pd.Series[str]", mark: str) -> "pd.Series[bool]":
    return texts.str.fullmatch(_number(mark)) | texts.str.fullmatch(_INFINITE)


def _matching(texts: "pd.Series[str]", pattern: str) -> "np.typing.NDArray[np.bool_]":
    found = pyarrow.compute.match_substring_regex(pyarrow.array(texts.array), f"^(?:{pattern})$")
    return np.asarray(found, dtype=bool)


def are_meant(texts: "pd.Series[str]") -> bool:
    """Whether these are mostly numbers, if only with a unit, or with dashes for gaps."""
    counts = texts[~texts.isin(MISSING)].value_counts()
    distinct = pd.Series(counts.index, dtype="string[pyarrow]")
    fits = (reads_as(distinct, ".") | reads_as(distinct, ",")).to_numpy(bool)
    if 2 * counts[fits].sum() >= counts.sum():
        return True
    fits = fits | _matching(distinct, _DECORATED)
    words = distinct[fits].str.replace(r"^[^A-Za-z]*", "", regex=True)
    # 1 room, 2 rooms and 3 or more are categories; 2.5 m and 3 m are not.
    alike = words[words != ""].nunique() <= 1
    return bool(alike and fits.any() and (fits | _matching(distinct, _PLACEHOLDER)).all())


def truths(texts: "pd.Series[str]") -> Array | None:
    """1 and 0, if every cell that is not missing says yes or no."""
    codes, distinct = pd.factorize(texts)
    words = ["" if text in MISSING else text.casefold() for text in distinct[: len(MISSING) + 9]]
    said = set(words) - {""}
    for yes, no in _TRUTHS if len(words) == len(distinct) else ():
        # One letter alone may be a category, as F for female.
        if said == {yes, no} or (said and said < {yes, no} and len(yes) > 1):
            return np.array([{yes: 1.0, no: 0.0}.get(word, np.nan) for word in words])[codes]
    return None


def marks_shown(columns: Iterable["pd.Series[str]"]) -> set[str]:
    """The decimal marks that some column of numbers shows beyond doubt."""
    shown = set()
    for texts in columns:
        filled = texts[~texts.isin(MISSING)].drop_duplicates()
        fitting = [mark for mark in ".," if reads_as(filled, mark).all()]
        shown |= set(fitting) if len(fitting) == 1 else set()
    return shown


def grouping(texts: "pd.Series[str]") -> str:
    """How likely points before three digits group thousands: `likely`, `possible` or not at all.

    Whole numbers beside them are the sign, since a writer of decimals pads all cells or none.
    """
    filled = texts[~texts.isin(MISSING)]
    pointed = filled.str.contains(".", regex=False).to_numpy(bool)
    sizes = np.abs(convert(filled, "."))
    if pointed.all():
        return ""
    far = np.median(sizes[~pointed]) > 10 * np.median(sizes[pointed])
    padded = filled[pointed].str.endswith("0").any() and sizes[~pointed].any()
    return "likely" if far or padded else "possible"


def convert(texts: "pd.Series[str]", mark: str) -> Array:
    """Every text must be missing, or read as a number with this decimal mark."""
    separators = _GAPS + "|" + re.escape("," if mark == "." else ".")
    bare = texts.mask(texts.isin(MISSING)).str.replace(separators, "", regex=True)
    numbers = bare.str.replace(",", ".", regex=False).str.removeprefix("+")
    return np.asarray(numbers.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), float)
