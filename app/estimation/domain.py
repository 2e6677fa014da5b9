"""Reads a weighted sample and the known totals of its domains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimata.estimation.known import finite_column, heading_for, keyed_rows
from estimata.estimation.model import CONSTANT, Design, Model, checked_basis
from estimata.estimation.problem import Problem, Request, complete, constant_within, require
from estimata.estimation.totals import total_values
from estimata.files.table import Labels, Source, Table, read_table
from estimata.numeric.dataset import Array, Dataset, Index, in_groups, scalars, vectors
from estimata.registry.errors import InputError, first_few, warn
from estimata.registry.language.tree import constant
from estimata.registry.unfolding.unfold import with_variants

COLUMNS = (
    *("domain", "estimator", "estimate", "variance", "published_variance"),
    *("se", "ci_low", "ci_high", "n", "note"),
)
STACKS = (("x",), ("X",), ("X_d",), ("X_g",))
SIZE = "N"
# Weights that were rounded when saved still count as equal.
_ROUNDING = 1e-4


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


def read(source: Source, request: Request, options: Options) -> Problem:
    if (options.group is None) != (options.group_totals is None):
        raise InputError("--group and --group-totals go together. Give both, or neither.")
    if options.group and options.ratio:
        raise InputError("the grouped forms are regressions. Leave out --ratio or --group.")
    if options.group and options.stratum not in (None, options.group):
        raise InputError(
            "the groups must be the strata, or the sample unstratified. Change --group."
        )
    if options.joint_probabilities is not None and request.drop_incomplete:
        raise InputError("joint_probabilities has a row for every unit, so none can be dropped.")
    names = [options.formula, options.domain, options.weights, options.stratum, options.group]
    table = read_table(source, "data", names, request.dialect)
    return complete(table, request, lambda rows: _problem(rows, request, options))


def _problem(table: Table, request: Request, options: Options) -> Problem:
    model, everywhere = Model(options.formula, table), np.ones(len(table), dtype=bool)
    terms = [term for term in model.terms if term or not options.ratio]
    factors = [text for term in terms for text in term]
    domains = table.labels(options.domain, required=True)
    level = options.group or options.stratum
    strata = (
        table.labels(level, required=True) if level else Labels(np.zeros(len(table), np.intp), [""])
    )
    numbers = {name: table.numbers(name) for name in (options.weights, options.constants) if name}
    gaps = {model.show(text): model.gaps(text, everywhere) for text in (model.response, *factors)}
    gaps |= {name: np.isnan(values) for name, values in numbers.items()}
    require(table, gaps | {options.domain: domains.codes < 0, str(level): strata.codes < 0})
    weights = numbers[options.weights]
    table.refuse(
        (weights < 1) | np.isinf(weights),
        f"{options.weights} is below 1 or infinite. A design weight is one over a probability.",
    )
    if not terms:
        raise InputError("the formula has no regressor. For the direct totals, write y ~ 1.")
    design = model.design(terms, dict.fromkeys(factors, everywhere), everywhere)
    values = {"y": scalars(model.response_values()), "w": scalars(weights), "s": scalars(1)}
    if options.ratio:
        if len(design.names) != 1:
            raise InputError("--ratio needs exactly one numeric regressor, as in y ~ x.")
        table.refuse(design.matrix[0] <= 0, f"{design.names[0]} must be positive for --ratio.")
    values["xr" if options.ratio else "x"] = vectors(design.matrix)
    if options.constants:
        given = numbers[options.constants]
        table.refuse(
            (given <= 0) | np.isinf(given), f"{options.constants} must be positive and finite."
        )
        values["c"] = scalars(given)
    sample = _Sample(table, design, weights, request, options.formula)
    domains, sizes, totals = sample.totals(options.totals, "totals", options.domain, domains)
    values |= total_values(totals, sizes, ratio=options.ratio)
    if options.group and options.group_totals is not None:
        strata, sizes, totals = sample.totals(
            options.group_totals, "group totals", options.group, strata
        )
        values |= {"N_g": scalars(sizes), "X_g": vectors(totals)}
    data = in_groups(
        values,
        domains.codes,
        len(domains.names),
        {"p": len(design.names)},
        strata.codes,
        len(strata.names),
    )
    variants, note, no_variance = _sampling_design(table, data, strata, options)
    unfold = with_variants(request.family, [*request.variants, *variants])
    unfold = unfold if options.constants else unfold.with_values({"c": constant(1)})
    models = ["direct"] + (
        ["ratio"] if options.ratio else ["regression", "grouped"] if factors else []
    )
    entries = request.choose(lambda entry: entry.axes.get("model", "direct") in models)
    counts = {"n": np.bincount(domains.codes, minlength=data.areas)}
    basis = None if options.ratio else checked_basis(design, everywhere, "sampled units")
    return Problem(
        data,
        unfold,
        entries,
        COLUMNS,
        domains.names,
        counts,
        basis,
        STACKS,
        [note],
        no_variance=no_variance,
    )


class _Sample(NamedTuple):
    table: Table
    design: Design
    weights: Array
    request: Request
    formula: str

    def totals(
        self, source: Source, role: str, key: str, observed: Labels
    ) -> tuple[Labels, Array, Array]:
        known = read_table(source, role, [key, SIZE, self.formula], self.request.dialect)
        labels, order = keyed_rows(known, key, observed, self.table)
        sizes = finite_column(known, SIZE, key)
        sampled = np.empty(len(order), np.intp)
        sampled[order] = np.bincount(labels.codes, minlength=len(order))
        known.refuse(
            (sizes < sampled) | (sizes <= 0),
            f"{SIZE} is zero or below the number of sampled units. Give the size of each {key}.",
        )
        totals = np.empty((len(self.design.names), len(order)))
        for row, name, column in zip(totals, self.design.names, self.design.matrix, strict=True):
            heading = SIZE if name == CONSTANT else heading_for(name, known)
            if heading is None:
                raise InputError(
                    f"{known.name} has no column for {name}. Add its total in each {key}."
                )
            row[:] = finite_column(known, heading, key)
            if name != CONSTANT and self._looks_like_means(row, sizes, column):
                raise InputError(
                    f"{known.name}: {heading} looks like means, not totals: it adds up to "
                    f"{row.sum():.6g}, and the sample estimates {column @ self.weights:.6g}. "
                    f"Multiply it by {SIZE}."
                )
        if not 0.5 < self.weights.sum() / sizes.sum() < 2:
            warn(
                f"the weights add up to {self.weights.sum():.6g}, but {SIZE} in {known.name} to "
                f"{sizes.sum():.6g}. The totals must cover the whole population."
            )
        return labels, sizes[order], totals[:, order]

    def _looks_like_means(self, totals: Array, sizes: Array, column: Array) -> bool:
        estimate = column @ self.weights
        # A regressor that is centred near zero has an estimate too noisy to judge by.
        telling = abs(estimate) > np.abs(column) @ self.weights / 2
        far_below = abs(totals.sum()) < abs(estimate) / 4
        return bool(telling and far_below and abs(totals @ sizes - estimate) < abs(estimate) / 2)


def _sampling_design(
    table: Table, data: Dataset, strata: Labels, options: Options
) -> tuple[list[str], str, str]:
    """The design's variants, its finite-population correction, and why it has no variance."""
    weights = data.values["w"][0, 0]
    if options.joint_probabilities is not None:
        data.values["joint"] = vectors(_joint(options.joint_probabilities, weights))
        return (
            ["joint-probabilities"],
            "Finite-population correction: from the joint inclusion probabilities.",
            "",
        )
    codes: Index = strata.codes if options.stratum else np.zeros(len(table), np.intp)
    names = strata.names if options.stratum else [""]
    _, unequal = constant_within(weights, codes, len(names), _ROUNDING)
    if unequal.any():
        scope = f" in {options.stratum} {names[codes[unequal][0]]!r}" if options.stratum else ""
        table.refuse(
            unequal & ~np.isclose(weights, weights[unequal][0], rtol=_ROUNDING / 2),
            f"{options.weights} varies{scope}, so this is no simple random sample. Name the strata "
            "with --stratum, or pass joint_probabilities in Python.",
        )
    counts, sizes = (np.bincount(codes, by, len(names)) for by in (None, weights))
    shares = (
        f"{name} 1 - {n}/{size:.10g}".strip()
        for name, n, size in zip(names, counts, sizes, strict=True)
    )
    scope = " by stratum" if options.stratum else ""
    note = f"Finite-population correction{scope}: {first_few(shares, 8)}."
    lonely = [
        repr(name) for name, n, size in zip(names, counts, sizes, strict=True) if n == 1 < size
    ]
    reason = (
        f"the stratum {first_few(lonely)} has one sampled unit; merge it with a similar one"
        if lonely
        else ""
    )
    return ["groups-are-not-strata"] if options.group and not options.stratum else [], note, reason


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
