"""Bounds and definiteness that follow from the form of a term, wherever it is defined.

    p in (0, 1]  gives  (1 - p) / p >= 0;   w >= 0  gives  sum(w * x @ x.T, s) is semidefinite

A term that occurs twice is bounded twice, so x - x has no bound here. Premises about the observed
sample do not count inside an expectation.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, Variable, is_constant, is_indicator

Bound = Fraction | int | float  # a float only for an infinite bound


class Interval(NamedTuple):
    low: Bound = -math.inf
    high: Bound = math.inf


_NON_NEGATIVE = Interval(0)
_Link = tuple[Node, bool]  # a factor of a matrix product, and whether it is transposed


def _times(first: Interval, second: Interval) -> Interval:
    corners = [_product(a, b) for a in first for b in second]
    return Interval(min(corners), max(corners))


def _product(a: Bound, b: Bound) -> Bound:
    if not a or not b:
        return 0
    if isinstance(a, float) or isinstance(b, float):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _plus(a: Bound, b: Bound) -> Bound:
    return a if isinstance(a, float) else b if isinstance(b, float) else a + b


def _reciprocal(interval: Interval) -> Interval:
    if interval.low >= 0:
        low, high = interval
        return Interval(
            0 if isinstance(high, float) or not high else 1 / Fraction(high),
            1 / Fraction(low) if low else math.inf,
        )
    return Interval(high=0) if interval.high <= 0 else Interval()


def _range(symbol: Variable) -> Interval:
    low, high = symbol.low, symbol.high
    return Interval(-math.inf if low is None else low, math.inf if high is None else high)


class Bounds:
    """Closed intervals, sharpened by premises that compare a term with a number."""

    def __init__(
        self, premises: Iterable[Node] = (), shown: Callable[[Node], bool] = lambda node: False
    ) -> None:
        """`shown` is asked whether a term is non-negative, where its form does not say."""
        self._shown = shown
        self._known: dict[Node, Interval] = {}
        self._definite: dict[Node, bool] = {}
        self._stated: dict[Node, Interval] = {}
        self._strictly_above: set[tuple[Node, Bound]] = set()
        for premise in premises:
            if premise.op != "compare" or premise.args[1].op != "constant":
                continue
            term, number = premise.args[0], premise.args[1].data
            low, high = self._stated.get(term, Interval())
            self._stated[term] = Interval(
                low if "<" in premise.data else max(low, number),
                high if ">" in premise.data else min(high, number),
            )
            if premise.data == ">":
                self._strictly_above.add((term, number))

    def of(self, node: Node) -> Interval:
        if node not in self._known:
            own, stated = self._derive(node), self._stated.get(node, Interval())
            self._known[node] = known = Interval(
                max(own.low, stated.low), min(own.high, stated.high)
            )
            if known.low < 0 < known.high and node.shape == SCALAR and self._shown(node):
                self._known[node] = Interval(0, known.high)
        return self._known[node]

    def exceeds_low(self, node: Node) -> bool:
        """Whether the term is known never to reach its lower bound."""
        low = self.of(node).low
        open_end = node.op == "variable" and node.data.low_open and node.data.low == low
        open_end |= (node.op, node.data, low) == ("function", "exp", 0)
        return open_end or (node, low) in self._strictly_above

    def _derive(self, node: Node) -> Interval:
        if node.shape != SCALAR:
            return Interval()
        if node.op == "constant":
            return Interval(node.data, node.data)
        if is_indicator(node):
            return Interval(0, 1)
        if node.op in ("variable", "argmax", "solve"):
            return _range(node.data)
        if node.op == "@" and node.args[0].shape != SCALAR:
            return _NON_NEGATIVE if self._is_gram(node) else Interval()
        if node.op == "expect":  # the premises hold for the observed sample, not for the others
            return Bounds().of(node.args[0])
        args = [self.of(arg) for arg in node.args]
        match node.op:
            case "+":
                return Interval(*map(_plus, *args))
            case "-":
                return Interval(*map(_plus, args[0], _times(args[1], Interval(-1, -1))))
            case "neg":
                return _times(args[0], Interval(-1, -1))
            case "*" | "@":
                return _NON_NEGATIVE if self._is_gram(node) else _times(*args)
            case "/":
                return _times(args[0], _reciprocal(args[1]))
            case "inv":
                return _reciprocal(args[0])
            case "T" | "provided":
                return args[0]
            case "when":
                return _times(args[0], Interval(0, 1))
            case "length":
                return Interval(len(node.data))
            case "trace" if self.semidefinite(node.args[0]):
                return _NON_NEGATIVE
            case "function" if node.data in ("sin", "cos"):
                return Interval(-1, 1)
            case "max":
                return Interval(*map(max, *args))
            case "sum" if args[0].low >= 0:
                return Interval(args[0].low if is_constant(node.args[1], 1) else 0)
            case "pairs" | "partners" if args[0].low >= 0:
                return _NON_NEGATIVE
            case "integer_power" if node.data % 2 == 0 or args[0].low >= 0:
                return _NON_NEGATIVE
            case "power" if args[0].low >= 0:
                return _NON_NEGATIVE
            case "function" if node.data in ("sqrt", "exp", "abs"):
                return _NON_NEGATIVE
        return Interval()

    def semidefinite(self, node: Node) -> bool:
        """Whether the matrix is symmetric and has no negative eigenvalue."""
        if node.shape == SCALAR:
            return self.of(node).low >= 0
        if node.shape.rows != node.shape.cols:
            return False
        if node not in self._definite:
            if node.op in ("+", "*", "/"):
                self._definite[node] = all(map(self.semidefinite, node.args))
            elif node.op in ("sum", "inv", "T", "when"):
                self._definite[node] = self.semidefinite(node.args[0])
            else:
                self._definite[node] = node.op == "@" and self._is_gram(node)
        return self._definite[node]

    def _is_gram(self, node: Node) -> bool:
        """Whether the product is a non-negative scalar times X @ S @ X.T, with S semidefinite."""
        scalars: list[Node] = []

        def chain(term: Node, flipped: bool) -> list[_Link]:
            if term.op == "T":
                return chain(term.args[0], not flipped)
            if term.op == "@":
                parts = term.args[::-1] if flipped else term.args
                return [link for part in parts for link in chain(part, flipped)]
            if term.op in ("*", "/") and term.shape != SCALAR:
                scalar = int(term.args[0].shape != SCALAR)
                scalars.append(term.args[scalar])
                return chain(term.args[1 - scalar], flipped)
            return [(term, flipped)]

        links = chain(node, False) if node.op == "@" else [(arg, False) for arg in node.args]
        while len(links) > 1 and self._mirrors(links[0], links[-1]):
            links = links[1:-1]
        middle = [term for term, _ in links]
        return len(middle) <= 1 and all(map(self.semidefinite, [*middle, *scalars]))

    def _mirrors(self, first: _Link, last: _Link) -> bool:
        term = first[0]
        if term is not last[0]:
            return False
        return first[1] != last[1] or term.shape == SCALAR or self.semidefinite(term)
