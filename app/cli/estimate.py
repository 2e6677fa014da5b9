"""The estimate command, with one subcommand per family."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import estimata
from estimata.cli.options import VARIANCES, Command, Format, Out, Output, Plot, Specs, emit
from estimata.families.flags import FLAGS
from estimata.output.formats import cell_text, records

_ANY = "FAMILY"


class _Families(TyperGroup):
    """A name that is no built-in subcommand is that of a declared family."""

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return super().get_command(ctx, cmd_name) or super().get_command(ctx, _ANY)


app = typer.Typer(
    cls=_Families, help="Estimate from your own data.", no_args_is_help=True, rich_markup_mode=None
)


def _shared(
    *,
    context: typer.Context,
    data: Annotated[
        Path | None, typer.Argument(help="A table, as text or of any common program.")
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Use the family's example data.")
    ] = False,
    entry: Annotated[
        list[str] | None, typer.Option(help="Evaluate just this entry; repeatable.")
    ] = None,
    variant: Annotated[list[str] | None, typer.Option(help="Apply a variant; repeatable.")] = None,
    variance: Annotated[
        str | None, typer.Option(metavar="KIND", help=f"The variance to use: {VARIANCES}.")
    ] = None,
    level: Annotated[float, typer.Option(help="Level of the intervals.")] = 0.95,
    bonferroni: Annotated[
        bool, typer.Option("--bonferroni", help="Hold the level for all areas together.")
    ] = False,
    explain: Annotated[
        str | None, typer.Option(metavar="AREA", help="Print every intermediate quantity.")
    ] = None,
    drop_incomplete: Annotated[
        bool,
        typer.Option(
            "--drop-incomplete", help="Go on without missing values, and report their rows."
        ),
    ] = False,
    encoding: Annotated[
        str | None, typer.Option(help="Of text files that do not mark theirs.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, if a file leaves it open.")
    ] = None,
    sheet: Annotated[
        list[str] | None, typer.Option(help="The sheet, if a workbook leaves it open; repeatable.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(metavar="[COLUMN=]CODE", help="A code for a missing value; repeatable."),
    ] = None,
    out: Out = None,
    plot: Plot = None,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """The options of every family."""


def _subcommand(own: Callable[..., None]) -> None:
    """Registers a family. The function gives its name, its help and its own options."""

    def run(context: typer.Context, output: Format, **options: Any) -> None:
        given = {name: value for name, value in options.items() if value is not False}
        table = estimata.estimate(context.info_name or "", **given)
        if output != Format.table or not (options["out"] or options["explain"]):
            emit(output, records(table))
        elif not options["out"]:
            for symbol, value, meaning in table.itertuples(index=False):
                print(f"{symbol} = {cell_text(value) or 'undefined'}\n    {meaning}")

    parameters = [
        p for function in (own, _shared) for p in inspect.signature(function).parameters.values()
    ]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(
        _ANY if own.__name__ == "declared" else own.__name__, cls=Command, help=own.__doc__
    )(run)


@_subcommand
def declared(
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=COLUMN", help="A name's column; repeatable.")
    ] = None,
    set: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A name's value; repeatable.")
    ] = None,
    domain: Annotated[str | None, typer.Option(help="Column of domains.")] = None,
) -> None:
    """Any family whose spec declares its design. Write its name in place of FAMILY."""


for _own in FLAGS:
    _subcommand(_own)
