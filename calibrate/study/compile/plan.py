"""A study that has been read, checked and compiled."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, _suggest
from ...expressions.build import STANDARD, UNRESERVED
from ...expressions.external import PythonModel
from ...expressions.graph import ExpressionError, Node
from ...mechanics import MODELS
from ...population.model.space import Space
from ..file.entries import Factor
from ..file.schema import Uncertainty, validate
from ..file.source import Source
from ..resolve.layers import edited
from ..resolve.targets import is_converted
from .beliefs import Beliefs
from .constraints import Constraint, read_constraint
from .group_plan import GroupPlan, check_name
from .members import GROUP, Members, member
from .reading import Reading

_MOST_SHOWN = 60
_CONVERTED = (
    "the target is converted to another period as if the years were independent. They are not where the resistance "
    "matters, since that stays the same, and the conversion then overstates the annual β"
)


class Slot(NamedTuple):
    """One input that a setting can change: a constant, a factor, a limit state's target, or the objective."""

    kind: str
    name: str


OBJECTIVE = Slot("objective", "")


class Plan:
    """One scenario of a study, or the study itself if it has none."""

    def __init__(self, source: Source, scenario: str | None = None, statistics: str | None = None) -> None:
        """With `statistics`, every variable that is fitted to test results is taken in that form."""
        self.source, self.scenario = source, scenario
        name = source.name if scenario is None else f"{source.name}: scenario {scenario}"
        try:
            validated = validate(edited(source.raw, scenario))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self.spec, self.errors = validated.spec, validated.errors
        self._plugins: list[PythonModel] = []
        self.functions = {
            **UNRESERVED,
            **STANDARD,
            **MODELS,
            **{k: self._plugin(k, v) for k, v in source.functions.items()},
        }
        self._reading = reading = Reading(source, validated, self.functions, list(source.notes), statistics=statistics)
        reading.constants.update(self.spec.constants)
        reading.members = {key: Members(key, factor) for key, factor in self.spec.factors.items() if factor.per}
        for key in self.spec.factors:
            with reading.reporting(f"factors.{key}"):
                check_name(key)
        self.groups = [GroupPlan(reading, name) for name in list[Any](self.spec.groups) or [None]]
        self.constants, self.fitted, self.warnings = reading.constants, reading.fitted, reading.warnings
        self.factors, self.beliefs = self._written_out(), Beliefs()
        self.free = [name for name, factor in self.factors.items() if factor.min < factor.max]
        self.constraints = self._constraints()
        lists = {"objective": self.spec.sweep.objective, **(self.spec.sweep.model_extra or {})}
        self.sweep = {key: lists[key] or [] for key in validated.raw.get("sweep", {}) if key != "pool"}
        self._check()
        if self.errors:
            shown = self.errors[:_MOST_SHOWN] + ["…"] * (len(self.errors) > _MOST_SHOWN)
            head = f"{len(self.errors)} errors\n  " if len(self.errors) > 1 else ""
            raise InputError(f"{name}: {head}" + "\n  ".join(shown))

    def _written_out(self) -> dict[str, Factor]:
        """The factors, with a member in place of each that has `per`."""
        found, reading = {}, self._reading
        for name, factor in self.spec.factors.items():
            if name not in reading.members:
                found[name] = factor
            elif "*" not in reading.validated.dropped and not any(
                e.startswith(f"factors.{name}:") for e in self.errors
            ):
                with reading.reporting(f"factors.{name}"):
                    found |= reading.members[name].factors([key for group in self.groups for key in group.space.names])
        return found

    def _constraints(self) -> list[Constraint]:
        found = []
        for index, text in enumerate(self.spec.calibration.constraints):
            try:
                found += read_constraint(text, self._reading, self.groups)
            except ExpressionError as error:
                self.errors.extend([f"calibration.constraints[{index}]: {error}"] * bool(str(error)))
        return found

    def with_statistics(self, statistics: str) -> Plan:
        """The same plan with its test results taken as a "sample", or as "predictive"."""
        if statistics not in self._twins:
            self._twins[statistics] = Plan(self.source, self.scenario, statistics)
        return self._twins[statistics]

    @cached_property
    def _twins(self) -> dict[str, Plan]:
        return {}

    @cached_property
    def own_slots(self) -> frozenset[Slot]:
        """What the scenario itself sets."""
        own = self.source.raw["scenarios"][self.scenario] if self.scenario is not None else {}
        names = [f"{section}.{key}" for section in ("constants", "factors") for key in own.get(section, ())]
        names += [
            f"{name}.{key}" for name, group in own.get("groups", {}).items() for key in group.get("constants", ())
        ]
        names += ["objective"] * ("objective" in own.get("calibration", ()))
        names += ["target.beta"] * bool(own.get("target", {}).keys() - {"period"})
        return frozenset(slot for name in names if self.knows(name) for slot in self.slots(name))

    def knows(self, name: str) -> bool:
        try:
            return bool(self.slots(name))
        except InputError:
            return False

    @property
    def python_models(self) -> list[PythonModel]:
        return self._plugins + [
            model for namespace in dict.fromkeys(g.namespace for g in self.groups) for model in namespace.models
        ]

    @cached_property
    def spaces(self) -> list[Space]:
        return [group.space.build(group.namespace.aliases) for group in self.groups]

    @property
    def size(self) -> int:
        return sum(group.space.size for group in self.groups)

    @cached_property
    def used(self) -> frozenset[str]:
        """The leaves that some formula uses."""
        nodes = [margin for _, margin, _ in self.constraints]
        return frozenset[str]().union(*(n.leaves for n in nodes), *(group.used() for group in self.groups))

    @property
    def notes(self) -> list[str]:
        found = self._reading.notes + [
            note for group in self.groups for note in group.space.notes(self.used, group.constants)
        ]
        layers = [group.target for group in self.spec.groups.values()] or [None]
        found += [_CONVERTED] * any(is_converted(self.spec.target, own) for own in layers)
        return list(dict.fromkeys(found))

    def _plugin(self, name: str, function: Callable[..., Any]) -> Callable[..., Node]:
        models: list[PythonModel] = []

        def call(*args: Node) -> Node:
            if not models:
                models.append(PythonModel(name, function, list(signature.parameters), self.spec.calibration.step))
                self._plugins.extend(models)
            return models[0].op(*args)

        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            signature = inspect.signature(call)
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    def slots(self, name: str) -> frozenset[Slot]:
        """What a name in `--set`, [sweep] or [uncertainty] addresses. All its slots are of one kind."""
        if name == "objective":
            return frozenset([OBJECTIVE])
        section, _, bare = name.partition(".")
        names = {*self.constants, *self.factors}
        if name == "beta" and name in names and any(aim.beta for g in self.groups for aim in g.aims.values()):
            raise InputError(
                "'beta' is both the target and a name; write target.beta, or constants.beta or factors.beta"
            )
        if name not in names and name.removeprefix("target.").partition(".")[0] == "beta":
            return self._target_slots(name.removeprefix("target.").partition(".")[2])
        name = bare if section in ("constants", "factors") and name not in self.constants else name
        if name in self.factors:
            return frozenset([Slot("factor", name)])
        if name in self._reading.members:
            return frozenset(Slot("factor", member(name, value)) for value in self._reading.members[name].starts)
        keys = [name] if name in self.constants else [g.constants[name] for g in self.groups if name in g.constants]
        if not keys:
            known = ["beta", *self.factors, *self.constants]
            raise InputError(f"'{name}' is not beta, a constant or a factor. {_suggest(name, known)}")
        return frozenset(Slot("constant", key) for key in keys)

    def _target_slots(self, state: str) -> frozenset[Slot]:
        """The top-level target of one limit state or, if none is named, of all."""
        states = list(dict.fromkeys(name for group in self.groups for name in group.aims))
        if state and state not in states:
            raise InputError(f"there is no limit state '{state}'. {_suggest(state, states)}")
        if state and len(states) > 1 and self.spec.calibration.combine == "series":
            raise InputError("a series system has one target; set beta")
        taking = {n for g in self.groups for n, aim in g.aims.items() if aim.inherited and state in ("", n)}
        if not taking:
            raise InputError("every group has its own target, so beta would change nothing; use a constant in them")
        return frozenset(Slot("target", name) for name in taking)

    def _kind(self, name: str) -> str:
        return next(iter(self.slots(name))).kind

    def _check(self) -> None:
        spec, reporting, dropped = self.spec, self._reading.reporting, self._reading.validated.dropped
        if self.size > limits.COMPONENTS:
            self.errors.append(f"space: {self.size:,} components are above the limit of {limits.COMPONENTS:,}")
        if not any(group.weight for group in self.groups):
            self.errors.append("groups: all weights are zero; make at least one positive")
        for key in self.sweep.keys() - {"objective"} - dropped:
            with reporting(f"sweep.{key}"):
                if any(slot.kind == "factor" and slot.name in self.free for slot in self.slots(key)):
                    raise InputError("a free factor cannot be swept; give it as a bare number in [factors]")
        for key in spec.sweep.pool if "sweep" not in self._reading.validated.damaged else ():
            with reporting("sweep.pool"):
                if key not in self.sweep:
                    raise InputError(f"'{key}' is not a key of [sweep]. {_suggest(key, self.sweep)}")
                if self._kind(key) != "constant":
                    raise InputError(f"only a constant can be pooled, and '{key}' is none")
        designs = list(dict.fromkeys(name for group in self.groups for name in group.definition.design))
        vary = spec.calibration.vary
        for name in {vary} if isinstance(vary, str) else set((vary or {}).values()):
            if name not in designs and name not in dropped:
                self.errors.append(f"calibration.vary: '{name}' is no entry of [design]. {_suggest(name, designs)}")
        for name in spec.report.show if "*" not in dropped else ():
            known = [key for group in self.groups for key in (*group.definition.show, *group.space.names)]
            if name not in known and name not in dropped:
                self.errors.append(f"report.show: '{name}' is no definition. {_suggest(name, spec.define)}")
        with reporting("report.by"):
            self.check_labels(spec.report.by if "*" not in dropped else ())
        if self.scenario is not None and "scenario" in self.sweep:
            self.errors.append("sweep.scenario: that is the name of the scenarios' own key; write constants.scenario")
        drawn = self._reading.statistics is None and "uncertainty" not in self._reading.validated.damaged
        if spec.uncertainty is not None and drawn:
            self._read_uncertainty(spec.uncertainty)

    def check_labels(self, names: Sequence[str]) -> None:
        """That β can be tabulated by these."""
        known = [key for group in self.groups for key in (*group.space.names, *group.namespace.aliases.values())]
        known += [*self.spec.sweep.pool, *[GROUP] * bool(self.spec.groups)]
        for name in names:
            if name not in known and name not in self._reading.validated.dropped:
                raise InputError(f"'{name}' is no label or axis of [space]. {_suggest(name, dict.fromkeys(known))}")
            if name in ("beta", "beta_start") or names.count(name) > 1:
                raise InputError(f"the table cannot have two columns called '{name}'; rename it")

    def _read_uncertainty(self, spec: Uncertainty) -> None:
        self.beliefs = Beliefs.read(self._reading, spec)
        taken = {slot for key in self.spec.sweep.pool if not self.errors for slot in self.slots(key)}
        drawn = {label for labels in self.beliefs.samples for label in labels}
        taken |= {Slot("constant", key) for key in self.constants if key.rpartition(".")[0] in drawn}
        for name in spec.model_extra or {}:
            with self._reading.reporting(f"uncertainty.{name}"):
                if self._kind(name) != "constant" or self.slots(name) & taken:
                    raise InputError("only a constant that is not pooled, or drawn by another entry, can be uncertain")
                taken |= self.slots(name)
