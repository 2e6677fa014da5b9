"""The property grid: every entry against every property that applies to it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from estimata.numeric import properties
from estimata.numeric.dataset import Array
from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.cases.reduction import shrink
from estimata.registry.errors import EstimataError
from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import WHOLE, Node, Variable
from estimata.registry.memo import per_thread
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import dependencies, references
from estimata.registry.unfolding.statement import Setting, state, under
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.verification.counterexamples import Counterexample, counterexample
from estimata.verification.results import Result
from estimata.verification.scope import not_run

EXAMPLES = 10
_GENERAL: dict[str, tuple[str, Callable[[Sequence[Node]], properties.Sides]]] = {
    "row-order": ("The order of the rows does not matter.", properties.row_order),
    "relabelling": ("The labels of the areas do not matter.", properties.relabelling),
    "kernels": ("The fast sums equal the literal definitions.", properties.kernels),
}


class PropertyPlan(NamedTuple):
    sides: properties.Sides
    relation: str
    setting: Setting
    unfold: Unfolder
    used: Collection[Variable]
    entries: Sequence[str]


@dataclass(frozen=True)
class Check:
    """One entry against one property. Call it in a test: it raises AssertionError if it fails."""

    id: str
    statement: str = field(repr=False)
    family: str = field(repr=False)
    _plan: Callable[[], PropertyPlan] = field(repr=False)

    def __str__(self) -> str:
        return self.id

    def __call__(self, examples: int = EXAMPLES) -> None:
        result = self.result(examples)
        if not result.passed:
            data = f"\n{result.counterexample}" if result.counterexample else ""
            raise AssertionError(
                f"{self.id} is {result.verdict}: {self.statement}\n{result.method}{data}"
            )

    def result(self, examples: int = EXAMPLES) -> Result:
        report = partial(
            Result, self.statement, claim=self.id, expected="tested", family=self.family
        )
        try:
            plan = self._plan()
            held, failing = properties.search(plan.sides, plan.relation, plan.setting, examples)
        except EstimataError as error:  # a built-in property may not fit a user's entry
            return report("undecided", str(error))
        if failing:
            return report(
                "refuted",
                "hypothesis, in floating point",
                _find_counterexample=partial(_shrunk, plan, failing),
            )
        if 2 * held < examples:
            return report("undecided", f"only {held} of the data sets tried had both sides defined")
        return report("tested", f"hypothesis: held in floating point on {held} data sets")


def _shrunk(plan: PropertyPlan, case: Case) -> Counterexample:
    def fails(smaller: Case) -> bool:
        return properties.holds(plan.sides, plan.relation, smaller) is False

    case = shrink(case, plan.setting, plan.used, fails)
    left, right = np.broadcast_arrays(*properties.sides_on(plan.sides, case))
    gap = np.nan_to_num(
        np.abs(left - right) if plan.relation == "==" else left - right, nan=-np.inf
    )
    worst = np.unravel_index(gap.argmax(), gap.shape)
    sides = (f"{left[worst]:.12g}", f"{right[worst]:.12g}")
    return counterexample(
        case, plan.unfold, plan.used, sides, f"In area {worst[1] + 1}", plan.entries
    )


def _of_property(family: Family, record: models.Property) -> PropertyPlan:
    found = state(family, record.statement, record.assume, record.drop, record.requires)
    if found.is_asymptotic:
        from estimata.symbolic.verdicts.large_sample import exact_form

        found = exact_form(found)
    entries = [each.entry.id for each in references(family, parse(record.statement))]
    return PropertyPlan(
        properties.of_statement(found),
        found.relation,
        found.setting,
        found.unfolder,
        found.variables,
        entries[:1],
    )


@per_thread(256)
def _exact(case: Case, area: int) -> Exact:
    return Exact(case, area)


def exact_values(nodes: Sequence[Node], premises: Sequence[Node], case: Case) -> Array:
    """One row per node, or per row of the case for one that varies, and one column per area;
    NaN where undefined or a premise fails."""
    depths = [case.innermost if node.depth else WHOLE for node in nodes]
    values = np.full((sum(map(case.count, depths)), case.areas), np.nan)
    for area in range(case.areas):
        exact = _exact(case, area)
        if all(all(exact.column(premise)) for premise in premises):
            found = (n for pair in zip(nodes, depths, strict=True) for n in exact.column(*pair))
            values[:, area] = [np.nan if n is None else float(elements(n)[0]) for n in found]
    return values


def _of_entry(
    entry: Estimator, family: Family, kind: str, variant: models.Variant | None
) -> PropertyPlan:
    unfold, setting = under(family, family.design.assumes)
    if variant:
        unfold = unfold.with_replacements(variant.set)
    parts = [
        name
        for name, part in family.parts.items()
        if unfold.has_part(entry, name) and not part.per_row
    ]
    nodes = [unfold.part(entry, part) for part in parts]
    if kind in _GENERAL:
        sides = _GENERAL[kind][1](nodes)
    else:
        from estimata.symbolic.notation.sympy_form import from_sympy, to_sympy

        forms = [from_sympy(to_sympy(node), family) for node in nodes]
        facts = (fact for name in family.design.assumes for fact in family.conditions[name].holds)
        premises = [unfold.formula(fact) for fact in facts]

        def reference(case: Case) -> Array:
            # SymPy cancels common factors, so its form may be defined where the formula is not.
            pairs = zip(forms, nodes, strict=True)
            found = (
                exact_values([f], premises, case) + 0 * exact_values([n], premises, case)
                for f, n in pairs
            )
            return np.concatenate(list(found))

        sides = properties.against(reference, nodes)
    used = {symbol for node in nodes for symbol in node.variables}
    return PropertyPlan(sides, "==", setting, unfold, used, [entry.id])


def checks_of(family: Family) -> Iterator[Check]:
    exact = "NumPy agrees with exact evaluation of the SymPy form"
    for entry in family.defined():
        general = {"exact": f"{exact}."} | {kind: text for kind, (text, _) in _GENERAL.items()}
        for kind, text in general.items():
            yield Check(
                f"{kind}[{entry.id}]",
                text,
                family.name,
                partial(_of_entry, entry, family, kind, None),
            )
        uses = {name for part in entry.parts for name in dependencies(family, part, entry)}
        for name, variant in family.variants.items():
            if uses & variant.set.keys():
                plan = partial(_of_entry, entry, family, "exact", variant)
                yield Check(
                    f"exact[{entry.id},{name}]", f"{exact} of the variant.", family.name, plan
                )
    for record in (r for r in family.properties.values() if not not_run(family, r)):
        yield Check(
            record.id,
            " ".join(record.statement.split()),
            family.name,
            partial(_of_property, family, record),
        )
