"""Calls a function in other processes, which end with this one. A lost call is repeated."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing import resource_tracker
from queue import Empty, Queue
from typing import Any, Generic, TypeVar

from joblib.externals.loky import cpu_count, get_reusable_executor
from joblib.externals.loky.process_executor import ShutdownExecutorError

from estimata.registry.errors import InputError

T = TypeVar("T")
_MOST_LOSSES, _GLANCE_SECONDS, _IDLE_SECONDS = 3, 0.5, 300
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _attach(parent: int) -> None:
    """Ctrl-C reaches every process of a terminal, and only the parent answers it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            threading.Event().wait(_GLANCE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits the mask, and so is safe before it attaches."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class InOrder(Generic[T]):
    """The results, while up to `ahead` calls run or wait. The first of them start at once."""

    def __init__(
        self, function: Callable[[Any], T], arguments: Iterable[Any], jobs: int | None, ahead: int
    ) -> None:
        self._function, self._arguments, self._jobs = function, iter(arguments), jobs or cpu_count()
        self._calls: deque[tuple[Any, Future[T]]] = deque()
        self._executor = self._workers()
        with self._ending_them():
            self._start(islice(self._arguments, ahead))

    def _workers(self) -> Any:
        threads = str(max(cpu_count() // self._jobs, 1))
        if os.name == "posix":  # its start lifts the mask, so it must not fall among the workers'
            resource_tracker.ensure_running()
        with _interrupts_held():
            return get_reusable_executor(
                self._jobs,
                timeout=_IDLE_SECONDS,
                initializer=_attach,
                initargs=(os.getpid(),),
                env={name: os.environ.get(name, threads) for name in _THREADS},
            )

    @contextmanager
    def _ending_them(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            # joblib forgets the calls that wait but not their numbers, and then fails on those.
            waiting: Queue[int] = getattr(self._executor, "_work_ids", Queue())
            with suppress(Empty):
                while True:
                    waiting.get_nowait()
            self._executor.shutdown(kill_workers=True)
            raise

    def _start(self, arguments: Iterable[Any]) -> None:
        for argument in arguments:
            call: Future[T] = Future()
            try:
                with _interrupts_held():
                    call = self._executor.submit(self._function, argument)
            except RuntimeError:  # they broke, or another thread ended them
                call.set_exception(BrokenExecutor())
            self._calls.append((argument, call))

    def __iter__(self) -> Iterator[T]:
        with self._ending_them():
            while self._calls:
                result = self._first()
                self._start(islice(self._arguments, 1))
                yield result

    def _first(self) -> T:
        for _ in range(_MOST_LOSSES):
            try:
                result = self._calls[0][1].result()
            except (BrokenExecutor, ShutdownExecutorError):
                lost, self._calls, self._executor = self._calls, deque(), self._workers()
                self._start(argument for argument, _ in lost)
            else:
                self._calls.popleft()
                return result
        raise InputError(
            f"a worker was ended {_MOST_LOSSES} times in a row, most likely for lack of memory. "
            "Free some, or take fewer --jobs or families at a time."
        )
