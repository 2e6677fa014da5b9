"""Fits a product of sizes to one term of a formula.

    a + f * b  with the right values, for  f = m / M

The formula must be linear in the factor. Units that have the same sizes are taken together, so a
few values of the term settle every product of a few sizes at once.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cache, reduce
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.syntax import Syntax
from estimata.registry.language.tree import Node, Variable, constant, variable, zero
from estimata.slips.edits import ONE, joined
from estimata.slips.measures import Measure, numbers
from estimata.slips.places import size

FACTOR = Syntax("name", "_factor")
Powers = dict[Syntax, int]
_MOST_PRODUCTS, _MOST_ATOMS, _MOST_FACTORS, _CASES, _BEST = 60_000, 14, 7, 24, 3
_LARGEST_NUMBER = 12


@cache
def _exponents(atoms: int) -> NDArray[np.float64]:
    """Every product of a few of the atoms and their inverses, the shortest first."""
    rows = [[0] * atoms]
    for total in range(1, _MOST_FACTORS + 1):
        counts = range(1, min(total, atoms) + 1)
        more = sum(math.comb(atoms, k) * math.comb(total - 1, k - 1) * 2**k for k in counts)
        if len(rows) + more > _MOST_PRODUCTS:
            break
        for count in counts:
            for cuts, signs, places in product(
                combinations(range(1, total), count - 1),
                product((1, -1), repeat=count),
                combinations(range(atoms), count),
            ):
                row = [0] * atoms
                for at, sign, start, stop in zip(
                    places, signs, (0, *cuts), (*cuts, total), strict=True
                ):
                    row[at] = sign * (stop - start)
                rows.append(row)
    return np.array(rows, float).reshape(len(rows), atoms)


def linear_part(root: Node, symbol: Variable) -> Node | None:
    """The terms that hold the symbol, if each holds it once, as a factor."""

    @cache
    def visit(node: Node) -> Node | None:
        if symbol not in node.variables:
            return zero(node.shape)
        holders = [at for at, arg in enumerate(node.args) if symbol in arg.variables]
        linear = node.operator.linear
        if holders and not (
            linear == "jointly"
            or (linear == "each" and not holders[1:])
            or (linear and holders == [0])
        ):
            return None
        args = [
            visit(a) if at in holders or linear == "jointly" else a
            for at, a in enumerate(node.args)
        ]
        parts = [arg for arg in args if arg is not None]
        return tidy(node.op, *parts, data=node.data) if len(parts) == len(args) else None

    return visit(root)


class Fitter:
    """Of factors that vary by the units of one level, or by none."""

    def __init__(self, measure: Measure, atoms: Mapping[Syntax, Node], depth: int) -> None:
        self._measure, self.symbol = measure, Variable(FACTOR.text, depth=depth)
        cases = measure.cases[:_CASES]
        columns: dict[str, tuple[Syntax, list[list[float]]]] = {}
        for term, node in atoms.items():
            if node.depth <= depth and (own := measure.factor(node)) is not None:
                values = [numbers(exact, own, depth) for exact in cases]
                columns.setdefault(str(values), (term, values))
        kept = list(columns.values())[:_MOST_ATOMS]
        self._atoms, self._classes = [term for term, _ in kept], []
        for at, exact in enumerate(cases):
            units = range(exact.case.count(depth))
            # With an atom that is 0 or undefined, a product fits only if its unit adds nothing.
            rows = [tuple(v[at][u] if v[at][u] > 0 else 1e-30 for _, v in kept) for u in units]
            distinct = list(dict.fromkeys(rows))
            for number, row in enumerate(distinct):
                measure.mark(at, self._mark(number), [own == row for own in rows])
            self._classes.append(np.log(np.array(distinct, float).reshape(len(distinct), -1)))
        for at, number in product(range(len(measure.cases)), range(max(map(len, self._classes)))):
            if at >= len(cases) or number >= len(self._classes[at]):
                measure.mark(at, self._mark(number), [False] * measure.cases[at].case.count(depth))
        self._first: NDArray[np.float64] | None = None
        self.effort = 3 * len(self._classes[0]) + 3

    def _mark(self, number: int) -> Variable:
        return Variable(f"_class{self.symbol.depth}_{number}", depth=self.symbol.depth)

    def _products(self, at: int, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """By product and class of units."""
        exponents = _exponents(len(self._atoms))
        if at == 0 and self._first is None:
            self._first = np.exp(exponents @ self._classes[0].T)
        first = self._first if at == 0 else None
        return np.exp(exponents[rows] @ self._classes[at].T) if first is None else first

    def is_linear(self, root: Node) -> bool:
        return linear_part(root, self.symbol) is not None

    def fit(self, root: Node) -> Iterator[tuple[Fraction, Powers]]:
        """The numbers and products for the symbol with which the tree has the wanted values."""
        measure, gap = self._measure, variable(self.symbol)
        term = linear_part(root, self.symbol)
        if term is None or (rest := measure.of(substitute(root, {gap: constant(0)}))) is None:
            return
        rows, scale = np.arange(len(_exponents(len(self._atoms)))), None
        spare = min(measure.spare_cases, 4)
        shares = cache(lambda k: measure.scale(substitute(term, {gap: variable(self._mark(k))})))
        for at, classes in enumerate(self._classes):
            exact, wanted = measure.cases[at], np.array(measure.wanted[at])
            unit = int(np.argmax(~np.isnan(wanted)))
            own = [shares(number) for number in range(len(classes))]
            values = [numbers(exact, n, measure.depth)[unit] if n else math.nan for n in own]
            lacking = wanted[unit] - numbers(exact, rest, measure.depth)[unit]
            if not np.isfinite([*values, lacking]).all():
                if (spare := spare - 1) < 0:
                    return
                continue
            if abs(lacking) <= measure.tolerance * 100 * abs(wanted[unit]):
                continue
            with np.errstate(all="ignore"):
                ratio = lacking / (self._products(at, rows) @ np.array(values))
                tolerance = 10 * measure.tolerance * max(abs(wanted[unit] / lacking), 100)
                kept = (
                    _is_plain(ratio, tolerance)
                    if scale is None
                    else abs(ratio / scale - 1) < tolerance
                )
            rows, scale = rows[kept], ratio[kept]
            if not len(rows):
                return
            if len(rows) == 1 and at > 2:
                break
        if scale is not None:
            best = np.argsort(abs(abs(scale) - 1) > 1e-3, kind="stable")[:_BEST]
            for row, number in zip(rows[best], scale[best], strict=True):
                exponents = zip(self._atoms, _exponents(len(self._atoms))[row], strict=True)
                yield _as_fraction(number), {atom: int(k) for atom, k in exponents if k}


def _is_plain(ratio: NDArray[np.float64], tolerance: float) -> NDArray[np.bool_]:
    """A small whole number, a power of 100 as in a percentage, or the inverse of either."""
    above = np.maximum(abs(ratio), 1 / abs(ratio))
    whole = np.rint(above)
    is_plain = (whole <= _LARGEST_NUMBER) | (whole == 100) | (whole == 10_000)
    return np.asarray(is_plain & (abs(above - whole) < tolerance * whole))


def _as_fraction(number: float) -> Fraction:
    return Fraction(round(number)) if abs(number) > 0.9 else Fraction(1, round(1 / number))


def powers_of(term: Syntax, exponent: int = 1) -> Powers:
    """The factors of a product, in its order."""
    if term.kind in ("*", "/"):
        found = powers_of(term.args[0], exponent)
        for factor, k in powers_of(term.args[1], exponent * (-1) ** (term.kind == "/")).items():
            found[factor] = found.get(factor, 0) + k
        return found
    if term.kind == "**" and term.args[1].kind == "number" and term.args[1].text.isdigit():
        return {term.args[0]: exponent * int(term.args[1].text)}
    return {} if term == ONE else {term: exponent}


def product_of(powers: Powers) -> Syntax:
    """In their order, except that it does not start with a divisor."""

    def raised(factor: Syntax, exponent: int) -> Syntax:
        return factor if exponent == 1 else joined("**", factor, Syntax("number", str(exponent)))

    items = [(factor, k) for factor, k in powers.items() if k]
    first = next((item for item in items if item[1] > 0), (ONE, 1))
    rest = (item for item in items if item is not first)
    return reduce(
        lambda done, item: joined("*" if item[1] > 0 else "/", done, raised(item[0], abs(item[1]))),
        rest,
        raised(*first),
    )


def with_factor(term: Syntax, number: Fraction, powers: Powers) -> Syntax:
    """The term's own factors stay where they are, and new ones go before its longest."""
    own = powers_of(term)
    numerals = {Syntax("number", str(abs(number.numerator))): 1}
    numerals |= {Syntax("number", str(number.denominator)): -1}
    new = {f: k for f, k in (numerals | powers).items() if f != ONE}
    merged: Powers = {}
    longest = max(reversed(own), key=size, default=None)
    for factor in own or [ONE]:
        if factor == (longest or ONE):
            merged |= dict(sorted(((f, k) for f, k in new.items() if f not in own), key=_order))
        merged |= {factor: own[factor] + new.get(factor, 0)} if own else {}
    found = product_of(merged)
    return Syntax("neg", args=(found,)) if number < 0 else found


def _order(item: tuple[Syntax, int]) -> tuple[bool, bool]:
    return item[0].kind != "number", item[1] < 0
