"""Data as the evaluator takes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from estimata.registry.cases.case import Case
from estimata.registry.language.tree import GROUP, ONE, Node

# A value is (matrix rows, matrix columns, members). Members come last, so that NumPy's inner
# loops run over the long axis. A last axis of length 1 holds a value that all members share.
Array = NDArray[np.float64]
Index = NDArray[np.intp]


@dataclass(eq=False)
class Dataset:
    """Rows in groups, and groups in independent replicates that each have `areas` areas."""

    values: dict[str, Array]
    area_of_row: Index  # -1 outside every area
    areas: int = 1
    dimensions: Mapping[str, int] = field(default_factory=dict)
    group_of_row: Index | None = None  # None: each row is its own group
    groups: int = 0
    replicate_of_group: Index | None = None
    replicates: int = 1
    given: dict[Node, Array] = field(default_factory=dict)  # known values of group summaries

    def __post_init__(self) -> None:
        if self.group_of_row is None:
            self.groups = self.rows

    @property
    def rows(self) -> int:
        return len(self.area_of_row)

    def extent(self, blocks: tuple[str, ...]) -> int:
        return sum(1 if name == ONE else self.dimensions[name] for name in blocks)

    def lacks(self, node: Node) -> list[str]:
        """The observed symbols that the formula uses and these data do not supply."""
        covered = {symbol for summary in self.given for symbol in summary.variables}
        needed = (symbol for symbol in node.variables - covered if symbol.kind != "area")
        return sorted(symbol.name for symbol in needed if symbol.name not in self.values)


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
        np.array(case.area_of_row, dtype=np.intp),
        case.areas,
        case.dimensions,
        np.array(case.group_of_row, dtype=np.intp),
        case.count(GROUP),
    )
