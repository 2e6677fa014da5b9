"""Shares work on a registry among all cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from estimata.assessment.answers import assessments
from estimata.assessment.questions import Assessment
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
    return [function(registry, *arguments) for function, arguments in tasks]


def shared(registry: Registry, tasks: Sequence[Task[T]]) -> Iterator[T]:
    """In order. Other processes start on them at once, so the caller can work meanwhile."""
    if len(tasks) < _FEW or (os.cpu_count() or 1) < 2:
        return (function(registry, *arguments) for function, arguments in tasks)
    from estimata.registry.processes import InOrder

    pieces = (tasks[start : start + _PER_PIECE] for start in range(0, len(tasks), _PER_PIECE))
    return chain.from_iterable(
        InOrder(partial(_in_worker, registry.documents), pieces, None, len(tasks))
    )


def _assess(registry: Registry, id: str, seconds: float | None, anew: bool) -> list[Assessment]:
    stored = [] if anew or registry.entries.places[id].is_users else stored_assessments(id)
    family, entry = registry.family_of(id), registry.entries[id]
    known = {(own["question"], own["answer"]): own for own in stored if own["repair"]}
    return [
        replace(item, repair=own["repair"], change=own["change"]) if own else item
        for item in assessments(family, entry, (), seconds, repairs=not stored)
        for own in [known.get((item.question, item.answer))]
    ]


def assessed(
    registry: Registry,
    entries: Sequence[Estimator],
    seconds: float | None = None,
    *,
    repairs_anew: bool = False,
) -> Iterator[list[Assessment]]:
    """A built-in entry's repairs ship with it, since to search for them takes long."""
    return shared(registry, [(_assess, (entry.id, seconds, repairs_anew)) for entry in entries])
