"""Numbers as spreadsheets print them: either decimal mark, thousands separators and percentages."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_TIDY |= dict(zip(map(ord, "０１２３４５６７８９．，％－"), "0123456789.,%-"))
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    """Return the pattern of a number with the decimal mark `mark`, whose thousands may be separated by `other`."""
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?P<sep>[ '{other}])[0-9]{{3}}(?:(?P=sep)[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}"  # lakh and crore
    )
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?(?: ?%)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_number(cell: Any, mark: str) -> float:
    """Return a cell's value with this decimal mark, or NaN if it is no finite number."""
    if not isinstance(cell, str):
        value = float(cell)
    elif _PATTERNS[mark].fullmatch(text := cell.translate(_TIDY)):
        digits = re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", ".")
        value = float(digits) / 100 if text.endswith("%") else float(digits)
    else:
        return math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return not (math.isnan(read_number(cell, ".")) and math.isnan(read_number(cell, ",")))


@dataclass(frozen=True)
class Readings:
    """A column's values with a decimal point and with a decimal comma. Each is NaN where it does not fit."""

    point: Array
    comma: Array

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Readings":
        """Return both readings of the cells."""
        try:  # clean columns, which may be millions long, avoid the patterns
            if _PLAIN.fullmatch("\n".join(cells)):
                values = np.array(cells, dtype=float)
                values[~np.isfinite(values)] = np.nan
                decimal_example = next(
                    (cell for cell in cells if "." in cell and not _GROUPED_OR_DECIMAL.fullmatch(cell)), None
                )
                if decimal_example is not None:
                    return cls(values, np.where(["." in cell for cell in cells], np.nan, values))
                if not any("." in cell for cell in cells):
                    return cls(values, values)
        except (TypeError, ValueError):
            pass
        readings_by_cell = {cell: (read_number(cell, "."), read_number(cell, ",")) for cell in set(cells)}
        return cls(*np.array([readings_by_cell[cell] for cell in cells]).reshape(-1, 2).T)

    @property
    def unreadable(self) -> Array:
        """Whether each cell is no number with either mark."""
        return np.isnan(self.point) & np.isnan(self.comma)

    @property
    def ambiguous(self) -> Array:
        """Whether each cell is a different number with each mark, as 1.234 is."""
        return np.abs(self.point - self.comma) > 0

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        needs_mark = {
            ".": np.isnan(self.comma) & ~np.isnan(self.point),
            ",": np.isnan(self.point) & ~np.isnan(self.comma),
        }
        return {mark for mark, is_needed in needs_mark.items() if is_needed.any()}

    def values(self, mark: str) -> Array:
        """Return the values with this decimal mark. A cell that fits only the other mark is read with that."""
        preferred, fallback = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return np.where(np.isnan(preferred), fallback, preferred)
