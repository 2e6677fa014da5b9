"""Typed formula trees. Building a node checks its shape; equal trees are the same object.

Data have nested levels, such as rows (plots, units) inside groups (clusters, strata). A node's
depth is the level that it varies over, counted from the outermost.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from threading import RLock
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from estimata.registry import quotas
from estimata.registry.errors import FormulaError, NoRule
from estimata.registry.language.draw_kinds import DrawKind
from estimata.registry.language.operators import OPERATORS, Operator
from estimata.registry.language.shapes import SCALAR, Shape

WHOLE, GROUP, ROW = 0, 1, 2


@dataclass(frozen=True)
class Variable:
    """A quantity that the data supply. `kind` is value, sample, area, pairs, error or original.

    In a series it may be deviation or trial, which no data give.
    """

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
    is_size: bool = False  # it grows with the sample
    copy: int = 0  # above 0 for one that a derivative, maximum or expectation binds afresh

    def __hash__(self) -> int:
        """The name nearly always tells symbols apart, and their ranges are slow to hash."""
        return hash(self.name)

    @property
    def is_indicator(self) -> bool:
        is_binary = self.whole and self.low == 0 and self.high == 1
        return is_binary or self.kind in ("sample", "area", "original")

    @property
    def start(self) -> Fraction:
        """Where the search for a root begins: at 0, or else inside the range."""
        low, high = self.low, self.high
        if low is not None and (low > 0 or (low == 0 and self.low_open)):
            return low + 1 if high is None else (low + high) / 2
        if high is not None and (high < 0 or (high == 0 and self.high_open)):
            return high - 1 if low is None else (low + high) / 2
        return Fraction(0)


class Chance(NamedTuple):
    """What a `draw` node makes random.

    Its arguments are the eligible units, the size, and the probability or an error's variance.
    """

    kind: DrawKind
    symbol: Variable
    per: int


class Node:
    """One operation. Made only by `make`, so identity is equality."""

    __slots__ = (
        *("op", "args", "data", "shape", "depth", "per_area", "variables"),
        *("needs", "size", "height", "degree", "paired", "operator", "__weakref__"),
    )
    op: str
    operator: Operator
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

    def walk(self, closed: str = "") -> Iterator["Node"]:
        """Each distinct node once, children first. It stays outside a `closed` operator."""
        seen, path = {self}, [(self, iter(() if self.op == closed else self.args))]
        while path:
            for arg in path[-1][1]:
                if arg not in seen:
                    seen.add(arg)
                    path.append((arg, iter(() if arg.op == closed else arg.args)))
                    break
            else:
                yield path.pop()[0]


_NODES: WeakValueDictionary[tuple[str, tuple[Node, ...], Any], Node] = WeakValueDictionary()
_INTERNING = RLock()
_NOTHING: frozenset[Variable] = frozenset()


def make(op: str, *args: Node, data: Any = None) -> Node:
    key = (op, args, data)
    if (known := _NODES.get(key)) is not None:
        return known
    node = Node()
    node.op, node.args, node.data = key
    node.operator = operator = _operator(data if op == "function" else op, len(args))
    node.shape = operator.shape(operator.name, [arg.shape for arg in args], data)
    node.depth, node.per_area, node.size, node.height = WHOLE, False, 1, 1
    node.variables = node.needs = _NOTHING
    for arg in args:
        node.depth = max(node.depth, arg.depth)
        node.per_area |= arg.per_area
        node.size += arg.size
        node.height = max(node.height, arg.height + 1)
        if not arg.variables <= node.variables:
            node.variables = node.variables | arg.variables if node.variables else arg.variables
        if arg.needs:
            node.needs |= arg.needs
    node.degree, node.paired = _degree(node), _is_paired(node)
    if op == "variable":
        node.depth, node.per_area = data.depth, data.per_area
        node.variables = frozenset([data])
        node.needs = node.variables if data.known_on else _NOTHING
    elif operator.sums:
        _close_sum(node)
    elif operator.binds == "symbol":
        if node.depth != WHOLE:
            raise FormulaError(f"{op} needs a statistic, not a value per row. Sum it first.")
        node.variables -= {data}
    elif operator.binds == "draws":
        _close_expectation(node)
    elif op == "when":
        node.needs = _unknown(*args)
    elif op == "provided" or operator.binds == "design":
        node.depth, node.needs = args[0].depth, args[0].needs
    _check_limits(node)
    with _INTERNING:  # of two threads that made the same node, the first one's stands
        return _NODES.setdefault(key, node)


def _operator(name: str, count: int) -> Operator:
    operator = OPERATORS.get(name)
    if operator is None or operator.arity not in (count, None):
        raise NoRule(f"the language has no operator {name} of {count} argument(s)")
    return operator


@lru_cache(maxsize=256)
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
        return bool(node.data.is_indicator)
    if node.op in ("*", "when", "other"):
        return all(map(is_indicator, node.args))
    if node.op == "provided":
        return is_indicator(node.args[0])
    if node.op == "-":
        return is_constant(node.args[0], 1) and is_indicator(node.args[1])
    return node.op == "compare" or is_constant(node, 0) or is_constant(node, 1)


def has_expectation(*nodes: Node) -> bool:
    return any(part.op == "expect" for node in nodes for part in node.walk())


def sides(body: Node) -> Iterator[tuple[Node, bool]]:
    """In a value per pair, the largest terms of one unit, each with whether that is the second."""
    if not body.paired or body.op == "other":
        yield (body.args[0], True) if body.paired else (body, False)
    else:
        for arg in body.args:
            yield from sides(arg)


def factors(node: Node) -> list[Node]:
    return [f for arg in node.args for f in factors(arg)] if node.op in ("*", "when") else [node]


def _degree(node: Node) -> int:
    """A bound on how much larger exact numbers can grow than the data."""
    if node.op == "solve":  # a root is enclosed, and never multiplied out
        return 1
    if node.op == "quantile":
        return node.args[0].degree
    degrees = [arg.degree for arg in node.args]
    if node.operator.linear == "each" or node.op == "/":
        return sum(degrees)
    factor = max(abs(node.data), 1) if node.op == "integer_power" else 1
    return factor * max(degrees or [1])


def _is_paired(node: Node) -> bool:
    op, inside = node.op, any(arg.paired for arg in node.args)
    if inside and (node.operator.binds or op in ("sum", "other", "quantile")):
        raise FormulaError(f"a value per pair of units belongs directly in pairs, not in {op}")
    if op == "variable":
        return bool(node.data.kind == "pairs")
    return op == "other" or (inside and not node.operator.sums)


def _close_sum(node: Node) -> None:
    body, mask = node.args[-2:]
    over, per = node.data
    if not is_indicator(mask):
        raise FormulaError("a sample must be a product of indicators or comparisons")
    if node.op == "quantile" and node.args[0].depth > per:
        raise FormulaError("the share of a quantile must be the same for all units of its sample")
    if max(arg.depth for arg in node.args[-3:]) > over:
        raise FormulaError(
            "a value of an inner level is summed over units of an outer one. Sum it within each "
            "of them first, with per=, or sum over a sample of its own level"
        )
    node.depth, node.needs = per, _unknown(body, mask)
    if node.op == "quantile":
        node.needs |= _unknown(node.args[1], mask)
    if per == WHOLE and node.needs:
        missing = min(node.needs, key=lambda v: v.name)
        raise FormulaError(
            f"{missing.name} is known on {missing.known_on} only, but is summed over more"
        )
    if node.op == "partners":
        node.depth = over
        node.needs = node.needs.union(*(term.needs for term, second in sides(body) if not second))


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
