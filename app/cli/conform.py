"""The commands about programs: conform and export."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import estimata
from estimata.cli.options import VARIANCES, Assume, Format, Output, Specs, emit


def conform(
    program: Annotated[
        Path | None, typer.Argument(help="An .R or .py file that defines estimate(data, ...).")
    ] = None,
    entry: Annotated[
        list[str] | None, typer.Option(help="Hold it to this entry; repeatable.")
    ] = None,
    family: Annotated[str | None, typer.Option(help="Hold it to each entry of a family.")] = None,
    function: Annotated[str | None, typer.Option(help="Its name, if it is not estimate.")] = None,
    command: Annotated[
        str | None,
        typer.Option(help="In place of a file: a command that is given a folder of data."),
    ] = None,
    assume: Assume = None,
    save: Annotated[
        Path | None, typer.Option(help="Write each counterexample, with a script, to this folder.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds that one call may take.")] = 30,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Say whether a program computes an entry, and if not, what it computes."""
    items = estimata.conform(
        program,
        entry,
        family=family,
        function=function,
        command=command,
        assume=assume,
        save=save,
        time_limit=time_limit,
        spec=spec,
    )
    if output == Format.table:
        print("\n\n".join(map(str, sorted(items, key=lambda item: item.answer != "conforms"))))
    else:
        emit(output, [item.to_dict() for item in items])
    if save and any(item.counterexample for item in items):
        print(f"Saved in {save}, each with a script that shows it.", file=sys.stderr)
    raise typer.Exit(any(item.answer != "conforms" for item in items))


def export(
    entry_id: Annotated[str, typer.Argument(metavar="ID")],
    to: Annotated[str, typer.Option(help="The language: r or python.")],
    variance: Annotated[str | None, typer.Option(help=f"The variance: {VARIANCES}.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write it to this file.")] = None,
    spec: Specs = None,
) -> None:
    """Write an entry as one file of base R, or of NumPy and pandas."""
    text = estimata.export(entry_id, to=to, variance=variance, out=out, spec=spec)
    sys.stdout.write(f"{out}\n" if out else text)
