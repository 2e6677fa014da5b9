"""Reads a weighted sample and the known totals of its domains."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimata.families.domain_design import Weighting
from estimata.families.domain_totals import total_values
from estimata.families.survey_design import SurveyPlan
from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table
from estimata.numeric.coded import blanked, dense
from estimata.numeric.dataset import Array, scalars, vectors
from estimata.registry.errors import InputError, first_few
from estimata.registry.language.tree import constant
from estimata.registry.records.catalogue import Estimator, Names
from estimata.registry.unfolding.unfolder import unfolder
from estimata.samples.known_totals import check_categories, finite_column, heading_for, keyed_rows
from estimata.samples.model_formula import CONSTANT, DesignMatrix, Model, checked_basis
from estimata.samples.problem import (
    Problem,
    Request,
    complete,
    kept_in_design,
    require,
    symbols_needed,
    warn_of_unused,
)

COLUMNS = (
    *("domain", "estimator", "estimate", "variance", "published_variance"),
    *("se", "ci_low", "ci_high", "n", "note"),
)
STACKS = (("x",), ("X",), ("X_d",), ("X_g",))
SIZE = "N"


class Options(NamedTuple):
    formula: str
    domain: str
    weights: str
    totals: Source
    stratum: str | None = None
    ratio: bool = False
    constants: str | None = None
    group: str | None = None
    group_totals: Source | None = None
    joint_probabilities: ArrayLike | None = None
    cluster: Names = None
    size: Names = None
    lonely: str | None = None


def read(source: Source, request: Request, options: Options) -> Problem:
    plan = SurveyPlan.of(
        options.weights, options.stratum, options.cluster, options.size, options.lonely
    )
    if (options.group is None) != (options.group_totals is None):
        raise InputError("--group and --group-totals go together. Give both, or neither.")
    if options.group and options.ratio:
        raise InputError("the grouped forms are regressions. Leave out --ratio or --group.")
    if options.group and options.stratum not in (None, options.group):
        raise InputError(
            "the groups must be the strata, or the sample unstratified. Change --group."
        )
    if options.group and not options.stratum and (plan.clusters or plan.sizes):
        raise InputError(
            "with --cluster or --size the groups must be the strata. For groups that were formed "
            "after the draw, use `estimate survey` with --calibrate."
        )
    if options.joint_probabilities is not None and request.drop_incomplete:
        raise InputError("joint_probabilities has a row for every unit, so none can be dropped.")
    if options.joint_probabilities is not None and (plan.clusters or plan.sizes or plan.lonely):
        raise InputError(
            "joint_probabilities gives the design. Leave out cluster, size and lonely."
        )
    names = [options.formula, options.domain, options.group, options.constants, *plan.columns]
    table = read_table(source, "data", names, request.dialect)
    return complete(
        table, request, lambda rows: _DomainSample(rows, request, options, plan).problem()
    )


class _DomainSample:
    """An incomplete row stays in the design with weight 0. Without a stratum, it has no place."""

    def __init__(self, table: Table, request: Request, options: Options, plan: SurveyPlan) -> None:
        self.table, self.request, self.options, self.plan = table, request, options, plan
        self.model = model = Model(options.formula, table)
        self.terms = [term for term in model.terms if term or not options.ratio]
        if not self.terms:
            raise InputError("the formula has no regressor. For the direct totals, write y ~ 1.")
        self.factors = [text for term in self.terms for text in term]
        self.domains = table.labels(options.domain, required=True)
        self.strata = Labels(np.zeros(len(table), np.intp), [""])
        if level := options.group or options.stratum:
            self.strata = table.labels(level, required=True)
            require(table, {level: self.strata.codes < 0})
        self.numbers = {n: table.numbers(n) for n in (options.weights, options.constants) if n}
        everywhere = np.ones(len(table), dtype=bool)
        gaps = {model.show(t): model.gaps(t, everywhere) for t in (model.response, *self.factors)}
        gaps |= {name: np.isnan(values) for name, values in self.numbers.items()}
        self.used: Mask = ~np.logical_or.reduce([*gaps.values()])
        self.notes = kept_in_design(table, request, gaps | {options.domain: self.domains.codes < 0})
        if not self.used.any():
            raise InputError(f"{table.name} has no complete row. Fill in the missing values.")
        self.weighting = Weighting(table, plan, self.numbers[options.weights], self.used)
        self.used &= self.weighting.weights > 0

    def problem(self) -> Problem:
        options, used = self.options, self.used
        design = self.model.design(self.terms, dict.fromkeys(self.factors, used), used)
        if not used.all():
            design = design._replace(matrix=blanked(design.matrix, ~used))
        values = self._observations(design)
        domains, sizes, totals = self._totals(options.totals, "totals", options.domain, design)
        self.weighting.compare(sizes.sum(), "the totals")
        values |= total_values(totals, sizes, ratio=options.ratio)
        strata = self.strata
        if options.group and options.group_totals is not None:
            strata, sizes, totals = self._totals(
                options.group_totals, "group totals", options.group, design
            )
            self.weighting.compare(sizes.sum(), "the group totals")
            values |= {"N_g": scalars(sizes), "X_g": vectors(totals)}
        areas = domains._replace(
            codes=domains.codes if used.all() else np.where(used, domains.codes, -1)
        )
        problem = self.weighting.problem(
            self.request, values, areas, strata, len(design.names), options.joint_probabilities
        )
        problem.data.put("xr" if options.ratio else "x", design.matrix)
        plain = {} if options.constants else {"c": constant(1)}
        entries = self.request.choose(self._applies)
        needed = symbols_needed(unfolder(self.request.family), entries)
        given = {"constants": (options.constants, "c"), "group": (options.group, "X_g")}
        warn_of_unused(needed, given | {"ratio": (options.ratio or None, "xr")})
        return replace(
            problem,
            unfold=problem.unfold.with_values(plain),
            probing=problem.probing and problem.probing.with_values(plain),
            entries=entries,
            columns=COLUMNS,
            counts={"n": np.bincount(areas.codes + 1, minlength=len(areas.names) + 1)[1:]},
            basis=None if options.ratio else checked_basis(design, used, "sampled units"),
            stacks=STACKS,
            notes=[*problem.notes, *self.notes],
            no_estimate=lambda entry: self._small_groups(entry, strata, len(design.names)),
        )

    def _applies(self, entry: Estimator) -> bool:
        options = self.options
        models = {
            "ratio": options.ratio,
            "regression": bool(self.factors) and not options.ratio,
            "grouped": bool(options.group),
        }
        return models.get(entry.axes.get("model", ""), True)

    def _small_groups(self, entry: Estimator, groups: Labels, regressors: int) -> str:
        if not self.options.group or entry.axes.get("model") != "grouped":
            return ""
        counts = np.bincount(groups.codes[self.used], minlength=len(groups.names))
        few = [
            f"{name!r} has {count or 'no'} sampled unit{'s' * int(count > 1)}"
            for name, count in zip(groups.names, counts, strict=True)
            if count < regressors
        ]
        return (
            f"the group {first_few(few)}, and each needs {regressors}. Merge it with another, in "
            "the data and in the group totals"
        ) * bool(few)

    def _observations(self, design: DesignMatrix) -> dict[str, Array]:
        options, used = self.options, self.used
        values = {"y": scalars(np.where(used, self.model.response_values(), 0)), "s": scalars(1)}
        if options.ratio:
            if len(design.names) != 1:
                raise InputError("--ratio needs exactly one numeric regressor, as in y ~ x.")
            if dense(design.matrix)[0] @ self.weighting.weights <= 0:
                raise InputError(
                    f"{self.table.name}: the weighted sum of {design.names[0]} must be positive "
                    "for --ratio. Leave out --ratio."
                )
        if options.constants:
            given = np.where(used, self.numbers[options.constants], 1)
            self.table.refuse(
                (given <= 0) | np.isinf(given), f"{options.constants} must be positive and finite."
            )
            values["c"] = scalars(given)
        return values

    def _totals(
        self, source: Source, role: str, key: str, design: DesignMatrix
    ) -> tuple[Labels, Array, Array]:
        wanted = [key, SIZE, self.options.formula.partition("~")[2]]
        known = read_table(source, role, wanted, self.request.dialect, beside=self.table)
        observed = self.domains if role == "totals" else self.strata
        labels, order = keyed_rows(known, key, observed, self.table, [SIZE])
        sizes = finite_column(known, SIZE, key)
        sampled = np.empty(len(order), np.intp)
        sampled[order] = np.bincount(labels.codes + 1, minlength=len(order) + 1)[1:]
        known.refuse(
            (sizes < sampled) | (sizes <= 0),
            f"{SIZE} is zero or below the number of sampled units. Give the size of each {key}.",
        )
        check_categories(known, self.model, self.used, sizes)
        totals = np.empty((len(design.names), len(order)))
        for row, name, column in zip(totals, design.names, design.matrix, strict=True):
            heading = SIZE if name == CONSTANT else heading_for(name, known)
            if heading is None:
                raise InputError(
                    f"{known.name} has no column for {name}. Add its total in each {key}."
                )
            row[:] = finite_column(known, heading, key)
            if name != CONSTANT and self._looks_like_means(row, sizes, column):
                raise InputError(
                    f"{known.name}: {heading} looks like means, not totals: it adds up to "
                    f"{row.sum():.6g}, and the sample estimates "
                    f"{column @ self.weighting.weights:.6g}. Multiply it by {SIZE}."
                )
        return labels, sizes[order], totals[:, order]

    def _looks_like_means(self, totals: Array, sizes: Array, column: Array) -> bool:
        weights = self.weighting.weights
        estimate = column @ weights
        # A regressor that is centred near zero has an estimate too noisy to judge by.
        telling = abs(estimate) > np.abs(column) @ weights / 2
        far_below = abs(totals.sum()) < abs(estimate) / 4
        return bool(telling and far_below and abs(totals @ sizes - estimate) < abs(estimate) / 2)
