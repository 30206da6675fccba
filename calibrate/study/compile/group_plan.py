"""One group, laid over the top level, with its inputs resolved and its formulas compiled."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ... import limits
from ...data.fitted import ByLabel, Fitted
from ...errors import InputError, Notice, _suggest
from ...expressions.build import STANDARD
from ...expressions.defined import function_name
from ...expressions.graph import Node, leaf
from ...expressions.parser import NAME
from ...mechanics import MODELS
from ...population.model.definition import Definition
from ...population.model.formulas import Formulas
from ...population.model.namespace import AS_FITTED, Namespace
from ...population.model.time import has_lowest
from ...population.model.variables import HIDDEN, WHICH_DRAW, Horizon, RandomVariable, switch_of
from ..file import entries, schema
from ..file.schema import WEIGHT
from ..resolve.data import ONE_FOR_ALL, Labels
from ..resolve.layers import NAMED, laid_over, origin_of, pair_of, table_in
from ..resolve.reading import Reading
from ..resolve.targets import Targets
from ..resolve.variables import Place, doubts_about_time, doubts_about_units, over_their_times, resolve_variable
from ..resolve.what_ifs import NO_NUMBER, cell_named
from .aims import TargetFormula, compile_aim
from .cells import Cells, cells_of, every_cell
from .kinds import Kind, chosen_columns, kinds_in, of_kind
from .members import GROUP
from .space_plan import SpacePlan
from .space_tables import ReadTable

#: The sections of a group that share one set of names.
_NAMED = ("constants", "space", "define", "variables", "design")
_SECTIONS = (*_NAMED, "limit_states", "survived")


class _Compiled(NamedTuple):
    """What groups with the same formulas share. `given` are the conditions of `moments.given`."""

    namespace: Namespace
    formulas: Formulas
    aims: dict[str, TargetFormula]
    given: list[Node]


class GroupPlan:
    """One kind of component in one group: its constants, space, variables, targets and compiled formulas.

    Mistakes are reported through the `Reading`, and do not stop the reading.
    """

    def __init__(self, reading: Reading, name: str | None, kind: Kind | None = None) -> None:
        """Read the group `name`, or the top level if that is None.

        Without a `kind`, the plan is for the group's first kind. `kinds` lists them all.
        """
        self.is_first = kind is None
        self._reading, self.name = reading, name
        spec, raw = reading.validated.spec, reading.validated.raw
        self._prefix = "" if name is None else f"groups.{name}."
        self.layers = reading.scenario.layers(name)
        self.weight = 1.0 if name is None else spec.groups[name].weight

        top_level = _sections(spec.top(), raw)
        self._group_sections = {} if name is None else _sections(spec.groups[name], raw["groups"][name])
        merged = laid_over(top_level, self._group_sections)

        self.definition = Definition({factor: leaf(f"factor:{factor}") for factor in spec.factors})
        self._sections = dict.fromkeys(spec.factors, "factors")  # by name, the section that has it
        self.constants: dict[str, str] = {}  # name → its key among the study's constants
        self._add_formulas(merged)
        self.targets = Targets(reading, name, merged["limit_states"])
        self._add_period()
        self._open_alpha()
        self.space = SpacePlan(reading, self.definition, self._sections, merged["space"], merged["variables"].values())
        self._variables = merged["variables"]
        self.kinds = self._kinds(merged["variables"])
        self.kind = self.kinds[0] if kind is None else kind
        self._fits: dict[str, Fitted] = {}
        self._columns_choosing_data: set[str] = set()  # the columns that a variable's `by` names
        #: Constants that only a draw has, each with its key in the study.
        self.which_draw: dict[str, str] = {}
        for variable, entry in merged["variables"].items():
            self._add_variable(variable, entry)
        self._add_correlations(top_level["correlation"], merged["correlation"])
        self._add_members()
        self._add_outputs()

        self.namespace, self.formulas, self.aims, self.given = self._compile()
        # How a variable is used decides what time it is analysed over, and that is known only now.
        if (variables := self._variables_as_used()) != self.definition.variables:
            self.definition = replace(self.definition, variables=variables)
            self.namespace, self.formulas, self.aims, self.given = self._compile()
        self._check()
        #: The cells of the group's tables that are opened, by the names of their constants.
        self.cells: dict[str, Cells] = {}
        self._open_cells()
        reading.warn(*self._ambiguities())

    def origin(self, section: str, name: str) -> str:
        """Return the layer that an entry comes from, as `explain` tells it."""
        return origin_of(self.layers, section, name)

    @property
    def sources(self) -> dict[str, str]:
        """The text that the study gives as the `source` of each input, by the input's name."""
        entries_by_name = {**self._variables, **self._reading.validated.spec.factors}
        sources = {name: entry.source for name, entry in entries_by_name.items()}
        sources |= {table.name: table.citation for table in self.space.tables}
        sources |= dict(zip(["target"], self.targets.sources))
        return {name: text for name, text in sources.items() if text}

    def fit_of(self, variable: str) -> Fitted | None:
        """Return a variable's fit, or None if it has no data and no prior."""
        return self._fits.get(variable)

    def shadows(self, key: str) -> bool:
        """Return whether the group has an entry of its own in place of this top-level constant."""
        is_own = key in self._sections or key in self.constants or key.partition(".")[0] in self.definition.variables
        return is_own and self.constants.get(key) != key

    def in_study(self, leaves: Iterable[str]) -> set[str]:
        """Return the same leaves, with each constant under its key in the study.

        The constants of opened cells are added if they are weights, or if their column is among the leaves.
        """
        keys = {f"constant:{name}": f"constant:{key}" for name, key in (self.constants | self.which_draw).items()}
        study_leaves = {keys.get(name, name) for name in leaves}
        cells_read = [
            name
            for name, cells in self.cells.items()
            if cells.column == WEIGHT or f"column:{cells.column}" in study_leaves
        ]
        return study_leaves | {keys[f"constant:{name}"] for name in cells_read if self.cells[name].on_axis.any()}

    def used(self) -> set[str]:
        """Return the leaves that some formula uses, with each constant under its key in the study."""
        return self.in_study(name.removesuffix(AS_FITTED) for name in self.namespace.used())

    def decisive(self) -> set[str]:
        """Return the leaves that bear on β, its target, the cost or a design, and so on the factors."""
        formulas = self.formulas
        events = [*formulas.limit_states.values(), *formulas.survived.values()]
        random_names = [name for name in formulas.names if any(f"x:{name}" in event.leaves for event in events)]
        nodes = [
            *events,
            *(node for name in random_names for node in formulas.variables[name].values()),
            *formulas.correlations.values(),
            *formulas.rules.values(),
            *(end for ends in formulas.ends.values() for end in ends),
            formulas.weight,
            *(part for aim in self.aims.values() for part in (aim.beta, aim.periods, aim.periods_if_set, aim.alpha)),
            *formulas.policy.values(),
            *self.namespace.means.values(),
        ]
        return self.in_study(name for node in nodes if isinstance(node, Node) for name in node.leaves)

    def quantity(self, source: Any) -> Node:
        """Return the node for --of, which is a formula or the name of a limit state. Refuse `lowest` and its loads."""
        is_named = isinstance(source, str) and source in self.formulas.limit_states and source not in self._sections
        node = self.formulas.written[source] if is_named else self.namespace.outside("--of", source)
        if has_lowest(node):
            raise InputError("--of: moments cannot take lowest(…); name the margin at one instant, or a variable")
        for name, variable in self.definition.variables.items():
            if variable.horizon is Horizon.PULSE and f"x:{name}" in node.leaves:
                raise InputError(
                    f"--of: {name} is a series of pulses inside lowest(…); the command explain gives the moments of "
                    "one pulse"
                )
        return node

    def _name_in_study(self, section: str, name: str) -> str:
        """Return an entry's name in the whole study. An entry of the group's own is called "group.name"."""
        return f"{self.name}.{name}" if name in self._group_sections.get(section, ()) else name

    def _add_formulas(self, merged: Mapping[str, Any]) -> None:
        """Enter the constants, definitions, design rules, limit states and [survived] into the definition."""
        definition = self.definition
        for section in _SECTIONS:
            group_entries = self._group_sections.get(section, ())
            definition.keys.update({f"{section}.{name}": f"{self._prefix}{section}.{name}" for name in group_entries})
        for section in _NAMED:
            for name, entry in merged[section].items():
                if section != "space" or isinstance(entry, entries.Axis):
                    self._claim_name(name, section)

        for name, value in merged["constants"].items():
            self.constants[name] = self._name_in_study("constants", name)
            self._reading.constants[self.constants[name]] = value
            definition.leaves[name] = leaf(f"constant:{name}")
        for key, source in merged["define"].items():
            (definition.define if function_name(key) is None else definition.functions)[key] = source
        definition.design = {
            name: vars(rule) if isinstance(rule, entries.Smallest) else rule for name, rule in merged["design"].items()
        }
        definition.limit_states, definition.survived = merged["limit_states"], merged["survived"]

    def _claim_name(self, name: str, section: str) -> None:
        """Record which section has this name. Report a name that is invalid, or that another section has."""
        with self._reading.reporting(self.definition.key(section, name)):
            if section == "define" and (function := function_name(name)) is not None:
                return check_name(function)  # it is a function only where it is called
            check_name(name)
            if self._sections.setdefault(name, section) != section:
                raise InputError(f"the name '{name}' is also in [{self._sections[name]}]; rename one of them")

    def _add_period(self) -> None:
        if (period := self.targets.period) is not None:
            self.definition.period, self.definition.keys["target.period"] = period.years, period.key

    def _kinds(self, variables: Mapping[str, entries.Variable]) -> list[Kind]:
        """Return the kinds of component that the variables' columns of families and models give."""
        columns: list[str] = []
        for entry in variables.values():
            with suppress(InputError):  # it is reported when the variable is added
                columns += chosen_columns(self.space, entry).values()
        with self._reading.reporting(f"{self._prefix}variables"):
            return kinds_in(self.space, columns)
        return [{column: self.space.values(column)[0] for column in columns}]

    def _open_constant(self, name: str, value: float, label: str | None) -> str:
        """Make an input a constant of the study, and return its key.

        `label` is the group's name if the constant is the group's own, and otherwise None.
        """
        self.constants[name] = key = name if label is None else f"{label}.{name}"
        earlier_value = self._reading.constants.setdefault(key, value)
        self._reading.constants[key] = value if earlier_value == value else NO_NUMBER  # the kinds of a group may differ
        return key

    def _open_alpha(self) -> None:
        """Make the target's α a constant, if a setting or a draw names it, or if the slopes need it."""
        wanted, written = self._reading.wanted, self.targets.alpha
        needs_slope = wanted.statistics and written is not None and isinstance(written.value, float)
        for _, name, is_alone in [*wanted.within(self.name), *[("", "target.alpha", False)] * needs_slope]:
            if name == "target.alpha" and (is_alone or name not in self.constants):
                value = 1.0 if written is None else written.value if isinstance(written.value, float) else NO_NUMBER
                is_own = is_alone or (written is not None and written.key.startswith("groups."))
                self._open_constant(name, value, self.name if is_own else None)
                self.targets.open_alpha(leaf(f"constant:{name}"))

    def _open_cells(self) -> None:
        """Make constants of the cells that settings or draws name.

        For the slopes, open those of the short tables too.
        """
        wanted = self._reading.wanted
        for written, name, is_alone in wanted.within(self.name):
            try:
                if (column_and_label := cell_named(name)) and (cells := cells_of(self.space, *column_and_label)):
                    self._add_cells(name, cells, is_alone=is_alone)
            except InputError as error:
                wanted.refused[written] = str(error)
        for name, cells in self.statistics_in_tables() if wanted.statistics else ():
            if cells.value != 0 and not any(map(cells.overlaps, self.cells.values())):  # a zero may mean "none"
                with suppress(InputError):
                    self._add_cells(name, cells, is_alone=False)

    def statistics_in_tables(self) -> list[tuple[str, Cells]]:
        """Return the names and the cells of the short tables' values that bear on the factors."""
        return list(every_cell(self.space, {name.removeprefix("column:") for name in self.decisive()}))

    def label_of(self, table: ReadTable) -> str | None:
        """Return the group's name if the table is the group's own, and otherwise None."""
        return self.name if table.entry in self._group_sections.get("space", ()) else None

    def _add_cells(self, name: str, cells: Cells, *, is_alone: bool) -> None:
        """Make a constant of these cells. With `is_alone`, the setting is meant for this group alone."""
        for other in (
            other for other, other_cells in self.cells.items() if other != name and cells.overlaps(other_cells)
        ):
            raise InputError(f"some of its cells are also those of {other}; keep one of them")
        if cells.column in self._columns_choosing_data:
            raise InputError(f"{cells.column} chooses each component's data, and cannot be changed")
        label = self.name if is_alone else self.label_of(cells.table)
        if name in self.cells and label is None:
            return
        for members in self._reading.members.values():
            members.follow(name if label is None else f"{label}.{name}", cells, self.name, self.space)
        self._open_constant(name, cells.value, label)
        self.cells[name] = cells

    def _add_variable(self, name: str, entry: entries.Variable) -> None:
        """Resolve a variable, and enter it and its constants. One with a mistake is reported and marked as dropped."""
        reading, definition = self._reading, self.definition
        place = Place(
            name,
            self._name_in_study("variables", name),
            definition.key("variables", name),
            self.origin("variables", name),
        )
        is_own, addressed = place.label != name, reading.wanted.keys_of(name, self.name)
        with reading.reporting(place.key):
            if columns := self._columns_choosing_kind(entry):
                kind_labels = ", ".join(self.kind[column] for column in columns)
                place = place._replace(
                    label=f"{place.label}[{kind_labels}]", origin=f"{place.origin}, for {kind_labels}"
                )
                written, entry = entries.given(entry), of_kind(self.space, entry, self.kind)
                unread = written.keys() - entries.given(entry).keys()
                addressed = {key: is_alone for key, is_alone in addressed.items() if key not in unread}
            has_file = entry.data is not None or entry.hazard is not None
            labels = self._labels(str(entry.by)) if entry.by and has_file else ONE_FOR_ALL
            self._columns_choosing_data.update(labels.columns)
            if labels is not ONE_FOR_ALL and self.name is not None:  # each group has labels of its own
                place = place._replace(label=place.label if is_own else f"{self.name}.{place.label}")
            horizon = Horizon.OWN if definition.period is None else Horizon.TARGET
            variable = resolve_variable(reading, place, entry, horizon, labels, addressed)
            if place.label in reading.fitted:
                self._fits[name] = reading.fitted[place.label]
            if isinstance(self._fits.get(name), ByLabel):
                self.which_draw |= {name + part: place.label + part for part in WHICH_DRAW}
            definition.variables[name] = variable
            self.constants.update({f"{name}.{part}": f"{place.label}.{part}" for part in variable.fitted})
            for key, value in variable.opened.items():
                label = self.name if is_own or addressed.get(key) else None
                if columns and key not in addressed:  # for the slopes, each kind has statistics of its own
                    self.constants[f"{name}.{key}"] = f"{place.label}.{key}"
                    reading.constants[f"{place.label}.{key}"] = value
                else:
                    self._open_constant(f"{name}.{key}", value, label)
            if variable.is_occasional:
                definition.variables[switch_of(name)] = HIDDEN
        if name not in definition.variables:
            reading.validated.dropped.add(name)

    def _columns_choosing_kind(self, entry: entries.Variable) -> list[str]:
        """Return the columns from which a variable takes its family or its model."""
        try:
            return list(chosen_columns(self.space, entry).values())
        except InputError as error:
            raise InputError("" if "*" in self._reading.validated.dropped else str(error)) from None

    def _labels(self, by: str) -> Labels:
        """Return the labels that a variable with `by` needs data for.

        In a group, one name that the space lacks stands for the group's name.
        """
        space = self.space
        names = [
            space.header(name.strip())
            for name in ([by] if space.has(by) and by not in space.parts_of else by.split(","))
        ]
        for name in [name for name in names if not space.has(name)][self.name is not None :]:
            if "*" in self._reading.validated.dropped:
                raise InputError("")
            raise InputError(f"by: '{name}' is no label or axis of [space]. {_suggest(name, space.names)}")
        columns = tuple(filter(space.has, names))
        wanted = {
            tuple(values[name] for name in columns): tuple(values.get(name, self.name) for name in names)
            for values in itertools.islice(space.combinations(columns), limits.GROUPS_FITTED + 1)
        }
        if len(wanted) > limits.GROUPS_FITTED:
            raise InputError(f"by: '{by}' has more than the limit of {limits.GROUPS_FITTED:,} labels")
        return Labels(columns, wanted)

    def _add_correlations(self, top_level: list[entries.Correlation], merged: list[entries.Correlation]) -> None:
        """Enter the correlations in force, each with its key in the file. Report a pair that one layer gives twice."""
        keys = {}
        for prefix, listed in (("", top_level), (self._prefix, self._group_sections.get("correlation", []))):
            for i, entry in enumerate(listed):
                keys[id(entry)] = key = f"{prefix}correlation[{i}]"
                with self._reading.reporting(key):
                    if pair_of(entry) in map(pair_of, listed[:i]):
                        raise InputError(f"the pair {' and '.join(entry.between)} is given twice; keep one")
        self.definition.correlations = [(keys[id(entry)], *entry.between, entry.rho) for entry in merged]

    def _add_members(self) -> None:
        """Enter each factor with `per`, so that in formulas it means each component's own member."""
        reading, definition = self._reading, self.definition
        constants = {name: (key, reading.constants[key]) for name, key in self.constants.items()}
        for name, members in reading.members.items():
            del definition.leaves[name]
            definition.unusable[name] = ""
            if "*" in reading.validated.dropped:  # a table could not be read, and may hold its labels or its starts
                continue
            with reading.reporting(f"factors.{name}"):
                if (node := members.in_group(self.name, self.space, constants)) is not None:
                    definition.leaves[name] = node
                elif self.name is not None:
                    definition.unusable[name] = f"{name} is per {members.entry.per}, which group '{self.name}' lacks"

    def _add_outputs(self) -> None:
        """Enter the cost, the definitions to show and the code tables into the definition."""
        validated, definition = self._reading.validated, self.definition
        definition.cost = validated.spec.calibration.cost
        definition.has_policy = definition.cost is not None or bool(validated.spec.calibration.constraints)
        shown = validated.spec.report.show
        definition.show = [
            name for name in shown if name.partition(".")[0] in self._sections and not self.space.has(name)
        ]
        definition.unusable.update(dict.fromkeys(validated.dropped, ""))
        #: The indices of the [[report.tables]] that are for other scenarios.
        self.not_tabled = set[int]()
        for index, table in enumerate(validated.spec.report.tables):
            labels = [self.space.header(name) for name in (table.rows, table.columns) if name]
            if lacking := self._names_of_other_scenarios([*labels, *NAME.findall(table.value)]):
                self.not_tabled.add(index)
                self._reading.notes.append(f"report.tables[{index}] is left out where there is no {lacking[0]}")
            elif all(self.space.has(name) or (name == GROUP and self.name is not None) for name in labels):
                definition.tabled[index] = table.value

    def _names_of_other_scenarios(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that this scenario lacks, and that another scenario defines."""
        scenarios = self._reading.scenario.raw.get("scenarios", {}).values()
        defined = {name for sections in scenarios for section in NAMED for name in table_in(sections, section)}
        return [name for name in names if name in defined and name not in self._sections and not self.space.has(name)]

    def _compile(self) -> _Compiled:
        """Compile the group's formulas and targets.

        Groups that differ only in their constants and space share their formulas, and so can share a batch.
        """
        reading, definition = self._reading, self.definition
        spec, errors = reading.validated.spec, reading.validated.errors
        pairs = [entry[1:] for entry in definition.correlations]
        signature = repr((replace(definition, keys={}, correlations=[]), pairs, self.targets.by_state))
        if signature not in reading.compiled or errors:  # a mistake is reported under each group's own key
            namespace = Namespace(definition, reading.functions, spec.calibration.step, errors)
            formulas = Formulas(namespace)
            aims = {state: compile_aim(namespace, target) for state, target in self.targets.by_state.items()}
            given = formulas.checks("moments.given", spec.moments.given, random=True)
            reading.compiled[signature] = _Compiled(namespace, formulas, aims, given)
        return reading.compiled[signature]

    def _with_period_in(self, events: Mapping[str, Node]) -> list[str]:
        """Return the variables with a period that these formulas use outside `lowest`."""
        leaves = frozenset[str]().union(*(event.leaves for event in events.values()))
        return [
            name
            for name, variable in self.definition.variables.items()
            if variable.has_period and f"x:{name}" in leaves
        ]

    def _variables_as_used(self) -> dict[str, RandomVariable]:
        """Return the variables, each over the time that its use implies, with a hidden severity for each `lowest`."""
        formulas, lifetimes = self.formulas, self.formulas.lifetimes
        to_come, past = self._with_period_in(formulas.limit_states), self._with_period_in(formulas.survived)
        variables = over_their_times(self.definition.variables, to_come, past, lifetimes.loads if lifetimes else ())
        return variables | dict.fromkeys(lifetimes.severities if lifetimes else (), HIDDEN)

    def _check(self) -> None:
        """Report missing sections, too many variables, a wrong `companion_of`, and targets that break a rule."""
        definition, validated, complain = self.definition, self._reading.validated, self.namespace.complain
        for section in ("variables", "limit_states"):
            if not getattr(definition, section) and not validated.damaged & {section, "*"} and not validated.dropped:
                complain(f"{self._prefix}{section}", "this section is required; add at least one entry")
        if len(definition.variables) > limits.VARIABLES:
            complain("variables", f"more than the limit of {limits.VARIABLES} random variables")

        leading = [name for name, variable in definition.variables.items() if variable.companion_of is None]
        for name, variable in definition.variables.items():
            if variable.companion_of not in (None, *leading, *validated.dropped):
                advice = _suggest(str(variable.companion_of), leading)
                complain(definition.key("variables", name), f"companion_of must name a leading load. {advice}")

        aims = [aim.resolved(None) for aim in self.aims.values()]
        for subject, nodes in (("target", aims), ("period", self.formulas.periods)):
            leaves = [name for node in nodes if isinstance(node, Node) for name in node.leaves]
            if any(not name.startswith(("constant:", "column:", "broken")) for name in leaves):
                complain(
                    self.targets.key, f"a {subject} may use constants and the space, but no factor or design value"
                )
        for aim in self.aims.values():
            if aim.alpha.value is not None and not 0 < aim.alpha.value <= 1:
                complain(f"{self.targets.key}.alpha", "this must be above 0 and at most 1")
        if validated.spec.calibration.combine == "series" and len(set(aims)) > 1:
            complain(self.targets.key, "a series system has one target; give a single beta")

    def _ambiguities(self) -> Iterable[Notice]:
        """Yield the warnings about labels, joins and variables that may not mean what the user expects."""
        definition, spec = self.definition, self._reading.validated.spec
        for name in filter(None, (*spec.report.by, *(factor.per for factor in spec.factors.values()))):
            yield from self.space.spelt_twice(self.space.header(str(name)))
        for doubt in self.space.missed_joins(self.namespace.mentioned):
            yield Notice("ambiguous", f"{definition.key('space', 'tables')}: {doubt}")
        for name, variable in definition.variables.items():
            key = definition.key("variables", name)
            if (fitted := self.fit_of(name)) is not None:
                doubts = doubts_about_units(name, variable, fitted, self.namespace.is_mentioned(f"{name}.nominal"))
                yield from (Notice("ambiguous", f"{key}: {doubt}") for doubt in doubts)
            yield from (Notice("ambiguous", f"{key}: {doubt}") for doubt in doubts_about_time(name, variable))
            if variable.horizon is Horizon.TARGET and name in self._with_period_in(self.formulas.survived):
                message = (
                    f"{key}: {name} is the same maximum in [survived] and in the limit state, over the target's "
                    "period. The past and the future load are thus taken as equal. For a load in the past, write "
                    "lowest(…, -20, 0), or add a second variable with a separate period"
                )
                yield Notice("ambiguous", message)


def _sections(layer: schema.Layer, written: Mapping[str, Any]) -> dict[str, Any]:
    """Return a validated layer's entries in the shape that the file has.

    The target is left out, because it is resolved from all the layers.
    """
    sections = {section: getattr(layer, section) for section in _SECTIONS}
    return sections | {"space": layer.space.entries(table_in(written, "space")), "correlation": list(layer.correlation)}


def check_name(name: str) -> None:
    """Raise InputError unless a formula could use this name, and no built-in function has it."""
    if not NAME.fullmatch(name):
        raise InputError("a name has only letters, digits and _, and does not start with a digit")
    if name in STANDARD or name in MODELS:
        raise InputError(f"'{name}' is the name of a function; choose another name")
