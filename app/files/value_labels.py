"""What the value labels of Stata, SPSS, SAS and R say about a column of codes."""

import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from estimata.numeric.dataset import Array

_NO_ANSWER = re.compile(
    r"(?i)\b(n/?a|n\.a|niu|dk|missing|refus\w*|unknown|not (applicable|in universe|stated|asked"
    r"|ascertained|reported|known)|inapplicable|no (answer|response)|(don.?t|do not) know"
    r"|keine angabe|wei(ß|ss) nicht|ne sait pas|no sabe)\b"
)


def _codes(labels: Mapping[Any, str]) -> dict[Any, str]:
    return {code: text for code, text in labels.items() if isinstance(code, Real)}


def restate_codes(labels: Mapping[Any, str]) -> bool:
    """Whether most labels are just their number, as of ages or a scale that names its ends."""
    own = _codes(labels).items()
    return 2 * sum(text == f"{code:g}" for code, text in own) > len(labels)


def suspects(labels: Mapping[Any, str], values: Array) -> Iterator[tuple[Any, str]]:
    """The labelled codes that seem to stand for no value: by their words, or by lying far off."""
    own = {code: text for code, text in _codes(labels).items() if text != f"{code:g}"}
    rest = values[~np.isin(values, list(own)) & np.isfinite(values)] if own else values[:0]
    low, high = (rest.min(), rest.max()) if len(rest) else (-np.inf, np.inf)
    for code, text in own.items():
        is_far = len(rest) > 1 and max(code - high, low - code) > max(high - low, 1)
        if is_far or code < 0 <= low or _NO_ANSWER.search(text):
            yield code, text
