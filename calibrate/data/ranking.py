"""Statistics of a sample of measured / predicted ratios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .likelihood import Observed

CANDIDATES = ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "gamma")


@dataclass(frozen=True)
class Fit:
    dist: str
    mean: float
    cov: float
    aic: float
    anderson_darling: float | None
    parameters: dict[str, float]


def sample_moments(sample: Array) -> tuple[float, float]:
    """Mean and CoV, with n − 1 in the variance."""
    return float(sample.mean()), float(sample.std(ddof=1) / abs(sample.mean()))


def intervals(sample: Array, level: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Student's interval for the mean, and for the CoV a jackknife interval on its logarithm."""
    n, (mean, cov) = sample.size, sample_moments(sample)
    t = float(special.stdtrit(n - 1, (1 + level) / 2))
    centred = sample - mean
    squares = np.maximum(centred @ centred - centred**2 * n / (n - 1), 1e-300)  # with each point left out in turn
    logs = np.log(squares) / 2 - np.log(np.abs(mean - centred / (n - 1)))
    width = math.exp(min(t * math.sqrt((n - 1) * logs.var()), 20))
    half = t * cov * abs(mean) / math.sqrt(n)
    return (mean - half, mean + half), (cov / width, cov * width)


def fit(observed: Observed, dist: str) -> Fit | None:
    """By maximum likelihood. None if the family cannot take the values, or the search did not converge."""
    if (found := observed.maximum(dist)) is None:
        return None
    law, n, statistic = found.law, observed.values.size, math.nan
    with np.errstate(all="ignore"):
        mean, sd = map(float, law.moments(found.estimate))
        if not observed.bounds.size:
            centre, spread, *shape = found.estimate
            scaled = np.log(observed.values) if law.positive else observed.values
            below, above = law.tails((scaled - centre) / spread, spread, *shape)
            statistic = float(-n - np.arange(1, 2 * n, 2) @ (below + above[::-1]) / n)
    aic, cov = 2 * (found.estimate.size - found.log_likelihood), sd / abs(mean) if mean else math.nan
    return Fit(dist, mean, cov, aic, statistic if math.isfinite(statistic) else None, found.parameters)


def ranked(observed: Observed, candidates: Sequence[str] = CANDIDATES) -> list[Fit]:
    """The candidates that can be fitted, best first by Akaike's criterion."""
    return sorted(filter(None, (fit(observed, dist) for dist in candidates)), key=lambda found: found.aic)


def preferred(fits: list[Fit]) -> Fit:
    """The best, except that Gumbel's very thin lower tail, which flatters a resistance, must win clearly."""
    close = [found for found in fits if found.dist != "gumbel" and found.aic < fits[0].aic + 2]
    return (close or fits)[0]


def trend(ratio: Array, predicted: Array | None) -> tuple[float, float] | None:
    """Spearman's rank correlation of the ratio with the prediction, and its p-value."""
    if predicted is None or ratio.size < 8 or np.ptp(predicted) == 0:
        return None
    if np.ptp(ratio) == 0:
        return 0.0, 1.0
    rho, freedom = float(np.corrcoef(_ranks(ratio), _ranks(predicted))[0, 1]), ratio.size - 2
    return rho, float(2 * special.stdtr(freedom, -abs(rho) * math.sqrt(freedom / max(1 - rho * rho, 1e-300))))


def _ranks(values: Array) -> Array:
    """Equal values share their mean rank."""
    ordered = np.sort(values)
    return ordered.searchsorted(values) + ordered.searchsorted(values, "right")
