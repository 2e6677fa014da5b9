"""Substitution in typed trees, dropping the zeros and ones that it leaves behind.

    x * y + z with y = 0  becomes  z

Zero times an undefined term counts as zero, so the result may be defined in more places.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cache, reduce
from typing import Any

from estimata.registry.language.operators import Operator
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Node, constant, is_constant, make, zero

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
}


_SIMPLIFYING = ("constant", "zero", "neg")


def tidy(op: str, *args: Node, data: Any = None) -> Node:
    """Like `make`, but simplified. Zero times an undefined term counts as zero."""
    node = make(op, *args, data=data)
    if len(args) == 2 and args[0].op not in _SIMPLIFYING and args[1].op not in _SIMPLIFYING:
        return node
    zeros = [is_constant(arg, 0) for arg in args]
    if any(zeros) and _vanishes(node.operator, zeros):
        return zero(node.shape)
    match op:
        case "+" | "-" if zeros[1]:
            return args[0]
        case "+" if zeros[0]:
            return args[1]
        case "-" if zeros[0]:
            return tidy("neg", args[1])
        case "+" if args[1].op == "neg":
            return make("-", args[0], args[1].args[0])
        case "*" | "@" | "/" | "when" if is_constant(args[1], 1):
            return args[0]
        case "*" | "@" | "when" if is_constant(args[0], 1):
            return args[1]
        case "*" | "@" | "/" | "T" | "sum" if args[0].op == "neg":
            return tidy("neg", tidy(op, args[0].args[0], *args[1:], data=data))
        case "*" | "@" if args[1].op == "neg":
            return tidy("neg", tidy(op, args[0], args[1].args[0]))
        case "neg" | "T" if args[0].op == op:
            return args[0].args[0]
        case "other" if args[0].op == "constant":
            return args[0]
        case "T" if node.shape == SCALAR:
            return args[0]
        case "integer_power" if data == 1 or is_constant(args[0], 1) or (zeros[0] and data > 0):
            return args[0]
        case "compare" if all(arg.op == "constant" for arg in args):
            return constant(int(COMPARISONS[data](args[0].data, args[1].data)))
    return node


def _vanishes(operator: Operator, zeros: list[bool]) -> bool:
    if (operator.lazy and not operator.partial) or operator.linear == "each":
        return True
    if operator.linear == "first":
        return zeros[0] and not operator.binds
    return operator.linear == "jointly" and all(zeros)


def total(terms: Iterable[Node]) -> Node:
    return reduce(lambda a, b: tidy("+", a, b), list(terms) or [constant(0)])


def times(*factors: Node) -> Node:
    """The product, of scalars or of matrices."""
    return reduce(
        lambda a, b: tidy("*" if SCALAR in (a.shape, b.shape) else "@", a, b), factors, constant(1)
    )


def rewritten(root: Node, change: Callable[[Node], Node]) -> Node:
    """From the leaves up. What binds a symbol is left as it is."""

    @cache
    def visit(node: Node) -> Node:
        args = node.args if node.operator.binds else tuple(map(visit, node.args))
        return change(node if args == node.args else tidy(node.op, *args, data=node.data))

    return visit(root)


def substitute(root: Node, replacements: Mapping[Node, Node], *, above: int = WHOLE - 1) -> Node:
    """Replace free variables. Nodes of depth `above` or less are left as they are.

    So is a unit's partner, which it meets through such a level.
    """
    done, symbols = dict(replacements), {node.data for node in replacements}

    def of_first(node: Node) -> Node:
        if not node.paired or node.op in ("other", "variable"):
            return node if node.paired else visit(node)
        args = tuple(map(of_first, node.args))
        return node if args == node.args else tidy(node.op, *args, data=node.data)

    def visit(node: Node) -> Node:
        if node not in done:
            reached = node.depth > above and not node.variables.isdisjoint(symbols)
            if reached and node.op == "partners" and node.data[1] <= above:
                args: tuple[Node, ...] = (of_first(node.args[0]), node.args[1])
            else:
                args = tuple(map(visit, node.args)) if reached else node.args
            done[node] = node if args == node.args else tidy(node.op, *args, data=node.data)
        return done[node]

    try:
        return visit(root)
    finally:
        done.clear()  # the closures form a cycle, which would keep every node
