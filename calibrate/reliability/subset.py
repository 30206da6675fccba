"""Subset simulation (Au and Beck 2001): a rare event as a chain of likely ones.

Each level keeps the tenth of its samples that is nearest to failure, and regrows the rest by Markov chains that stay
below that threshold. The chains use adaptive conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub 2015),
which works as well in a hundred variables as in two. Samples that descend from one sample of the first level are
dependent, and others are not, so the variance comes from those families (Chan and Lai 2013).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .estimate import Outcome, Tally
from .problem import length

_KEPT = 0.1
_PER_LEVEL = 10_000  # with fewer, the thresholds' own noise biases the estimate visibly
_MOST_LEVELS = 24  # down to β = 10
_ACCEPTED = 0.44  # the share of moves at which the chains mix best
_MOST_STALLS = 3  # levels on a plateau of g before the run gives up


class Climb(NamedTuple):
    """One run: the points at which the outcome happened, and what each adds to its probability."""

    points: Array
    weight: float
    ancestors: Array
    samples: int
    undefined: float

    @property
    def probability(self) -> float:
        return self.weight * self.points.shape[1]


def walk(outcome: Outcome, generator: np.random.Generator, u: Array, reach: Array | float) -> tuple[Array, Array]:
    """A step that leaves the standard normal distribution as it is, and the margin at its end."""
    trial = np.sqrt(1 - reach**2) * u + reach * generator.standard_normal(u.shape)
    return trial, outcome.margin(trial)


def climb(outcome: Outcome, generator: np.random.Generator, u: Array, margin: Array, most: float = np.inf) -> Climb:
    """From independent samples and their margins, level by level. It finds nothing if `most` samples do not suffice."""
    size, ancestors = u.shape[1], np.arange(u.shape[1])
    weight, samples, reach, stalls, undefined = 1 / size, size, 0.6, 0, float(np.isnan(margin).mean())
    for _ in range(_MOST_LEVELS):
        threshold = np.sort(np.nan_to_num(margin, nan=np.inf))[int(_KEPT * size)]
        if threshold < 0 or samples + size > most:
            break
        kept = margin <= threshold
        if kept.mean() > 0.5 and np.any(margin < threshold):  # a plateau: go on from what lies below it
            kept, threshold = margin < threshold, np.nextafter(threshold, -np.inf)
        stalls = stalls + 1 if kept.mean() > 0.5 else 0
        if stalls > _MOST_STALLS or not kept.any() or threshold < 0:
            break
        steps = max(round(size / np.count_nonzero(kept)), 2)
        u, margin, reach, lost = _regrow(outcome, generator, u[:, kept], margin[kept], threshold, steps, reach)
        ancestors, weight = np.tile(ancestors[kept], steps), weight / steps
        samples, undefined, size = samples + margin.size, undefined + lost * weight, margin.size
    return Climb(u[:, margin < 0], weight, ancestors[margin < 0], samples, undefined)


def _regrow(
    outcome: Outcome,
    generator: np.random.Generator,
    u: Array,
    margin: Array,
    threshold: float,
    steps: int,
    reach: float,
) -> tuple[Array, Array, float, int]:
    """Every state of the chains, the adapted step length, and the count of undefined trials."""
    points, margins, lost = [u], [margin], 0
    for _ in range(steps - 1):
        trial, value = walk(outcome, generator, u, reach)
        accepted, lost = value <= threshold, lost + int(np.count_nonzero(np.isnan(value)))
        u, margin = np.where(accepted, trial, u), np.where(accepted, value, margin)
        reach = min(reach * np.exp(accepted.mean() - _ACCEPTED), 1.0)
        points.append(u)
        margins.append(margin)
    return np.hstack(points), np.concatenate(margins), reach, lost


def subset(outcome: Outcome, generator: np.random.Generator, centres: Array, most: int, target_cov: float) -> Tally:
    """Independent runs, until their mean is precise enough. `centres` are known design points, as columns."""
    size = int(np.clip(most // 8, min(most, 100), _PER_LEVEL))
    runs: list[Climb] = []
    samples, squares, reached = 0, 0.0, np.zeros(centres.shape[1], dtype=bool)
    while True:
        u = generator.standard_normal((outcome.dimension, size))
        run = climb(outcome, generator, u, outcome.margin(u), most - samples)
        families = np.bincount(run.ancestors, minlength=size) * run.weight
        squares += families.var(ddof=1) * size
        reached |= (centres.T @ run.points).max(axis=1, initial=-np.inf) >= length(centres) * (length(centres) - 0.5)
        runs.append(run._replace(points=run.points[:0]))
        samples += run.samples
        share, error = float(np.mean([own.probability for own in runs])), squares**0.5 / len(runs)
        if not share or error <= target_cov * min(share, 1 - share) or samples + 1.2 * run.samples > most:
            break
    missed = special.ndtr(-length(centres[:, ~reached])).sum() > 0.1 * share > 0
    # With no hit, only the first level bounds the probability.
    return Tally(
        outcome.side, share, error, samples if share else size, sum(r.undefined for r in runs) / len(runs), missed
    )
