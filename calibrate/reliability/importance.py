"""Importance sampling that finds its own way to failure.

1. Explore, to find every region that can be found, whether or not it has a design point.
2. Cover them with a mixture: a unit normal at each design point, and normals fitted to the failures seen.
3. Adapt the mixture by cross-entropy (Kurtz and Song 2013; Geyer, Papaioannou and Straub 2019).
4. Estimate from fresh samples, so that the adaptation biases nothing.
5. Test the mixture against the exploration. If it does not cover what that found, subset simulation takes over.
"""

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .estimate import FEWEST_HITS, POINTS_AT_ONCE, Outcome, Tally
from .exploration import Exploration, explore
from .mixture import Mixture, Normal
from .problem import length
from .subset import subset

_ROUND = 2000  # samples in a round of adaptation, and the least in the estimate
_MOST_ROUNDS = 5  # of adaptation
_GOOD_ENOUGH = 0.15  # effective samples per sample, at which further adaptation costs more than it saves
_NEGLIGIBLE = 1e-4  # of p_f: a design point that promises less is not sampled
_EVEN_SHARE = 0.15  # of the samples are spread evenly over the members, so that none is starved by a poor round
_MOST_CLUSTERS = 12  # of one set of failures; each adds members to the mixture, which makes every sample dearer
_MOST_UNCOVERED = 0.03  # of the failures that the exploration found
_CHAIN_LENGTH = 5  # about this many states of a Markov chain are worth one independent sample
_AMPLE_ROUNDS = 50  # an estimate that is imprecise although it could take this many rounds has a poor mixture
_SUBSET_EFFORT = 5  # subset simulation may take this many times the samples, as its default does
_FEWEST_TO_FIT = 4  # independent points that a cluster needs for a normal of its own
_MOST_EMPTY_ROUNDS = 50  # the estimate gives up after this many rounds' samples without a failure
#: A failure that would weigh this share of all that was sampled lies where the mixture hardly goes.
_UNCOVERED_WEIGHT = 0.1


def importance(
    outcome: Outcome,
    generator: np.random.Generator,
    pilot: tuple[Array, Array],
    known: Array,
    most: int,
    target_cov: float,
) -> Tally:
    """Estimate the probability of one outcome by importance sampling, with at most `most` samples.

    `pilot` holds standard normal samples and their margins. `known` holds design points, as columns. Sampling stops
    when the CoV reaches `target_cov`.
    """
    exploration = explore(outcome, generator, *pilot, known)
    size = min(_ROUND, 2 * pilot[1].size)
    if (mixture := _first_mixture(exploration, generator)) is None:
        return Tally(outcome.side, 0.0, 0.0, pilot[1].size, float(np.isnan(pilot[1]).mean()))
    mixture = _adapt_mixture(mixture, outcome, generator, size)
    tally = _estimate(mixture, outcome, generator, size, most, target_cov)
    if not tally.share:
        return tally._replace(samples=pilot[1].size)  # only the pilot, which was not shifted, bounds the probability
    if _covers_exploration(tally, mixture, exploration) and (
        tally.error <= 2 * target_cov * tally.share or most < _AMPLE_ROUNDS * _ROUND
    ):
        return tally
    by_subset = subset(outcome, generator, known[:, :0], _SUBSET_EFFORT * most, target_cov)
    if by_subset.share > tally.share / 2 and by_subset.error / by_subset.share < max(
        tally.error / tally.share, 2 * target_cov
    ):
        return by_subset
    return tally._replace(missed=not _covers_exploration(tally, mixture, exploration))


def _first_mixture(exploration: Exploration, generator: np.random.Generator) -> Mixture | None:
    """Return a mixture with equal shares that covers what the exploration found, or None if it found nothing."""
    promise = special.ndtr(-length(exploration.centres))
    least = (
        _NEGLIGIBLE * exploration.subset_run.probability
    )  # a centre may promise much and be no failure, as the origin is
    centres, fitted = exploration.centres[:, promise >= min(least, promise.max(initial=0))], []
    for points, worth in ((exploration.subset_run.points, 1 / _CHAIN_LENGTH), (exploration.strays, 1.0)):
        groups = _clusters(points, worth, generator)
        for group in groups + [points] * (len(groups) > 1):
            if group.shape[1] * worth >= _FEWEST_TO_FIT:
                fitted.append(Normal.fitted(group, np.ones(group.shape[1]), group.shape[1] * worth))
            centres = np.column_stack([centres, group.mean(axis=1)])
    count = centres.shape[1] + len(fitted)
    return Mixture(centres, fitted, np.full(count, 1 / count)) if count else None


def _clusters(points: Array, worth: float, generator: np.random.Generator) -> list[Array]:
    """Divide the points into clusters by k-means, starting from points far apart.

    Each point is `worth` that many independent ones. A cluster must have enough to place its mean in every variable.
    """
    n, size = points.shape
    if not size:
        return []
    count = int(np.clip(size * worth / (2 * n), 1, _MOST_CLUSTERS))
    means = points[:, [generator.integers(size)]]
    for _ in range(count + 3):
        distances = (points**2).sum(axis=0) - 2 * means.T @ points + (means**2).sum(axis=0)[:, None]
        nearest, gap = distances.argmin(axis=0), distances.min(axis=0)
        means = np.column_stack([points[:, nearest == k].mean(axis=1) for k in np.unique(nearest)])
        # A unit normal reaches a point whose squared distance is not far above the number of variables.
        if means.shape[1] < count and gap.max() > n + 4 * n**0.5:
            means = np.column_stack([means, points[:, gap.argmax()]])
    return [points[:, nearest == k] for k in np.unique(nearest)]


def _adapt_mixture(mixture: Mixture, outcome: Outcome, generator: np.random.Generator, size: int) -> Mixture:
    """Return the mixture after rounds of expectation–maximisation on weighted failures, with `size` samples in each.

    The unit normals stay where they are, as a safeguard.
    """
    for _ in range(1 if outcome.problem.function.opaque else _MOST_ROUNDS):
        u = mixture.draw(generator, size)
        u = u[:, outcome.margin(u) < 0]
        if u.shape[1] < FEWEST_HITS:
            continue
        densities = mixture.parts(u)
        weights = 1 / densities.sum(axis=0)
        weights /= weights.sum()
        claims = densities / densities.sum(axis=0) * weights
        fitted = [
            Normal.fitted(u, claim, worth)
            if (worth := _effective_samples(claim)) > max(FEWEST_HITS, len(u))
            else normal
            for normal, claim in zip(mixture.fitted, claims[mixture.centres.shape[1] :])
        ]
        shares = (1 - _EVEN_SHARE) * claims.sum(axis=1) + _EVEN_SHARE / len(claims)
        mixture = Mixture(mixture.centres, fitted, shares / shares.sum())
        if _effective_samples(weights) > _GOOD_ENOUGH * size:
            break
    return mixture


def _effective_samples(weights: Array) -> float:
    """Return Kish's effective number of samples for these weights."""
    return float(np.nan_to_num(weights.sum() ** 2 / (weights @ weights)))


def _estimate(
    mixture: Mixture, outcome: Outcome, generator: np.random.Generator, size: int, most: int, target_cov: float
) -> Tally:
    """Sample from the mixture, at least `size` points at a time, until the CoV is reached or `most` are drawn."""
    count, hits, total, squares, undefined, unit = 0, 0, 0.0, 0.0, 0.0, 0.0
    while count < most:
        u = mixture.draw(generator, min(max(size, count // 2), POINTS_AT_ONCE, most - count))
        margin = outcome.margin(u)
        weights = 1 / mixture.parts(u[:, margin < 0]).sum(axis=0)
        unit = unit or weights.max(initial=0)  # keeps the squares from underflowing
        count, hits = count + margin.size, hits + weights.size
        total, squares = total + weights.sum(), squares + np.sum((weights / (unit or 1)) ** 2)
        undefined += np.sum(1 / mixture.parts(u[:, np.isnan(margin)]).sum(axis=0)) if np.isnan(margin).any() else 0
        share = total / count
        error = unit * (max(squares / count - (share / (unit or 1)) ** 2, 0) / (count - 1)) ** 0.5
        if (hits >= FEWEST_HITS and error <= target_cov * min(share, 1 - share)) or (
            not hits and count >= _MOST_EMPTY_ROUNDS * size
        ):
            break
    return Tally(outcome.side, share, error, count, undefined / count)


def _covers_exploration(tally: Tally, mixture: Mixture, exploration: Exploration) -> bool:
    """Return whether the mixture covers the failures that subset simulation found in the exploration."""
    weights = 1 / mixture.parts(exploration.subset_run.points).sum(axis=0)
    uncovered = np.count_nonzero(weights > _UNCOVERED_WEIGHT * tally.share * tally.samples)
    return bool(uncovered <= _MOST_UNCOVERED * weights.size)
