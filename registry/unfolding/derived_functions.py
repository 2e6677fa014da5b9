"""The built-in functions that derive a variance or a limit from a formula and the design."""

from typing import Protocol

from estimata.registry.asymptotics.first_order_variance import Expansion, FirstOrder
from estimata.registry.asymptotics.orders import Limits
from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import times, total
from estimata.registry.language.syntax import VARIANCE_KINDS
from estimata.registry.language.tree import WHOLE, Node, constant, make
from estimata.registry.unfolding import expectation_trees
from estimata.registry.unfolding.expectation_trees import Unfolding, node_of
from estimata.registry.variance.design_estimator import Estimation
from estimata.registry.variance.jackknife import Influence, independent_draw
from estimata.registry.variance.stages import Sampling


class Deriver(Unfolding, Protocol):
    @property
    def on_data(self) -> bool: ...

    @property
    def single_rows(self) -> bool: ...


def sampling_of(world: Unfolding) -> Sampling:
    return Sampling(world.family, lambda text: node_of(world, text))


def limits_of(world: Unfolding, *, truncates: bool = True) -> Limits:
    sampling = sampling_of(world)
    inner = [d for d in world.family.draws.values() if d.outer and not d.is_phase]
    draws = expectation_trees.of_design(world)[1] if inner or world.family.errors else []
    return Limits(sampling, draws, truncates=truncates)


def derived(name: str, term: Node, given: Node | None, world: Deriver) -> Node:
    if name == "limit":
        return limits_of(world).limit(term)
    if name == "first_order_variance":
        return FirstOrder(term, limits_of(world), given).variance
    if name == "first_order_mean":
        return _mean(term, world)
    sampling, kind = sampling_of(world), VARIANCE_KINDS.get(name, "")
    first = independent_draw(sampling)
    of_points = first is not None and first.draw.kind.continuous
    if kind in ("corrected", "jackknife") or (kind == "linearised" and of_points):
        return _influence(term, sampling, world).variance(kind)
    if first is None or not first.draw.is_observed:
        return Estimation(term, sampling, on_data=world.on_data).variance
    # Without planned sizes, all phases are taken together, over the largest that is used.
    influence = _influence(term, sampling, world)
    size = next(iter(influence.phases), first).size
    return times(make("/", size, make("-", size, constant(1))), influence.variance("linearised"))


def _influence(term: Node, sampling: Sampling, world: Deriver) -> Influence:
    influence = Influence(term, sampling, single_rows=world.single_rows)
    if influence.phases and Limits(sampling, ()).order(influence.root):
        raise FormulaError(
            "the estimate grows with the sample, so its units' derivatives are not centred. "
            "Divide its sums by the design's size, and not by a number"
        )
    return influence


def _mean(term: Node, world: Unfolding) -> Node:
    """The value at the expected sums, and the expectation of the quadratic term."""
    limits = limits_of(world, truncates=False)
    if (
        any(step.draw.is_observed and limits.is_frame for step in limits.steps)
        or term.depth != WHOLE
    ):
        raise FormulaError("a bias of the first order needs a statistic, and planned sizes")
    if not all(step.is_fixed or not step.is_sized for step in limits.steps):
        raise FormulaError("a bias of the first order has no rule for a phase of random size")
    inner, draws = expectation_trees.of_design(world)
    if any(node_of(inner, step.draw.name) is not step.member for step in limits.sampling.steps):
        raise FormulaError("a bias of the first order cannot be taken inside a `where` of a sample")
    at, _, second = Expansion(limits).terms(limits.sampling.by_samples(term))
    random = [draw.data.symbol for draw in draws]
    parts = [limits.cancel(part) for part in (at, second)]
    return total(
        part
        if part.variables.isdisjoint(random)
        else expectation_trees.moment("expect", [part], [[], []], draws)
        for part in parts
    )
