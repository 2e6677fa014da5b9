"""What every way of drawing samples has in common."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index
from estimata.numeric.evaluator import Evaluator
from estimata.registry.unfolding.unfolder import Unfolder

WHOLE_POPULATION = "all"


class View(NamedTuple):
    """A batch of replicates, and the true value for each replicate and area."""

    data: Dataset
    truth: Array | None  # None: each entry's target
    evaluator: Callable[[int], Evaluator] | None = None  # by level, if not the ordinary one


class Batch(NamedTuple):
    areas: View
    whole: View | None = None  # the same samples with the whole population as the one area
    labels: Sequence[list[str]] = ()  # of the population's units, for each level
    by_domain: bool = False


class Sampler(Protocol):
    @property
    def areas(self) -> list[str]: ...

    @property
    def rows(self) -> int:
        """About how many rows one replicate has."""

    @property
    def holds(self) -> bool:
        """Whether the replicates of a batch share their sample or population."""

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch: ...


def without_replacement(
    random: np.random.Generator, count: int, weights: Array, size: int
) -> Index:
    """For each replicate, members drawn one by one in proportion to their weights."""
    arrivals = random.standard_exponential((count, len(weights))) / weights
    return np.argpartition(arrivals, size - 1, axis=1)[:, :size]


def members_of(starts: Index, sizes: Index) -> Index:
    """The consecutive positions of each run, one run after another."""
    shifts: Index = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return shifts + np.arange(len(shifts))
