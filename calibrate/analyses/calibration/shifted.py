"""The optimum if every β were a little different: by FORM's error, or by that of sampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import CalibrateError, Notice
from ...optimise.box import box_steps
from ...optimise.task import NoOptimum, Unsolvable
from ...optimise.trust_region import polish
from ...population.model.programs import SYSTEM
from ...population.solving.correction import offset, offset_slopes
from ...population.solving.state import LINES, SAMPLING, State
from ...probability.families import hazard
from ...probability.marginal import Array
from ...results.records import Accuracy
from ..checks.accuracy import TOLERANCE, Checked, check_accuracy
from ..common.structures import Analysis, Structures
from ..common.targets import criterion_for, currents, wants_current
from .objective_function import Correction, ObjectiveFunction, Trail
from .optimum import Calibrated
from .scoring import Scoring

_LINEAR_REACH = 0.05  # of a factor's size: one Gauss–Newton step this long is right to about 0.001
_PRECISION = 0.005  # of the shift in β: how closely a search then finds the factors
#: Of a factor's size: how far from where FORM's errors were found they are used, with a limit on β and without.
_FOLLOWING_REACH, _MEAN_REACH = 0.01, 0.1
_SLIGHT = 0.01  # in β: under such a shift, straight lines for the β find the move to a few percent
_FAR_OFF = 0.25  # in β
_FEW = 16  # components: among so few, one wrong slope can turn the move round
_MOST_FOR_SLOPES = 1000  # components; the default check must stay cheap
_PATTERNS = 16  # of independent errors; they give a standard error to within a fifth, and mostly much better
#: A change of β for each batch, in the rows of its judgement.
Shifts = Sequence[Array]


def with_true_factors(found: Calibrated, checked: Checked) -> Accuracy:
    """FORM's errors change slowly with the factors, so they are found afresh only where that may matter."""
    if checked.accuracy.bias is None:
        return checked.accuracy.having(factors=None)
    function, shifts = found.function, [-error for error in checked.errors]
    structures, task = function.structures, function.whole
    try:
        x, is_feasible = _optimum(_with_true_slopes(found, found.analysis, checked), shifts)
        # A limit on β makes the factors follow one component's error, and no mean.
        reach = _FOLLOWING_REACH if task.shortfall is not None else _MEAN_REACH
        if task.distance(x - found.analysis.x) > reach:
            analysis = structures.analyse(x, structures.full, found.analysis)
            there = check_accuracy(structures, function.scoring.criterion.judge_all(analysis.states))
            assert there is not None
            renewed = [-error for error in there.errors]
            x, is_feasible = _optimum(_with_true_slopes(found, analysis, there), renewed, today=shifts)
    except (CalibrateError, NoOptimum, Unsolvable):
        return checked.accuracy.having(factors=None)
    return checked.accuracy.having(factors=dict(zip(task.names, x.tolist())), feasible=is_feasible)


def _with_true_slopes(found: Calibrated, analysis: Analysis, checked: Checked) -> Calibrated:
    """Where FORM is far off, or sees one of several design points, its slopes are wrong too."""
    states = analysis.states
    has_rivals = any(flag.code == "several-design-points" for state in states for flag in state.flags)
    size = found.function.structures.population.size
    is_far_off = abs(checked.accuracy.largest or 0) > (TOLERANCE if size <= _FEW else _FAR_OFF)
    if not (has_rivals or is_far_off) or size > _MOST_FOR_SLOPES:
        return found
    slopes = [offset_slopes(state, state.exact - error) for state, error in zip(states, checked.errors)]
    correction = Correction(analysis, list(map(offset, states)), slopes)
    return found._replace(function=replace(found.function, correction=correction))


def factor_error(found: Calibrated) -> dict[str, float] | None:
    """Each factor's standard error: how far the optimum moves under errors like those of the sampled β."""
    generator, states = np.random.default_rng(0), found.analysis.states
    patterns = zip(*(error_patterns(state, generator) for state in states))
    try:
        centre = _optimum(found, [np.zeros(state.exact.shape) for state in states])[0]
        moves = np.array([_optimum(found, shifts)[0] - centre for shifts in patterns])
    except (CalibrateError, NoOptimum, Unsolvable):
        return None
    return dict(zip(found.function.whole.names, np.sqrt(np.mean(moves**2, axis=0)).tolist()))


def slope_doubts(found: Calibrated) -> list[Notice]:
    """The error bar knows the noise in β, but not a slope that only FORM or a few lines gave where FORM is far off."""
    correction = found.function.correction
    assert correction is not None and correction.slopes is not None
    for judged, slopes in zip(found.function.scoring.criterion.judge_all(found.analysis.states), correction.slopes):
        state = judged.state
        is_rough = ~slopes.any(axis=1)
        if state.lined:
            is_rough = np.array([state.lined[name].lines == 0 for name in state.row_names])
        rows = judged.counted(is_rough & (np.abs(offset(state)) > _FAR_OFF)).any(axis=0) & (state.batch.weights > 0)
        if rows.any() and state.batch.size * len(correction.slopes) > 1:  # a lone β meets its target by any slope
            message = (
                f"{state.batch.describe(int(rows.argmax()))}: FORM is far off and lines do not serve, so the slope "
                "of β is rough, and the factors may be off by more than their standard error; assess others near by"
            )
            return [Notice("imprecise", message)]
    return []


def error_patterns(state: State, generator: np.random.Generator) -> Array:
    """Errors that β may have, as (patterns, rows, components).

    All components share their lines, so these err together, as the independent sets show. Other samples are each
    component's own.
    """
    names = state.row_names
    covs = [state.extras[*(() if name == SYSTEM else ("limit_states", name)), "pf_cov"] for name in names]
    errors = np.nan_to_num(covs / hazard(state.exact), posinf=0)
    if not state.lined:
        return errors * generator.choice([-1, 1], (_PATTERNS, *errors.shape))
    scatter = np.stack([state.lined[name].scatter for name in names], axis=1)
    handed = errors * [state.lined[name].lines == 0 for name in names]
    return scatter / np.sqrt(len(scatter) - 1) + handed * generator.choice([-1, 1], scatter.shape)


def _optimum(found: Calibrated, shifts: Shifts, today: Shifts = ()) -> tuple[Array, bool]:
    """The factors, and whether they meet the limits. Unless `today` is given, today's β errs as the optimum's."""
    function = _shifted(found, shifts, today or shifts)
    task = function.task
    point = task.at(function.unknowns_at(found.analysis.x))
    has_kinks = (
        any(len(state.exact) > 1 for state in found.analysis.states) and function.scoring.settings.combine == "min"
    )
    is_least_squares = function.scoring.settings.objective == "squared" and not has_kinks
    if is_least_squares and not point.limits.size:
        low, high = task.lower - point.x, task.upper - point.x
        step = box_steps(point.hessian[None], point.gradient[None], low[None], high[None])[0]
        if task.distance(step) < _LINEAR_REACH:
            return function.factors_at(point.x + step), True
    size = max(float(np.sqrt(np.mean(shift**2))) for shift in shifts)
    if size < _SLIGHT and is_least_squares and not task.constraints:
        straight = replace(task, respond=lambda y: point.response.moved(y - point.x))
        end = polish(straight, point, tolerance=max(_PRECISION * size, 1e-6))
        if end.feasible and task.distance(end.x - point.x) < _LINEAR_REACH:
            return function.factors_at(end.x), True
    end = polish(task, point, tolerance=max(_PRECISION * min(size, 0.2), 1e-6))
    return function.factors_at(end.x), end.feasible


def _shifted(found: Calibrated, shifts: Shifts, today: Shifts) -> ObjectiveFunction:
    function = found.function
    structures, criterion = function.structures, function.scoring.criterion
    moved = found.today and found.today._replace(states=list(map(_moved, found.today.states, today)))
    if wants_current(structures.case):
        criterion = criterion_for(structures, currents(structures, moved))

    trail = Trail(structures, found.analysis)
    if structures.case.settings.objective == "resistance":  # which reads the target, and not β
        assert criterion.targets is not None
        lowered = replace(criterion, targets=list(map(np.subtract, criterion.targets, shifts)))
        return replace(function, scoring=Scoring(_by_form(structures), lowered, found.today), trail=trail)

    correction = function.correction or Correction(found.analysis, [np.zeros(1)] * len(shifts))
    correction = replace(correction, offsets=list(map(np.add, correction.offsets, shifts)))
    return replace(function, scoring=Scoring(structures, criterion, moved), trail=trail, correction=correction)


def _moved(state: State, shift: Array) -> State:
    return (
        replace(state, beta=state.beta + shift)
        if state.system is None
        else replace(state, system=state.system + shift[0])
    )


def _by_form(structures: Structures) -> Structures:
    """Only the difference between two optima is wanted of a sampling method, and its noise would swamp that."""
    case = structures.case
    if case.settings.method not in (*SAMPLING, LINES):
        return structures
    return replace(structures, case=replace(case, settings=replace(case.settings, method="form")))
