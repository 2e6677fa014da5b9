"""Sets what the verifier found as LaTeX mathematics: premises, chains and derived formulas."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.records.catalogue import Definition, Estimator
from estimata.symbolic.notation.typesetter import Typesetter
from estimata.symbolic.steps.explanation import SIGNS
from estimata.verification.evidence import Grounds

_TOO_LONG = r"\mathrm{(too\;long\;to\;set)}"


class MathLine(NamedTuple):
    """Mathematics, with the rule that gives it, if it continues a chain."""

    latex: str
    rule: str = ""


class Setter(Typesetter):
    @cached_property
    def _known(self) -> dict[tuple[str, Estimator | None], str]:
        return {}

    def listed(self, records: Iterable[Definition]) -> list[Definition]:
        """Those that formulas show by their own symbol. Means and variances have the usual ones."""
        self._hidden = ()
        return [record for record in records if self._is_listed(record.name)]

    @property
    def indices(self) -> list[tuple[str, str]]:
        """Each level with its index, where formulas have indices."""
        return [*zip(self._family.levels, self._letters, strict=True)] * self._family.is_declared

    def found(self, text: str, entry: Estimator | None = None) -> str:
        """A formula that was derived, and so may pass the limits on a typed one."""
        if (text, entry) not in self._known:
            try:
                self._known[text, entry] = self.formula(text, entry)
            except FormulaError:
                self._known[text, entry] = _TOO_LONG
        return self._known[text, entry]

    def derived(self, formulas: Mapping[str, str], entry: Estimator) -> Iterator[str]:
        """The variance, and then the Taylor variables in which it is written."""
        for name in sorted(formulas, key=lambda name: name != "variance"):
            left = r"\hat{V}_{\mathrm{derived}}" if name == "variance" else self.found(name)
            yield f"{left} = {self.found(formulas[name], entry)}"

    def taylor(self, formulas: Mapping[str, str], entry: Estimator) -> list[str]:
        return [*self.derived(formulas, entry)][1:]

    def chain(self, grounds: Grounds) -> Iterator[MathLine]:
        last = None
        for left, relation, right, rule in grounds.steps:
            if left != last:
                yield MathLine(self.found(left))
            yield MathLine(f"{SIGNS.get(relation, relation)} {self.found(right)}", rule)
            last = right
