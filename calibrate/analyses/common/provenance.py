"""What a result rests on: the study as it was read, its inputs' hashes, versions and seeds."""

import hashlib
import inspect
import json
import marshal
import platform
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy
import scipy

from ..._version import VERSION
from ...expressions.graph import Node
from ...population.model.namespace import is_switch
from ...population.model.space import Axis, Space
from ...results.format import strict
from ...results.records import Inputs
from ...study.compile.cases import Case
from ...study.compile.group_plan import GroupPlan
from ...study.compile.plan import Plan
from ...study.compile.variants import Variants
from ...study.file import entries
from ...study.file.library import models, target_tables
from ...study.file.plugins import PluginFunction
from ...study.resolve.targets import name_of

_MOST_LISTED = 40  # values of one axis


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
    keys = group.definition.variables[name]
    found = {key: value for key, value in keys.items() if "[" not in key and not isinstance(value, Node)}
    fitted = {
        own.partition(".")[2]: plan.constants[key] for own, key in group.constants.items() if own.startswith(f"{name}.")
    }
    return found | fitted | ({"prior": vars(keys["prior"])} if "prior" in keys else {})


def _axis(axis: Axis, space: Space, ends: Mapping[str, Any]) -> dict[str, Any]:
    names, size = list(axis.columns), axis.weights.size
    found = {"names": names, "keys": [space.shown.get(key, key) for key in axis.keys], "count": size}
    if names and names[0] in ends:
        return found | {"ends": ends[names[0]]} | ({"weights": axis.weights} if size <= _MOST_LISTED else {})
    listed = (
        {"values": [list(row) for row in zip(*axis.columns.values())], "weights": axis.weights}
        if size <= _MOST_LISTED
        else {}
    )
    return found | listed


def _of_plan(case: Case, pins: Mapping[str, Any]) -> Inputs:
    plan = case.plan
    settings = replace(case.settings, objective=plan.spec.calibration.objective)
    groups = []
    for group, space in zip(plan.groups, plan.spaces):
        definition = group.definition
        axes = [_axis(axis, space, definition.ends) for axis in space.axes]
        variables = {name: _variable(plan, group, name) for name in definition.variables if not is_switch(name)}
        formulas = {"define": definition.define, "design": definition.design, "limit_states": definition.limit_states}
        formulas |= {"survived": definition.survived} if definition.survived else {}
        formulas["target"] = group.stated_target
        correlation = [{"between": [a, b], "rho": rho} for _, a, b, rho in definition.correlations]
        groups.append(
            {"name": group.name, "weight": group.weight, "space": axes}
            | readable({"variables": variables, "correlation": correlation, **formulas})
        )
    layers = [plan.spec.target, *(group.target for group in plan.spec.groups.values())]
    names = dict.fromkeys(map(name_of, layers))
    found = strict(
        {
            "name": plan.source.name,
            "text": None,
            "set": readable(pins),
            "constants": plan.constants,
            "factors": {
                name: {"start": f.start, "min": f.min, "max": f.max, "free": name in plan.free}
                for name, f in plan.factors.items()
            },
            "calibration": readable(entries.given(settings)),
            "named_targets": [target_tables()[name] for name in names if name in target_tables()],
            "groups": groups,
            "show": list(plan.spec.report.show),
            "sha256": plan.source.hashes,
            "versions": {
                "calibrate": VERSION,
                "python": platform.python_version(),
                "numpy": numpy.__version__,
                "scipy": scipy.__version__,
            },
        }
    )
    cited = dict.fromkeys(
        keys["model"] for g in plan.groups for keys in g.definition.variables.values() if "model" in keys
    )
    about = [{key: models()[name][key] for key in ("name", "description", "source", "standing")} for name in cited]
    own = plan.source.raw["scenarios"][plan.scenario] if plan.scenario is not None else {}
    said = {"description": " ".join(str(own[key]) for key in ("title", "description") if key in own)}
    return Inputs.model_validate(found | ({"models": about} if about else {}) | (said if said["description"] else {}))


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
