"""The objectives. Each is a penalty on the residual of a row, which is Δ = β − β_T, or z − z_T, or a cost.

A function of the type `Terms` states one. The objective's value is the weighted sum of the penalties of all rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
#: From (residual, β_T) to the penalty, its slope, and a non-negative measure of its curvature.
Terms = Callable[[Array, Array], tuple[Array, Any, Any]]
_USUAL_C = 4.35  # of Hansen and Ditlevsen's penalty
_LARGEST_EXPONENT = 200.0  # the square of exp(200) is still far from overflow
#: The steps in β by which a user's penalty is differenced. A second difference needs a longer one, to stay above noise.
_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 0.01


@dataclass(frozen=True)
class Objective:
    """A penalty on each row's residual, and how the search should treat it. A flag that is left false costs only time,
    except `is_least_at_target`.
    """

    terms: Terms
    #: Very steep or very flat far from the target, so that the search should begin from the least-squares optimum.
    needs_approach: bool = False
    #: The penalty is least where β is at its target. A member of a map that ends elsewhere has then stalled.
    is_least_at_target: bool = False
    #: Plain Gauss–Newton steps reach its optimum, so that many runs or draws can be calibrated together.
    suits_gauss_newton: bool = False
    #: The penalty is convex in β, so that a smooth study has one optimum and needs only one start.
    is_convex: bool = False


def _exp(x: Array) -> tuple[Array, Array]:
    """Return exp(x) and its slope, continued as a straight line where it would come near overflow."""
    slope = np.exp(np.minimum(x, _LARGEST_EXPONENT))
    return slope * (1 + np.maximum(x - _LARGEST_EXPONENT, 0)), slope


def _log_ratio(delta: Array, target: Array) -> tuple[Array, Array]:
    """Return ln(p_f / p_T) and its slope to β, where `delta` is β − β_T."""
    beta = delta + target
    log_pf = special.log_ndtr(-beta)
    return log_pf - special.log_ndtr(-target), -np.exp(-beta * beta / 2 - log_pf) / np.sqrt(2 * np.pi)


def _squared(residual: Array, target: Array) -> tuple[Array, Any, Any]:
    """Return the terms of the squared residual."""
    return residual * residual, 2 * residual, 2.0


def _log_pf(delta: Array, target: Array) -> tuple[Array, Any, Any]:
    """Return the terms of (log₁₀ p_f − log₁₀ p_T)²."""
    decades, slope = (part / np.log(10) for part in _log_ratio(delta, target))
    return decades**2, 2 * decades * slope, 2 * slope**2


def _pf(delta: Array, target: Array) -> tuple[Array, Any, Any]:
    """Return the terms of (p_f / p_T − 1)²."""
    log_ratio, slope = _log_ratio(delta, target)
    ratio, growth = _exp(log_ratio)
    return (
        (ratio - 1) ** 2,
        2 * (ratio - 1) * growth * slope,
        2 * growth * np.maximum(2 * growth - 1, growth) * slope**2,
    )


def _custom(penalty: Callable[[Array, Array], Any]) -> Terms:
    """Return the terms of a user's penalty on (β, β_T). Its slope and curvature are central differences."""

    def terms(delta: Array, target: Array) -> tuple[Array, Any, Any]:
        def at(shift: float) -> Array:
            return np.asarray(penalty(delta + target + shift, target), dtype=float)

        value = at(0)
        slope = (at(_SLOPE_STEP) - at(-_SLOPE_STEP)) / (2 * _SLOPE_STEP)
        second_difference = at(_CURVATURE_STEP) + at(-_CURVATURE_STEP) - 2 * value
        return value, slope, np.maximum(second_difference, 0) / _CURVATURE_STEP**2

    return terms


@lru_cache
def _built_in(c: float) -> dict[str, Objective]:
    """Return the objectives by name. `c` is the skewness of Hansen and Ditlevsen's penalty, cΔ + exp(−cΔ) − 1."""

    def hansen_ditlevsen(delta: Array, target: Array) -> tuple[Array, Any, Any]:
        exponential, slope = _exp(-c * delta)
        return c * delta + exponential - 1, c * (1 - slope), c * c * slope

    def linear(residual: Array, target: Array) -> tuple[Array, Any, Any]:
        return residual, 1.0, 0.0

    plain = {"is_least_at_target": True, "suits_gauss_newton": True, "is_convex": True}
    return {
        "squared": Objective(_squared, **plain),
        "hansen-ditlevsen": Objective(hansen_ditlevsen, needs_approach=True, **plain),
        "log-pf": Objective(_log_pf, needs_approach=True, **plain),
        "pf": Objective(_pf, needs_approach=True, is_least_at_target=True),
        "resistance": Objective(_squared, is_convex=True),
        "floor": Objective(linear, is_convex=True),
        "cost": Objective(linear),
    }


def objective(name: str | Callable[[Array, Array], Any], c: float = _USUAL_C) -> Objective:
    """Return the objective for one of `NAMES`, or for a function that gives each row's penalty from (β, β_T)."""
    return Objective(_custom(name), needs_approach=True) if callable(name) else _built_in(c)[name]


NAMES = tuple(_built_in(_USUAL_C))
