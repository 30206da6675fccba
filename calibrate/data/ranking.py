"""Statistics of a sample of measured / predicted ratios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..probability.marginal import Array
from .likelihood import LAWS, maximise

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
    from scipy import special

    n, (mean, cov) = sample.size, sample_moments(sample)
    t = float(special.stdtrit(n - 1, (1 + level) / 2))
    centred = sample - mean
    squares = np.maximum(centred @ centred - centred**2 * n / (n - 1), 1e-300)  # with each point left out in turn
    logs = np.log(squares) / 2 - np.log(np.abs(mean - centred / (n - 1)))
    width = math.exp(min(t * math.sqrt((n - 1) * logs.var()), 20))
    half = t * cov * abs(mean) / math.sqrt(n)
    return (mean - half, mean + half), (cov / width, cov * width)


def fit(sample: Array, dist: str, tail: float | None = None) -> Fit | None:
    """Maximum likelihood. With `tail`, values above that share of the sample count only as being above it.

    None if the family cannot take the values, or the search for the maximum did not converge.
    """
    ordered, n = np.sort(sample), sample.size
    count = n if tail is None else math.ceil(tail * n)
    if (found := maximise(LAWS[dist], ordered[:count], n - count)) is None:
        return None
    with np.errstate(all="ignore"):
        law = found.distribution
        tails = law.logcdf(ordered) + law.logsf(ordered[::-1])
        statistic = float(-n - np.arange(1, 2 * n, 2) @ tails / n)
        mean, sd = float(law.mean()), float(law.std())
    aic = 2 * (found.estimate.size - found.log_likelihood)
    known = tail is None and math.isfinite(statistic)
    return Fit(dist, mean, sd / abs(mean) if mean else math.nan, aic, statistic if known else None, found.parameters)


def ranked(sample: Array, tail: float | None = None, candidates: Sequence[str] = CANDIDATES) -> list[Fit]:
    """The candidates that can be fitted, best first by Akaike's criterion."""
    return sorted(filter(None, (fit(sample, dist, tail) for dist in candidates)), key=lambda found: found.aic)


def preferred(fits: list[Fit]) -> Fit:
    """The best, except that Gumbel's very thin lower tail, which flatters a resistance, must win clearly."""
    close = [found for found in fits if found.dist != "gumbel" and found.aic < fits[0].aic + 2]
    return (close or fits)[0]


def trend(ratio: Array, predicted: Array | None) -> tuple[float, float] | None:
    """Spearman's rank correlation of the ratio with the prediction, and its p-value."""
    if predicted is None or ratio.size < 8 or np.ptp(predicted) == 0:
        return None
    from scipy import stats

    found = stats.spearmanr(ratio, predicted)
    return float(found.statistic), float(found.pvalue)
