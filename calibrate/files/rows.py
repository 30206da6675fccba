"""CSV text and DataFrames as rows of cells. A cell is stripped text or a float."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError

#: Rows that are not blank, each with its row number in the file.
Grid = list[tuple[int, list[Any]]]
DELIMITERS = (";", "\t", ",", "|")
SPACES = " "  # as a delimiter, any run of them
BLANKS = " \t\n\u00a0\u200b\ufeff\u3000\u202f"
#: A preview reads no farther than this, so that a huge file costs no more.
_PREVIEW_CHARACTERS = 1_000_000


def declared_delimiter(text: str) -> tuple[str, str | None]:
    """Return the text with Excel's `sep=` line blanked, and the delimiter that this line names, if there is one."""
    match = re.match(r'\n*"?sep=(.)"?[;,\t ]*(?=\n|$)', text, re.IGNORECASE)
    return ("\n" * match[0].count("\n") + text[match.end() :], match[1]) if match else (text, None)


def text_rows(text: str, name: str, delimiter: str | None, most: int | None = None) -> Grid:
    """Return the rows of a CSV text. Without a delimiter, each line is one cell.

    With `most`, this is a preview of so many rows, which forgives broken quoting.
    """
    text = text if most is None else text[:_PREVIEW_CHARACTERS]
    stream = io.StringIO(re.sub(r" +$", "", text, flags=re.MULTILINE) if delimiter == SPACES else text)
    try:
        reader = csv.reader(stream, delimiter=delimiter or "\0", skipinitialspace=True, strict=most is None)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {delimiter!r} cannot separate columns; save the table as ordinary CSV") from None
    try:
        return filled(([cell.strip(BLANKS) for cell in row] for row in reader), name, most)
    except csv.Error as error:
        if most is not None:
            return []
        raise InputError(f"{name}, line {reader.line_num}: {error}; look for an unmatched quotation mark") from None


def filled(rows: Iterable[list[Any]], name: str, most: int | None = None) -> Grid:
    """Return the rows that are not blank, up to `most` of them, each with its row number from 1."""
    grid = []
    for number, row in enumerate(rows, 1):
        if row.count("") < len(row):
            grid.append((number, row))
            if len(grid) == most:
                break
            if len(grid) > limits.TABLE_ROWS:
                raise InputError(f"{name}: more than the limit of {limits.TABLE_ROWS:,} rows")
    return grid


def as_cell(value: Any) -> Any:
    """Return a Python value as a cell: a float, or stripped text. None and NaN become an empty cell."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    return "" if value is None else str(value).strip(BLANKS)


def as_frame(data: Any) -> Any:
    """Return a DataFrame, made from one or from a Series, a dict of columns, or a list or array of values.

    An index that has a name, or holds dates, becomes a column.
    """
    import pandas as pd

    try:
        if not isinstance(data, pd.DataFrame | Mapping) and np.ndim(data) > 0:
            series = pd.Series(data if np.ndim(data) == 1 else np.squeeze(data))
            data = series.to_frame(series.name if isinstance(series.name, str) else "value")
            data = data if isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex) else data.reset_index(drop=True)
        if isinstance(data, pd.DataFrame | Mapping):
            frame = pd.DataFrame(data)
            if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and "date" not in frame:
                frame = frame.rename_axis(frame.index.name or "date")
            return frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    except (TypeError, ValueError):
        pass
    raise InputError("the data must be a file's name, a DataFrame, or one list, array or Series of numbers")


def frame_rows(frame: Any) -> Grid:
    """Return a DataFrame as rows of cells. The header is row 1, as in a spreadsheet."""
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    header = [str(name).strip(BLANKS) for name in frame.columns]
    return filled([header, *([as_cell(value) for value in row] for row in cells)], "DataFrame")
