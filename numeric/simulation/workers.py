"""Runs tasks here, in local processes or on a Dask cluster. Results come back in order."""

import importlib
from collections.abc import Iterable, Iterator
from itertools import islice

from estimata.numeric.simulation.batches import Key, Task, run_batch
from estimata.numeric.simulation.tally import Tallies
from estimata.registry.errors import InputError

# Tasks are handed out in waves, so that waiting results cannot pile up behind a slow one.
_WAVE = 256
_CONNECT_SECONDS = 10


def run_tasks(
    tasks: Iterable[Task], jobs: int | None, scheduler: str | None
) -> Iterable[dict[Key, Tallies]]:
    """Without `jobs`, on all cores."""
    if scheduler:
        return _on_cluster(tasks, scheduler)
    if jobs == 1:
        return map(run_batch, tasks)
    from estimata.registry.processes import InOrder

    return InOrder(run_batch, tasks, jobs, _WAVE)


def _on_cluster(tasks: Iterable[Task], scheduler: str) -> Iterator[dict[Key, Tallies]]:
    import joblib

    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install estimata with its extra [dask]."
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach the scheduler {scheduler}: {error}. Check the address."
        ) from None
    with (
        client,
        joblib.parallel_config(backend="dask", client=client),
        joblib.Parallel(n_jobs=-1, batch_size=1, return_as="generator") as parallel,
    ):
        pending = iter(tasks)
        while wave := list(islice(pending, _WAVE)):
            yield from parallel(joblib.delayed(run_batch)(task) for task in wave)
