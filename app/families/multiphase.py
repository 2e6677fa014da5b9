"""Reads an inventory, and works out its design from what is given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table
from estimata.numeric.coded import between, dense, of_members
from estimata.numeric.dataset import Array, Dataset, Index, in_groups, scalars
from estimata.registry.errors import InputError, first_few, warn
from estimata.registry.language.tree import constant
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.known_totals import (
    check_categories,
    check_means,
    finite_column,
    heading_for,
    keyed_rows,
)
from estimata.samples.model_formula import CONSTANT, DesignMatrix, Model, Term, checked_basis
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
    *("area", "type", "estimator", "estimate", "variance", "se", "ci_low", "ci_high"),
    *("external_variance", "n0", "n1", "n2", "note"),
)
STACKS = (("Z1", "Z2"), ("mu1", "mu2"), ("Z1_origin", "Z2_origin"))
WHOLE_FOREST = "all"
_FIELD = 2


class Options(NamedTuple):
    formula: str
    phase: str
    area: str | None = None
    cluster: str | None = None
    reduced: str | None = None
    means: Source | None = None
    weights: str | None = None


def read(source: Source, request: Request, options: Options) -> Problem:
    names = [value for value in options._replace(means=None) if isinstance(value, str)]
    table = read_table(source, "data", names, request.dialect)
    means = None
    if options.means is not None:
        wanted = [options.area, options.formula.partition("~")[2]]
        means = read_table(options.means, "means", wanted, request.dialect, beside=table)
    return complete(
        table, request, lambda rows: _Inventory(rows, means, request, options).problem()
    )


def sample_values(phase: Array) -> dict[str, Array]:
    """The three nested samples, from each cluster's phase."""
    members = {f"s{k}_c": phase >= k for k in range(_FIELD + 1)}
    return {name: scalars(1 if inside.all() else inside) for name, inside in members.items()}


def _put_model(data: Dataset, design: DesignMatrix, reduced: int, means: Array | None) -> None:
    """The regressors and their known means, split after the reduced model."""
    origin = np.array([[name == CONSTANT] for name in design.names], dtype=float)
    for names, whole in zip(
        STACKS, (design.matrix, means, origin if origin.any() else None), strict=True
    ):
        if whole is not None:
            data.put(names[0], between(whole, 0, reduced))
            if len(whole) == len(design.names):
                data.put(names[1], between(whole, reduced, len(whole)))
    data.dimensions = {"q": reduced, "r": len(design.names) - reduced}


class _Inventory:
    def __init__(self, table: Table, means: Table | None, request: Request, options: Options):
        self.table, self.means, self.request, self.options = table, means, request, options
        self.model = Model(options.formula, table)
        self.phase = table.numbers(options.phase)
        self.clusters = table.codes(options.cluster) if options.cluster else None
        gaps = {options.phase: np.isnan(self.phase)}
        require(
            table,
            gaps if self.clusters is None else gaps | {str(options.cluster): self.clusters < 0},
        )
        table.refuse(
            (self.phase != 0) & (self.phase != 1) & (self.phase != _FIELD),
            f"{options.phase} must be 0, 1 or 2 (a field plot): the deepest sample of the plot.",
        )
        self.notes = self._without_response() if request.drop_incomplete else []
        self.field = self.phase == _FIELD
        if not self.field.any():
            raise InputError(
                f"{table.name} has no field plot. Mark them with 2 in {options.phase}."
            )

    def _without_response(self) -> list[str]:
        """A field plot without its response is still one of phase 1. So is a whole cluster."""
        lacking = self.model.gaps(self.model.response, self.phase == _FIELD)
        if self.clusters is not None:
            lacking &= (np.bincount(self.clusters, ~lacking) == 0)[self.clusters]
        if not lacking.any() or (lacking == (self.phase == _FIELD)).all():
            return []
        self.phase = np.where(lacking, 1, self.phase)
        return [
            f"{lacking.sum():,} incomplete row(s) without {self.model.show(self.model.response)} "
            f"stay in the design, as plots of phase 1: {self.table.where(lacking)}."
        ]

    def problem(self) -> Problem:
        family, options = self.request.family, self.options
        covered = self._covered_terms()
        reduced = self._reduced_terms(covered)
        axes = self._axes(covered)
        entries = self.request.choose(lambda entry: self._applies(entry, axes))
        unfold = with_variants(family, self.request.variants)
        if not options.weights:
            unfold = unfold.with_values({"w": constant(1)})
        needed = symbols_needed(unfold, entries)
        # The outermost sample that a formula visits, and so the rows that need values.
        outer = next((k for k in range(_FIELD) if f"s{k}_c" in needed), _FIELD)
        rows = {k: self.phase >= k for k in (outer, max(outer, 1))}
        if outer == 1 and not rows[1].all() and not covered:
            advice = "Name a three-phase --entry" if self.request.entries else "Give --reduced"
            advice += ", with --reduced," * bool(self.request.entries and not options.reduced)
            warn(f"{(~rows[1]).sum()} plots of phase 0 are not used. {advice} to use them.")
        self._warn_of_ignored(entries)
        terms = [*reduced, *(term for term in self.model.terms if term not in reduced)]
        used = {
            text: rows[outer if term in reduced else max(outer, 1)]
            for term in terms[::-1]
            for text in term
        }
        values = self._observations(used, rows[outer])
        design = self.model.design(terms, used, self.field)
        basis = checked_basis(design, self.field, "field plots")
        count = sum(term in reduced for term in design.terms)
        self._check_constant(design, count)
        areas, means = self._areas(design, covered, count)
        data = self._dataset(values, areas, rows[outer])
        _put_model(data, design, count, means)
        given = {"weights": (options.weights, "w"), "means": (options.means, "mu1")}
        warn_of_unused(needed, given)
        if options.reduced and (len(covered) == len(terms) or "Z1" not in needed):
            warn(
                "--reduced has no effect: the chosen entries have no reduced model.",
                idle_option="reduced",
            )
        for note in self.notes:
            warn(note)
        counts = self._counts(data)
        return Problem(
            data, unfold, entries, COLUMNS, areas.names, counts, basis, STACKS, self.notes
        )

    def _warn_of_ignored(self, entries: list[Estimator]) -> None:
        if self.clusters is not None and (
            single := [e.id for e in entries if e.axes.get("sampling") == "simple"]
        ):
            warn(
                f"--cluster has no effect on {first_few(single, 2)}, whose variance takes the "
                "plots as independent. Name the --entry for clusters.",
                idle_option="cluster",
            )
        if self.options.area and all(e.axes.get("type") == "global" for e in entries):
            warn(
                "--area has no effect on a global entry: each row is of the whole forest.",
                idle_option="area"
                if self.means is None
                else "a global entry needs the means of the whole forest, and not those of areas. "
                "Leave out --area, and give --means one row.",
            )

    def _covered_terms(self) -> list[Term]:
        """The terms whose every regressor has a column of means."""
        means = self.means
        if means is None:
            return []
        factors = [text for term in self.model.terms for text in term]
        fitted = self.model.keep(self.field)
        everywhere = np.ones(int(self.field.sum()), dtype=bool)
        design = fitted.design(self.model.terms, dict.fromkeys(factors, everywhere), everywhere)
        headings = {name: heading_for(name, means) for name in design.names}
        lacking = {
            term: [
                n
                for n, t in zip(design.names, design.terms, strict=True)
                if t == term and not headings[n]
            ]
            for term in self.model.terms
            if term
        }
        for term, names in lacking.items():
            if 0 < len(names) < design.terms.count(term):
                raise InputError(
                    f"{means.name} has no column for {first_few(names)}. Add it, or remove the "
                    "term's others."
                )
        absent = [name for names in lacking.values() for name in names]
        taken = {id(means.column(name)) for name in (*headings.values(), self.options.area) if name}
        stray = [
            h for h, c in zip(means.header, means.columns, strict=True) if h and id(c) not in taken
        ]
        # A misspelt heading would silently turn an exhaustive design into a partial one.
        stray = [head for head in stray if not self.table.has(head) or self.model.uses(head)]
        covered = [term for term in self.model.terms if not lacking.get(term)]
        if absent and not self.options.reduced and (stray or not any(covered)):
            raise InputError(
                f"{means.name} has no column for {first_few(absent)}"
                + (f", and its column {first_few(stray)} matches no regressor. " if stray else ". ")
                + "Name each column of means after its regressor, or give the model that they "
                "cover with --reduced."
            )
        return covered

    def _reduced_terms(self, covered: list[Term]) -> list[Term]:
        if not self.options.reduced:
            return covered or self.model.terms
        terms = self.model.reduced_terms(self.options.reduced)
        if self.means is not None and (absent := [term for term in terms if term not in covered]):
            names = first_few(self.model.show(":".join(term)) for term in absent)
            raise InputError(f"{self.means.name} has no means for {names} of --reduced. Add them.")
        return terms

    def _axes(self, covered: Sequence[Term]) -> dict[str, str]:
        axes = {"sampling": "simple" if self.clusters is None else "cluster"}
        if not self.model.terms:
            raise InputError("the formula has no regressor. For the field mean, write y ~ 1.")
        if self.model.terms == [()]:
            return axes | {"phase": "one", "exhaustiveness": ""}
        if len(covered) == len(self.model.terms):
            return axes | {"phase": "two", "exhaustiveness": "exhaustive"}
        if covered:
            three = bool((self.phase == 0).any())
            return axes | {"phase": "three" if three else "two", "exhaustiveness": "partial"}
        return axes | {
            "phase": "three" if self.options.reduced else "two",
            "exhaustiveness": "nonexhaustive",
        }

    def _applies(self, entry: Estimator, axes: dict[str, str]) -> bool:
        kind = entry.axes.get("type", "direct")
        in_scope = kind == "direct" or (kind == "global") == (self.options.area is None)
        return in_scope and all(
            entry.axes.get(axis, value) == value for axis, value in axes.items()
        )

    def _observations(self, used: dict[str, Mask], weighted: Mask) -> dict[str, Array]:
        model, name = self.model, self.options.weights
        gaps = {
            model.show(t): model.gaps(t, rows)
            for t, rows in {model.response: self.field, **used}.items()
        }
        values = {"Y": scalars(model.response_values())}
        if name:
            weights = self.table.numbers(name)
            gaps[name] = weighted & np.isnan(weights)
            wrong = weighted & ((weights < 0) | np.isinf(weights))
            self.table.refuse(
                wrong, f"{name} is negative or infinite. A boundary weight is a share."
            )
            values["w"] = scalars(weights)
        require(self.table, gaps)
        return values

    def _check_constant(self, design: DesignMatrix, count: int) -> None:
        if CONSTANT in design.names[:count]:
            return
        columns = dense(of_members(between(design.matrix, 0, count), self.field)).T
        ones = np.ones(len(columns))
        if not count or not np.allclose(columns @ np.linalg.lstsq(columns, ones)[0], ones):
            raise InputError("these estimators need a model with a constant. Remove the 0 or -1.")

    def _areas(
        self, design: DesignMatrix, covered: Sequence[Term], count: int
    ) -> tuple[Labels, Array | None]:
        name, means = self.options.area, self.means
        areas = (
            self.table.labels(name)
            if name
            else Labels(np.zeros(len(self.table), np.intp), [WHOLE_FOREST])
        )
        if not areas.names:
            raise InputError(f"{self.table.name}: {name} is empty in every row. Leave out --area.")
        order = np.zeros(1, np.intp)
        if means is not None and name:
            areas, order = keyed_rows(means, name, areas, self.table)
        elif means is not None and len(means) > 1:
            raise InputError(
                f"{means.name} has {len(means)} rows. Give --area, or one row for the whole forest."
            )
        if means is None:
            return areas, None
        check_categories(means, self.model, self.field, np.ones(len(means)))
        known = design.names if len(covered) == len(self.model.terms) else design.names[:count]
        rows = np.ones((len(known), len(order)))
        for row, regressor, column in zip(rows, known, design.matrix, strict=False):
            if heading := heading_for(regressor, means):
                row[:] = finite_column(means, heading, name)[order]
                if regressor != CONSTANT:
                    check_means(means, heading, column)
            elif regressor != CONSTANT:
                raise InputError(f"{means.name} has no column for {regressor}. Add it.")
            if regressor == CONSTANT and not np.allclose(row, 1):
                raise InputError(
                    f"{means.name}: the mean of the constant must be 1. Give means, not totals."
                )
        return areas, rows

    def _dataset(self, values: dict[str, Array], areas: Labels, weighted: Mask) -> Dataset:
        if self.clusters is None:
            return in_groups(values | sample_values(self.phase), areas.codes, len(areas.names))
        count, name = int(self.clusters.max()) + 1, str(self.options.cluster)
        phase, mixed = constant_within(self.phase, self.clusters, count)
        if mixed.any():
            label = self.table.labels(name, required=True).of(mixed)[0]
            self.table.refuse(
                mixed,
                f"the plots of {name} {label!r} are in different phases. Give them one "
                f"{self.options.phase}, or if labels restart in each area, each cluster its own.",
            )
        self._check_straddling(areas, count, name)
        if "w" in values:
            empty = np.bincount(self.clusters, values["w"][0, 0])[self.clusters] == 0
            self.table.refuse(
                weighted & empty, f"every plot of this {name} has weight 0. Remove it."
            )
        return in_groups(
            values | sample_values(phase), areas.codes, len(areas.names), {}, self.clusters, count
        )

    def _check_straddling(self, areas: Labels, count: int, name: str) -> None:
        """A few clusters cross a border. If most do, their labels rather restart in each area."""
        assert self.clusters is not None
        one, inside = np.full(count, -1), areas.codes >= 0
        one[self.clusters[inside]] = areas.codes[inside]
        several = len(np.unique(self.clusters[inside & (one[self.clusters] != areas.codes)]))
        if several > max((one >= 0).sum() / 2, 1):
            warn(
                f"{several:,} of the {(one >= 0).sum():,} labels of {name} occur in several areas, "
                "and are taken as clusters that cross a border. If the labels restart in each "
                f"area, give each cluster its own, such as {self.options.area} and {name} joined."
            )

    def _counts(self, data: Dataset) -> dict[str, Index]:
        """Plots, or clusters with a plot, in each area and sample."""
        keys = data.area_of_row * (_FIELD + 1)
        keys += self.phase.astype(np.int8) + (_FIELD + 1)
        if self.clusters is not None:
            # Most clusters lie in one area, so only the others need sorting out.
            one = np.zeros(data.counts[1], np.intp)
            one[self.clusters] = keys
            rest = one[self.clusters] != keys
            others = np.unique(keys[rest] * data.counts[1] + self.clusters[rest]) // data.counts[1]
            keys = np.concatenate([one, others])
        counts = np.bincount(keys, minlength=(data.areas + 1) * (_FIELD + 1)).reshape(
            -1, _FIELD + 1
        )
        return {f"n{k}": counts[1:, k:].sum(axis=1) for k in range(_FIELD + 1)}
