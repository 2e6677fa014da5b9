"""All that is worked out about a family for the audit and the document, cached between runs.

To write a proof out takes longer than to find it. So the steps of the built-in ones ship with the
spec, and stand wherever this machine comes to the same verdict.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from estimata import cache
from estimata.audits.answers import answers_on, assessed
from estimata.audits.finding import Finding
from estimata.audits.topics import TOPICS, recorded, worked_out
from estimata.progress import tracked
from estimata.registry.records.catalogue import Family, Registry
from estimata.registry.records.shipped import stored_proofs
from estimata.verification.evidence import Grounds, of_assessment, of_result
from estimata.verification.kept import kept_verdicts
from estimata.verification.results import settle
from estimata.verification.scope import not_run
from estimata.verification.workers import Task, shared

_Jobs = Mapping[tuple[Family, str], Sequence[Task[Any]]]
_Items = list[dict[str, Any]]


@dataclass(frozen=True)
class Dossier:
    """`answers` has the assessments of each entry, with their grounds."""

    findings: list[Finding]
    claims: dict[str, Grounds]
    answers: dict[str, list[tuple[dict[str, Any], Grounds]]]


def _findings(registry: Registry, name: str, fresh: bool) -> _Items:
    family = registry.families[name]
    is_shipped = not (fresh or cache.has_users_part(registry, family))
    if is_shipped and (stored := stored_proofs(name, "findings").get("all")) is not None:
        return list(stored)
    return [found.in_brief() for found in worked_out(family, registry)]


def _claim(
    registry: Registry, name: str, id: str, verdict: str, fresh: bool
) -> tuple[str, Sequence[Any] | None]:
    """`verdict` is the one that `verify` found, if it has run."""
    family = registry.families[name]
    claim = family.claims[id]
    if not_run(family, claim):
        return id, None
    stored = (
        None if fresh or not family.is_built_in(claim) else stored_proofs(name, "claims").get(id)
    )
    if stored and Grounds(*stored).verdict == verdict:
        return id, stored
    result = settle(family, claim)
    agrees = stored and Grounds(*stored).verdict == result.verdict
    return id, stored if agrees else of_result(family, result)


def _items(registry: Registry, id: str, kept: _Items | None) -> tuple[str, _Items]:
    return id, answers_on(registry.family_of(id), registry.entries[id], kept)


def _grounds(registry: Registry, id: str, items: _Items, fresh: bool) -> tuple[str, Sequence[Any]]:
    family, entry = registry.family_of(id), registry.entries[id]
    is_shipped = not (fresh or family.entries.places[id].is_users)
    stored = stored_proofs(family.name, "answers").get(id) if is_shipped else None
    return id, stored or [of_assessment(family, entry, item) for item in items]


def _done(
    registry: Registry, jobs: _Jobs, doing: str, *, fresh: bool, progress: bool
) -> dict[tuple[Family, str], list[Any]]:
    keys = {job: cache.fingerprint(registry, job[:1], job[1]) for job in jobs}
    found = {job: None if fresh else cache.recall(key) for job, key in keys.items()}
    due = [job for job in jobs if found[job] is None]
    tasks = [task for job in due for task in jobs[job]]
    results = iter([*tracked(shared(registry, tasks), doing, len(tasks), progress)])
    for job in due:
        found[job] = json.loads(json.dumps([next(results) for _ in jobs[job]]))
        cache.keep(keys[job], found[job])
    return {job: rows or [] for job, rows in found.items()}


def _audit(
    registry: Registry, families: Sequence[Family], *, own: bool, fresh: bool, progress: bool
) -> dict[Family, tuple[list[Finding], dict[str, _Items]]]:
    """The findings, and the assessments by entry."""
    jobs: dict[tuple[Family, str], list[Task[Any]]] = {}
    answers = "own " * own + "answers"
    for family in families:
        if not own or any(at.is_users for at in (family.place, *family.errata.places.values())):
            jobs[family, "findings"] = [(_findings, (family.name, fresh))]
        kept = {} if fresh else kept_verdicts(registry, family).answers
        entries = [id for id, at in family.entries.places.items() if at.is_users or not own]
        jobs[family, answers] = [(_items, (id, kept.get(id))) for id in entries]
    done, found = _done(registry, jobs, "Assessing", fresh=fresh, progress=progress), {}
    for family in families:
        items = dict(done[family, answers])
        rows = (row for batch in done.get((family, "findings"), ()) for row in batch)
        findings = [replace(Finding(**row), related=tuple(row.get("related", ()))) for row in rows]
        if (family, "findings") in done:
            findings += [*assessed(family, items), *recorded(family)]
        found[family] = sorted(findings, key=lambda each: TOPICS.index(each.topic)), items
    return found


def audited(registry: Registry, families: Sequence[Family], *, fresh: bool) -> list[Finding]:
    found = _audit(registry, families, own=False, fresh=fresh, progress=False)
    return [each for findings, _ in found.values() for each in findings]


def dossiers(
    registry: Registry, families: Sequence[Family], *, own: bool, fresh: bool, progress: bool
) -> dict[Family, Dossier]:
    """With `own`, only on what the user's files declare."""
    audit = _audit(registry, families, own=own, fresh=fresh, progress=progress)
    jobs: dict[tuple[Family, str], list[Task[Any]]] = {}
    claims, grounds = ("own " * own + topic for topic in ("claims", "grounds"))
    for family, (_, items) in audit.items():
        kept = {} if fresh else kept_verdicts(registry, family).claims
        ids = [c.id for c in family.claims.values() if not (own and family.is_built_in(c))]
        jobs[family, claims] = [(_claim, (family.name, id, kept.get(id, ""), fresh)) for id in ids]
        jobs[family, grounds] = [(_grounds, (id, rows, fresh)) for id, rows in items.items()]
    done = _done(registry, jobs, "Writing proofs", fresh=fresh, progress=progress)
    return {
        family: Dossier(
            findings,
            {id: Grounds(*row) for id, row in done[family, claims] if row},
            {
                id: [(item, Grounds(*row)) for item, row in zip(items[id], rows, strict=True)]
                for id, rows in done[family, grounds]
            },
        )
        for family, (findings, items) in audit.items()
    }
