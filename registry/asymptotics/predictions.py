"""The first order of a value for each unit of the level that grows, such as an area's predictor.

    g * y + (1 - g) * x.T @ b  keeps the area's own errors, while g and b go to their limits

So its mean and variance are those of its leading term, over what is random within the unit. There
is no rule where the estimates' own variation leads, or beside a draw of that level or an outer one.
"""

from estimata.registry.asymptotics.copies import needed_draws
from estimata.registry.asymptotics.expansion import Expansion
from estimata.registry.asymptotics.series import ENDLESS, K, PowerSeries, is_deviation
from estimata.registry.errors import NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import Node, zero
from estimata.registry.variance.design_estimator import square


def moment_of_unit(node: Node, expansion: Expansion, cancel: Canceller) -> PowerSeries:
    """Of a first-order mean or variance. Only its leading term is known."""
    copies, (body, *given) = expansion.copies, node.args
    series = expansion.calculus.trimmed(expansion.of(body))
    if series.is_zero:
        return series
    term, top = cancel(series.at(series.top)), series.top
    drawn = any(step.member.data in term.variables for step in copies.steps)
    if given or drawn or needed_draws(term, copies.outer):
        raise NoLimit(
            "a value for each unit of the level that grows has a first order only over the errors "
            "and draws within that unit"
        )
    found = mean = expansion.averaged(term)
    if node.op == "first_order_variance":
        found, top = tidy("-", expansion.averaged(square(term)), square(mean)), 2 * top
    is_variance = found is not mean
    if is_deviation(term) or (
        is_variance and expansion.calculus.judge.vanishes(found, needed=True)
    ):
        raise NoLimit(
            "the value of each unit varies mainly through estimates that all units share, for "
            "which there is no rule"
        )

    def at(order: int) -> Node:
        if order <= top - K:
            raise NoLimit("of a value for each unit, only the leading term's moments are known")
        return found if order == top else zero(node.shape)

    return PowerSeries(node.shape, top, ENDLESS, at)
