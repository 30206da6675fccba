"""The families that can be fitted, each described by a centre, a spread and any shape.

These parameters are nearly independent and of the order of one, so that one search suits a CoV of 0.01 as well as one
of 1. An `estimate` is these parameters in that order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..probability import parametric
from ..probability.families import FAMILIES, log_density

_LEAST_SHAPE, _MOST_SHAPE = -1.0, 2.0  # below −1, the GEV's likelihood has no maximum (Smith 1985)
#: Above this shape of a gamma distribution, two terms of Stirling's series are more accurate than ln Γ less its leading
#: terms.
_STIRLING_FROM = 100


@dataclass(frozen=True)
class Law:
    """A family as the likelihood sees it.

    `log_density` and `log_tails` take the reduced value y = (x − centre) / spread, then the spread and any shape.
    """

    name: str
    #: The parameters as a study names them, from the centre, the spread and any shape.
    parameters: Callable[..., dict[str, Any]]
    #: The logarithms of y's density, and of the chances below and above it.
    log_density: Callable[..., Any]
    log_tails: Callable[..., tuple[Any, Any]]
    #: Whether the values must be positive. x is then the logarithm of the value.
    positive: bool = False
    #: The number of shape parameters.
    shapes: int = 0

    def _as_parameters(self, estimate: Any) -> parametric.Parameters:
        by_name = self.parameters(*estimate)
        location, scale, shape = (by_name.get(name or "", 0.0) for name in parametric.NAMES[self.name])
        return parametric.Parameters(location, scale, shape, 0.0)

    def moments(self, estimate: Any) -> tuple[Any, Any]:
        """Return the mean and the standard deviation for an estimate."""
        return parametric.moments(self.name, self._as_parameters(estimate))

    def fractile(self, estimate: Any, z: Any) -> Any:
        """Return the fractile with the probability Φ(z) for an estimate."""
        location, scale, *shapes = parametric.standard_form(self.name, self._as_parameters(estimate))
        return location + scale * FAMILIES[self.name].forward(z, *shapes)[0]


def _gumbel_log_density(y: Any, *_: Any) -> Any:
    return -y - np.exp(-y)


def _gumbel_tails(y: Any, *_: Any) -> tuple[Any, Any]:
    """Return the logarithms of the standard Gumbel probabilities below and above y."""
    below = -np.exp(-y)
    return below, np.log(-np.expm1(below))


def _equivalent_gumbel(y: Any, shape: Any) -> Any:
    """Return the Gumbel value with the same probability as the GEV value y. It is infinite beyond the GEV's end."""
    shape = np.where((shape > _LEAST_SHAPE) & (shape < _MOST_SHAPE), np.where(shape == 0, 1e-100, shape), np.nan)
    return np.log1p(np.maximum(shape * y, -1)) / shape


def _gev_log_density(y: Any, _: Any, shape: Any) -> Any:
    t = _equivalent_gumbel(y, shape)
    return -(1 + shape) * t - np.exp(-t)


def _gamma_log_density(y: Any, spread: Any) -> Any:
    """Return the log-density of y for a gamma variable with the shape 1 / spread².

    For a large shape, Stirling's series keeps the digits that would cancel.
    """
    k, t = spread**-2.0, spread * y
    stirling_remainder = np.where(
        k > _STIRLING_FROM,
        (1 - 1 / (30 * k * k)) / (12 * k),
        special.gammaln(k) - (k - 0.5) * np.log(k) + k + log_density(0),
    )
    return k * (t - np.expm1(t)) + (log_density(0) - stirling_remainder)


def _gamma_tails(y: Any, spread: Any) -> tuple[Any, Any]:
    k = spread**-2.0
    return np.log(special.gammainc(k, k * np.exp(spread * y))), np.log(special.gammaincc(k, k * np.exp(spread * y)))


def _location_and_scale(centre: Any, spread: Any, *shape: Any) -> dict[str, Any]:
    return {"location": centre, "scale": spread} | dict(zip(["shape"], shape))


def _scale_and_shape(centre: Any, spread: Any) -> dict[str, Any]:
    return {"scale": np.exp(centre), "shape": 1 / spread}


_NORMAL = (
    lambda c, s: {"mu": c, "sigma": s},
    lambda y, _: log_density(y),
    lambda y, _: (special.log_ndtr(y), special.log_ndtr(-y)),
)
_SMALLEST = lambda y, _: _gumbel_log_density(-y), lambda y, _: _gumbel_tails(-y)[::-1]
LAWS = {
    law.name: law
    for law in (
        Law("normal", *_NORMAL),
        Law("lognormal", *_NORMAL, positive=True),
        Law("gumbel", _location_and_scale, _gumbel_log_density, _gumbel_tails),
        Law("gumbel_min", _location_and_scale, *_SMALLEST),
        Law("weibull", _scale_and_shape, *_SMALLEST, positive=True),
        Law("frechet", _scale_and_shape, _gumbel_log_density, _gumbel_tails, positive=True),
        Law(
            "gamma",
            lambda c, s: {"scale": np.exp(c) * s**2, "shape": s**-2},
            _gamma_log_density,
            _gamma_tails,
            positive=True,
        ),
        Law(
            "gev",
            _location_and_scale,
            _gev_log_density,
            lambda y, _, shape: _gumbel_tails(_equivalent_gumbel(y, shape)),
            shapes=1,
        ),
    )
}
