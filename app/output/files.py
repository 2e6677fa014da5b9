"""Output files. Each appears whole or not at all, and users' text stays text in spreadsheets."""

import io
import os
import secrets
import stat
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from estimata.output.formats import as_csv, as_json
from estimata.registry.errors import InputError
from estimata.registry.records.documents import PathLike

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".xlsx")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_NAMES = 100


def checked_suffix(path: PathLike, allowed: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot write {os.fspath(path)}: end its name in {', '.join(allowed)}.")
    return suffix


def write_files(contents: Mapping[Path, bytes]) -> None:
    """All files are written beside their places first, so that a failure leaves none changed.

    As with a shell's >, links are followed, modes are kept, and a read-only file is refused.
    """
    places = {path: Path(os.path.realpath(path)) for path in contents}
    drafts = {path: own.with_name(f".{secrets.token_hex(6)}.part") for path, own in places.items()}
    in_place = set()
    try:
        for path, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            before = _writable(path)
            if before and (before.st_nlink > 1 or not stat.S_ISREG(before.st_mode)):
                in_place.add(path)
            if not before or stat.S_ISREG(before.st_mode):
                drafts[path].touch(stat.S_IMODE(before.st_mode) if before else 0o666)
                drafts[path].write_bytes(contents[path])
                _take_after(drafts[path], before)
        for path, place in places.items():
            if path in in_place:
                drafts[path].unlink(missing_ok=True)  # it has shown that there is room
                path.write_bytes(contents[path])
            else:
                drafts[path].replace(place)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()


def _writable(path: Path) -> os.stat_result | None:
    """What is there now, if anything."""
    if not path.exists():
        return None
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Choose another name.")
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is read-only. Choose another name.")
    return path.stat()


def check_place(path: PathLike) -> None:
    """Before the work whose result would be lost."""
    try:
        if _writable(own := Path(path)) is None or own.is_file():
            place = Path(os.path.realpath(own))
            folder = next(parent for parent in place.parents if os.path.lexists(parent))
            tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot write {path}: {reason}. Choose another place.") from None


def _take_after(draft: Path, before: os.stat_result | None) -> None:
    if before:
        with suppress(OSError, AttributeError):  # only some may give a file away
            os.chown(draft, before.st_uid, before.st_gid)
        draft.chmod(stat.S_IMODE(before.st_mode))


def write_table(rows: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    suffix = checked_suffix(path, TABLE_SUFFIXES)
    if suffix == ".xlsx":
        content = _workbook(rows)
    elif suffix == ".json":
        content = as_json(rows).encode()
    else:
        content = as_csv(rows, "\t" if suffix == ".tsv" else ",").encode()
    write_files({Path(path): content})


def _workbook(rows: Sequence[Mapping[str, Any]]) -> bytes:
    import xlsxwriter

    if len(rows) >= 1 << 20:
        raise InputError(f"{len(rows):,} rows do not fit a worksheet. Write CSV instead.")
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet("estimata")
        for line, cells in enumerate([list(rows[0]), *(row.values() for row in rows)]):
            for column, cell in enumerate(cells):
                if isinstance(cell, int | float):
                    if cell - cell == 0:
                        sheet.write(line, column, cell)
                elif cell and sheet.write_string(line, column, str(cell)):
                    raise InputError(f"{str(cell)[:20]!r}... is too long for a cell. Write CSV.")
        sheet.freeze_panes(1, 0)
        sheet.autofit()
    return buffer.getvalue()


def _files_in(given: object) -> Iterator[str]:
    """The files that an option's value may name, as in `--set pp=joint.csv` too."""
    if isinstance(given, Mapping | list | tuple):
        for each in given.values() if isinstance(given, Mapping) else given[:_MOST_NAMES]:
            yield from _files_in(each)
    elif isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        yield from filter(os.path.isfile, (text, text.partition("=")[2]))


def protect(outputs: Iterable[PathLike], inputs: Iterable[object]) -> None:
    files = [file for given in inputs for file in _files_in(given)]
    for path in filter(os.path.exists, outputs):
        if any(os.path.samefile(path, file) for file in files):
            raise InputError(
                f"{os.fspath(path)} is an input, and would be overwritten. Choose another name."
            )


def check_outputs(out: PathLike | None, plot: PathLike | None, inputs: Iterable[object]) -> None:
    kinds = ((out, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES))
    paths = [path for path, ends in kinds if path is not None and checked_suffix(path, ends)]
    protect(paths, inputs)
    for path in paths:
        check_place(path)
