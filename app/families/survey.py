"""Maps the flags of `estimate survey` to the symbols of its spec: one problem for each response."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimata.families.calibration import Calibration, calibration
from estimata.families.survey_design import Stages, SurveyPlan
from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table
from estimata.numeric.dataset import Array, Index, scalars, vectors
from estimata.numeric.share_intervals import beta, logit
from estimata.registry import quotas
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.records.catalogue import Estimator, Names, names_given
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.problem import Problem, Request, kept_in_design

COLUMNS = (
    *("domain", "estimator", "estimate", "variance", "se", "ci_low", "ci_high"),
    *("df", "n", "note"),
)
STACKS = (("x",), ("X",))
EVERYONE = "all"
_STATISTICS = ("total", "mean", "ratio")
_INTERVALS = ("student", "logit", "beta")


class Options(NamedTuple):
    response: Names
    statistic: str | None = None
    denominator: str | None = None
    domain: Names = None
    weights: str | None = None
    stratum: str | None = None
    cluster: Names = None
    size: Names = None
    lonely: str | None = None
    calibrate: str | None = None
    totals: Source | None = None
    probability: str | None = None
    interval: str | None = None


def read(source: Source, request: Request, options: Options) -> Iterator[Problem]:
    responses, columns = names_given(options.response), names_given(options.domain)
    if not responses:
        raise InputError("estimate survey needs --response.")
    if (options.calibrate is None) != (options.totals is None):
        raise InputError("--calibrate and --totals go together. Give both, or neither.")
    if options.weights and options.probability:
        raise InputError("--weights and --probability say the same. Give one of them.")
    if (interval := options.interval or "student") not in _INTERVALS:
        raise InputError(f"--interval has no choice {interval!r}. {suggest(interval, _INTERVALS)}")
    entries, weights = _entries(request, options), options.weights or options.probability
    plan = SurveyPlan.of(weights, options.stratum, options.cluster, options.size, options.lonely)
    plan = plan._replace(inverts=bool(options.probability))
    wanted = [*responses, *columns, *plan.columns, options.denominator, options.calibrate]
    table = read_table(source, "data", wanted, request.dialect)
    stages = Stages(table, plan)
    known = None
    if options.calibrate and options.totals is not None:
        known = calibration(
            options.calibrate, table, stages.weights, options.totals, request.dialect
        )
    elif any(entry.axes.get("statistic") == "total" for entry in entries):
        _check_scale(stages)
    survey = _Survey(stages, request, entries, known)
    survey.take_domains(columns)
    survey.take_denominator(options.denominator)
    for name in responses:
        yield from survey.problems(name, interval)


def _entries(request: Request, options: Options) -> list[Estimator]:
    statistic = options.statistic or "mean"
    if statistic not in _STATISTICS:
        raise InputError(
            f"--statistic has no choice {statistic!r}. {suggest(statistic, _STATISTICS)}"
        )
    wanted = {"statistic": statistic, "weights": "calibrated" if options.calibrate else "weighted"}
    entries = request.choose(lambda entry: entry.axes == wanted)
    unfold = with_variants(request.family)
    used = {v.name for entry in entries for v in unfold.part(entry, "estimate").variables}
    if options.statistic and all(e.axes.get("statistic") != statistic for e in entries):
        raise InputError(f"no --entry is a {statistic}. Leave out --statistic or --entry.")
    if ("z" in used) != bool(options.denominator):
        raise InputError("--statistic ratio and --denominator go together. Give both, or neither.")
    if ("x" in used) != bool(options.calibrate):
        raise InputError("a calibrated --entry and --calibrate go together. Give both, or neither.")
    return entries


def _check_scale(stages: Stages) -> None:
    """A mean does not depend on the scale of the weights, but a total does."""
    plan, weights = stages.plan, stages.weights
    if not (plan.weights or plan.sizes):
        raise InputError("a total needs weights. Give --weights or --size.")
    census = plan.sizes and (stages.values["f1"] == 1).all()
    if plan.weights and not plan.inverts and not census and weights[weights > 0].mean() < 1.001:
        warn(
            f"{plan.weights} adds up to {weights.sum():.6g} in {len(weights):,} rows, as "
            "normalised weights do, so a total is not the population's. Scale them to its size, "
            "or if they are probabilities, name them with --probability."
        )


class _Survey:
    """A row that lacks a value stays in the design, and counts in no domain."""

    def __init__(
        self, stages: Stages, request: Request, entries: list[Estimator], known: Calibration | None
    ) -> None:
        self._stages, self._table, self._request = stages, stages.table, request
        self._entries, self._known = entries, known
        self._unfold = with_variants(request.family, [*request.variants, *stages.variants])
        self._values = {"x": vectors(known.matrix), "X": vectors(known.totals)} if known else {}
        self._notes = [stages.description(), *([known.description] if known else [])]
        self._domains = Labels(np.zeros(len(self._table), np.intp), [EVERYONE])
        self._unused = stages.weights == 0

    def _left_out(self, name: str, rows: Mask) -> list[str]:
        if (rows | self._unused).all():
            raise InputError(f"{self._table.name}: no row that is used has a value of {name}.")
        return kept_in_design(self._table, self._request, {name: rows & ~self._unused})

    def take_domains(self, columns: Sequence[str]) -> None:
        found = [self._table.labels(name, required=True) for name in columns]
        for name, labels in zip(columns, found, strict=True):
            self._notes += self._left_out(name, labels.codes < 0)
            self._unused |= labels.codes < 0
        self._domains = crossed(found) if found else self._domains

    def take_denominator(self, name: str | None) -> None:
        if name:
            values, missing = self._numbers(name)
            self._notes += self._left_out(name, missing)
            self._values["z"], self._unused = scalars(values), self._unused | missing

    def _numbers(self, name: str, advice: str = "") -> tuple[Array, Mask]:
        values = self._table.numbers(name, advice)
        if (missing := ~np.isfinite(values)).any():
            self._table.refuse(np.isinf(values), f"{name} is infinite. Correct the values.")
            values = np.where(missing, 0, values)
        return values, missing

    def problems(self, response: str, interval: str) -> Iterator[Problem]:
        name, is_category = _column_of(response, self._table)
        columns: Iterator[tuple[str, Array]]
        if is_category:
            codes, names = self._table.labels(name)
            if len(names) > quotas.CATEGORIES:
                raise InputError(
                    f"the response {name} has {len(names):,} categories; the limit is "
                    f"{quotas.CATEGORIES}. Merge some, or make it a column of numbers."
                )
            columns = ((f"{name}={n}", (codes == at) * 1.0) for at, n in enumerate(names))
            missing = codes < 0
        else:
            values, missing = self._numbers(name, f'for shares, write --response "C({name})"')
            columns = iter([(name, values)])
        notes, unused = [*self._notes, *self._left_out(name, missing)], self._unused | missing
        areas: Index = self._domains.codes
        areas = np.where(unused, -1, areas) if unused.any() else areas
        for label, values in columns:
            yield self._with_interval(self._problem(label, values, areas, notes), values, interval)

    def _with_interval(self, problem: Problem, values: Array, kind: str) -> Problem:
        means = all(entry.axes.get("statistic") == "mean" for entry in self._entries)
        problem.are_shares = means and all(
            ((own == 0) | (own == 1)).all() for own in (values[:99], values)
        )
        if kind == "student":
            return problem
        if not problem.are_shares:
            raise InputError(
                f"--interval {kind} is for the mean of a category or of a column of 0 and 1, which "
                f"{problem.labels['response']} is not. Leave it out, or that response."
            )
        problem.intervals = logit if kind == "logit" else partial(beta, problem.counts["n"])
        problem.notes = [*problem.notes, f"The interval is of the {kind} kind."]
        return problem

    def _problem(self, label: str, values: Array, areas: Index, notes: list[str]) -> Problem:
        known, names = self._known, self._domains.names
        given = self._values | {"y": scalars(values)}
        data = self._stages.dataset(given, areas, len(names), len(known.totals) if known else 0)
        return Problem(
            data,
            self._unfold,
            self._entries,
            COLUMNS,
            names,
            {"n": np.bincount(areas + 1, minlength=len(names) + 1)[1:]},
            known.basis if known else None,
            STACKS,
            notes,
            undefined_variance=self._stages.undefined_variance,
            labels={"response": label},
        )


def _column_of(response: str, table: Table) -> tuple[str, bool]:
    """The column, and whether it holds categories. `C(x)` says so, and `I(x)` says not."""
    coded = re.fullmatch(r"\s*(?:C|factor|as\.factor)\s*\((.+)\)\s*", response)
    if coded and not table.has(response):
        return coded[1].strip("` "), True
    if (plain := re.fullmatch(r"\s*I\s*\((.+)\)\s*", response)) and not table.has(response):
        return plain[1].strip("` "), False
    is_truth = pd.api.types.is_bool_dtype(table.column(response))
    return response, is_truth or not table.is_numeric(response)


def crossed(columns: Sequence[Labels]) -> Labels:
    """The combinations that occur, in the order of the first column and then the next."""
    codes, names = columns[0]
    for other in columns[1:]:
        filled, width = (codes >= 0) & (other.codes >= 0), len(other.names)
        keys, back = np.unique((codes * width + other.codes)[filled], return_inverse=True)
        names = [f"{names[key // width]} / {other.names[key % width]}" for key in keys.tolist()]
        codes = np.full(len(filled), -1)
        codes[filled] = back
    return Labels(codes, names)
