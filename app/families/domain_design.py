"""The design of a sample for `estimate domain`, as its weights and the options show it.

Equal weights in each stratum mean simple random sampling. Other designs take the variance of the
survey family.
"""

import numpy as np
from numpy.typing import ArrayLike

from estimata.families.survey_design import Stages, SurveyPlan
from estimata.files.table import Labels, Mask, Table
from estimata.numeric.dataset import Array, Index, in_groups, scalars, vectors
from estimata.registry.errors import InputError, InternalError, first_few, warn
from estimata.registry.estimators.borrowed_levels import grafted
from estimata.registry.unfolding.unfolder import unfolder, with_variants
from estimata.samples.problem import Problem, Request, constant_within

# Weights that were rounded when saved still count as equal, and as adding up to N.
_ROUNDING, _SUM_ROUNDING = 1e-4, 2e-3
# Under other designs the sum of the weights is an estimate.
_SUM_ERROR = 0.25
_DONOR, _STAGED = "survey", "stage_variance(u)"


class Weighting:
    def __init__(self, table: Table, plan: SurveyPlan, given: Array, used: Mask) -> None:
        self._table, self._plan, self._given = table, plan, given
        self._known, self._is_whole = ~np.isnan(given), bool(used.all())
        self._strata = Labels(np.zeros(len(table), np.intp), [""])
        if plan.stratum:
            self._strata = table.labels(plan.stratum, required=True)
        table.refuse(
            (given < 0) | np.isinf(given), f"{plan.weights} is negative or infinite. Correct it."
        )
        codes, weights = self._strata.codes[self._known], given[self._known]
        if len(weights) and weights.max() <= 1 and weights.min() < weights.max():
            warn(
                f"{plan.weights} is at most 1 in every row, as inclusion probabilities are. If it "
                "holds those, give a column of 1 over them."
            )
        self._usual, unequal = constant_within(weights, codes, len(self._strata.names), _ROUNDING)
        self._is_simple = not (unequal.any() or plan.clusters or plan.sizes)
        if self._is_simple:
            table.refuse(
                given < 1, f"{plan.weights} is below 1. A design weight is one over a probability."
            )
            self._given = np.where(
                self._known, given, np.maximum(self._usual, 1)[self._strata.codes]
            )
        self.weights: Array = np.where(used, given, 0)

    def compare(self, size: float, source: str) -> None:
        """With the known size of the population."""
        total, name, rows = np.nansum(self._given), self._plan.weights, len(self._table)
        if abs(total - size) <= size * (_SUM_ROUNDING if self._is_simple else _SUM_ERROR):
            return
        if self._is_simple and total < rows * (1 + _ROUNDING):
            fault = (
                f"{self._table.name}: {name} is 1 in every row, which makes the sample a census, "
                f"but N in {source} adds up to {size:.10g}. Give the design weights: N over n."
            )
            if not self._plan.stratum:
                raise InputError(fault)
            warn(f"{fault} If whole strata have no row, the results leave them out.")
            return
        cause = (
            "If the data were filtered, or lack a stratum, give the whole sample; if the weights "
            "are scaled, give the design's."
            if total < size
            else "The totals must cover the whole population, and the weights be the design's."
        )
        warn(f"the weights add up to {total:.6g}, but N in {source} to {size:.6g}. {cause}")

    def problem(
        self,
        request: Request,
        values: dict[str, Array],
        areas: Labels,
        groups: Labels,
        regressors: int,
        joint: ArrayLike | None,
    ) -> Problem:
        """Without entries and columns."""
        regrouped = not self._plan.stratum and groups.names != [""]
        is_plain = self._is_simple and self._is_whole and not (self._plan.lonely or self._lonely())
        if joint is None and not is_plain:
            return self._staged(request, values, areas, groups, regressors, regrouped=regrouped)
        values = values | {"w": scalars(self.weights)}
        variants, note = ["groups-are-not-strata"] * regrouped, self._correction()
        if joint is not None:
            self._table.refuse(self.weights < 1, f"{self._plan.weights} is below 1. Correct it.")
            values["joint"] = vectors(_joint(joint, self.weights))
            variants = ["joint-probabilities"]
            note = "Finite-population correction: from the joint inclusion probabilities."
        shape = (len(areas.names), {"p": regressors}, groups.codes, len(groups.names))
        unfold = with_variants(request.family, [*request.variants, *variants])
        data = in_groups(values, areas.codes, *shape)
        return Problem(data, unfold, [], (), areas.names, notes=[note])

    def _sizes(self, codes: Index, count: int) -> tuple[Array, Array]:
        """Of each stratum's sample and population."""
        counts, sizes = (np.bincount(codes, by, count).astype(float) for by in (None, self._given))
        return counts, sizes

    def _correction(self) -> str:
        codes, names = self._strata
        shares = (
            f"{name} 1 - {n:.0f}/{size:.10g}".strip()
            for name, n, size in zip(names, *self._sizes(codes, len(names)), strict=True)
        )
        scope = " by stratum" if self._plan.stratum else ""
        return f"Finite-population correction{scope}: {first_few(shares, 8)}."

    def _lonely(self) -> str:
        codes, names = self._strata
        sizes = zip(names, *self._sizes(codes, len(names)), strict=True)
        lonely = [repr(name) for name, n, size in sizes if n == 1 < size]
        return (
            f"the stratum {first_few(lonely)} has one sampled unit; merge it with a similar one, "
            "or choose --lonely certain, centre or average"
        ) * bool(lonely)

    def _staged(
        self,
        request: Request,
        values: dict[str, Array],
        areas: Labels,
        groups: Labels,
        regressors: int,
        *,
        regrouped: bool,
    ) -> Problem:
        if request.built_in is None:
            raise InternalError("the survey family is not at hand.")
        fractions = None
        if self._is_simple:
            counts, sizes = self._sizes(groups.codes, len(groups.names))
            whole = np.full(len(counts), counts.sum() / sizes.sum())
            fractions = whole if regrouped else counts / np.maximum(sizes, 1)
        stages = Stages(self._table, self._plan, groups, self.weights, fractions)
        variants = [*request.variants, *stages.variants, *["strata-ignored"] * regrouped]
        donor = request.built_in(_DONOR).families[_DONOR]
        family = grafted(request.family, donor, _STAGED, ("s", "w"), tuple(variants))
        if "design_variance" in (unfold := with_variants(family, variants)).replaced:
            raise InputError("a variant already sets the design's variance. Leave it out.")
        return Problem(
            stages.dataset(values, areas.codes, len(areas.names), regressors),
            unfold.with_replacements({"design_variance": _STAGED}),
            [],
            (),
            areas.names,
            notes=[stages.description(), *[self._correction()] * self._is_simple],
            undefined_variance=(self._is_simple and not self._plan.lonely and self._lonely())
            or stages.undefined_variance,
            probing=unfolder(request.family),
        )


def _joint(given: ArrayLike, weights: Array) -> Array:
    try:
        joint = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        joint = np.empty(0)
    if joint.shape != (len(weights),) * 2:
        raise InputError(
            f"joint_probabilities must be a {len(weights)} by {len(weights)} matrix of numbers."
        )
    single = 1 / weights
    if not ((joint > 0) & (joint <= np.minimum.outer(single, single) * (1 + _ROUNDING))).all():
        raise InputError(
            "joint_probabilities must be positive, and at most each unit's own probability."
        )
    if not np.allclose(joint, joint.T) or not np.allclose(np.diag(joint), single, _ROUNDING, 0):
        raise InputError(
            "joint_probabilities must be symmetric, with one over the weights on its diagonal."
        )
    return np.asarray(1 - np.outer(single, single) / joint)
