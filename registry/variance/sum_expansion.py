"""Moves the estimates in a summand out of its sum, so that each sum is one of data alone.

    sum((y - R * x)**2, s)  becomes  sum(y**2, s) - 2 * R * sum(x * y, s) + R**2 * sum(x**2, s)

It needs a polynomial in the estimates: sum(abs(y - R * x), s) is refused.
"""

from collections.abc import Callable
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import rewritten, tidy, times, total
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Node, constant, make

_ONE = constant(1)
_MOST_TERMS = 400


class _Term(NamedTuple):
    """scalar * left @ core @ right, where only the core differs between the members."""

    scalar: Node
    left: Node
    core: Node
    right: Node

    @property
    def turned(self) -> "_Term":
        return _Term(self.scalar, *(tidy("T", part) for part in self[:0:-1]))

    @property
    def is_scalar(self) -> bool:
        return times(*self).shape == SCALAR


def opened(root: Node, depth: int, is_random: Callable[[Node], bool]) -> Node:
    """`is_random` says whether a term holds a sum over the sampled units of the level."""

    def change(node: Node) -> Node:
        if node.op != "sum" or node.depth >= depth or not is_random(node.args[0]):
            return node
        (body, mask), (over, per) = node.args, node.data
        level = max(n.depth for n in body.walk() if n.depth < depth and is_random(n))
        if per < level < over:
            inner = change(make("sum", body, mask, data=(over, level)))
            return change(tidy("sum", inner, _ONE, data=(level, per)))
        sums = (
            times(t.scalar, t.left, _summed(t.core, node), t.right)
            for t in _Opener(per, is_random).terms(body)
        )
        return total(sums)

    return rewritten(root, change)


def _summed(core: Node, like: Node) -> Node:
    return tidy("sum", core, like.args[1], data=like.data)


class _Opener:
    def __init__(self, per: int, is_random: Callable[[Node], bool]) -> None:
        self._per, self._is_random = per, is_random

    def _holds_estimate(self, node: Node) -> bool:
        return any(part.depth <= self._per and self._is_random(part) for part in node.walk())

    def terms(self, node: Node) -> list[_Term]:
        if not self._holds_estimate(node):
            return [_Term(_ONE, _ONE, node, _ONE)]
        if node.depth <= self._per:
            scalar, left = (node, _ONE) if node.shape == SCALAR else (_ONE, node)
            return [_Term(scalar, left, _ONE, _ONE)]
        first, last = node.args[0], node.args[-1]
        match node.op:
            case "+":
                return self.terms(first) + self.terms(last)
            case "-":
                return self.terms(first) + self.terms(make("neg", last))
            case "neg":
                return [t._replace(scalar=tidy("neg", t.scalar)) for t in self.terms(first)]
            case "T":
                return [term.turned for term in self.terms(first)]
            case "/" if last.depth <= self._per or not self._holds_estimate(last):
                return self.terms(times(first, make("/", _ONE, last)))
            case "/" if last.op in ("*", "/"):
                op = "/" if last.op == "*" else "*"
                return self.terms(make(op, make("/", first, last.args[0]), last.args[1]))
            case "integer_power" if node.data > 0:
                return self.terms(times(*[first] * node.data))
            case "sum" | "when" if not self._holds_estimate(last):
                terms = self.terms(first)
                return [t._replace(core=tidy(node.op, t.core, last, data=node.data)) for t in terms]
            case "*" | "@":
                found = [_product(a, b) for a in self.terms(first) for b in self.terms(last)]
                if len(found) <= _MOST_TERMS:
                    return found
        raise _closed()


def _closed() -> FormulaError:
    return FormulaError(
        "an estimate stands inside a sum in a way that cannot be moved out, so a deletion has no "
        "update. Take the linearised variance"
    )


def _product(first: _Term, second: _Term) -> _Term:
    scalar = times(first.scalar, second.scalar)
    for one, other in ((first, second), (second, first)):
        if one.left is one.right is _ONE and one.core.shape == SCALAR:
            return other._replace(scalar=scalar, core=times(one.core, other.core))
    if (first.is_scalar and times(*second).shape.rows != (ONE,)) or (
        second.is_scalar and times(*first).shape.cols != (ONE,)
    ):
        first, second = second, first
    # A scalar equals its transpose, so its shared vector may be turned to the outside.
    first = first.turned if first.is_scalar and first.right is not _ONE else first
    second = second.turned if second.is_scalar and second.left is not _ONE else second
    if first.core is _ONE and not first.is_scalar and not second.is_scalar:
        return second._replace(scalar=scalar, left=times(first.left, first.right, second.left))
    if second.core is _ONE and not first.is_scalar:
        return first._replace(scalar=scalar, right=times(first.right, second.left, second.right))
    if first.right is not _ONE or second.left is not _ONE or _ONE in (first.core, second.core):
        raise _closed()
    return _Term(scalar, first.left, times(first.core, second.core), second.right)
