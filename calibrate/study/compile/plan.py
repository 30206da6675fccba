"""A study that has been read, checked and compiled."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

from ... import limits
from ...errors import InputError, Notice, _suggest
from ...expressions.build import STANDARD, UNRESERVED
from ...expressions.external import PythonModel
from ...expressions.graph import ExpressionError, Node
from ...mechanics import MODELS
from ...population.model.policy import MEAN
from ...population.model.space import Space
from ...population.model.variables import Horizon
from ..file.entries import Factor
from ..file.schema import validate
from ..file.source import Source
from ..resolve.beliefs import Beliefs
from ..resolve.layers import TARGET_VALUES, laid_over, table_in
from ..resolve.reading import Reading
from ..resolve.scenarios import Scenario
from ..resolve.settings import Addresses, Setting, Slot, scenario_settings
from ..resolve.targets import CURRENT
from ..resolve.what_ifs import Opening, Wanted, displaced, numeric_keys
from .constraints import Constraint, read_constraint
from .group_plan import GroupPlan, check_name
from .maps import unknowns_of
from .members import GROUP, Members

_MOST_ERRORS_SHOWN = 60
_MOST_SUGGESTED = 1000  # labels that are compared with a misspelt one, since comparing is slow
_NOTHING_OPENED = Opening()
_CONVERTED = (
    "the target is converted to another period as if the years were independent. They are not where the resistance "
    "matters, since that stays the same, and the conversion then overstates the annual β that goes with a lifetime's"
)


class Plan:
    """One scenario of a study, or the study itself if it has none: validated, resolved and compiled.

    A plan holds what all the runs of the scenario share. A `Case` adds the settings of one run.
    """

    def __init__(
        self,
        source: Source,
        scenario: str | None = None,
        statistics: str | None = None,
        opening: Opening = _NOTHING_OPENED,
        *,
        is_checked: bool = True,
    ) -> None:
        """Read the scenario, and raise one InputError that lists all its mistakes.

        `statistics` is "sample" or "predictive", to take every fit to test results in that form. `opening` names
        further inputs to make constants of. A plan that is not checked is incomplete, and serves only to see its
        labels.
        """
        self.source, self.scenario, self.opening = source, scenario, opening
        raw = source.raw
        if opening.period is not None:
            over_the_period = laid_over(raw["scenarios"][scenario], {"target": {"period": opening.period}})
            raw = raw | {"scenarios": raw["scenarios"] | {scenario: over_the_period}}
        self.edits = Scenario(raw, scenario, None if source.text is None else source.name)
        name = source.name if scenario is None else f"{source.name}: scenario {scenario}"
        try:
            validated = validate(self.edits.study)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self.spec, self.errors = validated.spec, validated.errors

        self._plugins: list[PythonModel] = []
        plugins = {key: self._plugin(key, function) for key, function in source.functions.items()}
        functions = {**UNRESERVED, **STANDARD, **MODELS, **plugins}
        self._reading = reading = Reading(source, self.edits, validated, functions, list(source.notes))
        reading.statistics = statistics
        reading.constants.update(self.spec.constants)
        reading.members = {key: Members(key, factor) for key, factor in self.spec.factors.items() if factor.per}
        for key in self.spec.factors:
            with reading.reporting(f"factors.{key}"):
                check_name(key)
                if self.spec.factors[key].classes and not self.spec.factors[key].per:
                    raise InputError('classes groups the members of a factor with per; add one, as in per = "mode"')

        reading.wanted = self._wanted()
        self.members: dict[str, Members] = reading.members
        #: One for each kind of each group.
        self.groups = self._groups()
        # A factor may prove large only in a later group, after an earlier group has given each member a leaf.
        if any(factor.is_large and factor.is_written_out for factor in self.members.values()):
            self.groups = self._groups()
        if not is_checked:
            return

        self.constants, self.fitted, self.warnings = reading.constants, reading.fitted, reading.warnings
        self.factors = self._factors_with_members()
        self.free = [name for name, factor in self.factors.items() if factor.min < factor.max]
        #: By member, the keys of the constant that its start names.
        self.start_constants = {
            member: keys for factor in reading.members.values() for member, keys in factor.start_constants.items()
        }
        self.constraints = self._constraints()
        #: If the study is a map: for each group, the entry of [factors] that is free in it.
        self.unknowns = self._unknowns()
        self.addresses = self._addresses()
        swept_values = {"objective": self.spec.sweep.objective, **(self.spec.sweep.model_extra or {})}
        self.sweep = {key: swept_values[key] or [] for key in validated.raw.get("sweep", {}) if key != "pool"}

        self.settings = self._settings()
        self._check_labels_compared()
        self._check_size()
        self._check_sweep()
        self._check_outputs()
        #: The indices of those [[report.tables]] for which this scenario has all the names.
        self.code_tables = self._code_tables()
        self.beliefs = self._beliefs()
        self.errors[:] = dict.fromkeys(self.errors)
        if self.errors:
            shown = self.errors[:_MOST_ERRORS_SHOWN] + ["…"] * (len(self.errors) > _MOST_ERRORS_SHOWN)
            head = f"{len(self.errors)} errors\n  " if len(self.errors) > 1 else ""
            raise InputError(f"{name}: {head}" + "\n  ".join(shown))
        reading.warn(*self.edits.notices())

    def _groups(self) -> list[GroupPlan]:
        """Return a plan for each kind of each group. A study without groups has one group, called None."""
        groups = []
        for name in list[Any](self.spec.groups) or [None]:
            first_kind = GroupPlan(self._reading, name)
            groups += [first_kind, *(GroupPlan(self._reading, name, kind) for kind in first_kind.kinds[1:])]
        return groups

    def _unknowns(self) -> list[str | None] | None:
        """Return the free entry of [factors] in each group if the study is a map, and otherwise None."""
        try:
            return None if self.errors else unknowns_of(self.groups, self.members, self.free, self.constraints)
        except InputError as error:
            self.errors.append(str(error))
            return None

    @cached_property
    def _settings_in_force(self) -> dict[str, Any]:
        """The scenario's `set`, without a cov or sd for which the sweep or a flag gives the other of the two."""
        replaced = displaced(self.edits.settings, [*(self.spec.sweep.model_extra or ()), *self.opening.names])
        for name in sorted(replaced):
            self._reading.warn(
                Notice(
                    "overridden",
                    f"the scenario's {name} has no effect, because a cov or sd that is set or swept replaces it",
                )
            )
        return {name: value for name, value in self.edits.settings.items() if name not in replaced}

    def _wanted(self) -> Wanted:
        """Return the variables' keys and the tables' cells that a `set`, the sweep, a draw or the opening names."""
        spec = self.spec
        drawn = (spec.uncertainty and spec.uncertainty.model_extra) or ()
        names = [*self._settings_in_force, *(spec.sweep.model_extra or ()), *drawn, *sorted(self.opening.names)]
        taken = [f"{name}.{key}" for name, group in spec.groups.items() for key in group.constants]
        return Wanted.among(names, taken, self.opening.statistics)

    def _settings(self) -> list[Setting]:
        """Return the settings of every `set` in force, from the weakest up. After a mistake, return none."""
        settings = []
        for origin, values in self.edits.settings_by_origin.items():
            try:
                settings += scenario_settings(
                    self.addresses, origin, {name: values[name] for name in values if name in self._settings_in_force}
                )
            except InputError as error:
                is_inherited = any(origin == file.origin for file in self.edits.files[:-1])
                where = f"\nThis set is in {origin}, which the study extends; change it there, or extend a copy"
                if not self.errors:  # an entry that is wrong has left its names out
                    self.errors.append(f"{error}{where * is_inherited}")
                return []
        return settings

    def could_open(self) -> Iterator[str]:
        """Yield the names that a setting could open: the variables' keys, and the cells of the short tables."""
        for group in self.groups:
            for name, variable in group.definition.variables.items():
                yield from (f"{name}.{key}" for key in numeric_keys(variable.stated))
            yield from (name for name, _ in group.statistics_in_tables())

    def _check_labels_compared(self) -> None:
        """Report each label that a formula compares with, but that no group of any scenario has."""

        @cache
        def labels(column: str, scenario: str | None) -> set[str]:
            try:
                plan = self if scenario == self.scenario else Plan(self.source, scenario, is_checked=False)
            except InputError:
                return set()
            return {label for group in plan.groups for label in group.space.labels(column)}

        scenarios = dict.fromkeys([self.scenario, None, *self.source.raw.get("scenarios", ())])
        for group in self.groups:
            for (column, label), key in group.namespace.labels_compared.items():
                if not any(label in labels(column, scenario) for scenario in scenarios):
                    advice = _suggest(label, sorted(labels(column, self.scenario))[:_MOST_SUGGESTED])
                    self.errors.append(f"{key}: no {column} is called '{label}'. {advice}")

    def _addresses(self) -> Addresses:
        """Return all that a setting can change in this scenario."""
        return Addresses(
            constants=self.constants,
            factors=self.factors,
            members={name: factor.names for name, factor in self.members.items()},
            group_constants=[group.constants for group in self.groups],
            group_targets=[group.targets.by_state for group in self.groups],
            is_series=self.spec.calibration.combine == "series",
            refused=self._reading.wanted.refused,
            others=self.could_open,
        )

    def _factors_with_members(self) -> dict[str, Factor]:
        """Return the factors by name, with each factor that has `per` replaced by its members."""
        factors, reading = {}, self._reading
        for name, factor in self.spec.factors.items():
            if name not in reading.members:
                factors[name] = factor
            elif "*" not in reading.validated.dropped and not any(
                error.startswith(f"factors.{name}:") for error in self.errors
            ):
                with reading.reporting(f"factors.{name}"):
                    factors |= reading.members[name].factors(
                        [key for group in self.groups for key in group.space.names]
                    )
        return factors

    def _constraints(self) -> list[Constraint]:
        """Return the compiled constraints, and report their mistakes and any mean(…) that only some groups have."""
        constraints = []
        for index, text in enumerate(self.spec.calibration.constraints):
            try:
                constraints += read_constraint(
                    key := f"calibration.constraints[{index}]", text, self._reading, self.groups
                )
            except ExpressionError as error:
                self.errors.extend([f"{key}: {error}"] * bool(str(error)))
        means = [group.namespace.means.keys() for group in self.groups]
        for name in sorted(set().union(*means) - set(means[0]).intersection(*means)) if not self.errors else ():
            key = name.removeprefix(MEAN).rpartition(":")[0]
            self.errors.append(f"{key}: mean(…) is over all the groups, so write it at the top level, once for all")
        return constraints

    def with_statistics(self, statistics: str) -> Plan:
        """Return the same plan with its test results taken as a "sample", or as "predictive"."""
        return self._twin(statistics, self.opening)

    def opened(self, opening: Opening) -> Plan:
        """Return the same plan with the inputs of `opening` made constants."""
        return self if opening == self.opening else self._twin(None, opening)

    def able_to_set(self, names: Iterable[str]) -> Plan:
        """Return a plan in which these names can be set. It is this plan itself if none of them needs opening."""
        known = {*self.constants, *self.factors, *self._reading.wanted.names, "target.beta"}
        unopened = {name for name in names if ("." in name or "[" in name) and name not in known}
        return self.opened(self.opening._replace(names=self.opening.names | unopened))

    def _twin(self, statistics: str | None, opening: Opening) -> Plan:
        """Return the plan of the same scenario with these options. Each such twin is built only once."""
        if (statistics, opening) not in self._twins:
            self._twins[statistics, opening] = Plan(self.source, self.scenario, statistics, opening)
        return self._twins[statistics, opening]

    @cached_property
    def _twins(self) -> dict[tuple[str | None, Opening], Plan]:
        return {}

    @property
    def every_python_model(self) -> list[PythonModel]:
        """The Python models of this plan and of its twins."""
        of_twins = [model for twin in self._twins.values() for model in twin.every_python_model]
        return list(dict.fromkeys([*self.python_models, *of_twins]))

    @cached_property
    def scenario_slots(self) -> frozenset[Slot]:
        """The slots to which the scenario's own entries give a value."""
        changes = self.edits.changes
        names = [f"{section}.{key}" for section in ("constants", "factors") for key in table_in(changes, section)]
        for group in table_in(changes, "groups"):
            names += [f"{group}.{key}" for key in table_in(changes, "groups", group, "constants")]
        if "objective" in table_in(changes, "calibration"):
            names.append("objective")
        names += ["calibration.max_changes"] * ("max_changes" in table_in(changes, "calibration"))
        names += [
            f"{key}.classes" for key in table_in(changes, "factors") if "classes" in table_in(changes, "factors", key)
        ]
        if table_in(changes, "target").keys() & TARGET_VALUES:
            names.append("target.beta")
        return frozenset(slot for name in names if self.knows(name) for slot in self.addresses.slots(name))

    @property
    def has_current_target(self) -> bool:
        """Whether the study gives some limit state the target "current", before any setting of beta."""
        return any(target.kind == CURRENT for group in self.groups for target in group.targets.by_state.values())

    def knows(self, name: str) -> bool:
        """Return whether a setting of this name addresses anything in this scenario."""
        return self.addresses.knows(name)

    @property
    def python_models(self) -> list[PythonModel]:
        """The plugins' functions that the formulas call, and the Python functions that stand in place of formulas."""
        return self._plugins + [
            model for namespace in dict.fromkeys(group.namespace for group in self.groups) for model in namespace.models
        ]

    @cached_property
    def spaces(self) -> list[Space]:
        """The design space of each of `groups`."""
        return [group.space.build(group.namespace.aliases) for group in self.groups]

    @property
    def size(self) -> int:
        """The number of components, before any pooling."""
        return sum(group.space.size for group in self.groups if group.is_first)

    @cached_property
    def used(self) -> frozenset[str]:
        """The leaves that some formula, or some factor's start, uses."""
        starts = [f"constant:{key}" for keys in self.start_constants.values() for key in keys]
        return self._constraint_leaves.union(starts, *(group.used() for group in self.groups))

    @cached_property
    def decisive(self) -> frozenset[str]:
        """The leaves that bear on the calibrated factors."""
        return self._constraint_leaves.union(*(group.decisive() for group in self.groups))

    @cached_property
    def unused_factors(self) -> list[str]:
        """The entries of [factors] that no formula names."""
        named = set[str]().union(*(group.namespace.mentioned for group in self.groups))
        named |= {leaf.removeprefix("factor:").partition("[")[0] for leaf in self._constraint_leaves}
        return [name for name in self.spec.factors if name not in named]

    @property
    def _constraint_leaves(self) -> frozenset[str]:
        return frozenset[str]().union(*(constraint.leaves for constraint in self.constraints))

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading this scenario, with each note given once."""
        notes = list(self._reading.notes)
        for group in self.groups:
            notes += group.space.notes(self.used, group.constants)
            pulsed = group.formulas.lifetimes.loads if group.formulas.lifetimes else {}
            notes += [
                f"{group.definition.key('variables', name)}: {name} is used only in [survived], so it is taken as "
                "stated, over its stated period and not the target's"
                for name, variable in group.definition.variables.items()
                if variable.horizon is Horizon.PAST and name not in pulsed
            ]
            notes += [
                f"{group.definition.key('variables', name)}: in [survived] {name} is outside lowest(…), so it is one "
                "maximum over its stated period. For more years, write for example lowest(…, -20, 0)"
                for name in pulsed
                if group.definition.variables[name].horizon is Horizon.PAST
            ]
        if any(group.targets.is_converted() for group in self.groups):
            notes.append(_CONVERTED)
        return list(dict.fromkeys(notes))

    def _plugin(self, name: str, function: Callable[..., Any]) -> Callable[..., Node]:
        """Return a plugin's function as formulas call it, on nodes. Its `PythonModel` is made at the first call."""
        models: list[PythonModel] = []

        def call(*args: Node) -> Node:
            if not models:
                model = PythonModel(name, function, list(signature.parameters), step := self.spec.calibration.step)
                models.append(self.source.models.setdefault((name, id(function), step), model))
                self._plugins.extend(models)
            return models[0].op(*args)

        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            signature = inspect.signature(call)
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    def _check_size(self) -> None:
        if self.size > limits.COMPONENTS:
            self.errors.append(f"space: {self.size:,} components are above the limit of {limits.COMPONENTS:,}")
        if not any(group.weight for group in self.groups):
            self.errors.append("groups: all weights are zero; make at least one positive")

    def _check_sweep(self) -> None:
        """Report a swept key that addresses nothing or a free factor, and a pooled key that is no swept constant."""
        validated, reporting = self._reading.validated, self._reading.reporting
        for key in self.sweep.keys() - {"objective"} - validated.dropped:
            with reporting(f"sweep.{key}"):
                if not self.addresses.slots(key).isdisjoint(Slot("factor", name) for name in self.free):
                    raise InputError("a free factor cannot be swept; give it as a bare number in [factors]")
        for key in self.spec.sweep.pool if "sweep" not in validated.damaged else ():
            with reporting("sweep.pool"):
                if key not in self.sweep:
                    raise InputError(f"'{key}' is not a key of [sweep]. {_suggest(key, self.sweep)}")
                if self.addresses.kind(key) != "constant":
                    raise InputError(f"only a constant can be pooled, and '{key}' is not a constant")
        if self.scenario is not None and "scenario" in self.sweep:
            self.errors.append("sweep.scenario: that is the name of the scenarios' own key; write constants.scenario")

    def _check_outputs(self) -> None:
        """Report unknown names in `vary`, `show` and `by`."""
        spec, dropped = self.spec, self._reading.validated.dropped
        designs = list(dict.fromkeys(name for group in self.groups for name in group.definition.design))
        vary = spec.calibration.vary
        for name in {vary} if isinstance(vary, str) else set((vary or {}).values()):
            if name not in designs and name not in dropped:
                self.errors.append(f"calibration.vary: '{name}' is no entry of [design]. {_suggest(name, designs)}")
        if "*" in dropped:  # a table could not be read, so its columns are not known
            return
        known = [key for group in self.groups for key in (*group.definition.show, *group.space.names)]
        for name in spec.report.show:
            if name not in known and name not in dropped:
                self.errors.append(f"report.show: '{name}' is no definition. {_suggest(name, spec.define)}")
        with self._reading.reporting("report.by"):
            self.check_labels(spec.report.by)

    def _code_tables(self) -> list[int]:
        """Return the indices of the [[report.tables]] that some group can fill. Report those with wrong labels."""
        indices = []
        for index, table in enumerate(self.spec.report.tables):
            if any(index in group.definition.tabled for group in self.groups):
                indices.append(index)
            elif "*" not in self._reading.validated.dropped and not any(
                index in group.not_tabled for group in self.groups
            ):
                with self._reading.reporting(f"report.tables[{index}]"):
                    self.check_labels(names := [table.rows, *filter(None, [table.columns])])
                    raise InputError(f"no group has both {' and '.join(names)}; choose labels that go together")
        return indices

    def check_labels(self, names: Sequence[str]) -> None:
        """Raise InputError unless β can be tabulated by these labels or axes."""
        known = [key for group in self.groups for key in (*group.space.names, *group.namespace.aliases.values())]
        known += [*self.spec.sweep.pool, *[GROUP] * bool(self.spec.groups)]
        for name in names:
            is_known = name in known or any(group.space.header(name) in known for group in self.groups)
            if not is_known and name not in self._reading.validated.dropped:
                raise InputError(f"'{name}' is no label or axis of [space]. {_suggest(name, dict.fromkeys(known))}")
            if name in ("beta", "beta_start", "beta_rounded", "mean_targets") or names.count(name) > 1:
                raise InputError(f"the table cannot have two columns called '{name}'; rename it")

    def _beliefs(self) -> Beliefs:
        """Return what [uncertainty] says.

        It is empty if the section is absent or damaged, or if `statistics` is given.
        """
        reading, spec = self._reading, self.spec.uncertainty
        if spec is None or reading.statistics is not None or "uncertainty" in reading.validated.damaged:
            return Beliefs()
        return Beliefs.read(reading, spec, self.addresses)


def notes_of(plans: Sequence[Plan]) -> list[str]:
    """Return the notes of all the plans, each once. A note that concerns only some of the scenarios names them."""
    scenarios_by_note: dict[str, list[str]] = {}
    for plan in plans:
        for note in plan.notes:
            scenarios_by_note.setdefault(note, []).append(str(plan.scenario))
    return [note + f" (in {', '.join(names)})" * (len(names) < len(plans)) for note, names in scenarios_by_note.items()]
