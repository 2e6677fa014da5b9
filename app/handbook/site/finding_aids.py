"""What leads a reader to an entry: its words for the search, and the front page's questions."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from estimata.handbook.content import Chapter
from estimata.prose.designs import Story, statistic_of
from estimata.registry.records.catalogue import Estimator


class Prompt(NamedTuple):
    name: str
    text: str
    answers: Mapping[str, str]


_YES_OR_NO = {"yes": "yes", "no": "no"}
PROMPTS = (
    Prompt(
        "draw",
        "How were the units chosen?",
        {
            "equal": "with equal chances",
            "unequal": "with unequal chances",
            "points": "as points in an area",
            "model": "I rely on a model",
        },
    ),
    Prompt("strata", "Were they drawn within strata?", _YES_OR_NO),
    Prompt("clusters", "Were they drawn in clusters?", _YES_OR_NO),
    Prompt("phases", "Was only a subsample measured in full?", _YES_OR_NO),
    Prompt(
        "target",
        "What do you estimate?",
        {"total": "a total", "mean": "a mean or a share", "ratio": "a ratio", "": "something else"},
    ),
)


def _replies(chapter: Chapter, entry: Estimator) -> Iterator[tuple[str, str]]:
    family, story = chapter.family, Story(chapter.family, entry)
    firsts = [draw for draw in story.draws if draw.outer is None]
    yield "target", own if (own := statistic_of(entry)) in PROMPTS[-1].answers else ""
    yield "phases", "yes" if any(d.is_phase for d in story.draws) else "no"
    if family.design.linearisation:  # its formulas take the weights of any design
        yield from (("draw", "equal"), ("draw", "unequal"))
        yield from ((name, reply) for name in ("strata", "clusters") for reply in _YES_OR_NO)
        return
    for kind in (draw.kind for draw in firsts):
        yield "draw", "points" if kind.continuous else "equal" if kind.takes_subset else "unequal"
    if family.design.model or (family.errors and firsts):
        yield "draw", "model"
    yield "strata", "yes" if any(d.per for d in story.draws if d.is_phase or not d.outer) else "no"
    has_clusters = any(draw.depth < len(family.levels) for draw in firsts)
    yield "clusters", "yes" if has_clusters and not story.has_single_rows else "no"


def replies(chapter: Chapter, entry: Estimator) -> str:
    """The answers that lead to the entry, each as `question=answer`."""
    return " ".join(f"{name}={reply or 'other'}" for name, reply in _replies(chapter, entry))


def search_words(chapter: Chapter, entry: Estimator) -> tuple[str, str]:
    """Those of the entry itself, and those of its family."""
    family, works = chapter.family, chapter.registry.works
    values = [
        axis.values[entry.axes[axis.name]] for axis in family.design.axis if axis.name in entry.axes
    ]
    own = [entry.id, entry.record.title, *entry.keywords]
    own += [word for value in values for word in (value.title, *value.keywords)]
    own += re.findall(r"\\mathrm\{(\w+)\}", entry.record.latex)
    cited = (works[source.work] for source in entry.sources if source.work)
    own += [f"{' '.join(work.authors)} {work.year}" for work in cited]
    design = [family.title, family.design.summary, *family.design.keywords]
    return ", ".join(own), ", ".join([*design, Story(family, entry).source_of_data])
