"""Test data that are small enough for every sample to be listed."""

import math
from collections.abc import Sequence
from fractions import Fraction

from estimata.registry.cases.case import Case, allows
from estimata.registry.cases.edges import Edges
from estimata.registry.language.tree import Variable
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import Setting

# Listing more samples than this takes longer than trying several smaller populations.
SAMPLES_PER_CASE = 600
_LARGEST = 120
_TWO_LEVELS = (
    [(1, 1), (4, 7)],
    [(2, 2), (3, 4)],
    [(3, 3), (2, 3)],
    [(3, 4), (2, 3)],
    [(4, 6), (1, 2)],
)


class Enumerable(Edges):
    """In most cases, every stage leaves units out. The others are tiny, and at the edges."""

    def __init__(self, setting: Setting, seed: int, numbers: Sequence[Fraction] = ()) -> None:
        super().__init__(setting, seed, numbers)
        self._proper, self._scale = seed % 3 != 2, "small"
        self._left: dict[Draw, float] = {}
        if self._proper:
            self._chance, self.spread = self.random.choice((0, 0, 0.15)), 9
        # A size that the statement names is reached by one draw, which then leaves few units out.
        sizes = [math.floor(n) + step for n in numbers if 3 < n <= _LARGEST for step in (0, 1)]
        self._aim = self.random.choice(sizes) if sizes and self.family.draws and seed % 2 else 0
        self._large = self.random.choice([*self.family.draws.values()]) if self._aim else None

    def bounds(self) -> list[tuple[int, int]]:
        if self._large:
            depth, units = self._large.depth, 2 if self._large.repeats else self._aim + 1
            levels = range(1, len(self.family.levels) + 1)
            return [(units, units) if own == depth else (1, 1 + (own < depth)) for own in levels]
        if self.family.is_declared:
            return self._declared_bounds()
        if not self._proper:
            return [(1, 4), self.random.choice(((1, 1), (1, 2), (2, 2), (1, 4)))]
        return (
            [(1, 1), (4, 8)]
            if "one-group" in self.setting.layouts
            else self.random.choice(_TWO_LEVELS)
        )

    def _declared_bounds(self) -> list[tuple[int, int]]:
        family = self.family
        drawn = [*family.draws.values(), *family.errors.values()]
        depths, bounds = {draw.depth for draw in drawn}, []
        # What doubles the outcomes with each unit needs few units.
        costly = sum(draw.kind.is_unitwise for draw in drawn) + len(family.copied) // 2
        for depth in range(1, len(family.levels) + 1):
            phases = sum(draw.depth == depth for draw in family.draws.values())
            if depth not in depths:
                bounds.append((1, 2))
            elif not self._proper:
                bounds.append((1, 3 if len(depths) < 3 and costly < 2 else 2))
            elif len(depths) == 1 and costly < 2:
                bounds.append((2 + phases, 4 + phases) if depth == 1 else (2, 3 + phases))
            elif costly > 1:
                bounds.append((2, 3) if depth == 1 else (1, 2))
            else:
                bounds.append((2 + (depth == min(depths)), 3 + (phases > 1)))
        return bounds

    def population(self) -> Case:
        count = max(len(self.family.draws) + len(self.family.errors), 1)
        share = max((SAMPLES_PER_CASE / 2) ** (1 / count), 3.0)
        self._left = dict.fromkeys(self.family.draws.values(), share)
        return super().population()

    def size(self, draw: Draw, eligible: int) -> int:
        """Each draw has its share of the outcomes. Where that is used up, it takes all units."""
        if self._large and draw is self._large:
            most = self._aim if draw.repeats else max(eligible - 1, 1)
            return self.random.choice((most, most, most, 1))
        if self._large and draw in self._large.chain:
            return self._aim + 1 if draw.repeats else eligible
        if draw.repeats:
            if self._proper and any(d.is_phase and d.outer is draw for d in self._left):
                return self.random.choice((2, 3, 3))  # so that the phase can take two, and not all
            alone = len(self.family.draws) + len(self.family.errors) == 1
            return self.random.choice((2, 2, 2 + alone) if self._proper else (1, 2))
        least = min(2, eligible) if self._proper and self.random.random() < 0.85 else 1
        size = self.random.randint(least, max(eligible - self._proper, least))
        if math.comb(eligible, size) > self._left[draw]:
            return eligible
        self._left[draw] /= math.comb(eligible, size)
        return size

    def fraction(self, symbol: Variable) -> Fraction:
        sure = self._large and self._large.kind.tosses_coins and allows(symbol, Fraction(1))
        return (
            Fraction(1)
            if sure and self.random.random() > 3 / self._aim
            else super().fraction(symbol)
        )

    def members(self, symbol: Variable, eligible: list[list[int]]) -> list[int]:
        if self._large:
            return [unit for units in eligible for unit in units[len(units) > 1 :]]
        if not self._proper:
            return super().members(symbol, eligible)
        sizes = (len(units) - self.random.choice((1, 1, 2)) for units in eligible)
        return [
            unit
            for units, size in zip(eligible, sizes, strict=True)
            for unit in self.random.sample(units, max(size, min(2, len(units))))
        ]
