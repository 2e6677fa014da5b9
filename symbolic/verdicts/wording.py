"""A decision in words. Nothing reads them back: what code needs is a field of the decision."""

from estimata.registry.unfolding.named_form import Folder
from estimata.symbolic.verdicts import coverage
from estimata.symbolic.verdicts.decision import Decision, Reason
from estimata.symbolic.verdicts.second_opinions import Witnessed
from estimata.symbolic.verdicts.trials import Trial


def method_of(decision: Decision) -> str:
    order = f"to first order, as {decision.grows}: " * bool(decision.grows)
    return order + grounds_of(decision)


def grounds_of(decision: Decision) -> str:
    statement, evidence = decision.statement, decision.evidence
    match decision.reason:
        case Reason.PROOF:
            assert decision.method
            held = coverage.held(statement, evidence)
            return f"{decision.method.value}; also {held}{_seen(decision)}"
        case Reason.NO_LIMIT:
            assert decision.no_limit
            return decision.no_limit.reason
        case Reason.UNCONFIRMED:
            return f"exact arithmetic fails on a small data set, but {_unchecked(decision)}"
        case Reason.LOWER_ORDER:
            return (
                "the sides differ, but by less than a first-order term can tell. Write limit(...) "
                "around them to ask whether they agree to first order"
            )
        case Reason.COUNTEREXAMPLE:
            assert evidence.failure
            rounded = evidence.failure.rounded
            if decision.reduction and decision.reduction.stays_random:
                return "a term that stays random does not vanish in the population shown"
            return "counterexample, beyond any rounding" if rounded else "exact counterexample"
        case Reason.TRIALS:
            why = [f"no proof: {decision.obstacle}"] * (not decision.method)
            why += [f"no second opinion: {_unchecked(decision)}"] * decision.unchecked
            return "; ".join([coverage.covered(statement, evidence), *why])
        case Reason.TIES:
            ties = evidence.outcomes[Trial.TIED]
            return f"on {ties} data sets, rounding cannot tell the sides apart"
        case Reason.TRIVIAL:
            return f"{_untried(decision)}; {coverage.covered(statement, evidence)}"
        case Reason.FEW_CASES:
            few = f"it held on only {len(evidence.held)} data sets; {coverage.skipped(evidence)}"
            return "; ".join(filter(None, (few, evidence.obstacle)))


def _seen(decision: Decision) -> str:
    trends = decision.opinion.trends if isinstance(decision.opinion, Witnessed) else ()
    return f", and on very many copies of {len(trends)} populations" * bool(trends)


def _unchecked(decision: Decision) -> str:
    opinion = decision.opinion
    assert opinion
    if opinion.unread:
        return f"{opinion.name} cannot evaluate {opinion.unread}"
    if isinstance(opinion, Witnessed) and opinion.agrees:
        return f"{opinion.name} sees no such gap in large samples"
    return f"{opinion.name} found no data set that is small enough, and has both sides defined"


def _untried(decision: Decision) -> str:
    untried = decision.untried
    assert untried is not None
    if untried.term:
        return (
            f"no case tried both sides of {Folder(decision.statement.unfolder).fold(untried.term)}"
        )
    if untried.level:
        return f"no case that left units out had more than one {untried.level}"
    return "in no case did every stage leave units out"
