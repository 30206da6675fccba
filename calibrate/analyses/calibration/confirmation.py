"""From the ends of a search on plain FORM to the optimum of the chosen method.

The optimiser works on plain FORM, which is cheap and smooth. Its answer is then analysed in full. If the check of
the design points changes some β, the search goes on with that check at every step. If the chosen method differs from
FORM, its correction is renewed and the search goes on, until the factors settle. Other optima are confirmed likewise,
since one of them may then be the best.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import CalibrateError, SolveError
from ...optimise.diagnosis import nearest_to_start
from ...optimise.search import is_level
from ...optimise.task import NoOptimum, Point, Task, Unsolvable
from ...optimise.trust_region import polish
from ...population.solving.correction import bounded, carried, offset, offset_slopes, stand_in
from ...population.solving.state import LINES, SAMPLED_REACH, SAMPLING, State
from ...probability.marginal import Array
from ..common.structures import Analysis
from .objective_function import Correction, ObjectiveFunction

#: Under line sampling, a correction holds within a tenth of the lines' error, and this near to where it was found.
_LINES_NOISE, _LINES_REACH = 2e-4, 0.01
#: Of a factor's size, and in FORM's β: over so short a way the lines' slopes carry β to within 1e-6.
_CARRIED_REACH, _CARRIED_CHANGE = 2e-4, 0.005
_FIRST_REACH, _LEAST_REACH = 0.1, 1e-4  # of a step under line sampling, in units of a factor's size
_MOST_STALLS = 2
_NO_SLOPE = 1e-3  # in β for a factor's whole size; the noise of a differenced correction is a tenth of that
_SAME_PLACE = 0.005  # of a factor's size: an end this near to the best has only stopped at one of FORM's small jumps
_MOST_ROUNDS = 30  # a correction settles in three or four
MOST_OTHERS = 5  # optima that are confirmed, and shown, beside the best
#: From a function, and any further starts, to the ends of its searches, best first.
Search = Callable[..., list[Point]]


class Confirmed(NamedTuple):
    """A local optimum or, if its point is not feasible, the nearest that the limits came to being met."""

    function: ObjectiveFunction
    point: Point
    analysis: Analysis
    #: How far from the point the function holds, in units of each factor's size.
    reach: float


def best_confirmed(function: ObjectiveFunction, search: Search) -> tuple[Confirmed, list[tuple[Task, Point]]]:
    """The best optimum, and the others in their order, each with the task that holds near it."""
    first, ends = _confirmed(function, search(function), search)
    found, unconfirmed, task = [first], list[Point](), first.function.task

    def is_new(point: Point) -> bool:
        return point.feasible and not any(_is_same(task, point, own.point) for own in found)

    for end in filter(is_new, ends):
        if len(found) > MOST_OTHERS or (other := _rival(first.function, end)) is None:
            unconfirmed.append(end)
        elif is_new(other.point):
            found.append(other)

    best = min(found, key=lambda own: (not own.point.feasible, own.point.value))
    others = sorted((own for own in found if own is not best and own.point.feasible), key=lambda own: own.point.value)
    function.trail.latest = best.analysis
    if best is not first:
        best = _confirmed(best.function, [best.point], _from_there)[0]
    return best, [(own.function.task, own.point) for own in others] + [(task, end) for end in unconfirmed]


def _is_same(task: Task, a: Point, b: Point) -> bool:
    """At one place, or in one valley."""
    return task.distance(a.x - b.x) <= _SAME_PLACE or is_level(task, a, b)


def _rival(function: ObjectiveFunction, end: Point) -> Confirmed | None:
    """None if the chosen method gives no answer there."""
    try:
        if function.correction is not None:  # that of the best optimum says nothing of this one
            analysis = function.trail.analyse(function.factors_at(end.x), function.structures.full)
            function = replace(function, correction=correction_at(analysis, function.structures.full.method))
            end = polished(function, end.x, _first_reach(function))
        return _confirmed(function, [end], _from_there, slides=False)[0]
    except (CalibrateError, NoOptimum, Unsolvable):
        return None


def _from_there(function: ObjectiveFunction, x: Array) -> list[Point]:
    return [polished(function, x)]


def _first_reach(function: ObjectiveFunction) -> float:
    return _FIRST_REACH if function.structures.full.method == LINES else np.inf


def _confirmed(
    function: ObjectiveFunction, ends: list[Point], search: Search, *, slides: bool = True
) -> tuple[Confirmed, list[Point]]:
    """Of the first of the ends. Also returns the other ends that have not come to the same place.

    In a valley of equal optima, it `slides` to the one nearest the start.
    """
    structures, trail = function.structures, function.trail
    method, leash = structures.full.method, _Leash(_first_reach(function))
    for turn in range(_MOST_ROUNDS):
        task, correction = function.task, function.correction
        best = nearest_to_start(task, ends[0]) if slides and ends[0].feasible else ends[0]
        followed = trail.at(x := function.factors_at(best.x), function.options)
        is_carried = method in SAMPLING or (method == LINES and _is_beside_its_lines(function, followed))
        has_strayed = not function.options.check and _has_strayed(task, best)
        analysis = trail.analyse(x, structures.checked if is_carried else structures.full)
        if not function.is_straight and (has_strayed or _largest_change(followed, analysis) > 100 * task.noise):
            if method == LINES:  # their own slopes then guide the search, at less cost than the check at every step
                lined = trail.analyse(x, structures.full) if is_carried else analysis
                function = replace(function, correction=correction_at(lined, method), is_straight=True)
                ends = _moved_on(function, best, ends[1:], leash.reach, is_first=not turn)
            else:
                function = replace(function, options=structures.checked)
                ends = search(function, best.x)
            continue

        if correction and (renewed := (_resampled if is_carried else _renewed)(function, analysis)):
            function = replace(function, correction=renewed)
            ends = _moved_on(function, best, ends[1:], leash.reach, is_first=not turn)
            if leash.is_stuck(task, best, ends[0]):
                return Confirmed(function, ends[0], analysis, leash.reach), ends[1:]
            continue
        if correction and is_carried:
            analysis = _with_samples(function, analysis, correction)
        if function.is_straight:  # rounding goes farther than a tangent holds
            function = replace(function, options=structures.checked, is_straight=False)
        return Confirmed(function, best, analysis, leash.reach), ends[1:]
    raise SolveError(
        f"the calibration did not converge: the factors do not settle under method = '{method}' "
        f"(last at {task.show(best.x)}); raise samples, lower target_cov, or calibrate by FORM with --verify"
    )


def _moved_on(
    function: ObjectiveFunction, best: Point, rest: list[Point], reach: float, *, is_first: bool
) -> list[Point]:
    """The ends under a new correction. The first may show that some of the rest were no optima of their own."""
    moved = polished(function, best.x, reach)
    return [moved, *(end for end in rest if not (is_first and _follows(function, end, best, moved)))]


def _has_strayed(task: Task, end: Point) -> bool:
    """Whether the search that ended there followed other design points than the latest analysis there has found."""
    now = task.point(end.x, task.respond(end.x))
    changes = np.append((now.response.residual - end.response.residual) / now.response.unit, now.limits - end.limits)
    return bool(np.abs(changes).max(initial=0) > 100 * task.noise)


def _is_beside_its_lines(function: ObjectiveFunction, analysis: Analysis) -> bool:
    assert function.correction is not None
    origin = function.correction.origin
    is_near = function.whole.distance(analysis.x - origin.x) < _CARRIED_REACH
    return is_near and _largest_change(analysis, origin) < _CARRIED_CHANGE


def _follows(function: ObjectiveFunction, end: Point, before: Point, after: Point) -> bool:
    """Whether an end next to the best goes where that has gone, under a correction that was found there."""
    task = function.task
    if not end.feasible or task.distance(end.x - before.x) > _FIRST_REACH:
        return False
    near = task.within(before.x, _first_reach(function) * task.scale)
    try:
        return task.distance(polish(near, near.at(end.x), tolerance=1e-4, known=[after]).x - after.x) < _SAME_PLACE
    except (NoOptimum, Unsolvable):
        return False


def polished(function: ObjectiveFunction, x: Array, reach: float = np.inf) -> Point:
    """Within `reach` of x, in units of each factor's size."""
    task = function.task.within(x, reach * function.task.scale)
    point = task.at(x)
    if np.isfinite(reach):  # after a long step the lines are drawn again, and its last digits would be wasted
        point = polish(task, point, tolerance=_LINES_REACH / 20)
        if task.distance(point.x - x) > _LINES_REACH:
            return point
    return polish(task, point)


def _largest_change(a: Analysis, b: Analysis) -> float:
    return max(float(np.abs(one.form - other.form).max()) for one, other in zip(a.states, b.states))


@dataclass
class _Leash:
    """How far a sampled correction is followed. Where the true β levels off, its straight line overshoots."""

    reach: float
    last: Array | float = 0.0
    stalls: int = 0
    #: Since it last turned back. A third of that is allowed, so that a distant optimum is reached in few steps.
    gone: float = 0.0

    def is_stuck(self, task: Task, before: Point, after: Point) -> bool:
        """Takes note of a step. True once the limits have stayed broken, and as badly, for several."""
        if np.isinf(self.reach):
            return False
        step = after.x - before.x
        if np.sum(step * self.last / task.scale**2) < 0:  # it has turned back
            self.reach = max(min(self.reach, task.distance(step)) / 3, _LEAST_REACH)
            self.gone = 0.0
        elif task.distance(step) > 0.9 * self.reach:
            self.gone += task.distance(step)
            self.reach = min(1.5 * self.reach, max(_FIRST_REACH, self.gone / 3))
        else:
            self.reach = min(self.reach, _FIRST_REACH)
        is_as_bad = not before.feasible and after.violation > 0.9 * before.violation
        self.last, self.stalls = step, (self.stalls + 1) * is_as_bad
        return self.stalls >= _MOST_STALLS and self.reach < _FIRST_REACH


def correction_at(analysis: Analysis, method: str) -> Correction:
    """A sampling method's has slopes from lines. Those of the others are left to be differenced."""
    offsets = [np.where(bounded(state), 0, offset(state)) for state in analysis.states]
    if method not in (*SAMPLING, LINES):
        return Correction(analysis, offsets)
    return Correction(analysis, offsets, [offset_slopes(state, state.exact) for state in analysis.states])


def _resampled(function: ObjectiveFunction, analysis: Analysis) -> Correction | None:
    """A new correction, unless the old one was sampled near enough."""
    assert function.correction is not None
    if _largest_change(analysis, function.correction.origin) <= SAMPLED_REACH:
        return None
    full = function.structures.full
    return correction_at(function.trail.analyse(analysis.x, full), full.method)


def _with_samples(function: ObjectiveFunction, analysis: Analysis, correction: Correction) -> Analysis:
    sampled = correction.origin
    _refuse_bounds(function, sampled.states)
    drifts = [(analysis.x - sampled.x) @ slopes for slopes in correction.slopes or ()]
    return analysis._replace(states=list(map(carried, analysis.states, sampled.states, drifts)))


def _refuse_bounds(function: ObjectiveFunction, states: Sequence[State]) -> None:
    for judged in function.scoring.criterion.judge_all(states):
        batch = judged.state.batch
        if np.any(rows := judged.counted(bounded(judged.state)).any(axis=0) & (batch.weights > 0)):
            raise SolveError(
                f"{batch.describe(int(rows.argmax()))}: no sample failed, so β is only a bound and cannot be "
                "calibrated; raise calibration.samples or use method = 'importance'"
            )


def _renewed(function: ObjectiveFunction, analysis: Analysis) -> Correction | None:
    """A new correction, unless the old one holds here. Its slope makes the fixed point the method's own optimum."""
    old, task, x = function.correction, function.whole, analysis.x
    assert old is not None
    error = max(np.abs(judged.beta - judged.state.exact).max() for judged, _ in function.rows(analysis))
    noise, reach = task.noise, 100 * task.noise
    if (method := function.structures.full.method) == LINES:
        _refuse_bounds(function, analysis.states)
        # A limit on β must hold for the β that is reported. Without one, the lines' own error sets the scale.
        noise, reach = noise if function.has_limit_on_beta else _LINES_NOISE, _LINES_REACH
    if old.slopes is not None and error < noise and task.distance(x - old.origin.x) < reach:
        return None
    new, columns = correction_at(analysis, method), []
    if new.slopes is not None:
        return new
    for step in np.diag(max(3e-4, 10 * task.noise) * task.scale):  # well above β's noise, and still local
        try:
            moved = function.trail.analyse(x + step, function.structures.full)
        except CalibrateError:
            step = -step
            moved = function.trail.analyse(x + step, function.structures.full)
        columns.append([(b - a) / step.sum() for a, b in zip(new.offsets, correction_at(moved, method).offsets)])
    slopes = [np.stack(parts, axis=1) for parts in zip(*columns)]
    for own, state in zip(slopes, analysis.states):  # noise must not give an effect to a factor that has none
        own[(stand_in(state)[1] == 0) & (np.abs(own) * task.scale[:, None] < _NO_SLOPE)] = 0
    return replace(new, slopes=slopes)
