"""The simulate command."""

from typing import Annotated

import typer

import estimata
from estimata.cli.options import VARIANCES, Format, Out, Output, Plot, Specs, emit
from estimata.output.formats import records

_COLUMNS = ("figure", "published", "reproduced", "se", "agrees", "runs", "undefined", "note")


def simulate(
    study: Annotated[str, typer.Argument(help="A study's id, or a .toml file with one study.")],
    runs: Annotated[
        int | None, typer.Option(help="Replicates; by default the study's own number.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same figures.")] = 0,
    variance: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help=f"Measure {VARIANCES}; repeatable.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(help="Processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    out: Out = None,
    plot: Plot = None,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Run a study: a built-in one such as mandallaz or derived-variances, or your own."""
    table = estimata.simulate(
        study,
        runs=runs,
        seed=seed,
        variance=variance,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        plot=plot,
        progress=True,
        spec=spec,
    )
    if output != Format.table:
        emit(output, records(table))
    elif out is None:
        conditional = table["given"] != ""
        emit(output, records(table[~conditional]), _COLUMNS)
        if conditional.any():
            print(
                f"\n{conditional.sum()} conditional figures are left to --out, --format and --plot."
            )
    judged = table["agrees"].dropna()
    if output == Format.table and len(judged):
        print(f"\n{judged.sum()} of {len(judged)} published figures and findings agree.")
