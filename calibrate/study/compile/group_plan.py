"""One group, with the top-level sections laid under it, read and compiled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, _suggest
from ...expressions.build import STANDARD
from ...expressions.graph import Node, leaf
from ...expressions.parser import NAME
from ...mechanics import MODELS
from ...population.model.namespace import Definition, Namespace, switch_of
from ...population.model.programs import Formulas
from ..file import entries
from ..file.schema import Layer
from ..resolve import targets
from ..resolve.fitted import Fitted, fit_variable
from .reading import Reading
from .space_plan import SpacePlan

_SECTIONS = ("constants", "space", "define", "variables", "design")


class _Compiled(NamedTuple):
    namespace: Namespace
    formulas: Formulas
    aims: dict[str, targets.Aim]
    given: list[Node]


class GroupPlan:
    def __init__(self, reading: Reading, name: str | None) -> None:
        self._reading, self.name = reading, name
        spec = reading.validated.spec
        top, own = spec.top(), Layer() if name is None else spec.groups[name]
        self._prefix = "" if name is None else f"groups.{name}."
        self.weight = own.weight
        self.definition = definition = Definition({factor: leaf(f"factor:{factor}") for factor in spec.factors})
        self._origins = dict.fromkeys(spec.factors, "factors")
        self.constants: dict[str, str] = {}  # name → its key among the study's constants
        self.companions: dict[str, str] = {}
        merged = self._merge(top, own)
        for constant, value in merged["constants"].items():
            self.constants[constant] = f"{name}.{constant}" if constant in own.constants else constant
            reading.constants[self.constants[constant]] = value
            definition.leaves[constant] = leaf(f"constant:{constant}")
        definition.define = merged["define"]
        definition.design = {k: vars(v) if isinstance(v, entries.Smallest) else v for k, v in merged["design"].items()}
        for section in ("limit_states", "survived"):
            setattr(definition, section, {**getattr(top, section), **getattr(own, section)})
            definition.keys.update({f"{section}.{k}": f"{self._prefix}{section}.{k}" for k in getattr(own, section)})
        definition.period = targets.reference_period(top.target, own.target)
        if own.target is not None and own.target.period is not None:
            definition.keys["target.period"] = f"{self._prefix}target.period"
        for variable, entry in merged["variables"].items():
            self._add_variable(variable, entry, f"{name}.{variable}" if variable in own.variables else variable)
        raw = reading.validated.raw
        order = [*raw.get("space", {}), *(raw["groups"][name].get("space", {}) if name is not None else ())]
        holder, key = (
            (own, f"{self._prefix}space") if own.space.model_fields_set - {*merged["space"]} else (top, "space")
        )
        self.space = SpacePlan(reading, definition, self._origins, merged["space"], holder.space, key, order)
        self._add_correlations(top, own)
        self._add_members()
        definition.cost = spec.calibration.cost
        definition.show = [
            name for name in spec.report.show if name.partition(".")[0] in self._origins and not self.space.has(name)
        ]
        definition.unusable.update(dict.fromkeys(reading.validated.dropped, ""))
        self.target_key = f"{self._prefix}target" if own.target is not None else "target"
        self.stated_target = targets.as_written(top.target, own.target)
        self.namespace, self.formulas, self.aims, self.given = self._compiled(top.target, own.target)
        self._check()

    def _compiled(self, top: entries.Target | None, own: entries.Target | None) -> _Compiled:
        """Groups that differ only in their constants and space share their formulas, and so can share a batch."""
        reading, definition = self._reading, self.definition
        spec, errors = reading.validated.spec, reading.validated.errors
        pairs = [entry[1:] for entry in definition.correlations]
        signature = repr((replace(definition, keys={}, correlations=[]), pairs, own))
        if signature not in reading.compiled or errors:  # a mistake is reported under each group's own key
            namespace = Namespace(definition, reading.functions, spec.calibration.step, errors)
            formulas = Formulas(namespace)
            known = [*spec.limit_states, *(state for group in spec.groups.values() for state in group.limit_states)]
            aims = targets.compile_aims(namespace, self._prefix, top, own, known)
            given = formulas.checks("moments.given", spec.moments.given, random=True)
            reading.compiled[signature] = _Compiled(namespace, formulas, aims, given)
        return reading.compiled[signature]

    def shadows(self, key: str) -> bool:
        """Whether the group has an entry of its own in place of this top-level constant."""
        return key in self._origins and self.constants.get(key) != key

    def used(self) -> set[str]:
        """The leaves that some formula uses, with each constant under its key in the study."""
        keys = {f"constant:{name}": f"constant:{key}" for name, key in self.constants.items()}
        return {keys.get(name, name) for name in self.namespace.used()}

    def _merge(self, top: Layer, own: Layer) -> dict[str, dict[str, Any]]:
        """A group's entry replaces the top-level one of the same name, whichever section that is in."""

        def section(layer: Layer, name: str) -> Mapping[str, Any]:
            return (layer.space.model_extra or {}) if name == "space" else getattr(layer, name)

        merged = {}
        for name in _SECTIONS:
            elsewhere = {key for other in _SECTIONS if other != name for key in section(own, other)}
            merged[name] = {k: v for k, v in section(top, name).items() if k not in elsewhere} | dict(
                section(own, name)
            )
            self.definition.keys.update({f"{name}.{key}": f"{self._prefix}{name}.{key}" for key in section(own, name)})
            for key in merged[name]:
                self._claim(key, name, self.definition.key(name, key))
        return merged

    def _claim(self, name: str, section: str, key: str) -> None:
        with self._reading.reporting(key):
            check_name(name)
            if self._origins.setdefault(name, section) != section:
                raise InputError(f"the name '{name}' is also in [{self._origins[name]}]; rename one of them")

    def _add_variable(self, name: str, entry: entries.Variable, label: str) -> None:
        keys, reading = entries.variable_keys(entry), self._reading
        if entry.companion_of is not None:
            self.companions[name] = entry.companion_of
        if entry.data is not None or entry.prior is not None:
            if label not in reading.fitted:
                with reading.reporting(self.definition.key("variables", name)):
                    self._fit(label, entry)
            if label not in reading.fitted:
                reading.validated.dropped.add(name)
                return
            keys |= reading.fitted[label].keys(name, entry) | (
                {"data": "DataFrame"} if not isinstance(entry.data, str | None) else {}
            )
            self.constants.update({f"{name}.{part}": f"{label}.{part}" for part in reading.fitted[label].constants})
        self.definition.variables[name] = keys
        if "occurs" in keys:
            self.definition.variables[switch_of(name)] = {"dist": "normal", "mean": 0.0, "sd": 1.0}

    def _fit(self, label: str, entry: entries.Variable) -> None:
        reading, table = self._reading, None
        if entry.data is not None:
            expected = list(filter(None, (entry.column, entry.measured, entry.predicted)))
            options = {"sheet": entry.sheet, "decimal": entry.decimal, "encoding": entry.encoding}
            table = reading.source.table(entry.data, expected=expected, **options)
            reading.notes += table.notes
        fitted = fit_variable(entry, table)
        if reading.statistics is not None and type(fitted) is Fitted:
            widened = fitted.as_predictive()
            fitted = widened if reading.statistics == "predictive" else replace(fitted, dist=widened.dist)
        reading.constants.update({f"{label}.{part}": value for part, value in fitted.constants.items()})
        reading.fitted[label] = fitted
        reading.warnings += [notice for notice in fitted.notices if notice not in reading.warnings]

    def _add_members(self) -> None:
        """In formulas, a factor with `per` is each component's own member."""
        reading, definition = self._reading, self.definition
        constants = {name: reading.constants[key] for name, key in self.constants.items()}
        for name, members in reading.members.items():
            del definition.leaves[name]
            definition.unusable[name] = ""
            with reading.reporting(f"factors.{name}"):
                if (node := members.in_group(self.name, self.space, constants)) is not None:
                    definition.leaves[name] = node
                elif self.name is not None and "*" not in reading.validated.dropped:
                    definition.unusable[name] = f"{name} is per {members.entry.per}, which group '{self.name}' lacks"

    def _add_correlations(self, top: Layer, own: Layer) -> None:
        pairs = {}
        for prefix, layer in (("", top), (self._prefix, own)):
            seen = set()
            for i, entry in enumerate(layer.correlation):
                key, pair = f"{prefix}correlation[{i}]", frozenset(entry.between)
                with self._reading.reporting(key):
                    if pair in seen:
                        raise InputError(f"the pair {' and '.join(entry.between)} is given twice; keep one")
                seen.add(pair)
                pairs[pair] = (key, *entry.between, entry.rho)
        self.definition.correlations = list(pairs.values())

    def _check(self) -> None:
        definition, validated, complain = self.definition, self._reading.validated, self.namespace.complain
        for section in ("variables", "limit_states"):
            if not getattr(definition, section) and not validated.damaged & {section, "*"} and not validated.dropped:
                complain(f"{self._prefix}{section}", "this section is required; add at least one entry")
        if len(definition.variables) > limits.VARIABLES:
            complain("variables", f"more than the limit of {limits.VARIABLES} random variables")
        for name, leader in self.companions.items():
            if leader not in definition.variables or leader in self.companions:
                others = [other for other in definition.variables if other not in self.companions]
                complain(
                    definition.key("variables", name),
                    f"companion_of must name a leading load. {_suggest(leader, others)}",
                )
        aims = [aim.resolved(None) for aim in self.aims.values()]
        leaves = [name for aim in aims if isinstance(aim, Node) for name in aim.leaves]
        if any(not name.startswith(("constant:", "column:", "broken")) for name in leaves):
            complain(self.target_key, "a target may use constants and the space, but no factor or design value")
        if any(
            not name.startswith(("constant:", "column:", "broken")) for n in self.formulas.periods for name in n.leaves
        ):
            complain(self.target_key, "a period may use constants and the space, but no factor or design value")
        if validated.spec.calibration.combine == "series" and len(set(aims)) > 1:
            complain(self.target_key, "a series system has one target; give a single beta")

    def quantity(self, source: Any) -> Node:
        """A formula given outside the file, or a limit state by its name."""
        if isinstance(source, str) and source in self.formulas.limit_states and source not in self._origins:
            return self.formulas.limit_states[source]
        return self.namespace.outside("--of", source)


def check_name(name: str) -> None:
    if not NAME.fullmatch(name):
        raise InputError("a name has only letters, digits and _, and does not start with a digit")
    if name in STANDARD or name in MODELS:
        raise InputError(f"'{name}' is the name of a function; choose another name")
