"""Data as the evaluator takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from estimata.numeric.coded import Coded, Columns
from estimata.registry.cases.case import Case
from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import Node, Variable

# A value is (matrix rows, matrix columns, members). Members come last, so that NumPy's inner
# loops run over the long axis. A last axis of length 1 holds a value that all members share.
Array = NDArray[np.float64]
Index = NDArray[np.intp]


@lru_cache(maxsize=1024)
def _names(symbols: frozenset[Variable]) -> frozenset[str]:
    return frozenset(symbol.name for symbol in symbols if symbol.kind != "area")


@dataclass(eq=False)
class Dataset:
    """Nested levels of units, in independent replicates that each have `areas` areas.

    `counts` has the number of replicates, and then that of each level's units. `parents` has each
    unit's place in the level outside. None says that there is one such unit, or one for each.
    """

    values: dict[str, Array]
    counts: Sequence[int]
    parents: Sequence[Index | None]
    area_of_row: Index  # -1 outside every area
    areas: int = 1
    dimensions: Mapping[str, int] = field(default_factory=dict)
    given: dict[Node, Array] = field(default_factory=dict)  # known values of group summaries
    # Scalar sums go through a whole level at once. That is fastest where few terms are matrices.
    by_level: bool = False
    coded: dict[str, Coded] = field(default_factory=dict)  # vectors of the rows, beside `values`

    def put(self, name: str, columns: Columns) -> None:
        """Gives each row a vector."""
        if isinstance(columns, Coded):
            self.coded[name] = columns
        else:
            self.values[name] = vectors(columns)

    def without_codes(self) -> "Dataset":
        opened = {name: vectors(own.dense()) for name, own in self.coded.items()}
        return replace(self, values=self.values | opened, coded={})

    @property
    def innermost(self) -> int:
        return len(self.parents)

    @property
    def rows(self) -> int:
        return self.counts[-1]

    @property
    def replicates(self) -> int:
        return self.counts[0]

    def owners(self, units: Index, depth: int, outer: int) -> Index:
        """For units of a level, those of an outer level that hold them."""
        if self.counts[outer] == 1:
            return np.zeros(len(units), np.intp)
        for parent in reversed(self.parents[outer:depth]):
            units = units if parent is None else parent.take(units)
        return units

    def extent(self, blocks: tuple[str, ...]) -> int:
        return sum(1 if name == ONE else self.dimensions[name] for name in blocks)

    def lacks(self, node: Node) -> list[str]:
        """The observed symbols that the formula uses and these data do not supply."""
        covered = {symbol for summary in self.given for symbol in summary.variables}
        return sorted(_names(node.variables - covered).difference(self.values, self.coded))


def in_groups(
    values: dict[str, Array],
    area_of_row: Index,
    areas: int = 1,
    dimensions: Mapping[str, int] | None = None,
    group_of_row: Index | None = None,
    groups: int = 0,
    replicate_of_group: Index | None = None,
    replicates: int = 1,
) -> Dataset:
    """Two levels. Without groups, each row is its own."""
    rows = len(area_of_row)
    counts = (replicates, rows if group_of_row is None else groups, rows)
    parents = (replicate_of_group, group_of_row)
    return Dataset(values, counts, parents, area_of_row, areas, dimensions or {})


def scalars(values: object) -> Array:
    return np.asarray(values, dtype=float).reshape(1, 1, -1)


def vectors(elements: Array) -> Array:
    """From one row per element and one column per member."""
    return elements[:, None, :]


def from_case(case: Case) -> Dataset:
    values = {}
    for symbol, cells in case.values.items():
        rows = len(cells) if symbol.kind == "pairs" else case.extent(symbol.shape.rows)
        values[symbol.name] = np.array(cells, dtype=float).T.reshape(rows, -1, len(cells))
    return Dataset(
        values,
        [case.count(depth) for depth in range(case.innermost + 1)],
        [np.array(parents, dtype=np.intp) for parents in case.parents],
        np.array(case.area_of_row, dtype=np.intp),
        case.areas,
        case.dimensions,
    )
