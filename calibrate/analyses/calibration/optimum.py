"""The search for the factors, and its confirmation.

The optimiser works on plain FORM, which is cheap and smooth. Its answer is then analysed in full. If the check of
the design points changes some β, the search goes on with that check at every step. If the chosen method differs from
FORM, its correction is renewed and the search goes on, until the factors settle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import CalibrateError, SolveError
from ...optimise.choices import Choice
from ...optimise.diagnosis import nearest_to_start
from ...optimise.search import Optimum, explore, seeded_starts, settle
from ...optimise.task import NoOptimum, Point, Task, Unsolvable
from ...optimise.trust_region import polish
from ...population.solving.correction import bounded, carried, offset, offset_slopes
from ...population.solving.criterion import Criterion
from ...population.solving.state import LINES, SAMPLED_REACH, SAMPLING, State
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from ..common.targets import Currents, criterion_for, currents, wants_current
from .objective_function import Correction, ObjectiveFunction, Trail
from .scoring import Scoring
from .separate_members import members_optimum

#: A population above the first size is searched through a sample of the second.
_PILOT_ABOVE, _PILOT_SIZE = 4000, 400
_DEFAULT_STARTS = 12
#: Under line sampling, a correction holds within a tenth of the lines' error, and this near to where it was found.
_LINES_NOISE, _LINES_REACH = 2e-4, 0.01
_FIRST_REACH, _LEAST_REACH = 0.1, 1e-4  # of a step under line sampling, in units of a factor's size
_MOST_STALLS = 2
_SAME_PLACE = 0.005  # of a factor's size: an end this near to the best has only stopped at one of FORM's small jumps
_MOST_ROUNDS = 30  # a correction settles in three or four
#: From a function, and any further starts, to the ends of its searches, best first.
Search = Callable[..., list[Point]]


class Base(NamedTuple):
    """What a search next to a known optimum starts from."""

    analysis: Analysis
    today: Analysis | None = None
    #: The check of the design points is needed at every step.
    checking: bool = False
    choice: Choice | None = None


class Calibrated(NamedTuple):
    function: ObjectiveFunction
    optimum: Optimum
    #: At the optimum and at the start, by the chosen method.
    analysis: Analysis
    today: Analysis | None


def find_optimum(structures: Structures, today: Analysis, hint: Array | None = None) -> Calibrated:
    """`hint` is the optimum of a map, as its own search has found it by FORM."""
    return searched(objective_function(structures, today), today, hint)


def objective_function(structures: Structures, today: Analysis) -> ObjectiveFunction:
    scoring = Scoring(structures, criterion_for(structures, currents(structures, today)), today)
    correction = _correction(today, structures.full.method) if _is_corrected(structures, today) else None
    return ObjectiveFunction(scoring, Trail(structures, today), structures.quick, correction)


def searched(function: ObjectiveFunction, today: Analysis, hint: Array | None = None) -> Calibrated:
    known = currents(function.structures, today)
    return _confirmed(function, today, lambda function, *more: _explore(function, known, hint, *more))


def reached(
    structures: Structures, criterion: Criterion, today: Analysis, analysis: Analysis, steps: int
) -> Calibrated:
    """An optimum that was found beside others, in so many steps, with its full analysis."""
    function = ObjectiveFunction(
        Scoring(structures, criterion), Trail(structures, analysis, steps + 1), structures.quick
    )
    return Calibrated(function, Optimum(function.task.at(analysis.x)), analysis, today)


def nearby_optimum(structures: Structures, base: Base, lifts: Sequence[Array] = ()) -> Array:
    """The optimum after a small change of input, next to that of `base`. `lifts` are added to each batch's targets."""
    today = (
        structures.analyse(structures.start, structures.full, base.today) if wants_current(structures.case) else None
    )
    criterion, x = criterion_for(structures, currents(structures, today)), base.analysis.x
    if lifts and criterion.targets:
        criterion = replace(criterion, targets=list(map(np.add, criterion.targets, lifts)))
    trail = Trail(structures, base.analysis)
    options = structures.checked if base.checking else structures.quick
    function = ObjectiveFunction(Scoring(structures, criterion, today), trail, options, choice=base.choice)
    if _is_corrected(structures, base.analysis):
        function = replace(function, correction=_correction(trail.analyse(x, structures.full), structures.full.method))
    else:
        trail.analyse(x, function.options)
    start = function.unknowns_at(x)
    return _confirmed(function, today, lambda function, at=start: [_polished(function, at)]).analysis.x


def _confirmed(function: ObjectiveFunction, today: Analysis | None, search: Search) -> Calibrated:
    structures, trail = function.structures, function.trail
    sampled = structures.full.method in SAMPLING
    leash = _Leash(_FIRST_REACH if structures.full.method == LINES else np.inf)
    try:
        ends = search(function)
        for _ in range(_MOST_ROUNDS):
            task = function.task
            best = nearest_to_start(task, ends[0]) if ends[0].feasible else ends[0]
            followed = trail.at(x := function.factors_at(best.x), function.options)
            analysis = trail.analyse(x, structures.checked if sampled else structures.full)
            # Lines take in every design point, so there it is no matter which of them the search has followed.
            if structures.full.method != LINES and _largest_change(followed, analysis) > 100 * task.noise:
                function = replace(function, options=structures.checked)
                ends = search(function, best.x)
                continue
            if (correction := function.correction) is not None:
                if renewed := (_resampled if sampled else _renewed)(function, analysis):
                    function = replace(function, correction=renewed)
                    ends = [_polished(function, best.x, leash.reach), *ends[1:]]
                    if leash.is_stuck(task, best, ends[0]):
                        settle(function.task, ends, leash.reach)  # which says what conflicts
                    continue
                if sampled:
                    analysis = _with_samples(function, analysis, correction)
            others = [end for end in ends[1:] if task.distance(end.x - best.x) > _SAME_PLACE]
            return Calibrated(function, settle(task, [best, *others], leash.reach), analysis, today)
    except (NoOptimum, Unsolvable) as error:
        raise SolveError(str(error)) from None
    raise SolveError(
        f"the calibration did not converge: the factors do not settle under method = '{structures.full.method}' "
        f"(last at {task.show(best.x)}); raise samples, lower target_cov, or calibrate by FORM with --verify"
    )


def _largest_change(a: Analysis, b: Analysis) -> float:
    return max(float(np.abs(one.form - other.form).max()) for one, other in zip(a.states, b.states))


@dataclass
class _Leash:
    """How far a sampled correction is followed. Where the true β levels off, its straight line overshoots."""

    reach: float
    last: Array | float = 0.0
    stalls: int = 0

    def is_stuck(self, task: Task, before: Point, after: Point) -> bool:
        """Takes note of a step. True once the limits have stayed broken, and as badly, for several."""
        if np.isinf(self.reach):
            return False
        step = after.x - before.x
        if np.sum(step * self.last / task.scale**2) < 0:  # it has turned back
            self.reach = max(min(self.reach, task.distance(step)) / 3, _LEAST_REACH)
        elif task.distance(step) > 0.9 * self.reach:
            self.reach = min(1.5 * self.reach, _FIRST_REACH)
        is_as_bad = not before.feasible and after.violation > 0.9 * before.violation
        self.last, self.stalls = step, (self.stalls + 1) * is_as_bad
        return self.stalls >= _MOST_STALLS and self.reach < _FIRST_REACH


def _polished(function: ObjectiveFunction, x: Array, reach: float = np.inf) -> Point:
    """Within `reach` of x, in units of each factor's size."""
    task = function.task
    if np.isfinite(reach):
        near = reach * task.scale
        task = replace(task, lower=np.maximum(task.lower, x - near), upper=np.minimum(task.upper, x + near))
    return polish(task, task.at(x))


def _explore(function: ObjectiveFunction, known: Currents, hint: Array | None, *more: Array) -> list[Point]:
    """A large population is searched through a sample of it, and only the ends are refined on the whole."""
    structures, task, settings = function.structures, function.task, function.structures.case.settings
    plain = not function.options.check and (is_smooth if function.choice else is_plain)(structures)
    is_one_each = function.choice is None and structures.population.size == len(structures.free)
    if hint is not None and is_one_each and not (more or settings.starts):
        return explore(task, [hint], near=True)  # each member has one component, and has put that on its target
    count = settings.starts or (1 if plain else _DEFAULT_STARTS)
    starts = [task.start, *more, *(seeded_starts(task, count - 1, settings.seed) if count > 1 else ())]
    task = replace(task, is_easy=plain and settings.objective == "squared" and task.shortfall is None)
    if plain and len(starts) == 1:
        hint = members_optimum(structures, function.scoring.criterion) if hint is None else hint
        if hint is not None:
            return explore(task, [hint], near=True)
    starts += [] if hint is None else [hint]
    chosen = [] if hint is None or function.choice is None else [hint]
    if structures.population.size <= _PILOT_ABOVE:
        return explore(task, starts)
    sample = replace(structures, population=structures.population.sample(_PILOT_SIZE))
    scoring = Scoring(sample, criterion_for(sample, known))
    pilot = ObjectiveFunction(scoring, Trail(sample), function.options, choice=function.choice)
    try:
        return explore(task, [*(end.x for end in explore(pilot.task, starts)[:3]), *more, *chosen], near=True)
    except NoOptimum:  # the sample may lack the component that limits the factors
        return explore(task, [task.start, *more])


def is_plain(structures: Structures) -> bool:
    """Without kinks, curved constraints or a user's penalty, further starts would only repeat the first."""
    settings = structures.case.settings
    if structures.case.plan.constraints:
        return False
    if callable(settings.objective) or settings.objective in ("pf", "cost"):
        return False
    return is_smooth(structures)


def is_smooth(structures: Structures) -> bool:
    """β has no kink, and the factors have no powers."""
    batches = structures.population.batches
    if structures.case.settings.combine == "min" and any(len(batch.formulas.limit_states) > 1 for batch in batches):
        return False
    return all(batch.model().is_plain(set(structures.wrt), batch.constant) for batch in batches)


def _is_corrected(structures: Structures, analysis: Analysis) -> bool:
    return structures.full.method != "form" or any(state.series for state in analysis.states)


def _correction(analysis: Analysis, method: str) -> Correction:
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
    return _correction(function.trail.analyse(analysis.x, full), full.method)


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
        noise, reach = (
            _LINES_NOISE if task.shortfall is None and not function.has_constraint_on_beta else noise,
            _LINES_REACH,
        )
    if old.slopes is not None and error < noise and task.distance(x - old.origin.x) < reach:
        return None
    new, columns = _correction(analysis, method), []
    if new.slopes is not None:
        return new
    for step in np.diag(max(3e-4, 10 * task.noise) * task.scale):  # well above β's noise, and still local
        try:
            moved = function.trail.analyse(x + step, function.structures.full)
        except CalibrateError:
            step = -step
            moved = function.trail.analyse(x + step, function.structures.full)
        columns.append([(b - a) / step.sum() for a, b in zip(new.offsets, _correction(moved, method).offsets)])
    return replace(new, slopes=[np.stack(parts, axis=1) for parts in zip(*columns)])
