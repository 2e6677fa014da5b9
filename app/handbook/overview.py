"""The overview: each family's entries in a grid, with their verdicts as signs and words."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from estimata.handbook.content import Chapter
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.citations import derivation

# Emptier than this, a grid or a column wastes its room, and its entries are listed instead.
_LEAST_FILLED = 0.5


class Sign(NamedTuple):
    text: str
    latex: str
    grade: str
    meaning: str


SIGNS = {
    "unbiased": Sign("\u2713", r"\checkmark", "good", "exactly, or a predictor to first order"),
    "consistent": Sign("\u2248", r"\approx", "good", "the bias vanishes in large samples"),
    "conservative": Sign("\u2191", r"\uparrow", "fair", "the variance errs on the high side only"),
    "too small": Sign("\u2193", r"\downarrow", "bad", "the variance errs on the low side only"),
    "inconsistent": Sign("\u2260", r"\neq", "bad", "the variance errs, and no sign is proved"),
    "biased": Sign("\u2717", r"\times", "bad", "the estimate has a bias that does not vanish"),
    "undecided": Sign("?", "?", "fair", "no answer was found"),
    "misprint": Sign("!", "!", "bad", "the source's formula gives another value"),
    "doubtful": Sign("?", "?", "fair", "our copy of the source is damaged"),
    "minor misprint": Sign("\u00b0", r"\circ", "fair", "of notation or citation"),
}
_NEUTRAL = Sign("\u2013", "-", "none", "")


class Mark(NamedTuple):
    subject: str
    answer: str
    detail: str = ""

    @property
    def sign(self) -> Sign:
        return SIGNS.get(self.answer, _NEUTRAL)


class GridCell(NamedTuple):
    chapter: Chapter
    entry: Estimator
    label: str

    @property
    def marks(self) -> list[Mark]:
        return marks(self.chapter, self.entry)


class Row(NamedTuple):
    """`places` has the cells of each column."""

    label: str
    chapter: Chapter
    places: list[list[GridCell]]


class Overview(NamedTuple):
    """The rows of `listed` have no columns: each place holds one cell."""

    name: str
    title: str
    chapters: list[Chapter]
    columns: list[str]
    rows: list[Row]
    listed: list[Row]


def _assessed(chapter: Chapter, entry: Estimator, subject: str, *parts: str) -> Mark:
    answers = {item["question"]: item for item, _ in chapter.answers_on(entry)}
    for part in (part for part in parts if part in entry.parts):
        if not (item := answers.get("bias" if part == "estimate" else part)):
            return Mark(subject, "not assessed")
        ratios = [own["ratio"] for own in item["ratios"][:1] if own["ratio"] != 1]
        detail = [f"{ratio:.{2 + (abs(ratio - 1) < 0.01)}f}" for ratio in ratios]
        if ratios and SIGNS[item["answer"]].grade == "good":
            detail = ["with a premise"]  # which the study does not meet
        detail += ["tested"] * (item["verdict"] == "tested")
        return Mark(subject, item["answer"], ", ".join(detail))
    return Mark(subject, "none")


def _source(chapter: Chapter, entry: Estimator) -> Mark:
    errata = [found for found in chapter.findings("erratum") if found.entry == entry.id]
    certain = [found for found in errata if found.reading == "as printed"]
    for answer, found in (
        ("misprint", [each for each in certain if each.kind == "value"]),
        ("minor misprint", certain),
        ("doubtful", errata),
    ):
        if found:
            return Mark("source", answer, ", ".join(dict.fromkeys(each.id for each in found)))
    return Mark("source", "derived" if derivation(entry) else "no erratum")


def marks(chapter: Chapter, entry: Estimator) -> list[Mark]:
    if not entry.parts:
        return []
    return [
        _assessed(chapter, entry, "estimate", "estimate"),
        _assessed(chapter, entry, "variance", "published_variance", "variance"),
        _source(chapter, entry),
    ]


def _listed(chapter: Chapter, entries: Sequence[Estimator], label: str) -> list[Row]:
    places = [[GridCell(chapter, entry, chapter.label(entry))] for entry in entries]
    return [Row(label, chapter, places)] * bool(places)


def _by_axes(chapter: Chapter) -> Overview:
    """The columns are the axis that leaves the fewest rows."""
    family, entries = chapter.family, chapter.entries
    whole = Overview(family.name, family.title, [chapter], [], [], _listed(chapter, entries, ""))
    ids = {entry.id for entry in entries if chapter.is_users(entry) and not family.place.is_users}
    layouts = []
    for axis in family.design.axis:
        placed = [e for e in entries if axis.name in e.axes and e.id not in ids]
        counts = Counter(entry.axes[axis.name] for entry in placed)
        least = _LEAST_FILLED * max(counts.values(), default=1)
        columns = [value for value in axis.values if counts[value] >= least]
        placed = [entry for entry in placed if entry.axes[axis.name] in columns]
        rows: dict[str, list[list[GridCell]]] = {}
        for entry in placed:
            titles = chapter.axis_titles(entry)
            title = titles.pop(axis.name)
            places = rows.setdefault(", ".join(titles.values()), [[] for _ in columns])
            place = places[columns.index(entry.axes[axis.name])]
            place.append(GridCell(chapter, entry, chapter.label(entry) if place else title))
        rest = [entry for entry in entries if entry not in placed]
        if placed and len(placed) >= _LEAST_FILLED * max(len(rows) * len(columns), len(rest) * 4):
            layouts.append(
                whole._replace(
                    columns=[axis.values[value].title for value in columns],
                    rows=[Row(label, chapter, places) for label, places in rows.items()],
                    listed=_listed(chapter, rest, "further entries"),
                )
            )
    return min(layouts, key=lambda own: (len(own.rows), len(own.columns)), default=whole)


def overviews(chapters: Sequence[Chapter]) -> list[Overview]:
    """The families of a collection share one, with a row each."""
    found = []
    for name, members in groupby(chapters, lambda own: own.family.name.partition(".")[0]):
        first, *others = members
        if not others:
            found.append(_by_axes(first))
            continue
        own = [first, *others]
        rows = [row for each in own for row in _listed(each, each.entries, each.family.title)]
        found.append(Overview(name, f"The {name} collection", own, [], [], rows))
    return found
