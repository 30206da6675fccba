"""Line sampling as a study's method: β of a limit state or of the system, from what FORM has found.

`line_sampling.py` measures β. This module decides how many lines each component starts with, and which components are
searched for further regions of failure. A component to which line sampling does not apply is *handed over* to
importance sampling, which is in `samplers.py`. A few lines also give slopes to a β that another method has sampled.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import CalibrateError
from ...probability.families import hazard
from ...probability.marginal import Array
from ..model.population import GOLDEN_RATIO
from ..model.sized import size_up
from .directions import with_hidden_points
from .line_sampling import Effort, Estimate, sample_lines, scrambled
from .methods import LineSampling, Sampler
from .samplers import SampledColumns, sampler
from .state import LineRecord, State

_SETS = 8  # independent scrambles of the Sobol sequence, whose scatter gives the standard error
_FIRST_LINES = 128  # of a component, over all the sets; they mostly give β to ±0.002
_MOST_LINES = 32_768  # a component that needs more is handed over
_SECOND_LINES = 4 * _FIRST_LINES  # the next number that `sample_lines` tries
#: Where failure was met far from the design points, a component gets the most of these lines that `samples` allows.
_LINES_FOR_STRAYS = (128, 512, 2048, 8192)
_EXACT_UP_TO = 5.0  # in a large map, a β above this is not worth thousands of lines
_CLEARLY_IMPRECISE = 1.2  # an error of this multiple of the aim would miss it again at the next factors
_SEARCHED = 64  # components of a large batch that are searched for other regions, unless one of them has such a region

_BATCH_LINES_FOR_SLOPES = 16_384  # shared among the components of a batch
_MOST_LINES_FOR_SLOPES = 4096  # of one component
_NEAR_ENOUGH = 0.06  # in β: lines that come this near to the true β have seen its regions of failure
_DIFFERENCE_STEP = 0.01  # of a factor: it moves a crossing far more than the error with which a jump is located
_DIFFERENCE_NOISE = 1e-5  # in β: what that error alone can make of the difference


def line_sampler(state: State, method: LineSampling, *, is_rough: bool = False) -> Callable[[str], SampledColumns]:
    """Return a function that applies line sampling to a limit state of the batch, or to its `SYSTEM`, by name.

    Each call starts from the record that an earlier analysis left in `state.line_records`, and leaves a new one there.
    `is_rough` is for a large map: no component is searched, and a high β may be less precise.
    """
    earlier_records = state.line_records
    state.line_records = {}

    def sample(name: str) -> SampledColumns:
        return _sample_columns(state, method, name, earlier_records.get(name), is_rough)

    return sample


def _sample_columns(
    state: State, method: LineSampling, name: str, earlier: LineRecord | None, is_rough: bool
) -> SampledColumns:
    """Sample one limit state or the system, note its lines in `state.line_records`, and return its columns."""
    modes = state.modes_of(name)
    effort = _effort(method, is_rough)
    first_lines = _first_lines(method, earlier, is_rough)
    searched = _components_to_search(state, modes, method, earlier, is_rough)
    estimate = sample_lines(state, modes, effort, searched, first_lines)

    columns = _columns_of(estimate)
    slopes = estimate.slopes
    handed_over = np.flatnonzero(~estimate.serves)
    if handed_over.size:
        _hand_over(state, method.fallback, name, handed_over, columns, slopes)

    scatter = np.where(estimate.serves, estimate.scatter, 0)
    state.line_records[name] = LineRecord(estimate.lines, slopes, scatter, estimate.is_hiding)
    return columns


def _most_lines(method: LineSampling) -> int:
    """Return the most lines of one component. The study's `samples` may lower that, but not below the first lines."""
    allowed = min(method.fallback.samples or _MOST_LINES, _MOST_LINES)
    return max(allowed, _FIRST_LINES)


def _thinning(method: LineSampling) -> int:
    """Return how many times fewer lines than usual the method takes, as it does for a slightly changed study."""
    return _FIRST_LINES // method.first_lines


def _effort(method: LineSampling, is_rough: bool) -> Effort:
    """Return the numbers of lines and the precision that the method's options ask for."""
    most_lines = _most_lines(method)
    lines_for_strays = max(count for count in _LINES_FOR_STRAYS if count <= most_lines)
    may_add_lines = np.isfinite(method.error)
    return Effort(
        points=scrambled(method.fallback.seed, _SETS),
        sets=_SETS,
        first=method.first_lines,
        most=most_lines // _thinning(method),
        error=method.error,
        target_cov=method.fallback.target_cov if may_add_lines else np.inf,
        exact_up_to=_EXACT_UP_TO if is_rough else np.inf,
        for_strays=lines_for_strays // _thinning(method),
    )


def _first_lines(method: LineSampling, earlier: LineRecord | None, is_rough: bool) -> Array | None:
    """Return the lines that each component starts with, or None for the method's usual number.

    Within a search for factors no component gets fewer lines than it had, so that its β settles. One that was handed
    over had none, and so is handed over again.
    """
    if earlier is None:
        return None
    if not is_rough or _most_lines(method) < _SECOND_LINES:
        return earlier.lines

    # Lines that were clearly too few then would be too few again, so that round is skipped.
    scatter_allowed = _CLEARLY_IMPRECISE * method.error * _SETS**0.5
    were_too_few = (earlier.lines == _FIRST_LINES) & (earlier.scatter.std(axis=0, ddof=1) > scatter_allowed)
    return np.where(were_too_few, _SECOND_LINES, earlier.lines)


def _components_to_search(
    state: State, modes: list[str], method: LineSampling, earlier: LineRecord | None, is_rough: bool
) -> Array:
    """Mark the components that are to be searched for failure which their design points do not show."""
    if is_rough:
        return np.zeros(state.batch.size, bool)
    if method.searches_all:
        return np.ones(state.batch.size, bool)
    if earlier is not None and _thinning(method) > 1:  # a slightly changed study hides failure where the study did
        return earlier.is_hiding
    return _all_or_none_to_search(state, modes)


def _all_or_none_to_search(state: State, modes: list[str]) -> Array:
    """Mark all the components, unless the batch is large and a search of a sample of it finds nothing.

    The sample is an even spread, the last component, and those with the extremes of β and of each α.
    """
    size = state.batch.size
    if size <= 2 * _SEARCHED:  # a sample would save too little
        return np.ones(size, bool)

    spread = (np.arange(_SEARCHED) * GOLDEN_RATIO % 1 * size).astype(int)
    alphas = [alpha for points in state.points for alpha in points.alpha]
    extremes = [size - 1]
    for trait in map(np.nan_to_num, [*state.form, *alphas]):
        extremes += [int(np.argmin(trait)), int(np.argmax(trait))]

    sample = state.take(np.union1d(spread, extremes))
    hidden = with_hidden_points(sample, modes, np.ones(sample.batch.size, bool))
    return np.full(size, hidden.is_hiding.any())


def _columns_of(estimate: Estimate) -> SampledColumns:
    """Return the columns of a result by line sampling. Those of the components to hand over are not yet valid."""
    size = estimate.beta.size
    return {
        "pf_is_bound": np.zeros(size, bool),
        "is_imprecise": np.zeros(size, bool),
        "has_missed": np.zeros(size, bool),
        "beta": estimate.beta,
        "samples": estimate.lines.copy(),
        "by_importance": ~estimate.serves,
        "pf_cov": estimate.error * hazard(estimate.beta),
    }


def _hand_over(state: State, fallback: Sampler, name: str, rows: Array, columns: SampledColumns, slopes: Array) -> None:
    """Sample the components `rows` by importance sampling, and write their results into `columns` and `slopes`."""
    sample = sampler(state.take(rows), fallback)
    for key, values in sample(name).items():
        columns[key][rows] = values

    if slopes.size:  # importance sampling gives no slopes of its own
        slopes[:, rows] = rough_slopes(state.take(rows), state.modes_of(name), columns["beta"][rows])


def rough_slopes(state: State, modes: list[str], beta: Array) -> Array:
    """Return the slopes of a true `beta` that another method has found, from a few lines: (factors, components).

    They are NaN where the lines' own β does not come near it, because the lines then miss some region of failure.
    """
    if state.batch.python_models:  # each line would cost a gradient by differences
        return np.full((len(state.sized.wrt), beta.size), np.nan)

    lines = _lines_for_slopes(beta.size)
    effort = Effort(points=scrambled(0, _SETS), sets=_SETS, first=lines, most=lines, error=np.inf)
    estimate = sample_lines(state, modes, effort, _all_or_none_to_search(state, modes))
    is_near = np.abs(estimate.beta - beta) < _NEAR_ENOUGH

    slopes = estimate.slopes
    at_jumps = np.flatnonzero(is_near & np.isnan(slopes).any(axis=0))
    if at_jumps.size:
        with suppress(CalibrateError):  # a step aside may leave the range of a distribution's parameter
            slopes[:, at_jumps] = _differenced_slopes(state.take(at_jumps), modes, effort)
    return np.where(is_near, slopes, np.nan)


def _lines_for_slopes(components: int) -> int:
    """Return each component's share of the batch's lines, rounded down to a power of two as a Sobol sequence needs."""
    share = max(_BATCH_LINES_FOR_SLOPES // components, 1)
    power_of_two = 2 ** int(np.log2(share))
    return int(np.clip(power_of_two, _FIRST_LINES, _MOST_LINES_FOR_SLOPES))


def _differenced_slopes(state: State, modes: list[str], effort: Effort) -> Array:
    """Return the slopes of β by central differences on the same lines, as (factors, components).

    This is for a g that jumps, whose derivatives do not tell how β moves.
    """
    sized = state.sized
    searched = _all_or_none_to_search(state, modes)

    def beta_at(leaf: str, factor: Array) -> Array:
        inputs = {**sized.inputs, leaf: factor}
        resized = size_up(sized.batch, sized.model, inputs, sized.wrt, evaluate=sized.evaluate)
        return sample_lines(replace(state, sized=resized), modes, effort, searched).beta

    slopes = []
    for leaf in sized.wrt:
        factor = sized.inputs[leaf]
        step = _DIFFERENCE_STEP * np.where(factor == 0, 1.0, np.abs(factor))
        rise = beta_at(leaf, factor + step) - beta_at(leaf, factor - step)
        slopes.append(np.where(np.abs(rise) < _DIFFERENCE_NOISE, 0, rise) / (2 * step))
    return np.array(slopes)
