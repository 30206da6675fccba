"""The Bayesian predictive distribution of a normal variable whose mean and spread come from few results.

It is Student's, with the scale s·√(1 + 1/n). With no prior it gives the factors of EN 1990 Annex D; the normal-gamma
prior is that of ISO 2394 Annex D and the JCSS Probabilistic Model Code. For a lognormal variable, pass logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array


class Knowledge(NamedTuple):
    """A mean that is worth `n` results, and a standard deviation that has `dof` degrees of freedom."""

    mean: float
    n: float
    sd: float
    dof: float  # infinite where the spread is known

    @classmethod
    def of(cls, values: Array) -> "Knowledge":
        """Return what a sample says of the mean and the standard deviation. It may be empty."""
        n = values.size
        return cls(float(values.mean()) if n else 0.0, n, float(values.std(ddof=1)) if n > 1 else 0.0, max(n - 1, 0))

    def joined(self, other: "Knowledge") -> "Knowledge":
        """Return the knowledge of both sources together, as if their results were pooled."""
        n = self.n + other.n
        dof = self.dof + other.dof + (self.n > 0 and other.n > 0)
        between_squares = self.n * other.n / n * (self.mean - other.mean) ** 2
        squares = self.dof * self.sd**2 + other.dof * other.sd**2 + between_squares
        return Knowledge(
            (self.n * self.mean + other.n * other.mean) / n, n, math.sqrt(squares / dof) if dof else 0.0, dof
        )

    def with_known(self, cov: float, *, logarithmic: bool) -> "Knowledge":
        """Return this knowledge with the spread fixed by a known CoV."""
        return self._replace(sd=math.sqrt(math.log1p(cov**2)) if logarithmic else cov * abs(self.mean), dof=math.inf)

    @property
    def scale(self) -> float:
        """The scale of the predictive distribution."""
        return self.sd * math.sqrt(1 + 1 / self.n)

    def factor(self, p: float) -> float:
        """Return the k for which a further result falls below mean − k·sd with the probability p."""
        quantile = special.ndtri(p) if np.isinf(self.dof) else special.stdtrit(self.dof, p)
        return float(-quantile * math.sqrt(1 + 1 / self.n))
