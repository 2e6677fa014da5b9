"""Typed trees as SymPy's own sums over indexed symbols, which SymPy can evaluate and differentiate.

    sum(y, s, per=stratum) / n  becomes  Sum(y[h, k], (k, 0, n[h] - 1)) / n[h]

Indices count from 0, and the members of a draw come first. A matrix is written out by its elements.
A comparison is written with `sign`: SymPy moves a Piecewise out of an inner sum, with its index.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import sympy

from estimata.registry.errors import InputError
from estimata.registry.language.definedness import Certainties, hazards
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Node, Variable, constant
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.indices import Span, indices_of
from estimata.symbolic.notation.sympy_form import FUNCTIONS

Expression = Any
_NO_FORM = {
    "argmax": "a maximum that is found by search has no closed form",
    "solve": "the root of an equation is found by search, and has no closed form",
    "quantile": "a quantile is found by sorting, and has no closed form",
    "expect": "an expectation is no formula of the data. Take the result of derive",
}
_LARGEST_INVERSE = 6


class Position(NamedTuple):
    """Where a term stands: its unit, the second of a pair, and the draws that are known to hold it.

    `bound` has every index that a sum around it has taken. `guards` has the indicators outside
    which the term counts as 0, each with its level.
    """

    path: tuple[Expression, ...]
    second: tuple[Expression, ...] = ()
    members: frozenset[Draw] = frozenset()
    bound: frozenset[Expression] = frozenset()
    guards: tuple[tuple[int, Expression], ...] = ()

    def outside(self, depth: int) -> "Position":
        members = frozenset(draw for draw in self.members if draw.depth <= depth)
        guards = tuple(own for own in self.guards if own[0] <= depth)
        return Position(self.path[:depth], (), members, self.bound, guards)

    def safe(self, operand: Expression) -> Expression:
        """It is 1 where the term does not count, so that to divide by it does no harm there."""
        counts = sympy.Mul(*(guard for _, guard in self.guards))
        return operand if operand.is_number else counts * operand + (1 - counts)


class ScaledMatrix(NamedTuple):
    """A matrix times a number, so that a determinant is written once and not in every element."""

    factor: Expression
    matrix: Expression

    @property
    def whole(self) -> Expression:
        return self.matrix.applyfunc(lambda element: self.factor * element)


def to_indexed(root: Node, family: Family, dimensions: Mapping[str, int] | None) -> Expression:
    lowering = _Lowering(root, family, dimensions or {})
    path = tuple(lowering.index(letter) for letter in indices_of(family).letters[: root.depth])
    found = lowering.value(root, Position(path, bound=frozenset(path)))
    return found if root.shape == SCALAR else sympy.ImmutableMatrix(found.whole)


class _Lowering:
    def __init__(self, root: Node, family: Family, dimensions: Mapping[str, int]) -> None:
        self._family, self._indices, self._dimensions = family, indices_of(family), dimensions
        self._known, self._draws = cache(self._value), self._leading_draws()
        nodes = list(root.walk())
        needed = {name for node in nodes for side in node.shape for name in side} - {ONE}
        needed |= {name for node in nodes if node.op == "length" for name in node.data} - {ONE}
        for node in (node for node in nodes if node.op in _NO_FORM or node.operator.binds):
            raise InputError(
                f"there is no indexed form: {_NO_FORM.get(node.op, 'derive it first')}."
            )
        _check_dimensions(dimensions, needed, family)
        for draw in family.copied.values():
            symbols = {(v.name, v.kind) for v in root.variables if v.depth == draw.depth}
            if (draw.name, "sample") in symbols and any(kind == "original" for _, kind in symbols):
                raise InputError(
                    f"there is no indexed form: {draw.name} may take a unit twice, so its members "
                    "cannot come first in a sum over the population. Name that sum with let."
                )

    def _leading_draws(self) -> set[Draw]:
        """Of two samples side by side, only one can come first. The other is an indicator."""
        found: dict[tuple[int, Draw | None], Draw] = {}
        for draw in self._family.draws.values():
            outer = draw.outer if draw.is_phase else None
            if outer is None or outer in found.values():
                found.setdefault((draw.depth, outer), draw)
        return set(found.values())

    @staticmethod
    def index(name: str) -> Expression:
        return sympy.Symbol(name, integer=True)

    def _extent(self, blocks: tuple[str, ...]) -> int:
        return sum(self._dimensions.get(name, 1) for name in blocks)

    def value(self, node: Node, at: Position) -> Any:
        return self._known(node, at if node.paired else at.outside(node.depth))

    def _matrix(self, node: Node, at: Position) -> ScaledMatrix:
        found = self.value(node, at)
        return ScaledMatrix(found, sympy.Matrix([[1]])) if node.shape == SCALAR else found

    def _shaped(self, node: Node, factor: Expression, matrix: Expression) -> Any:
        return factor * matrix[0, 0] if node.shape == SCALAR else ScaledMatrix(factor, matrix)

    def _named(self, name: str, path: tuple[Expression, ...]) -> Expression:
        return sympy.IndexedBase(name)[path] if path else sympy.Symbol(name)

    def _bound(self, span: Span, path: tuple[Expression, ...]) -> Expression:
        """The number of such units in the one at the path."""
        own = span.draw.name if span.draw else self._family.levels[span.depth - 1]
        return self._named(self._indices.count(span, len(path)) or f"size_{own}", path)

    def _holds(self, draw: Draw, at: Position) -> Expression:
        """1 if the draw has the unit, and else 0."""
        path = at.path[: draw.depth]
        if any(draw in own.chain for own in at.members) or draw.name in self._family.complete:
            return sympy.S.One
        if draw not in self._draws:
            return self._named(draw.name, path)
        outer = self._holds(draw.outer, at) if draw.outer and not draw.is_phase else 1
        return outer * _compared("<", path[-1], self._bound(Span(draw.depth, draw), path[:-1]))

    def _variable(self, symbol: Variable, at: Position) -> Any:
        if symbol.kind == "original" or symbol.name in self._family.complete:
            return sympy.S.One
        if draw := self._family.draws.get(symbol.name):
            return self._holds(draw, at)
        name = symbol.name
        if name.startswith("_"):
            name = f"cell_of_{self._family.levels[int(name[-1]) - 1]}"
        path = at.path[: symbol.depth] + at.second[: symbol.depth * (symbol.kind == "pairs")]
        if symbol.shape == SCALAR:
            return self._named(name, path)
        rows, cols = map(self._extent, symbol.shape)
        kept = [side != (ONE,) for side in symbol.shape]

        def element(*place: int) -> Expression:
            return self._named(
                name, (*path, *(k for k, own in zip(place, kept, strict=True) if own))
            )

        return ScaledMatrix(sympy.S.One, sympy.Matrix(rows, cols, element))

    def _guarded(self, body: Node, conditions: list[Node], at: Position) -> ScaledMatrix:
        """The body times the indicators, outside which it may have no value."""
        guards = tuple((own.depth, self.value(own, at)) for own in conditions)
        may_fail = guards and any(hazards(body, Certainties([])))
        factor, matrix = self._matrix(
            body, at._replace(guards=at.guards + guards) if may_fail else at
        )
        return ScaledMatrix(sympy.Mul(factor, *(guard for _, guard in guards)), matrix)

    def _entered(self, spans: list[Span], at: Position) -> tuple[Position, list[Any], Expression]:
        """Inside the sum, with its limits, and the indicators of draws that are not its bounds."""
        limits, holds = [], sympy.S.One
        for span in spans:
            letter = self._indices.letters[span.depth - 1]
            names = (letter + (f"_{count}" if count > 1 else "") for count in range(1, 99))
            free = (own for own in names if own not in self._family.names)
            index = next(own for own in map(self.index, free) if own not in at.bound)
            leads = span.draw in self._draws
            bound = self._bound(span if leads else Span(span.depth, None), at.path)
            limits.append((index, 0, bound - 1))
            at = at._replace(path=(*at.path, index), bound=at.bound | {index})
            holds *= self._holds(span.draw, at) if span.draw and not leads else 1
            at = at._replace(members=at.members.union(filter(None, [span.draw])))
        return at, limits, holds

    def _sum(self, node: Node, at: Position) -> Any:
        (*_, body, mask), (over, per) = node.args, node.data
        spans, outer, conditions = self._indices.extent(mask, over, per)
        reached = sympy.Mul(*(self._holds(draw, at) for draw in outer))
        at = at._replace(members=at.members.union(outer))
        is_count = node.op == "sum" and body is constant(1) and not conditions
        if is_count and (name := self._whole_count(spans, per)):
            return reached * self._named(name, at.path)
        inside, limits, holds = self._entered(spans, at)
        if node.op != "sum":
            second, more, too = self._entered(spans, at._replace(bound=inside.bound))
            holds *= sympy.Mul(too, *(self.value(own, second) for own in conditions))
            inside, limits = inside._replace(second=second.path, bound=second.bound), limits + more
        factor, matrix = self._guarded(body, conditions, inside)
        if node.op == "double_sum":
            other = self.value(body, inside._replace(path=inside.second))
            factor *= other * self.value(node.args[0], inside)

        def total(element: Expression) -> Expression:
            term, own = holds * factor * element, limits
            if not term.has(limits[-1][0]):
                term, own = term * (limits[-1][2] + 1), limits[:-1]
            return sympy.Sum(term, *own[::-1]) if own and term != 0 else term

        return self._shaped(node, reached, matrix.applyfunc(cache(total)))

    def _partners(self, node: Node, at: Position) -> Any:
        spans, outer, conditions = self._indices.extent(node.args[1], *node.data)
        second, limits, holds = self._entered(spans, at.outside(node.data[1]))
        holds *= sympy.Mul(*(self._holds(draw, at) for draw in outer))
        guards = tuple((0, self.value(own, second)) for own in conditions)
        inside = at._replace(second=second.path, bound=second.bound, guards=at.guards + guards)
        factor, matrix = self._matrix(node.args[0], inside)
        factor = sympy.Mul(factor, holds, *(guard for _, guard in guards))
        totals = matrix.applyfunc(lambda element: sympy.Sum(factor * element, *limits[::-1]))
        return self._shaped(node, sympy.S.One, totals)

    def _whole_count(self, spans: list[Span], per: int) -> str:
        """A draw's own size and number of units stand as they are, also across strata."""
        last = spans[-1]
        name = self._indices.count(last, per)
        return name if name in self._family.draw_sizes else ""

    def _chain(self, node: Node, at: Position) -> Any:
        """In the order that gives the shortest expression: each product repeats its factors."""

        def links(own: Node) -> list[Node]:
            is_open = own.op == "@" and (own is node or own.shape != SCALAR)
            return [link for arg in own.args for link in links(arg)] if is_open else [own]

        nodes = links(node)
        parts = [self._matrix(own, at) for own in nodes]

        @cache
        def best(start: int, stop: int) -> tuple[int, int]:
            """The length of one element of the product, and where to cut it."""
            if stop - start == 1:
                return _length(parts[start].matrix[0, 0]), start
            cuts = range(start + 1, stop)
            return min(
                (parts[k].matrix.rows * (best(start, k)[0] + best(k, stop)[0]), k) for k in cuts
            )

        def product(start: int, stop: int) -> Expression:
            cut = best(start, stop)[1]
            return parts[start].matrix if cut == start else product(start, cut) * product(cut, stop)

        return self._shaped(node, sympy.Mul(*(own.factor for own in parts)), product(0, len(parts)))

    def _value(self, node: Node, at: Position) -> Any:
        match node.op:
            case "constant":
                return sympy.Rational(node.data.numerator, node.data.denominator)
            case "length":
                return sympy.Integer(self._extent(node.data))
            case "variable":
                return self._variable(node.data, at)
            case "sum" | "pairs" | "double_sum":
                return self._sum(node, at)
            case "partners":
                return self._partners(node, at)
            case "other":
                return self.value(node.args[0], Position(at.second, bound=at.bound))
            case "provided":
                return self.value(node.args[0], at)
            case "compare":
                return _compared(node.data, *(self.value(arg, at) for arg in node.args))
            case "when":
                return self._shaped(node, *self._guarded(node.args[0], [node.args[1]], at))
            case "@":
                return self._chain(node, at)
        if all(own.shape == SCALAR for own in (node, *node.args)):
            return _of_scalars(node, [self.value(arg, at) for arg in node.args], at)
        return self._shaped(
            node, *self._of_matrices(node, [self._matrix(a, at) for a in node.args], at)
        )

    def _of_matrices(
        self, node: Node, args: list[ScaledMatrix], at: Position
    ) -> tuple[Expression, Expression]:
        one, size = sympy.S.One, tuple(map(self._extent, node.shape))
        match node.op:
            case "zero" | "identity":
                return one, (sympy.zeros if node.op == "zero" else sympy.eye)(*size)
            case "+" | "-":
                return one, args[0].whole + (-1) ** (node.op == "-") * args[1].whole
            case "neg":
                return -args[0].factor, args[0].matrix
            case "*":
                return args[0].factor * args[1].factor, args[node.args[0].shape == SCALAR].matrix
            case "/":
                return args[0].factor / at.safe(args[1].factor), args[0].matrix
            case "T":
                return args[0].factor, args[0].matrix.T
            case "trace":
                return args[0].factor, sympy.Matrix([args[0].matrix.trace()])
            case "stack":
                return one, sympy.Matrix.vstack(*(own.whole for own in args))
            case "block":
                start, stop = (self._extent(node.args[0].shape.rows[:k]) for k in node.data)
                return args[0].factor, args[0].matrix[start:stop, :]
            case "bordered":
                corner, column, last = (own.whole for own in args)
                return one, corner.row_join(column).col_join(column.T.row_join(last))
            case "inv":
                determinant, adjugate = _inverse(args[0].matrix)
                return 1 / at.safe(args[0].factor * determinant), adjugate
        raise node.operator.no_rule("its indexed form")


def _check_dimensions(given: Mapping[str, int], needed: set[str], family: Family) -> None:
    example = f"dimensions={dict.fromkeys(sorted(needed), 2)}"
    if not isinstance(given, Mapping) or any(type(k) is not int or k < 1 for k in given.values()):
        raise InputError(f"each dimension must be a whole number of at least 1, as in {example}.")
    if unknown := given.keys() - family.dimensions.keys():
        known = ", ".join(family.dimensions) or "none"
        raise InputError(f"{family.name} has no dimension {min(unknown)!r}; it has {known}.")
    if needed - given.keys():
        raise InputError(f"matrices are written out by their elements. Give {example}.")


def _compared(relation: str, left: Expression, right: Expression) -> Expression:
    if relation == "==":
        return 1 - sympy.sign(left - right) ** 2
    gap = left - right if relation in (">", "<=") else right - left
    is_above = sympy.Max(0, sympy.sign(gap), evaluate=not gap.free_symbols)
    return 1 - is_above if "=" in relation else is_above


@cache
def _length(expression: Expression) -> int:
    return 1 + sum(map(_length, expression.args))


def _inverse(matrix: Expression) -> tuple[Expression, Expression]:
    """The determinant and the adjugate, by cofactors. SymPy's own would simplify each sum."""
    if matrix.rows > _LARGEST_INVERSE:
        raise InputError(
            f"the inverse of a matrix of {matrix.rows} rows is too long to write out; the limit is "
            f"{_LARGEST_INVERSE}. Take smaller dimensions."
        )

    @cache
    def minor(rows: tuple[int, ...], cols: tuple[int, ...]) -> Expression:
        terms = (
            (-1) ** at * matrix[rows[0], col] * minor(rows[1:], cols[:at] + cols[at + 1 :])
            for at, col in enumerate(cols)
        )
        return sympy.Add(*terms) if rows else sympy.S.One

    def without(place: int) -> tuple[int, ...]:
        return tuple(k for k in range(matrix.rows) if k != place)

    adjugate = sympy.Matrix(
        *matrix.shape, lambda i, j: (-1) ** (i + j) * minor(without(j), without(i))
    )
    return minor(without(-1), without(-1)), adjugate


def _of_scalars(node: Node, args: list[Expression], at: Position) -> Expression:
    if node.operator.partial and not (node.op == "integer_power" and node.data >= 0):
        args[node.op == "/"] = at.safe(args[node.op == "/"])
    match node.op:
        case "+" | "-":
            return args[0] + (-1) ** (node.op == "-") * args[1]
        case "neg":
            return -args[0]
        case "*":
            return args[0] * args[1]
        case "/":
            return args[0] / args[1]
        case "inv":
            return 1 / args[0]
        case "T" | "trace" | "stack" | "block":
            return args[0]
        case "zero" | "identity":
            return sympy.Integer(node.op == "identity")
        case "integer_power" | "power":
            return args[0] ** (args[1] if args[1:] else node.data)
        case "function":
            return FUNCTIONS[node.data](args[0])
        case "max" if all(arg.op == "neg" for arg in node.args):
            return -sympy.Min(-args[0], -args[1], evaluate=False)
        case "max":
            return sympy.Max(*args, evaluate=False)
    raise node.operator.no_rule("its indexed form")
