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
from ...study.compile.compiled_study import CompiledStudy
from ...study.compile.group_plan import GroupPlan
from ...study.compile.plan import Plan
from ...study.compile.populate import edited_axes
from ...study.file import entries
from ...study.file.library import models, target_tables
from ...study.file.plugins import PluginFunction
from ...study.file.schema import SOURCE, WEIGHT
from ...study.resolve.settings import Slot, winners

_MOST_LISTED = 40  # values of one axis
SWEPT = "swept"


def readable(value: Any) -> Any:
    """Return the value as plain JSON. A Python object is replaced by its name."""
    if isinstance(value, Mapping):
        return {key: readable(element) for key, element in value.items()}
    if isinstance(value, list | tuple):
        return [readable(element) for element in value]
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
    """Return the record of the inputs: those of the first scenario, with those of every scenario under `scenarios`."""
    first_cases = {case.plan.scenario: case for case in reversed(cases)}
    by_scenario = {
        name: _of_plan(first_cases[name], pins) for name in dict.fromkeys(case.plan.scenario for case in cases)
    }
    first_inputs = next(iter(by_scenario.values())).having(text=cases[0].plan.source.text)
    return first_inputs if None in by_scenario else first_inputs.having(scenarios=by_scenario)


def _variable(plan: Plan, group: GroupPlan, name: str) -> dict[str, Any]:
    """Return a variable's keys as they are written, with the statistics that were fitted to its data."""
    variable = group.definition.variables[name]
    keys = {**copy.deepcopy(dict(variable.stated)), "dist": variable.dist}
    keys |= {
        key: variable.inputs[key]
        for key in ("count", "nominal")
        if key in variable.inputs and not isinstance(variable.inputs[key], Node)
    }
    keys |= {part: plan.constants[group.constants[f"{name}.{part}"]] for part in variable.fitted}
    for key in variable.opened:  # the table of constants has its value
        place = keys.setdefault("parameters", {}) if key not in keys else keys
        place[key] = group.constants[f"{name}.{key}"]
    return keys | ({"prior": vars(keys["prior"])} if "prior" in keys else {})


def _axes(case: Case, group: GroupPlan, space: Space) -> Iterator[dict[str, Any]]:
    """Yield a description of each axis of the design space, with the cells that the run sets.

    A swept cell is marked as swept, but a swept weight stays as it is written.
    """
    as_set: dict[str, float | str] = {}
    for name, cells in group.cells.items():
        setting = case.winners.get(Slot("constant", group.constants[name]))
        if setting and not (setting.origin == "sweep" and cells.column == WEIGHT):
            as_set[name] = SWEPT if setting.origin == "sweep" else setting.value
    axes, edits = edited_axes(space.axes, group, as_set)

    for written_axis, axis in zip(space.axes, axes):
        columns, size = dict(axis.columns), axis.weights.size
        description = {
            "names": list(columns),
            "keys": [space.shown.get(key, key) for key in written_axis.keys],
            "count": size,
        }
        if axis_ends := group.definition.ends.get(next(iter(columns), "")):
            description["ends"] = axis_ends
        elif size <= _MOST_LISTED:
            for edit in (edit for edit in edits if edit.axis is axis):
                columns[edit.column] = numpy.where(edit.rows, numpy.array(edit.value, object), columns[edit.column])
            description["values"] = [list(row) for row in zip(*columns.values())]
        yield description | ({"weights": axis.weights} if size <= _MOST_LISTED else {})


def sources_of(case: Case, group: GroupPlan) -> dict[str, str]:
    """Return the source that the study cites for each input, with a remark where a number is set or swept instead."""
    sources = group.sources
    written = {name: variable.stated for name, variable in group.definition.variables.items()}
    written["target"] = group.targets.as_written()
    words = {name: NAME.findall(str([keys[key] for key in keys if key != SOURCE])) for name, keys in written.items()}
    for slot, setting in case.winners.items():
        name = slot.name.removeprefix(f"{group.name}.")
        head = re.split(r"[.\[]", name)[0]  # a variable, a factor, a constant or a column
        if slot.kind == "target":
            affected_inputs = ["target"] * any(aim.inherited for aim in group.aims.values())
        elif slot.kind == "factor" or (slot.kind == "constant" and group.constants.get(name) == slot.name):
            affected_inputs = [group.cells[name].table.name if name in group.cells else head]
            affected_inputs += [user for user, used_words in words.items() if head in used_words]
        else:
            continue
        fate = SWEPT if setting.origin == "sweep" else f"set to {label(setting.value)}"
        remark = f" (but {setting.name} is {fate})"
        for input_name in sources.keys() & affected_inputs:
            sources[input_name] += remark * (remark not in sources[input_name])
    if case.shift and "target" in sources:
        sources["target"] += f" (but it is shifted by {case.shift:+g})"
    return sources


def _of_group(case: Case, group: GroupPlan, space: Space) -> dict[str, Any]:
    """Return the record of one group's inputs: its variables, formulas, target and design space."""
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
    """Return the constants as the scenario has them. A constant that has no number there takes the run's."""
    plan = case.plan
    scenario_values = {
        slot.name: setting.value for slot, setting in winners(plan.settings).items() if slot.kind == "constant"
    }
    constants = {
        key: case.constants[key] if math.isnan(value) else value for key, value in plan.constants.items()
    } | scenario_values
    return {key: value for key, value in constants.items() if not math.isnan(value)}


def _of_plan(case: Case, pins: Mapping[str, Any]) -> Inputs:
    """Return the record of one scenario's inputs, with the hashes of its files and the versions of the software."""
    plan = case.plan
    named_targets = dict.fromkeys(name for group in plan.groups for name in group.targets.names)
    fields = {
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
    if model_names := dict.fromkeys(variable.stated["model"] for variable in variables if "model" in variable.stated):
        fields["models"] = [{key: models()[name][key] for key in NamedModel.model_fields} for name in model_names]
    if plan.settings:
        fields["scenario_set"] = readable({setting.name: setting.value for setting in plan.settings})
    if descriptions := [str(plan.edits.written[key]) for key in ("title", "description") if key in plan.edits.written]:
        fields["description"] = " ".join(descriptions)
    return Inputs.model_validate(strict(fields))


def fingerprint(study: CompiledStudy, *details: Any) -> str:
    """Return a hash that changes with anything that could change a result, including the code of a Python function."""
    from ...execution.identity import CODE

    def opaque(value: Any) -> str:
        if callable(value) and not isinstance(value, PluginFunction):  # plugins have their hash
            import cloudpickle

            code = marshal.dumps(value.__code__, 2) if inspect.isfunction(value) else b""
            return hashlib.sha256(code + cloudpickle.dumps(value)).hexdigest()
        return repr(value) if isinstance(value, numpy.generic) else type(value).__name__

    source, python_models = study.source, [model for plan in study.plans.values() for model in plan.python_models]
    functions = {model.name: model.function for model in python_models if model.name in source.functions}
    parts = [CODE, source.raw, source.hashes, functions, *details]
    return hashlib.sha256(json.dumps(parts, default=opaque).encode()).hexdigest()
