"""What each kind of draw does on a small case: every outcome with its chance, or one at random."""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.cases.case import Case, Law
from estimata.registry.errors import FormulaError
from estimata.registry.language.draw_kinds import DrawKind
from estimata.registry.language.tree import Chance
from estimata.registry.records.draws import original

Plan = Sequence[
    Sequence[Fraction]
]  # for each unit: whether it is eligible, the size, the parameter
Values = Mapping[int, Fraction | int]  # of the units that do not get 0
Outcome = tuple[Fraction, Sequence[Fraction | int]]  # a chance, and a value for each unit
_SURE = Fraction(1)


class TooLarge(FormulaError):
    """Exact evaluation would pass a limit."""


class Impossible(Exception):
    """The plan allows no draw."""


class Lottery(NamedTuple):
    """One of the independent parts of a draw. `units` has each candidate with its copies."""

    kind: DrawKind
    units: list[list[int]]
    size: int
    chances: list[Fraction]
    law: Law = ()

    def number(self) -> int:
        if self.kind.takes_subset:
            return math.comb(len(self.units), self.size)
        if self.kind.repeats:
            return math.comb(len(self.units) + self.size - 1, self.size)
        return sum(1 for _ in self.choices())

    def choices(self) -> Iterator[tuple[Fraction, Values]]:
        places = range(len(self.units))
        if self.kind.takes_subset:
            chance = Fraction(1, self.number())
            yield from ((chance, self._taken(c)) for c in itertools.combinations(places, self.size))
        elif self.kind.repeats:
            for taken in itertools.combinations_with_replacement(places, self.size):
                orders = math.factorial(self.size)
                orders //= math.prod(map(math.factorial, Counter(taken).values()))
                if chance := math.prod((self.chances[at] for at in taken), start=_SURE):
                    yield orders * chance, self._taken(taken)
        elif self.kind.is_listed:
            yield from ((chance, self._taken(map(int, taken))) for chance, taken in self.law)
        elif self.kind.is_unitwise:
            table = self._of_one_unit()
            yield from ((p, dict.fromkeys(self.units[0], value)) for p, value in table if p)
        else:
            raise self.kind.no_rule("its outcomes")

    def pick(self, source: random.Random) -> Values:
        places = range(len(self.units))
        if self.kind.takes_subset:
            return self._taken(source.sample(places, self.size))
        if self.kind.repeats:
            return self._taken(source.choices(places, [*map(float, self.chances)], k=self.size))
        chances, values = zip(*self.choices(), strict=True)
        chosen: Values = source.choices(values, [*map(float, chances)])[0]
        return chosen

    def _of_one_unit(self) -> list[tuple[Fraction, Fraction | int]]:
        (parameter,) = self.chances
        if self.kind.tosses_coins:
            return [(parameter, 1), (1 - parameter, 0)]
        if not parameter:
            return [(_SURE, 0)]
        # Values a and -b have the mean 0 and the variance a b, however skewed they are.
        ((share, (up,)),) = self.law
        down = parameter / (share * up)
        return [(share * down / (up + down), up), (share * up / (up + down), -down), (1 - share, 0)]

    def _taken(self, places: Iterable[int]) -> Values:
        """A unit that is drawn k times is marked in its first k copies."""
        return {unit: 1 for at, times in Counter(places).items() for unit in self.units[at][:times]}


def lotteries(case: Case, chance: Chance, plan: Plan) -> list[Lottery]:
    kind, depth, (eligible, sizes, parameters) = chance.kind, chance.symbol.depth, plan
    laws = case.laws.get(chance.symbol.name, {})
    units = [unit for unit, member in enumerate(eligible) if member]
    if any(parameters[u] < 0 or (not kind.is_error and parameters[u] > 1) for u in units):
        raise Impossible
    if kind.is_unitwise:
        # The copies of a unit share its error. Points, which never coincide, each have their own.
        shared = kind.is_error and len(units) == len(eligible)
        alike = _grouped(units, [case.origin(depth, u) if shared else u for u in units])
        return [
            Lottery(
                kind,
                [own],
                1,
                [parameters[own[0]]],
                case.law_of_error(chance.symbol.name, case.origin(depth, own[0])),
            )
            for own in alike
        ]
    owners, found = case.owners(depth, chance.per), []
    for stratum in _grouped(units, [owners[unit] for unit in units]):
        candidates, size = [[unit] for unit in stratum], sizes[stratum[0]]
        if kind.repeats:
            copies = [unit for unit in stratum if not case.values[original(depth)][unit][0]]
            candidates = _grouped(copies, [case.origin(depth, unit) for unit in copies])
        chances = [parameters[own[0]] for own in candidates]
        chances = [Fraction(1, len(chances))] * len(chances) if kind.continuous else chances
        most = len(candidates[0]) if kind.repeats else len(candidates)
        if size.denominator != 1 or not 0 <= size <= most or (kind.repeats and sum(chances) != 1):
            raise Impossible
        law = laws.get(case.origin(chance.per, owners[stratum[0]]), ())
        found.append(Lottery(kind, candidates, int(size), chances, law))
    return found


def _grouped(units: Sequence[int], keys: Sequence[int]) -> list[list[int]]:
    groups: dict[int, list[int]] = {}
    for unit, key in zip(units, keys, strict=True):
        groups.setdefault(key, []).append(unit)
    return list(groups.values())


def outcomes(case: Case, chance: Chance, plan: Plan, most: int) -> list[Outcome]:
    """None at all if the draw cannot be made."""
    try:
        parts = lotteries(case, chance, plan)
    except Impossible:
        return []
    if math.prod(part.number() for part in parts) > most:
        raise TooLarge(f"there are more than {quotas.ENUMERATED_SAMPLES:,} samples to enumerate")
    found: list[Outcome] = []
    for choice in itertools.product(*(part.choices() for part in parts)):
        values = {unit: value for _, own in choice for unit, value in own.items()}
        probability = math.prod((p for p, _ in choice), start=_SURE)
        found.append((probability, [values.get(unit, 0) for unit in range(len(plan[0]))]))
    return found
