"""The expectation of a statistic, as far as its quadratic term.

    R = Y / X  gets  E[Y] / E[X] + expect((R0 * dX - dY) * dX) / E[X]**2,  with dX = X - E[X]

It needs planned sizes, and chances that no earlier phase steers.
"""

from collections.abc import Sequence
from functools import cache

from estimata.registry.asymptotics.copies import Copies, needed_draws
from estimata.registry.errors import NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import tidy, times, total
from estimata.registry.language.tree import WHOLE, Node, constant, make, zero
from estimata.registry.variance.design_estimator import square

_ONE = constant(1)


def first_order_mean(root: Node, copies: Copies, draws: Sequence[Node]) -> Node:
    """The value at the expected sums, and the expectation of the quadratic term."""
    steps, sampling = copies.steps, copies.sampling
    if (
        root.depth != WHOLE
        or not steps
        or any(s.draw.is_observed and copies.repeats for s in steps)
    ):
        raise NoLimit("a bias of the first order needs a statistic, and planned sizes that grow")
    steered = (s for s in steps if not s.draw.is_observed)
    if any(sampling.is_random(copies.chance(step), copies.depth) for step in steered):
        raise NoLimit(
            "a bias of the first order has no rule for a phase that an earlier one steers"
        )
    root, cancel = sampling.by_samples(root), Canceller(from_sums=True)
    if any(
        copies.crosses(n) and not copies.owner(n) and copies.inner_symbols & n.variables
        for n in root.walk()
    ):
        raise NoLimit("a bias of the first order has no rule for a population that is random too")
    at, _, second = SecondOrder(copies, cancel).terms(root)
    return total(
        make("expect", part, _ONE, _ONE, *own) if (own := needed_draws(part, draws)) else part
        for part in map(cancel, (at, second))
    )


class SecondOrder:
    """A statistic's terms of degree 0, 1 and 2 in how its sums differ from their expectations."""

    def __init__(self, copies: Copies, cancel: Canceller) -> None:
        self._copies, self._cancel, self.terms = copies, cancel, cache(self._terms)

    def _terms(self, node: Node) -> tuple[Node, Node, Node]:
        copies, nothing = self._copies, zero(node.shape)
        if not copies.sampling.is_random(node, copies.depth):
            return node, nothing, nothing
        if node.op == "sum":
            return self._of_sum(node)
        if node.operator.binds or node.operator.sums:
            raise NoLimit(f"the bias of {node.op} has no rule")
        parts = [self.terms(arg) for arg in node.args]
        a, b = parts[0], parts[-1]
        match node.op:
            case _ if node.operator.linear == "jointly":
                x, y, z = (tidy(node.op, *own, data=node.data) for own in zip(*parts, strict=True))
                return x, y, z
            case "*" | "@":
                x, y, z = (total(times(a[i], b[k - i]) for i in range(k + 1)) for k in range(3))
                return x, y, z
            case "/":
                return self.terms(times(node.args[0], make("inv", node.args[1])))
            case "integer_power":
                base = node.args[0] if node.data > 0 else make("inv", node.args[0])
                return self.terms(times(*[base] * abs(node.data)))
            case "inv":
                at = make("inv", a[0])
                first = tidy("neg", times(at, a[1], at))
                return at, first, tidy("neg", total([times(at, a[1], first), times(at, a[2], at)]))
            case "function" if node.data in ("log", "exp", "sqrt"):
                at = make("function", a[0], data=node.data)
                rate, bend = _slopes(node.data, a[0], at)
                return at, times(rate, a[1]), total([times(rate, a[2]), times(bend, square(a[1]))])
        raise NoLimit(f"the bias of {node.operator.name} has no rule")

    def _of_sum(self, node: Node) -> tuple[Node, Node, Node]:
        copies, mask = self._copies, node.args[1]
        if copies.sampling.is_random(mask, copies.depth):
            raise NoLimit("the bias of a sum over a random choice of strata has no rule")
        x, y, z = (tidy("sum", part, mask, data=node.data) for part in self.terms(node.args[0]))
        if not any(step in copies.steps for step in copies.sampling.owners(node)):
            return x, y, z
        at, first, second = (self._expected(part, node) for part in self.terms(node.args[0]))
        # The centre keeps its own form, so that it stays a sum where `at` is taken as a number.
        centre = make("provided", at, _ONE)
        self._cancel.kept[centre] = centre
        return at, total([tidy("-", x, centre), first]), total([tidy("-", y, first), second])

    def _expected(self, body: Node, like: Node) -> Node:
        """Over which units are drawn. The estimates within the summand stay as they are."""
        copies, (over, per) = self._copies, like.data
        (owner,) = (step for step in copies.sampling.owners(like) if step in copies.steps)
        own = (
            tidy("sum", body, like.args[1], data=(over, copies.depth))
            if over > copies.depth
            else tidy("when", body, like.args[1])
        )
        own = copies.sampling.marked(own, dict.fromkeys(copies.chain(owner), 1))
        if copies.averaged(own) is not own and copies.sampling.is_random(body, copies.depth):
            raise NoLimit("the bias of an estimate inside a subsample has no rule")
        return copies.summed(
            times(*map(copies.chance, copies.chain(owner)), copies.averaged(own)), per
        )


def _slopes(name: str, at: Node, value: Node) -> tuple[Node, Node]:
    """The first derivative, and half the second."""
    if name == "exp":
        return value, make("/", value, constant(2))
    rate = make("/", _ONE, at if name == "log" else times(constant(2), value))
    return rate, make("/", rate, times(constant(-2 if name == "log" else -4), at))
