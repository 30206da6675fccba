"""Mixtures of normal distributions in standard normal space, to sample from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..probability.marginal import Array

_WIDENED = 1.5  # on a narrow direction's variance: a density that is too narrow gives wild weights
_NARROWEST = 1e-8  # the least variance, which keeps a density finite
_BAND_ROUNDS = 3  # the band and the mean within it depend on each other, so both are found a few times
_BAND_MARGIN = 1.2  # widens the Marchenko–Pastur band, which is exact only for many variables
_LARGEST_EXPONENT = 700  # exp overflows a little above it


class Normal(NamedTuple):
    """A normal distribution with the variance `bulk` in every direction but the orthonormal `axes`.

    Those have their own `variances`.
    """

    mean: Array
    bulk: float
    axes: Array
    variances: Array

    @classmethod
    def fitted(cls, points: Array, weights: Array, worth: float) -> Normal:
        """Fit a normal distribution to weighted points, which are `worth` that many independent ones.

        With many variables most eigenvalues of a sample covariance are noise. Those within the Marchenko–Pastur band
        round their mean are replaced by it.
        """
        n, weights = len(points), weights / weights.sum()
        mean = points @ weights
        centred = points - mean[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh((centred * weights) @ centred.T)
        noise, bulk = (n / worth) ** 0.5, max(float(eigenvalues.mean()), _NARROWEST)
        for _ in range(_BAND_ROUNDS):
            stands_out = (eigenvalues > _BAND_MARGIN * bulk * (1 + noise) ** 2) | (
                eigenvalues < bulk * max(1 - noise, 0) ** 2 / _BAND_MARGIN - 1e-12
            )
            bulk = bulk if stands_out.all() else max(float(eigenvalues[~stands_out].mean()), _NARROWEST)
        variances = np.maximum(eigenvalues[stands_out], _NARROWEST)
        # The same widening in each of many directions would cost too much.
        bulk *= 1 + (_WIDENED - 1) / max(int((~stands_out).sum()), 1) ** 0.5
        return cls(mean, bulk, eigenvectors[:, stands_out], variances * np.where(variances < 1, _WIDENED, 1))

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm of its density over the standard normal density, at each column of u."""
        centred = u - self.mean[:, None]
        distance = np.einsum("ij,ij->j", centred, centred) / self.bulk
        distance += (1 / self.variances - 1 / self.bulk) @ (self.axes.T @ centred) ** 2
        volume = (len(u) - self.variances.size) * np.log(self.bulk) + np.log(self.variances).sum()
        return (np.einsum("ij,ij->j", u, u) - distance - volume) / 2

    def place(self, draws: Array) -> Array:
        """Turn standard normal draws into draws from this distribution."""
        stretch = (self.variances**0.5 - self.bulk**0.5)[:, None]
        return self.mean[:, None] + self.bulk**0.5 * draws + self.axes @ (stretch * (self.axes.T @ draws))


@dataclass(frozen=True)
class Mixture:
    """Unit normals at the `centres`, which are columns, and then the `fitted` ones. `shares` has an entry for each."""

    centres: Array
    fitted: Sequence[Normal]
    shares: Array

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        """Return `size` samples of the mixture, as columns."""
        u, count = generator.standard_normal((len(self.centres), size)), self.centres.shape[1]
        counts = generator.multinomial(size, self.shares)
        first = int(counts[:count].sum())
        u[:, :first] += np.repeat(self.centres, counts[:count], axis=1)
        for normal, member_count in zip(self.fitted, counts[count:]):
            u[:, first : first + member_count] = normal.place(u[:, first : first + member_count])
            first += member_count
        return u

    def parts(self, u: Array) -> Array:
        """Return each member's part of the density, over the standard normal density, as (members, points)."""
        unit = self.centres.T @ u - (self.centres**2).sum(axis=0)[:, None] / 2
        logs = np.vstack([unit, *(normal.log_ratio(u) for normal in self.fitted)])
        return self.shares[:, None] * np.exp(np.minimum(logs, _LARGEST_EXPONENT))
