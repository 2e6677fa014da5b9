"""The errors that users can cause, and helpers to word them."""

import warnings
from collections.abc import Iterable


class EstimataError(Exception):
    """Base of every error that estimata raises on purpose."""


class SpecError(EstimataError):
    """A spec file is wrong. The message starts with its file and line."""


class FormulaError(EstimataError):
    """A formula cannot be parsed, or names or combines things that do not fit."""


class InputError(EstimataError):
    """A data file, an option or an argument is wrong."""


class InternalError(EstimataError):
    """Two routes that must agree did not: the fault is estimata's."""


class EstimataWarning(UserWarning):
    """Something about the input that the user should know, though the result stands."""


def warn(message: str) -> None:
    warnings.warn(message, EstimataWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    from difflib import get_close_matches

    names = list(known)
    if close := get_close_matches(name, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Known: {first_few(names, 12)}." if names else "None is declared."


def first_few(items: Iterable[object], most: int = 5) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
