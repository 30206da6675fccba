"""CSV text, workbooks and DataFrames as rows of cells. A cell is stripped text or a float."""

import csv
import io
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from .. import limits
from ..errors import InputError, _suggest

#: Rows that are not blank, each with its row number in the file.
Grid = list[tuple[int, list[Any]]]
DELIMITERS = (";", "\t", ",", "|")
_BLANKS = " \t\n\u00a0\u200b\ufeff\u3000\u202f"


def declared_delimiter(text: str) -> tuple[str, str | None]:
    """The text with Excel's `sep=` line blanked, and the delimiter that it names."""
    found = re.match(r'\n*"?sep=(.)"?[;,\t ]*(?=\n|$)', text, re.IGNORECASE)
    return ("\n" * found[0].count("\n") + text[found.end() :], found[1]) if found else (text, None)


def text_rows(text: str, name: str, delimiter: str | None, most: int | None = None) -> Grid:
    """Without a delimiter, each line is one cell. A preview of `most` rows forgives broken quoting."""
    stream = io.StringIO(text if most is None else text[:1_000_000])
    try:
        reader = csv.reader(stream, delimiter=delimiter or "\0", skipinitialspace=True, strict=most is None)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {delimiter!r} cannot separate columns; save the table as ordinary CSV") from None
    try:
        return _filled(islice(([cell.strip(_BLANKS) for cell in row] for row in reader), most), name)
    except csv.Error as error:
        if most is not None:
            return []
        raise InputError(f"{name}, line {reader.line_num}: {error}; look for an unmatched quotation mark") from None


def _filled(rows: Iterable[list[Any]], name: str) -> Grid:
    grid = []
    for number, row in enumerate(rows, 1):
        if row.count("") < len(row):
            grid.append((number, row))
            if len(grid) > limits.COMPONENTS + 100:
                raise InputError(f"{name}: more than the limit of {limits.COMPONENTS:,} rows")
    return grid


def _cell(value: Any) -> Any:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    return "" if value is None else str(value).strip(_BLANKS)


def workbook_sheets(data: bytes, name: str, sheet: str | int | None) -> Iterator[tuple[str, Grid]]:
    """The named sheet, or every visible one. Formulas give the values last saved with them."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
                raise InputError(f"{name}: unpacks to more than the limit of {limits.TABLE_BYTES // 1_000_000} MB")
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = [page for page in book.worksheets if sheet is not None or page.sheet_state == "visible"]
            if sheet is not None:
                titles = [page.title for page in pages]
                named = [page for page in pages if page.title.strip().casefold() == str(sheet).strip().casefold()]
                if not named and str(sheet).isdecimal() and 1 <= int(sheet) <= len(pages):
                    named = [pages[int(sheet) - 1]]
                if not named:
                    raise InputError(f"{name}: there is no sheet '{sheet}'. {_suggest(str(sheet), titles)}")
                pages = named
            grids = []
            for page in pages:
                page.reset_dimensions()  # some writers record too small a range
                grids.append((page.title, _filled(([_cell(v) for v in row] for row in page.values), name)))
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the zip and XML libraries
        raise InputError(f"{name}: not a readable xlsx workbook ({type(error).__name__}); save it again") from None
    return ((title, grid) for title, grid in grids if grid)


def frame_rows(frame: Any) -> Grid:
    """Row numbers count the header as row 1, as in a spreadsheet. A named index is a column."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    header = [str(name).strip(_BLANKS) for name in frame.columns]
    return _filled([header, *([_cell(value) for value in row] for row in cells)], "DataFrame")
