"""One entry to all that is asked about large samples of a design.

    limit(var(y, s) / (n - 1))  has the order 1 / K, and the leading term  var(y, unit) / n

but for the divisor N in place of N - 1. A leading term is an ordinary formula of the population.
"""

from collections.abc import Sequence
from functools import cache

from estimata.registry.asymptotics.copies import Copies
from estimata.registry.asymptotics.expansion import Expansion
from estimata.registry.asymptotics.first_order_bias import first_order_mean
from estimata.registry.asymptotics.first_order_variance import FirstOrder
from estimata.registry.asymptotics.growth import Growth
from estimata.registry.asymptotics.predictions import moment_of_unit
from estimata.registry.asymptotics.series import LOG_K, Judge, K, PowerSeries, is_deviation, nothing
from estimata.registry.errors import FormulaError, NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.tree import Node, Variable, constant, make, variable
from estimata.registry.variance.stages import Sampling


class Limits:
    """`draws` are the design's, as an expectation binds them."""

    def __init__(
        self, sampling: Sampling, draws: Sequence[Node], growth: Growth, judge: Judge | None = None
    ) -> None:
        self.sampling, self.growth, self.depth, self._draws = sampling, growth, growth.level, draws
        self.judge, self.cancel = judge or Judge(), Canceller(from_sums=True)
        self.copies = Copies(sampling, draws, growth.level)
        self.expansion, self._centre = (
            Expansion(self.copies, growth, self.judge, self._first_order, deviations=deviations)
            for deviations in (True, False)
        )
        self.resolved, self.linear_term = cache(self._resolved), cache(self._linear_term)

    def series(self, root: Node) -> PowerSeries:
        """From its first term that is not always 0."""
        series, is_plain = self.expansion.of(root), self.resolved(root) is root
        # Of a formula that is always 0, each further term would be longer, and 0 again.
        cancels = is_plain and self.judge.vanishes(series.at(series.top), needed=True)
        if cancels and self.judge.vanishes(root, needed=True):
            return nothing(root.shape)
        return self.expansion.calculus.trimmed(series)

    def limit(self, root: Node, order: int | None = None) -> Node:
        """Its leading term, or that of the given order."""
        series = self.series(root) if order is None else self.expansion.of(root)
        term = series.at(series.top if order is None else order)
        if is_deviation(term) or LOG_K in term.variables:
            raise NoLimit("its leading term stays random, or grows with a logarithm")
        return self.cancel(term)

    def _linear_term(self, root: Node, given: Node | None = None) -> FirstOrder:
        try:
            return FirstOrder(self.resolved(root), given, self._centre, self.cancel)
        except FormulaError as error:
            raise NoLimit(error.reason) from None

    def _resolved(self, node: Node) -> Node:
        """With each first-order variance and mean written out."""
        if self.is_of_unit(node):
            series = self._first_order(node)
            return series.at(series.top)
        if node.op == "first_order_variance":
            return self.linear_term(*node.args).variance
        if node.op == "first_order_mean":
            return first_order_mean(self.resolved(node.args[0]), self.copies, self._draws)
        args = tuple(map(self.resolved, node.args))
        return node if args == node.args else make(node.op, *args, data=node.data)

    def is_of_unit(self, node: Node) -> bool:
        """Whether it is a first-order moment of a value for each unit of the level that grows."""
        return node.operator.binds == "design" and node.depth >= self.depth

    def _first_order(self, node: Node) -> PowerSeries:
        if self.is_of_unit(node):
            return moment_of_unit(node, self.expansion, self.cancel)
        series = self.expansion.of(self.resolved(node))
        if node.op == "first_order_mean" or self.linear_term(*node.args).is_exact:
            return series
        return self.expansion.calculus.rough(series, K, "a first-order variance")

    def varies_linearly(self, root: Node, given: Node | None) -> bool:
        """Whether the linear term outweighs all else that varies, so that it gives the variance."""
        if root.depth >= self.depth:
            return True
        own, series = self.linear_term(root, *[given] * bool(given)), self.expansion.of(root)
        order = self.series(own.variance).top // 2 if own.has_outer_part else own.order
        if order >= series.top - 1 and not is_deviation(series.at(series.top)):
            return True

        def scaled(term: Node, factor: int) -> Node:
            symbols = (variable(v) for v in term.variables if v.kind == "deviation" and v != LOG_K)
            return substitute(term, {z: times(constant(factor), z) for z in symbols})

        for at in range(series.top, order - 1, -1):
            term = series.at(at)
            change = tidy("-", term, scaled(term, 0))
            if at == order:
                change = tidy("-", tidy("-", scaled(term, 2), term), change)
            if is_deviation(term) and not self.judge.vanishes(change, needed=True):
                return False
        return True


def with_ties(
    sampling: Sampling, draws: Sequence[Node], growth: Growth, premises: Sequence[Node]
) -> Growth:
    """A parameter grows too, where only that lets a premise hold or the expected sample grow."""
    steps = [step for step in sampling.steps if step.draw.depth == growth.level]
    shares = {v for s in steps if s.draw.kind.is_weighted for v in s.probability.variables}
    planned = {step.draw.planned for step in sampling.steps}
    needs = [premise.args for premise in premises if premise.data == "=="]
    needs += [(step.probability, constant(1)) for step in steps if step.draw.kind.tosses_coins]

    def balances(own: Growth, sides: Sequence[Node]) -> bool:
        try:
            parts = [*map(Limits(sampling, draws, own).expansion.of, sides)]
        except FormulaError:
            return False
        return len({part.top for part in parts if not part.is_zero}) <= 1

    def is_free(symbol: Variable) -> bool:
        parameter = symbol.depth < growth.level or symbol in shares
        return (
            parameter
            and symbol.kind == "value"
            and symbol.name not in {*planned, *dict(growth.powers)}
        )

    for sides in needs:
        symbols = sorted(
            filter(is_free, sides[0].variables | sides[1].variables), key=lambda v: v.name
        )
        if symbols and not balances(growth, sides):
            trials = (growth.with_power(v.name, k) for v in symbols for k in (1, -1, 2))
            fitting = [own for own in trials if balances(own, sides)]
            growth = fitting[0] if len(fitting) == 1 else growth
    return growth
