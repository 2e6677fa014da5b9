"""Options and output that the commands share."""

import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from estimata.output.formats import as_csv, as_json, as_table
from estimata.registry.errors import InputError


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
Explain = Annotated[bool, typer.Option("--explain", help="Add the method, and each proof.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Work out cached verdicts again.")]
Require = Annotated[
    list[str] | None, typer.Option(help='A premise, as in "size(s) >= 2"; repeatable.')
]
Assume = Annotated[
    list[str] | None, typer.Option(help="Assume a condition of the spec; repeatable.")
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


class Command(TyperCommand):
    """Of an option that is given twice, Click would keep the last value without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [own for own in self.params if isinstance(own, TyperOption) and not own.is_flag]
        takes = {flag: own for own in options for flag in own.opts}
        seen: dict[str, str] = {}
        words = takewhile(lambda word: word != "--", args)
        for word in words:
            flag, sign, value = word.partition("=")
            if flag in takes:
                value = value if sign else next(words, "")
                if not takes[flag].multiple and seen.setdefault(flag, value) != value:
                    advice = _TWICE.get(flag, "Keep one, and run the command again for the other")
                    raise InputError(f"{flag} is given twice: {seen[flag]} and {value}. {advice}.")
        return super().parse_args(ctx, args)


_CROSS = "To cross them, give one column that joins the two"
_TWICE = dict.fromkeys(("--stratum", "--area", "--domain", "--group"), _CROSS)
