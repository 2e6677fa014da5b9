"""Square roots and absolute values: non-negative atoms whose square is known.

    sqrt(v)**3  becomes  v * sqrt(v);   max(a, b)  becomes  (a + b + abs(a - b)) / 2

sqrt(a) * sqrt(b) and sqrt(a * b) stay apart, since a and b may both be negative.
"""

from fractions import Fraction
from math import isqrt
from typing import NamedTuple

from estimata.registry.language.tree import Node
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Algebra,
    Atom,
    Poly,
    add,
    by_power,
    frozen,
    of_mono,
    scale,
    subtract,
)


class Root(NamedTuple):
    square: Poly
    signed: Poly | None = None  # what it is the absolute value of


class Roots:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._atoms: list[Atom] = []

    def of(self, node: Node, first: Poly, second: Poly | None = None) -> Poly | None:
        """None for a function that has no rule."""
        if second is not None:
            self._algebra.used["max(a, b) = (a + b + abs(a - b)) / 2"] += 1
            return scale(
                add(first, second, self._absolute(subtract(first, second))), Fraction(1, 2)
            )
        if node.data == "abs":
            return self._absolute(first)
        if node.data == "sqrt":
            return self._root(first)
        known = {"log": (UNIT, {}), "exp": ({}, UNIT), "sin": ({}, {}), "cos": ({}, UNIT)}
        return known[node.data][1] if node.data in known and first == known[node.data][0] else None

    def _absolute(self, poly: Poly) -> Poly:
        if not poly:
            return {}
        algebra, size = self._algebra, Fraction(poly[min(poly)])
        poly = scale(poly, 1 / size)
        signed = all(atom.positive or atom.indicator for atom in algebra.atoms_in(poly))
        if signed and min(poly.values()) > 0:
            return scale(poly, abs(size))
        return scale(self._atom(Root(algebra.times(poly, poly), poly)), abs(size))

    def _root(self, poly: Poly) -> Poly:
        if len(poly) <= 1:
            (mono, _), value = next(iter(poly.items()), (((), ()), 0))
            size = Fraction(*(isqrt(abs(part)) for part in Fraction(value).as_integer_ratio()))
            if size**2 == value and all(exponent % 2 == 0 for _, exponent in mono):
                return self._absolute(scale(of_mono((a, e // 2) for a, e in mono), size))
        return self._atom(Root(poly))

    def _atom(self, root: Root) -> Poly:
        algebra = self._algebra
        create = algebra.partial_atom if root.signed is None else algebra.atom
        facts = algebra.inherited(root.square, root.signed or {})
        atom = create("root", frozen(root.square), root, **facts)
        self._atoms += [atom] * (atom not in self._atoms)
        return algebra.of(atom)

    def reduced(self, poly: Poly) -> Poly:
        """With no power of a root above the first."""
        algebra = self._algebra
        for atom in reversed(self._atoms):
            if max(powers := by_power(poly, atom.id), default=0) >= 2:
                algebra.used["the square of a root or an absolute value"] += 1
                poly = add(
                    *(
                        algebra.times(
                            part,
                            algebra.power(atom.payload.square, max(k, 0) // 2),
                            of_mono([(atom.id, k % 2 if k > 0 else k)] * bool(k % 2 or k < 0)),
                        )
                        for k, part in powers.items()
                    )
                )
        return poly
