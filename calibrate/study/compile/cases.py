"""The one place that settles a run's inputs.

The file and its groups give every input a value. Over them are laid, in this order, the scenario, the sweep, the
user's options and an uncertainty draw. A setting addresses one or more *slots*: a constant, a factor's start, or a
limit state's target. Among settings of one kind, the one with fewer slots wins, so `steel.v` wins over `v`.
A setting is applied, or refused, or warned of.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, Notice
from ...population.solving.state import Options
from ..file import fields
from ..file.entries import Calibration
from ..file.schema import overridden
from .plan import OBJECTIVE, Plan, Slot
from .variants import Variants

POOLED = "all"


@dataclass(frozen=True)
class Case:
    """Every input of one run."""

    plan: Plan
    settings: Calibration
    constants: dict[str, float]
    factors: dict[str, float]  # start values
    #: By limit state, what replaces the top-level target.
    targets: dict[str, float] = field(default_factory=dict)
    shift: float = 0.0  # added to every target
    label: dict[str, Any] = field(default_factory=dict)
    #: By swept name, the constants that it sets and the values that form one population.
    pooled: dict[str, tuple[tuple[str, ...], tuple[float, ...]]] = field(default_factory=dict)
    #: The labels to tabulate β by.
    by: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def options(self) -> Options:
        s = self.settings
        return Options(
            method=s.method,
            combine=s.combine,
            search=s.search,
            sorm_formula=s.sorm_formula,
            sorm_fit=s.sorm_fit,
            seed=s.seed,
            samples=s.samples,
            target_cov=s.target_cov,
            check=s.check_design_points,
        )

    def describe(self) -> str:
        return ", ".join(f"{k} = {v}" if isinstance(v, str) else f"{k} = {v:g}" for k, v in self.label.items())

    def detached(self) -> Callable[[Variants], Case]:
        """The case without its plan, to send to a worker that has its own copy of the study."""
        return partial(
            _attached, self.plan.scenario, {key: value for key, value in vars(self).items() if key != "plan"}
        )

    def with_constants(self, changes: Mapping[str, float]) -> Case:
        """The case of an uncertainty draw, or of a step for a slope."""
        return replace(self, constants=self.constants | dict(changes))


def _attached(scenario: str | None, inputs: dict[str, Any], study: Variants) -> Case:
    return Case(study.plans[scenario], **inputs)


class _Setting(NamedTuple):
    name: str
    slots: frozenset[Slot]
    value: Any


def objective_name(objective: Any) -> str:
    return objective if isinstance(objective, str) else getattr(objective, "__name__", "custom")


def settle(plans: Sequence[Plan], options: Mapping[str, Any], pins: Mapping[str, Any], by: Any = None) -> list[Case]:
    """A case for each run of each scenario.

    `options` replace keys of [calibration], `pins` are the values of --set and --objective, and `by` is --by.
    """
    cases = []
    for plan in plans:
        # A name that only other scenarios have is no mistake.
        lacking = [name for name in pins if not plan.knows(name) and any(other.knows(name) for other in plans)]
        notices = [Notice("unused", f"--set {name} does not apply to this scenario") for name in lacking]
        starts = {name: float(factor.start) for name, factor in plan.factors.items()}
        settings = overridden("calibration", plan.spec.calibration, **options)
        base = Case(plan, settings, dict(plan.constants), starts, by=_labels(plan, by), notices=tuple(notices))
        cases += _swept(base, {name: value for name, value in pins.items() if name not in lacking})
        if len(cases) > limits.RUNS:
            raise InputError(f"scenarios: their runs together are above the limit of {limits.RUNS:,}")
    return cases


def _labels(plan: Plan, by: Any) -> tuple[str, ...]:
    names = tuple(overridden("report", plan.spec.report, by=by).by)
    try:
        plan.check_labels(names)
    except InputError as error:
        raise InputError(f"--by: {error}") from None
    return names


def _swept(base: Case, pins: Mapping[str, Any]) -> list[Case]:
    plan, lead = base.plan, {} if base.plan.scenario is None else {"scenario": base.plan.scenario}
    pinned = _broadest_first([_read_pin(plan, name, value) for name, value in pins.items()], "--set ")
    slots = {key: plan.slots(key) for key in plan.sweep}
    _broadest_first([_Setting(key, own, None) for key, own in slots.items()], "sweep.")
    sweep, pool = _narrowed(plan, slots, pinned)
    cases = []
    for cell in _cells(plan, sweep, pool):
        swept = [
            _Setting(key, slots[key], tuple(sweep[key]) if value is POOLED else value) for key, value in cell.items()
        ]
        layers = [*sorted(swept, key=_breadth), *pinned]
        label = lead | {key: objective_name(value) if key == "objective" else value for key, value in cell.items()}
        case = _laid_over(replace(base, label=label), layers)
        cases.append(replace(case, notices=(*base.notices, *_doubts(case, layers))))
    return cases


def _read_pin(plan: Plan, name: str, raw: Any) -> _Setting:
    try:
        return _Setting(
            name, plan.slots(name), fields.read_objective(raw) if name == "objective" else fields.number(raw)
        )
    except ValueError as error:
        raise InputError(f"{'--objective' if name == 'objective' else f'--set {name}'}: {error}") from None


def _breadth(setting: _Setting) -> tuple[int, bool]:
    """Sorts the broadest first. Of two names for the same slots, the one that names its group or state is narrower."""
    return -len(setting.slots), "." in setting.name or "[" in setting.name


def _broadest_first(settings: list[_Setting], origin: str) -> list[_Setting]:
    """Refuses a setting that the others leave nothing to set."""
    ordered = sorted(settings, key=_breadth)
    for i, setting in enumerate(ordered):
        later = [other for other in ordered[i + 1 :] if other.slots & setting.slots]
        differs = setting.value is None or any(other.value != setting.value for other in later)
        if differs and setting.slots <= frozenset().union(*(other.slots for other in later)):
            others = ", ".join(origin + other.name for other in later)
            raise InputError(f"{origin}{setting.name}: all that it sets is also set by {others}; keep one of them")
    return ordered


def _narrowed(
    plan: Plan, slots: Mapping[str, frozenset[Slot]], pinned: list[_Setting]
) -> tuple[dict[str, list[Any]], list[str]]:
    """The sweep and its pooled keys. A key that is pinned entirely keeps only that value."""
    sweep, pool = dict(plan.sweep), list(dict.fromkeys(plan.spec.sweep.pool))
    values = {slot: pin.value for pin in pinned for slot in pin.slots}
    for key, own in slots.items():
        if own <= values.keys():
            distinct = list(dict.fromkeys(values[slot] for slot in own))
            pool = [other for other in pool if other != key]
            sweep[key] = distinct
            if len(distinct) > 1:  # pinned in parts, so that no one value labels the run
                del sweep[key]
    return sweep, pool


def _cells(plan: Plan, sweep: dict[str, list[Any]], pool: list[str]) -> list[dict[str, Any]]:
    grids = [sweep] + [{key: [POOLED] if key in pool else values for key, values in sweep.items()}] * bool(pool)
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > limits.RUNS:
        raise InputError(f"sweep: {count:,} runs are above the limit of {limits.RUNS:,}")
    if plan.size * math.prod(len(sweep[key]) for key in pool) > limits.COMPONENTS:
        raise InputError(f"sweep.pool: the pooled population is above the limit of {limits.COMPONENTS:,} components")
    return [dict(zip(grid, values)) for grid in grids for values in itertools.product(*grid.values())]


def _laid_over(case: Case, layers: list[_Setting]) -> Case:
    """Each slot takes its value from the last layer that addresses it. A tuple of values is pooled."""
    winners = {slot: layer for layer in layers for slot in layer.slots}

    def of_kind(kind: str) -> dict[str, Any]:
        own = {slot.name: layer.value for slot, layer in sorted(winners.items()) if slot.kind == kind}
        return {name: value for name, value in own.items() if not isinstance(value, tuple)}

    pooled = {
        layer.name: (tuple(slot.name for slot in sorted(layer.slots) if winners[slot] is layer), layer.value)
        for layer in layers
        if isinstance(layer.value, tuple)
    }
    return replace(
        case,
        settings=replace(case.settings, objective=winners[OBJECTIVE].value) if OBJECTIVE in winners else case.settings,
        constants=case.constants | of_kind("constant"),
        factors=case.factors | of_kind("factor"),
        targets=of_kind("target"),
        pooled=pooled,
    )


def _doubts(case: Case, layers: list[_Setting]) -> list[Notice]:
    """Settings that do less, or more, than their name suggests."""
    plan, found = case.plan, []
    for name, slots, value in layers:
        kind, keys = next(iter(slots)).kind, sorted(slot.name for slot in slots)
        if slots & plan.own_slots and (name not in plan.source.raw["scenarios"][plan.scenario].get("sweep", ())):
            found.append(Notice("overridden", f"{name} is set or swept, which replaces the scenario's own value"))
        if kind == "target":
            found += _target_doubts(plan, name, keys)
        elif kind == "constant" and any(value != plan.constants[key] for key in keys):
            if not any(f"constant:{key}" in plan.used for key in keys):
                found.append(Notice("unused", f"no formula uses the constant {name}, so changing it has no effect"))
            elif own := [str(group.name) for group in plan.groups if group.shadows(keys[0])]:
                found.append(Notice("overridden", f"{keys[0]} keeps its own value in the groups {', '.join(own)}"))
        elif kind == "factor" and any(value != plan.factors[key].start for key in keys):
            unused = not any(f"factor:{key}" in plan.used for key in keys)
            found += [Notice("unused", f"no formula uses the factor {name}, so changing it has no effect")] * unused
    if case.settings.objective == "cost" and case.settings.cost is None:
        raise InputError('calibration.cost: the cost objective needs a formula, such as "1 + 0.03 * z + 100 * pf"')
    costed = case.settings.objective in ("floor", "cost") or "objective" in plan.sweep
    if case.settings.cost is not None and not costed:
        found.append(Notice("unused", "calibration.cost counts only under the objectives cost and floor"))
    return list(dict.fromkeys(found))


def _target_doubts(plan: Plan, name: str, states: list[str]) -> list[Notice]:
    found, every = [], name in ("beta", "target.beta")
    own = [
        str(group.name)
        for group in plan.groups
        if any(not aim.inherited for state, aim in group.aims.items() if every or state in states)
    ]
    if own:
        found.append(Notice("overridden", f"{name} does not apply to groups with their own target: {', '.join(own)}"))
    table = plan.spec.target.beta if plan.spec.target else None
    if isinstance(table, dict) and len({table.get(state) for state in states}) > 1:
        message = (
            f"{name} replaces the different targets of all the limit states ({', '.join(states)}); "
            f"to change one, write beta.{states[0]} or the like"
        )
        found.append(Notice("overridden", message))
    return found
