"""The commands that give verdicts: verify, check and compare."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import estimata
from estimata.cli.options import (
    Assume,
    Explain,
    Families,
    Format,
    Output,
    OutputOrLatex,
    Require,
    ShowFormat,
    Specs,
    emit,
    emit_one,
)
from estimata.registry.errors import first_few, warn

if TYPE_CHECKING:
    from estimata.verification.api import Verification
    from estimata.verification.comparison import TrueVariances
    from estimata.verification.results import Result

TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds after which a question is left undecided.")
]
_LONGEST_FORMULA = 600
_SAME = {
    "proved": "are the same",
    "tested": "are the same on all test data, without a proof",
    "undecided": "are neither shown to be the same nor to differ",
}
_WHICH_IS_LESS = {
    "== 0": "they are equal",
    "<= 0": "that of the first is never the larger",
    ">= 0": "that of the second is never the larger",
    "": "neither is proved to be always the smaller",
}


def _report(result: "Result", explain: bool, spec: list[Path] | None) -> str:
    from estimata.prose.api import result_report

    return result_report(result, explain=explain, spec=spec)


def verify(
    family: Families = None,
    claim: Annotated[
        str | None, typer.Option(help="Only claims whose id or statement has this text.")
    ] = None,
    properties: Annotated[
        bool, typer.Option("--properties", help="Also run the hypothesis grid.")
    ] = False,
    summary: Annotated[bool, typer.Option("--summary", help="List only what fails.")] = False,
    explain: Explain = False,
    time_limit: TimeLimit = None,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Settle every claim of the spec. Fails if one does not get its expected verdict."""
    results = estimata.verify(
        family=family,
        claim=claim,
        properties=properties,
        time_limit=time_limit,
        progress=True,
        spec=spec,
    )
    failed = [result for result in results if not result.passed]
    shown = failed if summary else results
    if output != Format.table:
        emit(output, [result.to_dict(explain=explain) for result in shown])
    else:
        emit(
            output,
            [
                {"verdict": r.verdict, "expected": r.expected, "family": r.family, "claim": r.claim}
                for r in shown
            ],
        )
        if results.assessments and not summary:
            print("\n" * bool(shown), end="")
            rows = [item.to_dict() for item in results.assessments]
            emit(output, rows, ["entry", "question", "answer", "verdict"])
        for result in shown if explain else failed:
            report = _report(result, explain, spec)
            print(f"\n{result.claim} (expected: {result.expected})\n{report}")
        print("\n" * bool(shown) + "\n".join(_summary(results, len(failed))))
    raise typer.Exit(bool(failed))


def _summary(results: "Verification", failed: int) -> Iterator[str]:
    counts = ", ".join(f"{n} {v}" for v, n in Counter(r.verdict for r in results).most_common())
    if results or not results.assessments:
        passed = len(results) - failed
        yield f"{passed} of {len(results)} got the expected verdict: {counts or 'none'}."
    if answers := Counter(item.answer for item in results.assessments):
        yield f"Assessed: {', '.join(f'{n} {answer}' for answer, n in answers.most_common())}."
    if late := sum(r.timed_out for r in results) + sum(a.timed_out for a in results.assessments):
        yield f"The time limit passed on {late} of these. Raise --time-limit, or leave it out."
    if same := sum(result.same_formula for result in results):
        yield f"In {same} of the proved claims the two sides are the same formula."
    yield from (f"Not checked: {skip}" for skip in results.not_run)
    by_part: dict[str, list[str]] = {}
    for entry, parts in reversed(results.untied.items()):
        for part in parts:
            by_part.setdefault(part, []).append(entry)
    for part, entries in by_part.items():
        yield f"Not checked: no claim ties the {part} of {first_few(entries, 3)} to anything else."


def check(
    statement: Annotated[str, typer.Argument(help='"LHS == RHS", or with <= or <.')],
    assume: Assume = None,
    drop: Annotated[
        list[str] | None, typer.Option(help="Drop a standing condition; repeatable.")
    ] = None,
    require: Require = None,
    family: Annotated[
        str | None, typer.Option(help="The family, if the names leave it open.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Write a counterexample to this folder.")
    ] = None,
    explain: Explain = False,
    time_limit: TimeLimit = None,
    output: OutputOrLatex = ShowFormat.table,
    spec: Specs = None,
) -> None:
    """Prove, test or refute one statement."""
    result = estimata.check(
        statement,
        assume=assume,
        drop=drop,
        require=require,
        family=family,
        time_limit=time_limit,
        spec=spec,
    )
    proof = result.latex if output == ShowFormat.latex else ""
    emit_one(output, result.to_dict(explain=explain), proof or _report(result, explain, spec))
    if save and result.counterexample:
        command = result.counterexample.save(save)
        print(f"Saved. Read it with:\n  {command}", file=sys.stderr)
    elif save:
        warn("--save has no effect, since there is no counterexample.")
    raise typer.Exit(not result.holds)


def _true_variances(gap: "TrueVariances", explain: bool) -> str:
    if not gap.formula:
        return f"true variances: their difference is undecided\n  why: {gap.method}"
    basis = f"{gap.verdict}{', to first order' * bool(gap.grows)}"
    lines = [f"true variances: {_WHICH_IS_LESS[gap.sign]} ({basis})"]
    if len(gap.formula) > _LONGEST_FORMULA:
        return (
            f"{lines[0]}\n  Its formula has {len(gap.formula):,} characters; --format json has it."
        )
    lines += [f"  the first less the second: {gap.formula}"] * (gap.formula != "0")
    lines += [f"  assuming: {'; '.join(gap.premises)}"] * bool(gap.premises)
    return "\n".join([*lines, *[f"  method: {gap.method}"] * explain])


def compare(
    first: Annotated[str, typer.Argument(metavar="ID")],
    second: Annotated[str, typer.Argument(metavar="ID")],
    assume: Assume = None,
    explain: Explain = False,
    output: Output = Format.table,
    spec: Specs = None,
) -> None:
    """Say whether two entries are the same, and how their true variances differ."""
    found = estimata.compare(first, second, assume=assume, spec=spec)
    reports = [
        _report(result, explain, spec)
        + "".join(
            f"\n  the first has {a}\n  the second has {b}"
            for a, b in found.differences[part]
            if not result.holds
        )
        for part, result in found.parts.items()
    ]
    differing = [part for part, result in found.parts.items() if result.verdict == "refuted"]
    answer = f"differ in the {' and the '.join(differing)}" if differing else _SAME[found.verdict]
    reports = [
        f"{first} and {second} {answer}.",
        *reports,
        _true_variances(found.true_variances, explain),
    ]
    emit_one(output, found.to_dict(explain=explain), "\n\n".join(reports))
    raise typer.Exit(not found.holds)
