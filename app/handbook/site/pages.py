"""The handbook as a static site that needs no network."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple
from urllib.parse import quote

import jinja2

from estimata.audits.dossier import Dossier
from estimata.exporting.languages import Language
from estimata.exporting.program import ExportedFile
from estimata.handbook.content import Chapter
from estimata.handbook.mathematics import Setter
from estimata.handbook.page_context import context
from estimata.handbook.site import diagram, finding_aids
from estimata.handbook.site.mathml import linked, mathml
from estimata.handbook.tex import bibtex
from estimata.output.formats import cell_text
from estimata.progress import tracked
from estimata.prose.designs import capitalised
from estimata.registry.errors import InputError
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.citations import doi_in_address, in_words, reading, short_name
from estimata.verification.workers import Task, shared

_ENDINGS = {"r": "R", "python": "py"}


class SiteMap(NamedTuple):
    """What every page knows of the whole: the stems of the files, by entry and by family."""

    entries: Mapping[str, str]
    families: Mapping[str, str]
    own: bool
    as_printed: bool


def _stems(names: Sequence[str]) -> dict[str, str]:
    """Names that differ only in case get a suffix, since many file systems would merge them."""
    alike = Counter(name.casefold() for name in names)
    return {n: n + f"-{zlib.crc32(n.encode()):08x}" * (alike[n.casefold()] > 1) for n in names}


def _typesetter(chapter: Chapter, urls: Callable[[str], str]) -> Setter:
    def link(name: str, latex: str) -> str:
        owner = name.rpartition(".")[0].removesuffix(".printed")
        if not owner:
            return linked(f"#{name}", latex)
        return linked(f"../{urls(owner)}", latex) if urls(owner) else latex

    return Setter(chapter.family, breaks=True, link=link)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.PackageLoader("estimata.handbook", "templates/web"),
    )
    environment.filters |= {"mathml": mathml, "number": cell_text, "doi": doi_in_address}
    environment.filters |= {"reading": reading, "capitalised": capitalised, "bibtex": bibtex}
    return environment


def _entry_url(site: SiteMap, id: str) -> str:
    return quote(f"entries/{site.entries[id]}.html") if id in site.entries else ""


def _page(name: str, registry: Registry, site: SiteMap, **given: object) -> str:
    works = registry.works
    helpers = {
        "own": site.own,
        "entries": registry.entries,
        "diagram": diagram,
        "aids": finding_aids,
        "cite": lambda source: in_words(source, works),
        "work_name": lambda work: short_name(work, works),
        "entry_url": partial(_entry_url, site),
        "family_url": lambda family: quote(f"families/{site.families[family.name]}.html"),
    }
    template = _templates().get_template(f"{name}.html.j2")
    return template.render(context(registry, as_printed=site.as_printed) | helpers | given)


def _of_family(
    registry: Registry, site: SiteMap, name: str, dossier: Dossier, id: str
) -> dict[str, str]:
    """An entry's page and its code; without an id, the family's page."""
    chapter = Chapter(family := registry.families[name], registry, dossier)
    home, math = (
        f"families/{site.families[name]}.html",
        _typesetter(chapter, partial(_entry_url, site)),
    )
    page = partial(_page, chapter=chapter, family=family, math=math, root="../", home=quote(home))
    if not id:
        return {home: page("family", registry, site)}
    entry, code, refusal = family.entries[id], {}, ""
    for language, ending in _ENDINGS.items() if entry.parts else ():
        try:
            text = ExportedFile(registry, entry, Language(language), "").text()
        except InputError as error:
            refusal = str(error)
            break
        code[f"code/{site.entries[id]}.{ending}"] = text
    urls = dict(zip(("R", "Python"), map(quote, code), strict=False))
    text = page("entry", registry, site, entry=entry, code=urls, refusal=refusal)
    return {f"entries/{site.entries[id]}.html": text, **code}


def site(
    chapters: Sequence[Chapter], registry: Registry, *, own: bool, as_printed: bool, progress: bool
) -> Iterator[tuple[str, str]]:
    """The files with their paths, index.html first. Other processes start on them at once."""
    entries = _stems([entry.id for chapter in chapters for entry in chapter.entries])
    whole = SiteMap(entries, _stems([chapter.family.name for chapter in chapters]), own, as_printed)
    tasks: list[Task[dict[str, str]]] = [
        (_of_family, (whole, chapter.family.name, chapter.dossier, id))
        for chapter in chapters
        for id in ("", *(entry.id for entry in chapter.entries))
    ]
    pages = shared(registry, tasks)

    def files() -> Iterator[tuple[str, str]]:
        yield "index.html", _page("index", registry, whole, chapters=chapters, root="", home="")
        for found in tracked(pages, "Setting pages", len(tasks), progress):
            yield from found.items()

    return files()
