"""The first design-point search: HL-RF steps while they contract, and a line search where they do not.

A step of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978) goes to the nearest point of g's tangent plane.
"""

import numpy as np

from ..probability.marginal import Array
from .points import DesignPoints
from .problem import ROUGH_PRECISION, Problem, columns, dot, length

FAR = 1e4  # a search that gets this many standard deviations out is lost
#: Finished problems are dropped from the batch once the others are fewer than this share of it, less a number of
#: problems that stands for the fixed cost of dropping.
_WORTH_DROPPING = 0.6
_COST_OF_DROPPING = 150
_MOST_STEPS = 30  # of accelerated HL-RF, before the next search takes over
_HALVINGS = 16  # of a step, before the line search gives up
_TRIALS_AT_ONCE = 256  # about so many values of g cost as much as the call itself
_ROUGH_GRACE = 6  # iterations in which the steps of a rough search may grow
_GRACE = 2  # and those of any other search
_LEAST_MIX = -3  # the secant may lengthen a step to four times HL-RF's
_MOST_MIX = 0.8  # or take back this share of it; outside these limits the plain step is taken
_MOST_STALLS = 2  # steps in a row that hardly move, after which a problem is given up
_STALLED = 1e-3  # a step hardly moves if it is shorter than this, both in itself and as a share of the residual
_LEAST_CURVATURE = 1e-2  # a BFGS update with less would make the next step far too long
_LONGEST_STEP = 4  # in standard deviations, or the distance from the origin if that is more
_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual share of the fall that the slope promises


def accelerated(problem: Problem, u: Array) -> DesignPoints:
    """Return the design points, found from the start `u` by HL-RF with Anderson's secant acceleration.

    A problem whose steps stop shrinking is left unsolved.
    """
    points = DesignPoints.unsolved(*u.shape)
    rows = np.arange(problem.size)
    squared_tolerance = problem.tolerance**2
    # Steps may grow at first. A rough search starts far out, so it gets longer to turn round.
    grace = _ROUGH_GRACE if problem.precision >= ROUGH_PRECISION else _GRACE
    last_step = last_target = u
    last_squared_step = np.full(problem.size, np.inf)
    for iteration in range(_MOST_STEPS):
        value, gradient = problem.gradient(u)
        target = gradient * ((dot(gradient, u) - value) / dot(gradient, gradient))
        step = target - u
        squared_step = dot(step, step)
        is_unfinished = (squared_step > squared_tolerance) & (
            squared_step < (last_squared_step if iteration > grace else FAR**2)
        )
        remaining = np.count_nonzero(is_unfinished) if iteration + 1 < _MOST_STEPS else 0
        if remaining < rows.size:
            # Dropping a few finished problems costs more than carrying them through another step.
            done = squared_step <= squared_tolerance
            if remaining == 0 and done.all():
                points.accept(slice(None) if rows.size == points.beta.size else rows, u, value, gradient)
                break
            if (
                remaining < _WORTH_DROPPING * rows.size - _COST_OF_DROPPING
                or not remaining
                or np.count_nonzero(done) + remaining < rows.size
            ):
                finished, keep = np.flatnonzero(done), np.flatnonzero(is_unfinished)
                points.accept(rows[finished], u.take(finished, 1), value[finished], gradient.take(finished, 1))
                if remaining == 0:
                    break
                problem, rows, squared_step, last_squared_step = (
                    problem.take(keep),
                    rows[keep],
                    squared_step[keep],
                    last_squared_step[keep],
                )
                target, step, last_target, last_step = columns(keep, target, step, last_target, last_step)
        u = target
        if iteration and np.count_nonzero(close := last_squared_step < 1):
            change = step - last_step
            mix = dot(step, change) / dot(change, change)
            mix = np.where(close & (squared_step > squared_tolerance) & (mix > _LEAST_MIX) & (mix < _MOST_MIX), mix, 0)
            u = last_target - target
            u *= mix
            u += target
        last_step, last_target, last_squared_step = step, target, squared_step
    return points


def safeguarded(problem: Problem, u: Array, iterations: int = 120) -> DesignPoints:
    """Return the design points, found from the start `u` by improved HL-RF (Zhang and Der Kiureghian 1995).

    Each step has a line search on a merit function. BFGS updates learn the curvature; `s` and `y` are their usual
    symbols.
    """
    points = DesignPoints.unsolved(*u.shape)
    rows = np.arange(problem.size)
    identity = np.eye(problem.dimension)[:, :, None]
    inverse_hessian = np.repeat(identity, problem.size, axis=2)
    stalls = np.zeros(problem.size, dtype=int)
    value, gradient = problem.gradient(u)
    for _ in range(iterations):
        steepness = length(gradient)
        normal, offset = gradient / steepness, value / steepness
        residual = length(normal * (dot(normal, u) - offset) - u)
        done = residual <= problem.tolerance
        points.accept(rows[done], u[:, done], value[done], gradient[:, done])
        keep = np.flatnonzero(~done & np.isfinite(residual) & (length(u) < FAR) & (stalls < _MOST_STALLS))
        if not keep.size:
            break
        if keep.size < rows.size:
            problem = problem.take(keep)
            rows, stalls, inverse_hessian, u, gradient, steepness, normal, offset = columns(
                keep, rows, stalls, inverse_hessian, u, gradient, steepness, normal, offset
            )
        along_u, along_normal = _times(inverse_hessian, u), _times(inverse_hessian, normal)
        multiplier = (offset - dot(normal, along_u)) / dot(normal, along_normal)
        next_u = _line_search(problem, u, -along_u - multiplier * along_normal, normal, offset, steepness, multiplier)
        value, new_gradient = problem.gradient(next_u)
        s = next_u - u
        y = s + multiplier / steepness * (new_gradient - gradient)
        curvature, stalled = dot(s, y), length(s) < np.minimum(_STALLED, _STALLED * residual[keep])
        along_y = _times(inverse_hessian, y)
        update = (1 + dot(y, along_y) / curvature) * s[:, None] * s - along_y[:, None] * s - s[:, None] * along_y
        useful = (curvature > _LEAST_CURVATURE * dot(s, s)) & (np.abs(offset) < 1)
        inverse_hessian = np.where(
            stalled, identity, np.where(useful, inverse_hessian + update / curvature, inverse_hessian)
        )
        stalls = np.where(stalled, stalls + 1, 0)
        u, gradient = next_u, new_gradient
    return points


def _times(matrix: Array, vector: Array) -> Array:
    """Multiply each problem's matrix by its vector. The problems lie along the last axis."""
    return np.einsum("ijm,jm->im", matrix, vector)


def _line_search(
    problem: Problem, u: Array, direction: Array, normal: Array, offset: Array, steepness: Array, multiplier: Array
) -> Array:
    """Return the next points, found by halving the step along `direction` until ½‖u‖² + c·|G| falls.

    `offset` is G / ‖∇G‖ at u. A point where G is undefined never passes. A problem stays at u if no step passes.
    """
    penalty = 2 * np.maximum(np.abs(multiplier), length(u)) + 1
    merit = dot(u, u) / 2 + penalty * np.abs(offset)
    descent = np.minimum(dot(u, direction) - penalty * np.abs(offset), 0)
    share = np.minimum(1, np.maximum(_LONGEST_STEP, length(u)) / length(direction))
    next_u, pending, tried = u.copy(), np.arange(problem.size), 0
    while pending.size and tried < _HALVINGS:
        # The full step mostly passes. After it, a few problems try many shorter ones for the price of one call.
        count = (
            1 if not tried or problem.function.opaque else min(_TRIALS_AT_ONCE // pending.size + 1, _HALVINGS - tried)
        )
        rows = np.repeat(pending, count)
        shares = (share[pending, None] * 0.5 ** np.arange(tried, tried + count)).ravel()
        part, merit_needed = (
            problem.take(rows) if tried else problem,
            merit[rows] + _SUFFICIENT_DECREASE * shares * descent[rows],
        )

        trial = u[:, rows] + shares * direction[:, rows]
        gap = part.value(trial) / steepness[rows]
        passes = dot(trial, trial) / 2 + penalty[rows] * np.abs(gap) <= merit_needed
        if (retried := np.flatnonzero(~passes)).size:
            # A second try returns to the surface first, which keeps full steps on a curved one.
            retried_rows = rows[retried]
            excess = np.clip(np.where(np.isnan(gap), 0, gap - (1 - shares) * offset[rows])[retried], -1, 1)
            trial[:, retried] = corrected = trial[:, retried] - excess * normal[:, retried_rows]
            gap = (part if retried.size == rows.size else part.take(retried)).value(corrected) / steepness[retried_rows]
            passes[retried] = (
                dot(corrected, corrected) / 2 + penalty[retried_rows] * np.abs(gap) <= merit_needed[retried]
            )

        passes = passes.reshape(pending.size, count)
        accepted = np.flatnonzero(passes.any(axis=1))
        next_u[:, pending[accepted]] = trial[:, accepted * count + passes[accepted].argmax(axis=1)]
        pending, tried = pending[~passes.any(axis=1)], tried + count
    return next_u
