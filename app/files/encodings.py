"""From the bytes of a text file to UTF-8."""

import codecs
import re

from estimata.files.dialect import Dialect
from estimata.registry.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950"]


def marked_encoding(raw: bytes) -> str | None:
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:200:2], raw[1:200:2]
    for codec, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if not marked and zeros.count(0) > len(zeros) // 2 and not CONTROLS.search(letters):
            marked = codec
    return marked


def as_utf8(raw: bytes, name: str, dialect: Dialect) -> bytes:
    marked, encoding = marked_encoding(raw), dialect.encoding
    if not marked:
        dialect.use("encoding")
    if not (marked or encoding) and raw.isascii():
        return raw
    try:
        return raw.decode(marked or encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Use a name such as cp1252.") from None
    except UnicodeError as error:
        if marked or encoding:
            way = "Save it again" if marked else "Give another --encoding, or none"
            raise InputError(f"{name} is not valid {marked or encoding}: {error}. {way}.") from None
        return _guess(raw, name, dialect.option("encoding")).encode()


def _guess(raw: bytes, name: str, option: str) -> str:
    lenient = raw.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: a byte that is not UTF-8, unlike the rest. Retype it."
        )
    western = raw.decode("cp1252", errors="replace")
    encoding: str | None = "cp1252"
    # Western text has its accented letters singly or in pairs, among plain ones.
    if re.search(r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][^\w\x00-\x7f\xa0\u2013\u2019][A-Za-z]", western):
        from charset_normalizer import from_bytes

        telling = b"\n".join(line for line in raw.splitlines() if not line.isascii())
        best = from_bytes(telling, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else None
    if encoding is None:
        raise InputError(f"{name} is not UTF-8, and its code page is unclear. Give {option}.")
    text = raw.decode(encoding, errors="replace")
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", text)[0]
    warn(f"{name} is not UTF-8; read as {encoding}. If {word!r} is wrong, give {option}.")
    return text
