"""A decision in words. Nothing reads them back: what code needs is a field of the decision."""

from estimata.symbolic.verdicts import coverage
from estimata.symbolic.verdicts.decision import Decision, Reason
from estimata.symbolic.verdicts.trials import Trial


def method_of(decision: Decision) -> str:
    order = f"to first order, as {decision.grows}: " * bool(decision.grows)
    return order + grounds_of(decision)


def grounds_of(decision: Decision) -> str:
    statement, evidence = decision.statement, decision.evidence
    match decision.reason:
        case Reason.PROOF:
            assert decision.method
            return f"{decision.method.value}; also {coverage.held(statement, evidence)}"
        case Reason.COUNTEREXAMPLE:
            assert evidence.failure
            rounded = evidence.failure.rounded
            return "counterexample, beyond any rounding" if rounded else "exact counterexample"
        case Reason.TRIALS:
            return f"{coverage.covered(statement, evidence)}; no proof: {decision.obstacle}"
        case Reason.TIES:
            ties = evidence.outcomes[Trial.TIED]
            return f"on {ties} data sets, rounding cannot tell the sides apart"
        case Reason.NO_SAMPLING:
            covered = coverage.covered(statement, evidence)
            return f"in no case did every stage leave units out; {covered}"
        case Reason.FEW_CASES:
            few = f"it held on only {len(evidence.held)} data sets; {coverage.skipped(evidence)}"
            return "; ".join(filter(None, (few, evidence.obstacle)))
