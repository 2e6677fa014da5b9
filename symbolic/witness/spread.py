"""How a term varies over the samples of K copies, from its values next to the expected counts.

The counts vary along uncorrelated directions with known variances d[j]. If a tiny step along the
j-th changes f at the rate r[j], the linear term of f has the variance  sum of d[j] * r[j]**2.  Its
quadratic term has the mean  sum of d[j] * c[j] / 2,  with c[j] the second difference.
"""

import random
from collections.abc import Hashable, Mapping
from functools import cache, cached_property

from estimata.symbolic.literal.glossary import Unreadable
from estimata.symbolic.witness.arithmetic import (
    ONE,
    ZERO,
    Reals,
    Value,
    entries,
    matrix,
    rational,
    rounded,
)
from estimata.symbolic.witness.counts import CountSampler, Steps
from estimata.symbolic.witness.population import Prototypes
from estimata.symbolic.witness.terms import Reading, Term
from estimata.symbolic.witness.values import Column, CountedValues, Counts

# As powers of K: what a step, and what rounding, may add to a value.
_STEP, _ROUNDING = 3, 12


class KthPopulation:
    """K is 2**bits. `powers` has the symbols that are multiplied by a power of K."""

    def __init__(
        self, population: Prototypes, reading: Reading, powers: Mapping[str, int], bits: int
    ) -> None:
        self.population, self.reals = population, Reals(_ROUNDING * bits)
        self.fixed: dict[Term, Column] = {}
        self.roots: dict[Term, list[Value]] = {}
        self._reading, self._powers, self._bits = reading, powers, bits
        self._step, term = ONE / 2 ** (_STEP * bits), cache(reading.term)

        def read(text: str, counts: Counts) -> Column:
            return self._values(counts).column(term(text), population.level)

        self._sampler = CountSampler(population, 2**bits, read)
        self._directions: dict[Hashable, Value] = {}
        self._stretches: dict[Term, int] = {}
        self.centre = self._at(self._noting)
        self._stepped, self._parts = cache(self._step_along), cache(self._first_order_parts)

    def scale(self, name: str) -> Value:
        return (ONE * 2) ** (self._bits * self._powers.get(name, 0))

    def _noting(self, direction: Hashable, variance: Value) -> Value:
        if variance:
            self._directions[direction] = variance
        return ZERO

    def _values(self, counts: Counts, *, stretched: bool = False) -> CountedValues:
        return CountedValues(
            self, counts, lambda term: self._first_order(term, stretched=stretched)
        )

    def _at(self, steps: Steps) -> CountedValues:
        return self._values(self._sampler.counts(steps))

    def _step_along(self, direction: Hashable, side: int) -> CountedValues:
        return self._at(lambda own, _: side * self._step if own == direction else ZERO)

    def typical(self, seed: int, *, stretched: bool = False, scale: Value = ONE) -> CountedValues:
        """A sample that lies a standard deviation or so from the expected one, alike at each K.

        With `stretched`, each first-order variance and bias is a little off.
        """
        source = random.Random(seed)

        def steps(_: Hashable, variance: Value) -> Value:
            share = source.choice((-1, 1)) * source.randint(8, 40)
            return scale * share * max(variance, ZERO).floor().isqrt() / 16

        return self._values(self._sampler.counts(steps), stretched=stretched)

    @cached_property
    def _outcomes(self) -> list[tuple[Value, "KthPopulation"]]:
        """Of the draws and errors of the levels that do not grow."""
        given = (self._reading, self._powers, self._bits)
        return [
            (rational(chance), self if own is self.population else KthPopulation(own, *given))
            for chance, own in self.population.outer_outcomes()
        ]

    def _first_order(self, term: Term, *, stretched: bool) -> Column:
        # Each by a factor of its own, or two of them could cancel.
        factor = 1 + stretched * ONE / self._stretches.setdefault(term, 7 + len(self._stretches))
        return [None if own is None else own[0] + factor * own[1] for own in self._parts(term)]

    def _first_order_parts(self, term: Term) -> list[tuple[Value, Value] | None]:
        """For each unit: the value at the expected counts or 0, and what varying adds."""
        body, *given = term.args
        if body.depth >= self.population.level:
            return self._within_copies(term)
        chances, worlds = zip(*self._outcomes, strict=True)
        is_mean = term.op == "first_order_mean"
        centres = [world.centre.column(body) for world in worlds]
        added = [w._bias(body) if is_mean else w._variance(body, given) for w in worlds]
        found: list[tuple[Value, Value] | None] = []
        for at in range(len(centres[0])):
            values, own = ([column[at] for column in part] for part in (centres, added))
            if any(value is None for value in (*values, *own)):
                found.append(None)
                continue
            mean, more = (_mean(chances, part, body) for part in (values, own))
            outer = ZERO if is_mean else _mean(chances, [(v - mean) ** 2 for v in values], body)
            found.append((mean, more) if is_mean else (ZERO, more + outer))
        return found

    def _within_copies(self, term: Term) -> list[tuple[Value, Value] | None]:
        """Of a value for each copied unit: its moment over the types of that unit's copies."""
        (body, *given), population = term.args, self.population
        if given or self._outcomes[1:]:
            raise Unreadable("a moment of each copied unit, beside what is given or does not grow")
        types = [population.types[at] for at in population.owners(body.depth, population.level)]
        keys = [*zip(population.sources[body.depth], (own.samples for own in types), strict=True)]
        groups: dict[Hashable, list[tuple[Value, Value]]] = {}
        for key, own, value in zip(keys, types, self.centre.column(body), strict=True):
            groups.setdefault(key, []).append((rational(own.chance), value))
        found: dict[Hashable, tuple[Value, Value]] = {}
        for name, group in groups.items():
            chances, values = zip(*group, strict=True)
            if all(value is not None for value in values):
                mean = _mean(chances, [*values], body)
                if term.op == "first_order_variance":
                    mean = _mean(chances, [(value - mean) ** 2 for value in values], body)
                found[name] = (matrix(body.size), mean)
        return [found.get(key) for key in keys]

    def _rates(self, term: Term) -> list[list[Value] | None]:
        """For each element of each unit's value, its rate of change along each direction."""
        columns = [self._stepped(direction, 1).column(term) for direction in self._directions]
        found: list[list[Value] | None] = []
        for centre, *moved in zip(self.centre.column(term), *columns, strict=True):
            if any(value is None for value in (centre, *moved)):
                found.append(None)
                continue
            rates = [entries((value - centre) / self._step) for value in moved]
            for at in range(len(entries(centre))):
                found.append([rounded(own[at], self.reals.bits) for own in rates])
        return found

    def _variance(self, term: Term, given: list[Term]) -> Column:
        """Given a count, of what a regression on that count leaves."""
        weights, basis = list(self._directions.values()), list[tuple[list[Value], Value]]()

        def inner(first: list[Value], second: list[Value]) -> Value:
            return sum((d * a * b for d, a, b in zip(weights, first, second, strict=True)), ZERO)

        def residual(rates: list[Value]) -> list[Value]:
            for own, size in basis:
                slope = inner(rates, own) / size
                rates = [a - slope * b for a, b in zip(rates, own, strict=True)]
            return rates

        for rates in filter(None, (own for count in given for own in self._rates(count))):
            rest = residual(rates)
            if (size := inner(rest, rest)) * 2**self._bits > inner(rates, rates):
                basis.append((rest, size))
        return [
            None if rates is None else ZERO if flat else inner(*[residual(rates)] * 2)
            for rates, flat in zip(self._rates(term), self._is_flat(term), strict=True)
        ]

    @cached_property
    def _nearby(self) -> list[CountedValues]:
        return [self.typical(0, scale=times * self._step) for times in (1, 2)]

    def _is_flat(self, term: Term) -> list[bool]:
        """Whether it has no linear term, so that twice a step more than doubles its change."""
        columns = (values.column(term) for values in (self.centre, *self._nearby))
        return [
            all(x is not None for x in (at, near, far)) and abs(far - at) > 3 * abs(near - at)
            for at, near, far in zip(*columns, strict=True)
        ]

    def _bias(self, term: Term) -> Column:
        centres = self.centre.column(term)
        totals = [matrix(term.size)] * len(centres)
        for direction, variance in self._directions.items():
            ahead, behind = (self._stepped(direction, side).column(term) for side in (1, -1))
            for at, own in enumerate(zip(totals, centres, ahead, behind, strict=True)):
                if any(value is None for value in own):
                    totals[at] = None
                    continue
                bend = (own[2] + own[3] - 2 * own[1]) * (variance / 2 / self._step**2)
                totals[at] += matrix(
                    term.size, [rounded(x, self.reals.bits) for x in entries(bend)]
                )
        return totals


def _mean(chances: tuple[Value, ...], values: list[Value], like: Term) -> Value:
    return sum((v * p for p, v in zip(chances, values, strict=True)), matrix(like.size))
