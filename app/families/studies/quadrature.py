"""What a variance tends to on a study's surface, over the true variance, by Gauss quadrature."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from estimata.families.studies.forests import SurfaceSampler, inside
from estimata.numeric.dataset import Array, Dataset, in_groups, scalars, vectors
from estimata.numeric.evaluator import Evaluator
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import Node, constant, make
from estimata.registry.loading.studies import LoadedStudy, Surface
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.derived_functions import limits_of
from estimata.registry.unfolding.statement import under
from estimata.registry.variance.taylor_variables import multiplicity

_POINTS = 18


def _axis(setup: Surface, axis: int) -> tuple[Array, Array]:
    """Between the places where a plot of the cluster crosses a border, all is smooth."""
    shifts = [offset[axis] for offset in setup.offsets] or [0.0]
    borders = [end for sides in (setup.forest, *setup.areas.values()) for end in sides[axis]]
    ends = sorted({round(border - shift, 12) for border in borders for shift in shifts})
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    pieces = [
        (low + (high - low) * (nodes + 1) / 2, (high - low) * weights)
        for low, high in pairwise(ends)
    ]
    return np.concatenate([p for p, _ in pieces]), np.concatenate([w for _, w in pieces])


def _forest(setup: Surface) -> Dataset:
    (x, across), (y, along) = _axis(setup, 0), _axis(setup, 1)
    origins = np.array(np.meshgrid(x, y)).reshape(2, -1)
    points = origins[:, :, None] + np.array(setup.offsets or [(0, 0)]).T[:, None, :]
    kept = inside(points, setup.forest)
    reached = kept.any(axis=1)
    sampler, points = SurfaceSampler(setup), points[:, kept]
    plots = sampler.plots(points)
    values = {
        "Y_F": scalars(plots.response),
        "Z1": vectors(plots.reduced),
        "Z2_F": vectors(plots.further),
    }
    values[multiplicity(1).data.name] = scalars(np.outer(along, across).ravel()[reached])
    dimensions = {"q": len(plots.reduced), "r": len(plots.further)}
    groups = np.nonzero(kept[reached])[0]
    return in_groups(
        values, sampler.areas_of(points), len(setup.areas), dimensions, groups, int(reached.sum())
    )


def _integrals(root: Node, sizes: dict[str, int]) -> Node:
    @cache
    def visit(node: Node) -> Node:
        if node.op == "sum" and node.args[1].op == "variable" and node.args[1].data.name in sizes:
            return constant(sizes[node.args[1].data.name])
        args = [visit(arg) for arg in node.args]
        if node.op == "sum" and not node.depth:
            args[0] = tidy("*", multiplicity(1), args[0])
        return make(node.op, *args, data=node.data) if args else node

    return visit(root)


class Ratios:
    """On the scenarios that the study stores findings for."""

    def __init__(self, study: LoadedStudy) -> None:
        self._study = study
        chosen = (each for each in study.scenarios if each.finding)
        self._setups = {s.id: s.setup for s in chosen if isinstance(s.setup, Surface)}
        self._evaluators = {name: Evaluator(_forest(own)) for name, own in self._setups.items()}

    def of(self, family: Family, entry: Estimator, part: str) -> Iterator[dict[str, Any]]:
        unfold, setting = under(family, entry.asked_of(part)[0])
        for name, setup in self._setups.items() if family is self._study.family else ():
            if bool(setup.offsets) == ("one-row-per-group" in setting.layouts):
                continue
            sizes = dict(zip(reversed(family.draws), reversed(setup.sizes), strict=False))
            limit, true = (
                self._evaluators[name].number(
                    _integrals(limits_of(unfold).limit(unfold.formula(text, entry)), sizes)
                )
                for text in (part, "first_order_variance(estimate)")
            )
            areas = setup.areas if unfold.part(entry, "estimate").per_area else ["all"]
            for area, above, below in zip(areas, limit, true, strict=False):
                where = {"study": self._study.record.id, "scenario": name, "area": area}
                yield where | {"ratio": round(above / below, 4), "variance": float(f"{below:.6g}")}
