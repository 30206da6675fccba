"""Unions and intersections of linearised events (Hohenbichler and Rackwitz 1983).

Each event is a half-space given by its β and α, so two of them have the correlation α·α, and a system is a
multinormal integral. Arrays are (modes, problems) and (modes, variables, problems).
"""

import numpy as np
from scipy import special

from ..probability.families import log_density
from ..probability.lattice import lattice, legendre
from ..probability.marginal import Array

_LATTICE = 2048  # points: a probability is then good to about 1e-3
_RIDGE = 1e-10  # keeps the correlation matrix of parallel events factorable
_NODES_FOR_BOTH = 48  # of the Gauss–Legendre rule for the probability that two modes both fail
_NODES_FOR_ONE = 96  # and for the probability that one fails and the other does not
_CLOSED = 1e-7  # bounds that differ by less than this share need no integral
_PROBLEMS_AT_ONCE = 16  # each takes a whole lattice, so this bounds the memory


def independent_series(beta: Array) -> tuple[Array, Array]:
    """Return the system's β if the modes were independent, and its slope with respect to each mode's β."""
    log_safe = special.log_ndtr(beta)
    log_system = log_safe.sum(axis=0)
    system = np.minimum(special.ndtri_exp(log_system), beta.min(axis=0))
    return system, np.exp(log_system - log_safe + log_density(beta) - log_density(system))


def _both_fail(a: Array, b: Array, rho: Array) -> Array:
    """Return Φ₂(−a, −b; ρ), by Plackett's integral over the angle asin ρ, with nodes packed towards its end."""
    end, total = np.arcsin(np.clip(rho, -1, 1)), np.zeros(a.shape)
    for node, weight in zip(*legendre(_NODES_FOR_BOTH)):
        angle = end * (1 - node**2)
        total += weight * node * np.exp(-((a - b * np.sin(angle)) ** 2) / (2 * np.cos(angle) ** 2) - b * b / 2)
    return np.maximum(special.ndtr(-a) * special.ndtr(-b) + total * end / (2 * np.pi), 0)


def ditlevsen_bounds(beta: Array, alpha: Array) -> tuple[Array, Array]:
    """Return the lower and the upper bound on a series system's p_f (Ditlevsen 1979).

    The modes are taken likeliest first. For two modes the bounds are equal.
    """
    order = np.argsort(beta, axis=0)
    beta, alpha = np.take_along_axis(beta, order, 0), np.take_along_axis(alpha, order[:, None, :], 0)
    single = special.ndtr(-beta)
    lower, upper = single[0].copy(), single[0].copy()
    for k in range(1, len(beta)):
        joint = np.array([_both_fail(beta[j], beta[k], (alpha[j] * alpha[k]).sum(axis=0)) for j in range(k)])
        lower += np.maximum(single[k] - joint.sum(axis=0), 0)
        upper += np.maximum(single[k] - joint.max(axis=0), 0)
    return np.minimum(lower, 1), np.minimum(upper, 1)


def series(beta: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """Return a series system's β from the multinormal integral, and Ditlevsen's two bounds on its p_f."""
    with np.errstate(all="ignore"):
        lower, upper = ditlevsen_bounds(beta, alpha)
        pf = upper.copy()
        loose = np.flatnonzero(upper - lower > _CLOSED * upper)
        for i in range(0, loose.size, _PROBLEMS_AT_ONCE):
            rows = loose[i : i + _PROBLEMS_AT_ONCE]
            pf[rows] = np.clip(_union(beta[:, rows], alpha[:, :, rows]), lower[rows], upper[rows])
        system = -special.ndtri(pf)
        # Where p_f rounds to 0 or 1, the weakest mode is the answer to working precision.
        return np.where((pf > 0) & (pf < 1 - 1e-12), system, beta.min(axis=0)), lower, upper


def _union(beta: Array, alpha: Array) -> Array:
    """Return the probability that any mode fails, as Σ P(mode k fails and none before it does)."""
    orders = ([k, *range(k)] for k in range(1, len(beta)))
    return special.ndtr(-beta[0]) + sum(_first_fails_alone(beta[order], alpha[order]) for order in orders)


def fails_alone(beta: Array, alpha: Array) -> Array:
    """Return the probability that the first event happens and none of the others does."""
    if len(beta) == 2:
        return _one_of_two(beta[0], beta[1], alpha[0], alpha[1])
    parts = [slice(first, first + _PROBLEMS_AT_ONCE) for first in range(0, beta.shape[1], _PROBLEMS_AT_ONCE)]
    return np.concatenate([_first_fails_alone(beta[:, rows], alpha[:, :, rows]) for rows in parts])


def _one_of_two(a: Array, b: Array, first: Array, second: Array) -> Array:
    """Return P(Z₁ > a, Z₂ ≤ b) for two events whose α are `first` and `second`.

    It is Plackett's integral from ρ = 1, in which nothing cancels, however parallel the events are.
    """
    shares, weights = (column[:, None] for column in legendre(_NODES_FOR_ONE))
    end = 2 * np.arctan2(np.linalg.norm(first - second, axis=0), np.linalg.norm(first + second, axis=0))
    angle = np.maximum(end * shares**2, 1e-100)
    density = np.exp(-((a - b * np.cos(angle)) ** 2) / (2 * np.sin(angle) ** 2) - b * b / 2)
    parallel = np.where(a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a))
    return np.maximum(parallel, 0) + (weights * shares * density).sum(axis=0) * end / (2 * np.pi)


def _first_fails_alone(beta: Array, alpha: Array) -> Array:
    """Return the probability that only the first event happens, by Genz's (1992) conditioning on a fixed lattice."""
    modes = len(beta)
    shares = lattice(modes, _LATTICE)
    correlation = np.where(np.eye(modes), 1 + _RIDGE, np.einsum("ivm,jvm->mij", alpha, alpha))
    factor = np.linalg.cholesky(np.nan_to_num(correlation)).transpose(1, 2, 0)
    draws = [-special.ndtri_exp(special.log_ndtr(-beta[0]) + np.log(shares[0])[:, None])]
    survival = np.ones(draws[0].shape)
    for i in range(1, modes):
        passes = special.ndtr((beta[i] - sum(factor[i, j] * draws[j] for j in range(i))) / factor[i, i])
        survival *= passes
        draws.append(special.ndtri(np.clip(shares[i][:, None] * passes, 1e-300, 1 - 1e-16)))
    return special.ndtr(-beta[0]) * survival.mean(axis=0)
