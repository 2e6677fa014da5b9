"""The worlds of the literal interpreter, and those that a design's draws lead to."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Protocol

from estimata.registry.cases.case import Case
from estimata.registry.language.draw_kinds import SRS
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw, original
from estimata.symbolic.literal import chance
from estimata.symbolic.literal.matrices import Value
from estimata.symbolic.literal.numbers import ONE, ZERO


class TooManyWorlds(Exception):
    """The case says nothing."""


class Change(NamedTuple):
    """A name's value for each row, and the levels of a sample."""

    value: Callable[[int], Value]
    levels: tuple[int, int] | None = None


@dataclass(eq=False)
class World:
    """The changes that `where`, `derivative`, `argmax` and `expect` have made so far."""

    changes: Mapping[str, Change] = field(default_factory=dict)
    tag: int = 0
    seen: dict[Any, Any] = field(default_factory=dict)
    other: int = 0  # inside `pairs`: the second unit's row, and the world outside
    unpaired: "World | None" = None

    def changed(self, changes: Mapping[str, Change], tag: int = 0) -> "World":
        return World({**self.changes, **changes}, max(tag, self.tag), other=self.other)


class Reader(Protocol):
    family: Family
    case: Case

    def by_unit(self, text: str, depth: int, world: World) -> list[Value]: ...

    def unit(self, row: int, depth: int) -> int: ...


def redrawn(family: Family) -> list[Draw]:
    """What an expectation over the whole design draws again."""
    draws = (d for d in family.draws.values() if d.kind.takes_subset or not d.is_observed)
    return [*draws, *family.errors.values()]


class Draws:
    """`within` is a level and one of its units, outside which nothing is drawn."""

    def __init__(self, reader: Reader, observed: World, within: tuple[int, int] = (0, 0)) -> None:
        self._reader, self._case, self._observed = reader, reader.case, observed
        self._within = within

    def worlds(self, sample: str, most: int) -> list[tuple[Fraction, World]]:
        """After redrawing one sample, or else the whole design. None if a draw cannot be made."""
        family = self._reader.family
        if not sample:
            return self.after(redrawn(family), most)
        symbol, own = family.variables[sample], family.draws.get(sample)
        return self.after(
            [own if own and not own.is_observed else Draw(SRS, symbol, symbol.depth - 1)], most
        )

    def after(self, draws: Sequence[Draw], most: int) -> list[tuple[Fraction, World]]:
        worlds = [(ONE, self._observed)]
        for draw in draws:
            earlier, worlds = worlds, []
            for p, world in earlier:
                if not (after := [*islice(self._after(draw, world), most + 1)]):
                    return []
                worlds += [(p * q, inner) for q, inner in after]
                if len(worlds) > most:
                    raise TooManyWorlds
        return worlds

    def _after(self, draw: Draw, world: World) -> Iterator[tuple[Fraction, World]]:
        levels = None if draw.kind.is_error else (draw.depth, 0)
        for probability, values in chance.joined(list(self._parts(draw, world))):
            value = partial(self._value, values, draw.depth)
            yield probability, world.changed({draw.name: Change(value, levels)})

    def _value(self, values: Mapping[int, Fraction], depth: int, row: int) -> Value:
        return values.get(self._reader.unit(row, depth), ZERO)

    def _parts(self, draw: Draw, world: World) -> Iterator[list[chance.Outcome]]:
        case, depth, read = self._case, draw.depth, self._reader.by_unit
        points = [
            d.name
            for d in self._reader.family.draws.values()
            if d.kind.continuous and d.depth <= depth
        ]
        outer = points if draw.kind.is_error else draw.symbol.inside[:1]
        inside, parameter = (
            read(t or "1", depth, world) for t in ("*".join(outer), draw.parameter)
        )
        size = (
            read(draw.size, depth, world) if draw.size else read(draw.name, depth, self._observed)
        )
        if not all(type(x) is Fraction for x in (*inside, *parameter, *size)):
            yield []
            return
        level, outer_unit = self._within
        near = [u for u, owner in enumerate(case.owners(depth, level)) if owner == outer_unit]
        units = [unit for unit in near if inside[unit]]
        if draw.kind.tosses_coins:
            yield from (chance.coin(unit, parameter[unit]) for unit in units)
        elif draw.kind.is_error:
            origins = {case.origin(depth, unit): unit for unit in reversed(units)}
            for unit in units if points else sorted(origins.values()):
                shared = (u for u in units if case.origin(depth, u) == case.origin(depth, unit))
                alike = [unit] if points else list(shared)
                yield chance.error(
                    case, draw.name, case.origin(depth, unit), alike, parameter[unit]
                )
        else:
            owners = case.owners(depth, draw.per)
            for stratum in dict.fromkeys(owners[unit] for unit in near):
                all_units = [unit for unit, owner in enumerate(owners) if owner == stratum]
                wanted = Fraction(sum(size[u] for u in all_units[: 1 if draw.size else None]))
                if (own := [unit for unit in all_units if inside[unit]]) or draw.is_observed:
                    yield self._in_stratum(draw, stratum, own, wanted, parameter)

    def _in_stratum(
        self, draw: Draw, stratum: int, units: list[int], size: Fraction, parameter: list[Fraction]
    ) -> list[chance.Outcome]:
        case = self._case
        if draw.kind.takes_subset:
            return chance.subsets(units, size)
        if draw.kind.is_listed:
            return chance.listed(case, draw.name, case.origin(draw.per, stratum), units)
        if not draw.kind.repeats:
            raise draw.kind.no_rule("its outcomes")
        firsts = [unit for unit in units if case.values[original(draw.depth)][unit][0]]
        origin = partial(case.origin, draw.depth)
        copies = [
            [u for u in units if u != first and origin(u) == origin(first)] for first in firsts
        ]
        uniform = [ONE / len(firsts)] * len(parameter)
        return chance.sequences(
            copies, size, (uniform if draw.kind.continuous else parameter).__getitem__
        )
