"""The values of a small exact case, by the names of the spec."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Column, Exact, elements, first_number
from estimata.registry.unfolding.unfolder import Unfolder

Row = dict[str, Any]
Exported = tuple[dict[str, list[Row]], dict[str, Any]]


class Observed:
    """The values that formulas see in one area of a case, once the conditions are applied."""

    def __init__(self, case: Case, unfold: Unfolder, area: int = 0) -> None:
        self.case, self.unfold, self._exact = case, unfold, Exact(case, area)

    def __call__(self, formula: str, depth: int | None = None) -> list[list[Fraction]]:
        """The elements of the value for each row or other unit; none where it is undefined."""
        return [[] if v is None else elements(v) for v in self._column(formula, depth)]

    def _column(self, formula: str, depth: int | None) -> Column:
        node = self.unfold.formula(formula)
        depth = self.case.innermost if depth is None else depth
        return self._exact.column(node, max(depth, node.depth))

    def numbers(self, formula: str, depth: int | None = None) -> list[float]:
        return [*map(first_number, self._column(formula, depth))]


def as_rows(columns: dict[str, Sequence[Any]], keep: Sequence[float] | None = None) -> list[Row]:
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    return rows if keep is None else [row for row, kept in zip(rows, keep, strict=True) if kept]


def spread(prefix: str, vectors: list[list[Fraction]], skip: int = 0) -> dict[str, Sequence[Any]]:
    count = max(map(len, vectors))
    return {
        f"{prefix}{k + 1}": [float(v[k]) if v else None for v in vectors]
        for k in range(skip, count)
    }
