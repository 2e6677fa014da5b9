"""Reads the sample of any family that declares its design, and holds it to that design."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimata.files.table import Labels, Mask, Source, Table, folded
from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.registry.errors import InputError, warn
from estimata.registry.estimators.domains import of_domains, within_domains, zeroed
from estimata.registry.estimators.observables import (
    COMPLEMENT,
    assumed_of_files,
    counted_levels,
    first_phases,
    is_marked,
    needed_on,
    observing,
    unobserved,
)
from estimata.registry.estimators.variance_choice import with_variance
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, Variable
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import predicate
from estimata.registry.unfolding.unfolder import with_variants
from estimata.samples.columns import Assignments, Inputs, assignments
from estimata.samples.known_quantities import check_known, compare_columns, named_terms
from estimata.samples.phase_counts import can_be_counted, take_counts
from estimata.samples.problem import Problem, Request, complete, kept_in_design, require
from estimata.samples.units import Units

_COLUMNS = ("estimator", "estimate", "variance", "se", "ci_low", "ci_high")
_MARKS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class Options(NamedTuple):
    column: Assignments = None
    set: Assignments = None
    domain: str | None = None


def read(source: Source, request: Request, options: Options) -> Problem:
    family = request.family
    found = observing(family, tuple(with_variants(family, request.variants).replaced.items()))
    names = [name for name, s in family.variables.items() if s.kind != "error" and name[0] != "_"]
    names += [symbol.name for symbol in found.sources]
    names += [draw.out_of for draw in family.draws.values() if can_be_counted(draw, family)]
    given = (assignments("column", options.column), assignments("set", options.set))
    inputs = Inputs(family, *given, names)
    table = inputs.read(source, "data", request.dialect, options.domain)
    problem = complete(
        table,
        request,
        lambda rows: _Sample(rows, inputs, request, options, is_whole=rows is table).problem(),
    )
    inputs.report_unused()
    return problem


def domains_of(column: str, labels: Labels, units: Units, symbols: list[Variable]) -> Units:
    """A symbol of an outer level counts in one domain, so its units must not be split."""
    for symbol in (symbol for symbol in symbols if symbol.depth < len(units.levels)):
        of_row = units.of_row[symbol.depth]
        units.table.refuse(
            units.pick(labels.codes, symbol.depth)[of_row] != labels.codes,
            f"{column} varies within a {units.levels[symbol.depth - 1]}, which has one value of "
            f"{symbol.name}. Take domains of whole units.",
        )
    codes = np.where(labels.codes < 0, len(labels.names), labels.codes)
    return Units(units.table, [column, ""], {column: column}, [codes])


def marked_domain(inputs: Inputs, units: Units) -> Index | None:
    """0 for the rows that the domain symbol's column marks, and -1 for the others."""
    for symbol in (s for s in inputs.family.variables.values() if s.kind == "area"):
        if (marks := inputs.value(symbol, units, None)) is not None:
            return np.broadcast_to(marks[0, 0], len(units.table)).astype(np.intp) - 1
    return None


def _filled(value: Array, needed: Mask, touched: Mask | None) -> Array:
    """An empty cell that is only multiplied by 0 gets a number of its column, to no effect."""
    gaps = np.isnan(value)
    if not gaps.any() or gaps.all() or (touched is not None and (needed == touched).all()):
        return value
    return np.where(gaps, np.nanmax(value), value)


class _Sample:
    def __init__(
        self, table: Table, inputs: Inputs, request: Request, options: Options, *, is_whole: bool
    ) -> None:
        self.table, self.inputs, self.request, self.domain = table, inputs, request, options.domain
        self.family = family = request.family
        self.replaced = tuple(with_variants(family, request.variants).replaced.items())
        self.unfold, self.sources = observing(family, self.replaced)
        self.is_whole = is_whole
        self.entries = request.choose(lambda entry: True)
        self.members: dict[str, Mask] = {}  # of rows; absent where every row is a member
        self.counted: Draw | None = None  # a phase whose members are all the rows there are
        for draw in family.draws.values():
            self._mark(draw)
        self.units = inputs.units(table, self._outside_stages())
        self.values: dict[str, Array] = {}
        self.notes: list[str] = []
        self._check_listed()

    def _check_listed(self) -> None:
        """Of several samples side by side, each row is in one."""
        firsts = first_phases(self.family)
        for depth in {draw.depth for draw in firsts}:
            own = [draw for draw in firsts if draw.depth == depth]
            if own[1:] and not any(draw.outer for draw in own):
                names = [draw.name for draw in own]
                self.table.refuse(
                    ~np.logical_or.reduce([self.members[name] for name in names]),
                    f"the row is in none of {', '.join(names)}. Mark its sample, or remove it.",
                )

    def _mark(self, draw: Draw) -> None:
        table, outer = self.table, self.members.get(draw.outer.name if draw.outer else "")
        heading, is_part = self.inputs.heading(draw.name, table), is_marked(draw, self.family)
        may_count = can_be_counted(draw, self.family)
        if heading is None and may_count and self.inputs.gives(draw.out_of, table):
            self.counted = draw
        elif heading is None and is_part:
            counts = f" Or keep its members alone, with the count {draw.out_of} in a column."
            raise InputError(
                f"{table.name} has no column {draw.name!r}, with 1 for the members of that sample "
                f"and 0 for the rest. Name it with {self.inputs.words[0].format(draw.name)}."
                + counts
                * may_count
            )
        if heading is None:
            self.members |= {} if outer is None else {draw.name: outer}
            return
        codes, names = table.labels(heading)
        marks = [_MARKS.get(folded(name).removesuffix(".0")) for name in names]
        wrong = np.array([mark is None for mark in marks] + [False])[codes]
        table.refuse(wrong, f"{heading} must be 1 or 0, true or false. Correct it.")
        require(table, {heading: (codes < 0) & (True if outer is None else outer)})
        member = self.members[draw.name] = np.array([*map(bool, marks), False])[codes]
        if not (is_part or draw.name in self.inputs.column):
            table.refuse(
                ~member & (True if outer is None else outer),
                f"{heading} is 0, but by the design every row is in {draw.name}. Rename it, "
                f"or leave such rows out with {self.inputs.words[0].format(draw.name)}.",
            )
        if outer is not None and draw.outer:
            table.refuse(
                member & ~outer,
                f"{heading} marks a member of {draw.name} outside {draw.outer.name}, from which "
                f"{draw.name} is drawn. Correct one of the two marks.",
            )

    def _outside_stages(self) -> Mask | None:
        """A unit that a phase left out was not subsampled, so its row has no inner units."""
        draws = [d for d in self.family.draws.values() if d.outer and not d.is_phase]
        if not (stages := [d for d in draws if d.outer and d.outer.name in self.members]):
            return None
        optional = np.zeros((len(self.family.levels), len(self.table)), bool)
        for draw in stages:
            optional[draw.chain[1].depth :] |= ~self.members[draw.chain[1].name]
        return optional

    def problem(self) -> Problem:
        units, labels, domains = self.units, None, None
        if self.domain:
            self.entries = (
                self.entries if self.request.entries else of_domains(self.unfold, self.entries)
            )
            symbols = zeroed(self.unfold, self.entries)
            labels = self.table.labels(self.domain, required=True)
            self.notes += kept_in_design(self.table, self.request, {self.domain: labels.codes < 0})
            domains = domains_of(self.domain, labels, units, symbols)
            self.unfold = within_domains(self.unfold, self.entries)
        if kind := self.request.variance:
            self.unfold = with_variance(self.unfold, self.entries, kind)
        self._check_repeats()
        for draw in self.family.draws.values():
            self._count(draw)
        assumed, checked = self._premises()
        self._read(roots := [*self._parts(), *checked], domains)
        areas = labels.codes if labels else self._area()
        data = Dataset(self.values, units.counts, units.parents, areas, by_level=True)
        data.areas, data.dimensions = len(labels.names) if labels else 1, self.inputs.dimensions
        if self.counted:
            self.notes += take_counts(self.counted, roots, self.inputs, units, data)
        self._check_design(evaluator := Evaluator(data))
        self._check_entries(data)
        terms = named_terms(observing(self.family, self.replaced).unfold, self.table.header)
        counted = {name: node for name, node in terms if not any(unobserved(node, self.family))}
        compare_columns(counted, self.inputs, units, evaluator, is_whole=self.is_whole)
        check_known(self.sources, units, evaluator, self.family, counted_levels(self.family, roots))
        notes = [
            *assumed_of_files(self.family, roots),
            *(f"Assumes {text}." for text in assumed),
            *self.notes,
        ]
        parts = [p for p in self.family.parts if p not in (*_COLUMNS, "df", "gain")]
        parts = [p for p in parts if not self.family.parts[p].per_row]
        parts = [p for p in parts if any(p in entry.parts for entry in self.entries)]
        columns = (*["domain"] * bool(labels), *_COLUMNS, *parts, "note")
        problem = Problem(
            data, self.unfold, self.entries, columns, labels.names if labels else None
        )
        return replace(problem, notes=notes, units=units, assumed=tuple(assumed))

    def _area(self) -> np.ndarray:
        """Without domains, a column may mark the one domain. Else it is the population."""
        if (codes := marked_domain(self.inputs, self.units)) is not None:
            return codes
        used = (v for entry in self.entries for v in self.unfold.part(entry, "estimate").variables)
        for name in {symbol.name for symbol in used if symbol.kind == "area"}:
            self.notes.append(f"Assumes that {name} is 1 in every row, since it has no column.")
        return self.units.of_row[0]

    def _parts(self) -> Iterator[Node]:
        for entry in self.entries:
            for part in (p for p in self.family.parts if self.unfold.has_part(entry, p)):
                node = self.unfold.part(entry, part)
                if any(unobserved(node, self.family)):
                    option = "--domain" if self.domain else "--variant"
                    option = (
                        "--variance" if self.request.variance and part == "variance" else option
                    )
                    raise InputError(
                        f"with {option}, the {part} of {entry.id} needs values of the population "
                        f"that the data cannot give. Leave out {option}, or take another --entry."
                    )
                yield node

    def _premises(self) -> tuple[list[str], list[Node]]:
        """Those that a sample cannot show, and the others."""
        assumed, checked = [], []
        for entry in self.entries:
            for text in (*self.family.design.requires, *entry.requirements("variance")):
                if any(unobserved(self.unfold.formula(text, entry), self.family)):
                    assumed.append(text)
                else:
                    checked.append(predicate(self.unfold, text, entry))
        return list(dict.fromkeys(assumed)), checked

    def _check_repeats(self) -> None:
        level, copied = self.family.levels[-1], self.family.copied
        if len(self.family.levels) not in copied and (rows := self.units.repeated()).any():
            twice = [self.family.levels[depth - 1] for depth in copied]
            advice = f", or give each draw of a {twice[-1]} its own label" if twice else ""
            name = self.units.name(len(self.family.levels), int(np.flatnonzero(rows)[0]))
            self.table.refuse(rows, f"{name} is repeated. Keep one row for each {level}{advice}.")

    def _count(self, draw: Draw) -> None:
        units, rows = self.units, self.members.get(draw.name)
        member = None if rows is None else units.pick(rows, draw.depth)
        if rows is not None and member is not None:
            self.table.refuse(
                member[units.of_row[draw.depth]] != rows,
                f"{draw.name} varies within a {units.levels[draw.depth - 1]}. Give all its rows "
                "the same mark.",
            )
        self.values[draw.name] = scalars(1 if member is None else member)
        if draw.size:
            owners = units.pick(units.of_row[draw.per], draw.depth)
            self.values[draw.size] = scalars(np.bincount(owners, member, units.counts[draw.per]))

    def _read(self, nodes: list[Node], domains: Units | None) -> None:
        needs: dict[Variable, list[frozenset[str]]] = {}
        touched: dict[Variable, list[frozenset[str]]] = {}
        for node in nodes:
            for uses, by_factors in ((needs, True), (touched, False)):
                for symbol, samples in needed_on(node, by_factors=by_factors):
                    uses.setdefault(symbol, []).append(samples)
        # What is given of the design is held to it, whether or not a formula uses it.
        sizes = {draw.out_of for draw in self.family.draws.values()}
        for symbol in (s for s in self.sources if s.name in sizes):
            needs.setdefault(symbol, [])
        summed, idle = self._idle_rows()
        self._read_indicators({s: own for s, own in needs.items() if s not in summed})
        for symbol in sorted(needs, key=lambda s: (s.shape.cols != ("1",), s.name)):
            if symbol.name not in self.values and symbol.kind != "area":
                rows = ~idle if symbol in summed else self._rows(needs[symbol])
                value = self.inputs.value(symbol, self.units, rows, domains)
                value = (
                    np.where(idle, 0, value) if value is not None and symbol in summed else value
                )
                if value is not None and rows is not None and symbol not in summed:
                    value = _filled(value, rows, self._rows(touched.get(symbol, [])))
                self.values |= {} if value is None else {symbol.name: value}

    def _read_indicators(self, needs: dict[Variable, list[frozenset[str]]]) -> None:
        """They come first, since they say in which rows other values are needed."""
        family, units, table = self.family, self.units, self.table
        frames = (family.variables[d.frame] for d in family.draws.values() if d.frame)
        found: dict[str, Mask] = {}
        for symbol in dict.fromkeys([*needs, *frames]):
            if not (symbol.is_indicator and symbol.kind == "value"):
                continue
            name, other = symbol.name, getattr(family.names.get(symbol.name), "filled", "")
            value = self.inputs.value(symbol, units, self._rows(needs.get(symbol, [])))
            if value is None and other and (heading := self.inputs.heading(other, table)):
                rows = ~np.isnan(table.numbers(heading))
                value = scalars(np.bincount(units.of_row[symbol.depth], rows) > 0)
                if not value.all():
                    empty = value[0, 0][units.of_row[symbol.depth]] == 0
                    self.notes.append(
                        f"{name} is 0 where {heading} is empty: {table.where(empty)}."
                    )
            if value is not None:
                self.values[name] = np.nan_to_num(value)
                marks = np.broadcast_to(value[0, 0], units.counts[symbol.depth])
                marks = marks[units.of_row[symbol.depth]]
                found[name] = marks == 1
                for draw in (draw for draw in family.draws.values() if draw.frame == name):
                    table.refuse(
                        (marks == 0) & self.members.get(draw.name, True),
                        f"the row is in {draw.name}, but outside its frame {name}. Correct one "
                        "of the two marks.",
                    )
        self.members |= found

    def _idle_rows(self) -> tuple[list[Variable], Mask]:
        """In a function of totals, a row without its values counts as 0 and stays in the design."""
        table, symbols = self.table, list[Variable]()
        if self.request.drop_incomplete and not self.members:
            with suppress(InputError):  # the target is of another kind, and the row must go
                symbols = zeroed(with_variants(self.family, self.request.variants), self.entries)
        headings = [self.inputs.heading(symbol.name, table) for symbol in symbols]
        by_row = all(s.depth == len(self.family.levels) and s.shape == SCALAR for s in symbols)
        gaps = {h: np.isnan(table.numbers(h)) for h in headings if h and by_row}
        self.notes += kept_in_design(table, self.request, gaps)
        idle = np.logical_or.reduce([np.zeros(len(table), bool), *gaps.values()])
        return symbols * bool(idle.any()), idle

    def _rows(self, uses: list[frozenset[str]]) -> Mask | None:
        rows = np.zeros(len(self.table), bool)
        for samples in uses:
            names = (
                (name.removeprefix(COMPLEMENT), name.startswith(COMPLEMENT)) for name in samples
            )
            if not (
                marks := [self.members[n] ^ outside for n, outside in names if n in self.members]
            ):
                return None
            rows |= np.logical_and.reduce(marks)
        return rows

    def _refuse(self, depth: int, wrong: Mask, fault: str, *values: np.ndarray) -> None:
        if wrong.any():
            at = int(np.flatnonzero(wrong)[0])
            shown = (f"{np.broadcast_to(each, len(wrong))[at]:g}" for each in values)
            text = fault.format(*shown, unit=self.units.name(depth, at))
            self.table.refuse(self.units.rows_of(depth, wrong), text)

    def _check_design(self, evaluator: Evaluator) -> None:
        def known(text: str, depth: int) -> Array | None:
            node = self.unfold.formula(text)
            hidden = evaluator.data.lacks(node) or any(unobserved(node, self.family))
            return None if hidden else evaluator.per_unit(node, depth)[0, 0]

        for draw in self.family.draws.values():
            level, size = self.family.levels[draw.depth - 1], self.values.get(draw.size)
            if size is not None:
                outside = [each.name for each in draw.chain if each.depth <= draw.per]
                self._check_size(draw, size[0, 0], known(outside[0], draw.per) if outside else None)
            if (
                size is not None
                and draw.out_of
                and (most := known(draw.out_of, draw.per)) is not None
            ):
                fault = (
                    f"{{unit}} has {{}} rows or labels of the level {level} in {draw.name}, but "
                )
                fault += f"{draw.out_of} says that there are only {{}}. Correct it, or the labels."
                self._refuse(draw.per, size[0, 0] > most, fault, size[0, 0], most)
                fault = f"{draw.out_of} is {{}} in {{unit}}, which is no whole number. Correct it."
                self._refuse(draw.per, most % 1 > 0, fault, most)
            if draw.parameter and (chance := known(draw.parameter, draw.depth)) is not None:
                member = self.values[draw.name][0, 0] == 1
                fault = (
                    f"{draw.name} holds {{unit}}, whose probability is {{}}. It must be above 0 "
                )
                wrong = member & ~((chance > 0) & (chance <= 1))
                self._refuse(draw.depth, wrong, fault + "and at most 1. Correct it.", chance)
                if (joint := self.values.get(draw.joint)) is not None:
                    own = np.diagonal(joint[:, 0])
                    fault = (
                        f"{draw.joint} of {{unit}} with itself is {{}}, and not its probability "
                    )
                    wrong = ~np.isclose(own, chance, rtol=1e-6, atol=0)
                    self._refuse(
                        draw.depth, wrong, fault + "{}. Check the table's order.", own, chance
                    )

    def _check_size(self, draw: Draw, size: Array, made: Array | None) -> None:
        drawn = np.ones(len(size), bool) if made is None else made == 1
        if draw.size == draw.planned:
            fault = f"{draw.name} has no member in {{unit}}, and the design takes at least one. "
            self._refuse(draw.per, drawn & (size == 0), fault + "Correct the marks.")
        if draw.size in (*self.inputs.column, *self.inputs.constants):
            given = self.inputs.value(Variable(draw.size, depth=draw.per), self.units, None)
            said = size if given is None else given[0, 0]
            fault = (
                f"{draw.size} is given as {{}}, but {{unit}} has {{}}. Sizes are counted: leave "
            )
            self._refuse(draw.per, drawn & (said != size), fault + "it out.", said, size)

    def _check_entries(self, data: Dataset) -> None:
        def lacking(entry: Estimator, part: str) -> list[str]:
            node = self.unfold.part(entry, part)
            symbols = {symbol.name: symbol for symbol in node.variables}
            return [self.inputs.lacks(symbols[name], self.table) for name in data.lacks(node)]

        faults = {entry: lacking(entry, "estimate") for entry in self.entries}
        able = [entry for entry, found in faults.items() if not found]
        for entry, found in faults.items():
            if found and (self.request.entries or not able):
                raise InputError(" ".join([*found, f"{entry.id} needs it."]))
            if found:
                warn(f"{entry.id} is left out: {found[0]}")
        self.entries = able
