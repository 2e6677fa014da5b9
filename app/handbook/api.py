"""`document`: writes the handbook of the registry, or a report on a user's spec."""

from pathlib import Path

from estimata import cache
from estimata.arguments import checked
from estimata.audits.dossier import dossiers
from estimata.handbook.content import Chapter
from estimata.handbook.pdf import compile_pdf, require_engine
from estimata.handbook.site.pages import site
from estimata.handbook.tex import typeset
from estimata.output.files import protect
from estimata.output.own_files import OwnFiles
from estimata.registry.errors import InputError, warn
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Family, Names, Registry
from estimata.registry.records.documents import PathLike, Place
from estimata.version import version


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


def _texts(
    registry: Registry,
    families: list[Family],
    stem: str,
    *,
    as_printed: bool,
    proofs: bool,
    fresh: bool,
    progress: bool,
) -> dict[str, str]:
    """By their paths, the LaTeX and its bibliography first. Setting them is slow too."""
    # The pages name the user's files, and give a checksum of each.
    files = [own for own in registry.documents if Place(own).is_users]
    key = cache.fingerprint(registry, families, repr((stem, as_printed, proofs, version(), files)))
    if not fresh and (kept := cache.recall(key)):
        return dict(kept)
    own = stem == "report"
    found = dossiers(registry, families, own=own, fresh=fresh, progress=progress)
    chapters = [Chapter(chosen, registry, found[chosen]) for chosen in families]
    pages = site(chapters, registry, own=own, as_printed=as_printed, progress=progress)
    tex, bib = typeset(stem, chapters, registry, as_printed=as_printed, proofs=proofs)
    texts = {f"{stem}.tex": tex, f"{stem}.bib": bib} | dict(pages)
    cache.keep(key, texts)
    return texts


@checked
def document(
    out: PathLike,
    *,
    family: Names = None,
    only_spec: bool = False,
    as_printed: bool = False,
    proofs: bool = False,
    pdf: bool = False,
    fresh: bool = False,
    progress: bool = False,
    spec: Spec = None,
) -> list[Path]:
    """Write taxonomy.tex, taxonomy.bib and a site from index.html on. Returns the paths.

    With `only_spec` they cover what the user's files declare, and the LaTeX is report.tex.
    The site and a report have the proofs, and with `proofs` the taxonomy has them too.
    Verdicts are cached while the spec and the code stay the same, unless `fresh`.
    """
    if pdf:
        require_engine()
    registry = load(spec)
    families = registry.select(family)
    families = _with_users_records(families) if only_spec else families
    if as_printed and not any(chosen.errata for chosen in families):
        warn("--as-printed has no effect: the chosen families have no errata.")
    if proofs and only_spec:
        warn("--proofs has no effect: a report always has its proofs.")
    stem = "report" if only_spec else "taxonomy"
    folder, names = OwnFiles(Path(out)), [f"{stem}.tex", f"{stem}.bib", *[f"{stem}.pdf"] * pdf]
    protect([Path(out) / name for name in names], [own.path for own in registry.documents])
    folder.check([*names, "index.html"])
    texts = _texts(
        registry,
        families,
        stem,
        as_printed=as_printed,
        proofs=proofs,
        fresh=fresh,
        progress=progress,
    )
    contents = [(name, text.encode()) for name, text in texts.items()]
    if pdf:
        contents.insert(2, (f"{stem}.pdf", compile_pdf(dict(contents[:2]), stem)[0]))
    folder.replace(dict(contents))
    return [Path(out) / name for name, _ in contents]
