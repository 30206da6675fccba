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

from .._version import VERSION
from ..expressions.graph import Node
from ..population.scope import is_switch
from ..results.format import strict
from ..results.records import Inputs
from ..study import entries
from ..study.library import target_tables
from ..study.plan import Plan
from ..study.plugins import PluginFunction
from ..study.settings import Case
from ..study.targets import name_of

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
    plan = cases[0].plan
    settings = replace(cases[0].settings, objective=plan.spec.calibration.objective)
    groups = []
    for group, space in zip(plan.groups, plan.spaces):
        definition = group.definition
        axes = [
            {
                "names": list(axis.columns),
                "keys": [space.shown.get(k, k) for k in axis.keys],
                "count": axis.weights.size,
            }
            | (
                {"values": [list(row) for row in zip(*axis.columns.values())], "weights": axis.weights}
                if axis.weights.size <= _MOST_LISTED
                else {}
            )
            for axis in space.axes
        ]
        variables = {
            name: {
                key: plan.constants[group.constants[f"{name}.{key}"]] if isinstance(value, Node) else value
                for key, value in keys.items()
                if "[" not in key
            }
            for name, keys in definition.variables.items()
            if not is_switch(name)
        }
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
            "text": plan.source.text,
            "set": readable(pins),
            "constants": plan.constants,
            "factors": {name: vars(factor) | {"free": name in plan.free} for name, factor in plan.factors.items()},
            "calibration": readable(entries.given(settings)),
            "named_targets": [target_tables()[name] for name in names if name in target_tables()],
            "groups": groups,
            "sha256": plan.source.hashes,
            "versions": {
                "calibrate": VERSION,
                "python": platform.python_version(),
                "numpy": numpy.__version__,
                "scipy": scipy.__version__,
            },
        }
    )
    return Inputs.model_validate(found)


def fingerprint(plan: Plan, *details: Any) -> str:
    """Changes whenever anything that could change a result does, including the code of a Python callable."""

    def opaque(value: Any) -> str:
        if callable(value) and not isinstance(value, PluginFunction):  # plugins have their hash
            import cloudpickle

            code = marshal.dumps(value.__code__, 2) if inspect.isfunction(value) else b""
            return hashlib.sha256(code + cloudpickle.dumps(value)).hexdigest()
        return repr(value) if isinstance(value, numpy.generic) else type(value).__name__

    called = {model.name: model.function for model in plan.python_models if model.name in plan.source.functions}
    parts = [VERSION, plan.source.raw, plan.source.hashes, called, *details]
    return hashlib.sha256(json.dumps(parts, default=opaque).encode()).hexdigest()
