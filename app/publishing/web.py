"""The taxonomy as one web page that needs no network."""

from collections.abc import Sequence

import jinja2

from estimata.files.formats import cell_text
from estimata.lookup.entries import public_entry
from estimata.publishing import diagram
from estimata.publishing.content import Chapter
from estimata.publishing.mathml import mathml
from estimata.registry.records.catalogue import Family, Registry
from estimata.registry.records.citations import in_words, short_name
from estimata.symbolic.latex import Typesetter


def _typesetter(family: Family) -> Typesetter:
    def link(name: str, latex: str) -> str:
        target = name.rpartition(".")[0].removesuffix(".printed") or f"{family.name}-{name}"
        return rf"\href{{{target.replace('_', '-')}}}{{{latex}}}"

    return Typesetter(family, breaks=True, link=link)


def page(chapters: Sequence[Chapter], registry: Registry, *, as_printed: bool) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.PackageLoader("estimata.publishing"),
    )
    environment.filters |= {
        "mathml": mathml,
        "number": cell_text,
        "anchor": lambda name: name.replace("_", "-"),
        "cite": lambda source: in_words(source, registry.works),
        "label": lambda work: short_name(work, registry.works),
        "public": lambda entry: public_entry(entry, registry),
    }
    return environment.get_template("index.html.j2").render(
        chapters=chapters,
        as_printed=as_printed,
        works=sorted(registry.works.values(), key=lambda work: (work.authors, work.year, work.id)),
        typesetter=_typesetter,
        diagram=diagram,
    )
