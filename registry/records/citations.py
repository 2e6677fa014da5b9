"""Works and sources in words."""

import re
from collections.abc import Callable, Mapping
from urllib.parse import quote

from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator


def doi_in_address(doi: str) -> str:
    return quote(doi, safe="/():;")


def short_name(work: models.Work, works: Mapping[str, models.Work]) -> str:
    """As in `Mandallaz (2013b)`; the letter tells apart works that would read the same."""

    def authors(other: models.Work) -> str:
        # A person is written `Doe, J.`, and any other name is an institution's.
        names = [own.split(",")[0] if own.count(",") == 1 else own for own in other.authors]
        return " and ".join(names) if len(names) < 3 else f"{names[0]} et al."

    twins = sorted(
        o.id for o in works.values() if (authors(o), o.year) == (authors(work), work.year)
    )
    letter = chr(ord("a") + twins.index(work.id) % 26) if len(twins) > 1 else ""
    return f"{authors(work)} ({work.year}{letter})"


def _place(where: str) -> str:
    """Equation numbers go in brackets."""
    return re.sub(r"^\d[\w.]*(, \d[\w.]*)*", r"(\g<0>)", where)


def cite(
    source: models.Source, name: Callable[[str], str], escape: Callable[[str], str] = str
) -> str:
    """`name` words a work's id, and `escape` any other text."""
    places = [_place(source.at)] * bool(source.at)
    for part, where in source.by_part.items():
        places.append(
            f"{part.replace('_', ' ')} {'' if where[:1].isdigit() else 'in '}{_place(where)}"
        )
    cited = [f"{name(source.work)}, {escape(', '.join(places))}"] if places and source.work else []
    subject = f"{source.of.replace('_', ' ')} " if source.of else ""
    derived = [escape(f"{subject}derived from {source.derived}")] if source.derived else []
    return "; ".join(cited + derived)


def in_words(source: models.Source | None, works: Mapping[str, models.Work]) -> str:
    return cite(source, lambda work: short_name(works[work], works)) if source else ""


def reading(work: models.Work) -> str:
    """Whether what is cited from it was seen there. Empty if the spec does not say."""
    words = {True: "read for its formulas", False: "not opened, so its formulas are unchecked"}
    return "" if work.opened is None else words[work.opened]


def derivation(entry: Estimator) -> str:
    """What the entry was derived from, if no source prints it."""
    return (
        next((source.derived for source in entry.sources if not source.of), "")
        if entry.parts
        else ""
    )
