"""Sums over pairs of units. A term with one factor for each unit is a product of two sums.

    pairs((y - other(y))**2, s)  becomes  2 * size(s) * sum(y**2, s) - 2 * sum(y, s)**2

A term with a value of the pair itself, such as a joint probability, stays one atom. Only under a
design of fixed size does pairs(pp * y, unit) become sum(p, unit) * sum(p * y, unit). A function of
both units' values, such as their distance, is summed over the second unit and then the first.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from estimata.registry.language.tree import WHOLE
from estimata.symbolic.algebra.guards import without_idle_guards
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import (
    BOTH,
    FIRST,
    SECOND,
    UNIT,
    Algebra,
    Atom,
    Mono,
    Poly,
    accumulate,
    of_mono,
)
from estimata.symbolic.algebra.sums import Sums


class Paired(NamedTuple):
    """The sum of a factor of each unit, written alike, times one of the pair."""

    over: int
    per: int
    first: Mono
    second: Mono
    both: Mono


class Pairs:
    def __init__(self, algebra: Algebra, sums: Sums) -> None:
        self._algebra, self._sums = algebra, sums
        # Of a design of fixed size: for its joint probability, the single one and the two levels.
        self.fixed: dict[int, tuple[Atom, int, int]] = {}
        self.nests = True  # an expectation needs a sum over pairs as one atom

    def other(self, poly: Poly) -> Poly:
        result: Poly = {}
        for (mono, _), value in poly.items():
            moved = [of_mono([(self._other(index).id, exponent)]) for index, exponent in mono]
            accumulate(result, self._algebra.times(UNIT, *moved), value)
        return result

    def _other(self, index: int) -> Atom:
        atom = self._algebra.atoms[index]
        if atom.depth == WHOLE:
            return atom
        if atom.sides != FIRST:
            raise GaveUp("other stands inside itself")
        facts = {"depth": atom.depth, "indicator": atom.indicator, "positive": atom.positive}
        shared = {hazard for hazard in atom.hazards if not self._algebra.at_risk(hazard).depth}
        other = self._algebra.atom(
            "other", index, index, sides=SECOND, hazards=frozenset(shared), **facts
        )
        if ~index in self._algebra.safe:
            self._algebra.safe.add(~other.id)
        return other

    def total(self, body: Poly, mask: Poly, over: int, per: int) -> Poly:
        """The caller guards what leaves a sum that may be empty."""
        result: Poly = {}
        for paired, value in self._split(self._algebra.times(mask, body), mask, over, per):
            accumulate(result, self.term(paired), value)
        return result

    def partners(self, body: Poly, mask: Poly, over: int, per: int) -> Poly:
        """For each first unit. The caller guards what leaves it, that unit's values too."""
        result: Poly = {}
        for paired, value in self._split(body, mask, over, per):
            accumulate(result, self._of_first(paired), value)
        return result

    def _split(self, body: Poly, mask: Poly, over: int, per: int) -> Iterator[tuple[Paired, Any]]:
        algebra, atoms = self._algebra, self._algebra.atoms
        algebra.used["the linearity of sums over pairs"] += 1
        for (mono, _), value in algebra.times(self.other(mask), body).items():
            first, both = (tuple(i for i in mono if atoms[i[0]].sides == s) for s in (FIRST, BOTH))
            moved = [of_mono([(atoms[a].payload, e)]) for a, e in mono if atoms[a].sides == SECOND]
            ((second, _),) = algebra.times(UNIT, *moved)
            yield Paired(over, per, first, second, both), value

    def _of_first(self, paired: Paired) -> Poly:
        algebra, (over, per, first, second, both) = self._algebra, paired
        if not both:
            return algebra.times(of_mono(first), self._sums.total(of_mono(second), UNIT, over, per))
        shared = tuple(item for item in second if algebra.atoms[item[0]].depth <= per)
        own = without_idle_guards(algebra, (tuple(i for i in second if i not in shared), ()))
        rest = Paired(over, per, (), own, both)
        atom = algebra.atom("partners", rest, rest, depth=over)
        return algebra.times(of_mono(first), of_mono(shared), algebra.of(atom))

    def term(self, paired: Paired) -> Poly:
        algebra, (over, per, first, second, both) = self._algebra, paired
        if not both:
            return algebra.times(
                *(self._sums.total(of_mono(m), UNIT, over, per) for m in (first, second))
            )
        if self.nests and not any(algebra.atoms[index].kind == "variable" for index, _ in both):
            return self._sums.total(self._of_first(paired), UNIT, over, per)
        outside = [tuple(i for i in m if algebra.atoms[i[0]].depth <= per) for m in (first, second)]
        first, second = (
            without_idle_guards(algebra, (tuple(i for i in mono if i not in shared), ()))
            for mono, shared in zip((first, second), outside, strict=True)
        )
        # Only the symbols of pairs are known to be symmetric.
        if all(algebra.atoms[index].kind == "variable" for index, _ in both):
            second, first = sorted((first, second))
        inside = self._marginal(Paired(over, per, first, second, both))
        return algebra.times(*map(of_mono, outside), inside)

    def _marginal(self, paired: Paired) -> Poly:
        algebra, (over, per, first, second, both) = self._algebra, paired
        single, *levels = self.fixed.get(both[0][0], (None, 0, 0))
        if single and not second and both == ((both[0][0], 1),) and levels == [over, per]:
            algebra.used["the fixed size of the design"] += 1
            own = (algebra.of(single), algebra.times(algebra.of(single), of_mono(first)))
            if algebra.hazards((first, ())) <= algebra.safe:
                return algebra.times(*(self._sums.total(poly, UNIT, over, per) for poly in own))
        return algebra.of(algebra.atom("pairs", paired, paired, depth=per))
