"""Two-stage samples: clusters drawn in proportion to their measure, then units within them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index, in_groups, scalars
from estimata.numeric.simulation.draws import simple_random
from estimata.numeric.simulation.samplers import WHOLE_POPULATION, Batch, View, without_replacement
from estimata.registry.errors import InputError
from estimata.registry.loading.studies import ClusterModel, TwoStage
from estimata.registry.unfolding.unfolder import Unfolder


def _check(setup: TwoStage, frame: int) -> None:
    if setup.clusters > frame:
        raise InputError(f"cannot sample {setup.clusters} of {frame} clusters. Lower the number.")


def _on_frame(values: Array | float, chosen: Index, frame: int) -> Array:
    """Values of the sampled clusters, spread over every replicate's frame."""
    spread = np.zeros((len(chosen), frame))
    np.put_along_axis(spread, chosen, values, axis=1)
    return scalars(spread)


def _frames(setup: TwoStage, measure: Array, chosen: Index, unseen: Array) -> Dataset:
    count, frame = len(chosen), len(measure)
    values = {"x": scalars(np.tile(measure, count)), "g": scalars(setup.power)}
    values |= {"s": _on_frame(1, chosen, frame), "d": _on_frame(unseen, chosen, frame)}
    none = np.zeros(0, np.intp)
    return in_groups(
        values, none, 1, {}, none, count * frame, np.repeat(np.arange(count), frame), count
    )


@dataclass(frozen=True)
class ModelSampler:
    """Draws each cluster's mean and sum of squares, which under normality stand for its units."""

    setup: ClusterModel

    def __post_init__(self) -> None:
        _check(self.setup, self.rows)

    @property
    def areas(self) -> list[str]:
        return [WHOLE_POPULATION]

    @property
    def rows(self) -> int:
        return sum(count for count, _ in self.setup.frame)

    @property
    def holds(self) -> bool:
        return self.setup.hold != "nothing"

    @cached_property
    def _measure(self) -> Array:
        return np.repeat(
            np.array([x for _, x in self.setup.frame]), [count for count, _ in self.setup.frame]
        )

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        setup, x, n = self.setup, self._measure, self.setup.units
        within, between = (1 - setup.rho) * setup.tau**2, setup.rho * setup.tau**2
        chosen = without_replacement(
            random, 1 if setup.hold == "sample" else count, x, setup.clusters
        )
        chosen = np.broadcast_to(chosen, (count, setup.clusters))
        populations = (1 if setup.hold == "population" else count, len(x))
        sizes = setup.beta * x + setup.sigma * x ** (setup.power / 2) * random.standard_normal(
            populations
        )
        sizes = np.maximum(np.round(sizes), n)
        expected = setup.mu + np.sqrt(between) * random.standard_normal(populations)
        means = expected + np.sqrt(within / sizes) * random.standard_normal(populations)
        size, mean, expectation = (
            np.take_along_axis(v, chosen, axis=1) for v in (sizes, means, expected)
        )
        sample_mean = mean + np.sqrt(within * (1 / n - 1 / size)) * random.standard_normal(
            size.shape
        )
        squares = within * 2 * random.standard_gamma((n - 1) / 2, size.shape)
        data = _frames(setup, x, chosen, size - n)
        summaries = {
            "n_i": scalars(n),
            "ybar_i": _on_frame(sample_mean, chosen, len(x)),
            "SSE_i": _on_frame(squares, chosen, len(x)),
        }
        data.given = {unfold.formula(name): values for name, values in summaries.items()}
        truths = {
            "mu": setup.mu,
            "tau2": setup.tau**2,
            "rho": setup.rho,
            "beta": setup.beta,
            "sigma2": setup.sigma**2,
        }
        data.values |= {f"{name}_true": scalars(value) for name, value in truths.items()}
        data.values["mu_i_true"] = _on_frame(expectation, chosen, len(x))
        return Batch(View(data, np.broadcast_to((sizes * means).sum(axis=1), count)))


@dataclass(frozen=True)
class ClusterSampler:
    """`response` is sorted by cluster. A cluster with too few units is observed whole."""

    setup: TwoStage
    response: Array
    sizes: Index
    measure: Array
    holds = False

    def __post_init__(self) -> None:
        _check(self.setup, len(self.sizes))

    @property
    def areas(self) -> list[str]:
        return [WHOLE_POPULATION]

    @property
    def rows(self) -> int:
        return len(self.sizes) + self.setup.clusters * self.setup.units

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        chosen = without_replacement(random, count, self.measure, self.setup.clusters)
        taken, starts = np.minimum(self.sizes, self.setup.units), np.cumsum(self.sizes) - self.sizes
        drawn = chosen.ravel()
        rows = starts[drawn].repeat(taken[drawn])
        rows += simple_random(random, self.sizes[drawn], taken[drawn])
        data = _frames(self.setup, self.measure, chosen, (self.sizes - taken)[chosen].astype(float))
        groups = (chosen + len(self.sizes) * np.arange(count)[:, None]).ravel()
        groups = np.repeat(groups, taken[chosen].ravel())
        data.counts, data.parents = (*data.counts[:2], len(groups)), (data.parents[0], groups)
        data.area_of_row = np.zeros_like(groups)
        data.values["y"] = scalars(self.response[rows])
        return Batch(View(data, np.full(count, self.response.sum())))
