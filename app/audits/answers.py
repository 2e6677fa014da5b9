"""The assessments of a family's entries, as findings."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from estimata.assessment.answers import assessments
from estimata.audits.finding import Finding
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.shipped import stored_assessments


@lru_cache(maxsize=512)
def answers_on(family: Family, entry: Estimator) -> list[dict[str, Any]]:
    """Those of a built-in entry ship with it, and the project's tests hold them to `assess`."""
    stored = [] if family.entries.places[entry.id].is_users else stored_assessments(entry.id)
    if stored or not (entry.target and entry.parts):
        return stored
    return [item.to_dict() | {"ratios": []} for item in assessments(family, entry, ())]


def in_short(item: dict[str, Any]) -> str:
    subject = "estimate" if item["question"] == "bias" else item["question"].replace("_", " ")
    order = ", to first order" * bool(item["grows"] and item["answer"] != "consistent")
    owner = item["variance_of"]
    unmet = ", which does not meet its premises," * (item["answer"] in ("unbiased", "consistent"))
    sentences = [f"The {subject} is {item['answer']}{order}."]
    sentences += [f"It is the variance of {owner}."] * bool(owner)
    sentences += [
        f"In the study {r['study']} ({r['scenario']}, {r['area']}){unmet} it tends to "
        f"{r['ratio']:.4f} times the true variance."
        for r in item["ratios"]
        if r["ratio"] != 1
    ]
    return " ".join(sentences)


def assessed(family: Family) -> Iterator[Finding]:
    for entry in family.defined():
        for item in answers_on(family, entry):
            yield Finding(
                entry=entry.id,
                part="estimate" if item["question"] == "bias" else item["question"],
                topic="assessment",
                summary=in_short(item),
                verdict=item["verdict"],
                answer=item["answer"],
                formula=item["formula"],
                repair=item["repair"],
                change=item["change"],
                ratio=next((each["ratio"] for each in item["ratios"]), None),
            )
