"""The commands about expectations: derive and assess."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

import estimata
from estimata.cli.options import (
    Format,
    Output,
    OutputOrLatex,
    Require,
    ShowFormat,
    Specs,
    emit,
    emit_one,
)

if TYPE_CHECKING:
    from estimata.assessment.questions import Assessment


def _basis(premises: Sequence[str], method: str) -> list[str]:
    return [*[f"  assuming: {'; '.join(premises)}"] * bool(premises), f"  method: {method}"]


def derive(
    formula: Annotated[str, typer.Argument(help='As in "variance_of(ID.estimate)".')],
    require: Require = None,
    family: Annotated[
        str | None, typer.Option(help="The family, if the names leave it open.")
    ] = None,
    output: OutputOrLatex = ShowFormat.table,
    spec: Specs = None,
) -> None:
    """Give an expectation or variance in closed form. Fails if there is none."""
    found = estimata.derive(formula, family=family, require=require, spec=spec)
    lines = [
        f"{found.verdict}{', to first order' * bool(found.grows)}: {found.expression}",
        *[f"  = {found.formula}"] * bool(found.formula),
    ]
    text = "\n".join([*lines, *_basis(found.premises, found.method)])
    if output == ShowFormat.latex and found.latex:
        text = f"% Premises: {' '.join('; '.join(found.premises).split()) or 'none'}\n{found.latex}"
        text = f"% To first order, as {found.grows}\n" * bool(found.grows) + text
    emit_one(output, found.to_dict(), text)
    raise typer.Exit(not found.formula)


def _report(item: "Assessment") -> str:
    verdict = f" ({item.verdict}{', to first order' * bool(item.grows)})" * (
        item.verdict != item.answer
    )
    # Inside an entry, its own names need no id.
    own = item.formula.replace(f"{item.entry}.", "")
    lines = [f"{item.question}: {item.answer}{verdict}"]
    lines += [f"  repair: {item.change}", f"    that is: {item.repair}"] * bool(item.repair)
    lines += [f"  bias: {own}"] * (own not in ("", "0"))
    return "\n".join([*lines, *_basis(item.premises, item.method)])


def assess(
    entry_id: Annotated[str, typer.Argument(metavar="ID")],
    require: Require = None,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Say whether an entry's estimate and variances are unbiased, and if not, by how much."""
    items = estimata.assess(entry_id, require=require, spec=spec)
    if output == Format.table:
        print("\n".join(map(_report, items)))
    else:
        emit(output, [item.to_dict() for item in items])
