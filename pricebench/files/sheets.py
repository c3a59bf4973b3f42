"""Cells from delimited text and from workbooks."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from typing import Any

from pricebench.errors import InputWarning, InvalidRequest
from pricebench.files.spelling import folded
from pricebench.files.voids import voids_of

Cells = list[tuple[int, list[Any]]]
"""Rows, each with its number in the file."""

_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 100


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
        voids = voids_of(content, name)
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
        for row, column, mark in (voids or {}).get(title, []):
            if row <= len(rows) and column <= len(rows[row - 1][1]):
                rows[row - 1][1][column - 1] = mark
        first = next((number for number, row in rows[:_ROWS_ABOVE_HEADER] if is_header(row)), None)
        if first:
            sheets[title] = rows[first - 1 :]
    if not sheets:
        raise no_header(name)
    if voids is None and any(map(_has_gaps, sheets.values())):
        notice = f"{name} has empty cells, and in its format an error such as #N/A reads as one; save it as xlsx."
        warnings.warn(notice, InputWarning, stacklevel=1)
    return sheets


def _has_gaps(cells: Cells) -> bool:
    (_, header), *body = cells
    filled = (row for _, row in body if any(cell != "" for cell in row))
    return any(title != "" and cell == "" for row in filled for title, cell in zip(header, row, strict=True))
