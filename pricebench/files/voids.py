"""A workbook's errors and uncomputed formulas. The reader gives them as empty or 0, which would pass for a value."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pricebench.errors import InvalidRequest
from pricebench.files.text import MOST_BYTES

Voids = list[tuple[int, int, str]]
"""Each cell's row and column, from 1, and what to show in its place."""

_MOST_CELLS = 50_000_000
_ERROR, _NOT_COMPUTED = "#ERROR", "#FORMULA NOT COMPUTED"


def voids_of(content: bytes, name: str) -> dict[str, Voids] | None:
    """By the sheet's title; None for the binary formats, xls and xlsb, which are not looked into."""
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MOST_BYTES:
            raise InvalidRequest(f"{name} unpacks to {size >> 20:,} MiB, and the most is {MOST_BYTES >> 20}; split it.")
        if "xl/workbook.xml" in archive.namelist():
            return dict(_in_xlsx(archive, name))
        return dict(_in_ods(archive, name)) if "content.xml" in archive.namelist() else None


def _in_xlsx(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, Voids]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets[_attribute(sheet, "id")]
        voids, row, width = [], 0, 0
        for line in _elements(archive, target[1:] if target.startswith("/") else f"xl/{target}", "row"):
            # A row or cell that states no place follows the last.
            row, column = int(line.get("r", row + 1)), 0
            for cell in line:
                if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")):
                    row, column = int(place[2]), _column_number(place[1])
                else:
                    column += 1
                if len(cell):
                    _check_size(row, width := max(width, column), name)
                if cell.get("t") == "e":
                    voids.append((row, column, _ERROR))
                elif cell.find("{*}f") is not None and cell.get("t") != "str" and not cell.findtext("{*}v"):
                    voids.append((row, column, _NOT_COMPUTED))
        yield sheet.attrib["name"], voids


def _in_ods(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, Voids]]:
    for sheet in _elements(archive, "content.xml", "table"):
        voids, rows, width = Voids(), range(1), 0
        for line in sheet.iterfind(".//{*}table-row"):
            rows, columns = range(rows.stop, rows.stop + int(_attribute(line, "number-rows-repeated") or 1)), range(1)
            for cell in line:
                columns = range(columns.stop, columns.stop + int(_attribute(cell, "number-columns-repeated") or 1))
                # LibreOffice marks an error by a second value-type, in a namespace of its own.
                kinds = [value for key, value in cell.attrib.items() if key.endswith("}value-type")]
                mark = (
                    _ERROR if "error" in kinds else _NOT_COMPUTED if _attribute(cell, "formula") and not kinds else ""
                )
                if kinds or mark:
                    _check_size(rows.stop - 1, width := max(width, columns.stop - 1), name)
                if mark and (kinds or not len(cell)):
                    voids += product(rows, columns, [mark])
        yield _attribute(sheet, "name"), voids


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[Element]:
    """In any namespace, and each dropped once it has been read."""
    with archive.open(member) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag.rpartition("}")[2] == tag:
                yield element
                element.clear()


def _attribute(element: Element, name: str) -> str:
    return next((value for key, value in element.attrib.items() if key.endswith(f"}}{name}")), "")


def _check_size(height: int, width: int, name: str) -> None:
    if height * width > _MOST_CELLS:
        raise InvalidRequest(f"{name} spans {height * width:,} cells or more; keep it within {_MOST_CELLS:,}.")


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
