"""`document`: writes the taxonomy of the registry."""

from pathlib import Path

from estimata.arguments import checked
from estimata.files.writing import write_files
from estimata.publishing.content import Chapter
from estimata.publishing.pdf import compile_pdf, require_engine
from estimata.publishing.tex import taxonomy
from estimata.publishing.web import page
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names
from estimata.registry.records.documents import PathLike


@checked
def document(
    out: PathLike,
    *,
    family: Names = None,
    as_printed: bool = False,
    pdf: bool = False,
    progress: bool = False,
    spec: Spec = None,
) -> list[Path]:
    """Write taxonomy.tex, taxonomy.bib and index.html into the folder. Returns their paths."""
    if pdf:
        require_engine()
    registry = load(spec)
    chapters = [Chapter(chosen, registry, progress) for chosen in registry.select(family)]
    tex, bib = taxonomy(chapters, registry, as_printed=as_printed)
    files = {"taxonomy.tex": tex.encode(), "taxonomy.bib": bib.encode()}
    if pdf:
        files["taxonomy.pdf"] = compile_pdf(files)[0]
    files["index.html"] = page(chapters, registry, as_printed=as_printed).encode()
    paths = {Path(out) / name: content for name, content in files.items()}
    write_files(paths)
    return list(paths)
