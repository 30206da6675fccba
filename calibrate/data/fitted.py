"""The fitted model of a sample or a record. `calibrate fit` proposes it, and a variable with `data` takes it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from ..probability.marginal import Array
from . import ranking, records
from .likelihood import LAWS, maximise
from .posterior import Posterior
from .predictive import Knowledge
from .tests import Sample

_LARGEST_EXPONENT = 700  # of e: just short of overflow


@dataclass(frozen=True)
class Fitted:
    """Test results by their sample's bias and CoV, or by those of a fit to its lower `tail`."""

    name: str
    sample: Array
    dist: str
    statistics: dict[str, float]
    tail: float | None = None
    notices: list[Notice] = field(default_factory=list)

    @property
    def count(self) -> int:
        return self.sample.size

    @cached_property
    def _posterior(self) -> Posterior:
        """A family without a likelihood of its own borrows the normal's."""
        values, law = np.sort(self.sample), LAWS[self.dist if self.dist in ranking.CANDIDATES else "normal"]
        count = values.size if self.tail is None else math.ceil(self.tail * values.size)
        if (found := maximise(law, values[:count], values.size - count)) is None:
            raise InputError(
                f"{self.name}: the {self.dist} fit does not converge, so it cannot be drawn; try another dist"
            )
        return Posterior.of(found, values[:count], values.size - count)

    def drawn(self, shares: Array) -> dict[str, Array]:
        """The statistics of each draw, from two rows of shares between 0 and 1."""
        law = self._posterior.law
        with np.errstate(all="ignore"):
            mean, variance = law.scipy.stats(*law.arguments(*self._posterior.at(shares[0])))
            return {"bias": mean, "cov": np.sqrt(variance) / np.abs(mean)}

    def as_predictive(self) -> Predictive:
        """Any family but the normal is taken as lognormal, with the same bias and CoV."""
        logarithmic = self.dist != "normal"
        known = Knowledge.of(np.log(self.sample) if logarithmic else self.sample)
        if self.dist not in ("normal", "lognormal") or self.tail is not None:
            mean, sd = normal_statistics(self.statistics, logarithmic)
            known = Knowledge.of(self.sample[: math.ceil((self.tail or 1) * self.count)])._replace(mean=mean, sd=sd)
        dist = "lognormal" if logarithmic else "normal"
        return Predictive(self.name, self.sample, dist, self.statistics, known=known)


def normal_statistics(statistics: dict[str, float], logarithmic: bool) -> tuple[float, float]:
    """The mean and standard deviation of the variable, or of its logarithm, from its bias and CoV."""
    if not logarithmic:
        return statistics["bias"], statistics["bias"] * statistics["cov"]
    variance = math.log1p(statistics["cov"] ** 2)
    return math.log(statistics["bias"]) - variance / 2, math.sqrt(variance)


@dataclass(frozen=True, kw_only=True)
class Predictive(Fitted):
    """The distribution of a further result, which allows for how few there were."""

    known: Knowledge

    @property
    def family(self) -> str:
        if math.isinf(self.known.dof):
            return self.dist
        return "log_student" if self.dist == "lognormal" else "student"


@dataclass(frozen=True, kw_only=True)
class Maxima(Fitted):
    """A record of maxima in its own units, by maximum likelihood. `sample` holds the years that are not zero."""

    record: records.Record

    @property
    def count(self) -> int:
        return self.record.values.size

    @cached_property
    def _posterior(self) -> Posterior:
        return self.record.posterior(self.dist)

    def drawn(self, shares: Array) -> dict[str, Array]:
        found: dict[str, Any] = self._posterior.law.parameters(*self._posterior.at(shares[0]))
        if "occurs" in self.statistics:  # under Jeffreys's prior
            found["occurs"] = special.betaincinv(self.sample.size + 0.5, self.count - self.sample.size + 0.5, shares[1])
        return found


def fit_tests(sample: Sample, dist: str | None = None, tail: float | None = None, advice: str = "") -> Fitted:
    sample.check(tail, advice)
    dist = dist or ranking.preferred(sample.ranked(tail) or sample.ranked()).dist
    bias, cov = ranking.sample_moments(sample.values)
    if tail is not None:
        found = ranking.fit(sample.values, dist, tail) if dist in ranking.CANDIDATES else None
        if found is None:
            others = ", ".join(ranking.CANDIDATES)
            raise InputError(f"{sample.name}: no {dist} tail could be fitted; use another of {others}")
        bias, cov = found.mean, found.cov
    return Fitted(sample.name, sample.values, dist, {"bias": bias, "cov": cov}, tail, sample.notices())


def fit_predictive(sample: Sample, dist: str, known_cov: float | None, prior: Knowledge | None) -> Predictive:
    """With a prior, the sample may be empty."""
    values, logarithmic = sample.values, dist == "lognormal"
    if known_cov is None and (prior is None or not prior.dof):
        sample.check(advice="; with known_cov or a prior, one is enough")

    known = Knowledge.of(np.log(values) if logarithmic else values)
    if prior is not None and prior.n + known.n:
        known = known.joined(prior)
    if known_cov is not None:
        known = known.with_known(known_cov, logarithmic=logarithmic)
    if not (known.n and known.sd):
        raise InputError("the prior alone says too little; give it a positive n, sd and dof, or add data")

    if prior is None:
        bias, cov = float(values.mean()), known_cov or ranking.sample_moments(values)[1]
    elif logarithmic:
        bias = math.exp(min(known.mean + known.sd**2 / 2, _LARGEST_EXPONENT))
        cov = math.sqrt(math.expm1(min(known.sd**2, _LARGEST_EXPONENT)))
    else:
        bias, cov = known.mean, known.sd / (known.mean or math.nan)
    if not 0 < cov < 1e3 or bias > 1e100:
        raise InputError(
            "prior: its mean and sd are of the logarithm for a lognormal, and its mean is positive for a normal"
        )
    return Predictive(sample.name, values, dist, {"bias": bias, "cov": cov}, notices=sample.notices(), known=known)


def fit_record(record: records.Record, dist: str | None = None) -> Maxima:
    record.check()
    if dist is not None and dist not in LAWS:
        raise InputError(f"a record of maxima cannot be fitted as {dist}; use one of {', '.join(records.CANDIDATES)}")
    fit = ranking.fit(record.acting, dist) if dist else record.preferred
    if fit is None:
        raise InputError(f"{record.name}: the {dist} fit does not converge, or cannot take these values; try gumbel")
    statistics = fit.parameters | ({"occurs": record.occurs} if record.occurs < 1 else {})
    return Maxima(record.name, record.acting, fit.dist, statistics, notices=record.notices([fit]), record=record)
