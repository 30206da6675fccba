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

_KEPT = 0.1  # the share of a level's samples that start the next level's chains
_PER_LEVEL = 10_000  # with fewer, the thresholds' own noise biases the estimate visibly
_MOST_LEVELS = 24  # down to β = 10
_ACCEPTED = 0.44  # the share of moves at which the chains mix best
_MOST_STALLS = 3  # levels on a plateau of g before the run gives up
_FIRST_REACH = 0.6  # the size of the chains' first step, which then adapts
_PLATEAU = 0.5  # if more than this share of a level is kept, g is flat at the threshold
_EXPECTED_LEVELS = 8  # a level gets this part of the most samples, so that one run can finish
_LEAST_PER_LEVEL = 100  # it leaves ten chains
_NEARLY_REACHED = 0.5  # in standard deviations: a point this far short of a design point's plane has reached it
_NEXT_RUN = 1.2  # the next run must fit into the most samples even if it takes this multiple of the last
_MOST_MISSED = 0.1  # of p_f may belong to design points that no run reached


class SubsetRun(NamedTuple):
    """One run of subset simulation.

    It holds the points at which the outcome happened, what each adds to its probability, and the sample of the first
    level that each descends from. `undefined` is the probability that g is undefined.
    """

    points: Array
    weight: float
    ancestors: Array
    samples: int
    undefined: float

    @property
    def probability(self) -> float:
        return self.weight * self.points.shape[1]


def walk(outcome: Outcome, generator: np.random.Generator, u: Array, reach: Array | float) -> tuple[Array, Array]:
    """Take a random step from u that leaves the standard normal distribution as it is. Return its end and margin.

    `reach` lies between 0, for no move, and 1, for an independent sample.
    """
    trial = np.sqrt(1 - reach**2) * u + reach * generator.standard_normal(u.shape)
    return trial, outcome.margin(trial)


def climb(outcome: Outcome, generator: np.random.Generator, u: Array, margin: Array, most: float = np.inf) -> SubsetRun:
    """Run subset simulation once, level by level, from the independent samples u and their margins.

    The run finds nothing if `most` samples do not suffice.
    """
    size, ancestors = u.shape[1], np.arange(u.shape[1])
    weight, samples, reach, stalls, undefined = 1 / size, size, _FIRST_REACH, 0, float(np.isnan(margin).mean())
    for _ in range(_MOST_LEVELS):
        threshold = np.sort(np.nan_to_num(margin, nan=np.inf))[int(_KEPT * size)]
        if threshold < 0 or samples + size > most:
            break
        is_seed = margin <= threshold
        if is_seed.mean() > _PLATEAU and np.any(margin < threshold):  # a plateau: go on from what lies below it
            is_seed, threshold = margin < threshold, np.nextafter(threshold, -np.inf)
        stalls = stalls + 1 if is_seed.mean() > _PLATEAU else 0
        if stalls > _MOST_STALLS or not is_seed.any() or threshold < 0:
            break
        steps = max(round(size / np.count_nonzero(is_seed)), 2)
        u, margin, reach, undefined_trials = _regrow(
            outcome, generator, u[:, is_seed], margin[is_seed], threshold, steps, reach
        )
        ancestors, weight = np.tile(ancestors[is_seed], steps), weight / steps
        samples, undefined, size = samples + margin.size, undefined + undefined_trials * weight, margin.size
    return SubsetRun(u[:, margin < 0], weight, ancestors[margin < 0], samples, undefined)


def _regrow(
    outcome: Outcome,
    generator: np.random.Generator,
    u: Array,
    margin: Array,
    threshold: float,
    steps: int,
    reach: float,
) -> tuple[Array, Array, float, int]:
    """Grow a Markov chain of `steps` states from each column of u, keeping the margin at or below the threshold.

    Return all the states, their margins, the adapted step length, and the number of trials at which g was undefined.
    """
    points, margins, undefined_trials = [u], [margin], 0
    for _ in range(steps - 1):
        trial, value = walk(outcome, generator, u, reach)
        accepted, undefined_trials = value <= threshold, undefined_trials + int(np.count_nonzero(np.isnan(value)))
        u, margin = np.where(accepted, trial, u), np.where(accepted, value, margin)
        reach = min(reach * np.exp(accepted.mean() - _ACCEPTED), 1.0)
        points.append(u)
        margins.append(margin)
    return np.hstack(points), np.concatenate(margins), reach, undefined_trials


def subset(outcome: Outcome, generator: np.random.Generator, centres: Array, most: int, target_cov: float) -> Tally:
    """Estimate the probability of one outcome by independent runs, until their mean is precise enough.

    `centres` holds known design points, as columns. The tally is marked `missed` if no run reached those that matter.
    """
    size = int(np.clip(most // _EXPECTED_LEVELS, min(most, _LEAST_PER_LEVEL), _PER_LEVEL))
    runs: list[SubsetRun] = []
    samples, squares, reached = 0, 0.0, np.zeros(centres.shape[1], dtype=bool)
    while True:
        u = generator.standard_normal((outcome.dimension, size))
        run = climb(outcome, generator, u, outcome.margin(u), most - samples)
        families = np.bincount(run.ancestors, minlength=size) * run.weight
        squares += families.var(ddof=1) * size
        reached |= (centres.T @ run.points).max(axis=1, initial=-np.inf) >= length(centres) * (
            length(centres) - _NEARLY_REACHED
        )
        runs.append(run._replace(points=run.points[:0]))
        samples += run.samples
        share, error = float(np.mean([finished_run.probability for finished_run in runs])), squares**0.5 / len(runs)
        if not share or error <= target_cov * min(share, 1 - share) or samples + _NEXT_RUN * run.samples > most:
            break
    missed = special.ndtr(-length(centres[:, ~reached])).sum() > _MOST_MISSED * share > 0
    # With no hit, only the first level bounds the probability.
    return Tally(
        outcome.side, share, error, samples if share else size, sum(r.undefined for r in runs) / len(runs), missed
    )
