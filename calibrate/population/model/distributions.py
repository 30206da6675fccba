"""From a resolved variable to formulas for its mean, spread and nominal value, and from their values to a marginal."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ...expressions.external import differenced
from ...expressions.graph import ONE, ZERO, Node, Op, number
from ...expressions.operations import COMPARISONS, Phi_inverse, at_most, greater, log, select, sign, where
from ...probability import parametric
from ...probability.curves import HAZARD, Curves
from ...probability.families import FAMILIES, Moments
from ...probability.marginal import DistributionError, Marginal, make_marginal, mean_from_quantile, quantile
from .variables import Basis, RandomVariable, Step

_CERTAIN = 36.9  # standard deviations; just short of where Φ underflows
#: Inputs that go into the distribution, or into its checks, just as they are.
_PASSED_ON = ("lower", "upper", "shape", "shift", "fractile", "bias", "occurs", "period", "renewal")
TRUNCATION = ("truncate[0]", "truncate[1]")

# The operations below take a fractile by its standard normal value z. Their slopes are differences, and a step in the
# probability itself would be too long for a far tail, or pass 1.


@cache
def _quantile(dist: str) -> Op:
    """Return the operation that gives a family's quantile at z from its moments."""

    def evaluate(z: Any, *moments: Any) -> Any:
        return np.where(np.isfinite(z), quantile(dist, Moments(*moments), z), np.nan)

    return differenced("quantile", evaluate, absolute=[0])


@cache
def _mean(dist: str, by_cov: bool) -> Op:
    """Return the operation that gives a family's mean from its quantile at z and its CoV or standard deviation."""

    def evaluate(z: Any, value: Any, spread: Any, *rest: Any) -> Any:
        moments = Moments(value, *((None, spread) if by_cov else (spread, None)), *rest)
        return np.where(np.isfinite(z), mean_from_quantile(dist, moments, z), np.nan)

    return differenced("mean", evaluate, absolute=[0])


@cache
def _from_parameters(dist: str, statistic: str) -> Op:
    """Return the operation that gives the "mean", the "sd" or a "fractile" from a family's own parameters."""

    def evaluate(z: Any, *values: Any) -> Any:
        p = parametric.Parameters(*values)
        if statistic != "fractile":
            return parametric.moments(dist, p)[statistic == "sd"]
        location, scale, *shapes = parametric.standard_form(dist, p)
        return location + scale * FAMILIES[dist].forward(z, *shapes)[0]

    return differenced(statistic, evaluate, absolute=[0])


def threshold(chance: Any, repeats: Any) -> Any:
    """Return the standard normal value that is exceeded as often as a load acts at least once.

    The load acts with the probability `chance` in each of `repeats` periods.
    """
    never = repeats * np.log1p(-np.where((chance >= 0) & (chance <= 1), chance, np.nan))
    return np.clip(special.ndtri_exp(never), -_CERTAIN, _CERTAIN)


THRESHOLD = differenced("threshold", threshold)


def _magnitude(value: Node) -> Node:
    return sign(value) * value


@dataclass(frozen=True)
class Distribution:
    """Builds the formulas for the statistics of one variable over one length of time."""

    variable: RandomVariable
    #: Builds one of the variable's inputs; looks up its "mean", "sd" or "nominal".
    input: Callable[[str], Node]
    moment: Callable[[str], Node]
    #: Builds the years that it is taken to. None leaves it as stated.
    years: Callable[[], Node] | None
    #: Gives a formula the fitted statistics that the code knows, which no draw moves.
    as_fitted: Callable[[Node], Node]
    #: It is the distribution of a single pulse, whatever `years` says.
    is_pulse: bool = False

    def count(self) -> Node:
        """Return the number of test results behind the variable's data."""
        return self.input("count")

    def mean(self) -> Node:
        """Return the formula of the mean, from whatever the variable is stated by."""
        variable = self.variable
        match variable.mean_from:
            case Basis.PARAMETERS:
                return _from_parameters(variable.dist, "mean")(ZERO, *self._parameters())
            case Basis.LIMITS:
                return (self.input("lower") + self.input("upper")) / 2
            case Basis.BIAS:
                return self.input("nominal") * self.input("bias")
            case Basis.FRACTILE:
                by_cov = variable.sd_from is not Basis.STATED
                spread = self.cov() if by_cov else self.input("sd")
                z = Phi_inverse(self.input("fractile"))
                return _mean(variable.dist, by_cov)(z, self.input("nominal"), spread, *self._limits_and_shape())
        return self.input("mean")

    def sd(self) -> Node:
        """Return the formula of the standard deviation, from whatever the variable is stated by."""
        match self.variable.sd_from:
            case Basis.PARAMETERS:
                return _from_parameters(self.variable.dist, "sd")(ZERO, *self._parameters())
            case Basis.LIMITS:
                return (self.input("upper") - self.input("lower")) / math.sqrt(12)
            case Basis.COV:
                return self.input("cov") * _magnitude(self.moment("mean"))
            case Basis.MEAN:
                return self.moment("mean")
        return self.input("sd")

    def cov(self) -> Node:
        """Return the formula of the coefficient of variation. It is zero for a variable without spread."""
        match self.variable.sd_from:
            case Basis.COV:
                return self.input("cov")
            case Basis.MEAN:
                return ONE
        sd = self.moment("sd")
        return select(at_most(sd, 0), sd, sd / _magnitude(self.moment("mean")))

    def bias(self) -> Node:
        return self.input("bias") if "bias" in self.variable.inputs else self.moment("mean") / self.moment("nominal")

    def nominal(self) -> Node:
        """Return the formula of the characteristic (nominal) value. It is the mean unless the study says otherwise."""
        match self.variable.nominal_from:
            case Basis.STATED:
                return self.input("nominal")
            case Basis.BIAS:
                return self.moment("mean") / self.input("bias")
            case Basis.FRACTILE | Basis.FRACTILE_OF_ALL_YEARS:
                return self._stated_fractile(self.variable.nominal_from)
            case Basis.MEDIAN:
                return self._fractile(ZERO)
        return self.moment("mean")

    def _stated_fractile(self, basis: Basis) -> Node:
        """Return the value at the stated fractile: of the load when it acts, or of all years with those of zero."""
        if basis is Basis.FRACTILE:
            return self._fractile(Phi_inverse(self.input("fractile")))
        when_it_acts = 1 - (1 - self.input("fractile")) / self.input("occurs")
        return select(at_most(when_it_acts, 0), ZERO, self._fractile(Phi_inverse(when_it_acts)))

    def record_scale(self) -> Node:
        """Return the factor that scales a record so that its stated fractile is the nominal value.

        A draw of the record's fit moves the load, and not the units that it is taken in.
        """
        assert self.variable.scaled_at is not None
        unscaled = replace(self, variable=replace(self.variable, scaled_at=None, by_parameters=True))
        return self.input("nominal") / self.as_fitted(unscaled._stated_fractile(self.variable.scaled_at))

    def repeats(self) -> Node:
        """Return the exponent n that turns the stated distribution F into Fⁿ.

        A load that is renewed only now and then is the same over any shorter time.
        """
        if Step.MAXIMUM_OF in self.variable.steps:
            return self.input("maximum_of")
        if self.is_pulse and "renewal" in self.variable.inputs:
            return self.input("renewal") / self.input("period")
        if not self.variable.has_period or self.years is None:
            return ONE
        if "renewal" not in self.variable.inputs:
            return self.years() / self.input("period")
        return greater(self.years(), self.input("renewal")) / greater(self.input("period"), self.input("renewal"))

    def pulse_length(self) -> Node:
        """Return the length of one pulse, in years."""
        return self.input("renewal" if "renewal" in self.variable.inputs else "period")

    def when_it_acts(self, value: Node, switch: Node) -> Node:
        """Return a variable with `occurs`: `value` where the standard normal `switch` is high enough, and else zero."""
        return where(COMPARISONS[">"](switch, THRESHOLD(self.input("occurs"), self.repeats())), value, ZERO)

    def nodes(self) -> dict[str, Node]:
        """Return, by key, the formulas of all that `marginal_from` needs."""
        nodes = {"mean": self.moment("mean"), "sd": self.moment("sd"), "cov": self.cov()}
        if self.variable.by_parameters:
            nodes |= dict(zip(("location", "scale", "shape", "shift"), self._parameters()))
        if (curves := self.variable.curves) is not None:
            nodes |= {"curves": number(curves.key), "curve": self.input("curve")}
        if (repeats := self.repeats()) is not ONE:
            nodes["maximum_of"] = repeats
        return nodes | {key: self.input(key) for key in (*_PASSED_ON, *TRUNCATION) if key in self.variable.inputs}

    def _fractile(self, z: Node) -> Node:
        """Return the formula of the fractile Φ(z), before any maximum or truncation is taken."""
        if self.variable.curves is not None:
            return differenced("fractile", self.variable.curves.fractile, absolute=[0])(z, self.input("curve"))
        if self.variable.by_parameters:
            return _from_parameters(self.variable.dist, "fractile")(z, *self._parameters())
        moments = self.moment("mean"), self.moment("sd"), self.cov()
        return _quantile(self.variable.dist)(z, *moments, *self._limits_and_shape())

    def _optional(self, key: str) -> Node:
        return self.input(key) if key in self.variable.inputs else ZERO

    def _parameters(self) -> list[Node]:
        """Return the location, scale, shape and shift, in the units of the variable itself."""
        location, scale, shape = (self._optional(f"parameters[{part}]") for part in ("location", "scale", "shape"))
        if self.variable.per_nominal and self.variable.dist in ("lognormal", "log_student"):
            location = location + log(self.input("nominal"))
        elif self.variable.per_nominal:
            location, scale = location * self.input("nominal"), scale * _magnitude(self.input("nominal"))
        elif self.variable.scaled_at and self.variable.dist == "lognormal":
            location = location + log(self.record_scale())
        elif self.variable.scaled_at:
            location, scale = location * self.record_scale(), scale * self.record_scale()
        return [location, scale, shape, self._optional("shift")]

    def _limits_and_shape(self) -> list[Node]:
        lowest = "shift" if "shift" in self.variable.inputs else "lower"
        return [self._optional(key) for key in (lowest, "upper", "shape")]


def marginal_from(dist: str, values: Mapping[str, Any]) -> Marginal:
    """Return a variable's distribution, from the values of its `Distribution.nodes`.

    Raise `DistributionError` if a value is out of its range.
    """
    if "fractile" in values and np.count_nonzero(bad := ~((values["fractile"] > 0) & (values["fractile"] < 1))):
        raise DistributionError("fractile must lie between 0 and 1, such as 0.05 for 5 %", bad)
    if "bias" in values and np.count_nonzero(bad := ~(values["bias"] > 0)):
        raise DistributionError("bias is mean / nominal and must be positive", bad)
    if "occurs" in values and np.count_nonzero(bad := ~((values["occurs"] >= 0) & (values["occurs"] <= 1))):
        raise DistributionError("occurs is a probability, and must lie between 0 and 1", bad)
    for key in ("period", "renewal"):
        if key in values and np.count_nonzero(bad := ~(values[key] > 0)):
            raise DistributionError(f"{key} must be a positive number of years", bad)
    limits = (values["truncate[0]"], values["truncate[1]"]) if "truncate[0]" in values else None
    parent: Moments | parametric.Parameters | Marginal
    if dist == HAZARD:
        parent = _hazard_marginal(values)
    elif values.get("scale") is not None:
        parent = parametric.Parameters(values["location"], values["scale"], values["shape"], values["shift"])
    else:
        parent = Moments(
            values["mean"],
            values["sd"],
            values["cov"],
            values.get("lower", values.get("shift")),
            values.get("upper"),
            values.get("shape"),
        )
    return make_marginal(dist, parent, power=values.get("maximum_of"), limits=limits, occurs=values.get("occurs"))


def _hazard_marginal(values: Mapping[str, Any]) -> Marginal:
    """Return the distribution of a hazard curve. It keeps the curve's mean and sd unless a sensitivity moves them."""
    parent = Curves.named(values["curves"]).marginal(values["curve"])
    if np.all(values["mean"] == parent.mean) and np.all(values["sd"] == parent.sd):
        return parent
    scale = values["sd"] / parent.sd
    return replace(
        parent, location=values["mean"] - scale * parent.mean, scale=scale, mean=values["mean"], sd=values["sd"]
    )


def by_moments(dist: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the same values with the distribution stated by its moments, so that those can be changed."""
    if "scale" not in values:
        return dict(values)
    parameters = parametric.Parameters(values["location"], values["scale"], values["shape"], values["shift"])
    mean, sd = parametric.moments(dist, parameters)
    lowest = parametric.standard_form(dist, parameters)[0] if FAMILIES[dist].positive else None
    return {**values, "scale": None, "mean": mean, "sd": sd, "shift": lowest}
