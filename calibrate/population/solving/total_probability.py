"""β of a limit state that is more than one event.

Each regime's event has its own design point, and the regimes are added by total probability.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from ...probability.marginal import Array
from ...reliability.points import DesignPoints, Verdict
from ...reliability.problem import length
from ...reliability.system import fails_alone
from ..model.programs import Model
from ..model.regimes import Regime

CERTAIN = 37.0  # the β of an event that never happens; Φ is still a number there
_STEP = 1e-5  # in β, for the slope of a sum of normal probabilities
_INSIDE = 1 + 1e-9  # moves a point from a switch's boundary into its regime
#: By event.
Betas = Mapping[str, Array]
Points = Mapping[str, DesignPoints]


def cannot_fail(beta: Array) -> Array:
    """Mark the β that stand for an event which never happens."""
    return beta > CERTAIN - 1


def settle_certain(points: DesignPoints, *verdicts: Verdict) -> None:
    """Give the problems with these verdicts β = ±`CERTAIN`, in place, and count them as solved.

    A regime may well be unable to fail, or certain to, and a survival may be certain.
    """
    for verdict in verdicts:
        beta = CERTAIN if verdict is Verdict.NEVER_FAILS else -CERTAIN
        rows = points.verdict == verdict
        points.beta[rows], points.alpha[:, rows] = beta, 0
        points.steepness[rows], points.verdict[rows] = np.inf, Verdict.CONVERGED


def laid_over(model: Model, event: str, variables: Sequence[int], vectors: Array) -> Array:
    """Return vectors over an event's own variables as vectors over `variables`, with zeros for those it lacks."""
    laid_out = np.zeros((len(variables), vectors.shape[1]))
    for i, vector in zip(model.used[event], vectors):
        if i in variables:
            laid_out[variables.index(i)] = vector
    return laid_out


def share(model: Model, regime: Regime, beta: Betas) -> Array:
    """Return the probability of a regime, from the β of its switches."""
    return np.prod([special.ndtr(beta[name] * (1 if holds else -1)) for name, holds in zip(model.switches, regime)], 0)


def linearised(model: Model, events: Sequence[str], beta: Betas, points: Points) -> tuple[Array, Array]:
    """Return β and α of some events, with α over all the model's variables."""
    everything = range(len(model.formulas.names))
    alpha = [laid_over(model, event, everything, points[event].alpha) for event in events]
    return np.array([beta[event] for event in events]), np.array(alpha)


def terms(model: Model, modes: Sequence[str]) -> Iterator[tuple[Regime, list[str]]]:
    """Yield the union of some limit states in disjoint parts.

    Each part is a regime and a list of events, of which the first happens and the others do not.
    """
    for regime in model.regimes:
        passed = list(dict.fromkeys(model.branches[name, regime] for name in model.survived))
        for event in dict.fromkeys(model.branches[mode, regime] for mode in modes):
            yield regime, [event, *passed]
            passed.append(event)


def combined(model: Model, modes: Sequence[str], beta: Betas, points: Points) -> Array:
    """Return β of the union of the limit states `modes`, where nothing is known to have been survived."""
    total = sum(
        share(model, regime, beta)
        * (fails_alone(*linearised(model, events, beta, points)) if events[1:] else special.ndtr(-beta[events[0]]))
        for regime, events in terms(model, modes)
    )
    return -special.ndtri(np.minimum(total, 1 - 1e-16))


def slope(model: Model, mode: str, beta: Betas, points: Points, change: Betas) -> Array:
    """Return the change in a limit state's β for a `change` in its events' β. Their directions are held."""
    size = np.maximum(np.max([np.abs(event_change) for event_change in change.values()], axis=0), 1e-300)
    up, down = (
        combined(
            model,
            [mode],
            {event: beta[event] + way * event_change / size for event, event_change in change.items()},
            points,
        )
        for way in (_STEP, -_STEP)
    )
    return (up - down) / (2 * _STEP) * size


def regime_points(model: Model, mode: str, variables: Sequence[int], points: Points, side: Array) -> Array:
    """Return, for each regime, the nearest point at which it fails or, with `side` = −1, holds.

    The shape is (regimes, variables, components).
    """
    by_regime = []
    for regime in model.regimes:
        switch_signs = {name: -1 if holds else 1 for name, holds in zip(model.switches, regime)}
        by_regime.append(
            sum(
                laid_over(model, event, variables, points[event].u * _INSIDE * (way * points[event].beta > 0))
                for event, way in [(model.branches[mode, regime], side), *switch_signs.items()]
            )
        )
    return np.array(by_regime)


def leading_points(model: Model, mode: str, total: Array, points: Points) -> DesignPoints:
    """Return what stands for a limit state's design point: that of the regime which adds most to its probability.

    `total` is the limit state's β over all the regimes.
    """
    branches = [points[model.branches[mode, regime]] for regime in model.regimes]
    if len(branches) == 1:
        return branches[0]
    side, beta = np.where(total < 0, -1.0, 1.0), {event: event_points.beta for event, event_points in points.items()}
    parts = [
        share(model, regime, beta) * special.ndtr(-side * branch.beta)
        for regime, branch in zip(model.regimes, branches)
    ]
    lead, columns = np.nan_to_num(parts).argmax(axis=0), np.arange(total.size)
    u = regime_points(model, mode, model.used[mode], points, side)[lead, :, columns].T
    branch_alphas = np.array(
        [laid_over(model, model.branches[mode, r], model.used[mode], b.alpha) for r, b in zip(model.regimes, branches)]
    )
    distance = side * length(u)
    return DesignPoints(
        distance,
        np.where(distance == 0, branch_alphas[lead, :, columns].T, -u / distance),
        np.array([branch.steepness for branch in branches])[lead, columns],
        np.max([event_points.verdict for event_points in points.values()], axis=0),
    )
