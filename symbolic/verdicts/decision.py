"""From a statement to its verdict. Every proof is also tested, and a disagreement is an error."""

from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.asymptotics.orders import growth
from estimata.registry.cases.case import Case
from estimata.registry.errors import InternalError
from estimata.registry.records.models import Verdict
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts import coverage
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.trials import (
    Evidence,
    Failure,
    Trial,
    enumerates,
    examine,
    second_opinion,
)

SAME_FORMULA = "the two sides are the same formula"
_CASES_BESIDE_A_PROOF = 6
# A smooth identity that is false fails almost everywhere. Other statements may fail in a corner
# only, so they get more cases, unless each needs slow arithmetic or every sample.
_CASES_WITHOUT_PROOF, _CASES_FOR_CORNERS, _SLOW_CASES = 100, 1000, 40
_OPERATIONS_FOR_CORNERS = 15_000
_LEAST_CASES = 6
_TEST_SECONDS = 20.0
_CROSS_CHECK_SECONDS = 0.05


class Decision(NamedTuple):
    verdict: Verdict
    method: str
    failure: Failure | None = None


def decide(
    statement: Statement,
    example: Case | None = None,
    seconds: float = quotas.PROOF_SECONDS,
    *,
    literally: bool = True,
    confirms: bool = True,
) -> Decision:
    """The literal interpreter checks a proof with `literally`, and a failure with `confirms`."""
    decision = _decide(statement, example, seconds, literally=literally, confirms=confirms)
    if not statement.is_asymptotic:
        return decision
    order = f"to first order, as {growth(statement.setting.family)}"
    return decision._replace(method=f"{order}: {decision.method}")


def _decide(
    statement: Statement, example: Case | None, seconds: float, *, literally: bool, confirms: bool
) -> Decision:
    evidence = examine(statement, _CASES_BESIDE_A_PROOF, _TEST_SECONDS, example, confirms=confirms)
    if evidence.failure:
        if attempt(statement, min(seconds, _CROSS_CHECK_SECONDS)).method:
            raise _disagreement(statement, "exact arithmetic")
        return _refuted(evidence.failure)
    if not evidence.held:
        # A proof about terms that are never defined would be true, and would mislead.
        return _undecided(evidence)
    method, obstacle = attempt(statement, seconds, evidence.held)
    if method:
        if literally and not agrees_literally(statement, evidence):
            raise _disagreement(statement, "the literal interpreter")
        how = SAME_FORMULA if statement.left is statement.right else method
        return Decision("proved", f"{how}; also {coverage.held(statement, evidence)}")
    evidence = examine(
        statement, _cases_for(statement), _TEST_SECONDS, example, pointed=True, confirms=confirms
    )
    if evidence.failure:
        return _refuted(evidence.failure)
    if evidence.outcomes[Trial.TIED]:
        ties = evidence.outcomes[Trial.TIED]
        return Decision("undecided", f"on {ties} data sets, rounding cannot tell the sides apart")
    if len(evidence.held) < _LEAST_CASES:
        return _undecided(evidence)
    if not coverage.really_sampled(statement, evidence):
        reason = "in no case did every stage leave units out"
        return Decision("undecided", f"{reason}; {coverage.covered(statement, evidence)}")
    if literally and not agrees_literally(statement, evidence):
        raise _disagreement(statement, "the literal interpreter")
    return Decision("tested", f"{coverage.covered(statement, evidence)}; no proof: {obstacle}")


def agrees_literally(statement: Statement, evidence: Evidence, count: int = 2) -> bool:
    """On a few of the cases of middling size: the smallest say little, and the largest are slow."""
    cases = sorted((exact.case for exact in evidence.held), key=lambda c: c.count(c.innermost))
    start = max(len(cases) // 3 - count // 2, 0)
    return all(second_opinion(statement, case) is not False for case in cases[start:][:count])


def _cases_for(statement: Statement) -> int:
    operations = {node.data if node.op == "function" else node.op for node in statement.nodes}
    if "argmax" in operations or enumerates(statement):
        return _SLOW_CASES
    has_corners = statement.relation != "==" or operations & {"compare", "max", "abs", "sqrt"}
    affordable = max(_OPERATIONS_FOR_CORNERS // len(statement.nodes), _CASES_WITHOUT_PROOF)
    return min(affordable, _CASES_FOR_CORNERS) if has_corners else _CASES_WITHOUT_PROOF


def _disagreement(statement: Statement, other: str) -> InternalError:
    return InternalError(
        f"the verifier accepts `{statement.text}`, which {other} refutes. "
        "Trust neither, and please report this statement."
    )


def _refuted(failure: Failure) -> Decision:
    kind = "counterexample, beyond any rounding" if failure.rounded else "exact counterexample"
    return Decision("refuted", kind, failure)


def _undecided(evidence: Evidence) -> Decision:
    reason = f"it held on only {len(evidence.held)} data sets; {coverage.skipped(evidence)}"
    return Decision("undecided", "; ".join(filter(None, (reason, evidence.obstacle))))
