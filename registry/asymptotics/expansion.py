"""A formula on K copies of a population, as a series in the root of K.

    mean(y, s)  becomes  mean(y, unit) + K**-0.5 * sum(deviation * y, unit) / n

Each sum over the level that grows is one over the population's units, times how often each is
drawn. The rest is arithmetic of series. There is no rule for a maximum over a parameter, for a
quantile, or for a unit that is compared with an estimate.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial

from estimata.registry.asymptotics.copies import Copies, deviation, needed_draws
from estimata.registry.asymptotics.growth import Growth
from estimata.registry.asymptotics.roots import RootSeries
from estimata.registry.asymptotics.series import (
    Calculus,
    Judge,
    K,
    PowerSeries,
    added,
    linear,
    nothing,
    single,
)
from estimata.registry.errors import NoLimit
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import (
    Node,
    constant,
    factors,
    is_constant,
    make,
    variable,
    zero,
)
from estimata.registry.variance.stages import Step

_ONE = constant(1)


class Expansion:
    """Without `deviations`, each unit is drawn exactly as often as is expected.

    `first_order` gives the series of a first-order variance or mean.
    """

    def __init__(
        self,
        copies: Copies,
        growth: Growth,
        judge: Judge,
        first_order: Callable[[Node], PowerSeries],
        *,
        deviations: bool = True,
    ) -> None:
        self.copies, self.calculus, self._first_order = copies, Calculus(judge), first_order
        self._powers, self._deviations = dict(growth.powers), deviations
        self._series, self.weight = cache(self._expand), cache(self._weight)
        self._roots = RootSeries(self.calculus, self._series)

    def of(self, root: Node) -> PowerSeries:
        return self._series(self.copies.sampling.by_samples(root))

    def is_static(self, node: Node) -> bool:
        """Whether it is the same at every K."""
        series = self._series(node)
        return series.is_zero or (series.is_single and not series.top and series.at(0) is node)

    def chance(self, step: Step) -> PowerSeries:
        return self._series(self.copies.chance(step))

    def holds(self, premise: Node) -> Node:
        """The indicator that a premise holds from some K on."""
        return self.calculus.compared(premise.data, *map(self.of, premise.args))

    def _weight(self, step: Step) -> PowerSeries:
        """How often each copy of a unit is drawn."""
        own = self.calculus.trimmed(self.chance(step))
        if own.top:
            raise NoLimit(
                f"the expected size of {step.draw.name} does not grow with the population. If a "
                'parameter is a size, declare it with kind = "size"'
            )
        spread = self.copies.deviation_of(step, own.at(0) if own.is_single else None)
        for outer in (each for each in self.copies.steps if each.draw is step.draw.outer):
            own = self.calculus.product(self.weight(outer), own)
        return added(own, single(spread, -1)) if self._deviations else own

    def _expand(self, node: Node) -> PowerSeries:
        operator, calculus = node.operator, self.calculus
        if node.op == "variable" and node.data in self._roots.given:
            return self._roots.given[node.data]
        if not node.args:
            return single(node, K * self._powers.get(node.data.name, 0) if node.variables else 0)
        if operator.binds == "design":
            return self._first_order(node)
        if operator.binds == "draws":
            return self._of_expectation(node)
        if self.copies.crosses(node):
            if node.op == "quantile":
                raise NoLimit(
                    "copies of a population have no density, so a quantile has no first order. "
                    "Simulation can judge it"
                )
            if node.op not in ("sum", "pairs", "partners"):
                raise NoLimit(str(operator.no_rule("its limit")))
            return self._of_sum(node) if node.op == "sum" else self._of_pairs(node)
        if node.op == "solve":
            return self._roots.of(node)
        if all(map(self.is_static, node.args)):
            return single(node)
        parts, own = [*map(self._series, node.args)], partial(tidy, node.op, data=node.data)
        if operator.linear == "jointly":
            return linear(node.shape, own, *parts)
        if operator.linear == "each":
            return calculus.product(parts[0], parts[1], node.op)
        if operator.lazy and operator.linear:
            return linear(node.shape, lambda body: own(body, parts[1].at(0)), parts[0])
        match operator.name:
            case "provided":
                return parts[0]
            case "/":
                return calculus.quotient(*parts)
            case "inv":
                return calculus.inverse(*parts)
            case "integer_power":
                return calculus.whole_power(parts[0], node.data)
            case "sqrt":
                return calculus.power(parts[0], constant(Fraction(1, 2)), as_root=True)
            case "power" if self.is_static(node.args[1]):
                return calculus.power(parts[0], node.args[1])
            case "log":
                return calculus.logarithm(*parts)
            case "exp" | "sin" | "cos":
                return calculus.entire(operator.name, *parts)
            case "compare":
                return single(self._compared(node, node.data, *parts))
            case "max" | "abs":
                return self._of_maximum(node, parts)
        raise NoLimit(str(operator.no_rule("its limit")))

    def _compared(self, node: Node, relation: str, left: PowerSeries, right: PowerSeries) -> Node:
        gap, depth = added(left, right, "-"), self.copies.depth
        if node.depth >= depth and self.calculus.terms_of(gap) is None:
            gap = self.calculus.trimmed(gap)
            if gap.at(gap.top).depth >= depth:
                raise NoLimit(
                    "a unit is compared with an estimate, and copies of a population have no "
                    "density at that threshold. Simulation can judge it"
                )
        return self.calculus.compared(relation, left, right)

    def _of_maximum(self, node: Node, parts: list[PowerSeries]) -> PowerSeries:
        """Its leading term needs no comparison."""
        first, second = parts if parts[1:] else (parts[0], added(nothing(), parts[0], "-"))
        gap = added(first, second, "-")

        def at(order: int) -> Node:
            if order == gap.top:
                return tidy(node.op, *(part.at(order) for part in parts), data=node.data)
            larger = self._compared(node, ">", first, second)
            return tidy("+", second.at(order), times(larger, gap.at(order)))

        return PowerSeries(SCALAR, gap.top, gap.last, at)

    def _of_expectation(self, node: Node) -> PowerSeries:
        body, given, observed, *draws = node.args
        copies, bound = self.copies, {draw.data.symbol for draw in draws}
        grown = {symbol for symbol in bound if symbol.depth >= copies.depth}
        if grown & {step.member.data for step in copies.steps} or any(
            copies.crosses(part) and grown & part.variables for part in body.walk()
        ):
            return self.of(self.calculus.judge.closed_form(node))
        self._check_static([given, observed, *(arg for draw in draws for arg in draw.args)])
        return linear(node.shape, lambda own: _expected(own, node), self._series(body))

    def _check_static(self, nodes: list[Node]) -> None:
        if not all(map(self.is_static, nodes)):
            raise NoLimit("a draw or an error that does not grow depends on what grows")

    def averaged(self, body: Node) -> Node:
        self._check_static([a for draw in needed_draws(body, self.copies.inner) for a in draw.args])
        return self.copies.averaged(body)

    def _parts(self, node: Node) -> tuple[Step | None, Node, Node, PowerSeries]:
        """Of a sum: its draw, its summand and mask for the members, and their weight."""
        owner = self.copies.owner(node)
        body, mask = (self.copies.as_member(arg, owner) for arg in node.args)
        marks = {step.member: constant(0) for step in self.copies.steps}
        if any(substitute(n, marks, above=self.copies.depth - 1) is not n for n in (body, mask)):
            raise NoLimit("a sum that asks which sample its unit is in has no rule for its limit")
        return owner, body, self._series(mask).at(0), self.weight(owner) if owner else single(_ONE)

    def _of_sum(self, node: Node) -> PowerSeries:
        copies, (over, per) = self.copies, node.data
        owner = copies.owner(node)
        if owner and owner.is_fixed and node is owner.count:
            return single(owner.size, K)
        owner, body, mask, weight = self._parts(node)
        if copies.inner_symbols.isdisjoint(body.variables | mask.variables):
            mask = _in_order(times(mask, copies.eligible(owner)) if owner else mask)
            terms = self.calculus.product(weight, self._series(body))
            return linear(
                node.shape, lambda g: tidy("sum", g, mask, data=node.data), terms
            ).shifted(K)

        def of_unit(term: Node) -> Node:
            if over == copies.depth:
                return tidy("when", term, mask)
            return tidy("sum", term, mask, data=(over, copies.depth))

        own = linear(node.shape, of_unit, self._series(body))
        mean = linear(node.shape, self.averaged, own)
        between = self.calculus.product(weight, mean)
        between = linear(node.shape, lambda term: copies.summed(term, per), between).shifted(K)
        if not self._deviations:
            return between
        members = owner.member if owner else copies.population
        spread = deviation(f"within_{owner.draw.name if owner else ''}", copies.depth)

        def within(term: Node, centre: Node) -> Node:
            gap = zero(term.shape) if term is centre else make("-", term, centre)
            return tidy("sum", times(spread, gap), members, data=(copies.depth, per))

        return added(between, linear(node.shape, within, own, mean).shifted(1))

    def _of_pairs(self, node: Node) -> PowerSeries:
        """Two copies are drawn independently, so only pairs within one have a joint probability."""
        copies, calculus = self.copies, self.calculus
        owner, body, mask, weight = self._parts(node)
        if node.data[0] != copies.depth:
            mask, weight = self._through_stages(node, mask, weight)
        inner = {variable(symbol): constant(0) for symbol in copies.inner_symbols}
        if any(substitute(own, inner, above=copies.depth - 1) is not own for own in (body, mask)):
            raise NoLimit("a sum over pairs of values with errors has no rule for its limit")
        mask = times(mask, copies.eligible(owner)) if owner else mask
        if node.op == "partners":
            return self._of_partners(node, body, mask, weight)
        variables = copies.sampling.family.variables
        joints = {
            variable(variables[step.draw.joint]): step for step in copies.steps if step.draw.joint
        }
        apart = substitute(
            body, {j: times(s.probability, make("other", s.probability)) for j, s in joints.items()}
        )
        if any(symbol.kind == "pairs" for symbol in apart.variables):
            raise NoLimit("a value of each pair is not defined for two copies of the population")

        def summed(terms: PowerSeries) -> PowerSeries:
            return linear(node.shape, lambda g: tidy("pairs", g, mask, data=node.data), terms)

        both = calculus.product(weight, linear(SCALAR, _of_other, weight))
        everywhere = summed(calculus.product(both, self._series(apart))).shifted(2 * K)
        if apart is body:
            return everywhere
        gap = added(self._series(body), self._series(apart), "-")
        if owner is None:
            return added(everywhere, summed(gap).shifted(K))
        together = next((joint for joint, step in joints.items() if step is owner), None)
        if together is None:
            raise NoLimit("joint probabilities have no rule for their limit in another sample")
        same = summed(calculus.product(single(together), gap)).shifted(K)
        return added(
            everywhere, calculus.rough(same, 1, "a sum over pairs") if self._deviations else same
        )

    def _through_stages(
        self, node: Node, mask: Node, weight: PowerSeries
    ) -> tuple[Node, PowerSeries]:
        """Nearly all pairs lie in two copies, where each unit is reached with its own chance."""
        copies, sampling = self.copies, self.copies.sampling
        draws = {draw for step in sampling.owners(node) for draw in step.draw.chain}
        stages = [s for s in sampling.steps if s.draw in draws and s.draw.depth > copies.depth]
        chance = times(*(step.chance for step in stages))
        if (
            any(step.draw.kind.repeats or step.draw.frame for step in stages)
            or any(symbol.kind in ("sample", "pairs") for symbol in chance.variables)
            or any(symbol.kind == "pairs" for symbol in node.variables)
        ):
            raise NoLimit("a sum over pairs of such subsampled units has no rule for its limit")
        if not stages:
            return mask, weight
        weight = self.calculus.product(weight, self._series(chance))
        if self._deviations:
            weight = self.calculus.rough(weight, 1, "a sum over pairs")
        return sampling.marked(mask, dict.fromkeys(stages, 1)), weight

    def _of_partners(self, node: Node, body: Node, mask: Node, weight: PowerSeries) -> PowerSeries:
        marks = {step.member: constant(0) for step in self.copies.steps}
        if substitute(node, marks, above=self.copies.depth - 1) is not node or any(
            symbol.kind == "pairs" for symbol in body.variables
        ):
            raise NoLimit("a sum over a unit's partners has a limit only if it holds their values")
        terms = self.calculus.product(linear(SCALAR, _of_other, weight), self._series(body))
        return linear(node.shape, lambda g: tidy(node.op, g, mask, data=node.data), terms).shifted(
            K
        )


def _expected(body: Node, like: Node) -> Node:
    return body if is_constant(body, 0) else make("expect", body, *like.args[1:])


def _of_other(node: Node) -> Node:
    return tidy("other", node) if node.depth else node


def _in_order(mask: Node) -> Node:
    """So that a sample's limit and the population's own sum are one tree."""
    if mask.op != "*":
        return mask
    own = dict.fromkeys(factors(mask))
    return times(*sorted(own, key=lambda f: f.data.name if f.op == "variable" else "~"))
