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

POOLED = "all"


class Slot(NamedTuple):
    kind: str
    name: str


OBJECTIVE, MAX_CHANGES = Slot("objective", ""), Slot("max_changes", "")


class Setting(NamedTuple):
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
    #: Of each factor with `per`.
    members: Mapping[str, Sequence[str]]
    #: For each group: its constants' keys in the study, by name; and its targets, by limit state.
    group_constants: Sequence[Mapping[str, str]]
    group_targets: Sequence[Mapping[str, ResolvedTarget]]
    is_series: bool
    #: Why a name could not be opened; and further names that could be, for the advice.
    refused: Mapping[str, str]
    others: Callable[[], Iterable[str]]

    def knows(self, name: str) -> bool:
        try:
            return bool(self.slots(name))
        except InputError:
            return False

    def kind(self, name: str) -> str:
        return next(iter(self.slots(name))).kind

    def slots(self, name: str) -> frozenset[Slot]:
        """What a name addresses. All its slots are of one kind."""
        if name == "objective":
            return frozenset([OBJECTIVE])

        is_taken = name in self.constants or name in self.factors
        if name == "beta" and is_taken and any(own.kind for group in self.group_targets for own in group.values()):
            raise InputError(
                "'beta' is both the target and a name; write target.beta, or constants.beta or factors.beta"
            )
        word, _, state = name.removeprefix("target.").partition(".")
        if word == "beta" and not is_taken and not any(name in own for own in self.group_constants):
            return self._target_slots(state)

        if not is_taken and not any(name in own for own in self.group_constants):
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
            return frozenset(Slot("factor", own) for own in self.members.get(name, [name]))

        keys = [name] if name in self.constants else [own[name] for own in self.group_constants if name in own]
        if not keys:
            known = dict.fromkeys(
                ["beta", "max_changes", *itertools.islice(self.factors, 1000), *self.constants, *self.others()]
            )
            known.pop(name, None)  # such as the period of a record
            if any(own.startswith(base := f"{name.partition('.')[0]}.") for own in known):
                known = {own: None for own in known if own.startswith(base)}
            kinds = ", nor a variable's key that can be set or a table's cell" * ("." in name or "[" in name)
            unknown = f"'{name}' is not beta, a constant or a factor{kinds}. {_suggest(name, known)}"
            if bare in self.constants:
                unknown += f" For one group alone, first give it its own entry, as groups.{section}.constants.{bare}."
            raise InputError(self.refused.get(name, unknown))
        return frozenset(Slot("constant", key) for key in keys)

    def _target_slots(self, state: str) -> frozenset[Slot]:
        """The top-level target of one limit state or, if none is named, of all."""
        states = list(dict.fromkeys(name for group in self.group_targets for name in group))
        if state and state not in states:
            raise InputError(f"there is no limit state '{state}'. {_suggest(state, states)}")
        if state and len(states) > 1 and self.is_series:
            raise InputError("a series system has one target; set beta")
        inheriting = {name for group in self.group_targets for name, own in group.items() if own.inherited}
        taking = inheriting & {state} if state else inheriting
        if not taking:
            raise InputError("every group has its own target, so beta would change nothing; use a constant in them")
        return frozenset(Slot("target", name) for name in taking)


def objective_name(objective: Any) -> str:
    return objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")


def cells(
    addresses: Addresses, sweep: Mapping[str, list[Any]], pool: Sequence[str], pins: Mapping[str, Any]
) -> list[Cell]:
    """The runs of a sweep, with the values of --set and --objective laid over each."""
    pinned = _broadest_first([_read_pin(addresses, name, value) for name, value in pins.items()], "--set ")
    slots = {key: addresses.slots(key) for key in sweep}
    _broadest_first([Setting(key, own, None, "sweep") for key, own in slots.items()], "sweep.")
    lists, pooled = _narrowed(sweep, pool, slots, pinned)

    found = []
    for values in _combinations(lists, pooled):
        swept = [
            Setting(key, slots[key], tuple(lists[key]) if value is POOLED else value, "sweep")
            for key, value in values.items()
        ]
        label = {key: objective_name(value) if key == "objective" else value for key, value in values.items()}
        found.append(Cell(label, [*sorted(swept, key=_breadth), *pinned]))
    return found


def scenario_settings(addresses: Addresses, origin: str, values: Mapping[str, Any]) -> list[Setting]:
    """A file's or a scenario's `set`, from the weakest up. It lies beneath the sweep."""
    found = []
    for name, raw in values.items():
        try:
            read = fields.read_objective if name == "objective" else fields.number
            found.append(Setting(name, addresses.slots(name), read(raw), origin))
        except ValueError as error:
            raise InputError(f"set.{name}: {error}") from None
    return _broadest_first(found, "set.")


def winners(settings: Sequence[Setting]) -> dict[Slot, Setting]:
    """Each slot takes its value from the last setting that addresses it."""
    return dict(sorted({slot: own for own in settings for slot in own.slots}.items()))


def starts_from(constants: Mapping[str, float], following: Mapping[str, Collection[str]]) -> dict[str, float]:
    """The starts of the members whose `start` names a constant. `following` has its keys, in all the groups."""
    found = {}
    for member, keys in following.items():
        values = sorted({constants[key] for key in keys})
        if len(values) > 1:
            advice = f"set {' and '.join(sorted(keys))} alike"
            raise InputError(f"{member} would have two starts, {values[0]:g} and {values[1]:g}; {advice}")
        found[member] = values[0]
    return found


def _read_pin(addresses: Addresses, name: str, raw: Any) -> Setting:
    flag, read = ("--objective", fields.read_objective) if name == "objective" else (f"--set {name}", fields.number)
    try:
        return Setting(name, addresses.slots(name), read(raw), f"flag {flag}")
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _breadth(setting: Setting) -> tuple[int, bool]:
    """Sorts the broadest first. Of two names for the same slots, the one that names its group or state is narrower."""
    return -len(setting.slots), "." in setting.name or "[" in setting.name


def _broadest_first(settings: list[Setting], prefix: str) -> list[Setting]:
    """Refuses a setting that the others leave nothing to set."""
    ordered = sorted(settings, key=_breadth)
    for i, setting in enumerate(ordered):
        later = [other for other in ordered[i + 1 :] if other.slots & setting.slots]
        differs = setting.value is None or any(other.value != setting.value for other in later)
        if differs and setting.slots <= frozenset().union(*(other.slots for other in later)):
            others = ", ".join(prefix + other.name for other in later)
            raise InputError(f"{prefix}{setting.name}: all that it sets is also set by {others}; keep one of them")
    return ordered


def _narrowed(
    sweep: Mapping[str, list[Any]], pool: Sequence[str], slots: Mapping[str, frozenset[Slot]], pinned: list[Setting]
) -> tuple[dict[str, list[Any]], list[str]]:
    """The sweep and its pooled keys. A key that is pinned entirely keeps only that value."""
    lists, pooled = dict(sweep), list(dict.fromkeys(pool))
    pins = winners(pinned)
    for key, own in slots.items():
        if own <= pins.keys():
            pooled = [other for other in pooled if other != key]
            lists[key] = list(dict.fromkeys(pins[slot].value for slot in own))
            if len(lists[key]) > 1:  # pinned in parts, so that no one value labels the run
                del lists[key]
    return lists, pooled


def _combinations(lists: dict[str, list[Any]], pooled: list[str]) -> list[dict[str, Any]]:
    grids = [lists]
    if pooled:
        grids.append({key: [POOLED] if key in pooled else values for key, values in lists.items()})
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > limits.RUNS:
        raise InputError(f"sweep: {count:,} runs are above the limit of {limits.RUNS:,}")
    return [dict(zip(grid, values)) for grid in grids for values in itertools.product(*grid.values())]
