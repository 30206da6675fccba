"""What a reader of the explorer can move in each scenario: the target, the swept keys and [report.explore]."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError
from ...expressions.graph import Node
from ...results.records import Control, Run, featured_among
from ...study.compile.cases import TARGET_SHIFT, Case, make_cases
from ...study.compile.compiled_study import CompiledStudy
from ...study.compile.plan import Plan
from ...study.resolve.settings import POOLED, Slot
from ..calibration.analysers import SizeAnalyser
from ..commands import Request
from ..common.structures import Structures
from ..common.targets import has_target

Value = float | str | None
#: The default range is the study's target with these added.
_STEPS = [step / 10 for step in range(-5, 6)]
_MOST_DECIMALS = 3  # of a stepped target: 3.8 − 0.1 must read 3.7
_SHIFT = frozenset([Slot("shift", "")])


class Setter(NamedTuple):
    """A control, with the inputs that it sets."""

    control: Control
    slots: frozenset[Slot]
    is_swept: bool = False


class Offer(NamedTuple):
    """The controls of one scenario. `cases` are its runs in the report, and `remark` says why the target is fixed."""

    cases: Sequence[Case]
    setters: list[Setter]
    remark: str = ""

    @property
    def combinations(self) -> int:
        return math.prod(len(setter.control.values) for setter in self.setters)


def offers(study: CompiledStudy, request: Request, cases: Sequence[Case], runs: Sequence[Run] = ()) -> list[Offer]:
    """Return the controls of each scenario. Raise InputError if [report.explore] is wrong or asks for too much.

    Before any solving there are no `runs`. A target of "current" then has no value, but as many steps.
    """
    _refuse_unknown_names(study)
    by_scenario: dict[str | None, list[int]] = {}
    for index, case in enumerate(cases):
        by_scenario.setdefault(case.plan.scenario, []).append(index)
    size = sum(case.size * max(len(group.aims) for group in case.plan.groups) for case in cases)

    def offered(is_too_many: bool) -> list[Offer]:
        return [
            _offer(study, request, [cases[i] for i in indices], [runs[i] for i in indices if runs], size, is_too_many)
            for indices in by_scenario.values()
        ]

    scenario_offers = offered(is_too_many=False)
    if sum(offer.combinations for offer in scenario_offers) > limits.EXPLORED:
        scenario_offers = offered(is_too_many=True)
        if any(case.plan.spec.report.explore is not None for case in cases):
            _refuse_too_many(study, scenario_offers)
    return scenario_offers


def _refuse_unknown_names(study: CompiledStudy) -> None:
    """Raise InputError for an explored name that no scenario has. A name that only some have is no mistake."""
    plans = list(study.every_plan.values())
    for plan in plans:
        if TARGET_SHIFT in (plan.spec.report.explore or {}) and all(other.has_current_target for other in plans):
            reason = f'a target of "current" cannot be shifted; list values of beta in place of {TARGET_SHIFT}'
            raise InputError(f"{study.source.name}: report.explore: {reason}")
        for name in (plan.spec.report.explore or {}).keys() - {TARGET_SHIFT}:
            try:
                if not any(other.able_to_set([name]).knows(name) for other in plans):
                    plan.able_to_set([name]).addresses.slots(name)
            except InputError as error:
                reason = str(error).removeprefix(f"{study.source.name}: ")
                raise InputError(f"{study.source.name}: report.explore: {reason}") from None


def _refuse_too_many(study: CompiledStudy, scenario_offers: Sequence[Offer]) -> None:
    if (total := sum(offer.combinations for offer in scenario_offers)) > limits.EXPLORED:
        largest = max(scenario_offers, key=lambda offer: offer.combinations)
        counts = " × ".join(f"{len(control.values)} of {control.name}" for control, *_ in largest.setters)
        scenarios = f", in the largest of {len(scenario_offers)} scenarios" * (len(scenario_offers) > 1)
        raise InputError(
            f"{study.source.name}: report.explore: {total:,} combinations are above the limit of {limits.EXPLORED} "
            f"({counts}{scenarios}). List fewer values, list the targets yourself, or choose one --scenario"
        )


def _offer(
    study: CompiledStudy, request: Request, cases: Sequence[Case], runs: Sequence[Run], size: int, is_too_many: bool
) -> Offer:
    """Return one scenario's controls. `size` counts the limit states of all the components in all the runs."""
    featured = featured_among([(None, bool(case.pooled)) for case in cases])[0]
    case, explored = cases[featured], cases[featured].plan.spec.report.explore
    setters = _swept(cases, case)
    for name, values in (explored or {}).items():
        if (slots := _slots(study, case, name)) is None:
            continue
        if slots in setters:
            setters[slots] = _with_values(setters[slots], values)
        else:
            start = _value_in_study(study, request, case.plan.scenario, name)
            setters[slots] = _with_values(Setter(Control(name=name, values=[start], start=0), slots), values)

    every_target = _slots(study, case, _name_of_target(case.plan))
    listed = [slots for name in explored or () if (slots := _slots(study, case, name)) in (every_target, _SHIFT)]
    target_slots, remark = next(filter(None, listed), None), ""
    if target_slots is None:
        remark = _without_a_target(cases) or ("" if explored is not None else _too_costly(cases, size, is_too_many))
        if not remark and (target := _default_target(study, request, case, runs[featured] if runs else None, setters)):
            setters[target_slots := target.slots] = target
        elif every_target in setters:
            target_slots = every_target
        elif not remark:
            remark = 'it is "current" for some limit states, and a number for others'

    # Typed factors are judged by the same curves for every target, if each answer has one.
    if target_slots in setters and has_target(case) and POOLED not in setters[target_slots].control.values:
        target = setters.pop(target_slots)
        setters = {target.slots: target._replace(control=target.control.having(is_target=True)), **setters}
    return Offer(cases, list(setters.values()), remark)


def _swept(cases: Sequence[Case], featured: Case) -> dict[frozenset[Slot], Setter]:
    """Return a control for each swept key that has several values, set to that of the `featured` run."""
    setters = {}
    for name in featured.plan.sweep:
        if len(values := list(dict.fromkeys(case.label.get(name) for case in cases))) > 1:
            control = Control(name=name, values=[featured.label[name]], start=0)
            setter = _with_values(Setter(control, featured.plan.addresses.slots(name), is_swept=True), values)
            setters[setter.slots] = setter
    return setters


def _with_values(setter: Setter, more: Sequence[Value]) -> Setter:
    """Return a control with more values, in rising order. None comes first, and words come last."""
    control = setter.control
    values = sorted(
        dict.fromkeys([*control.values, *more]),
        key=lambda value: -math.inf if value is None else math.inf if isinstance(value, str) else value,
    )
    return setter._replace(control=control.having(values=values, start=values.index(control.values[control.start])))


def _slots(study: CompiledStudy, case: Case, name: str) -> frozenset[Slot] | None:
    """Return the inputs that a name sets in this scenario, or None if it sets nothing there."""
    plan = study.every_plan[case.plan.scenario]
    if name == TARGET_SHIFT and "target" not in {*plan.spec.variables, *plan.spec.groups}:
        return None if plan.has_current_target else _SHIFT
    plan = plan.able_to_set([name])
    return plan.addresses.slots(name) if plan.knows(name) else None


def _name_of_target(plan: Plan) -> str:
    return "beta" if plan.knows("beta") and plan.addresses.kind("beta") == "target" else "target.beta"


def _value_in_study(study: CompiledStudy, request: Request, scenario: str | None, name: str) -> Value:
    """Return the value of `--set name` that would change nothing in a scenario's runs, or None if there is none."""
    plans = [plan and plan.able_to_set([name]) for plan in (study.every_plan[scenario], study.baseline)]
    assert plans[0] is not None
    cases = make_cases([plans[0]], request.options, pins_for(study, scenario, request.pins), None, plans[1])
    if name == TARGET_SHIFT and not plans[0].knows(name):
        return cases[0].shift
    values = {_value_of(case, slot) for case in cases for slot in case.plan.addresses.slots(name)}
    for today in filter(None, (case.baseline for case in cases)):  # it takes the constants and factors of --set too
        if today.plan.knows(name) and today.plan.addresses.kind(name) in ("constant", "factor"):
            values |= {_value_of(today, slot) for slot in today.plan.addresses.slots(name)}
    return values.pop() if len(values) == 1 else None


def _value_of(case: Case, slot: Slot) -> Value:
    """Return the value that an input has in a run, or None if it is a formula, pooled or absent."""
    if slot.kind == "target":
        return _target_of(case, slot.name)
    if slot.kind == "objective":
        return case.settings.objective if isinstance(case.settings.objective, str) else None
    tables: dict[str, Mapping[str, Any]] = {"constant": case.constants, "factor": case.factors, "classes": case.classes}
    value = tables[slot.kind].get(slot.name) if slot.kind in tables else case.settings.max_changes
    return None if value is None or math.isnan(value) or slot.name in case.pooled_keys else float(value)


def _target_of(case: Case, state: str) -> float | None:
    """Return the number that could be set as a limit state's top-level target without changing it, if there is one."""
    if state in case.targets:
        return case.targets[state]
    aims = [aim for group in case.plan.groups if (aim := group.aims.get(state)) and aim.inherited]
    values = {aim.beta.value if isinstance(aim.beta, Node) else None for aim in aims}
    value = values.pop() if len(values) == 1 else None
    # A target that is set may be for another period than the stated one.
    return value if value is not None and all(aim.resolved(value) is aim.resolved(None) for aim in aims) else None


def _default_target(
    study: CompiledStudy, request: Request, case: Case, run: Run | None, setters: Mapping[frozenset[Slot], Setter]
) -> Setter | None:
    """Return the control of the target with its default range, or None if no one number moves all the targets.

    It sets `beta` where the study has one target. Several targets are shifted together, and so keep their differences.
    """
    name = _name_of_target(case.plan)
    slots, aims = _slots(study, case, name), [aim for group in case.plan.groups for aim in group.aims.values()]
    sets_all = all(aim.inherited for aim in aims) and not case.shift
    sets_all &= not any(other & slots for other in setters if other != slots) if slots else False
    if slots and sets_all:
        start = _value_in_study(study, request, case.plan.scenario, name)
        setter = setters.get(slots) or Setter(Control(name=name, values=[start], start=0), slots)
        if isinstance(centre := setter.control.values[setter.control.start], float):
            return _with_values(setter, _around(centre))
        if not case.targets and not any(isinstance(aim.beta, Node) for aim in aims) and centre is None:  # "current"
            today = run.target.mean if run and run.target else None
            return _with_values(setter, _around(round(today or 0.0, 1)))
    if _slots(study, case, TARGET_SHIFT) != _SHIFT:
        return None
    setter = Setter(Control(name=TARGET_SHIFT, values=[case.shift], start=0), _SHIFT)
    return _with_values(setter, _around(case.shift))


def _around(target: float) -> list[float]:
    """Return the default range round a target. One that is no round number, as from a p_f, gets round neighbours."""
    centre = target if target == round(target, _MOST_DECIMALS) else round(target, 1)
    return [round(centre + step, _MOST_DECIMALS) for step in _STEPS]


def _without_a_target(cases: Sequence[Case]) -> str:
    """Return why moving the target would say nothing about a scenario, or ""."""
    if not all(map(has_target, cases)):
        return "the study has none"
    if all(case.settings.objective == "cost" and case.settings.max_shortfall is None for case in cases):
        return "the factors follow from the cost, and not from the target"
    return ""


def _too_costly(cases: Sequence[Case], size: int, is_too_many: bool) -> str:
    """Return why a scenario gets the default range of targets only if it asks, or "" if it gets that anyway."""
    case = cases[0]
    if case.plan.python_models:
        reason = "each run calls a Python model"
    elif any(case.chooses_format for case in cases):
        reason = "each run searches for a format"
    elif size > limits.EXPLORED_BY_DEFAULT or len(case.plan.free) > limits.MEMBERS:
        reason = "the study is large"
    elif case.settings.verify or case.method.is_noisy or (case.method.is_sampled and not _has_curves(case)):
        reason = "each run needs its own sampling"
    elif is_too_many:
        return f"that would give more than {limits.EXPLORED} combinations"
    else:
        return ""
    return f"{reason}, which takes time. To have the range of targets all the same, add [report.explore] to the study"


def _has_curves(case: Case) -> bool:
    """Return whether runs at other targets can share one set of curves of β."""
    return bool(case.plan.free) and bool(SizeAnalyser.of(Structures.of(case, case.plan.free)))


def pins_for(study: CompiledStudy, scenario: str | None, pins: Mapping[str, Any]) -> dict[str, Any]:
    """Return those values of --set that this scenario or the baseline has a use for."""
    plans = [plan.able_to_set(pins) for plan in (study.every_plan[scenario], study.baseline) if plan]
    return {name: value for name, value in pins.items() if name == TARGET_SHIFT or any(p.knows(name) for p in plans)}
