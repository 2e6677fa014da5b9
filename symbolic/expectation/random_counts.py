"""Expectations in which a random count divides, is compared, or sizes a later phase.

    expect(sum(d * y, s) / max(nd, 1))  becomes  mean(y, d) * (1 - expect(nd == 0))

They are taken given the count first. What is left is a function of the count. Its polynomial part
has the design's moments, and the rest stays an unknown that equal terms share.

There is no rule for two such counts, or for one of a later draw.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

from estimata.registry.language.definedness import divisor
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, is_indicator, make
from estimata.registry.unfolding.statement import Setting
from estimata.registry.work import Budget
from estimata.symbolic.algebra.inverses import Blocks, cancel_within_sum
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Mono,
    Poly,
    accumulate,
    frozen,
    of_mono,
    scale,
    subtract,
)
from estimata.symbolic.expectation.expectations import Averager
from estimata.symbolic.expectation.laws import DrawPlan
from estimata.symbolic.expectation.partial_fractions import over, summand
from estimata.symbolic.expectation.redraws import is_redrawn

# Counts below this are cases of their own, since a variance divides by the count less 1.
_USUAL = 2
Range = tuple[Fraction | float, Fraction | float]


def _steering_counts(node: Node) -> set[Node]:
    """The counts of an expectation's first draw that enter it other than as a factor."""
    body, _, _, first, *later = node.args
    chance, steered = first.data, [draw.args[1] for draw in later]
    for part in body.walk():
        steered += part.args if part.op in ("max", "compare") else filter(None, [divisor(part)])
    others = {draw.data.symbol for draw in later}
    return {
        part
        for term in steered
        for part in term.walk()
        if part.op == "sum"
        and all(map(is_indicator, part.args))
        and chance.symbol in part.variables
        and others.isdisjoint(part.variables)
        and part.data[0] == chance.symbol.depth
        and (chance.kind.tosses_coins or part.depth > chance.per or len(part.variables) > 1)
    }


def by_counts(root: Node) -> Node:
    """With each expectation that one count steers taken in two steps."""

    @cache
    def visit(node: Node) -> Node:
        node = make(node.op, *map(visit, node.args), data=node.data) if node.args else node
        if node.op != "expect" or node.args[1].op != "constant":
            return node
        if len(counts := _steering_counts(node)) != 1:
            return node
        inner = make("expect", node.args[0], *counts, *counts, *node.args[3:])
        return make("expect", inner, constant(1), constant(1), node.args[3])

    return visit(root)


class CountAverager(Averager):
    """A function of a count is an atom, so nothing cancels against it until its case is known."""

    def __init__(
        self, setting: Setting, roots: Sequence[Node], premises: Sequence[Node], budget: Budget
    ) -> None:
        self._functions: dict[Atom, str] = {}
        self._given_counts = False
        super().__init__(setting, [*map(by_counts, roots)], premises, budget, assumes=True)

    @property
    def _counts(self) -> set[Atom]:
        held = (value for pairs in self.worlds.given.values() for _, value in pairs)
        random = (value for value in held if any(map(is_redrawn, value.variables)))
        return set(self.algebra.atoms_in(*map(self.scalar, random)))

    def _random(self, *polys: Poly) -> Iterator[Atom]:
        atoms = self.algebra.atoms_in(*polys)
        return (atom for atom in atoms if any(map(is_redrawn, self.contents(atom.id))))

    def _of_counts(self, *polys: Poly) -> bool:
        random = set(self._random(*polys))
        return bool(random) and random <= self._counts | self._functions.keys()

    def _function(self, op: str, *polys: Poly) -> Poly:
        """`/` is the reciprocal, and 0 at 0, where no sum of a defined formula evaluates it."""
        key, facts = (op, tuple(map(frozen, polys))), self.algebra.inherited(*polys)
        atom = self.algebra.atom("unknown", key, polys, indicator=op in COMPARISONS, **facts)
        self._functions[atom] = op
        return self.algebra.of(atom)

    def _reciprocal(self, operand: Node) -> Poly:
        poly = self.scalar(operand)
        return self._function("/", poly) if self._of_counts(poly) else super()._reciprocal(operand)

    def _doubts(self, node: Node) -> list[Poly | Node]:
        operand = divisor(node)
        counted = operand and operand.shape == SCALAR and self._of_counts(self.scalar(operand))
        return [] if counted else super()._doubts(node)

    def _normalise(self, node: Node) -> Blocks:
        if node.op in ("max", "compare") and self._of_counts(*map(self.scalar, node.args)):
            return [[self._function(node.data or "max", *map(self.scalar, node.args))]]
        if node.op != "expect" or node.args[3].data.symbol not in self.worlds.given:
            return super()._normalise(node)
        self.blocks(node.args[0])
        self._given_counts = True
        found = super()._normalise(node)
        self._given_counts = False
        return [[self._by_cases(poly) for poly in row] for row in found]

    def quotient(self, above: list[Poly], below: list[Poly]) -> Poly:
        """A later phase divides by the count. The first phase's moments cancel that again."""
        if not (self._given_counts and self._of_counts(*below)):
            return super().quotient(above, below)
        return self.algebra.times(UNIT, *above, *(over(self.algebra, poly) for poly in below))

    def _unknown_mean(self, plan: DrawPlan, mono: Mono) -> Poly:
        """It goes under a sum over strata, so that it is the same written either way."""
        atom = self.algebra.atoms[mono[0][0]]
        summed = atom.payload
        if mono != ((atom.id, 1),) or atom.kind != "sum" or summed.over >= plan.symbol.depth:
            return super()._unknown_mean(plan, mono)
        return self.sums.total(self._average(summand(atom), plan), UNIT, summed.over, summed.per)

    def _by_cases(self, poly: Poly) -> Poly:
        algebra, counts = self.algebra, self._counts
        if len(counts) != 1:
            raise GaveUp("more than one random count steers the expectations")
        (count,) = counts
        if any(word for _, word in poly):
            raise GaveUp("a random count steers a vector")
        total: Poly = {}
        for (mono, _), value in poly.items():
            factors = [self._within(algebra.atoms[index], power) for index, power in mono]
            accumulate(total, algebra.times(UNIT, *factors), value)
        if count not in self._reached(total):
            return total
        usual = cancel_within_sum(algebra, self._at_count(total, count, None), count.depth - 1)
        smooth = {term: v for term, v in usual.items() if self._is_polynomial(term[0], count)}
        own, found = algebra.of(count), dict(smooth)
        large = self._function(">=", own, scale(UNIT, _USUAL))
        accumulate(found, algebra.times(large, subtract(usual, smooth)))
        for size in range(_USUAL):
            excess = self._at_count(subtract(total, smooth), count, size)
            accumulate(found, algebra.times(self._function("==", own, scale(UNIT, size)), excess))
        return found

    def _reached(self, poly: Poly) -> set[Atom]:
        """The atoms, and those that their functions and reciprocals are of."""
        found = set(self.algebra.atoms_in(poly))
        for atom in list(found):
            inner = atom.payload if atom in self._functions else [atom.payload]
            if atom in self._functions or atom.kind == "reciprocal":
                found = found.union(*map(self._reached, inner))
        return found

    def _within(self, atom: Atom, power: int) -> Poly:
        if atom.kind != "sum" or atom in self._counts or power < 0:
            return of_mono([(atom.id, power)])
        if not any(self._random(summand(atom))):
            return of_mono([(atom.id, power)])
        summed = atom.payload
        total = self.sums.total(self._by_cases(summand(atom)), UNIT, summed.over, summed.per)
        return self.algebra.power(total, power)

    def _is_polynomial(self, mono: Mono, count: Atom) -> bool:
        others = of_mono(item for item in mono if item[0] != count.id or item[1] < 0)
        return count not in self._reached(others)

    def _at_count(self, poly: Poly, count: Atom, size: int | None) -> Poly:
        """For one value of the count, or for all that are not small."""
        algebra, total = self.algebra, Poly()
        for (mono, _), value in poly.items():
            factors = []
            for atom, power in ((algebra.atoms[index], power) for index, power in mono):
                if count not in self._reached(own := algebra.of(atom)):
                    factors.append(of_mono([(atom.id, power)]))
                    continue
                if power < 0 or atom.kind == "reciprocal":
                    raise GaveUp("the number of units to draw from is random")
                if atom is not count:
                    args = [self._at_count(arg, count, size) for arg in atom.payload]
                    own = self._applied(self._functions[atom], args, count)
                elif size is not None:
                    own = scale(UNIT, size)
                factors.append(algebra.power(own, power))
            accumulate(total, algebra.times(UNIT, *factors), value)
        return total

    def _applied(self, op: str, args: list[Poly], count: Atom) -> Poly:
        low, high = self._range(subtract(*args) if args[1:] else args[0], count)
        if op == "/" and not args[0]:
            return {}
        if op == "/" and (low > 0 or high < 0):
            return over(self.algebra, args[0])
        if op == "max" and (low >= 0 or high <= 0):
            return args[low < 0]
        if op in COMPARISONS:
            sides = [side for side in (low, 0, high) if low <= side <= high]
            if len(outcomes := {COMPARISONS[op](side, 0) for side in sides}) == 1:
                return scale(UNIT, int(outcomes.pop()))
        return self._function(op, *args)

    def _range(self, poly: Poly, count: Atom) -> Range:
        """Where the count is not small."""
        atoms = self.algebra.atoms_in(poly)
        moving = {atom.id for atom in atoms if count in self._reached(self.algebra.of(atom))}
        fixed = {t: v for t, v in poly.items() if moving.isdisjoint(a for a, _ in t[0] + t[1])}
        floors = (self.divisors.floor(scale(fixed, side)) for side in (1, -1))
        ends: list[Fraction | float] = [floor[0] if floor else -math.inf for floor in floors]
        low, high = ends[0], -ends[1]
        for (mono, _), value in subtract(poly, fixed).items():
            atom = self.algebra.atoms[mono[0][0]]
            own: Range = (-math.inf, math.inf)
            if mono == ((count.id, 1),):
                own = (Fraction(_USUAL), math.inf)
            elif mono == ((atom.id, 1),) and self._functions.get(atom) == "max":
                first, second = (self._range(arg, count) for arg in atom.payload)
                own = (max(first[0], second[0]), max(first[1], second[1]))
            least, most = sorted(value * end for end in own)
            low, high = low + least, high + most
        return low, high
