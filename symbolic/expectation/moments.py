"""The expectation of a product of sums, under one draw or error.

    expect(sum(y, s)**2)  becomes  (t1 - t2) * sum(y**2, unit) + t2 * sum(y, unit)**2,
    with t1 = n / N and t2 = n * (n - 1) / (N * (N - 1)) for a simple random sample

Over independent units, a moment is a sum over the ways in which indices coincide, with one
cumulant for each block. Dependent draws become independent ones with a formal probability t. The
power of t then counts the distinct units, and gives way to the design's moment for that many.

A draw of kind any has no moment beyond the second.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, Protocol

from estimata.registry import quotas
from estimata.registry.memo import of_method
from estimata.symbolic.algebra.obstacles import RANDOM_DIVISOR, GaveUp
from estimata.symbolic.algebra.pair_sums import Paired, Pairs
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Algebra,
    Atom,
    Mono,
    Poly,
    accumulate,
    add,
    by_power,
    of_mono,
    scale,
    subtract,
)
from estimata.symbolic.algebra.sums import Sums
from estimata.symbolic.expectation.partial_fractions import Contents

Block = tuple[Mono, ...]


class NotPolynomial(GaveUp):
    """The draw enters a term in a way that has no exact expectation."""


class FormalChance(NamedTuple):
    """Units that share a formal probability, and what each power of it stands for."""

    token: Atom
    moment: Callable[[int], Poly]


class Law(NamedTuple):
    symbol: Atom
    of_unit: Callable[[int], Poly]  # the moments of one unit's value
    cells: Sequence[FormalChance] = ()
    repeats: bool = False  # independent draws: a unit's cumulants are then its moments
    # Of a design that is known by its probabilities only: its strata's depth, and the joint ones.
    strata: int | None = None
    joint: Poly | None = None


class Forms(Protocol):
    algebra: Algebra
    contents: Contents
    pairs: Pairs

    @property
    def sums(self) -> Sums: ...

    def on_diagonal(self, poly: Poly) -> Poly: ...


def _splits(items: Block) -> Iterator[tuple[Block, Block]]:
    """Each block that holds the first item, with the rest."""
    for chosen in product((True, False), repeat=len(items) - 1):
        marked = list(zip(items, (True, *chosen), strict=True))
        yield tuple(x for x, own in marked if own), tuple(x for x, own in marked if not own)


class Moments:
    def __init__(self, forms: Forms, law: Law) -> None:
        self._forms, self._algebra, self._law = forms, forms.algebra, law
        assert law.symbol.node
        self._symbol = law.symbol.node.data
        self._moment, self._cumulant = of_method(self._find_moment), of_method(self._find_cumulant)
        self._of_sums, self._block = of_method(self._find_of_sums), of_method(self._find_block)

    def split(self, mono: Mono) -> tuple[Mono, Mono]:
        """What the draw leaves fixed, and the rest."""
        random = tuple(item for item in mono if self._symbol in self._forms.contents(item[0]))
        return tuple(item for item in mono if item not in random), random

    def of(self, mono: Mono) -> Poly:
        algebra, (fixed, random) = self._algebra, self.split(mono)
        depths = {algebra.atoms[index].depth for index, _ in random}
        last = self._law.symbol.depth if self._law.strata is None else self._law.strata
        last = min([last, *(cell.token.depth for cell in self._law.cells)])
        if len(depths) <= 1 and max(depths, default=0) <= last:
            return algebra.times(of_mono(fixed), self._moment(random))
        if self._law.repeats and max(depths) >= self._law.symbol.depth:
            raise NotPolynomial("a unit that may be drawn twice has no value of its own")
        # A value for each unit is known once its sum against any marker is.
        marker = algebra.atom("token", ("marker", max(depths)), depth=max(depths))
        marked = self._forms.sums.total(of_mono(random), algebra.of(marker), max(depths), 0)
        found: Poly = {}
        for (own, _), value in self.of_poly(marked).items():
            accumulate(found, self._unmarked(own, marker), value)
        return algebra.times(of_mono(fixed), found)

    def of_poly(self, poly: Poly) -> Poly:
        total: Poly = {}
        for (mono, _), value in poly.items():
            accumulate(total, self.of(mono), value)
        return total

    def _unmarked(self, mono: Mono, marker: Atom) -> Poly:
        algebra = self._algebra
        ((index, _),) = (item for item in mono if marker.id in self._forms.contents(item[0]))
        rest, atom = of_mono(item for item in mono if item[0] != index), algebra.atoms[index]
        if atom is not marker and atom.kind != "sum":
            raise NotPolynomial("a value for each unit stands in a sum over pairs")
        return (
            rest
            if atom is marker
            else algebra.times(rest, self._unmarked(atom.payload.mono, marker))
        )

    def _find_moment(self, mono: Mono) -> Poly:
        """Of random atoms that are all of one level."""
        if not mono:
            return UNIT
        atoms = [self._algebra.atoms[index] for index, _ in mono]
        if any(exponent < 0 for _, exponent in mono) or any(a.kind == "reciprocal" for a in atoms):
            raise NotPolynomial(RANDOM_DIVISOR)
        if atoms == [self._law.symbol]:
            return self._law.of_unit(mono[0][1])
        depth = atoms[0].depth
        if atoms[0].kind == "pairs" and mono == ((atoms[0].id, 1),):
            found = self._of_pairs(atoms[0].payload)
        elif all(atom.kind == "sum" and atom.depth == atom.payload.per == depth for atom in atoms):
            items = [
                a.payload.mono for a, (_, e) in zip(atoms, mono, strict=True) for _ in range(e)
            ]
            if len(items) > quotas.MOMENT_ORDER:
                raise GaveUp(
                    f"a moment of order {len(items)} passes the limit of {quotas.MOMENT_ORDER}"
                )
            if depth == self._law.strata and self._order(mono) > 1:
                return self._by_joint(items, atoms[0].payload.over, depth)
            found = self._of_sums(tuple(sorted(items)), atoms[0].payload.over, depth)
        else:
            raise NotPolynomial("a root, comparison or other function is random")
        for cell in (cell for cell in self._law.cells if cell.token.depth == depth):
            powers = by_power(found, cell.token.id).items()
            found = add(*(self._algebra.times(part, cell.moment(b)) for b, part in powers))
        return found

    def _find_of_sums(self, items: Block, over: int, per: int) -> Poly:
        total: Poly = {}
        for block, rest in _splits(items) if items else ():
            parts = (self._block(block, over, per), self._of_sums(rest, over, per))
            accumulate(total, self._algebra.times(*parts))
        return total if items else UNIT

    def _find_block(self, block: Block, over: int, per: int) -> Poly:
        """The sum over the units of the joint cumulant of these summands."""
        fixed, random = zip(*map(self.split, block), strict=True)
        alone = self._law.repeats and over == self._law.symbol.depth
        cumulant = self._product(random) if alone else self._cumulant(tuple(sorted(random)))
        return self._forms.sums.total(
            self._algebra.times(cumulant, *map(of_mono, fixed)), UNIT, over, per
        )

    def _product(self, block: Block) -> Poly:
        ((mono, _),) = self._algebra.times(UNIT, *map(of_mono, block))
        return self._moment(mono)

    def _find_cumulant(self, items: Block) -> Poly:
        total = dict(self._product(items))
        for block, rest in _splits(items):
            if rest:
                accumulate(
                    total, self._algebra.times(self._cumulant(block), self._product(rest)), -1
                )
        return total

    def _order(self, mono: Mono) -> int:
        """How many members of the sample a term multiplies."""
        atoms = ((self._algebra.atoms[index], e) for index, e in self.split(mono)[1])
        return sum(
            e * (self._order(a.payload.mono) if a.kind == "sum" else 1 + (a.kind == "pairs"))
            for a, e in atoms
        )

    def _by_joint(self, items: list[Mono], over: int, per: int) -> Poly:
        algebra, law, pairs = self._algebra, self._law, self._forms.pairs
        if law.joint is None or len(items) != 2 or sum(map(self._order, items)) != 2:
            raise NotPolynomial("it needs joint probabilities that the design does not declare")
        first, second = map(self._of_member, items)
        body = algebra.times(law.joint, first, pairs.other(second))
        return pairs.total(body, UNIT, law.symbol.depth, per)

    def _of_member(self, mono: Mono) -> Poly:
        """What one member adds to a sum that is linear in the sample."""
        fixed, ((index, _),) = self.split(mono)
        atom = self._algebra.atoms[index]
        if atom is not self._law.symbol and atom.kind != "sum":
            raise NotPolynomial("a denominator or a function is random")
        inner = UNIT if atom is self._law.symbol else self._of_member(atom.payload.mono)
        return self._algebra.times(of_mono(fixed), inner)

    def _of_pairs(self, paired: Paired) -> Poly:
        algebra, law, forms = self._algebra, self._law, self._forms
        over, per, first, second, both = paired
        random = [self.split(mono)[1] for mono in (first, second)]
        alike = all(algebra.atoms[index].depth == over for mono in random for index, _ in mono)
        outside = any(cell.token.depth < per or per < cell.token.depth < over for cell in law.cells)
        if self.split(both)[1] or not alike or outside or law.repeats:
            raise NotPolynomial("a sum over pairs mixes the levels of its draws")
        if law.strata is not None and law.strata < over and all(random):
            if law.joint is None or over != law.symbol.depth:
                raise NotPolynomial("it needs joint probabilities that the design does not declare")
            body = algebra.times(
                law.joint, self._of_member(first), forms.pairs.other(self._of_member(second))
            )
            return forms.pairs.total(algebra.times(body, of_mono(both)), UNIT, over, per)
        fixed = [of_mono(self.split(mono)[0]) for mono in (first, second)]
        one, other = (algebra.times(f, self._moment(r)) for f, r in zip(fixed, random, strict=True))
        apart = forms.pairs.total(
            algebra.times(of_mono(both), one, forms.pairs.other(other)), UNIT, over, per
        )
        excess = subtract(
            algebra.times(*fixed, self._product(tuple(random))), algebra.times(one, other)
        )
        return add(apart, forms.sums.total(excess, forms.on_diagonal(of_mono(both)), over, per))


def falling(poly: Poly, count: int) -> list[Poly]:
    return [add(poly, scale(UNIT, -step)) for step in range(count)]
