"""Mean and spread of a function of the variables, and the mean-value reliability index."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..probability.marginal import Array
from .problem import Problem

_POINTS_AT_ONCE = 1 << 15  # samples in one call of the function, which bounds the memory


@dataclass(frozen=True)
class Spread:
    """The mean and standard deviation of a function for each problem, and each variable's part in the latter."""

    mean: Array
    sd: Array
    effects: Array  # (variables, problems): the signed change per standard deviation of each variable alone
    samples: Array | None = None


def linear_moments(problem: Problem, k: float | None) -> Spread:
    """Return the first-order moments of the function.

    The slopes are differences at ±k·sd (Mlakar 1978, Eq. 3.2–3.4), or exact if k is None.
    """
    with np.errstate(all="ignore"):
        means, sds = map(list, zip(*(marginal.moments() for marginal in problem.joint.marginals)))
        effects = problem.origin()
        if k is None and not problem.function.opaque:
            for row, slope, sd in zip(effects, problem.function.gradient(means, problem.parameters)[1:], sds):
                row[:] = np.where(sd > 0, slope * sd, 0)
        else:
            k = k or problem.step
            for i, sd in enumerate(sds):
                up, down = (problem.at([*means[:i], means[i] + way * sd, *means[i + 1 :]]) for way in (k, -k))
                effects[i] = (up - down) / (2 * k)
        pearson = problem.joint.pearson
        spread = effects if pearson is None else (pearson * effects).sum(axis=1)
        return Spread(problem.at(means), np.sqrt(np.maximum((effects * spread).sum(axis=0), 0)), effects)


def sampled_moments(
    problem: Problem, condition: Problem | None, streams: Sequence[Sequence[int]], samples: int
) -> Spread:
    """Return Monte Carlo moments over the draws at which `condition` is not negative.

    They are NaN if the function is undefined at any of those. `streams` holds a seed for each problem. A variable's
    effect is the standard deviation with it alone random and the others at their means.
    """
    n = problem.dimension
    mean, sd, sample_counts = np.zeros((3, problem.size))
    effects = problem.origin()
    with np.errstate(all="ignore"):
        for row in range(problem.size):
            generator = np.random.default_rng(streams[row])
            sums, shift = np.zeros((4, n + 1)), None
            for first in range(0, samples, _POINTS_AT_ONCE):
                copies = problem.copies_of(row, min(_POINTS_AT_ONCE, samples - first))
                x = copies.joint.values(generator.standard_normal((n, copies.size)))
                if condition is not None:
                    allowed = condition.copies_of(row, copies.size).at(x) >= 0
                    x = [column[allowed] for column in x]
                    copies = problem.copies_of(row, int(np.count_nonzero(allowed)))
                if not copies.size:
                    continue
                means = [marginal.moments()[0] for marginal in copies.joint.marginals]
                values = np.array([copies.at(x), *(copies.at([*means[:i], x[i], *means[i + 1 :]]) for i in range(n))])
                shift = values[:, :1].copy() if shift is None else shift  # keeps the sum of squares precise
                values -= shift
                centred = [column - centre for column, centre in zip(x, means)]
                sums[0] += copies.size
                sums[1:3] += values.sum(axis=1), (values * values).sum(axis=1)
                sums[3, 1:] += [
                    (one_at_a_time - one_at_a_time.mean()) @ column
                    for one_at_a_time, column in zip(values[1:], centred)
                ]
            count, total, squares, trend = sums
            spread = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
            mean[row] = np.nan if shift is None else shift[0, 0] + total[0] / count[0]
            sd[row], sample_counts[row], effects[:, row] = spread[0], count[0], np.copysign(spread, trend)[1:]
    return Spread(mean, sd, effects, sample_counts.astype(int))
