"""Ordinary test data, drawn from what a family declares about its symbols."""

import random
from contextlib import suppress
from fractions import Fraction
from itertools import zip_longest

from estimata.registry.cases.case import (
    NO_AREA,
    Case,
    Cell,
    Parents,
    allows,
    nested,
    whole_number,
    with_spans,
)
from estimata.registry.cases.outcomes import Impossible
from estimata.registry.cases.realisation import Realisation
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import GROUP, Variable
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import Setting

_ATTEMPTS = 300


class Ordinary:
    """Draws one case of the declared sizes, on which formulas tend to be defined."""

    realisation = Realisation

    def __init__(self, setting: Setting, seed: int, spread: int = 9, areas: int = 1) -> None:
        self.setting, self.family, self.spread, self.areas = setting, setting.family, spread, areas
        self.random, self.attempt = random.Random(seed), 0

    def case(self) -> Case:
        if not self.family.is_declared:
            return self.population()
        for attempt in range(_ATTEMPTS):
            self.attempt = attempt
            with suppress(Impossible):
                return self.realisation(self.population(), self.family, self).case()
        raise FormulaError(
            f"no test data fit the design of {self.family.name}. Probabilities must lie between "
            "0 and 1, add up to 1 in a draw with replacement, and be rational; give its symbols "
            "ranges that make this likely"
        )

    def size(self, draw: Draw, eligible: int) -> int:
        """A planned size: mostly two or more, and fewer than there are."""
        if draw.repeats:
            return self.random.randint(2, 4 if len(self.family.copied) == 1 else 2)
        return self.random.randint(
            min(2, eligible), max(eligible - self.random.choice((0, 1, 1)), min(2, eligible))
        )

    def fraction(self, symbol: Variable) -> Fraction:
        """A probability that the symbol's range allows, if there is one."""
        pool = [Fraction(k, 12) for k in (2, 3, 4, 6, 8, 9, 10, 12)]
        return self.random.choice([p for p in pool if allows(symbol, p)] or pool)

    def is_rough(self) -> bool:
        """Whether a design or an error may have an unusual law."""
        return self.random.random() < 0.2

    def population(self) -> Case:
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
            if symbol.kind == "sample" and not self.family.is_declared:
                values[symbol] = self._sample(symbol, case)
            elif symbol.kind == "value" and symbol.is_indicator:
                share = self.random.choice((0.5, 0.5, 0.5, 0.15, 0.85))
                marks = (self.random.random() < share for _ in range(case.cells_of(symbol)))
                values[symbol] = tuple((Fraction(mark),) for mark in marks)
            elif symbol.kind == "pairs":
                values[symbol] = self._symmetric(count)
            elif symbol.kind == "value" or (symbol.kind == "error" and not self.family.is_declared):
                width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
                values[symbol] = self.cells(symbol, count, width)
        return with_spans(case, self.setting)

    def dimensions(self) -> dict[str, int]:
        declared = self.family.dimensions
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
        outer = self.family.variables[symbol.inside[0]] if symbol.inside else None
        eligible: list[list[int]] = [[] for _ in range(case.count(symbol.depth - 1))]
        for unit in units:
            if outer is None or case.values[outer][case.owners(symbol.depth, outer.depth)[unit]][0]:
                eligible[case.parents[symbol.depth - 1][unit]].append(unit)
        chosen = set(self.members(symbol, eligible))
        return tuple((Fraction(unit in chosen),) for unit in units)

    def _symmetric(self, count: int) -> tuple[Cell, ...]:
        numbers = [Fraction(k) for k in range(-2, 3)]
        lower = [self.random.choices(numbers, k=row + 1) for row in range(count)]
        columns = enumerate(zip_longest(*lower))
        return tuple((*lower[at], *column[at + 1 :]) for at, column in columns)
