"""Settings and draws that do less, or more, than their name suggests."""

from collections.abc import Iterator, Sequence

from ...errors import Notice
from ...expressions.graph import Node
from ...expressions.parser import NAME
from ...population.model.membership import own_leaf
from ...population.model.variables import WHICH_DRAW, Basis
from ..file.entries import Calibration
from ..resolve.layers import table_in
from ..resolve.settings import Setting
from ..resolve.targets import CURRENT
from .group_plan import GroupPlan
from .plan import Plan


def setting_warnings(plan: Plan, settings: Sequence[Setting], calibration: Calibration) -> list[Notice]:
    found = []
    for place, setting in enumerate([*plan.settings, *settings]):
        is_the_scenarios_own = setting.name in table_in(plan.edits.written, "sweep")
        is_the_scenarios_own |= setting.kind == "factor" and "[" in setting.name and setting in plan.settings
        replaced = [old for old in plan.settings[:place] if old.origin != setting.origin and old.slots & setting.slots]
        if replaced and not replaced[-1].origin.startswith("scenario"):
            message = f"{setting.name} is set or swept, which replaces the value in set of {replaced[-1].origin}"
            found.append(Notice("overridden", message))
        elif replaced or (setting.slots & plan.own_slots and not is_the_scenarios_own):
            message = f"{setting.name} is set or swept, which replaces the scenario's own value"
            found.append(Notice("overridden", message))
        if setting.kind in _BY_KIND:
            found += _BY_KIND[setting.kind](plan, setting, sorted(slot.name for slot in setting.slots))

    found += _constants_without_effect(plan)

    flags = [setting for setting in settings if setting.origin != "sweep"]
    for key in sorted(plan.sweep.keys() - {flag.name for flag in flags}):
        slots = plan.addresses.slots(key)
        covering = [flag for flag in flags if flag.slots & slots]
        if slots <= frozenset().union(*(flag.slots for flag in covering)):
            names = " and ".join(flag.name for flag in covering)
            found.append(Notice("overridden", f"sweep.{key} is not swept, since setting {names} covers all of it"))

    is_costed = calibration.objective in ("floor", "cost") or "objective" in plan.sweep
    if calibration.cost is not None and not is_costed:
        found.append(Notice("unused", "calibration.cost counts only under the objectives cost and floor"))
    return list(dict.fromkeys(found))


def _constants_without_effect(plan: Plan) -> Iterator[Notice]:
    """A draft gives one a new value, but a `set` has replaced the variable's key that used it."""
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


def _of_constant(plan: Plan, setting: Setting, keys: list[str]) -> Iterator[Notice]:
    if all(setting.value == plan.constants[key] for key in keys):
        return
    taking = {group.name for group in plan.groups if not group.shadows(keys[0])}  # one of its kinds is enough
    if keeping := [str(group.name) for group in plan.groups if group.is_first and group.name not in taking]:
        yield Notice("overridden", f"{keys[0]} keeps its own value in the groups {', '.join(keeping)}")
    if not any(f"constant:{key}" in plan.used for key in keys):
        yield Notice("unused", f"no formula uses the constant {setting.name}, so changing it has no effect")


def _of_factor(plan: Plan, setting: Setting, keys: list[str]) -> Iterator[Notice]:
    is_changed = any(setting.value != plan.factors[key].start for key in keys)
    if is_changed and plan.used.isdisjoint([own_leaf(keys[0].partition("[")[0]), *(f"factor:{key}" for key in keys)]):
        yield Notice("unused", f"no formula uses the factor {setting.name}, so changing it has no effect")


def _of_target(plan: Plan, setting: Setting, states: list[str]) -> Iterator[Notice]:
    name, is_of_all = setting.name, setting.name in ("beta", "target.beta")
    keeping = [
        str(group.name)
        for group in plan.groups
        if any(not aim.inherited for state, aim in group.aims.items() if is_of_all or state in states)
    ]
    if keeping:
        yield Notice("overridden", f"{name} does not apply to groups with their own target: {', '.join(keeping)}")

    table = plan.spec.target.beta if plan.spec.target else None
    if isinstance(table, dict) and len({table.get(state) for state in states}) > 1:
        message = (
            f"{name} replaces the different targets of all the limit states ({', '.join(states)}); "
            f"to change one, write beta.{states[0]} or the like"
        )
        yield Notice("overridden", message)

    aims = [aim for group in plan.groups for state, aim in group.aims.items() if aim.inherited and state in states]
    columns = {
        leaf[7:] for aim in aims if isinstance(aim.beta, Node) for leaf in aim.beta.leaves if leaf.startswith("column:")
    }
    if columns:
        message = (
            f"{name} gives every component the same target, in place of one that follows {', '.join(sorted(columns))}; "
            "to keep the differences, add a constant to the target's formula and set that"
        )
        yield Notice("overridden", message)

    converting = [state for state in states if any(state in own.targets.converting_settings() for own in plan.groups)]
    if setting.origin != "sweep" and converting:
        message = (
            f"--set {name} is for the period of the file's target, and is converted to the scenario's; to set it for "
            "the scenario's period, give the scenario a target.beta of its own"
        )
        if others := [state for state in states if state not in converting]:
            message += f", as it has for {', '.join(others)}, where the value is taken for the scenario's period"
        yield Notice("ambiguous", message)


_BY_KIND = {"constant": _of_constant, "factor": _of_factor, "target": _of_target}


def draw_warnings(plan: Plan) -> list[Notice]:
    found, beliefs = [], plan.beliefs
    for name, belief in beliefs.constants.items():
        if not any(f"constant:{key}" in plan.decisive for key in belief.keys):
            message = (
                f"uncertainty.{name}: nothing that bears on the factors uses {name}, so the intervals leave it out"
            )
            found.append(Notice("unused", message))
            continue
        if keeping := [str(group.name) for group in plan.groups if group.shadows(belief.keys[0])]:
            message = f"uncertainty.{name}: this is not drawn in the groups with their own: {', '.join(keeping)}"
            found.append(Notice("overridden", message))
        for group in plan.groups:
            found += _moved_code_values(group, name, belief.keys)

    for fits in beliefs.samples:
        keys = [f"constant:{label}.{part}" for label, fit in fits.items() for part in fit.statistics]
        keys += [f"constant:{label}{WHICH_DRAW[0]}" for label in fits]
        if plan.decisive.isdisjoint(keys):
            message = f"uncertainty: {', '.join(fits)} is in no limit state, so its fit adds nothing to the intervals"
            found.append(Notice("unused", message))

    if beliefs.count and any(own.kind == CURRENT for group in plan.groups for own in group.targets.by_state.values()):
        message = (
            "uncertainty: a draw that moves today's mean β moves the target with it, so what moves every β alike "
            "does not show in the intervals; to hold the target, state it as a number"
        )
        found.append(Notice("ambiguous", message))
    return list(dict.fromkeys(found))


def _moved_code_values(group: GroupPlan, drawn: str, keys: Sequence[str]) -> Iterator[Notice]:
    """Values that the code might fix, but that the study derives from statistics which are drawn."""
    namespace = group.namespace
    leaves = {f"constant:{name}" for name, key in group.constants.items() if key in keys}
    leaves |= {f"column:{own.column}" for name, own in group.cells.items() if group.constants[name] in keys}
    for name, variable in group.definition.variables.items():
        is_derived = variable.nominal_from is not Basis.STATED and namespace.is_mentioned(f"{name}.nominal")
        if is_derived and leaves & group.formulas.nominals[name].leaves:
            message = (
                f"uncertainty.{drawn}: each draw also moves {name}.nominal, and the designs with it. If the code's "
                f"value is fixed, give {name} a nominal beside its mean; if the product is made to meet it, give it a "
                "nominal with a fractile or bias, and no mean"
            )
            yield Notice("ambiguous", message)
    if leaves & namespace.in_fractiles:
        message = (
            f"uncertainty.{drawn}: each draw also moves a fractile(), and the designs with it. If the code's value is "
            "fixed, write it as a number, or take the fractile of a second variable whose statistics are not drawn"
        )
        yield Notice("ambiguous", message)
