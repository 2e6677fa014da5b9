"""From a statement to its verdict. Every proof is also tested, and a disagreement is an error."""

from collections.abc import Callable
from typing import NamedTuple

from estimata.registry import limits
from estimata.registry.cases.case import Case
from estimata.registry.errors import InternalError
from estimata.registry.language.tree import WHOLE, Node
from estimata.registry.records.models import Verdict
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.prover.prove import prove
from estimata.symbolic.search import AGREEING_DIGITS, Evidence, Failure, enumerates, examine

_CASES_BESIDE_A_PROOF = 6
# A smooth identity that is false fails almost everywhere. Other statements may fail in a corner
# only, so they get more cases, unless each needs slow high-precision arithmetic.
_CASES_WITHOUT_PROOF, _CASES_FOR_CORNERS = 40, 400
_LEAST_CASES = 6
_TEST_SECONDS = 20.0
_CROSS_CHECK_SECONDS = 0.05


class Decision(NamedTuple):
    verdict: Verdict
    method: str
    failure: Failure | None = None
    steps: Callable[[], list[str]] | None = None


def decide(
    statement: Statement, example: Case | None = None, seconds: float = limits.PROOF_SECONDS
) -> Decision:
    evidence = examine(statement, _CASES_BESIDE_A_PROOF, _TEST_SECONDS, example)
    if evidence.failure:
        if prove(statement, min(seconds, _CROSS_CHECK_SECONDS)).steps:
            raise InternalError(
                f"the prover accepts `{statement.text}`, which exact arithmetic refutes. "
                "Trust neither, and please report this statement."
            )
        return _refuted(evidence.failure)
    if not evidence.held:
        # A proof about terms that are never defined would be true, and would mislead.
        return _undecided(evidence)
    attempt = prove(statement, seconds)
    if attempt.steps:
        method = f"normal form; also held {_held(statement, evidence)}"
        return Decision("proved", method, steps=attempt.steps)
    nodes = (*statement.left.walk(), *statement.right.walk())
    has_corners = statement.relation != "==" or any(map(_is_piecewise, nodes))
    wanted = _CASES_FOR_CORNERS if has_corners and not evidence.rounded else _CASES_WITHOUT_PROOF
    evidence = examine(statement, wanted, _TEST_SECONDS, example)
    if evidence.failure:
        return _refuted(evidence.failure)
    if evidence.held < _LEAST_CASES:
        return _undecided(evidence)
    return Decision("tested", f"held {_held(statement, evidence)}; no proof: {attempt.obstacle}")


def _is_piecewise(node: Node) -> bool:
    is_statistic_test = node.op == "compare" and node.depth == WHOLE
    return is_statistic_test or node.op == "max" or (node.op, node.data) == ("function", "abs")


def _held(statement: Statement, evidence: Evidence) -> str:
    precision = f"to {AGREEING_DIGITS} digits" if evidence.rounded else "exactly"
    cases = "small populations, over every sample" if enumerates(statement) else "random data sets"
    return f"{precision} on {evidence.held} {cases}"


def _refuted(failure: Failure) -> Decision:
    method = (
        f"counterexample, to {AGREEING_DIGITS} digits"
        if failure.rounded
        else "exact counterexample"
    )
    return Decision("refuted", method, failure)


def _undecided(evidence: Evidence) -> Decision:
    reason = evidence.obstacle or (
        f"only {evidence.held} of the data sets tried met the conditions with both sides defined"
    )
    return Decision("undecided", reason)
