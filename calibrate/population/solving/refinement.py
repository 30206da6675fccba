"""From FORM's design points to the β of the chosen method, for each limit state and for their series system."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...errors import InputError
from ...probability.marginal import Array
from ...reliability import sorm
from ...reliability.moments import linear_moments
from ...reliability.system import series
from ..model.programs import SYSTEM
from . import total_probability
from .methods import Form, LineSampling, MeanValue, Sampler, Sorm
from .sampling import RECORDED, Sampled, line_sampler, sampler
from .state import Flag, Options, State
from .survival import conditional

_SORM_ADVICE = "use method = 'line-sampling'"


def refine(state: State, options: Options) -> None:
    """Fill in `state.beta` and `state.system`."""
    betas = {name: event.points.beta for name, event in state.events.items()}
    method = options.method
    match method:
        case LineSampling():
            _sample(state, line_sampler(state, method, is_rough=options.rough))
        case Sampler():
            _sample(state, sampler(state, method))
        case Sorm():
            betas = _sorm(state, method)
        case MeanValue():
            state.beta = np.array([_mean_value(state, name) for name in state.names])
    if state.series and not method.is_sampled:
        state.system = _system(state, betas)
    for name, beta in zip(state.names, state.form) if method != Form() else ():
        state.extras["limit_states", name, "beta_form"] = beta


def _sample(state: State, sample: Callable[[str], Sampled]) -> None:
    # Sampling does not rest on there being one smooth design point, so the warnings about that are dropped.
    state.flags = [flag for flag in state.flags if flag.code == "no-design-point"]
    state.beta = np.array([_recorded(state, name, sample(name)) for name in state.names])
    state.system = _recorded(state, SYSTEM, sample(SYSTEM)) if state.series else None


def _recorded(state: State, name: str, found: Sampled) -> Array:
    """β, with the rest entered into the state's columns and warnings."""
    place = () if name == SYSTEM else ("limit_states", name)
    state.extras.update({(*place, key): found[key] for key in RECORDED if key in found})
    for code, key in (("bound-only", "pf_is_bound"), ("imprecise", "is_imprecise"), ("missed-region", "has_missed")):
        if found[key].any():
            state.flags.append(Flag(code, None if name == SYSTEM else name, np.flatnonzero(found[key])))
    return found["beta"]


def _system(state: State, betas: total_probability.Betas) -> Array:
    model = state.sized.model
    alpha = np.array(
        [total_probability.laid_over(model, n, model.used[SYSTEM], p.alpha) for n, p in zip(state.names, state.points)]
    )
    state.require(SYSTEM, np.isfinite(alpha).all(axis=(0, 1)), f"a mode has no design point; {_SORM_ADVICE}")
    if model.survived:
        return conditional(state.sized, state.names, state.event_points)
    if model.is_compound:
        return total_probability.combined(model, state.names, betas, state.event_points)
    beta, state.extras["pf_lower",], state.extras["pf_upper",] = series(state.beta, alpha)
    return beta


def _sorm(state: State, method: Sorm) -> dict[str, Array]:
    """Sets each limit state's β, and returns those of the events."""
    model = state.sized.model
    if model.survived:
        raise InputError(
            "method = 'sorm' corrects single design points, and cannot take [survived]; use 'form' or 'line-sampling'"
        )
    found = {event: _second_order(state, event, method) for event in state.events}
    for formula in sorm.FORMULAS:
        betas = {event: own[formula] for event, own in found.items()}
        rows = [
            total_probability.combined(model, [n], betas, state.event_points) if model.is_compound else betas[n]
            for n in state.names
        ]
        for name, beta in zip(state.names, rows):
            state.extras["limit_states", name, f"pf_{formula.replace('-', '_')}"] = special.ndtr(-beta)
        if formula == method.formula:
            state.beta = np.array(rows)
    return {event: own[method.formula] for event, own in found.items()}


def _second_order(state: State, event: str, method: Sorm) -> dict[str, Array]:
    """An event's β by each formula."""
    points = state.events[event].points
    fit = sorm.principal_curvatures if method.fit == "curvature" else sorm.fitted_curvatures
    with np.errstate(all="ignore"):
        curvatures = np.where(
            np.abs(points.beta) == total_probability.CERTAIN, 0, fit(state.sized.problem(event), points)
        )
        betas = {formula: sorm.sorm_beta(points.beta, curvatures, formula) for formula in sorm.FORMULAS}
    smooth = np.isfinite(curvatures).all(axis=(0, 1))
    state.require(event, smooth, f"SORM does not apply: no smooth surface fits the design point; {_SORM_ADVICE}")
    reason = "SORM does not apply: the surface curves towards the origin so much that 1 + βκ is about zero or less"
    state.require(event, np.isfinite(betas[method.formula]), f"{reason}; {_SORM_ADVICE}")
    return betas


def _mean_value(state: State, name: str) -> Array:
    model = state.sized.model
    if model.survived or model.lifetimes or model.occasional(name):
        what = (
            "[survived]"
            if model.survived
            else "lowest(…)"
            if model.lifetimes
            else f"occurs, which {model.occasional(name)[0]} has"
        )
        raise InputError(f"method = 'mvfosm' knows only means and variances, and cannot take {what}; use 'form'")
    spread = linear_moments(state.sized.problem(name), None)
    sound = np.isfinite(spread.mean) & np.isfinite(spread.sd) & (spread.sd > 0)
    state.require(name, sound, "MVFOSM does not apply: the limit state is flat or undefined at the means; use FORM")
    return spread.mean / spread.sd
