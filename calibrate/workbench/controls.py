"""The controls that a study gets, each with the value that its text gives."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from scipy import special

from .. import limits
from ..optimise.objectives import NAMES as OBJECTIVES
from ..population.model.space import label
from ..reporting.tables.table import Name
from ..study.compile.members import member
from ..study.compile.plan import Plan
from ..study.file.fields import METHODS
from ..study.file.library import models, target_tables
from .what_if import HOLD, control_name

_STATISTICS = ("mean", "nominal", "bias", "cov", "sd", "fractile", "period", "occurs", "known_cov", "maximum_of")
_MOST_CONTROLS = 200  # of one kind; the rest can be changed in the study's text
_MOST_SWEPT = 6  # values of a sweep that a control's note lists


class Control(NamedTuple):
    """One input of the page. `name` says what it changes (see what_if.py), and `value` is what the study has."""

    name: str
    label: str
    value: str
    note: str = ""


class FactorRow(NamedTuple):
    """The controls of one factor or member. Those that do not apply to it are None."""

    factor: Name
    start: Control | None
    low: Control | None
    high: Control | None
    hold: Control | None


def _text(value: Any) -> str:
    """Return a value as a control shows it. None and infinity are blank."""
    return "" if value is None or value in (math.inf, -math.inf) else label(value)


def _control(plan: Plan, key: str, path: tuple[str, ...], caption: str, value: Any) -> Control:
    """Return the control for the input that a sweep calls `key`, and that the study's text has at `path`.

    An input that is swept, or that has no path, is changed by a sweep of one value.
    """
    if key in plan.sweep:
        values = ", ".join(map(_text, plan.sweep[key][:_MOST_SWEPT])) + ", …" * (len(plan.sweep[key]) > _MOST_SWEPT)
        return Control(control_name("sweep", key), caption, "", f"swept: {values}")
    if key in plan.edits.settings:
        return Control(control_name("set", key), caption, _text(plan.edits.settings[key]))
    return Control(control_name(*path or ("sweep", key)), caption, _text(value))


def targets(plan: Plan, study: Mapping[str, Any]) -> list[Control]:
    """Return the controls for the target β. The list is empty if every group has a target of its own."""
    if not plan.knows("target.beta"):
        return []
    target = study.get("target", {})
    written = target.get("beta")
    if isinstance(written, dict) and not plan.sweep.keys() & {"beta", "target.beta"}:
        return [
            _control(plan, f"beta.{state}", ("target", "beta", state), f"Target β of {state}", value)
            for state, value in written.items()
        ]
    standard_target = target_tables().get(str(target.get("name")).strip().lower())
    if standard_target and target.get("period", standard_target["period"]) == standard_target["period"]:
        written = standard_target["beta"]
    elif isinstance(target.get("pf"), float):
        written = round(-special.ndtri(target["pf"]), 3)
    key = "target.beta" if "target.beta" in plan.sweep else "beta"
    control = _control(plan, key, ("target", "beta"), "Target β", written)
    if control.value and any(group.targets.converting_settings() for group in plan.groups):
        # What is typed here becomes the scenario's own β, for its own period.
        return [control._replace(value="", note="converted from the file's period; type a β for this scenario's")]
    exempt_groups = [
        name for name, group in study.get("groups", {}).items() if group.get("target", {}).keys() - {"period"}
    ]
    return [
        control._replace(note=f"not for {', '.join(exempt_groups)}, with a target of their own")
        if exempt_groups
        else control
    ]


def constants(plan: Plan, study: Mapping[str, Any]) -> Iterator[Control]:
    """Yield a control for each constant that no other control changes."""
    stand_ins = _stand_in_constants(plan)
    for key, value in plan.constants.items():
        if key in stand_ins or math.isnan(value):
            continue
        group, _, name = key.rpartition(".")
        path: tuple[str, ...] = ("constants", key) if key in study.get("constants", ()) else ()
        if name in study.get("groups", {}).get(group, {}).get("constants", ()):
            path = ("groups", group, "constants", name)
        yield _control(plan, key, path, Name(key), value)


def _stand_in_constants(plan: Plan) -> set[str]:
    """Return the constants that stand for a variable's key or a table's cells, which have controls of their own."""
    names = set[str]()
    for group in plan.groups:
        keys = [f"{name}.{key}" for name, variable in group.definition.variables.items() for key in variable.opened]
        names.update(
            group.constants[name]
            for name in [*keys, *group.cells]
            if name.rpartition(".")[2] in _STATISTICS or name in group.cells
        )
    return names


def setting(plan: Plan, key: str, caption: str, value: Any) -> Control:
    """Return the control for an input that a scenario's `set` addresses."""
    return _control(plan, key, ("set", key), caption, value)


def formats(plan: Plan) -> Iterator[Control]:
    """Yield the controls for the counts that ask for the best format: of changed factors, and of classes."""
    if plan.free:
        yield setting(plan, "max_changes", "Factors that may change", plan.spec.calibration.max_changes)
    for name, entry in plan.spec.factors.items():
        if entry.per is not None and entry.min < entry.max:
            yield setting(plan, f"{name}.classes", f"Classes of {name}", entry.classes)


def variables(plan: Plan, study: Mapping[str, Any]) -> Iterator[tuple[str, Name, str, list[Control]]]:
    """Yield each variable's group, name and family, with controls for the statistics that it or its model gives."""
    for group, holder in [("", study), *study.get("groups", {}).items()]:
        for name, entry in holder.get("variables", {}).items():
            keys = models().get(str(entry.get("model")).strip().lower(), {}).get("keys", {}) | entry
            path = (*("groups", group) * (holder is not study), "variables", name)
            statistics, addressed = [], plan.sweep.keys() | plan.edits.settings.keys()
            for key in _STATISTICS:
                setting = next(
                    (address for address in (f"{group}.{name}.{key}", f"{name}.{key}") if address in addressed), None
                )
                if (
                    setting is not None
                    and plan.knows(setting)
                    and not _stand_in_constants(plan).isdisjoint(slot.name for slot in plan.addresses.slots(setting))
                ):
                    statistics.append(_control(plan, setting, (), key, None))
                elif key in keys:
                    statistics.append(Control(control_name(*path, key), key, _text(keys[key])))
                elif isinstance(entry.get("model"), Mapping) and key in ("mean", "cov"):  # it differs by component
                    statistics.append(Control(control_name("set", ".".join(filter(None, [group, name, key]))), key, ""))
            if statistics:
                yield (
                    group,
                    Name(name),
                    dist if isinstance(dist := keys.get("dist", ""), str) else "by column",
                    statistics,
                )


def factors(plan: Plan) -> Iterator[FactorRow]:
    """Yield a row for each factor. A factor with `per` has its bounds on a row of its own, above its members."""
    for name, entry in plan.spec.factors.items():
        free = entry.min < entry.max
        start = _control(
            plan, name, ("factors", name, "start"), "start" if plan.spec.baseline else "today", entry.start
        )
        low, high = (
            Control(control_name("factors", name, key), key, _text(getattr(entry, key) if free else None))
            for key in ("min", "max")
        )
        if entry.per is None:
            hold = Control(control_name("factors", name, HOLD), "hold", "no" if free else "yes")
            yield FactorRow(Name(name), start, low, high, hold)
            continue
        yield FactorRow(Name(name), start, low, high, None)
        for key, factor in plan.factors.items() if len(plan.factors) <= limits.MEMBERS else ():
            if key == member(name, member_label := key.partition("[")[2][:-1]):
                hold = Control(
                    control_name("factors", name, HOLD, member_label),
                    "hold",
                    "no" if factor.min < factor.max else "yes",
                )
                yield FactorRow(Name(key), _control(plan, key, (), "held at", factor.start), None, None, hold)


def all_of(plan: Plan) -> dict[str, Any]:
    """Return all the controls, under the names that the template controls.html uses."""
    study, settings = plan.edits.study, plan.spec.calibration
    return {
        "targets": targets(plan, study),
        "objective": _control(plan, "objective", ("calibration", "objective"), "Objective", settings.objective),
        "objectives": [name for name in OBJECTIVES if name != "cost" or settings.cost is not None],
        "method": Control(control_name("calibration", "method"), "Method", settings.method),
        "methods": METHODS,
        "rounding": Control(control_name("calibration", "round_to"), "Round to", _text(settings.round_to)),
        "factors": list(factors(plan))[:_MOST_CONTROLS],
        "constants": list(constants(plan, study))[:_MOST_CONTROLS],
        "variables": list(variables(plan, study))[:_MOST_CONTROLS],
        "formats": list(formats(plan)),
    }
