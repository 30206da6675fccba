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
from ..checks.accuracy import AccuracyCheck, check_accuracy
from ..checks.form_errors import TOLERANCE
from ..common.structures import Analysis, Structures
from ..common.targets import reads_today
from .beta_model import Line, ModelFails
from .objective_function import ObjectiveFunction
from .optimum import CalibratedOptimum
from .scoring import Scoring

_LINEAR_REACH = 0.05  # of a factor's size: one Gauss–Newton step this long is right to about 0.001
_PRECISION = 0.005  # of the shift in β: how closely a search then finds the factors
_LARGEST_SHIFT = 0.2  # in β: a larger shift does not loosen that search any further
_LEAST_TOLERANCE = 1e-6  # in a factor: the optimiser's own tolerance
_MEAN_REACH = 0.1  # of a factor's size: FORM's errors are used this far from the factors at which they were found
_FOLLOWING_REACH = 0.01  # the same under a limit on β, where the factors follow a single component's error
_SLIGHT = 0.01  # in β: under such a shift, straight lines for the β find the move to a few percent
_FAR_OFF = 0.25  # in β: where FORM is off by more, its slopes are not trusted either
_WEIGHTY = 0.012  # a component's weight times its error in β, at which its wrong slope alone can turn the move round
_TRUE_SLOPES = 1000  # components, those whose errors weigh most; the default check must stay cheap
_PATTERNS = 32  # of independent errors; they give a standard error to within an eighth, and mostly much better
_FAILURES = (CalibrateError, ModelFails, NoOptimum, Unsolvable)
#: A change of β for each batch, in the rows of its judgement.
Shifts = Sequence[Array]


def with_true_factors(calibrated: CalibratedOptimum, check: AccuracyCheck) -> Accuracy:
    """Return the record of the accuracy check, with the factors that the true β would give.

    The optimum is found again with FORM's errors taken off, also off a target of "current". The errors change slowly
    with the factors, so they are found afresh only if the factors move far. The factors are None if this fails.
    """
    if check.accuracy.bias is None:
        return check.accuracy.having(factors=None)
    structures, task, shift = (
        calibrated.function.structures,
        calibrated.function.whole,
        _to_the_truth(calibrated.analysis, check),
    )
    try:
        today = errors_today(calibrated.function.scoring, shift.offsets)
        x, is_feasible = _optimum(calibrated, shift, today)
        # A limit on β makes the factors follow one component's error, and no mean.
        if task.distance(x - calibrated.analysis.x) > (_FOLLOWING_REACH if task.shortfall is not None else _MEAN_REACH):
            analysis = structures.analyse(x, structures.full, calibrated.analysis)
            new_check = check_accuracy(structures, calibrated.function.scoring.criterion.judge_all(analysis.states))
            assert new_check is not None
            x, is_feasible = _optimum(calibrated, _to_the_truth(analysis, new_check), today)
    except _FAILURES:
        return check.accuracy.having(factors=None)
    return check.accuracy.having(factors=dict(zip(task.names, x.tolist())), feasible=is_feasible)


def errors_today(scoring: Scoring, at_optimum: Shifts) -> Shifts:
    """Return what must be added to today's β to give the true β.

    Without a baseline, that is the shift `at_optimum`. A baseline gets an accuracy check of its own, if the factors
    depend on it.
    """
    today = scoring.today
    if today.baseline is None:
        return at_optimum
    check = reads_today(scoring.structures.case) and check_accuracy(
        today.structures, today.judgements(scoring.criterion)
    )
    return [-error for error in check.errors] if check else [np.zeros(state.exact.shape) for state in today.states]


def _to_the_truth(analysis: Analysis, check: AccuracyCheck) -> Line:
    """Return the change that turns the reported β into the true β.

    Where FORM is well off, or sees only one of several design points, its slopes are wrong too. The change then
    corrects the slopes of the components whose errors weigh most.
    """
    states, shift = analysis.states, Line(analysis.x, [-error for error in check.errors])
    weighted_errors = np.concatenate(
        [np.abs(error).max(axis=0) * state.batch.weights for state, error in zip(states, check.errors)]
    )
    largest = abs(check.accuracy.largest or 0)
    has_rivals = any(flag.code == "several-design-points" for state in states for flag in state.flags)
    if not (has_rivals or largest > _FAR_OFF or (largest > TOLERANCE and weighted_errors.max() > _WEIGHTY)):
        return shift
    is_chosen = np.argsort(np.argsort(-weighted_errors, kind="stable")) < _TRUE_SLOPES
    tilts = [np.zeros(stand_in(state)[1].shape) for state in states]
    of_batches = np.split(is_chosen, np.cumsum([state.batch.size for state in states])[:-1])
    for tilt, state, error, rows in zip(tilts, states, check.errors, map(np.flatnonzero, of_batches)):
        if rows.size:
            tilt[..., rows] = offset_slopes(state.take(rows), (state.exact - error)[:, rows])
    return shift._replace(slopes=tilts)


def factor_error(calibrated: CalibratedOptimum) -> dict[str, float] | None:
    """Return each factor's standard error: how far the optimum moves under errors like those of the sampled β.

    Return None if some of those optima cannot be found.
    """
    x, (at_optimum, today) = (
        calibrated.analysis.x,
        paired_patterns(calibrated.analysis.states, calibrated.function.scoring.today.states),
    )
    try:
        centre = _optimum(
            calibrated, Line(x, [0 * errors for errors in at_optimum[0]]), [0 * errors for errors in today[0]]
        )[0]
        moves = np.array(
            [
                _optimum(calibrated, Line(x, errors), errors_of_today)[0] - centre
                for errors, errors_of_today in zip(at_optimum, today)
            ]
        )
    except _FAILURES:
        return None
    return dict(zip(calibrated.function.whole.names, np.sqrt(np.mean(moves**2, axis=0)).tolist()))


def slope_doubts(calibrated: CalibratedOptimum) -> list[Notice]:
    """Return a warning if a component's slope of β is rough, because FORM is far off and line sampling does not apply.

    The factors' standard errors allow for the noise in β, but not for a wrong slope.
    """
    reading, criterion = calibrated.function.model.reading, calibrated.function.scoring.criterion
    for judgement, read_state, slopes in zip(
        criterion.judge_all(calibrated.analysis.states), reading.analysis.states, reading.slopes
    ):
        state = judgement.state
        is_rough = (slopes == stand_in(read_state)[1]).all(axis=1)
        if state.line_records:
            is_rough = np.array([state.line_records[name].lines == 0 for name in state.row_names])
        rows = judgement.counted(is_rough & (np.abs(offset(state)) > _FAR_OFF)).any(axis=0) & (state.batch.weights > 0)
        if rows.any() and state.batch.size * len(reading.slopes) > 1:  # a lone β meets its target by any slope
            message = (
                f"{state.batch.describe(int(rows.argmax()))}: FORM is far from the sampled β, and line sampling does "
                "not apply. The slope of β is therefore inaccurate, and the factors may be wrong by more than their "
                "standard error. Use assess to try some factors near these"
            )
            return [Notice("imprecise", message)]
    return []


def paired_patterns(at_optimum: Sequence[State], today: Sequence[State]) -> tuple[list[Shifts], list[Shifts]]:
    """Return patterns of sampling errors in β: one list for the analysis at the optimum, and a matching one for
    today's.

    Both analyses take the same random numbers, so they err alike as far as their regions of failure overlap. The
    correlation is the square root of the smaller p_f over the larger.
    """
    generator, patterns, patterns_today = np.random.default_rng(0), [], []
    if [state.exact.shape for state in at_optimum] != [state.exact.shape for state in today]:
        patterns, patterns_today = (
            [error_patterns(state, generator.choice([-1, 1], (_PATTERNS, *state.exact.shape))) for state in states]
            for states in (at_optimum, today)
        )
        return list(zip(*patterns)), list(zip(*patterns_today))
    for state, state_today in zip(at_optimum, today):
        logs = special.log_ndtr(-np.abs([state.exact, state_today.exact]))
        is_same_sample = np.array_equal(_covs(state), _covs(state_today), equal_nan=True)
        correlation = 1.0 if is_same_sample else np.exp(-np.abs(logs[0] - logs[1]) / 2)
        signs, other_signs = generator.choice([-1, 1], (2, _PATTERNS, *state.exact.shape))
        patterns.append(error_patterns(state, signs))
        patterns_today.append(
            error_patterns(state_today, correlation * signs + np.sqrt(1 - correlation**2) * other_signs)
        )
    return list(zip(*patterns)), list(zip(*patterns_today))


def _covs(state: State) -> Array:
    """Return the CoV of the sampled p_f, as (rows, components)."""
    places = [() if name == SYSTEM else ("limit_states", name) for name in state.row_names]
    return np.array([state.extras[*place, "pf_cov"] for place in places])


def standard_errors(state: State) -> Array:
    """Return the standard error of each sampled β, as (rows, components). It is zero where β is only a bound."""
    return np.nan_to_num(_covs(state) / hazard(state.exact), posinf=0)


def error_patterns(state: State, signs: Array) -> Array:
    """Return errors that the sampled β may have, as (patterns, rows, components). `signs` are random, of unit variance.

    Under line sampling all components share their lines, so they err together, as the independent sets of lines show.
    Under other sampling methods each component has its own samples, and errs independently.
    """
    if not state.line_records:
        return standard_errors(state) * signs
    scatter = np.stack([state.line_records[name].scatter for name in state.row_names], axis=1)
    importance_errors = standard_errors(state) * [state.line_records[name].lines == 0 for name in state.row_names]
    return scatter / np.sqrt(len(scatter) - 1) + importance_errors * signs[: len(scatter)]


def _optimum(calibrated: CalibratedOptimum, shift: Line, today: Shifts) -> tuple[Array, bool]:
    """Return the optimal factors with `shift` added to β, and whether they meet the limits.

    `today` is added to today's β, which moves a target of "current". A small shift needs only one Gauss–Newton step, or
    a search on straight lines. A larger one gets a search on the model.
    """
    function = _shifted(calibrated, shift, today)
    task, settings = function.task, function.scoring.settings
    point = task.at(function.unknowns_at(calibrated.analysis.x))
    has_kinks = any(len(state.exact) > 1 for state in calibrated.analysis.states) and settings.combine == "min"
    is_least_squares = settings.objective == "squared" and not has_kinks
    if is_least_squares and not point.limits.size:
        low, high = task.lower - point.x, task.upper - point.x
        step = box_steps(point.hessian[None], point.gradient[None], low[None], high[None])[0]
        if task.distance(step) < _LINEAR_REACH:
            return function.factors_at(point.x + step), True
    shift_size = max(float(np.sqrt(np.mean(offsets**2))) for offsets in shift.offsets)
    if shift_size < _SLIGHT and is_least_squares and not task.constraints:
        linear_task = replace(task, respond=lambda y: point.response.moved(y - point.x))
        optimum = polish(linear_task, point, tolerance=max(_PRECISION * shift_size, _LEAST_TOLERANCE))
        if optimum.feasible and task.distance(optimum.x - point.x) < _LINEAR_REACH:
            return function.factors_at(optimum.x), True
    optimum = polish(task, point, tolerance=max(_PRECISION * min(shift_size, _LARGEST_SHIFT), _LEAST_TOLERANCE))
    return function.factors_at(optimum.x), optimum.feasible


def _shifted(calibrated: CalibratedOptimum, shift: Line, today: Shifts) -> ObjectiveFunction:
    """Return the objective function with `shift` added to β, and with `today` added to today's β."""
    function, scoring = calibrated.function, calibrated.function.scoring
    if reads_today(scoring.structures.case):
        scoring = Scoring.of(scoring.today.shifted(today))
    if scoring.settings.objective == "resistance":  # which reads the target, and not β
        assert scoring.criterion.targets is not None
        lowered_criterion = replace(
            scoring.criterion, targets=list(map(np.subtract, scoring.criterion.targets, shift.offsets))
        )
        return replace(
            function, scoring=Scoring(_by_form(scoring.structures), lowered_criterion, function.scoring.today)
        )
    return replace(function, scoring=scoring, shift=shift)


def _by_form(structures: Structures) -> Structures:
    """Return the structures with FORM in place of a sampling method, whose noise would swamp a difference of optima."""
    return structures.by_form() if structures.full.method.is_sampled else structures
