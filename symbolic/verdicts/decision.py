"""From a statement to its verdict. Every proof is also tested, and a disagreement is an error."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial

from estimata.registry import quotas
from estimata.registry.cases.case import Case
from estimata.registry.errors import NoLimit
from estimata.registry.records.models import Verdict
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.algebra.obstacles import Cause, Obstacle
from estimata.symbolic.verdicts import coverage
from estimata.symbolic.verdicts.large_sample import LeadingTerms, reduced
from estimata.symbolic.verdicts.methods import Method, attempt
from estimata.symbolic.verdicts.second_opinions import Opinion, Witnessed, disagreement, opinion_on
from estimata.symbolic.verdicts.trials import (
    Evidence,
    Failure,
    Trial,
    examine,
)

_CASES_BESIDE_A_PROOF = 6
# A smooth identity that is false fails almost everywhere. Other statements may fail in a corner
# only, so they get more cases, unless each needs slow arithmetic or every sample.
_CASES_WITHOUT_PROOF, _CASES_FOR_CORNERS, _SLOW_CASES = 100, 1000, 40
_OPERATIONS_FOR_CORNERS = 15_000
_LEAST_CASES = 6
_CROSS_CHECK_WORK = 5_000
_UNPROVED_LEMMA = Obstacle(Cause.NO_RULE, "a term that was 0 in every case is not proved to be")


class Reason(Enum):
    PROOF = auto()
    COUNTEREXAMPLE = auto()
    TRIALS = auto()
    FEW_CASES = auto()
    TIES = auto()
    TRIVIAL = auto()  # the cases on which it held say too little
    NO_LIMIT = auto()
    UNCONFIRMED = auto()  # it failed on a case, and no second opinion confirms that
    LOWER_ORDER = auto()  # it fails exactly, but not to first order


_VERDICTS: dict[Reason, Verdict] = {
    Reason.PROOF: "proved",
    Reason.COUNTEREXAMPLE: "refuted",
    Reason.TRIALS: "tested",
}


@dataclass(frozen=True)
class Decision:
    """`wording` makes its sentences. `statement` is the exact one that was tried.

    `unchecked` says that no second opinion could evaluate it; then a `method` proves nothing.
    """

    statement: Statement
    reason: Reason
    evidence: Evidence = field(default_factory=Evidence)
    opinion: Opinion | None = None
    reduction: LeadingTerms | None = None
    method: Method | None = None
    obstacle: Obstacle | None = None
    unchecked: bool = False
    untried: coverage.Untried | None = None
    no_limit: NoLimit | None = None

    @property
    def verdict(self) -> Verdict:
        return _VERDICTS.get(self.reason, "undecided")

    @property
    def failure(self) -> Failure | None:
        return self.evidence.failure

    @property
    def grows(self) -> str:
        growth, setting = self.statement.growth, self.statement.setting
        return growth.in_words(setting.family, setting.layouts) if growth else ""


def decide(
    statement: Statement,
    example: Case | None = None,
    *,
    literally: bool = True,
    confirms: bool = True,
    level: int = 0,
    work: int = quotas.PROOF_WORK,
) -> Decision:
    """The second opinion checks a proof with `literally`, and a failure with `confirms`.

    `level` stands in for the one that the design lets grow.
    """
    try:
        reduction = reduced(statement, level) if statement.is_asymptotic else None
    except NoLimit as error:
        return Decision(statement, Reason.NO_LIMIT, no_limit=error)
    statement = reduction.statement if reduction else statement
    opinion = opinion_on(statement)
    tried = partial(examine, statement, example=example)
    tried = partial(tried, confirms=opinion.confirms) if confirms else tried
    found = Decision(statement, Reason.PROOF, tried(_CASES_BESIDE_A_PROOF), opinion, reduction)
    if found.failure and attempt(statement, work=_CROSS_CHECK_WORK).method:
        raise disagreement(statement, "exact arithmetic")
    # A proof about terms that are never defined would be true, and would mislead.
    if reason := _against(found) or (None if found.evidence.held else Reason.FEW_CASES):
        return replace(found, reason=reason)
    method, obstacle = attempt(statement, found.evidence.held, work)
    if method and reduction and reduction.unproved:
        method, obstacle = None, _UNPROVED_LEMMA
    if method and (not literally or opinion.vouches(found.evidence)):
        return replace(found, method=method)
    evidence = tried(_cases_for(statement), pointed=True)
    found = _without_proof(replace(found, evidence=evidence, method=method, obstacle=obstacle))
    if found.reason is not Reason.TRIALS or not literally:
        return found
    if not opinion.vouches(evidence):
        return replace(found, unchecked=True)
    return replace(found, reason=Reason.PROOF) if method else found


def _against(found: Decision) -> Reason | None:
    if found.failure:
        return Reason.COUNTEREXAMPLE
    opinion, reduction = found.opinion, found.reduction
    if not (found.evidence.unconfirmed and opinion and (reduction or opinion.unread)):
        return None
    agrees = isinstance(opinion, Witnessed) and opinion.agrees
    is_exact = reduction is not None and reduction.order is None
    return Reason.LOWER_ORDER if agrees and is_exact else Reason.UNCONFIRMED


def _without_proof(found: Decision) -> Decision:
    evidence = found.evidence
    if reason := _against(found):
        return replace(found, reason=reason)
    if evidence.outcomes[Trial.TIED]:
        return replace(found, reason=Reason.TIES)
    if len(evidence.held) < _LEAST_CASES:
        return replace(found, reason=Reason.FEW_CASES)
    untried = coverage.untried(found.statement, evidence)
    return replace(
        found, reason=Reason.TRIALS if untried is None else Reason.TRIVIAL, untried=untried
    )


def _cases_for(statement: Statement) -> int:
    operators = {node.operator for node in statement.nodes}
    if any(operator.binds for operator in operators):
        return _SLOW_CASES
    has_corners = statement.relation != "==" or any(
        not operator.smooth or operator.name == "sqrt" for operator in operators
    )
    affordable = max(_OPERATIONS_FOR_CORNERS // len(statement.nodes), _CASES_WITHOUT_PROOF)
    return min(affordable, _CASES_FOR_CORNERS) if has_corners else _CASES_WITHOUT_PROOF
