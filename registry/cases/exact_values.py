"""Evaluates typed trees on a small case in exact rational arithmetic.

It shares no arithmetic with the NumPy evaluator or the prover, so that each can be held to it.
`None` is a value that is undefined, or that rounding leaves unknown.
"""

import math
import operator
import random
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from estimata.registry import quotas
from estimata.registry.cases.case import Case, Cell, whole_number
from estimata.registry.cases.outcomes import TooLarge, outcomes
from estimata.registry.cases.reals import balls, newton
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Node, Variable, variable

Value = Any  # a rational or a ball, a matrix of either, or None
Column = list[Value]  # one value for each unit of a level
_MOST_BITS = 400_000
_ZERO, _UNIT = fmpq(0), fmpq(1)


def entries(value: Value) -> list[Value]:
    return list(value.entries()) if isinstance(value, fmpq_mat | arb_mat) else [value]


def elements(value: Value) -> list[Fraction]:
    """A ball gives its middle."""
    return [Fraction(int(x.p), int(x.q)) for x in map(balls.middle, entries(value))]


def first_number(value: Value) -> float:
    """The nearest double. NaN where there is no value."""
    if value is None or not (cells := entries(value)):
        return math.nan
    number = balls.middle(cells[0])
    return int(number.p) / int(number.q)


def is_rounded(value: Value) -> bool:
    return isinstance(value, arb | arb_mat)


class Exact:
    """`varied` has, for each expectation met, the draws that had more than one outcome."""

    def __init__(self, case: Case, area: int = 0, most: int = quotas.ENUMERATED_SAMPLES) -> None:
        self.case, self.area = case, area
        self.varied: dict[Node, bool] = {}
        self._most = most
        self._known: dict[Node, Column] = {}
        self._changed: Mapping[Variable, Column] = {}
        self._symbols: frozenset[Variable] = frozenset()  # of those, with their hashes at hand
        self._original: Exact | None = None
        # In a search: its unknown, and the same world with no value for it, which all steps share.
        self._twin: tuple[frozenset[Variable], Exact] | None = None
        self._plans: dict[Node, str] = {}
        self._outcomes: dict[object, list[tuple[Value, Column]]] = {}
        self._worlds: dict[object, list[tuple[Value, Exact]]] = {}
        self._expectations: dict[object, Column] = {}

    def column(self, node: Node, depth: int | None = None) -> Column:
        """The node's values, repeated down to `depth` if that is given."""
        if depth in (None, node.depth) and (values := self._known.get(node)) is not None:
            return values
        with balls.many_digits():
            return self._column(node, depth)

    def _column(self, node: Node, depth: int | None = None) -> Column:
        if (values := self._known.get(node)) is None:
            if self._original and self._symbols.isdisjoint(node.variables):
                values = self._known[node] = self._original._column(node)
            elif self._twin and self._twin[0].isdisjoint(node.variables):
                values = self._known[node] = self._twin[1]._column(node)
            else:
                values = self._known[node] = self._compute(node)
        if depth is None or depth == node.depth:
            return values
        if node.depth == WHOLE:
            return values * self.case.count(depth)
        return [values[owner] for owner in self.case.owners(depth, node.depth)]

    @property
    def worlds(self) -> int:
        """Itself, and the outcomes that it has listed so far."""
        return 1 + sum(world.worlds for own in self._worlds.values() for _, world in own)

    def number(self, node: Node) -> Fraction | None:
        (value,) = self.column(node)
        return None if value is None else elements(value)[0]

    def _with(self, symbol: Variable, values: Column, branches: int = 1) -> "Exact":
        other = Exact(self.case, self.area, self._most // branches)
        # Without a cycle, worlds are freed at once, and the collector need not search them.
        other._changed, other._original = {symbol: values}, weakref.proxy(self)
        other.varied, other._outcomes = self.varied, self._outcomes
        other._symbols = frozenset(other._changed)
        return other

    def _search(self, unknown: Variable) -> Callable[[Value], "Exact"]:
        """Gives the world for each value that is tried."""
        twin = self._with(unknown, [None])

        def world(value: Value) -> Exact:
            own = self._with(unknown, [value])
            own._twin = (twin._symbols, twin)
            return own

        return world

    def _compute(self, node: Node) -> Column:
        if node.op in _PLAIN and node.shape == SCALAR:
            return self._plain(node)
        match node.op:
            case "variable":
                return self._variable(node.data)
            case "sum":
                return _bounded(self._sum(node))
            case "double_sum":
                return [self._double_sum(*node.args)]
            case "pairs":
                return _bounded(self._pairs(node))
            case "partners":
                return _bounded(self._partners(node))
            case "quantile":
                return self._quantile(node)
            case "solve":
                return [self._solve(node)]
            case "argmax":
                return [self._argmax(node)]
            case "expect":
                return self._expect(node)
            case "provided" if self._column(node.args[1])[0] is None:
                return [None] * self.case.count(node.depth)
            case "provided":
                return self._column(node.args[0])
        return self._apply(node, [self._column(arg, node.depth) for arg in node.args])

    def _plain(self, node: Node) -> Column:
        """Most of the work is the arithmetic of scalars, which needs none of the other cases."""
        operation, depth = _PLAIN[node.op], node.depth
        firsts, seconds = self._column(node.args[0], depth), self._column(node.args[1], depth)
        return [
            None
            if a is None or b is None
            else value
            if type(value := operation(a, b)) is not arb
            else balls.settled(value)
            for a, b in zip(firsts, seconds, strict=True)
        ]

    def _apply(self, node: Node, columns: list[Column]) -> Column:
        if node.op == "when":
            pairs, nothing = zip(*columns, strict=True), self._matrix(node)
            return [None if on is None else value if on else nothing for value, on in pairs]
        operation = self._operation(node)
        if len(columns) == 2:
            pairs = zip(*columns, strict=True)
            values = [None if a is None or b is None else operation(a, b) for a, b in pairs]
            return [balls.settled(v) if type(v) is arb else v for v in values]
        if len(columns) == 1:
            values = [None if a is None else operation(a) for a in columns[0]]
        else:
            rows = zip(*columns, strict=True) if columns else [()]
            values = [None if any(v is None for v in args) else operation(*args) for args in rows]
        return _bounded(values) if node.op in ("inv", "power") else values

    def _matrix(self, node: Node, cells: list[Value] | None = None) -> Value:
        if node.shape == SCALAR:
            return balls.settled(cells[0]) if cells else _ZERO
        rows, cols = self.case.extent(node.shape.rows), self.case.extent(node.shape.cols)
        if not cells:
            return fmpq_mat(rows, cols)
        return (arb_mat if any(map(is_rounded, cells)) else fmpq_mat)(rows, cols, cells)

    def _variable(self, symbol: Variable) -> Column:
        if symbol in self._changed:
            return self._changed[symbol]
        if symbol.kind == "area":
            return [_UNIT if label == self.area else _ZERO for label in self.case.area_of_row]
        if symbol.kind == "deviation":  # any values will do that differ by unit, case and name
            source = random.Random(f"{symbol.name} {self.case.parents} {self.case.area_of_row}")
            return [fmpq(source.randint(-9, 9)) for _ in range(self.case.count(symbol.depth))]
        if symbol.kind == "trial":  # likewise, within its range
            source, size = (
                random.Random(str(self.case.parents)),
                self.case.extent(symbol.shape.rows),
            )
            drawn = [whole_number(symbol, source.randint, 2) for _ in range(size)]
            return [self._matrix(variable(symbol), _rationals(drawn))]
        cells, node = self.case.values[symbol], variable(symbol)
        chosen = cells[self.area : self.area + 1] if symbol.per_area else cells
        if symbol.shape == SCALAR:
            return _rationals([cell[0] for cell in chosen])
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
            case "identity":
                size = range(self.case.extent(node.shape.rows))
                return lambda: self._matrix(node, [fmpq(int(i == j)) for i in size for j in size])
            case "@" if node.shape == SCALAR and not scalar_args:
                return lambda a, b: (a * b)[0, 0]
            case "*" | "@":
                return operator.mul if scalar_args else _times
            case "/":
                return _quotient
            case "T":
                return (lambda a: a) if scalar_args else lambda a: a.transpose()
            case "trace":
                size = range(self.case.extent(node.args[0].shape.rows))
                return lambda a: sum((entries(a)[k * (len(size) + 1)] for k in size), _ZERO)
            case "inv":
                return (lambda a: _quotient(_UNIT, a)) if scalar_args else _inverse
            case "stack":
                return lambda *parts: self._matrix(node, [x for p in parts for x in entries(p)])
            case "block":
                start, stop = (self.case.extent(node.args[0].shape.rows[:k]) for k in node.data)
                return lambda a: self._matrix(node, entries(a)[start:stop])
            case "integer_power":
                return lambda a: balls.whole_power(a, node.data)
            case "power":
                return balls.power
            case "compare":
                return lambda a, b: _compared(node.data, a, b)
            case "function":
                return abs if node.data == "abs" else lambda a: balls.function(node.data, a)
        if node.op not in _ARITHMETIC:
            raise node.operator.no_rule("its exact value")
        return _ARITHMETIC[node.op]

    def _sum(self, node: Node) -> Column:
        (body, mask), (over, per) = node.args, node.data
        totals = [self._matrix(node)] * self.case.count(per)
        owners = self.case.owners(over, per)
        members = zip(owners, self._column(mask, over), self._column(body, over), strict=True)
        for owner, member, value in members:
            if member is None or (member and value is None):
                totals[owner] = None
            elif member and totals[owner] is not None:
                totals[owner] = totals[owner] + value
        return totals

    def _pairs(self, node: Node) -> Column:
        (body, mask), (over, per) = node.args, node.data
        totals, members = [self._matrix(node)] * self.case.count(per), self._column(mask, over)
        owners = self.case.owners(over, per)
        units = [unit for unit, member in enumerate(members) if member]
        pairs = [(k, m) for k in units for m in units if owners[k] == owners[m]]
        for (unit, _), value in zip(pairs, self._paired(body, over, pairs), strict=True):
            total = totals[owners[unit]]
            totals[owners[unit]] = None if total is None or value is None else total + value
        unknown = {owner for owner, member in zip(owners, members, strict=True) if member is None}
        return [None if at in unknown else total for at, total in enumerate(totals)]

    def _partners(self, node: Node) -> Column:
        (body, mask), (over, within) = node.args, node.data
        owners, members = self.case.owners(over, within), self._column(mask, over)
        totals, units = [self._matrix(node)] * len(owners), range(len(owners))
        pairs = [(k, m) for k in units for m in units if owners[k] == owners[m] and members[m] != 0]
        for (unit, partner), value in zip(pairs, self._paired(body, over, pairs), strict=True):
            is_known = not any(own is None for own in (totals[unit], value, members[partner]))
            totals[unit] = totals[unit] + value if is_known else None
        return totals

    def _quantile(self, node: Node) -> Column:
        (over, per), groups = node.data, dict[int, list[tuple[Value, Value]]]()
        columns = (self._column(arg, over) for arg in node.args[1:])
        for owner, value, weight, member in zip(self.case.owners(over, per), *columns, strict=True):
            if member != 0:
                groups.setdefault(owner, []).append((value, None if member is None else weight))
        shares = enumerate(self._column(node.args[0], per))
        return [balls.quantile(groups.get(owner, []), share) for owner, share in shares]

    def _solve(self, node: Node) -> Value:
        world = self._search(node.data)

        def at(point: list[Value], wanted: int) -> list[Value] | None:
            (value,) = world(self._matrix(node, point))._column(node.args[wanted])
            return None if value is None else entries(value)

        found = newton.root(at, node.data, self.case.extent(node.shape.rows))
        return None if found is None else self._matrix(node, found)

    def _paired(self, node: Node, depth: int, pairs: list[tuple[int, int]]) -> Column:
        if node.op == "variable" and node.paired:
            cells, place = self.case.values[node.data], self.case.owners(depth, node.depth)
            return _rationals([cells[place[k]][place[m]] for k, m in pairs])
        if node.op == "other" or not node.paired:
            values = self._column(node.args[0] if node.paired else node, depth)
            return [values[pair[node.paired]] for pair in pairs]
        return self._apply(node, [self._paired(arg, depth, pairs) for arg in node.args])

    def _double_sum(self, pairs: Node, body: Node, mask: Node) -> Value:
        members = zip(self._column(mask, pairs.depth), self._column(body, pairs.depth), strict=True)
        terms = [value if member else member for member, value in members]
        if any(term is None for term in terms):
            return None
        matrix = fmpq_mat([_rationals(cell) for cell in self.case.values[pairs.data]])
        column = (arb_mat if any(map(is_rounded, terms)) else fmpq_mat)(len(terms), 1, terms)
        return balls.settled((column.transpose() * matrix * column)[0, 0])

    def _argmax(self, node: Node) -> Value:
        world = self._search(node.data)

        def curve(which: Node) -> Callable[[Value], Value]:
            return lambda point: world(point)._column(which)[0]

        return balls.maximise(curve(node.args[0]), curve(node.args[1]), node.data)

    def _expect(self, node: Node) -> Column:
        """The mean over all outcomes of the draws, of those in which the given is as observed."""
        _, _, observed, *draws = node.args
        seen, nowhere = self._column(observed), [None] * self.case.count(node.depth)
        base, plan = self._base(node), self._plan_name(draws[0])
        if not plan or any(value is None for value in seen):
            return nowhere
        # Outer worlds that differ only in what this expectation redraws give the same value.
        key = (node, plan, str(seen))
        if key not in base._expectations:
            base._expectations[key] = (
                self._mean(node, base._enumerate(draws, self), seen) or nowhere
            )
        return base._expectations[key]

    def _mean(
        self, node: Node, worlds: Iterator[tuple[Value, "Exact | None"]], seen: Column
    ) -> Column | None:
        totals, mass = [self._matrix(node)] * self.case.count(node.depth), _ZERO
        for chance, world in worlds:
            same = None if world is None else _same(world._column(node.args[1]), seen)
            if world is None or same is None:
                return None
            if same:
                mass += chance
                totals = [
                    None if total is None or value is None else total + value * chance
                    for total, value in zip(totals, world._column(node.args[0]), strict=True)
                ]
        return [total if total is None else _quotient(total, mass) for total in totals]

    def _base(self, node: Node) -> "Exact":
        """The outermost world with the same values for all that the expectation does not redraw."""
        body, given, _, *draws = node.args
        free = (body.variables | given.variables).union(*(d.variables for d in draws[1:]))
        free -= {draw.data.symbol for draw in draws}
        world = self
        while world._original and free.isdisjoint(world._changed):
            world = world._original
        return world

    def plan(self, draw: Node) -> tuple[tuple[Fraction, ...], ...] | None:
        """The draw's arguments in each unit, or None if a unit has no exact value."""
        if (columns := self._exact_arguments(draw)) is None:
            return None
        return tuple(tuple(Fraction(int(v.p), int(v.q)) for v in column) for column in columns)

    def _exact_arguments(self, draw: Node) -> list[Column] | None:
        columns = [self.column(arg, draw.data.symbol.depth) for arg in draw.args]
        is_inexact = any(v is None or is_rounded(v) for column in columns for v in column)
        return None if is_inexact else columns

    def _plan_name(self, draw: Node) -> str:
        """Text, which is quicker to look up than fractions. Empty where there is no plan."""
        if draw not in self._plans:
            if self._original and self._symbols.isdisjoint(draw.variables):
                return self._original._plan_name(draw)
            columns = self._exact_arguments(draw)
            self._plans[draw] = "" if columns is None else str(columns)
        return self._plans[draw]

    def _after(self, draw: Node, planner: "Exact") -> list[tuple[Value, "Exact"]]:
        """The worlds after one draw, as that one plans it."""
        if (key := (draw.data, planner._plan_name(draw))) not in self._worlds:
            if (found := self._outcomes.get((key, self._most))) is None:
                plan = planner.plan(draw)
                listed = outcomes(self.case, draw.data, plan, self._most) if plan else []
                found = [(_rationals([p])[0], _rationals(values)) for p, values in listed]
                self._outcomes[key, self._most] = found
            worlds = [(p, self._with(draw.data.symbol, values, len(found))) for p, values in found]
            if self._twin:
                unknown, twins = self._twin[0], self._twin[1]._after(draw, planner)
                for (_, world), (_, twin) in zip(worlds, twins, strict=True):
                    world._twin = (unknown, twin)
            self._worlds[key] = worlds
        return self._worlds[key]

    def _enumerate(
        self, draws: Sequence[Node], planner: "Exact"
    ) -> Iterator[tuple[Value, "Exact | None"]]:
        """Each world with its probability; None where a draw cannot be made."""
        worlds = self._after(draws[0], planner)
        self.varied[draws[0]] = self.varied.get(draws[0], False) or len(worlds) > 1
        if not worlds:
            yield _UNIT, None
        for probability, world in worlds:
            if draws[1:]:
                later = world._enumerate(draws[1:], world)
                yield from ((probability * p, inner) for p, inner in later)
            else:
                yield probability, world


def _times(first: Value, second: Value) -> Value:
    if isinstance(first, arb) or isinstance(second, arb):
        first, second = (arb_mat(x) if isinstance(x, fmpq_mat) else x for x in (first, second))
    return first * second


def _quotient(top: Value, bottom: Value) -> Value:
    if isinstance(bottom, arb):
        return _times(top, 1 / bottom) if balls.sign(bottom) else None
    return top / bottom if bottom else None


def _compared(relation: str, first: Value, second: Value) -> Value:
    order = balls.sign(first - second)
    return None if order is None else _UNIT if COMPARISONS[relation](order, 0) else _ZERO


def _larger(first: Value, second: Value) -> Value:
    order = balls.sign(first - second)
    return arb(first).max(arb(second)) if order is None else first if order > 0 else second


def _same(first: Column, second: Column) -> bool | None:
    if any(value is None for value in first):
        return None
    if first is second and not any(map(is_rounded, first)):
        return True
    signs = {balls.sign(x) for a, b in zip(first, second, strict=True) for x in entries(a - b)}
    return False if signs & {1, -1} else None if None in signs else True


_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "neg": operator.neg,
    "max": _larger,
}
_PLAIN = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": _quotient}


def _rationals(cell: Cell | Sequence[Fraction | int]) -> list[Value]:
    return [fmpq(*number.as_integer_ratio()) for number in cell]


def _inverse(matrix: Value) -> Value:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        return None


def _bounded(values: Column) -> Column:
    for value in values:
        if type(value) is fmpq:
            bits = value.height_bits()
        else:
            cells = value.entries() if type(value) is fmpq_mat else ()
            bits = max(map(fmpq.height_bits, cells), default=0)
        if bits > _MOST_BITS:
            raise TooLarge(f"exact numbers grow beyond the limit of {_MOST_BITS:,} bits")
    return values
