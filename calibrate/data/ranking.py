"""Statistics of a sample: its moments with their intervals, fitted families in order of merit, and its trend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .likelihood import Observed

CANDIDATES = ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "gamma")
#: Gumbel is proposed for test results only if it wins by this much in AIC, the usual sign of a real difference.
_CLEAR_WIN = 2
#: With fewer values, Student's approximation to the p-value of a rank correlation is poor.
_FEWEST_FOR_A_TREND = 8
#: The half-width of the interval of ln(CoV) is capped at this, so that it cannot overflow.
_WIDEST_LOG_INTERVAL = 20


@dataclass(frozen=True)
class Fit:
    """One family fitted by maximum likelihood. A censored sample has no Anderson–Darling statistic."""

    dist: str
    mean: float
    cov: float
    aic: float
    anderson_darling: float | None
    parameters: dict[str, float]


def sample_moments(sample: Array) -> tuple[float, float]:
    """Return the sample's mean and CoV, with n − 1 in the variance."""
    return float(sample.mean()), float(sample.std(ddof=1) / abs(sample.mean()))


def intervals(sample: Array, level: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the confidence intervals of the mean and of the CoV.

    The first is Student's. The second is a jackknife interval on the logarithm, which covers slightly less than its
    level in small, skewed samples.
    """
    n, (mean, cov) = sample.size, sample_moments(sample)
    t = float(special.stdtrit(n - 1, (1 + level) / 2))
    centred = sample - mean
    squares = np.maximum(centred @ centred - centred**2 * n / (n - 1), 1e-300)  # with each point left out in turn
    log_covs = np.log(squares) / 2 - np.log(np.abs(mean - centred / (n - 1)))
    cov_factor = math.exp(min(t * math.sqrt((n - 1) * log_covs.var()), _WIDEST_LOG_INTERVAL))
    half_width = t * cov * abs(mean) / math.sqrt(n)
    return (mean - half_width, mean + half_width), (cov / cov_factor, cov * cov_factor)


def fit(observed: Observed, dist: str) -> Fit | None:
    """Return the fit by maximum likelihood, or None if the family cannot take the values or the search fails."""
    if (maximum := observed.maximum(dist)) is None:
        return None
    law, n, statistic = maximum.law, observed.values.size, math.nan
    with np.errstate(all="ignore"):
        mean, sd = map(float, law.moments(maximum.estimate))
        if not observed.bounds.size:
            centre, spread, *shape = maximum.estimate
            scaled = np.log(observed.values) if law.positive else observed.values
            below, above = law.log_tails((scaled - centre) / spread, spread, *shape)
            statistic = float(-n - np.arange(1, 2 * n, 2) @ (below + above[::-1]) / n)
    aic, cov = 2 * (maximum.estimate.size - maximum.log_likelihood), sd / abs(mean) if mean else math.nan
    return Fit(dist, mean, cov, aic, statistic if math.isfinite(statistic) else None, maximum.parameters)


def ranked(observed: Observed, candidates: Sequence[str] = CANDIDATES) -> list[Fit]:
    """Return the candidates that can be fitted, best first by Akaike's criterion."""
    return sorted(filter(None, (fit(observed, dist) for dist in candidates)), key=lambda candidate: candidate.aic)


def preferred(fits: list[Fit]) -> Fit:
    """Return the best of the ranked fits. Gumbel must win clearly, since its thin lower tail flatters a resistance."""
    rivals = [
        candidate for candidate in fits if candidate.dist != "gumbel" and candidate.aic < fits[0].aic + _CLEAR_WIN
    ]
    return (rivals or fits)[0]


def trend(ratio: Array, predicted: Array | None) -> tuple[float, float] | None:
    """Return Spearman's rank correlation of the ratio with the prediction, and its p-value.

    Return None if there are too few values, or no predictions that differ.
    """
    if predicted is None or ratio.size < _FEWEST_FOR_A_TREND or np.ptp(predicted) == 0:
        return None
    if np.ptp(ratio) == 0:
        return 0.0, 1.0
    rho, freedom = float(np.corrcoef(_ranks(ratio), _ranks(predicted))[0, 1]), ratio.size - 2
    return rho, float(2 * special.stdtr(freedom, -abs(rho) * math.sqrt(freedom / max(1 - rho * rho, 1e-300))))


def _ranks(values: Array) -> Array:
    """Return twice each value's rank, less one. Equal values share their mean rank."""
    ordered = np.sort(values)
    return ordered.searchsorted(values) + ordered.searchsorted(values, "right")
