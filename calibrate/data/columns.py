"""The keys that describe a table of data, and the reading of its values, censoring flags and groups.

`calibrate fit` and a variable with `data` share these.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, Notice
from ..files.cells import map_cells
from ..files.numbers import read_number
from ..files.table import Table
from ..probability.marginal import Array
from .formulas import words_in
from .marks import LOOKED_AT

#: Texts that mean no observation in a dated record, in lower case.
_BLANK = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---"}
#: What a cell of the `censored` column may say, after case folding.
# fmt: off
_YES = {
    "1", "true", "yes", "y", "x", "t",
    "runout", "run-out", "run out", "censored", ">",
    # "Yes" in other languages.
    "ja", "j", "oui", "si", "sí", "sim", "tak",
    # TRUE as Excel writes it in the languages of Europe.
    "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sand", "sann", "sant", "tosi",
    "prawda", "pravda", "igaz", "истина", "істина", "doğru", "αληθεσ", "adevărat",
}
_NO = {
    "0", "false", "no", "n", "f",
    "failed", "failure", "-", "",
    # "No" in other languages.
    "nein", "non", "nee", "nej", "nei", "não", "nie",
    # FALSE as Excel writes it in the languages of Europe.
    "falsch", "faux", "falso", "onwaar", "falsk", "falskt", "usann", "epätosi",
    "fałsz", "nepravda", "hamis", "ложь", "хибність", "yanliş", "yanlış", "ψευδεσ", "fals",
}
# fmt: on
#: Up to so many different texts in a column of numbers are proposed as marks for missing values. More are hardly marks.
_MOST_TEXTS = 6


@dataclass(frozen=True, kw_only=True)
class DataKeys:
    """The flags of `calibrate fit`, which are also the keys of a variable."""

    column: str | None = None
    measured: str | None = None
    predicted: str | None = None
    #: One column, or several with commas between them.
    by: str | None = None
    rows: str | None = None
    date: str | None = None
    year: str | None = None
    year_starts: int | None = None
    missing: Sequence[float | str] = ()
    censored: str | None = None
    detrend: bool = False
    basic_cov: float | None = None

    @property
    def headers(self) -> list[str]:
        """The words of these keys that may be headers. They help to find the header row and the sheet."""
        named_columns = (
            self.column,
            self.by,
            self.year,
            self.censored,
            *(self.date or "").split(","),
            *(self.by or "").split(","),
        )
        return [*filter(None, named_columns), *words_in(self.measured, self.predicted, self.rows)]

    def by_columns(self, table: Table) -> list[str]:
        """Return the headers that `by` names. A header that itself holds a comma is taken whole."""
        if not self.by:
            return []
        return list(map(table.find, [self.by] if self.by in table.cells else self.by.split(",")))

    def clash(self) -> str | None:
        """Return a message about keys that do not go together, or None.

        The message has a format field for each key, so that the caller can spell it as a flag or as a key.
        """
        if self.basic_cov is not None and not (self.measured and self.predicted):
            return "{basic_cov} is for a resistance model, and needs {measured} and {predicted}"
        if self.censored and self.basic_cov is not None:
            return "EN 1990 D8 has no place for censored results; remove {censored} or {basic_cov}"
        if self.censored and self.detrend:
            return "a line cannot be fitted through lower bounds by least squares; remove {censored} or {detrend}"
        return None

    def others(self, table: Table) -> list[str]:
        """Return the headers of the `by` and `censored` columns, which hold neither values nor dates."""
        return [*self.by_columns(table), *([table.find(self.censored)] if self.censored else [])]


def read_values(
    table: Table,
    header: str,
    missing: Sequence[float | str],
    *,
    may_be_blank: bool = False,
    may_be_merged: bool = False,
) -> Array:
    """Return a column's numbers, with NaN where a cell holds one of the `missing` marks.

    With `may_be_blank`, an empty cell or a text such as NA is missing too. With `may_be_merged`, a merged cell gives
    its value to all its rows. Any other cell that is no number is an InputError.
    """
    numeric_marks = [
        read_number(mark.strip() if isinstance(mark, str) else mark, decimal_sign)
        for mark in missing
        for decimal_sign in ".,"
    ]
    is_skipped = is_marked(table, header, missing, may_be_blank=may_be_blank)
    advice = _advice_on_texts(table, header, is_skipped)
    if any(isinstance(cell, str) and cell.startswith((">", "≥")) for cell in table.cells[header][:LOOKED_AT]):
        advice = "its lower bound, marked in a column that censored (--censored for fit) names"
    values = (table.numbers if may_be_merged else table.amounts)(header, is_skipped, advice)
    return np.where(np.isin(values, numeric_marks), np.nan, values) if numeric_marks else values


def is_marked(table: Table, header: str, missing: Sequence[float | str], *, may_be_blank: bool) -> Array | None:
    """Return whether each row's text is a mark for no observation, or None if there are no such marks."""
    if not (marks := {str(mark).strip().casefold() for mark in missing} | (_BLANK if may_be_blank else set())):
        return None
    return map_cells(
        table.cells[header], lambda cells: [isinstance(cell, str) and cell.casefold() in marks for cell in cells]
    )


def _advice_on_texts(table: Table, header: str, is_skipped: Array | None) -> str:
    """Return advice on the cells of a column that are no numbers. A few different texts are all named at once."""
    cells = table.cells[header]
    is_text = ~table.is_number(header) if is_skipped is None else ~(table.is_number(header) | is_skipped)
    texts = list(dict.fromkeys(str(cells[row]) for row in np.flatnonzero(is_text)[:LOOKED_AT].tolist()))
    if not 0 < len(texts) <= _MOST_TEXTS:
        return "delete the row, or name this mark with missing (--missing for fit)"
    flags = " ".join(f"--missing {shlex.quote(text)}" for text in texts)
    return f"delete the row, or name {'these marks' if texts[1:] else 'this mark'} with {flags} (in a study, missing)"


def read_flags(table: Table, name: str | None, size: int) -> Array:
    """Return whether each of `size` rows is censored, by the column `name`. Without a column, none is."""
    if name is None:
        return np.zeros(size, bool)

    def meaning(cell: Any) -> int:
        text = cell.casefold() if isinstance(cell, str) else f"{cell:g}"
        return 1 if text in _YES else 0 if text in _NO else -1

    header = table.find(name)
    flags = map_cells(table.cells[header], lambda cells: np.array(list(map(meaning, cells)), np.int8))
    if np.any(flags < 0):
        row = int(flags.argmin())
        raise InputError(
            f"{table.place(header, row)}: {str(table.cells[header][row])[:40]!r} does not say whether the result "
            "is only a lower bound; write yes or no"
        )
    return flags == 1


class Rows(NamedTuple):
    """The rows of one group of a table, as indices."""

    #: What a message calls the group.
    name: str
    rows: Array
    #: Its label in each column of `by`.
    labels: tuple[str, ...] = ()


def groups_of(table: Table, keys: DataKeys) -> dict[str | None, Rows]:
    """Return the groups that `by` makes, keyed by their labels with commas between them.

    Without `by`, all the rows are one group with the key None.
    """
    if not (headers := keys.by_columns(table)):
        return {None: Rows(table.name, np.arange(len(table.rows)))}
    groups: dict[str | None, Rows] = {}
    words = str(keys.by).split(",", len(headers) - 1)
    for labels, rows in table.groups(headers).items():
        name = ", ".join([table.name, *(f"{word.strip()} = {label}" for word, label in zip(words, labels))])
        if groups.setdefault(", ".join(labels), Rows(name, rows, labels)).labels != labels:
            raise InputError(f"{name}: these labels read like those of another group; take the commas out of them")
    return groups


def spelt_twice(table: Table, keys: DataKeys, groups: Mapping[str | None, Rows]) -> list[Notice]:
    """Return warnings about labels of the `by` columns that differ only in letter case."""
    labels_by_column = zip(keys.by_columns(table), zip(*(group.labels for group in groups.values())))
    return [notice for header, labels in labels_by_column for notice in table.spelt_twice(header, labels)]
