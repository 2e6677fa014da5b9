"""What each kind of draw does to a unit, read from the draw's declaration.

    k distinct units are all in a simple random sample with the chance (n)_k / (N)_k

Given a count, that holds within the counted units and within the rest. Only one count may be
given, and for a Poisson sample only if its probabilities are equal there.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Protocol

from estimata.registry.language.tree import Node, Variable, constant, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import original
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import UNIT, Atom, Poly, add, frozen, of_mono, subtract
from estimata.symbolic.algebra.sums import chain_of
from estimata.symbolic.expectation.moments import FormalChance, Forms, Law, NotPolynomial, falling
from estimata.symbolic.expectation.redraws import Worlds, as_declared


class Designs(Forms, Protocol):
    family: Family
    worlds: Worlds

    def scalar(self, node: Node) -> Poly: ...

    def variable(self, symbol: Variable) -> Atom: ...

    def depth(self, depth: int) -> int: ...

    def quotient(self, above: list[Poly], below: list[Poly]) -> Poly: ...


class SizedSet(NamedTuple):
    """Units among which the sample has a known size. `units` is their number, or total weight."""

    marks: Poly
    size: Poly
    units: Poly
    depth: int


class DrawPlan:
    """One draw. Making it tells the sums what the design says of its counts."""

    def __init__(self, forms: Designs, draw: Node) -> None:
        self._forms, self._algebra, self.draw = forms, forms.algebra, draw
        self.kind, self.symbol = draw.data.kind, forms.variable(draw.data.symbol)
        self.per = forms.depth(draw.data.per)
        self.eligible, self.size, self.parameter = map(forms.scalar, draw.args)
        given = forms.worlds.given.get(draw.data.symbol, [])
        if not self.kind.is_unitwise and self.per >= self.symbol.depth:
            raise GaveUp(f"a premise leaves {self.symbol.payload} nothing to choose from")
        self.parts = [self._given(*pair) for pair in given]
        self.declared = forms.family.draws.get(draw.data.symbol.name)
        if self.kind.is_sized:
            self._state_count(UNIT, self.per, self.size)
        elif self.kind.is_listed and self.declared and self.declared.fixed_size:
            self._state_count(UNIT, self.per, self._total(self.parameter, self.per))
        if given and not (self.kind.is_sized or self.kind.tosses_coins):
            raise GaveUp(f"a draw of kind {self.kind.name} has no rule for what is given")
        varies = self._algebra.inherited(self.parameter)["depth"]
        if self.kind.tosses_coins and any(varies > part.depth for part in self.parts):
            raise GaveUp("given its size, a Poisson sample of unequal probabilities has no rule")
        if given[1:]:
            raise GaveUp("more than one count is given")
        self.parts += self._rest()

    def _total(self, poly: Poly, per: int) -> Poly:
        return self._forms.sums.total(poly, UNIT, self.symbol.depth, per)

    def _reached(self, depth: int) -> Poly:
        atoms = self._algebra.atoms
        outer = (atoms[index] for index in self.symbol.implies if atoms[index].depth <= depth)
        return self._algebra.times(UNIT, *map(self._algebra.of, outer))

    def _state_count(self, marks: Poly, depth: int, size: Poly) -> None:
        algebra = self._algebra
        ((mono, _),) = algebra.times(marks, algebra.of(self.symbol))
        key = (chain_of(algebra, mono), self.symbol.depth, depth)
        self._forms.sums.sizes[key] = algebra.times(size, self._reached(depth))

    def _count(self, marks: Poly, depth: int) -> Poly:
        """Where the stages before have reached."""
        count, found = (
            self._total(self._algebra.times(marks, self.eligible, self._weight), depth),
            [],
        )
        for (mono, word), value in count.items():
            found.append({(tuple(i for i in mono if i[0] not in self.symbol.implies), word): value})
        return add(*found)

    def _given(self, term: Node, observed: Node) -> SizedSet:
        forms, algebra = self._forms, self._algebra
        body = algebra.times(*map(forms.scalar, term.args)) if term.op == "sum" else {}
        mono, depth = next(iter(body), ((), ()))[0], forms.depth(term.depth)
        marks = of_mono(item for item in mono if item[0] != self.symbol.id)
        counts = body == of_mono(mono) and all(algebra.atoms[index].indicator for index, _ in mono)
        levels = (
            forms.depth(term.data[0]) == self.symbol.depth > depth >= self.per if body else False
        )
        if not (counts and levels) or self.draw.data.symbol in forms.contents.of(marks):
            raise GaveUp("what is given is not a count of the sample within its strata")
        size = forms.scalar(observed)
        self._state_count(marks, depth, size)
        return SizedSet(marks, size, self._count(marks, depth), depth)

    def _rest(self) -> list[SizedSet]:
        marks, size = UNIT, self.size
        for part in self.parts:
            marks = subtract(marks, part.marks)
            size = subtract(size, self._forms.sums.total(part.size, UNIT, part.depth, self.per))
        return [SizedSet(marks, size, self._count(marks, self.per), self.per)] * (
            bool(marks) and self.kind.is_sized
        )

    @property
    def chances(self) -> list[Poly]:
        """Every eligible unit can be drawn if none of these is zero."""
        return [*(part.size for part in self.parts), self.parameter]

    def law(self, shielded: Callable[[Poly], Poly]) -> Law:
        algebra, forms, parameter = self._algebra, self._forms, shielded(self.parameter)
        if self.kind.is_error:
            return Law(
                self.symbol, lambda k: algebra.times(self.eligible, self._error(k, parameter))
            )
        by_probability = self.kind.tosses_coins or self.kind.is_listed
        if not (by_probability or self.kind.is_sized):
            raise self.kind.no_rule("its moments")
        cells, chance = [], parameter if by_probability else {}
        for number, part in enumerate(self.parts):
            token = algebra.atom("token", ("chance", self.symbol.id, number), depth=part.depth)
            own = algebra.times(part.marks, algebra.of(token), shielded(self._weight))
            chance = add(algebra.times(chance, subtract(UNIT, part.marks)), own)
            cells.append(FormalChance(token, cache(partial(self._inclusion, part))))
        chance = algebra.times(chance, self.eligible)
        law = Law(self.symbol, lambda _: chance, cells, self.kind.repeats)
        if not self.kind.is_listed:
            return law
        if self.declared is None or not self.declared.joint:
            return law._replace(strata=self.per)
        joint = forms.scalar(variable(forms.family.variables[self.declared.joint]))
        both = algebra.times(joint, self.eligible, forms.pairs.other(self.eligible))
        return law._replace(strata=self.per, joint=both)

    @property
    def _weight(self) -> Poly:
        """A unit's share in the chance of each draw."""
        if not self.kind.repeats:
            return UNIT
        originals = self._forms.scalar(variable(original(self.draw.data.symbol.depth)))
        return self._algebra.times(self.parameter, originals)

    def _inclusion(self, part: SizedSet, order: int) -> Poly:
        """The moment for this many distinct units, or distinct draws."""
        below = [part.units] * order if self.kind.repeats else falling(part.units, order)
        return self._forms.quotient(falling(part.size, order), below)

    def _error(self, order: int, variance: Poly) -> Poly:
        """The declaration fixes two moments. The higher ones are unknowns of each unit."""
        if order <= 2:
            return variance if order == 2 else {}
        if self.eligible != UNIT:
            raise NotPolynomial("an error of a point has no third or higher moment")
        symbol = as_declared(self.draw.data.symbol)
        draw = make("draw", *self.draw.args, data=self.draw.data._replace(symbol=symbol))
        power = make("integer_power", variable(symbol), data=order)
        node = make("expect", power, constant(1), constant(1), draw)
        key = (symbol, order, frozen(self.parameter))
        return self._algebra.of(
            self._algebra.atom("opaque", key, (0, 0), depth=self.symbol.depth, node=node)
        )
