"""From FORM's design points to the β of the chosen method, for each limit state and for their series system."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ...errors import InputError
from ...probability.marginal import Array
from ...reliability import sorm
from ...reliability.moments import linear_moments
from ...reliability.system import series
from ..model.events import SYSTEM
from . import total_probability
from .methods import Form, LineSampling, MeanValue, Sampler, Sorm
from .samplers import RECORDED, SampledColumns, sampler
from .sampling import line_sampler
from .state import Flag, Options, State
from .survival import conditional

_SORM_ADVICE = "use method = 'line-sampling'"


def refine(state: State, options: Options) -> None:
    """Apply the chosen method to a state that FORM has solved, and fill in `state.beta` and `state.system`."""
    betas = {name: event.points.beta for name, event in state.events.items()}
    method = options.method
    match method:
        case LineSampling():
            _apply_sampler(state, line_sampler(state, method, is_rough=options.rough))
        case Sampler():
            _apply_sampler(state, sampler(state, method))
        case Sorm():
            betas = _apply_sorm(state, method)
        case MeanValue():
            state.beta = np.array([_mean_value_beta(state, name) for name in state.names])
    if state.series and not method.is_sampled:
        state.system = _system_beta(state, betas)
    for name, beta in zip(state.names, state.form) if method != Form() else ():
        state.extras["limit_states", name, "beta_form"] = beta


def _apply_sampler(state: State, sample: Callable[[str], SampledColumns]) -> None:
    """Set β of each limit state, and of their series system, from `sample`, which takes the name of either."""
    # Sampling does not rest on there being one smooth design point, so the warnings about that are dropped.
    state.flags = [flag for flag in state.flags if flag.code == "no-design-point"]
    state.beta = np.array([_record_sample(state, name, sample(name)) for name in state.names])
    state.system = _record_sample(state, SYSTEM, sample(SYSTEM)) if state.series else None


def _record_sample(state: State, name: str, columns: SampledColumns) -> Array:
    """Enter a sampler's columns and warnings into the state, and return its β."""
    place = () if name == SYSTEM else ("limit_states", name)
    state.extras.update({(*place, key): columns[key] for key in RECORDED if key in columns})
    for code, key in (("bound-only", "pf_is_bound"), ("imprecise", "is_imprecise"), ("missed-region", "has_missed")):
        if columns[key].any():
            state.flags.append(Flag(code, None if name == SYSTEM else name, np.flatnonzero(columns[key])))
    return columns["beta"]


def _system_beta(state: State, betas: total_probability.Betas) -> Array:
    """Return the β of the series system from its linearised events, whose β are `betas`."""
    model = state.sized.model
    alpha = np.array(
        [
            total_probability.laid_over(model, name, model.used[SYSTEM], points.alpha)
            for name, points in zip(state.names, state.points)
        ]
    )
    state.require(SYSTEM, np.isfinite(alpha).all(axis=(0, 1)), f"a mode has no design point; {_SORM_ADVICE}")
    if model.survived:
        return conditional(state.sized, state.names, state.event_points)
    if model.is_compound:
        return total_probability.combined(model, state.names, betas, state.event_points)
    beta, state.extras["pf_lower",], state.extras["pf_upper",] = series(state.beta, alpha)
    return beta


def _apply_sorm(state: State, method: Sorm) -> dict[str, Array]:
    """Set each limit state's β by SORM, record p_f by both formulas, and return the β of the events."""
    model = state.sized.model
    if model.survived:
        raise InputError(
            "method = 'sorm' corrects single design points, and cannot take [survived]; use 'form' or 'line-sampling'"
        )
    by_event = {event: _second_order(state, event, method) for event in state.events}
    for formula in sorm.FORMULAS:
        betas = {event: by_formula[formula] for event, by_formula in by_event.items()}
        rows = [
            total_probability.combined(model, [name], betas, state.event_points) if model.is_compound else betas[name]
            for name in state.names
        ]
        for name, beta in zip(state.names, rows):
            state.extras["limit_states", name, f"pf_{formula.replace('-', '_')}"] = special.ndtr(-beta)
        if formula == method.formula:
            state.beta = np.array(rows)
    return {event: by_formula[method.formula] for event, by_formula in by_event.items()}


def _second_order(state: State, event: str, method: Sorm) -> dict[str, Array]:
    """Return an event's β by each SORM formula, or raise `SolveError` if the chosen one does not apply."""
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


def _mean_value_beta(state: State, name: str) -> Array:
    """Return a limit state's β by MVFOSM: its linearised mean over its standard deviation."""
    model = state.sized.model
    if model.survived or model.lifetimes or model.occasional(name):
        feature = (
            "[survived]"
            if model.survived
            else "lowest(…)"
            if model.lifetimes
            else f"occurs, which {model.occasional(name)[0]} has"
        )
        raise InputError(f"method = 'mvfosm' knows only means and variances, and cannot take {feature}; use 'form'")
    spread = linear_moments(state.sized.problem(name), None)
    sound = np.isfinite(spread.mean) & np.isfinite(spread.sd) & (spread.sd > 0)
    state.require(name, sound, "MVFOSM does not apply: the limit state is flat or undefined at the means; use FORM")
    return spread.mean / spread.sd
