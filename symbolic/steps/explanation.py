"""A proof as it is shown: its premises and its steps, as text and as LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from estimata.registry.language.syntax import Syntax
from estimata.registry.records.catalogue import Family
from estimata.symbolic.notation.blocks import broken
from estimata.symbolic.notation.typesetter import Typesetter

SIGNS = {"==": "=", "<=": r"\le", ">=": r"\ge"}


class ProofStep(NamedTuple):
    """A statement of the language, with the rule or premise that gives it."""

    left: Syntax
    relation: str
    right: Syntax
    rule: str

    @property
    def statement(self) -> str:
        return str(Syntax(self.relation, args=(self.left, self.right)))


@dataclass(frozen=True)
class Explanation:
    """A step whose left side is the right side of the step before continues a chain."""

    family: Family
    premises: tuple[str, ...]
    steps: tuple[ProofStep, ...]
    remarks: tuple[str, ...] = ()

    def _continues(self, at: int) -> bool:
        return at > 0 and self.steps[at].left == self.steps[at - 1].right

    def _premise(self, name: str) -> str:
        condition = self.family.conditions.get(name)
        return f"{name}: {condition.meaning}" if condition else name

    def lines(self) -> list[str]:
        lines = [f"Premise {self._premise(name)}" for name in self.premises] or [
            "It assumes nothing beyond the design."
        ]
        for at, step in enumerate(self.steps):
            lines += [] if self._continues(at) else [str(step.left)]
            lines += [f"  {step.relation.replace('==', '=')} {step.right}", f"      by {step.rule}"]
        return [*lines, *self.remarks]

    def latex(self, escape: Callable[[str], str]) -> str:
        """Needs amsmath. `escape` makes plain text safe."""
        math, rows = Typesetter(self.family, breaks=True), []

        def lines(head: str, formula: Syntax) -> list[str]:
            first, *others = broken(math.formula(formula))
            return [f"{head} {first}", *(rf"&\qquad {{}} {line}" for line in others)]

        for at, step in enumerate(self.steps):
            rows += [] if self._continues(at) else lines("&", step.left)
            rows += lines(rf"&\quad {SIGNS.get(step.relation, step.relation)}", step.right)
            rows.append(rf"&\qquad\quad \text{{\footnotesize by {escape(step.rule)}}}")
        premises = "; ".join(escape(self._premise(name).rstrip(".")) for name in self.premises)
        chain = "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"
        return "\n".join([f"Premises: {premises or 'none'}.", chain, *map(escape, self.remarks)])
