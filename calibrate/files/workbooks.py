"""The sheets of a workbook as rows of cells. Formulas give the values that were saved with them."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .. import limits
from .._quiet import quiet
from ..errors import InputError, _suggest
from .rows import Grid, as_cell, filled

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office"))
_SHOWN_AS = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_MOST_CELLS = 100_000_000  # an ods file can claim any number in a few bytes
#: A row's number in the file, and a column's index.
Place = tuple[int, int]


class Sheet(NamedTuple):
    grid: Grid
    #: Cells that have their value from a merged cell above them.
    merged: set[Place]
    #: Formulas that have never been calculated.
    uncalculated: set[Place]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_OLD_EXCEL, _ZIP))


def read_sheets(data: bytes, name: str, sheet: str | int | None) -> dict[str, Sheet]:
    """The named sheet, or every visible one that holds something."""
    kind = "xls" if data.startswith(_OLD_EXCEL) else "xlsx"
    try:
        if kind == "xls":
            found = _by_calamine(data, name, sheet, dict(_xls_layouts(data)))
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
                    raise InputError(f"{name}: unpacks to more than the limit of {limits.TABLE_BYTES // 1_000_000} MB")
                kind = "ods" if "content.xml" in archive.namelist() else kind
                if kind == "ods":
                    found = _by_calamine(data, name, sheet, dict(_ods_layouts(archive, name)))
                else:
                    found = _xlsx(data, archive, name, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries
        raise InputError(
            f"{name}: not a readable {kind} workbook ({type(error).__name__}); save it again, without a password"
        ) from None
    return {title: own for title, own in found.items() if own.grid}


def _chosen(visible: dict[str, bool], name: str, sheet: str | int | None) -> list[str]:
    titles = list(visible)
    if sheet is None:
        return [title for title in titles if visible[title]]
    named = [title for title in titles if title.strip().casefold() == str(sheet).strip().casefold()]
    if not named and str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return [titles[int(sheet) - 1]]
    if not named:
        raise InputError(f"{name}: there is no sheet '{sheet}'. {_suggest(str(sheet), titles)}")
    return named


def _sheet(rows: Iterable[Iterable[Any]], name: str, spans: Iterable[tuple[int, int, int]], stale: set[Place]) -> Sheet:
    """`spans` are the merged ranges, each by its first and last row and its first column."""
    grid = filled(
        (
            ["=…" if (number, i) in stale else as_cell(value) for i, value in enumerate(row)]
            for number, row in enumerate(rows, 1)
        ),
        name,
    )
    by_number, merged = dict(grid), set[Place]()
    for first, last, column in spans:
        top = by_number.get(first, [])[column : column + 1]
        for number in range(first + 1, min(last, grid[-1][0]) + 1) if top and top != [""] else ():
            if row := by_number.get(number):
                row += [""] * (column + 1 - len(row))
                row[column] = top[0]
                merged.add((number, column))
    return Sheet(grid, merged, stale)


def _xlsx(data: bytes, archive: zipfile.ZipFile, name: str, sheet: str | int | None) -> dict[str, Sheet]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    # A program that writes formulas without calculating them asks the spreadsheet to do so on opening. What it has
    # stored meanwhile is nothing, or a zero.
    books = [archive.read(entry) for entry in archive.namelist() if entry.endswith("workbook.xml")]
    pending = any(re.search(rb"fullCalcOnLoad=[\"'](1|true)", book) for book in books)
    found = {}
    with quiet(module="openpyxl"):  # about styles and extensions, which do not matter here
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        titles = _chosen({page.title: page.sheet_state == "visible" for page in pages}, name, sheet)
        for page in (page for page in pages if page.title in titles):
            page.reset_dimensions()  # some writers record too small a range
            xml, stale = archive.read(page._worksheet_path), set[Place]()
            if re.search(rb"<(\w+:)?f[ >/]", xml):
                written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
                written.reset_dimensions()
                stale = {
                    (formula.row, formula.column - 1)
                    for formulas, values in zip(written.rows, page.rows)
                    for formula, value in zip(formulas, values)
                    if formula.data_type == "f" and (pending or (value.value is None and value.data_type == "n"))
                }
            ranges = map(range_boundaries, map(bytes.decode, re.findall(rb"mergeCell ref=[\"']([A-Z0-9:]+)", xml)))
            found[page.title] = _sheet(page.values, name, [(top, low, left - 1) for left, top, _, low in ranges], stale)
    return found


class _Layout(NamedTuple):
    """What calamine does not tell of a sheet. It gives an error, such as #DIV/0!, as an empty cell."""

    spans: list[tuple[int, int, int]]
    uncalculated: set[Place]
    errors: dict[Place, str]


def _by_calamine(data: bytes, name: str, sheet: str | int | None, layouts: dict[str, _Layout]) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book, found = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for title in _chosen({s.name: s.visible == SheetVisibleEnum.Visible for s in book.sheets_metadata}, name, sheet):
        with quiet(message="The default load_merged_cells"):  # about merged cells, which come from the layout
            page = book.get_sheet_by_name(title)
        spans, stale, errors = layouts.get(title) or _Layout([], set(), {})
        if stale:
            number, column = min(stale)
            raise uncalculated(f"{name}, sheet '{title}'", number, column)
        rows: list[list[Any]] = page.to_python(skip_empty_area=False)
        for (number, column), error in errors.items():
            rows += [[] for _ in range(number - len(rows))]
            rows[number - 1] += [""] * (column + 1 - len(rows[number - 1]))
            rows[number - 1][column] = error
        found[title] = _sheet(rows, name, spans, stale)
    return found


def _xls_layouts(data: bytes) -> Iterator[tuple[str, _Layout]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)
    for page in book.sheets():
        errors = {
            (row + 1, column): xlrd.error_text_from_code.get(page.cell_value(row, column), "#ERROR")
            for row in range(page.nrows)
            for column, kind in enumerate(page.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        yield page.name, _Layout([(top + 1, end, left) for top, end, left, _ in page.merged_cells], set(), errors)


def _ods_layouts(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, _Layout]]:
    (spans, stale, errors), number, width = _Layout([], set(), {}), 1, 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            column, repeats = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    spans.append((number, number + height - 1, column))
                valued = cell.get(f"{_OFFICE}value-type") is not None
                if cell.get(f"{_TABLE}formula") and not valued and not len(cell):
                    stale.add((number, column))
                first, column = column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                width = max(width, column) if valued else width
                if valued and (number + repeats) * width > _MOST_CELLS:
                    raise InputError(f"{name}: a sheet spans more than the limit of {_MOST_CELLS:,} cells")
                if valued and cell.get(_SHOWN_AS) == "error":
                    text = "".join(cell.itertext()).strip() or "#ERROR"
                    errors.update(dict.fromkeys(product(range(number, number + repeats), range(first, column)), text))
            number += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), _Layout(spans, stale, errors)
            (spans, stale, errors), number, width = _Layout([], set(), {}), 1, 0


def uncalculated(name: str, number: int, column: int, header: str = "") -> InputError:
    from openpyxl.utils import get_column_letter

    place = f"{name}, row {number}" + f", column '{header}'" * bool(header)
    return InputError(
        f"{place}: the formula in cell {get_column_letter(column + 1)}{number} has never been calculated; open the "
        "file in Excel or LibreOffice, recalculate it (Ctrl+Shift+F9) and save it"
    )
