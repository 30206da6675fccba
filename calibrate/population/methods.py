"""From FORM's design points to the β of the chosen method, for each limit state and for their series system."""

import numpy as np
from scipy import special

from ..errors import SolveError
from ..probability.marginal import Array
from ..reliability import sorm
from ..reliability.moments import linear_moments
from ..reliability.points import EXPLANATIONS, Verdict
from ..reliability.sampling import Plan, simulate
from ..reliability.system import series
from .model import SYSTEM
from .sized import Sized
from .state import SAMPLING, Flag, Options, State

_SORM_ADVICE = "use method = 'importance' or 'directional'"


def refine(state: State, options: Options) -> None:
    """Fill in `state.beta` and `state.system`."""
    sized = state.sized
    if options.method != "form":
        method = _sampled if options.method in SAMPLING else _sorm if options.method == "sorm" else _mean_value
        state.beta = np.array([method(sized, state, options, name) for name in state.names])
        for name, beta in zip(state.names, state.form):
            state.extras["limit_states", name, "beta_form"] = beta
    if options.method in SAMPLING:  # sampling does not rest on there being one smooth design point
        state.flags = [
            flag for flag in state.flags if flag.code not in ("several-design-points", "corner-design-point")
        ]
    if state.series and options.method in SAMPLING:
        state.system = _sampled(sized, state, options, SYSTEM)
    elif state.series:
        alpha = np.array([_widen(sized, name, SYSTEM, p.alpha) for name, p in zip(state.names, state.points)])
        _require(sized, SYSTEM, np.isfinite(alpha).all(axis=(0, 1)), f"a mode has no design point; {_SORM_ADVICE}")
        state.system, state.extras["pf_lower",], state.extras["pf_upper",] = series(state.beta, alpha)


def _require(sized: Sized, name: str, holds: Array | np.bool_, reason: str) -> None:
    if not holds.all():
        what = "series system" if name == SYSTEM else f"limit state '{name}'"
        raise SolveError(f"{sized.batch.describe(int(holds.argmin()))}, {what}: {reason}")


def _widen(sized: Sized, name: str, wider: str, vectors: Array) -> Array:
    """Vectors over one function's variables, laid out over those of another that includes them."""
    own, used = sized.model.used[name], sized.model.used[wider]
    result = np.zeros((len(used), vectors.shape[1]))
    for i, vector in zip(own, vectors):
        if i in used:
            result[used.index(i)] = vector
    return result


def _sorm(sized: Sized, state: State, options: Options, name: str) -> Array:
    points = state.points[state.names.index(name)]
    fit = sorm.principal_curvatures if options.sorm_fit == "curvature" else sorm.fitted_curvatures
    with np.errstate(all="ignore"):
        curvatures = fit(sized.problem(name), points)
        betas = {formula: sorm.sorm_beta(points.beta, curvatures, formula) for formula in sorm.FORMULAS}
    smooth = np.isfinite(curvatures).all(axis=(0, 1))
    _require(sized, name, smooth, f"SORM does not apply: no smooth surface fits the design point; {_SORM_ADVICE}")
    reason = "SORM does not apply: the surface curves towards the origin so much that 1 + βκ is about zero or less"
    _require(sized, name, np.isfinite(betas[options.sorm_formula]), f"{reason}; {_SORM_ADVICE}")
    for formula, beta in betas.items():
        state.extras["limit_states", name, f"pf_{formula.replace('-', '_')}"] = special.ndtr(-beta)
    return betas[options.sorm_formula]


def _mean_value(sized: Sized, state: State, options: Options, name: str) -> Array:
    spread = linear_moments(sized.problem(name), None)
    sound = np.isfinite(spread.mean) & np.isfinite(spread.sd) & (spread.sd > 0)
    _require(sized, name, sound, "MVFOSM does not apply: the limit state is flat or undefined at the means; use FORM")
    return spread.mean / spread.sd


def _centres(sized: Sized, state: State, name: str) -> Array:
    """All design points that bear on a limit state or on the system: (points, variables, components)."""
    layers = []
    for mode, points, rivals in zip(state.names, state.points, state.rivals):
        if name in (mode, SYSTEM):
            layers.append(_widen(sized, mode, name, points.u))
            for k in range(max((others.shape[1] for others in rivals.values()), default=0)):
                layer = np.full(points.alpha.shape, np.nan)
                for row, others in rivals.items():
                    if k < others.shape[1]:
                        layer[:, row] = others[:, k]
                layers.append(_widen(sized, mode, name, layer))
    return np.array(layers)


def _sampled(sized: Sized, state: State, options: Options, name: str) -> Array:
    batch = sized.batch
    modes = [i for i, mode in enumerate(state.names) if name in (mode, SYSTEM)]
    order = np.argsort(np.argsort(sized.model.used[name])).tolist()
    plan = Plan(options.method, batch.streams(options.seed), options.samples, options.target_cov, order)
    centres, nearest = _centres(sized, state, name), state.form[modes].min(axis=0)
    if name == SYSTEM and np.any(nearest < 0):  # the rare event is then that all modes survive: cover the origin too
        centres = np.concatenate([centres, np.where(nearest < 0, 0.0, np.nan) * np.ones_like(centres[:1])])
    estimate = simulate(sized.problem(name), plan, nearest, centres)
    failure = batch.model_failure("; ")
    _require(
        sized,
        name,
        ~estimate.undefined,
        "the limit state is undefined at enough samples to change p_f; truncate the variable that leaves its "
        f"domain, or guard the formula, as in sqrt(max(x, 0)){failure}",
    )
    for verdict in (Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS):
        hopeless = estimate.bound & np.all([state.points[i].verdict == verdict for i in modes], axis=0)
        _require(sized, name, ~hopeless, EXPLANATIONS[verdict])
    if options.method == "importance":
        _require(sized, name, ~estimate.bound, "no sample round the design point failed; use method = 'directional'")
    place = () if name == SYSTEM else ("limit_states", name)
    state.extras[*place, "pf_cov"] = estimate.cov
    state.extras[*place, "samples"] = estimate.samples
    state.extras[*place, "pf_is_bound"] = estimate.bound
    for code, rows in (("bound-only", estimate.bound), ("imprecise", ~estimate.precise & ~estimate.bound)):
        if rows.any():
            state.flags.append(Flag(code, None if name == SYSTEM else name, np.flatnonzero(rows)))
    return estimate.beta
