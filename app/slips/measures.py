"""What is wanted of a formula, on a few small cases: its values, its expectation, or its limit.

A measure only sorts candidates. What it lets through is then proved, or tried on fresh data.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from estimata.registry.asymptotics.series import Judge
from estimata.registry.cases.case import Cell
from estimata.registry.cases.exact_values import Exact, elements, first_number
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import Node, Variable, make
from estimata.registry.unfolding.derived_functions import limits_of
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.large_sample import unpaired

Numbers = Sequence[float]  # one for each unit; NaN where there is none
_CANCELLED_ORDERS, _SERIES_EFFORT = 4, 4


def numbers(exact: Exact, node: Node, depth: int) -> list[float]:
    try:
        values = exact.column(node, max(depth, node.depth))
        return [*map(first_number, values)]
    except (FormulaError, OverflowError):
        return [math.nan] * exact.case.count(depth)


def agree(found: Numbers, wanted: Numbers, tolerance: float, floor: float = 0) -> bool:
    """In every unit for which a value is wanted. A gap below `floor` is rounding."""
    pairs = ((a, b) for a, b in zip(found, wanted, strict=True) if not math.isnan(b))
    return all(math.isclose(a, b, rel_tol=tolerance, abs_tol=floor) for a, b in pairs)


def _is_zero(node: Node, cases: Sequence[Exact]) -> bool:
    values = (v for exact in cases for v in exact.column(unpaired(node)) if v is not None)
    return not any(any(elements(value)) for value in values)


class Measure:
    """The formula's own value in each case, for each unit of the level `depth`."""

    def __init__(
        self,
        cases: Sequence[Exact],
        wanted: Sequence[Numbers],
        depth: int,
        tolerance: float = 1e-11,
    ) -> None:
        # Copies, since they keep every value that is tried, and are given marks.
        self._values = [dict(own.case.values) for own in cases]
        self.cases = [
            Exact(replace(own.case, values=values), own.area)
            for own, values in zip(cases, self._values, strict=True)
        ]
        self.floor = 0.0
        self.spare_cases = 0  # in so many, a formula may be undefined
        self.wanted, self.depth, self.tolerance = list(wanted), depth, tolerance

    def effort(self, root: Node) -> int:
        """Of one more operation in a formula like this one."""
        self.fits(root)
        return 1 + self.cases[0].worlds * (len(self.cases[0].case.area_of_row) + 10) // 40

    def mark(self, at: int, symbol: Variable, members: Sequence[bool]) -> None:
        """Gives a case one more symbol."""
        cells: tuple[Cell, ...] = tuple((Fraction(member),) for member in members)
        self._values[at][symbol] = cells

    def of(self, node: Node) -> Node | None:
        """The term whose value is compared."""
        return node

    def scale(self, node: Node) -> Node | None:
        """As `of`, for a term that a factor has yet to bring to the right size."""
        return self.of(node)

    def factor(self, node: Node) -> Node | None:
        """What such a factor multiplies that term by, if it does."""
        return node

    def is_nothing(self, node: Node) -> bool:
        """Whether it is 0 in every case, or nowhere defined."""
        return _is_zero(node, self.cases)

    def fits(self, node: Node) -> bool:
        if (measured := self.of(node)) is None:
            return False
        spare = self.spare_cases
        for exact, wanted in zip(self.cases, self.wanted, strict=True):
            if not agree(
                found := numbers(exact, measured, self.depth), wanted, self.tolerance, self.floor
            ):
                spare -= 1
                if spare < 0 or not all(map(math.isnan, found)):
                    return False
        return True


class Expectation(Measure):
    """`pattern` is an expectation, whose term the formula takes the place of."""

    def __init__(self, cases: Sequence[Exact], pattern: Node, wanted: Node) -> None:
        depth = max(pattern.depth, wanted.depth)
        super().__init__(cases, [numbers(own, wanted, depth) for own in cases], depth)
        self._pattern, self.spare_cases = pattern, len(cases) // 2

    def of(self, node: Node) -> Node | None:
        return make("expect", node, *self._pattern.args[1:])

    def factor(self, node: Node) -> Node | None:
        return None if any(v.kind in ("sample", "error") for v in node.variables) else node


class _OnCases(Judge):
    def __init__(self, cases: Sequence[Exact]) -> None:
        self._cases = cases

    def vanishes(self, node: Node, *, needed: bool) -> bool:
        return needed and not any(v.copy for v in node.variables) and _is_zero(node, self._cases)


class Limit(Measure):
    """`exact` is a statement that is reduced to its leading terms, of that `order`."""

    def __init__(self, cases: Sequence[Exact], exact: Statement, wanted: Node, order: int) -> None:
        super().__init__(cases, [numbers(own, wanted, wanted.depth) for own in cases], wanted.depth)
        self._judge, self._order = _OnCases(self.cases), order
        self.spare_cases = len(cases) // 2
        self._series = limits_of(exact.unfolder, exact.growth, self._judge).expansion.of

    def effort(self, root: Node) -> int:
        return _SERIES_EFFORT + super().effort(root)

    def _leading(self, node: Node, least: int | None) -> tuple[int, Node] | None:
        try:
            series = self._series(node)
            last = series.top - _CANCELLED_ORDERS if least is None else least
            for order in range(max(series.top, last), last - 1, -1):
                term = series.at(order)
                if order == least or not self._judge.vanishes(term, needed=True):
                    return order, term
        except (FormulaError, RecursionError):
            pass
        return None

    def of(self, node: Node) -> Node | None:
        found = self._leading(node, self._order)
        return found[1] if found and found[0] == self._order else None

    def scale(self, node: Node) -> Node | None:
        found = self._leading(node, None)
        return found[1] if found else node if self._judge.vanishes(node, needed=True) else None

    def factor(self, node: Node) -> Node | None:
        found = self._leading(node, None)
        return found[1] if found else None
