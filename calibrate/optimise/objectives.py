"""Penalties on the residual of each row: Δ = β − β_T, or z − z_T, or a cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
#: (residual, β_T) -> the penalty, its slope, and a non-negative measure of its curvature
Terms = Callable[[Array, Array], tuple[Array, Any, Any]]
NAMES = ("squared", "hansen-ditlevsen", "log-pf", "pf", "resistance", "floor", "cost")
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Objective:
    terms: Terms
    #: Very steep or very flat far from the target, so that the search should begin from the least-squares optimum.
    needs_approach: bool = False


def _exp(x: Array) -> tuple[Array, Array]:
    """exp and its slope, continued as a straight line where it would come near overflow."""
    slope = np.exp(np.minimum(x, _LARGEST_EXPONENT))
    return slope * (1 + np.maximum(x - _LARGEST_EXPONENT, 0)), slope


def _log_ratio(delta: Array, target: Array) -> tuple[Array, Array]:
    """ln(p_f / p_T) and its slope."""
    beta = delta + target
    log_pf = special.log_ndtr(-beta)
    return log_pf - special.log_ndtr(-target), -np.exp(-beta * beta / 2 - log_pf) / np.sqrt(2 * np.pi)


def _squared(residual: Array, target: Array) -> tuple[Array, Any, Any]:
    return residual * residual, 2 * residual, 2.0


def _log_pf(delta: Array, target: Array) -> tuple[Array, Any, Any]:
    value, slope = (part / np.log(10) for part in _log_ratio(delta, target))
    return value**2, 2 * value * slope, 2 * slope**2


def _pf(delta: Array, target: Array) -> tuple[Array, Any, Any]:
    log_ratio, slope = _log_ratio(delta, target)
    ratio, growth = _exp(log_ratio)
    return (
        (ratio - 1) ** 2,
        2 * (ratio - 1) * growth * slope,
        2 * growth * np.maximum(2 * growth - 1, growth) * slope**2,
    )


def _custom(penalty: Callable[[Array, Array], Any]) -> Terms:
    def terms(delta: Array, target: Array) -> tuple[Array, Any, Any]:
        def at(shift: float) -> Array:
            return np.asarray(penalty(delta + target + shift, target), dtype=float)

        value = at(0)
        return value, (at(1e-6) - at(-1e-6)) / 2e-6, np.maximum(at(0.01) + at(-0.01) - 2 * value, 0) / 1e-4

    return terms


def objective(name: str | Callable[[Array, Array], Any], c: float = 4.35) -> Objective:
    """One of `NAMES`, or a function of the arrays (β, β_T) that gives each row's penalty."""

    def hansen_ditlevsen(delta: Array, target: Array) -> tuple[Array, Any, Any]:
        value, slope = _exp(-c * delta)
        return c * delta + value - 1, c * (1 - slope), c * c * slope

    if callable(name):
        return Objective(_custom(name), needs_approach=True)
    if name in ("floor", "cost"):
        return Objective(lambda residual, target: (residual, 1.0, 0.0))
    steep: dict[str, Terms] = {"hansen-ditlevsen": hansen_ditlevsen, "log-pf": _log_pf, "pf": _pf}
    return Objective(steep[name], needs_approach=True) if name in steep else Objective(_squared)
