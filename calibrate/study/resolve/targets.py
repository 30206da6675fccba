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

CURRENT = "current"
_TOP_LEVEL = (Role.FILE, Role.SCENARIO)


@dataclass(frozen=True)
class Period:
    """A number of years or a formula, and its key in the file."""

    years: Any
    key: str = field(repr=False)


@dataclass(frozen=True)
class Alpha:
    """The share of the target that one side takes: a number or a formula, its key in the file, and its origin."""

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
    #: The periods that the stated β, and a β that is set, are for; and T, to which either is converted.
    stated_for: Period | None
    set_for: Period | None
    period: Period | None
    key: str = field(repr=False)
    origin: str = field(repr=False)
    alpha: Alpha | None = None


class _Stated(NamedTuple):
    """One layer's [target]."""

    role: Role
    origin: str
    key: str
    target: Target
    depth: int

    def gives(self, state: str) -> bool:
        beta = self.target.beta
        return state in beta if isinstance(beta, dict) else bool(given(self.target).keys() & TARGET_VALUES)

    @property
    def name(self) -> str:
        return (self.target.name or "").strip().lower()


class Targets:
    """Those of one group."""

    def __init__(self, reading: Reading, group: str | None, states: Collection[str]) -> None:
        self._reading, self._prefix = reading, "" if group is None else f"groups.{group}."
        layers = reading.scenario.layers(group)
        self._stated = [own for layer in layers if (own := self._read(layer, group)) is not None]
        self._check_names()

        giving = _giving_period(self._stated)
        self.period = _period(self._stated)
        self.period_origin = giving and giving.origin
        #: In messages about the target as a whole.
        self.key = self._stated[-1].key if self._stated else "target"
        self.by_state = {state: self._resolved(state) for state in states}
        self.alpha: Alpha | None = None
        for own in [own for own in self._stated if own.target.alpha is not None][-1:]:
            self._take_alpha(Alpha(own.target.alpha, f"{own.key}.alpha", own.origin))

    def _take_alpha(self, alpha: Alpha) -> None:
        self.alpha = alpha
        self.by_state = {state: replace(own, alpha=alpha) for state, own in self.by_state.items()}
        if alpha.value != 1 and any(own.kind == CURRENT for own in self.by_state.values()):
            with self._reading.reporting(alpha.key):
                raise InputError('a target of "current" is today\'s β of what is modelled, and takes no alpha')

    def open_alpha(self, constant: Any) -> None:
        self._take_alpha(Alpha(constant, f"{self.key}.alpha", self.alpha.origin if self.alpha else "not stated"))

    def _read(self, layer: Layer, group: str | None) -> _Stated | None:
        if not (written := table_in(layer.sections, "target")):
            return None
        validated, top_level = self._reading.validated, layer.role in _TOP_LEVEL
        key = "target" if top_level else f"{self._prefix}target"
        in_force = validated.spec.target if top_level else validated.spec.groups[str(group)].target
        if in_force is None:  # its mistake has been reported
            return None
        if given(in_force) == written:
            return _Stated(layer.role, layer.origin, key, in_force, layer.depth)
        alone = validate({"target": written})
        found = [key.removesuffix("target") + error for error in alone.errors]
        validated.errors += [error for error in found if error not in validated.errors]
        return (
            None
            if alone.spec.target is None
            else _Stated(layer.role, layer.origin, key, alone.spec.target, layer.depth)
        )

    def _check_names(self) -> None:
        reading = self._reading
        spec = reading.validated.spec
        known = [*spec.limit_states, *(state for group in spec.groups.values() for state in group.limit_states)]
        for own in self._stated:
            for state in own.target.beta.keys() - set(known) if isinstance(own.target.beta, dict) else ():
                with reading.reporting(f"{own.key}.beta.{state}"):
                    raise InputError(f"there is no such limit state. {_suggest(state, known)}")
            if own.target.name is not None and own.name not in (*target_tables(), CURRENT):
                with reading.reporting(f"{own.key}.name"):
                    advice = f"{_suggest(own.name, [*target_tables(), CURRENT])} 'calibrate targets' lists them."
                    raise InputError(f"unknown target '{own.target.name}'. {advice}")

    def _among(self, *roles: Role) -> list[_Stated]:
        return [own for own in self._stated if own.role in roles]

    def _resolved(self, state: str) -> ResolvedTarget:
        stating = next((own for own in reversed(self._stated) if own.gives(state)), None)
        inherited = stating is None or stating.role in _TOP_LEVEL
        # The last period that a β can have been written for. A group's lies beyond a top-level β, and converts it.
        latest = _period(self._among(*_TOP_LEVEL)) if inherited else self.period

        role = Role.FILE if stating is None else stating.role
        stated_for = self._in_force(role, self._depth_of_settings(state) if stating is None else stating.depth)
        if stated_for is None and latest is not None and stating is not None and stating.name != CURRENT:
            self._reading.warn(_nothing_to_convert(self._reading, stating))
        stated_for = stated_for or latest
        is_swept = _has_beta(table_in(self._reading.scenario.written, "sweep"), state)
        depth = max(self._depth_of_settings(state), stating.depth if stating else 0)
        set_for = latest if is_swept else self._in_force(role, depth) or latest

        if stating is None:
            self._refuse_gap(state)
            return ResolvedTarget(None, None, True, stated_for, set_for, self.period, "target", "")
        if inherited and not same_period(latest, self.period):
            self._refuse_conversion(stating, latest)

        kind = next(key for key in given(stating.target) if key in TARGET_VALUES)
        key, value = f"{stating.key}.{kind}", stating.name or getattr(stating.target, kind)
        if isinstance(value, dict):
            key, value = f"{key}.{state}", value[state]
        if stating.name == CURRENT:
            kind, stated_for = CURRENT, self.period
        return ResolvedTarget(kind, value, inherited, stated_for, set_for, self.period, key, stating.origin)

    def _in_force(self, role: Role, depth: int) -> Period | None:
        """The period that whoever wrote one layer could see. A file knows of no scenario, nor of a file above it."""
        if role in (Role.FILE, Role.GROUP):
            return _period([own for own in self._among(Role.FILE, role) if own.depth <= depth])
        return _period([own for own in self._stated if own.role.value <= role.value])

    def _depth_of_settings(self, state: str) -> int:
        """Of the last file that sets or sweeps β, or else of the study's own."""
        files = self._reading.scenario.files
        setting = [
            i for i, file in enumerate(files) if _has_beta({**file.settings, **table_in(file.sections, "sweep")}, state)
        ]
        return max(setting, default=len(files) - 1)

    def _refuse_gap(self, state: str) -> None:
        if tables := [own.key for own in self._stated if isinstance(own.target.beta, dict)]:
            with self._reading.reporting(f"{tables[-1]}.beta"):
                raise InputError(f"the limit state '{state}' has no target; add it")

    def _refuse_conversion(self, stating: _Stated, stated_for: Period | None) -> None:
        with self._reading.reporting(f"{self._prefix}target.period"):
            if stating.name == CURRENT:
                raise InputError('a target of "current" cannot be converted; add name = "current" here')
            if stated_for is None:
                raise InputError("the top-level target has no period to convert from; add target.period, in years")

    @property
    def names(self) -> list[str]:
        """Of the named targets that give a β."""
        return [own.value for own in self.by_state.values() if own.kind == "name"]

    @property
    def sources(self) -> list[str]:
        """A source is for its own β, and does not outlast that."""
        last = max((i for i, own in enumerate(self._stated) if given(own.target).keys() & TARGET_VALUES), default=0)
        return [own.target.source for own in self._stated[last:] if own.target.source][-1:]

    def as_written(self) -> dict[str, Any]:
        """The keys that are in force, for the record."""
        merged: Mapping[str, Any] = {}
        for own in self._stated:
            merged = laid_over(merged, {"target": given(own.target)})
        starts = [own.stated_for for own in self.by_state.values() if not same_period(own.stated_for, self.period)]
        converted = " and ".join(dict.fromkeys(f"{start.years}".removesuffix(".0") for start in starts if start))
        return {key: own for key, own in merged.get("target", {}).items() if key != "source"} | (
            {"converted from period": converted} if converted else {}
        )

    def is_converted(self) -> bool:
        """Whether some target was given for another period than the one that it is analysed for."""
        return any(not same_period(start, end) for own in self.by_state.values() for start, end in conversions(own))

    def converting_settings(self) -> list[str]:
        """The limit states for which a β that is set is for the file's period, and the scenario converts it."""
        top_level = _period(self._among(*_TOP_LEVEL))
        return [
            state for state, own in self.by_state.items() if own.inherited and not same_period(own.set_for, top_level)
        ]


def _has_beta(settings: Collection[str], state: str) -> bool:
    return any(name.removeprefix("target.") in ("beta", f"beta.{state}") for name in settings)


def conversions(target: ResolvedTarget) -> Iterator[tuple[Period | None, Period | None]]:
    """From a named target's own period to the one that it is stated for, and from that to T."""
    if (own := named_period(target)) is not None:
        yield own, target.stated_for
    if target.stated_for is not None:
        yield target.stated_for, target.period


def named_period(target: ResolvedTarget) -> Period | None:
    """None also for a source that names no period, which is taken for the one that is stated."""
    years = target_tables().get(target.value, {}).get("period") if target.kind == "name" else None
    return None if years is None else Period(years, target.key)


def same_period(one: Period | None, other: Period | None) -> bool:
    return (one and one.years) == (other and other.years)


def _giving_period(layers: Sequence[_Stated]) -> _Stated | None:
    """The last layer that states a period or, failing that, names a target that has one."""
    stating = [own for own in layers if own.target.period is not None]
    naming = [own for own in layers if target_tables().get(own.name, {}).get("period")]
    return next(reversed(stating or naming), None)


def _period(layers: Sequence[_Stated]) -> Period | None:
    if (own := _giving_period(layers)) is None:
        return None
    return Period(own.target.period or target_tables()[own.name]["period"], f"{own.key}.period")


def _nothing_to_convert(reading: Reading, stating: _Stated) -> Notice:
    if "period" not in table_in(reading.scenario.changes, "target") and len(reading.scenario.files) > 1:
        message = (
            f"extends: {stating.key} in {stating.origin} has no period to convert from, so its β is kept for the new "
            "period; repeat the β beside that period to confirm it"
        )
        return Notice("ambiguous", message)
    message = (
        f"scenarios.{reading.scenario.name}: {stating.key} has no period to convert from, so its β is kept for the "
        f"scenario's period; add {stating.key}.period to the file to have it converted, or repeat the β in the "
        "scenario to keep it"
    )
    return Notice("ambiguous", message)
