"""What stands behind a verdict, as plain data: a chain of steps, or a counterexample."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from estimata.assessment.derivation import exactly, to_first_order
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.unfolding.statement import state
from estimata.symbolic.steps.chains import explain
from estimata.symbolic.steps.explanation import Explanation
from estimata.symbolic.verdicts.decision import decide
from estimata.verification.results import Result, judged

_BY_MOMENTS = "splitting by coinciding units, and the design's moments"
_BY_LIMITS = "the limit of each sum"
_BY_LINEAR_TERM = "the design's exact variance of the linear term"
# Beyond these, a variance's closed form is slow to find and too long to read.
_LEVELS = 4


class Grounds(NamedTuple):
    """A step is its left side, relation, right side and rule."""

    statement: str
    verdict: str
    method: str
    premises: Sequence[str] = ()
    steps: Sequence[Sequence[str]] = ()
    remarks: Sequence[str] = ()
    counterexample: dict[str, Any] | None = None


def _with_chain(grounds: Grounds, proof: Explanation | None) -> Grounds:
    if proof is None:
        return grounds
    steps = [(str(s.left), s.relation, str(s.right), s.rule) for s in proof.steps]
    return grounds._replace(steps=steps, remarks=proof.remarks)


def _shown(result: Result) -> dict[str, Any] | None:
    return result.counterexample.to_dict() if result.counterexample else None


def of_result(result: Result) -> Grounds:
    basis = (result.statement, result.verdict, result.method, result.assumptions)
    grounds = Grounds(*basis, counterexample=_shown(result))
    if result.same_formula or result.grows:
        return grounds
    return _with_chain(grounds, result.outline())


def of_assessment(family: Family, entry: Estimator, item: dict[str, Any]) -> Grounds:
    """A counterexample here is a population on which the bias is not 0."""
    grounds = Grounds(item["statement"], item["verdict"], item["method"], item["premises"])
    if not item["statement"]:
        return grounds
    assume = entry.asked_of("estimate" if item["question"] == "bias" else item["question"])[0]
    statement = state(family, item["statement"], assume)
    left, right = parse(item["statement"]).args
    if item["answer"] not in ("unbiased", "consistent"):
        gap = left if right.kind == "number" else Syntax("-", args=(left, right))
        rule = _BY_LIMITS if item["grows"] else _BY_MOMENTS
        # The gap between two limits is held to test populations alone, so it is no step.
        steps = [(str(gap), "==", item["formula"], rule)] * (not item["grows"])
        own = [qualified(text, entry) for text in item["premises"] if text not in family.conditions]
        confirms = not item["grows"] or family.entries.places[entry.id].is_users
        shown = _shown(
            judged(
                state(family, statement.text, assume, require=own),
                literally=False,
                confirms=confirms,
            )
        )
        return grounds._replace(steps=steps * (item["verdict"] == "proved"), counterexample=shown)
    if item["verdict"] != "proved" or (len(family.levels) > _LEVELS and item["question"] != "bias"):
        return grounds
    if not item["grows"]:
        if item["question"] == "bias" and (steps := _draw_by_draw(family, entry, assume)):
            return grounds._replace(steps=steps)
        return _with_chain(grounds, explain(statement, quickly=True))
    return grounds._replace(
        steps=_through_limits(family, left, right, assume, is_bias=item["question"] == "bias")
    )


def _draw_by_draw(
    family: Family, entry: Estimator, assume: Sequence[str]
) -> list[tuple[str, str, str, str]]:
    """The expectation over the last draw first. Nothing unless it ends at the target, proved."""
    if not family.is_declared or family.errors or entry.asked_of("estimate")[1]:
        return []
    estimate, names = f"{entry.id}.estimate", [*family.draws]
    own = [qualified(text, entry) for text in entry.requirements("estimate")]
    steps, last, waiting = [], f"expect({estimate})", list[str]()
    for count in reversed(range(len(names))):
        held = f"stack({', '.join(names[:count])})" if count > 1 else names[0]
        wanted = f"expect({estimate}{f', given={held}' * bool(count)})"
        waiting.append(names[count])
        with suppress(FormulaError):
            if formula := exactly(family, parse(wanted), assume, (), literally=False).formula:
                line = f"expect({formula})" if count else formula
                steps.append((last, "==", line, f"the moments of {' and '.join(waiting)}"))
                last, waiting = line, []
    if waiting:
        return []
    steps.append((last, "==", f"{entry.id}.target", "the definition of the target"))
    lines = (
        state(family, f"{left} == {right}", assume, require=own) for left, _, right, _ in steps
    )
    return steps * all(decide(line, literally=False).verdict == "proved" for line in lines)


def _through_limits(
    family: Family, left: Syntax, right: Syntax, assume: Sequence[str], *, is_bias: bool
) -> list[tuple[str, str, str, str]]:
    """The value that two limits share, if it has a short form that is proved."""
    wanted, rule = (left, _BY_LIMITS) if is_bias else (right.args[0], _BY_LINEAR_TERM)
    if not (shared := _limit_of(family, wanted, tuple(assume))):
        return []
    return [(str(left), "==", shared, _BY_LIMITS), (shared, "==", str(right), rule)]


@lru_cache(maxsize=16)
def _limit_of(family: Family, syntax: Syntax, assume: tuple[str, ...]) -> str:
    with suppress(FormulaError):
        if (
            found := to_first_order(family, syntax, assume, (), literally=False)
        ).verdict == "proved":
            return f"limit({found.formula})"
    return ""
