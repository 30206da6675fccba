"""Warnings about settings and draws that do less, or more, than their name suggests."""

from collections.abc import Iterator, Sequence

from ...errors import Notice
from ...expressions.graph import Node
from ...expressions.parser import NAME
from ...population.model.membership import member_leaf
from ...population.model.variables import WHICH_DRAW, Basis
from ..file.entries import Calibration
from ..resolve.layers import table_in
from ..resolve.settings import Setting
from .group_plan import GroupPlan
from .plan import Plan

_MEDIAN = 0.5  # a characteristic value above this fractile is taken to be a load's


def setting_warnings(plan: Plan, settings: Sequence[Setting], calibration: Calibration) -> list[Notice]:
    """Return the warnings about one run's settings. `settings` are those of its sweep and its flags."""
    notices = []
    for place, setting in enumerate([*plan.settings, *settings]):
        is_the_scenarios_own = setting.name in table_in(plan.edits.written, "sweep")
        is_the_scenarios_own |= setting.kind == "factor" and "[" in setting.name and setting in plan.settings
        replaced = [
            earlier
            for earlier in plan.settings[:place]
            if earlier.origin != setting.origin and earlier.slots & setting.slots
        ]
        if setting.origin.startswith("flag") and setting.name in (plan.spec.report.explore or ()):
            pass  # the study itself offers other values for it
        elif replaced and not replaced[-1].origin.startswith("scenario"):
            message = f"{setting.name} is set or swept, which replaces the value in set of {replaced[-1].origin}"
            notices.append(Notice("overridden", message))
        elif replaced or (setting.slots & plan.scenario_slots and not is_the_scenarios_own):
            message = f"{setting.name} is set or swept, which replaces the scenario's own value"
            notices.append(Notice("overridden", message))
        if setting.kind in _WARNINGS_BY_KIND:
            notices += _WARNINGS_BY_KIND[setting.kind](plan, setting, sorted(slot.name for slot in setting.slots))

    notices += _constants_without_effect(plan)

    flags = [setting for setting in settings if setting.origin != "sweep"]
    for key in sorted(plan.sweep.keys() - {flag.name for flag in flags}):
        slots = plan.addresses.slots(key)
        covering = [flag for flag in flags if flag.slots & slots]
        if slots <= frozenset().union(*(flag.slots for flag in covering)):
            names = " and ".join(flag.name for flag in covering)
            notices.append(Notice("overridden", f"sweep.{key} is not swept, since setting {names} covers all of it"))

    is_costed = calibration.objective in ("floor", "cost") or "objective" in plan.sweep
    if calibration.cost is not None and not is_costed:
        notices.append(
            Notice(
                "unused",
                "calibration.cost counts only under the objectives cost and floor, so it has no effect here. "
                "Choose one of those, or remove it",
            )
        )
    return list(dict.fromkeys(notices))


def _constants_without_effect(plan: Plan) -> Iterator[Notice]:
    """Yield a warning for each constant of a draft that has no effect, since a `set` replaces the key that used it."""
    variables = plan.edits.study.get("variables", {})
    for setting in plan.settings:
        variable, _, key = setting.name.partition(".")
        used_before = NAME.findall(str(table_in(variables, variable).get(key, "")))
        for file in plan.edits.files[1:]:
            for name in table_in(file.sections, "constants").keys() & used_before:
                if f"constant:{name}" not in plan.used:
                    message = (
                        f"constants.{name} of {file.origin} has no effect, since {setting.origin} sets {setting.name}"
                    )
                    yield Notice("unused", message)


def _constant_warnings(plan: Plan, setting: Setting, keys: list[str]) -> Iterator[Notice]:
    """Yield a warning if some groups keep their own value of a constant that is changed, or if no formula uses it."""
    if all(setting.value == plan.constants[key] for key in keys):
        return
    groups_taking = {group.name for group in plan.groups if not group.shadows(keys[0])}  # one of its kinds is enough
    if groups_keeping := [
        str(group.name) for group in plan.groups if group.is_first and group.name not in groups_taking
    ]:
        yield Notice(
            "overridden",
            f"{keys[0]} does not change in the groups that define it separately: {', '.join(groups_keeping)}. To "
            "change it there, edit those groups",
        )
    if not any(f"constant:{key}" in plan.used for key in keys):
        yield Notice("unused", f"no formula uses the constant {setting.name}, so changing it has no effect")
    if not setting.origin.startswith("file"):
        yield from falling_means(plan, keys, f"setting {setting.name}")


def falling_means(plan: Plan, keys: Sequence[str] | None, subject: str) -> Iterator[Notice]:
    """Yield a warning for each load whose characteristic value is held, so that more scatter lowers its mean.

    `keys` are the constants that change, or None for all statistics. `subject` says in the message what changes them.
    """
    for group in plan.groups:
        leaves = _leaves_of(group, keys or ())
        for name, variable in group.definition.variables.items():
            fractile, formulas = variable.inputs.get("fractile"), group.formulas.variables[name]
            is_held_load = "nominal" in variable.inputs and isinstance(fractile, float) and fractile > _MEDIAN
            scatters = [formulas[key] for key in formulas.keys() & {"cov", "sd"}]
            if is_held_load and any(keys is None or leaves & scatter.leaves for scatter in scatters):
                message = (
                    f"{subject} also moves the mean of {name}, because its nominal value and its fractile are both "
                    "held. More scatter lowers the mean, which hides a part of the effect. To keep the mean, give "
                    f"{name} a bias in place of its fractile"
                )
                yield Notice("ambiguous", message)


def _leaves_of(group: GroupPlan, keys: Sequence[str]) -> set[str]:
    """Return the leaves through which these constants enter a group's formulas."""
    leaves = {f"constant:{name}" for name, key in group.constants.items() if key in keys}
    return leaves | {f"column:{cells.column}" for name, cells in group.cells.items() if group.constants[name] in keys}


def _factor_warnings(plan: Plan, setting: Setting, keys: list[str]) -> Iterator[Notice]:
    """Yield a warning if no formula uses a factor that is changed."""
    is_changed = any(setting.value != plan.factors[key].start for key in keys)
    if is_changed and plan.used.isdisjoint(
        [member_leaf(keys[0].partition("[")[0]), *(f"factor:{key}" for key in keys)]
    ):
        yield Notice("unused", f"no formula uses the factor {setting.name}, so changing it has no effect")


def _target_warnings(plan: Plan, setting: Setting, states: list[str]) -> Iterator[Notice]:
    """Yield the warnings about a β that is set.

    It may miss some groups, replace targets that differ, or be converted to another period.
    """
    name, is_of_all = setting.name, setting.name in ("beta", "target.beta")
    groups_keeping = [
        str(group.name)
        for group in plan.groups
        if any(not aim.inherited for state, aim in group.aims.items() if is_of_all or state in states)
    ]
    if groups_keeping:
        yield Notice(
            "overridden",
            f"{name} does not apply to groups with their own target: {', '.join(groups_keeping)}. To change "
            "those targets, edit the groups",
        )

    table = plan.spec.target.beta if plan.spec.target else None
    if isinstance(table, dict) and len({table.get(state) for state in states}) > 1:
        message = (
            f"{name} replaces the different targets of all the limit states ({', '.join(states)}). To change only "
            f"one, write for example beta.{states[0]}"
        )
        yield Notice("overridden", message)

    aims = [aim for group in plan.groups for state, aim in group.aims.items() if aim.inherited and state in states]
    columns = {
        leaf[7:] for aim in aims if isinstance(aim.beta, Node) for leaf in aim.beta.leaves if leaf.startswith("column:")
    }
    if columns:
        message = (
            f"{name} gives every component the same target, in place of one that follows "
            f"{', '.join(sorted(columns))}. To keep the differences, add a constant to the target's formula and set "
            "that"
        )
        yield Notice("overridden", message)

    converting = [
        state for state in states if any(state in group.targets.converting_settings() for group in plan.groups)
    ]
    if setting.origin != "sweep" and converting:
        message = (
            f"--set {name} is for the period of the file's target, and is converted to the scenario's period. To set "
            "it for the scenario's period, write a target.beta in the scenario"
        )
        if unconverted := [state for state in states if state not in converting]:
            message += (
                f". The scenario has one for {', '.join(unconverted)}, so there the value is taken for the "
                "scenario's period"
            )
        yield Notice("ambiguous", message)


_WARNINGS_BY_KIND = {"constant": _constant_warnings, "factor": _factor_warnings, "target": _target_warnings}


def draw_warnings(plan: Plan) -> list[Notice]:
    """Return the warnings about draws that have no effect, miss some groups, or move the code or the target."""
    notices, beliefs = [], plan.beliefs
    for name, belief in beliefs.constants.items():
        if not any(f"constant:{key}" in plan.decisive for key in belief.keys):
            message = f"uncertainty.{name}: nothing that affects the factors uses {name}, so the intervals leave it out"
            notices.append(Notice("unused", message))
            continue
        if groups_keeping := [str(group.name) for group in plan.groups if group.shadows(belief.keys[0])]:
            message = (
                f"uncertainty.{name}: this is not drawn in the groups that define it separately: "
                f"{', '.join(groups_keeping)}. The intervals leave out its uncertainty there"
            )
            notices.append(Notice("overridden", message))
        for group in plan.groups:
            notices += _moved_code_values(group, name, belief.keys)
        notices += falling_means(plan, belief.keys, f"uncertainty.{name}: each draw")

    for fits in beliefs.samples:
        keys = [f"constant:{label}.{part}" for label, fit in fits.items() for part in fit.statistics]
        keys += [f"constant:{label}{WHICH_DRAW[0]}" for label in fits]
        if plan.decisive.isdisjoint(keys):
            message = f"uncertainty: {', '.join(fits)} is in no limit state, so its fit adds nothing to the intervals"
            notices.append(Notice("unused", message))

    if beliefs.count and plan.has_current_target:
        message = (
            "uncertainty: a draw that moves today's mean β moves the target with it. An uncertainty that moves every "
            "β alike therefore does not show in the intervals. To keep the target fixed, state it as a number"
        )
        notices.append(Notice("ambiguous", message))
    return list(dict.fromkeys(notices))


def _moved_code_values(group: GroupPlan, drawn: str, keys: Sequence[str]) -> Iterator[Notice]:
    """Yield a warning for each nominal value or fractile that moves with the draws of the input `drawn`.

    The code might fix such a value, but the study derives it from statistics. `keys` are the drawn constants.
    """
    namespace, leaves = group.namespace, _leaves_of(group, keys)
    for name, variable in group.definition.variables.items():
        is_derived = variable.nominal_from is not Basis.STATED and namespace.is_mentioned(f"{name}.nominal")
        if is_derived and leaves & group.formulas.nominals[name].leaves:
            message = (
                f"uncertainty.{drawn}: each draw also moves {name}.nominal, and the designs with it. If the code's "
                f"value is fixed, give {name} a nominal beside its mean. If the product is made to meet that value, "
                "give it a nominal with a fractile or bias, and no mean"
            )
            yield Notice("ambiguous", message)
    if leaves & namespace.in_fractiles:
        message = (
            f"uncertainty.{drawn}: each draw also moves a fractile(), and the designs with it. If the code's value is "
            "fixed, write it as a number, or take the fractile of a second variable whose statistics are not drawn"
        )
        yield Notice("ambiguous", message)
