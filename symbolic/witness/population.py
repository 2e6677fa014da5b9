"""The distinct units of K copies of a population.

A copy of a unit differs from another only in which samples it is in, and in what was drawn within
it. Each such kind is a `Type`, with its own rows. How many copies are of each type is counted
elsewhere. The levels outside keep the units that the small population has.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from estimata.registry.cases.case import Case
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw, original
from estimata.symbolic.literal.glossary import Unreadable
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.worlds import Change, Draws, TooManyWorlds, World, redrawn

Marks = Mapping[str, Sequence[Fraction]]  # of draws and errors, for each unit of the small case
_MOST_TYPES, _MOST_OUTER = 260, 64


class Type(NamedTuple):
    unit: int
    samples: frozenset[str]  # the draws of the growing level that it is in
    chance: Fraction  # of what was drawn within it
    marks: Marks


class Prototypes:
    """`held` has the draws and errors of the outer levels, if not those of the case."""

    def __init__(
        self,
        family: Family,
        case: Case,
        conditions: tuple[str, ...],
        level: int,
        held: Marks | None = None,
    ) -> None:
        self.family, self.case, self.level, self.held = family, case, level, held or {}
        self.draws = [draw for draw in family.draws.values() if draw.depth == level]
        self._conditions, self._reader = conditions, Interpreter(family, case, conditions)
        self._inner = [draw for draw in redrawn(family) if draw.depth > level - draw.kind.is_error]
        if any(d.per < level and not d.kind.is_unitwise for d in self._inner):
            raise Unreadable("a draw that is not made within the units that grow")
        if any(d.kind.is_weighted for d in self.draws) and any(
            d.kind.is_error for d in self._inner
        ):
            raise Unreadable("the error of a unit that is drawn twice")
        flags = case.values.get(original(level))
        self.units = [unit for unit in range(case.count(level)) if not flags or flags[unit][0]]
        self.types: list[Type] = []
        for unit in self.units:
            for samples in self._patterns():
                self.types += self._types(unit, samples)
                if len(self.types) > _MOST_TYPES:
                    raise TooManyWorlds
        # For each level, the unit of the case behind each of its units, and the type it lies in.
        self.sources = [list(range(case.count(depth))) for depth in range(level)]
        self.sources.append([own.unit for own in self.types])
        self._parents = [[0], *map(list, case.parents[: level - 1])]
        self._parents.append([case.parents[level - 1][unit] for unit in self.sources[level]])
        for depth in range(level + 1, case.innermost + 1):
            within = case.parents[depth - 1]
            pairs = [
                (at, unit)
                for at, parent in enumerate(self.sources[-1])
                for unit in range(len(within))
                if within[unit] == parent
            ]
            self._parents.append([at for at, _ in pairs])
            self.sources.append([unit for _, unit in pairs])
        self.owners = cache(self._owners)

    def _owners(self, depth: int, outer: int) -> list[int]:
        found = list(range(len(self.sources[depth])))
        for level in range(depth, outer, -1):
            found = [self._parents[level][unit] for unit in found]
        return found

    def _patterns(self) -> list[frozenset[str]]:
        found = [frozenset[str]()]
        for draw in self.draws:
            outer = {draw.outer.name} if draw.outer and draw.is_phase else set()
            found += [samples | {draw.name} for samples in found if outer <= samples]
        return found

    def _world(self, marks: Marks) -> World:
        def change(name: str) -> Change:
            symbol = self.family.variables[name]
            levels = (symbol.depth, 0) if symbol.kind == "sample" else None
            return Change(lambda row: marks[name][self._reader.unit(row, symbol.depth)], levels)

        return World({name: change(name) for name in marks})

    def _outcomes(
        self, draws: Sequence[Draw], marks: Marks, most: int, within: tuple[int, int] = (0, 0)
    ) -> Iterator[tuple[Fraction, Marks]]:
        worlds = Draws(self._reader, self._world(marks), within).after(draws, most)
        if not worlds:
            raise TooManyWorlds  # a draw cannot be made, so this case says nothing
        for chance, world in worlds:
            yield chance, {d.name: self._reader.by_unit(d.name, d.depth, world) for d in draws}

    def _types(self, unit: int, samples: frozenset[str]) -> Iterator[Type]:
        count = self.case.count(self.level)
        own = {draw.name: [Fraction(draw.name in samples)] * count for draw in self.draws}
        marks = {**self.held, **own}
        for chance, inner in self._outcomes(self._inner, marks, _MOST_TYPES, (self.level, unit)):
            yield Type(unit, samples, chance, {**own, **inner})

    def is_copy(self, samples: frozenset[str]) -> bool:
        """Whether it stands for draws with replacement, which leave the population as it is."""
        return any(draw.repeats and draw.name in samples for draw in self.draws)

    def outer_outcomes(self) -> list[tuple[Fraction, "Prototypes"]]:
        """The same population, under each outcome of the draws and errors that do not grow."""
        outer = [draw for draw in redrawn(self.family) if draw.depth < self.level]
        if not outer:
            return [(Fraction(1), self)]
        return [
            (chance, Prototypes(self.family, self.case, self._conditions, self.level, held))
            for chance, held in self._outcomes(outer, {}, _MOST_OUTER)
        ]
