"""Multiphase samples: independent uniform points on a surface, or plots from a finite forest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimata.numeric.column_formulas import calculate
from estimata.numeric.dataset import Array, Index, in_groups, scalars, vectors
from estimata.numeric.simulation.draws import with_replacement
from estimata.numeric.simulation.samplers import Batch, View, members_of
from estimata.registry.errors import InputError
from estimata.registry.language.operators import FUNCTIONS
from estimata.registry.language.syntax import parse
from estimata.registry.loading.studies import Rectangle, Surface
from estimata.registry.unfolding.unfolder import Unfolder

_QUADRATURE_POINTS = 200


@dataclass(frozen=True)
class Plots:
    """Values with one column per plot: the response, and the two blocks of regressors."""

    response: Array
    reduced: Array
    further: Array


def _phases(sizes: Sequence[int], count: int) -> Index:
    """The draws are independent, so the first of each replicate are a random subsample."""
    position = np.arange(sizes[0])
    return np.tile((position < sizes[-2]).astype(np.intp) + (position < sizes[-1]), count)


def _batch(
    plots: Plots, area: Index, group: Index | None, sizes: Sequence[int], count: int, means: Plots
) -> Batch:
    """`means` has one column per area, then one for the whole forest."""
    phase = _phases(sizes, count)
    values = {
        "Y": scalars(plots.response),
        "Z1": vectors(plots.reduced),
        "Z2": vectors(plots.further),
    }
    values |= {"w": scalars(1), "s1_c": scalars(phase >= 1), "s2_c": scalars(phase == 2)}
    values |= {"s0_c": scalars(1)} if len(sizes) == 3 else {}
    dimensions = {"q": len(plots.reduced), "r": len(plots.further)}
    replicate = np.repeat(np.arange(count), sizes[0])
    views = []
    for labels, chosen in ((area, slice(None, -1)), (np.zeros_like(area), slice(-1, None))):
        truth = means.response[chosen]
        known = {"mu1": vectors(means.reduced[:, chosen]), "mu2": vectors(means.further[:, chosen])}
        data = in_groups(
            values | known, labels, len(truth), dimensions, group, len(phase), replicate, count
        )
        views.append(View(data, np.tile(truth, count)))
    return Batch(views[0], views[1])


def inside(points: Array, rectangle: Rectangle) -> np.ndarray:
    (left, right), (bottom, top) = rectangle
    found: np.ndarray = (
        (left <= points[0]) & (points[0] < right) & (bottom <= points[1]) & (points[1] < top)
    )
    return found


@dataclass(frozen=True)
class SurfaceSampler:
    setup: Surface
    holds = False

    def __post_init__(self) -> None:
        rectangles = list(self.setup.areas.items())
        for at, (name, first) in enumerate(rectangles):
            for other, second in rectangles[:at]:
                if all(a < d and c < b for (a, b), (c, d) in zip(first, second, strict=True)):
                    raise InputError(
                        f"the areas {other} and {name} overlap. Give each its own study."
                    )
        if not all(np.isfinite(values).all() for values in vars(self._means).values()):
            raise InputError("a formula of the surface is undefined somewhere in the forest.")

    @property
    def areas(self) -> list[str]:
        return list(self.setup.areas)

    @property
    def rows(self) -> int:
        return self.setup.sizes[0] * max(len(self.setup.offsets), 1)

    def _values(self, formulas: Sequence[str], points: Array, rows: Index | None = None) -> Array:
        """Only `rows` are computed, as a survey measures only its inner samples in full."""
        chosen = slice(None) if rows is None or len(rows) == points.shape[1] else rows
        values = np.zeros((len(formulas), points.shape[1]))
        names = {"x1": points[0][chosen], "x2": points[1][chosen], "pi": np.array(np.pi)}
        for row, text in zip(values, formulas, strict=True):
            row[chosen] = calculate(parse(text), names.get, FUNCTIONS)
        return values

    def plots(self, points: Array, first: Index | None = None, field: Index | None = None) -> Plots:
        setup = self.setup
        response = self._values([setup.response], points, field)[0]
        return Plots(
            response,
            self._values(["1", *setup.reduced], points),
            self._values(setup.further, points, first),
        )

    @cached_property
    def _means(self) -> Plots:
        """By Gauss-Legendre quadrature, which is exact to rounding for smooth surfaces."""
        nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        columns = []
        for rectangle in (*self.setup.areas.values(), self.setup.forest):
            axes = [low + (high - low) * (nodes + 1) / 2 for low, high in rectangle]
            plots = self.plots(np.array(np.meshgrid(*axes)).reshape(2, -1))
            columns.append(
                [values @ np.outer(weights, weights).ravel() / 4 for values in vars(plots).values()]
            )
        return Plots(*(np.stack(values, axis=-1) for values in zip(*columns, strict=True)))

    def _points(self, random: np.random.Generator, wanted: int) -> tuple[Array, Index | None]:
        corners = np.array(self.setup.forest)
        if not self.setup.offsets:
            points = random.random((2, wanted))
            points *= np.diff(corners)
            points += corners[:, :1]
            return points, None
        # Origins are uniform wherever a cluster can reach the forest; empty clusters are redrawn.
        offsets = np.array(self.setup.offsets).T
        reach = corners - np.column_stack([offsets.max(axis=1), offsets.min(axis=1)])
        points = np.empty((2, 0, offsets.shape[1]))
        while points.shape[1] < wanted:
            origins = reach[:, :1] + np.diff(reach) * random.random((2, wanted))
            drawn = origins[:, :, None] + offsets[:, None, :]
            points = np.concatenate(
                [points, drawn[:, inside(drawn, self.setup.forest).any(axis=1)]], axis=1
            )
        kept = inside(points[:, :wanted], self.setup.forest)
        return points[:, :wanted][:, kept], np.nonzero(kept)[0]

    def areas_of(self, points: Array) -> Index:
        area = np.full(points.shape[1], -1, dtype=np.intp)
        for number, rectangle in enumerate(self.setup.areas.values()):
            area[inside(points, rectangle)] = number
        return area

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        sizes = self.setup.sizes
        points, group = self._points(random, count * sizes[0])
        phase = _phases(sizes, count)[slice(None) if group is None else group]
        plots = self.plots(points, np.flatnonzero(phase >= 1), np.flatnonzero(phase == 2))
        return _batch(plots, self.areas_of(points), group, sizes, count, self._means)


@dataclass(frozen=True)
class InventorySampler:
    """`plots` are sorted by cluster, and `cluster_sizes` gives each cluster's number of them."""

    plots: Plots
    area: Index
    areas: list[str]
    cluster_sizes: Index | None
    sizes: Sequence[int]
    holds = False

    @property
    def rows(self) -> int:
        return self.sizes[0] * (
            1 if self.cluster_sizes is None else int(self.cluster_sizes.mean() + 1)
        )

    @cached_property
    def _means(self) -> Plots:
        counts = np.bincount(self.area + 1)[1:]

        def means(row: Array) -> Array:
            return np.append(np.bincount(self.area + 1, row)[1:] / counts, row.mean())

        blocks = (
            np.array([*map(means, block)]).reshape(len(block), len(counts) + 1)
            for block in (self.plots.reduced, self.plots.further)
        )
        return Plots(means(self.plots.response), *blocks)

    def draw(self, random: np.random.Generator, count: int, unfold: Unfolder) -> Batch:
        sizes, group = self.cluster_sizes, None
        units = len(self.area if sizes is None else sizes)
        plan = (np.array([units]), np.array([count * self.sizes[0]]), np.full(units, 1 / units))
        rows = with_replacement(random, np.zeros(1, np.intp), *plan)
        if sizes is not None:
            group = np.repeat(np.arange(len(rows)), sizes[rows])
            rows = members_of((np.cumsum(sizes) - sizes)[rows], sizes[rows])
        plots = Plots(*(values[..., rows] for values in vars(self.plots).values()))
        return _batch(plots, self.area[rows], group, self.sizes, count, self._means)
