"""Derivatives of a statistic, as trees of the same language.

    derivative(sum(w * y, s) / sum(w, s), w)  becomes  s * (y - R) / sum(w, s),  R the quotient

Reverse accumulation needs no second row index: the adjoint of a statistic is a statistic, and
the adjoint of a term inside a sum is a value per row.

A root b of f changes by -inv(df/db) @ df. There is no rule for abs, max or a comparison, for a
quantile, for a maximum, or for a sample that depends on the symbol. It passes into an expectation
that the symbol does not steer.
"""

from typing import NamedTuple

from estimata.registry.errors import FormulaError, NoRule
from estimata.registry.language.definedness import Certainties, hazards
from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.shapes import SCALAR, Shape
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    Variable,
    constant,
    is_constant,
    make,
    variable,
    zero,
)


def derivative(root: Node, target: Node) -> Node:
    """d root / d target. For a variable with a value per row, the result has one per row."""
    if target.shape != SCALAR:
        raise FormulaError("derivative needs a scalar statistic and a scalar symbol")
    return gradient(root, target)


def gradient(root: Node, target: Node, *, corners: bool = False) -> Node:
    """As `derivative`, by each element of a target of any shape.

    With `corners`, abs and max have the slope of the side that holds.
    """
    if root.shape != SCALAR or root.depth != WHOLE:
        raise FormulaError("derivative needs a scalar statistic and a scalar symbol")
    pending = _Adjoints(target, root, corners=corners)
    pending.add(root, constant(1), _Scope(constant(1), WHOLE))
    result = zero(target.shape)
    for node in reversed(list(root.walk())):
        for scope, adjoint in pending.take(node):
            if node is target:
                result = tidy("+", result, pending.within(scope.mask, adjoint))
            elif node.op in ("sum", "when"):
                pending.enter(node, adjoint, scope)
            elif node.op in ("pairs", "partners"):
                pending.enter_pairs(node, adjoint, scope)
            elif node.op == "solve":
                own = _of_root(node, adjoint, target, corners=corners)
                result = tidy("+", result, pending.within(scope.mask, own))
            elif node.op == "expect":
                result = tidy("+", result, tidy("*", adjoint, _of_expectation(node, target)))
            elif node.operator.sums or node.operator.binds:
                raise NoRule(f"cannot differentiate through {node.op}")
            elif node.op == "@" and node.args[0].op == "inv" and node.shape.cols == SCALAR.cols:
                # The solution of linear equations stands in its own derivative.
                back = matrix_product(tidy("T", node.args[0]), adjoint)
                pending.add(node.args[1], back, scope)
                pending.add(
                    node.args[0].args[0], tidy("neg", matrix_product(back, tidy("T", node))), scope
                )
            elif node.op == "provided":
                pending.add(node.args[0], adjoint, scope)
            else:
                for index, arg in enumerate(node.args):
                    if target.data in arg.variables:
                        pending.add(arg, pending.pulled(node, index, adjoint), scope)
    return result


def _of_root(node: Node, adjoint: Node, target: Node, *, corners: bool) -> Node:
    function, slopes = node.args
    held = variable(Variable(f"_adjoint{node.height}", node.shape))
    inner = gradient(_inner(held, function), target, corners=corners)
    at_root = substitute(slopes, {variable(node.data): node})
    back = tidy("neg", matrix_product(tidy("T", make("inv", at_root)), adjoint))
    return substitute(inner, {variable(node.data): node, held: back})


def _of_expectation(node: Node, target: Node) -> Node:
    """It is a finite sum, whose weights must not depend on the symbol."""
    body, *law = node.args
    if any(target.data in own.variables for own in law):
        raise NoRule(
            f"{target.data.name} steers the expectation, which then needs a closed form. Give the "
            "derivative to `derive`, and write its result here"
        )
    return make("expect", gradient(body, target), *law)


class _Scope(NamedTuple):
    """The units of a level in which a term is evaluated."""

    mask: Node
    level: int


class _Adjoints:
    """An adjoint that may be undefined is evaluated only where its own term is."""

    def __init__(self, target: Node, root: Node, *, corners: bool) -> None:
        self._corners = corners
        self._target, self._certain = target, Certainties([root])
        self._careful = any(hazards(root, self._certain))
        self._pending: dict[Node, dict[_Scope, Node]] = {}

    def take(self, node: Node) -> list[tuple[_Scope, Node]]:
        return list(self._pending.pop(node, {}).items())

    def within(self, mask: Node, value: Node) -> Node:
        return tidy("when", value, mask) if self._careful else tidy("*", mask, value)

    def add(self, node: Node, adjoint: Node, scope: _Scope) -> None:
        if self._target.data not in node.variables:
            return
        if node.depth < scope.level:
            # The term is shared by the members of the sum, so their adjoints add up.
            levels, reached = (scope.level, node.depth), constant(1)
            adjoint = tidy("sum", adjoint, scope.mask, data=levels)
            if self._careful and node not in self._certain.defined:
                count = tidy("sum", constant(1), scope.mask, data=levels)
                reached = tidy("compare", count, constant(0), data=">")
            scope = _Scope(reached, node.depth)
        known = self._pending.setdefault(node, {})
        known[scope] = tidy("+", known[scope], adjoint) if scope in known else adjoint

    def enter(self, node: Node, adjoint: Node, scope: _Scope) -> None:
        body, mask = node.args
        if self._target.data in mask.variables:
            raise FormulaError("cannot differentiate a sample that depends on the symbol")
        level = node.data[0] if node.op == "sum" else scope.level
        self.add(body, adjoint, _Scope(self.within(scope.mask, mask), level))

    def enter_pairs(self, node: Node, adjoint: Node, scope: _Scope) -> None:
        """A unit's adjoint adds up over its partners: once as the first, and once as the second."""
        body, mask = node.args
        if self._target.data in mask.variables:
            raise FormulaError("cannot differentiate a sample that depends on the symbol")
        firsts = self.within(scope.mask, mask) if node.op == "pairs" else scope.mask

        def visit(term: Node, own: Node) -> None:
            if self._target.data not in term.variables:
                return
            if not term.paired:
                summed = tidy("partners", own, mask, data=node.data)
                self.add(term, summed, _Scope(firsts, node.data[0]))
            elif term.op == "other":
                summed = tidy("partners", _swapped(own, node.data[1]), firsts, data=node.data)
                self.add(term.args[0], summed, _Scope(mask, node.data[0]))
            elif term.op == "when" and self._target.data not in term.args[1].variables:
                visit(term.args[0], tidy("when", own, term.args[1]))
            elif term.op == "variable":
                raise NoRule("cannot differentiate by a value of each pair")
            else:
                for index, arg in enumerate(term.args):
                    if self._target.data in arg.variables:
                        visit(arg, self.pulled(term, index, own))

        visit(body, adjoint)

    def pulled(self, node: Node, index: int, adjoint: Node) -> Node:
        if self._corners and node.op == "max":
            return tidy("*", make("compare", *node.args, data=(">=", "<")[index]), adjoint)
        if self._corners and node.operator.name == "abs":
            above = make("compare", node.args[0], constant(0), data=">=")
            return tidy("*", make("-", make("*", constant(2), above), constant(1)), adjoint)
        return _pull_back(node, index, adjoint)


def _swapped(node: Node, shared: int) -> Node:
    """With the two units of a pair exchanged. They agree down to the level `shared`."""
    if not node.paired:
        return make("other", node) if node.depth > shared else node
    if node.op in ("other", "variable"):
        return node.args[0] if node.args else node
    return make(node.op, *(_swapped(arg, shared) for arg in node.args), data=node.data)


def _inner(first: Node, second: Node) -> Node:
    """The sum of the products of corresponding elements."""
    if first.shape.cols == SCALAR.cols:
        return matrix_product(tidy("T", first), second)
    if first.shape.rows == SCALAR.rows:
        return matrix_product(first, tidy("T", second))
    for outer, other in ((first, second), (second, first)):
        if outer.op == "neg":
            return tidy("neg", _inner(outer.args[0], other))
        if outer.op in ("+", "-"):
            return tidy(outer.op, *(_inner(arg, other) for arg in outer.args))
        if outer.op == "@" and outer.args[0].shape.cols == SCALAR.cols:
            column, row = outer.args
            return matrix_product(matrix_product(tidy("T", column), other), tidy("T", row))
        if outer.op in ("*", "/"):
            scalar = int(outer.args[0].shape != SCALAR)
            return tidy(outer.op, _inner(outer.args[1 - scalar], other), outer.args[scalar])
    return tidy("trace", matrix_product(tidy("T", first), second))


def matrix_product(left: Node, right: Node) -> Node:
    """A matrix product that keeps outer products as a column times a row."""
    if SCALAR in (left.shape, right.shape):
        return tidy("*", left, right)
    if left.op == "neg":
        return tidy("neg", matrix_product(left.args[0], right))
    if right.op == "neg":
        return tidy("neg", matrix_product(left, right.args[0]))
    if _is_outer(right):
        return matrix_product(matrix_product(left, right.args[0]), right.args[1])
    if _is_outer(left):
        return matrix_product(left.args[0], matrix_product(left.args[1], right))
    return tidy("@", left, right)


def _is_outer(node: Node) -> bool:
    return node.op == "@" and node.args[0].shape.cols == SCALAR.cols


def _pull_back(node: Node, index: int, adjoint: Node) -> Node:
    """The adjoint of one argument, from the adjoint of the node."""
    arg, other = node.args[index], node.args[-1 - index]
    match node.op:
        case "+":
            return adjoint
        case "-" | "neg":
            return tidy("neg", adjoint) if index or node.op == "neg" else adjoint
        case "*":
            return tidy("*", other, adjoint) if other.shape == SCALAR else _inner(adjoint, other)
        case "/" if index == 0:
            return tidy("/", adjoint, other)
        case "/":
            return tidy("neg", tidy("/", _inner(adjoint, node), arg))
        case "@" if index == 0:
            return matrix_product(adjoint, tidy("T", other))
        case "@":
            return matrix_product(tidy("T", other), adjoint)
        case "T":
            return tidy("T", adjoint)
        case "trace":
            return tidy("*", adjoint, make("identity", data=arg.shape))
        case "inv":
            return tidy(
                "neg", matrix_product(matrix_product(tidy("T", node), adjoint), tidy("T", node))
            )
        case "stack":
            start = sum(len(before.shape.rows) for before in node.args[:index])
            return tidy("block", adjoint, data=(start, start + len(arg.shape.rows)))
        case "block":
            rows, (start, stop) = arg.shape.rows, node.data
            before, after = ([zero(Shape(r))] if r else [] for r in (rows[:start], rows[stop:]))
            return tidy("stack", *before, adjoint, *after)
    return tidy("*", adjoint, _slope(node, index))


def _slope(node: Node, index: int) -> Node:
    arg = node.args[index]
    match node.op, node.data:
        case "integer_power", int(exponent):
            lower = constant(1) if exponent in (0, 1) else tidy(node.op, arg, data=exponent - 1)
            return tidy("*", constant(exponent), lower)
        case "power", _ if index == 0:
            lower = tidy("power", arg, tidy("-", node.args[1], constant(1)))
            return tidy("*", node.args[1], lower)
        case "power", _ if not is_constant(node.args[0], 0):
            return tidy("*", node, tidy("function", node.args[0], data="log"))
        case "function", "log":
            return tidy("/", constant(1), arg)
        case "function", "sin":
            return tidy("function", arg, data="cos")
        case "function", "cos":
            return tidy("neg", tidy("function", arg, data="sin"))
        case "function", "exp":
            return node
        case "function", "sqrt":
            return tidy("/", constant(1), tidy("*", constant(2), node))
    raise NoRule(f"cannot differentiate through {node.operator.name}")
