"""An entry's parts on data: the values where its conditions of validity hold, and the reasons
where they do not."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimata.numeric.dataset import Array
from estimata.numeric.evaluator import Evaluator
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.language.tree import WHOLE, Node
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.unfold import Unfolder

Mask = NDArray[np.bool_]
_CAUSES = {
    "inv": "its matrix is singular",
    "/": "it divides by zero",
    "argmax": "the function has no maximum in the parameter's range",
}


class Compiled(NamedTuple):
    """A part as a tree, with its requirements as text and as trees."""

    entry: Estimator
    part: str
    node: Node
    requirements: dict[str, Node]
    unfold: Unfolder

    @property
    def nodes(self) -> list[Node]:
        return [self.node, *self.requirements.values()]

    def values(self, evaluator: Evaluator) -> Array:
        """One value per area and replicate; NaN where `obstacles` gives a reason."""
        values = evaluator.number(self.node)
        valid = np.isfinite(values)
        for requirement in self.requirements.values():
            valid &= evaluator.number(requirement) == 1
        return np.where(valid, values, np.nan)

    def obstacles(self, evaluator: Evaluator, missing: Mask) -> Iterator[tuple[int, str]]:
        """For each position where the value is missing, the first reason."""
        missing = missing.copy()
        for text, requirement in self.requirements.items():
            failed = np.flatnonzero(missing & (evaluator.number(requirement) != 1))
            found, subject = (
                evaluator.number(requirement.args[0]),
                self._subject(parse(text).args[0]),
            )
            yield from (
                (int(at), f"it needs {text}, but {subject} is {found[at]:g}") for at in failed
            )
            missing[failed] = False
        for name, node in self._statistics() if missing.any() else ():
            for term in (term for term in node.walk() if term.depth == WHOLE):
                failed = np.flatnonzero(
                    missing & ~np.isfinite(evaluator.statistic(term)).all(axis=(0, 1))
                )
                cause = _CAUSES.get(term.op, "a term of it has no finite value")
                yield from ((int(at), f"{name} is undefined, because {cause}") for at in failed)
                missing[failed] = False
                if not missing.any():
                    return

    def _statistics(self) -> Iterator[tuple[str, Node]]:
        for name, record, node in named_statistics(self.unfold, self.entry, self.part):
            yield f"{name} ({record.meaning})", node
        yield "the formula", self.node

    def _subject(self, term: Syntax) -> str:
        names = self.unfold.family.names
        if term.kind == "name" and term.text in names:
            return f"the {names[term.text].meaning}"
        counted = (
            names.get(term.args[0].text) if term.kind == "call" and len(term.args) == 1 else None
        )
        return (
            f"the number of {counted.meaning}"
            if isinstance(counted, models.Sample)
            else "the left side"
        )


def compile_part(unfold: Unfolder, entry: Estimator, part: str) -> Compiled:
    requirements = {text: unfold.formula(text, entry) for text in entry.requirements(part)}
    return Compiled(entry, part, unfold.part(entry, part), requirements, unfold)


def named_statistics(
    unfold: Unfolder, entry: Estimator, part: str
) -> Iterator[tuple[str, models.Symbol | models.Quantity, Node]]:
    """The named values per area or per sample that a part rests on, each after those it uses."""
    family = unfold.family
    for name in dependencies(family, part, entry, unfold.replaced):
        record = family.names.get(name)
        if isinstance(record, models.Symbol | models.Quantity) and not getattr(record, "takes", []):
            node = unfold.formula(name)
            if node.depth == WHOLE and node.variables <= unfold.part(entry, part).variables:
                yield name, record, node


def half_widths(variance: Array, df: Array | None, level: float) -> Array:
    """Of the Student interval, or of the normal one where there are no degrees of freedom."""
    from scipy.special import ndtri, stdtrit

    quantile: Any = ndtri(0.5 + level / 2)
    if df is not None:
        distinct, back = np.unique(df, return_inverse=True)
        quantile = stdtrit(distinct, 0.5 + level / 2)[back]
    widths: Array = quantile * np.sqrt(np.where(variance >= 0, variance, np.nan))
    return widths
