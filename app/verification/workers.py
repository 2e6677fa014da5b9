"""Shares work on a registry among all cores."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from estimata.assessment.answers import assessments
from estimata.assessment.questions import Assessment, BareQuestion
from estimata.memory import collect_rarely
from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.records.documents import Document
from estimata.registry.records.shipped import stored_assessments

T = TypeVar("T")
Task = tuple[Callable[..., T], tuple[Any, ...]]  # the function gets the registry first
# Neighbours share their lemmas. With fewer tasks, starting a process takes longer than they do.
_PER_PIECE, _FEW = 6, 24


def _in_worker(documents: tuple[Document, ...], tasks: Sequence[Task[T]]) -> list[T]:
    from estimata.registry.loading.loader import build

    collect_rarely()
    registry = build(documents)
    results = [function(registry, *arguments) for function, arguments in tasks]
    # joblib collects in full between calls, which would search every memo again.
    gc.collect(1)
    gc.freeze()
    return results


def shared(registry: Registry, tasks: Sequence[Task[T]]) -> Iterator[T]:
    """In order. Other processes start on them at once, so the caller can work meanwhile."""
    if len(tasks) < _FEW or (os.cpu_count() or 1) < 2:
        return (function(registry, *arguments) for function, arguments in tasks)
    from estimata.registry.processes import InOrder

    pieces = (tasks[start : start + _PER_PIECE] for start in range(0, len(tasks), _PER_PIECE))
    return chain.from_iterable(
        InOrder(partial(_in_worker, registry.documents), pieces, None, len(tasks))
    )


def _gist(item: Assessment) -> tuple[str, ...]:
    return item.question, item.answer, item.verdict, item.statement, item.grows


def _assess(registry: Registry, id: str, seconds: float | None, anew: bool) -> list[Assessment]:
    family, entry = registry.family_of(id), registry.entries[id]
    rows = [] if anew or registry.entries.places[id].is_users else stored_assessments(id)
    if stored := [*map(Assessment.from_dict, rows)]:
        found = [*assessments(family, entry, (), seconds, asking=BareQuestion)]
        pairs = zip(found, stored, strict=True)
        return [own if _gist(own) == _gist(item) else item for item, own in pairs]
    return [*assessments(family, entry, (), seconds)]


def assessed(
    registry: Registry,
    entries: Sequence[Estimator],
    seconds: float | None = None,
    *,
    anew: bool = False,
) -> Iterator[list[Assessment]]:
    """Each answer is proved here. Unless `anew`, the formula of a built-in entry's bias and its
    repair are those that ship with it, since to search for them takes long."""
    return shared(registry, [(_assess, (entry.id, seconds, anew)) for entry in entries])
