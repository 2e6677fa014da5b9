"""What a verification leaves out: general checks that do not apply, and parts that nothing ties."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.large_sample import exact_form
from estimata.symbolic.verdicts.trials import examine

_CASES = 12


class NotRun(NamedTuple):
    check: str
    premise: str

    def __str__(self) -> str:
        return f"{self.check} was not run: it applies only if {self.premise}."


def not_run(family: Family, assertion: models.Assertion) -> NotRun | None:
    """The project's tests show that the built-in checks apply to the built-in entries."""
    if not assertion.only_if or family.is_built_in(assertion):
        return None
    return unmet_premise(family, assertion)


def unmet_premise(family: Family, assertion: models.Assertion) -> NotRun | None:
    for meaning, text in assertion.only_if.items():
        try:
            if examine(
                exact_form(state(family, text, assertion.assume, assertion.drop)), _CASES
            ).failure:
                return NotRun(assertion.id, meaning)
        except FormulaError:
            return NotRun(assertion.id, meaning)
    return None


def untied_parts(family: Family, failed: Collection[str] = ()) -> Iterator[tuple[str, str]]:
    """Each entry and part that no true claim compares with something else.

    A part on both sides of a claim cancels, and a sign or bound would hold for a multiple too.
    """
    tied: set[str] = set()
    for claim in family.claims.values():
        syntax = parse(claim.statement)
        if claim.expect != "refuted" and claim.id not in failed and syntax.kind == "==":
            left, right = (set(dependencies(family, side)) for side in syntax.args)
            tied |= left ^ right
    for entry in family.defined():
        yield from ((entry.id, part) for part in entry.parts if f"{entry.id}.{part}" not in tied)
