"""The arrays that an indexed form needs for a case: the members of each draw come first."""

from fractions import Fraction
from itertools import product

import numpy as np
import sympy

from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.cases.populations import Ordinary
from estimata.registry.estimators.observables import observing
from estimata.registry.language.shapes import ONE


class Arrays:
    def __init__(self, case, unfold):
        self.case, self.unfold, self.family = case, unfold, unfold.family
        self.exact = Exact(case)
        self.units = [{(): 0}]
        for depth in range(1, case.innermost + 1):
            draws = [d for d in self.family.draws.values() if d.depth == depth]
            marks = [self.numbers(draw.name, depth) for draw in draws]
            order = sorted(range(case.count(depth)), key=lambda u: [-own[u][0] for own in marks])
            self.units.append(
                {
                    (*path, place): unit
                    for path, parent in self.units[-1].items()
                    for place, unit in enumerate(
                        u for u in order if case.parents[depth - 1][u] == parent
                    )
                }
            )

    def numbers(self, text, depth):
        values = self.exact.column(self.unfold.formula(text), depth)
        return [None if value is None else elements(value) for value in values]

    def formula_of(self, name):
        family, counted = self.family, name.removeprefix("size_")
        if name != counted and name not in family.names:
            depth = (
                family.draws[counted].depth if counted in family.draws else family.depths[counted]
            )
            return f"sum(1, {counted}" + f", per={family.levels[depth - 2]}" * (depth > 1) + ")"
        supplied = observing(family).sources if family.is_declared else {}
        return next((text for own, text in supplied.items() if own.name == name), name)

    def cells(self, name):
        """By their indices."""
        symbol = self.family.variables.get(name)
        if symbol and symbol.kind == "pairs":
            units, table = self.units[symbol.depth].items(), self.case.values[symbol]
            return {a + b: table[k][m] for (a, k), (b, m) in product(units, units)}
        node = self.unfold.formula(self.formula_of(name))
        depth = symbol.depth if symbol else node.depth
        values, found = self.numbers(self.formula_of(name), depth), {}
        for path, unit in self.units[depth].items():
            for at, number in enumerate(values[unit] or [Fraction(0)]):
                place = zip(divmod(at, self.case.extent(node.shape.cols)), node.shape, strict=True)
                found[path + tuple(k for k, side in place if side != (ONE,))] = number
        return found

    def array(self, name):
        cells = self.cells(name)
        whole = all(number.denominator == 1 for number in cells.values())
        found = np.zeros(
            [max(side) + 1 for side in zip(*cells, strict=True)], int if whole else float
        )
        for place, number in cells.items():
            found[place] = number
        return found[()]


def symbols_of(expression):
    """Its arrays and numbers by name, and its free indices."""
    bases = {base.name: base for base in expression.atoms(sympy.IndexedBase)}
    plain = {s.name: s for s in expression.free_symbols if isinstance(s, sympy.Symbol)}
    free = {name: own for name, own in plain.items() if own.is_integer}
    return {name: own for name, own in plain.items() if name not in free} | bases, free


class Smallest(Ordinary):
    """Written out, a sandwich grows with the fifth power of its dimension.

    With `wide`, the first of two vectors has more than the constant.
    """

    def __init__(self, setting, seed, *, wide):
        super().__init__(setting, seed)
        self._wide = wide

    def dimensions(self):
        first, *others = self.family.dimensions or [""]
        return {first: 1 + (self._wide or not others)} | dict.fromkeys(others, 1) if first else {}

    def bounds(self):
        return [(min(low, 8), min(high, 8)) for low, high in super().bounds()]
