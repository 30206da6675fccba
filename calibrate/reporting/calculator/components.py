"""The sheets with a row for each component: its formulas, and the tables that β is read from.

Members sort and filter the components. So a formula refers only to its own row, and finds its row of the tables by the
component's number.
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
_NUMBERS = {keys.BETA: "0.000", keys.CHANGE: "+0.0%;-0.0%;0.0%"}
_ROW = "\0"  # stands for the row's number in a column's formula
_MEMBER = "member:"  # before the key of a factor with `per`: the column of the tables that picks each member
_MOST_COUNTED = 150  # columns of formulas; a longer formula does not fit a cell
_MOST_LABELS = 8  # of one column, whose places are checked
_TABLE_ROW, _POINT_BELOW = "place:row", "place:below "  # keys of the columns that say where a table is read


class Components:
    def __init__(self, calculator: Calculator, inputs: Mapping[str, str], target_change: str) -> None:
        """`inputs` says how a formula writes each factor, and `target_change` the change in the target."""
        self.parts, self._inputs, self.target_change = calculator.parts, inputs, target_change
        self.size = sum(part.size for part in self.parts)
        self.headers = {column.key: column.header for part in self.parts for column in part.columns}
        front = [key for start in _ORDER for key in self.headers if key.startswith(start) and key != keys.WEIGHT]
        front.insert(sum(key.startswith(keys.LABEL) for key in front), keys.WEIGHT)
        members = {
            _MEMBER + column.key: column.header for part in self.parts for column in part.columns if column.members
        }
        self._behind_headers = {key: header for key, header in self.headers.items() if key not in front} | members
        self._behind = {key: i for i, key in enumerate(self._behind_headers, 1)}

        #: For each curve: the column where its levers begin on the sheet of tables, and the most points that it has.
        self._curves: dict[str, tuple[int, int]] = {}
        curves = [(column.key, column.curve) for part in self.parts for column in part.columns if column.curve]
        first = len(self._behind) + 1
        for key in dict.fromkeys(key for key, _ in curves):
            longest = max(len(x) for other, curve in curves if other == key for x in curve.x)
            self._curves[key], first = (first, longest), first + 2 * longest

        self._lookups = {_TABLE_ROW: "its row of the tables"}
        self._lookups |= {_POINT_BELOW + key: f"{self.headers[key]}: the point below" for key in self._curves}
        self._places = {key: i for i, key in enumerate(dict.fromkeys([*front, *self._lookups]))}

    @cached_property
    def rows(self) -> list[list[int]]:
        """Of each part's components, from 1 below the header, in the study's order."""
        numbers: Any = [next(own.values for own in part.columns if own.key == keys.NUMBER) for part in self.parts]
        rows = np.concatenate(numbers).argsort().argsort() + 1
        return [own.tolist() for own in np.split(rows, np.cumsum([part.size for part in self.parts])[:-1])]

    def whole(self, key: str) -> str:
        """A column's cells, for the front sheet."""
        letter = xl_col_to_name(self._places[key])
        return f"{COMPONENTS}!${letter}$2:${letter}${self.size + 1}"

    def at(self, factors: Mapping[str, float]) -> dict[str, Any]:
        """Every column of numbers, with NaN where a part lacks it."""
        return joined_columns(self.parts, factors)

    def write(self, book: Book, factors: Mapping[str, float]) -> None:
        sheet, tables = book.file.add_worksheet(COMPONENTS), book.file.add_worksheet(TABLES)
        self._write_headers(book, sheet, tables)
        for part, rows in zip(self.parts, self.rows):
            values = part.at(factors)
            for column in part.columns:
                own, place = (
                    (sheet, self._places[column.key])
                    if column.key in self._places
                    else (tables, self._behind[column.key])
                )
                form = next((form for start, form in _NUMBERS.items() if column.key.startswith(start)), "General")
                look, formulas = book.look(num_format=form), self._formulas(column, rows, values)
                for row, formula, value in zip(rows, formulas, values[column.key].tolist()):
                    if formula is None:
                        put(own, row, place, value, look)
                    else:
                        put_formula(own, row, place, formula, value, look)
                for row, name, value in zip(rows, column.members or (), values[column.key].tolist()):
                    put_formula(tables, row, self._behind[_MEMBER + column.key], self._inputs[name], value)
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
        """Each row is weighted by the component's number, so that a sum changes if one column is sorted alone."""
        numbers = self.whole(keys.NUMBER)
        checks.add_sum("the number of rows of the components", f"ROWS({numbers})", np.array([self.size]))
        cells: dict[str, list[tuple[Any, Any]]] = {}
        formulas = {_TABLE_ROW: self.size} | {key: 0 for key in self._lookups if key != _TABLE_ROW}
        for part in self.parts:
            of_rows, values = next(c.values for c in part.columns if c.key == keys.NUMBER) or (), part.at(factors)
            for column in (column for column in part.columns if column.key in self._places):
                if column.curve is not None:
                    formulas[_POINT_BELOW + column.key] += part.size
                if column.values is not None:
                    cells.setdefault(column.key, []).extend(zip(of_rows, column.values))
                else:
                    written = self._formulas(column, [0] * part.size, values)
                    formulas[column.key] = formulas.get(column.key, 0) + sum(text is not None for text in written)
        counted = [key for key in formulas if key not in cells][:_MOST_COUNTED]
        checks.expect_blanks(list(map(self.whole, counted)), sum(self.size - formulas[key] for key in counted))

        for key, pairs in ((key, pairs) for key, pairs in cells.items() if key not in formulas):
            about, whole = f"the column “{self.headers[key]}” of the components", self.whole(key)
            if terms := [number * value for number, value in pairs if isinstance(value, int | float)]:
                checks.add_sum(about, f"SUMPRODUCT({numbers},{whole})", np.array(terms))
            for label in list(dict.fromkeys(value for _, value in pairs if isinstance(value, str) and value))[
                :_MOST_LABELS
            ]:
                having = np.array(
                    [number for number, value in pairs if isinstance(value, str) and clean(value) == clean(label)]
                )
                checks.add_sum(about, f"SUMPRODUCT({numbers}*EXACT({whole},{LABEL}))", having, label)

    def _write_headers(self, book: Book, sheet: Any, tables: Any) -> None:
        look, columns = book.look(**HEADER), [column for part in self.parts for column in part.columns]
        for key, place in self._places.items():
            put(sheet, 0, place, (self.headers | self._lookups)[key], look)
            cells = [value for column in columns if column.key == key for value in column.values or ()]
            widest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
            sheet.set_column(place, place, min(max(widest + 2, 14), 40))
        put(tables, 0, 0, "component", look)
        for key, place in self._behind.items():
            put(tables, 0, place, self._behind_headers[key], look)
        for key, (first, longest) in self._curves.items():
            along = {self.headers[column.curve.along] for column in columns if column.key == key and column.curve}
            for i in range(longest):
                put(tables, 0, first + i, f"{' or '.join(sorted(along))} at point {i + 1}", look)
                put(tables, 0, first + longest + i, f"{self.headers[key]} at point {i + 1}", look)
        tables.set_column(0, max([0, *(first + 2 * longest for first, longest in self._curves.values())]), 12)
        for frozen in (sheet, tables):
            frozen.freeze_panes(1, 1)
            frozen.set_row(0, 32)

    def factor(self, name: str) -> str:
        """Return how a formula writes a factor."""
        return self._inputs[name]

    def _address(self, key: str) -> str:
        if key == keys.TARGET_CHANGE:
            return self.target_change
        if key.startswith(keys.FACTOR):
            return self._inputs[key.removeprefix(keys.FACTOR)]
        if key in self._behind:
            return self._in_table(self._behind[key], 1, "1")
        return xl_col_to_name(self._places[key]) + _ROW

    def _block(self, first: int, width: int) -> str:
        return f"{TABLES}!${xl_col_to_name(first)}$2:${xl_col_to_name(first + width - 1)}${self.size + 1}"

    def _in_table(self, first: int, width: int, point: str) -> str:
        """One of the component's cells in these columns of the tables; for the point "0", all of them."""
        return f"INDEX({self._block(first, width)},{self._address(_TABLE_ROW)},{point})"

    def _formulas(self, column: Column, rows: list[int], values: Mapping[str, Any]) -> list[str | None]:
        """None for a cell that holds a value. Outside the range, no design or β is shown."""
        if column.values is not None:
            return [None] * len(rows)
        if column.members is not None:
            texts = [self._address(_MEMBER + column.key)] * len(rows)
        elif column.curve is not None:
            texts = [self._reading(column.key, column.curve.along)] * len(rows)
        else:
            texts = [cell_text(column.formula, self._address)] * len(rows)
        if column.curve is not None or column.key.startswith((keys.BETA, keys.DESIGN)):
            texts = [f'IF({ALARM}="",{own},NA())' for own in texts]
        has_value = np.isfinite(values[column.key]) | (not column.key.startswith(keys.CHANGE))
        return [own.replace(_ROW, str(row + 1)) if kept else None for own, row, kept in zip(texts, rows, has_value)]

    def _reading(self, key: str, along: str) -> str:
        """A straight line through the point below and the next."""
        (first, longest), below = self._curves[key], self._address(_POINT_BELOW + key)
        x0, x1, y0, y1 = (
            self._in_table(start, longest, below + step) for start in (first, first + longest) for step in ("", "+1")
        )
        return f"{y0}+({y1}-{y0})*({self._address(along)}-{x0})/({x1}-{x0})"

    def _write_search(self, sheet: Any, key: str, curve: Curve, rows: list[int], levers: Any) -> None:
        """A shorter table ends in empty cells, which must not be read as a point."""
        points, along = self._in_table(*self._curves[key], "0"), self._address(curve.along)
        search = f"IF({along}<MAX({points}),MATCH({along},{points},1),NA())"
        for row, x, lever in zip(rows, curve.x, levers):
            formula, saved = search.replace(_ROW, str(row + 1)), np.searchsorted(x, lever, "right")
            put_formula(sheet, row, self._places[_POINT_BELOW + key], formula, saved)

    def _write_curve(self, tables: Any, key: str, curve: Curve, rows: list[int]) -> None:
        first, longest = self._curves[key]
        for row, x, y in zip(rows, curve.x, curve.y):
            tables.write_row(row, first, x)
            tables.write_row(row, first + longest, y)
