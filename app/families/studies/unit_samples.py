"""Simple and stratified random samples from a finite population with domains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimata.families.domain_totals import total_values
from estimata.numeric.dataset import Array, Index, in_groups, scalars, vectors
from estimata.numeric.simulation.draws import simple_random
from estimata.numeric.simulation.samplers import Batch, View
from estimata.registry.errors import InputError
from estimata.registry.loading.studies import Gamma
from estimata.registry.unfolding.unfolder import Unfolder


@dataclass(frozen=True)
class UnitSampler:
    response: Array
    regressors: Array
    single: bool  # whether the last regressor is the only one, and positive, as ratios need
    domain: Index
    areas: list[str]
    strata: list[Index]  # the units of each
    sizes: list[int]
    holds = False

    def __post_init__(self) -> None:
        for units, size in zip(self.strata, self.sizes, strict=True):
            if size > len(units):
                raise InputError(f"cannot sample {size} of {len(units)} units. Lower the size.")

    @property
    def rows(self) -> int:
        return sum(self.sizes)

    @cached_property
    def _known(self) -> dict[str, Array]:
        totals = np.array([np.bincount(self.domain, row) for row in self.regressors], float)
        sizes, values = np.bincount(self.domain).astype(float), {"s": scalars(1), "c": scalars(1)}
        for ratio in {False, self.single}:
            values |= total_values(totals, sizes, ratio=ratio)
        return values

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        plan = list(zip(self.strata, self.sizes, strict=True))
        counts = np.array([len(units) for units in self.strata])
        places = simple_random(random, np.tile(counts, count), np.tile(self.sizes, count))
        places += np.tile((np.cumsum(counts) - counts).repeat(self.sizes), count)
        rows = np.concatenate(self.strata)[places]
        weights = np.tile(np.repeat([len(units) / size for units, size in plan], self.sizes), count)
        values = {
            "y": scalars(self.response[rows]),
            "x": vectors(self.regressors[:, rows]),
            "w": scalars(weights),
        }
        values |= {"xr": values["x"][-1:]} if self.single else {}
        groups = count * len(plan)
        data = in_groups(
            values | self._known,
            self.domain[rows],
            len(self.areas),
            {"p": len(self.regressors)},
            np.repeat(np.arange(groups), np.tile(self.sizes, count)),
            groups,
            np.repeat(np.arange(count), len(plan)),
            count,
        )
        return Batch(View(data, np.tile(np.bincount(self.domain, self.response), count)))


def gamma_sampler(setup: Gamma) -> UnitSampler:
    """The response has mean slope * x and a variance proportional to x."""
    random = np.random.default_rng(setup.seed)
    domain = np.repeat(
        np.arange(len(setup.domains)), [each.size for each in setup.domains.values()]
    )
    slope = np.array([each.slope for each in setup.domains.values()])[domain]
    x = random.gamma(setup.shape, setup.scale, len(domain))
    variance = slope**2 * setup.scale * (1 / setup.correlation**2 - 1)
    y = random.gamma(slope**2 * x / variance, variance / slope)
    regressors = np.array([np.ones(len(x)), x])
    return UnitSampler(
        y, regressors, True, domain, list(setup.domains), [np.arange(len(x))], [setup.size]
    )
