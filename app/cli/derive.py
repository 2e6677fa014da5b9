"""The commands about expectations: derive and assess."""

from typing import Annotated

import typer

import estimata
from estimata.cli.options import (
    Explain,
    Format,
    Output,
    OutputOrLatex,
    Require,
    ShowFormat,
    Specs,
    emit,
    emit_one,
)
from estimata.registry.errors import warn


def derive(
    formula: Annotated[str, typer.Argument(help='As in "variance_of(ID.estimate)".')],
    require: Require = None,
    family: Annotated[
        str | None, typer.Option(help="The family, if the names leave it open.")
    ] = None,
    explain: Explain = False,
    output: OutputOrLatex = ShowFormat.table,
    spec: Specs = None,
) -> None:
    """Give an expectation or variance in closed form. Fails if there is none."""
    from estimata.prose.reports import of_derivation

    if explain and output != ShowFormat.table:
        warn("--explain has no effect with --format.")
    found = estimata.derive(formula, family=family, require=require, spec=spec)
    text = of_derivation(found, explain=explain)
    if output == ShowFormat.latex and found.latex:
        text = f"% Premises: {' '.join('; '.join(found.premises).split()) or 'none'}\n{found.latex}"
        text = f"% To first order, as {found.grows}\n" * bool(found.grows) + text
    emit_one(output, found.to_dict(), text)
    raise typer.Exit(not found.formula)


def assess(
    entry_id: Annotated[str, typer.Argument(metavar="ID")],
    require: Require = None,
    explain: Explain = False,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Say whether an entry's estimate and variances are right, and if not, what to do."""
    from estimata.prose.api import assessment_report

    if explain and output != Format.table:
        warn("--explain has no effect with --format.")
    items = estimata.assess(entry_id, require=require, spec=spec)
    if output == Format.table:
        print(assessment_report(items, explain=explain, spec=spec))
    else:
        emit(output, [item.to_dict() for item in items])
