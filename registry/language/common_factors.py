"""Brings scalar factors to the front of products, inverses and sums, so that equal ones cancel.

    inv(n * A) @ (n * b)  becomes  inv(A) @ b

The result may be defined where the formula is not, as here at n = 0. Nothing leaves an operator
that binds a symbol, and a divisor that is 0 is left as it stands.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple

from estimata.registry.language.definedness import divisor
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, is_constant, is_indicator, make


class Scaled(NamedTuple):
    """A number, times powers of scalars, times a core that is 1 or no scalar."""

    number: Fraction
    powers: Mapping[Node, int]
    core: Node

    @property
    def node(self) -> Node:
        above, below = (
            _product(
                [constant(abs(part))]
                + [
                    tidy("integer_power", f, data=k * side)
                    for f, k in self.powers.items()
                    if k * side > 0
                ]
            )
            for part, side in zip(self.number.as_integer_ratio(), (1, -1), strict=True)
        )
        found = tidy("/", tidy("*", above, self.core), below)
        return tidy("neg", found) if self.number < 0 else found


def _product(nodes: Iterable[Node]) -> Node:
    return reduce(lambda a, b: tidy("*", a, b), nodes, constant(1))


def _joined(
    first: Mapping[Node, int], second: Mapping[Node, int], times: int = 1
) -> dict[Node, int]:
    powers = dict(first)
    for factor, exponent in second.items():
        powers[factor] = powers.get(factor, 0) + times * exponent
    return {f: 1 if k > 0 and is_indicator(f) else k for f, k in powers.items() if k}


def _whole(node: Node, number: Fraction = Fraction(1), powers: Mapping[Node, int] = {}) -> Scaled:
    if is_constant(node, 0):
        return Scaled(Fraction(1), {}, node)
    if node.op == "neg":
        return _whole(node.args[0], -number, powers)
    if node.op == "constant":
        return Scaled(number * node.data, powers, constant(1))
    if node.shape == SCALAR:
        return Scaled(number, _joined(powers, {node: 1}), constant(1))
    return Scaled(number, powers, node)


class Canceller:
    """The result equals the formula wherever both are defined.

    With `from_sums`, factors leave sums too. One that leaves an empty sum may be undefined.
    """

    def __init__(self, *, from_sums: bool = False, kept: Mapping[Node, Node] = {}) -> None:
        self.kept = dict(kept)  # terms that stay one factor, as they are to be written
        self._from_sums, self.scaled = from_sums, cache(self._scaled)

    def __call__(self, node: Node) -> Node:
        return self.scaled(node).node

    def _scaled(self, node: Node) -> Scaled:
        if not node.args or node.operator.binds or node in self.kept:
            return _whole(self.kept.get(node, node))
        first, last = self.scaled(node.args[0]), self.scaled(node.args[-1])
        if divisor(node) is not None and is_constant(last.core, 0):
            return _whole(node)
        match node.op:
            case "*" | "@":
                op = "*" if SCALAR in (first.core.shape, last.core.shape) else "@"
                core = tidy(op, first.core, last.core)
                return _whole(core, first.number * last.number, _joined(first.powers, last.powers))
            case "/":
                powers = _joined(first.powers, last.powers, -1)
                return _whole(first.core, first.number / last.number, powers)
            case "integer_power" if not is_constant(first.core, 0):
                return Scaled(
                    first.number**node.data, _joined({}, first.powers, node.data), first.core
                )
            case "inv":
                core = first.core if node.shape == SCALAR else make("inv", first.core)
                return Scaled(1 / first.number, _joined({}, first.powers, -1), core)
            case "neg":
                return _whole(first.core, -first.number, first.powers)
            case "T" | "block" | "trace":
                return _whole(tidy(node.op, first.core, data=node.data), *first[:2])
            case "+" | "-":
                return self._added(
                    first, last._replace(number=last.number * (-1) ** (node.op == "-"))
                )
            case "sum" | "pairs" if self._from_sums:
                shared = {
                    f: k for f, k in first.powers.items() if f.depth <= node.depth and not f.paired
                }
                inner = Scaled(Fraction(1), _joined(first.powers, shared, -1), first.core)
                total = tidy(node.op, inner.node, node.args[1], data=node.data)
                return _whole(total, first.number, shared)
            case "partners" if self._from_sums:
                shared = {f: k for f, k in first.powers.items() if not f.paired}
                inner = Scaled(Fraction(1), _joined(first.powers, shared, -1), first.core)
                total = tidy(node.op, inner.node, node.args[1], data=node.data)
                return _whole(total, first.number, shared)
            case "other" if self._from_sums:
                shared = {f: k for f, k in first.powers.items() if not f.depth}
                inner = Scaled(Fraction(1), _joined(first.powers, shared, -1), first.core)
                own = make("other", inner.node) if inner.node.depth else inner.node
                return _whole(own, first.number, shared)
        masked = node.operator.lazy
        args = [*map(self, node.args[: -1 if masked else None]), *node.args[-1:] * masked]
        return _whole(tidy(node.op, *args, data=node.data))

    def _added(self, first: Scaled, second: Scaled) -> Scaled:
        if is_constant(first.core, 0) or is_constant(second.core, 0):
            return second if is_constant(first.core, 0) else first
        if first[1:] == second[1:]:
            number = first.number + second.number
            return (
                first._replace(number=number)
                if number
                else _whole(tidy("*", constant(0), first.core))
            )
        shared = {
            factor: min(k, second.powers[factor], key=abs)
            for factor, k in first.powers.items()
            if k * second.powers.get(factor, 0) > 0
        }
        left, right = (
            t._replace(powers=_joined(t.powers, shared, -1)).node for t in (first, second)
        )
        if left.op == "neg":
            left, right = right, left
        return _whole(tidy("+", left, right), powers=shared)
