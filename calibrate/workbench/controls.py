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
_MOST = 200  # controls of one kind; the text has the rest


class Control(NamedTuple):
    name: str
    label: str
    value: str
    note: str = ""


class FactorRow(NamedTuple):
    factor: Name
    start: Control | None
    low: Control | None
    high: Control | None
    hold: Control | None


def _text(value: Any) -> str:
    return "" if value is None or value in (math.inf, -math.inf) else label(value)


def _control(plan: Plan, key: str, path: tuple[str, ...], text: str, value: Any) -> Control:
    """A value that is swept, or that no entry of the text holds, is set by a sweep of one."""
    if key in plan.sweep:
        values = ", ".join(map(_text, plan.sweep[key][:6])) + ", …" * (len(plan.sweep[key]) > 6)
        return Control(control_name("sweep", key), text, "", f"swept: {values}")
    if key in plan.edits.settings:
        return Control(control_name("set", key), text, _text(plan.edits.settings[key]))
    return Control(control_name(*path or ("sweep", key)), text, _text(value))


def targets(plan: Plan, study: Mapping[str, Any]) -> list[Control]:
    """None, if every group has a target of its own."""
    if not plan.knows("target.beta"):
        return []
    target = study.get("target", {})
    written = target.get("beta")
    if isinstance(written, dict) and not plan.sweep.keys() & {"beta", "target.beta"}:
        return [
            _control(plan, f"beta.{state}", ("target", "beta", state), f"Target β of {state}", value)
            for state, value in written.items()
        ]
    named = target_tables().get(str(target.get("name")).strip().lower())
    if named and target.get("period", named["period"]) == named["period"]:
        written = named["beta"]
    elif isinstance(target.get("pf"), float):
        written = round(-special.ndtri(target["pf"]), 3)
    key = "target.beta" if "target.beta" in plan.sweep else "beta"
    control = _control(plan, key, ("target", "beta"), "Target β", written)
    if control.value and any(group.targets.converting_settings() for group in plan.groups):
        # What is typed here becomes the scenario's own β, for its own period.
        return [control._replace(value="", note="converted from the file's period; type a β for this scenario's")]
    own = [name for name, group in study.get("groups", {}).items() if group.get("target", {}).keys() - {"period"}]
    return [control._replace(note=f"not for {', '.join(own)}, with a target of their own") if own else control]


def constants(plan: Plan, study: Mapping[str, Any]) -> Iterator[Control]:
    opened = _opened(plan)
    for key, value in plan.constants.items():
        if key in opened or math.isnan(value):
            continue
        group, _, name = key.rpartition(".")
        path: tuple[str, ...] = ("constants", key) if key in study.get("constants", ()) else ()
        if name in study.get("groups", {}).get(group, {}).get("constants", ()):
            path = ("groups", group, "constants", name)
        yield _control(plan, key, path, Name(key), value)


def _opened(plan: Plan) -> set[str]:
    """The constants that stand for a variable's key or a table's cells, which have controls of their own."""
    found = set[str]()
    for group in plan.groups:
        keys = [f"{name}.{key}" for name, own in group.definition.variables.items() for key in own.opened]
        found.update(
            group.constants[name]
            for name in [*keys, *group.cells]
            if name.rpartition(".")[2] in _STATISTICS or name in group.cells
        )
    return found


def setting(plan: Plan, key: str, text: str, value: Any) -> Control:
    """For an input that a scenario's `set` addresses."""
    return _control(plan, key, ("set", key), text, value)


def formats(plan: Plan) -> Iterator[Control]:
    """The counts that ask for the best format."""
    if plan.free:
        yield setting(plan, "max_changes", "Factors that may change", plan.spec.calibration.max_changes)
    for name, entry in plan.spec.factors.items():
        if entry.per is not None and entry.min < entry.max:
            yield setting(plan, f"{name}.classes", f"Classes of {name}", entry.classes)


def variables(plan: Plan, study: Mapping[str, Any]) -> Iterator[tuple[str, Name, str, list[Control]]]:
    """Each variable's group, name and family, and the statistics that it or its model gives."""
    for group, holder in [("", study), *study.get("groups", {}).items()]:
        for name, entry in holder.get("variables", {}).items():
            keys = models().get(str(entry.get("model")).strip().lower(), {}).get("keys", {}) | entry
            path = (*("groups", group) * (holder is not study), "variables", name)
            own, addressed = [], plan.sweep.keys() | plan.edits.settings.keys()
            for key in _STATISTICS:
                setting = next((own for own in (f"{group}.{name}.{key}", f"{name}.{key}") if own in addressed), None)
                if (
                    setting is not None
                    and plan.knows(setting)
                    and not _opened(plan).isdisjoint(own.name for own in plan.addresses.slots(setting))
                ):
                    own.append(_control(plan, setting, (), key, None))
                elif key in keys:
                    own.append(Control(control_name(*path, key), key, _text(keys[key])))
                elif isinstance(entry.get("model"), Mapping) and key in ("mean", "cov"):  # it differs by component
                    own.append(Control(control_name("set", ".".join(filter(None, [group, name, key]))), key, ""))
            if own:
                yield group, Name(name), dist if isinstance(dist := keys.get("dist", ""), str) else "by column", own


def factors(plan: Plan) -> Iterator[FactorRow]:
    """A factor with `per` has its bounds on a row of its own, above its members."""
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
            if key == member(name, value := key.partition("[")[2][:-1]):
                hold = Control(
                    control_name("factors", name, HOLD, value), "hold", "no" if factor.min < factor.max else "yes"
                )
                yield FactorRow(Name(key), _control(plan, key, (), "held at", factor.start), None, None, hold)


def all_of(plan: Plan) -> dict[str, Any]:
    """What the template needs."""
    study, settings = plan.edits.study, plan.spec.calibration
    return {
        "targets": targets(plan, study),
        "objective": _control(plan, "objective", ("calibration", "objective"), "Objective", settings.objective),
        "objectives": [name for name in OBJECTIVES if name != "cost" or settings.cost is not None],
        "method": Control(control_name("calibration", "method"), "Method", settings.method),
        "methods": METHODS,
        "rounding": Control(control_name("calibration", "round_to"), "Round to", _text(settings.round_to)),
        "factors": list(factors(plan))[:_MOST],
        "constants": list(constants(plan, study))[:_MOST],
        "variables": list(variables(plan, study))[:_MOST],
        "formats": list(formats(plan)),
    }
