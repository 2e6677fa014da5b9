"""The overview: each family's entries in a grid, with their verdicts as signs and words."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from estimata.handbook.content import Chapter
from estimata.prose.answers import ErrorSize, Verdict
from estimata.registry.estimators.variance_choice import published_part
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.citations import derivation, short_name

# Emptier than this, a grid or a column wastes its room, and its entries are listed instead.
_LEAST_FILLED = 0.5


class Sign(NamedTuple):
    text: str
    latex: str
    grade: str
    meaning: str


SIGNS = {
    "unbiased": Sign("\u2713", r"\checkmark", "good", "right on average over all samples"),
    "consistent": Sign("\u2248", r"\approx", "good", "right in large samples"),
    "conservative": Sign("\u2191", r"\uparrow", "fair", "a variance that errs on the high side"),
    "too small": Sign("\u2193", r"\downarrow", "bad", "a variance that errs on the low side"),
    "inconsistent": Sign("\u2260", r"\neq", "bad", "a variance that is off in large samples too"),
    "biased": Sign("\u2717", r"\times", "bad", "an estimate that is off in large samples too"),
    "undecided": Sign("?", "?", "fair", "neither shown to be right nor to be wrong"),
    "checked": Sign("\u2713", r"\checkmark", "good", "the formulas were compared with the source"),
    "not checked": Sign("\u2013", "-", "none", "the source was not opened"),
    "derived here": Sign("\u2013", "-", "none", "no source prints this entry"),
    "misprint": Sign("!", "!", "bad", "the formula in the named work gives another value"),
    "minor misprint": Sign("\u00b0", r"\circ", "slight", "of notation or citation only"),
    "doubtful": Sign("?", "?", "fair", "our copy of the source is damaged at this formula"),
}
_NEUTRAL = Sign("\u2013", "-", "none", "")


class Mark(NamedTuple):
    subject: str
    answer: str
    detail: str = ""
    size: ErrorSize | None = None

    @property
    def sign(self) -> Sign:
        """An error of known size is graded by that."""
        sign = SIGNS.get(self.answer, _NEUTRAL)
        return sign._replace(grade=self.size.grade) if self.size and sign.grade != "good" else sign

    @property
    def bar(self) -> int:
        """The size of the error in per cent of a bar, which a factor of 2 fills."""
        return round(100 * min(self.size.distance / math.log(2), 1)) if self.size else 0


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


def mark_on(chapter: Chapter, entry: Estimator, part: str) -> Mark:
    if part not in entry.parts:
        return Mark(part, "none")
    verdicts = (Verdict(entry, item) for item, _ in chapter.answers_on(entry))
    if not (verdict := next((own for own in verdicts if own.part == part), None)):
        return Mark(part.replace("_", " "), "not assessed")
    size, item = verdict.size, verdict.item
    detail = ["with a premise" if verdict.is_right else size.brief] if size else []
    detail += ["tested"] * (item["verdict"] == "tested")
    return Mark(
        verdict.subject, item["answer"], ", ".join(detail), None if verdict.is_right else size
    )


def _source(chapter: Chapter, entry: Estimator) -> Mark:
    works, errata = chapter.registry.works, chapter.family.errata
    own = [errata[found.id] for found in chapter.findings("erratum") if found.entry == entry.id]
    certain = [erratum for erratum in own if erratum.reading == "as printed"]
    for answer, found in (
        ("misprint", [each for each in certain if each.kind == "value"]),
        ("minor misprint", certain),
        ("doubtful", own),
    ):
        if found:
            cited = dict.fromkeys(e.source.work for e in found if e.source.work)
            names = (short_name(works[name], works).replace("(", "").rstrip(")") for name in cited)
            return Mark("source", answer, f"in {', '.join(names)}" * bool(cited))
    if derivation(entry):
        return Mark("source", "derived here")
    opened = [works[source.work].opened for source in entry.sources if source.work]
    return Mark("source", "checked" if opened and all(opened) else "not checked")


def marks(chapter: Chapter, entry: Estimator) -> list[Mark]:
    if not entry.parts:
        return []
    parts = ("estimate", published_part(entry))
    return [*(mark_on(chapter, entry, part) for part in parts), _source(chapter, entry)]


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
