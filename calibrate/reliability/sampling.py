"""The samplers' common entrance, and crude Monte Carlo.

Each problem has its own stream of random numbers, so its result does not depend on the others in the batch. Every
sampler stops on the precision of the rarer outcome, as it has been sampled: the median point may suggest the other.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..probability.families import log_density
from ..probability.marginal import Array
from .directional import along_lines, reach_for
from .estimate import FEWEST_HITS, POINTS_AT_ONCE, Estimate, Outcome, Plan, Tally
from .importance import importance
from .problem import Problem, length
from .subset import subset

_FIRST_SAMPLES = 2000
#: Samples that show which outcome is the rarer and begin the exploration; fewer of a Python model, which may be slow.
_PILOT, _OPAQUE_PILOT = 1000, 400
_COMMON = 0.1  # an outcome this likely needs no help to be sampled
_MOSTLY = 0.5  # a g that is undefined so often is refused whatever more samples may show
_ERROR_IN_BETA = 0.011  # what the default CoV gives at β = 2.5; the same CoV would give three times that at β = 0
#: (problem with one row per sample, original row of each, standard normal draws) -> probability, undefined share
Score = Callable[[Problem, Array, Array], tuple[Array, Array]]


def simulate(problem: Problem, plan: Plan, beta: Array, centres: Array) -> Estimate:
    """`beta` is FORM's estimate, or NaN; `centres` holds design points as (points, variables, problems), NaN-padded."""
    with np.errstate(all="ignore"):
        if plan.method in ("importance", "subset"):
            tallies = [_adaptive(problem, plan, row, centres[:, :, row].T) for row in range(problem.size)]
            return Estimate.of(Tally(*map(np.array, zip(*tallies))), plan.target_cov)
        side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
        if plan.method == "directional":
            reach = reach_for(problem.dimension, beta)
            tally = _accumulate(
                problem, plan, side, lambda part, rows, u: along_lines(part, side[rows], reach[rows], u)
            )
        else:
            tally = _accumulate(problem, plan, side, _crude(side))
        return Estimate.of(tally, plan.target_cov)


def _adaptive(problem: Problem, plan: Plan, row: int, centres: Array) -> Tally:
    generator = np.random.default_rng([*plan.streams[row], 1])
    u = generator.standard_normal((problem.dimension, _OPAQUE_PILOT if problem.function.opaque else _PILOT))
    value = Outcome(problem, row).margin(u)
    failing, undefined = float(np.mean(value < 0)), float(np.mean(np.isnan(value)))
    if undefined > _MOSTLY:
        return Tally(1.0, failing, 0.0, value.size, undefined)
    outcome = Outcome(problem, row, 1.0 if failing <= 0.5 else -1.0)
    rarer = min(failing, 1 - failing)
    if plan.method == "importance" and rarer > 0 and plan.target_cov <= Plan.target_cov:
        distance = -special.ndtri(rarer)
        plan = replace(plan, target_cov=min(plan.target_cov, _ERROR_IN_BETA * np.exp(log_density(distance)) / rarer))
    if rarer >= _COMMON:
        alone, side = replace(plan, streams=[plan.streams[row]]), np.array([outcome.side])
        tally = _accumulate(problem.take(np.array([row])), alone, side, _crude(side))
        return Tally(*(np.ravel(part)[0] for part in tally))
    centres = centres[:, np.isfinite(length(centres))]
    if outcome.margin(np.zeros((problem.dimension, 1)))[0] < 0:  # design points then lie on the way out of it
        centres = centres[:, :0]
    if plan.method == "subset":
        real = centres[:, outcome.margin(1.01 * centres) < 0] if centres.size else centres
        return subset(outcome, generator, real, plan.most, plan.target_cov)
    return importance(outcome, generator, (u, outcome.of_values(value)), centres, plan.most, plan.target_cov)


def _accumulate(problem: Problem, plan: Plan, side: Array, score: Score) -> Tally:
    sums = np.zeros((6, problem.size))
    count, total, squares, hits, misses, undefined = sums
    error = np.zeros(problem.size)
    for first in range(0, problem.size, 64):
        rows = np.arange(first, min(first + 64, problem.size))
        generators = {row: np.random.default_rng(plan.streams[int(row)]) for row in rows}
        drawn = 0
        while rows.size and drawn < plan.most:
            size = min(max(_FIRST_SAMPLES, drawn // 2), POINTS_AT_ONCE, plan.most - drawn)
            together = POINTS_AT_ONCE // size
            for i in range(0, rows.size, together):
                part = rows[i : i + together]
                draws = np.hstack([generators[row].standard_normal((problem.dimension, size)) for row in part])
                owners = np.repeat(part, size)
                many = problem.one(int(part[0]), size) if part.size == 1 else problem.take(owners)
                p, lost = (a.reshape(part.size, size) for a in score(many, owners, draws[plan.order]))
                sums[1:, part] += [p.sum(1), (p * p).sum(1), (p > 0).sum(1), (p < 1).sum(1), lost.sum(1)]
            count[rows] = drawn = drawn + size
            share = total[rows] / drawn
            error[rows] = np.sqrt(np.maximum(squares[rows] / drawn - share**2, 0) / (drawn - 1))
            precise = error[rows] <= plan.target_cov * np.minimum(share, 1 - share)
            is_hopeless = undefined[rows] > _MOSTLY * drawn
            rows = rows[~(precise & (np.minimum(hits, misses)[rows] >= FEWEST_HITS)) & ~is_hopeless]
    return Tally(side, total / count, error, count, undefined / count)


def _crude(side: Array) -> Score:
    def score(problem: Problem, owners: Array, u: Array) -> tuple[Array, Array]:
        value = problem.value(u)
        return ((value >= 0) == (side[owners] < 0)).astype(float), np.isnan(value)

    return score
