"""Distributions by their own parameters, as papers print them. docs/study-file.md states each convention."""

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
    location: Any
    scale: Any
    shape: Any
    shift: Any


def standard_form(name: str, p: Parameters) -> tuple[Any, ...]:
    """The location, scale and shapes of x = location + scale · T(z), as the families take them."""
    if name in ("lognormal", "log_student"):
        return p.shift, np.exp(p.location), p.scale, *[p.shape] * (name == "log_student")
    if name in ("weibull", "frechet"):
        return p.location + p.shift, p.scale, 1 / p.shape
    return p.location + p.shift, p.scale, *[p.shape] * (NAMES[name][2] is not None)


def moments(name: str, p: Parameters) -> tuple[Any, Any]:
    """Mean and standard deviation; infinite where they do not exist.

    A log-Student variable never has any. It is given those of the lognormal whose logarithm has the same variance.
    """
    location, scale = standard_form(name, p)[:2]
    if name in ("lognormal", "log_student"):
        variance = p.scale**2 * (student_variance(p.shape) if name == "log_student" else 1)
        mean, sd = np.exp(variance / 2), np.exp(variance / 2) * np.sqrt(np.expm1(variance))
    elif name in ("weibull", "frechet"):
        power = (1 if name == "weibull" else -1) / p.shape
        mean, square = (np.where(k * power > -1, special.gamma(1 + k * power), np.inf) for k in (1, 2))
        sd = np.where(np.isfinite(square), np.sqrt(square - mean**2), np.inf)
    elif name == "gev":
        mean, sd = (np.where(p.shape < most, own, np.inf) for own, most in zip(gev_moments(p.shape), (1, 0.5)))
    else:
        mean, sd = {
            "normal": (0, 1),
            "gumbel": (np.euler_gamma, math.pi / math.sqrt(6)),
            "gumbel_min": (-np.euler_gamma, math.pi / math.sqrt(6)),
            "uniform": (0.5, 1 / math.sqrt(12)),
            "exponential": (1, 1),
            "gamma": (p.shape, np.sqrt(np.abs(p.shape))),
            "student": (0, np.sqrt(student_variance(p.shape))),
        }[name]
    return location + scale * mean, scale * sd
