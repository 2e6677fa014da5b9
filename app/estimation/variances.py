"""`--variance`, and the note on a published variance that is not consistent."""

from dataclasses import replace

from estimata.registry.estimators.variance_choice import best_kind, published_part, with_variance
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.shipped import stored_assessments
from estimata.samples.problem import Problem, Request

_WORDS = {"conservative": "too large", "too small": "too small", "inconsistent": "not consistent"}


def with_chosen_variance(problem: Problem, request: Request, *, is_chosen: bool) -> Problem:
    """The reader of a declared design has chosen already, since it must find its columns."""
    family, kind = request.family, request.variance

    def note(entry: Estimator) -> str:
        part = published_part(entry)
        stored = () if family.entries.places[entry.id].is_users else stored_assessments(entry.id)
        answer = next((item["answer"] for item in stored if item["question"] == part), "")
        if answer not in _WORDS or "variance" in problem.unfold.replaced:
            return ""
        return f"The published variance is {_WORDS[answer]}; see --variance {best_kind(family)}."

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
