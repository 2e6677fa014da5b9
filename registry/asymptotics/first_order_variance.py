"""The variance of a statistic's linear term, whose coefficients are those of the population.

    sum(y, s) / sum(x, s)  gets  (1 / n - 1 / N) * var(y - R * x, unit) / mean(x, unit)**2

Units that are drawn add the design's variance of their Taylor variables. Subsamples and errors
within them add their own, and what lies outside the level that grows adds that of the limit.
Where the leading coefficients give no variance, the next ones are taken.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations_with_replacement

from estimata.registry.asymptotics.copies import needed_draws
from estimata.registry.asymptotics.expansion import Expansion
from estimata.registry.asymptotics.series import DEEPEST, K, PowerSeries
from estimata.registry.errors import NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import tidy, times, total
from estimata.registry.language.tree import Node, constant, is_indicator, make
from estimata.registry.variance.design_estimator import covariance, joint_of, square
from estimata.registry.variance.stages import Step
from estimata.registry.variance.taylor_variables import slope, taylor_variables

_ONE = constant(1)


class FirstOrder:
    """`centre` expands without deviations. `given` is a count of the first draw, or None.

    `order` is that of the linear term, and `is_exact` says that no coefficient has a later term.
    """

    def __init__(self, root: Node, given: Node | None, centre: Expansion, cancel: Canceller):
        self._centre, self._cancel, self._given, self._per = centre, cancel, given, root.depth
        self._copies = copies = centre.copies
        sampling = copies.sampling
        if root.depth >= copies.depth:
            raise NoLimit("a value for each unit of the level that grows has no linear term")
        found = taylor_variables(root, sampling, steps=tuple(copies.steps))
        firsts = (step for step in copies.firsts if sampling.reaches(step, found))
        self._chains = [sampling.phases(step, found) for step in firsts]
        # Under a model, or with a sample in every unit, the population's own sums are random too.
        own = slope(sampling.by_samples(root), copies.depth, self._is_modelled)
        series = {step: centre.of(u) for step, u in (*found.items(), (None, own))}
        order, self.variance = self._first(
            [*series.values()], lambda k: self._inner({s: u.at(k) for s, u in series.items()})
        )
        self.order = order + 1
        rates = [centre.weight(step) for chain in self._chains for step in chain]
        self.is_exact = all(each.top <= each.last for each in (*series.values(), *rates))
        self.has_outer_part = bool(needed_draws(root, copies.outer))
        if self.has_outer_part:
            if given:
                raise NoLimit("what is given has no rule beside a draw that does not grow")
            value = centre.of(root)
            _, outer = self._first([value], lambda k: self._outer_variance(value.at(k)))
            self.variance = tidy("+", outer, self._outer_mean(self.variance))
            self.is_exact &= value.is_single

    def _first(
        self, series: Sequence[PowerSeries], variance: Callable[[int], Node]
    ) -> tuple[int, Node]:
        """The highest order whose coefficients have a variance, with that variance."""
        top, last = max(each.top for each in series), min(each.last for each in series)
        for order in range(top, top - DEEPEST - 1, -1):
            if order < last:
                return order, constant(0)
            if not self._centre.calculus.judge.vanishes(found := variance(order), needed=True):
                return order, found
        raise NoLimit(f"its linear term vanishes through {DEEPEST // K} powers of the size")

    def _outer_mean(self, body: Node) -> Node:
        draws = needed_draws(body, self._copies.outer)
        return make("expect", body, _ONE, _ONE, *draws) if draws else body

    def _outer_variance(self, value: Node) -> Node:
        if (mean := self._outer_mean(value := self._cancel(value))) is value:
            return constant(0)
        return make("-", self._outer_mean(square(value)), square(mean))

    def _inner(self, coefficients: Mapping[Step | None, Node]) -> Node:
        taylor = {step: self._cancel(u) for step, u in coefficients.items()}
        terms = [term for chain in self._chains for term in self._between(chain, taylor)]
        within = [own for chain in self._chains or [[]] if (own := [*self._within(chain, taylor)])]
        if within[1:]:
            raise NoLimit("two first draws that both meet subsamples or errors have no rule")
        return total(map(self._cancel, [*terms, *(term for own in within for term in own)]))

    def _is_modelled(self, node: Node) -> bool:
        copies = self._copies
        random = copies.crosses(node) and not copies.inner_symbols.isdisjoint(node.variables)
        return random and copies.owner(node) is None

    def _rate(self, step: Step) -> Node:
        return self._centre.weight(step).at(0)

    def _chance(self, step: Step) -> Node:
        return self._cancel(self._centre.chance(step).at(0))

    def _between(
        self, phases: Sequence[Step], taylor: Mapping[Step | None, Node]
    ) -> Iterator[Node]:
        """Of which units are drawn."""
        own = {s: self._centre.averaged(taylor[s]) for s in phases if s in taylor}
        alike = all(step.is_fixed and step.draw.per == phases[0].draw.per for step in phases)
        if self._copies.repeats and alike and not self._given:
            # Each phase has independent draws, and two phases covary through the smaller.
            for (first, u), (second, v) in combinations_with_replacement(own.items(), 2):
                times_counted = constant(1 + (first is not second))
                yield times(times_counted, self._products(second, _ONE, u, v))
            return
        values, value, kept = [], constant(0), _ONE
        for step in reversed(phases):
            values.append(self._cancel(tidy("+", own.get(step, constant(0)), value)))
            value = times(self._chance(step), values[-1]) if step.draw.is_phase else value
        for step, value in zip(phases, values[::-1], strict=True):
            repeats = step.draw.kind.repeats
            kept = constant(0) if repeats else times(kept, self._chance(step))
            # A phase that adds nothing of its own is joined to the next.
            if step in own or step is phases[-1] or not alike or self._given:
                yield self._products(step, tidy("-", _ONE, kept), value, value)
                kept = _ONE

    def _products(self, step: Step, left_out: Node, first: Node, second: Node) -> Node:
        copies, per = self._copies, step.draw.per
        rate, given = self._rate(step), None if step.draw.is_phase else self._given
        if given and not step.is_fixed:
            raise NoLimit("only a draw of a fixed size has a first order given a count")
        if step.draw.kind.is_listed:
            joint = joint_of(step, copies.sampling)
            body = times(covariance(step, joint), first, tidy("other", second))
            within = tidy("pairs", body, copies.population, data=(copies.depth, per))
            return tidy("sum", within, _ONE, data=(per, self._per)) if per > self._per else within
        if step.draw.kind.tosses_coins:
            return copies.summed(times(rate, left_out, first, second), self._per)
        if not step.is_sized:
            raise step.draw.kind.no_rule("its variance")
        terms = []
        for marks, level in self._cells(step, given):
            mask, levels = times(copies.eligible(step), marks), (copies.depth, level)
            *above, below, units = (
                tidy("sum", body, mask, data=levels)
                for body in (times(rate, first), times(rate, second), rate, _ONE)
            )
            pairs = zip((first, second), above, strict=True)
            spread = times(*(tidy("-", value, tidy("/", own, below)) for value, own in pairs))
            if not copies.repeats:
                spread = times(make("/", units, make("-", units, _ONE)), spread)
            body = times(rate, left_out, spread)
            terms.append(tidy("sum", body, mask, data=(copies.depth, self._per)))
        return total(terms)

    def _cells(self, step: Step, given: Node | None) -> list[tuple[Node, int]]:
        """The sets of units in each of which the sample has a known size."""
        if given is None:
            return [(_ONE, step.draw.per)]
        sampling = self._copies.sampling
        marks = sampling.marked(times(*given.args), {step: 1}) if given.op == "sum" else given
        counts = sampling.owners(given) == [step] and given.data[0] == step.draw.depth
        if counts and marks is _ONE and given.depth >= step.draw.per:
            return [(marks, given.depth)]
        if counts and is_indicator(marks) and given.depth == step.draw.per:
            return [(marks, given.depth), (make("-", _ONE, marks), given.depth)]
        raise NoLimit("what is given is not a count of the first draw within its strata")

    def _within(self, phases: Sequence[Step], taylor: Mapping[Step | None, Node]) -> Iterator[Node]:
        """Of the subsamples and errors, for the units that get as far as each phase."""
        value = taylor[None]
        rates = [_ONE, *(self._rate(step) for step in phases), constant(0)]
        for at, step in enumerate([None, *phases]):
            value = tidy("+", value, taylor.get(step, constant(0))) if step else value
            if (mean := self._centre.averaged(value)) is not value:
                spread = make("-", self._centre.averaged(square(value)), square(mean))
                yield self._copies.summed(
                    times(tidy("-", rates[at], rates[at + 1]), spread), self._per
                )
