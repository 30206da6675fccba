"""The options and the results that the sampling methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .problem import Problem

DEFAULT_SAMPLES = {"monte-carlo": 20_000_000, "importance": 1_000_000, "directional": 400_000, "subset": 5_000_000}
POINTS_AT_ONCE = 1 << 15  # samples in one call of g, which bounds the memory
FEWEST_HITS = 20  # below this, the estimate of the error is itself unreliable
_MOST_UNDEFINED = 0.01  # as a share of p_f, which is then well within the sampling error
_BOUND_RISK = 0.05  # a bound is a one-sided 95 % limit
ROUNDING_ALLOWANCE = 1.001  # a CoV that only rounding puts above its target has reached it


@dataclass(frozen=True)
class Plan:
    """What a sampler is asked for: the method, the seeds, the most samples and the CoV of p_f to stop at."""

    method: str
    streams: Sequence[Sequence[int]]  # a seed for each problem
    samples: int | None = None
    target_cov: float = 0.03
    #: Which row of the random numbers each variable takes, so that rewriting g does not change its samples.
    order: Sequence[int] | slice = field(default_factory=lambda: slice(None))

    @property
    def most(self) -> int:
        """The most samples that one problem may take."""
        return self.samples or DEFAULT_SAMPLES[self.method]


class Tally(NamedTuple):
    """A sampler's raw findings, for one problem or as arrays for many."""

    #: +1 if `share` is the probability of failure, and −1 if it is that of survival.
    side: Array | float
    share: Array | float
    error: Array | float  # its standard error
    samples: Array | int
    undefined: Array | float  # the probability that g is undefined
    #: A known design point's region was not sampled.
    missed: Array | bool = False


@dataclass(frozen=True)
class Estimate:
    """A sampled β for each problem, with its precision and its faults."""

    beta: Array
    cov: Array  # of the probability of the rarer outcome; NaN for a bound
    samples: Array
    bound: Array  # one outcome was never seen, so β is a one-sided 95 % limit
    precise: Array  # the target CoV was reached
    undefined: Array  # g is undefined over enough probability to change the answer
    missed: Array  # a known design point's region was not sampled

    @classmethod
    def of(cls, tally: Tally, target_cov: float) -> "Estimate":
        """Turn a sampler's tally into β. An outcome that was never seen gives a bound of about 3 / samples."""
        side, share, error, samples, undefined, missed = np.broadcast_arrays(*tally)
        side, rarer = np.where(share > 0.5, -side, side), np.minimum(share, 1 - share)
        bound = ~(rarer > 0)
        rarer = np.where(bound, -np.expm1(np.log(_BOUND_RISK) / samples), rarer)
        # However alike the samples were, the next one might have differed.
        cov = np.where(bound, np.nan, np.maximum(error / rarer, 1 / samples))
        return cls(
            beta=-side * special.ndtri(rarer),
            cov=cov,
            samples=samples.astype(int),
            bound=bound,
            precise=cov <= ROUNDING_ALLOWANCE * target_cov,
            undefined=undefined > _MOST_UNDEFINED * np.where(bound, 0, rarer),
            missed=missed.astype(bool),
        )


@dataclass(frozen=True)
class Outcome:
    """Failure of one problem or, with `side` = −1, its survival."""

    problem: Problem
    row: int
    side: float = 1.0

    @property
    def dimension(self) -> int:
        return self.problem.dimension

    def margin(self, u: Array) -> Array:
        """Return a value for each column of u: negative where the outcome happens, and NaN where g is undefined.

        g = 0 counts as survival.
        """
        return self.of_values(self.copies(u.shape[1]).value(u))

    @cached_property
    def _alone(self) -> Problem:
        return self.problem.copies_of(self.row, 1)

    def copies(self, count: int) -> Problem:
        """Return the outcome's problem as a batch of `count` copies, one for each point to be tried."""
        return replace(self._alone, size=count)

    def of_values(self, value: Array) -> Array:
        """Turn values of g into margins, which are negative where the outcome happens."""
        return value if self.side > 0 else np.where(value == 0, -1e-300, -value)
