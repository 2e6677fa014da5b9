"""Shows that a scalar polynomial cannot be negative.

    0 <= a * x**2 + b * x + c  follows from  a >= 0,  c >= 0  and  b**2 <= 4 * a * c

Each rule reduces the goal to goals that imply it. An indicator, a count or a hazard is split into
its cases; what is known in a case is a `Context`.

A rule that fails shows nothing. A factor that may be undefined is never multiplied in.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

from estimata.registry.language.tree import WHOLE
from estimata.symbolic.algebra.factors import factored
from estimata.symbolic.algebra.guards import branches, emptied, guards_in
from estimata.symbolic.algebra.intervals import Bounds
from estimata.symbolic.algebra.inverses import clear_denominators
from estimata.symbolic.algebra.normal_form import Normaliser
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Hazard,
    Mono,
    Poly,
    Word,
    add,
    by_power,
    frozen,
    inverted,
    of_mono,
    scale,
    subtract,
)
from estimata.symbolic.inequalities.axioms import Fact, Facts
from estimata.symbolic.inequalities.certificates import multiples, weights
from estimata.symbolic.inequalities.probes import Probes

_DEEPEST = 7
_MOST_FACTORED = 400


class Lemma(NamedTuple):
    """A non-negative polynomial that the proof uses; None if it is so in one case only."""

    poly: Poly | None
    reason: str


Reasons = list[Lemma] | None


class Context(NamedTuple):
    safe: frozenset[Hazard]
    facts: tuple[Fact, ...] = ()
    depth: int = 0
    thorough: bool = True  # whether to look for inequalities between sums

    def deeper(self) -> "Context":
        return self._replace(depth=self.depth + 1)


class AtomRange(NamedTuple):
    low: Fraction | None = None
    high: Fraction | None = None
    above_low: bool = False
    below_high: bool = False


def _all(*goals: Callable[[], Reasons], because: str = "") -> Reasons:
    found = [Lemma(None, because)] * bool(because)
    for goal in goals:
        if (reasons := goal()) is None:
            return None
        found += [Lemma(None, lemma.reason) for lemma in reasons] if because else reasons
    return found


class Signs:
    def __init__(
        self, normaliser: Normaliser, bounds: Bounds, facts: Facts, probes: Probes
    ) -> None:
        self._normaliser, self._algebra = normaliser, normaliser.algebra
        self._bounds, self._facts, self._probes = bounds, facts, probes
        self._known: dict[object, Reasons] = {}
        self._ranges: dict[object, AtomRange] = {}

    def non_negative(self, poly: Poly, context: Context, *, strictly: bool = False) -> Reasons:
        if context.depth > _DEEPEST:
            return None
        facts = tuple(frozen(fact.poly) for fact in context.facts)
        key = (frozen(poly), context.safe, facts, context.thorough, strictly)
        if key not in self._known:
            self._known[key] = None
            self._algebra.spend(10 + len(poly))
            cases = list(
                branches(self._algebra, self._normaliser.roots.reduced(poly), context.safe)
            )
            goals = (
                self._goal(case.poly, context._replace(safe=case.safe), strictly) for case in cases
            )
            self._known[key] = _all(*goals)
        return self._known[key]

    def _goal(self, poly: Poly, context: Context, strictly: bool) -> Callable[[], Reasons]:
        def attempt() -> Reasons:
            if self._termwise(poly, context, strictly):
                return []
            given = (fact.poly for fact in context.facts)
            if not any(mono for mono, _ in poly) or self._probes.contradict(
                poly, given, context.safe
            ):
                return None
            rules = (
                self._by_one_fact,
                self._by_factors,
                self._pointwise,
                self._by_facts,
                self._by_cases,
            )
            for rule in (*rules, self._without_roots, self._as_quadratic):
                if (found := rule(poly, context.deeper(), strictly)) is not None:
                    return found
            return None

        return attempt

    def _sub(self, poly: Poly, context: Context, strictly: bool = False) -> Callable[[], Reasons]:
        return lambda: self.non_negative(poly, context, strictly=strictly)

    def plainly(self, poly: Poly, context: Context) -> bool:
        """In every unit, and without a look at other sums."""
        anywhere = self._outside(context, WHOLE)._replace(thorough=False)
        return self.non_negative(poly, anywhere.deeper()) is not None

    def _outside(self, context: Context, depth: int) -> Context:
        """What is known about all units within the present one of this depth."""
        algebra = self._algebra
        safe = {hazard for hazard in context.safe if algebra.at_risk(hazard).depth <= depth}
        facts = (f for f in context.facts if algebra.inherited(f.poly)["depth"] <= depth)
        return context._replace(safe=frozenset(safe | algebra.safe), facts=tuple(facts))

    def _range(self, atom: Atom, context: Context) -> AtomRange:
        if (
            key := (atom.id, context.safe, *(frozen(fact.poly) for fact in context.facts))
        ) not in self._ranges:
            self._ranges[key] = AtomRange()
            self._ranges[key] = self._find_range(atom, context._replace(depth=0))
        return self._ranges[key]

    def _find_range(self, atom: Atom, context: Context) -> AtomRange:
        low, high, above, below = None, None, False, False
        if atom.indicator:
            return AtomRange(Fraction(0), Fraction(1))
        if atom.node is not None and atom.kind in ("variable", "opaque"):
            low, high = (None if math.isinf(x) else Fraction(x) for x in self._bounds.of(atom.node))
            above = self._bounds.exceeds_low(atom.node)
            below = (
                atom.kind == "variable" and atom.node.data.high_open and high == atom.node.data.high
            )
        elif self._is_non_negative(atom, context):
            low = Fraction(0)
        if low == 0 and (atom.positive or ~atom.id in context.safe or atom.kind == "reciprocal"):
            low, above = (Fraction(1), False) if self._algebra.is_whole(atom) else (low, True)
        for fact in (*self._facts.premises, *context.facts):
            slope, offset = fact.poly.get((((atom.id, 1),), ()), 0), fact.poly.get(((), ()), 0)
            if slope > 0 and len(fact.poly) == 1 + bool(offset):
                bound = -Fraction(offset) / slope
                rounded = fact.strict and self._algebra.is_whole(atom)
                bound = Fraction(math.floor(bound) + 1) if rounded else bound
                if low is None or bound > low or (bound == low and fact.strict):
                    low, above = bound, fact.strict and not rounded
        return AtomRange(low, high, above, below)

    def _is_non_negative(self, atom: Atom, context: Context) -> bool:
        if atom.kind == "reciprocal":
            inner = context._replace(depth=3, thorough=context.thorough and len(atom.payload) <= 2)
            return len(atom.payload) <= 12 and self.non_negative(atom.payload, inner) is not None
        if atom.kind == "sum":
            anywhere = self._outside(context, atom.depth)
            return self._signed(atom.payload.mono, anywhere) and self._gram(atom.payload.word)
        return atom.kind in ("root", "length") or (
            atom.kind in ("dot", "trace") and self._gram(atom.payload)
        )

    def _gram(self, word: Word) -> bool:
        """Whether the word is X' M X with a semidefinite M."""
        if word != self._algebra.flip(word):
            return False
        if len(word) % 2 == 0:
            return True
        middle = self._algebra.atoms[word[len(word) // 2][0]]
        context = Context(frozenset(self._algebra.safe))
        if middle.kind == "inverse":
            return all(
                value > 0 and self._signed(mono, context) and self._gram(inner)
                for (mono, inner), value in middle.payload.items()
            )
        return middle.kind == "sum" and self._is_non_negative(middle, context)

    def _signed(self, mono: Mono, context: Context, *, strictly: bool = False) -> bool:
        """Whether the product is not negative, or is positive."""
        for index, exponent in mono:
            if exponent % 2 == 0 and (not strictly or exponent < 0 or ~index in context.safe):
                continue
            low, _, above, _ = self._range(self._algebra.atoms[index], context)
            if low is None or low < 0 or (strictly and low == 0 and not above):
                return False
        return True

    def _termwise(self, poly: Poly, context: Context, strictly: bool) -> bool:
        """No term is negative, once each atom is written from the ends of its range."""
        if all(value > 0 and self._signed(mono, context) for (mono, _), value in poly.items()) and (
            not strictly or any(self._signed(mono, context, strictly=True) for mono, _ in poly)
        ):
            return True
        algebra, free, vanishing = self._algebra, set(), set()
        atoms = list(algebra.atoms_in(poly))
        if any(atom.kind == "reciprocal" or atom.implies for atom in atoms):
            return False
        for atom in atoms:
            powers, (low, high, above, below) = by_power(poly, atom.id), self._range(atom, context)
            least, most = min(powers, default=0), max(powers, default=0)
            if low is None or (least < 0 and low < 0):
                free.add(atom.id)
                continue
            if strictly and high is not None and not below:
                high = None
            if atom.indicator and high is not None:
                continue
            # The atom is (low + high * u) / (1 + u), or low + u, for some u >= 0.
            rest = algebra.of(atom)
            top = add(scale(UNIT, low), scale(rest, 1 if high is None else high))
            bottom = UNIT if high is None else add(UNIT, rest)
            poly = add(
                *(
                    algebra.times(
                        part, algebra.power(top, k - min(least, 0)), algebra.power(bottom, most - k)
                    )
                    for k, part in powers.items()
                )
            )
            vanishing |= set() if above else {atom.id}
        return all(
            value > 0 and all(e % 2 == 0 for a, e in mono if a in free)
            for (mono, _), value in poly.items()
        ) and (not strictly or any((free | vanishing).isdisjoint(dict(m)) for m, _ in poly))

    def _by_factors(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        """The sign of a quotient is that of the product of its factors."""
        algebra = self._algebra
        top, bottoms = clear_denominators(algebra, poly)
        if not top or len(top) > _MOST_FACTORED:
            return None if top or strictly else []
        number, factors = factored(top)
        if not bottoms and len(factors) == 1 and factors[0][1] == 1:
            return None
        for bottom in bottoms:
            size, more = factored(bottom)
            number, factors = number * size, factors + [(f, -e) for f, e in more]
        odd: dict[object, Poly] = {}
        for factor, exponent in factors:
            if exponent % 2 and odd.pop(frozen(factor), None) is None:
                odd[frozen(factor)] = factor
        reasons: list[Lemma] = []
        unknown = []
        for factor in sorted(odd.values(), key=len):
            for side in (1, -1) if number > 0 or len(odd) > 1 else (-1,):
                if (found := self.non_negative(scale(factor, side), context)) is not None:
                    number, reasons = number * side, reasons + found
                    break
            else:
                unknown.append(factor)
        rest = algebra.times(scale(UNIT, number), *unknown)
        if not unknown:
            last: Reasons = [] if number > 0 else None
        else:  # their product may have a sign in each case
            last = self._by_cases(rest, context, False) if len(unknown) > 1 else None
        nonzero = not strictly or all(self._not_zero(f, context) for f, e in factors if e > 0)
        if last is None or not nonzero:
            return None
        squares = any(e % 2 == 0 and len(f) > 1 and e > 0 for f, e in factors)
        return reasons + last + [Lemma(None, "the sign of a square")] * squares

    def _not_zero(self, poly: Poly, context: Context) -> bool:
        sides = (scale(poly, side) for side in (1, -1))
        return any(self.non_negative(side, context, strictly=True) is not None for side in sides)

    def _pointwise(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        """A sum is not negative if no term of it is."""
        algebra = self._algebra
        sums = [a for a in algebra.atoms_in(poly) if a.kind == "sum" and a.depth == a.payload.per]
        per = algebra.inherited(poly)["depth"]
        inner = {atom.id: atom for atom in sums if atom.depth == per}
        body: list[Poly] = []
        loose: Poly = {}
        for (mono, _), value in poly.items():
            own = [item for item in mono if item[0] in inner and item[1] > 0]
            # A count may be a coefficient as well as a sum.
            own = [item for item in own if not inner[item[0]].counts] or own
            if not own:
                loose[mono, ()] = value
                continue
            if len(own) > 1 or (own[0][1] > 1 and not inner[own[0][0]].counts):
                return None
            outside = algebra.merge(mono, ((own[0][0], -1),))
            body.append({(algebra.merge(outside, inner[own[0][0]].payload.mono), ()): value})
        if not body or (strictly and not loose):
            return None
        return _all(
            self._sub(loose, context, strictly),
            self._sub(add(*body), self._outside(context, per)),
            because="the sign of each term of a sum",
        )

    def _tiers(self, poly: Poly, context: Context) -> Iterator[list[Fact]]:
        def plainly(other: Poly) -> bool:
            return self.plainly(other, context)

        for tier in self._facts.about(poly, context.safe, plainly, thorough=context.thorough):
            yield [fact for fact in tier if fact.poly and self._is_safe(fact.poly, context)]

    def _by_one_fact(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        algebra, ((own, _), size) = self._algebra, next(iter(poly.items()))
        for fact in (f for tier in self._tiers(poly, context) for f in tier if not strictly):
            for (mono, _), value in fact.poly.items() if len(fact.poly) == len(poly) else ():
                if value * size > 0 and not any(algebra.atoms[a].indicator for a, _ in mono):
                    factor = algebra.merge(own, inverted(mono))
                    scaled = algebra.times({(factor, ()): Fraction(size) / value}, fact.poly)
                    if scaled == poly and self._may_multiply(factor, context):
                        return [Lemma(fact.poly, fact.reason or "the ranges of the symbols")]
        return None

    def _may_multiply(self, mono: Mono, context: Context) -> bool:
        inverts = any(e < 0 and self._algebra.atoms[a].kind == "reciprocal" for a, e in mono)
        return not inverts and self._is_safe(of_mono(mono), context) and self._signed(mono, context)

    def _by_facts(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        """The goal is a sum of known non-negative terms, each times a non-negative factor."""
        known = [*self._facts.premises, *context.facts, *self._bounded(poly, context)]
        for count, usable in enumerate(self._tiers(poly, context)):
            known += usable
            if (usable or not count) and (found := self._combine(poly, known, context, strictly)):
                return found
        return None

    def _is_safe(self, poly: Poly, context: Context) -> bool:
        hazards = self._algebra.inherited(poly)["hazards"]
        return hazards <= context.safe | self._algebra.safe and not guards_in(self._algebra, poly)

    def _bounded(self, poly: Poly, context: Context) -> Iterator[Fact]:
        for atom in self._algebra.atoms_in(poly):
            low, high, above, below = self._range(atom, context)
            if low:
                yield Fact(subtract(self._algebra.of(atom), scale(UNIT, low)), "", above)
            if high is not None:
                yield Fact(subtract(scale(UNIT, high), self._algebra.of(atom)), "", below)

    def _combine(self, poly: Poly, facts: list[Fact], context: Context, strictly: bool) -> Reasons:
        algebra = self._algebra
        facts = list({frozen(fact.poly): fact for fact in facts[::-1]}.values())[::-1]
        facts = [fact for fact in facts if self._is_safe(fact.poly, context)]
        allowed = cache(partial(self._may_multiply, context=context))
        found = multiples(algebra, poly, [fact.poly for fact in facts], allowed)
        if not found:
            return None
        terms = {t[0]: 0 for each in (poly, *(m.poly for m in found)) for t in each}
        plain = [mono for mono in terms if allowed(mono)]
        chosen = weights(algebra, poly, [*(m.poly for m in found), *map(of_mono, plain)])
        if chosen is None:
            return None
        used = [(facts[found[at].source], found[at].factor) for at in chosen if at < len(found)]
        sure = [factor for fact, factor in used if fact.strict]
        sure += [plain[at - len(found)] for at in chosen if at >= len(found)]
        if strictly and not any(self._signed(mono, context, strictly=True) for mono in sure):
            return None
        lemmas = [
            Lemma(None if f in context.facts else f.poly, f.reason) for f, _ in used if f.reason
        ]
        return lemmas or [Lemma(None, "the ranges of the symbols")]

    def _by_cases(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        algebra = self._algebra
        atoms = list(algebra.atoms_in(poly))
        if switch := next((atom for atom in reversed(atoms) if atom.indicator), None):
            on = poly
            for index in (switch.id, *switch.implies):
                on = algebra.substituted(on, index, UNIT)
            gone = {a.id for a in atoms if a is switch or switch.id in a.implies}
            off = {term: value for term, value in poly.items() if gone.isdisjoint(dict(term[0]))}
            yes, no = self._facts.of_comparison(switch)
            return _all(
                self._sub(
                    on,
                    context._replace(facts=context.facts + yes, depth=context.depth - 1),
                    strictly,
                ),
                self._sub(
                    off,
                    context._replace(facts=context.facts + no, depth=context.depth - 1),
                    strictly,
                ),
                because="the two cases of an indicator",
            )
        for atom in atoms:
            if atom.counts and not atom.positive and ~atom.id not in context.safe:
                return _all(
                    self._sub(emptied(algebra, poly, atom.chains, atom.depth), context, strictly),
                    self._sub(poly, context._replace(safe=context.safe | {~atom.id}), strictly),
                )
        return None

    def _without_roots(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        algebra = self._algebra
        for atom in (atom for atom in algebra.atoms_in(poly) if atom.kind == "root"):
            powers, (square, signed) = by_power(poly, atom.id), atom.payload
            if not powers.keys() <= {0, 1}:
                continue
            a, b = powers.get(0, {}), powers.get(1, {})
            gap = subtract(algebra.times(a, a), algebra.times(b, b, square))
            ways = [
                (self._sub(b, context), self._sub(scale(gap, -1), context, strictly)),
                (self._sub(a, context), self._sub(gap, context, strictly)),
            ]
            if signed is not None:
                sides = [(scale(signed, side), context.facts) for side in (1, -1)]
                first, second = (
                    self._sub(
                        add(a, algebra.times(b, value)),
                        context._replace(facts=(*facts, Fact(value, ""))),
                        strictly,
                    )
                    for value, facts in sides
                )
                ways.insert(0, (first, second))
            for way in ways:
                reason = "squaring roots and absolute values"
                if (found := _all(*way, because=reason)) is not None:
                    return found
        return None

    def _as_quadratic(self, poly: Poly, context: Context, strictly: bool) -> Reasons:
        """a x**2 + b x + c >= 0 if a >= 0, c >= 0 and b**2 <= 4 a c."""
        algebra = self._algebra
        for atom in algebra.atoms_in(poly) if len(poly) <= 30 else ():
            powers = by_power(poly, atom.id)
            signed = self._range(atom, context).low is not None
            if not {1, 2} <= powers.keys() <= {0, 1, 2} or (signed and len(poly) > 6):
                continue
            c, b, a = (powers.get(k, {}) for k in range(3))
            gap = subtract(scale(algebra.times(a, c), 4), algebra.times(b, b))
            return _all(
                self._sub(a, context._replace(thorough=False)),
                self._sub(gap, context, strictly),
                self._sub(c, context),
                because="completing the square",
            )
        return None
