"""Cells from delimited text and from workbooks."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from pricebench.errors import InvalidRequest
from pricebench.files.spelling import folded
from pricebench.files.text import MOST_BYTES

Cells = list[tuple[int, list[Any]]]
"""Rows, each with its number in the file."""

_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 100
_MOST_CELLS = 50_000_000


def is_header(row: Sequence[Any]) -> bool:
    # A cell that ends in a digit is neither, and folding every number would take a third of a table's reading.
    return {"model", "product"} <= {folded(cell) for cell in row if isinstance(cell, str) and not cell[-1:].isdigit()}


def delimited_cells(text: str, name: str) -> tuple[Cells, str]:
    """The rows from the header on, and the delimiter, which is the one that splits the header."""
    lines = text.split("\n", _ROWS_ABOVE_HEADER)
    for skipped, line in enumerate(lines[:_ROWS_ABOVE_HEADER]):
        for delimiter in _DELIMITERS:
            if is_header([cell.strip(' "') for cell in line.split(delimiter)]):
                return _split("\n".join(lines[skipped:]), delimiter, skipped, name), delimiter
    raise no_header(name)


def no_header(name: str) -> InvalidRequest:
    return InvalidRequest(f"{name} has no header row; add one that names the columns, model and product among them.")


def _split(text: str, delimiter: str, skipped: int, name: str) -> Cells:
    rows, start = [], skipped + 1
    # Spaces between a closing quote and the delimiter are padding, which the strict reader would refuse.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            rows.append((start, row))
            start = skipped + reader.line_num + 1
    except csv.Error as fault:
        raise InvalidRequest(f"{name}, row {start}: {fault}. Look for a quote that is not closed.") from None
    return rows


def workbook_cells(content: bytes, name: str) -> dict[str, Cells]:
    """Each sheet that has a header, from that row on."""
    from python_calamine import CalamineWorkbook

    try:
        voids = dict(_cells_without_value(content, name))
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in workbook.sheet_names
        }
    except (InvalidRequest, KeyboardInterrupt):
        raise
    except BaseException as fault:  # a panic in the reader is no Exception
        raise InvalidRequest(f"{name} is not a workbook that can be read ({fault}); save it as xlsx or CSV.") from None
    sheets = {}
    for title, grid in grids.items():
        rows: Cells = [(number, list(row)) for number, row in enumerate(grid, 1)]
        for row, column, mark in voids.get(title, []):
            if row <= len(rows) and column <= len(rows[row - 1][1]):
                rows[row - 1][1][column - 1] = mark
        first = next((number for number, row in rows[:_ROWS_ABOVE_HEADER] if is_header(row)), None)
        if first:
            sheets[title] = rows[first - 1 :]
    if not sheets:
        raise no_header(name)
    return sheets


def _cells_without_value(content: bytes, name: str) -> Iterator[tuple[str, list[tuple[int, int, str]]]]:
    """An xlsx sheet's errors and uncomputed formulas. The reader gives them as empty, which would mean a default."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MOST_BYTES:
            raise InvalidRequest(f"{name} unpacks to {size >> 20:,} MiB, and the most is {MOST_BYTES >> 20}; split it.")
        if "xl/workbook.xml" not in archive.namelist():
            return
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
            xml = archive.read("xl/" + target.removeprefix("/xl/")).decode(errors="replace")
            voids, height, width = [], 0, 0
            for cell in re.finditer(r'<c r="([A-Z]+)(\d+)"([^>/]*)>(.*?)</c>', xml, re.DOTALL):
                row, column = int(cell[2]), _column_number(cell[1])
                height, width = max(height, row), max(width, column)
                if 't="e"' in cell[3]:
                    voids.append((row, column, "#ERROR"))
                elif "<f" in cell[4] and 't="str"' not in cell[3] and not re.search(r"<v>[^<]", cell[4]):
                    voids.append((row, column, "#FORMULA NOT COMPUTED"))
            if height * width > _MOST_CELLS:
                raise InvalidRequest(f"{name} spans {height * width:,} cells; keep it within {_MOST_CELLS:,}.")
            yield sheet.attrib["name"], voids


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
