"""Cases on which programs go wrong: uneven and fractional, from a few rows to over a thousand."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from estimata.registry.cases.case import Case, Cell, Law, allows
from estimata.registry.cases.equations import fitted
from estimata.registry.cases.populations import Ordinary
from estimata.registry.cases.realisation import Realisation
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import Node, Variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import Setting

_TINY, _USUAL = 0, 1
# Joint probabilities grow with the square, and a draw with replacement copies every unit.
_MOST_LISTED, _MOST_COPIED, _MOST_DRAWS = 14, 9, 140
_SIGNED, _TIED = 0.25, 0.15


class Scale(NamedTuple):
    """So many cases, of which one level has about so many units."""

    cases: int
    units: int


SCALES = (
    *(Scale(14, _TINY), Scale(22, _USUAL)),
    *(Scale(6, 16), Scale(4, 60), Scale(2, 220), Scale(1, 1600)),
)


class _WithAllPairs(Realisation):
    def law(self, draw: Draw, count: int) -> Law:
        """A design in which any two units can be drawn together, as most variances require."""
        source, samples = self._choices.random, set[tuple[int, ...]]()
        fixed = max(self._choices.size(draw, count), min(count, 2))
        for pair in combinations(range(count), min(count, 2)):
            if not any(set(pair) <= set(sample) for sample in samples):
                size = (
                    fixed if draw.fixed_size else source.randint(len(pair), max(fixed, len(pair)))
                )
                others = source.sample(sorted({*range(count)} - {*pair}), size - len(pair))
                samples.add(tuple(sorted((*pair, *others))))
        weights = {sample: source.randint(1, 5) for sample in sorted(samples)}
        return tuple((Fraction(w, sum(weights.values())), own) for own, w in weights.items())


class Irregular(Ordinary):
    realisation = _WithAllPairs

    def __init__(self, setting: Setting, seed: int, units: int) -> None:
        super().__init__(setting, seed)
        self._units, family = units, setting.family
        depths = sorted({draw.depth for draw in family.draws.values()}) or [len(family.levels)]
        # The level that is large is one that is drawn, or now and then one of strata.
        self._large = self.random.choice(depths + [1] * (units < 100))
        self._share = self.random.choice((0.05, 0.4, 0.8) if units < 1000 else (0.75,))
        self._takes_one = self.random.random() < 0.3

    def bounds(self) -> list[tuple[int, int]]:
        declared, family = super().bounds(), self.family
        drawn = {draw.depth for draw in family.draws.values()}
        if self._units == _USUAL:
            return [
                (low, high + 1) if depth in drawn or low > 1 else (low, high)
                for depth, (low, high) in enumerate(declared, 1)
            ]
        small = [
            (min(low, 2), min(high, 4 if depth in drawn else 2))
            for depth, (low, high) in enumerate(declared, 1)
        ]
        if self._units == _TINY:
            return (
                small
                if family.is_declared
                else [(max(a // 2, 1), max(b // 2, a)) for a, b in declared]
            )
        small = [(min(low, 3), min(high, 3)) for low, high in declared]
        others = math.prod((a + b) / 2 for d, (a, b) in enumerate(small, 1) if d != self._large)
        units = max(round(self._units / others), 8)
        if any(draw.kind.is_listed for draw in family.draws.values()):
            units = min(units, _MOST_LISTED)
        units = min(units, _MOST_COPIED) if family.copied else units
        small[self._large - 1] = (units * 3 // 4, units * 5 // 4)
        return small

    def size(self, draw: Draw, eligible: int) -> int:
        is_large = self._units > _USUAL and draw.depth == self._large
        if draw.repeats and not self.family.copied.keys() - {draw.depth}:
            most = min(self._units, _MOST_DRAWS // len(self.family.levels) ** 2)
            return self.random.randint(
                *((most * 3 // 4, most) if is_large else (2, 4 + 4 * self._units % 5))
            )
        if draw.repeats:
            return super().size(draw, eligible)
        if self._takes_one and draw.per and self.random.random() < 0.3:
            return 1
        if is_large:
            return min(
                max(round(eligible * self._share * self.random.uniform(0.9, 1.1)), 3), eligible
            )
        most = eligible - (self.random.random() < 0.85)
        return self.random.randint(min(2, eligible), max(most, min(2, eligible)))

    def cells(self, symbol: Variable, count: int, width: int) -> tuple[Cell, ...]:
        if symbol.whole:
            return super().cells(symbol, count, width)
        kind = self.random.random()
        pool = _pool(symbol, signed=kind < _SIGNED)
        if kind > 1 - _TIED and count > 8 and width == 1:
            pool = [
                *self.random.choices(pool, k=5),
                *filter(lambda x: allows(symbol, x), [Fraction(0)]),
            ]
        return tuple(tuple(self.random.choices(pool, k=width)) for _ in range(count))


@lru_cache(maxsize=256)
def _pool(symbol: Variable, *, signed: bool) -> Sequence[Fraction]:
    """Eighths are exact in floating point, so that a tie is one in the program too."""
    low, high = symbol.low, symbol.high
    if low is not None and high is not None:
        pool = [low + (high - low) * Fraction(k, 16) for k in range(17)]
    elif low is not None or high is not None:
        start, side = (low, 1) if low is not None else (high, -1)
        pool = [(start or 0) + side * Fraction(k, 8) for k in range(2, 64)]
    else:
        pool = [Fraction(k, 8) for k in range(-80 if signed else 1, 240)]
    return tuple(value for value in pool if allows(symbol, value))


@lru_cache(maxsize=512)
def drawn(setting: Setting, units: int, seed: int, equations: tuple[Node, ...]) -> Case | None:
    with suppress(FormulaError):
        source = Irregular(setting, seed * 10_007 + units, units)
        return fitted(source, equations) if equations else source.case()
    return None


def _refitted(case: Case, family: Family) -> Case | None:
    """With the planned sizes that its samples now have. None if a sample that is drawn is empty."""
    values = dict(case.values)
    for draw in (draw for draw in family.draws.values() if draw.planned):
        owners, members = case.owners(draw.depth, draw.per), values[draw.symbol]
        eligible = [True] * len(owners)
        if draw.outer:
            outer = case.owners(draw.depth, draw.outer.depth)
            eligible = [bool(values[draw.outer.symbol][unit][0]) for unit in outer]
        counts, reached = [0] * case.count(draw.per), [False] * case.count(draw.per)
        for owner, (member,), is_eligible in zip(owners, members, eligible, strict=True):
            counts[owner] += bool(member)
            reached[owner] |= is_eligible
        if any(own and not count for own, count in zip(reached, counts, strict=True)):
            return None
        planned = family.variables[draw.planned]
        values[planned] = tuple(
            (Fraction(count or min(int(before), owners.count(at))),)
            for at, (count, (before,)) in enumerate(zip(counts, values[planned], strict=True))
        )
    return replace(case, values=values)


def _without_draws(case: Case, family: Family, rows: set[int]) -> Case:
    values = dict(case.values)
    for draw in family.draws.values():
        owners = case.owners(case.innermost, draw.depth)
        kept = {owner for row, owner in enumerate(owners) if row not in rows}
        cells = enumerate(values[draw.symbol])
        values[draw.symbol] = tuple(
            cell if unit in kept else (Fraction(0),) for unit, cell in cells
        )
    return replace(case, values=values)


def removals(case: Case, family: Family) -> Iterator[Sequence[int]]:
    """Sets of rows, the largest first: runs of units, and then single ones."""
    for depth in range(1, case.innermost + 1):
        units: dict[int, list[int]] = {}
        for row, owner in enumerate(case.owners(case.innermost, depth)):
            units.setdefault(owner, []).append(row)
        for draw in (own for own in family.copied.values() if own.depth <= depth):
            owners = case.owners(depth, draw.depth)
            units = {u: rows for u, rows in units.items() if case.values[draw.symbol][owners[u]][0]}
        groups, run = list(units.values()), len(units) // 2
        while run:
            for start in range(0, len(groups), run):
                yield [row for rows in groups[start : start + run] for row in rows]
            run //= 2


def without(case: Case, family: Family, rows: Sequence[int]) -> Case | None:
    """None where the design cannot lose them."""
    if any(draw.kind.is_listed for draw in family.draws.values() if family.is_declared):
        return None
    if family.copied:
        return _refitted(_without_draws(case, family, set(rows)), family)
    smaller = case.with_rows(sorted({*range(case.count(case.innermost))} - {*rows}))
    return _refitted(smaller, family) if family.is_declared else smaller
