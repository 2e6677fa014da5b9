"""The series of a root. Its leading term is the root of its function's leading term.

    solve(sum(y - exp(b), s), b)  tends to  solve(sum(y - exp(b), unit), b)

Newton's steps do not change with the scale of the function, so they reach the same root in the
limit. Each later term cancels what the earlier ones leave of the function. That needs the limit's
derivative to be invertible, and a root of the order 1, K or K**2.
"""

from collections.abc import Callable
from dataclasses import replace

from estimata.registry.asymptotics.series import (
    ENDLESS,
    Calculus,
    K,
    PowerSeries,
    Unknown,
    single,
)
from estimata.registry.errors import NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.tree import Node, Variable, constant, make, variable

_TRIAL = "_trial"


class RootSeries:
    """`expand` gives a term's series. It takes that of each symbol in `given` from there."""

    def __init__(self, calculus: Calculus, expand: Callable[[Node], PowerSeries]) -> None:
        self._calculus, self._expand = calculus, expand
        self.given: dict[Variable, PowerSeries] = {}

    def of(self, node: Node) -> PowerSeries:
        symbol, judge = node.data, self._calculus.judge
        is_bounded = symbol.low is not None or symbol.high is not None
        # The unknown gets a name of its own, since a premise or an error may use the declared one.
        nesting = sum(own.name.startswith(_TRIAL) for own in node.variables)
        for order in (0,) if is_bounded else (0, K, 2 * K):
            name = f"{_TRIAL}{nesting}_{order}"
            trial = variable(replace(symbol, name=name, kind="trial", copy=0, latex=""))
            self.given[trial.data] = single(trial, order)
            function, slopes = (
                self._expand(substitute(arg, {variable(symbol): trial})) for arg in node.args
            )
            function = self._calculus.trimmed(function)
            rate = slopes.at(function.top - order)
            if not function.is_zero and not judge.vanishes(rate, needed=True):
                break
        else:
            raise NoLimit(f"the leading term of an equation does not settle {symbol.name}")
        limit = judge.root(
            *self._unscaled(function.at(function.top), rate, trial.data),
            Unknown(trial.data, symbol),
        )
        rate = substitute(rate, {trial: limit})
        judge.divides_by(rate, exactly=False)
        if function.is_single:
            return single(limit, order)

        def at(own: int) -> Node:
            if own == order:
                return limit
            so_far = Variable(f"_root{len(self.given)}", symbol.shape, kind="trial")
            self.given[so_far] = PowerSeries(node.shape, order, own + 1, found.at)
            left = self._expand(substitute(node.args[0], {variable(symbol): variable(so_far)}))
            return tidy("neg", times(make("inv", rate), left.at(function.top + own - order)))

        found = PowerSeries(node.shape, order, ENDLESS, at)
        return found

    def _unscaled(self, function: Node, slopes: Node, trial: Variable) -> tuple[Node, Node]:
        """Without the factors that do not depend on the unknown."""
        cancel = Canceller(from_sums=True)
        function, slopes = map(self._calculus.judge.without_expectations, (function, slopes))
        scaled = cancel.scaled(function)
        shared = {f: k for f, k in scaled.powers.items() if trial not in f.variables}
        factor = scaled._replace(powers=shared, core=constant(1)).node
        self._calculus.judge.divides_by(factor, exactly=False)
        return cancel(tidy("/", function, factor)), cancel(tidy("/", slopes, factor))
