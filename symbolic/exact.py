"""Evaluates typed trees on a small case in exact rational arithmetic.

This is the reference semantics of the language. It shares no arithmetic with the NumPy evaluator
or the prover, so that each can be held to it. `None` is an undefined value.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mat

from estimata.registry import limits
from estimata.registry.cases.case import Case, Cell
from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.tree import GROUP, ROW, SCALAR, WHOLE, Node, Variable, variable
from estimata.symbolic import precise

Value = Any  # fmpq for a scalar, fmpq_mat for a matrix, or None
Column = list[Value]  # one value per row or group, or just one
DIGITS = 80
_MOST_BITS = 400_000
_ZERO, _UNIT = fmpq(0), fmpq(1)


class TooLarge(FormulaError):
    """Exact evaluation would pass a limit."""


def elements(value: Value) -> list[Fraction]:
    entries = value.entries() if isinstance(value, fmpq_mat) else [value]
    return [Fraction(int(entry.p), int(entry.q)) for entry in entries]


class Exact:
    """Roots, logarithms and maxima are taken to `digits` digits, and noted in `rounded`."""

    def __init__(self, case: Case, area: int = 0, digits: int = DIGITS) -> None:
        self.case, self.area, self.digits = case, area, digits
        self.rounded: set[Node] = set()
        self._known: dict[Node, Column] = {}
        self._changed: Mapping[Variable, Column] = {}
        self._original: Exact | None = None
        self._resampled: dict[Variable, list[Exact]] = {}
        self._expectations: dict[tuple[Node, Value], Value] = {}
        self._counts = {WHOLE: 1, GROUP: case.groups, ROW: len(case.group_of_row)}

    def column(self, node: Node, depth: int | None = None) -> Column:
        """The node's values, repeated down to `depth` if that is given."""
        if self._original and node.variables.isdisjoint(self._changed):
            return self._original.column(node, depth)
        if (values := self._known.get(node)) is None:
            values = self._known[node] = self._compute(node)
        if depth is None or depth == node.depth:
            return values
        if node.depth == WHOLE:
            return values * self._counts[depth]
        return [values[group] for group in self.case.group_of_row]

    def number(self, node: Node) -> Fraction | None:
        (value,) = self.column(node)
        return None if value is None else elements(value)[0]

    def _with(self, symbol: Variable, values: Column) -> "Exact":
        other = Exact(self.case, self.area, self.digits)
        other._changed, other._original, other.rounded = {symbol: values}, self, self.rounded
        return other

    def _compute(self, node: Node) -> Column:
        match node.op:
            case "variable":
                return self._variable(node.data)
            case "sum":
                return _bounded(self._sum(node))
            case "double_sum":
                return [self._double_sum(*node.args)]
            case "argmax":
                return [self._argmax(node)]
            case "expect":
                return [self._expect(node)]
        operation = self._operation(node)
        columns = [self.column(arg, node.depth) for arg in node.args]
        if len(columns) == 2:
            pairs = zip(*columns, strict=True)
            return [None if a is None or b is None else operation(a, b) for a, b in pairs]
        members = zip(*columns, strict=True) if columns else [()]
        values = [None if any(v is None for v in args) else operation(*args) for args in members]
        return _bounded(values) if node.op == "inv" else values

    def _matrix(self, node: Node, entries: list[Value] | None = None) -> Value:
        if node.shape == SCALAR:
            return entries[0] if entries else _ZERO
        rows, cols = self.case.extent(node.shape.rows), self.case.extent(node.shape.cols)
        return fmpq_mat(rows, cols, entries) if entries else fmpq_mat(rows, cols)

    def _variable(self, symbol: Variable) -> Column:
        if symbol in self._changed:
            return self._changed[symbol]
        if symbol.kind == "area":
            return [_UNIT if label == self.area else _ZERO for label in self.case.area_of_row]
        cells, node = self.case.values[symbol], variable(symbol)
        chosen = cells[self.area : self.area + 1] if symbol.per_area else cells
        return [self._matrix(node, _rationals(cell)) for cell in chosen]

    def _operation(self, node: Node) -> Callable[..., Value]:
        scalar_args = all(arg.shape == SCALAR for arg in node.args)
        match node.op:
            case "constant":
                return lambda: fmpq(node.data.numerator, node.data.denominator)
            case "length":
                return lambda: fmpq(self.case.extent(node.data))
            case "zero":
                return lambda: self._matrix(node)
            case "@" if node.shape == SCALAR and not scalar_args:
                return lambda a, b: (a * b)[0, 0]
            case "/":
                return lambda a, b: a / b if b else None
            case "T":
                return (lambda a: a) if scalar_args else fmpq_mat.transpose
            case "inv":
                return (lambda a: 1 / a if a else None) if scalar_args else _inverse
            case "stack":
                return lambda *parts: self._matrix(node, [x for p in parts for x in _entries(p)])
            case "block":
                start, stop = (self.case.extent(node.args[0].shape.rows[:k]) for k in node.data)
                return lambda a: self._matrix(node, _entries(a)[start:stop])
            case "integer_power":
                return lambda a: a**node.data if a or node.data >= 0 else None
            case "compare":
                return lambda a, b: _UNIT if COMPARISONS[node.data](a, b) else _ZERO
            case "function" if node.data == "abs":
                return abs
            case "function" | "power":
                return lambda *args: self._transcendental(node, *args)
        return _ARITHMETIC[node.op]

    def _transcendental(self, node: Node, *args: Value) -> Value:
        if node.op == "power" and args[1].q == 1 and abs(args[1]) <= limits.EXPONENT:
            (value,) = _bounded([args[0] ** int(args[1].p) if args[0] or args[1] >= 0 else None])
            return value
        self.rounded.add(node)
        return precise.function(node.data or "power", args, self.digits)

    def _sum(self, node: Node) -> Column:
        (body, mask), (over, per) = node.args, node.data
        totals = [self._matrix(node)] * self._counts[per]
        # An undefined shared term makes the sum undefined even if the sample is empty. The
        # prover relies on this when it moves such a term out of the sum.
        for term in _shared_terms(body, per):
            shared = self.column(term, per)
            totals = [None if v is None else t for t, v in zip(totals, shared, strict=True)]
        owners = self.case.group_of_row if per == GROUP else [0] * self._counts[over]
        members = zip(owners, self.column(mask, over), self.column(body, over), strict=True)
        for owner, member, value in members:
            if member is None or (member and value is None):
                totals[owner] = None
            elif member and totals[owner] is not None:
                totals[owner] = totals[owner] + value
        return totals

    def _double_sum(self, pairs: Node, body: Node, mask: Node) -> Value:
        members = zip(self.column(mask, ROW), self.column(body, ROW), strict=True)
        terms = [value if member else member for member, value in members]
        if any(term is None for term in terms):
            return None
        matrix = fmpq_mat([_rationals(cell) for cell in self.case.values[pairs.data]])
        column = fmpq_mat(len(terms), 1, terms)
        return (column.transpose() * matrix * column)[0, 0]

    def _argmax(self, node: Node) -> Value:
        def curve(which: Node) -> Callable[[Value], Value]:
            return lambda point: self._with(node.data, [point]).column(which)[0]

        self.rounded.add(node)
        return precise.maximise(curve(node.args[0]), curve(node.args[1]), node.data, self.digits)

    def _expect(self, node: Node) -> Value:
        """The mean over all equally likely samples, of those with the same `given` if stated."""
        body, sample, *given = node.args
        base = self._original if self._original and sample.data in self._changed else self
        observed = self.column(given[0])[0] if given else _UNIT
        if (node, observed) not in base._expectations:
            if sample.data not in base._resampled:
                drawn = base._samples(sample.data)
                base._resampled[sample.data] = [base._with(sample.data, s) for s in drawn]
            values = [
                other.column(body)[0]
                for other in base._resampled[sample.data]
                if not given or other.column(given[0])[0] == observed
            ]
            defined = observed is not None and not any(value is None for value in values)
            mean = sum(values[1:], values[0]) / len(values) if defined else None
            base._expectations[node, observed] = mean
        return base._expectations[node, observed]

    def _samples(self, symbol: Variable) -> Iterator[Column]:
        """Every sample that takes as many members from each group as the observed one."""
        drawn = self.column(variable(symbol))
        outer = [v for v in self.case.values if symbol.inside[:1] == (v.name,)]
        eligible = self.column(variable(outer[0])) if outer else [_UNIT] * len(drawn)
        strata: dict[int, list[int]] = {}
        for member in (index for index, inside in enumerate(eligible) if inside):
            stratum = self.case.group_of_row[member] if symbol.depth == ROW else 0
            strata.setdefault(stratum, []).append(member)
        draws = [(members, sum(bool(drawn[m]) for m in members)) for members in strata.values()]
        if (
            math.prod(math.comb(len(members), n) for members, n in draws)
            > limits.ENUMERATED_SAMPLES
        ):
            raise TooLarge(
                f"there are more than {limits.ENUMERATED_SAMPLES:,} samples to enumerate"
            )
        for choice in itertools.product(*itertools.starmap(itertools.combinations, draws)):
            chosen = set(itertools.chain(*choice))
            yield [_UNIT if member in chosen else _ZERO for member in range(len(drawn))]


_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "@": operator.mul,
    "neg": operator.neg,
    "max": max,
}


def _rationals(cell: Cell) -> list[Value]:
    return [fmpq(number.numerator, number.denominator) for number in cell]


def _entries(value: Value) -> list[Value]:
    return list(value.entries()) if isinstance(value, fmpq_mat) else [value]


def _inverse(matrix: Value) -> Value:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        return None


def _bounded(values: Column) -> Column:
    for value in values:
        if value is not None and any(x.height_bits() > _MOST_BITS for x in _entries(value)):
            raise TooLarge(f"exact numbers grow beyond the limit of {_MOST_BITS:,} bits")
    return values


def _shared_terms(body: Node, level: int) -> set[Node]:
    shared, seen, pending = set(), set(), [body]
    while pending:
        node = pending.pop()
        if node.depth <= level:
            shared.add(node)
        elif node not in seen:
            seen.add(node)
            pending += node.args
    return shared
