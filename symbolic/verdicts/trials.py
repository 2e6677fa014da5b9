"""Tests a statement on seeded exact data, and shrinks a data set on which it fails."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from flint import arb

from estimata.registry.cases import balls
from estimata.registry.cases.case import Case, fits
from estimata.registry.cases.edges import Edges
from estimata.registry.cases.enumerable import SAMPLES_PER_CASE, Enumerable
from estimata.registry.cases.exact_values import Exact, Value, elements, entries, is_rounded
from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.cases.populations import Ordinary
from estimata.registry.cases.reduction import shrink
from estimata.registry.errors import InternalError
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import has_expectation
from estimata.registry.memo import per_thread
from estimata.registry.unfolding.statement import Setting, Statement
from estimata.registry.work import Budget, heed_clock
from estimata.symbolic.literal.interpreter import Interpreter, Unreadable
from estimata.symbolic.literal.opinion import opinion

AGREEING_DIGITS = 40
_ATTEMPTS_PER_CASE, _TINY_CASES = 30, 150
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


@dataclass
class Evidence:
    """The cases on which a statement held, and how many others had each outcome."""

    held: list[Exact] = field(default_factory=list)
    outcomes: dict[Trial, int] = field(default_factory=lambda: dict.fromkeys(Trial, 0))
    failure: Failure | None = None
    obstacle: str = ""


@lru_cache(maxsize=4096)
def _drawn(setting: Setting, number: int, enumerable: bool, numbers: tuple[Fraction, ...]) -> Case:
    if enumerable:
        return Enumerable(setting, number, numbers).case()
    if number % 5 == 0:
        return Ordinary(setting, number, _SPREADS[number // 5 % len(_SPREADS)]).case()
    return Edges(setting, number, numbers).case()


@per_thread(512)
def _evaluator(case: Case, enumerable: bool) -> Exact:
    """Claims in one setting share their cases, and so every value that they have in common."""
    return Exact(case, most=SAMPLES_PER_CASE) if enumerable else Exact(case)


def enumerates(statement: Statement) -> bool:
    return has_expectation(statement.left, statement.right, *statement.premises)


def _cost(statement: Statement) -> Callable[[Case], int]:
    """Of judging a case: from sizes alone, since an evaluator may have values at hand."""
    operations, listed = len(statement.nodes), enumerates(statement)
    scans = any(node.operator.binds == "symbol" for node in statement.nodes)

    def cost(case: Case) -> int:
        samples = min(2 ** case.population(case.innermost), SAMPLES_PER_CASE) if listed else 1
        return operations * (case.count(case.innermost) + 5) * samples * (_SCAN if scans else 1)

    return cost


def _numbers(statement: Statement) -> tuple[Fraction, ...]:
    """Those in the statement that the usual data do not straddle."""
    exact, found = Exact(Case({}, (), (), 1, {})), set()
    plain = ("constant", "neg", "/", "*", "+", "-", "integer_power")
    for node in statement.nodes:
        if not node.variables and node.shape == SCALAR and all(n.op in plain for n in node.walk()):
            found.add(abs(exact.number(node) or Fraction(0)))
    return tuple(sorted(found - {0, 1, 2}))


def cases(statement: Statement, *, pointed: bool = False) -> Iterator[Exact]:
    """Without end. With `pointed`, every third one is aimed at the statement's own numbers."""
    small, numbers = enumerates(statement), _numbers(statement) if pointed else ()
    for number in count():
        own = numbers if number % 3 == 1 else ()
        yield _evaluator(_drawn(statement.setting, number, small, own), small)


def examine(
    statement: Statement,
    wanted: int,
    example: Case | None = None,
    *,
    pointed: bool = False,
    confirms: bool = True,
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
            if not confirms or confirmed(statement, outcome):
                evidence.failure = outcome
                break
            outcome = Trial.UNDEFINED
        evidence.outcomes[outcome] += 1
        evidence.held += [exact] * (outcome in (Trial.EXACT, Trial.ROUNDED))
        if len(evidence.held) >= wanted or not budget.affords(cost(exact.case)):
            break
    return evidence


def judge(statement: Statement, exact: Exact) -> Failure | Trial:
    if not all(all(exact.column(premise)) for premise in statement.premises):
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


def _new_interpreter(setting: Setting, case: Case, conditions: tuple[str, ...]) -> Interpreter:
    return Interpreter(setting.family, case, conditions)


_interpreter = per_thread(128)(_new_interpreter)


def second_opinion(statement: Statement, case: Case, unreadable: bool | None = None) -> bool | None:
    """Whether the statement holds for the literal interpreter; None if the case says nothing."""
    # Worlds that are at hand would not count against its limit, so these get a new interpreter.
    interpreter = (_new_interpreter if enumerates(statement) else _interpreter)(
        statement.setting, case, statement.conditions
    )
    try:
        return opinion(interpreter, statement.text, statement.conditions, statement.required)
    except Unreadable:
        return unreadable


def confirmed(statement: Statement, failure: Failure) -> bool:
    """A tree may be defined in a few more places than its formula, and rounds differently."""
    holds = second_opinion(statement, failure.case, unreadable=False)
    if holds and not failure.rounded and failure.member is None:
        raise InternalError(
            f"exact arithmetic refutes `{statement.text}`, and the literal interpreter does not. "
            "Trust neither, and please report this statement."
        )
    return holds is False


def shrunk(statement: Statement, failure: Failure) -> Failure:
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
    return next((each for each in found[:0:-1] if confirmed(statement, each)), failure)
