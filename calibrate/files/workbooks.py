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
    """The cells of one sheet, and the places of those that need care."""

    grid: Grid
    #: Cells that have their value from a merged cell above them.
    merged: set[Place]
    #: Formulas that have never been calculated.
    uncalculated: set[Place]


def is_workbook(data: bytes) -> bool:
    """Return whether a file begins as an xls, xlsx or ods workbook does."""
    return data.startswith((_OLD_EXCEL, _ZIP))


def read_sheets(data: bytes, name: str, sheet: str | int | None) -> dict[str, Sheet]:
    """Return the wanted sheet, or every visible one, by title. Empty sheets are left out.

    `name` is the file's name, for messages. `sheet` is a title, or a number counted from 1.
    """
    kind = "xls" if data.startswith(_OLD_EXCEL) else "xlsx"
    try:
        if kind == "xls":
            sheets = _read_with_calamine(data, name, sheet, dict(_xls_layouts(data)))
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
                    raise InputError(f"{name}: unpacks to more than the limit of {limits.TABLE_BYTES // 1_000_000} MB")
                kind = "ods" if "content.xml" in archive.namelist() else kind
                if kind == "ods":
                    sheets = _read_with_calamine(data, name, sheet, dict(_ods_layouts(archive, name)))
                else:
                    sheets = _read_xlsx(data, archive, name, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries
        raise InputError(
            f"{name}: not a readable {kind} workbook ({type(error).__name__}); save it again, without a password"
        ) from None
    return {title: content for title, content in sheets.items() if content.grid}


def _chosen_titles(visible: dict[str, bool], name: str, sheet: str | int | None) -> list[str]:
    """Return the titles of the sheets to read. `visible` says for every title whether its sheet is shown."""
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
    """Return a sheet from its rows of values, with each merged cell's value repeated down its first column.

    `spans` are the merged ranges, each as (first row, last row, first column). `stale` are the places of the formulas
    that have never been calculated.
    """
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


def _read_xlsx(data: bytes, archive: zipfile.ZipFile, name: str, sheet: str | int | None) -> dict[str, Sheet]:
    """Return the chosen sheets of an xlsx file, by title."""
    import openpyxl
    from openpyxl.utils import range_boundaries

    # A program that writes formulas without calculating them asks the spreadsheet to do so on opening. What it has
    # stored meanwhile is nothing, or a zero.
    books = [archive.read(entry) for entry in archive.namelist() if entry.endswith("workbook.xml")]
    awaits_calculation = any(re.search(rb"fullCalcOnLoad=[\"'](1|true)", book) for book in books)
    sheets = {}
    with quiet(module="openpyxl"):  # about styles and extensions, which do not matter here
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        titles = _chosen_titles({page.title: page.sheet_state == "visible" for page in pages}, name, sheet)
        for page in (page for page in pages if page.title in titles):
            page.reset_dimensions()  # some writers record too small a range
            xml, stale = archive.read(page._worksheet_path), set[Place]()
            if re.search(rb"<(\w+:)?f[ >/]", xml):
                with_formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
                with_formulas.reset_dimensions()
                stale = {
                    (formula.row, formula.column - 1)
                    for formulas, values in zip(with_formulas.rows, page.rows)
                    for formula, value in zip(formulas, values)
                    if formula.data_type == "f"
                    and (awaits_calculation or (value.value is None and value.data_type == "n"))
                }
            ranges = map(range_boundaries, map(bytes.decode, re.findall(rb"mergeCell ref=[\"']([A-Z0-9:]+)", xml)))
            sheets[page.title] = _sheet(
                page.values, name, [(top, low, left - 1) for left, top, _, low in ranges], stale
            )
    return sheets


class _Layout(NamedTuple):
    """What calamine does not tell of a sheet: its merged ranges, its uncalculated formulas and its errors.

    Calamine gives an error, such as #DIV/0!, as an empty cell.
    """

    spans: list[tuple[int, int, int]]
    uncalculated: set[Place]
    errors: dict[Place, str]


def _read_with_calamine(
    data: bytes, name: str, sheet: str | int | None, layouts: dict[str, _Layout]
) -> dict[str, Sheet]:
    """Return the chosen sheets of an xls or ods file, by title. Calamine reads the values; `layouts` has the rest."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for title in _chosen_titles(
        {s.name: s.visible == SheetVisibleEnum.Visible for s in book.sheets_metadata}, name, sheet
    ):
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
        sheets[title] = _sheet(rows, name, spans, stale)
    return sheets


def _xls_layouts(data: bytes) -> Iterator[tuple[str, _Layout]]:
    """Yield the title and the layout of each sheet of an xls file."""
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
    """Yield the title and the layout of each sheet of an ods file. A sheet with too many cells is refused."""
    (spans, stale, errors), number, width = _Layout([], set(), {}), 1, 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            column, repeats = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    spans.append((number, number + height - 1, column))
                has_value = cell.get(f"{_OFFICE}value-type") is not None
                if cell.get(f"{_TABLE}formula") and not has_value and not len(cell):
                    stale.add((number, column))
                first, column = column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                width = max(width, column) if has_value else width
                if has_value and (number + repeats) * width > _MOST_CELLS:
                    raise InputError(f"{name}: a sheet spans more than the limit of {_MOST_CELLS:,} cells")
                if has_value and cell.get(_SHOWN_AS) == "error":
                    text = "".join(cell.itertext()).strip() or "#ERROR"
                    errors.update(dict.fromkeys(product(range(number, number + repeats), range(first, column)), text))
            number += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), _Layout(spans, stale, errors)
            (spans, stale, errors), number, width = _Layout([], set(), {}), 1, 0


def uncalculated(name: str, number: int, column: int, header: str = "") -> InputError:
    """Return the error for a formula that has no saved value. Rows count from 1, and columns from 0."""
    from openpyxl.utils import get_column_letter

    place = f"{name}, row {number}" + f", column '{header}'" * bool(header)
    return InputError(
        f"{place}: the formula in cell {get_column_letter(column + 1)}{number} has never been calculated; open the "
        "file in Excel or LibreOffice, recalculate it (Ctrl+Shift+F9) and save it"
    )
