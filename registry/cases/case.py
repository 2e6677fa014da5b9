"""A small data set in exact numbers, and what it must be like to fit a statement's setting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache

from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import GROUP, WHOLE, Variable
from estimata.registry.unfolding.statement import Setting

Cell = tuple[Fraction, ...]  # one value: its elements, row by row
Parents = tuple[tuple[int, ...], ...]
# Of an error, by unit: one pair of the chance that it is not 0, and its one positive value.
# Of a draw of any design, by outer unit: the chance of each sample, as places among its units.
Law = tuple[tuple[Fraction, tuple[Fraction, ...] | tuple[int, ...]], ...]
NO_AREA = -1


@dataclass(frozen=True, eq=False)
class Case:
    """`parents` has, for each level, each unit's place in the level outside it. A row is a unit of
    the innermost level. `values` has, for each variable, one cell per unit or area, or just one."""

    dimensions: Mapping[str, int]
    parents: Parents
    area_of_row: tuple[int, ...]
    areas: int
    values: Mapping[Variable, tuple[Cell, ...]]
    # By level, the population's unit that each unit is, or is a copy of. Empty without copies.
    origins: Parents = ()
    laws: Mapping[str, Mapping[int, Law]] = field(default_factory=dict)

    def law_of_error(self, name: str, unit: int) -> Law:
        """Where the case has none, a skewed one with two values."""
        return self.laws.get(name, {}).get(unit) or ((Fraction(1), (Fraction(1 + unit % 3),)),)

    def origin(self, depth: int, unit: int) -> int:
        return self.origins[depth - 1][unit] if self.origins and depth else unit

    @property
    def innermost(self) -> int:
        return len(self.parents)

    @property
    def group_of_row(self) -> tuple[int, ...]:
        return self.owners(self.innermost, GROUP)

    def count(self, depth: int) -> int:
        return len(self.parents[depth - 1]) if depth else 1

    def population(self, depth: int) -> int:
        """The number of units without their copies."""
        return len({self.origin(depth, unit) for unit in range(self.count(depth))})

    def cells_of(self, symbol: Variable) -> int:
        return self.areas if symbol.per_area and not symbol.depth else self.count(symbol.depth)

    def owners(self, depth: int, outer: int) -> tuple[int, ...]:
        """For each unit of a level, the unit of an outer level that holds it."""
        if (depth, outer) not in self._owners:
            found = tuple(range(self.count(depth)))
            for level in range(depth, outer, -1):
                found = tuple(self.parents[level - 1][unit] for unit in found)
            self._owners[depth, outer] = found
        return self._owners[depth, outer]

    @cached_property
    def _owners(self) -> dict[tuple[int, int], tuple[int, ...]]:
        return {}

    def extent(self, blocks: Sequence[str]) -> int:
        return sum([1 if name == ONE else self.dimensions[name] for name in blocks])

    def with_rows(self, rows: Sequence[int]) -> "Case":
        """These rows in this order. Outer units are renumbered by first appearance."""
        kept = {WHOLE: [0], self.innermost: list(rows)}
        for depth in range(self.innermost - 1, WHOLE, -1):
            kept[depth] = list(dict.fromkeys(self.parents[depth][u] for u in kept[depth + 1]))
        values = {}
        for symbol, cells in self.values.items():
            chosen = kept[symbol.depth] if symbol.depth else range(len(cells))
            values[symbol] = tuple(cells[index] for index in chosen)
            if symbol.kind == "pairs":
                values[symbol] = tuple(tuple(cell[u] for u in chosen) for cell in values[symbol])
        parents = []
        for depth, own in enumerate(self.parents):
            place = {unit: at for at, unit in enumerate(kept[depth])}
            parents.append(tuple(place[own[unit]] for unit in kept[depth + 1]))
        areas = tuple(self.area_of_row[row] for row in rows)
        return replace(
            self, parents=tuple(parents), area_of_row=areas, values=values, origins=(), laws={}
        )


def nested(sizes: Sequence[Sequence[int]]) -> Parents:
    """From the number of units in each unit of the level outside, for each level."""
    return tuple(tuple(at for at, size in enumerate(own) for _ in range(size)) for own in sizes)


def with_spans(case: Case, setting: Setting) -> Case:
    """Make each span condition hold, by giving it one leading element of its vectors."""
    values = dict(case.values)
    for number, span in enumerate(setting.spans):
        for vector, node in span:
            slot = sum(vector is other for before in setting.spans[:number] for other, _ in before)
            cells = []
            for index, cell in enumerate(values[vector]):
                if node.op == "constant":
                    value = node.data
                elif node.data.kind == "area":
                    value = Fraction(case.area_of_row[index] == 0)
                elif node.depth == vector.depth and node.per_area == vector.per_area:
                    value = values[node.data][index][0]
                else:
                    unit = case.owners(vector.depth, node.depth)[index] if node.depth else 0
                    value = values[node.data][unit][0]
                cells.append((*cell[:slot], value, *cell[slot + 1 :]))
            values[vector] = tuple(cells)
    return replace(case, values=values)


def fits(case: Case, setting: Setting) -> bool:
    """Whether the case has the layouts and spans that the setting asks for."""
    groups, rows = case.count(GROUP), case.group_of_row
    sizes = {rows.count(group) for group in range(groups)}
    has = {
        "one-row-per-group": sizes == {1},
        "equal-groups": len(sizes) == 1,
        "whole-groups": len(set(zip(rows, case.area_of_row, strict=True))) == groups,
        "one-group": groups == 1,
    }
    complete = (case.values[setting.family.variables[name]] for name in setting.family.complete)
    return (
        all(has[layout] for layout in setting.layouts)
        and all(member for cells in complete for (member,) in cells)
        and with_spans(case, setting).values == case.values
    )


def allows(symbol: Variable, value: Fraction | float) -> bool:
    if symbol.is_indicator:
        return value in (0, 1)
    above = (
        symbol.low is None or value > symbol.low or (value == symbol.low and not symbol.low_open)
    )
    high = symbol.high
    return above and (high is None or value < high or (value == high and not symbol.high_open))


def whole_number(symbol: Variable, draw: Callable[[int, int], int], spread: int) -> Fraction:
    """Up to `spread` from the end of the symbol's range, or a quarter of a finite range."""
    low, high = symbol.low, symbol.high
    if low is not None and high is not None:
        return _stepped(symbol, draw(symbol.low_open, 4 - symbol.high_open))
    if low is None and high is None:
        return _stepped(symbol, draw(-spread, spread))
    return _stepped(symbol, draw(symbol.high_open if low is None else symbol.low_open, spread))


@lru_cache(maxsize=8192)
def _stepped(symbol: Variable, steps: int) -> Fraction:
    """Fractions are slow to make, and cases have few distinct ones."""
    low, high = symbol.low, symbol.high
    if low is not None:
        return low + (steps if high is None else (high - low) * Fraction(steps, 4))
    return Fraction(steps) if high is None else high - steps
