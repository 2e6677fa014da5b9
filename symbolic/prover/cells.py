"""Splits each sum by the values of indicators, where a premise ties them or they divide.

    sum(y / (a + b), unit)  becomes  sum(a * b * y / 2 + a * (1 - b) * y + (1 - a) * b * y, unit),

given a + b >= 1. A cell is dropped only if a premise about each unit fails in it, whatever else the
data are. The indicators must be of one level, and no more than three.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product

from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Exact
from estimata.registry.language.definedness import divisor
from estimata.registry.language.rewrite import tidy, total
from estimata.registry.language.tree import Node, Variable, constant, make, variable
from estimata.registry.unfolding.statement import Statement

_MOST = 3


def _is_flag(symbol: Variable) -> bool:
    return symbol.kind == "value" and symbol.is_indicator and not symbol.copy


def _of_unit(node: Node, depth: int) -> Iterator[Node]:
    if node.depth >= depth:
        yield node
        for arg in node.args:
            yield from _of_unit(arg, depth)


def _at(root: Node, cell: dict[Node, Node], depth: int) -> Node:
    """Nothing is dropped, so that it is defined where the term is."""

    @cache
    def visit(node: Node) -> Node:
        if node.depth < depth or node.operator.binds or node.op == "partners" or not node.args:
            return cell.get(node, node)
        return make(node.op, *map(visit, node.args), data=node.data)

    return visit(root)


def by_cells(statement: Statement) -> Statement | None:
    """The same statement, if there is anything to split."""
    ties = [p for p in statement.premises if p.variables and all(map(_is_flag, p.variables))]
    ties = [p for p in ties if p.depth and all(n.depth or not n.variables for n in p.walk())]
    below = (own for own in map(divisor, statement.nodes) if own is not None and own.depth)
    flags = {v for node in ties for v in node.variables}
    flags |= {
        n.data
        for own in below
        for n in _of_unit(own, own.depth)
        if n.op == "variable" and _is_flag(n.data)
    }
    if not 0 < len(flags) <= _MOST or len({flag.depth for flag in flags}) > 1:
        return None
    marks = [variable(flag) for flag in sorted(flags, key=lambda own: own.name)]
    depth, numbers = marks[0].depth, Exact(Case({}, (), (), 1, {}))
    cells = [
        dict(zip(marks, own, strict=True))
        for own in product(map(constant, (1, 0)), repeat=len(marks))
    ]
    plain = [p for p in ties if not any(n.operator.sums for n in p.walk())]
    cells = [c for c in cells if all(numbers.number(_at(p, c, depth)) != 0 for p in plain)]

    def in_cell(mask: Node, cell: dict[Node, Node]) -> Node:
        for mark, value in cell.items():
            mask = tidy("*", mask, mark if value.data else make("-", constant(1), mark))
        return mask

    @cache
    def visit(node: Node) -> Node:
        if not node.args or node.operator.binds not in ("", "draws") or node.op == "draw":
            return node
        args = tuple(map(visit, node.args))
        if node.op != "sum" or not node.data[1] < depth <= node.data[0] or not args[0].variables:
            return make(node.op, *args, data=node.data)
        body, mask = args
        return total(
            make("sum", _at(body, cell, depth), in_cell(mask, cell), data=node.data)
            for cell in cells
        )

    return (
        replace(statement, left=visit(statement.left), right=visit(statement.right))
        if cells
        else None
    )
