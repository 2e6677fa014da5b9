"""Options and output that the commands share."""

import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from estimata.output.formats import as_csv, as_json, as_table


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


class ShowFormat(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    latex = "latex"


OutputOrLatex = Annotated[ShowFormat, typer.Option("--format", help="How to print the result.")]
Output = Annotated[Format, typer.Option("--format", help="How to print the result.")]
Specs = Annotated[
    list[Path] | None, typer.Option(help="Add your own spec file or folder; repeatable.")
]
Families = Annotated[list[str] | None, typer.Option(help="Only this family; repeatable.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Work out cached verdicts again.")]
Require = Annotated[
    list[str] | None, typer.Option(help='A premise, as in "size(s) >= 2"; repeatable.')
]
Out = Annotated[
    Path | None, typer.Option(help="Write the result to a .csv, .tsv, .json or .xlsx file.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw the result to a .png, .pdf or .svg file.")]


def emit(output: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """`columns` are those of the table for people; JSON and CSV have them all."""
    text = (
        as_json(rows)
        if output == "json"
        else as_csv(rows)
        if output == "csv"
        else as_table(rows, columns)
    )
    sys.stdout.write(text)


def emit_one(output: str, content: Mapping[str, Any], text: str) -> None:
    sys.stdout.write(
        as_json(content)
        if output == "json"
        else as_csv([content])
        if output == "csv"
        else text + "\n"
    )


VARIANCES = "published, linearised, corrected or jackknife"
