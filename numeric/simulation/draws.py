"""Draws a declared design from a population, for many replicates at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.operations import gather
from estimata.numeric.simulation.samplers import Batch, View, members_of
from estimata.registry.records.draws import Draw, original
from estimata.registry.unfolding.unfolder import Unfolder

# From this many units per stratum, one call for each is faster than sorting them all.
_LARGE_STRATUM = 64
_LIKELY = 0.5


def simple_random(random: np.random.Generator, counts: Index, sizes: Index) -> Index:
    """For one stratum after another, the places of `sizes` among its `counts` units."""
    if counts.sum() > _LARGE_STRATUM * len(counts):
        plan = zip(counts.tolist(), sizes.tolist(), strict=True)
        return np.concatenate([random.choice(count, n, replace=False) for count, n in plan])
    starts, stratum = np.cumsum(counts) - counts, np.arange(len(counts)).repeat(counts)
    order = np.argsort(stratum + random.random(len(stratum)) / 2)
    places: Index = order[members_of(starts, sizes)] - starts.repeat(sizes)
    return places


def _by_lengths(
    random: np.random.Generator, starts: Index, counts: Index, sizes: Index, passed: Array
) -> Index:
    """Where uniform points fall, if each unit has a stretch that starts at `passed`."""
    low, high = passed[starts].repeat(sizes), passed[starts + counts].repeat(sizes)
    found = np.searchsorted(passed, low + (high - low) * random.random(len(low)), side="right")
    units: Index = np.minimum(found, (starts + counts).repeat(sizes)) - 1
    return units


def with_replacement(
    random: np.random.Generator, starts: Index, counts: Index, sizes: Index, chances: Array
) -> Index:
    """Independent draws from each run of units, in which the chances add up to 1."""
    return _by_lengths(random, starts, counts, sizes, np.concatenate([[0], np.cumsum(chances)]))


def poisson(
    random: np.random.Generator, starts: Index, counts: Index, chances: Array
) -> tuple[Index, Index]:
    """The sizes and the members of a Poisson sample from each run of units.

    A point of a Poisson process falls on a stretch of -log(1 - p) with the chance p. So only the
    likely units need a coin of their own.
    """
    is_likely, runs = chances > _LIKELY, np.arange(len(starts))
    passed = np.concatenate([[0], np.cumsum(-np.log1p(-np.where(is_likely, 0, chances)))])
    points = random.poisson(passed[starts + counts] - passed[starts])
    hit = runs.repeat(points) * len(chances) + _by_lengths(random, starts, counts, points, passed)
    likely = np.flatnonzero(is_likely)
    first, stop = np.searchsorted(likely, [starts, starts + counts])
    tossed = likely[members_of(first, stop - first)]
    heads = random.random(len(tossed)) < chances[tossed]
    keys = np.union1d(hit, (runs.repeat(stop - first) * len(chances) + tossed)[heads])
    return np.bincount(keys // len(chances), minlength=len(runs)), keys % len(chances)


@dataclass(frozen=True)
class DesignSampler:
    """Every replicate holds the whole population, so that a formula may use any of its values."""

    population: Dataset
    areas: list[str]
    labels: Sequence[list[str]]  # of the units of each level
    by_domain: bool
    holds = False

    @property
    def rows(self) -> int:
        return self.population.rows

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        replicates = Drawing(self.population, unfold, random)
        replicates.repeat(count)
        family = unfold.family
        # Copies of a unit share its error. Points never coincide, so each has its own.
        points = min((d.depth for d in family.copied.values() if d.kind.continuous), default=99)
        errors = family.errors.values()
        for error in (error for error in errors if error.depth < points):
            replicates.add_error(error)
        for draw in family.draws.values():
            replicates.add_sample(draw)
        for error in (error for error in errors if error.depth >= points):
            replicates.add_error(error)
        return Batch(View(replicates.data, None), None, self.labels, self.by_domain)


class Drawing:
    def __init__(
        self,
        data: Dataset,
        unfold: Unfolder,
        random: np.random.Generator,
        evaluator: Callable[[Dataset], Evaluator] = Evaluator,
    ) -> None:
        self._unfold, self._random, self._evaluator, self.data = unfold, random, evaluator, data

    def repeat(self, count: int) -> None:
        population = self.data
        counts, parents, times = population.counts, [], np.arange(count)[:, None]
        for depth, units in enumerate(counts[1:], 1):
            own = population.owners(np.arange(units), depth, depth - 1)
            parents.append((own + counts[depth - 1] * times).ravel())
        self._take({d: np.tile(np.arange(n), count) for d, n in enumerate(counts) if d}, parents)
        self.data.counts = [count, *self.data.counts[1:]]

    def _take(self, sources: Mapping[int, Index], parents: Sequence[Index | None]) -> None:
        """Gives levels new units, each with the values of a present one."""
        data, variables = self.data, self._unfold.family.variables
        depths = {name: variables[name].depth for name in data.values}
        self.data = replace(
            data,
            values={
                name: gather(values, sources[depths[name]]) if depths[name] in sources else values
                for name, values in data.values.items()
            },
            counts=[len(sources[d]) if d in sources else n for d, n in enumerate(data.counts)],
            parents=parents,
            area_of_row=data.area_of_row[sources[data.innermost]],
        )

    def _number(self, text: str, depth: int) -> Array:
        values: Array = self._evaluator(self.data).per_unit(self._unfold.formula(text), depth)[0, 0]
        return values

    def add_error(self, error: Draw) -> None:
        spread = np.sqrt(self._number(error.parameter, error.depth))
        self.data.values[error.name] = scalars(spread * self._random.standard_normal(len(spread)))

    def add_sample(self, draw: Draw) -> None:
        data, depth = self.data, draw.depth
        eligible = self._number("".join(draw.symbol.inside[:1]) or "1", depth) == 1
        chances = self._number(draw.parameter or "1", depth)
        if draw.kind.tosses_coins:
            data.values[draw.name] = scalars(
                eligible & (self._random.random(len(chances)) < chances)
            )
            return
        if not draw.kind.is_sized:
            raise draw.kind.no_rule("drawing it")
        units = np.flatnonzero(eligible)
        strata = data.owners(units, depth, draw.per)
        units = units[np.argsort(strata, kind="stable")]
        counts = np.bincount(strata, minlength=data.counts[draw.per])
        sizes = np.where(counts, self._number(draw.size, draw.per), 0).astype(np.intp)
        starts = np.cumsum(counts) - counts
        if draw.repeats:
            places = with_replacement(self._random, starts, counts, sizes, chances[units])
            self.add_copies(draw, units[places])
        else:
            member = np.zeros(data.counts[depth])
            member[units[starts.repeat(sizes) + simple_random(self._random, counts, sizes)]] = 1
            data.values[draw.name] = scalars(member)

    def add_copies(self, draw: Draw, drawn: Index) -> None:
        """Each draw is a copy of its unit, with all that the unit holds."""
        data, parents, sources = self.data, list(self.data.parents), {}
        before = data.counts[draw.depth]
        for depth in range(draw.depth, data.innermost + 1):
            present = np.arange(data.counts[depth])
            own = data.owners(present, depth, depth - 1)
            if depth == draw.depth:
                holders = own[drawn]
            else:
                sizes = np.bincount(own, minlength=data.counts[depth - 1])
                holders = (data.counts[depth - 1] + np.arange(len(drawn))).repeat(sizes[drawn])
                places = members_of((np.cumsum(sizes) - sizes)[drawn], sizes[drawn])
                drawn = np.argsort(own, kind="stable")[places]
            sources[depth] = np.concatenate([present, drawn])
            parents[depth - 1] = np.concatenate([own, holders])
        self._take(sources, parents)
        is_copy = np.arange(self.data.counts[draw.depth]) >= before
        self.data.values[draw.name] = scalars(is_copy)
        self.data.values[original(draw.depth).name] = scalars(~is_copy)
