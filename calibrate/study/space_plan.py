"""A group's [space]: its listed axes and its table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..errors import InputError
from ..expressions.graph import leaf
from ..expressions.parser import ATTRIBUTES, NAME
from ..files.table import Table
from ..population.scope import Definition
from ..population.space import Axis, Space, make_axis
from . import entries, schema
from .reading import Reading


class SpacePlan:
    """Enters the space's names into `definition`. Listed axes are built later, once their size has been checked."""

    def __init__(
        self,
        reading: Reading,
        definition: Definition,
        origins: Mapping[str, str],
        listed: Mapping[str, entries.Axis],
        holder: schema.Space,
        key: str,
        order: Iterable[str],
    ) -> None:
        """`holder` is the section that may name a table, `key` its place in the file, and `order` the axes' order."""
        self._reading, self.definition, self._origins, self._listed = reading, definition, origins, listed
        self._table: Table | None = None
        for name, axis in listed.items():
            if axis.values is not None and isinstance(axis.values[0], str):
                definition.unusable[name] = f"'{name}' is a label, not a number"
            else:
                definition.leaves[name] = leaf(f"column:{name}")
        axes: dict[str, Axis | str] = {name: name for name in listed}
        if holder.table is not None:
            with reading.reporting(f"{key}.table"):
                axes["table"] = self._read_table(holder, f"{key}.table")
            if "table" not in axes:
                reading.validated.dropped.add("*")
        elif stray := holder.model_fields_set & {"sheet", "decimal", "encoding"}:
            reading.validated.errors.append(f'{key}.{stray.pop()}: this applies to a table; add table = "FILE"')
        self._axes = [axes[name] for name in dict.fromkeys(order) if name in axes]

    def _read_table(self, space: schema.Space, key: str) -> Axis:
        definition = self.definition
        sources = [*definition.define.values(), *definition.design.values(), *definition.limit_states.values()]
        sources += [value for keys in definition.variables.values() for key, value in keys.items() if key != "dist"]
        words = set(NAME.findall(" ".join(str(source) for source in sources if isinstance(source, str | dict))))
        expected = (words - {*self._origins, *self._reading.functions, *ATTRIBUTES}) | {"weight"}
        options = {"sheet": space.sheet, "decimal": space.decimal, "encoding": space.encoding}
        self._table = table = self._reading.source.table(space.table, expected=expected, **options)
        weighing = [header for header in table.cells if header.casefold() == "weight"]
        if len(weighing) > 1:
            raise InputError(f"{table.name}: the headers {' and '.join(weighing)} are duplicates; keep one")
        columns = {}
        for header in [header for header in table.cells if header not in weighing]:
            if header in self._origins:
                message = f"{table.name}: the column '{header}' is also a name in [{self._origins[header]}]; rename one"
                self._reading.validated.errors.append(f"{key}: {message}")
                continue
            try:
                columns[header] = table.numbers(header)
                definition.leaves[header] = leaf(f"column:{header}")
            except InputError as error:
                columns[header], definition.unusable[header] = table.labels(header), str(error)
            definition.spelling.setdefault(header.casefold(), []).append(header)
        weights = table.amounts(weighing[0]) if weighing else np.ones(len(table.rows))
        if weights.min() < 0:
            raise InputError(f"{table.place(weighing[0], (weights < 0).argmax())}: a weight must not be negative")
        if not weights.any():
            raise InputError(f"{table.name}: all weights are zero; make at least one positive")
        return make_axis(columns, weights)

    @property
    def size(self) -> int:
        listed = [axis.count or len(axis.values or ()) for axis in self._listed.values()]
        return math.prod(listed + [axis.weights.size for axis in self._axes if isinstance(axis, Axis)])

    def build(self, aliases: dict[str, str]) -> Space:
        def expand(name: str) -> Axis:
            axis = self._listed[name]
            if axis.values is None:
                return make_axis({name: np.linspace(axis.from_ or 0, axis.to or 0, axis.count or 0)}, axis.weights)
            return make_axis(
                {name: np.array(axis.values, object if isinstance(axis.values[0], str) else float)}, axis.weights
            )

        return Space(tuple(expand(axis) if isinstance(axis, str) else axis for axis in self._axes), aliases)

    def notes(self, used: frozenset[str], constants: Iterable[str]) -> list[str]:
        """What was assumed about the table, and columns that look as if they were meant to count but do not."""
        table = self._table
        if table is None:
            return []
        notes = list(table.notes)
        idle = [h for h in table.cells if h in self.definition.leaves and f"column:{h}" not in used]
        if idle and not any(header.casefold() == "weight" for header in table.cells):
            notes.append(f"{table.name}: no 'weight' column, so rows count equally; unused: {', '.join(idle[:8])}")
        for header in idle:
            for constant in constants:
                if header.casefold() == constant.casefold():
                    notes.append(f"{table.name}: the column '{header}' is unused; formulas use the constant {constant}")
        return notes
