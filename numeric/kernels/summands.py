"""Facts about a summand that decide how its sum is computed. None depends on the data."""

from functools import lru_cache

from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Node, constant, make, variable


@lru_cache(maxsize=4096)
def outside(node: Node, level: int) -> Node:
    """The term for a member of this level that does not touch the area."""
    indicators = {variable(v): constant(0) for v in node.variables if v.kind == "area"}
    return substitute(node, indicators, above=level - 1)


@lru_cache(maxsize=4096)
def within(node: Node, level: int) -> Node:
    """The term for a member of this level that touches the area. Only a row lies wholly in it."""
    marks = (v for v in node.variables if v.kind == "area" and v.depth == level)
    return substitute(node, {variable(v): constant(1) for v in marks}, above=level - 1)


@lru_cache(maxsize=4096)
def weight_and_core(node: Node) -> tuple[Node, Node]:
    """A scalar and a matrix whose product is the node."""
    if node.shape == SCALAR:
        return node, constant(1)
    if node.op in ("*", "/"):
        scalar = int(node.args[0].shape != SCALAR)
        weight, core = weight_and_core(node.args[1 - scalar])
        return tidy(node.op, weight, node.args[scalar]), core
    if is_outer_product(node):
        (first, column), (second, row) = map(weight_and_core, node.args)
        return tidy("*", first, second), make("@", column, row)
    return constant(1), node


def is_outer_product(node: Node) -> bool:
    return node.op == "@" and node.args[0].shape.cols == (ONE,)


def is_symmetric_product(node: Node) -> bool:
    """Of a column and its own transpose."""
    column, row = node.args if is_outer_product(node) else (node, node)
    return row.op == "T" and row.args[0] is column


@lru_cache(maxsize=4096)
def has_square(node: Node) -> bool:
    """Whether the summand is a square, so that its sum cannot be small by cancellation."""
    if node.op in ("*", "/", "sum"):
        return any(map(has_square, node.args))
    if node.op == "@":
        return node.args[1].op == "T" or has_square(node.args[0])
    return node.op == "integer_power" and node.data == 2


def two_factors(node: Node) -> tuple[Node, Node] | None:
    """Of a scalar that is a square, or a product of two terms that both differ by area."""
    if node.shape == SCALAR and node.op == "integer_power" and node.data == 2:
        return node.args[0], node.args[0]
    if node.shape == SCALAR and node.op == "*" and all(arg.per_area for arg in node.args):
        return node.args[0], node.args[1]
    return None
