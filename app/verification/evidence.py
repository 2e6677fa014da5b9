"""What stands behind a verdict, as plain data: a chain of steps, or a counterexample."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from estimata.assessment.derivation import exactly, to_first_order
from estimata.assessment.questions import RIGHT
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import qualified, target_of
from estimata.registry.unfolding.statement import Statement, state
from estimata.symbolic.steps.chains import explain
from estimata.symbolic.steps.explanation import Explanation
from estimata.symbolic.steps.moment_steps import BY_MOMENTS
from estimata.symbolic.steps.sightings import sighting
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.large_sample import exact_form
from estimata.symbolic.verdicts.second_opinions import without_limits
from estimata.verification.results import Result, judged

_BY_LIMITS = "the large-sample value of each sum"
_BY_ENTRY = "the definition of the entry"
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


def _spelled_out(family: Family, syntax: Syntax) -> Syntax:
    """With its formula in place of each part of an entry."""
    if syntax.kind == "name" and "." in syntax.text and ".printed." not in syntax.text:
        entry, _, text = target_of(family, syntax.text)
        assert entry
        return _spelled_out(family, parse(qualified(text, entry)))
    return syntax._replace(args=tuple(_spelled_out(family, arg) for arg in syntax.args))


def _shared_formula(family: Family, text: str) -> list[tuple[str, str, str, str]]:
    """Of two sides that are one formula, once their definitions are put in."""
    left, right = parse(text).args
    first, second = (_spelled_out(family, side) for side in (left, right))
    rules = (_BY_ENTRY, "the definitions of its symbols, which give one formula", _BY_ENTRY)
    lines = [*map(str, (left, first, second, right))]
    pairs = zip(pairwise(lines), rules, strict=True)
    return [(a, "==", b, rule) for (a, b), rule in pairs if a != b]


def of_result(family: Family, result: Result) -> Grounds:
    basis = (result.statement, result.verdict, result.method, result.assumptions)
    grounds = Grounds(*basis, counterexample=_shown(result))
    if result.same_formula:
        return grounds._replace(steps=_shared_formula(family, result.statement))
    return _with_chain(grounds, result.outline())


def of_assessment(family: Family, entry: Estimator, item: dict[str, Any]) -> Grounds:
    """A counterexample here is a population on which the bias is not 0."""
    grounds = Grounds(item["statement"], item["verdict"], item["method"], item["premises"])
    if not item["statement"]:
        return grounds
    assume = entry.asked_of("estimate" if item["question"] == "bias" else item["question"])[0]
    statement = state(family, item["statement"], assume)
    grounds = _worked_out(grounds, family, entry, item, statement, assume)
    if not item["grows"]:
        return grounds
    with suppress(FormulaError):
        exact = exact_form(statement)
        if item["answer"] in RIGHT and item["verdict"] == "proved" and not grounds.steps:
            return _with_chain(grounds, explain(exact))
        seen = sighting(exact, holds=item["answer"] in RIGHT)
        return grounds._replace(remarks=[seen] * bool(seen))
    return grounds


def _worked_out(
    grounds: Grounds,
    family: Family,
    entry: Estimator,
    item: dict[str, Any],
    statement: Statement,
    assume: Sequence[str],
) -> Grounds:
    left, right = parse(item["statement"]).args
    if item["answer"] not in RIGHT:
        gap = left if right.kind == "number" else Syntax("-", args=(left, right))
        rule = _BY_LIMITS if item["grows"] else BY_MOMENTS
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
                steps.append((last, "==", line, f"averaging over {' and '.join(waiting)}"))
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
    steps = [(str(left), "==", shared, _BY_LIMITS), (shared, "==", str(right), rule)]
    return [step for step in steps if step[0] != step[2]]


@lru_cache(maxsize=16)
def _limit_of(family: Family, syntax: Syntax, assume: tuple[str, ...]) -> str:
    with suppress(FormulaError):
        if (
            found := to_first_order(family, syntax, assume, (), literally=False)
        ).verdict == "proved":
            return f"limit({without_limits(parse(found.formula))})"
    return ""
