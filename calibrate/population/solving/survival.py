"""β given that something was survived: P(failure and survived) / P(survived), from linearised events."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...errors import SolveError
from ...probability.marginal import Array
from ...reliability.intersection import Surface, joint_planes, joint_point
from ...reliability.problem import ROUGH_PRECISION
from ...reliability.system import fails_alone, series
from ..model.sized import Sized
from .total_probability import CERTAIN, Points, laid_over, linearised, share, terms

_LEAST_SURVIVAL = 1e-6  # a structure that has survived against such odds shows that the model is wrong


def conditional(sized: Sized, modes: Sequence[str], points: Points) -> Array:
    """Return β of the union of the limit states `modes`, given all that was survived."""
    model, beta = sized.model, {name: event_points.beta for name, event_points in points.items()}
    with np.errstate(all="ignore"):
        fails_and_survived = sum(
            share(model, regime, beta) * fails_alone(*_tangent_planes(sized, events, points))
            for regime, events in terms(model, modes)
        )
    return -special.ndtri(np.minimum(fails_and_survived / _survival_probability(sized, points), 1 - 1e-16))


def _survival_probability(sized: Sized, points: Points) -> Array:
    """Return the probability of all that was survived, or raise `SolveError` if that is all but impossible."""
    model, total = sized.model, np.zeros(1)
    beta = {name: event_points.beta for name, event_points in points.items()}
    for regime in model.regimes:
        events = list(dict.fromkeys(model.branches[name, regime] for name in model.survived))
        regime_beta = beta[events[0]] if len(events) == 1 else series(*linearised(model, events, beta, points))[0]
        total = total + share(model, regime, beta) * special.ndtr(regime_beta)
    if np.any(unlikely := total < _LEAST_SURVIVAL):
        row = int(unlikely.argmax())
        least = min(model.survived, key=lambda name: min(beta[model.branches[name, r]][row] for r in model.regimes))
        raise SolveError(
            f"{sized.batch.describe(row)}: {model.describe(least)} is all but impossible (its probability is "
            f"{total[row]:.1g}); a formula there is positive where the structure survived, so check its sign and size"
        )
    return total


def _tangent_planes(sized: Sized, events: Sequence[str], points: Points) -> tuple[Array, Array]:
    """Return β and α of planes for the case that the first event happens and the others do not.

    The planes are taken next to the joint design point. An event keeps the plane of its own design point where it is
    certain, or where no other is found. The accuracy check samples every conditional β, so it judges these too.
    """
    beta, alpha = linearised(sized.model, events, {name: points[name].beta for name in events}, points)
    tolerance = max(sized.problem(name).tolerance for name in events)
    fails, *hold = (_surface(sized, name) for name in events)
    joint_beta, joint_alpha = joint_planes(fails, hold, -beta[0] * alpha[0], tolerance)
    has_joint_plane = np.isfinite(joint_beta) & (np.abs(beta) < CERTAIN)
    return np.where(has_joint_plane, joint_beta, beta), np.where(has_joint_plane[:, None], joint_alpha, alpha)


def likeliest_point(sized: Sized, events: Sequence[str], start: Array) -> Array:
    """Return the likeliest point at which the first event happens and the others do not.

    The point has a coordinate for every variable of the model, and is NaN where it is not found.
    """
    fails, *hold = (_surface(sized, name) for name in events)
    return joint_point(fails, hold, start, ROUGH_PRECISION / 10)


def _surface(sized: Sized, event: str) -> Surface:
    """Return an event's value and gradient as a function of all the model's variables."""
    model, problem = sized.model, sized.problem(event)

    def at(u: Array) -> tuple[Array, Array]:
        value, gradient = problem.gradient(u[list(model.used[event])])
        return value, laid_over(model, event, range(len(u)), gradient)

    return at
