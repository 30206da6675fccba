"""Formulas of a table's columns: `rows`, which chooses among its rows, and computed results or predictions."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..errors import InputError, _suggest
from ..expressions.build import STANDARD, UNRESERVED, build
from ..expressions.graph import ExpressionError, Node, leaf, number
from ..expressions.labels import column_of_labels, labels_asked_for, left_over
from ..expressions.parser import NAME, Formula, parse, spelling
from ..expressions.program import Program
from ..files.reshape import row_numbers, with_rows
from ..files.table import Table
from ..probability.marginal import Array

_FUNCTIONS = {**UNRESERVED, **STANDARD}
_HUGE = 1e30  # beyond any number that a comparison has


def words_in(*texts: str | None) -> list[str]:
    """Return the words of these formulas that may be headers, and each whole text, which may be one too."""
    return [word for text in filter(None, texts) for word in (text, *NAME.findall(text)) if word not in _FUNCTIONS]


class ColumnFormula:
    """A formula whose names are the columns of one table."""

    def __init__(self, table: Table, text: str) -> None:
        self.table, self.text = table, text
        self._formula = parse(text)
        #: By the name in the formula, its column.
        self.headers = {name: header for name in self._formula.names if (header := self._header(name))}
        quoted_names = _compared_with_a_label(self._formula)
        #: The columns that are taken as text. A code such as 7 is text where the formula has it in quotes.
        self.labels = {
            header for name, header in self.headers.items() if name in quoted_names or not self._may_be_numbers(header)
        }
        self._node = build(self._formula, self._resolve, _FUNCTIONS)
        columns, texts = left_over(self._node)
        for header in columns:
            raise ExpressionError(f"the column '{header}' holds text; compare it with a label, as in {header} == 'a'")
        for label in texts:
            raise ExpressionError(f"'{label}' is a label, not a number; compare a column with it")

    def _header(self, name: str) -> str | None:
        """Return the header that a name in the formula stands for, or None for the constant pi."""
        matches = [header for header in self.table.cells if spelling(header).casefold() == name.casefold()]
        if name == "pi" and name not in self.table.cells:
            return None
        if name not in self.table.cells and len(matches) == 1:
            return matches[0]
        if name in self.table.cells:
            return name
        advice = _suggest(name, map(spelling, self.table.cells))
        original_table = next(iter(self.table.taken_from.values()), (self.table,))[0]
        advice = (
            ("That column no longer exists, because rows is applied after the table is widened by names and values.")
            if name in original_table.cells
            else advice
        )
        raise ExpressionError(f"there is no column '{name}'. {advice}")

    def _may_be_numbers(self, header: str) -> bool:
        """Return whether a column holds mostly numbers, or nothing but numbers and empty cells."""
        return self.table.mostly_numeric(header) or bool(
            np.all(self.table.is_number(header) | self.table.is_empty(header))
        )

    def _resolve(self, name: str) -> Node:
        if name not in self.headers:
            return number(math.pi)
        header = self.headers[name]
        return column_of_labels(header) if header in self.labels else leaf(f"column:{header}")

    @property
    def numeric(self) -> list[str]:
        """The headers of the columns that the formula takes as numbers."""
        return [header for header in dict.fromkeys(self.headers.values()) if header not in self.labels]

    @property
    def labels_compared(self) -> list[tuple[str, str]]:
        """The pairs of a header and a label that the formula compares."""
        return list(labels_asked_for(self._node, self.labels))

    def of(self, numbers: Mapping[str, Array]) -> Array:
        """Return the formula's value in each row, from the `numbers` of its numeric columns."""
        columns = {**numbers, **{header: self.table.labels(header) for header in self.labels}}
        (values,) = Program([f"column:{header}" for header in columns], [self._node])(*columns.values())
        return np.broadcast_to(values, len(self.table.rows)).astype(float)

    def holds(self, is_idle: Array | None = None) -> Array:
        """Return whether the formula is true in each row.

        A cell that is no number is an InputError only where it could decide the outcome. To find that out, values on
        each side of every number in the formula are tried in its place. A row that `is_idle` has no observation, and is
        left out if it is undecided.
        """
        table, unread_by_header = self.table, {header: ~self.table.is_number(header) for header in self.numeric}
        numbers = {header: table.numbers(header, is_unread) for header, is_unread in unread_by_header.items()}
        limits = sorted({sign * step.value for step in self._formula.steps for sign in (-1, 1)})
        trials = [0.0, -_HUGE, _HUGE, *limits, *((a + b) / 2 for a, b in itertools.pairwise(limits))]
        outcomes = np.array(
            [
                self.of({header: np.where(unread_by_header[header], trial, numbers[header]) for header in numbers})
                for trial in (trials if any(is_unread.any() for is_unread in unread_by_header.values()) else trials[:1])
            ]
        )
        is_undecided = np.isnan(outcomes).any(axis=0) | (np.ptp((outcomes != 0).view(np.int8), axis=0) > 0)
        for row in np.flatnonzero(is_undecided if is_idle is None else is_undecided & ~is_idle)[:1]:
            for header in (header for header in unread_by_header if unread_by_header[header][row]):
                cell = table.cells[header][row]
                raise InputError(
                    f"{table.place(header, row)}: "
                    f"{'the cell is empty' if cell == '' else f'{cell!r} is not a number'}, and the formula for rows "
                    f"needs it; enter a number, or compare it as text, as in {spelling(header)} != {cell!r}"
                )
            raise InputError(f'{table.name}, row {table.rows[row]}: rows = "{self.text}" gives no number here')
        return (outcomes[0] != 0) & ~is_undecided


def _compared_with_a_label(formula: Formula) -> set[str]:
    """Return the names that the formula compares directly with a quoted label."""
    steps = formula.steps
    return {
        name.text
        for left, right, operator in zip(steps, steps[1:], steps[2:])
        for name, label in ((left, right), (right, left))
        if (name.kind, label.kind, operator.kind) == ("name", "label", "compare")
    }


def columns_in(table: Table, rows: str | None) -> list[str]:
    """Return the headers of the columns that a formula for `rows` uses."""
    return list(ColumnFormula(table, rows).headers.values()) if rows else []


def narrowed(rows: str | None, comparisons: Sequence[str]) -> str:
    """Return a formula for `rows` that keeps, of the rows kept so far, those where all the comparisons hold."""
    comparisons = [*filter(None, [rows]), *comparisons]
    return comparisons[0] if len(comparisons) == 1 else " * ".join(f"({comparison})" for comparison in comparisons)


def kept_rows(table: Table, rows: str | None, is_idle: Array | None = None) -> Table:
    """Return the table of the rows where the formula `rows` holds, with a note of how many are left out.

    For `is_idle`, see `ColumnFormula.holds`.
    """
    if rows is None:
        return table
    try:
        formula = ColumnFormula(table, rows)
    except ExpressionError as error:
        raise InputError(f"{table.name}: rows, which may use only the table's columns: {error}") from None
    is_kept = formula.holds(is_idle)
    if not is_kept.any():
        example = table.describe(list(dict.fromkeys(formula.headers.values())), 0)
        raise InputError(
            f'{table.name}: rows = "{rows}" holds for none of the rows {table.rows[0]} to {table.rows[-1]}, and leaves '
            f"nothing; change it. Row {table.rows[0]} has {example}"
        )
    notes = [
        f"{table.name}: rows compares {header} with '{label}', which no row has. "
        f"{_suggest(label, set(table.labels(header)))}"
        for header, label in formula.labels_compared
        if label and label not in table.labels(header)
    ]

    chosen_table, left_out = with_rows(table, np.flatnonzero(is_kept)), np.asarray(table.rows)[~is_kept]
    detail = f" ({row_numbers(left_out)})" if left_out.size and not table.rows_by_column else ""
    detail = " after widening" if table.rows_by_column and table.taken_from else detail
    chosen_table.notes.append(
        f'{table.name}: rows = "{rows}" leaves out {left_out.size:,} of {is_kept.size:,} rows{detail}'
    )
    chosen_table.notes += [note.rstrip(". ") for note in notes]
    return chosen_table


def computed(table: Table, text: str, read: Callable[[str], Array]) -> Array:
    """Return a formula's value in each row. It is NaN where `read` gives NaN for a column, as for a missing result."""
    try:
        formula = ColumnFormula(table, text)
    except ExpressionError as error:
        with suppress(ExpressionError):
            if len(parse(text).steps) > 1:
                raise InputError(f"{table.name}: in '{text[:60]}', {error}") from None
        if not re.search(r"[*/^+]", text):
            table.find(text)  # it was meant as a header, and that error says more
        raise InputError(f"{table.name}: '{text[:60]}' is no column, nor a formula of them: {error}") from None
    numbers = {header: read(header) for header in formula.numeric}
    is_missing = np.any([np.zeros(len(table.rows), bool), *map(np.isnan, numbers.values())], axis=0)
    values = formula.of(numbers)
    for row in np.flatnonzero(~np.isfinite(values) & ~is_missing)[:1]:
        raise InputError(
            f"{table.name}, row {table.rows[row]}: '{text[:60]}' gives no finite number for "
            f"{table.describe(formula.numeric, row)}; check the row"
        )
    return np.where(is_missing, np.nan, values)
