"""`--variance`, and the note on a published variance that is not consistent."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimata.numeric.evaluator import Evaluator
from estimata.registry.errors import EstimataError
from estimata.registry.estimators.observables import outside_known
from estimata.registry.estimators.variance_choice import best_kind, published_part, with_variance
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.shipped import stored_assessments
from estimata.samples.problem import Problem, Request

_WORDS = {"conservative": "too large", "too small": "too small", "inconsistent": "not consistent"}


def _has_better(problem: Problem, entry: Estimator) -> bool:
    """Whether the design gives a variance of its own for a sample like this."""
    family = problem.unfold.family
    if not family.is_declared:
        return True
    with suppress(EstimataError):
        if family.draws and not any(draw.kind.is_listed for draw in family.draws.values()):
            node = with_variance(problem.unfold, [entry], best_kind(family)).part(entry, "variance")
            if not (problem.data.lacks(node) or any(outside_known(node, family))):
                return bool(
                    np.isfinite(Evaluator(problem.data, depth=node.depth).number(node)).any()
                )
    return False


def with_chosen_variance(problem: Problem, request: Request, *, is_chosen: bool) -> Problem:
    """The reader of a declared design has chosen already, since it must find its columns."""
    family, kind = request.family, request.variance

    def note(entry: Estimator) -> str:
        part = published_part(entry)
        stored = () if family.entries.places[entry.id].is_users else stored_assessments(entry.id)
        answer = next((item["answer"] for item in stored if item["question"] == part), "")
        if answer not in _WORDS or "variance" in problem.unfold.replaced:
            return ""
        advice = f"; see --variance {best_kind(family)}" if _has_better(problem, entry) else ""
        return f"The published variance is {_WORDS[answer]}{advice}."

    if kind and not is_chosen:
        data = problem.data
        single = all(parent is None for parent in data.parents[1:])
        entries = [e for e in problem.entries if not data.lacks(problem.unfold.part(e, "estimate"))]
        unfold = with_variance(problem.unfold, entries, kind, single_rows=single)
        return replace(
            problem,
            unfold=unfold,
            variance_note=note if kind == "published" else problem.variance_note,
        )
    return replace(problem, variance_note=note) if kind in ("", "published") else problem
