"""Draws the samples and errors of a declared design on a small population."""

import itertools
import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

from estimata.registry.cases.case import Case, Cell, Law, allows
from estimata.registry.cases.exact_values import Exact
from estimata.registry.cases.outcomes import Impossible, lotteries
from estimata.registry.language.tree import Node, Variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw, original
from estimata.registry.unfolding.expectation_trees import of_design
from estimata.registry.unfolding.unfolder import unfolder

_LISTED_SAMPLES = 10


class Choices(Protocol):
    """What the declaration leaves open."""

    random: random.Random

    def size(self, draw: Draw, eligible: int) -> int: ...

    def fraction(self, symbol: Variable) -> Fraction: ...

    def is_rough(self) -> bool: ...


def _column(numbers: Sequence[Fraction | int]) -> tuple[Cell, ...]:
    return tuple((Fraction(number),) for number in numbers)


def steering_symbols(family: Family) -> set[Variable]:
    """Those with whose values the samples and errors of a case were drawn."""
    draws = (*family.draws.values(), *family.errors.values())
    texts = (text for draw in draws for text in (draw.planned, draw.parameter) if text)
    return {symbol for text in texts for symbol in unfolder(family).formula(text).variables}


class Realisation:
    def __init__(
        self, population: Case, family: Family, choices: Choices, pinned: Collection[Variable] = ()
    ) -> None:
        """The `pinned` sizes and probabilities keep the population's values."""
        self._pinned = pinned
        self._family, self._choices, self._unfold = family, choices, unfolder(family)
        self._values = dict(population.values)
        self._laws: dict[str, dict[int, Law]] = {}
        self._case = replace(population, values=self._values, laws=self._laws)

    def case(self) -> Case:
        family = self._family
        for draw in (*family.draws.values(), *family.errors.values()):
            self._plan(draw)
        for depth, draw in sorted(family.copied.items(), reverse=True):
            copies = max(int(size) for (size,) in self._values[family.variables[draw.planned]])
            self._case = _with_copies(self._case, depth, copies)
        self._values = dict(self._case.values)
        self._case = replace(self._case, values=self._values)
        nodes = of_design(self._unfold)[1] if family.draws or family.errors else []
        for node in nodes:
            if (plan := Exact(self._case).plan(node)) is None:
                raise Impossible
            parts = lotteries(self._case, node.data, plan)
            drawn = {u: v for part in parts for u, v in part.pick(self._choices.random).items()}
            self._values[node.data.symbol] = _column([drawn.get(u, 0) for u in range(len(plan[0]))])
        exact = Exact(self._case)
        if not all(all(exact.column(self._unfold.formula(fact))) for fact in family.facts):
            raise Impossible
        return self._case

    def _strata(self, draw: Draw) -> list[list[int]]:
        strata: list[list[int]] = [[] for _ in range(self._case.count(draw.per))]
        for unit, owner in enumerate(self._case.owners(draw.depth, draw.per)):
            strata[owner].append(unit)
        return strata

    def _plan(self, draw: Draw) -> None:
        """Gives the draw's sizes and probabilities values with which it can be made."""
        strata, choices, variables = self._strata(draw), self._choices, self._family.variables
        if draw.planned and variables[draw.planned] not in self._pinned:
            most = [len(units) for units in strata]
            if draw.frame:
                marks = Exact(self._case).column(self._unfold.formula(draw.frame), draw.depth)
                if not all(most := [sum(bool(marks[unit]) for unit in units) for units in strata]):
                    raise Impossible
            if draw.is_phase and draw.outer and draw.outer.per == draw.per and draw.outer.planned:
                most = [int(size) for (size,) in self._values[variables[draw.outer.planned]]]
            self._values[variables[draw.planned]] = _column([choices.size(draw, n) for n in most])
        if draw.kind.is_listed:
            self._design(draw, strata)
        elif draw.parameter:
            self._steer(draw, strata, self._unfold.formula(draw.parameter))
        if draw.kind.is_error:
            shares = [Fraction(1, 2) if choices.is_rough() else Fraction(1) for _ in strata]
            ups = [Fraction(choices.random.choice((1, 1, 2, 3))) for _ in strata]
            self._laws[draw.name] = {u: ((shares[u], (ups[u],)),) for u in range(len(strata))}

    def _steer(self, draw: Draw, strata: list[list[int]], parameter: Node) -> None:
        """A parameter that is one symbol is set. Any other is left to chance, and tried again."""
        symbol = parameter.data
        if parameter.op != "variable" or symbol.kind != "value" or symbol in self._pinned:
            return
        count = len(self._values[symbol])
        if draw.kind.is_error:
            numbers = [abs(number) for (number,) in self._values[symbol]]
        else:
            numbers = [self._choices.fraction(symbol) for _ in range(count)]
        for units in strata if draw.kind.is_weighted and symbol.depth == draw.depth else ():
            if not (total := sum(numbers[unit] for unit in units)):
                raise Impossible
            for unit in units:
                numbers[unit] /= total
        if not all(allows(symbol, number) for number in numbers):
            raise Impossible
        self._values[symbol] = _column(numbers)

    def _design(self, draw: Draw, strata: list[list[int]]) -> None:
        """A design of its own in each stratum, and the inclusion probabilities that follow."""
        laws = self._laws[draw.name] = {at: self.law(draw, len(u)) for at, u in enumerate(strata)}
        place = {unit: (at, k) for at, units in enumerate(strata) for k, unit in enumerate(units)}

        def chance(at: int, *places: int) -> Fraction:
            return sum((p for p, sample in laws[at] if set(places) <= set(sample)), Fraction(0))

        def joint(first: int, second: int) -> Fraction:
            (a, k), (b, m) = place[first], place[second]
            return chance(a, k, m) if a == b else chance(a, k) * chance(b, m)

        units, variables = range(len(place)), self._family.variables
        self._values[variables[draw.parameter]] = _column([chance(*place[u]) for u in units])
        if draw.joint:
            self._values[variables[draw.joint]] = tuple(
                tuple(joint(k, m) for m in units) for k in units
            )

    def law(self, draw: Draw, count: int) -> Law:
        source = self._choices.random
        fixed = self._choices.size(draw, count) if draw.fixed_size else None
        samples = list(itertools.islice(_subsets(count, fixed), _LISTED_SAMPLES + 6))
        if len(samples) > _LISTED_SAMPLES + 5 or self._choices.is_rough():
            sizes = (fixed or source.randint(0, count) for _ in range(source.randint(1, 4 + count)))
            samples = list({tuple(sorted(source.sample(range(count), n))): 0 for n in sizes})
        weights = [source.randint(1, 4) for _ in samples]
        return tuple((Fraction(w, sum(weights)), s) for w, s in zip(weights, samples, strict=True))


def _subsets(count: int, size: int | None) -> Iterator[tuple[int, ...]]:
    for own in range(count + 1) if size is None else (size,):
        yield from itertools.combinations(range(count), own)


def _with_copies(case: Case, depth: int, copies: int) -> Case:
    """Adds copies of each unit of a level, with all that it holds, after the originals."""
    times, parents, origins = range(copies + 1), list(case.parents), []
    for level in range(1, case.innermost + 1):
        own = [case.origin(level, unit) for unit in range(case.count(level))]
        origins.append(tuple(own * len(times) if level >= depth else own))
        step = case.count(level - 1) * (level > depth)
        if level >= depth:
            parents[level - 1] = tuple(p + k * step for k in times for p in case.parents[level - 1])
    values = dict(case.values)
    for symbol, cells in case.values.items():
        if symbol.depth >= depth:
            values[symbol] = tuple(
                c * len(times) if symbol.kind == "pairs" else c for c in cells
            ) * len(times)
    values[original(depth)] = _column([k == 0 for k in times for _ in range(case.count(depth))])
    areas = case.area_of_row * len(times)
    return replace(
        case, parents=tuple(parents), area_of_row=areas, values=values, origins=tuple(origins)
    )
