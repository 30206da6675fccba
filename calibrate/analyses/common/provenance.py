"""What a result rests on: the study as it was read, its inputs' hashes, versions and seeds."""

import copy
import hashlib
import inspect
import json
import marshal
import math
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy
import scipy

from ..._version import VERSION
from ...expressions.graph import Node
from ...expressions.parser import NAME
from ...population.model.space import Space, label
from ...population.model.variables import is_hidden
from ...results.format import strict
from ...results.records import Inputs, NamedModel
from ...study.compile.cases import Case
from ...study.compile.group_plan import GroupPlan
from ...study.compile.plan import Plan
from ...study.compile.populate import edited_axes
from ...study.compile.variants import Variants
from ...study.file import entries
from ...study.file.library import models, target_tables
from ...study.file.plugins import PluginFunction
from ...study.file.schema import SOURCE, WEIGHT
from ...study.resolve.settings import Slot, winners

_MOST_LISTED = 40  # values of one axis
SWEPT = "swept"


def readable(value: Any) -> Any:
    """Plain JSON, with Python objects named rather than copied."""
    if isinstance(value, Mapping):
        return {key: readable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [readable(item) for item in value]
    if isinstance(value, float) and abs(value) == float("inf"):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return (
        f"Python function {getattr(value, '__name__', type(value).__name__)}"
        if callable(value)
        else type(value).__name__
    )


def describe(cases: Sequence[Case], pins: Mapping[str, Any]) -> Inputs:
    """Of the first scenario, with those of all under `scenarios`."""
    firsts = {case.plan.scenario: case for case in reversed(cases)}
    found = {name: _of_plan(firsts[name], pins) for name in dict.fromkeys(case.plan.scenario for case in cases)}
    top = next(iter(found.values())).having(text=cases[0].plan.source.text)
    return top if None in found else top.having(scenarios=found)


def _variable(plan: Plan, group: GroupPlan, name: str) -> dict[str, Any]:
    """Its keys as written, with what was fitted to its data."""
    variable = group.definition.variables[name]
    found = {**copy.deepcopy(dict(variable.stated)), "dist": variable.dist}
    found |= {
        key: variable.inputs[key]
        for key in ("count", "nominal")
        if key in variable.inputs and not isinstance(variable.inputs[key], Node)
    }
    found |= {part: plan.constants[group.constants[f"{name}.{part}"]] for part in variable.fitted}
    for key in variable.opened:  # the table of constants has its value
        place = found.setdefault("parameters", {}) if key not in found else found
        place[key] = group.constants[f"{name}.{key}"]
    return found | ({"prior": vars(found["prior"])} if "prior" in found else {})


def _axes(case: Case, group: GroupPlan, space: Space) -> Iterator[dict[str, Any]]:
    """With the cells that are set. One that is swept says so, but a swept weight stays as it is written."""
    as_set: dict[str, float | str] = {}
    for name, cells in group.cells.items():
        setting = case.winners.get(Slot("constant", group.constants[name]))
        if setting and not (setting.origin == "sweep" and cells.column == WEIGHT):
            as_set[name] = SWEPT if setting.origin == "sweep" else setting.value
    axes, edits = edited_axes(space.axes, group, as_set)

    for written, axis in zip(space.axes, axes):
        columns, size = dict(axis.columns), axis.weights.size
        entry = {"names": list(columns), "keys": [space.shown.get(key, key) for key in written.keys], "count": size}
        if ends := group.definition.ends.get(next(iter(columns), "")):
            entry["ends"] = ends
        elif size <= _MOST_LISTED:
            for edit in (edit for edit in edits if edit.axis is axis):
                columns[edit.column] = numpy.where(edit.rows, numpy.array(edit.value, object), columns[edit.column])
            entry["values"] = [list(row) for row in zip(*columns.values())]
        yield entry | ({"weights": axis.weights} if size <= _MOST_LISTED else {})


def sources_of(case: Case, group: GroupPlan) -> dict[str, str]:
    """What the study cites for each input. A number that is set or swept is not from there."""
    sources = group.sources
    written = {name: variable.stated for name, variable in group.definition.variables.items()}
    written["target"] = group.targets.as_written()
    words = {name: NAME.findall(str([keys[key] for key in keys if key != SOURCE])) for name, keys in written.items()}
    for slot, setting in case.winners.items():
        name = slot.name.removeprefix(f"{group.name}.")
        head = re.split(r"[.\[]", name)[0]  # a variable, a factor, a constant or a column
        if slot.kind == "target":
            cited = ["target"] * any(aim.inherited for aim in group.aims.values())
        elif slot.kind == "factor" or (slot.kind == "constant" and group.constants.get(name) == slot.name):
            cited = [group.cells[name].table.name if name in group.cells else head]
            cited += [user for user, used in words.items() if head in used]
        else:
            continue
        fate = SWEPT if setting.origin == "sweep" else f"set to {label(setting.value)}"
        remark = f" (but {setting.name} is {fate})"
        for entry in sources.keys() & cited:
            sources[entry] += remark * (remark not in sources[entry])
    if case.shift and "target" in sources:
        sources["target"] += f" (but it is shifted by {case.shift:+g})"
    return sources


def _of_group(case: Case, group: GroupPlan, space: Space) -> dict[str, Any]:
    plan, definition = case.plan, group.definition
    written = {
        "variables": {name: _variable(plan, group, name) for name in definition.variables if not is_hidden(name)},
        "correlation": [{"between": [a, b], "rho": rho} for _, a, b, rho in definition.correlations],
        "define": definition.functions | definition.define,
        "design": definition.design,
        "limit_states": definition.limit_states,
        **({"survived": definition.survived} if definition.survived else {}),
        **({"weight_formula": definition.weight} if definition.weight else {}),
        **({"sources": sources_of(case, group)} if group.sources else {}),
        "target": group.targets.as_written(),
    }
    axes = list(_axes(case, group, space))
    kind = [f"{column} = {label}" for column, label in group.kind.items()]
    name = ", ".join([*filter(None, [group.name]), *kind]) if kind else group.name
    return {"name": name, "weight": group.weight, "space": axes} | readable(written)


def _constants(case: Case) -> dict[str, float]:
    """As the scenario has them. One that has no number of its own takes the run's."""
    plan = case.plan
    own = {slot.name: setting.value for slot, setting in winners(plan.settings).items() if slot.kind == "constant"}
    found = {key: case.constants[key] if math.isnan(value) else value for key, value in plan.constants.items()} | own
    return {key: value for key, value in found.items() if not math.isnan(value)}


def _of_plan(case: Case, pins: Mapping[str, Any]) -> Inputs:
    plan = case.plan
    named_targets = dict.fromkeys(name for group in plan.groups for name in group.targets.names)
    found = {
        "name": plan.source.name,
        "text": None,
        "set": readable(pins),
        "constants": _constants(case),
        "factors": {
            name: {"start": factor.start, "min": factor.min, "max": factor.max, "free": factor.min < factor.max}
            for name, factor in plan.factors.items()
        },
        "calibration": readable(entries.given(replace(case.settings, objective=plan.spec.calibration.objective))),
        "named_targets": [target_tables()[name] for name in named_targets],
        "groups": [_of_group(case, group, space) for group, space in zip(plan.groups, plan.spaces)],
        "show": list(plan.spec.report.show),
        "sha256": plan.source.hashes,
        "versions": {
            "calibrate": VERSION,
            "python": platform.python_version(),
            "numpy": numpy.__version__,
            "scipy": scipy.__version__,
        },
    }

    variables = [variable for group in plan.groups for variable in group.definition.variables.values()]
    if cited := dict.fromkeys(own.stated["model"] for own in variables if "model" in own.stated):
        found["models"] = [{key: models()[name][key] for key in NamedModel.model_fields} for name in cited]
    if plan.settings:
        found["scenario_set"] = readable({setting.name: setting.value for setting in plan.settings})
    if said := [str(plan.edits.written[key]) for key in ("title", "description") if key in plan.edits.written]:
        found["description"] = " ".join(said)
    return Inputs.model_validate(strict(found))


def fingerprint(study: Variants, *details: Any) -> str:
    """Changes whenever anything that could change a result does, including the code of a Python callable."""
    from ...execution.identity import CODE

    def opaque(value: Any) -> str:
        if callable(value) and not isinstance(value, PluginFunction):  # plugins have their hash
            import cloudpickle

            code = marshal.dumps(value.__code__, 2) if inspect.isfunction(value) else b""
            return hashlib.sha256(code + cloudpickle.dumps(value)).hexdigest()
        return repr(value) if isinstance(value, numpy.generic) else type(value).__name__

    source, used = study.source, [model for plan in study.plans.values() for model in plan.python_models]
    called = {model.name: model.function for model in used if model.name in source.functions}
    parts = [CODE, source.raw, source.hashes, called, *details]
    return hashlib.sha256(json.dumps(parts, default=opaque).encode()).hexdigest()
