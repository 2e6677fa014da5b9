"""Tests a statement on seeded exact data, and shrinks a data set on which it fails."""

import random
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from estimata.registry.cases.case import Case, draw_case, fits, with_spans
from estimata.registry.cases.shrinking import shrink
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.tree import Node
from estimata.registry.unfolding.statement import Setting, Statement
from estimata.symbolic.exact import DIGITS, Exact, TooLarge, elements

AGREEING_DIGITS = 40
_ATTEMPTS_PER_CASE = 40
# Small spreads make ties and zeros likely; large ones make coincidences unlikely.
_SPREADS = (9, 2, 1000, 4, 1)
_ENUMERABLE_ROWS = 8
_SHRINK_SECONDS = 5.0


class Failure(NamedTuple):
    case: Case
    left: list[Fraction]
    right: list[Fraction]
    member: int | None  # the row or group, for a statement about each of them
    rounded: bool


@dataclass
class Evidence:
    held: int = 0
    rounded: bool = False
    failure: Failure | None = None
    obstacle: str = ""


@lru_cache(maxsize=1024)
def _drawn(setting: Setting, number: int, enumerable: bool) -> Exact:
    """Claims in one setting share their cases, and so every value that they have in common."""
    draw = random.Random(number).randint
    # Every fourth case is tiny, since formulas tend to break at the smallest sizes.
    most_rows = draw(4, _ENUMERABLE_ROWS) if enumerable or number % 4 == 3 else 200
    spread = _SPREADS[number % len(_SPREADS)]
    case = draw_case(setting, draw, spread=spread, most_rows=most_rows)
    if number % 7 == 6:
        # A strict inequality tends to fail where some observation does not vary at all.
        flat = {s: cells[:1] * len(cells) for s, cells in case.values.items() if s.kind == "value"}
        flat = {symbol: cells for symbol, cells in flat.items() if draw(0, 2) == 0}
        case = with_spans(replace(case, values={**case.values, **flat}), setting)
    return Exact(case)


def enumerates(statement: Statement) -> bool:
    return any(node.op == "expect" for node in _nodes(statement))


def _nodes(statement: Statement) -> Iterator[Node]:
    for side in (statement.left, statement.right, *statement.premises):
        yield from side.walk()


def examine(
    statement: Statement, wanted: int, seconds: float, example: Case | None = None
) -> Evidence:
    """Stop at the first failure, at `wanted` cases on which both sides are defined, or in time."""
    evidence, deadline, small = Evidence(), time.monotonic() + seconds, enumerates(statement)
    for number in range(-1, wanted * _ATTEMPTS_PER_CASE):
        if number >= 0:
            exact = _drawn(statement.setting, number, small)
        elif example and fits(example, statement.setting):
            exact = Exact(example)
        else:
            continue
        try:
            outcome = judge(statement, exact)
        except TooLarge as error:
            evidence.obstacle = str(error)
            break
        if isinstance(outcome, Failure):
            evidence.failure = outcome
            break
        evidence.held += outcome
        evidence.rounded |= outcome and _rounded(statement, exact)
        if evidence.held >= wanted or time.monotonic() > deadline:
            break
    return evidence


def _rounded(statement: Statement, exact: Exact) -> bool:
    return bool(exact.rounded) and not exact.rounded.isdisjoint(_nodes(statement))


def judge(statement: Statement, exact: Exact) -> Failure | bool:
    """A failure, True if the statement holds, or False if it says nothing about this case."""
    if not all(all(exact.column(premise)) for premise in statement.premises):
        return False
    depth = max(statement.left.depth, statement.right.depth)
    sides = zip(
        exact.column(statement.left, depth), exact.column(statement.right, depth), strict=True
    )
    defined = False
    for member, (left, right) in enumerate(sides):
        if left is None or right is None:
            continue
        rounded = _rounded(statement, exact)
        if rounded and _is_tie(elements(left), elements(right)):
            if statement.relation == "<":  # rounding cannot tell a tie from a narrow gap
                return False
        elif not COMPARISONS[statement.relation](left, right):
            place = member if depth else None
            failure = Failure(exact.case, elements(left), elements(right), place, rounded)
            return failure if not rounded or _persists(statement, failure, depth) else False
        defined = True
    return defined


def _is_tie(left: list[Fraction], right: list[Fraction]) -> bool:
    scale = max(1, *map(abs, left), *map(abs, right))
    return all(abs(a - b) * 10**AGREEING_DIGITS <= scale for a, b in zip(left, right, strict=True))


def _persists(statement: Statement, failure: Failure, depth: int) -> bool:
    """Whether both sides keep their values at twice the precision, so the gap is not rounding."""
    finer = Exact(failure.case, digits=2 * DIGITS)
    again = [
        finer.column(side, depth)[failure.member or 0] for side in (statement.left, statement.right)
    ]
    return all(
        value is not None and _is_tie(elements(value), before)
        for value, before in zip(again, (failure.left, failure.right), strict=True)
    )


def shrunk(statement: Statement, failure: Failure) -> Failure:
    def fails(case: Case) -> bool:
        nonlocal failure
        try:
            outcome = judge(statement, Exact(case))
        except TooLarge:
            return False
        failure = outcome if isinstance(outcome, Failure) else failure
        return outcome is failure

    shrink(failure.case, statement.setting, statement.variables, fails)
    return failure
