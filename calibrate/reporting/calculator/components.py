"""The sheets with a row for each component: its formulas, and the tables that β is read from."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from ...expressions.spreadsheet import cell_text
from ...results import calculator as keys
from ...results.calculator import Calculator, Column, Curve
from .book import HEADER, Book, put, put_formula

COMPONENTS, TABLES = "components", "tables"
ALARM = "calculator!$B$4"  # not empty while any factor is outside its range
_ORDER = (keys.LABEL, keys.DESIGN, keys.BETA, keys.CHANGE, keys.RESULT, keys.WORKING)
_NUMBERS = {keys.BETA: "0.000", keys.CHANGE: "+0.0%;-0.0%;0.0%"}
_ROW = "\0"  # stands for the row's number in a column's formula


class Components:
    def __init__(self, calculator: Calculator, inputs: Mapping[str, str]) -> None:
        """`inputs` says how a formula writes each factor."""
        self.parts, self._inputs = calculator.parts, inputs
        self.size = sum(part.size for part in self.parts)
        self.headers = {column.key: column.header for part in self.parts for column in part.columns}
        front = [key for start in _ORDER for key in self.headers if key.startswith(start) and key != keys.WEIGHT]
        front.insert(sum(key.startswith(keys.LABEL) for key in front), keys.WEIGHT)
        self._places = {key: i for i, key in enumerate(dict.fromkeys(front))}
        self._behind = {key: i for i, key in enumerate((key for key in self.headers if key not in self._places), 1)}

        #: For each curve: the column where its levers begin on the sheet of tables, and the most points that it has.
        self._curves: dict[str, tuple[int, int]] = {}
        curves = [(own.key, own.curve) for part in self.parts for own in part.columns if own.curve]
        first = len(self._behind) + 1
        for key in dict.fromkeys(key for key, _ in curves):
            longest = max(len(x) for own, curve in curves if own == key for x in curve.x)
            self._curves[key], first = (first, longest), first + 1 + 2 * longest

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
        found = [part.at(factors) for part in self.parts]
        return {
            key: np.concatenate(
                [own.get(key, np.full(part.size, np.nan)) for own, part in zip(found, self.parts)]
            ).astype(float)
            for key in self.headers
            if key == keys.WEIGHT or not key.startswith(keys.LABEL)
        }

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
                if column.curve is not None:
                    self._write_curve(tables, column.key, column.curve, rows, values[column.curve.along])
            for row, number in zip(rows, values[keys.NUMBER]):
                put(tables, row, 0, number)

    def _write_headers(self, book: Book, sheet: Any, tables: Any) -> None:
        look = book.look(**HEADER)
        for key, place in self._places.items():
            put(sheet, 0, place, self.headers[key], look)
            texts = [v for part in self.parts for own in part.columns if own.key == key for v in own.values or ()]
            widest = max((len(own) for own in texts if isinstance(own, str)), default=0)
            sheet.set_column(place, place, min(max(widest + 2, 12), 40))
        put(tables, 0, 0, "component", look)
        for key, place in self._behind.items():
            put(tables, 0, place, self.headers[key], look)
        for key, (first, longest) in self._curves.items():
            along = {
                self.headers[own.curve.along]
                for part in self.parts
                for own in part.columns
                if own.key == key and own.curve
            }
            put(tables, 0, first, f"{self.headers[key]}: the point below", look)
            for i in range(longest):
                put(tables, 0, first + 1 + i, f"{' or '.join(sorted(along))} at point {i + 1}", look)
                put(tables, 0, first + 1 + longest + i, f"{self.headers[key]} at point {i + 1}", look)
        tables.set_column(0, max([0, *(first + 2 * longest for first, longest in self._curves.values())]), 12)
        for own in (sheet, tables):
            own.freeze_panes(1, 1)
            own.set_row(0, 32)

    def _address(self, key: str) -> str:
        if key.startswith(keys.FACTOR):
            return self._inputs[key.removeprefix(keys.FACTOR)]
        if key in self._behind:
            return f"{TABLES}!{xl_col_to_name(self._behind[key])}{_ROW}"
        return xl_col_to_name(self._places[key]) + _ROW

    def _formulas(self, column: Column, rows: list[int], values: Mapping[str, Any]) -> list[str | None]:
        """None for a cell that holds a value. Outside the range, no design or β is shown."""
        if column.values is not None:
            return [None] * len(rows)
        if column.members is not None:
            return [self._inputs[name] for name in column.members]
        if column.curve is not None:
            texts = [self._reading(column.key, column.curve.along, len(x)) for x in column.curve.x]
        else:
            texts = [cell_text(column.formula, self._address)] * len(rows)
        if column.curve is not None or column.key.startswith((keys.BETA, keys.DESIGN)):
            texts = [f'IF({ALARM}="",{own},NA())' for own in texts]
        has_value = np.isfinite(values[column.key]) | (not column.key.startswith(keys.CHANGE))
        return [own.replace(_ROW, str(row + 1)) if kept else None for own, row, kept in zip(texts, rows, has_value)]

    def _span(self, key: str, count: int, *, of_values: bool = False) -> str:
        first, longest = self._curves[key]
        first += 1 + longest * of_values
        return f"{xl_col_to_name(first)}{_ROW}:{xl_col_to_name(first + count - 1)}{_ROW}"

    def _reading(self, key: str, along: str, count: int) -> str:
        """A straight line through the point below and the next."""
        below = f"{TABLES}!{xl_col_to_name(self._curves[key][0])}{_ROW}"
        x0, x1, y0, y1 = (
            f"INDEX({TABLES}!{self._span(key, count, of_values=own)},1,{below}{step})"
            for own in (False, True)
            for step in ("", "+1")
        )
        return f"{y0}+({y1}-{y0})*({self._address(along)}-{x0})/({x1}-{x0})"

    def _write_curve(self, tables: Any, key: str, curve: Curve, rows: list[int], levers: Any) -> None:
        first, longest = self._curves[key]
        for row, x, y, lever in zip(rows, curve.x, curve.y, levers):
            search = f"MATCH({COMPONENTS}!{self._address(curve.along)},{self._span(key, len(x))},1)"
            put_formula(tables, row, first, search.replace(_ROW, str(row + 1)), np.searchsorted(x, lever, "right"))
            for i, point in enumerate(zip(x, y)):
                tables.write_number(row, first + 1 + i, point[0])
                tables.write_number(row, first + 1 + longest + i, point[1])
