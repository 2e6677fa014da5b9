"""The handbook or a report as LaTeX source and a BibTeX file."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import jinja2

from estimata.handbook.content import Chapter
from estimata.handbook.mathematics import Setter
from estimata.handbook.page_context import context
from estimata.output.formats import cell_text
from estimata.output.latex_text import escape
from estimata.prose.designs import capitalised
from estimata.registry.records import models
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.citations import cite, doi_in_address, reading, short_name

_LONGEST_LABEL = 200


def _key(work_id: str) -> str:
    return re.sub(r"[^A-Za-z0-9.+-]", lambda c: f":{ord(c[0]):x}", work_id.replace("_", "+"))


def _doi(text: str) -> str:
    """As in its address, where the signs of an old DOI mean nothing to LaTeX."""
    return doi_in_address(text).replace("%", r"\%")


def _author(name: str) -> str:
    """A person is written `Doe, J.`. BibTeX would cut any other name up, so it is kept whole."""
    parts = name.split(",")
    if len(parts) != 2 or any(not part.strip() for part in parts):
        words = [escape(word) for word in name.split()]
        # BibTeX cuts a longer label off, so of a very long name only the end is cited.
        fitting = (at for at in range(len(words)) if len(" ".join(words[at:])) <= _LONGEST_LABEL)
        start = next(fitting, len(words) - 1)
        return " ".join(f"{{{' '.join(own)}}}" for own in (words[:start], words[start:]) if own)
    has_and = re.search(r"(?i)\sand\s", name)
    return ", ".join(f"{{{escape(part)}}}" if has_and else escape(part) for part in parts)


def bibtex(works: Iterable[models.Work]) -> str:
    records = []
    for work in works:
        kind = "article" if work.journal else "techreport" if work.institution else "misc"
        fields = {
            "author": " and ".join(map(_author, work.authors)),
            "title": "{" + escape(work.title) + "}",
            "year": str(work.year),
            **{
                name: escape(getattr(work, name))
                for name in ("journal", "institution", "volume", "number", "note")
            },
            "pages": escape(re.sub("-+", "--", work.pages)),
            "doi": _doi(work.doi),
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        records.append(f"@{kind}{{{_key(work.id)},\n{lines}}}\n")
    return "\n".join(records)


def typeset(
    stem: str, chapters: Sequence[Chapter], registry: Registry, *, as_printed: bool, proofs: bool
) -> tuple[str, str]:
    """The document, and the bibliography of the works that it cites."""
    cited: set[str] = set()

    def citet(work_id: str) -> str:
        cited.add(work_id)
        return rf"\citet{{{_key(work_id)}}}"

    def works() -> list[models.Work]:
        return sorted(
            (registry.works[name] for name in cited), key=lambda w: (w.authors, w.year, w.id)
        )

    environment = jinja2.Environment(
        block_start_string="<%",
        block_end_string="%>",
        variable_start_string="<<",
        variable_end_string=">>",
        comment_start_string="<#",
        comment_end_string="#>",
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.PackageLoader("estimata.handbook", "templates/tex"),
    )
    environment.filters |= {
        "tex": escape,
        "number": cell_text,
        "doi": _doi,
        "reading": reading,
        "capitalised": capitalised,
        "key": _key,
        "cell": lambda row, name: row.get(name, ""),
        "cite": lambda source: cite(source, citet, escape) if source else "",
        "label": lambda work: escape(short_name(work, registry.works).replace(" (", "(")),
    }
    environment.globals |= context(registry, as_printed=as_printed)
    environment.globals |= {"works": works, "typesetter": partial(Setter, breaks=True)}
    text = environment.get_template(f"{stem}.tex.j2").render(
        stem=stem, chapters=chapters, proofs=proofs
    )
    return text + "\n", bibtex(works())
