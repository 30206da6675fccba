"""From the [target] sections of a group's layers to one target for each limit state. docs/meaning.md has the steps."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...errors import InputError, Notice, _suggest
from ..file.entries import Target, given
from ..file.library import target_tables
from ..file.schema import validate
from .layers import TARGET_VALUES, Layer, Role, laid_over, table_in
from .reading import Reading

#: The name of the target that is today's mean β.
CURRENT = "current"
_TOP_LEVEL = (Role.FILE, Role.SCENARIO)


@dataclass(frozen=True)
class Period:
    """A reference period, as a number of years or a formula, and its key in the file."""

    years: Any
    key: str = field(repr=False)


@dataclass(frozen=True)
class Alpha:
    """The factor α on the target β, as a number or a formula, with its key in the file and its origin."""

    value: Any
    key: str = field(repr=False)
    origin: str = field(repr=False)


@dataclass(frozen=True)
class ResolvedTarget:
    """One limit state's target."""

    #: "beta", "pf", "name" or CURRENT, with what is written there. None where the study gives no target.
    kind: str | None
    value: Any
    #: It is the top-level target, so setting or sweeping `beta` replaces it.
    inherited: bool
    #: The periods that the stated β and a β from a setting are for. Either is converted to `period`, which is T.
    stated_for: Period | None
    set_for: Period | None
    period: Period | None
    key: str = field(repr=False)
    origin: str = field(repr=False)
    alpha: Alpha | None = None


class _TargetLayer(NamedTuple):
    """One layer's [target]."""

    role: Role
    origin: str
    key: str
    target: Target
    depth: int

    def gives(self, state: str) -> bool:
        """Return whether this layer states a target for the limit state."""
        beta = self.target.beta
        return state in beta if isinstance(beta, dict) else bool(given(self.target).keys() & TARGET_VALUES)

    @property
    def name(self) -> str:
        """The name of its named target in lower case, or an empty string."""
        return (self.target.name or "").strip().lower()


class Targets:
    """The targets of one group: `by_state` has one for each limit state, and `period` is the reference period T."""

    def __init__(self, reading: Reading, group: str | None, states: Collection[str]) -> None:
        self._reading, self._prefix = reading, "" if group is None else f"groups.{group}."
        layers = reading.scenario.layers(group)
        self._layers = [target_layer for layer in layers if (target_layer := self._read(layer, group)) is not None]
        self._check_names()

        period_layer = _layer_giving_period(self._layers)
        self.period = _period(self._layers)
        self.period_origin = period_layer and period_layer.origin
        #: The key to cite in messages about the target as a whole.
        self.key = self._layers[-1].key if self._layers else "target"
        self.by_state = {state: self._resolved(state) for state in states}
        self.alpha: Alpha | None = None
        for layer in [layer for layer in self._layers if layer.target.alpha is not None][-1:]:
            self._take_alpha(Alpha(layer.target.alpha, f"{layer.key}.alpha", layer.origin))

    def _take_alpha(self, alpha: Alpha) -> None:
        """Give every limit state this α. Report an error if a target is "current", which takes none."""
        self.alpha = alpha
        self.by_state = {state: replace(target, alpha=alpha) for state, target in self.by_state.items()}
        if alpha.value != 1 and any(target.kind == CURRENT for target in self.by_state.values()):
            with self._reading.reporting(alpha.key):
                raise InputError(
                    'a target of "current" is today\'s β of the model as it is written, and takes no alpha; remove '
                    "alpha"
                )

    def open_alpha(self, constant: Any) -> None:
        """Replace α by a constant of the study, so that it can be set, swept and drawn."""
        self._take_alpha(Alpha(constant, f"{self.key}.alpha", self.alpha.origin if self.alpha else "not stated"))

    def _read(self, layer: Layer, group: str | None) -> _TargetLayer | None:
        """Return a layer's validated [target], or None if it has none or has a mistake."""
        if not (written := table_in(layer.sections, "target")):
            return None
        validated, top_level = self._reading.validated, layer.role in _TOP_LEVEL
        key = "target" if top_level else f"{self._prefix}target"
        in_force = validated.spec.target if top_level else validated.spec.groups[str(group)].target
        if in_force is None:  # its mistake has been reported
            return None
        if given(in_force) == written:
            return _TargetLayer(layer.role, layer.origin, key, in_force, layer.depth)
        alone = validate({"target": written})
        errors = [key.removesuffix("target") + error for error in alone.errors]
        validated.errors += [error for error in errors if error not in validated.errors]
        return (
            None
            if alone.spec.target is None
            else _TargetLayer(layer.role, layer.origin, key, alone.spec.target, layer.depth)
        )

    def _check_names(self) -> None:
        """Report each unknown limit state and each unknown named target."""
        reading = self._reading
        spec = reading.validated.spec
        states = [*spec.limit_states, *(state for group in spec.groups.values() for state in group.limit_states)]
        for layer in self._layers:
            for state in layer.target.beta.keys() - set(states) if isinstance(layer.target.beta, dict) else ():
                with reading.reporting(f"{layer.key}.beta.{state}"):
                    raise InputError(f"there is no such limit state. {_suggest(state, states)}")
            if layer.target.name is not None and layer.name not in (*target_tables(), CURRENT):
                with reading.reporting(f"{layer.key}.name"):
                    advice = f"{_suggest(layer.name, [*target_tables(), CURRENT])} 'calibrate targets' lists them."
                    raise InputError(f"unknown target '{layer.target.name}'. {advice}")

    def _layers_with_role(self, *roles: Role) -> list[_TargetLayer]:
        return [layer for layer in self._layers if layer.role in roles]

    def _resolved(self, state: str) -> ResolvedTarget:
        """Return the target of one limit state, from the last layer that states one, with the periods to convert."""
        source_layer = next((layer for layer in reversed(self._layers) if layer.gives(state)), None)
        inherited = source_layer is None or source_layer.role in _TOP_LEVEL
        # The last period that a β can have been written for. A group's lies beyond a top-level β, and converts it.
        latest_period = _period(self._layers_with_role(*_TOP_LEVEL)) if inherited else self.period

        role = Role.FILE if source_layer is None else source_layer.role
        stated_for = self._period_in_force(
            role, self._depth_of_settings(state) if source_layer is None else source_layer.depth
        )
        if (
            stated_for is None
            and latest_period is not None
            and source_layer is not None
            and source_layer.name != CURRENT
        ):
            self._reading.warn(_nothing_to_convert(self._reading, source_layer))
        stated_for = stated_for or latest_period
        is_swept = _has_beta(table_in(self._reading.scenario.written, "sweep"), state)
        depth = max(self._depth_of_settings(state), source_layer.depth if source_layer else 0)
        set_for = latest_period if is_swept else self._period_in_force(role, depth) or latest_period

        if source_layer is None:
            self._refuse_gap(state)
            return ResolvedTarget(None, None, True, stated_for, set_for, self.period, "target", "")
        if inherited and not same_period(latest_period, self.period):
            self._refuse_conversion(source_layer, latest_period)

        kind = next(key for key in given(source_layer.target) if key in TARGET_VALUES)
        key, value = f"{source_layer.key}.{kind}", source_layer.name or getattr(source_layer.target, kind)
        if isinstance(value, dict):
            key, value = f"{key}.{state}", value[state]
        if source_layer.name == CURRENT:
            kind, stated_for = CURRENT, self.period
        return ResolvedTarget(kind, value, inherited, stated_for, set_for, self.period, key, source_layer.origin)

    def _period_in_force(self, role: Role, depth: int) -> Period | None:
        """Return the period that the author of one layer could see.

        A file knows of no scenario, and of no file that extends it.
        """
        if role in (Role.FILE, Role.GROUP):
            return _period([layer for layer in self._layers_with_role(Role.FILE, role) if layer.depth <= depth])
        return _period([layer for layer in self._layers if layer.role.value <= role.value])

    def _depth_of_settings(self, state: str) -> int:
        """Return the depth of the last file that sets or sweeps β, or else that of the study's own file."""
        files = self._reading.scenario.files
        depths = [
            i for i, file in enumerate(files) if _has_beta({**file.settings, **table_in(file.sections, "sweep")}, state)
        ]
        return max(depths, default=len(files) - 1)

    def _refuse_gap(self, state: str) -> None:
        """Report a limit state without a target, if a table of β by limit state leaves it out."""
        if table_keys := [layer.key for layer in self._layers if isinstance(layer.target.beta, dict)]:
            with self._reading.reporting(f"{table_keys[-1]}.beta"):
                raise InputError(f"the limit state '{state}' has no target; add it")

    def _refuse_conversion(self, source_layer: _TargetLayer, stated_for: Period | None) -> None:
        """Report an error if a top-level target cannot be converted to the group's period."""
        with self._reading.reporting(f"{self._prefix}target.period"):
            if source_layer.name == CURRENT:
                raise InputError('a target of "current" cannot be converted; add name = "current" here')
            if stated_for is None:
                raise InputError("the top-level target has no period to convert from; add target.period, in years")

    @property
    def names(self) -> list[str]:
        """The names of the library's targets that are in force."""
        return [target.value for target in self.by_state.values() if target.kind == "name"]

    @property
    def sources(self) -> list[str]:
        """The `source` of the target in force, as a list of at most one.

        A later β ends the source of an earlier one.
        """
        last = max((i for i, layer in enumerate(self._layers) if given(layer.target).keys() & TARGET_VALUES), default=0)
        return [layer.target.source for layer in self._layers[last:] if layer.target.source][-1:]

    def as_written(self) -> dict[str, Any]:
        """Return the keys of [target] that are in force, and any period that β was converted from, for the result."""
        merged: Mapping[str, Any] = {}
        for layer in self._layers:
            merged = laid_over(merged, {"target": given(layer.target)})
        stated_periods = [
            target.stated_for for target in self.by_state.values() if not same_period(target.stated_for, self.period)
        ]
        converted = " and ".join(
            dict.fromkeys(f"{period.years}".removesuffix(".0") for period in stated_periods if period)
        )
        return {key: value for key, value in merged.get("target", {}).items() if key != "source"} | (
            {"converted from period": converted} if converted else {}
        )

    def is_converted(self) -> bool:
        """Return whether some target was given for another period than the one that it is analysed for."""
        return any(
            not same_period(start, end) for target in self.by_state.values() for start, end in conversions(target)
        )

    def converting_settings(self) -> list[str]:
        """Return the limit states for which a set β is for the file's period, and is converted to the scenario's."""
        top_level = _period(self._layers_with_role(*_TOP_LEVEL))
        return [
            state
            for state, target in self.by_state.items()
            if target.inherited and not same_period(target.set_for, top_level)
        ]


def _has_beta(settings: Collection[str], state: str) -> bool:
    """Return whether one of these names of settings addresses the target of this limit state."""
    return any(name.removeprefix("target.") in ("beta", f"beta.{state}") for name in settings)


def conversions(target: ResolvedTarget) -> Iterator[tuple[Period | None, Period | None]]:
    """Yield the steps of a target's conversion, each as a pair of periods.

    The first is from a named target's own period to the one that it is stated for. The second is from that to T.
    """
    if (library_period := named_period(target)) is not None:
        yield library_period, target.stated_for
    if target.stated_for is not None:
        yield target.stated_for, target.period


def named_period(target: ResolvedTarget) -> Period | None:
    """Return the period that the library gives a named target, or None for any other target.

    It is None too if the source names no period. That β is taken to be for the period that the study states.
    """
    years = target_tables().get(target.value, {}).get("period") if target.kind == "name" else None
    return None if years is None else Period(years, target.key)


def same_period(first: Period | None, second: Period | None) -> bool:
    return (first and first.years) == (second and second.years)


def _layer_giving_period(layers: Sequence[_TargetLayer]) -> _TargetLayer | None:
    """Return the last layer that states a period or, failing that, the last that names a target which has one."""
    stating = [layer for layer in layers if layer.target.period is not None]
    naming = [layer for layer in layers if target_tables().get(layer.name, {}).get("period")]
    return next(reversed(stating or naming), None)


def _period(layers: Sequence[_TargetLayer]) -> Period | None:
    """Return the period that is in force after these layers, or None."""
    if (layer := _layer_giving_period(layers)) is None:
        return None
    return Period(layer.target.period or target_tables()[layer.name]["period"], f"{layer.key}.period")


def _nothing_to_convert(reading: Reading, source_layer: _TargetLayer) -> Notice:
    """Return the warning that a β without a period is kept as it is for a later layer's period."""
    if "period" not in table_in(reading.scenario.changes, "target") and len(reading.scenario.files) > 1:
        message = (
            f"extends: {source_layer.key} in {source_layer.origin} has no period to convert from, so its β is kept "
            "for the new period. If that is right, repeat the β beside that period"
        )
        return Notice("ambiguous", message)
    message = (
        f"scenarios.{reading.scenario.name}: {source_layer.key} has no period to convert from, so its β is kept for "
        f"the scenario's period. To have it converted, add {source_layer.key}.period to the file. To keep it, repeat "
        "the β in the scenario"
    )
    return Notice("ambiguous", message)
