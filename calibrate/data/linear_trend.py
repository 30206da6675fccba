"""A straight line through annual maxima, by least squares, and what it leaves uncertain."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array


class LinearTrend(NamedTuple):
    """The least-squares slope of a record, which is used to bring every year to the level of the last."""

    #: The change in a year, with its standard error and that error's degrees of freedom.
    slope: float
    error: float
    freedom: int
    #: The last year, and how long after the mean year it is.
    last: float
    lever: float

    @classmethod
    def of(cls, years: Array, values: Array, last: float) -> "LinearTrend":
        """Return the trend of `values` over `years`. `last` is the record's last year."""
        centred, freedom = years - years.mean(), years.size - 2
        slope = float(centred @ values / (centred @ centred))
        residuals = values - values.mean() - slope * centred
        error = float(np.sqrt(residuals @ residuals / freedom / (centred @ centred)))
        return cls(slope, error, freedom, last, last - float(years.mean()))

    def removed(self, years: Array, values: Array) -> Array:
        """Return the values as they would have been in the last year."""
        return values + self.slope * (self.last - years)

    def shifts(self, shares: Array) -> Array:
        """Return the error that the slope leaves in the last year's level, at these probabilities.

        It is uncorrelated with the error of the mean.
        """
        return special.stdtrit(self.freedom, shares) * self.error * self.lever
