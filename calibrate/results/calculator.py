"""The formulas and curves that judge typed factors, in calculator.xlsx and in the explorer.

A *part* is a set of components that share their formulas. Each of its columns has a key, by which later columns refer
to it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebval
from pydantic import model_validator

from ..expressions.graph import Node
from ..expressions.program import Program
from ..expressions.spreadsheet import node_of
from ..probability.marginal import Array
from .base import Figure, Record

#: The prefixes of keys, which say what kind of value a column holds. The first sheet sums up results and changes.
FACTOR, LABEL, DESIGN, CHANGE, RESULT, WORKING, COEFFICIENT = (
    f"{kind}:" for kind in ("factor", "label", "design", "change", "result", "working", "coefficient")
)
#: A component's own β. Then, over its β that count: their mean, mean square, greatest, and share below the target.
BETA, MEAN, SQUARE, GREATEST, BELOW = (RESULT + name for name in ("beta", "mean", "square", "greatest", "below"))
#: Where the targets differ: the mean of its β − β_T, and the mean square.
MARGIN, MARGIN_SQUARE = RESULT + "margin", RESULT + "margin square"
NUMBER, WEIGHT, PENALTY, CELL = LABEL + " number", LABEL + " weight", RESULT + "penalty", RESULT + "cell"
#: The input that is added to every target. The study's targets are in the columns STUDY_TARGET + "1", "2" and so on.
TARGET_CHANGE, STUDY_TARGET = "input:target change", WORKING + "the study's target "
#: In the formula of a limit, before a column's key: its weighted mean, and its least value among weighted components.
MEAN_OF, LEAST_OF = "mean of ", "least of "
#: A β from the curves may be off by this much. So one that is no further below its target counts as at the target.
AT_TARGET = 0.004


class Curve(Record):
    """For each component, a table of `y` against `x`, which is interpolated linearly at the column `along`."""

    along: str
    x: list[list[float]]
    y: list[list[float]]

    def at(self, values: Array) -> Array:
        """Return each component's interpolated value, or NaN beyond the ends of its table."""
        return np.array([np.interp(value, x, y, np.nan, np.nan) for value, x, y in zip(values, self.x, self.y)])


class Series(Record):
    """For each component, a smooth curve as a Chebyshev series between two ends. It is far shorter than a `Curve`."""

    along: str
    low: list[float]
    high: list[float]
    #: For each component, its coefficients from the lowest degree up.
    coefficients: list[list[float]]

    def at(self, values: Array) -> Array:
        """Return the value of each component's series, or NaN beyond its ends."""
        places = 2 * (values - self.low) / np.subtract(self.high, self.low) - 1
        by_degree = np.array(list(zip_longest(*self.coefficients, fillvalue=0.0)))
        return np.where(np.abs(places) <= 1, chebval(places, by_degree, tensor=False), np.nan)


class Column(Record):
    """One value for each component of a part. It has one of `values`, `members`, `curve`, `series` and `term`."""

    key: str
    header: str
    values: list[Figure | str] | None = None
    #: Each component's member of a factor with `per`.
    members: list[str] | None = None
    curve: Curve | None = None
    series: Series | None = None
    term: Any = None

    @property
    def formula(self) -> Node:
        """The formula that `term` stores, whose inputs are named by their keys."""
        return node_of(self.term)


class Part(Record):
    """The columns of `size` components that share their formulas, in the order in which they are computed."""

    size: int
    columns: list[Column]
    #: For each β of a component that counts: the keys of its column and of its target's.
    counted: list[tuple[str, str | None]] = []

    def at(self, factors: Mapping[str, Any], target_change: float = 0.0) -> dict[str, Array]:
        """Return every column by its key, at these factors and with `target_change` added to the targets.

        A factor, or the key of a column of members, may have a value for each component.
        """
        cells: dict[str, Any] = {FACTOR + name: np.asarray(value, dtype=float) for name, value in factors.items()}
        cells[TARGET_CHANGE] = target_change
        for column in self.columns:
            if column.values is not None:
                values: Any = np.array(column.values, object if column.key.startswith(LABEL) else float)
            elif column.members is not None:
                values = factors[column.key] if column.key in factors else [factors[name] for name in column.members]
            elif (curve := column.curve or column.series) is not None:
                values = curve.at(cells[curve.along])
            else:
                values = _evaluate(column.formula, cells)
            cells[column.key] = np.broadcast_to(values, self.size)
        return {column.key: np.asarray(cells[column.key]) for column in self.columns}


def _evaluate(formula: Node, cells: Mapping[str, Any]) -> Any:
    """Return the value of a formula whose inputs are the keys of `cells`."""
    names = sorted(formula.leaves)
    return Program(names, [formula])(*(np.asarray(cells[name], float) for name in names))[0]


def joined_columns(parts: Sequence[Part], factors: Mapping[str, float]) -> dict[str, Array]:
    """Return every column of numbers over all the parts, with NaN where a part lacks it."""
    part_columns = [part.at(factors) for part in parts]
    keys = dict.fromkeys(
        key for columns in part_columns for key in columns if key == WEIGHT or not key.startswith(LABEL)
    )
    return {
        key: np.concatenate(
            [columns.get(key, np.full(part.size, np.nan)) for columns, part in zip(part_columns, parts)]
        ).astype(float)
        for key in keys
    }


class Limit(Record):
    """One of the study's limits, as a margin that is negative where the limit is broken."""

    label: str
    #: A formula of the factors, and of the means and least values of columns.
    term: Any
    #: A margin smaller than this cannot be told from zero.
    tolerance: float = 0.0

    def margin(self, factors: Mapping[str, float], columns: Mapping[str, Array]) -> float:
        """Return the margin at these factors. `columns` are the `joined_columns` at the same factors."""
        formula, has_weight = node_of(self.term), columns[WEIGHT] > 0
        cells: dict[str, Any] = {FACTOR + name: value for name, value in factors.items()}
        for name in formula.leaves - cells.keys():
            values = columns[name.removeprefix(MEAN_OF).removeprefix(LEAST_OF)][has_weight]
            cells[name] = columns[WEIGHT][has_weight] @ values if name.startswith(MEAN_OF) else values.min()
        return float(_evaluate(formula, cells))


class Calculator(Record):
    """The formulas and curves that give a run's designs and β for any factors within `ranges`."""

    #: Why there is no calculator. It then has nothing else.
    refused: str = ""
    #: For each factor, the values between which β has been checked against the engine's.
    ranges: dict[str, tuple[float, float]] = {}
    parts: list[Part] = []
    #: The names of the table by label, and the labels of each of its cells.
    by: list[str] = []
    cells: list[list[float | str | None]] = []
    limits: list[Limit] = []
    #: What the sheet leaves out.
    remarks: list[str] = []

    @property
    def has_target_cell(self) -> bool:
        """Whether its targets follow the input TARGET_CHANGE. Those saved by an earlier release do not."""
        return any(column.key.startswith(STUDY_TARGET) for part in self.parts for column in part.columns)

    @model_validator(mode="after")
    def _can_be_worked_out(self) -> Self:
        """Refuse a damaged calculator when it is read, by evaluating it once at the lowest factors."""
        lowest = {name: low for name, (low, _) in self.ranges.items()}
        try:
            for part in self.parts:
                part.at(lowest)[WEIGHT]
            for limit in self.limits:
                limit.margin(lowest, joined_columns(self.parts, lowest))
        except (LookupError, TypeError, ValueError, RecursionError) as error:
            raise ValueError(f"its columns are damaged: {error!r:.80}") from None
        return self
