"""Terms of a statement, and terms built from them, out of which inequalities are made."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import permutations

from estimata.registry.errors import FormulaError
from estimata.registry.language.definedness import members
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Node, constant, make
from estimata.symbolic.algebra.intervals import Bounds

_MOST = 9


def _scalar_factors(node: Node) -> list[Node]:
    if node.op in ("*", "@") and all(arg.shape == SCALAR for arg in node.args):
        return [factor for arg in node.args for factor in _scalar_factors(arg)]
    if node.op == "/":
        return [*_scalar_factors(node.args[0]), make("/", constant(1), node.args[1])]
    return [node.args[0]] if node.op == "T" and node.shape == SCALAR else [node]


def _product(factors: Sequence[Node]) -> Node:
    return reduce(lambda a, b: tidy("*", a, b), factors, constant(1))


def _unscaled(node: Node) -> tuple[list[Node], Node]:
    """The scalar factors of a vector or matrix, and the rest."""
    if node.op not in ("*", "/") or node.shape == SCALAR:
        return [], node
    at = int(node.args[0].shape != SCALAR)
    factors, rest = _unscaled(node.args[1 - at])
    scalar = node.args[at] if node.op == "*" else make("/", constant(1), node.args[at])
    return [*factors, scalar], rest


class Ingredients:
    def __init__(self, roots: Sequence[Node], bounds: Bounds, whole: Collection[Node]) -> None:
        self._bounds, self._roots, self._whole = bounds, roots, whole

    @cached_property
    def _nodes(self) -> list[Node]:
        """Outermost first."""
        found = list(dict.fromkeys(self._roots))
        seen = set(found)
        for node in found:
            opens = node not in self._whole and not node.operator.binds
            found += [arg for arg in dict.fromkeys(node.args) if opens and arg not in seen]
            seen.update(node.args if opens else ())
        return [node for node in found if node not in self._whole or node.shape != SCALAR]

    @cached_property
    def _sums(self) -> list[Node]:
        return [node for node in self._nodes if node.op == "sum" and node.shape == SCALAR]

    @cached_property
    def _moments(self) -> list[tuple[Node, Node, Node]]:
        """Each inverted sum of w v v' with w >= 0, as that sum, w and v."""
        found = []
        for node in (n for n in self._nodes if n.op == "inv" and n not in self._whole):
            total = _unscaled(node.args[0])[1]
            outer, body = _unscaled(total.args[0]) if total.op == "sum" else ([], total)
            if total.op == "sum" and body.op == "@" and self._bounds.semidefinite(total):
                (first, column), (second, row) = map(_unscaled, body.args)
                if row is make("T", column) and column.shape.cols == (ONE,):
                    found.append((total, _product([*outer, *first, *second]), column))
        return found

    @cached_property
    def measures(self) -> list[tuple[Node, int, int]]:
        """Samples, each with a weight that may be non-negative, and their levels."""
        found: dict[tuple[Node, int, int], None] = {}
        for total in self._sums:
            factors = _scalar_factors(total.args[0])
            if squares := [f for f in factors if _is_square(f) or factors.count(f) > 1]:
                weight = _product(
                    [f for f in factors if f not in squares and f.depth > total.depth]
                )
                found[tidy("*", total.args[1], weight), total.data[0], total.data[1]] = None
        for total, weight, _ in self._moments:
            found[tidy("*", total.args[1], weight), total.data[0], total.data[1]] = None
        for (inner, *levels), (outer, *others) in permutations(list(found)[:4], 2):
            if levels[0] == others[0] and members(outer) < members(inner):
                found[tidy("*", outer, make("-", constant(1), inner)), others[0], others[1]] = None
        for weight, over, _ in list(found):
            found[weight, over, min(each[2] for each in found)] = None
        return list(found)[:5]

    @cached_property
    def functions(self) -> list[Node]:
        """What is squared or multiplied in the sums, and its fit on each inverted moment."""
        factors = [
            (f, t) for t in self._sums for f in _scalar_factors(t.args[0]) if f.depth > t.depth
        ]
        squared = [f.args[0] for f, _ in factors if _is_square(f)]
        found = list(dict.fromkeys([*squared, *(f for f, _ in factors if not _is_square(f))]))
        fitted = []
        for total, weight, column in self._moments[:2]:
            for f in (f for f in squared[:3] if f.op == "variable"):
                with suppress(FormulaError):
                    body = tidy("*", tidy("*", weight, f), column)
                    cross = make("sum", body, total.args[1], data=total.data)
                    fitted.append(
                        make("@", make("T", column), make("@", make("inv", total), cross))
                    )
        return [*found[: _MOST - 2], *fitted[:2]]

    @cached_property
    def leverages(self) -> list[Node]:
        return [
            _product(
                [total.args[1], weight, make("@", make("@", make("T", v), make("inv", total)), v)]
            )
            for total, weight, v in self._moments
        ]

    @cached_property
    def vectors(self) -> list[Node]:
        columns = (n for n in self._nodes if n.shape != SCALAR and n.shape.cols == (ONE,))
        return list(columns)[: 2 * _MOST]

    @cached_property
    def metrics(self) -> list[Node]:
        """Semidefinite matrices."""
        matrices = (n for n in self._nodes if n.shape != SCALAR and n.shape.rows == n.shape.cols)
        own = [n for n in matrices if n.op in ("inv", "sum", "+") and self._bounds.semidefinite(n)]
        return [*own[:_MOST], *self._differences(own)]

    def _differences(self, matrices: list[Node]) -> Iterator[Node]:
        """More terms make a moment matrix larger, and its inverse smaller."""
        inverted = {total for total, _, _ in self._moments}
        sums = dict.fromkeys(
            [*(m[0] for m in self._moments), *(n for n in matrices if n.op == "sum")]
        )
        for small, large in permutations(sums, 2):
            alike = small.args[0] is large.args[0] and small.data == large.data
            if alike and members(large.args[1]) < members(small.args[1]):
                yield make("-", large, small)
                if {small, large} <= inverted:
                    yield make("-", make("inv", small), make("inv", large))
        for node in (n for n in matrices if n.op == "+" and make("inv", n) in matrices):
            for part in (arg for arg in node.args if make("inv", arg) in matrices):
                yield make("-", make("inv", part), make("inv", node))


def _is_square(node: Node) -> bool:
    return node.op == "integer_power" and node.data == 2
