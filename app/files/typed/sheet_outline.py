"""What the library for workbooks does not tell: a sheet's extent, and formulas without a value."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')
_FORMULA = re.compile(
    _CELL.pattern + rb"\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[\w:]+>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


@dataclass
class Outline:
    """Rows and columns count from 0. `merged` has the top, bottom and column of each such cell."""

    height: int = 0
    width: int = 0
    uncalculated: dict[int, int] = field(default_factory=dict)  # a column, and its last such row
    merged: list[tuple[int, int, int]] = field(default_factory=list)

    @property
    def corner(self) -> str:
        letters, rest = "", self.width
        while rest:
            rest, place = divmod(rest - 1, 26)
            letters = chr(65 + place) + letters
        return f"{letters}{self.height}"


def outlines(raw: bytes) -> dict[str, Outline]:
    """By the title of each sheet; none for the binary formats, which cannot be so large."""
    if not raw.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            return dict(_of_open_document(archive))
        return dict(_of_excel(archive)) if "xl/workbook.xml" in archive.namelist() else {}


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def _of_excel(archive: zipfile.ZipFile) -> Iterator[tuple[str, Outline]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): link.get("Target", "") for link in links}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    # A writer that cannot calculate stores 0, and asks the next program to do it.
    is_pending = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    for sheet in book.iterfind(".//{*}sheet"):
        path = paths.get(next((v for key, v in sheet.items() if key.endswith("}id")), None), "")
        path = path[1:] if path.startswith("/") else f"xl/{path}"
        text = archive.read(path) if path in archive.namelist() else b""
        letters, own = {b"A"}, Outline()
        for cell in _CELL.finditer(text):
            letters.add(cell[1])
            own.height = max(own.height, int(cell[2]))
        own.width, calculated = max(map(_column, letters)) + 1, set()
        for cell in _FORMULA.finditer(text) if re.search(rb"[<:]f[ >]", text) else ():
            is_text = b't="str"' in cell[0]
            if (not cell[3] and not is_text) or (is_pending and cell[3] in (None, b"", b"0")):
                own.uncalculated[_column(cell[1])] = int(cell[2]) - 1
            else:
                calculated.add(_column(cell[1]))
        own.uncalculated = {k: v for k, v in own.uncalculated.items() if k not in calculated}
        yield sheet.get("name", ""), own


def _of_open_document(archive: zipfile.ZipFile) -> Iterator[tuple[str, Outline]]:
    own, row = Outline(), 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), own
            own, row = Outline(), 0
        elif element.tag == f"{_TABLE}table-row":
            rows, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
            for cell in element:
                columns = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                has_formula = f"{_TABLE}formula" in cell.attrib
                if _TYPE in cell.attrib or has_formula:
                    own.height, own.width = row + rows, max(own.width, column + columns)
                if has_formula and _TYPE not in cell.attrib and not len(cell):
                    own.uncalculated[column] = row
                if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    own.merged.append((row, row + span - 1, column))
                column += columns
            row += rows
            element.clear()
