"""The verdicts that `verify` leaves in the cache, so that `document` need not prove them again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from estimata import cache
from estimata.assessment.questions import Assessment
from estimata.registry.records.catalogue import Family, Registry
from estimata.verification.results import Result


class Verdicts(NamedTuple):
    """By the ids of one family's claims and entries."""

    claims: dict[str, str]
    answers: dict[str, list[dict[str, Any]]]


def keep_verdicts(
    registry: Registry,
    families: Sequence[Family],
    results: Sequence[Result],
    assessments: Sequence[Assessment],
) -> None:
    """What ran out of time is no verdict."""
    late = {item.entry for item in assessments if item.timed_out}
    for family in families:
        own = (r for r in results if r.family == family.name and not r.timed_out)
        found = Verdicts({r.claim: r.verdict for r in own if r.claim in family.claims}, {})
        for item in assessments:
            if item.entry in family.entries and item.entry not in late:
                found.answers.setdefault(item.entry, []).append(item.to_dict())
        cache.keep(cache.fingerprint(registry, [family], "verdicts"), found)


def kept_verdicts(registry: Registry, family: Family) -> Verdicts:
    return Verdicts(*cache.recall(cache.fingerprint(registry, [family], "verdicts")) or ({}, {}))
