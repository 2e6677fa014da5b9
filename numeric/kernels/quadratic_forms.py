"""Moves the vectors of a quadratic form into its sum, so that no area needs a matrix of sums.

With many regressors, a' (sum of w v v') b costs far more than the sum of w (a'v) (v'b).
"""

from functools import lru_cache

from estimata.numeric.kernels.summands import is_outer_product, weight_and_core
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Node, make


@lru_cache(maxsize=4096)
def contracted(node: Node) -> Node:
    if not (node.per_area and node.args) or node.operator.binds:
        return node
    if node.op == "@" and node.shape == SCALAR and node.args[0].op == "@":
        (row, matrix), column = node.args[0].args, node.args[1]
        if _is_open(matrix) and not (row.depth or column.depth):
            return _form(tidy("T", row), matrix, column)
    return make(node.op, *map(contracted, node.args), data=node.data)


def _is_open(matrix: Node) -> bool:
    """Whether it has a sum of outer products for each area, outside any inverse."""
    if not matrix.per_area or (ONE,) in matrix.shape:
        return False
    if matrix.op == "sum":
        return is_outer_product(weight_and_core(matrix.args[0])[1])
    return matrix.op in ("+", "-", "*", "/", "@") and any(map(_is_open, matrix.args))


def _form(left: Node, matrix: Node, right: Node) -> Node:
    if not _is_open(matrix):
        return make("@", tidy("T", left), make("@", matrix, right))
    first, second = matrix.args
    if matrix.op == "sum":
        weight, core = weight_and_core(first)
        sides = ((left, core.args[0]), (right, tidy("T", core.args[1])))
        one, other = (make("@", tidy("T", vector), own) for vector, own in sides)
        both = make("integer_power", one, data=2) if one is other else make("*", one, other)
        return make("sum", tidy("*", weight, both), second, data=matrix.data)
    if matrix.op == "@" and _is_open(first):
        return _form(left, first, make("@", second, right))
    if matrix.op == "@":
        return _form(make("@", tidy("T", first), left), second, right)
    terms = (arg if arg.shape == SCALAR else _form(left, arg, right) for arg in matrix.args)
    return make(matrix.op, *terms)
