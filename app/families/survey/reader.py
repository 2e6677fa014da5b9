"""Reads a survey's table: one problem for each response, category and quantile."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimata.families.calibration import Calibration, calibration, unreachable
from estimata.families.survey.conditions import rows_where
from estimata.families.survey.options import Options, check, chosen_entries, used_by
from estimata.families.survey.replicates import Replicates, family_of
from estimata.families.survey_design import Stages, SurveyPlan
from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table, as_text
from estimata.numeric.dataset import Array, Dataset, Index, scalars, vectors
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.intervals import own_interval
from estimata.numeric.orthogonal_basis import rebased
from estimata.registry import quotas
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.records.catalogue import Estimator, names_given
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.problem import Problem, Request, kept_in_design

COLUMNS = ("domain", "estimator", "estimate", "variance", "se", "ci_low", "ci_high", "df", "n")
STACKS = (("x",), ("X",))
EVERYONE = "all"


def read(source: Source, request: Request, options: Options) -> Iterator[Problem]:
    check(options, request)
    entries, weights = chosen_entries(request, options), options.weights or options.probability
    sizes = options.size or options.fraction
    plan = SurveyPlan.of(weights, options.stratum, options.cluster, sizes, options.lonely)
    plan = plan._replace(inverts=bool(options.probability), by_fractions=bool(options.fraction))
    responses, columns = names_given(options.response), names_given(options.domain)
    wanted = [*responses, *columns, *plan.columns, options.denominator, options.calibrate]
    table = read_table(source, "data", [*wanted, options.where], request.dialect)
    table, notes = _with_weights(table, weights, request)
    survey = _Survey(Stages(table, plan), request, options, entries, notes)
    survey.take_subpopulation(options.where)
    survey.take_domains(columns)
    survey.take_denominator(options.denominator)
    for name in responses:
        yield from survey.problems(name)


def _with_weights(table: Table, name: str | None, request: Request) -> tuple[Table, list[str]]:
    """A row without a weight belongs to no subsample that the weights describe."""
    if not (name and request.drop_incomplete) or not (gaps := np.isnan(table.numbers(name))).any():
        return table, []
    if gaps.all():
        raise InputError(f"{table.name}: {name} is empty in every row. Name the weights' column.")
    warn(
        note
        := f"Dropped {gaps.sum():,} row(s) without {name} from the design: {table.where(gaps)}."
    )
    return table.keep(~gaps), [note]


def _check_scale(stages: Stages) -> None:
    """A mean does not depend on the scale of the weights, but a total does."""
    plan, weights = stages.plan, stages.weights
    if not (plan.weights or plan.sizes):
        raise InputError("a total needs weights. Give --weights, --size or --fraction.")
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
        self,
        stages: Stages,
        request: Request,
        options: Options,
        entries: list[Estimator],
        notes: list[str],
    ) -> None:
        self._stages, self._table, self._request = stages, stages.table, request
        self._entries, self._options = entries, options
        self._domains = Labels(np.zeros(len(self._table), np.intp), [EVERYONE])
        self._unused, self._replicates = stages.weights == 0, None
        design = stages.description()
        if options.replicates:
            self._replicates = own = Replicates(self._table, options, request, stages.weights)
            self._unused, design = own.unweighted(self._unused), stages.description(own.description)
        # A variant that compares domains is not needed where the entry does that itself.
        self._compares = options.versus is not None and "ref" not in used_by(
            entries, request.family
        )
        self._unfold = with_variants(request.family, self._variants())
        self._known, self._values = self._calibration(), dict[str, Array]()
        self._notes = [design, *notes]
        if known := self._known:
            self._values = {"X": vectors(known.totals)}
            self._take_calibration(known)
        elif any(entry.axes.get("statistic") == "total" for entry in entries):
            _check_scale(stages)
        if options.deff and not known and stages.weights.sum() <= (~self._unused).sum():
            raise InputError(
                "--deff compares with a simple random sample from the population, so the weights "
                "must add up to its size. Give such --weights, or --size."
            )

    def _variants(self) -> list[str]:
        request, own = self._request, list(self._request.variants)
        for name in (name for name in request.variants if name not in request.family.variants):
            if name in family_of(request).variants:
                if not self._replicates:
                    raise InputError(
                        f"--variant {name} is for replicate weights. Give --replicates."
                    )
                own.remove(name)
        of_design = ["first-stage-only"] if self._replicates else self._stages.variants
        return [*own, *of_design, *self._options.variants, *["versus"] * self._compares]

    def _calibration(self) -> Calibration | None:
        formula, totals = self._options.calibrate, self._options.totals
        if not formula or totals is None:
            return None
        weights = np.where(self._unused, 0, np.maximum(self._stages.weights, np.finfo(float).tiny))
        return calibration(formula, self._table, weights, totals, self._request.dialect)

    def _take_calibration(self, known: Calibration) -> None:
        """Raking keeps every weight above 0, so not all totals can be met."""
        roots = (n for e in self._entries for n in self._unfold.part(e, "estimate").walk())
        roots = (node for node in roots if node.op == "solve" and not node.per_area)
        if (root := next(roots, None)) is None:
            self._notes.append(known.description)
            return
        data = self._dataset(self._values, self._domains.codes, 1)
        data = rebased(data, STACKS, known.basis) if known.basis.is_needed(data) else data
        if np.isnan(Evaluator(data).statistic(root)).any():
            raise InputError(
                f"raking cannot meet these totals: {unreachable(known, ~self._unused)}. Merge "
                "categories or correct the totals. Without --raking, weights may become negative."
            )
        self._notes.append(known.description.replace("Calibrated", "Raked", 1))

    def _left_out(self, name: str, rows: Mask) -> list[str]:
        if (rows | self._unused).all():
            raise InputError(f"{self._table.name}: no row that is used has a value of {name}.")
        return kept_in_design(self._table, self._request, {name: rows & ~self._unused})

    def take_subpopulation(self, text: str | None) -> None:
        if text:
            meets, is_open = rows_where(text, self._table)
            self._notes += self._left_out("a value that --where needs", is_open)
            self._unused = self._unused | ~meets
            if self._unused.all():
                raise InputError(f"--where {text!r} keeps only rows of the weight 0. Check it.")
            self._notes.append(
                f"Only the {meets.sum():,} rows where {text}; the design stays whole."
            )

    def take_domains(self, columns: Sequence[str]) -> None:
        found = [self._table.labels(name, required=True) for name in columns]
        for name, labels in zip(columns, found, strict=True):
            self._notes += self._left_out(name, labels.codes < 0)
            self._unused |= labels.codes < 0
        self._domains = crossed(found) if found else self._domains
        if self._options.versus is not None:
            self._take_reference(as_text(self._options.versus))

    def _take_reference(self, label: str) -> None:
        codes, names = self._domains
        if label not in names:
            raise InputError(f"--versus: there is no domain {label!r}. {suggest(label, names)}")
        if len(names) == 1:
            raise InputError(f"--versus: {label} is the only domain. Leave it out.")
        at = names.index(label)
        self._reference: Mask = codes == at
        codes = np.where(self._reference, -1, codes - (codes > at))
        self._domains = Labels(codes, [*names[:at], *names[at + 1 :]])
        self._notes.append(f"Each estimate is less that of {label}.")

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

    def _columns(self, response: str) -> tuple[str, Iterator[tuple[str, Array]], Mask]:
        """The response's column, its values or those of each category, and where it is missing."""
        name, is_category = _column_of(response, self._table)
        if not is_category:
            values, missing = self._numbers(name, f'for shares, write --response "C({name})"')
            return name, iter([(name, values)]), missing
        if any(entry.axes.get("statistic") == "quantile" for entry in self._entries):
            raise InputError(
                f"{name} holds categories, which have no quantile. If they are numbers, write "
                f'--response "I({name})".'
            )
        codes, names = self._table.labels(name)
        if len(names) > quotas.CATEGORIES:
            raise InputError(
                f"the response {name} has {len(names):,} categories; the limit is "
                f"{quotas.CATEGORIES}. Merge some, or make it a column of numbers."
            )
        return name, ((f"{name}={n}", (codes == at) * 1.0) for at, n in enumerate(names)), codes < 0

    def problems(self, response: str) -> Iterator[Problem]:
        name, columns, missing = self._columns(response)
        notes, unused = [*self._notes, *self._left_out(name, missing)], self._unused | missing
        areas: Index = self._domains.codes
        areas = np.where(unused, -1, areas) if unused.any() else areas
        given = dict(self._values)
        if self._options.versus is not None:
            given["ref"] = scalars(self._reference & ~unused)
        for label, values in columns:
            problem = self._problem(label, given | {"y": scalars(values)}, areas, notes)
            self._check_shares(problem, values if not unused.any() else values[~unused])
            for own in self._by_quantile(problem):
                if not self._replicates:
                    yield own
                for entry in own.entries if self._replicates else ():
                    assert self._replicates
                    data = replace(own.data, values=dict(own.data.values))
                    yield self._replicates.applied(replace(own, entries=[entry], data=data))

    def _by_quantile(self, problem: Problem) -> Iterator[Problem]:
        shares, data = self._options.shares, problem.data
        if not shares:
            data.values["alpha"] = scalars(0.5)
            yield problem
        for share in shares:
            own = replace(data, values=data.values | {"alpha": scalars(share)})
            yield replace(problem, data=own, labels=problem.labels | {"quantile": share})

    def _check_shares(self, problem: Problem, values: Array) -> None:
        kinds = {entry.axes.get("statistic") for entry in self._entries}
        is_binary = kinds <= {"mean", None} and all(
            ((own == 0) | (own == 1)).all() for own in (values[:99], values)
        )
        problem.are_shares = is_binary and kinds == {"mean"} and self._options.versus is None
        if "quantile" in kinds or not any(own_interval(self._unfold, e) for e in self._entries):
            return
        if not is_binary:
            what = f"--interval {kind}" if (kind := self._options.interval) else "this interval"
            raise InputError(
                f"{what} is for the mean of a category or of a column of 0 and 1, which "
                f"{problem.labels['response']} is not. Leave it out, or that response."
            )
        if self._options.variants:
            problem.notes = [
                *problem.notes,
                f"The interval is of the {self._options.interval} kind.",
            ]

    def _dataset(self, given: dict[str, Array], areas: Index, count: int) -> Dataset:
        known = self._known
        data = self._stages.dataset(given, areas, count, len(known.totals) if known else 0)
        if known:
            data.put("x", known.matrix)
        return data

    def _problem(
        self, label: str, given: dict[str, Array], areas: Index, notes: list[str]
    ) -> Problem:
        known, names = self._known, self._domains.names
        return Problem(
            self._dataset(given, areas, len(names)),
            self._unfold,
            self._entries,
            (*COLUMNS, *["deff"] * self._options.deff, "note"),
            names,
            {"n": np.bincount(areas + 1, minlength=len(names) + 1)[1:]},
            known.basis if known else None,
            STACKS,
            notes,
            undefined_variance="" if self._replicates else self._stages.undefined_variance,
            shown_estimate="contrast" if self._compares else "estimate",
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
