"""Reads a two-stage sample and the frame of all clusters."""

import math
from typing import NamedTuple

import numpy as np

from estimata.files.reader import read_table
from estimata.files.table import Source, Table
from estimata.numeric.dataset import Array, in_groups, scalars
from estimata.registry.cases.case import allows
from estimata.registry.errors import InputError, first_few, warn
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.known_totals import finite_column, keyed_rows
from estimata.samples.problem import (
    Problem,
    Request,
    complete,
    constant_within,
    require,
    symbols_needed,
    warn_of_unused,
)

COLUMNS = (
    *("estimator", "estimate", "variance", "se", "ci_low", "ci_high"),
    *("mu", "tau2", "rho", "beta", "sigma2", "note"),
)
# Below this many clusters the normal interval covers clearly less than its level.
_MANY_CLUSTERS = 40


class Options(NamedTuple):
    response: str
    cluster: str
    size: str
    frame: Source
    measure: str
    power: float = 1.0
    mu: float | None = None
    beta: float | None = None
    rho: float | None = None


def read(source: Source, request: Request, options: Options) -> Problem:
    table = read_table(source, "data", options[:3], request.dialect)
    wanted = [options.cluster, options.measure]
    frame = read_table(options.frame, "frame", wanted, request.dialect, beside=table)
    return complete(table, request, lambda rows: _problem(rows, frame, request, options))


def _parameters(request: Request, options: Options) -> dict[str, Array]:
    known = {"mu": options.mu, "beta": options.beta, "rho": options.rho}
    given = {name: value for name, value in known.items() if value is not None}
    if 0 < len(given) < 3:
        raise InputError("--mu, --beta and --rho go together. Give all three, or none.")
    for name, value in (given | {"power": options.power}).items():
        if not math.isfinite(value):
            raise InputError(f"--{name} must be a finite number, not {value!r}.")
        if name != "power" and not allows(request.family.variables[f"{name}_true"], float(value)):
            bounds = getattr(request.family.names[f"{name}_true"], "range", "")
            raise InputError(f"--{name} must lie in {bounds}, and {value} does not.")
    return {f"{name}_true": scalars(value) for name, value in given.items()} | {
        "g": scalars(options.power)
    }


def _problem(table: Table, frame: Table, request: Request, options: Options) -> Problem:
    y, sizes = table.numbers(options.response), table.numbers(options.size)
    clusters = table.labels(options.cluster, required=True)
    require(
        table,
        {
            options.response: np.isnan(y),
            options.size: np.isnan(sizes),
            options.cluster: clusters.codes < 0,
        },
    )
    for name, column in ((options.response, y), (options.size, sizes)):
        table.refuse(np.isinf(column), f"{name} is infinite. Correct the values.")
    clusters, order = keyed_rows(frame, options.cluster, clusters, table, [options.measure])
    measure = finite_column(frame, options.measure, options.cluster)
    if (wrong := measure <= 0).any():
        names = first_few(map(repr, frame.labels(options.cluster, required=True).of(wrong)))
        frame.refuse(
            wrong, f"{options.measure} is not positive for {options.cluster} {names}. Correct it."
        )
    codes, count = clusters.codes, len(clusters.names)
    sampled = np.bincount(codes, minlength=count)
    size, varies = constant_within(sizes, codes, count)
    for rows, fault in (
        (varies, "varies within {}. Give the cluster's size on each of its rows"),
        ((size < sampled)[codes], "is below the number of sampled units of {}. Correct it"),
    ):
        if rows.any():
            whose = f"{options.cluster} {first_few(map(repr, clusters.of(rows)))}"
            table.refuse(rows, f"{options.size} {fault.format(whose)}.")
    unfold = with_variants(request.family, request.variants)
    if unfold.formula("rho").variables and not constant_within(y, codes, count)[1].any():
        raise InputError(
            f"{table.name}: {options.response} has no variation within any {options.cluster}, so "
            "the "
            "correlation cannot be estimated. Sample more units in a cluster, or use --variant "
            "rho-zero."
        )
    if "balanced" in request.variants and len(set(sampled[sampled > 0])) > 1:
        raise InputError(
            "the variant balanced needs equally many units in each cluster. Leave it out."
        )
    values = {
        "y": scalars(y),
        "x": scalars(measure[order]),
        "d": scalars(size - sampled),
        "s": scalars(sampled > 0),
    }
    data = in_groups(
        values | _parameters(request, options), np.zeros(len(y), np.intp), 1, {}, codes, count
    )
    taken = int((sampled > 0).sum())

    def interval_note(entry: Estimator) -> str:
        if taken >= _MANY_CLUSTERS or unfold.has_part(entry, "df"):
            return ""
        return (
            f"With {taken} clusters (fewer than {_MANY_CLUSTERS}) the normal interval covers less "
            "than its level; --variant student repairs that."
        )

    entries = request.choose(lambda entry: True)
    given = {"mu": (options.mu, "mu_true"), "power": (None if options.power == 1 else 1, "g")}
    warn_of_unused(symbols_needed(unfold, entries), given)
    assumed = (
        f"assumes that the clusters were drawn with probability proportional to {options.measure}. "
        "For another draw, use `estimate survey`."
    )
    by_design = [entry for entry in entries if entry.axes.get("predictor") == "ht"]
    for entry in () if request.entries else by_design:
        warn(f"{entry.id} {assumed}")
    return Problem(
        data,
        unfold,
        entries,
        COLUMNS,
        interval_note=interval_note,
        assumption=lambda entry: f"It {assumed}" * (entry in by_design),
    )
