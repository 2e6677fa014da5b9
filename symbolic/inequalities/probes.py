"""Values of polynomials on a few exact cases, to spare the search for a proof of a false goal.

A probe can only make the search give up. No proof rests on one.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.errors import FormulaError
from estimata.symbolic.algebra.normal_form import Normaliser
from estimata.symbolic.algebra.polynomials import Hazard, Poly
from estimata.symbolic.algebra.trees import Terms

_ROWS_PER_CASE = 3
_NOISE = 1e-9


class Probes:
    def __init__(self, normaliser: Normaliser, cases: Sequence[Exact]) -> None:
        self._algebra, self._terms = normaliser.algebra, Terms(normaliser)
        self._places = [
            (exact, row)
            for exact in cases
            for count in [exact.case.count(exact.case.innermost)]
            for row in range(0, count, -(-count // _ROWS_PER_CASE))
        ]
        self._known: dict[int, list[Any]] = {}

    def contradict(self, goal: Poly, given: Iterable[Poly], safe: Iterable[Hazard]) -> bool:
        """Whether the goal is negative somewhere while all that is given is positive."""
        wrong = [sign < 0 for sign in self._signs(goal)]
        for poly in given:
            wrong = [w and sign > 0 for w, sign in zip(wrong, self._signs(poly), strict=True)]
        for hazard in safe if any(wrong) else ():
            if hazard not in self._algebra.safe and hazard < 0:
                values = self._values(~hazard)
                wrong = [w and bool(value) for w, value in zip(wrong, values, strict=True)]
        return any(wrong)

    def _signs(self, poly: Poly) -> list[int]:
        """0 where it is zero or unknown."""
        signs = []
        for at in range(len(self._places)):
            try:
                terms = [
                    float(value) * self._product(mono, at) for (mono, _), value in poly.items()
                ]
            except (TypeError, ArithmeticError):
                terms = []
            total, noise = sum(terms), _NOISE * sum(map(abs, terms))
            signs.append((total > noise) - (total < -noise))
        return signs

    def _product(self, mono: Iterable[tuple[int, int]], at: int) -> float:
        result = 1.0
        for index, exponent in mono:
            result *= self._values(index)[at] ** exponent
        return result

    def _values(self, index: int) -> list[Any]:
        if index not in self._known:
            try:
                node = self._terms.atom(self._algebra.atoms[index])
                if node.paired:
                    raise FormulaError("a value per pair")
                found = [
                    exact.column(node, exact.case.innermost)[row] for exact, row in self._places
                ]
                self._known[index] = [None if v is None else float(elements(v)[0]) for v in found]
            except (FormulaError, KeyError, OverflowError):
                self._known[index] = [None] * len(self._places)
        return self._known[index]
