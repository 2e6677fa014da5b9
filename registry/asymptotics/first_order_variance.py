"""The variance and the bias of a smooth statistic, each to its first order."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations_with_replacement

from estimata.registry.asymptotics.orders import Limits
from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import tidy, times, total
from estimata.registry.language.tree import (
    Node,
    constant,
    is_indicator,
    make,
    zero,
)
from estimata.registry.variance.design_estimator import covariance, joint_of, square
from estimata.registry.variance.stages import Step
from estimata.registry.variance.taylor_variables import slope, taylor_variables

_ONE = constant(1)


class FirstOrder:
    """The exact variance of the linear term, whose coefficients are the population's.

    `given` is a count of the first draw, or None.
    """

    def __init__(self, root: Node, limits: Limits, given: Node | None = None) -> None:
        self._limits, self._given, self._per = limits, given, root.depth
        sampling = limits.sampling
        found = taylor_variables(root, sampling)
        self.taylor = {s: limits.limit(u) for s, u in found.items() if s in limits.steps}
        # Under a model, the population's own sums are random too.
        own = slope(sampling.by_samples(root), limits.depth, self._is_modelled)
        self._modelled = limits.limit(own)
        firsts = (step for step in sampling.inside(None) if sampling.reaches(step, found))
        chains = [sampling.phases(step, found) for step in firsts]
        terms = [term for chain in chains for term in self._between(chain)]
        within = [term for chain in chains or [[]] for term in self._within(chain)]
        if chains[1:] and within:
            raise FormulaError("two first draws with subsamples or errors have no rule")
        self.variance = total(map(limits.cancel, [*terms, *within]))

    def _is_modelled(self, node: Node) -> bool:
        limits = self._limits
        if node.op != "sum" or not node.depth < limits.depth <= node.data[0]:
            return False
        errors = any(symbol.kind == "error" for symbol in node.variables)
        return errors and not any(step in limits.steps for step in limits.sampling.owners(node))

    def _between(self, phases: Sequence[Step]) -> Iterator[Node]:
        """Of which units are drawn."""
        limits = self._limits
        own = {s: limits.averaged(self.taylor[s]) for s in phases if s in self.taylor}
        alike = all(step.is_fixed and step.draw.per == phases[0].draw.per for step in phases)
        if limits.is_frame and alike and not self._given:
            # Each phase has independent draws, and two phases covary through the smaller.
            for (first, u), (second, v) in combinations_with_replacement(own.items(), 2):
                times_counted = constant(1 + (first is not second))
                yield times(times_counted, self._products(second, _ONE, u, v))
            return
        values, value, kept = [], constant(0), _ONE
        for step in reversed(phases):
            values.append(limits.cancel(tidy("+", own.get(step, constant(0)), value)))
            value = times(limits.limit(step.chance), values[-1]) if step.draw.is_phase else value
        for step, value in zip(phases, values[::-1], strict=True):
            repeats = step.draw.kind.repeats
            kept = constant(0) if repeats else times(kept, limits.limit(step.chance))
            # A phase that adds nothing of its own is joined to the next.
            if step in own or step is phases[-1] or not alike or self._given:
                yield self._products(step, tidy("-", _ONE, kept), value, value)
                kept = _ONE

    def _products(self, step: Step, left_out: Node, first: Node, second: Node) -> Node:
        limits, per = self._limits, step.draw.per
        rate, given = limits.rate(step).node, None if step.draw.is_phase else self._given
        if given and not step.is_fixed:
            raise FormulaError("only a draw of a fixed size has a first order given a count")
        if step.draw.kind.is_listed:
            joint = joint_of(step, limits.sampling)
            body = times(covariance(step, joint), first, tidy("other", second))
            within = tidy("pairs", body, limits.population, data=(limits.depth, per))
            return tidy("sum", within, _ONE, data=(per, self._per)) if per > self._per else within
        if step.draw.kind.tosses_coins:
            return limits.summed(times(rate, left_out, first, second), self._per)
        terms = []
        for marks, level in self._cells(step, given):
            mask, levels = times(limits.population, marks), (limits.depth, level)
            *above, below, units = (
                tidy("sum", body, mask, data=levels)
                for body in (times(rate, first), times(rate, second), rate, _ONE)
            )
            pairs = zip((first, second), above, strict=True)
            spread = times(*(tidy("-", value, tidy("/", own, below)) for value, own in pairs))
            if not limits.is_frame:
                spread = times(make("/", units, make("-", units, _ONE)), spread)
            body = times(rate, left_out, spread)
            terms.append(tidy("sum", body, mask, data=(limits.depth, self._per)))
        return total(terms)

    def _cells(self, step: Step, given: Node | None) -> list[tuple[Node, int]]:
        """The sets of units in each of which the sample has a known size."""
        if given is None:
            return [(_ONE, step.draw.per)]
        sampling = self._limits.sampling
        marks = sampling.marked(times(*given.args), {step: 1}) if given.op == "sum" else given
        counts = sampling.owners(given) == [step] and given.data[0] == step.draw.depth
        if counts and marks is _ONE and given.depth >= step.draw.per:
            return [(marks, given.depth)]
        if counts and is_indicator(marks) and given.depth == step.draw.per:
            return [(marks, given.depth), (make("-", _ONE, marks), given.depth)]
        raise FormulaError("what is given is not a count of the first draw within its strata")

    def _within(self, phases: Sequence[Step]) -> Iterator[Node]:
        """Of the subsamples and errors, for the units that get as far as each phase."""
        limits, value = self._limits, self._modelled
        rates = [_ONE, *(limits.rate(step).node for step in phases), constant(0)]
        for at, step in enumerate([None, *phases]):
            value = tidy("+", value, self.taylor.get(step, constant(0))) if step else value
            if (mean := limits.averaged(value)) is not value:
                spread = make("-", limits.averaged(square(value)), square(mean))
                yield limits.summed(times(tidy("-", rates[at], rates[at + 1]), spread), self._per)


class Expansion:
    """A statistic's terms of degree 0, 1 and 2 in how its sums differ from their expectations."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self.terms = limits, cache(self._terms)

    def _terms(self, node: Node) -> tuple[Node, Node, Node]:
        limits, nothing = self._limits, zero(node.shape)
        if not limits.sampling.is_random(node, limits.depth):
            return node, nothing, nothing
        if node.op == "sum":
            return self._of_sum(node)
        parts = [self.terms(arg) for arg in node.args]
        a, b = parts[0], parts[-1]
        match node.op:
            case "+" | "-" | "neg" | "T" | "stack" | "block" | "trace":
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
        raise FormulaError(
            f"the bias of {node.data if node.op == 'function' else node.op} has no rule"
        )

    def _of_sum(self, node: Node) -> tuple[Node, Node, Node]:
        limits, mask = self._limits, node.args[1]
        if limits.sampling.is_random(mask, limits.depth):
            raise FormulaError("the bias of a sum over a random choice of strata has no rule")
        x, y, z = (tidy("sum", part, mask, data=node.data) for part in self.terms(node.args[0]))
        if not any(step in limits.steps for step in limits.sampling.owners(node)):
            return x, y, z
        at, first, second = (self._expected(part, node) for part in self.terms(node.args[0]))
        # The centre keeps its own form, so that it stays a sum where `at` is taken as a number.
        centre = make("provided", at, _ONE)
        limits.cancel.kept[centre] = centre
        return at, total([tidy("-", x, centre), first]), total([tidy("-", y, first), second])

    def _expected(self, body: Node, like: Node) -> Node:
        """Over which units are drawn. The estimates within the summand stay as they are."""
        limits, (over, per) = self._limits, like.data
        (owner,) = (step for step in limits.sampling.owners(like) if step in limits.steps)
        own = (
            tidy("sum", body, like.args[1], data=(over, limits.depth))
            if over > limits.depth
            else tidy("when", body, like.args[1])
        )
        own = limits.sampling.marked(own, dict.fromkeys(limits.chain(owner), 1))
        if limits.averaged(own) is not own and limits.sampling.is_random(body, limits.depth):
            raise FormulaError("the bias of an estimate inside a subsample has no rule")
        return limits.summed(times(limits.rate(owner).node, limits.averaged(own)), per)


def _slopes(name: str, at: Node, value: Node) -> tuple[Node, Node]:
    """The first derivative, and half the second."""
    if name == "exp":
        return value, make("/", value, constant(2))
    rate = make("/", _ONE, at if name == "log" else times(constant(2), value))
    return rate, make("/", rate, times(constant(-2 if name == "log" else -4), at))
