"""Plants single slips in the textbook collection, and counts those that `assess` repairs.

A slip counts if the spec still loads, and an answer that was right no longer is. A repair counts if
a new assessment of it is right and proved. The arguments are the size of the seeded sample and the
number of processes.
"""

import random
import statistics
import sys
import time
from collections import Counter
from dataclasses import replace

from bench_mutants import fails
from harness import heading
from joblib import Parallel, delayed
from slips import PARTS, formula, mutated, single_slips, uses

from estimata.assessment.questions import RIGHT, Question
from estimata.assessment.repair import Repairing
from estimata.registry.errors import EstimataError
from estimata.registry.loading.checks import check_family
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.unfolding.statement import state
from estimata.slips.repairs import with_formulas


def planted():
    """In the parts whose answer is right, and in the definitions that their author wrote."""
    for family in load().select("textbook"):
        own = {*family.design.let, *(f"{e.id}.{n}" for e in family.defined() for n in e.lets)}
        for entry in family.defined():
            for item, part in zip(stored_assessments(entry.id), PARTS, strict=False):
                name = f"{entry.id}.{part}"
                used = uses(family, name) - uses(family, f"{entry.id}.target")
                used -= uses(family, f"{entry.id}.estimate") if part == "variance" else set()
                for target in sorted({name} | (used & own)) if item["answer"] in RIGHT else ():
                    for slip, changes in single_slips(family, target):
                        yield entry.id, part, slip, changes


def outcome(id, part, changes):
    original = load().family_of(id)
    family, start = mutated(original, changes), time.perf_counter()
    try:
        check_family(family, load())
    except EstimataError:
        return "does not load", 0, ""
    item = Repairing(family, family.entries[id], part, ()).answer()
    spent = time.perf_counter() - start
    if item.answer in RIGHT:
        return "still right", 0, ""
    if not item.repair:
        return "no repair", spent, item.answer
    again = Question(*with_formulas(family, family.entries[id], {part: item.repair}), part, ())
    again = again.answer()
    if again.answer not in RIGHT or again.verdict != "proved":
        return "wrong repair", spent, item.repair
    before = state(original, f"{id}.{part} == {id}.{part}")
    after = state(family, f"{qualified(item.repair, family.entries[id])} == 0")
    same = not fails(replace(before, right=after.left), before)
    return "restored" if same else "another right formula", spent, item.change


if __name__ == "__main__":
    heading("Repairs")
    size, jobs = [*map(int, sys.argv[1:]), *(300, -1)[len(sys.argv) - 1 :]]
    slips = list(planted())
    sample = random.Random(0).sample(slips, min(size, len(slips)))
    tasks = (delayed(outcome)(id, part, changes) for id, part, _, changes in sample)
    counts, times = Counter(), []
    for (id, _, slip, changes), (found, spent, text) in zip(
        sample, Parallel(n_jobs=jobs, return_as="generator")(tasks), strict=True
    ):
        counts[found] += 1
        times += [spent] * bool(spent)
        if spent and (found != "restored" or spent > 10):
            ((target, syntax),) = changes.items()
            was = formula(load().family_of(id), target)
            print(f"  {found} ({slip}, {spent:.1f} s): {target} = {syntax}; was {was}; {text}")
    right = counts["restored"] + counts["another right formula"]
    print(f"{len(sample)} of {len(slips)} slips: {dict(counts)}")
    print(f"a right repair for {right} of {len(times)}: {100 * right / len(times):.1f} %")
    print(
        f"seconds with the assessment: median {statistics.median(times):.1f}, most {max(times):.1f}"
    )
