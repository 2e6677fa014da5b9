"""Numbers as people type them. What could mean two things is refused, not guessed."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from estimata.numeric.dataset import Array

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
_GAPS = "[ '\u00a0\u2009\u202f\u2019]"
_INFINITE = r"(?i)[+-]?inf(inity)?"


def _number(mark: str) -> str:
    point, other = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}(({other}|{_GAPS})[0-9]{{3}})+)"
    return rf"[+-]?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][+-]?[0-9]+)?"


def tidy(texts: "pd.Series[Any]") -> "pd.Series[str]":
    return texts.fillna("NA").str.strip().str.replace("\u2212", "-", regex=False)


def reads_as(texts: "pd.Series[str]", mark: str) -> "pd.Series[bool]":
    return texts.str.fullmatch(_number(mark)) | texts.str.fullmatch(_INFINITE)


def marks_shown(columns: Iterable["pd.Series[str]"]) -> set[str]:
    """The decimal marks that some column of numbers shows beyond doubt."""
    shown = set()
    for texts in columns:
        filled = texts[~texts.isin(MISSING)]
        fitting = [mark for mark in ".," if reads_as(filled, mark).all()]
        shown |= set(fitting) if len(fitting) == 1 else set()
    return shown


def convert(texts: "pd.Series[str]", mark: str) -> Array:
    """Every text must be missing, or read as a number with this decimal mark."""
    separators = _GAPS + "|" + re.escape("," if mark == "." else ".")
    plain = texts.mask(texts.isin(MISSING)).str.replace(separators, "", regex=True)
    numbers = plain.str.replace(",", ".", regex=False).str.removeprefix("+")
    return np.asarray(numbers.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), float)
