"""Which polynomials are known to be zero in no unit.

    n >= 2 and n <= N  give  n - 1, N - 1 and N * (n - 1) are not 0;  N - n may be

A factor counts if a premise or a range bounds it away from 0, or the statement divides by it.
"""

import math
from fractions import Fraction

from estimata.symbolic.algebra.polynomials import Algebra, Atom, Poly, add, frozen, scale
from estimata.symbolic.expectation.partial_fractions import irreducible

Bound = tuple[Fraction, bool]  # a lower one, and whether it is excluded


class Divisors:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._nonzero: set[object] = set()
        self._floors: list[tuple[Poly, bool]] = []

    def learn_nonzero(self, poly: Poly) -> None:
        self._nonzero |= {frozen(factor) for factor, _ in irreducible(self._algebra, poly)[1]}

    def learn_sign(self, poly: Poly, *, strict: bool) -> None:
        """It is at least 0 in every unit."""
        self._floors.append((poly, strict))
        if strict and poly:
            self.learn_nonzero(poly)

    def doubtful(self, poly: Poly) -> list[Poly]:
        """The factors that may be zero."""
        number, found = irreducible(self._algebra, poly)
        if not number:
            return [{}]
        factors = (self._of_first(factor) for factor, power in found if power > 0)
        return [f for f in factors if frozen(f) not in self._nonzero and not self._is_signed(f)]

    def _of_first(self, poly: Poly) -> Poly:
        """What speaks of the second unit of a pair alone is zero where it is so of the first."""
        algebra, atoms = self._algebra, list(self._algebra.atoms_in(poly))
        if any(atom.depth and atom.kind != "other" for atom in atoms):
            return poly
        for atom in (atom for atom in atoms if atom.kind == "other"):
            poly = algebra.substituted(poly, atom.id, algebra.of(algebra.atoms[atom.payload]))
        found = irreducible(algebra, poly)[1]
        return found[0][0] if len(found) == 1 and found[0][1] == 1 else poly

    def is_not_negative(self, poly: Poly) -> bool:
        bound = self.floor(poly)
        return bool(bound and bound[0] >= 0) or any(poly == known for known, _ in self._floors)

    def _is_signed(self, poly: Poly) -> bool:
        bounds = (self.floor(scale(poly, side)) for side in (1, -1))
        return any(bound and bound > (Fraction(0), False) for bound in bounds)

    def floor(self, poly: Poly, without: frozenset[int] = frozenset()) -> Bound | None:
        """`without` has the atoms whose bounds are being looked for."""
        total, strict = Fraction(0), False
        for (mono, _), value in poly.items():
            atoms = [(self._algebra.atoms[index], exponent) for index, exponent in mono]
            if value < 0 and atoms:
                symbol = (
                    atoms[0][0].node.data
                    if atoms[0][0].kind == "variable" and atoms[0][0].node
                    else None
                )
                if atoms[1:] or atoms[0][1] != 1 or symbol is None or symbol.high is None:
                    return None
                total, strict = total + value * symbol.high, strict or symbol.high_open
                continue
            least, positive, above = Fraction(value), True, False
            for atom, exponent in atoms:
                low, excluded = self._low(atom, without) or (Fraction(-1), False)
                if low < 0 and exponent % 2:
                    return None
                positive &= low > 0 or (low == 0 and excluded)
                least *= low**exponent if exponent > 0 <= low else 0
                above |= excluded
            total += least
            strict |= bool(atoms) and positive and (above or not least)
        return total, strict

    def _low(self, atom: Atom, without: frozenset[int]) -> Bound | None:
        found = [bound] if (bound := self._by_form(atom, without)) else []
        own = (((atom.id, 1),), ())
        for poly, strict in self._floors if atom.id not in without and len(without) < 5 else ():
            if (slope := poly.get(own, 0)) > 0:
                rest = scale({t: v for t, v in poly.items() if t != own}, -1 / Fraction(slope))
                if bound := self.floor(rest, without | {atom.id}):
                    found.append((bound[0], bound[1] or strict))
        if not found:
            return None
        low, excluded = max(found)
        while True:
            gap = add({own: low.denominator}, {((), ()): -low.numerator})
            excluded |= frozen(gap) in self._nonzero
            if not self._algebra.is_whole(atom) or (not excluded and low.denominator == 1):
                return low, excluded
            low, excluded = Fraction(math.floor(low) + 1), False

    def _by_form(self, atom: Atom, without: frozenset[int]) -> Bound | None:
        if atom.kind == "variable" and atom.node and atom.node.data.low is not None:
            return atom.node.data.low, atom.node.data.low_open
        if atom.kind == "reciprocal" and (inner := self.floor(atom.payload, without)):
            return (Fraction(0), True) if inner[0] >= 0 else None
        if atom.kind == "sum" and not atom.payload.word and not atom.positive:
            inner = self.floor({(atom.payload.mono, ()): 1}, without)
            return inner if inner and inner[0] >= 0 else None
        signed = atom.positive or atom.indicator or atom.kind == "root"
        return (Fraction(0), atom.positive) if signed else None
