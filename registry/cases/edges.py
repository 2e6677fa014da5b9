"""Test data at the edges, where formulas break: empty samples, ties, zeros, ends of ranges."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

from estimata.registry.cases.case import NO_AREA, Case, Cell, Parents, allows, whole_number
from estimata.registry.cases.populations import Ordinary
from estimata.registry.language.tree import Variable
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import Setting

_MOST_ROWS = 2_000
_MOST_ELEMENTS, _MOST_COPIES = 12, 60
_SMALL = ((1, 1), (1, 2), (2, 2), (1, 4), (3, 3), (2, 5))
_TINY, _HUGE = Fraction(1, 10**9), Fraction(10**9)
_STEPS: tuple[Cell, ...] = (
    (Fraction(0),),
    (Fraction(0), Fraction(1)),
    tuple(Fraction(k, 8) for k in range(1, 8)),
    (Fraction(1, 2), Fraction(1, 3), Fraction(3, 2), Fraction(1, 10), Fraction(2)),
    (Fraction(0), _TINY, Fraction(1, 1000)),
    (_TINY, Fraction(1), Fraction(1000), _HUGE),
)


@lru_cache(maxsize=1024)
def _near(symbol: Variable, centres: Cell, steps: Cell) -> Cell:
    near = (centre + sign * step for centre in centres for step in steps for sign in (1, -1))
    return tuple(value for value in near if allows(symbol, value))


class Edges(Ordinary):
    """Each symbol and sample is pushed to an edge by a chance that differs between cases.

    `numbers` are those of the statement: values and sizes next to them are tried.
    """

    def __init__(self, setting: Setting, seed: int, numbers: Sequence[Fraction] = ()) -> None:
        super().__init__(setting, seed)
        self._numbers = numbers
        self._chance = self.random.choice((0.15, 0.4, 0.9))
        self.spread = self.random.choice((1, 2, 3, 9))
        self._scale = self.random.choice(("small",) * 10 + ("declared",) * 7 + ("large",))
        if numbers and self.random.random() < 0.15:
            self._scale = "large"
        if any(draw.joint for draw in self.family.draws.values()) and self._scale == "large":
            self._scale = "declared"  # joint probabilities grow with the square

    def _at_edge(self) -> bool:
        return self.random.random() < self._chance

    def _size(self, usual: int, most: int) -> int:
        near = [math.floor(n) + step for n in self._numbers for step in (0, 1, 2)]
        return self.random.choice([size for size in near if 3 < size <= most] or [usual])

    def dimensions(self) -> dict[str, int]:
        declared = super().dimensions()
        if self._scale == "small":
            return {name: self.random.choice((1, 1, 1, 2)) for name in declared}
        if self._scale == "large" and declared and self._at_edge():
            declared[self.random.choice([*declared])] = self._size(6, _MOST_ELEMENTS)
        return declared

    def bounds(self) -> list[tuple[int, int]]:
        declared = super().bounds()
        if self._scale == "declared":
            return declared
        small = _SMALL if len(declared) < 3 else _SMALL[:3]
        bounds = [
            (1, 6 if len(declared) < 4 else 3),
            *self.random.choices(small, k=len(declared) - 1),
        ]
        if self._scale == "large":
            size = self._size(self.random.randint(40, 130), _MOST_ROWS)
            bounds = [(1, 2 if size < 200 else 1)] * len(declared)
            bounds[self.random.randrange(len(bounds))] = (size, size)
        return bounds

    def labels(self, parents: Parents) -> tuple[int, ...]:
        if not self._at_edge():
            return super().labels(parents)
        groups = Case({}, parents, (), 1, {}).group_of_row
        units = groups if "whole-groups" in self.setting.layouts else range(len(groups))
        inside = set(self._extreme(sorted(set(units))))
        return tuple(0 if unit in inside else NO_AREA for unit in units)

    def members(self, symbol: Variable, eligible: list[list[int]]) -> list[int]:
        if not self._at_edge():
            return super().members(symbol, eligible)
        if self.random.random() < 0.5:
            return self._extreme([unit for units in eligible for unit in units])
        return [unit for units in eligible for unit in self._extreme(units)]

    def size(self, draw: Draw, eligible: int) -> int:
        if self._scale == "large" and self._numbers and self.random.random() < 0.7:
            return self._size(min(2, eligible), _MOST_COPIES if draw.repeats else eligible)
        if not self._at_edge():
            return super().size(draw, eligible)
        return (
            self.random.randint(1, 3)
            if draw.repeats
            else self.random.choice((1, min(2, eligible), eligible))
        )

    def fraction(self, symbol: Variable) -> Fraction:
        ends = [p for p in (Fraction(0), Fraction(1, 1000), Fraction(1)) if allows(symbol, p)]
        return (
            self.random.choice(ends)
            if ends and self._at_edge() and self.random.random() < 0.4
            else super().fraction(symbol)
        )

    def is_rough(self) -> bool:
        return self._at_edge()

    def _extreme(self, units: list[int]) -> list[int]:
        count = len(units)
        size = self.random.choice((0, 1, 2, count // 2, count - 1, count, count))
        return self.random.sample(units, max(0, min(size, count)))

    def cells(self, symbol: Variable, count: int, width: int) -> tuple[Cell, ...]:
        if not self._at_edge():
            return super().cells(symbol, count, width)
        number = self._numbers_of(symbol)
        cells = [tuple(number() for _ in range(width)) for _ in range(count)]
        pattern = self.random.random()
        if pattern < 0.35:
            # All alike, or all but one: the least spread, and the most uneven one.
            cells[int(pattern < 0.1) :] = cells[-1:] * (count - int(pattern < 0.1))
            self.random.shuffle(cells)
        return tuple(cells)

    def _numbers_of(self, symbol: Variable) -> Callable[[], Fraction]:
        draw, ends = self.random.randint, [e for e in (symbol.low, symbol.high) if e is not None]
        centres, steps = ends or [Fraction(0)], self.random.choice(_STEPS)
        if self._numbers and self.random.random() < 0.6:
            number = self.random.choice(self._numbers)
            centres = [number, -number]
            steps = self.random.choice((_STEPS[0], (Fraction(1), number / 2, number * _TINY)))
        pool = _near(symbol, tuple(centres), steps)
        mixed = self.random.random() < 0.25

        def number_() -> Fraction:
            if pool and not (mixed and draw(0, 1)):
                return self.random.choice(pool)
            return whole_number(symbol, draw, self.spread)

        return number_
