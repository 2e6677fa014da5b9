"""The findings in a few lines, the most serious first."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from estimata.assessment.questions import RIGHT
from estimata.audits.finding import Finding
from estimata.prose.answers import off_by
from estimata.prose.designs import capitalised
from estimata.registry.records.shipped import checked_entries

_LONGEST_CHANGE = 50


class SummaryLine(NamedTuple):
    subject: str
    remark: str
    entry: str  # whose page says more
    weight: float = 0.0
    key: str = ""  # lines with the same key, or else subject, count once
    claim: str = ""  # the id of a claim that is its subject


class Heading(NamedTuple):
    title: str
    lines: list[SummaryLine]
    left_out: int = 0

    @property
    def total(self) -> int:
        return len(self.lines) + self.left_out


def _subject(found: Finding) -> str:
    usual = found.part in ("", "estimate", "variance")
    return found.entry if usual else f"{found.entry}.{found.part}"


def _distance(ratio: float | None) -> float:
    return abs(math.log(ratio)) if ratio and 0 < ratio < math.inf else 0.0


def _values(found: Finding, theirs: str, ours: str) -> tuple[str, float]:
    first, second = found.printed_value, found.corrected_value
    if first is None or not second or not math.isfinite(first / second):
        return "", 0.0
    return f"{theirs} {first:.4g}, {ours} {second:.4g}", _distance(first / second)


def _misprint(found: Finding) -> SummaryLine:
    values, weight = _values(found, "printed", "corrected")
    work = found.source.partition(")")[0] + ")"
    remark = f"{found.id}, {work}, {found.part.replace('_', ' ')}" + f": {values}" * bool(values)
    return SummaryLine(found.entry or found.part, remark, found.entry, weight, found.id)


def _answer(found: Finding) -> SummaryLine:
    words = [found.size or f"the {found.part.replace('_', ' ')} is {found.answer}"]
    words += ["only tested"] * (found.verdict == "tested")
    # A change is in the spec's names, which only their author knows.
    is_own = found.entry not in checked_entries()
    words += [found.change] * (is_own and 0 < len(found.change) <= _LONGEST_CHANGE)
    return SummaryLine(_subject(found), "; ".join(words), found.entry, _distance(found.ratio))


def _open(found: Finding) -> SummaryLine:
    remark = f"Is the {found.part.replace('_', ' ')} right? {capitalised(found.problem)}."
    return SummaryLine(_subject(found), remark, found.entry)


def _claim(found: Finding) -> SummaryLine:
    source, subject = found.source.partition(";")[0], found.id.partition("[")[0]
    reading = "" if found.reading == "as printed" else f", {found.reading} in our copy"
    remark = f"stated by {source}{reading}"
    if found.corrected_verdict in ("proved", "tested"):
        remark = f"true, but not of the formulas as {source} prints them"
    return SummaryLine(subject, remark, found.entry, not reading, claim=found.id)


def _software(found: Finding) -> SummaryLine:
    values, weight = _values(found, "On the example it gives", "and the papers")
    remark = f"{found.source.partition(',')[0]}: {found.summary}" + f" {values}." * bool(values)
    return SummaryLine(_subject(found), remark, found.entry, weight, found.id)


def _simulated(found: Finding) -> SummaryLine:
    remark = f"{off_by(found.ratio or 0)} in the study {found.id}"
    return SummaryLine(_subject(found), remark, found.entry, _distance(found.ratio))


def _heading_of(found: Finding) -> str:
    if found.topic == "erratum":
        changes = found.kind == "value" and not found.related
        return "" if not changes else "misprint" if found.reading == "as printed" else "doubtful"
    if found.topic == "claim" and found.corrected_verdict in ("proved", "tested"):
        return "broken"
    if found.topic != "assessment":
        return found.topic
    if found.answer == "inconsistent" and found.ratio and found.ratio < 0.995:
        return "too small"
    return found.answer


# What makes an interval too short ranks above what makes it too long.
_RANKING: dict[str, tuple[str, Callable[[Finding], SummaryLine]]] = {
    "misprint": ("Misprints that change a result", _misprint),
    "too small": ("Variances that are too small, always or in a built-in study", _answer),
    "broken": ("True claims that a misprint breaks", _claim),
    "claim": ("Claims of the sources that are false", _claim),
    "inconsistent": ("Other variances that miss the true one in large samples too", _answer),
    "biased": ("Estimates whose bias stays in large samples", _answer),
    "conservative": ("Variances that are too large", _answer),
    "software": ("Departures of software from the papers", _software),
    "simulation": ("Variances that are off by over a tenth in simulation", _simulated),
    "doubtful": ("Formulas that fail as read in our damaged copy", _misprint),
    "undecided": ("Questions that are open", _open),
}


def _ranked(lines: Iterable[SummaryLine]) -> list[SummaryLine]:
    """A user's own entries come first, and each subject once."""
    built_in = {"", *checked_entries()}
    ordered = sorted(lines, key=lambda line: (line.entry in built_in, -line.weight))
    first: dict[str, SummaryLine] = {}
    for line in ordered:
        first.setdefault(line.key or line.subject, line)
    return list(first.values())


def headings(findings: Sequence[Finding], lines: int | None = None) -> list[Heading]:
    """With `lines`, at most so many in all: shared evenly, and the first get the remainder."""
    found = [
        Heading(title, own)
        for key, (title, line) in _RANKING.items()
        if (own := _ranked(line(each) for each in findings if _heading_of(each) == key))
    ]
    turns = sorted((at, rank) for rank, own in enumerate(found) for at in range(len(own.lines)))
    counts = [sum(rank == own for _, own in turns[:lines]) for rank in range(len(found))]
    return [
        Heading(title, own[:count], len(own) - count)
        for (title, own, _), count in zip(found, counts, strict=True)
    ]


def tally(findings: Sequence[Finding]) -> Iterator[str]:
    """What the headings leave out, in sentences."""
    answers = [found for found in findings if found.topic == "assessment"]
    if answers:
        right = [found for found in answers if found.answer in RIGHT]
        tested = sum(found.verdict == "tested" for found in right)
        yield (
            f"Of {len(answers)} assessments, {len(right)} are unbiased or consistent: "
            f"{len(right) - tested} proved, and {tested} only tested."
        )
    slips = {f.id for f in findings if f.topic == "erratum" and f.kind != "value"}
    counts = {
        "errata of notation or citation": len(slips),
        "entries that no source prints": sum(f.topic == "derived" for f in findings),
        "sets of equal entries": sum(f.topic == "identical" and f.entry != "" for f in findings),
    }
    if listed := [f"{what}: {count}" for what, count in counts.items() if count]:
        yield "; ".join(listed).capitalize() + "."
