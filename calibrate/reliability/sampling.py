"""Crude Monte Carlo, importance sampling and directional simulation.

Each problem has its own stream of random numbers, so its result does not depend on the others in the batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .problem import Problem, dot, length

DEFAULT_SAMPLES = {"monte-carlo": 20_000_000, "importance": 1_000_000, "directional": 400_000}
_POINTS_AT_ONCE = 1 << 15
_FEWEST_HITS = 20  # below this, the estimate of the error is itself unreliable

#: (problem with one row per sample, original row of each, standard normal draws) -> rare share, undefined share
Score = Callable[[Problem, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Estimate:
    beta: Array
    cov: Array  # of p_f; NaN for a bound
    samples: Array
    bound: Array  # the rare event was never seen, so β is a one-sided 95 % limit
    precise: Array  # the target CoV was reached
    undefined: Array  # g is undefined over enough probability to change the answer


@dataclass(frozen=True)
class Plan:
    method: str
    streams: Sequence[Sequence[int]]  # a seed for each problem
    samples: int | None = None
    target_cov: float = 0.03
    #: Which row of the random numbers each variable takes, so that rewriting g does not change its samples.
    order: Sequence[int] | slice = field(default_factory=lambda: slice(None))


def simulate(problem: Problem, plan: Plan, beta: Array, centres: Array) -> Estimate:
    """`beta` is FORM's estimate, or NaN; `centres` holds design points as (points, variables, problems), NaN-padded.

    Where the median point fails, survival is the rare event, and is the one that is estimated.
    """
    with np.errstate(all="ignore"):
        side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
        if plan.method == "importance":
            score = _importance(side, centres)
        else:
            score = _directional(problem, side, beta) if plan.method == "directional" else _crude(side)
        count, total, squares, hits, undefined = _accumulate(problem, plan, score)
        share = total / count
        error = np.sqrt(np.maximum(squares / count - share**2, 0) / (count - 1))
        bound = hits == 0
        rare = np.where(bound, -np.expm1(np.log(0.05) / count), np.minimum(share, 1 - 0.5 / count))
        return Estimate(
            beta=-side * special.ndtri(rare),
            cov=np.where(bound, np.nan, error / np.where(side > 0, rare, 1 - rare)),
            samples=count.astype(int),
            bound=bound,
            precise=error <= 1.001 * plan.target_cov * np.where(bound, np.nan, share),
            undefined=undefined > 0.01 * total,
        )


def _accumulate(problem: Problem, plan: Plan, score: Score) -> Array:
    most = plan.samples or DEFAULT_SAMPLES[plan.method]
    sums = np.zeros((5, problem.size))
    count, total, squares, hits, _ = sums
    for first in range(0, problem.size, 64):
        rows = np.arange(first, min(first + 64, problem.size))
        generators = {row: np.random.default_rng(plan.streams[int(row)]) for row in rows}
        drawn = 0
        while rows.size and drawn < most:
            size = min(max(2000, drawn // 2), _POINTS_AT_ONCE, most - drawn)
            together = _POINTS_AT_ONCE // size
            for i in range(0, rows.size, together):
                part = rows[i : i + together]
                draws = np.hstack([generators[row].standard_normal((problem.dimension, size)) for row in part])[
                    plan.order
                ]
                owners = np.repeat(part, size)
                many = problem.one(int(part[0]), size) if part.size == 1 else problem.take(owners)
                rare, undefined = (a.reshape(part.size, size) for a in score(many, owners, draws))
                sums[1:, part] += [rare.sum(1), (rare * rare).sum(1), np.count_nonzero(rare, 1), undefined.sum(1)]
            drawn += size
            count[rows] = drawn
            variance = (squares[rows] * drawn / total[rows] ** 2 - 1) / (drawn - 1)
            rows = rows[~((variance <= plan.target_cov**2) & (hits[rows] >= _FEWEST_HITS))]
    return sums


def _crude(side: Array) -> Score:
    def score(problem: Problem, owners: Array, u: Array) -> tuple[Array, Array]:
        value = problem.value(u)
        return ((value >= 0) == (side[owners] < 0)).astype(float), np.isnan(value)

    return score


def _importance(side: Array, centres: Array) -> Score:
    """Sample from a mixture of unit normals, one at each design point, weighted by their first-order p_f."""
    log_shares = special.log_ndtr(-np.sqrt((centres**2).sum(axis=1)))
    shares = np.nan_to_num(np.maximum(np.exp(log_shares - np.nanmax(log_shares, axis=0)), 0.1))
    shares /= shares.sum(axis=0)
    centres, limits = np.nan_to_num(centres), np.cumsum(shares, axis=0)[:-1]
    crude = _crude(side)

    def score(problem: Problem, owners: Array, draws: Array) -> tuple[Array, Array]:
        # The draws are independent of their position, so allotting centres by position is unbiased.
        size = np.count_nonzero(owners == owners[0])
        position = (np.arange(owners.size) % size + 0.5) / size
        u = draws + centres[(position > limits[:, owners]).sum(axis=0), :, owners].T
        used = np.diff(np.floor(limits[:, owners] * size + 0.5), axis=0, prepend=0, append=size) / size
        density = np.zeros(owners.size)
        for share, centre in zip(used, centres):
            own = centre[:, owners]
            density += np.where(share > 0, share * np.exp(dot(own, u - own / 2)), 0)
        rare, undefined = crude(problem, owners, u)
        return np.where(rare > 0, 1 / density, 0), np.where(undefined, 1 / density, 0)

    return score


def _directional(problem: Problem, side: Array, beta: Array) -> Score:
    """Follow each drawn line both ways, adding the χ² probability of every stretch of it that fails."""
    n = problem.dimension
    negligible = 1e-4 * special.ndtr(-np.minimum(np.nan_to_num(np.abs(beta), nan=7), 30))
    reach = np.sqrt(special.chdtri(n, negligible))
    stops = 20

    def score(problem: Problem, owners: Array, draws: Array) -> tuple[Array, Array]:
        rare, undefined = np.zeros((2, owners.size))
        wanted, spacing = side[owners] < 0, reach[owners] / stops
        for ray in (draws / length(draws), -draws / length(draws)):
            state = np.zeros(owners.size, dtype=bool)
            lost = np.zeros(owners.size, dtype=bool)
            changes = []
            for stop in range(1, stops + 1):
                value = problem.value(ray * (stop * spacing))
                # Once a ray has failed, losing the model's domain farther out leaves it failed.
                fresh = np.isnan(value) & ~lost & ~state
                undefined[fresh] += special.chdtrc(n, ((stop - 0.5) * spacing[fresh]) ** 2) / 2
                lost |= fresh
                now = np.where(np.isnan(value), state | ~wanted, (value >= 0) == wanted)
                rows = np.flatnonzero(now != state)
                changes.append((rows, np.full(rows.size, stop), now[rows]))
                state = now
            rows, outer, entering = (np.concatenate(part) for part in zip(*changes))
            if rows.size:
                part, line = problem.take(rows), ray[:, rows]
                radius, step = (outer - 0.5) * spacing[rows], spacing[rows] / 4
                for _ in range(16):
                    past = ((part.value(line * radius) >= 0) == wanted[rows]) == entering
                    radius, step = radius + np.where(past, -step, step), step / 2
                np.add.at(rare, rows, np.where(entering, 0.5, -0.5) * special.chdtrc(n, radius**2))
        return rare, undefined

    return score
