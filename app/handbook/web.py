"""The handbook as a static site that needs no network."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from urllib.parse import quote

import jinja2

from estimata.handbook import diagram
from estimata.handbook.content import Chapter
from estimata.handbook.entry_page import Profile
from estimata.handbook.mathematics import Setter
from estimata.handbook.mathml import linked, mathml
from estimata.handbook.page_context import context
from estimata.output.formats import cell_text
from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.records.citations import doi_in_address, in_words, reading, short_name


def _paths(folder: str, names: Sequence[str]) -> dict[str, str]:
    """Names that differ only in case get a suffix, since many file systems would merge them."""
    alike = Counter(name.casefold() for name in names)
    suffix = {name: f"-{zlib.crc32(name.encode()):08x}" for name in names}
    return {n: f"{folder}/{n}{suffix[n] * (alike[n.casefold()] > 1)}.html" for n in names}


def _typesetter(chapter: Chapter, urls: Callable[[str], str]) -> Setter:
    def link(name: str, latex: str) -> str:
        owner = name.rpartition(".")[0].removesuffix(".printed")
        if not owner:
            return linked(f"#{name}", latex)
        return linked(f"../{urls(owner)}", latex) if urls(owner) else latex

    return Setter(chapter.family, breaks=True, link=link)


def _search_words(chapter: Chapter, entry: Estimator) -> tuple[str, str]:
    """Those of the entry itself, and those of its family."""
    family, works = chapter.family, chapter.registry.works
    cited = (works[source.work] for source in entry.sources if source.work)
    own = [entry.id, entry.record.title, *chapter.axis_titles(entry).values()]
    own += [f"{' '.join(work.authors)} {work.year}" for work in cited]
    design = [family.title, family.design.summary, *Profile(chapter, entry).design[1:]]
    return " ".join(own), " ".join(design)


def site(
    chapters: Sequence[Chapter], registry: Registry, *, own: bool, as_printed: bool
) -> dict[str, str]:
    """The pages by their paths, index.html first."""
    entries = _paths("entries", [entry.id for chapter in chapters for entry in chapter.entries])
    families = _paths("families", [chapter.family.name for chapter in chapters])

    def entry_url(id: str) -> str:
        return quote(entries.get(id, ""))

    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.PackageLoader("estimata.handbook", "templates/web"),
    )
    environment.filters |= {
        "mathml": mathml,
        "number": cell_text,
        "doi": doi_in_address,
        "reading": reading,
        "cite": lambda source: in_words(source, registry.works),
        "label": lambda work: short_name(work, registry.works),
        "entry_url": entry_url,
        "family_url": lambda family: quote(families[family.name]),
    }
    environment.globals |= context(chapters, registry, as_printed=as_printed)
    environment.globals |= {"own": own, "works": registry.works, "diagram": diagram}
    environment.globals["search_words"] = _search_words
    pages = {"index.html": environment.get_template("index.html.j2").render(root="", home="")}
    for chapter in chapters:
        home = families[chapter.family.name]
        given = {"chapter": chapter, "family": chapter.family, "root": "../", "home": quote(home)}
        given["math"] = _typesetter(chapter, entry_url)
        pages[home] = environment.get_template("family.html.j2").render(given)
        for entry in chapter.entries:
            page = environment.get_template("entry.html.j2").render(given, entry=entry)
            pages[entries[entry.id]] = page
    return pages
