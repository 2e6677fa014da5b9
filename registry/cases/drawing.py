"""Ordinary test data, drawn from what a family declares about its symbols."""

import random
from collections.abc import Callable
from fractions import Fraction

from estimata.registry.cases.case import NO_AREA, Case, Cell, Parents, nested, with_spans
from estimata.registry.language.tree import GROUP, Variable
from estimata.registry.unfolding.statement import Setting


def whole_number(symbol: Variable, draw: Callable[[int, int], int], spread: int) -> Fraction:
    """Up to `spread` from the end of the symbol's range, or a quarter of a finite range."""
    low, high = symbol.low, symbol.high
    if low is not None and high is not None:
        return low + (high - low) * Fraction(draw(symbol.low_open, 4 - symbol.high_open), 4)
    if low is not None:
        return low + draw(symbol.low_open, spread)
    if high is not None:
        return high - draw(symbol.high_open, spread)
    return Fraction(draw(-spread, spread))


class Ordinary:
    """Draws one case of the declared sizes, on which formulas tend to be defined."""

    def __init__(self, setting: Setting, seed: int, spread: int = 9, areas: int = 1) -> None:
        self.setting, self.family, self.spread, self.areas = setting, setting.family, spread, areas
        self.random = random.Random(seed)

    def case(self) -> Case:
        dimensions = self.dimensions()
        spanned = [vector for span in self.setting.spans for vector, _ in span]
        for vector in spanned:
            name = vector.shape.rows[0]
            dimensions[name] = max(dimensions[name], spanned.count(vector))
        values: dict[Variable, tuple[Cell, ...]] = {}
        parents = self._parents()
        case = Case(dimensions, parents, self.labels(parents), self.areas, values)
        for symbol in self.family.variables.values():
            count = case.cells_of(symbol)
            if symbol.kind == "sample":
                values[symbol] = self._sample(symbol, case)
            elif symbol.kind == "pairs":
                values[symbol] = self._symmetric(count)
            elif symbol.kind == "value":
                width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
                values[symbol] = self.cells(symbol, count, width)
        return with_spans(case, self.setting)

    def dimensions(self) -> dict[str, int]:
        declared = self.family.design.dimensions
        return {name: self.random.randint(*bounds) for name, bounds in declared.items()}

    def bounds(self) -> list[tuple[int, int]]:
        """For each level, the least and the most units in a unit of the level outside."""
        return self.family.test_sizes

    def labels(self, parents: Parents) -> tuple[int, ...]:
        """The area of each row."""
        groups, draw = len(parents[0]), self.random.randint
        always = "whole-groups" in self.setting.layouts
        homes = [draw(NO_AREA, self.areas - 1) for _ in range(groups)]
        whole = [always or (groups > 3 and draw(0, 1) == 0) for _ in range(groups)]
        owners = Case({}, parents, (), 1, {}).group_of_row
        return tuple(homes[g] if whole[g] else draw(NO_AREA, self.areas - 1) for g in owners)

    def members(self, symbol: Variable, eligible: list[list[int]]) -> list[int]:
        """A sample, from the eligible units of each unit of the level outside."""
        share = getattr(self.family.names[symbol.name], "share", 1)
        share = share if share < 1 else 0.8
        return [unit for units in eligible for unit in units if self.random.random() < share]

    def cells(self, symbol: Variable, count: int, width: int) -> tuple[Cell, ...]:
        draw = self.random.randint
        return tuple(
            tuple(whole_number(symbol, draw, self.spread) for _ in range(width))
            for _ in range(count)
        )

    def _parents(self) -> Parents:
        layouts, sizes = self.setting.layouts, [[1]]
        for depth, bounds in enumerate(self.bounds(), 1):
            single = ("one-group" if depth == GROUP else "one-row-per-group") in layouts
            own = [1 if single else self.random.randint(*bounds) for _ in range(sum(sizes[-1]))]
            sizes.append(own[:1] * len(own) if "equal-groups" in layouts else own)
        return nested(sizes[1:])

    def _sample(self, symbol: Variable, case: Case) -> tuple[Cell, ...]:
        units = range(case.count(symbol.depth))
        if symbol.name in self.family.complete:
            return ((Fraction(1),),) * len(units)
        outer = case.values[self.family.variables[symbol.inside[0]]] if symbol.inside else None
        eligible: list[list[int]] = [[] for _ in range(case.count(symbol.depth - 1))]
        for unit in units:
            if outer is None or outer[unit][0]:
                eligible[case.parents[symbol.depth - 1][unit]].append(unit)
        chosen = set(self.members(symbol, eligible))
        return tuple((Fraction(unit in chosen),) for unit in units)

    def _symmetric(self, count: int) -> tuple[Cell, ...]:
        numbers = [Fraction(k) for k in range(-2, 3)]
        lower = [self.random.choices(numbers, k=row + 1) for row in range(count)]
        return tuple(tuple(lower[max(i, j)][min(i, j)] for j in range(count)) for i in range(count))
