"""`export`: an entry as a file of R or Python."""

from pathlib import Path

from estimata.arguments import checked
from estimata.exporting.languages import Language
from estimata.exporting.program import ExportedFile
from estimata.output.files import check_place, protect, write_files
from estimata.registry.errors import InputError, suggest
from estimata.registry.estimators.variance_choice import check_kind
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.documents import PathLike

_LANGUAGES = ("r", "python")


@checked
def export(
    id: str, *, to: str, variance: str | None = None, out: PathLike | None = None, spec: Spec = None
) -> str:
    """One file that defines `estimate(data, ...)`, in base R, or with NumPy and pandas."""
    if to.lower() not in _LANGUAGES:
        raise InputError(f"--to has no language {to!r}. {suggest(to, _LANGUAGES)}")
    if variance is not None:
        check_kind(variance)
    registry = load(spec)
    entry = registry.entries.find(id)
    if not entry.parts:
        raise InputError(f"{id} is an empty cell. {entry.record.empty}")
    if out is not None:
        protect([out], [document.path for document in registry.documents])
        check_place(out)
    file = ExportedFile(registry, entry, Language(to.lower()), variance or "")
    try:
        text = file.text()
    except InputError as error:
        raise InputError(
            f"{id} cannot be exported: {error}. `estimata estimate` computes it."
        ) from None
    if out is not None:
        write_files({Path(out): text.encode()})
    return text
