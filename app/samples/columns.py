"""The values of a family's names, from the columns of a table or from `--set`."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimata.files.dialect import Dialect
from estimata.files.reader import read_table
from estimata.files.table import Mask, Source, Table, folded
from estimata.numeric.dataset import Array
from estimata.registry.cases.case import allows
from estimata.registry.errors import InputError, suggest, warn
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Variable
from estimata.registry.records.catalogue import Family
from estimata.samples.problem import require
from estimata.samples.units import Units, unit_codes

Assignments = Mapping[str, Any] | list[str] | tuple[str, ...] | str | None
_STRIP = 64


def assignments(option: str, given: Assignments) -> dict[str, Any]:
    """From a mapping, or from texts of the form NAME=VALUE."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    found: dict[str, Any] = {}
    for text in given if isinstance(given, list | tuple) else [given]:
        name, sign, value = (part.strip() for part in str(text).partition("="))
        if not (name and sign and value):
            raise InputError(f"--{option} takes NAME=VALUE, not {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"--{option} gives {name} twice. Keep one.")
    return found


def _pieces(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [piece.strip() for piece in value.split(",")]
    return list(np.asarray(value, dtype=object).ravel())


class Inputs:
    """`words` has how the user names a column and a constant, for the messages."""

    def __init__(
        self,
        family: Family,
        column: Mapping[str, Any],
        constants: Mapping[str, Any],
        known: Collection[str],
        words: tuple[str, str] = ("--column {}=COLUMN", "--set {}=VALUE"),
    ) -> None:
        self.family, self.column, self.constants = family, column, constants
        self._known, self.words = {*known, *family.levels}, words
        self.dimensions: dict[str, int] = {}
        self._used: set[str] = set()
        for name in (*column, *constants):
            if name not in self._known:
                raise InputError(
                    f"{family.name} reads no value named {name!r}. "
                    f"{suggest(str(name), sorted(self._known))}"
                )
            if name in column and name in constants:
                raise InputError(f"{name} is given a column and a value. Keep one.")
            if name in constants and name in (*family.levels, *family.draws):
                raise InputError(f"{name} cannot be set. Use {words[0].format(name)}.")

    def read(self, source: Source, role: str, dialect: Dialect, *more: str | None) -> Table:
        wanted = [*self._known, *map(str, self.column.values()), *more]
        return read_table(source, role, wanted, dialect)

    def heading(self, name: str, table: Table) -> str | None:
        self._used.add(name)
        if name in self.column:
            return str(self.column[name])
        # Case is ignored only where that cannot mistake n for N.
        alike = sum(folded(other) == folded(name) for other in {*self._known, *self.family.names})
        return name if name in table.header or (alike == 1 and table.has(name)) else None

    def gives(self, name: str, table: Table) -> bool:
        return name in self.constants or self.heading(name, table) is not None

    def units(self, table: Table, optional: Mask | None = None) -> Units:
        """`optional` marks the rows that may lack the labels of inner levels."""
        levels = self.family.levels
        columns = {level: found for level in levels if (found := self.heading(level, table))}
        for level in (level for level in levels[:-1] if level not in columns):
            raise InputError(
                f"{table.name} has no column for the level {level}. Name it with "
                f"{self.words[0].format(level)}. {suggest(level, filter(None, table.header))}"
            )
        codes = {level: unit_codes(table, heading) for level, heading in columns.items()}
        gaps = {columns[level]: own < 0 for level, own in codes.items()}
        if optional is not None:
            gaps = {name: gap & ~optional[at] for at, (name, gap) in enumerate(gaps.items())}
        require(table, gaps)
        filled = [
            np.where(own < 0, own.max() + 1, own) if own.min() < 0 else own
            for own in codes.values()
        ]
        return Units(table, levels, columns, filled)

    def twin_of(self, heading: str, table: Table) -> str:
        """A name without a column that differs from this heading only in case, as N from n."""
        others = (name for name in sorted(self._known) if name not in table.header)
        return next((name for name in others if folded(name) == folded(heading)), "")

    def naming(self, name: str, heading: str) -> str:
        return self.words[0].format(name).replace("COLUMN", heading).replace("...", heading)

    def lacks(self, symbol: Variable, table: Table) -> str:
        record, name = self.family.names.get(symbol.name), symbol.name
        meaning = f" ({record.meaning})" if record and record.meaning else ""
        ways = " or ".join(word.format(name) for word in self.words[symbol.kind == "pairs" :])
        twin = next((head for head in table.header if folded(head) == folded(name)), "")
        hint = (
            f" The design tells it from {twin}; if that is meant, give {self.naming(name, twin)}."
        )
        return (
            f"{table.name} has no column {name!r}{meaning}. Give it with {ways}.{hint * bool(twin)}"
        )

    def value(
        self, symbol: Variable, units: Units, needed: Mask | None, domains: Units | None = None
    ) -> Array | None:
        """One value for each unit, or one for all. `needed` marks the rows that must have one."""
        table, name = units.table, symbol.name
        heading = self.heading(name, table)
        if name in self.constants:
            return self._constant(symbol, units)
        if heading is None or symbol.kind == "pairs":
            if name in self.column:
                raise InputError(f"{name} has a value per pair. Use {self.words[1].format(name)}.")
            return None
        several = symbol.shape != SCALAR and not table.has(heading)
        headings = _pieces(self.column[name]) if several else [heading]
        units, depth = (domains, 1) if domains and symbol.per_area else (units, symbol.depth)
        elements = [self._element(symbol, str(each), units, depth, needed) for each in headings]
        return self._shaped(symbol, elements[0][None] if len(elements) == 1 else np.array(elements))

    def _element(
        self, symbol: Variable, heading: str, units: Units, depth: int, needed: Mask | None
    ) -> Array:
        table = units.table
        if heading == "1" and not table.has(heading):
            return np.ones(units.counts[depth])
        values = table.numbers(heading)
        shared: Array = units.pick(values, depth)
        if not (complete := np.isfinite(values).all()):
            table.refuse(np.isinf(values), f"{heading} is infinite. Correct the values.")
            require(table, {heading: np.isnan(values) & (True if needed is None else needed)})
            shared, given = np.full(len(shared), np.nan), ~np.isnan(values)
            shared[units.of_row[depth][given]] = values[given]
        if depth < len(units.levels):
            differs = shared.take(units.of_row[depth]) != values
            if (differs := differs if complete else differs & ~np.isnan(values)).any():
                unit = int(units.of_row[depth][differs][0])
                table.refuse(
                    differs & (units.of_row[depth] == unit),
                    f"{heading} varies within {units.name(depth, unit)}, where other rows have "
                    f"{shared[unit]:g}. Give the same value on each of its rows.",
                )
        if (wrong := _outside(symbol, shared)).any():
            table.refuse(
                wrong[units.of_row[depth]], f"{heading} {self._range(symbol)}. Correct it."
            )
        return shared

    def _range(self, symbol: Variable) -> str:
        if symbol.is_indicator:
            return "must be 0 or 1"
        bounds = getattr(self.family.names.get(symbol.name), "range", "") or "its range"
        return f"must be {'a whole number ' * symbol.whole}in {bounds}"

    def _constant(self, symbol: Variable, units: Units) -> Array:
        name, value = symbol.name, self.constants[symbol.name]
        if symbol.kind == "pairs" and isinstance(value, str | os.PathLike | pd.DataFrame):
            value = _square(read_table(value, f"table of {name}", [], units.table.dialect))
        try:
            if isinstance(value, np.ndarray) and value.dtype.kind == "f":
                numbers = value.astype(float, copy=False).ravel()
            else:
                pieces = _pieces(value)
                numbers = np.array([np.nan if isinstance(p, bool) else float(p) for p in pieces])
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if not (len(numbers) and np.isfinite(numbers).all()):
            raise InputError(f"{name} must be set to a finite number, not {str(value)[:60]!r}.")
        if (wrong := _outside(symbol, numbers)).any():
            raise InputError(f"{name} {self._range(symbol)}, and {numbers[wrong][0]:g} is not.")
        if symbol.kind != "pairs":
            return self._shaped(symbol, numbers[:, None])
        count = units.counts[symbol.depth]
        square = numbers.reshape(count, 1, count) if len(numbers) == count**2 else None
        if square is None or not _is_symmetric(square[:, 0]):
            raise InputError(
                f"{name} needs a symmetric table of {count} by {count} numbers under a header, in "
                f"the order in which the data first have each {units.levels[symbol.depth - 1]}."
            )
        return square

    def _shaped(self, symbol: Variable, elements: Array) -> Array:
        """From one row per element, listed row by row."""
        sides = [side[0] for side in symbol.shape]
        known = {ONE: 1} | self.dimensions
        if len(open_ := [side for side in sides if side not in known]) == 2:
            known[open_[0]] = max(round(len(elements) ** 0.5), 1)
        for side, other in (sides, sides[::-1]):
            known.setdefault(side, max(len(elements) // known.get(other, 1), 1))
        rows, columns = (known[side] for side in sides)
        if rows * columns != len(elements):
            raise InputError(
                f"{symbol.name} needs {rows * columns} number(s) or column(s), with commas "
                f"between them, and has {len(elements)}."
            )
        self.dimensions |= {side: known[side] for side in sides if side != ONE}
        return elements.reshape(rows, columns, -1)

    def report_unused(self) -> None:
        for name in sorted({*self.column, *self.constants} - self._used):
            warn(f"{name} was given, but the chosen entries do not use it.")


def _square(table: Table) -> Array:
    """Its columns of probabilities. There may be others, as R and pandas write the row names."""
    table = replace(table, header=[h or f"column {k}" for k, h in enumerate(table.header, 1)])
    if len(table.header) == len(table):
        with suppress(InputError):
            if np.isfinite(square := np.array([*map(table.numbers, table.header)])).all():
                return square
    heads = [
        head for head in table.header if table.labels(head, required=True, ordered=False).names
    ]
    if len(heads) > len(table):
        numbers = [head for head in heads if table.is_numeric(head)]
        heads = [head for head in numbers if not (table.numbers(head) > 1).any()]
    for head in heads:
        table.refuse(
            ~np.isfinite(table.numbers(head)), f"{head} is missing or infinite. Fill it in."
        )
    return np.array([table.numbers(head) for head in heads[-len(table) :]])


def _is_symmetric(matrix: Array) -> bool:
    """In strips, which stay in the processor's cache."""
    strips = (slice(start, start + _STRIP) for start in range(0, len(matrix), _STRIP))
    pairs = ((matrix[own], matrix[:, own].T) for own in strips)
    return all((a == b).all() or np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)


def _outside(symbol: Variable, values: Array) -> Mask:
    if symbol.is_indicator:
        return ~np.isin(np.nan_to_num(values), (0, 1))
    wrong: Mask = (values % 1 > 0) if symbol.whole else np.zeros(len(values), bool)
    if symbol.low is not None or symbol.high is not None:
        for end in (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else ():
            if not (np.isnan(end) or allows(symbol, float(end))):
                wrong |= values == end
    return wrong
