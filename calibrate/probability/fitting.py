"""Statistics of a sample of measured / predicted ratios."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .marginal import Array

#: Our name → SciPy's, and whether the location is held at zero.
CANDIDATES = {
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "gumbel": ("gumbel_r", False),
    "gumbel_min": ("gumbel_l", False),
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
}


@dataclass(frozen=True)
class Fit:
    dist: str
    mean: float
    cov: float
    aic: float
    anderson_darling: float | None


def sample_moments(sample: Array) -> tuple[float, float]:
    """Mean and CoV, with n − 1 in the variance."""
    return float(sample.mean()), float(sample.std(ddof=1) / abs(sample.mean()))


def intervals(sample: Array, level: float) -> tuple[list[float], list[float]]:
    """Student's interval for the mean, and for the CoV a jackknife interval on its logarithm."""
    from scipy import special

    n, (mean, cov) = sample.size, sample_moments(sample)
    t = float(special.stdtrit(n - 1, (1 + level) / 2))
    centred = sample - mean
    squares = np.maximum(centred @ centred - centred**2 * n / (n - 1), 1e-300)  # with each point left out in turn
    logs = np.log(squares) / 2 - np.log(np.abs(mean - centred / (n - 1)))
    width = math.exp(min(t * math.sqrt((n - 1) * logs.var()), 20))
    half = t * cov * abs(mean) / math.sqrt(n)
    return [mean - half, mean + half], [cov / width, cov * width]


def fit(sample: Array, dist: str, tail: float | None = None) -> Fit | None:
    """Maximum likelihood. With `tail`, values above that share of the sample count only as being above it."""
    from scipy import stats

    name, positive = CANDIDATES[dist]
    if positive and sample.min() <= 0:
        return None
    family, size = getattr(stats, name), abs(sample.mean())
    ordered, held = np.sort(sample) / size, {"floc": 0} if positive else {}
    n = count = ordered.size
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = family.fit(ordered, **held)
            if tail is not None:
                count = math.ceil(tail * n)
                censored = stats.CensoredData(uncensored=ordered[:count], right=np.full(n - count, ordered[count - 1]))
                start: dict[str, Any] = held or {"loc": found[-2]}
                found = family.fit(censored, *found[:-2], scale=found[-1], **start)
        except (RuntimeError, ValueError):
            return None
        law = family(*found)
        likelihood = law.logpdf(ordered[:count]).sum() - count * math.log(size)
        likelihood += (n - count) * law.logsf(ordered[count - 1]) if count < n else 0
        tails = law.logcdf(ordered) + law.logsf(ordered[::-1])
        statistic = float(-n - np.arange(1, 2 * n, 2) @ tails / n)
        mean, sd = float(law.mean()), float(law.std())
    if not np.isfinite([likelihood, mean, sd]).all() or mean == 0:
        return None
    known = tail is None and math.isfinite(statistic)
    return Fit(dist, mean * float(size), sd / abs(mean), float(4 - 2 * likelihood), statistic if known else None)


def ranked(sample: Array, tail: float | None = None) -> list[Fit]:
    """The candidates that can be fitted, best first by Akaike's criterion."""
    return sorted(filter(None, (fit(sample, dist, tail) for dist in CANDIDATES)), key=lambda found: found.aic)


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
