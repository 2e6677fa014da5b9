"""Plants single misprints, and counts those that the spec's own checks catch.

No reference value is used to catch one. The original spec only says whether a value changed.
The arguments are the size of the seeded sample of each kind, and the number of processes.
"""

import random
import sys
from collections import Counter
from dataclasses import replace
from itertools import islice

from harness import heading
from joblib import Parallel, delayed
from slips import PARTS, mutated, single_slips, targets, twin_slips, twins, uses

from estimata.registry.cases.exact_values import Exact
from estimata.registry.cases.written_examples import written_case
from estimata.registry.errors import EstimataError
from estimata.registry.loading.checks import check_entry
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.trials import Failure, cases, judge
from estimata.verification.properties import checks_of

CASES = 20


def fails(statement, original, example=None):
    """On the original's cases, which keep their values from one mutant to the next."""
    given = [Exact(written_case(original.setting.family, example))] if example else []
    tried = (*given, *islice(cases(original), CASES))
    return any(isinstance(judge(statement, exact), Failure) for exact in tried)


def changes_value(original, family, parts):
    for part in parts:
        before, after = (state(each, f"{part} == {part}") for each in (original, family))
        if after.left.shape != before.left.shape or fails(
            replace(before, right=after.left), before
        ):
            return True
    return False


def assessment_fails(original, family, target):
    """Whether an answer that `assess` gave no longer holds: of the part, or of a variance of it."""
    entry_id, _, part = target.rpartition(".")
    for item in stored_assessments(entry_id):
        asked = "estimate" if item["question"] == "bias" else item["question"]
        if part in ("estimate", asked) and item["answer"] in ("unbiased", "consistent"):
            assumed = original.entries[entry_id].asked_of(asked)[0]
            try:
                if fails(*(state(each, item["statement"], assumed) for each in (family, original))):
                    return True
            except EstimataError:
                return True
    return False


def caught_by(name, changes):
    original = load().families[name]
    family = mutated(original, changes)
    parts = [t for t in targets(original) if "." in t and t.endswith(PARTS)]
    parts = [t for t in parts if uses(original, t) & changes.keys()]
    try:
        for entry_id in dict.fromkeys(part.rpartition(".")[0] for part in parts):
            check_entry(family.entries[entry_id], family, load())
        if not changes_value(original, family, parts):
            return "same value"
    except EstimataError:
        return "loading"
    for claim in original.claims.values():
        if claim.expect != "refuted" and uses(original, claim.statement) & changes.keys():
            arguments = (claim.statement, claim.assume, claim.drop, claim.requires)
            try:
                if fails(state(family, *arguments), state(original, *arguments), claim.example):
                    return "claims"
            except EstimataError:
                return "claims"
    if any(assessment_fails(original, family, part) for part in parts):
        return "assess"
    own = (check for check in checks_of(family) if any(part in check.statement for part in parts))
    return "properties" if any(not check.result().passed for check in own) else "survived"


def planted():
    found = {"entries": [], "blocks": [], "twins together": []}
    for family in load().families.values():
        for target in targets(family):
            kind = "entries" if "." in target else "blocks"
            found[kind] += [(family.name, *slip) for slip in single_slips(family, target)]
        for group in twins(family):
            found["twins together"] += [(family.name, *slip) for slip in twin_slips(family, group)]
    return found


if __name__ == "__main__":
    heading("Planted misprints")
    size, jobs = [*map(int, sys.argv[1:]), *(500, -1)[len(sys.argv) - 1 :]]
    for kind, slips in planted().items():
        sample = random.Random(0).sample(slips, min(size, len(slips)))
        outcomes = Parallel(n_jobs=jobs)(delayed(caught_by)(name, c) for name, _, c in sample)
        counts = Counter(outcomes)
        changing = len(sample) - counts.pop("same value", 0)
        print(
            f"{kind}: {len(sample)} of {len(slips)} slips, of which {changing} change a value; "
            f"caught {100 * (1 - counts['survived'] / changing):.1f} %: {dict(counts)}"
        )
        for (_, slip, changes), outcome in zip(sample, outcomes, strict=True):
            if outcome == "survived":
                target, syntax = next(iter(changes.items()))
                print(f"  survived ({slip}): {target} = {syntax}")
