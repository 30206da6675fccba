"""CSV text and DataFrames as rows of cells. A cell is stripped text or a float."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError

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
        return filled(islice(([cell.strip(_BLANKS) for cell in row] for row in reader), most), name)
    except csv.Error as error:
        if most is not None:
            return []
        raise InputError(f"{name}, line {reader.line_num}: {error}; look for an unmatched quotation mark") from None


def filled(rows: Iterable[list[Any]], name: str) -> Grid:
    grid = []
    for number, row in enumerate(rows, 1):
        if row.count("") < len(row):
            grid.append((number, row))
            if len(grid) > limits.COMPONENTS + 100:
                raise InputError(f"{name}: more than the limit of {limits.COMPONENTS:,} rows")
    return grid


def as_cell(value: Any) -> Any:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    return "" if value is None else str(value).strip(_BLANKS)


def as_frame(data: Any) -> Any:
    """A DataFrame, from one or from a Series, a dict of columns, or a list or array of values."""
    import pandas as pd

    try:
        if isinstance(data, pd.DataFrame | Mapping):
            return pd.DataFrame(data)
        series = pd.Series(data if np.ndim(data) == 1 else np.squeeze(data))
        if np.ndim(data) > 0:
            return series.reset_index(drop=True).to_frame(series.name if isinstance(series.name, str) else "value")
    except (TypeError, ValueError):
        pass
    raise InputError("the data must be a file's name, a DataFrame, or one list, array or Series of numbers")


def frame_rows(frame: Any) -> Grid:
    """Row numbers count the header as row 1, as in a spreadsheet. A named index is a column."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    header = [str(name).strip(_BLANKS) for name in frame.columns]
    return filled([header, *([as_cell(value) for value in row] for row in cells)], "DataFrame")
