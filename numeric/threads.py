"""Our matrix products are small, so BLAS's threads only fight for the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

_TURN = Lock()
# One item for each call under way. The first has the caller's settings.
_CALLS: list[Any] = []


@cache
def _libraries() -> Any:
    import numpy as np  # noqa: F401  # it loads the library that is looked for
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS has one setting for the process. So the last call to leave puts it back."""
    with _TURN:
        _CALLS.append(None if _CALLS else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _TURN:
            if before := _CALLS.pop():
                before.restore_original_limits()
