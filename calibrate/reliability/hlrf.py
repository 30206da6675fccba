"""The first design-point search: HL-RF steps while they contract, and a line search where they do not.

A step of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978) goes to the nearest point of g's tangent plane.
"""

import numpy as np

from ..probability.marginal import Array
from .points import DesignPoints
from .problem import ROUGH_PRECISION, Problem, columns, dot, length

FAR = 1e4  # a search that gets this many standard deviations out is lost
#: Finished problems are dropped once the rest are below this share, less so many that the call's own cost is repaid.
_WORTH_DROPPING, _COST_OF_DROPPING = 0.6, 150
_MOST_STEPS = 30
_HALVINGS = 16  # of a step, before the line search gives up
_TRIALS_AT_ONCE = 256  # about so many values of g cost as much as the call itself


def accelerated(problem: Problem, u: Array) -> DesignPoints:
    """HL-RF with Anderson's secant acceleration. A problem whose steps stop shrinking is left unsolved."""
    points = DesignPoints.unsolved(*u.shape)
    rows = np.arange(problem.size)
    limit = problem.tolerance**2
    # Steps may grow at first. A rough search starts far out, so it gets longer to turn round.
    grace = 6 if problem.precision >= ROUGH_PRECISION else 2
    last_step = last_target = u
    last_size = np.full(problem.size, np.inf)
    for iteration in range(_MOST_STEPS):
        value, gradient = problem.gradient(u)
        target = gradient * ((dot(gradient, u) - value) / dot(gradient, gradient))
        step = target - u
        size = dot(step, step)
        going = (size > limit) & (size < (last_size if iteration > grace else FAR**2))
        remaining = np.count_nonzero(going) if iteration + 1 < _MOST_STEPS else 0
        if remaining < rows.size:
            # Dropping a few finished problems costs more than carrying them through another step.
            done = size <= limit
            if remaining == 0 and done.all():
                points.accept(slice(None) if rows.size == points.beta.size else rows, u, value, gradient)
                break
            if (
                remaining < _WORTH_DROPPING * rows.size - _COST_OF_DROPPING
                or not remaining
                or np.count_nonzero(done) + remaining < rows.size
            ):
                finished, keep = np.flatnonzero(done), np.flatnonzero(going)
                points.accept(rows[finished], u.take(finished, 1), value[finished], gradient.take(finished, 1))
                if remaining == 0:
                    break
                problem, rows, size, last_size = problem.take(keep), rows[keep], size[keep], last_size[keep]
                target, step, last_target, last_step = columns(keep, target, step, last_target, last_step)
        u = target
        if iteration and np.count_nonzero(close := last_size < 1):
            change = step - last_step
            mix = dot(step, change) / dot(change, change)
            mix = np.where(close & (size > limit) & (mix > -3) & (mix < 0.8), mix, 0)
            u = last_target - target
            u *= mix
            u += target
        last_step, last_target, last_size = step, target, size
    return points


def safeguarded(problem: Problem, u: Array, iterations: int = 120) -> DesignPoints:
    """Improved HL-RF (Zhang and Der Kiureghian 1995), with the curvature learnt by BFGS updates."""
    points = DesignPoints.unsolved(*u.shape)
    rows = np.arange(problem.size)
    identity = np.eye(problem.dimension)[:, :, None]
    inverse = np.repeat(identity, problem.size, axis=2)
    stalls = np.zeros(problem.size, dtype=int)
    value, gradient = problem.gradient(u)
    for _ in range(iterations):
        steepness = length(gradient)
        normal, offset = gradient / steepness, value / steepness
        residual = length(normal * (dot(normal, u) - offset) - u)
        done = residual <= problem.tolerance
        points.accept(rows[done], u[:, done], value[done], gradient[:, done])
        keep = np.flatnonzero(~done & np.isfinite(residual) & (length(u) < FAR) & (stalls < 2))
        if not keep.size:
            break
        if keep.size < rows.size:
            problem = problem.take(keep)
            rows, stalls, inverse, u, gradient, steepness, normal, offset = columns(
                keep, rows, stalls, inverse, u, gradient, steepness, normal, offset
            )
        along_u, along_normal = _times(inverse, u), _times(inverse, normal)
        multiplier = (offset - dot(normal, along_u)) / dot(normal, along_normal)
        moved = _line_search(problem, u, -along_u - multiplier * along_normal, normal, offset, steepness, multiplier)
        value, new_gradient = problem.gradient(moved)
        s = moved - u
        y = s + multiplier / steepness * (new_gradient - gradient)
        curvature, stalled = dot(s, y), length(s) < np.minimum(1e-3, 1e-3 * residual[keep])
        along_y = _times(inverse, y)
        update = (1 + dot(y, along_y) / curvature) * s[:, None] * s - along_y[:, None] * s - s[:, None] * along_y
        useful = (curvature > 1e-2 * dot(s, s)) & (np.abs(offset) < 1)
        inverse = np.where(stalled, identity, np.where(useful, inverse + update / curvature, inverse))
        stalls = np.where(stalled, stalls + 1, 0)
        u, gradient = moved, new_gradient
    return points


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("ijm,jm->im", matrix, vector)


def _line_search(
    problem: Problem, u: Array, direction: Array, normal: Array, offset: Array, steepness: Array, multiplier: Array
) -> Array:
    """Halve the step until ½‖u‖² + c·|G| falls; a point where G is undefined never passes."""
    penalty = 2 * np.maximum(np.abs(multiplier), length(u)) + 1
    merit = dot(u, u) / 2 + penalty * np.abs(offset)
    descent = np.minimum(dot(u, direction) - penalty * np.abs(offset), 0)
    share = np.minimum(1, np.maximum(4, length(u)) / length(direction))
    moved, left, tried = u.copy(), np.arange(problem.size), 0
    while left.size and tried < _HALVINGS:
        # The full step mostly passes. After it, a few problems try many shorter ones for the price of one call.
        count = 1 if not tried or problem.function.opaque else min(_TRIALS_AT_ONCE // left.size + 1, _HALVINGS - tried)
        rows = np.repeat(left, count)
        shares = (share[left, None] * 0.5 ** np.arange(tried, tried + count)).ravel()
        part, needed = problem.take(rows) if tried else problem, merit[rows] + 1e-4 * shares * descent[rows]

        trial = u[:, rows] + shares * direction[:, rows]
        gap = part.value(trial) / steepness[rows]
        passes = dot(trial, trial) / 2 + penalty[rows] * np.abs(gap) <= needed
        if (again := np.flatnonzero(~passes)).size:
            # A second try returns to the surface first, which keeps full steps on a curved one.
            own = rows[again]
            excess = np.clip(np.where(np.isnan(gap), 0, gap - (1 - shares) * offset[rows])[again], -1, 1)
            trial[:, again] = back = trial[:, again] - excess * normal[:, own]
            gap = (part if again.size == rows.size else part.take(again)).value(back) / steepness[own]
            passes[again] = dot(back, back) / 2 + penalty[own] * np.abs(gap) <= needed[again]

        passes = passes.reshape(left.size, count)
        found = np.flatnonzero(passes.any(axis=1))
        moved[:, left[found]] = trial[:, found * count + passes[found].argmax(axis=1)]
        left, tried = left[~passes.any(axis=1)], tried + count
    return moved
