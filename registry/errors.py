"""The errors that users can cause, and helpers to word them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class EstimataError(Exception):
    """Base of every error that estimata raises on purpose."""


class SpecError(EstimataError):
    """A spec file is wrong. The message starts with its file and line."""


class FormulaError(EstimataError):
    """A formula cannot be parsed, or names or combines things that do not fit."""

    @property
    def reason(self) -> str:
        """The message, without the term that it may quote."""
        return str(self)


class NoRule(FormulaError):
    """The formula is sound, but what was asked of it is not defined for one of its parts."""


class NoLimit(NoRule):
    """A question about large samples has no meaning here, or no rule that answers it."""


class TimeUp(EstimataError):
    """The time that the user allowed has passed. Whatever was under way has no answer."""


class InputError(EstimataError):
    """A data file, an option or an argument is wrong."""


class InternalError(EstimataError):
    """Two routes that must agree did not: the fault is estimata's."""


class EstimataWarning(UserWarning):
    """Something about the input that the user should know, though the result stands."""

    idle_option = ""  # the option that it says has no effect


_HELD: ContextVar[list[EstimataWarning] | None] = ContextVar("held", default=None)


def warn(message: str, *, idle_option: str = "") -> None:
    warning = EstimataWarning(message)
    warning.idle_option = idle_option
    if (held := _HELD.get()) is None:
        warnings.warn(warning, stacklevel=3)
    else:
        held.append(warning)


@contextmanager
def warnings_held() -> Iterator[list[EstimataWarning]]:
    """Collects this thread's warnings. Python's own way would take those of other threads too."""
    held: list[EstimataWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    from difflib import get_close_matches

    names = list(known)
    if close := get_close_matches(name, names, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Known: {first_few(names, 12)}." if names else "None is declared."


def plural(noun: str) -> str:
    """Of a level's name. Where this is wrong, the design's `nouns` can give another word."""
    for ending, many in (("stratum", "strata"), ("person", "people"), ("child", "children")):
        if noun.endswith(ending):
            return noun.removesuffix(ending) + many
    if noun.endswith("y") and noun[-2:-1] not in "aeiou":
        return f"{noun[:-1]}ies"
    return noun + ("es" if noun.endswith(("s", "x", "z", "ch", "sh")) else "s")


def first_few(items: Iterable[object], most: int = 5) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
