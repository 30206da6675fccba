"""A study that has been read, checked and compiled."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError, _suggest
from ..expressions.build import STANDARD, build, margins
from ..expressions.external import PythonModel
from ..expressions.graph import ExpressionError, Node, leaf
from ..expressions.parser import parse
from ..mechanics import MODELS
from ..population.space import Space
from .beliefs import Beliefs
from .group_plan import GroupPlan, check_name
from .reading import Reading
from .schema import Uncertainty, validate
from .source import Source

_MOST_SHOWN = 60


class Slot(NamedTuple):
    """One input that a setting can change: a constant, a factor, a limit state's target, or the objective."""

    kind: str
    name: str


OBJECTIVE = Slot("objective", "")


class Plan:
    def __init__(self, source: Source) -> None:
        self.source = source
        try:
            validated = validate(source.raw)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        self.spec, self.errors = validated.spec, validated.errors
        self._plugins: list[PythonModel] = []
        self.functions = {**STANDARD, **MODELS, **{k: self._plugin(k, v) for k, v in source.functions.items()}}
        self._reading = reading = Reading(source, validated, self.functions, list(source.notes))
        reading.constants.update(self.spec.constants)
        for name in self.spec.factors:
            with reading.reporting(f"factors.{name}"):
                check_name(name)
        self.groups = [GroupPlan(reading, name) for name in list[Any](self.spec.groups) or [None]]
        self.constants, self.fitted, self.warnings = reading.constants, reading.fitted, reading.warnings
        self.factors, self.beliefs = self.spec.factors, Beliefs()
        self.free = [name for name, factor in self.factors.items() if factor.min < factor.max]
        self.constraints = [
            part for i, text in enumerate(self.spec.calibration.constraints) for part in self._constraint(i, text)
        ]
        lists = {"objective": self.spec.sweep.objective, **(self.spec.sweep.model_extra or {})}
        self.sweep = {key: lists[key] or [] for key in validated.raw.get("sweep", {}) if key != "pool"}
        self._check()
        if self.errors:
            shown = self.errors[:_MOST_SHOWN] + ["…"] * (len(self.errors) > _MOST_SHOWN)
            head = f"{len(self.errors)} errors\n  " if len(self.errors) > 1 else ""
            raise InputError(f"{source.name}: {head}" + "\n  ".join(shown))

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.source,)

    @property
    def python_models(self) -> list[PythonModel]:
        return self._plugins + [
            model for scope in dict.fromkeys(g.scope for g in self.groups) for model in scope.models
        ]

    @contextmanager
    def sharing_calls(self, executor: Executor | None) -> Iterator[None]:
        """Meanwhile, the calls of scalar Python models are shared out on the executor."""
        try:
            for model in self.python_models:
                model.executor = executor
            yield
        finally:
            for model in self.python_models:
                model.executor = None

    @cached_property
    def spaces(self) -> list[Space]:
        return [group.space.build(group.scope.aliases) for group in self.groups]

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

    def _constraint(self, index: int, text: str) -> list[tuple[str, Node, bool]]:
        def lookup(name: str) -> Node:
            if name in self.spec.factors or name in self.spec.constants:
                return leaf(f"{'factor' if name in self.spec.factors else 'constant'}:{name}")
            if name in self._reading.validated.dropped:
                raise ExpressionError("")
            if name == "pi" or name in self.spec.define:
                nodes = {group.scope.lookup(name) for group in self.groups}
                shared = {
                    f"constant:{key}" for key in self.spec.constants if not any(g.shadows(key) for g in self.groups)
                }
                if len(nodes) == 1 and all(n.startswith("factor:") or n in shared for n in next(iter(nodes)).leaves):
                    return nodes.pop()
            known = [*self.spec.factors, *self.spec.constants]
            raise ExpressionError(f"'{name}' is no factor or top-level constant. {_suggest(name, known)}")

        try:
            return [
                (text, margin, equality) for margin, equality in margins(build(parse(text), lookup, self.functions))
            ]
        except ExpressionError as error:
            self.errors.extend([f"calibration.constraints[{index}]: {error}"] * bool(str(error)))
            return []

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
        if spec.uncertainty is not None and "uncertainty" not in self._reading.validated.damaged:
            self._read_uncertainty(spec.uncertainty)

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
