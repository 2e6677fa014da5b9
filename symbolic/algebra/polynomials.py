"""Polynomials whose terms are a product of scalar atoms times a word of matrix atoms.

    (a + b) * x.T @ A @ x  becomes  a [x' A x] + b [x' A x],  where [x' A x] is one scalar atom

Dimensions and sample sizes never take a value, so an identity holds for all of them.

An atom that is undefined counts as 0, and so does a negative power of 0. Cancelling such an atom
is valid only where it is defined. So a term's normal form keeps this promise: wherever the term is
defined, each hazard of each of its terms is either absent, or switched off by a guard in that term.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import WHOLE, Node
from estimata.registry.work import Budget
from estimata.symbolic.algebra.obstacles import Cause, GaveUp, Obstacle

Mono = tuple[tuple[int, int], ...]  # atoms with their exponents, which may be negative
Factor = tuple[int, bool]  # a matrix atom, and whether it is transposed
Word = tuple[Factor, ...]  # empty for a scalar or an identity matrix
Term = tuple[Mono, Word]
Poly = dict[Term, Fraction | int]
Hazard = int  # an atom's id: that it is undefined. Its complement ~id: that it is zero.
Chain = frozenset[int]  # indicators that hold together for some member of a sum
FIRST, SECOND, BOTH = 1, 2, 3  # of the two units of a pair, those that an atom speaks of
UNIT: Poly = {((), ()): 1}
# From so many products on, it pays to number the terms. Each exponent then has so many bits.
_MANY_PRODUCTS, _BITS = 40, 24


@dataclass(eq=False)
class Atom:
    """`kind` is variable, witness, length, dot, trace, sum, reciprocal, inverse, root, stack,
    guard, other, pairs or opaque; in an expectation also token or unknown."""

    id: int
    kind: str
    payload: Any
    depth: int = WHOLE
    rows: str = ONE
    cols: str = ONE
    symmetric: bool = False
    indicator: bool = False
    implies: frozenset[int] = frozenset()  # indicators that are 1 whenever this one is
    hazards: frozenset[Hazard] = frozenset()
    chains: frozenset[Chain] = frozenset()  # of a sum: it is 0 if one of them has no member
    counts: bool = False  # of a sum: it is 0 only if its one chain has no member
    sides: int = FIRST
    positive: bool = False
    free: bool = False  # a parameter that no relation ties down
    node: Node | None = None


def add(*polys: Poly) -> Poly:
    total: Poly = {}
    for poly in polys:
        accumulate(total, poly)
    return total


def accumulate(total: Poly, poly: Poly, factor: Fraction | int = 1) -> None:
    is_plain = factor == 1
    if is_plain and not total and all(poly.values()):
        total.update(poly)  # this hashes no term again
        return
    for term, coefficient in poly.items():
        value = coefficient if is_plain else coefficient * factor
        if (before := total.get(term)) is not None:
            value += before
        if value:
            total[term] = value
        elif before is not None:
            del total[term]


def scale(poly: Poly, factor: Fraction | int) -> Poly:
    factor = factor.numerator if factor.denominator == 1 else factor
    products = zip(poly, [value * factor for value in poly.values() if factor], strict=False)
    # Whole numbers multiply many times faster than fractions.
    return {term: value.numerator if value.denominator == 1 else value for term, value in products}


def subtract(first: Poly, second: Poly) -> Poly:
    return add(first, scale(second, -1))


def frozen(poly: Poly) -> frozenset[tuple[Term, Fraction | int]]:
    return frozenset(poly.items())


def of_word(word: Iterable[Factor]) -> Poly:
    return {((), tuple(word)): 1}


def of_mono(mono: Iterable[tuple[int, int]]) -> Poly:
    return {(tuple(mono), ()): 1}


def by_power(poly: Poly, index: int) -> dict[int, Poly]:
    """The coefficient of each power of a scalar atom."""
    found: dict[int, Poly] = {}
    for (mono, word), value in poly.items():
        for at, (own, exponent) in enumerate(mono):
            if own == index:
                found.setdefault(exponent, {})[mono[:at] + mono[at + 1 :], word] = value
                break
        else:
            found.setdefault(0, {})[mono, word] = value
    return found


def inverted(mono: Mono) -> Mono:
    return tuple((index, -exponent) for index, exponent in mono)


@dataclass
class Algebra:
    work_limit: int
    budget: Budget  # shared with the other attempts at the same proof
    atoms: list[Atom] = field(default_factory=list)
    rules: dict[tuple[Factor, Factor], tuple[Poly, str]] = field(default_factory=dict)
    used: Counter[str] = field(default_factory=Counter)
    # Set by `Sums`: moves the neighbours of a sum into it, where that leads to the normal form.
    absorb: Callable[[Word], Poly | None] = lambda word: None
    safe: set[Hazard] = field(default_factory=set)  # known to arise in no unit
    # Where a hazard arises, these samples are empty: a defined sum over them would have met it.
    empties: dict[Hazard, set[Chain]] = field(default_factory=dict)
    _by_key: dict[Hashable, Atom] = field(default_factory=dict)
    _reduced: dict[Word, Poly] = field(default_factory=dict)
    _indicators: set[int] = field(default_factory=set)
    _implying: set[int] = field(default_factory=set)
    _work: int = 0

    def atom(self, kind: str, key: Hashable, payload: Any = None, **facts: Any) -> Atom:
        if (atom := self._by_key.get((kind, key))) is None:
            atom = self._by_key[kind, key] = Atom(len(self.atoms), kind, payload, **facts)
            self.atoms.append(atom)
            self._indicators.update([atom.id] * atom.indicator)
            self._implying.update([atom.id] * bool(atom.implies))
        return atom

    def partial_atom(self, kind: str, key: Hashable, payload: Any, **facts: Any) -> Atom:
        """One that may itself be undefined."""
        atom = self.atom(kind, key, payload, **facts)
        atom.hazards |= {atom.id}
        return atom

    def find(self, kind: str, key: Hashable) -> Atom | None:
        return self._by_key.get((kind, key))

    def of(self, atom: Atom) -> Poly:
        scalar = atom.rows == ONE and atom.cols == ONE
        return of_mono([(atom.id, 1)]) if scalar else of_word([(atom.id, False)])

    def atoms_in(self, *polys: Poly) -> Iterator[Atom]:
        ids = {a for poly in polys for term in poly for part in term for a, _ in part}
        return map(self.atoms.__getitem__, sorted(ids))

    def inherited(self, *polys: Poly) -> dict[str, Any]:
        """The depth and hazards of an atom that is made from these polynomials."""
        items = tuple({item for poly in polys for term in poly for part in term for item in part})
        depth, sides = WHOLE, FIRST
        for index, _ in items:
            atom = self.atoms[index]
            depth, sides = max(depth, atom.depth), sides if atom.sides == FIRST else BOTH
        return {"depth": depth, "hazards": frozenset(self.hazards((items, ()))), "sides": sides}

    def hazards(self, term: Term) -> set[Hazard]:
        # Both sides are rational in a free parameter, so what holds away from 0 holds at 0 too.
        found: set[Hazard] = set()
        for index, exponent in term[0] + term[1]:
            atom = self.atoms[index]
            found |= atom.hazards
            if exponent < 0 and not atom.positive and not atom.free:
                found.add(~index)
        return found

    def at_risk(self, hazard: Hazard) -> Atom:
        return self.atoms[max(hazard, ~hazard)]

    def is_whole(self, atom: Atom) -> bool:
        """Whether it is a whole number by its form."""
        if atom.kind == "sum" and not atom.payload.word:
            return all(e > 0 and self.is_whole(self.atoms[a]) for a, e in atom.payload.mono)
        size = atom.kind == "variable" and atom.node is not None and atom.node.data.whole
        return size or atom.indicator or atom.kind == "length"

    def length(self, dimension: str) -> Poly:
        return add(
            *(
                UNIT if name == ONE else self.of(self.atom("length", name, name, positive=True))
                for name in dimension.split("+")
            )
        )

    def power(self, poly: Poly, exponent: int) -> Poly:
        return self.times(UNIT, *[poly] * exponent)

    def substituted(self, poly: Poly, index: int, value: Poly) -> Poly:
        """With a value for a scalar atom, where that stands by itself and does not divide."""
        powers = by_power(poly, index)
        return add(
            *(
                self.times(part, self.power(value, k) if k >= 0 else of_mono([(index, k)]))
                for k, part in powers.items()
            )
        )

    def rows(self, factor: Factor) -> str:
        atom = self.atoms[factor[0]]
        return atom.cols if factor[1] else atom.rows

    def cols(self, factor: Factor) -> str:
        atom = self.atoms[factor[0]]
        return atom.rows if factor[1] else atom.cols

    def flip(self, word: Word) -> Word:
        return tuple([(a, not t and not self.atoms[a].symmetric) for a, t in reversed(word)])

    def transpose(self, poly: Poly) -> Poly:
        return {(mono, self.flip(word)): value for (mono, word), value in poly.items()}

    def add_rule(self, left: Factor, right: Factor, result: Poly, reason: str) -> None:
        self.rules.setdefault((left, right), (result, reason))
        mirrored = self.flip((left, right))
        self.rules.setdefault((mirrored[0], mirrored[1]), (self.transpose(result), reason))

    def spend(self, work: int) -> None:
        self._work += work
        if not self.budget.affords(work) or self._work > self.work_limit:
            raise GaveUp(Obstacle(Cause.WORK))

    def times(self, *polys: Poly) -> Poly:
        result = polys[0]
        for poly in polys[1:]:
            result = self._times(result, poly)
        return result

    def _times(self, first: Poly, second: Poly) -> Poly:
        is_large = len(first) > 1 < len(second) and len(first) * len(second) >= _MANY_PRODUCTS
        if is_large and not all(any(word for _, word in poly) for poly in (first, second)):
            return self._times_by_codes(first, second)
        total: Poly = {}
        merge = self.merge
        for (mono1, word1), value1 in first.items():
            self.spend(len(second))
            for (mono2, word2), value2 in second.items():
                mono, value = merge(mono1, mono2), value1 * value2
                if word1 and word2:
                    reduced = self.reduce(word1 + word2)
                    accumulate(total, self._merged(mono, reduced) if mono else reduced, value)
                    continue
                # Most terms are new, and a term is slow to hash.
                term, count = (mono, word1 or word2), len(total)
                before = total.setdefault(term, value)
                if len(total) > count:
                    continue
                if summed := before + value:
                    total[term] = summed
                else:
                    del total[term]
        return total

    def _times_by_codes(self, first: Poly, second: Poly) -> Poly:
        """Where at most one has words. A term is coded as a number, so that the code of a product
        is a sum, and products that are alike are merged only once."""
        self.spend(len(first) * len(second))
        places: dict[int | Word, int] = {}

        def coded(poly: Poly) -> Iterator[tuple[int, Fraction | int, Term]]:
            for term, value in poly.items():
                code = 1 << places.setdefault(term[1], _BITS * len(places)) if term[1] else 0
                for index, exponent in term[0]:
                    code += exponent << places.setdefault(index, _BITS * len(places))
                yield code, value, term

        others, products = [*coded(second)], dict[int, list[Any]]()
        for code, value, term in coded(first):
            for other_code, factor, other in others:
                if (found := products.get(key := code + other_code)) is None:
                    products[key] = [value * factor, term, other]
                else:
                    found[0] += value * factor
        total: Poly = {}
        for value, (mono1, word1), (mono2, word2) in products.values():
            if value:
                term = (self.merge(mono1, mono2), word1 or word2)
                if summed := total.get(term, 0) + value:
                    total[term] = summed
                else:
                    del total[term]
        return total

    def _merged(self, mono: Mono, poly: Poly) -> Poly:
        total: Poly = {}
        for (extra, word), value in poly.items():
            term = (self.merge(mono, extra), word)
            total[term] = total.get(term, 0) + value
        return total

    def merge(self, first: Mono, second: Mono) -> Mono:
        if not first or not second:
            return first or second
        if len(second) == 1 and not self._implying:
            ((index, exponent),) = second
            if index not in self._indicators:
                at = bisect_left(first, (index,))
                if at == len(first) or first[at][0] != index:
                    return first[:at] + second + first[at:]
                exponent += first[at][1]
                return first[:at] + ((index, exponent),) * (exponent != 0) + first[at + 1 :]
        exponents, indicators = dict(first), self._indicators
        for index, exponent in second:
            if index in indicators:
                exponents[index] = 1
            elif summed := exponents.get(index, 0) + exponent:
                exponents[index] = summed
            else:
                exponents.pop(index, None)
        for index in self._implying.intersection(exponents) if self._implying else ():
            for implied in self.atoms[index].implies:
                exponents.pop(implied, None)
        return tuple(sorted(exponents.items()))

    def reduce(self, word: Word) -> Poly:
        if (found := self._reduced.get(word)) is None:
            found = self._reduced[word] = self._reduce(word)
        return found

    def chain(self, *pieces: Word | Poly) -> Poly:
        """The product of polynomials and words, each word reduced."""
        return self.times(*[self.reduce(p) if isinstance(p, tuple) else p for p in pieces])

    def _reduce(self, word: Word) -> Poly:
        self.spend(len(word))
        for at in range(len(word) - 1):
            if rule := self.rules.get((word[at], word[at + 1])):
                self.used[rule[1]] += 1
                return self.chain(word[:at], rule[0], word[at + 2 :])
        if (absorbed := self.absorb(word)) is not None:
            return absorbed
        start = next((at for at, factor in enumerate(word) if self.rows(factor) == ONE), len(word))
        for stop in range(start, len(word)):
            if self.cols(word[stop]) == ONE:
                return self.chain(
                    self._dot(word[start : stop + 1]), word[:start] + word[stop + 1 :]
                )
        return of_word(word)

    def _dot(self, word: Word) -> Poly:
        """A word that is a scalar commutes with everything, and equals its transpose."""
        canonical = min(word, self.flip(word))
        self.used["the symmetry of a scalar product"] += canonical != word
        return self.of(self.atom("dot", canonical, canonical, **self.inherited(of_word(word))))

    def trace(self, poly: Poly, dimension: str) -> Poly:
        total: Poly = {}
        for (mono, word), value in poly.items():
            accumulate(total, self.times(of_mono(mono), self._trace(word, dimension)), value)
        return total

    def _trace(self, word: Word, dimension: str) -> Poly:
        if not word:
            return self.length(dimension)
        turns = [word[at:] + word[:at] for at in range(len(word))]
        for turned in turns:
            if (reduced := self.reduce(turned)) != of_word(turned):
                self.used["the cyclic trace"] += 1
                return self.trace(reduced, self.rows(turned[0]))
        canonical = min(*turns, *map(self.flip, turns))
        self.used["the cyclic trace"] += canonical != word
        return self.of(self.atom("trace", canonical, canonical, **self.inherited(of_word(word))))
