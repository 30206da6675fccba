"""The rules for which keys of a variable go together. Keys that contradict each other are refused by name."""

from collections.abc import Mapping
from typing import Any

from ...probability import parametric

_ABOUT_A_FILE = {"by", "rows", "column", "sheet", "decimal", "encoding"}
_ABOUT_A_RECORD = {"date", "year_starts", "detrend"}
_ABOUT_DATA = _ABOUT_A_FILE | _ABOUT_A_RECORD | {"measured", "predicted", "tail", "missing", "censored", "basic_cov"}
_BESIDE_A_CURVE = _ABOUT_A_FILE | {
    "hazard",
    "years",
    "nominal",
    "fractile",
    "period",
    "renewal",
    "maximum_of",
    "truncate",
    "companion_of",
}
MOMENTS = {"mean", "bias", "cov", "sd"}
ANNUAL_FRACTILE = 0.98  # a return period of 50 years, which is how codes define a climatic load
Rule = tuple[Any, str]  # whether the rule is broken, and the message if it is


def broken_rule(given: Mapping[str, Any]) -> str | None:
    """Return the message of the first rule that a variable's keys break, or None if they break none."""
    if "hazard" in given:
        return next((message for broken, message in _rules_for_curve(given) if broken), None)
    fitted = given.keys() & {"data", "prior"}
    special_rules = (
        _rules_for_data if fitted else _rules_for_parameters if "parameters" in given else _rules_for_moments
    )
    return next((message for broken, message in [*_common_rules(given), *special_rules(given)] if broken), None)


def _common_rules(given: Mapping[str, Any]) -> list[Rule]:
    """Return the rules for every variable except a hazard curve."""
    keys, dist, predictive = set(given), given.get("dist"), given.get("statistics") == "predictive"
    range_keys, about_data = keys & {"lower", "upper"}, keys & _ABOUT_DATA
    return [
        (
            dist is None and not keys & {"data", "prior"},
            'dist is missing; name a distribution, such as dist = "normal"',
        ),
        (about_data and "data" not in keys, f'{", ".join(sorted(about_data))} needs data = "FILE"'),
        ("years" in keys, "years is for the probabilities of a hazard curve; for a load's own years, write period"),
        (keys & {"known_cov", "prior"} and not predictive, 'known_cov and prior need statistics = "predictive"'),
        ("statistics" in keys and not keys & {"data", "prior"}, 'statistics needs data = "FILE"'),
        ({"cov", "sd"} <= keys, "give cov or sd, not both"),
        (
            {"period", "maximum_of"} <= keys,
            "give period or maximum_of, not both; for years that were survived, write lowest(R - Q, -20, 0)",
        ),
        ("renewal" in keys and "period" not in keys, "renewal needs period, the years that the maximum is over"),
        ({"bias", "fractile"} <= keys, "give bias or fractile, not both"),
        (dist == "beta" and len(range_keys) < 2, "a beta variable needs lower and upper"),
        (dist == "uniform" and len(range_keys) == 1, "give both lower and upper"),
        (
            range_keys and dist not in ("beta", "uniform"),
            "lower and upper are for beta and uniform; others take truncate",
        ),
        ("shape" in keys and dist != "gev", "shape is needed by gev, and by no other distribution"),
        (
            "shift" in keys and dist not in ("lognormal", "weibull", "frechet", "gamma"),
            "shift is for lognormal, weibull, frechet and gamma",
        ),
        (
            dist in ("student", "log_student") and "parameters" not in keys,
            f'{dist} needs parameters = {{ location, scale, dof }}; for data, write statistics = "predictive"',
        ),
    ]


def _rules_for_curve(given: Mapping[str, Any]) -> list[Rule]:
    """Return the rules for a variable that is given by a hazard curve."""
    keys, surplus = set(given), ", ".join(sorted(given.keys() - _BESIDE_A_CURVE))
    return [
        (surplus, f"a hazard curve fixes the distribution; remove {surplus}, and scale it in the formulas if need be"),
        ({"nominal", "fractile"} <= keys, "beside hazard, give nominal or fractile, not both"),
        (given.get("period", 1) != 1, "a hazard curve's rates are annual; remove period, and give it to the target"),
        ("maximum_of" in keys and keys & {"period", "renewal"}, "give period or maximum_of, not both"),
    ]


def _rules_for_moments(given: Mapping[str, Any]) -> list[Rule]:
    """Return the rules for a variable that is given by its moments or its limits."""
    keys, dist = set(given), given.get("dist")
    ties_to_nominal = keys & {"bias", "fractile"}
    if dist == "uniform" and "lower" in keys:
        return [
            (keys & {"mean", "cov", "sd"}, "lower and upper fix a uniform variable; remove mean, cov and sd"),
            ("nominal" in keys and ties_to_nominal, "give only one of nominal, bias and fractile"),
        ]
    return [
        (dist == "gev" and "shape" not in keys, "shape is needed by gev, and by no other distribution"),
        (not keys & {"mean", "nominal"}, "give mean, or nominal with bias or fractile"),
        (
            {"mean", "nominal"} <= keys and ties_to_nominal,
            "mean and nominal together leave no room for bias or fractile; remove one of the three keys",
        ),
        ("mean" not in keys and not ties_to_nominal, "nominal needs mean, bias (mean / nominal) or fractile"),
        (not keys & {"cov", "sd"} and dist != "exponential", "give cov or sd (0 makes a constant)"),
    ]


def _rules_for_parameters(given: Mapping[str, Any]) -> list[Rule]:
    """Return the rules for a variable that is given by the parameters of its distribution."""
    keys, dist, parameters = set(given), given.get("dist"), set(given["parameters"])
    names = [name for name in parametric.NAMES.get(str(dist), ()) if name]
    needed = {name for name in names if name != "location" or dist not in parametric.FROM_ZERO}
    return [
        (not names, f"{dist} has no parameters here; give its mean, its cov or sd, and its limits"),
        (
            not needed <= parameters <= set(names),
            f"the parameters of {dist} are {', '.join(names)}, but you have given {', '.join(sorted(parameters))}",
        ),
        (
            keys & {"mean", "cov", "sd", "shape", "lower"},
            "parameters fix the distribution; remove mean, cov, sd and the like",
        ),
        (
            len(keys & {"nominal", "bias", "fractile"}) > 1,
            "beside parameters, give only one of nominal, bias and fractile",
        ),
        ("shift" in keys and "location" in parameters, "shift and parameters.location are the same thing; keep one"),
    ]


def _rules_for_data(given: Mapping[str, Any]) -> list[Rule]:
    """Return the rules for a variable that is fitted to data or to a prior."""
    keys, dist, predictive = set(given), given.get("dist"), given.get("statistics") == "predictive"
    maxima, source = {"data", "period"} <= keys, "the data give" if "data" in keys else "the prior gives"
    surplus = ", ".join(sorted(keys & {*MOMENTS, "parameters", "shift"}))
    return [
        (surplus, f"{source} the bias and cov; remove {surplus}, and add only nominal or fractile"),
        (dist == "uniform" and "lower" in keys, "lower and upper would fix the variable, and ignore data; remove them"),
        (not maxima and {"nominal", "fractile"} <= keys, "beside test results, give nominal or fractile, not both"),
        (
            maxima and keys & {"measured", "predicted", "tail", "shape", "basic_cov"},
            "a record of maxima takes only column, and is fitted whole",
        ),
        (
            not maxima and keys & _ABOUT_A_RECORD,
            f"{', '.join(sorted(keys & _ABOUT_A_RECORD))} is for a record of maxima; add period = 1",
        ),
        (
            predictive and "censored" in keys,
            'statistics = "predictive" cannot take censored results; use [uncertainty]',
        ),
        (
            "basic_cov" in keys and (predictive or "tail" in keys),
            "basic_cov follows EN 1990 D8; remove statistics and tail",
        ),
        (
            maxima and predictive,
            "a record of maxima cannot be predictive; add [uncertainty] to see how its length affects the factors",
        ),
        (
            not maxima and dist == "gev" and "shape" not in keys,
            "shape is needed by gev, unless the data are maxima with a period",
        ),
        (
            predictive and dist not in (None, "normal", "lognormal"),
            'statistics = "predictive" is for normal and lognormal',
        ),
        (predictive and "tail" in keys, 'statistics = "predictive" uses all the results; remove tail'),
    ]
