"""Reads the design of a weighted survey: strata, clusters, population sizes and weights."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimata.files.table import Labels, Table
from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.registry.errors import InputError, first_few, suggest, warn
from estimata.registry.records.catalogue import Names
from estimata.samples.problem import constant_within
from estimata.samples.units import Units, unit_codes

STAGES = 3
LONELY = ("certain", "centre", "average")
# By the number of stages that add a term, the variant of the spec that leaves out the others.
_VARIANTS: dict[int, list[str]] = {1: ["first-stage-only"], 2: ["two-stages-only"], 3: []}
_ROW = "row"
_FEW_ROWS = 5


class SurveyPlan(NamedTuple):
    """The columns that the user named."""

    weights: str | None
    stratum: str | None
    clusters: Sequence[str]
    sizes: Sequence[str]
    lonely: str | None
    inverts: bool = False  # `weights` names a column of probabilities
    by_fractions: bool = False  # `sizes` names columns of sampling fractions

    @property
    def stages(self) -> int:
        """Those that add a term. The first without a size, drawn with replacement, is the last."""
        return max(len(self.sizes), min(len(self.sizes) + 1, len(self.clusters)), 1)

    @property
    def columns(self) -> list[str]:
        return [*filter(None, (self.weights, self.stratum)), *self.clusters, *self.sizes]

    @classmethod
    def of(
        cls,
        weights: str | None,
        stratum: str | None,
        clusters: Names,
        sizes: Names,
        lonely: str | None,
    ) -> "SurveyPlan":
        """One column may give the sizes of two stages, so repeats are kept."""
        staged = ([own] if isinstance(own, str) else [*(own or ())] for own in (clusters, sizes))
        plan = cls(weights, stratum, next(staged), next(staged), lonely)
        plan._check()
        return plan

    def _check(self) -> None:
        if self.lonely not in (None, *LONELY):
            raise InputError(
                f"--lonely has no choice {self.lonely!r}. {suggest(self.lonely, LONELY)}"
            )
        if len(self.sizes) > len(self.clusters) + 1:
            raise InputError(
                f"--size is given {len(self.sizes)} times, and --cluster {len(self.clusters)}. "
                "Each stage but the last needs its --cluster."
            )
        if max(len(self.clusters), len(self.sizes)) > STAGES:
            raise InputError(f"a design may have {STAGES} stages. Leave out the innermost.")
        if 0 < len(self.sizes) < len(self.clusters) and not self.weights:
            raise InputError(
                "the weights do not follow from these sizes. Give --weights, or one --size for "
                "each --cluster."
            )
        labels = [*filter(None, [self.stratum]), *self.clusters]
        for name in (name for name in labels if labels.count(name) > 1):
            raise InputError(f"{name} stands for two levels of the design. Name it once.")
        for name in self.clusters[self.stages :]:
            warn(f"--cluster {name} has no effect without a --size for each stage before it.")


class Stages:
    """The levels are those of the spec: strata, three stages and rows. A stage that the user did
    not name has the rows as its units.

    A caller may have read the strata and the weights, and may know the first stage's fractions.
    """

    def __init__(
        self,
        table: Table,
        plan: SurveyPlan,
        strata: Labels | None = None,
        weights: Array | None = None,
        fractions: Array | None = None,
    ) -> None:
        self.table, self.plan, self._fractions = table, plan, fractions
        labelled = [*filter(None, [plan.stratum]), *plan.clusters]
        codes = [self._codes(name) for name in labelled]
        if strata is not None or not plan.stratum:
            first = np.zeros(len(table), np.intp) if strata is None else strata.codes
            codes = [first, *codes[bool(plan.stratum) :]]
        levels = [plan.stratum or "", *plan.clusters, _ROW]
        self.units = units = Units(table, levels, {name: name for name in labelled}, codes)
        missing = STAGES + 2 - len(levels)
        self.counts = [*units.counts, *[len(table)] * missing]
        self.counts[1] = self.counts[1] if strata is None else len(strata.names)
        self.parents: list[Index | None] = [*units.parents, *[None] * missing]
        self.parents[0] = np.zeros(self.counts[1], np.intp)
        self.values: dict[str, Array] = {}
        self._lonely: list[str] = []
        self._last_lonely = 0  # the innermost stage with a unit that was drawn alone
        expansions = [self._stage(stage) for stage in range(1, STAGES + 1)]
        self.weights = self._weights(expansions[: len(plan.sizes)]) if weights is None else weights
        self.values["w"] = scalars(self.weights)
        if plan.lonely and not self._lonely:
            warn("--lonely has no effect, since no unit was drawn alone.", idle_option="lonely")

    def _codes(self, name: str) -> Index:
        codes = unit_codes(self.table, name)
        self.table.refuse(
            codes < 0, f"{name} is missing. The design needs it for every row. Fill it in."
        )
        return codes

    def _name(self, depth: int, unit: int) -> str:
        labels = self.units.labels(depth, np.array([unit])).items()
        return ", ".join(f"{level} {own[0]!r}" for level, own in labels if level) or "the sample"

    def _stage(self, stage: int) -> Array:
        """Sets the stage's values. Returns its population over its sample, for each outer unit."""
        parent, known = self.parents[stage], stage <= len(self.plan.sizes)
        counted = 1 if parent is None else np.bincount(parent, minlength=self.counts[stage])
        drawn = np.atleast_1d(counted).astype(float)
        size = self._size(stage, drawn) if known else np.inf if stage <= self.plan.stages else drawn
        fraction = np.divide(drawn, size, out=np.ones(len(drawn)), where=drawn > 0)
        if stage == 1 and self._fractions is not None:
            fraction = self._fractions
        self.values |= {f"s{stage}": scalars(1), f"n{stage}": scalars(drawn)}
        self.values[f"f{stage}"] = scalars(fraction)
        alone = np.flatnonzero((drawn == 1) & (fraction < 1))
        # Groups that were formed after the draw are no strata.
        alone = alone if stage > 1 or self.plan.stratum or self.counts[2] == 1 else alone[:0]
        self._lonely += [self._name(stage, unit) for unit in alone[:5]] + [""] * len(alone[5:])
        self._last_lonely = stage if len(alone) else self._last_lonely
        expansion: Array = size / np.maximum(drawn, 1)
        return expansion

    def _size(self, stage: int, drawn: Array) -> Array:
        table, name, owners = self.table, self.plan.sizes[stage - 1], self.units.of_row[stage]
        given, what = table.numbers(name), "fraction" if self.plan.by_fractions else "size"
        table.refuse(
            ~np.isfinite(given), f"{name} is missing or infinite. Give each row its {what}."
        )
        size, varies = constant_within(given, owners, self.counts[stage])
        if varies.any():
            unit = owners[varies][0]
            usual = np.median(given[varies])
            others = "" if self.plan.stratum or stage > 1 else ", or name the strata with --stratum"
            table.refuse(
                varies & (given != usual),
                f"{name} varies within {self._name(stage, unit)}, from {given[varies].min():g} to "
                f"{given[varies].max():g}. Give all its rows the same {what}{others}.",
            )
        if self.plan.by_fractions:
            table.refuse(
                (given > 1) | (given < 0) | ((given == 0) & (not self.plan.weights)),
                f"{name} must be a sampling fraction above 0 and at most 1. Correct it; a count of "
                "the population goes with --size.",
            )
            counts = np.full(len(size), np.inf)
            np.divide(drawn, size, out=counts, where=size > 0)
            return counts
        for unit in np.flatnonzero(size < drawn)[:1]:
            level = self.units.levels[stage]
            table.refuse(
                owners == unit,
                f"{name} is {size[unit]:g} in {self._name(stage, unit)}, below its {drawn[unit]:g} "
                f"sampled unit(s) of the level {level}. Give the number of such units in the "
                "population, or a fraction with --fraction. --size goes by stage, outermost first.",
            )
        return size

    def _weights(self, expansions: list[Array]) -> Array:
        table, name = self.table, self.plan.weights
        if not name:
            weights = np.ones(len(table))
            for stage, expansion in enumerate(expansions, 1):
                weights *= expansion[self.units.of_row[stage]]
            return weights
        weights = table.numbers(name)
        if self.plan.inverts:
            table.refuse(
                ~((weights > 0) & (weights <= 1)),
                f"{name} must be a probability above 0 and at most 1. Correct it; a column of "
                "weights goes with --weights.",
            )
            return 1 / weights
        if not (weights.min() >= 0 and weights.max() < np.inf):
            table.refuse(
                np.isnan(weights),
                f"{name} is missing. Fill it in, or write 0 for a row that stays in the design "
                "but is not used. --drop-incomplete takes such rows out of the design.",
            )
            table.refuse(
                (weights < 0) | np.isinf(weights),
                f"{name} is negative or infinite. Correct it; 0 keeps a row out of the estimates.",
            )
        if not weights.any():
            raise InputError(f"{table.name}: {name} is 0 in every row. Name the weights' column.")
        if len(weights) > _FEW_ROWS and np.isclose(2 * weights[-1], weights.sum(), 1e-6, 0):
            warn(
                f"{table.name}: the last row's {name} is the sum of all the others. If that row "
                "holds the totals, remove it."
            )
        # Weights that were scaled to add up to 1 are below it too.
        if (
            weights.max() <= 1
            and weights[weights > 0].min() < weights.max()
            and abs(weights.sum() - 1) > 0.01
        ):
            warn(
                f"{name} is at most 1 in every row, as inclusion probabilities are, and is taken "
                f"as weights. If it holds probabilities, give --probability {name} in its place."
            )
        return weights

    @property
    def variants(self) -> list[str]:
        matters = bool(self._lonely) and self.plan.lonely != "certain"
        return [*_VARIANTS[self.plan.stages], *[f"lonely-{self.plan.lonely or 'open'}"] * matters]

    @property
    def undefined_variance(self) -> str:
        """Why a domain may have none."""
        if not self._lonely or self.plan.lonely in ("certain", "centre"):
            return ""
        advice = "Choose --lonely certain, centre or average"
        if self.plan.lonely or self._last_lonely > 1:
            advice = "Choose --lonely certain or centre; there is nothing to average"
        if self.counts[2] == 1:
            advice = "It takes at least two"
        return f"only one unit was drawn in {self._lonely_names}. {advice}"

    @property
    def _lonely_names(self) -> str:
        named = [name for name in self._lonely if name][:5]
        more = len(self._lonely) - len(named)
        return "; ".join(named) + f" and {more} more" * bool(more)

    def description(self, replicates: str = "") -> str:
        """One sentence, in which a forgotten option shows."""
        plan, counts = self.plan, self.units.counts
        if replicates:
            weights = f"weights {'1 / ' * plan.inverts}{plan.weights}"
            return f"Design: {len(self.table):,} rows, {weights}, {replicates}."
        strata = np.count_nonzero(self.values["n1"])
        words = [f"{strata:,} strata ({plan.stratum})" if plan.stratum else "no strata"]
        words += [
            f"{counts[depth]:,} clusters ({name})" for depth, name in enumerate(plan.clusters, 2)
        ] or ["no clusters"]
        words.append(f"{len(self.table):,} rows")
        derived = (
            f"weights from the {'fractions' if plan.by_fractions else 'sizes'}"
            if plan.sizes
            else "equal weights"
        )
        given = f"weights {'1 / ' * plan.inverts}{plan.weights}"
        words.append(given if plan.weights else derived)
        words.append(
            f"without replacement {'at' if plan.by_fractions else 'from'} {first_few(plan.sizes)}"
            if plan.sizes
            else "simple random sampling without replacement"
            if self._fractions is not None
            else "with replacement, so no finite-population correction"
        )
        if 0 < len(plan.sizes) < plan.stages:
            words.append(f"{plan.clusters[plan.stages - 1]} with replacement")
        if self._lonely and plan.lonely:
            words.append(f"--lonely {plan.lonely} for {self._lonely_names}")
        return f"Design: {', '.join(words)}."

    def dataset(
        self, values: Mapping[str, Array], area_of_row: Index, areas: int, regressors: int
    ) -> Dataset:
        given, dimensions = {**values, **self.values}, {"p": regressors}
        return Dataset(
            given, self.counts, self.parents, area_of_row, areas, dimensions, by_level=True
        )
