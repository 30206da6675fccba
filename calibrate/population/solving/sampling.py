"""β of a limit state or of the system by a sampling method, from what FORM has found."""

from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial

import numpy as np
from scipy import special

from ...probability.families import hazard
from ...probability.marginal import Array
from ...reliability.estimate import Estimate, Plan
from ...reliability.points import EXPLANATIONS, Verdict
from ...reliability.sampling import simulate
from ..model.population import GOLDEN_RATIO
from ..model.programs import SURVIVAL, SYSTEM, given_survival, simulated
from ..model.sized import Sized
from . import total_probability
from .directions import has_hidden_regions
from .line_sampling import Effort, by_lines, scrambled
from .state import SAMPLED_REACH, Lined, Options, State

#: Columns by their key: "beta", those that are `RECORDED`, "is_imprecise" and "has_missed".
Sampled = dict[str, Array]
RECORDED = ("pf_cov", "samples", "pf_is_bound", "by_importance")

_SETS, _FIRST_LINES, _MOST_LINES = 8, 128, 32_768
_FOR_STRAYS = (128, 512, 2048, 8192)  # the most of these that `samples` allows
_EXACT_UP_TO = 5.0  # in a large map, a β above this is not worth thousands of lines
_FOR_SLOPES, _NEAR_ENOUGH = 16_384, 0.06  # lines of a batch, and how far their β may be from the true one
_MOST_PULSES = 5e9  # that Monte Carlo draws of one load unless `samples` asks for more: a few minutes' work
_SURVIVING_LIVES = 400_000  # they give a survival of one in ten to 0.5 %
_SEARCHED = 64  # components of a batch that are searched for other regions, unless one of them has such a region


def sampler(state: State, options: Options) -> Callable[[str], Sampled]:
    return partial(_sampled, state, options, survival=_survival(state, options))


def line_sampler(state: State, options: Options) -> Callable[[str], Sampled]:
    earlier, state.lined = state.lined, {}
    return lambda name: _by_lines(state, options, name, earlier.get(name))


def _by_lines(state: State, options: Options, name: str, earlier: Lined | None) -> Sampled:
    """Within a search no component gets fewer lines than it had, so that its β settles."""
    modes = state.modes_of(name)
    most = max(min(options.samples or _MOST_LINES, _MOST_LINES), _FIRST_LINES)
    effort = Effort(scrambled(options.seed, _SETS), _SETS, _FIRST_LINES, most, options.lines_error, options.target_cov)
    effort = replace(effort, for_strays=max(own for own in _FOR_STRAYS if own <= most))
    effort = replace(effort, exact_up_to=_EXACT_UP_TO) if options.rough else effort
    lines = earlier and earlier.lines
    if earlier and options.rough:  # as many as were too few then would be too few now
        was_rough = earlier.scatter.std(axis=0, ddof=1) > 1.2 * options.lines_error * _SETS**0.5
        lines = np.where(
            was_rough & (earlier.lines == _FIRST_LINES) & (most >= 4 * _FIRST_LINES), 4 * _FIRST_LINES, earlier.lines
        )
    found = by_lines(state, modes, effort, _to_search(state, modes, options), lines)

    size = state.batch.size
    columns = {key: np.zeros(size, bool) for key in ("pf_is_bound", "is_imprecise", "has_missed")}
    columns |= {"beta": found.beta, "samples": found.lines.copy(), "by_importance": ~found.serves}
    columns["pf_cov"] = found.error * hazard(found.beta)

    # The others go to importance sampling. Its noise must not reach a search, so a nearby result is carried along.
    form, form_slopes = state.by_form(name)
    factors = np.reshape([np.broadcast_to(state.sized.inputs[leaf], size) for leaf in state.sized.wrt], (-1, size))
    lined = Lined(
        found.lines, found.slopes, np.where(found.serves, found.scatter, 0), columns, form, factors, 0 * factors
    )
    is_kept = np.zeros(size, bool)
    if earlier is not None and earlier.factors.shape == factors.shape:
        is_kept = (earlier.lines == 0) & (np.abs(form - earlier.form) < SAMPLED_REACH)
        lined = lined._replace(
            sampled={key: np.where(is_kept, earlier.sampled[key], own) for key, own in columns.items()},
            form=np.where(is_kept, earlier.form, form),
            factors=np.where(is_kept, earlier.factors, factors),
            drift=earlier.drift * is_kept,
        )
    if (rows := np.flatnonzero(~found.serves & ~is_kept)).size:
        for key, values in sampler(state.take(rows), replace(options, method="importance"))(name).items():
            lined.sampled[key][rows] = values
        if factors.size:
            slopes = rough_slopes(state.take(rows), modes, lined.sampled["beta"][rows])
            lined.drift[:, rows] = np.nan_to_num(slopes - form_slopes[:, rows], posinf=0, neginf=0)

    state.lined[name] = lined._replace(slopes=np.where(found.serves, found.slopes, form_slopes + lined.drift))
    moved = form - lined.form + ((factors - lined.factors) * lined.drift).sum(axis=0)
    return lined.sampled | {"beta": lined.sampled["beta"] + np.where(is_kept, moved, 0)}


def rough_slopes(state: State, modes: list[str], beta: Array) -> Array:
    """Those of a true β that was found otherwise. NaN unless the lines come near it, and so see its regions."""
    if state.batch.python_models:  # each line would cost a gradient by differences
        return np.full((len(state.sized.wrt), beta.size), np.nan)
    count = int(np.clip(2 ** int(np.log2(max(_FOR_SLOPES // beta.size, 1))), _FIRST_LINES, 4096))
    effort = Effort(scrambled(0, _SETS), _SETS, count, count, error=np.inf)
    found = by_lines(state, modes, effort, _to_search(state, modes, Options()))
    return np.where(np.abs(found.beta - beta) < _NEAR_ENOUGH, found.slopes, np.nan)


def _to_search(state: State, modes: list[str], options: Options) -> Array:
    """All the components or, if the search finds nothing in a spread of a large batch, none."""
    size = state.batch.size
    if options.rough:
        return np.zeros(size, bool)
    if size <= 2 * _SEARCHED or options.searches_all:
        return np.ones(size, bool)
    traits = [*state.form, *(row for points in state.points for row in points.alpha)]
    extremes = [int(end(np.nan_to_num(trait))) for trait in traits for end in (np.argmin, np.argmax)]
    spread = (np.arange(_SEARCHED) * GOLDEN_RATIO % 1 * size).astype(int)
    sample = state.take(np.union1d(spread, [size - 1, *extremes]))
    return np.full(size, has_hidden_regions(sample, modes))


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
        layers.append(total_probability.laid_over(model, event, variables, points.u))
        for k in range(max((others.shape[1] for others in rivals.values()), default=0)):
            layer = np.full(points.alpha.shape, np.nan)
            for row, others in rivals.items():
                if k < others.shape[1]:
                    layer[:, row] = others[:, k]
            layers.append(total_probability.laid_over(model, event, variables, layer))
    return np.array(layers)


def _simulated(state: State, options: Options, function: str, modes: list[str], beta: Array) -> Estimate:
    sized = state.sized
    streams = [(*stream, 1) if function == SURVIVAL else stream for stream in sized.batch.streams(options.seed)]
    is_plain = options.method == "monte-carlo" and sized.model.calendar is not None
    function = simulated(function) if is_plain else function
    order = np.argsort(np.argsort(sized.model.used[function])).tolist()
    plan = Plan(options.method, streams, options.samples, options.target_cov, order)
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


def _survival(state: State, options: Options) -> tuple[Array, Array] | None:
    """The probability of what was survived, and its CoV. It is seldom small, so one sampler serves every method."""
    model = state.sized.model
    if not model.survived:
        return None
    plan = replace(options, method="importance", samples=None, target_cov=max(options.target_cov / 2, 0.002))
    if options.method == "monte-carlo" and model.calendar:  # the reference must not rest on the integration
        lives = min(_SURVIVING_LIVES, int(_MOST_PULSES / np.max(model.calendar.pulses(state.sized.values))))
        plan = replace(plan, method=options.method, samples=lives)
    found = _simulated(state, plan, SURVIVAL, model.survived, np.full(state.batch.size, np.nan))
    chance = np.where(found.bound & (found.beta > 0), 1, special.ndtr(found.beta))
    return chance, np.nan_to_num(found.cov) * special.ndtr(-np.abs(found.beta)) / chance


def _sampled(state: State, options: Options, name: str, survival: tuple[Array, Array] | None) -> Sampled:
    modes = state.modes_of(name)
    rows = [state.names.index(mode) for mode in modes]
    if survival is None:
        estimate = _simulated(state, options, name, modes, state.form[rows].min(axis=0))
    else:  # the two estimates share the precision that is aimed at
        finer = replace(options, target_cov=options.target_cov * 0.75**0.5)
        estimate = _simulated(state, finer, given_survival(name), modes, state.form[rows].min(axis=0))
        beta = -special.ndtri(np.minimum(special.ndtr(-estimate.beta) / survival[0], 1 - 1 / estimate.samples))
        cov = np.hypot(
            estimate.cov * np.minimum(special.ndtr(estimate.beta) / special.ndtr(-estimate.beta), 1), survival[1]
        )
        cov *= special.ndtr(-beta) / special.ndtr(-np.abs(beta))
        estimate = replace(estimate, beta=beta, cov=cov, precise=cov <= 1.001 * options.target_cov)
    for verdict in (Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS):
        hopeless = estimate.bound & np.all([state.points[i].verdict == verdict for i in rows], axis=0)
        state.require(name, ~hopeless, EXPLANATIONS[verdict])
    return {
        "beta": estimate.beta,
        "pf_cov": estimate.cov,
        "samples": estimate.samples,
        "pf_is_bound": estimate.bound,
        "is_imprecise": ~estimate.precise & ~estimate.bound,
        "has_missed": estimate.missed,
    }
