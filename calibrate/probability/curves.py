"""The annual maximum that a hazard curve implies: F = exp(−rate), with straight lines between the points in log-log.

The first and the last line run on past the ends. The Gumbel value −ln(−ln F) is −ln(rate), so the level's logarithm
is a broken line in that.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .families import FAMILIES, Family, log_density
from .marginal import Marginal

HAZARD = "hazard"  # stands for the family in a variable's record
_LARGEST_EXPONENT = 200.0


class Curve(NamedTuple):
    """The levels rise, and their annual rates of exceedance fall."""

    levels: tuple[float, ...]
    rates: tuple[float, ...]


@lru_cache(maxsize=64)
def marginal_of(curve: Curve) -> Marginal:
    logs, reduced, gumbel = np.log(curve.levels), -np.log(curve.rates), FAMILIES["gumbel"]
    slopes = np.diff(logs) / np.diff(reduced)

    def forward(z: Any) -> tuple[Any, Any]:
        t, stretch = gumbel.forward(z)
        line = reduced[1:-1].searchsorted(t)
        level = np.exp(np.minimum(logs[line] + slopes[line] * (t - reduced[line]), _LARGEST_EXPONENT))
        return level, level * slopes[line] * stretch

    def inverse(level: Any) -> Any:
        log = np.log(np.maximum(level, 0))
        line = logs[1:-1].searchsorted(log)
        return gumbel.inverse(reduced[line] + (log - logs[line]) / slopes[line])

    z = np.linspace(-9, 30, 7801)
    with np.errstate(all="ignore"):
        levels, weights = forward(z)[0], np.exp(log_density(z)) * (z[1] - z[0])
    # The last line is a power law, which has a moment only below its exponent.
    mean = weights @ levels if slopes[-1] < 1 else np.inf
    sd = np.sqrt(weights @ (levels - mean) ** 2) if slopes[-1] < 0.5 else np.inf
    family = Family(lambda _: (0.0, 1.0), forward, inverse, positive=True)
    return Marginal(family, np.float64(0), np.float64(1), (), np.float64(mean), np.float64(sd))
