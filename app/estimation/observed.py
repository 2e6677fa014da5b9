"""The values of a small exact case, by the names of the spec."""

from fractions import Fraction
from typing import Any

from estimata.registry.cases.case import Case
from estimata.registry.language.tree import ROW
from estimata.registry.unfolding.unfold import Unfolder
from estimata.symbolic.exact import Exact, elements

Row = dict[str, Any]


class Observed:
    """The values that formulas see in one area of a case, once the conditions are applied."""

    def __init__(self, case: Case, unfold: Unfolder, area: int = 0) -> None:
        self.case, self.unfold, self._exact = case, unfold, Exact(case, area)

    def __call__(self, formula: str, depth: int = ROW) -> list[list[Fraction]]:
        """The elements of the value for each row or group; none where it is undefined."""
        node = self.unfold.formula(formula)
        return [
            [] if v is None else elements(v)
            for v in self._exact.column(node, max(depth, node.depth))
        ]

    def numbers(self, formula: str, depth: int = ROW) -> list[float]:
        return [float(value[0]) if value else float("nan") for value in self(formula, depth)]
