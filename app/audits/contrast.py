"""How another formula differs from the spec's: in its terms, its shape, its needs and its value."""

from dataclasses import replace
from functools import cached_property

from estimata.audits.finding import Finding
from estimata.estimation.readers import example_of, read_problems
from estimata.estimation.result_table import Evaluation
from estimata.registry.errors import FormulaError, warnings_held
from estimata.registry.language.syntax import differences, parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import missing_from_design, qualified, target_of
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.samples.problem import Request
from estimata.verification.results import judged


class Contrast:
    def __init__(self, family: Family) -> None:
        self._family = family

    def of(self, finding: Finding, target: str, text: str, *, terms: bool = True) -> Finding:
        """The finding, completed for `text` in the place of an `ID.part` or quantity."""
        family = self._family
        entry, part, own = target_of(family, target)
        finding = replace(finding, entry=entry.id if entry else "", part=part)
        if terms:
            pairs = differences(parse(text), parse(own))
            printed, corrected = ("; ".join(str(pair[side]) for pair in pairs) for side in (0, 1))
            finding = replace(finding, printed=printed, corrected=corrected)
        try:
            unfolder(family).formula(text, entry)
            statement = state(family, f"{qualified(text, entry) if entry else text} == {target}")
        except FormulaError as error:
            return replace(finding, problem=f"shape error: {error}", misshapen=True)
        finding = replace(finding, verdict=judged(statement).verdict)
        if lacking := missing_from_design(family, entry, text) if entry else {}:
            needs = ", ".join(f"{name} ({family.names[name].meaning})" for name in lacking)
            design = next(iter(lacking.values()))
            finding = replace(
                finding, problem=f"needs {needs}, which the {design} design does not have"
            )
        return self.with_values(finding, entry, text, target)

    @cached_property
    def _examples(self) -> list[tuple[str, Evaluation]]:
        """The example read in each way that the family lists, with what sets that way apart."""
        family, found = self._family, []
        request = Request(family, entries=family.defined())
        for changes in ({}, *family.design.example_readings) if family.design.example else ():
            options = example_of(family, changes)
            # Not every entry uses every option, which is no news here.
            with warnings_held():
                evaluation = Evaluation(next(read_problems(options.pop("data"), request, options)))
            found.append((f", with {' and '.join(changes)}" if changes else "", evaluation))
        return found

    def with_values(
        self,
        finding: Finding,
        entry: Estimator | None,
        printed: str,
        corrected: str,
        variant: str = "",
    ) -> Finding:
        """Adds both values in the first area and reading of the example in which they differ."""
        changes = self._family.variants[variant].set if variant else {}
        found: list[tuple[float, float, str]] = []
        for suffix, evaluation in self._examples:
            unfold = evaluation.problem.unfold
            nodes = (
                unfold.with_replacements(changes).formula(printed, entry),
                unfold.formula(corrected, entry),
            )
            if any(node.depth or evaluation.problem.data.lacks(node) for node in nodes):
                continue
            first, second = (
                evaluation.evaluator_for(nodes).number(node).tolist() for node in nodes
            )
            areas = evaluation.problem.areas if any(node.per_area for node in nodes) else None
            found += zip(
                first, second, [area + suffix for area in areas or ["whole sample"]], strict=False
            )
        differing = [(a, b, area) for a, b, area in found if abs(a - b) > 1e-9 * abs(b)]
        for theirs, ours, area in differing or found:
            return replace(finding, printed_value=theirs, corrected_value=ours, example=area)
        return finding
