"""Distributions by their own parameters, as papers print them. The manual states each convention."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .families import gev_moments, student_variance

#: By family, the names of its parameters in the order location, scale, shape. None where it has no such one.
NAMES: dict[str, tuple[str | None, str, str | None]] = {
    "normal": ("mu", "sigma", None),
    "lognormal": ("mu", "sigma", None),
    **dict.fromkeys(("gumbel", "gumbel_min", "uniform", "exponential"), ("location", "scale", None)),
    **dict.fromkeys(("weibull", "frechet", "gamma", "gev"), ("location", "scale", "shape")),
    **dict.fromkeys(("student", "log_student"), ("location", "scale", "dof")),
}
#: Families whose location may be left out, and is then zero.
FROM_ZERO = ("weibull", "frechet", "gamma", "exponential")


class Parameters(NamedTuple):
    """A family's own parameters, which `NAMES` names, and a shift that is added to the variable."""

    location: Any
    scale: Any
    shape: Any
    shift: Any


def standard_form(name: str, parameters: Parameters) -> tuple[Any, ...]:
    """Return the location, scale and shapes of x = location + scale · T(z), as the families take them."""
    if name in ("lognormal", "log_student"):
        return (
            parameters.shift,
            np.exp(parameters.location),
            parameters.scale,
            *[parameters.shape] * (name == "log_student"),
        )
    if name in ("weibull", "frechet"):
        return parameters.location + parameters.shift, parameters.scale, 1 / parameters.shape
    return parameters.location + parameters.shift, parameters.scale, *[parameters.shape] * (NAMES[name][2] is not None)


def moments(name: str, parameters: Parameters) -> tuple[Any, Any]:
    """Return the mean and the standard deviation, which are infinite where they do not exist.

    A log-Student variable never has any. It is given those of the lognormal whose logarithm has the same variance.
    """
    location, scale = standard_form(name, parameters)[:2]
    if name in ("lognormal", "log_student"):
        variance = parameters.scale**2 * (student_variance(parameters.shape) if name == "log_student" else 1)
        mean, sd = np.exp(variance / 2), np.exp(variance / 2) * np.sqrt(np.expm1(variance))
    elif name in ("weibull", "frechet"):
        power = (1 if name == "weibull" else -1) / parameters.shape
        mean, square = (np.where(k * power > -1, special.gamma(1 + k * power), np.inf) for k in (1, 2))
        sd = np.where(np.isfinite(square), np.sqrt(square - mean**2), np.inf)
    elif name == "gev":
        mean, sd = (
            np.where(parameters.shape < shape_limit, moment, np.inf)
            for moment, shape_limit in zip(gev_moments(parameters.shape), (1, 0.5))
        )
    else:
        mean, sd = {
            "normal": (0, 1),
            "gumbel": (np.euler_gamma, math.pi / math.sqrt(6)),
            "gumbel_min": (-np.euler_gamma, math.pi / math.sqrt(6)),
            "uniform": (0.5, 1 / math.sqrt(12)),
            "exponential": (1, 1),
            "gamma": (parameters.shape, np.sqrt(np.abs(parameters.shape))),
            "student": (0, np.sqrt(student_variance(parameters.shape))),
        }[name]
    return location + scale * mean, scale * sd
