"""The distribution families, each written as x = location + scale · T(z) of a standard normal z.

Parameters are scalars or arrays with one entry per component. Tail probabilities are never formed as 1 − p.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .tabulated import tabulated

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LARGEST_EXPONENT = 100.0  # products and squares of such values are still numbers
_GUMBEL_SCALE = math.sqrt(6) / math.pi
#: Beyond this |z|, the tail probability nears underflow, so the Gumbel value is taken from its logarithm.
_FAR_TAIL = 30
#: Newton's steps for a Weibull or Fréchet shape are monotone, so this bound is only a safeguard.
_MOST_NEWTON_STEPS = 60
#: Below this 1 / shape, the Gumbel limit is kept, since the difference of ln Γ would lose its digits.
_SMALL_SPREAD = 1e-5
#: The search for the shape ends when its relative step is below this.
_SHAPE_TOLERANCE = 1e-10
#: Below this |ξ|, the GEV's moments come from a series, since the closed forms cancel.
_SMALL_XI = 1e-3
#: A difference from 1 that is below this has lost digits, and is computed directly instead.
_ROUGH_DIFFERENCE = 1e-3


class Moments(NamedTuple):
    """What a family is fitted to. `cov` is passed beside `sd` because it is often one number for all components.

    `lower` is also the shift of a positive family, and `shape` Student's degrees of freedom.
    """

    mean: Any
    sd: Any
    cov: Any
    lower: Any = None
    upper: Any = None
    shape: Any = None


@dataclass(frozen=True)
class Family:
    """A family as the transform T of a standard normal z. The fields after `positive` only save time."""

    fit: Callable[[Moments], tuple[Any, ...]]  # -> location, scale, *shapes
    forward: Callable[..., tuple[Any, Any]]  # z, *shapes -> T, dT/dz
    inverse: Callable[..., Any]  # T, *shapes -> z, infinite outside the support
    positive: bool = False  # and then the location is its lower end
    bend: Callable[..., Any] | None = None  # dx/dz, *shapes -> d²x/dz², where that is simple
    value: Callable[..., Any] | None = None  # T alone, where that saves time
    costly: bool = False  # T is the inverse of a special function
    log_below: Callable[..., Any] | None = None  # T, *shapes -> ln F, where that needs no way through z
    of_gumbel: Callable[..., Any] | None = None  # T from −ln(−ln F), which spares a maximum the way through z


def log_density(z: Any) -> Any:
    """Return ln φ(z), the logarithm of the standard normal density."""
    return -0.5 * z * z - _LOG_ROOT_2PI


def hazard(beta: Any) -> Any:
    """Return φ(β) / Φ(−|β|): the relative change of the rarer outcome's probability for each unit of β."""
    with np.errstate(invalid="ignore"):
        return np.exp(log_density(beta) - special.log_ndtr(-np.abs(beta)))


def normal_from_tails(below: Any, above: Any) -> Any:
    """Return the z with Φ(z) = below and Φ(−z) = above, taken from whichever is more precise."""
    is_low = below < 0.5
    z = special.ndtri(np.where(is_low, below, above))
    return np.where(is_low, z, -z)


def _minus_log_cdf(z: Any) -> tuple[Any, Any]:
    """Return −ln Φ(z) and Φ(z), precise in both tails up to |z| = 37."""
    tail, is_upper = special.ndtr(-np.abs(z)), np.greater_equal(z, 0)
    count = np.count_nonzero(is_upper)
    if count == is_upper.size:
        return -np.log1p(-tail), 1 - tail
    if not count:
        return -np.log(tail), tail
    return -np.where(is_upper, np.log1p(-tail), np.log(tail)), np.where(is_upper, 1 - tail, tail)


def _gumbel(z: Any) -> tuple[Any, Any]:
    """Return T = −ln(−ln Φ(z)) and dT/dz. The extreme-value families and the exponential are functions of it."""
    minus_log_below, below = _minus_log_cdf(z)
    value, slope = -np.log(minus_log_below), np.exp(log_density(z)) / (below * minus_log_below)
    is_far = np.abs(z) > _FAR_TAIL
    if np.count_nonzero(is_far):
        log_below = special.log_ndtr(z)
        exact = np.where(z > 0, -special.log_ndtr(-z), -np.log(-log_below))
        return np.where(is_far, exact, value), np.where(is_far, np.exp(log_density(z) - log_below + exact), slope)
    return value, slope


def _gumbel_inverse(t: Any) -> Any:
    return special.ndtri_exp(-np.exp(-t))


def _gumbel_min(z: Any) -> tuple[Any, Any]:
    value, slope = _gumbel(-z)
    return -value, slope


def _exponent_of(base: Callable[[Any], tuple[Any, Any]]) -> Callable[..., tuple[Any, Any]]:
    """Return the transform exp(spread · T) of a base transform T, with its slope."""

    def forward(z: Any, spread: Any) -> tuple[Any, Any]:
        inner, slope = base(z)
        value = np.exp(spread * inner)
        return value, value * (spread * slope)

    return forward


def _log(t: Any) -> Any:
    return np.log(np.maximum(t, 0))


def _weibull_log_below(t: Any, s: Any) -> Any:
    power = np.exp(_log(t) / s)
    return np.where(power > 1, np.log1p(-np.exp(-power)), np.log(-np.expm1(-power)))


def _lognormal_fit(moments: Moments) -> tuple[Any, ...]:
    variance = np.log1p(moments.cov**2)
    return 0.0, moments.mean * np.exp(-variance / 2), np.sqrt(variance)


def _power_fit(side: int) -> Callable[[Moments], tuple[Any, ...]]:
    """Return the fit of Weibull (`side` +1) or Fréchet (−1) to moments.

    It finds s = 1 / shape with Γ(1 ± 2s) / Γ(1 ± s)² = 1 + cov², by Newton's method.
    """

    def fit(moments: Moments) -> tuple[Any, ...]:
        log_moment_ratio = np.log1p(moments.cov**2)
        s = _GUMBEL_SCALE * np.sqrt(log_moment_ratio)
        if side < 0:  # start above the root and below the pole at 1/2, so that Newton's steps are monotone
            s = np.minimum(s, 0.5 - 0.125 * np.exp(-log_moment_ratio))
        for _ in range(_MOST_NEWTON_STEPS):
            gap = special.gammaln(1 + 2 * side * s) - 2 * special.gammaln(1 + side * s) - log_moment_ratio
            slope = 2 * side * (special.digamma(1 + 2 * side * s) - special.digamma(1 + side * s))
            step = np.where(s > _SMALL_SPREAD, gap / slope, 0.0)
            s = s - step
            if not np.any(np.abs(step) > _SHAPE_TOLERANCE * s):
                break
        return 0.0, moments.mean / special.gamma(1 + side * s), s

    return fit


def _by_tail(z: Any, lower: Callable[..., Any], upper: Callable[..., Any], *shapes: Any) -> Any:
    """Return a costly quantile at Φ(z), evaluated once for each point from the nearer tail.

    `lower` and `upper` take the shapes, and then the probability of their own tail.
    """
    z, *shape_arrays = np.broadcast_arrays(z, *shapes)
    tail, is_low, value = np.asarray(special.ndtr(-np.abs(z))), z < 0, np.empty(z.shape)
    for is_in_tail, quantile in ((is_low, lower), (~is_low, upper)):
        value[is_in_tail] = quantile(*(shape[is_in_tail] for shape in shape_arrays), tail[is_in_tail])
    return value


def _gamma(z: Any, k: Any) -> tuple[Any, Any]:
    t = _by_tail(z, special.gammaincinv, special.gammainccinv, k)
    return t, np.where(t > 0, np.exp(log_density(z) - special.xlogy(k - 1, t) + t + special.gammaln(k)), 0.0)


def _beta_fit(moments: Moments) -> tuple[Any, ...]:
    width = moments.upper - moments.lower
    share = (moments.mean - moments.lower) / width
    size = share * (1 - share) / (moments.sd / width) ** 2 - 1
    return moments.lower, width, share * size, (1 - share) * size


def _beta(z: Any, a: Any, b: Any) -> tuple[Any, Any]:
    gap = _by_tail(z, special.betaincinv, lambda a, b, tail: special.betaincinv(b, a, tail), a, b)
    t, rest = np.where(z < 0, gap, 1 - gap), np.where(z < 0, 1 - gap, gap)
    log_pdf = special.xlogy(a - 1, t) + special.xlogy(b - 1, rest) - special.betaln(a, b)
    return t, np.where(gap > 0, np.exp(log_density(z) - log_pdf), 0.0)


def _beta_inverse(t: Any, a: Any, b: Any) -> Any:
    t = np.clip(t, 0, 1)
    return normal_from_tails(special.betainc(a, b, t), special.betainc(b, a, 1 - t))


def gev_moments(xi: Any) -> tuple[Any, Any]:
    """Return the mean and sd of T = (exp(ξ·gumbel) − 1) / ξ. Near ξ = 0 they come from the series of ln Γ(1 − ξ)."""
    is_small = np.abs(xi) < _SMALL_XI
    z2, z3, z4 = special.zeta([2, 3, 4])
    first = np.where(is_small, np.euler_gamma + xi * (z2 / 2 + xi * z3 / 3), special.gammaln(1 - xi) / xi)
    second = np.where(
        is_small,
        z2 + xi * (2 * z3 + xi * 3.5 * z4),
        (special.gammaln(1 - 2 * xi) - 2 * special.gammaln(1 - xi)) / xi**2,
    )
    return first * special.exprel(xi * first), np.exp(xi * first) * np.sqrt(second * special.exprel(xi**2 * second))


def _gev_fit(moments: Moments) -> tuple[Any, ...]:
    mean, sd = gev_moments(moments.shape)
    return moments.mean - moments.sd / sd * mean, moments.sd / sd, moments.shape


def student_variance(dof: Any) -> Any:
    """Return the variance of Student's t, which is infinite up to two degrees of freedom."""
    return np.where(dof > 2, dof / (dof - 2), np.inf)


def _student(z: Any, dof: Any) -> tuple[Any, Any]:
    """Return Student's t at Φ(z) and its slope, from the incomplete beta function, which is precise in the tails."""
    tails = 2 * special.ndtr(-np.abs(z))
    outer = special.betaincinv(dof / 2, 0.5, tails)
    inner = np.asarray(1 - outer)
    if np.any(is_rough := inner < _ROUGH_DIFFERENCE):
        inner[is_rough] = special.betainccinv(
            0.5, *(argument[is_rough] for argument in np.broadcast_arrays(dof / 2, tails))
        )
    ratio = inner / outer
    log_pdf = -(dof + 1) / 2 * np.log1p(ratio) - np.log(dof) / 2 - special.betaln(dof / 2, 0.5)
    return np.sign(z) * np.sqrt(dof * ratio), np.exp(log_density(z) - log_pdf)


def _compressed_student(z: Any, dof: Any) -> tuple[Any, Any]:
    """Return asinh of Student's t, and its slope. Its tails are gentle enough for a table."""
    value, slope = _student(z, dof)
    return np.arcsinh(value), slope / np.hypot(1, value)


_compressed_student_value = tabulated(_compressed_student, logarithmic=False)


def _student_value(z: Any, dof: Any) -> Any:
    return np.sinh(_compressed_student_value(z, dof))


def _log_student_value(z: Any, spread: Any, dof: Any) -> Any:
    return _capped_exp(spread * _student_value(z, dof))


def _capped_exp(exponent: Any) -> Any:
    return np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _student_inverse(t: Any, dof: Any) -> Any:
    return -np.sign(t) * special.ndtri(special.stdtr(dof, -np.abs(t)))


def _log_student(z: Any, spread: Any, dof: Any) -> tuple[Any, Any]:
    """Return exp(spread · t) for Student's t, and its slope. It is capped, and flat, where it would overflow."""
    t, slope = _student(z, dof)
    value = _capped_exp(spread * t)
    return value, np.where(np.abs(spread * t) < _LARGEST_EXPONENT, value * spread * slope, 0)


def _log_student_fit(moments: Moments) -> tuple[Any, ...]:
    _, median, spread = _lognormal_fit(moments)
    return 0.0, median, spread / np.sqrt(student_variance(moments.shape)), moments.shape


def _gev(z: Any, xi: Any) -> tuple[Any, Any]:
    value, slope = _gumbel(z)
    return value * special.exprel(xi * value), np.exp(xi * value) * slope


def _gumbel_fit(side: int) -> Callable[[Moments], tuple[Any, ...]]:
    """Return the fit to moments of Gumbel for maxima (`side` +1) or for minima (−1)."""
    return lambda moments: (
        moments.mean - side * np.euler_gamma * _GUMBEL_SCALE * moments.sd,
        _GUMBEL_SCALE * moments.sd,
    )


_weibull = _exponent_of(_gumbel_min)

FAMILIES: dict[str, Family] = {
    "normal": Family(
        lambda m: (m.mean, m.sd), lambda z: (z, 1.0), lambda t: t, bend=lambda slope: 0.0, value=lambda z: z
    ),
    "lognormal": Family(
        _lognormal_fit,
        _exponent_of(lambda z: (z, 1.0)),
        lambda t, s: _log(t) / s,
        positive=True,
        bend=np.multiply,
        value=lambda z, s: np.exp(s * z),
    ),
    "gumbel": Family(
        _gumbel_fit(1),
        _gumbel,
        _gumbel_inverse,
        value=tabulated(_gumbel, logarithmic=False),
        of_gumbel=lambda y: y,
        log_below=lambda t: -np.exp(-t),
    ),
    "gumbel_min": Family(_gumbel_fit(-1), _gumbel_min, lambda t: -_gumbel_inverse(-t)),
    "weibull": Family(
        _power_fit(1),
        _weibull,
        lambda t, s: -_gumbel_inverse(-_log(t) / s),
        positive=True,
        log_below=_weibull_log_below,
    ),
    "frechet": Family(_power_fit(-1), _exponent_of(_gumbel), lambda t, s: _gumbel_inverse(_log(t) / s), positive=True),
    "gamma": Family(
        lambda m: (0.0, m.mean * m.cov**2, m.cov**-2.0),
        _gamma,
        lambda t, k: normal_from_tails(special.gammainc(k, np.maximum(t, 0)), special.gammaincc(k, np.maximum(t, 0))),
        positive=True,
        value=tabulated(_gamma, logarithmic=True),
        costly=True,
    ),
    "uniform": Family(
        lambda m: (m.mean - math.sqrt(3) * m.sd, math.sqrt(12) * m.sd),
        lambda z: (special.ndtr(z), np.exp(log_density(z))),
        lambda t: special.ndtri(np.clip(t, 0, 1)),
    ),
    "exponential": Family(
        lambda m: (m.mean - m.sd, m.sd), lambda z: _weibull(z, 1.0), lambda t: -special.ndtri_exp(-np.maximum(t, 0))
    ),
    "beta": Family(_beta_fit, _beta, _beta_inverse, value=tabulated(_beta, logarithmic=True), costly=True),
    "student": Family(
        lambda m: (m.mean, m.sd / np.sqrt(student_variance(m.shape)), m.shape),
        _student,
        _student_inverse,
        value=_student_value,
    ),
    "log_student": Family(
        _log_student_fit,
        _log_student,
        lambda t, s, dof: _student_inverse(_log(t) / s, dof),
        positive=True,
        value=_log_student_value,
    ),
    "gev": Family(
        _gev_fit,
        _gev,
        lambda t, xi: _gumbel_inverse(np.where(xi == 0, t, np.log1p(np.maximum(xi * t, -1)) / xi)),
        of_gumbel=lambda y, xi: y * special.exprel(xi * y),
    ),
}
