"""An entry's parts on data: the values where its conditions of validity hold, and the reasons
where they do not."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimata.numeric.dataset import Array
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.searches.student import critical_values
from estimata.registry.estimators.variance_choice import derived_requirements
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.syntax import Syntax, derived_by, parse
from estimata.registry.language.tree import WHOLE, Node, constant, make, variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.statement import predicate
from estimata.registry.unfolding.unfolder import Unfolder

Mask = NDArray[np.bool_]
Naming = Callable[[int, int], str]  # from a level and a unit of it
_CAUSES = {
    "inv": "its matrix is singular",
    "/": "it divides by zero",
    "argmax": "the function has no maximum that can be told from an end of the parameter's range",
    "solve": "Newton's steps reach no root of its equation, or the derivative there is singular",
    "quantile": "a quantile has no units, or its interval reaches beyond the shares 0 to 1",
}


class Compiled(NamedTuple):
    """A part as a tree, with its requirements as text and as trees."""

    entry: Estimator
    part: str
    node: Node
    requirements: dict[str, Node]
    unfold: Unfolder

    @property
    def derived_by(self) -> str:
        return derived_by(
            self.unfold.replaced.get(self.part) or self.entry.parts.get(self.part, "")
        )

    @property
    def nodes(self) -> list[Node]:
        return [self.node, *self.requirements.values()]

    def values(self, evaluator: Evaluator) -> Array:
        """One value per area and replicate; NaN where `obstacles` gives a reason."""
        values = evaluator.number(self.node)
        valid = np.isfinite(values)
        for requirement in self.requirements.values():
            valid &= evaluator.number(self._everywhere(requirement, evaluator.depth)) == 1
        return np.where(valid, values, np.nan)

    def _members(self, requirement: Node) -> Node:
        """Data have a draw's sizes only where it was made."""
        names, mask = {symbol.name for symbol in requirement.variables}, constant(1)
        for draw in self.unfold.family.draws.values() if self.unfold.supplied else ():
            outer = [each for each in draw.chain[1:] if each.depth <= requirement.depth]
            if outer and names & {draw.size, draw.out_of}:
                mask = tidy("*", mask, variable(outer[0].symbol))
            if self.derived_by and draw.size in names and draw.out_of:
                # A derived variance takes a census of one unit as it is.
                mask = tidy("*", mask, self.unfold.formula(f"({draw.out_of}) > 1"))
        return mask

    def _everywhere(self, requirement: Node, depth: int) -> Node:
        """It must hold in every unit that the value draws on."""
        if not requirement.depth:
            return requirement
        per = self._reach(depth)
        if requirement.depth <= per:
            return requirement
        failing = make("-", constant(1), requirement)
        count = make("sum", failing, self._members(requirement), data=(requirement.depth, per))
        return make("compare", count, constant(0), data="==")

    def _reach(self, depth: int) -> int:
        sums = (node.data[1] for node in self.node.walk() if node.operator.sums)
        return min(depth, *sums, depth) if depth else WHOLE

    def _failure(self, text: str, evaluator: Evaluator, at: int, name_of: Naming) -> str:
        requirement, data = self.requirements[text], evaluator.data
        depth, subject = requirement.depth, self._subject(parse(text).args[0])
        if requirement.args[0].op == "pairs" and requirement.args[0].args[0].op == "-":
            return f"it needs {text}, which these data do not meet"
        if not depth:
            return (
                f"it needs {text}, but {subject} is {evaluator.number(requirement.args[0])[at]:g}"
            )
        area = 0 if evaluator.depth else at
        holds, found, member = (
            evaluator.per_unit(node, depth, area)[0, 0]
            for node in (requirement, requirement.args[0], self._members(requirement))
        )
        units = np.flatnonzero((holds != 1) & (member == 1))
        if shared := min(self._reach(evaluator.depth), depth):
            own = data.owners(np.array([at]), evaluator.depth, shared)
            units = units[data.owners(units, depth, shared) == own]
        more = f" (and {len(units) - 1} more)" * (len(units) > 1)
        place = name_of(depth, int(units[0])) + more if len(units) else "a unit"
        value = f"{subject} is {found[units[0]]:g}" if len(units) else "that fails"
        return f"it needs {text}, but {value} in {place}"

    def obstacles(
        self, evaluator: Evaluator, missing: Mask, name_of: Naming, usual: str = ""
    ) -> Iterator[tuple[int, str]]:
        """Where the value is missing: a requirement, else the `usual` reason, else a term."""
        missing = missing.copy()
        for text, requirement in self.requirements.items():
            holds = evaluator.number(self._everywhere(requirement, evaluator.depth))
            failed = np.flatnonzero(missing & (holds != 1))
            yield from ((at, self._failure(text, evaluator, at, name_of)) for at in failed.tolist())
            missing[failed] = False
        if usual or self.derived_by in ("corrected_variance", "jackknife_variance"):
            cause = usual or "leaving out one unit leaves a singular fit or an empty area"
            yield from ((at, cause) for at in np.flatnonzero(missing).tolist())
            return
        for name, node in self._statistics() if missing.any() else ():
            for term in (
                term
                for term in node.walk()
                if term.depth <= evaluator.depth and not (term.paired or evaluator.data.lacks(term))
            ):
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


@lru_cache(maxsize=512)
def compile_part(
    unfold: Unfolder, entry: Estimator, part: str, assumed: tuple[str, ...] = ()
) -> Compiled:
    """`assumed` are the requirements that data cannot show."""
    texts = (*unfold.family.design.requires, *entry.requirements(part))
    texts += tuple(derived_requirements(unfold, entry)) if part == "variance" else ()
    requirements = {text: predicate(unfold, text, entry) for text in texts if text not in assumed}
    return Compiled(entry, part, unfold.part(entry, part), requirements, unfold)


def named_statistics(
    unfold: Unfolder, entry: Estimator, part: str
) -> Iterator[tuple[str, models.SymbolRecord | models.Quantity, Node]]:
    """The named values per area or per sample that a part rests on, each after those it uses."""
    family = unfold.family
    for name in dependencies(family, part, entry, unfold.replaced):
        record = family.names.get(name)
        if isinstance(record, models.SymbolRecord | models.Quantity) and not getattr(
            record, "takes", []
        ):
            node = unfold.formula(name)
            if node.depth == WHOLE and node.variables <= unfold.part(entry, part).variables:
                yield name, record, node


def half_widths(variance: Array, df: Array | None, level: float) -> Array:
    """Of the Student interval, or of the normal one where there are no degrees of freedom."""
    quantile: Any = NormalDist().inv_cdf(min(0.5 + level / 2, np.nextafter(1, 0)))
    if df is not None:
        quantile = critical_values(df, level)
    widths: Array = quantile * np.sqrt(np.where(variance >= 0, variance, np.nan))
    return widths
