"""A verdict as users see it, with its counterexample and the steps of its proof."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from estimata.assessment.derivation import with_closed_forms
from estimata.output.latex_text import escape
from estimata.registry.cases.case import Case
from estimata.registry.cases.written_examples import written_case
from estimata.registry.errors import FormulaError, TimeUp
from estimata.registry.language.syntax import parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.dependencies import dependencies, references
from estimata.registry.unfolding.statement import Statement, state
from estimata.registry.work import time_limit
from estimata.symbolic.steps.chains import explain
from estimata.symbolic.steps.explanation import Explanation
from estimata.symbolic.verdicts.decision import Decision, decide
from estimata.symbolic.verdicts.methods import Method
from estimata.symbolic.verdicts.trials import Failure, shrunk
from estimata.symbolic.verdicts.wording import method_of
from estimata.verification.counterexamples import Counterexample, counterexample, exact_text


@dataclass(frozen=True)
class Result:
    """A verdict. `claim` and `expected` are set for the claims and properties of a spec."""

    statement: str
    verdict: models.Verdict
    method: str
    assumptions: tuple[str, ...] = ()
    claim: str = ""
    expected: str = ""
    family: str = ""
    _find_counterexample: Callable[[], Counterexample] | None = field(default=None, repr=False)
    _explain: Callable[..., Explanation | None] | None = field(default=None, repr=False)
    same_formula: bool = False  # the two sides are one tree, so that the proof has no step
    grows: str = ""  # for a verdict of the first order
    timed_out: bool = False

    @property
    def holds(self) -> bool:
        return self.verdict in ("proved", "tested")

    @property
    def passed(self) -> bool:
        """A proof also meets the expectation `tested`. Undecided never passes."""
        return self.holds if self.expected in ("", "tested") else self.verdict == self.expected

    @cached_property
    def counterexample(self) -> Counterexample | None:
        return self._find_counterexample() if self._find_counterexample else None

    @cached_property
    def _explanation(self) -> Explanation | None:
        return self._explain() if self._explain else None

    def outline(self) -> Explanation | None:
        """The proof without the search for its fewest premises, which takes most of the time."""
        return self._explain(quickly=True) if self._explain else None

    @property
    def steps(self) -> list[str]:
        """The proof, as lines of text."""
        return self._explanation.lines() if self._explanation else []

    @property
    def chain(self) -> list[tuple[str, str]]:
        """The proof, as statements that `check` reads, each with its rule."""
        steps = self._explanation.steps if self._explanation else ()
        return [(step.statement, step.rule) for step in steps]

    @property
    def premises(self) -> tuple[str, ...]:
        """The assumptions that the proof needed; without a proof, all of them."""
        return self._explanation.premises if self._explanation else self.assumptions

    @property
    def latex(self) -> str:
        """The proof, for a document that loads amsmath."""
        return self._explanation.latex(escape) if self._explanation else ""

    def to_dict(self, *, explain: bool = False) -> dict[str, Any]:
        named = {
            "claim": self.claim,
            "family": self.family,
            "expected": self.expected,
            "passed": self.passed,
        }
        return (
            (named if self.claim else {})
            | {
                "verdict": self.verdict,
                "method": self.method,
                "statement": self.statement,
                "assumptions": list(self.assumptions),
                "counterexample": self.counterexample.to_dict() if self.counterexample else None,
            }
            | (
                {"steps": self.steps, "premises": [*self.premises], "latex": self.latex}
                if explain
                else {}
            )
        )


def judged(
    statement: Statement,
    example: Case | None = None,
    seconds: float | None = None,
    *,
    literally: bool = True,
    confirms: bool = True,
) -> Result:
    """With `seconds`, the result is undecided once they have passed."""
    result = partial(
        Result,
        statement.text,
        assumptions=(*statement.conditions, *statement.requirements),
        family=statement.setting.family.name,
    )
    try:
        with time_limit(seconds):
            decision = decide(statement, example, literally=literally, confirms=confirms)
    except TimeUp as error:
        return result("undecided", str(error), timed_out=True)
    failure, statement = decision.failure, decision.statement
    return result(
        decision.verdict,
        method_of(decision),
        _find_counterexample=(
            lambda: _shown(statement, shrunk(statement, failure, _confirming(decision, confirms)))
        )
        if failure
        else None,
        _explain=partial(explain, statement) if decision.verdict == "proved" else None,
        same_formula=decision.method is Method.SAME_FORMULA and not decision.grows,
        grows=decision.grows,
    )


def checked_text(
    family: Family,
    text: str,
    conditions: tuple[Sequence[str], Sequence[str], Sequence[str]],
    judge: Callable[[Statement], Result],
) -> Result:
    """`conditions` has what is assumed, dropped and required."""
    assume, drop, require = conditions
    if not (closed := with_closed_forms(family, parse(text), require)):
        return judge(state(family, text, *conditions))
    found = judge(state(family, str(closed.syntax), assume, drop, closed.premises))
    order = f", to first order as {closed.grows}" * bool(closed.grows)
    method = f"the derivative of the proved closed form{order}; {found.method}"
    return replace(
        found, statement=str(parse(text)), method=method, grows=closed.grows or found.grows
    )


def _confirming(decision: Decision, confirms: bool) -> Callable[[Failure], bool]:
    """A smaller case is always put to the interpreter, and to the witness if the first one was."""
    assert decision.opinion
    return decision.opinion.confirms if confirms or not decision.reduction else lambda _: True


def _shown(statement: Statement, failure: Failure) -> Counterexample:
    family, syntax = statement.setting.family, parse(statement.text)
    left, right = (
        exact_text(side, rounded=failure.rounded) for side in (failure.left, failure.right)
    )
    depth = max(statement.left.depth, statement.right.depth)
    level = family.levels[depth - 1] if depth < len(family.levels) else "row"
    names = [name for name in dependencies(family, syntax) if name in family.variables]
    return counterexample(
        failure.case,
        statement.unfolder,
        {
            *statement.variables,
            *(family.variables[name] for name in names if name in statement.unfolder.replaced),
        },
        (right, left) if syntax.kind.startswith(">") else (left, right),
        "" if failure.member is None else f"In {level} {failure.member + 1}",
        list(dict.fromkeys(found.entry.id for found in references(family, syntax))),
    )


def settle(family: Family, claim: models.Claim, seconds: float | None = None) -> Result:
    try:
        statement = state(family, claim.statement, claim.assume, claim.drop, claim.requires)
    except FormulaError as error:  # a built-in claim may not fit a user's entry
        result = Result(claim.statement, "undecided", str(error), family=family.name)
    else:
        example = written_case(family, claim.example) if claim.example else None
        # The project's tests hold each built-in proof and refutation to the literal interpreter.
        own = not family.is_built_in(claim)
        confirms = own or claim.expect != "refuted"
        result = judged(statement, example, seconds, literally=own, confirms=confirms)
    return replace(result, claim=claim.id, expected=claim.expect)
