"""Simulates a design in stages and phases with only the drawn units in each replicate.

A term that no draw changes, such as a target or a stratum's size, is worked out on the one
population, and stands in the replicates as data. So time does not grow with the population.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from estimata.numeric.chunks import Chunk
from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.operations import gather
from estimata.numeric.simulation.draws import (
    DesignSampler,
    Drawing,
    poisson,
    simple_random,
    with_replacement,
)
from estimata.numeric.simulation.samplers import Batch, View, members_of
from estimata.registry.errors import InternalError
from estimata.registry.estimators.observables import first_phases, unobserved
from estimata.registry.language.draw_kinds import DrawKind
from estimata.registry.language.tree import Node, Variable, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw, original
from estimata.registry.unfolding.unfolder import Unfolder, unfolder

# Below these, whole populations are as fast.
_FEW_ROWS, _SMALL_SHARE = 2_000, 0.25


def _with_known(root: Node, family: Family, known: dict[Node, Variable]) -> Node:
    """Each largest term of the population alone becomes a symbol, which is added to `known`."""
    bound = {node.data for node in root.walk() if node.operator.binds}

    @cache
    def visit(node: Node) -> Node:
        is_free = not any(own.name in family.draws or own in bound for own in node.variables)
        fits = is_free and not node.paired and not (node.per_area and node.depth)
        if fits and any(unobserved(node, family)):
            symbol = Variable(f"_known{len(known)}", node.shape, node.depth, per_area=node.per_area)
            return variable(known.setdefault(node, symbol))
        return make(node.op, *map(visit, node.args), data=node.data) if node.args else node

    return visit(root)


def _needs_population(root: Node, family: Family) -> bool:
    rest, first = _with_known(root, family, {}), min(d.depth for d in family.draws.values())
    if root.depth >= first and any(own.name in family.draws for own in root.variables):
        return True  # a premise must hold in the units that were not drawn too
    return any(unobserved(rest, family)) or any(node.op == "partners" for node in rest.walk())


def _plan(draw: Draw, family: Family) -> list[Node]:
    return [unfolder(family).formula(text or "1") for text in (draw.size, draw.parameter)]


def _is_staged(family: Family) -> bool:
    """Whether each later stage is drawn in each drawn unit by a fixed plan, and no error is."""
    stages = [draw for draw in family.draws.values() if not draw.is_phase]
    if family.errors or not stages or first_phases(family) != stages:
        return False
    plans = (node for draw in stages for node in _plan(draw, family))
    return not any(own.name in family.draws for node in plans for own in node.variables) and all(
        not (draw.kind.is_listed or draw.is_observed or draw.frame)
        and draw.outer is outer
        and (outer is None or draw.kind.tosses_coins or draw.per == draw.depth - 1)
        for outer, draw in zip([None, *stages], stages, strict=False)
    )


def fastest(whole: DesignSampler, family: Family, roots: Iterable[Node]) -> DesignSampler:
    """`roots` are all that the study will evaluate."""
    population, draws = whole.population, family.draws.values()
    if population.rows < _FEW_ROWS or not _is_staged(family):
        return whole
    first = min(draw.depth for draw in draws)
    roots = [*roots, *(node for draw in draws if draw.is_phase for node in _plan(draw, family))]
    if any(whole.labels[first - 1 :]) or any(_needs_population(own, family) for own in roots):
        return whole
    evaluator, stages = Evaluator(population), {}
    for draw in first_phases(family):
        size, chance = _plan(draw, family)
        per = draw.depth - 1 if draw.kind.tosses_coins else draw.per
        sizes = evaluator.per_unit(size, per)[0, 0].astype(int)
        chances = evaluator.per_unit(chance, draw.depth if chance.depth else 0)[0, 0]
        stages[draw.depth] = _Stage(draw.kind, per, sizes, chances)
    alone = SamplesAlone(population, whole.areas, whole.labels, whole.by_domain, stages, 0)
    rows = max(map(len, alone.units(np.random.default_rng(0), 1)[0]))
    return replace(alone, size=rows) if rows < _SMALL_SHARE * population.rows else whole


@dataclass(frozen=True)
class _Stage:
    kind: DrawKind
    per: int
    sizes: Index
    chances: Array  # of each unit, or one for all

    def taken(
        self,
        random: np.random.Generator,
        holders: Index,
        order: Index,
        starts: Index,
        counts: Index,
    ) -> tuple[Index, Index]:
        """How many it takes in each of the holders, and their places in `order`."""
        sizes = self.sizes[holders]
        if self.kind.takes_subset:
            return sizes, starts.repeat(sizes) + simple_random(random, counts, sizes)
        chances = np.broadcast_to(self.chances, len(order))[order]
        if self.kind.tosses_coins:
            return poisson(random, starts, counts, chances)
        return sizes, with_replacement(random, starts, counts, sizes, chances)


@dataclass(frozen=True)
class SamplesAlone(DesignSampler):
    stages: dict[int, _Stage]
    size: int

    @property
    def rows(self) -> int:
        return self.size

    def units(self, random: np.random.Generator, count: int) -> tuple[list[Index], list[Index]]:
        """By level: the population's units that the replicates have, and their new parents."""
        data, sources, parents = self.population, [np.zeros(count, np.intp)], []
        for depth, total in enumerate(data.counts[1:], 1):
            stage = self.stages.get(depth)
            per = stage.per if stage else depth - 1
            owners = data.owners(np.arange(total), depth, per)
            order = np.argsort(owners, kind="stable")
            counts = np.bincount(owners, minlength=data.counts[per])
            starts, counts = (np.cumsum(counts) - counts)[sources[per]], counts[sources[per]]
            if stage:
                sizes, places = stage.taken(random, sources[per], order, starts, counts)
            else:
                sizes, places = counts, members_of(starts, counts)
            own, parent = order[places], np.arange(len(sizes)).repeat(sizes)
            if per < depth - 1:  # the first draw ignores some levels, which are all there
                places = np.argsort(sources[-1][: data.counts[depth - 1]])
                replicate = parent // data.counts[per]
                parent = replicate * len(places) + places[data.owners(own, depth, depth - 1)]
            sources.append(own)
            parents.append(parent)
        return sources, parents

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        (sources, parents), whole, family = (
            self.units(random, count),
            self.population,
            unfold.family,
        )
        first = min(self.stages)
        values = {draw.name: scalars(1) for draw in first_phases(family)}
        for name, own in whole.values.items():
            depth = family.variables[name].depth
            values[name] = gather(own, sources[depth]) if depth else own
        values |= {original(depth).name: scalars(0) for depth in family.copied}
        data = replace(
            whole,
            values=values,
            counts=[*map(len, sources)],
            parents=parents,
            area_of_row=whole.area_of_row[sources[-1]],
        )
        evaluator = partial(_OfSamples, Evaluator(whole), sources, family)
        replicates = Drawing(data, unfold, random, evaluator)
        for phase in (draw for draw in family.draws.values() if draw.is_phase):
            replicates.add_sample(phase)
        view = View(data, None, partial(evaluator, data))
        return Batch(view, None, self.labels[: first - 1], self.by_domain)


class _OfSamples(Evaluator):
    def __init__(
        self,
        population: Evaluator,
        sources: Sequence[Index],
        family: Family,
        data: Dataset,
        depth: int = 0,
    ) -> None:
        super().__init__(replace(data, values=dict(data.values)), depth=depth)
        self._population, self._sources, self._family = population, sources, family
        self._known: dict[Node, Variable] = {}

    def _over(self, node: Node, chunk: Chunk) -> Array:
        node = _with_known(node, self._family, self._known)
        if any(unobserved(node, self._family)):
            raise InternalError("a simulation of samples alone met a sum over the population")
        for term, symbol in self._known.items():
            if symbol.name in self.data.values:
                continue
            if term.depth:
                own = gather(self._population.per_unit(term, term.depth), self._sources[term.depth])
            else:
                own = self._population.statistic(term)[..., : None if term.per_area else 1]
            self.data.values[symbol.name] = own
        return super()._over(node, chunk)
