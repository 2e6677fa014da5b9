"""Assesses many entries on all cores."""

import os
from collections.abc import Iterator, Sequence
from itertools import chain

from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.records.documents import Document
from estimata.verification.assessing import Assessment, assessments

# Neighbours share their lemmas. With fewer entries, starting a process takes longer than they do.
_PER_TASK, _FEW = 6, 24


def _assess(registry: Registry, ids: Sequence[str]) -> list[list[Assessment]]:
    return [[*assessments(registry.family_of(id), registry.entries[id], ())] for id in ids]


def _in_worker(documents: tuple[Document, ...], ids: Sequence[str]) -> list[list[Assessment]]:
    from estimata.registry.loading.loader import build

    return _assess(build(documents), ids)


def assessed(registry: Registry, entries: Sequence[Estimator]) -> Iterator[list[Assessment]]:
    """In order. Other processes start on them at once, so the caller can work meanwhile."""
    ids = [entry.id for entry in entries]
    if len(ids) < _FEW or (os.cpu_count() or 1) < 2:
        return (_assess(registry, [id])[0] for id in ids)
    from joblib import Parallel, delayed

    pieces = (ids[start : start + _PER_TASK] for start in range(0, len(ids), _PER_TASK))
    tasks = [delayed(_in_worker)(registry.documents, piece) for piece in pieces]
    workers = Parallel(n_jobs=-1, return_as="generator", pre_dispatch="all", batch_size=1)
    return chain.from_iterable(workers(tasks))
