"""What a file is, by its content; and the table inside a compressed one."""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

from estimata.files.encodings import CONTROLS, marked_encoding
from estimata.registry import quotas
from estimata.registry.errors import InputError, first_few

TEXT = "text"
COMPRESSED = ("gzip", "bzip2", "xz", "zstd", "zip")
COLUMNAR = ("Parquet", "Feather", "Arrow stream")
_READ = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "Feather": rb"ARROW1\x00",
    "Arrow stream": rb"\xff{4}..\x00\x00",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]@",
    "SPSS portable": rb".{0,600}SPSSPORT",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{5,}\r?\n",
}
_NAMED = {
    "a PDF file": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
    "an SQLite database or GeoPackage": rb"SQLite format 3",
    "an Access database": rb".{4}Standard (Jet|ACE)",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02]",
    "a shapefile": rb"\x00\x00\x27\x0a",
    "a dBase file": rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]",
    "a 7z, RAR or tar archive": rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar",
    "a Python pickle or NumPy file": rb"\x80[\x02-\x05]|\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_PIECE = 1 << 24


def kind_of(raw: bytes, name: str) -> str:
    head = raw[:4096]
    for kind, start in _READ.items():
        if re.match(start, head, re.DOTALL):
            return "workbook" if kind == "zip" and _members(raw) is None else kind
    named = (kind for kind, start in _NAMED.items() if re.match(start, head, re.DOTALL))
    binary = not marked_encoding(raw) and len(CONTROLS.findall(head)) > 3
    if kind := next(named, "a binary file" * binary):
        raise InputError(f"{name} is {kind}, and not a text table. Save the table as CSV.")
    if not marked_encoding(raw) and (at := raw.find(0)) >= 0:
        line = raw.count(b"\n", 0, at) + 1
        raise InputError(f"{name}, line {line}: a zero byte, which no text table has. Remove it.")
    return TEXT


def _members(raw: bytes) -> list[str] | None:
    """The files in a zip archive. None if it is a workbook, or may be a damaged one."""
    import zipfile

    try:
        names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    except zipfile.BadZipFile:
        return None
    if not _WORKBOOK_PARTS.isdisjoint(names):
        return None
    return [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]


def _opened(raw: bytes, kind: str, name: str) -> IO[bytes] | Any:
    import gzip
    import zipfile

    import pyarrow

    if kind == "zstd":
        return pyarrow.CompressedInputStream(pyarrow.BufferReader(raw), "zstd")
    if kind == "gzip":
        return gzip.open(io.BytesIO(raw))
    if len(members := _members(raw) or []) != 1:
        raise InputError(
            f"{name} is a zip archive of {len(members)} files: {first_few(members)}. Unpack it, "
            "and name the table."
        )
    return zipfile.ZipFile(io.BytesIO(raw)).open(members[0])


def _pieces(raw: bytes, kind: str, name: str) -> Iterator[bytes]:
    import bz2
    import lzma

    if kind not in ("bzip2", "xz"):
        with _opened(raw, kind, name) as stream:
            yield from iter(partial(stream.read, _PIECE), b"")
        return
    # Python's own readers take a damaged later stream for padding, and stop without a word.
    while raw := raw.lstrip(b"\0"):
        unpacker = bz2.BZ2Decompressor() if kind == "bzip2" else lzma.LZMADecompressor()
        yield unpacker.decompress(raw, _PIECE)
        while not unpacker.eof:
            if unpacker.needs_input:
                raise EOFError("it ends too early")
            yield unpacker.decompress(b"", _PIECE)
        raw = unpacker.unused_data


def unpacked(raw: bytes, kind: str, name: str) -> bytes:
    import lzma
    import zipfile
    import zlib

    pieces, size = list[bytes](), 0
    faults = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
    try:
        for piece in _pieces(raw, kind, name):
            pieces.append(piece)
            if (size := size + len(piece)) > quotas.UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to more than the limit of {quotas.UNPACKED_BYTES:,} "
                    "bytes. Unpack it yourself, or save only the columns that are needed."
                )
    except faults as error:
        raise InputError(f"{name} is a damaged {kind} file: {error}. Pack it again.") from None
    return b"".join(pieces)
