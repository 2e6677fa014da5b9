"""Sets what the verifier found as LaTeX mathematics: premises, chains and derived formulas."""

from collections.abc import Iterator
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.records.catalogue import Estimator
from estimata.symbolic.explaining.explanation import SIGNS
from estimata.symbolic.latex import Typesetter
from estimata.verification.grounds import Grounds

_TOO_LONG = r"\mathrm{(too\;long\;to\;set)}"


class Line(NamedTuple):
    """Mathematics, with the rule that gives it, if it continues a chain."""

    latex: str
    rule: str = ""


class Setter(Typesetter):
    def found(self, text: str, entry: Estimator | None = None) -> str:
        """A formula that was derived, and so may pass the limits on a typed one."""
        try:
            return self.formula(text, entry)
        except FormulaError:
            return _TOO_LONG

    def chain(self, grounds: Grounds) -> Iterator[Line]:
        last = None
        for left, relation, right, rule in grounds.steps:
            if left != last:
                yield Line(self.found(left))
            yield Line(f"{SIGNS.get(relation, relation)} {self.found(right)}", rule)
            last = right
