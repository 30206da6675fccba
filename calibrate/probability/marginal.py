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
#: Enough nodes for the moments of skewed variables, and for the Hermite series of the Nataf model.
_HERMITE_NODES = 96
#: The step in z of the forward difference that gives d²x/dz², where the family has no formula for it.
_BEND_STEP = 1e-6
#: Below this z, 1 − Φ(z) has too few digits left, so the largest of several occurrences is held constant.
_LOWEST_Z = -7
#: A load's chance to occur is kept above this, because the distribution is divided by it.
_LEAST_CHANCE = 1e-100
#: A truncation interval with less probability than this is as good as empty.
_LEAST_MASS = 1e-250
#: A mean is looked for within this multiple of the fractile's size.
_BRACKET = 1e3
#: So many halvings narrow that bracket to the precision of a float.
_BISECTIONS = 70
#: A mean counts as found if it gives the fractile to within this share of its size.
_FRACTILE_TOLERANCE = 1e-9


class DistributionError(ValueError):
    """Parameters that no distribution has. `row` is the first component affected, or None if all are."""

    def __init__(self, message: str, is_affected: Any) -> None:
        super().__init__(message)
        self.row = int(np.argmax(is_affected)) if np.ndim(is_affected) else None


def _is_one_for_all(value: Any) -> bool:
    """Return whether a parameter is the same for all components: a scalar, or a stack with one column."""
    return not isinstance(value, np.ndarray) or not value.ndim or (value.ndim > 1 and value.shape[1] == 1)


def pick(value: Any, rows: Any) -> Any:
    """Return the entries of a parameter for the components in `rows`. One number for all stays as it is."""
    if _is_one_for_all(value):
        return value
    return value[rows] if value.ndim == 1 else value.take(np.atleast_1d(rows), axis=1)  # of several variables


def for_each(value: Any, size: int) -> Array:
    """Return an entry for each of `size` components, from a value that may be one number for all."""
    return value if np.shape(value) == (size,) else np.full(size, value)


@cache
def hermite_rule() -> tuple[Array, Array]:
    """Return the nodes and weights for an expectation over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class Marginal:
    """A random variable x = location + scale · T(z), for each component of a batch.

    Each parameter is a number or has one entry for each component. In a stack of several variables, it has a row for
    each variable. The parent is the distribution before `power` and `window` are applied.
    """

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
        """Return the variable of only the components in `rows`."""
        if self._is_shared:
            return self
        return self.remade(lambda value: pick(value, rows))

    @cached_property
    def _is_shared(self) -> bool:
        """Whether every parameter is the same for all the components."""
        return all(map(_is_one_for_all, self._parameters))

    def remade(self, change: Callable[..., Any], *others: Marginal) -> Marginal:
        """Return the variable with each parameter put through `change`, with the same parameter of the `others`."""
        changed = list(map(change, *(marginal._parameters for marginal in (self, *others))))
        location, scale, mean, sd = changed[:4]
        shapes, rest = changed[4 : 4 + len(self.shapes)], changed[4 + len(self.shapes) :]
        power, occurs = (None if parameter is None else rest.pop(0) for parameter in (self.power, self.occurs))
        return Marginal(
            self.family, location, scale, tuple(shapes), mean, sd, power, self.window and tuple(rest), occurs
        )

    @property
    def _parameters(self) -> tuple[Any, ...]:
        given = [parameter for parameter in (self.power, self.occurs) if parameter is not None]
        return self.location, self.scale, self.mean, self.sd, *self.shapes, *given, *(self.window or ())

    @property
    def kind(self) -> Hashable:
        """A key that is equal for variables that go through the same arithmetic, and so can be stacked."""
        return id(self.family), self.power is None, self.window is None, self.occurs is None

    def standard(self, z: Any) -> tuple[Any, Any]:
        """Return the variable before its location and scale are applied, and its slope with respect to z."""
        if self.window is None and self.power is None:
            return self.family.forward(z, *self.shapes)
        stretch = 1.0
        if self.window is not None:
            parent_z = _untruncated(z, *self.window)
            z, stretch = parent_z, mass(*self.window) * np.exp(log_density(z) - log_density(parent_z))
        if self.occurs is not None:
            z, ratio = _one_of_several(z, self.occurs, self.power, self._any_acts)
            stretch = stretch * ratio
        elif self.power is not None:
            log_p = special.log_ndtr(z)
            parent_z = special.ndtri_exp(log_p / self.power)
            ratio = np.exp(log_density(z) - log_density(parent_z) + log_p * (1 / self.power - 1)) / self.power
            z, stretch = parent_z, stretch * ratio
        value, slope = self.family.forward(z, *self.shapes)
        return value, slope * stretch

    def from_normal(self, z: Any) -> tuple[Any, Any]:
        """Return x and dx/dz for the standard normal value z."""
        value, slope = self.standard(z)
        return self._placed(value), self.scale * slope

    def value(self, z: Any) -> Any:
        """Return x for the standard normal value z. This is quicker than `from_normal`, and may read a table."""
        if self.occurs is not None and self.window is None and self.family.of_gumbel is not None:
            above = _tail_of_one(z, self.occurs, self.power, self._any_acts)[0]
            return self._placed(self.family.of_gumbel(-np.log(-np.log1p(-np.maximum(above, 1e-308))), *self.shapes))
        if self.power is not None:
            return self._placed(self.standard(z)[0])
        z, shortcut = z if self.window is None else _untruncated(z, *self.window), self.family.value
        return self._placed(shortcut(z, *self.shapes) if shortcut else self.family.forward(z, *self.shapes)[0])

    @cached_property
    def _any_acts(self) -> Any:
        """The chance that the load acts at least once in its `power` repetitions."""
        return -np.expm1(self.power * np.log1p(-self.occurs))

    def _placed(self, standard: Any) -> Any:
        """Return x from the standard value, by applying the scale and the location."""
        x = self.scale * standard
        return x if self._starts_at_zero else x + self.location

    @cached_property
    def _starts_at_zero(self) -> bool:
        return self.family.positive and not np.count_nonzero(self.location)

    def bend(self, z: Any, slope: Any) -> Any:
        """Return d²x/dz² at z, where dx/dz is `slope`."""
        if self.family.bend is not None and self.power is None and self.window is None:
            return self.family.bend(slope, *self.shapes)
        return (self.from_normal(z + _BEND_STEP)[1] - slope) * 1e6

    @cached_property
    def has_constants(self) -> bool:
        """Whether the variable has no spread in some component."""
        return bool(np.count_nonzero(self.scale) < np.size(self.scale))

    def to_normal(self, x: Any) -> Any:
        """Return the standard normal value of x, before any truncation."""
        z = self.family.inverse((x - self.location) / self.scale, *self.shapes)
        if self.occurs is not None:
            above = np.expm1(self.power * np.log1p(-self.occurs * special.ndtr(-z)))
            return -special.ndtri(above / np.expm1(self.power * np.log1p(-self.occurs)))
        return z if self.power is None else special.ndtri_exp(self.power * special.log_ndtr(z))

    def log_below(self, x: Any) -> Any:
        """Return ln F(x), which also keeps the digits of 1 − F."""
        if self.window is not None:
            low, high = map(special.log_ndtr, self.window)
            untruncated, inside = np.clip(replace(self, window=None).log_below(x), low, high), -np.expm1(low - high)
            return np.log1p(np.expm1(untruncated - high) / inside)
        t, shortcut = (x - self.location) / self.scale, self.family.log_below
        parent = shortcut(t, *self.shapes) if shortcut else special.log_ndtr(self.family.inverse(t, *self.shapes))
        if self.occurs is not None:
            above = -np.expm1(self.power * np.log1p(self.occurs * np.expm1(parent))) / self._any_acts
            return np.log1p(-np.minimum(above, 1))
        return parent if self.power is None else self.power * parent

    def moments(self) -> tuple[Any, Any]:
        """Return the mean and standard deviation of the variable itself, after `maximum_of` and truncation."""
        if self.power is None and self.window is None:
            return self.mean, self.sd
        nodes, weights = hermite_rule()
        values = self.standard(nodes[:, None])[0]
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        return self.location + self.scale * mean.squeeze(), self.scale * sd.squeeze()


def _untruncated(z: Any, low: Any, high: Any) -> Any:
    """Return the parent's standard normal value for the z of a variable that is truncated at `low` and `high`.

    Those limits are standard normal values too.
    """
    (p, q), (under_low, over_low), (under_high, over_high) = map(_both_tails, (z, low, high))
    return normal_from_tails(under_low * q + under_high * p, over_low * q + over_high * p)


def _both_tails(z: Any) -> tuple[Any, Any]:
    """Return Φ(z) and Φ(−z). The larger loses nothing by being taken from the smaller."""
    tail, is_low = special.ndtr(-np.abs(z)), z < 0
    return np.where(is_low, tail, 1 - tail), np.where(is_low, 1 - tail, tail)


def _tail_of_one(z: Any, chance: Any, repeats: Any, any_acts: Any) -> tuple[Any, Any]:
    """Return 1 − F of one occurrence and ln F of one period, where the largest of all has the normal value z.

    The load acts with this `chance` in each of `repeats` periods, and at least once with the chance `any_acts`.
    """
    log_below = np.log1p(-special.ndtr(-np.maximum(z, _LOWEST_Z)) * any_acts) / repeats
    return np.minimum(-np.expm1(log_below) / chance, 1 - 1e-16), log_below


def _one_of_several(z: Any, chance: Any, repeats: Any, any_acts: Any) -> tuple[Any, Any]:
    """Return the standard normal value of one occurrence, and its slope, from the value z of the largest.

    Both values are conditional on the load acting.
    """
    above, log_below = _tail_of_one(z, chance, repeats, any_acts)
    occurrence_z = -special.ndtri(above)
    ratio = (
        any_acts / (repeats * chance) * np.exp(log_below * (1 - repeats) + log_density(z) - log_density(occurrence_z))
    )
    return occurrence_z, np.where(z > _LOWEST_Z, ratio, 0)


def mass(low: Any, high: Any) -> Any:
    """Return the probability that a standard normal variable lies between two values."""
    side = np.where(low > 0, -1.0, 1.0)  # the nearer tail keeps its digits
    return side * (special.ndtr(side * high) - special.ndtr(side * low))


def _fitted(name: str, moments: Moments) -> Marginal:
    """Return the variable of the named family with these moments, without checking them."""
    family, is_constant = FAMILIES[name], moments.sd == 0
    if family.positive and moments.lower is not None and np.any(moments.lower):
        unshifted = _fitted(
            name,
            moments._replace(
                mean=moments.mean - moments.lower, cov=moments.sd / (moments.mean - moments.lower), lower=None
            ),
        )
        return replace(unshifted, location=unshifted.location + moments.lower, mean=moments.mean)
    if not np.count_nonzero(is_constant):
        location, scale, *shapes = family.fit(moments)
    else:  # a scale of zero makes a constant; the shape only has to be harmless
        location, scale, *shapes = family.fit(
            moments._replace(cov=np.where(moments.cov > 0, np.minimum(moments.cov, 1e6), 0.1))
        )
        location, scale = np.where(is_constant, moments.mean, location), np.where(is_constant, 0.0, scale)
        if name == "beta":
            shapes = [np.where(is_constant, 2.0, shape) for shape in shapes]
    return Marginal(family, location, scale, tuple(shapes), moments.mean, moments.sd)


def _require(holds: Any, message: str, *values: Any) -> None:
    """Raise a DistributionError unless `holds` is true for all components.

    The message is formatted with the `values` of the first component at fault.
    """
    if np.count_nonzero(holds) < np.size(holds):
        row = int(np.argmin(holds))
        raise DistributionError(message.format(*(float(pick(value, row)) for value in values)), ~np.asarray(holds))


def make_marginal(
    name: str,
    definition: Moments | parametric.Parameters | Marginal,
    *,
    power: Any = None,
    limits: tuple[Any, Any] | None = None,
    occurs: Any = None,
) -> Marginal:
    """Return a checked variable of the named family, from its moments, its own parameters or a parent variable.

    `power` makes it the largest of so many repetitions, Fⁿ, each of which acts with the chance `occurs`. `limits`
    truncate it. Impossible parameters are a DistributionError.
    """
    with np.errstate(all="ignore"):
        marginal = (
            definition
            if isinstance(definition, Marginal)
            else _by_moments(name, definition)
            if isinstance(definition, Moments)
            else by_parameters(name, definition)
        )
        mean, is_constant = marginal.mean, marginal.sd == 0
        if power is not None:
            _require((power > 0) & np.isfinite(power), "maximum_of must be positive, not {:g}", power)
            if (
                name == "gumbel" and limits is None and occurs is None
            ):  # the largest of Gumbel variables is Gumbel again
                shift = marginal.scale * np.log(power)
                return replace(marginal, location=marginal.location + shift, mean=mean + shift)
            marginal = replace(
                marginal, power=power, occurs=None if occurs is None else np.maximum(occurs, _LEAST_CHANCE)
            )
        if limits is not None:
            low, high = limits
            is_ordered = (low < high) | (is_constant & (low == high))  # a load that is absent has the interval [0, 0]
            _require(is_ordered, "truncate needs low < high, not [{:g}, {:g}]", low, high)
            window = (marginal.to_normal(low), marginal.to_normal(high))
            if np.any(is_constant):
                window = (np.where(is_constant, -np.inf, window[0]), np.where(is_constant, np.inf, window[1]))
            is_possible = np.where(is_constant, (low <= mean) & (mean <= high), mass(*window) > _LEAST_MASS)
            _require(is_possible, "the variable never lies in the truncate interval [{:g}, {:g}]", low, high)
            marginal = replace(marginal, window=window)
        return marginal


def _by_moments(name: str, moments: Moments) -> Marginal:
    """Return the variable with these moments, or raise a DistributionError if the family has none."""
    if moments.upper is not None:
        is_ordered = (moments.lower < moments.upper) | ((moments.lower == moments.upper) & (moments.sd == 0))
        _require(is_ordered, "lower ({:g}) must be below upper ({:g})", moments.lower, moments.upper)
    _require(~(moments.cov < 0) & ~(moments.sd < 0), "the spread (cov or sd) must not be negative")
    _require(
        np.isfinite(moments.mean),
        "the mean is {:g}; check its formula, or the nominal value and fractile",
        moments.mean,
    )
    _require(np.isfinite(moments.sd), "the standard deviation is {:g}; check its formula", moments.sd)
    is_constant = moments.sd == 0
    if FAMILIES[name].positive and moments.lower is not None and np.any(moments.lower):
        _require(
            is_constant | (moments.mean > moments.lower),
            "the mean ({:g}) must be above the shift ({:g})",
            moments.mean,
            moments.lower,
        )
    elif FAMILIES[name].positive:
        _require(is_constant | (moments.mean > 0), f"a {name} variable needs a positive mean, not {{:g}}", moments.mean)
    if name == "beta":
        is_inside = (moments.mean >= moments.lower) & (moments.mean <= moments.upper)
        _require(
            is_inside,
            "the mean {:g} must lie between lower {:g} and upper {:g}",
            moments.mean,
            moments.lower,
            moments.upper,
        )
        largest_sd = np.sqrt((moments.mean - moments.lower) * (moments.upper - moments.mean))
        _require(
            is_constant | (moments.sd < largest_sd),
            "within these limits sd must be below {:g}, not {:g}",
            largest_sd,
            moments.sd,
        )
    if name == "gev":
        _require(moments.shape < 0.5, "shape must be below 0.5 for the variance to exist, not {:g}", moments.shape)
    return _fitted(name, moments)


def by_parameters(name: str, parameters: parametric.Parameters) -> Marginal:
    """Return the variable with the family's own parameters, or raise a DistributionError if they are impossible."""
    location_name, scale_name, shape_name = parametric.NAMES[name]
    form = parametric.standard_form(name, parameters)
    _require(
        np.isfinite(form[0] + form[1]), f"{location_name} or {scale_name} is no usable number; check their formulas"
    )
    _require(parameters.scale >= 0, f"{scale_name} must not be negative, but is {{:g}}", parameters.scale)
    if shape_name is not None:
        _require(
            np.isfinite(parameters.shape) & ((parameters.shape > 0) | (name == "gev")),
            f"{shape_name} must be positive, not {{:g}}",
            parameters.shape,
        )
    return Marginal(FAMILIES[name], form[0], form[1], form[2:], *parametric.moments(name, parameters))


def quantile(name: str, moments: Moments, z: Any) -> Any:
    """Return the fractile Φ(z) of the named family with these moments."""
    return _fitted(name, moments).value(z)


def mean_from_quantile(name: str, moments: Moments, z: Any) -> Any:
    """Return the mean that puts the fractile Φ(z) at `moments.mean`, or NaN if none does.

    The CoV is held if it is given, and otherwise the standard deviation.
    """
    fractile, by_cov = moments.mean, moments.cov is not None
    shift = moments.lower if FAMILIES[name].positive and moments.lower is not None else 0.0
    if (
        by_cov and name != "beta" and not np.any(shift)
    ):  # the shape is fixed, so the fractile is proportional to the mean
        side = -1.0 if np.all(fractile < 0) else np.where(fractile < 0, -1.0, 1.0) if np.any(fractile < 0) else 1.0
        ratio = quantile(name, moments._replace(mean=side, sd=moments.cov), z) * side
        return np.where(ratio > 0, fractile / ratio, np.nan)

    def gap(mean: Any) -> Any:
        sd, cov = (moments.cov * np.abs(mean), moments.cov) if by_cov else (moments.sd, moments.sd / np.abs(mean))
        return quantile(name, moments._replace(mean=mean, sd=sd, cov=cov), z) - fractile

    size = np.abs(fractile) + np.abs(shift) + (0 if by_cov else moments.sd)
    if name == "beta":
        low, high = moments.lower, moments.upper
    else:
        low, high = shift if FAMILIES[name].positive else fractile - _BRACKET * size, fractile + _BRACKET * size
    for _ in range(_BISECTIONS):
        mean = (low + high) / 2
        miss = gap(mean)
        # A beta variable has no distribution where its mean comes too near a limit: move away from that limit.
        is_too_high = np.where(np.isnan(miss), name == "beta" and mean > (moments.lower + moments.upper) / 2, miss > 0)
        low, high = np.where(is_too_high, low, mean), np.where(is_too_high, mean, high)
    return np.where(np.abs(miss) <= _FRACTILE_TOLERANCE * size, mean, np.nan)
