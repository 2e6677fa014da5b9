"""Output files. Each appears whole or not at all, and users' text stays text in spreadsheets."""

import io
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from estimata.files.formats import as_csv, as_json
from estimata.registry.errors import InputError
from estimata.registry.records.documents import PathLike

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".xlsx")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def checked_suffix(path: PathLike, allowed: Sequence[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"cannot write {os.fspath(path)}: end its name in {', '.join(allowed)}.")
    return suffix


def write_files(contents: Mapping[Path, bytes]) -> None:
    """All files are written beside their places first, so that a failure leaves none changed."""
    drafts = {path: path.with_name(f".{secrets.token_hex(6)}.part") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder. Choose another name.")
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()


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
                elif cell:
                    sheet.write_string(line, column, str(cell))
        sheet.freeze_panes(1, 0)
        sheet.autofit()
    return buffer.getvalue()


def check_outputs(out: PathLike | None, plot: PathLike | None, inputs: Iterable[object]) -> None:
    files = {
        os.path.realpath(path)
        for path in inputs
        if isinstance(path, str | os.PathLike) and os.path.isfile(path)
    }
    for path, suffixes in ((out, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES)):
        if path is not None and checked_suffix(path, suffixes) and os.path.realpath(path) in files:
            raise InputError(
                f"{os.fspath(path)} is an input, and would be overwritten. Choose another name."
            )
