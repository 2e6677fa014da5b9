"""Derivatives of a statistic, as trees of the same language.

Reverse accumulation needs no second row index: the adjoint of a statistic is a statistic, and
the adjoint of a term inside a sum is a value per row.
"""

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import (
    GROUP,
    ROW,
    SCALAR,
    WHOLE,
    Node,
    Shape,
    constant,
    is_constant,
    zero,
)


def derivative(root: Node, target: Node) -> Node:
    """d root / d target. For a variable with a value per row, the result has one per row."""
    if root.shape != SCALAR or root.depth != WHOLE or target.shape != SCALAR:
        raise FormulaError("derivative needs a scalar statistic and a scalar symbol")
    pending = _Adjoints(target)
    pending.add(root, constant(1), None)
    result = constant(0)
    for node in reversed(list(root.walk())):
        for scope, adjoint in pending.take(node):
            if node is target:
                member = scope[0] if scope else constant(1)
                result = tidy("+", result, tidy("*", member, adjoint))
            elif node.op == "sum":
                pending.enter_sum(node, adjoint, scope)
            else:
                for index, arg in enumerate(node.args):
                    if target.data in arg.variables:
                        pending.add(arg, _pull_back(node, index, adjoint), scope)
    return result


_Scope = tuple[Node, int] | None  # the sample and level of the enclosing sum


class _Adjoints:
    def __init__(self, target: Node) -> None:
        self._target = target
        self._pending: dict[Node, dict[_Scope, Node]] = {}

    def take(self, node: Node) -> list[tuple[_Scope, Node]]:
        return list(self._pending.pop(node, {}).items())

    def add(self, node: Node, adjoint: Node, scope: _Scope) -> None:
        if self._target.data not in node.variables:
            return
        if scope and node.depth < scope[1]:
            # The term is shared by the rows of the sum, so their adjoints add up.
            adjoint = tidy("sum", adjoint, scope[0], data=(scope[1], node.depth))
            scope = (constant(1), GROUP) if node.depth == GROUP else None
        known = self._pending.setdefault(node, {})
        known[scope] = tidy("+", known[scope], adjoint) if scope in known else adjoint

    def enter_sum(self, node: Node, adjoint: Node, scope: _Scope) -> None:
        body, mask = node.args
        if self._target.data in mask.variables:
            raise FormulaError("cannot differentiate a sample that depends on the symbol")
        if scope:
            self.add(body, adjoint, (tidy("*", scope[0], mask), ROW))
        else:
            self.add(body, adjoint, (mask, node.data[0]))


def _inner(first: Node, second: Node) -> Node:
    """The sum of the products of corresponding elements."""
    if first.shape.cols == SCALAR.cols:
        return _product(tidy("T", first), second)
    if first.shape.rows == SCALAR.rows:
        return _product(first, tidy("T", second))
    for outer, other in ((first, second), (second, first)):
        if outer.op == "neg":
            return tidy("neg", _inner(outer.args[0], other))
        if outer.op in ("+", "-"):
            return tidy(outer.op, *(_inner(arg, other) for arg in outer.args))
        if outer.op == "@" and outer.args[0].shape.cols == SCALAR.cols:
            column, row = outer.args
            return _product(_product(tidy("T", column), other), tidy("T", row))
        if outer.op in ("*", "/"):
            scalar = int(outer.args[0].shape != SCALAR)
            return tidy(outer.op, _inner(outer.args[1 - scalar], other), outer.args[scalar])
    raise FormulaError("cannot differentiate a scalar factor of this matrix; move it outside")


def _product(left: Node, right: Node) -> Node:
    """A matrix product that keeps outer products as a column times a row."""
    if SCALAR in (left.shape, right.shape):
        return tidy("*", left, right)
    if left.op == "neg":
        return tidy("neg", _product(left.args[0], right))
    if right.op == "neg":
        return tidy("neg", _product(left, right.args[0]))
    if _is_outer(right):
        return _product(_product(left, right.args[0]), right.args[1])
    if _is_outer(left):
        return _product(left.args[0], _product(left.args[1], right))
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
            return _product(adjoint, tidy("T", other))
        case "@":
            return _product(tidy("T", other), adjoint)
        case "T":
            return tidy("T", adjoint)
        case "inv":
            return tidy("neg", _product(_product(tidy("T", node), adjoint), tidy("T", node)))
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
            lower = tidy(node.op, arg, data=exponent - 1) if exponent != 1 else constant(1)
            return tidy("*", constant(exponent), lower)
        case "power", _ if index == 0:
            return tidy("/", tidy("*", node.args[1], node), arg)
        case "power", _ if not is_constant(node.args[0], 0):
            return tidy("*", node, tidy("function", node.args[0], data="log"))
        case "function", "log":
            return tidy("/", constant(1), arg)
        case "function", "exp":
            return node
        case "function", "sqrt":
            return tidy("/", constant(1), tidy("*", constant(2), node))
    name = node.data if node.op == "function" else node.op
    raise FormulaError(f"cannot differentiate through {name}")
