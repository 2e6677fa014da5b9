"""Tests a statement on seeded exact data, and shrinks a data set on which it fails."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from flint import arb

from estimata.registry.cases.case import Case, fits
from estimata.registry.cases.edges import Edges
from estimata.registry.cases.enumerable import SAMPLES_PER_CASE, Enumerable
from estimata.registry.cases.equations import fitted
from estimata.registry.cases.exact_values import Exact, Value, elements, entries, is_rounded
from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.cases.populations import Ordinary
from estimata.registry.cases.reals import balls
from estimata.registry.cases.reduction import shrink
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, has_expectation
from estimata.registry.memo import per_thread
from estimata.registry.unfolding.statement import Setting, Statement
from estimata.registry.work import Budget, heed_clock

AGREEING_DIGITS = 40
_ATTEMPTS_PER_CASE, _TINY_CASES, _SMALL_ATTEMPTS = 30, 150, 120
_MOST_MISSES, _MOST_UNCONFIRMED = 6, 40
# In operations on one unit. A maximum evaluates its function at many points.
_WORK, _SCAN = 200_000_000, 50
# Small spreads make ties and zeros likely; large ones make coincidences unlikely.
_SPREADS = (9, 2, 1000, 4, 1)


class Failure(NamedTuple):
    case: Case
    left: list[Fraction]
    right: list[Fraction]
    member: int | None  # the unit, for a statement about each of them
    rounded: bool


class Trial(Enum):
    EXACT = "held exactly"
    ROUNDED = "held to many digits"
    EXCLUDED = "did not meet the premises"
    UNDEFINED = "had a side that is undefined, or unknown after rounding"
    TIED = "tied within rounding"
    TOO_LARGE = "passed a limit"


_HELD = (Trial.EXACT, Trial.ROUNDED)


@dataclass
class Evidence:
    """The cases on which a statement held, and how many others had each outcome."""

    held: list[Exact] = field(default_factory=list)
    outcomes: dict[Trial, int] = field(default_factory=lambda: dict.fromkeys(Trial, 0))
    failure: Failure | None = None
    obstacle: str = ""
    unconfirmed: int = 0  # failures on which the second opinion did not agree, or said nothing


@lru_cache(maxsize=4096)
def _drawn(
    setting: Setting,
    number: int,
    enumerable: bool,
    numbers: tuple[Fraction, ...] = (),
    equations: tuple[Node, ...] = (),
) -> Case | None:
    """None if no case was found that meets the equations."""
    source: Ordinary
    if enumerable:
        source = Enumerable(setting, number, numbers)
    elif number % 5 == 0:
        source = Ordinary(setting, number, _SPREADS[number // 5 % len(_SPREADS)])
    else:
        source = Edges(setting, number, numbers)
    return fitted(source, equations) if equations else source.case()


@per_thread(512)
def _evaluator(case: Case, enumerable: bool) -> Exact:
    """Claims in one setting share their cases, and so every value that they have in common."""
    return Exact(case, most=SAMPLES_PER_CASE) if enumerable else Exact(case)


def enumerates(statement: Statement) -> bool:
    return has_expectation(statement.left, statement.right, *statement.premises, *statement.general)


def _cost(statement: Statement) -> Callable[[Case], int]:
    """Of judging a case: from sizes alone, since an evaluator may have values at hand."""
    operations, listed = len(statement.nodes), enumerates(statement)
    scans = any(node.operator.binds == "symbol" for node in statement.nodes)

    def cost(case: Case) -> int:
        samples = min(2 ** case.population(case.innermost), SAMPLES_PER_CASE) if listed else 1
        return operations * (case.count(case.innermost) + 5) * samples * (_SCAN if scans else 1)

    return cost


def numbers_in(roots: Iterable[Node]) -> tuple[Fraction, ...]:
    """Those in the terms that the usual data do not straddle."""
    exact, found = Exact(Case({}, (), (), 1, {})), set()
    plain = ("constant", "neg", "/", "*", "+", "-", "integer_power")
    for node in (node for root in roots for node in root.walk()):
        if not node.variables and node.shape == SCALAR and all(n.op in plain for n in node.walk()):
            found.add(abs(exact.number(node) or Fraction(0)))
    return tuple(sorted(found - {0, 1, 2}))


def equations_in(statement: Statement) -> tuple[Node, ...]:
    """The premises that data meet only if they are built to."""
    facts = {statement.unfolder.formula(text) for text in statement.setting.family.facts}
    own = (node for node in statement.premises if node.data == "==" and node not in facts)
    return tuple(node for node in own if node.args[0].op != "pairs" and not has_expectation(node))


def cases(statement: Statement, *, pointed: bool = False) -> Iterator[Exact]:
    """Without end. Every third is aimed at the premises' numbers, or if `pointed` at all its own.

    Every other one is built to meet the equations among the premises, while that succeeds.
    """
    small, equations, misses = enumerates(statement), equations_in(statement), 0
    numbers = numbers_in((*statement.premises, *(statement.left, statement.right) * pointed))
    for number in count():
        given = (statement.setting, number, small, numbers if number % 3 == 1 else ())
        case = None
        if equations and number % 2 == 0 and misses < _MOST_MISSES:
            case = _drawn(*given, equations)
            misses = 0 if case else misses + 1
        case = case or _drawn(*given)
        assert case
        yield _evaluator(case, small)


def admitted(statement: Statement, exact: Exact) -> bool:
    return all(all(exact.column(premise)) for premise in statement.premises) and all(
        value is not None for node in statement.general for value in exact.column(node)
    )


def wide_cases(statement: Statement) -> Iterator[Exact]:
    """Those of the statement in which values spread so widely that hardly any two coincide."""
    first = 5 * _SPREADS.index(max(_SPREADS))
    for number in range(first, 1000, 5 * len(_SPREADS)):
        case = _drawn(statement.setting, number, False, (), equations_in(statement))
        if case and all(map(all, map(_evaluator(case, False).column, statement.premises))):
            yield _evaluator(case, False)


def small_cases(statement: Statement, *defined: Node) -> Iterator[Case]:
    """For the witness: ordinary ones that leave units out, in which these terms are defined too."""
    family, setting, equations = (
        statement.setting.family,
        statement.setting,
        equations_in(statement),
    )
    numbers, nested = numbers_in(statement.premises), family.is_declared or enumerates(statement)
    for number in range(_SMALL_ATTEMPTS):
        own = (3 * number, True) if nested else (5 * len(_SPREADS) * number, False)
        case = _drawn(setting, *own, numbers if number % 2 else (), equations)
        with suppress(TooLarge):
            if not case or judge(statement, exact := _evaluator(case, nested)) not in _HELD:
                continue
            if all(any(v is not None for v in exact.column(node)) for node in defined):
                yield case


def examine(
    statement: Statement,
    wanted: int,
    example: Case | None = None,
    *,
    pointed: bool = False,
    confirms: Callable[[Failure], bool] = lambda failure: True,
) -> Evidence:
    """Stops at a failure, at `wanted` cases on which both sides are defined, or out of work."""
    evidence, budget = Evidence(), Budget(_WORK)
    drawn, cost = cases(statement, pointed=pointed), _cost(statement)
    for number in range(min(wanted * _ATTEMPTS_PER_CASE, max(3 * wanted, 1000))):
        given = example if example and not number and fits(example, statement.setting) else None
        heed_clock()
        exact = Exact(given) if given else next(drawn)
        try:
            outcome = judge(statement, exact)
        except TooLarge as error:
            outcome, evidence.obstacle = Trial.TOO_LARGE, str(error)
        if isinstance(outcome, Failure):
            if confirms(outcome):
                evidence.failure = outcome
                break
            outcome, evidence.unconfirmed = Trial.UNDEFINED, evidence.unconfirmed + 1
        evidence.outcomes[outcome] += 1
        evidence.held += [exact] * (outcome in _HELD)
        work = 0 if outcome is Trial.EXCLUDED else cost(exact.case)
        enough = len(evidence.held) >= wanted and not (statement.growth and evidence.unconfirmed)
        if enough or not budget.affords(work) or evidence.unconfirmed > _MOST_UNCONFIRMED:
            break
    return evidence


def judge(statement: Statement, exact: Exact) -> Failure | Trial:
    if not admitted(statement, exact):
        return Trial.EXCLUDED
    depth = max(statement.left.depth, statement.right.depth)
    sides = zip(
        exact.column(statement.left, depth), exact.column(statement.right, depth), strict=True
    )
    found = set()
    for member, (left, right) in enumerate(sides):
        if left is None or right is None:
            continue
        rounded = is_rounded(left) or is_rounded(right)
        if rounded:
            found.add(outcome := _within_rounding(statement.relation, left, right))
        else:
            holds = COMPARISONS[statement.relation](left, right)
            found.add(outcome := Trial.EXACT if holds else None)
        if outcome is None:
            place = member if depth else None
            return Failure(exact.case, elements(left), elements(right), place, rounded)
    order = (Trial.TIED, Trial.ROUNDED, Trial.EXACT)
    return next((outcome for outcome in order if outcome in found), Trial.UNDEFINED)


def _within_rounding(relation: str, left: Value, right: Value) -> Trial | None:
    """None if the enclosures show that it fails."""
    with balls.many_digits():
        gaps = [arb(a - b) for a, b in zip(entries(left), entries(right), strict=True)]
        scale = 1 + sum(abs(x) for x in entries(left))
        narrow = all(gap.rad() * 10**AGREEING_DIGITS < scale for gap in gaps)
    signs = {balls.sign(gap) for gap in gaps}
    if not all(side is None or COMPARISONS[relation](side, 0) for side in signs):
        return None
    if None in signs and relation == "<":
        return Trial.TIED
    return Trial.ROUNDED if narrow or None not in signs else Trial.UNDEFINED


def shrunk(statement: Statement, failure: Failure, confirms: Callable[[Failure], bool]) -> Failure:
    found = [failure]

    def fails(case: Case) -> bool:
        try:
            outcome = judge(statement, Exact(case))
        except TooLarge:
            return False
        found.extend([outcome] if isinstance(outcome, Failure) else [])
        return outcome is found[-1]

    if statement.setting.family.is_declared:
        # Its draws tie the units together, so a small case is looked for and not cut out.
        tiny = (Enumerable(statement.setting, 3 * k + 2).case() for k in range(_TINY_CASES))
        smaller = (case for case in tiny if len(case.area_of_row) < len(failure.case.area_of_row))
        any(map(fails, sorted(smaller, key=lambda case: len(case.area_of_row))))
    shrink(found[-1].case, statement.setting, statement.variables, fails, _cost(statement))
    return next((each for each in found[:0:-1][:_MOST_UNCONFIRMED] if confirms(each)), failure)
