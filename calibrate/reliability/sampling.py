"""The entry point of the sampling methods other than line sampling, and crude Monte Carlo.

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

_FIRST_SAMPLES = 2000  # before the precision is first judged
#: Samples that show which outcome is the rarer and begin the exploration; fewer of a Python model, which may be slow.
_PILOT = 1000
_OPAQUE_PILOT = 400
_COMMON = 0.1  # an outcome this likely needs no help to be sampled
_MOSTLY = 0.5  # a g that is undefined so often is refused whatever more samples may show
_ERROR_IN_BETA = 0.011  # what the default CoV gives at β = 2.5; the same CoV would give three times that at β = 0
_JUST_BEYOND = 1.01  # a true design point has the outcome at this multiple of its distance
_PROBLEMS_AT_ONCE = 64  # they advance together, each with its own generator
#: From a problem with a row for each sample, the original row of each, and standard normal draws, to each sample's
#: estimate of the probability and of the probability that g is undefined.
Score = Callable[[Problem, Array, Array], tuple[Array, Array]]


def simulate(problem: Problem, plan: Plan, beta: Array, centres: Array) -> Estimate:
    """Estimate each problem's β by the sampling method of the plan.

    `beta` is FORM's estimate, or NaN. `centres` holds design points as (points, variables, problems), padded with NaN.
    """
    with np.errstate(all="ignore"):
        if plan.method in ("importance", "subset"):
            tallies = [_sample_one_problem(problem, plan, row, centres[:, :, row].T) for row in range(problem.size)]
            return Estimate.of(Tally(*map(np.array, zip(*tallies))), plan.target_cov)
        side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
        if plan.method == "directional":
            reach = reach_for(problem.dimension, beta)
            tally = _accumulate(
                problem, plan, side, lambda part, rows, u: along_lines(part, side[rows], reach[rows], u)
            )
        else:
            tally = _accumulate(problem, plan, side, _monte_carlo_score(side))
        return Estimate.of(tally, plan.target_cov)


def _sample_one_problem(problem: Problem, plan: Plan, row: int, centres: Array) -> Tally:
    """Sample one problem by importance sampling or subset simulation.

    A pilot sample shows which outcome is the rarer. If even that is common, Monte Carlo is used instead.
    """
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
        row_plan, side = replace(plan, streams=[plan.streams[row]]), np.array([outcome.side])
        tally = _accumulate(problem.take(np.array([row])), row_plan, side, _monte_carlo_score(side))
        return Tally(*(np.ravel(part)[0] for part in tally))
    centres = centres[:, np.isfinite(length(centres))]
    if outcome.margin(np.zeros((problem.dimension, 1)))[0] < 0:  # design points then lie on the way out of it
        centres = centres[:, :0]
    if plan.method == "subset":
        true_centres = centres[:, outcome.margin(_JUST_BEYOND * centres) < 0] if centres.size else centres
        return subset(outcome, generator, true_centres, plan.most, plan.target_cov)
    return importance(outcome, generator, (u, outcome.of_values(value)), centres, plan.most, plan.target_cov)


def _accumulate(problem: Problem, plan: Plan, side: Array, score: Score) -> Tally:
    """Average the `score` of ever more samples, until each problem is precise enough or has had the most samples."""
    sums = np.zeros((6, problem.size))
    count, total, squares, hits, misses, undefined = sums
    error = np.zeros(problem.size)
    for first in range(0, problem.size, _PROBLEMS_AT_ONCE):
        rows = np.arange(first, min(first + _PROBLEMS_AT_ONCE, problem.size))
        generators = {row: np.random.default_rng(plan.streams[int(row)]) for row in rows}
        drawn = 0
        while rows.size and drawn < plan.most:
            size = min(max(_FIRST_SAMPLES, drawn // 2), POINTS_AT_ONCE, plan.most - drawn)
            problems_at_once = POINTS_AT_ONCE // size
            for i in range(0, rows.size, problems_at_once):
                part = rows[i : i + problems_at_once]
                draws = np.hstack([generators[row].standard_normal((problem.dimension, size)) for row in part])
                owners = np.repeat(part, size)
                copies = problem.copies_of(int(part[0]), size) if part.size == 1 else problem.take(owners)
                p, is_undefined = (a.reshape(part.size, size) for a in score(copies, owners, draws[plan.order]))
                sums[1:, part] += [p.sum(1), (p * p).sum(1), (p > 0).sum(1), (p < 1).sum(1), is_undefined.sum(1)]
            count[rows] = drawn = drawn + size
            share = total[rows] / drawn
            error[rows] = np.sqrt(np.maximum(squares[rows] / drawn - share**2, 0) / (drawn - 1))
            precise = error[rows] <= plan.target_cov * np.minimum(share, 1 - share)
            is_hopeless = undefined[rows] > _MOSTLY * drawn
            rows = rows[~(precise & (np.minimum(hits, misses)[rows] >= FEWEST_HITS)) & ~is_hopeless]
    return Tally(side, total / count, error, count, undefined / count)


def _monte_carlo_score(side: Array) -> Score:
    """Return the score of crude Monte Carlo: 1 for a sample with the outcome that the origin is not in, and else 0."""

    def score(problem: Problem, owners: Array, u: Array) -> tuple[Array, Array]:
        value = problem.value(u)
        return ((value >= 0) == (side[owners] < 0)).astype(float), np.isnan(value)

    return score
