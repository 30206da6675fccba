"""One random variable across a batch of components."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from . import parametric
from .families import FAMILIES, Family, Moments, log_density, normal_from_tails

Array = NDArray[Any]


class DistributionError(ValueError):
    """Parameters that no distribution has. `row` is the first component affected, or None if all are."""

    def __init__(self, message: str, bad: Any) -> None:
        super().__init__(message)
        self.row = int(np.argmax(bad)) if np.ndim(bad) else None


def _is_one_for_all(value: Any) -> bool:
    return not isinstance(value, np.ndarray) or not value.ndim or (value.ndim > 1 and value.shape[1] == 1)


def pick(value: Any, rows: Any) -> Any:
    """Some components' share of a parameter that may be one number for all."""
    if _is_one_for_all(value):
        return value
    return value[rows] if value.ndim == 1 else value.take(np.atleast_1d(rows), axis=1)  # of several variables


def for_each(value: Any, size: int) -> Array:
    """An entry for each component, of a value that may be one number for all."""
    return value if np.shape(value) == (size,) else np.full(size, value)


@cache
def hermite_rule() -> tuple[Array, Array]:
    """Nodes and weights for an expectation over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class Marginal:
    """Each parameter is a number or has one entry per component. In a stack, it has a row for each variable."""

    family: Family
    location: Any
    scale: Any
    shapes: tuple[Any, ...]
    mean: Any  # of the parent distribution, as is `sd`
    sd: Any
    power: Any = None  # the distribution function is raised to this
    window: tuple[Any, Any] | None = None  # truncation limits, as standard normal values
    #: With `power`, the chance that each repetition acts. The variable is then the largest, given that one does.
    occurs: Any = None

    def take(self, rows: Any) -> Marginal:
        if self._is_shared:
            return self
        return self.remade(lambda value: pick(value, rows))

    @cached_property
    def _is_shared(self) -> bool:
        """By all the components."""
        return all(map(_is_one_for_all, self._parameters))

    def remade(self, change: Callable[..., Any], *others: Marginal) -> Marginal:
        """With each parameter put through `change`, together with the same parameter of the `others`."""
        changed = list(map(change, *(marginal._parameters for marginal in (self, *others))))
        location, scale, mean, sd = changed[:4]
        shapes, rest = changed[4 : 4 + len(self.shapes)], changed[4 + len(self.shapes) :]
        power, occurs = (None if own is None else rest.pop(0) for own in (self.power, self.occurs))
        return Marginal(
            self.family, location, scale, tuple(shapes), mean, sd, power, self.window and tuple(rest), occurs
        )

    @property
    def _parameters(self) -> tuple[Any, ...]:
        given = [own for own in (self.power, self.occurs) if own is not None]
        return self.location, self.scale, self.mean, self.sd, *self.shapes, *given, *(self.window or ())

    @property
    def kind(self) -> Hashable:
        """Equal for variables that go through the same arithmetic."""
        return id(self.family), self.power is None, self.window is None, self.occurs is None

    def standard(self, z: Any) -> tuple[Any, Any]:
        """The variable before location and scale, and its slope with respect to z."""
        if self.window is None and self.power is None:
            return self.family.forward(z, *self.shapes)
        stretch = 1.0
        if self.window is not None:
            inner = _untruncated(z, *self.window)
            z, stretch = inner, mass(*self.window) * np.exp(log_density(z) - log_density(inner))
        if self.occurs is not None:
            z, ratio = _one_of_several(z, self.occurs, self.power, self._any_acts)
            stretch = stretch * ratio
        elif self.power is not None:
            log_p = special.log_ndtr(z)
            inner = special.ndtri_exp(log_p / self.power)
            ratio = np.exp(log_density(z) - log_density(inner) + log_p * (1 / self.power - 1)) / self.power
            z, stretch = inner, stretch * ratio
        value, slope = self.family.forward(z, *self.shapes)
        return value, slope * stretch

    def from_normal(self, z: Any) -> tuple[Any, Any]:
        """x and dx/dz."""
        value, slope = self.standard(z)
        return self._placed(value), self.scale * slope

    def value(self, z: Any) -> Any:
        """x alone."""
        if self.occurs is not None and self.window is None and self.family.of_gumbel is not None:
            above = _tail_of_one(z, self.occurs, self.power, self._any_acts)[0]
            return self._placed(self.family.of_gumbel(-np.log(-np.log1p(-np.maximum(above, 1e-308))), *self.shapes))
        if self.power is not None:
            return self._placed(self.standard(z)[0])
        z, quick = z if self.window is None else _untruncated(z, *self.window), self.family.value
        return self._placed(quick(z, *self.shapes) if quick else self.family.forward(z, *self.shapes)[0])

    @cached_property
    def _any_acts(self) -> Any:
        """The chance that it acts at least once."""
        return -np.expm1(self.power * np.log1p(-self.occurs))

    def _placed(self, standard: Any) -> Any:
        x = self.scale * standard
        return x if self._starts_at_zero else x + self.location

    @cached_property
    def _starts_at_zero(self) -> bool:
        return self.family.positive and not np.count_nonzero(self.location)

    def bend(self, z: Any, slope: Any) -> Any:
        """d²x/dz², given dx/dz."""
        if self.family.bend is not None and self.power is None and self.window is None:
            return self.family.bend(slope, *self.shapes)
        return (self.from_normal(z + 1e-6)[1] - slope) * 1e6

    @cached_property
    def has_constants(self) -> bool:
        return bool(np.count_nonzero(self.scale) < np.size(self.scale))

    def to_normal(self, x: Any) -> Any:
        """The z of a value x, before any truncation."""
        z = self.family.inverse((x - self.location) / self.scale, *self.shapes)
        if self.occurs is not None:
            above = np.expm1(self.power * np.log1p(-self.occurs * special.ndtr(-z)))
            return -special.ndtri(above / np.expm1(self.power * np.log1p(-self.occurs)))
        return z if self.power is None else special.ndtri_exp(self.power * special.log_ndtr(z))

    def log_below(self, x: Any) -> Any:
        """ln F(x), which also keeps the digits of 1 − F."""
        if self.window is not None:
            low, high = map(special.log_ndtr, self.window)
            whole, inside = np.clip(replace(self, window=None).log_below(x), low, high), -np.expm1(low - high)
            return np.log1p(np.expm1(whole - high) / inside)
        t, direct = (x - self.location) / self.scale, self.family.log_below
        parent = direct(t, *self.shapes) if direct else special.log_ndtr(self.family.inverse(t, *self.shapes))
        if self.occurs is not None:
            above = -np.expm1(self.power * np.log1p(self.occurs * np.expm1(parent))) / self._any_acts
            return np.log1p(-np.minimum(above, 1))
        return parent if self.power is None else self.power * parent

    def moments(self) -> tuple[Any, Any]:
        """Mean and standard deviation of the variable itself, after `maximum_of` and truncation."""
        if self.power is None and self.window is None:
            return self.mean, self.sd
        nodes, weights = hermite_rule()
        values = self.standard(nodes[:, None])[0]
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        return self.location + self.scale * mean.squeeze(), self.scale * sd.squeeze()


def _untruncated(z: Any, low: Any, high: Any) -> Any:
    """The parent's normal image, from that of a variable that is cut off at two standard normal values."""
    (p, q), (under_low, over_low), (under_high, over_high) = map(_both_tails, (z, low, high))
    return normal_from_tails(under_low * q + under_high * p, over_low * q + over_high * p)


def _both_tails(z: Any) -> tuple[Any, Any]:
    """Φ(z) and Φ(−z). The larger loses nothing by being taken from the smaller."""
    tail, is_low = special.ndtr(-np.abs(z)), z < 0
    return np.where(is_low, tail, 1 - tail), np.where(is_low, 1 - tail, tail)


def _tail_of_one(z: Any, chance: Any, repeats: Any, any_acts: Any) -> tuple[Any, Any]:
    """1 − F of one occurrence at the largest's z, and ln F of one period."""
    log_below = np.log1p(-special.ndtr(-np.maximum(z, -7)) * any_acts) / repeats
    return np.minimum(-np.expm1(log_below) / chance, 1 - 1e-16), log_below


def _one_of_several(z: Any, chance: Any, repeats: Any, any_acts: Any) -> tuple[Any, Any]:
    """The normal image of one occurrence, from that of the largest, and its slope. Both are given that it occurs."""
    above, log_below = _tail_of_one(z, chance, repeats, any_acts)
    inner = -special.ndtri(above)
    ratio = any_acts / (repeats * chance) * np.exp(log_below * (1 - repeats) + log_density(z) - log_density(inner))
    return inner, np.where(z > -7, ratio, 0)  # below that, 1 − Φ has no digits left


def mass(low: Any, high: Any) -> Any:
    """Of a standard normal variable between two values."""
    side = np.where(low > 0, -1.0, 1.0)  # the nearer tail keeps its digits
    return side * (special.ndtr(side * high) - special.ndtr(side * low))


def _fitted(name: str, m: Moments) -> Marginal:
    family, constant = FAMILIES[name], m.sd == 0
    if family.positive and m.lower is not None and np.any(m.lower):
        above = _fitted(name, m._replace(mean=m.mean - m.lower, cov=m.sd / (m.mean - m.lower), lower=None))
        return replace(above, location=above.location + m.lower, mean=m.mean)
    if not np.count_nonzero(constant):
        location, scale, *shapes = family.fit(m)
    else:  # a scale of zero makes a constant; the shape only has to be harmless
        location, scale, *shapes = family.fit(m._replace(cov=np.where(m.cov > 0, np.minimum(m.cov, 1e6), 0.1)))
        location, scale = np.where(constant, m.mean, location), np.where(constant, 0.0, scale)
        if name == "beta":
            shapes = [np.where(constant, 2.0, shape) for shape in shapes]
    return Marginal(family, location, scale, tuple(shapes), m.mean, m.sd)


def _require(holds: Any, message: str, *values: Any) -> None:
    if np.count_nonzero(holds) < np.size(holds):
        row = int(np.argmin(holds))
        raise DistributionError(message.format(*(float(pick(v, row)) for v in values)), ~np.asarray(holds))


def make_marginal(
    name: str,
    m: Moments | parametric.Parameters | Marginal,
    *,
    power: Any = None,
    limits: tuple[Any, Any] | None = None,
    occurs: Any = None,
) -> Marginal:
    """A checked variable of the named family, or from a parent; `power` makes it Fⁿ, and `limits` truncate it."""
    with np.errstate(all="ignore"):
        marginal = (
            m if isinstance(m, Marginal) else _by_moments(name, m) if isinstance(m, Moments) else by_parameters(name, m)
        )
        mean, constant = marginal.mean, marginal.sd == 0
        if power is not None:
            _require((power > 0) & np.isfinite(power), "maximum_of must be positive, not {:g}", power)
            if (
                name == "gumbel" and limits is None and occurs is None
            ):  # the largest of Gumbel variables is Gumbel again
                shift = marginal.scale * np.log(power)
                return replace(marginal, location=marginal.location + shift, mean=mean + shift)
            marginal = replace(marginal, power=power, occurs=None if occurs is None else np.maximum(occurs, 1e-100))
        if limits is not None:
            low, high = limits
            ordered = (low < high) | (constant & (low == high))  # a load that is absent has the interval [0, 0]
            _require(ordered, "truncate needs low < high, not [{:g}, {:g}]", low, high)
            window = (marginal.to_normal(low), marginal.to_normal(high))
            if np.any(constant):
                window = (np.where(constant, -np.inf, window[0]), np.where(constant, np.inf, window[1]))
            possible = np.where(constant, (low <= mean) & (mean <= high), mass(*window) > 1e-250)
            _require(possible, "the variable never lies in the truncate interval [{:g}, {:g}]", low, high)
            marginal = replace(marginal, window=window)
        return marginal


def _by_moments(name: str, m: Moments) -> Marginal:
    if m.upper is not None:
        ordered = (m.lower < m.upper) | ((m.lower == m.upper) & (m.sd == 0))
        _require(ordered, "lower ({:g}) must be below upper ({:g})", m.lower, m.upper)
    _require(~(m.cov < 0) & ~(m.sd < 0), "the spread (cov or sd) must not be negative")
    _require(np.isfinite(m.mean), "the mean is {:g}; check its formula, or the nominal value and fractile", m.mean)
    _require(np.isfinite(m.sd), "the standard deviation is {:g}; check its formula", m.sd)
    constant = m.sd == 0
    if FAMILIES[name].positive and m.lower is not None and np.any(m.lower):
        _require(constant | (m.mean > m.lower), "the mean ({:g}) must be above the shift ({:g})", m.mean, m.lower)
    elif FAMILIES[name].positive:
        _require(constant | (m.mean > 0), f"a {name} variable needs a positive mean, not {{:g}}", m.mean)
    if name == "beta":
        inside = (m.mean >= m.lower) & (m.mean <= m.upper)
        _require(inside, "the mean {:g} must lie between lower {:g} and upper {:g}", m.mean, m.lower, m.upper)
        most = np.sqrt((m.mean - m.lower) * (m.upper - m.mean))
        _require(constant | (m.sd < most), "within these limits sd must be below {:g}, not {:g}", most, m.sd)
    if name == "gev":
        _require(m.shape < 0.5, "shape must be below 0.5 for the variance to exist, not {:g}", m.shape)
    return _fitted(name, m)


def by_parameters(name: str, p: parametric.Parameters) -> Marginal:
    location, scale, shape = parametric.NAMES[name]
    form = parametric.standard_form(name, p)
    _require(np.isfinite(form[0] + form[1]), f"{location} or {scale} is no usable number; check their formulas")
    _require(p.scale >= 0, f"{scale} must not be negative, but is {{:g}}", p.scale)
    if shape is not None:
        _require(
            np.isfinite(p.shape) & ((p.shape > 0) | (name == "gev")), f"{shape} must be positive, not {{:g}}", p.shape
        )
    return Marginal(FAMILIES[name], form[0], form[1], form[2:], *parametric.moments(name, p))


def quantile(name: str, m: Moments, z: Any) -> Any:
    """The fractile Φ(z)."""
    return _fitted(name, m).value(z)


def mean_from_quantile(name: str, m: Moments, z: Any) -> Any:
    """The mean that puts the fractile Φ(z) at `m.mean`, keeping `m.cov`, or else `m.sd`. NaN if none does."""
    value, by_cov = m.mean, m.cov is not None
    shift = m.lower if FAMILIES[name].positive and m.lower is not None else 0.0
    if (
        by_cov and name != "beta" and not np.any(shift)
    ):  # the shape is fixed, so the fractile is proportional to the mean
        side = -1.0 if np.all(value < 0) else np.where(value < 0, -1.0, 1.0) if np.any(value < 0) else 1.0
        ratio = quantile(name, m._replace(mean=side, sd=m.cov), z) * side
        return np.where(ratio > 0, value / ratio, np.nan)

    def gap(mean: Any) -> Any:
        sd, cov = (m.cov * np.abs(mean), m.cov) if by_cov else (m.sd, m.sd / np.abs(mean))
        return quantile(name, m._replace(mean=mean, sd=sd, cov=cov), z) - value

    size = np.abs(value) + np.abs(shift) + (0 if by_cov else m.sd)
    if name == "beta":
        low, high = m.lower, m.upper
    else:
        low, high = shift if FAMILIES[name].positive else value - 1e3 * size, value + 1e3 * size
    for _ in range(70):
        mean = (low + high) / 2
        found = gap(mean)
        # A beta variable has no distribution where its mean comes too near a limit: move away from that limit.
        too_high = np.where(np.isnan(found), name == "beta" and mean > (m.lower + m.upper) / 2, found > 0)
        low, high = np.where(too_high, low, mean), np.where(too_high, mean, high)
    return np.where(np.abs(found) <= 1e-9 * size, mean, np.nan)
