"""Mixtures of normal distributions in standard normal space, to sample from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..probability.marginal import Array

_WIDENED = 1.5  # on a narrow direction's variance: a density that is too narrow gives wild weights
_NARROWEST = 1e-8


class Normal(NamedTuple):
    """Variance `bulk` in every direction but the orthonormal `axes`, which have their own `variances`."""

    mean: Array
    bulk: float
    axes: Array
    variances: Array

    @classmethod
    def fitted(cls, points: Array, weights: Array, worth: float) -> Normal:
        """To weighted points that are `worth` so many independent ones.

        With many variables most eigenvalues of a sample covariance are noise. Those within the Marchenko–Pastur band
        round their mean are replaced by it.
        """
        n, weights = len(points), weights / weights.sum()
        mean = points @ weights
        centred = points - mean[:, None]
        values, vectors = np.linalg.eigh((centred * weights) @ centred.T)
        noise, bulk = (n / worth) ** 0.5, max(float(values.mean()), _NARROWEST)
        for _ in range(3):
            apart = (values > 1.2 * bulk * (1 + noise) ** 2) | (values < bulk * max(1 - noise, 0) ** 2 / 1.2 - 1e-12)
            bulk = bulk if apart.all() else max(float(values[~apart].mean()), _NARROWEST)
        own = np.maximum(values[apart], _NARROWEST)
        # The same widening in each of many directions would cost too much.
        bulk *= 1 + (_WIDENED - 1) / max(int((~apart).sum()), 1) ** 0.5
        return cls(mean, bulk, vectors[:, apart], own * np.where(own < 1, _WIDENED, 1))

    def log_ratio(self, u: Array) -> Array:
        """ln of its density over the standard normal one."""
        centred = u - self.mean[:, None]
        distance = np.einsum("ij,ij->j", centred, centred) / self.bulk
        distance += (1 / self.variances - 1 / self.bulk) @ (self.axes.T @ centred) ** 2
        volume = (len(u) - self.variances.size) * np.log(self.bulk) + np.log(self.variances).sum()
        return (np.einsum("ij,ij->j", u, u) - distance - volume) / 2

    def place(self, draws: Array) -> Array:
        stretch = (self.variances**0.5 - self.bulk**0.5)[:, None]
        return self.mean[:, None] + self.bulk**0.5 * draws + self.axes @ (stretch * (self.axes.T @ draws))


@dataclass(frozen=True)
class Mixture:
    """Unit normals at the `centres`, which are columns, and then the `fitted` ones. `shares` has an entry for each."""

    centres: Array
    fitted: Sequence[Normal]
    shares: Array

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        u, count = generator.standard_normal((len(self.centres), size)), self.centres.shape[1]
        counts = generator.multinomial(size, self.shares)
        first = int(counts[:count].sum())
        u[:, :first] += np.repeat(self.centres, counts[:count], axis=1)
        for normal, own in zip(self.fitted, counts[count:]):
            u[:, first : first + own] = normal.place(u[:, first : first + own])
            first += own
        return u

    def parts(self, u: Array) -> Array:
        """Each member's share of the density, over the standard normal density: (members, points)."""
        unit = self.centres.T @ u - (self.centres**2).sum(axis=0)[:, None] / 2
        logs = np.vstack([unit, *(normal.log_ratio(u) for normal in self.fitted)])
        return self.shares[:, None] * np.exp(np.minimum(logs, 700))
