"""The commands that show the spec: list, show, document, new and schema."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import estimata
from estimata.cli.options import (
    Families,
    Format,
    Fresh,
    Output,
    OutputOrLatex,
    ShowFormat,
    Specs,
    emit,
    emit_one,
)
from estimata.registry.errors import warn
from estimata.registry.records.shipped import BUILT_IN, checked_entries

_LISTED = ("id", "family", "status", "axes", "source", "reason")

_SEEN = {
    ("taylor", "agrees"): "the Taylor variables give the estimate's linear term",
    ("taylor", "unread"): "the Taylor variables could not be checked",
    ("variance", "agrees"): "the derived variance is right in large samples",
    ("variance", "differs"): "the derived variance is off in large samples; `assess` says how",
    ("variance", "unread"): "the derived variance could not be checked",
}


def list_entries(
    family: Annotated[str | None, typer.Option(help="Only this family.")] = None,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """List the entries, empty cells included."""
    found = [] if spec else [e for e in checked_entries().values() if family in (None, e["family"])]
    found = found or [entry.to_dict() for entry in estimata.entries(family, spec=spec)]
    rows = [{name: details[name] for name in _LISTED} for details in found]
    if output == Format.table:
        rows = [row | {"source": row["source"].partition("; ")[0] or row["reason"]} for row in rows]
    emit(output, rows, ["id", "status", "source"])


def show(
    entry_id: Annotated[str, typer.Argument(metavar="ID")],
    unfold: Annotated[
        bool, typer.Option("--unfold", help="Add every definition, down to the data.")
    ] = False,
    linearise: Annotated[
        bool, typer.Option("--linearise", help="Derive the Taylor variable.")
    ] = False,
    part: Annotated[str | None, typer.Option(help="With --format latex: only this part.")] = None,
    output: OutputOrLatex = ShowFormat.table,
    spec: Specs = None,
) -> None:
    """Show an entry's formulas, conditions, source, errata and findings."""
    if part and output != ShowFormat.latex:
        warn("--part has no effect without --format latex.")
    plain = not (spec or unfold or linearise or output == ShowFormat.latex)
    if plain and (details := checked_entries().get(entry_id)):
        emit_one(output, details, _describe(details))
        return
    entry = estimata.entry(entry_id, spec=spec)
    details = entry.to_dict(unfold=unfold, linearise=linearise)
    if output == ShowFormat.latex:
        lines = [entry.latex(part)]
        if unfold and part and not details.get("design"):
            lines += [symbol.latex() for symbol in entry.definitions() if symbol.formula]
        if found := details.get("linearisation"):
            lines.append("z_k = " * ("by_draw" not in found) + found["latex"])
        print("\n\n".join(lines))
    else:
        emit_one(output, details, _describe(details))


def _describe(details: dict[str, Any]) -> str:
    parts = details["parts"]
    fields = [("design", sentence) for sentence in details.get("design", ())]
    fields += [
        ("target", details.get("target", "")),
        ("given", ", ".join(details.get("given", ()))),
    ]
    fields += [(f"let {name}", text) for name, text in details.get("let", {}).items()]
    fields += [(part, details[part]) for part in parts]
    fields += [(f"derived {name}", text) for name, text in details.get("derived", {}).items()]
    fields += [("second opinion", _SEEN[item]) for item in details.get("witness", {}).items()]
    fields += [
        (
            f"assessed {item['question']}",
            f"{item['answer']} ({item['verdict']}{', to first order' * bool(item['grows'])})",
        )
        for item in details.get("assessments", ())
    ]
    fields += [
        ("empty", details["reason"]),
        ("remark", details["remark"]),
        ("source", details["source"]),
        ("works", "; ".join(details["works"])),
    ]
    fields += [(key, "; ".join(details[key])) for key in ("requires", "variance_requires")]
    fields += [
        (f"erratum {e['id']}", f"({e['kind']}, {e['reading']}) {e['meaning']}")
        for e in details["errata"]
    ]
    fields += [("simulation", text) for text in details["findings"]]
    derived = dict(details.get("linearisation", {}))
    if derived.pop("latex", None) and "by_draw" not in derived:
        fields.append(("derived taylor", derived.pop("taylor")))
        for name, value in derived.items():
            if name in parts:
                fields.append(
                    (
                        "derived check",
                        f"{name} is the variance of the derived Taylor variable: {value}",
                    )
                )
            else:
                fields.append(
                    (
                        "derived limit",
                        f"the published variance tends to that of {value or 'no entry'}",
                    )
                )
    width = max(len(name) for name, text in fields if text)
    lines = [details["id"], *(f"  {text}" for text in details.get("summary", ()))]
    lines += [""] * ("summary" in details)
    lines += [f"  {name:<{width}}  {text}" for name, text in fields if text]
    for at, symbol in enumerate(reversed(details.get("definitions", []))):
        formula = f" = {symbol['formula']}" if symbol["formula"] else ""
        lines += ["", "where"] * (at == 0) + [
            f"  {symbol['name']}{formula}",
            f"      {symbol['meaning']}",
        ]
    return "\n".join(lines)


def document(
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    family: Families = None,
    only_spec: Annotated[
        bool, typer.Option("--only-spec", help="A short report on what your files declare.")
    ] = False,
    as_printed: Annotated[
        bool, typer.Option("--as-printed", help="Set the sources' forms in the tables.")
    ] = False,
    proofs: Annotated[bool, typer.Option("--proofs", help="Add the proofs to the LaTeX.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf", help="Also compile it with pdflatex.")] = False,
    fresh: Fresh = False,
    spec: Specs = None,
) -> None:
    """Write the handbook as LaTeX with its bibliography, and as a static site."""
    paths = estimata.document(
        out,
        family=family,
        only_spec=only_spec,
        as_printed=as_printed,
        proofs=proofs,
        pdf=pdf,
        fresh=fresh,
        progress=True,
        spec=spec,
    )
    for folder, count in Counter(
        path if path.parent == out else path.parent for path in paths
    ).items():
        print(folder if folder in paths else f"{folder}: {count} file(s)")


def new(
    name: Annotated[str, typer.Argument(help="The family's name; a folder may stand before it.")],
) -> None:
    """Write a commented starter spec, with a small sample and its population."""
    from estimata.starter.api import write_starter

    print(write_starter(name))


def example(
    name: Annotated[str, typer.Argument(metavar="ID", help="An entry, or a family.")],
    spec: Specs = None,
) -> None:
    """Write example data to this folder, and print the command that reads them."""
    from estimata.starter.api import write_example

    print(write_example(name, spec))


def schema() -> None:
    """Print the JSON Schema of spec files, for editors."""
    sys.stdout.write((BUILT_IN / "schema.json").read_text(encoding="utf-8"))
