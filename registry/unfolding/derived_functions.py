"""The built-in functions that derive a variance or a limit from a formula and the design."""

from functools import partial
from typing import Protocol

from estimata.registry.asymptotics.growth import Growth, declared_growth
from estimata.registry.asymptotics.limits import Limits, with_ties
from estimata.registry.asymptotics.series import Judge
from estimata.registry.errors import FormulaError, NoLimit
from estimata.registry.language.rewrite import times, total
from estimata.registry.language.syntax import ASYMPTOTIC, VARIANCE_KINDS
from estimata.registry.language.tree import Node, constant, make
from estimata.registry.memo import per_thread
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding import expectation_trees
from estimata.registry.unfolding.expectation_trees import Unfolding, node_of
from estimata.registry.variance.design_estimator import Estimation
from estimata.registry.variance.error_terms import error_terms
from estimata.registry.variance.jackknife import Influence, independent_draw
from estimata.registry.variance.stages import Sampling


class Deriver(Unfolding, Protocol):
    @property
    def on_data(self) -> bool: ...

    @property
    def outside(self) -> Unfolding: ...

    @property
    def modelled(self) -> Unfolding: ...

    @property
    def single_rows(self) -> bool: ...


def sampling_of(world: Unfolding, *, needs_draw: bool = True) -> Sampling:
    if needs_draw and not world.family.draws:
        raise FormulaError("the design has no draw. Declare one, or write the variance out")
    return Sampling(world.family, lambda text: node_of(world, text))


@per_thread(64)
def _design_of(world: Unfolding) -> tuple[Sampling, list[Node]]:
    family = world.family
    drawn = any(d.kind.takes_subset or not d.is_observed for d in family.draws.values())
    try:
        draws = expectation_trees.of_design(world)[1] if drawn or family.errors else []
        return sampling_of(world, needs_draw=False), draws
    except FormulaError as error:
        raise NoLimit(error.reason) from None


@per_thread(256)
def growth_of(world: Unfolding, premises: tuple[Node, ...] = (), level: int = 0) -> Growth:
    growth = declared_growth(world.family, level)
    facts = [node_of(world, fact) for fact in world.family.facts]
    return with_ties(*_design_of(world), growth, [*premises, *facts])


def limits_of(world: Unfolding, growth: Growth | None = None, judge: Judge | None = None) -> Limits:
    return Limits(*_design_of(world), growth or growth_of(world), judge)


def written_out(name: str, node: Node, world: Unfolding) -> Node:
    limits = limits_of(world)
    return limits.limit(node) if name == "limit" else limits.resolved(node)


def derived(
    name: str, term: Node, given: Node | None, errors: tuple[Draw, ...], world: Deriver
) -> Node:
    if name in ASYMPTOTIC:
        family = world.family
        texts = (text for d in family.draws.values() for text in (d.name, d.size, d.parameter))
        if any(node_of(world, text) is not node_of(world.outside, text) for text in texts):
            raise FormulaError(f"{name} cannot be taken where a draw is changed or drawn again")
        # A limit is its formula, along a sequence that the whole statement follows.
        return term if name == "limit" else make(name, term, *filter(None, [given]))
    sampling, kind = sampling_of(world), VARIANCE_KINDS.get(name, "")
    first = independent_draw(sampling)
    of_points = first is not None and first.draw.kind.continuous
    if kind in ("corrected", "jackknife") or (kind == "linearised" and of_points):
        return Influence(term, sampling, single_rows=world.single_rows).variance(kind)
    if first is None or not first.draw.is_observed:
        own = Estimation(term, sampling, on_data=world.on_data).variance
        named, modelled = (partial(node_of, each) for each in (world, world.modelled))
        return total([own, *error_terms(term, sampling, named, modelled, errors)])
    # Without planned sizes, all phases are taken together, over the largest that is used.
    influence = Influence(term, sampling, single_rows=world.single_rows)
    size = next(iter(influence.phases), first).size
    return times(make("/", size, make("-", size, constant(1))), influence.variance("linearised"))
