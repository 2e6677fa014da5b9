"""Typed formula trees. Building a node checks its shape; equal trees are the same object.

Data have nested levels, such as rows (plots, units) inside groups (clusters, strata). A node's
depth is the level that it varies over, counted from the outermost.
A shape lists the blocks of its rows and columns by dimension name.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from estimata.registry import quotas
from estimata.registry.errors import FormulaError

WHOLE, GROUP, ROW = 0, 1, 2
ONE = "1"


class Shape(NamedTuple):
    rows: tuple[str, ...] = (ONE,)
    cols: tuple[str, ...] = (ONE,)

    def __str__(self) -> str:
        return "scalar" if self == SCALAR else " by ".join("+".join(side) for side in self)


SCALAR = Shape()


@dataclass(frozen=True)
class Variable:
    """A quantity that the data supply. `kind` is value, sample, area, pairs, error or original."""

    name: str
    shape: Shape = SCALAR
    depth: int = WHOLE
    kind: str = "value"
    per_area: bool = False
    known_on: str = ""
    inside: tuple[str, ...] = ()
    low: Fraction | None = None
    high: Fraction | None = None
    low_open: bool = False
    high_open: bool = False
    latex: str = ""
    whole: bool = False  # a whole number
    copy: int = 0  # above 0 for one that a derivative, maximum or expectation binds afresh


class Chance(NamedTuple):
    """What a `draw` node makes random.

    Its arguments are the eligible units, the size, and the probability or an error's variance.
    """

    kind: str
    symbol: Variable
    per: int


class Node:
    """One operation. Made only by `make`, so identity is equality."""

    __slots__ = (
        *("op", "args", "data", "shape", "depth", "per_area", "variables"),
        *("needs", "size", "height", "degree", "paired", "__weakref__"),
    )
    op: str
    args: tuple["Node", ...]
    data: Any
    shape: Shape
    depth: int
    per_area: bool
    variables: frozenset[Variable]
    needs: frozenset[Variable]  # row or group variables that are known on one sample only
    size: int
    height: int
    degree: int
    paired: bool  # whether it has a value for each pair of units

    def walk(self) -> Iterator["Node"]:
        """Each distinct node once, children first."""
        seen: set[Node] = set()

        def visit(node: Node) -> Iterator[Node]:
            seen.add(node)
            for arg in node.args:
                if arg not in seen:
                    yield from visit(arg)
            yield node

        return visit(self)


_NODES: WeakValueDictionary[tuple[str, tuple[Node, ...], Any], Node] = WeakValueDictionary()
_NOTHING: frozenset[Variable] = frozenset()


def make(op: str, *args: Node, data: Any = None) -> Node:
    key = (op, args, data)
    if (known := _NODES.get(key)) is not None:
        return known
    node = Node()
    node.op, node.args, node.data = key
    node.shape = _shape(op, args, data)
    node.depth, node.per_area, node.size, node.height = WHOLE, False, 1, 1
    node.variables = node.needs = _NOTHING
    for arg in args:
        node.depth = max(node.depth, arg.depth)
        node.per_area |= arg.per_area
        node.size += arg.size
        node.height = max(node.height, arg.height + 1)
        node.variables |= arg.variables
        node.needs |= arg.needs
    node.degree = _degree(op, args, data)
    node.paired = _is_paired(op, args, data)
    if op == "variable":
        node.depth, node.per_area = data.depth, data.per_area
        node.variables = frozenset([data])
        node.needs = node.variables if data.known_on else _NOTHING
    elif op in ("sum", "double_sum", "pairs"):
        _close_sum(node)
    elif op == "argmax":
        if node.depth != WHOLE:
            raise FormulaError("argmax needs a statistic, not a value per row. Sum it first.")
        node.variables -= {data}
    elif op == "expect":
        _close_expectation(node)
    elif op == "when":
        node.needs = _unknown(*args)
    elif op == "provided":
        node.depth, node.needs = args[0].depth, args[0].needs
    _check_limits(node)
    _NODES[key] = node
    return node


def constant(value: Fraction | int) -> Node:
    return make("constant", data=Fraction(value))


def zero(shape: Shape) -> Node:
    return constant(0) if shape == SCALAR else make("zero", data=shape)


def variable(declared: Variable) -> Node:
    return make("variable", data=declared)


def is_constant(node: Node, value: int) -> bool:
    return (node.op == "constant" and node.data == value) or (node.op == "zero" and value == 0)


def is_indicator(node: Node) -> bool:
    """Whether the node is 0 or 1 by its form."""
    if node.op == "variable":
        return node.data.kind in ("sample", "area", "original")
    if node.op in ("*", "when", "other"):
        return all(map(is_indicator, node.args))
    if node.op == "provided":
        return is_indicator(node.args[0])
    if node.op == "-":
        return is_constant(node.args[0], 1) and is_indicator(node.args[1])
    return node.op == "compare" or is_constant(node, 0) or is_constant(node, 1)


def has_expectation(*nodes: Node) -> bool:
    return any(part.op == "expect" for node in nodes for part in node.walk())


def factors(node: Node) -> list[Node]:
    return [f for arg in node.args for f in factors(arg)] if node.op in ("*", "when") else [node]


def _shape(op: str, args: tuple[Node, ...], data: Any) -> Shape:
    shapes = [arg.shape for arg in args]
    match op:
        case "variable":
            return Shape(*data.shape)
        case "zero" | "identity":
            return Shape(*data)
        case "bordered":  # a symmetric matrix from its corner, last column and last element
            return Shape(*[(*shapes[0].rows, ONE)] * 2)
        case "+" | "-" if shapes[0] != shapes[1]:
            raise FormulaError(f"{op} joins a {shapes[0]} term and a {shapes[1]} term")
        case "*" if SCALAR not in shapes:
            raise FormulaError(
                f"* joins a {shapes[0]} and a {shapes[1]} term; the matrix product is @"
            )
        case "*":
            return shapes[shapes[0] == SCALAR]
        case "/" if shapes[1] != SCALAR:
            raise FormulaError(f"the divisor is {shapes[1]}; to invert a matrix use inv")
        case "@" if shapes[0].cols != shapes[1].rows:
            raise FormulaError(
                f"@ joins a {shapes[0]} and a {shapes[1]} term; is a transpose (.T) missing?"
            )
        case "@":
            return Shape(shapes[0].rows, shapes[1].cols)
        case "T":
            return Shape(shapes[0].cols, shapes[0].rows)
        case "inv" | "trace" if shapes[0].rows != shapes[0].cols:
            raise FormulaError(f"{op} needs a square matrix, not a {shapes[0]} term")
        case "+" | "-" | "/" | "neg" | "inv" | "sum" | "expect" | "when" | "provided":
            return shapes[0]
        case "pairs" | "other":
            return shapes[0]
        case "trace":
            return SCALAR
        case "stack" | "block" if any(shape.cols != (ONE,) for shape in shapes):
            raise FormulaError(f"{op} takes columns and scalars only")
        case "stack":
            return Shape(tuple(dim for shape in shapes for dim in shape.rows))
        case "block" if not 0 <= data[0] < data[1] <= len(shapes[0].rows):
            raise FormulaError(f"a {shapes[0]} column has no block {data[1]}")
        case "block":
            return Shape(shapes[0].rows[data[0] : data[1]])
    if wrong := [shape for shape in shapes if shape != SCALAR]:
        name = data if op == "function" else op
        raise FormulaError(f"{name} takes scalars, not a {wrong[0]} term")
    return SCALAR


def _degree(op: str, args: tuple[Node, ...], data: Any) -> int:
    """A bound on how much larger exact numbers can grow than the data."""
    if op in ("*", "/", "@"):
        return sum(arg.degree for arg in args)
    factor = max(abs(data), 1) if op == "integer_power" else 1
    return factor * max((arg.degree for arg in args), default=1)


def _is_paired(op: str, args: tuple[Node, ...], data: Any) -> bool:
    inside = any(arg.paired for arg in args)
    if inside and op in ("sum", "other", "expect", "argmax"):
        raise FormulaError(f"a value per pair of units belongs directly in pairs, not in {op}")
    if op == "variable":
        return bool(data.kind == "pairs")
    return op == "other" or (inside and op not in ("pairs", "double_sum"))


def _close_sum(node: Node) -> None:
    body, mask = node.args[-2:]
    over, per = node.data
    if not is_indicator(mask):
        raise FormulaError("a sample must be a product of indicators or comparisons")
    if max(body.depth, mask.depth) > over:
        raise FormulaError(
            "a value of an inner level is summed over units of an outer one. Sum it within each "
            "of them first, with per=, or sum over a sample of its own level"
        )
    node.depth, node.needs = per, _unknown(body, mask)
    if per == WHOLE and node.needs:
        missing = min(node.needs, key=lambda v: v.name)
        raise FormulaError(
            f"{missing.name} is known on {missing.known_on} only, but is summed over more"
        )


def _unknown(body: Node, mask: Node) -> frozenset[Variable]:
    """What the body needs and the members of the mask may not have."""
    members = [f.data for f in factors(mask) if f.op == "variable"]
    implied = {name for member in members for name in (member.name, *member.inside)}
    return frozenset(v for v in body.needs if v.known_on not in implied) | mask.needs


def _close_expectation(node: Node) -> None:
    """Each draw binds its symbol in the later draws, in the body and in what is given."""
    body, given, observed, *draws = node.args
    free = body.variables | given.variables
    for draw in reversed(draws):
        free = (free - {draw.data.symbol}) | draw.variables
    node.depth, node.needs, node.variables = body.depth, body.needs, free | observed.variables


def _check_limits(node: Node) -> None:
    for what, value, limit in (
        ("size", node.size, quotas.UNFOLDED_NODES),
        ("depth", node.height, quotas.UNFOLDED_DEPTH),
        ("degree", node.degree, quotas.DEGREE),
    ):
        if value > limit:
            raise FormulaError(f"the unfolded formula passes the {what} limit of {limit:,}")
