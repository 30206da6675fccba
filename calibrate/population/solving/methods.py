"""From FORM's design points to the β of the chosen method, for each limit state and for their series system."""

from dataclasses import replace

import numpy as np
from scipy import special

from ...errors import InputError, SolveError
from ...probability.marginal import Array
from ...reliability import sorm
from ...reliability.estimate import Estimate, Plan
from ...reliability.moments import linear_moments
from ...reliability.points import EXPLANATIONS, Verdict
from ...reliability.sampling import simulate
from ...reliability.system import series
from ..model.programs import SURVIVAL, SYSTEM, given_survival
from . import total_probability
from .state import SAMPLING, Flag, Options, State
from .survival import conditional

_SORM_ADVICE = "use method = 'importance'"


def refine(state: State, options: Options) -> None:
    """Fill in `state.beta` and `state.system`."""
    betas = {name: event.points.beta for name, event in state.events.items()}
    if options.method in SAMPLING:  # sampling does not rest on there being one smooth design point
        state.flags = [flag for flag in state.flags if flag.code == "no-design-point"]
        survival = _survival(state, options)
        state.beta = np.array([_sampled(state, options, name, survival) for name in state.names])
        state.system = _sampled(state, options, SYSTEM, survival) if state.series else None
    elif options.method == "sorm":
        betas = _sorm(state, options)
    elif options.method == "mvfosm":
        state.beta = np.array([_mean_value(state, name) for name in state.names])
    if state.series and options.method not in SAMPLING:
        state.system = _system(state, betas)
    for name, beta in zip(state.names, state.form) if options.method != "form" else ():
        state.extras["limit_states", name, "beta_form"] = beta


def _require(state: State, name: str, holds: Array | np.bool_, reason: str) -> None:
    if not holds.all():
        raise SolveError(f"{state.batch.describe(int(holds.argmin()))}, {state.sized.model.describe(name)}: {reason}")


def _system(state: State, betas: total_probability.Betas) -> Array:
    model = state.sized.model
    alpha = np.array(
        [total_probability.laid_over(model, n, model.used[SYSTEM], p.alpha) for n, p in zip(state.names, state.points)]
    )
    _require(state, SYSTEM, np.isfinite(alpha).all(axis=(0, 1)), f"a mode has no design point; {_SORM_ADVICE}")
    if model.survived:
        return conditional(state.sized, state.names, state.event_points)
    if model.is_compound:
        return total_probability.combined(model, state.names, betas, state.event_points)
    beta, state.extras["pf_lower",], state.extras["pf_upper",] = series(state.beta, alpha)
    return beta


def _sorm(state: State, options: Options) -> dict[str, Array]:
    """Sets each limit state's β, and returns those of the events."""
    model = state.sized.model
    if model.survived:
        raise InputError(
            "method = 'sorm' corrects single design points, and cannot take [survived]; use 'form' or 'importance'"
        )
    found = {event: _second_order(state, event, options) for event in state.events}
    for formula in sorm.FORMULAS:
        betas = {event: own[formula] for event, own in found.items()}
        rows = [
            total_probability.combined(model, [n], betas, state.event_points) if model.is_compound else betas[n]
            for n in state.names
        ]
        for name, beta in zip(state.names, rows):
            state.extras["limit_states", name, f"pf_{formula.replace('-', '_')}"] = special.ndtr(-beta)
        if formula == options.sorm_formula:
            state.beta = np.array(rows)
    return {event: own[options.sorm_formula] for event, own in found.items()}


def _second_order(state: State, event: str, options: Options) -> dict[str, Array]:
    """An event's β by each formula."""
    points = state.events[event].points
    fit = sorm.principal_curvatures if options.sorm_fit == "curvature" else sorm.fitted_curvatures
    with np.errstate(all="ignore"):
        curvatures = np.where(
            np.abs(points.beta) == total_probability.CERTAIN, 0, fit(state.sized.problem(event), points)
        )
        betas = {formula: sorm.sorm_beta(points.beta, curvatures, formula) for formula in sorm.FORMULAS}
    smooth = np.isfinite(curvatures).all(axis=(0, 1))
    _require(state, event, smooth, f"SORM does not apply: no smooth surface fits the design point; {_SORM_ADVICE}")
    reason = "SORM does not apply: the surface curves towards the origin so much that 1 + βκ is about zero or less"
    _require(state, event, np.isfinite(betas[options.sorm_formula]), f"{reason}; {_SORM_ADVICE}")
    return betas


def _mean_value(state: State, name: str) -> Array:
    model = state.sized.model
    if model.survived or model.occasional(name):
        what = "[survived]" if model.survived else f"occurs, which {model.occasional(name)[0]} has"
        raise InputError(f"method = 'mvfosm' knows only means and variances, and cannot take {what}; use 'form'")
    spread = linear_moments(state.sized.problem(name), None)
    sound = np.isfinite(spread.mean) & np.isfinite(spread.sd) & (spread.sd > 0)
    _require(state, name, sound, "MVFOSM does not apply: the limit state is flat or undefined at the means; use FORM")
    return spread.mean / spread.sd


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
    order = np.argsort(np.argsort(sized.model.used[function])).tolist()
    plan = Plan(options.method, streams, options.samples, options.target_cov, order, options.explores)
    estimate = simulate(sized.problem(function), plan, beta, _centres(state, modes, function))
    _require(
        state,
        modes[0] if len(modes) == 1 else SYSTEM,
        ~estimate.undefined,
        "the formula is undefined at enough samples to change p_f; truncate the variable that leaves its "
        f"domain, or guard the formula, as in sqrt(max(x, 0)){sized.batch.model_failure('; ')}",
    )
    return estimate


def _survival(state: State, options: Options) -> tuple[Array, Array] | None:
    """The probability of what was survived, and its CoV. It is seldom small, so one sampler serves every method."""
    model = state.sized.model
    if not model.survived:
        return None
    plan = replace(options, method="importance", samples=None, target_cov=max(options.target_cov / 2, 0.002))
    found = _simulated(state, plan, SURVIVAL, model.survived, np.full(state.batch.size, np.nan))
    chance = np.where(found.bound & (found.beta > 0), 1, special.ndtr(found.beta))
    return chance, np.nan_to_num(found.cov) * special.ndtr(-np.abs(found.beta)) / chance


def _sampled(state: State, options: Options, name: str, survival: tuple[Array, Array] | None) -> Array:
    modes = [mode for mode in state.names if name in (mode, SYSTEM)]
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
        _require(state, name, ~hopeless, EXPLANATIONS[verdict])
    place = () if name == SYSTEM else ("limit_states", name)
    state.extras[*place, "pf_cov"] = estimate.cov
    state.extras[*place, "samples"] = estimate.samples
    state.extras[*place, "pf_is_bound"] = estimate.bound
    doubts = {
        "bound-only": estimate.bound,
        "imprecise": ~estimate.precise & ~estimate.bound,
        "missed-region": estimate.missed,
    }
    for code, flagged in doubts.items():
        if flagged.any():
            state.flags.append(Flag(code, None if name == SYSTEM else name, np.flatnonzero(flagged)))
    return estimate.beta
