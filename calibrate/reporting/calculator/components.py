"""The sheets with a row for each component: its formulas, and the tables that β is read from.

Readers may sort and filter the components. So a formula refers only to its own row, and finds its row of the tables by
the component's number.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from ...expressions.spreadsheet import cell_text
from ...results import calculator as keys
from ...results.calculator import Calculator, Column, Curve, joined_columns
from ..tables.table import clean
from .book import HEADER, Book, put, put_formula
from .checks import LABEL, Checks

COMPONENTS, TABLES = "components", "tables"
ALARM = "calculator!$B$4"  # not empty while any factor is outside its range, or a check fails
_ORDER = (keys.LABEL, keys.DESIGN, keys.BETA, keys.CHANGE, keys.RESULT, keys.WORKING)
_NUMBER_FORMATS = {keys.BETA: "0.000", keys.CHANGE: "+0.0%;-0.0%;0.0%"}
_ROW = "\0"  # stands for the row's number in a column's formula
_MEMBER = "member:"  # before the key of a factor with `per`: the column of the tables that picks each member
_MOST_COUNTED = 150  # columns of formulas; a longer formula does not fit a cell
_MOST_LABELS = 8  # of one column, whose places are checked
_TABLE_ROW, _POINT_BELOW = "place:row", "place:below "  # keys of the columns that say where a table is read


class Components:
    """The layout of the sheets "components" and "tables", and the formulas of their cells."""

    def __init__(self, calculator: Calculator, inputs: Mapping[str, str], target_change: str) -> None:
        """`inputs` says how a formula writes each factor, and `target_change` the change in the target."""
        self.parts, self._inputs, self.target_change = calculator.parts, inputs, target_change
        self.size = sum(part.size for part in self.parts)
        self.headers = {column.key: column.header for part in self.parts for column in part.columns}
        visible_keys = [key for start in _ORDER for key in self.headers if key.startswith(start) and key != keys.WEIGHT]
        visible_keys.insert(sum(key.startswith(keys.LABEL) for key in visible_keys), keys.WEIGHT)
        members = {
            _MEMBER + column.key: column.header for part in self.parts for column in part.columns if column.members
        }
        self._table_headers = {key: header for key, header in self.headers.items() if key not in visible_keys} | members
        self._table_places = {key: i for i, key in enumerate(self._table_headers, 1)}

        #: For each curve: the column where its levers begin on the sheet of tables, and the most points that it has.
        self._curves: dict[str, tuple[int, int]] = {}
        curves = [(column.key, column.curve) for part in self.parts for column in part.columns if column.curve]
        first = len(self._table_places) + 1
        for key in dict.fromkeys(key for key, _ in curves):
            longest = max(len(x) for curve_key, curve in curves if curve_key == key for x in curve.x)
            self._curves[key], first = (first, longest), first + 2 * longest

        self._lookups = {_TABLE_ROW: "its row of the tables"}
        self._lookups |= {_POINT_BELOW + key: f"{self.headers[key]}: the point below" for key in self._curves}
        self._places = {key: i for i, key in enumerate(dict.fromkeys([*visible_keys, *self._lookups]))}

    @cached_property
    def rows(self) -> list[list[int]]:
        """For each part, the rows of its components. They are in the study's order, and row 0 is the header."""
        numbers: Any = [
            next(column.values for column in part.columns if column.key == keys.NUMBER) for part in self.parts
        ]
        rows = np.concatenate(numbers).argsort().argsort() + 1
        return [part_rows.tolist() for part_rows in np.split(rows, np.cumsum([part.size for part in self.parts])[:-1])]

    def whole(self, key: str) -> str:
        """Return the address of all the components' cells in a column, for use on another sheet."""
        letter = xl_col_to_name(self._places[key])
        return f"{COMPONENTS}!${letter}$2:${letter}${self.size + 1}"

    def at(self, factors: Mapping[str, float]) -> dict[str, Any]:
        """Return every column of numbers at these factors, with NaN where a part lacks it."""
        return joined_columns(self.parts, factors)

    def write(self, book: Book, factors: Mapping[str, float]) -> None:
        """Add both sheets to the workbook, with the values at these factors saved in their formulas."""
        sheet, tables = book.file.add_worksheet(COMPONENTS), book.file.add_worksheet(TABLES)
        self._write_headers(book, sheet, tables)
        for part, rows in zip(self.parts, self.rows):
            values = part.at(factors)
            for column in part.columns:
                target_sheet, place = (
                    (sheet, self._places[column.key])
                    if column.key in self._places
                    else (tables, self._table_places[column.key])
                )
                number_format = next(
                    (number_format for start, number_format in _NUMBER_FORMATS.items() if column.key.startswith(start)),
                    "General",
                )
                look, formulas = book.look(num_format=number_format), self._formulas(column, rows, values)
                for row, formula, value in zip(rows, formulas, values[column.key].tolist()):
                    if formula is None:
                        put(target_sheet, row, place, value, look)
                    else:
                        put_formula(target_sheet, row, place, formula, value, look)
                for row, name, value in zip(rows, column.members or (), values[column.key].tolist()):
                    put_formula(tables, row, self._table_places[_MEMBER + column.key], self._inputs[name], value)
                if column.curve is not None:
                    self._write_search(sheet, column.key, column.curve, rows, values[column.curve.along])
                    self._write_curve(tables, column.key, column.curve, rows)
            search = f"MATCH({self._address(keys.NUMBER)},{self._block(0, 1)},0)"
            for row, number in zip(rows, values[keys.NUMBER]):
                put(tables, row, 0, number)
                put_formula(sheet, row, self._places[_TABLE_ROW], search.replace(_ROW, str(row + 1)), row)
        sheet.autofilter(0, 0, self.size, len(self._places) - 1)
        tables.protect()

    def add_checks(self, checks: Checks, factors: Mapping[str, float]) -> None:
        """Add the checks that notice a deleted row, an emptied formula or a changed value.

        Each row is weighted by the component's number, so that a sum changes if one column is sorted alone.
        """
        numbers = self.whole(keys.NUMBER)
        checks.add_sum("the number of rows of the components", f"ROWS({numbers})", np.array([self.size]))
        cells: dict[str, list[tuple[Any, Any]]] = {}
        formula_counts = {_TABLE_ROW: self.size} | {key: 0 for key in self._lookups if key != _TABLE_ROW}
        for part in self.parts:
            component_numbers, values = (
                next(column.values for column in part.columns if column.key == keys.NUMBER) or (),
                part.at(factors),
            )
            for column in (column for column in part.columns if column.key in self._places):
                if column.curve is not None:
                    formula_counts[_POINT_BELOW + column.key] += part.size
                if column.values is not None:
                    cells.setdefault(column.key, []).extend(zip(component_numbers, column.values))
                else:
                    texts = self._formulas(column, [0] * part.size, values)
                    formula_counts[column.key] = formula_counts.get(column.key, 0) + sum(
                        text is not None for text in texts
                    )
        formula_keys = [key for key in formula_counts if key not in cells][:_MOST_COUNTED]
        checks.expect_blanks(
            list(map(self.whole, formula_keys)), sum(self.size - formula_counts[key] for key in formula_keys)
        )

        for key, pairs in ((key, pairs) for key, pairs in cells.items() if key not in formula_counts):
            description, address = f"the column “{self.headers[key]}” of the components", self.whole(key)
            if terms := [number * value for number, value in pairs if isinstance(value, int | float)]:
                checks.add_sum(description, f"SUMPRODUCT({numbers},{address})", np.array(terms))
            for label in list(dict.fromkeys(value for _, value in pairs if isinstance(value, str) and value))[
                :_MOST_LABELS
            ]:
                numbers_with_label = np.array(
                    [number for number, value in pairs if isinstance(value, str) and clean(value) == clean(label)]
                )
                checks.add_sum(
                    description, f"SUMPRODUCT({numbers}*EXACT({address},{LABEL}))", numbers_with_label, label
                )

    def _write_headers(self, book: Book, sheet: Any, tables: Any) -> None:
        """Write the headers of both sheets, set the widths of their columns, and freeze the first row and column."""
        look, columns = book.look(**HEADER), [column for part in self.parts for column in part.columns]
        for key, place in self._places.items():
            put(sheet, 0, place, (self.headers | self._lookups)[key], look)
            cells = [value for column in columns if column.key == key for value in column.values or ()]
            widest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
            sheet.set_column(place, place, min(max(widest + 2, 14), 40))
        put(tables, 0, 0, "component", look)
        for key, place in self._table_places.items():
            put(tables, 0, place, self._table_headers[key], look)
        for key, (first, longest) in self._curves.items():
            lever_headers = {
                self.headers[column.curve.along] for column in columns if column.key == key and column.curve
            }
            for i in range(longest):
                put(tables, 0, first + i, f"{' or '.join(sorted(lever_headers))} at point {i + 1}", look)
                put(tables, 0, first + longest + i, f"{self.headers[key]} at point {i + 1}", look)
        tables.set_column(0, max([0, *(first + 2 * longest for first, longest in self._curves.values())]), 12)
        for worksheet in (sheet, tables):
            worksheet.freeze_panes(1, 1)
            worksheet.set_row(0, 32)

    def factor(self, name: str) -> str:
        """Return how a formula writes a factor."""
        return self._inputs[name]

    def _address(self, key: str) -> str:
        """Return how a component's formula refers to an input or a column, with `_ROW` in place of its row."""
        if key == keys.TARGET_CHANGE:
            return self.target_change
        if key.startswith(keys.FACTOR):
            return self._inputs[key.removeprefix(keys.FACTOR)]
        if key in self._table_places:
            return self._in_table(self._table_places[key], 1, "1")
        return xl_col_to_name(self._places[key]) + _ROW

    def _block(self, first: int, width: int) -> str:
        """Return the address of `width` columns of the sheet of tables, for all the components."""
        return f"{TABLES}!${xl_col_to_name(first)}$2:${xl_col_to_name(first + width - 1)}${self.size + 1}"

    def _in_table(self, first: int, width: int, point: str) -> str:
        """Return a formula for the component's cell number `point` in these columns of the tables, or all for "0"."""
        return f"INDEX({self._block(first, width)},{self._address(_TABLE_ROW)},{point})"

    def _formulas(self, column: Column, rows: list[int], values: Mapping[str, Any]) -> list[str | None]:
        """Return the formula of a column in each row, or None where the cell holds a plain value or nothing.

        While the alarm on the first sheet is on, the formulas of designs and β give #N/A.
        """
        if column.values is not None:
            return [None] * len(rows)
        if column.members is not None:
            texts = [self._address(_MEMBER + column.key)] * len(rows)
        elif column.curve is not None:
            texts = [self._interpolation(column.key, column.curve.along)] * len(rows)
        else:
            texts = [cell_text(column.formula, self._address)] * len(rows)
        if column.curve is not None or column.key.startswith((keys.BETA, keys.DESIGN)):
            texts = [f'IF({ALARM}="",{text},NA())' for text in texts]
        has_value = np.isfinite(values[column.key]) | (not column.key.startswith(keys.CHANGE))
        return [
            text.replace(_ROW, str(row + 1)) if is_written else None
            for text, row, is_written in zip(texts, rows, has_value)
        ]

    def _interpolation(self, key: str, lever_key: str) -> str:
        """Return the formula that interpolates linearly between a table's point below the lever and the next."""
        (first, longest), below = self._curves[key], self._address(_POINT_BELOW + key)
        x0, x1, y0, y1 = (
            self._in_table(start, longest, below + step) for start in (first, first + longest) for step in ("", "+1")
        )
        return f"{y0}+({y1}-{y0})*({self._address(lever_key)}-{x0})/({x1}-{x0})"

    def _write_search(self, sheet: Any, key: str, curve: Curve, rows: list[int], levers: Any) -> None:
        """Write the formulas that find the point below the lever in each component's table.

        A shorter table ends in empty cells, which must not be read as a point.
        """
        points, lever_address = self._in_table(*self._curves[key], "0"), self._address(curve.along)
        search = f"IF({lever_address}<MAX({points}),MATCH({lever_address},{points},1),NA())"
        for row, x, lever in zip(rows, curve.x, levers):
            formula, saved_value = search.replace(_ROW, str(row + 1)), np.searchsorted(x, lever, "right")
            put_formula(sheet, row, self._places[_POINT_BELOW + key], formula, saved_value)

    def _write_curve(self, tables: Any, key: str, curve: Curve, rows: list[int]) -> None:
        """Write each component's table into its row: first the levers, and then the values."""
        first, longest = self._curves[key]
        for row, x, y in zip(rows, curve.x, curve.y):
            tables.write_row(row, first, x)
            tables.write_row(row, first + longest, y)
