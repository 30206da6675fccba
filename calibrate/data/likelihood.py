"""Maximum likelihood, with a proof that the maximum was reached.

Each family is written in parameters that are nearly independent and of the order of one, so that one search suits a
CoV of 0.01 as well as one of 1. Its end counts only if the likelihood curves downwards there in every direction, and
Newton's next step would gain next to nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..probability.marginal import Array

_STEP = 1e-4  # of the differences, in the scaled parameters
_GAIN = 1e-6  # in the log-likelihood; a standard error in a parameter is worth 0.5
_MOST_RESTARTS = 4


@dataclass(frozen=True)
class Law:
    """A family in SciPy's terms. `arguments` makes them from a centre, a spread and any shape."""

    name: str
    arguments: Callable[..., tuple[Any, ...]]
    #: Our own `parameters`, from the same.
    parameters: Callable[..., dict[str, Any]]
    #: The centre and the spread are those of the logarithm.
    positive: bool = False
    shapes: int = 0

    @property
    def scipy(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)


def _located(centre: float, spread: float) -> dict[str, float]:
    return {"location": centre, "scale": spread}


LAWS = {
    "normal": Law("norm", lambda c, s: (c, s), lambda c, s: {"mu": c, "sigma": s}),
    "lognormal": Law("lognorm", lambda c, s: (s, 0, np.exp(c)), lambda c, s: {"mu": c, "sigma": s}, positive=True),
    "gumbel": Law("gumbel_r", lambda c, s: (c, s), _located),
    "gumbel_min": Law("gumbel_l", lambda c, s: (c, s), _located),
    "weibull": Law(
        "weibull_min",
        lambda c, s: (1 / s, 0, np.exp(c)),
        lambda c, s: {"scale": np.exp(c), "shape": 1 / s},
        positive=True,
    ),
    "frechet": Law(
        "invweibull",
        lambda c, s: (1 / s, 0, np.exp(c)),
        lambda c, s: {"scale": np.exp(c), "shape": 1 / s},
        positive=True,
    ),
    "gamma": Law(
        "gamma",
        lambda c, s: (s**-2, 0, np.exp(c) * s**2),
        lambda c, s: {"scale": np.exp(c) * s**2, "shape": s**-2},
        positive=True,
    ),
    "gev": Law("genextreme", lambda c, s, xi: (-xi, c, s), lambda c, s, xi: _located(c, s) | {"shape": xi}, shapes=1),
}


@dataclass(frozen=True)
class Maximum:
    law: Law
    #: Centre, spread and any shape.
    estimate: Array
    log_likelihood: float

    @property
    def distribution(self) -> Any:
        return self.law.scipy(*self.law.arguments(*self.estimate))

    @property
    def parameters(self) -> dict[str, float]:
        return {key: float(value) for key, value in self.law.parameters(*self.estimate).items()}


def log_likelihood(law: Law, estimate: Any, values: Array, above: int = 0) -> float:
    """Of sorted `values`, and of so many more that are known only to lie `above` them."""
    if law.shapes and not -1 < estimate[2] < 2:  # below −1, the GEV's likelihood has no maximum (Smith 1985)
        return -math.inf
    family, arguments = law.scipy, law.arguments(*estimate)
    total = family.logpdf(values, *arguments).sum() + (above and above * family.logsf(values[-1], *arguments))
    return float(total) if np.isfinite(total) else -math.inf


def maximise(law: Law, values: Array, above: int = 0) -> Maximum | None:
    """None if the family cannot take the values, or no maximum was reached."""
    from scipy.optimize import minimize

    if (law.positive and values[0] <= 0) or values[0] == values[-1]:
        return None
    scaled = np.log(values) if law.positive else values
    estimate = np.array(
        [scaled[-1] if above else scaled.mean(), scaled.std() * (2 if above else 1), *[0.0] * law.shapes]
    )
    with np.errstate(all="ignore"):
        for _ in range(_MOST_RESTARTS):

            def moved(step: Array, start: Array = estimate) -> Array:
                return np.array([start[0] + start[1] * step[0], start[1] * np.exp(step[1]), *(start[2:] + step[2:])])

            def cost(step: Array, moved: Callable[[Array], Array] = moved) -> float:
                return -log_likelihood(law, moved(step), values, above)

            origin = np.zeros(estimate.size)
            if (step := _newton(cost, origin)) is not None:
                return Maximum(law, moved(step), -cost(step))
            simplex = np.vstack([origin, np.diag([0.5, 0.5, 0.1][: origin.size])])
            options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3}
            estimate = moved(minimize(cost, origin, method="Nelder-Mead", options=options).x)
    return None


def _newton(cost: Callable[[Array], float], x: Array) -> Array | None:
    """The minimum, if Newton's method reaches it from x through places where the cost is convex."""
    axes = _STEP * np.eye(x.size)
    for _ in range(12):
        here, up, down = cost(x), np.array([cost(x + h) for h in axes]), np.array([cost(x - h) for h in axes])
        hessian = np.diag(up + down - 2 * here)
        for i, j in zip(*np.triu_indices(x.size, 1)):
            both = cost(x + axes[i] + axes[j]) + cost(x - axes[i] - axes[j]) - 2 * here
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
            return None
        slope = (up - down) / 2
        step = -np.linalg.solve(hessian, slope)
        if -slope @ step < _GAIN:
            return x + _STEP * step
        x = x + _STEP * step / max(1, _STEP * np.abs(step).max())
    return None
