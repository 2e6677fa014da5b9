"""The command `audit`, in full and in brief."""

import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

import estimata
from estimata.cli.options import Families, Format, Fresh, Output, Specs, emit
from estimata.output.formats import cell_text

if TYPE_CHECKING:
    from estimata.audits.finding import Finding

_HEADINGS = {
    "erratum": "Errata",
    "claim": "Claims of the sources",
    "assessment": "Is the estimate unbiased, and is its variance right?",
    "linearisation": "Published against derived variances",
    "software": "Where software departs from the papers",
    "derived": "Entries that no source prints",
    "identical": "Identical entries",
    "simulation": "Variances that mislead in simulation",
}
# With eleven headings and the tally, the summary stays within 60 lines.
_SUMMARY_LINES, _LONGEST_REMARK = 34, 110


def audit(
    family: Families = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="One screen, the most serious finding first.")
    ] = False,
    fresh: Fresh = False,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Work out the errata, the refuted claims, the wrong variances and departures of software."""
    findings = estimata.audit(family=family, fresh=fresh, spec=spec)
    if summary:
        _summarise(findings, output)
    elif output != Format.table:
        emit(output, [finding.to_dict() for finding in findings])
    else:
        _list(findings)


def _summarise(findings: Sequence["Finding"], output: Format) -> None:
    from estimata.audits.summary import headings, tally

    found = headings(findings, _SUMMARY_LINES)
    if output != Format.table:
        rows = [
            {"heading": own.title, "total": own.total, "subject": subject, "remark": remark}
            for own in found
            for subject, remark, *_ in own.lines
        ]
        emit(output, rows)
        return
    for own in found:
        print(
            f"{own.title}: {own.total}"
            + f", of which the first {len(own.lines)}" * bool(own.left_out)
        )
        width = max(len(line.subject) for line in own.lines)
        for line in own.lines:
            print(f"  {line.subject:<{width}}  {textwrap.shorten(line.remark, _LONGEST_REMARK)}")
        print()
    print("No serious finding.\n" * (not found), end="")
    print(*tally(findings), "Without --summary, each finding comes with its evidence.", sep="\n")


def _list(findings: Sequence["Finding"]) -> None:
    order = list(_HEADINGS)
    for topic, group in groupby(
        sorted(findings, key=lambda f: order.index(f.topic)), lambda f: f.topic
    ):
        print(f"{_HEADINGS[topic]}\n{'=' * len(_HEADINGS[topic])}\n")
        print("\n\n".join(map(_describe, group)), end="\n\n")


def _describe(found: "Finding") -> str:
    subject = ".".join(filter(None, (found.entry, found.part)))
    named = found.topic in ("erratum", "claim", "software")
    facts = (found.kind * (found.topic == "erratum"), found.source, found.reading)
    head = f"{found.id} ({', '.join(filter(None, facts))})"
    theirs, ours = (
        found.reading or "stated",
        "corrected" if found.reading == "as printed" else "spec",
    )
    if found.topic == "software":
        theirs, ours = "package", "papers"
    verdict = (
        f"{found.corrected_verdict}; as printed it is {found.verdict}, through {found.misprints}"
        if found.corrected_verdict
        else found.verdict * (found.verdict != "undecided")
    )
    if found.topic in ("erratum", "software") and verdict:
        verdict = f"their equality is {verdict}"
    first, second = cell_text(found.printed_value), cell_text(found.corrected_value)
    values = f"{theirs} {first}, {ours} {second} ({found.example})"
    fields = [
        ("in", subject * (named and found.topic != "claim")),
        (theirs, found.printed),
        (ours, found.corrected),
        ("change", found.change),
        ("repair", found.repair),
        ("bias", found.formula * (found.formula != "0")),
        ("why open" if found.topic == "assessment" else "problem", found.problem),
        ("verdict", verdict),
        ("example", values * bool(found.example)),
    ]
    lines = [
        head if named else subject,
        f"  {found.summary}",
        *(f"  {name + ':':<12}{text}" for name, text in fields if text),
    ]
    return "\n".join(filter(None, lines))
