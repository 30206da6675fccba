"""What calculator.xlsx is made from, and the numbers that its cells then hold.

A *part* is some components that share their formulas. Each of its columns has a key, by which later ones refer to it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from ..expressions.graph import Node
from ..expressions.program import Program
from ..expressions.spreadsheet import node_of
from ..probability.marginal import Array
from .base import Figure, Record

#: How keys begin. The front sheet sums up the results and the changes.
FACTOR, LABEL, DESIGN, CHANGE, RESULT, WORKING, COEFFICIENT = (
    f"{kind}:" for kind in ("factor", "label", "design", "change", "result", "working", "coefficient")
)
#: A component's own β. Then, over its β that count: their mean, mean square, greatest, and share below the target.
BETA, MEAN, SQUARE, GREATEST, BELOW = (RESULT + name for name in ("beta", "mean", "square", "greatest", "below"))
#: Where the targets differ: the mean of its β − β_T, and the mean square.
MARGIN, MARGIN_SQUARE = RESULT + "margin", RESULT + "margin square"
NUMBER, WEIGHT, PENALTY, CELL = LABEL + " number", LABEL + " weight", RESULT + "penalty", RESULT + "cell"


class Curve(Record):
    """For each component, the points between which a value is read along straight lines."""

    along: str
    x: list[list[float]]
    y: list[list[float]]

    def at(self, values: Array) -> Array:
        """NaN beyond the ends."""
        return np.array([np.interp(own, x, y, np.nan, np.nan) for own, x, y in zip(values, self.x, self.y)])


class Column(Record):
    """It has one of the last four keys."""

    key: str
    header: str
    values: list[Figure | str] | None = None
    #: Each component's member of a factor with `per`.
    members: list[str] | None = None
    curve: Curve | None = None
    term: Any = None

    @property
    def formula(self) -> Node:
        return node_of(self.term)


class Part(Record):
    size: int
    columns: list[Column]

    def at(self, factors: Mapping[str, Any]) -> dict[str, Array]:
        """Every column. A factor, or the key of a column of members, may have a value for each component."""
        found: dict[str, Any] = {FACTOR + name: np.asarray(value, dtype=float) for name, value in factors.items()}
        for column in self.columns:
            if column.values is not None:
                values: Any = np.array(column.values, object if column.key.startswith(LABEL) else float)
            elif column.members is not None:
                values = factors[column.key] if column.key in factors else [factors[own] for own in column.members]
            elif column.curve is not None:
                values = column.curve.at(found[column.curve.along])
            else:
                formula = column.formula
                names = sorted(formula.leaves)
                inputs = [np.asarray(found[name], float) for name in names]
                values = Program(names, [formula])(*inputs)[0]
            found[column.key] = np.broadcast_to(values, self.size)
        return {column.key: np.asarray(found[column.key]) for column in self.columns}


class Calculator(Record):
    #: Why there is no calculator. It then has nothing else.
    refused: str = ""
    #: For each factor, the values between which β has been checked against the engine's.
    ranges: dict[str, tuple[float, float]] = {}
    parts: list[Part] = []
    #: The names of the table by label, and the labels of each of its cells.
    by: list[str] = []
    cells: list[list[float | str | None]] = []
    #: What the sheet leaves out.
    remarks: list[str] = []

    @model_validator(mode="after")
    def _can_be_worked_out(self) -> Self:
        for part in self.parts:
            try:
                part.at({name: low for name, (low, _) in self.ranges.items()})[WEIGHT]
            except (LookupError, TypeError, ValueError, RecursionError) as error:
                raise ValueError(f"its columns are damaged: {error!r:.80}") from None
        return self
