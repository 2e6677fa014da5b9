"""Runs tasks here, in local processes or on a Dask cluster. Results come back in order."""

import importlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice

from estimata.numeric.simulation.batches import Key, Task, run_batch
from estimata.numeric.simulation.tally import Tally
from estimata.registry.errors import InputError

# Tasks are handed out in waves, so that waiting results cannot pile up behind a slow one.
_WAVE = 256
_CONNECT_SECONDS = 10


def run_tasks(
    tasks: Iterable[Task], jobs: int, scheduler: str | None
) -> Iterator[dict[Key, Tally]]:
    import joblib

    with ExitStack() as stack:
        if scheduler:
            try:
                distributed = importlib.import_module("distributed")
            except ImportError:
                raise InputError(
                    "--scheduler needs Dask. Install estimata with its extra [dask]."
                ) from None
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cannot reach the scheduler {scheduler}: {error}. Check the address."
                ) from None
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        parallel = stack.enter_context(
            joblib.Parallel(n_jobs=-1 if scheduler else jobs, batch_size=1, return_as="generator")
        )
        pending = iter(tasks)
        while wave := list(islice(pending, _WAVE)):
            yield from parallel(joblib.delayed(run_batch)(task) for task in wave)
