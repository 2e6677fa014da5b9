"""The order of a value in K, read from its size at two values of K.

Between them K grows 2**14 times, so a value of half an order less falls 128 times behind. At such K
the terms of lower order no longer show, and no tolerance on a ratio is needed.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from estimata.registry.cases.case import Case
from estimata.registry.language.syntax import Syntax
from estimata.registry.records.catalogue import Estimator, Family
from estimata.symbolic.literal.glossary import Glossary
from estimata.symbolic.literal.opinion import premises_of
from estimata.symbolic.witness.arithmetic import ZERO, Value, entries
from estimata.symbolic.witness.population import Prototypes
from estimata.symbolic.witness.spread import KthPopulation
from estimata.symbolic.witness.terms import Reading, Term
from estimata.symbolic.witness.values import Column, CountedValues

BITS = (54, 68)
# Orders are multiples of a half. A logarithm adds 0.02.
_MARGIN = 0.2


class Trend(NamedTuple):
    """Orders on one population; minus infinity for 0. `excess` is the part of the gap that the
    relation forbids, and `effect` how far its first-order variances and biases move the gap."""

    gap: float
    excess: float
    right: float
    effect: float = -math.inf

    def is_within(self, order: float) -> bool:
        """Whether what the relation forbids is of lower order."""
        return self.excess == -math.inf or self.excess < order - _MARGIN


class Share(NamedTuple):
    """What one more `member` of a draw is said to add, and its `chance` if a phase steers that."""

    member: Syntax
    adds: Syntax
    chance: Syntax


def _order(sizes: Sequence[Value]) -> float:
    if not all(sizes):
        return -math.inf
    small, large = (math.log2(int(size.p)) - math.log2(int(size.q)) for size in sizes)
    return (large - small) / (BITS[1] - BITS[0])


def _largest(numbers: Iterable[Value]) -> Value:
    return max(numbers, default=ZERO)


class Witness:
    """On one small population. `level` grows, and `powers` has the symbols that grow with it."""

    def __init__(
        self,
        family: Family,
        case: Case,
        conditions: tuple[str, ...],
        level: int,
        powers: Mapping[str, int],
        glossary: Glossary,
    ) -> None:
        self._family, self._conditions = family, conditions
        self.reading = Reading(family, case, conditions, level, glossary)
        self.population = Prototypes(family, case, conditions, level)
        self.sizes = [KthPopulation(self.population, self.reading, powers, bits) for bits in BITS]

    def _meets(self, values: CountedValues, premise: Term) -> bool:
        present = [at for at, count in enumerate(values.copies_of(premise.depth)) if count]
        if not premise.paired:
            return all(values.column(premise)[at] for at in present)
        pairs = [(first, second) for first in present for second in present]
        return all(values.paired(premise, premise.depth, pairs, apart=False))

    def _sides(self, values: CountedValues, terms: Sequence[Term]) -> list[tuple[Value, Value]]:
        """The pairs of corresponding numbers, in the units where both sides are defined."""
        depth, found = max(term.depth for term in terms), list[tuple[Value, Value]]()
        columns = (values.column(term, depth) for term in terms)
        for count, left, right in zip(values.copies_of(depth), *columns, strict=True):
            if count and left is not None and right is not None:
                size = max(len(entries(side)) for side in (left, right))
                found += zip(
                    *((entries(side) * size)[:size] for side in (left, right)), strict=True
                )
        return found

    def trend(
        self, syntax: Syntax, required: Sequence[str], seed: int, *, with_effect: bool
    ) -> Trend | None:
        """None if a premise fails on the way, or no unit has both sides."""
        needed = premises_of(self._family, syntax, self._conditions, required)
        facts = [(text, None) for text in self._family.facts]
        premises = [self.reading.term(text, entry) for text, entry in (*needed, *facts)]
        terms, sizes = [*map(self.reading.term, syntax.args)], []
        for size in self.sizes:
            values = size.typical(seed)
            if not all(self._meets(values, premise) for premise in premises):
                return None
            if not (sides := self._sides(values, terms)):
                return None
            gaps = [right - left if ">" in syntax.kind else left - right for left, right in sides]
            excess = map(abs, gaps) if syntax.kind == "==" else (max(gap, ZERO) for gap in gaps)
            other = self._sides(size.typical(seed, stretched=True), terms) if with_effect else sides
            moved = (abs(a - b - c + d) for (a, b), (c, d) in zip(sides, other, strict=False))
            parts = (map(abs, gaps), excess, (abs(right) for _, right in sides), moved)
            sizes.append([*map(_largest, parts)])
        return Trend(*map(_order, zip(*sizes, strict=True)))

    def sides(self, syntax: Syntax, seed: int) -> list[tuple[Value, Value]]:
        """At each value of K, in the unit where the two differ most. It needs a `trend`."""
        terms = [*map(self.reading.term, syntax.args)]
        found = [self._sides(size.typical(seed), terms) for size in self.sizes]
        at = max(range(len(found[0])), key=lambda k: abs(found[0][k][0] - found[0][k][1]))
        return [own[min(at, len(own) - 1)] for own in found]

    def remainder(self, entry: Estimator, shares: Sequence[Share], seed: int = 0) -> Trend | None:
        """Of the estimate's change from the expected counts, less its claimed linear term.

        A share that is undefined counts as 0, and then a remainder that stays says nothing.
        """
        estimate, sizes, is_partial = self.reading.term("estimate", entry), [], False
        for size in self.sizes:
            values, centre = size.typical(seed), size.centre
            after, before = values.column(estimate), centre.column(estimate)
            if any(value is None for value in (*after, *before)):
                return None
            terms = [x for share in shares for x in self._linear(values, centre, share, entry)]
            is_partial |= any(term is None for term in terms)
            change = sum(after, ZERO) - sum(before, ZERO)
            sizes.append([abs(change - sum(filter(None, terms), ZERO))] * 2 + [abs(change)])
        found = Trend(*map(_order, zip(*sizes, strict=True)))
        return None if is_partial and not found.is_within(found.right) else found

    def _linear(
        self, values: CountedValues, centre: CountedValues, share: Share, entry: Estimator
    ) -> Column:
        """What a changed chance adds is left out, since it belongs to the phase before."""
        member, adds, chance = (self.reading.term(part, entry) for part in share)
        depth = max(adds.depth, self.population.level)
        columns = (
            *(each.copies_of(depth) for each in (values, centre)),
            *(each.column(chance, depth) for each in (values, centre)),
            *(centre.column(term, depth) for term in (member, adds)),
        )
        return [
            None if added is None or new is None or not old else (now - usual * new / old) * added
            for now, usual, new, old, inside, added in zip(*columns, strict=True)
            if inside and (now or usual)
        ]
