"""The design space: a Cartesian product of weighted axes, first axis slowest."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...probability.marginal import Array

#: The headers of columns that say where a component is.
LONGITUDE = re.compile(r"(lon|long|lng|longitude)(_?(deg|dd))?", re.I)
LATITUDE = re.compile(r"(lat|latitude)(_?(deg|dd))?", re.I)
_SHORT_TABLE = 30  # rows, few enough for a reader to know each by its name
_MOST_KEYS = 6  # columns that name a row in a message


@dataclass(frozen=True)
class Axis:
    """One name's values or, for a table, several columns that move together. Text columns are labels."""

    columns: dict[str, Array]
    weights: Array

    @property
    def keys(self) -> list[str]:
        """The columns that tell a reader which row is meant. For a short table with named rows, it is the first alone.

        A label that is made of other columns would only repeat them, and is left out.
        """
        names = [name for name in self.columns if ", " not in name or name.split(", ")[0] not in self.columns]
        if len(names) > 1 and self.weights.size <= _SHORT_TABLE:
            first = self.columns[names[0]]
            if len(set(first)) == first.size and (first.dtype == object or len(names) > _MOST_KEYS):
                return names[:1]
        return names[:_MOST_KEYS]


class Edit(NamedTuple):
    """Some cells of a table that a run replaces: by a number, or by the pooled or drawn column of this name."""

    axis: Axis
    column: str
    rows: Array
    value: float | str


@dataclass(frozen=True)
class Space:
    """The components of a group: every combination of one row from each axis."""

    axes: tuple[Axis, ...]
    #: Names under which columns are shown, where these differ from their own.
    shown: dict[str, str]
    #: For an axis whose ends are formulas: those ends, from the other columns. The axis's own column holds the share of
    #: the way between them.
    ends: Mapping[str, Callable[[Mapping[str, Array]], Sequence[Any]]] = field(default_factory=dict)
    edits: Sequence[Edit] = ()
    #: What each component's weight is multiplied by, from its columns.
    multiplier: Callable[[Mapping[str, Array]], Any] | None = None

    @property
    def size(self) -> int:
        return math.prod(axis.weights.size for axis in self.axes)

    def at(self, rows: Array) -> tuple[dict[str, Array], Array]:
        """Return the columns and the weights of the components `rows`. The weights of the whole space sum to 1."""
        columns: dict[str, Array] = {}
        weights, stride = np.ones(rows.size), self.size
        for axis in self.axes:
            stride //= axis.weights.size
            index = rows // stride % axis.weights.size
            columns.update({name: values[index] for name, values in axis.columns.items()})
            weights *= axis.weights[index]
            for edit in (candidate for candidate in self.edits if candidate.axis is axis):
                value = columns[edit.value] if isinstance(edit.value, str) else edit.value
                columns[edit.column] = np.where(edit.rows[index], value, columns[edit.column])
        for name, ends in self.ends.items():
            low, high = ends(columns)
            columns[name] = low * (1 - columns[name]) + high * columns[name]
        return columns, weights if self.multiplier is None else weights * self.multiplier(columns)

    def having(self, labels: Mapping[str, str]) -> range | Array:
        """Return the rows of the components that have these labels, which are given by column."""
        if not labels:
            return range(self.size)
        marks = np.ones(1, bool)
        for axis in self.axes:
            matches = [values == labels[name] for name, values in axis.columns.items() if name in labels]
            marks = np.outer(marks, np.all([np.ones(axis.weights.size, bool), *matches], axis=0)).ravel()
        return np.flatnonzero(marks)

    def describe(self, row: int) -> str:
        """Return the words that name a component in a message, such as "component 3 (chi = 0.4)"."""
        columns = self.at(np.array([row]))[0]
        values = {self.shown.get(name, name): columns[name][0] for axis in self.axes for name in axis.keys}
        shown = [
            f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:g}" for name, value in values.items()
        ]
        return f"component {row + 1}" + (f" ({', '.join(shown)})" if shown else "")


def label(value: Any) -> str:
    """Return a cell as the text of a label, so that equal numbers and equal words give equal labels."""
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else f"{value:.12g}"


def make_axis(columns: dict[str, Array], weights: Any = None) -> Axis:
    """Return an axis whose weights sum to 1. They are equal if none are given."""
    size = len(next(iter(columns.values()))) if columns else len(weights)
    shares = np.ones(size) if weights is None else np.asarray(weights, dtype=float) / np.max(weights)
    return Axis(columns, shares / shares.sum())
