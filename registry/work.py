"""What ends a search. Counted work decides its answer; the clock can only abort it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from estimata.registry.errors import TimeUp

_LIMIT: ContextVar[tuple[float, float] | None] = ContextVar("limit", default=None)


class Budget:
    """Units of work that several attempts share. They are counted alike on every machine."""

    def __init__(self, work: int) -> None:
        self.left = work

    def affords(self, work: int) -> bool:
        """Spends it, and says whether there was so much."""
        heed_clock()
        self.left -= work
        return self.left >= 0


def heed_clock() -> None:
    if (limit := _LIMIT.get()) and time.monotonic() >= limit[1]:
        raise TimeUp(
            f"the time limit of {limit[0]:g} s passed. Raise --time-limit, or leave it out"
        )


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Inside it, a search raises TimeUp once the time has passed. No search catches that."""
    token = _LIMIT.set(None if seconds is None else (seconds, time.monotonic() + seconds))
    try:
        yield
    finally:
        _LIMIT.reset(token)
