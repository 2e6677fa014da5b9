"""The assessments of a family's entries, as findings."""

from collections.abc import Iterator, Mapping
from typing import Any

from estimata.assessment.answers import assessments
from estimata.audits.finding import Finding
from estimata.prose.answers import Verdict
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.shipped import stored_assessments


def answers_on(
    family: Family, entry: Estimator, kept: list[dict[str, Any]] | None = None
) -> list[dict[str, Any]]:
    """Those of a built-in entry ship with it. `kept` are those that `verify` found."""
    stored = [] if family.entries.places[entry.id].is_users else stored_assessments(entry.id)
    if stored or not (entry.target and entry.parts):
        return stored
    found = kept or [item.to_dict() for item in assessments(family, entry, ())]
    return [item | {"ratios": []} for item in found]


def assessed(family: Family, answers: Mapping[str, list[dict[str, Any]]]) -> Iterator[Finding]:
    for id, items in answers.items():
        for item in items:
            verdict = Verdict(family.entries[id], item)
            size = verdict.size
            yield Finding(
                entry=id,
                part=verdict.part,
                topic="assessment",
                summary=verdict.sentence,
                problem=item["why_open"],
                verdict=item["verdict"],
                answer=item["answer"],
                formula=item["formula"],
                repair=item["repair"],
                change=item["change"],
                ratio=next((each["ratio"] for each in item["ratios"]), None),
                size=size.brief if size else "",
            )
