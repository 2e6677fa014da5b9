"""An entry without a variance gets the design's, where the design has one for it."""

from dataclasses import replace

from estimata.registry.errors import FormulaError
from estimata.registry.estimators.observables import observing, outside_known, unobserved
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.unfolding.derived_functions import sampling_of
from estimata.registry.unfolding.unfolder import unfolder
from estimata.registry.variance.design_estimator import Estimation, requirements


def settle_variances(family: Family, registry: Registry) -> None:
    own = (e for e in family.defined() if family.entries.places[e.id].is_users)
    for entry in [entry for entry in own if entry.derives_variance]:
        try:
            settled = replace(entry, derived_requires=_needs(entry, family))
        except FormulaError as error:
            if "variance" in entry.record.by_part:
                continue  # it was asked for, so the checks report the fault
            written = {
                part: text for part, text in entry.parts.items() if part in entry.record.by_part
            }
            settled = replace(entry, parts=written, no_variance=error.reason)
        family.entries[entry.id] = registry.entries[entry.id] = settled


def _needs(entry: Estimator, family: Family) -> tuple[str, ...]:
    unfold = unfolder(family)
    unfold.part(entry, "variance")
    if not family.is_declared or family.design.linearisation:
        return ()
    steps = Estimation(unfold.part(entry, "estimate"), sampling_of(unfold), on_data=False).steps
    if any(unobserved(observing(family).unfold.part(entry, "variance"), family)):
        unnamed = [
            s.draw.name
            for s in steps
            if not s.draw.out_of.isidentifier() and s.draw.kind.takes_subset
        ]
        raise FormulaError(
            f'it needs the number of units that {unnamed[0]} is drawn from. Add out_of = "N" to it'
            if unnamed
            else "it needs a total of the population that has no name. Name it with let"
        )
    for name, known_on in outside_known(observing(family).unfold.part(entry, "variance"), family):
        raise FormulaError(
            f"the design's own needs {name} outside {known_on}, where it is not observed. Write a "
            "bound for it, such as Neyman's"
        )
    return tuple(requirements(steps))
