"""β of a limit state or of the system by a sampling method, from what FORM has found."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial

import numpy as np
from scipy import special

from ...errors import CalibrateError
from ...probability.families import hazard
from ...probability.marginal import Array
from ...reliability.estimate import Estimate, Plan
from ...reliability.points import EXPLANATIONS, Verdict
from ...reliability.sampling import simulate
from ..model.events import SURVIVAL, SYSTEM, given_survival, simulated
from ..model.population import GOLDEN_RATIO
from ..model.sized import Sized, size_up
from . import total_probability
from .directions import with_hidden_points
from .line_sampling import Effort, by_lines, scrambled
from .methods import LineSampling, Sampler
from .state import LineRecord, State

#: Columns by their key: "beta", those that are `RECORDED`, "is_imprecise" and "has_missed".
Sampled = dict[str, Array]
RECORDED = ("pf_cov", "samples", "pf_is_bound", "by_importance")

_SETS, _FIRST_LINES, _MOST_LINES = 8, 128, 32_768
_FOR_STRAYS = (128, 512, 2048, 8192)  # the most of these that `samples` allows
_EXACT_UP_TO = 5.0  # in a large map, a β above this is not worth thousands of lines
_FOR_SLOPES, _NEAR_ENOUGH = 16_384, 0.06  # lines of a batch, and how far their β may be from the true one
_ASIDE = 0.01  # of a factor: it moves a crossing far more than the error with which a jump is located
_LEVEL = 1e-5  # in β: what that error alone can make of the difference
_MOST_PULSES = 5e9  # that Monte Carlo draws of one load unless `samples` asks for more: a few minutes' work
_SURVIVING_LIVES = 400_000  # they give a survival of one in ten to 0.5 %
_SEARCHED = 64  # components of a batch that are searched for other regions, unless one of them has such a region


def sampler(state: State, method: Sampler) -> Callable[[str], Sampled]:
    return partial(_sampled, state, method, survival=_survival(state, method))


def line_sampler(state: State, method: LineSampling, *, is_rough: bool = False) -> Callable[[str], Sampled]:
    earlier, state.lined = state.lined, {}
    return lambda name: _by_lines(state, method, is_rough, name, earlier.get(name))


def _by_lines(state: State, method: LineSampling, is_rough: bool, name: str, earlier: LineRecord | None) -> Sampled:
    """Within a search no component gets fewer lines than it had, so that its β settles."""
    modes, size, limits = state.modes_of(name), state.batch.size, method.fallback
    thinning = _FIRST_LINES // method.first_lines
    most = max(min(limits.samples or _MOST_LINES, _MOST_LINES), _FIRST_LINES)
    effort = Effort(
        scrambled(limits.seed, _SETS),
        _SETS,
        method.first_lines,
        most // thinning,
        method.error,
        limits.target_cov if np.isfinite(method.error) else np.inf,
        exact_up_to=_EXACT_UP_TO if is_rough else np.inf,
        for_strays=max(count for count in _FOR_STRAYS if count <= most) // thinning,
    )
    lines = earlier and earlier.lines
    if earlier and is_rough:  # as many as were too few then would be too few now
        were_few = earlier.scatter.std(axis=0, ddof=1) > 1.2 * method.error * _SETS**0.5
        lines = np.where(
            were_few & (earlier.lines == _FIRST_LINES) & (most >= 4 * _FIRST_LINES), 4 * _FIRST_LINES, earlier.lines
        )
    if is_rough or method.searches_all:
        searched = np.full(size, not is_rough)
    else:
        searched = earlier.is_hiding if earlier and thinning > 1 else _to_search(state, modes)
    estimate = by_lines(state, modes, effort, searched, lines)

    columns = {key: np.zeros(size, bool) for key in ("pf_is_bound", "is_imprecise", "has_missed")}
    columns |= {"beta": estimate.beta, "samples": estimate.lines.copy(), "by_importance": ~estimate.serves}
    columns["pf_cov"] = estimate.error * hazard(estimate.beta)
    slopes = estimate.slopes
    if (handed := np.flatnonzero(~estimate.serves)).size:
        for key, values in sampler(state.take(handed), method.fallback)(name).items():
            columns[key][handed] = values
        if slopes.size:
            slopes[:, handed] = rough_slopes(state.take(handed), modes, columns["beta"][handed])
    state.lined[name] = LineRecord(
        estimate.lines, slopes, np.where(estimate.serves, estimate.scatter, 0), estimate.is_hiding
    )
    return columns


def rough_slopes(state: State, modes: list[str], beta: Array) -> Array:
    """Those of a true β that was found otherwise. NaN unless the lines come near it, and so see its regions."""
    if state.batch.python_models:  # each line would cost a gradient by differences
        return np.full((len(state.sized.wrt), beta.size), np.nan)
    count = int(np.clip(2 ** int(np.log2(max(_FOR_SLOPES // beta.size, 1))), _FIRST_LINES, 4096))
    effort = Effort(scrambled(0, _SETS), _SETS, count, count, error=np.inf)
    estimate = by_lines(state, modes, effort, _to_search(state, modes))
    is_near, slopes = np.abs(estimate.beta - beta) < _NEAR_ENOUGH, estimate.slopes
    if (at_jumps := np.flatnonzero(is_near & np.isnan(slopes).any(axis=0))).size:
        with suppress(CalibrateError):  # a step aside may leave the range of a distribution's parameter
            slopes[:, at_jumps] = _differenced_slopes(state.take(at_jumps), modes, effort)
    return np.where(is_near, slopes, np.nan)


def _differenced_slopes(state: State, modes: list[str], effort: Effort) -> Array:
    """Where g jumps, its derivatives do not tell how β moves. The same lines, a step to either side, do."""
    sized, searched, slopes = state.sized, _to_search(state, modes), []
    for leaf in sized.wrt:
        step = _ASIDE * np.where(sized.inputs[leaf] == 0, 1.0, np.abs(sized.inputs[leaf]))
        ends = []
        for value in (sized.inputs[leaf] + step, sized.inputs[leaf] - step):
            moved = size_up(sized.batch, sized.model, {**sized.inputs, leaf: value}, sized.wrt, evaluate=sized.evaluate)
            ends.append(by_lines(replace(state, sized=moved), modes, effort, searched).beta)
        slopes.append(np.where(np.abs(ends[0] - ends[1]) < _LEVEL, 0, ends[0] - ends[1]) / (2 * step))
    return np.array(slopes)


def _to_search(state: State, modes: list[str]) -> Array:
    """All the components or, if the search finds nothing in a spread of a large batch, none."""
    size = state.batch.size
    if size <= 2 * _SEARCHED:
        return np.ones(size, bool)
    traits = [*state.form, *(row for points in state.points for row in points.alpha)]
    extremes = [int(end(np.nan_to_num(trait))) for trait in traits for end in (np.argmin, np.argmax)]
    spread = (np.arange(_SEARCHED) * GOLDEN_RATIO % 1 * size).astype(int)
    sample = state.take(np.union1d(spread, [size - 1, *extremes]))
    return np.full(size, with_hidden_points(sample, modes, np.ones(sample.batch.size, bool)).is_hiding.any())


def _centres(state: State, modes: list[str], function: str) -> Array:
    """All design points that bear on some limit states: (points, variables of the function, components)."""
    model, layers = state.sized.model, []
    variables, side = model.used[function], np.where(state.form.min(axis=0) < 0, -1.0, 1.0)
    for mode in modes:
        layers += (
            list(total_probability.regime_points(model, mode, variables, state.event_points, side))
            if model.switches
            else []
        )
    for event in dict.fromkeys(model.branches[mode, regime] for mode in modes for regime in model.regimes):
        points, _, rivals = state.events[event]
        u = np.where(total_probability.cannot_fail(points.beta), np.nan, points.u)
        layers.append(total_probability.laid_over(model, event, variables, u))
        for k in range(max((others.shape[1] for others in rivals.values()), default=0)):
            layer = np.full(points.alpha.shape, np.nan)
            for row, others in rivals.items():
                if k < others.shape[1]:
                    layer[:, row] = others[:, k]
            layers.append(total_probability.laid_over(model, event, variables, layer))
    return np.array(layers)


def _simulated(state: State, method: Sampler, function: str, modes: list[str], beta: Array) -> Estimate:
    sized = state.sized
    streams = [(*stream, 1) if function == SURVIVAL else stream for stream in sized.batch.streams(method.seed)]
    is_plain = method.name == "monte-carlo" and sized.model.calendar is not None
    function = simulated(function) if is_plain else function
    order = np.argsort(np.argsort(sized.model.used[function])).tolist()
    plan = Plan(method.name, streams, method.samples, method.target_cov, order)
    if is_plain:
        estimate = _life_by_life(sized, function, plan)
    else:
        estimate = simulate(sized.problem(function), plan, beta, _centres(state, modes, function))
    state.require(
        modes[0] if len(modes) == 1 else SYSTEM,
        ~estimate.undefined,
        "the formula is undefined at enough samples to change p_f; truncate the variable that leaves its "
        f"domain, or guard the formula, as in sqrt(max(x, 0)){sized.batch.model_failure('; ')}",
    )
    return estimate


def _life_by_life(sized: Sized, function: str, plan: Plan) -> Estimate:
    """Each component has its own calendar, so each is simulated alone."""
    assert sized.model.calendar is not None
    pulses, found = np.broadcast_to(sized.model.calendar.pulses(sized.values), sized.batch.size), []
    for row, count in enumerate(pulses):
        samples = plan.samples or min(plan.most, int(_MOST_PULSES / max(count, 1)))
        own = replace(plan, streams=[plan.streams[row]], samples=samples)
        found.append(astuple(simulate(sized.problem(function).take(np.array([row])), own, np.empty(0), np.empty(0))))
    return Estimate(*map(np.concatenate, zip(*found)))


def _survival(state: State, method: Sampler) -> tuple[Array, Array] | None:
    """The probability of what was survived, and its CoV. It is seldom small, so one sampler serves every method."""
    model = state.sized.model
    if not model.survived:
        return None
    plan = replace(method, name="importance", samples=None, target_cov=max(method.target_cov / 2, 0.002))
    if method.name == "monte-carlo" and model.calendar:  # the reference must not rest on the integration
        lives = min(_SURVIVING_LIVES, int(_MOST_PULSES / np.max(model.calendar.pulses(state.sized.values))))
        plan = replace(plan, name=method.name, samples=lives)
    found = _simulated(state, plan, SURVIVAL, model.survived, np.full(state.batch.size, np.nan))
    chance = np.where(found.bound & (found.beta > 0), 1, special.ndtr(found.beta))
    return chance, np.nan_to_num(found.cov) * special.ndtr(-np.abs(found.beta)) / chance


def _sampled(state: State, method: Sampler, name: str, survival: tuple[Array, Array] | None) -> Sampled:
    modes = state.modes_of(name)
    rows = [state.names.index(mode) for mode in modes]
    if survival is None:
        estimate = _simulated(state, method, name, modes, state.form[rows].min(axis=0))
    else:  # the two estimates share the precision that is aimed at
        finer = replace(method, target_cov=method.target_cov * 0.75**0.5)
        estimate = _simulated(state, finer, given_survival(name), modes, state.form[rows].min(axis=0))
        beta = -special.ndtri(np.minimum(special.ndtr(-estimate.beta) / survival[0], 1 - 1 / estimate.samples))
        cov = np.hypot(
            estimate.cov * np.minimum(special.ndtr(estimate.beta) / special.ndtr(-estimate.beta), 1), survival[1]
        )
        cov *= special.ndtr(-beta) / special.ndtr(-np.abs(beta))
        estimate = replace(estimate, beta=beta, cov=cov, precise=cov <= 1.001 * method.target_cov)
    is_safe = estimate.bound & (estimate.beta > 0) & total_probability.cannot_fail(state.form)
    for verdict, is_so in ((Verdict.NEVER_FAILS, is_safe.all(axis=0)), (Verdict.ALWAYS_FAILS, False)):
        hopeless = estimate.bound & np.all([state.points[i].verdict == verdict for i in rows], axis=0)
        state.require(name, ~(hopeless | is_so), EXPLANATIONS[verdict])
    if np.any(is_idle := is_safe[rows].all(axis=0)):  # another limit state governs
        beta = np.where(is_idle, total_probability.CERTAIN, estimate.beta)
        estimate = replace(estimate, beta=beta, bound=estimate.bound & ~is_idle, precise=estimate.precise | is_idle)
    return {
        "beta": estimate.beta,
        "pf_cov": estimate.cov,
        "samples": estimate.samples,
        "pf_is_bound": estimate.bound,
        "is_imprecise": ~estimate.precise & ~estimate.bound,
        "has_missed": estimate.missed,
    }
