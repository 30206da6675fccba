"""Settings: what a name in [sweep] or `--set` addresses, and which of several wins.

A setting addresses one or more *slots*: a constant, a factor's start, a limit state's target, the objective, or a
format's count. Among settings of one kind, the one with fewer slots wins, so `steel.v` wins over `v`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, _suggest
from ..file import fields
from .targets import ResolvedTarget

#: In a run's label, the value of a key whose values are all pooled into one population.
POOLED = "all"
_MOST_SUGGESTED = 1000  # factors that are compared with a misspelt name; a map may have far more, and that is slow


class Slot(NamedTuple):
    """One input that a setting can change.

    `kind` is "constant", "factor", "target", "classes", "objective" or "max_changes".
    """

    kind: str
    name: str


OBJECTIVE, MAX_CHANGES = Slot("objective", ""), Slot("max_changes", "")


class Setting(NamedTuple):
    """A value from `set`, [sweep] or a flag, with the slots that its name addresses."""

    name: str
    slots: frozenset[Slot]
    #: A tuple of values is pooled.
    value: Any
    origin: str

    @property
    def kind(self) -> str:
        return next(iter(self.slots)).kind


class Cell(NamedTuple):
    """One run of a sweep: its label, and its settings from the weakest up."""

    label: dict[str, Any]
    settings: list[Setting]


@dataclass(frozen=True)
class Addresses:
    """All that a setting can change in one scenario."""

    constants: Collection[str]
    factors: Collection[str]
    #: The names of the members of each factor with `per`.
    members: Mapping[str, Sequence[str]]
    #: For each group: its constants' keys in the study, by name; and its targets, by limit state.
    group_constants: Sequence[Mapping[str, str]]
    group_targets: Sequence[Mapping[str, ResolvedTarget]]
    is_series: bool
    #: By name, why it could not be opened. `others` gives the names that could be, for the advice in a message.
    refused: Mapping[str, str]
    others: Callable[[], Iterable[str]]

    def knows(self, name: str) -> bool:
        """Return whether the name addresses anything in this scenario."""
        try:
            return bool(self.slots(name))
        except InputError:
            return False

    def kind(self, name: str) -> str:
        """Return the kind of the slots that the name addresses."""
        return next(iter(self.slots(name))).kind

    def slots(self, name: str) -> frozenset[Slot]:
        """Return the slots that a name addresses, which are all of one kind. Raise InputError if there are none."""
        if name == "objective":
            return frozenset([OBJECTIVE])

        is_taken = name in self.constants or name in self.factors
        if (
            name == "beta"
            and is_taken
            and any(target.kind for group in self.group_targets for target in group.values())
        ):
            raise InputError(
                "'beta' is both the target and a name; write target.beta, or constants.beta or factors.beta"
            )
        word, _, state = name.removeprefix("target.").partition(".")
        if word == "beta" and not is_taken and not any(name in constants for constants in self.group_constants):
            return self._target_slots(state)

        if not is_taken and not any(name in constants for constants in self.group_constants):
            if name.removeprefix("calibration.") == "max_changes":
                return frozenset([MAX_CHANGES])
            entry, _, key = name.removeprefix("factors.").partition(".")
            if key == "classes" and entry in self.members:
                return frozenset([Slot("classes", entry)])
            if key == "classes" and entry in self.factors:
                raise InputError(f"{entry} has no members to put in classes; give it a per")

        section, _, bare = name.partition(".")
        if section in ("constants", "factors") and name not in self.constants:
            name = bare
        if name in self.factors or name in self.members:
            return frozenset(Slot("factor", factor) for factor in self.members.get(name, [name]))

        keys = (
            [name]
            if name in self.constants
            else [constants[name] for constants in self.group_constants if name in constants]
        )
        if not keys:
            candidates = dict.fromkeys(
                [
                    "beta",
                    "max_changes",
                    *itertools.islice(self.factors, _MOST_SUGGESTED),
                    *self.constants,
                    *self.others(),
                ]
            )
            candidates.pop(name, None)  # such as the period of a record
            if any(candidate.startswith(base := f"{name.partition('.')[0]}.") for candidate in candidates):
                candidates = {candidate: None for candidate in candidates if candidate.startswith(base)}
            kinds = ", nor a variable's key that can be set or a table's cell" * ("." in name or "[" in name)
            unknown = f"'{name}' is not beta, a constant or a factor{kinds}. {_suggest(name, candidates)}"
            if bare in self.constants:
                unknown += f" For one group alone, first give it its own entry, as groups.{section}.constants.{bare}."
            raise InputError(self.refused.get(name, unknown))
        return frozenset(Slot("constant", key) for key in keys)

    def _target_slots(self, state: str) -> frozenset[Slot]:
        """Return the slot of one limit state's top-level target or, if `state` is empty, those of all."""
        states = list(dict.fromkeys(name for group in self.group_targets for name in group))
        if state and state not in states:
            raise InputError(f"there is no limit state '{state}'. {_suggest(state, states)}")
        if state and len(states) > 1 and self.is_series:
            raise InputError("a series system has one target; set beta")
        inheriting = {name for group in self.group_targets for name, target in group.items() if target.inherited}
        addressed = inheriting & {state} if state else inheriting
        if not addressed:
            raise InputError(
                "every group has its own target, so beta would change nothing; write their targets with a constant, "
                "and set that"
            )
        return frozenset(Slot("target", name) for name in addressed)


def objective_name(objective: Any) -> str:
    """Return the name of a built-in objective, or that of the user's function."""
    return objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")


def cells(
    addresses: Addresses, sweep: Mapping[str, list[Any]], pool: Sequence[str], pins: Mapping[str, Any]
) -> list[Cell]:
    """Return the runs of a sweep, each with the `pins` laid over it.

    `pins` are the values of --set and --objective. The keys in `pool` give further runs, which pool their values.
    """
    pinned = _broadest_first([_read_pin(addresses, name, value) for name, value in pins.items()], "--set ")
    slots = {key: addresses.slots(key) for key in sweep}
    _broadest_first([Setting(key, key_slots, None, "sweep") for key, key_slots in slots.items()], "sweep.")
    swept_values, pooled = _sweep_after_pins(sweep, pool, slots, pinned)

    runs = []
    for values in _combinations(swept_values, pooled):
        swept = [
            Setting(key, slots[key], tuple(swept_values[key]) if value is POOLED else value, "sweep")
            for key, value in values.items()
        ]
        label = {key: objective_name(value) if key == "objective" else value for key, value in values.items()}
        runs.append(Cell(label, [*sorted(swept, key=_broadest_first_key), *pinned]))
    return runs


def scenario_settings(addresses: Addresses, origin: str, values: Mapping[str, Any]) -> list[Setting]:
    """Return the settings of a file's or a scenario's `set`, from the weakest up. They lie beneath the sweep."""
    settings = []
    for name, raw in values.items():
        try:
            read = fields.read_objective if name == "objective" else fields.number
            settings.append(Setting(name, addresses.slots(name), read(raw), origin))
        except ValueError as error:
            raise InputError(f"set.{name}: {error}") from None
    return _broadest_first(settings, "set.")


def winners(settings: Sequence[Setting]) -> dict[Slot, Setting]:
    """Return the setting that each slot takes its value from, which is the last that addresses it."""
    return dict(sorted({slot: setting for setting in settings for slot in setting.slots}.items()))


def starts_from(constants: Mapping[str, float], following: Mapping[str, Collection[str]]) -> dict[str, float]:
    """Return the start of each member whose `start` names a constant.

    `following` gives each such member the keys of that constant in all the groups. Their values must agree.
    """
    starts = {}
    for member, keys in following.items():
        values = sorted({constants[key] for key in keys})
        if len(values) > 1:
            advice = f"set {' and '.join(sorted(keys))} alike"
            raise InputError(f"{member} would have two starts, {values[0]:g} and {values[1]:g}; {advice}")
        starts[member] = values[0]
    return starts


def _read_pin(addresses: Addresses, name: str, raw: Any) -> Setting:
    """Return the setting for one value of --set or --objective."""
    flag, read = ("--objective", fields.read_objective) if name == "objective" else (f"--set {name}", fields.number)
    try:
        return Setting(name, addresses.slots(name), read(raw), f"flag {flag}")
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _broadest_first_key(setting: Setting) -> tuple[int, bool]:
    """Return a key that sorts the broadest setting first.

    Of two names for the same slots, the one that names its group or limit state is the narrower.
    """
    return -len(setting.slots), "." in setting.name or "[" in setting.name


def _broadest_first(settings: list[Setting], prefix: str) -> list[Setting]:
    """Return the settings sorted from the broadest to the narrowest.

    Refuse a setting that the narrower ones leave nothing to set. `prefix` stands before each name in the message.
    """
    ordered = sorted(settings, key=_broadest_first_key)
    for i, setting in enumerate(ordered):
        narrower = [other for other in ordered[i + 1 :] if other.slots & setting.slots]
        differs = setting.value is None or any(other.value != setting.value for other in narrower)
        if differs and setting.slots <= frozenset().union(*(other.slots for other in narrower)):
            narrower_names = ", ".join(prefix + other.name for other in narrower)
            raise InputError(
                f"{prefix}{setting.name}: all that it sets is also set by {narrower_names}; keep one of them"
            )
    return ordered


def _sweep_after_pins(
    sweep: Mapping[str, list[Any]], pool: Sequence[str], slots: Mapping[str, frozenset[Slot]], pinned: list[Setting]
) -> tuple[dict[str, list[Any]], list[str]]:
    """Return the values of each swept key, and the keys that are pooled, once the flags are applied.

    A key that the flags cover entirely keeps only their value, and is not pooled.
    """
    swept_values, pooled = dict(sweep), list(dict.fromkeys(pool))
    pins = winners(pinned)
    for key, key_slots in slots.items():
        if key_slots <= pins.keys():
            pooled = [other for other in pooled if other != key]
            swept_values[key] = list(dict.fromkeys(pins[slot].value for slot in key_slots))
            if len(swept_values[key]) > 1:  # pinned in parts, so that no one value labels the run
                del swept_values[key]
    return swept_values, pooled


def _combinations(swept_values: dict[str, list[Any]], pooled: list[str]) -> list[dict[str, Any]]:
    """Return every combination of the swept values, and then those in which each `pooled` key is `POOLED`."""
    grids = [swept_values]
    if pooled:
        grids.append({key: [POOLED] if key in pooled else values for key, values in swept_values.items()})
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > limits.RUNS:
        raise InputError(f"sweep: {count:,} runs are above the limit of {limits.RUNS:,}")
    return [dict(zip(grid, values)) for grid in grids for values in itertools.product(*grid.values())]
