"""All that is worked out about a family for the audit and the document, cached between runs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from estimata import cache
from estimata.audits.answers import answers_on
from estimata.audits.finding import Finding
from estimata.audits.topics import findings_on
from estimata.progress import tracked
from estimata.registry.records.catalogue import Family, Registry
from estimata.verification.evidence import Grounds, of_assessment, of_result
from estimata.verification.results import settle
from estimata.verification.scope import not_run
from estimata.verification.workers import Task, shared

_Jobs = Mapping[tuple[Family, str], Sequence[Task[Any]]]


@dataclass(frozen=True)
class Dossier:
    """`answers` has the assessments of each entry, with their grounds."""

    findings: list[Finding]
    claims: dict[str, Grounds]
    answers: dict[str, list[tuple[dict[str, Any], Grounds]]]


def _findings(registry: Registry, name: str) -> list[dict[str, Any]]:
    return [found.to_dict() for found in findings_on(registry.families[name], registry)]


def _claim(registry: Registry, name: str, id: str) -> tuple[str, Grounds | None]:
    family = registry.families[name]
    claim = family.claims[id]
    return id, None if not_run(family, claim) else of_result(settle(family, claim))


def _answers(registry: Registry, id: str) -> tuple[str, list[tuple[dict[str, Any], Grounds]]]:
    family, entry = registry.family_of(id), registry.entries[id]
    return id, [(item, of_assessment(family, entry, item)) for item in answers_on(family, entry)]


def _done(
    registry: Registry, jobs: _Jobs, *, fresh: bool, progress: bool
) -> dict[tuple[Family, str], list[Any]]:
    keys = {job: cache.fingerprint(registry, job[:1], job[1]) for job in jobs}
    found = {job: None if fresh else cache.recall(key) for job, key in keys.items()}
    due = [job for job in jobs if found[job] is None]
    tasks = [task for job in due for task in jobs[job]]
    results = iter([*tracked(shared(registry, tasks), "Verifying", len(tasks), progress)])
    for job in due:
        found[job] = json.loads(json.dumps([next(results) for _ in jobs[job]]))
        cache.keep(keys[job], found[job])
    return {job: rows or [] for job, rows in found.items()}


def _as_findings(batches: Sequence[Sequence[dict[str, Any]]]) -> list[Finding]:
    rows = (row for batch in batches for row in batch)
    return [replace(Finding(**row), related=tuple(row["related"])) for row in rows]


def audited(registry: Registry, families: Sequence[Family], *, fresh: bool) -> list[Finding]:
    jobs = {(family, "findings"): [(_findings, (family.name,))] for family in families}
    done = _done(registry, jobs, fresh=fresh, progress=False)
    return [found for batches in done.values() for found in _as_findings(batches)]


def dossiers(
    registry: Registry, families: Sequence[Family], *, own: bool, fresh: bool, progress: bool
) -> dict[Family, Dossier]:
    """With `own`, only on what the user's files declare."""
    jobs: dict[tuple[Family, str], list[Task[Any]]] = {}
    whose = "own " * own
    for family in families:
        if not own or any(at.is_users for at in (family.place, *family.errata.places.values())):
            jobs[family, "findings"] = [(_findings, (family.name,))]
        claims = [c.id for c in family.claims.values() if not (own and family.is_built_in(c))]
        jobs[family, f"{whose}claims"] = [(_claim, (family.name, id)) for id in claims]
        entries = [id for id, at in family.entries.places.items() if at.is_users or not own]
        jobs[family, f"{whose}answers"] = [(_answers, (id,)) for id in entries]
    done = _done(registry, jobs, fresh=fresh, progress=progress)
    return {
        family: Dossier(
            _as_findings(done.get((family, "findings"), [])),
            {id: Grounds(*row) for id, row in done[family, f"{whose}claims"] if row},
            {
                id: [(item, Grounds(*row)) for item, row in pairs]
                for id, pairs in done[family, f"{whose}answers"]
            },
        )
        for family in families
    }
