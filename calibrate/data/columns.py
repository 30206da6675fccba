"""What `calibrate fit` and a variable with `data` are told about a table, and the columns that both read alike."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, Notice
from ..files.cells import each
from ..files.numbers import read_number
from ..files.table import Table
from ..probability.marginal import Array
from .formulas import words_in
from .marks import LOOKED_AT

_BLANK = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---"}
#: With TRUE and FALSE as Excel writes them in the languages of Europe.
_YES = {
    *[
        "1",
        "true",
        "yes",
        "y",
        "x",
        "t",
        "ja",
        "j",
        "oui",
        "si",
        "sí",
        "sim",
        "tak",
        "wahr",
        "vrai",
        "verdadero",
        "verdadeiro",
        "vero",
        "waar",
        "sand",
        "sann",
        "sant",
        "tosi",
    ],
    *["prawda", "pravda", "igaz", "истина", "істина", "doğru", "αληθεσ", "adevărat"],
    *("runout", "run-out", "run out", "censored", ">"),
}
_NO = {
    *[
        "0",
        "false",
        "no",
        "n",
        "f",
        "nein",
        "non",
        "nee",
        "nej",
        "nei",
        "não",
        "nie",
        "falsch",
        "faux",
        "falso",
        "onwaar",
        "falsk",
        "falskt",
        "usann",
        "epätosi",
    ],
    *["fałsz", "nepravda", "hamis", "ложь", "хибність", "yanliş", "yanlış", "ψευδεσ", "fals"],
    *("", "failed", "failure", "-"),
}
_MOST_TEXTS = 6  # different cells that are no numbers; more are hardly marks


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
        named = (
            self.column,
            self.by,
            self.year,
            self.censored,
            *(self.date or "").split(","),
            *(self.by or "").split(","),
        )
        return [*filter(None, named), *words_in(self.measured, self.predicted, self.rows)]

    def by_columns(self, table: Table) -> list[str]:
        if not self.by:
            return []
        return list(map(table.find, [self.by] if self.by in table.cells else self.by.split(",")))

    def clash(self) -> str | None:
        """A message about keys that do not go together, with a place for the name of each."""
        if self.basic_cov is not None and not (self.measured and self.predicted):
            return "{basic_cov} is for a resistance model, and needs {measured} and {predicted}"
        if self.censored and self.basic_cov is not None:
            return "EN 1990 D8 has no place for censored results; remove {censored} or {basic_cov}"
        if self.censored and self.detrend:
            return "a line cannot be fitted through lower bounds by least squares; remove {censored} or {detrend}"
        return None

    def others(self, table: Table) -> list[str]:
        """The columns that hold neither values nor dates."""
        return [*self.by_columns(table), *([table.find(self.censored)] if self.censored else [])]


def read_values(
    table: Table,
    header: str,
    missing: Sequence[float | str],
    *,
    may_be_blank: bool = False,
    may_be_merged: bool = False,
) -> Array:
    """NaN where there is no observation."""
    numbers = [read_number(mark.strip() if isinstance(mark, str) else mark, own) for mark in missing for own in ".,"]
    skipped = is_marked(table, header, missing, may_be_blank=may_be_blank)
    advice = _about_texts(table, header, skipped)
    if any(isinstance(cell, str) and cell.startswith((">", "≥")) for cell in table.cells[header][:LOOKED_AT]):
        advice = "its lower bound, marked in a column that censored (--censored for fit) names"
    values = (table.numbers if may_be_merged else table.amounts)(header, skipped, advice)
    return np.where(np.isin(values, numbers), np.nan, values) if numbers else values


def is_marked(table: Table, header: str, missing: Sequence[float | str], *, may_be_blank: bool) -> Array | None:
    """The rows whose text says that there is no observation."""
    if not (texts := {str(mark).strip().casefold() for mark in missing} | (_BLANK if may_be_blank else set())):
        return None
    return each(table.cells[header], lambda cells: [isinstance(c, str) and c.casefold() in texts for c in cells])


def _about_texts(table: Table, header: str, skipped: Array | None) -> str:
    """What to do about cells that are no numbers. A few different ones are all named at once."""
    cells = table.cells[header]
    is_text = ~table.is_number(header) if skipped is None else ~(table.is_number(header) | skipped)
    texts = list(dict.fromkeys(str(cells[row]) for row in np.flatnonzero(is_text)[:LOOKED_AT].tolist()))
    if not 0 < len(texts) <= _MOST_TEXTS:
        return "delete the row, or name this mark with missing (--missing for fit)"
    flags = " ".join(f"--missing {shlex.quote(text)}" for text in texts)
    return f"delete the row, or name {'these marks' if texts[1:] else 'this mark'} with {flags} (in a study, missing)"


def read_flags(table: Table, name: str | None, size: int) -> Array:
    """Whether each row is censored."""
    if name is None:
        return np.zeros(size, bool)

    def meaning(cell: Any) -> int:
        text = cell.casefold() if isinstance(cell, str) else f"{cell:g}"
        return 1 if text in _YES else 0 if text in _NO else -1

    header = table.find(name)
    flags = each(table.cells[header], lambda cells: np.array(list(map(meaning, cells)), np.int8))
    if np.any(flags < 0):
        row = int(flags.argmin())
        raise InputError(
            f"{table.place(header, row)}: {str(table.cells[header][row])[:40]!r} does not say whether the result "
            "is only a lower bound; write yes or no"
        )
    return flags == 1


class Rows(NamedTuple):
    """Of one group."""

    #: In a message.
    name: str
    rows: Array
    #: Its label in each column of `by`.
    labels: tuple[str, ...] = ()


def groups_of(table: Table, keys: DataKeys) -> dict[str | None, Rows]:
    """By their labels, with commas between them."""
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
    labels = zip(keys.by_columns(table), zip(*(group.labels for group in groups.values())))
    return [notice for header, own in labels for notice in table.spelt_twice(header, own)]
