"""A table that every output format can render."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

GREEK = {
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "delta": "δ",
    "eta": "η",
    "theta": "θ",
    "kappa": "κ",
    "lambda": "λ",
    "mu": "μ",
    "xi": "ξ",
    "rho": "ρ",
    "sigma": "σ",
    "phi": "φ",
    "chi": "χ",
    "psi": "ψ",
}
SHADE_STEPS = (0.1, 0.3, 0.6)  # in β; the last is about a factor of ten in p_f
EXCEL_CHARACTERS = 32_767  # in one cell
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Name(str):
    """A name from the study, which a page or a figure may show as a symbol: gamma_D as γ with a subscript."""

    @property
    def parts(self) -> tuple[str, str]:
        """The symbol and its subscript. A name that is no symbol is returned whole, with an empty subscript."""
        indexed = re.fullmatch(r"([^\[]*)\[(.*)\](\.\w+)?", self, re.DOTALL)  # a label may hold brackets of its own
        name, member = (indexed[1], indexed[2] + (indexed[3] or "")) if indexed else (self, "")
        base, _, subscript = name.partition("_")
        subscript = ", ".join(filter(None, [subscript, member]))
        if base in GREEK or (len(base) == 1 and subscript):
            return GREEK.get(base, base), subscript
        return str(self), ""


@dataclass(frozen=True)
class Number:
    """A number with a format of its own, for a column that mixes kinds."""

    value: Any
    format: str


@dataclass
class Table:
    """A titled table of cells. A cell is text, a `Name`, a number, a `Number`, a tuple of numbers, or None."""

    key: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Mapping[int, str] = field(default_factory=dict)  # by column; ".3f" unless given
    note: str = ""
    #: How many of the first columns tell which row is which.
    keys: int = 1
    #: The column that holds the answer, which a page may set off.
    answer: int | None = None
    #: The row above which a line is drawn.
    rule: int = 0
    #: For a shaded table: by row and column, the β that is left unshaded; and what that is.
    centres: Mapping[tuple[int, int], float | None] = field(default_factory=dict)
    centre_name: str = ""

    def shade(self, row: int, column: int) -> int:
        """Return a cell's shade, from −3 for a β far below its centre to 3 for one far above."""
        cell, centre = self.rows[row][column], self.centres.get((row, column))
        if centre is None or not isinstance(cell, float) or math.isnan(cell):
            return 0
        return int(math.copysign(sum(abs(cell - centre) > step for step in SHADE_STEPS), cell - centre))

    def text_rows(self) -> list[list[str]]:
        """Return the rows as text. A number has three decimals, unless its column or the cell has a format."""
        return [[show(cell, self.formats.get(i, ".3f")) for i, cell in enumerate(row)] for row in self.rows]

    def numeric(self) -> list[bool]:
        """Return whether each column holds numbers, and so is set flush right."""
        return [
            any(isinstance(row[i], int | float | Number | tuple) for row in self.rows) for i in range(len(self.header))
        ]


def clean(text: str) -> str:
    """Return the text with spaces for its control characters, which could steer a terminal or break XML."""
    return type(text)(_CONTROL.sub(" ", text))


def one_line(text: str) -> str:
    """Return the cleaned text on one line, with single spaces."""
    return " ".join(clean(text).split())


def show(cell: Any, form: str = "g") -> str:
    """Return a cell as text, with floats in the format `form`. A missing value is a dash, and a zero has no sign."""
    if isinstance(cell, Number):
        return show(cell.value, cell.format)
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, tuple):
        return ", ".join(show(part, form) for part in cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float):
        text = format(cell, form)
        return text.lstrip("+-") if not text.strip("+-0.%") else text
    return clean(cell if isinstance(cell, str) else str(cell))


def case_text(case: Mapping[str, Any]) -> str:
    """Return a run's case as text, as in "target β = 3.8, ratio = 2"."""
    return ", ".join(f"{'target β' if key == 'beta' else key} = {show(value)}" for key, value in case.items())


def unique(items: Iterable[Any]) -> list[Any]:
    """Return the items without repeats, in their order."""
    return list(dict.fromkeys(items))
