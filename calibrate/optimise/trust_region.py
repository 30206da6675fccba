"""The second stage of a search: it finishes what SLSQP leaves, and gives the verdict on convergence.

Each step minimises a Gauss–Newton model with linearised constraints in a box, and is kept only if the true
objective confirms it. A rejected step leaves its own linearisation behind as a cut. At a kink the cuts
from both sides meet, so the steps run along the kink instead of stalling on it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .box import box_steps
from .objectives import Array
from .subproblem import Subproblem
from .task import FEASIBLE, NoOptimum, Point, Task, Unsolvable

_MOST_STEPS = 400
_RUNAWAY = 1e4  # a factor that is so many typical sizes from its start is taken to have no finite optimum
_FIRST_RADIUS = 0.2  # of a factor's typical size; β is nearly linear over that much
#: Shares of the promised gain: above which a step is taken, below which the box shrinks, below which a kink is
#: suspected, and above which the box grows. They are the usual ones (Nocedal and Wright 2006, chapter 4).
_ACCEPTED, _POOR, _DOUBTFUL, _GOOD = 0.1, 0.3, 0.5, 0.6
_ROUNDING = 1e-13  # a relative gain that the objective's own rounding would hide
#: In typical sizes of a factor. A step shorter than the first is good to two figures. If it lands within the second of
#: a known optimum, it is nearer than two optima are told apart.
_ARRIVING, _ARRIVED = 0.02, 5e-4
_MOST_RAISES = 8  # of the penalty, tenfold each
_TOLERANCE = 1e-6  # in typical sizes of the factors; far below the digits that are reported
_CUT_REACH = 8  # in radii; a cut from farther away says little about the present box
_CUT_LIMITS = 20  # a cut brings only so many of its tightest limits, which keeps the subproblem small
_LONG_TO_SORT = 5000  # of so many limits, the tightest are picked without sorting them all
_AT_EDGE, _GROWTH = 0.9, 2.5  # after a good step of this share of the radius or more, the radius grows by this factor
_NEGLIGIBLE = 1e-9  # a step, a radius or a change of slope below this is rounding error
_CLEAR_OF_OBSTACLE = 1e3  # times the tolerance; once the radius is back at this, a failed analysis is forgotten
_DECIDED = 10  # the distance to a threshold must be so many times the gain that is still promised
_STILL_BROKEN = 0.9  # a step that leaves this share of the violation suggests that the penalty is too low
_PENALTY_MARGIN = 3  # the first penalty over the likely multiplier; an exact penalty must exceed the multiplier
_TYPICAL_STEP = 0.05  # where the objective is flat, its slope is taken so far away, in typical sizes
_LEAST_SLOPE, _LEAST_LIMIT_SLOPE = 1e-12, 1e-3  # these keep the first penalty positive and finite
_TRACE = 1e-3  # the curvature that is added to the model, as a share of the objective's slope


def polish(
    task: Task,
    point: Point,
    *,
    tolerance: float = _TOLERANCE,
    threshold: float | None = None,
    known: Sequence[Point] = (),
    finishes: bool = False,
) -> Point:
    """Search from `point`, and return a local optimum or, if none is feasible, the point that breaks the limits least.

    - `tolerance` is the step, in the factors' typical sizes, below which the search has converged.
    - With a `threshold`, the search ends once it is clear on which side of that the optimum's value lies.
    - A search that is about to arrive at one of the `known` optima ends there.
    - If it `finishes`, it also takes the last step, which is too short for the objective to confirm.

    A step to factors that cannot be analysed is shortened. NoOptimum is raised if the optimum lies beyond such factors,
    if the factors run away, or if the search does not converge.
    """
    tolerance = max(tolerance, task.noise / 10)
    radius, cuts, obstacle = _FIRST_RADIUS, list[Point](), ""
    penalty, raises = _first_penalty(task, point), 0
    for _ in range(_MOST_STEPS):
        if task.distance(point.x - task.start) > _RUNAWAY:
            raise NoOptimum(f"the factors run away ({task.show(point.x)}); give them a min and a max", point)
        cuts = [cut for cut in cuts if task.distance(cut.x - point.x) <= _CUT_REACH * radius][-2 * point.x.size - 2 :]
        model = _subproblem(task, point, cuts, radius, penalty)
        d = model.solve()
        size, promised = task.distance(d), penalty * point.violation - model.value(d)
        if raises < _MOST_RAISES and _is_too_lenient(model, d, point, stalled=size <= tolerance):
            penalty, raises = 10 * penalty, raises + 1
            continue
        if threshold is not None and size < radius / 2 and _is_decided(point, promised, threshold):
            return point
        if size < min(_ARRIVING, radius / 2):
            for optimum in known:
                if (
                    optimum.feasible
                    and task.distance(point.x + d - optimum.x) < _ARRIVED
                    and _gain(point, optimum, penalty) >= 0
                ):
                    return optimum
        is_restoring_limits = not point.feasible and model.slack(d) < point.violation / 2 and radius > _NEGLIGIBLE
        if (
            size <= tolerance or promised <= _ROUNDING * max(abs(point.value), task.curvature(point))
        ) and not is_restoring_limits:
            if cuts and radius > 2 * tolerance:  # only cuts from close by can prove that no way leads down
                radius /= 8
                continue
            if obstacle and radius <= 10 * tolerance:
                raise NoOptimum(
                    f"the objective still falls at {task.show(point.x)}, but just beyond it {obstacle}. Tighten the "
                    "factors' bounds or mend that component",
                    point,
                )
            is_worth_taking = finishes and not cuts and point.feasible and _NEGLIGIBLE < size <= 10 * tolerance
            return last if is_worth_taking and (last := task.at(point.x + d)).feasible else point
        try:
            trial, gain = _try_step(task, point, model, d, promised)
        except Unsolvable as error:
            radius, obstacle = size / 3, str(error)
            continue
        if gain <= _ACCEPTED * promised:
            cuts, radius = [*cuts, trial], size / 2
            continue
        cuts += [point] if cuts or gain < _DOUBTFUL * promised else []
        point = trial
        if gain > _GOOD * promised and size > _AT_EDGE * radius:
            radius = min(_GROWTH * radius, 1 + task.distance(point.x))
        elif gain < _POOR * promised:
            radius = size
        obstacle = obstacle if radius < _CLEAR_OF_OBSTACLE * tolerance else ""
    raise NoOptimum(f"the optimiser did not converge in {_MOST_STEPS} steps (last at {task.show(point.x)})", point)


def predict(task: Task, near: Point) -> tuple[Array, float]:
    """Return a start for the search within the task's bounds, and the model's least rise within them.

    The model is Gauss–Newton's at `near`, a point outside the bounds. Limits are left out, so the rise errs on the low
    side. It is −∞ where the model has no clear minimum. The start is the model's minimum, or `near` itself if there are
    limits or there is no clear minimum.
    """
    low, high = task.lower - near.x, task.upper - near.x
    d = box_steps(near.hessian[None], near.gradient[None], low[None], high[None])[0]
    if np.isnan(d).any() or task.distance(d) > _FIRST_RADIUS:
        return near.x, -np.inf
    return near.x if near.limits.size else near.x + d, float(d @ (near.gradient + near.hessian @ d / 2))


def _is_decided(point: Point, promised: float, threshold: float) -> bool:
    """Return whether the gain that is still `promised` is small beside the distance to the threshold."""
    return point.feasible and np.isfinite(threshold) and _DECIDED * promised < abs(point.value - threshold)


def _is_too_lenient(model: Subproblem, d: Array, point: Point, *, stalled: bool) -> bool:
    """Return whether the step d leaves the limits broken only because the penalty is too low."""
    if not model.limits.size or model.slack(d) <= max(FEASIBLE / 10, _STILL_BROKEN * point.violation):
        return False
    firmer = replace(model, penalty=10 * model.penalty)
    return stalled or firmer.slack(firmer.solve()) < model.slack(d) - FEASIBLE / 100


def _try_step(task: Task, point: Point, model: Subproblem, d: Array, promised: float) -> tuple[Point, float]:
    """Return the point that the step d leads to, and its true gain. A poor step may be corrected once."""
    trial = task.at(point.x + d)
    gain = _gain(point, trial, model.penalty)
    if gain < _DOUBTFUL * promised and trial.violation > model.slack(d) + FEASIBLE:
        # Curved constraints spoil a good step to second order: aim again, allowing for the error seen.
        error = trial.limits - point.limits - d @ point.normals
        limits = model.limits + np.pad(error, (0, model.limits.size - error.size))
        second = task.at(point.x + replace(model, limits=limits).solve())
        if _gain(point, second, model.penalty) > max(gain, _ACCEPTED * promised):
            return second, _gain(point, second, model.penalty)
    return trial, gain


def _gain(old: Point, new: Point, penalty: float) -> float:
    """Return the fall in the objective plus the penalty on broken limits, from the old point to the new."""
    return old.value - new.value + penalty * (old.violation - new.violation)


def _first_penalty(task: Task, point: Point) -> float:
    """Return the first penalty on broken limits, which is a few times the likely Lagrange multiplier.

    That multiplier is the objective's slope over the slope of the tightest limit.
    """
    if not point.limits.size:
        return 0.0
    slope = np.linalg.norm(point.gradient * task.scale) + task.curvature(point) * _TYPICAL_STEP + _LEAST_SLOPE
    return float(
        _PENALTY_MARGIN
        * slope
        / max(float(np.linalg.norm(point.normals[:, point.limits.argmin()] * task.scale)), _LEAST_LIMIT_SLOPE)
    )


def _subproblem(task: Task, point: Point, cuts: Sequence[Point], radius: float, penalty: float) -> Subproblem:
    """Return the problem for the next step: the model at `point`, with the planes of the points in `cuts`."""
    offsets, slopes, limits, normals = [0.0], [point.gradient], [point.limits], [point.normals]
    for cut in cuts:
        # A cut is carried to the centre. If it would lie above the true value there, it is mirrored to below it.
        back = point.x - cut.x
        slopes.append(cut.gradient + point.hessian @ back)
        offsets.append(-abs(cut.value + (cut.gradient + slopes[-1]) @ back / 2 - point.value))
        rows = (
            np.argsort(cut.limits)[:_CUT_LIMITS]
            if cut.limits.size < _LONG_TO_SORT
            else np.argpartition(cut.limits, _CUT_LIMITS)[:_CUT_LIMITS]
        )
        rows = rows[np.abs(cut.normals[:, rows] - point.normals[:, rows]).sum(axis=0) > _NEGLIGIBLE]
        limits.append(point.limits[rows] + np.abs(cut.limits[rows] + back @ cut.normals[:, rows] - point.limits[rows]))
        normals.append(cut.normals[:, rows])
    return Subproblem(
        np.array(offsets),
        np.transpose(slopes),
        # A trace of curvature keeps a linear objective from drifting along a valley of equal optima.
        point.hessian + np.diag(_TRACE * np.linalg.norm(point.gradient * task.scale) / task.scale**2),
        np.concatenate(limits),
        np.hstack(normals),
        penalty,
        np.maximum(task.lower - point.x, -radius * task.scale),
        np.minimum(task.upper - point.x, radius * task.scale),
    )
