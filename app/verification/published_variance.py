"""An entry's Taylor variable, derived from its estimate, and what a published variance tends to."""

from typing import Any

from estimata.registry.errors import FormulaError, InputError
from estimata.registry.estimators.variance_formulas import linearised
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.notation.typesetter import Typesetter
from estimata.verification.results import Result, judged


def _rule(family: Family) -> models.Linearisation:
    if family.design.linearisation is None:
        raise InputError(f"the family {family.name} has no design weights to linearise by.")
    return family.design.linearisation


def _taylor(rule: models.Linearisation, entry: Estimator) -> str:
    return f"derivative({entry.id}.estimate, {rule.by})"


def _by_draws(family: Family, entry: Estimator) -> dict[str, Any]:
    """A design without weights has a Taylor variable for each draw."""
    try:
        found = linearised(family, entry).taylor
    except FormulaError as error:
        raise InputError(f"{entry.id} has no Taylor variable: {error.reason}.") from None
    if not found:
        raise InputError(f"{entry.id} has no Taylor variable: no draw changes its estimate.")
    typeset = Typesetter(family)
    lines = (
        f"{typeset.formula(name)} = {typeset.formula(own, entry)}" for name, own in found.items()
    )
    return {
        "taylor": "; ".join(f"{name} = {own}" for name, own in found.items()),
        "latex": " \\\\\n".join(lines),
        "by_draw": {name: str(own) for name, own in found.items()},
    }


def linearisation(family: Family, entry: Estimator) -> dict[str, Any]:
    if family.design.linearisation is None:
        return _by_draws(family, entry)
    rule, unfold = _rule(family), unfolder(family)
    taylor = Folder(unfold).fold(unfold.formula(_taylor(rule, entry)))
    found: dict[str, Any] = {"taylor": str(taylor), "latex": Typesetter(family).formula(taylor)}
    for part in (name for name in rule.estimated_by if name in entry.parts):
        derived = rule.variance.replace("{u}", _taylor(rule, entry))
        found[part] = judged(state(family, f"{entry.id}.{part} == {derived}")).verdict
    if owner := published_limit(family, entry):
        found["published_tends_to"] = owner[0].id if owner[0] else None
    return found


def published_limit(family: Family, entry: Estimator) -> tuple[Estimator | None, Result] | None:
    """The entry whose derived variance this one's published variance tends to, itself first."""
    rule = _rule(family)
    if not (rule.published and rule.limit):
        return None
    published = rule.limit.replace("{u}", rule.published.replace("{entry}", entry.id))

    def against(other: Estimator) -> Result | None:
        derived = rule.limit.replace("{u}", _taylor(rule, other))
        try:
            return judged(state(family, f"{published} == {derived}", rule.assume))
        except FormulaError:  # no published form, or an estimate without a derivative
            return None

    own = against(entry)
    if own is None or own.verdict != "refuted":
        return (entry if own.holds else None, own) if own else None
    for other in family.defined():
        if other is not entry and (result := against(other)) and result.holds:
            return other, result
    return None, own
