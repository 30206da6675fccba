"""The families that can be fitted, each by a centre, a spread and any shape.

Those are nearly independent and of the order of one, so that one search suits a CoV of 0.01 as well as one of 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..probability import parametric
from ..probability.families import FAMILIES, log_density

_LEAST_SHAPE, _MOST_SHAPE = -1.0, 2.0  # below −1, the GEV's likelihood has no maximum (Smith 1985)


@dataclass(frozen=True)
class Law:
    """Its functions take the reduced value y = (x − centre) / spread, then the spread and any shape."""

    name: str
    #: Our own `parameters`, from the centre, the spread and any shape.
    parameters: Callable[..., dict[str, Any]]
    #: The logarithms of y's density, and of the chances below and above it.
    density: Callable[..., Any]
    tails: Callable[..., tuple[Any, Any]]
    #: x stands for the value's logarithm.
    positive: bool = False
    shapes: int = 0

    def _own(self, estimate: Any) -> parametric.Parameters:
        named = self.parameters(*estimate)
        location, scale, shape = (named.get(name or "", 0.0) for name in parametric.NAMES[self.name])
        return parametric.Parameters(location, scale, shape, 0.0)

    def moments(self, estimate: Any) -> tuple[Any, Any]:
        return parametric.moments(self.name, self._own(estimate))

    def fractile(self, estimate: Any, z: Any) -> Any:
        location, scale, *shapes = parametric.standard_form(self.name, self._own(estimate))
        return location + scale * FAMILIES[self.name].forward(z, *shapes)[0]


def _gumbel(y: Any, *_: Any) -> Any:
    return -y - np.exp(-y)


def _gumbel_tails(y: Any, *_: Any) -> tuple[Any, Any]:
    below = -np.exp(-y)
    return below, np.log(-np.expm1(below))


def _gumbel_of(y: Any, shape: Any) -> Any:
    """The Gumbel value with the same probability as a GEV's; infinite beyond its end."""
    shape = np.where((shape > _LEAST_SHAPE) & (shape < _MOST_SHAPE), np.where(shape == 0, 1e-100, shape), np.nan)
    return np.log1p(np.maximum(shape * y, -1)) / shape


def _gev(y: Any, _: Any, shape: Any) -> Any:
    t = _gumbel_of(y, shape)
    return -(1 + shape) * t - np.exp(-t)


def _gamma(y: Any, spread: Any) -> Any:
    """Its shape is 1 / spread². For a large one, Stirling's series keeps the digits that would cancel."""
    k, t = spread**-2.0, spread * y
    beyond = np.where(
        k > 100, (1 - 1 / (30 * k * k)) / (12 * k), special.gammaln(k) - (k - 0.5) * np.log(k) + k + log_density(0)
    )
    return k * (t - np.expm1(t)) + (log_density(0) - beyond)


def _gamma_tails(y: Any, spread: Any) -> tuple[Any, Any]:
    k = spread**-2.0
    return np.log(special.gammainc(k, k * np.exp(spread * y))), np.log(special.gammaincc(k, k * np.exp(spread * y)))


def _located(centre: Any, spread: Any, *shape: Any) -> dict[str, Any]:
    return {"location": centre, "scale": spread} | dict(zip(["shape"], shape))


def _powered(centre: Any, spread: Any) -> dict[str, Any]:
    return {"scale": np.exp(centre), "shape": 1 / spread}


_NORMAL = (
    lambda c, s: {"mu": c, "sigma": s},
    lambda y, _: log_density(y),
    lambda y, _: (special.log_ndtr(y), special.log_ndtr(-y)),
)
_SMALLEST = lambda y, _: _gumbel(-y), lambda y, _: _gumbel_tails(-y)[::-1]
LAWS = {
    law.name: law
    for law in (
        Law("normal", *_NORMAL),
        Law("lognormal", *_NORMAL, positive=True),
        Law("gumbel", _located, _gumbel, _gumbel_tails),
        Law("gumbel_min", _located, *_SMALLEST),
        Law("weibull", _powered, *_SMALLEST, positive=True),
        Law("frechet", _powered, _gumbel, _gumbel_tails, positive=True),
        Law("gamma", lambda c, s: {"scale": np.exp(c) * s**2, "shape": s**-2}, _gamma, _gamma_tails, positive=True),
        Law("gev", _located, _gev, lambda y, _, shape: _gumbel_tails(_gumbel_of(y, shape)), shapes=1),
    )
}
