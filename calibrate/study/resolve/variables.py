"""From a variable's keys to its one meaning. docs/meaning.md gives the steps, in the order that is followed here.

What is fitted to data becomes constants of the study, such as `B.cov`, so that it can be set, swept and drawn like any
other.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data.fitted import ByLabel, Fitted, Maxima, Predictive, normal_statistics
from ...errors import InputError, Notice
from ...expressions.graph import Node, leaf
from ...expressions.operations import log, sqrt, stepwise
from ...population.model.distributions import TRUNCATION
from ...population.model.variables import WHICH_DRAW, Basis, Horizon, RandomVariable, Step
from ...probability.curves import HAZARD
from ..file import entries
from .data import ONE_FOR_ALL, Labels, curves_for, fitted_for
from .models import Model
from .reading import Reading
from .variable_rules import ANNUAL_FRACTILE, broken_rule
from .what_ifs import NO_NUMBER, numeric_keys, to_open, with_room_for

#: The step that each of these inputs adds to the parent distribution, in the order in which they are taken.
_STEPS = {
    "occurs": Step.OCCURRENCE,
    "maximum_of": Step.MAXIMUM_OF,
    "period": Step.PERIOD,
    "truncate[0]": Step.TRUNCATION,
}
#: No resistance model or material is this far from its nominal value, so data that are may not be ratios at all.
LARGEST_RATIO = 3.0
_MOST_DOF = 1e9  # stands for the infinite degrees of freedom of a known spread


class Place(NamedTuple):
    """Where a variable is written."""

    name: str
    #: Its name in the whole study, such as "steel.R". `key` is how messages refer to it.
    label: str
    key: str
    origin: str


def resolve_variable(
    reading: Reading,
    place: Place,
    entry: entries.Variable,
    horizon: Horizon,
    labels: Labels = ONE_FOR_ALL,
    addressed: Collection[str] | None = None,
) -> RandomVariable:
    """Return the random variable that an entry of [variables] means. Raise InputError if its keys do not go together.

    `horizon` is the time that it is analysed over, if it has a period. `labels` are those of the components, for a
    variable with `by`. `addressed` are its keys that settings or draws name, which become constants.
    """
    written = entries.given(replace(entry, source=None))

    # 1. A model supplies the keys that are not written.
    model, stated = _with_model(written)
    if addressed:
        written = with_room_for(addressed, written, stated)
        model, stated = _with_model(written)
    origins = dict.fromkeys(written, place.origin)
    if message := broken_rule(stated):
        hint = f" (the model {model.name} gives {', '.join(model.kept)})" if model and model.kept else ""
        if place.origin.startswith(("scenario", "group")) and not stated.keys() & {"dist", "data", "prior"}:
            hint = " (an entry here replaces the whole variable; to change one number, make that a constant)"
        if added := [key for key, value in written.items() if value is NO_NUMBER]:
            hint = f" (setting {place.name}.{added[0]} adds that key to {place.name})"
        is_an_echo = any(error.startswith(f"{place.key}.") for error in reading.validated.errors)  # of a misspelt key
        raise InputError("" if is_an_echo else message + hint)
    if model is not None:
        origins |= dict.fromkeys(model.kept, f"model {model.name}")
        changed = written | {key: NO_NUMBER for key in addressed or () if key in model.kept and key != "mean"}
        reading.warn(*(Notice("ambiguous", f"{place.key}: {text}") for text in model.ambiguities(changed)))

    # 2 and 3. The parent distribution is stated, or fitted to data.
    if "hazard" in stated:
        stated = stated if "maximum_of" in stated else {"period": 1.0} | stated
        variable = _from_curve(reading, entry, stated, labels)
        origins = dict.fromkeys(("dist", "period"), f"the hazard curve in {_file_name(entry.hazard)}") | origins
    elif stated.keys() & {"data", "prior"}:
        fitted = fitted_for(reading, place.label, entries.Variable(**stated), labels)
        own_units = "fractile" in stated or (model is not None and "prior" in model.keys)
        variable = _from_fit(place.name, stated, fitted, labels, own_units)
        source = f"fitted to {fitted.name}" if "data" in stated else origins["prior"]
        origins = {"dist": source} | origins | dict.fromkeys(fitted.statistics, source)
        if "known_cov" in stated:
            origins["cov"] = f"{origins['known_cov']}, as known_cov"
    else:
        variable = _as_stated(stated)

    # 4 to 6. It may be absent, repeated and truncated.
    stated = stated | {key: _file_name(stated[key]) for key in ("data", "hazard") if key in stated}
    statistics = addressed is not None and reading.wanted.statistics
    opened = to_open(addressed or (), stated, statistics=statistics)
    if "data" in stated and "period" in stated and (spreads := sorted({"cov", "sd"}.intersection(addressed or ()))):
        variable, opened = _with_spread(variable, spreads), opened | {spreads[0]: (spreads[0], NO_NUMBER)}
    return replace(
        variable,
        inputs={
            **variable.inputs,
            **{input_name: leaf(f"constant:{place.name}.{key}") for key, (input_name, _) in opened.items()},
        },
        opened={key: value for key, (_, value) in opened.items()},
        steps=tuple(step for key, step in _STEPS.items() if key in variable.inputs),
        horizon=horizon if "period" in stated else Horizon.OWN,
        companion_of=stated.get("companion_of"),
        stated=stated,
        origins=origins,
    )


def _with_model(written: dict[str, Any]) -> tuple[Model | None, dict[str, Any]]:
    """Return the library model that the keys name, or None, and the written keys together with the model's."""
    model = Model.beside(written) if "model" in written else None
    return model, written if model is None else {**model.kept, **written, "model": model.name}


def over_their_times(
    variables: Mapping[str, RandomVariable], to_come: Collection[str], past: Collection[str], pulsed: Collection[str]
) -> dict[str, RandomVariable]:
    """Return the variables, with the time that each is analysed over set from where it is used.

    `to_come` are those with a period in a limit state, `past` those in [survived], both outside `lowest`. `pulsed` are
    those inside `lowest`. What has been survived did not last for the target's period, so those variables stay as
    stated.
    """
    horizons = dict.fromkeys(pulsed, Horizon.PULSE) | dict.fromkeys(past, Horizon.PAST)
    return {
        name: replace(variable, horizon=horizons[name]) if name in horizons and name not in to_come else variable
        for name, variable in variables.items()
    }


def _inputs(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the variable's numbers and formulas by name. Each parameter and each end of `truncate` is one input."""
    return dict(numeric_keys(stated).values()) | dict(zip(TRUNCATION, stated.get("truncate", ())))


def _basis_of_first(stated: Collection[str], otherwise: Basis, **choices: Basis) -> Basis:
    """Return the basis for the first key of `choices` that is stated, or `otherwise` if none is."""
    return next((basis for key, basis in choices.items() if key in stated), otherwise)


def _nominal_from(stated: Collection[str], dist: str) -> Basis:
    """Return what the nominal value follows from. If no key gives it, it is the mean or the median."""
    central = Basis.MEDIAN if dist == "log_student" else Basis.MEAN  # that family has no mean
    return _basis_of_first(stated, central, nominal=Basis.STATED, bias=Basis.BIAS, fractile=Basis.FRACTILE)


def _as_stated(stated: Mapping[str, Any]) -> RandomVariable:
    """Return the variable whose distribution is given by its moments, its limits or its parameters."""
    dist = stated["dist"]
    if "parameters" in stated:
        mean_from = sd_from = Basis.PARAMETERS
    elif dist == "uniform" and "lower" in stated:
        mean_from = sd_from = Basis.LIMITS
    else:
        mean_from = _basis_of_first(stated, Basis.FRACTILE, mean=Basis.STATED, bias=Basis.BIAS)
        sd_from = _basis_of_first(stated, Basis.MEAN, sd=Basis.STATED, cov=Basis.COV)  # an exponential needs no spread
    nominal_from = _nominal_from(stated, dist)
    return RandomVariable(dist, _inputs(stated), mean_from, sd_from, nominal_from, by_parameters="parameters" in stated)


def _file_name(reference: Any) -> str:
    return reference if isinstance(reference, str) else "DataFrame"


def _from_curve(reading: Reading, entry: entries.Variable, stated: Mapping[str, Any], labels: Labels) -> RandomVariable:
    """Return the variable whose distribution is a hazard curve."""
    curves = curves_for(reading, entry, labels)
    inputs = _inputs(stated) | dict(zip(("mean", "sd"), map(labels.of_each, curves.moments))) | {"curve": labels.place}
    nominal_from = _basis_of_first(
        stated, Basis.MEDIAN, nominal=Basis.STATED, fractile=Basis.FRACTILE
    )  # it may have no mean
    return RandomVariable(HAZARD, inputs, nominal_from=nominal_from, curves=curves)


def _statistic_by_label(name: str, fitted: ByLabel, labels: Labels, statistic: str) -> Node:
    """Return the formula for one fitted statistic of each component's label, in the draw that the constants name.

    Draw 0 is the fit itself.
    """

    def look_up(place: Any, draw: Any, count: Any, seed: Any) -> Any:
        table = fitted.table(int(np.max(count)), int(np.max(seed)))[statistic]
        return table[np.asarray(draw).astype(int), np.asarray(place).astype(int)]

    return stepwise("by label", look_up)(labels.place, *(leaf(f"constant:{name}{part}") for part in WHICH_DRAW))


def _from_fit(name: str, stated: Mapping[str, Any], fitted: Fitted, labels: Labels, own_units: bool) -> RandomVariable:
    """Return the variable that is fitted to data or to a prior. Its statistics are constants of the study.

    With `own_units`, the data are in the variable's own units. Otherwise they are ratios to the nominal value.
    """
    statistics = {part: leaf(f"constant:{name}.{part}") for part in fitted.statistics}
    first_fit, constants = fitted.parts[0], tuple(statistics)
    inputs = _inputs(stated) | {"count": float(fitted.count)}
    if isinstance(fitted, ByLabel):
        statistics = {part: _statistic_by_label(name, fitted, labels, part) for part in fitted.table()}
        inputs["count"] = labels.of_each([fit.count for fit in fitted.parts])
    if isinstance(first_fit, Maxima):
        return replace(_from_record(fitted.dist, inputs, statistics), fitted=constants)

    inputs["cov"] = statistics["cov"]
    inputs["mean" if own_units else "bias"] = statistics["bias"]
    if "fractile" not in stated:
        inputs.setdefault("nominal", 1.0)
    mean_from = Basis.STATED if own_units else Basis.BIAS
    nominal_from = Basis.FRACTILE if "fractile" in stated else Basis.STATED
    variable = RandomVariable(fitted.dist, inputs, mean_from, Basis.COV, nominal_from, fitted=constants)
    if not isinstance(first_fit, Predictive):
        return variable

    inputs = inputs | _predictive_parameters(fitted, labels, statistics)
    return replace(variable, dist=first_fit.family, inputs=inputs, by_parameters=True, per_nominal=not own_units)


def _from_record(dist: str, inputs: Mapping[str, Any], statistics: Mapping[str, Any]) -> RandomVariable:
    """Return the variable that is fitted to a record of maxima, by the parameters of its distribution."""
    input_names = {"mu": "parameters[location]", "sigma": "parameters[scale]", "occurs": "occurs"}
    fractile = Basis.FRACTILE_OF_ALL_YEARS if "occurs" in statistics else Basis.FRACTILE
    return RandomVariable(
        dist,
        {**inputs, **{input_names.get(part, f"parameters[{part}]"): node for part, node in statistics.items()}},
        Basis.PARAMETERS,
        Basis.PARAMETERS,
        _basis_of_first(inputs, Basis.MEAN, nominal=Basis.STATED, fractile=fractile),
        by_parameters=True,
        scaled_at=fractile if inputs.keys() >= {"nominal", "fractile"} else None,
    )


def _with_spread(record: RandomVariable, keys: list[str]) -> RandomVariable:
    """Return a record's variable with the cov or sd that is set. It keeps its family, its mean and any shape."""
    if len(keys) > 1:
        raise InputError("set its cov or its sd, not both")
    shape = {"shape": record.inputs["parameters[shape]"]} if record.dist == "gev" else {}
    spread = Basis.COV if keys == ["cov"] else Basis.STATED
    return replace(record, inputs={**record.inputs, **shape}, sd_from=spread, by_parameters=False)


def _predictive_parameters(fitted: Fitted, labels: Labels, statistics: Mapping[str, Any]) -> dict[str, Any]:
    """Return the formulas for the location, scale and degrees of freedom of a predictive distribution.

    The location and scale follow the bias and the CoV. At the fitted bias and CoV, they are the data's own.
    """

    def of_each(number_of_fit: Callable[[Any], float]) -> Node:
        return labels.of_each(list(map(number_of_fit, fitted.parts)))

    bias, cov, logarithmic = statistics["bias"], statistics["cov"], fitted.dist == "lognormal"
    if logarithmic:
        variance = log(1 + cov * cov)
        location, spread = log(bias) - variance / 2, sqrt(variance)
    else:
        location, spread = bias, bias * cov
    return {
        "parameters[location]": location
        + of_each(lambda fit: fit.known.mean - normal_statistics(fit.statistics, logarithmic)[0]),
        "parameters[scale]": spread
        * of_each(lambda fit: fit.known.scale / normal_statistics(fit.statistics, logarithmic)[1]),
        "parameters[shape]": of_each(lambda fit: min(fit.known.dof, _MOST_DOF)),
    }


def doubts_about_units(name: str, variable: RandomVariable, fitted: Fitted, nominal_is_used: bool) -> Iterator[str]:
    """Yield a warning's text if results that are far from 1 may be in their own units, and no ratios to nominal."""
    bias = fitted.parts[0].statistics.get("bias", 1.0)
    if 1 / LARGEST_RATIO < bias < LARGEST_RATIO or variable.stated.keys() & {"fractile", "predicted"}:
        return
    average = f"the results average {bias:.4g}" if "data" in variable.stated else f"the prior's mean is {bias:.4g}"
    if variable.mean_from is Basis.BIAS and variable.stated.get("nominal", 1) != 1:
        yield (
            f"{average}, which is taken as a ratio to nominal. If the values are in the variable's own units, give a "
            f"fractile instead, or write the nominal value in place of {name}.nominal and state nominal = 1. If they "
            f"are ratios, write nominal = 1, and multiply {name} in the formulas"
        )
    elif nominal_is_used and "nominal" not in variable.stated:
        yield (
            f"{average}, but {name}.nominal is 1, as for ratios. If the values are in the variable's own units, add a "
            "fractile. If they are ratios, add nominal = 1"
        )


def doubts_about_time(name: str, variable: RandomVariable) -> Iterator[str]:
    """Yield a warning's text for each use of `period` that may not mean what the user expects."""
    stated = variable.stated
    if variable.horizon is Horizon.PAST and isinstance(stated["period"], str):
        yield (
            f"{name} is only in [survived], where period says what its statistics are for, and changes nothing. For "
            f'the largest of so many annual maxima, write maximum_of = "{stated["period"]}" instead'
        )
    is_annual = stated.get("period") == 1 and stated.get("fractile") == ANNUAL_FRACTILE
    if is_annual and "occurs" in stated and not stated.keys() & {"nominal", "data"}:
        yield (
            f"the fractile is of the years in which {name} acts, so it is above the 50-year return level. For that "
            f"level, write fractile({name}, {ANNUAL_FRACTILE:g}) in the formulas, or state nominal instead"
        )
