"""The prover's algebra for the case in which no divisor is zero.

    sum(1 / (n * (n - 1)), stratum)  becomes  sum(1 / (n - 1), stratum) - sum(1 / n, stratum)

Everything cancels here. `divisors` then has to show that each cancellation was allowed.
"""

from collections.abc import Hashable, Iterator
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any

from estimata.registry.language.tree import Variable
from estimata.symbolic.algebra.factors import factored
from estimata.symbolic.algebra.inverses import cancel_within_sum, clear_denominators, reciprocal
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Algebra,
    Atom,
    Hazard,
    Mono,
    Poly,
    Term,
    accumulate,
    add,
    by_power,
    of_mono,
    scale,
    subtract,
)
from estimata.symbolic.algebra.sums import Summed, Sums


class GenericAlgebra(Algebra):
    def hazards(self, term: Term) -> set[Hazard]:
        return set()

    def partial_atom(self, kind: str, key: Hashable, payload: Any, **facts: Any) -> Atom:
        return self.atom(kind, key, payload, **facts)


class CanonicalSums(Sums):
    """Coefficients are in partial fractions at every level, so that equal sums look alike."""

    def __init__(self, algebra: Algebra, levels: list[int], *, equal_groups: bool) -> None:
        super().__init__(algebra, levels, equal_groups=equal_groups)
        self._stated: dict[Hashable, Poly] = {}
        # Unknowns a / b, where a is 0 wherever b is. So b times one of them is a, even there.
        self.quotients: set[Atom] = set()

    def state(self, atom: Atom, value: Poly) -> None:
        """A premise says what this sum is."""
        self._stated[atom.payload[:4]] = value

    def forget(self) -> None:
        self._known.clear()

    def total(self, body: Poly, mask: Poly, over: int, per: int) -> Poly:
        algebra = self._algebra
        summand = algebra.times(mask, body)
        for inner, outer in pairwise(d for d in reversed(self._levels) if per <= d <= over):
            summand = self.cancelled(summand)
            summand = cancel_within_sum(algebra, _one_pole(algebra, summand, outer), outer)
            summand = self._linear(summand, inner, outer)
        return summand

    def cancelled(self, poly: Poly) -> Poly:
        """The numerator of one quotient may be the denominator of the next."""
        for _ in range(len(self.quotients)):
            for atom in [atom for atom in self._algebra.atoms_in(poly) if atom in self.quotients]:
                poly = _remainder(self._algebra, poly, atom)
        return poly

    def _atom(self, summed: Summed) -> Poly:
        return self._stated[summed[:4]] if summed[:4] in self._stated else super()._atom(summed)


def _linear_in(atom: Atom) -> tuple[Mono, Fraction, Fraction] | None:
    """Of 1 / (a + b x): x, a and b."""
    if atom.kind != "reciprocal" or len(atom.payload) != 2 or ((), ()) not in atom.payload:
        return None
    mono, slope = next((mono, value) for (mono, _), value in atom.payload.items() if mono)
    return mono, Fraction(atom.payload[(), ()]), Fraction(slope)


def _one_pole(algebra: Algebra, poly: Poly, per: int) -> Poly:
    """1 / ((x - 1) (x - 2)) is 1 / (x - 2) - 1 / (x - 1)."""
    poles = [(a, line) for a in algebra.atoms_in(poly) if a.depth > per and (line := _linear_in(a))]
    for (u, (x, a, b)), (v, (y, c, d)) in combinations(poles, 2):
        if x != y:
            continue
        split = add(scale(of_mono([(u.id, -1)]), d), scale(of_mono([(v.id, -1)]), -b))
        done: Poly = {}
        while poly:
            both = {t: k for t, k in poly.items() if {u.id, v.id} <= dict(t[0]).keys()}
            accumulate(done, {t: k for t, k in poly.items() if t not in both})
            poly = algebra.times(both, scale(split, 1 / (d * a - b * c)))
        poly = done
    return poly


def _remainder(algebra: Algebra, poly: Poly, quotient: Atom) -> Poly:
    """Divides what multiplies a quotient by its denominator, if that is in one atom."""
    top, bottom = quotient.payload
    atom, *others = algebra.atoms_in(bottom)
    if others or atom.indicator or atom in algebra.atoms_in(top):
        return poly
    powers = {k: part[(), ()] for k, part in by_power(bottom, atom.id).items()}
    relation = subtract(algebra.times(algebra.of(quotient), bottom), top)
    done: Poly = {}
    while poly:
        pending: Poly = {}
        for (mono, word), value in poly.items():
            exponents = dict(mono)
            power = exponents.get(atom.id, 0)
            end = max(powers) if power >= max(powers) else 0 if power < 0 and 0 in powers else None
            if quotient.id not in exponents or end is None:
                accumulate(done, {(mono, word): value})
                continue
            rest = algebra.merge(mono, tuple(sorted({atom.id: -end, quotient.id: -1}.items())))
            accumulate(pending, {(mono, word): value})
            accumulate(
                pending, algebra.times({(rest, word): value}, relation), -1 / Fraction(powers[end])
            )
        poly = pending
    return done


def irreducible(algebra: Algebra, poly: Poly) -> tuple[Fraction, list[tuple[Poly, int]]]:
    """A number, and the factors of numerator and denominator with their exponents."""
    numerator, denominators = clear_denominators(algebra, poly)
    number, found = factored(numerator)
    powers = {frozenset(factor.items()): exponent for factor, exponent in found}
    for denominator in denominators if number else ():
        below, own = factored(denominator)
        number /= below
        for factor, exponent in own:
            key = frozenset(factor.items())
            powers[key] = powers.get(key, 0) - exponent
    return number, [(dict(key), exponent) for key, exponent in powers.items() if exponent]


def over(algebra: Algebra, poly: Poly) -> Poly:
    """The reciprocal, factor by factor."""
    number, factors = irreducible(algebra, poly)
    if not number:
        raise GaveUp("a divisor is always zero")
    powers = (
        algebra.power(reciprocal(algebra, factor) if exponent > 0 else factor, abs(exponent))
        for factor, exponent in factors
    )
    return algebra.times(scale(UNIT, 1 / number), *powers)


def summand(atom: Atom) -> Poly:
    return {(atom.payload.mono, atom.payload.word): 1}


class Contents:
    """The symbols and tokens that each atom is made of."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._known: dict[int, frozenset[Variable | int]] = {}

    def __call__(self, index: int) -> frozenset[Variable | int]:
        if index not in self._known:
            atom = self._algebra.atoms[index]
            own = {*(atom.node.variables if atom.node else ()), *[index] * (atom.kind == "token")}
            self._known[index] = frozenset(own).union(*map(self, self._parts(atom)))
        return self._known[index]

    def of(self, *polys: Poly) -> frozenset[Variable | int]:
        found = (self(atom.id) for atom in self._algebra.atoms_in(*polys))
        return frozenset[Variable | int]().union(*found)

    def _parts(self, atom: Atom) -> Iterator[int]:
        payload, polys = atom.payload, []
        match atom.kind:
            case "sum":
                polys = [summand(atom)]
            case "dot" | "trace":
                polys = [{((), payload): 1}]
            case "pairs" | "partners":
                polys = [of_mono(mono) for mono in payload[2:]]
            case "reciprocal" | "inverse":
                polys = [payload]
            case "root":
                polys = [payload.square]
            case "stack" | "unknown":
                polys = payload
            case "other":
                yield payload
        yield from (inner.id for inner in self._algebra.atoms_in(*polys))
