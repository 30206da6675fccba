"""From the keys of a variable (bias, fractile, cov, …) to nodes for its mean, spread and nominal value."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ...expressions.external import differenced
from ...expressions.graph import ONE, ZERO, Node, Op, number
from ...expressions.operations import COMPARISONS, at_most, greater, log, select, sign, where
from ...probability import parametric
from ...probability.families import FAMILIES, Moments
from ...probability.marginal import DistributionError, Marginal, make_marginal, mean_from_quantile, quantile


@cache
def _quantile(dist: str) -> Op:
    def evaluate(fractile: Any, *moments: Any) -> Any:
        return np.where((fractile > 0) & (fractile < 1), quantile(dist, Moments(*moments), fractile), np.nan)

    return differenced("quantile", evaluate)


@cache
def _mean(dist: str, by_cov: bool) -> Op:
    def evaluate(fractile: Any, value: Any, spread: Any, *rest: Any) -> Any:
        moments = Moments(value, *((None, spread) if by_cov else (spread, None)), *rest)
        return np.where((fractile > 0) & (fractile < 1), mean_from_quantile(dist, moments, fractile), np.nan)

    return differenced("mean", evaluate)


@cache
def _of_parameters(dist: str, what: str) -> Op:
    """The mean, the sd or a fractile, from the family's own parameters."""

    def evaluate(fractile: Any, *own: Any) -> Any:
        p = parametric.Parameters(*own)
        if what != "fractile":
            return parametric.moments(dist, p)[what == "sd"]
        location, scale, *shapes = parametric.standard_form(dist, p)
        return location + scale * FAMILIES[dist].forward(special.ndtri(fractile), *shapes)[0]

    return differenced(what, evaluate)


def _threshold(chance: Any, repeats: Any) -> Any:
    """The standard normal value that is exceeded as often as a load acts at least once."""
    never = repeats * np.log1p(-np.where((chance >= 0) & (chance <= 1), chance, np.nan))
    return np.clip(special.ndtri_exp(never), -_CERTAIN, _CERTAIN)


_CERTAIN = 36.9  # standard deviations; just short of where Φ underflows
_THRESHOLD = differenced("threshold", _threshold)


def _size(value: Node) -> Node:
    return sign(value) * value


class Parameters:
    """`key` builds one of the variable's own keys; `part` looks up its nominal, mean or sd."""

    def __init__(self, given: Mapping[str, Any], key: Callable[[str], Node], part: Callable[[str], Node]) -> None:
        self.given, self.key, self.part = given, key, part
        self.dist: str = given["dist"]
        self.by_limits = self.dist == "uniform" and "lower" in given
        self.by_parameters = "parameters[scale]" in given
        #: Moments are stated beside parameters for a predictive variable, where they describe the sample.
        self.by_moments = not self.by_parameters or "cov" in given

    def _own(self) -> list[Node]:
        """Location, scale, shape and shift."""
        keys = "parameters[location]", "parameters[scale]", "parameters[shape]", "shift"
        location, scale, shape, shift = (self.key(key) if key in self.given else ZERO for key in keys)
        if self.given.get("parameters[per nominal]"):
            unit = self.key("nominal")
            if self.dist in ("lognormal", "log_student"):
                return [location + log(unit), scale, shape, shift]
            return [location * unit, scale * _size(unit), shape, shift]
        return [location, scale, shape, shift]

    def count(self) -> Node:
        return self.key("count")

    def mean(self) -> Node:
        if not self.by_moments:
            return _of_parameters(self.dist, "mean")(ZERO, *self._own())
        if self.by_limits:
            return (self.key("lower") + self.key("upper")) / 2
        if "mean" in self.given:
            return self.key("mean")
        if "bias" in self.given:
            return self.key("nominal") * self.key("bias")
        spread = self.key("sd") if "sd" in self.given else self.cov()
        return _mean(self.dist, "sd" not in self.given)(
            self.key("fractile"), self.key("nominal"), spread, *self._rest()
        )

    def sd(self) -> Node:
        if not self.by_moments:
            return _of_parameters(self.dist, "sd")(ZERO, *self._own())
        if self.by_limits:
            return (self.key("upper") - self.key("lower")) / math.sqrt(12)
        if "sd" in self.given:
            return self.key("sd")
        return self.key("cov") * _size(self.part("mean")) if "cov" in self.given else self.part("mean")

    def cov(self) -> Node:
        if "sd" in self.given or self.by_limits or not self.by_moments:
            sd = self.part("sd")
            return select(at_most(sd, 0), sd, sd / _size(self.part("mean")))
        return self.key("cov") if "cov" in self.given else ONE

    def nominal(self) -> Node:
        if "nominal" in self.given:
            return self.key("nominal")
        if "bias" in self.given:
            return self.part("mean") / self.key("bias")
        if self.by_parameters and ("fractile" in self.given or self.dist == "log_student"):  # which has no mean
            p = self.key("fractile") if "fractile" in self.given else number(0.5)
            p = (
                1 - (1 - p) / self.key("occurs")
                if "fractile[of all years]" in self.given and "fractile" in self.given
                else p
            )
            return _of_parameters(self.dist, "fractile")(p, *self._own())
        if "fractile" in self.given:
            moments = self.part("mean"), self.part("sd"), self.cov(), *self._rest()
            return _quantile(self.dist)(self.key("fractile"), *moments)
        return self.part("mean")

    def repeats(self) -> Node | None:
        """The n of Fⁿ. A load that is renewed only now and then is the same over any shorter time."""
        if "maximum_of" in self.given:
            return self.key("maximum_of")
        if "period" not in self.given or "T" not in self.given:
            return None
        if "renewal" not in self.given:
            return self.key("T") / self.key("period")
        return greater(self.key("T"), self.key("renewal")) / greater(self.key("period"), self.key("renewal"))

    def when_it_acts(self, value: Node, switch: Node) -> Node:
        """A variable with `occurs`, from its value when it acts and a standard normal variable."""
        return where(COMPARISONS[">"](switch, _THRESHOLD(self.key("occurs"), self.repeats() or ONE)), value, ZERO)

    def _rest(self) -> list[Node]:
        return [
            self.key(name) if name in self.given else ZERO
            for name in ("shift" if "shift" in self.given else "lower", "upper", "shape")
        ]

    def nodes(self) -> dict[str, Node]:
        """All that the distribution is built from, and the keys that need a check of their own."""
        nodes = {"mean": self.part("mean"), "sd": self.part("sd"), "cov": self.cov()}
        optional = (
            "lower",
            "upper",
            "shape",
            "truncate[0]",
            "truncate[1]",
            "fractile",
            "bias",
            "occurs",
            "period",
            "renewal",
        )
        if self.by_parameters:
            nodes |= dict(zip(("location", "scale", "shape", "shift"), self._own()))
        elif "shift" in self.given:
            nodes["shift"] = self.key("shift")
        if (repeats := self.repeats()) is not None and repeats is not ONE:
            nodes["maximum_of"] = repeats
        return nodes | {name: self.key(name) for name in optional if name in self.given}


def marginal_from(dist: str, p: Mapping[str, Any]) -> Marginal:
    """The distribution, from the values of `Parameters.nodes`."""
    if "fractile" in p and np.any(bad := ~((p["fractile"] > 0) & (p["fractile"] < 1))):
        raise DistributionError("fractile must lie between 0 and 1, such as 0.05 for 5 %", bad)
    if "bias" in p and np.any(bad := ~(p["bias"] > 0)):
        raise DistributionError("bias is mean / nominal and must be positive", bad)
    if "occurs" in p and np.any(bad := ~((p["occurs"] >= 0) & (p["occurs"] <= 1))):
        raise DistributionError("occurs is a probability, and must lie between 0 and 1", bad)
    for key in ("period", "renewal"):
        if key in p and np.any(bad := ~(p[key] > 0)):
            raise DistributionError(f"{key} must be a positive number of years", bad)
    limits = (p["truncate[0]"], p["truncate[1]"]) if "truncate[0]" in p else None
    own: Moments | parametric.Parameters
    if p.get("scale") is not None:
        own = parametric.Parameters(p["location"], p["scale"], p["shape"], p["shift"])
    else:
        own = Moments(p["mean"], p["sd"], p["cov"], p.get("lower", p.get("shift")), p.get("upper"), p.get("shape"))
    return make_marginal(dist, own, power=p.get("maximum_of"), limits=limits, occurs=p.get("occurs"))


def by_moments(dist: str, p: Mapping[str, Any]) -> dict[str, Any]:
    """The same values with the distribution stated by its moments, so that those can be changed."""
    if "scale" not in p:
        return dict(p)
    own = parametric.Parameters(p["location"], p["scale"], p["shape"], p["shift"])
    mean, sd = parametric.moments(dist, own)
    lowest = parametric.standard_form(dist, own)[0] if FAMILIES[dist].positive else None
    return {**p, "scale": None, "mean": mean, "sd": sd, "shift": lowest}
