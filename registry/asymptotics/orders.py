"""The leading term of a formula as the sample grows.

A term of order e is K**e * (c + o(1)) in probability, where the sizes grow as K. Its c is a formula
of the population. It may be 0, which is harmless unless it divides, and then it is undefined.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    constant,
    factors,
    is_constant,
    make,
    variable,
    zero,
)
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import measure, original
from estimata.registry.variance.design_estimator import joint_of
from estimata.registry.variance.stages import Sampling, Step

_ONE = constant(1)


class Leading(NamedTuple):
    order: Fraction
    node: Node


def growth(family: Family) -> str:
    """What grows, in words."""
    firsts = [draw for draw in family.draws.values() if draw.outer is None]
    depth, levels = firsts[0].depth, family.levels
    names = ", ".join(draw.name for draw in family.draws.values() if draw.depth == depth)
    text = f"the size of {names} grows" + " with the population" * (not firsts[0].kind.repeats)
    text += f" in each {levels[depth - 2]}" * (depth > 1)
    text += f", and each {levels[depth - 1]} keeps its size" * (depth < len(levels))
    settles = any(draw.kind.is_listed for draw in firsts)
    return text + ", under a design whose single and double sums settle" * settles


class Limits:
    """The level of the first draw grows. `draws` are the design's, as an expectation binds them.

    With `truncates` off, sample sums give way to their expectations, and no term is dropped.
    """

    def __init__(self, sampling: Sampling, draws: Sequence[Node], *, truncates: bool = True):
        self.sampling, self._truncates = sampling, truncates
        firsts = sampling.inside(None)
        self.depth, self.is_frame = firsts[0].draw.depth, firsts[0].draw.kind.repeats
        if any((s.draw.depth, s.draw.kind.repeats) != (self.depth, self.is_frame) for s in firsts):
            raise FormulaError("the first draws are too unlike to grow together")
        self.steps = [step for step in sampling.steps if step.draw.depth == self.depth]
        inner = (s for s in sampling.steps if s not in self.steps and not s.draw.kind.tosses_coins)
        for step in (s for s in inner if s.draw.per < self.depth):
            raise FormulaError(f"{step.draw.name} is not drawn within the units that grow")
        outside = firsts[0].draw.symbol.inside[:1]
        self.population = times(*(variable(sampling.family.variables[n]) for n in outside))
        if self.depth in sampling.family.copied:
            self.population = variable(original(self.depth))
        self._kind = firsts[0].draw.kind
        self._sizes = {
            sampling.family.variables[s.draw.planned] for s in self.steps if s.draw.planned
        }
        everyone = {step.member: self.population for step in self.steps}
        members = {step.member.data for step in self.steps}
        self._inner = [
            make("draw", *(substitute(arg, everyone) for arg in draw.args), data=draw.data)
            for draw in draws
            if draw.data.symbol not in members
        ]
        self.cancel = Canceller(from_sums=True)
        self.leading, self.rate = cache(self._leading), cache(self._rate)

    def limit(self, root: Node) -> Node:
        return self.cancel(self.leading(self.sampling.by_samples(root)).node)

    def order(self, root: Node) -> Fraction:
        """It is the same wherever the values are known."""
        known = {
            variable(v): variable(replace(v, known_on="")) for v in root.variables if v.known_on
        }
        return self.leading(self.sampling.by_samples(substitute(root, known))).order

    def averaged(self, body: Node) -> Node:
        """Over what is drawn within a unit, which stays random however many units there are."""
        needed, kept = set(body.variables), list[Node]()
        for draw in reversed(self._inner):
            if draw.data.symbol in needed:
                needed |= draw.variables
                kept.append(draw)
        for symbol in (draw.data.symbol for draw in kept if draw.data.kind.is_error):
            if symbol.depth < self.depth or self._kind.is_weighted:
                raise FormulaError(f"the error {symbol.name} does not average out as samples grow")
        return make("expect", body, _ONE, _ONE, *kept[::-1]) if kept else body

    def summed(self, body: Node, per: int = WHOLE) -> Node:
        """Over the population's units of the level that grows."""
        return tidy("sum", body, self.population, data=(self.depth, per))

    def _rate(self, step: Step) -> Leading:
        """How often a unit of the population is expected in the sample."""
        if step.draw.kind.repeats:
            size = self.leading(step.size)
            if step.draw.kind.is_weighted:
                return Leading(size.order, times(size.node, step.probability))
            cell = variable(measure(self.depth)) if step.draw.size else _ONE
            share = tidy("/", cell, self.summed(cell, step.draw.per))
            return Leading(size.order, times(size.node, share))
        outer = [self.rate(s) for s in self.steps if s.draw is step.draw.outer]
        own = [*outer, self.leading(step.chance)]
        return Leading(sum((e for e, _ in own), Fraction(0)), times(*(node for _, node in own)))

    def _leading(self, node: Node) -> Leading:
        if node.op == "variable":
            return Leading(Fraction(node.data in self._sizes), node)
        if not node.args:
            return Leading(Fraction(0), node)
        if node.op == "expect" and all(draw in self._inner for draw in node.args[3:]):
            order, body = self.leading(node.args[0])
            return Leading(order, make("expect", body, *node.args[1:]))
        if node.operator.binds or node.op == "double_sum":
            raise node.operator.no_rule("its limit")
        if node.operator.sums:
            return self._of_sum(node)
        orders, args = zip(*map(self.leading, node.args), strict=True)
        if node.op in ("+", "-", "max", "compare", "stack"):
            return self._joined(node, orders, args)
        return Leading(_order(node, orders), tidy(node.op, *args, data=node.data))

    def _joined(self, node: Node, orders: Sequence[Fraction], args: Sequence[Node]) -> Leading:
        counted = [e for e, arg in zip(orders, args, strict=True) if not is_constant(arg, 0)]
        order = max(counted, default=Fraction(0))
        if node.op == "stack" and min(counted, default=order) != order:
            raise FormulaError("the parts of a stack grow at different rates")
        kept = tuple(
            arg if own == order or not self._truncates else zero(arg.shape)
            for own, arg in zip(orders, args, strict=True)
        )
        found = tidy(node.op, *kept, data=node.data)
        if node.op != "compare":
            return Leading(order, found)
        if kept != node.args:  # at a tie, the terms that were dropped would decide
            found = make("provided", found, make("/", _ONE, tidy("-", *kept)))
        return Leading(Fraction(0), found)

    def _of_sum(self, node: Node) -> Leading:
        over, per = node.data
        owner = next((step for step in self.sampling.owners(node) if step in self.steps), None)
        if owner and owner.is_fixed and node is owner.count:
            return Leading(Fraction(1), owner.size)
        crosses = per < self.depth <= over
        args = node.args
        if owner:
            args = tuple(self.sampling.marked(a, dict.fromkeys(self.chain(owner), 1)) for a in args)
        (order, body), (_, mask) = map(self.leading, args)
        if not crosses:
            return Leading(order, tidy(node.op, body, mask, data=node.data))
        if node.op == "pairs":
            return self._of_pairs(node, owner, Leading(order, body), mask)
        rate = self.rate(owner) if owner else Leading(Fraction(0), _ONE)
        order += rate.order + (not self.is_frame)
        own = (
            tidy("sum", body, mask, data=(over, self.depth))
            if over > self.depth
            else tidy("when", body, mask)
        )
        if (mean := self.averaged(own)) is not own:
            return Leading(order, self.summed(times(rate.node, mean), per))
        mask = _in_order(times(mask, self.population) if owner else mask)
        return Leading(order, tidy("sum", times(rate.node, body), mask, data=node.data))

    def chain(self, step: Step) -> list[Step]:
        return [each for each in self.steps if each.draw in step.draw.chain]

    def _of_pairs(self, node: Node, owner: Step | None, body: Leading, mask: Node) -> Leading:
        if node.data[0] != self.depth or self.averaged(body.node) is not body.node:
            raise FormulaError("a sum over pairs of subsampled units has no rule for its limit")
        joints = {v for v in node.args[0].variables if v.kind == "pairs"}
        rate = self.rate(owner) if owner else Leading(Fraction(0), _ONE)
        both = times(rate.node, make("other", rate.node))
        if owner and owner.draw.kind.is_listed:
            both = joint_of(owner, self.sampling)
        differences = (f for f in self.cancel.scaled(node.args[0]).powers if f.op in ("+", "-"))
        if joints and not any(joints <= f.variables and len(f.variables) == 2 for f in differences):
            raise FormulaError("a sum over pairs has joint probabilities, but not their covariance")
        # Covariances of two inclusions shrink as the population grows.
        order = body.order + 2 * (rate.order + (not self.is_frame)) - bool(joints)
        mask = times(mask, self.population) if owner else mask
        return Leading(order, tidy("pairs", times(both, body.node), mask, data=node.data))


def _in_order(mask: Node) -> Node:
    """So that a sample's limit and the population's own sum are one tree."""
    if mask.op != "*":
        return mask
    own = dict.fromkeys(factors(mask))
    return times(*sorted(own, key=lambda f: f.data.name if f.op == "variable" else "~"))


def _order(node: Node, orders: Sequence[Fraction]) -> Fraction:
    match node.op, node.data:
        case "*" | "@", _:
            return orders[0] + orders[1]
        case "/", _:
            return orders[0] - orders[1]
        case "inv", _:
            return -orders[0]
        case "integer_power", int(exponent):
            return orders[0] * exponent
        case "function", "sqrt":
            return orders[0] / 2
        case "function" | "power", name if name != "abs" and any(orders):
            raise FormulaError(f"{name or 'a power'} of a term that grows or shrinks has no rule")
    if node.operator.linear or node.op in ("function", "power", "provided"):
        return orders[0]
    raise node.operator.no_rule("its limit")
