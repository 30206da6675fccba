"""A group's [space]: its listed axes and its tables."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...data.hazard import LEVEL_HEADER
from ...errors import InputError, Notice, _suggest
from ...expressions.build import STANDARD
from ...expressions.graph import leaf
from ...expressions.parser import ATTRIBUTES, NAME, spelling
from ...population.model.definition import Definition
from ...population.model.space import LATITUDE, LONGITUDE, Axis, Space, label, make_axis
from ...probability.marginal import Array
from ..file import entries
from ..file.schema import RESHAPING, SOURCE, WEIGHT
from ..resolve.reading import Reading
from ..resolve.what_ifs import NUMERIC
from .space_tables import ReadTable, keys_of, place_on_axis, read_space_table

#: Labels that unrelated columns share, and that are therefore no sign of a missed join.
_ANSWERS = {"yes", "no", "y", "n", "true", "false", "ja", "nein", "oui", "non", "low", "medium", "high", ""}


class SpacePlan:
    """The design space of one group. It reads and joins the tables, and enters the space's names into `definition`.

    Listed axes are built later, once their size has been checked.
    """

    def __init__(
        self,
        reading: Reading,
        definition: Definition,
        sections: Mapping[str, str],
        written: Mapping[str, Any],
        variables: Iterable[entries.Variable],
    ) -> None:
        """Read the `written` entries of [space]. `sections` tells which section has each of the study's other names."""
        self._reading, self.definition, self._sections = reading, definition, sections
        self._variables = list(variables)
        self._listed: dict[str, entries.Axis] = {}
        written = self._with_single_labels(written)
        self._listed.update({name: axis for name, axis in written.items() if isinstance(axis, entries.Axis)})
        self._tables: dict[str, ReadTable] = {}  # by column
        self.tables: list[ReadTable] = []
        #: The labels that are made of several columns, each with the names of those columns.
        self.parts_of: dict[str, list[str]] = {}
        for name, axis in self._listed.items():
            if axis.values is not None and isinstance(axis.values[0], str):
                definition.unusable[name] = f"'{name}' is a label, not a number"
                definition.labels.append(name)
            else:
                definition.leaves[name] = leaf(f"column:{name}")
            if axis.has_formula:
                definition.ends[name] = axis.from_, axis.to

        unlisted = {key: entry for key, entry in written.items() if key not in self._listed}
        definition.weight = unlisted.get(WEIGHT)
        options = {
            key: unlisted[key] for key in ("sheet", "decimal", "encoding", *RESHAPING, SOURCE) if key in unlisted
        }
        for key in options if "table" not in written else ():
            advice = "write it in that table's entry of tables" if "tables" in unlisted else 'add table = "FILE"'
            reading.validated.errors.append(f"{definition.key('space', key)}: this applies to a table; {advice}")

        self._axes: list[Axis | str] = []
        for name, entry in written.items():
            key = definition.key("space", name)
            if name in self._listed:
                self._axes.append(name)
            elif name == "table":
                self._add_table(entries.TableFile(entry, **options), name, key)
            elif name == "tables":
                for i, source in enumerate(entry):
                    self._add_table(source, name, f"{key}[{i}]")
        for name, factor in reading.validated.spec.factors.items():
            with reading.reporting(f"factors.{name}"):
                self._add_joint_label(str(factor.per or ""))
        self._settle_weight()

    def _with_single_labels(self, written: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries, with each table option that cannot be one turned into an axis of one label.

        Where there is no table, names = "A" is such an axis, as any other text is.
        """
        has_no_table = not written.keys() & {"table", "tables"}
        label_keys = [key for key in RESHAPING if has_no_table and not re.search("[<>=]", str(written.get(key, "=")))]
        label_keys += [SOURCE] * ("table" not in written or SOURCE in self._possible_headers())
        return {
            key: entries.Axis(values=[entry]) if key in label_keys and isinstance(entry, str) else entry
            for key, entry in written.items()
        }

    def _settle_weight(self) -> None:
        """Take a `weight` that is plain words and names nothing as a label, as in weight = "heavy", with a warning."""
        word, definition = str(self.definition.weight), self.definition
        if definition.weight is None or not re.fullmatch(r"[^\W\d]\w*( [^\W\d]\w*)*", word):
            return
        if word in self._sections or self.has(self.header(word)) or "*" in self._reading.validated.dropped:
            return
        definition.weight, self._listed[WEIGHT] = None, entries.Axis(values=[word])
        definition.unusable[WEIGHT] = f"'{WEIGHT}' is a label, not a number"
        definition.labels.append(WEIGHT)
        self._axes.append(WEIGHT)
        message = (
            f"{definition.key('space', WEIGHT)}: '{word}' names nothing, so it is taken as a label, and changes no "
            f'weight. For a label, write weight = ["{word}"]. For a formula, use the names of the space. '
        )
        self._reading.warn(Notice("ambiguous", (message + _suggest(word, self.names)).rstrip(". ")))

    def _add_table(self, source: entries.TableFile, entry: str, key: str) -> None:
        """Read a table, join it to the earlier ones and enter its columns.

        `entry` is the key of [space] that names it, and `key` is its place in messages.
        """
        with self._reading.reporting(key):
            if (source.names is None) != (source.values is None):
                raise InputError("give both names, the column of labels, and values, the column of their numbers")
            table = read_space_table(self._reading.source, source, entry, self._possible_headers())
            if any(
                variable.hazard is source.table
                or (isinstance(source.table, str) and str(variable.hazard) == source.table)
                for variable in self._variables
            ):
                _drop_curves(table, self._possible_headers())
            table.keys = keys_of(table, self.tables)
            self._drop_namesakes(table, key)
            self._warn_of_a_copy(table, key)
            try:
                joined = place_on_axis(table, self.tables)
            except InputError as error:
                raise InputError(f"{error}{self._how_to_replace}") from None
            places = [i for i, axis in enumerate(self._axes) if any(axis is joined_axis for joined_axis in joined)]
            self._axes = [axis for i, axis in enumerate(self._axes) if i not in places]
            self._axes.insert(places[0] if places else len(self._axes), table.axis)
            self._enter_columns(table)
            return
        self._reading.validated.dropped.add("*")  # any unknown name may be one of its columns

    def _drop_namesakes(self, table: ReadTable, key: str) -> None:
        """Report and remove each column whose name the study uses already, unless the table is joined on it."""
        for header in [header for header in table.columns if header not in table.keys]:
            if header in self._tables:
                clash = f"{self._tables[header].name}; rename one, or put it first here to join the tables on it"
                clash += self._how_to_replace
            elif header in self._listed:
                clash = "[space]; rename one, or write that axis as a small table in tables, to join them"
            elif header in self._sections:
                clash = f"[{self._sections[header]}]; rename one"
            else:
                continue
            self._reading.validated.errors.append(
                f"{key}: {table.name}: the column '{header}' is also a name in {clash}"
            )
            del table.columns[header]

    def _warn_of_a_copy(self, table: ReadTable, key: str) -> None:
        """Warn if a table has weights for the very rows that an earlier table weighs, as an edited copy of it would."""
        if not table.has_weights or not table.keys:
            return
        joined = [other for other in self.tables if table.keys[0] in other.columns]
        for earlier in [other for other in joined if other.rows.size == table.rows.size and np.ptp(other.weights)][:1]:
            message = (
                f"{key}: {table.name} has weights for the rows of the earlier table {earlier.name}, which also has "
                f"weights. The two tables are joined, and their weights multiply{self._how_to_replace}"
            )
            self._reading.warn(Notice("ambiguous", message))

    @property
    def _how_to_replace(self) -> str:
        """Advice to end a message with, if the study extends another. Otherwise it is empty."""
        advice = (
            ". To replace a table of the study that this extends, give the file the same name, or a small table all "
            "the same headers"
        )
        return advice * (len(self._reading.scenario.files) > 1)

    def _enter_columns(self, table: ReadTable) -> None:
        """Make the table's columns known to the formulas, as numbers or as labels."""
        definition = self.definition
        self.tables.append(table)
        for header, reason in table.unusable.items():
            if header not in table.source.cells and not self.has(header) and header not in self._sections:
                definition.unusable[header] = reason
        for header in filter(table.holds, table.columns):
            self._tables[header] = table
            for name in {header.casefold(), spelling(header).casefold()}:
                definition.spelling.setdefault(name, []).append(header)
            if header in table.unusable:
                definition.unusable[header] = table.unusable[header]
                definition.labels.append(header)
            else:
                definition.leaves[header] = leaf(f"column:{header}")
                definition.unusable.pop(header, None)

    def _add_joint_label(self, name: str) -> None:
        """Add a label that joins several columns, if a factor's `per` names several.

        The sites of a grid, for example, have only their longitude and latitude.
        """
        parts = [self.header(part) for part in name.split(entries.JOINT)]
        if len(parts) < 2 or self.has(name) or not any(map(self.has, parts)):
            return
        for part in (part for part in parts if not self.has(part) and not self._reading.validated.spec.groups):
            raise InputError(f"per: '{part}' is no column of [space]. {_suggest(part, self.names)}")
        if not all(map(self.has, parts)):
            return
        if not all(part in self._tables and self.together(part, parts[0]) for part in parts):
            raise InputError(f"per: {' and '.join(parts)} must be columns of one table, or of tables that are joined")
        labels = zip(*(map(label, self.values(part).tolist()) for part in parts))
        self._tables[name], self.parts_of[name] = self._tables[parts[0]], parts
        self._tables[name].axis.columns[name] = np.array(list(map(entries.JOINT.join, labels)), dtype=object)
        self.definition.unusable[name] = f"'{name}' is a label, not a number"
        self.definition.labels.append(name)

    def _possible_headers(self) -> set[str]:
        """Return the words in the study's formulas and keys that may be headers of a table."""
        definition, spec = self.definition, self._reading.validated.spec
        sources: list[Any] = [
            *definition.define.values(),
            *definition.functions.values(),
            *definition.design.values(),
            *definition.limit_states.values(),
            definition.weight,
        ]
        for variable in self._variables:
            sources += [
                *(getattr(variable, key) for key in (*NUMERIC, "by")),
                *(variable.parameters or {}).values(),
                *(variable.truncate or ()),
                *(getattr(key, "column", None) for key in (variable.dist, variable.model)),
            ]
        sources += [*spec.report.by, *(end for axis in self._listed.values() for end in (axis.from_, axis.to))]
        sources += [part for factor in spec.factors.values() for part in (factor.per, factor.start)]
        words = set(NAME.findall(" ".join(str(source) for source in sources if isinstance(source, str | dict | list))))
        return (words - {*self._sections, *STANDARD, *ATTRIBUTES}) | {"weight"}

    @property
    def names(self) -> list[str]:
        """The names of the listed axes and of the tables' columns."""
        return [*self._listed, *self._tables]

    def has(self, name: str) -> bool:
        return name in self._listed or name in self._tables

    def header(self, name: str) -> str:
        """Return the name itself or, if the space lacks it, the one column that differs only in case or spelling."""
        near_matches = self.definition.spelling.get(name.casefold(), [])
        return near_matches[0] if len(near_matches) == 1 and not self.has(name) else name

    def spelt_twice(self, name: str) -> list[Notice]:
        """Return warnings about labels of this column that look like two spellings of one label."""
        if name not in self._tables or (labels := self._tables[name].axis.columns[name]).dtype != object:
            return []
        return self._tables[name].source.spelt_twice(name, list(dict.fromkeys(labels.tolist())))

    def missed_joins(self, used: Collection[str]) -> Iterator[str]:
        """Yield a warning's text for two tables that are crossed, although they have the same labels under two headers.

        There is no warning if the formulas use both columns, as `used` tells.
        """
        labels = {
            name: set(map(str.casefold, set(self.labels(name))))
            for name in self._tables
            if name in self.definition.labels
        }
        labels = {name: texts for name, texts in labels.items() if not texts <= _ANSWERS}
        for first, second in itertools.combinations(labels, 2):
            is_alike = first.casefold() == second.casefold() or len(labels[first] & labels[second]) > max(
                1, min(len(labels[first]), len(labels[second])) / 2
            )
            if is_alike and not self.together(first, second) and not {first, second} <= set(used):
                yield (
                    f"'{first}' of {self._tables[first].name} and '{second}' of {self._tables[second].name} look like "
                    "one column, but their headers differ, so every row of one table is paired with every row of the "
                    "other. To join the tables, spell the headers alike"
                )

    def cell_of(self, name: str, component: int) -> str | None:
        """Return where a table has a component's value, as a message would cite it. Return None for a listed axis."""
        if name not in self._tables:
            return None
        return self._tables[name].source.place(name, self.row_of(self._tables[name], component))

    def row_of(self, table: ReadTable, component: int) -> int:
        """Return the index of a component's row in a table.

        Indices beyond the space wrap round, as a pooled run needs.
        """
        faster_axes = self._axes[next(i for i, axis in enumerate(self._axes) if axis is table.axis) + 1 :]
        return int(table.index[component // math.prod(map(self._length, faster_axes)) % table.index.size])

    def together(self, first: str, second: str) -> bool:
        """Return whether two names vary along the same axis."""
        return first == second or (
            self._tables.keys() >= {first, second} and self._tables[first].axis is self._tables[second].axis
        )

    def combinations(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield each combination of values that the components have for these names, in order of first appearance."""
        by_axis: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            by_axis.setdefault(
                next((first_name for first_name in by_axis if self.together(first_name, name)), name), []
            ).append(name)
        choices = [
            dict.fromkeys(zip(*(self.values(name).tolist() for name in axis_names))) for axis_names in by_axis.values()
        ]
        in_order = [name for axis_names in by_axis.values() for name in axis_names]
        return (dict(zip(in_order, itertools.chain(*choice))) for choice in itertools.product(*choices))

    def values(self, name: str) -> Array:
        """Return the values of a column or a listed axis, along its own axis.

        Refuse an axis whose ends are formulas, and a column of labels with an empty cell.
        """
        if name in self.definition.ends:
            raise InputError(
                f"'{name}' has formulas for its ends, and so no fixed values; name a label or a listed axis"
            )
        if name not in self._tables:
            return self._listed_axis(name).columns[name]
        table = self._tables[name]
        values = table.axis.columns[name]
        if values.dtype == object and np.any(blank := values == ""):
            place = table.source.place(name, table.index[blank.argmax()])
            raise InputError(f"{place}: the cell is empty; give every row its {name}")
        return values

    def labels(self, name: str) -> list[str]:
        """Return the labels of a column or an axis of text, along its own axis.

        The list is empty for any other name.
        """
        if name not in self.definition.labels:
            return []
        return (self._tables[name].axis if name in self._tables else self._listed_axis(name)).columns[name].tolist()

    def numbers(self, name: str) -> Array:
        """Return the values of a column or an axis, and refuse one that does not hold numbers."""
        if name in self.definition.unusable:
            raise InputError(self.definition.unusable[name])
        return self.values(name)

    @property
    def size(self) -> int:
        """The number of components."""
        return math.prod(map(self._length, self._axes))

    def _length(self, axis: Axis | str) -> int:
        if isinstance(axis, Axis):
            return axis.weights.size
        return self._listed[axis].count or len(self._listed[axis].values or ())

    def _listed_axis(self, name: str) -> Axis:
        """Return a listed axis with its values written out.

        An axis whose ends are formulas holds each value's share of the way between them.
        """
        axis: Any = self._listed[name]
        if axis.values is not None:
            return make_axis(
                {name: np.array(axis.values, object if isinstance(axis.values[0], str) else float)}, axis.weights
            )
        ends = (0, 1) if axis.has_formula else (axis.from_, axis.to)
        return make_axis({name: np.linspace(ends[0], ends[1], axis.count)}, axis.weights)

    def build(self, aliases: dict[str, str]) -> Space:
        """Return the space with all its axes written out. `aliases` are the names to show for its columns."""
        return Space(tuple(self._listed_axis(axis) if isinstance(axis, str) else axis for axis in self._axes), aliases)

    def notes(self, used: frozenset[str], constants: Iterable[str]) -> list[str]:
        """Return notes on what was assumed about the tables, and on columns that seem meant to count but do not.

        `used` are the leaves that the formulas use.
        """
        notes, starts = [], {factor.start for factor in self._reading.validated.spec.factors.values()}
        elsewhere = [self._reading.source.raw.get(key) for key in ("scenarios", "factors")]
        starts |= set(NAME.findall(str(elsewhere)))  # another scenario may use the column
        keys = [key for table in self.tables for key in table.keys]
        for table in self.tables:
            notes += table.source.notes
            unused_columns = [
                header
                for header in table.columns
                if header in self.definition.leaves and f"column:{header}" not in used
            ]
            unused_columns = [
                header
                for header in unused_columns
                if header not in (*starts, *keys) and not (LATITUDE.fullmatch(header) or LONGITUDE.fullmatch(header))
            ]
            is_weighed = self.definition.weight or any(
                other.has_weights and other.axis is table.axis for other in self.tables
            )
            if unused_columns and not is_weighed:
                notes.append(
                    f"{table.name}: it has no 'weight' column, so its rows count equally. These columns are unused: "
                    f"{', '.join(unused_columns[:8])}{', …' * (len(unused_columns) > 8)}"
                )
            notes += [
                f"{table.name}: the column '{header}' is unused; formulas use the constant {constant}"
                for header in unused_columns
                for constant in constants
                if header.casefold() == constant.casefold()
            ]
        return notes


def _drop_curves(table: ReadTable, words: set[str]) -> None:
    """Remove the columns of hazard levels from a table, unless `words` of the study name them.

    A hazard export may also be the table of its sites. Its levels are then no part of the space.
    """
    for header in list(table.columns):
        if LEVEL_HEADER.fullmatch(header) and spelling(header) not in words and len(table.columns) > 1:
            del table.columns[header]
