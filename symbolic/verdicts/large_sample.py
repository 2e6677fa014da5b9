"""Reduces a statement about large samples to an exact one about leading terms.

    limit(n * var(y, s) / (n - 1)) == var(y, unit)  becomes  [order 1 of left] == [order 1 of right]

A == B says that A - B is of lower order than B is in a general population, or tends to 0 if B is
the constant 0. So the terms of A above that order must vanish, and each that is taken to vanish is
a lemma. One that test data suggest but no proof shows leaves the verdict at `tested`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

from estimata.registry.asymptotics.limits import Limits
from estimata.registry.asymptotics.series import DEEPEST, LOG_K, Judge, Unknown, added, is_deviation
from estimata.registry.cases.exact_values import elements
from estimata.registry.errors import FormulaError, NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    constant,
    has_expectation,
    is_constant,
    make,
    zero,
)
from estimata.registry.memo import per_thread
from estimata.registry.unfolding.derived_functions import growth_of, limits_of
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement, predicate
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.closed_forms import closed_form
from estimata.symbolic.verdicts.limit_roots import LimitRoots
from estimata.symbolic.verdicts.methods import anonymous, attempt
from estimata.symbolic.verdicts.trials import examine, wide_cases

_CASES, _CASES_WITHOUT_PROOF, _WIDE_CASES = 6, 60, 6
_MOST_UNPROVED = 3
_WORK_FOR_A_SHORTCUT, _WORK_FOR_A_LEMMA = 60_000, 1_000_000


@per_thread(50_000)
def _is_zero(base: Statement, node: Node, needed: bool, work: int) -> bool | None:
    """None if it is `needed`, and 0 in every case without a proof."""
    lemma = replace(base, left=node, right=zero(node.shape))
    evidence = examine(lemma, _CASES)
    if evidence.failure or not evidence.held:
        return False
    short = replace(lemma, left=Canceller(from_sums=True)(node))
    if not needed:
        return attempt(short, evidence.held, work).method is not None
    if any(attempt(each, evidence.held, work).method for each in dict.fromkeys((short, lemma))):
        return True
    return False if examine(lemma, _CASES_WITHOUT_PROOF, pointed=True).failure else None


def unpaired(node: Node) -> Node:
    """A term that is 0 just where this one is 0 for every pair."""
    if not node.paired:
        return node
    square = make("*", node, node) if node.shape == SCALAR else make("@", make("T", node), node)
    return make("pairs", square, constant(1), data=(node.depth, WHOLE))


class Examiner(Judge):
    """Test data show that a coefficient is not 0, and the prover that it is."""

    def __init__(self, statement: Statement) -> None:
        self.base = replace(statement, left=constant(0), relation="==", right=constant(0))
        self.unproved: dict[Node, None] = {}
        self.general: dict[Node, None] = {}
        self._vanishes, self._closed = cache(self._settle), cache(self._close)
        self._roots = LimitRoots(self, statement)

    def without_expectations(self, node: Node) -> Node:
        return self._roots.closed(node)

    def root(self, function: Node, slopes: Node, unknown: Unknown) -> Node:
        return self._roots.of(function, slopes, unknown, super().root)

    def vanishes(self, node: Node, *, needed: bool) -> bool:
        if not node.args:
            return is_constant(node, 0)
        return self._vanishes(unpaired(node), needed)

    def _settle(self, node: Node, needed: bool) -> bool:
        if any(symbol.copy for symbol in node.variables):  # it has values only inside its binder
            return False
        base = replace(anonymous(self.base), general=self.base.general)
        # After one lemma without a proof, the verdict cannot be `proved` any more.
        work = _WORK_FOR_A_LEMMA if needed and not self.unproved else _WORK_FOR_A_SHORTCUT
        if (shown := _is_zero(base, node, needed, work)) is None:
            self.unproved[node] = None
            if len(self.unproved) > _MOST_UNPROVED:
                raise NoLimit("term after term is 0 in every case, and none is proved to be")
        return shown is not False

    def divides_by(self, node: Node, *, exactly: bool) -> None:
        is_bound = any(symbol.copy or symbol.kind == "trial" for symbol in node.variables)
        if node.paired or is_bound or not node.variables:
            return
        assert self.base.growth
        if not exactly and (node.depth >= self.base.growth.level or _has_corner(node)):
            self._refuse_if_often_zero(node)
        if not (exactly and node.depth):
            self.general[make("inv", node)] = None

    def _refuse_if_often_zero(self, node: Node) -> None:
        """Then the populations in which it is not 0 are the special ones."""
        wide = () if has_expectation(node) else islice(wide_cases(self.base), _WIDE_CASES)
        values = (value for exact in wide for value in exact.column(node) if value is not None)
        if sum(not any(elements(value)) for value in values) > (node.depth > 0):
            raise NoLimit(
                "a leading term that decides is 0 in ordinary populations, and not in all"
            )

    def closed_form(self, expectation: Node) -> Node:
        return self._closed(expectation)

    def _close(self, node: Node) -> Node:
        base, unfold = self.base, unfolder(self.base.setting.family)
        try:
            formula, needed, _ = closed_form(base.setting, node, base.premises)
            found, premises = unfold.formula(formula), [predicate(unfold, text) for text in needed]
        except (GaveUp, FormulaError) as error:
            raise NoLimit(
                f"an expectation over a sample that grows needs a closed form, but {error}. Take "
                "first_order_mean or first_order_variance"
            ) from None
        found = zero(node.shape) if is_constant(found, 0) else found
        back = replace(base, left=node, right=found, premises=(*base.premises, *premises))
        if not attempt(back).method:
            self.unproved[make("-", node, found)] = None
        self.general |= dict.fromkeys(make("inv", premise) for premise in premises)
        return found


def _has_corner(node: Node) -> bool:
    """Outside its sums, which smooth it."""
    return not node.operator.smooth or (not node.operator.sums and any(map(_has_corner, node.args)))


@dataclass(frozen=True)
class LeadingTerms:
    """`statement` is exact. It implies the one about large samples, given the `unproved` lemmas.

    `order` is that of its sides, in halves; None if no `limit` was written, and nothing is dropped.
    """

    statement: Statement
    limits: Limits
    unproved: Sequence[Node]
    order: int | None = None

    @property
    def stays_random(self) -> bool:
        return is_deviation(self.statement.left) or is_deviation(self.statement.right)


def along_sequence(statement: Statement, level: int = 0) -> tuple[Limits, Examiner]:
    """`level` stands in for the one that the design lets grow. Raises NoLimit if there is none."""
    growth = growth_of(statement.unfolder, statement.premises, level)
    judge = Examiner(replace(statement, growth=growth))
    limits = limits_of(statement.unfolder, growth, judge)
    for step in limits.copies.steps:
        limits.expansion.weight(step)
    lasting = {}
    for premise in statement.premises:
        if (holds := limits.expansion.holds(limits.resolved(premise))) is not premise:
            lasting[premise] = make("inv", holds)
    unfit = judge.base
    judge.base = replace(unfit, general=(*lasting.values(), *judge.general))
    if lasting and not examine(judge.base, _CASES).held and examine(unfit, _CASES).held:
        broken = (
            p for p, n in lasting.items() if not examine(replace(unfit, general=(n,)), _CASES).held
        )
        raise _broken(next(broken, next(iter(lasting))), judge.base)
    return limits, judge


class BrokenPremise(NoLimit):
    """`level` is that of the strata, if the premise may hold as they grow in number."""

    level = 0


def _broken(premise: Node, statement: Statement) -> BrokenPremise:
    family, growth = statement.setting.family, statement.growth
    assert growth
    strata = max((d.per for d in family.draws.values() if d.depth == growth.level), default=0)
    text, advice = Folder(statement.unfolder).fold(premise), ""
    if any(v.kind == "value" and not v.whole and v.depth < growth.level for v in premise.variables):
        advice = '. If a parameter grows too, declare it with kind = "size"'
    elif strata:
        advice = f'. For many strata, add grows = "{family.levels[strata - 1]}" to the design'
    error = BrokenPremise(
        f"the premise {text} fails as {growth.in_words(family)}, so there is no limit{advice}"
    )
    error.level = strata
    return error


def reduced(
    statement: Statement, level: int = 0, after: LeadingTerms | None = None
) -> LeadingTerms:
    """It shares the series of a statement that it comes `after`, whose premises it must have."""
    try:
        if after and isinstance(judge := after.limits.judge, Examiner):
            return _reduced(statement, after.limits, judge)
        return _reduced(statement, *along_sequence(statement, level))
    except NoLimit:
        raise
    except FormulaError as error:  # a coefficient may pass the limits on a formula
        raise NoLimit(error.reason) from None


def _reduced(statement: Statement, limits: Limits, judge: Examiner) -> LeadingTerms:
    if "limit" not in statement.derives:
        if any(limits.is_of_unit(n) and n.op == "first_order_mean" for n in statement.nodes):
            raise NoLimit("the mean of a value for each unit is known in the limit. Write limit()")
        order, (left, right) = None, map(limits.resolved, (statement.left, statement.right))
    else:
        order = _deciding_order(statement, limits, judge)
        sides = (limits.expansion.of(side).at(order) for side in (statement.left, statement.right))
        left, right = map(limits.cancel, sides)
    general = tuple(dict.fromkeys((*judge.base.general, *judge.general)))
    exact = replace(statement, left=left, right=right, growth=limits.growth, general=general)
    return LeadingTerms(exact, limits, [*judge.unproved], order)


def _deciding_order(statement: Statement, limits: Limits, judge: Examiner) -> int:
    """That of the first term of the gap, or else that of the side that was written last."""
    sides = (statement.left, statement.right)
    written = sides[">" not in parse(statement.text).kind]
    scale = None if is_constant(written, 0) else limits.series(written)
    if scale and scale.is_zero:
        raise NoLimit("the right side is always 0, so nothing is of lower order. Write 0 for it")
    left, right = map(limits.expansion.of, sides)
    floor, gap = scale.top if scale else 0, added(left, right, "-")
    if gap.top - floor > 2 * DEEPEST and judge.vanishes(gap.at(gap.top), needed=True):
        raise NoLimit("the sides differ by too many powers of the size")
    above = range(gap.top, floor, -1)
    order = next((k for k in above if not judge.vanishes(gap.at(k), needed=True)), floor)
    term = gap.at(order)
    if statement.relation == "<" and judge.vanishes(term, needed=True):
        raise NoLimit("the sides agree to first order, where a strict inequality has no meaning")
    slow = LOG_K in term.variables or bool(scale and LOG_K in scale.at(floor).variables)
    if slow and not judge.vanishes(term, needed=True):
        raise NoLimit("terms that grow as a logarithm decide it, for which there is no rule")
    if statement.relation != "==" and order > floor and gap.last < order:
        judge.divides_by(term, exactly=False)  # where it is 0, the next term decides
    return order


def exact_form(statement: Statement) -> Statement:
    return reduced(statement).statement if statement.is_asymptotic else statement
