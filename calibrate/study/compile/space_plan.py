"""A group's [space]: its listed axes and its tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, Notice
from ...expressions.build import STANDARD
from ...expressions.graph import leaf
from ...expressions.parser import ATTRIBUTES, NAME
from ...files.table import Table
from ...population.model.definition import Definition
from ...population.model.space import LATITUDE, LONGITUDE, Axis, Space, make_axis
from ...probability.marginal import Array
from ..file import entries
from ..resolve.reading import Reading
from ..resolve.what_ifs import NUMERIC


class ReadTable(NamedTuple):
    name: str
    axis: Axis
    #: As they are written, and the key of [space] that names the table.
    weights: Array
    entry: str
    #: The file's own number of each row.
    rows: Array


class SpacePlan:
    """Enters the space's names into `definition`. Listed axes are built later, once their size has been checked."""

    def __init__(
        self,
        reading: Reading,
        definition: Definition,
        sections: Mapping[str, str],
        written: Mapping[str, Any],
        variables: Iterable[entries.Variable],
    ) -> None:
        """`sections` tells which section has each of the study's other names."""
        self._reading, self.definition, self._sections = reading, definition, sections
        self._variables = list(variables)
        self._listed = {name: axis for name, axis in written.items() if isinstance(axis, entries.Axis)}
        self._tables: dict[str, tuple[Table, Axis]] = {}  # by column
        self._read: list[Table] = []
        self.tables: list[ReadTable] = []
        for name, axis in self._listed.items():
            if axis.values is not None and isinstance(axis.values[0], str):
                definition.unusable[name] = f"'{name}' is a label, not a number"
                definition.labels.append(name)
            else:
                definition.leaves[name] = leaf(f"column:{name}")
            if axis.has_formula:
                definition.ends[name] = axis.from_, axis.to

        options = {key: written[key] for key in ("sheet", "decimal", "encoding") if key in written}
        for key in options if "table" not in written else ():
            message = f'{definition.key("space", key)}: this applies to a table; add table = "FILE"'
            reading.validated.errors.append(message)

        self._axes: list[Axis | str] = []
        for name, entry in written.items():
            key = definition.key("space", name)
            if name in self._listed:
                self._axes.append(name)
            elif name == "table":
                self._add_table(entries.TableFile(entry, **options), key)
            elif name == "tables":
                for i, source in enumerate(entry):
                    self._add_table(source, f"{key}[{i}]")

    def _add_table(self, source: entries.TableFile, key: str) -> None:
        with self._reading.reporting(key):
            self._axes.append(self._read_table(source, key))
            return
        self._reading.validated.dropped.add("*")  # any unknown name may be one of its columns

    def _expected(self) -> set[str]:
        """The words of the study that may be headers."""
        definition, spec = self.definition, self._reading.validated.spec
        sources: list[Any] = [
            *definition.define.values(),
            *definition.functions.values(),
            *definition.design.values(),
            *definition.limit_states.values(),
        ]
        for own in self._variables:
            sources += [
                *(getattr(own, key) for key in (*NUMERIC, "by")),
                *(own.parameters or {}).values(),
                *(own.truncate or ()),
                *(getattr(key, "column", None) for key in (own.dist, own.model)),
            ]
        sources += [*spec.report.by, *(end for axis in self._listed.values() for end in (axis.from_, axis.to))]
        sources += [part for factor in spec.factors.values() for part in (factor.per, factor.start)]
        words = set(NAME.findall(" ".join(str(source) for source in sources if isinstance(source, str | dict))))
        return (words - {*self._sections, *STANDARD, *ATTRIBUTES}) | {"weight"}

    def _read_table(self, source: entries.TableFile, key: str) -> Axis:
        definition, errors = self.definition, self._reading.validated.errors
        options: dict[str, Any] = {"sheet": source.sheet, "decimal": source.decimal, "encoding": source.encoding}
        table = self._reading.source.table(source.table, expected=self._expected(), **options)
        self._read.append(table)
        weighing = [header for header in table.cells if header.casefold() == "weight"]
        if len(weighing) > 1:
            raise InputError(f"{table.name}: the headers {' and '.join(weighing)} are duplicates; keep one")
        columns = {}
        for header in [header for header in table.cells if header not in weighing]:
            if header in self._sections or header in self._tables:
                other = self._tables[header][0].name if header in self._tables else f"[{self._sections[header]}]"
                errors.append(f"{key}: {table.name}: the column '{header}' is also a name in {other}; rename one")
                continue
            try:
                columns[header] = table.numbers(header)
                definition.leaves[header] = leaf(f"column:{header}")
            except InputError as error:
                columns[header], definition.unusable[header] = table.labels(header), str(error)
                definition.labels.append(header)
            definition.spelling.setdefault(header.casefold(), []).append(header)
        weights = table.amounts(weighing[0]) if weighing else np.ones(len(table.rows))
        if weights.min() < 0:
            raise InputError(f"{table.place(weighing[0], (weights < 0).argmax())}: a weight must not be negative")
        if not weights.any():
            raise InputError(f"{table.name}: all weights are zero; make at least one positive")
        axis = make_axis(columns, weights)
        entry = "table" if key.endswith(".table") else "tables"
        self.tables.append(ReadTable(table.name, axis, weights, entry, np.asarray(table.rows)))
        self._tables.update(dict.fromkeys(columns, (table, axis)))
        return axis

    @property
    def names(self) -> list[str]:
        return [*self._listed, *self._tables]

    def has(self, name: str) -> bool:
        return name in self._listed or name in self._tables

    def header(self, name: str) -> str:
        """The name itself, or the one column that differs from it only by letter case."""
        close = self.definition.spelling.get(name.casefold(), [])
        return close[0] if len(close) == 1 and not self.has(name) else name

    def spelt_twice(self, name: str) -> list[Notice]:
        """Among the labels of a column."""
        if name not in self._tables or (labels := self._tables[name][1].columns[name]).dtype != object:
            return []
        return self._tables[name][0].spelt_twice(name, list(dict.fromkeys(labels.tolist())))

    def cell_of(self, name: str, component: int) -> str | None:
        """Where a table has a component's value. None for a listed axis."""
        if name not in self._tables:
            return None
        return self._tables[name][0].place(name, self.row_of(name, component))

    def row_of(self, column: str, component: int) -> int:
        """In its table. A pooled run repeats the space."""
        axis = self._tables[column][1]
        later = self._axes[next(i for i, own in enumerate(self._axes) if own is axis) + 1 :]
        return component // math.prod(map(self._length, later)) % axis.weights.size

    def together(self, one: str, other: str) -> bool:
        """Whether two names vary along the same axis."""
        return one == other or (one in self._tables and self._tables[one][1] is self._tables.get(other, (0, 0))[1])

    def values(self, name: str) -> Array:
        """Along its own axis."""
        if name in self.definition.ends:
            raise InputError(
                f"'{name}' has formulas for its ends, and so no fixed values; name a label or a listed axis"
            )
        if name not in self._tables:
            return self._expanded(name).columns[name]
        table, axis = self._tables[name]
        if axis.columns[name].dtype == object and np.any(blank := axis.columns[name] == ""):
            raise InputError(f"{table.place(name, blank.argmax())}: the cell is empty; give every row its {name}")
        return axis.columns[name]

    def labels(self, name: str) -> list[str]:
        """Empty unless it is a column or an axis of text."""
        if name not in self.definition.labels:
            return []
        return (self._tables[name][1] if name in self._tables else self._expanded(name)).columns[name].tolist()

    def numbers(self, name: str) -> Array:
        if name in self.definition.unusable:
            raise InputError(self.definition.unusable[name])
        return self.values(name)

    @property
    def size(self) -> int:
        return math.prod(map(self._length, self._axes))

    def _length(self, axis: Axis | str) -> int:
        if isinstance(axis, Axis):
            return axis.weights.size
        return self._listed[axis].count or len(self._listed[axis].values or ())

    def _expanded(self, name: str) -> Axis:
        """An axis whose ends are formulas holds each value's share of the way between them."""
        axis: Any = self._listed[name]
        if axis.values is not None:
            return make_axis(
                {name: np.array(axis.values, object if isinstance(axis.values[0], str) else float)}, axis.weights
            )
        ends = (0, 1) if axis.has_formula else (axis.from_, axis.to)
        return make_axis({name: np.linspace(ends[0], ends[1], axis.count)}, axis.weights)

    def build(self, aliases: dict[str, str]) -> Space:
        return Space(tuple(self._expanded(axis) if isinstance(axis, str) else axis for axis in self._axes), aliases)

    def notes(self, used: frozenset[str], constants: Iterable[str]) -> list[str]:
        """What was assumed about the tables, and columns that look as if they were meant to count but do not."""
        notes, starts = [], {factor.start for factor in self._reading.validated.spec.factors.values()}
        for table in self._read:
            notes += table.notes
            idle = [
                h for h in table.cells if h in self.definition.leaves and f"column:{h}" not in used and h not in starts
            ]
            idle = [h for h in idle if not (LATITUDE.fullmatch(h) or LONGITUDE.fullmatch(h))]
            if idle and not any(header.casefold() == "weight" for header in table.cells):
                notes.append(f"{table.name}: no 'weight' column, so rows count equally; unused: {', '.join(idle[:8])}")
            notes += [
                f"{table.name}: the column '{header}' is unused; formulas use the constant {constant}"
                for header in idle
                for constant in constants
                if header.casefold() == constant.casefold()
            ]
        return notes
