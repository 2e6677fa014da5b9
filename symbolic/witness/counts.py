"""A sample of K copies, as the number of copies of each type.

Each draw splits groups of copies, by a binomial, multinomial or hypergeometric law. Such a law with
the means m has the covariance  f * sum of m[j] * v[j] @ v[j].T,  where v[j] moves one copy to j
from all groups in proportion. So a sample is its expected counts, plus uncorrelated steps along
the v[j]. A later draw is made from the counts that the earlier ones gave.
"""

from collections.abc import Callable, Hashable, Sequence

from estimata.registry.records.draws import Draw
from estimata.symbolic.literal.worlds import TooManyWorlds
from estimata.symbolic.witness.arithmetic import ONE, ZERO, Value, rational
from estimata.symbolic.witness.population import Prototypes
from estimata.symbolic.witness.values import Column, Counts

# From a direction and the variance along it, the step to take.
Steps = Callable[[Hashable, Value], Value]
Group = tuple[int, frozenset[str]]  # a unit, and the samples that its copies are in


class CountSampler:
    """`read` gives a formula's value for each type, at some counts."""

    def __init__(
        self, population: Prototypes, copies: int, read: Callable[[str, Counts], Column]
    ) -> None:
        self._population, self._copies, self._read = population, ONE * copies, read
        self._types: dict[Group, list[int]] = {}
        for at, own in enumerate(population.types):
            self._types.setdefault(own[:2], []).append(at)
        self._chances = [rational(own.chance) for own in population.types]

    def counts(self, steps: Steps) -> Counts:
        groups = {(unit, frozenset[str]()): self._copies for unit in self._population.units}
        samples: list[tuple[Value, int, frozenset[int]]] = []
        for draw in self._population.draws:
            for (unit, own), count in self._drawn(draw, groups, steps, samples).items():
                groups[unit, own | {draw.name}] = count
                groups[unit, own] -= ZERO if draw.repeats else count
        return Counts(self._by_type(groups, steps), samples)

    def _by_type(self, groups: dict[Group, Value], steps: Steps | None = None) -> list[Value]:
        found = [ZERO] * len(self._chances)
        for group, count in groups.items():
            types = self._types[group]
            chances = [self._chances[at] for at in types]
            for at, own in zip(types, _split(count, chances, ONE, group, steps), strict=True):
                found[at] = own
        return found

    def _drawn(
        self,
        draw: Draw,
        groups: dict[Group, Value],
        steps: Steps,
        samples: list[tuple[Value, int, frozenset[int]]],
    ) -> dict[Group, Value]:
        population, so_far = self._population, Counts(self._by_type(groups))
        texts = ("".join(draw.symbol.inside[:1]), draw.size, draw.parameter)
        eligible, sizes, chances = (self._read(text or "1", so_far) for text in texts)
        strata: dict[int, dict[Group, int]] = {}
        for group in groups:
            if eligible[at := self._types[group][0]]:
                if sizes[at] is None or chances[at] is None:
                    raise TooManyWorlds  # the draw cannot be made
                strata.setdefault(population.owners(draw.depth, draw.per)[at], {})[group] = at
        found: dict[Group, Value] = {}
        for stratum, own in strata.items():
            key, counts = (draw.name, stratum), [groups[group] for group in own]
            if draw.kind.tosses_coins:
                taken = [
                    count * p + steps((key, at), count * p * (1 - p))
                    for count, at in zip(counts, own.values(), strict=True)
                    for p in [chances[at]]
                ]
            elif draw.kind.is_listed:
                units = [unit for unit, _ in own]
                listed = self._listed(draw, stratum, units, steps)
                samples += listed
                taken = [sum((n for n, _, s in listed if unit in s), ZERO) for unit in units]
            elif draw.kind.is_sized:
                size = (
                    sizes[next(iter(own.values()))] if draw.size else self._observed(draw, stratum)
                )
                if draw.kind.is_weighted:
                    counts = [n * chances[at] for n, at in zip(counts, own.values(), strict=True)]
                if not (whole := sum(counts, ZERO)):
                    continue
                left = (whole - size) / (whole - 1) if draw.kind.takes_subset else ONE
                taken = _split(size, [count / whole for count in counts], left, key, steps)
            else:
                raise draw.kind.no_rule("its counts")
            found |= zip(own, taken, strict=True)
        return found

    def _observed(self, draw: Draw, stratum: int) -> Value:
        case = self._population.case
        members = zip(case.values[draw.symbol], case.owners(draw.depth, draw.per), strict=True)
        return self._copies * sum(int(member) for (member,), at in members if at == stratum)

    def _listed(
        self, draw: Draw, stratum: int, units: list[int], steps: Steps
    ) -> list[tuple[Value, int, frozenset[int]]]:
        """The design is repeated in each copy of the stratum."""
        case = self._population.case
        law = case.laws[draw.name][case.origin(draw.per, stratum)]
        chances = [rational(chance) for chance, _ in law]
        counts = _split(self._copies, chances, ONE, (draw.name, stratum), steps)
        members = (frozenset(units[int(place)] for place in places) for _, places in law)
        return [(count, stratum, own) for count, own in zip(counts, members, strict=True)]


def _split(
    size: Value, chances: Sequence[Value], factor: Value, key: Hashable, steps: Steps | None
) -> list[Value]:
    if steps is None or len(chances) == 1:
        return [size * chance for chance in chances]
    moved = [steps((key, at), factor * size * chance) for at, chance in enumerate(chances)]
    rest = size - sum(moved, ZERO)
    return [rest * chance + own for chance, own in zip(chances, moved, strict=True)]
