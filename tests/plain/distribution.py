"""Steps 4 to 6 of a variable: occurrence, maximum and truncation.

Probabilities are carried as log F, which keeps its digits in both tails and makes Fⁿ a product.
"""

import numpy as np
from scipy import special, stats

# A distribution is tabulated against the standard normal u with the same F. Beyond ±10 lies a probability of 10⁻²³.
# Straight lines between points 0.01 apart move u by about 10⁻⁵, and sums over the points are good to far more digits.
U = np.linspace(-10, 10, 2001)
WEIGHTS = stats.norm.pdf(U) / stats.norm.pdf(U).sum()


def log_within(log_f, width):
    """The logarithm of (1 − width) + width × F: F squeezed into the top `width` of the range from 0 to 1."""
    if width == 1:
        return log_f
    return np.log1p(width * np.expm1(log_f))


def log_outside(log_f, width):
    """The inverse of log_within. Where rounding would take F to zero, it is held just above."""
    if width == 1:
        return log_f
    return np.log1p(np.maximum(np.expm1(log_f) / width, np.finfo(float).eps - 1))


class Largest:
    """The largest of n repetitions that each act with the probability p, given that one of them does.

    Its distribution function G follows from (1 − acts) + acts × G = ((1 − p) + p × F)ⁿ.
    """

    def __init__(self, parent, p, n):
        self.parent, self.p, self.n = parent, p, n
        self.acts = 1 - (1 - p) ** n

    def log_below(self, x):
        return log_outside(self.n * log_within(self.parent.log_below(x), self.p), self.acts)

    def quantile(self, log_below):
        with np.errstate(divide="ignore"):
            return self.parent.quantile(log_outside(log_within(log_below, self.acts) / self.n, self.p))


class Truncated:
    """A distribution, given that it lies in an interval."""

    def __init__(self, whole, low, high):
        self.whole, self.acts = whole, whole.acts
        self.log_top = whole.log_below(high)
        self.width = 1 if low == -np.inf else -np.expm1(whole.log_below(low) - self.log_top)

    def quantile(self, log_below):
        return self.whole.quantile(self.log_top + log_within(log_below, self.width))


class Tabulated:
    """A variable as it is analysed: zero with the probability 1 − `acts`, and otherwise `at(u)`."""

    def __init__(self, distribution):
        self.acts = distribution.acts
        self.values = distribution.quantile(special.log_ndtr(U))

    def at(self, u):
        place = (np.clip(u, U[0], U[-1]) - U[0]) / (U[1] - U[0])
        before = np.minimum(place.astype(int), U.size - 2)
        return self.values[before] + (place - before) * np.diff(self.values)[before]

    def moments(self, acts=None):
        """The mean and standard deviation with the zero included; with `acts=1`, when it acts."""
        acts = acts or self.acts
        mean = acts * WEIGHTS @ self.values
        variance = acts * WEIGHTS @ (self.values - mean) ** 2 + (1 - acts) * mean**2
        return mean, np.sqrt(variance)
