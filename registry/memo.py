"""Memos of functions whose results have working state of their own.

Whatever outlives a call is the memo of a pure function, so losing it changes no answer. Where the
result cannot change, `functools.lru_cache` serves all threads. An evaluator fills tables as it
works, so each thread keeps its own.
"""

import threading
import weakref
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from types import MethodType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def per_thread(most: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        local: Any = threading.local()

        @wraps(function)
        def remembered(*args: P.args, **named: P.kwargs) -> T:
            if not hasattr(local, "memo"):
                local.memo = lru_cache(most)(function)
            found: T = local.memo(*args, **named)
            return found

        return remembered

    return decorate


def of_method(method: Callable[..., T]) -> Callable[..., T]:
    """For its object to keep. It does not keep the object, so that both are freed at once: to
    collect the cycles of large polynomials takes a tenth of a proof's time."""
    bound: Any = method
    return cache(MethodType(bound.__func__, weakref.proxy(bound.__self__)))
