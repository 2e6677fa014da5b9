"""The nested units of a table. Labels may restart within their parent."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from estimata.files.table import Labels, Mask, Table
from estimata.numeric.dataset import Index
from estimata.samples.known_totals import is_summary


class Units:
    """`columns` has the column of labels for each level; the innermost may have none.

    Units are numbered as they first appear. Depth 0 is the whole.
    """

    def __init__(
        self, table: Table, levels: list[str], columns: Mapping[str, str], codes: list[Index]
    ) -> None:
        self.table, self.levels, self._columns = table, levels, columns
        self.of_row: list[Index] = [np.zeros(len(table), np.intp)]
        self.counts, self._last = [1], [np.zeros(1, np.intp)]
        self._rows = np.arange(len(table))
        for own in codes[: len(levels) - 1]:
            numbered, count = _within(self.of_row[-1], self.counts[-1], own)
            self.of_row.append(numbered)
            self.counts.append(count)
            self._last.append(np.zeros(count, np.intp))
            self._last[-1][numbered] = self._rows
        self._innermost = codes[len(levels) - 1 :]
        self.of_row.append(self._rows)
        self.counts.append(len(table))
        self._last.append(self._rows)

    @cached_property
    def parents(self) -> list[Index]:
        outer = [of_row[last] for of_row, last in zip(self.of_row, self._last[1:-1], strict=False)]
        return [*outer, self.of_row[-2]]

    def pick(self, values: np.ndarray, depth: int) -> np.ndarray:
        """One row's value for each unit."""
        return values if depth == len(self.levels) else values[self._last[depth]]

    def rows_of(self, depth: int, chosen: Mask) -> Mask:
        """The rows of the first chosen unit."""
        rows: Mask = self.of_row[depth] == np.flatnonzero(chosen)[0]
        return rows

    def repeated(self) -> Mask:
        """The rows of the first innermost unit that has several."""
        for own in self._innermost:
            numbered, count = _within(self.of_row[-2], self.counts[-2], own)
            if count < len(own):
                rows: Mask = numbered == np.flatnonzero(np.bincount(numbered) > 1)[0]
                return rows
        return np.zeros(len(self.table), bool)

    def _labels(self, level: str, rows: Index) -> Labels:
        if level not in self._columns:
            places = self.table.columns[0].index if self.table.lines is None else self.table.lines
            return Labels(np.arange(len(rows)), [str(place) for place in places[rows]])
        codes, names = self._all_labels[level]
        return Labels(codes[rows], [*names, ""])

    @cached_property
    def _all_labels(self) -> dict[str, Labels]:
        labelled = (level for level in self.levels if level in self._columns)
        return {level: self.table.labels(self._columns[level], required=True) for level in labelled}

    def labels(self, depth: int, units: Index | slice = slice(None)) -> dict[str, list[str]]:
        """For the units of a level, their own label and those of the units outside them."""
        found = {
            level: self._labels(level, self._last[depth][units]) for level in self.levels[:depth]
        }
        return {level: [names[code] for code in codes] for level, (codes, names) in found.items()}

    def name(self, depth: int, unit: int) -> str:
        words = (
            f"{level} {label!r}"
            if level in self._columns
            else f"the {level} of row or line {label}"
            for level, (label,) in self.labels(depth, np.array([unit])).items()
        )
        return ", ".join(words) or "the population"


def unit_codes(table: Table, heading: str) -> Index:
    """A mistyped label would make a unit of its own, and a row of totals one more."""
    if pd.api.types.is_numeric_dtype(table.column(heading)):
        return table.codes(heading)
    codes, names = labels = table.labels(heading, required=True, ordered=False)
    for at in (at for at, name in enumerate(names) if is_summary(name.rstrip("."))):
        if (rows := codes == at).sum() == 1:
            table.refuse(
                rows, f"{names[at]!r} looks like a summary of the other rows. Remove or rename it."
            )
    table.warn_of_twins(heading, labels)
    return codes


def _within(parents: Index, count: int, codes: Index) -> tuple[Index, int]:
    distinct = int(codes.max()) + 1
    if count > 1:
        codes, found = pd.factorize(parents * distinct + codes)
        distinct = len(found)
    return codes, distinct
