"""From a statement to its verdict. Every proof is also tested, and a disagreement is an error."""

from dataclasses import dataclass
from enum import Enum, auto

from estimata.registry.asymptotics.orders import growth
from estimata.registry.cases.case import Case
from estimata.registry.errors import InternalError
from estimata.registry.records.models import Verdict
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.algebra.obstacles import Obstacle
from estimata.symbolic.verdicts import coverage
from estimata.symbolic.verdicts.methods import Method, attempt
from estimata.symbolic.verdicts.trials import (
    Evidence,
    Failure,
    Trial,
    examine,
    second_opinion,
)

_CASES_BESIDE_A_PROOF = 6
# A smooth identity that is false fails almost everywhere. Other statements may fail in a corner
# only, so they get more cases, unless each needs slow arithmetic or every sample.
_CASES_WITHOUT_PROOF, _CASES_FOR_CORNERS, _SLOW_CASES = 100, 1000, 40
_OPERATIONS_FOR_CORNERS = 15_000
_LEAST_CASES = 6
_CROSS_CHECK_WORK = 5_000


class Reason(Enum):
    PROOF = auto()
    COUNTEREXAMPLE = auto()
    TRIALS = auto()
    FEW_CASES = auto()
    TIES = auto()
    NO_SAMPLING = auto()


_VERDICTS: dict[Reason, Verdict] = {
    Reason.PROOF: "proved",
    Reason.COUNTEREXAMPLE: "refuted",
    Reason.TRIALS: "tested",
}


@dataclass(frozen=True)
class Decision:
    """`wording` makes its sentences."""

    statement: Statement
    reason: Reason
    evidence: Evidence
    method: Method | None = None
    obstacle: Obstacle | None = None

    @property
    def verdict(self) -> Verdict:
        return _VERDICTS.get(self.reason, "undecided")

    @property
    def failure(self) -> Failure | None:
        return self.evidence.failure

    @property
    def grows(self) -> str:
        return growth(self.statement.setting.family) if self.statement.is_asymptotic else ""


def decide(
    statement: Statement,
    example: Case | None = None,
    *,
    literally: bool = True,
    confirms: bool = True,
) -> Decision:
    """The literal interpreter checks a proof with `literally`, and a failure with `confirms`."""
    evidence = examine(statement, _CASES_BESIDE_A_PROOF, example, confirms=confirms)
    if evidence.failure:
        if attempt(statement, work=_CROSS_CHECK_WORK).method:
            raise _disagreement(statement, "exact arithmetic")
        return Decision(statement, Reason.COUNTEREXAMPLE, evidence)
    if not evidence.held:
        # A proof about terms that are never defined would be true, and would mislead.
        return Decision(statement, Reason.FEW_CASES, evidence)
    method, obstacle = attempt(statement, evidence.held)
    reason = Reason.PROOF
    if not method:
        wanted = _cases_for(statement)
        evidence = examine(statement, wanted, example, pointed=True, confirms=confirms)
        reason = _without_proof(statement, evidence)
    holds = reason in (Reason.PROOF, Reason.TRIALS)
    if holds and literally and not agrees_literally(statement, evidence):
        raise _disagreement(statement, "the literal interpreter")
    return Decision(statement, reason, evidence, method, obstacle)


def _without_proof(statement: Statement, evidence: Evidence) -> Reason:
    if evidence.failure:
        return Reason.COUNTEREXAMPLE
    if evidence.outcomes[Trial.TIED]:
        return Reason.TIES
    if len(evidence.held) < _LEAST_CASES:
        return Reason.FEW_CASES
    return Reason.TRIALS if coverage.really_sampled(statement, evidence) else Reason.NO_SAMPLING


def agrees_literally(statement: Statement, evidence: Evidence, count: int = 2) -> bool:
    """On a few of the cases of middling size: the smallest say little, and the largest are slow."""
    cases = sorted((exact.case for exact in evidence.held), key=lambda c: c.count(c.innermost))
    start = max(len(cases) // 3 - count // 2, 0)
    return all(second_opinion(statement, case) is not False for case in cases[start:][:count])


def _cases_for(statement: Statement) -> int:
    operators = {node.operator for node in statement.nodes}
    if any(operator.binds for operator in operators):
        return _SLOW_CASES
    has_corners = statement.relation != "==" or any(
        not operator.smooth or operator.name == "sqrt" for operator in operators
    )
    affordable = max(_OPERATIONS_FOR_CORNERS // len(statement.nodes), _CASES_WITHOUT_PROOF)
    return min(affordable, _CASES_FOR_CORNERS) if has_corners else _CASES_WITHOUT_PROOF


def _disagreement(statement: Statement, other: str) -> InternalError:
    return InternalError(
        f"the verifier accepts `{statement.text}`, which {other} refutes. "
        "Trust neither, and please report this statement."
    )
