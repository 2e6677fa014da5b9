"""`document`: writes the handbook of the registry, or a report on a user's spec."""

from pathlib import Path

from estimata.arguments import checked
from estimata.auditing.dossier import dossiers
from estimata.files.writing import protect, write_files
from estimata.publishing.content import Chapter
from estimata.publishing.pdf import compile_pdf, require_engine
from estimata.publishing.tex import typeset
from estimata.publishing.web import site
from estimata.registry.errors import InputError, warn
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Family, Names
from estimata.registry.records.documents import PathLike


def _with_users_records(families: list[Family]) -> list[Family]:
    own = [
        family
        for family in families
        if any(
            at.is_users for index in (family.entries, family.claims) for at in index.places.values()
        )
    ]
    if not own:
        raise InputError(
            "--only-spec needs an entry or a claim of yours in the chosen families. "
            "Name its file with --spec, or leave out --only-spec."
        )
    return own


@checked
def document(
    out: PathLike,
    *,
    family: Names = None,
    only_spec: bool = False,
    as_printed: bool = False,
    pdf: bool = False,
    fresh: bool = False,
    progress: bool = False,
    spec: Spec = None,
) -> list[Path]:
    """Write taxonomy.tex, taxonomy.bib and a site from index.html on. Returns the paths.

    With `only_spec` they cover what the user's files declare, and the LaTeX is report.tex.
    Verdicts are cached while the spec and the code stay the same, unless `fresh`.
    """
    if pdf:
        require_engine()
    registry = load(spec)
    families = registry.select(family)
    families = _with_users_records(families) if only_spec else families
    if as_printed and not any(chosen.errata for chosen in families):
        warn("--as-printed has no effect: the chosen families have no errata.")
    found = dossiers(registry, families, own=only_spec, fresh=fresh, progress=progress)
    chapters = [Chapter(chosen, registry, found[chosen]) for chosen in families]
    stem = "report" if only_spec else "taxonomy"
    tex, bib = typeset(stem, chapters, registry, as_printed=as_printed)
    files = {f"{stem}.tex": tex.encode(), f"{stem}.bib": bib.encode()}
    if pdf:
        files[f"{stem}.pdf"] = compile_pdf(files, stem)[0]
    pages = site(chapters, registry, own=only_spec, as_printed=as_printed)
    files |= {name: text.encode() for name, text in pages.items()}
    paths = {Path(out) / name: content for name, content in files.items()}
    protect(paths, [own.path for own in registry.documents])
    write_files(paths)
    return list(paths)
