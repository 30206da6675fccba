"""The optimum if every β were a little different: by FORM's error, or by that of sampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ...errors import CalibrateError, Notice
from ...optimise.box import box_steps
from ...optimise.task import NoOptimum, Unsolvable
from ...optimise.trust_region import polish
from ...population.model.programs import SYSTEM
from ...population.solving.correction import offset, offset_slopes, stand_in
from ...population.solving.state import State
from ...probability.families import hazard
from ...probability.marginal import Array
from ...results.records import Accuracy
from ..checks.accuracy import TOLERANCE, Checked, check_accuracy
from ..common.structures import Analysis, Structures
from ..common.targets import reads_today
from .beta_model import Line, ModelFails
from .objective_function import ObjectiveFunction
from .optimum import Calibrated
from .scoring import Scoring

_LINEAR_REACH = 0.05  # of a factor's size: one Gauss–Newton step this long is right to about 0.001
_PRECISION = 0.005  # of the shift in β: how closely a search then finds the factors
#: Of a factor's size: how far from where FORM's errors were found they are used, with a limit on β and without.
_FOLLOWING_REACH, _MEAN_REACH = 0.01, 0.1
_SLIGHT = 0.01  # in β: under such a shift, straight lines for the β find the move to a few percent
_FAR_OFF = 0.25  # in β
_WEIGHTY = 0.012  # a component's weight times its error in β, at which its wrong slope alone can turn the move round
_TRUE_SLOPES = 1000  # components, those whose errors weigh most; the default check must stay cheap
_PATTERNS = 32  # of independent errors; they give a standard error to within an eighth, and mostly much better
_FAILURES = (CalibrateError, ModelFails, NoOptimum, Unsolvable)
#: A change of β for each batch, in the rows of its judgement.
Shifts = Sequence[Array]


def with_true_factors(found: Calibrated, checked: Checked) -> Accuracy:
    """FORM's errors change slowly with the factors, so they are found afresh only where that may matter."""
    if checked.accuracy.bias is None:
        return checked.accuracy.having(factors=None)
    structures, task, shift = found.function.structures, found.function.whole, _to_the_truth(found.analysis, checked)
    try:
        today = errors_today(found.function.scoring, shift.offsets)
        x, is_feasible = _optimum(found, shift, today)
        # A limit on β makes the factors follow one component's error, and no mean.
        if task.distance(x - found.analysis.x) > (_FOLLOWING_REACH if task.shortfall is not None else _MEAN_REACH):
            analysis = structures.analyse(x, structures.full, found.analysis)
            there = check_accuracy(structures, found.function.scoring.criterion.judge_all(analysis.states))
            assert there is not None
            x, is_feasible = _optimum(found, _to_the_truth(analysis, there), today)
    except _FAILURES:
        return checked.accuracy.having(factors=None)
    return checked.accuracy.having(factors=dict(zip(task.names, x.tolist())), feasible=is_feasible)


def errors_today(scoring: Scoring, at_optimum: Shifts) -> Shifts:
    """What the truth adds to today's β, if the factors depend on that. A baseline's own check finds it."""
    today = scoring.today
    if today.baseline is None:
        return at_optimum
    checked = reads_today(scoring.structures.case) and check_accuracy(today.structures, today.judged(scoring.criterion))
    return [-error for error in checked.errors] if checked else [np.zeros(state.exact.shape) for state in today.states]


def _to_the_truth(analysis: Analysis, checked: Checked) -> Line:
    """Where FORM is well off, or sees one of several design points, its slopes are wrong too."""
    states, shift = analysis.states, Line(analysis.x, [-error for error in checked.errors])
    weighed = np.concatenate(
        [np.abs(error).max(axis=0) * state.batch.weights for state, error in zip(states, checked.errors)]
    )
    largest = abs(checked.accuracy.largest or 0)
    has_rivals = any(flag.code == "several-design-points" for state in states for flag in state.flags)
    if not (has_rivals or largest > _FAR_OFF or (largest > TOLERANCE and weighed.max() > _WEIGHTY)):
        return shift
    is_chosen = np.argsort(np.argsort(-weighed, kind="stable")) < _TRUE_SLOPES
    tilts = [np.zeros(stand_in(state)[1].shape) for state in states]
    of_batches = np.split(is_chosen, np.cumsum([state.batch.size for state in states])[:-1])
    for tilt, state, error, rows in zip(tilts, states, checked.errors, map(np.flatnonzero, of_batches)):
        if rows.size:
            tilt[..., rows] = offset_slopes(state.take(rows), (state.exact - error)[:, rows])
    return shift._replace(slopes=tilts)


def factor_error(found: Calibrated) -> dict[str, float] | None:
    """Each factor's standard error: how far the optimum moves under errors like those of the sampled β."""
    x, (at_optimum, today) = (
        found.analysis.x,
        paired_patterns(found.analysis.states, found.function.scoring.today.states),
    )
    try:
        centre = _optimum(
            found, Line(x, [0 * errors for errors in at_optimum[0]]), [0 * errors for errors in today[0]]
        )[0]
        moves = np.array([_optimum(found, Line(x, now), then)[0] - centre for now, then in zip(at_optimum, today)])
    except _FAILURES:
        return None
    return dict(zip(found.function.whole.names, np.sqrt(np.mean(moves**2, axis=0)).tolist()))


def slope_doubts(found: Calibrated) -> list[Notice]:
    """The error bar knows the noise in β, but not a slope that only FORM or a few lines gave where FORM is far off."""
    reading, criterion = found.function.model.reading, found.function.scoring.criterion
    for judged, read, slopes in zip(
        criterion.judge_all(found.analysis.states), reading.analysis.states, reading.slopes
    ):
        state = judged.state
        is_rough = (slopes == stand_in(read)[1]).all(axis=1)
        if state.lined:
            is_rough = np.array([state.lined[name].lines == 0 for name in state.row_names])
        rows = judged.counted(is_rough & (np.abs(offset(state)) > _FAR_OFF)).any(axis=0) & (state.batch.weights > 0)
        if rows.any() and state.batch.size * len(reading.slopes) > 1:  # a lone β meets its target by any slope
            message = (
                f"{state.batch.describe(int(rows.argmax()))}: FORM is far off and lines do not serve, so the slope "
                "of β is rough, and the factors may be off by more than their standard error; assess others near by"
            )
            return [Notice("imprecise", message)]
    return []


def paired_patterns(at_optimum: Sequence[State], today: Sequence[State]) -> tuple[list[Shifts], list[Shifts]]:
    """Errors that both analyses may have. They take the same random numbers, so they err alike as far as their regions
    of failure overlap: the correlation is the root of the smaller p_f over the larger.
    """
    generator, now, then = np.random.default_rng(0), [], []
    if [state.exact.shape for state in at_optimum] != [state.exact.shape for state in today]:
        now, then = (
            [error_patterns(state, generator.choice([-1, 1], (_PATTERNS, *state.exact.shape))) for state in states]
            for states in (at_optimum, today)
        )
        return list(zip(*now)), list(zip(*then))
    for state, earlier in zip(at_optimum, today):
        logs = special.log_ndtr(-np.abs([state.exact, earlier.exact]))
        is_same_sample = np.array_equal(_covs(state), _covs(earlier), equal_nan=True)
        correlation = 1.0 if is_same_sample else np.exp(-np.abs(logs[0] - logs[1]) / 2)
        signs, others = generator.choice([-1, 1], (2, _PATTERNS, *state.exact.shape))
        now.append(error_patterns(state, signs))
        then.append(error_patterns(earlier, correlation * signs + np.sqrt(1 - correlation**2) * others))
    return list(zip(*now)), list(zip(*then))


def _covs(state: State) -> Array:
    places = [() if name == SYSTEM else ("limit_states", name) for name in state.row_names]
    return np.array([state.extras[*place, "pf_cov"] for place in places])


def standard_errors(state: State) -> Array:
    return np.nan_to_num(_covs(state) / hazard(state.exact), posinf=0)


def error_patterns(state: State, signs: Array) -> Array:
    """Errors that β may have, as (patterns, rows, components).

    All components share their lines, so these err together, as the independent sets show. Other samples are each
    component's own.
    """
    if not state.lined:
        return standard_errors(state) * signs
    scatter = np.stack([state.lined[name].scatter for name in state.row_names], axis=1)
    handed = standard_errors(state) * [state.lined[name].lines == 0 for name in state.row_names]
    return scatter / np.sqrt(len(scatter) - 1) + handed * signs[: len(scatter)]


def _optimum(found: Calibrated, shift: Line, today: Shifts) -> tuple[Array, bool]:
    """The factors, and whether they meet the limits. Today's β errs too, and with it a target of "current"."""
    function = _shifted(found, shift, today)
    task, settings = function.task, function.scoring.settings
    point = task.at(function.unknowns_at(found.analysis.x))
    has_kinks = any(len(state.exact) > 1 for state in found.analysis.states) and settings.combine == "min"
    is_least_squares = settings.objective == "squared" and not has_kinks
    if is_least_squares and not point.limits.size:
        low, high = task.lower - point.x, task.upper - point.x
        step = box_steps(point.hessian[None], point.gradient[None], low[None], high[None])[0]
        if task.distance(step) < _LINEAR_REACH:
            return function.factors_at(point.x + step), True
    size = max(float(np.sqrt(np.mean(offsets**2))) for offsets in shift.offsets)
    if size < _SLIGHT and is_least_squares and not task.constraints:
        straight = replace(task, respond=lambda y: point.response.moved(y - point.x))
        end = polish(straight, point, tolerance=max(_PRECISION * size, 1e-6))
        if end.feasible and task.distance(end.x - point.x) < _LINEAR_REACH:
            return function.factors_at(end.x), True
    end = polish(task, point, tolerance=max(_PRECISION * min(size, 0.2), 1e-6))
    return function.factors_at(end.x), end.feasible


def _shifted(found: Calibrated, shift: Line, today: Shifts) -> ObjectiveFunction:
    function, scoring = found.function, found.function.scoring
    if reads_today(scoring.structures.case):
        scoring = Scoring.of(scoring.today.shifted(today))
    if scoring.settings.objective == "resistance":  # which reads the target, and not β
        assert scoring.criterion.targets is not None
        lowered = replace(scoring.criterion, targets=list(map(np.subtract, scoring.criterion.targets, shift.offsets)))
        return replace(function, scoring=Scoring(_by_form(scoring.structures), lowered, function.scoring.today))
    return replace(function, scoring=scoring, shift=shift)


def _by_form(structures: Structures) -> Structures:
    """Only the difference between two optima is wanted of a sampling method, and its noise would swamp that."""
    return structures.by_form() if structures.full.method.is_sampled else structures
