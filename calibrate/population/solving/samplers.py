"""β of a limit state or of the system by Monte Carlo, importance sampling, directional or subset simulation.

The methods themselves are in `reliability`. This module gives them FORM's design points, divides out what was survived,
and turns their estimates into the columns of a result.
"""

from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ...probability.marginal import Array
from ...reliability.estimate import ROUNDING_ALLOWANCE, Estimate, Plan
from ...reliability.points import EXPLANATIONS, Verdict
from ...reliability.sampling import simulate
from ..model.events import SURVIVAL, SYSTEM, given_survival, simulated
from ..model.sized import Sized
from .methods import Sampler
from .state import Event, State
from .total_probability import CERTAIN, cannot_fail, laid_over, regime_points

#: Arrays over the components, by key: "beta", "is_imprecise", "has_missed", and some or all of `RECORDED`.
SampledColumns = dict[str, Array]
#: The columns that go into each component's record.
RECORDED = ("pf_cov", "samples", "pf_is_bound", "by_importance")

_MOST_PULSES = 5e9  # that Monte Carlo draws of one load unless `samples` asks for more: a few minutes' work
_SURVIVING_LIVES = 400_000  # they give a survival of one in ten to 0.5 %
#: A conditional p_f is the ratio of two estimates, which share the CoV that is aimed at. The squares add up to 1.
_SURVIVAL_COV_SHARE = 0.5
_FAILURE_COV_SHARE = 0.75**0.5
_LEAST_SURVIVAL_COV = 0.002  # a finer one would cost too many samples


class _Survival(NamedTuple):
    """For each component: the probability of all that was survived, and the CoV of that estimate."""

    probability: Array
    cov: Array


def sampler(state: State, method: Sampler) -> Callable[[str], SampledColumns]:
    """Return a function that samples a limit state of the batch, or its `SYSTEM`, by name.

    What was survived is the same for all of them, and is sampled here once.
    """
    return partial(_sample_columns, state, method, survival=_sample_survival(state, method))


def _sample_columns(state: State, method: Sampler, name: str, survival: _Survival | None) -> SampledColumns:
    """Sample one limit state or the system, and return its columns."""
    modes = state.modes_of(name)
    mode_rows = [state.names.index(mode) for mode in modes]
    form_beta = state.form[mode_rows].min(axis=0)

    if survival is None:
        estimate = _simulate_function(state, method, name, modes, form_beta)
    else:
        finer_method = replace(method, target_cov=method.target_cov * _FAILURE_COV_SHARE)
        fails_and_survived = _simulate_function(state, finer_method, given_survival(name), modes, form_beta)
        estimate = _divide_by_survival(fails_and_survived, survival, method.target_cov)
    estimate = _settle_one_sided(state, name, mode_rows, estimate)

    return {
        "beta": estimate.beta,
        "pf_cov": estimate.cov,
        "samples": estimate.samples,
        "pf_is_bound": estimate.bound,
        "is_imprecise": ~estimate.precise & ~estimate.bound,
        "has_missed": estimate.missed,
    }


def _settle_one_sided(state: State, name: str, mode_rows: list[int], estimate: Estimate) -> Estimate:
    """Return the estimate with β = `CERTAIN` where the limit state cannot fail, but another one governs.

    Raise `SolveError` for a component at which FORM and the samples agree that it never fails, or that it always does.
    """

    def is_confirmed(verdict: Verdict) -> Array:
        has_verdict = np.all([state.points[row].verdict == verdict for row in mode_rows], axis=0)
        return estimate.bound & has_verdict

    is_safe = estimate.bound & (estimate.beta > 0) & cannot_fail(state.form)  # (limit states, components)
    never_fails = is_confirmed(Verdict.NEVER_FAILS) | is_safe.all(axis=0)
    state.require(name, ~never_fails, EXPLANATIONS[Verdict.NEVER_FAILS])
    state.require(name, ~is_confirmed(Verdict.ALWAYS_FAILS), EXPLANATIONS[Verdict.ALWAYS_FAILS])

    another_governs = is_safe[mode_rows].all(axis=0)
    if not another_governs.any():
        return estimate
    return replace(
        estimate,
        beta=np.where(another_governs, CERTAIN, estimate.beta),
        bound=estimate.bound & ~another_governs,
        precise=estimate.precise | another_governs,
    )


def _sample_survival(state: State, method: Sampler) -> _Survival | None:
    """Estimate the probability of all that was survived, or return None if nothing was.

    That probability is seldom small, so importance sampling is used whatever the method. The exception is Monte Carlo
    with load histories: it is the reference for their integration, and so must not rest on it.
    """
    model = state.sized.model
    if not model.survived:
        return None

    target_cov = max(method.target_cov * _SURVIVAL_COV_SHARE, _LEAST_SURVIVAL_COV)
    if method.name == "monte-carlo" and model.calendar:
        affordable_lives = int(_MOST_PULSES / np.max(model.calendar.pulses(state.sized.values)))
        survival_method = replace(method, samples=min(_SURVIVING_LIVES, affordable_lives), target_cov=target_cov)
    else:
        survival_method = replace(method, name="importance", samples=None, target_cov=target_cov)

    no_form_beta = np.full(state.batch.size, np.nan)
    estimate = _simulate_function(state, survival_method, SURVIVAL, model.survived, no_form_beta)

    all_survived = estimate.bound & (estimate.beta > 0)
    probability = np.where(all_survived, 1, special.ndtr(estimate.beta))
    standard_error = np.nan_to_num(estimate.cov) * special.ndtr(-np.abs(estimate.beta))
    return _Survival(probability, standard_error / probability)


def _divide_by_survival(joint: Estimate, survival: _Survival, target_cov: float) -> Estimate:
    """Return the estimate of P(failure | survived), from the `joint` estimate of P(failure and survived)."""
    joint_pf = special.ndtr(-joint.beta)
    pf = np.minimum(joint_pf / survival.probability, 1 - 1 / joint.samples)  # noise must not take it to 1
    beta = -special.ndtri(pf)

    # An estimate's CoV is that of the rarer outcome. So it is converted to that of failure, and back at the end.
    joint_pf_cov = joint.cov * np.minimum(special.ndtr(joint.beta) / joint_pf, 1)
    pf_cov = np.hypot(joint_pf_cov, survival.cov)
    cov = pf_cov * (special.ndtr(-beta) / special.ndtr(-np.abs(beta)))
    return replace(joint, beta=beta, cov=cov, precise=cov <= ROUNDING_ALLOWANCE * target_cov)


def _simulate_function(state: State, method: Sampler, function: str, modes: list[str], form_beta: Array) -> Estimate:
    """Sample one of the model's functions, guided by the design points of the events `modes`.

    `form_beta` is FORM's estimate, or NaN. Raise `SolveError` if the function is undefined often enough to matter.
    """
    sized = state.sized
    streams: list[tuple[int, ...]] = list(sized.batch.streams(method.seed))
    if function == SURVIVAL:  # its error must be independent of the failure's
        streams = [(*stream, 1) for stream in streams]

    draws_pulses = method.name == "monte-carlo" and sized.model.calendar is not None
    if draws_pulses:
        function = simulated(function)

    # Each variable takes the random numbers of its rank in the study, whatever its place in the formula.
    variable_ranks = np.argsort(np.argsort(sized.model.used[function])).tolist()
    plan = Plan(method.name, streams, method.samples, method.target_cov, variable_ranks)
    if draws_pulses:
        estimate = _simulate_lives(sized, function, plan)
    else:
        estimate = simulate(sized.problem(function), plan, form_beta, _design_points(state, modes, function))

    state.require(
        modes[0] if len(modes) == 1 else SYSTEM,
        ~estimate.undefined,
        "the formula is undefined at enough samples to change p_f; truncate the variable that leaves its "
        f"domain, or guard the formula, as in sqrt(max(x, 0)){sized.batch.model_failure('; ')}",
    )
    return estimate


def _simulate_lives(sized: Sized, function: str, plan: Plan) -> Estimate:
    """Run Monte Carlo on lives that are drawn pulse by pulse. Each component has its own calendar, so it goes alone."""
    assert sized.model.calendar is not None
    pulse_counts = np.broadcast_to(sized.model.calendar.pulses(sized.values), sized.batch.size)
    not_needed = np.empty(0)  # Monte Carlo uses neither FORM's β nor its design points

    estimates = []
    for row, pulse_count in enumerate(pulse_counts):
        affordable_lives = int(_MOST_PULSES / max(pulse_count, 1))
        lives = plan.samples or min(plan.most, affordable_lives)
        component_plan = replace(plan, streams=[plan.streams[row]], samples=lives)
        problem = sized.problem(function).take(np.array([row]))
        estimates.append(simulate(problem, component_plan, not_needed, not_needed))

    fields = zip(*map(astuple, estimates))
    return Estimate(*map(np.concatenate, fields))


def _design_points(state: State, modes: list[str], function: str) -> Array:
    """Return all the design points that bear on the events `modes`, as (points, variables of `function`, components).

    A component that has fewer points than another is padded with NaN.
    """
    model = state.sized.model
    variables = model.used[function]
    layers: list[Array] = []

    if model.switches:  # the nearest point of failure within each regime
        side = np.where(state.form.min(axis=0) < 0, -1.0, 1.0)
        for mode in modes:
            layers.extend(regime_points(model, mode, variables, state.event_points, side))

    branches = dict.fromkeys(model.branches[mode, regime] for mode in modes for regime in model.regimes)
    for event in branches:
        for layer in _point_layers(state.events[event]):
            layers.append(laid_over(model, event, variables, layer))
    return np.array(layers)


def _point_layers(event: Event) -> list[Array]:
    """Return an event's design points, then each component's first rival, then its second, and so on.

    Each layer is (variables, components), with NaN where a component has no such point.
    """
    points = event.points
    layers = [np.where(cannot_fail(points.beta), np.nan, points.u)]
    for row, rivals in event.rivals.items():
        for depth, rival in enumerate(rivals.T, start=1):
            if depth == len(layers):
                layers.append(np.full(points.alpha.shape, np.nan))
            layers[depth][:, row] = rival
    return layers
