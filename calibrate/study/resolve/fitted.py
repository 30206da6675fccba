"""A variable that takes its distribution from data: test results, or a record of maxima.

What is fitted becomes constants of the study, such as `B.cov`, so that it can be set, swept and drawn like any other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...data import ranking, records, tests
from ...data.likelihood import LAWS, maximise
from ...data.posterior import Posterior
from ...data.predictive import Knowledge
from ...errors import InputError, Notice
from ...expressions.graph import leaf
from ...expressions.operations import log, sqrt
from ...files.table import Table
from ...probability.marginal import Array
from ..file.entries import Variable


@dataclass(frozen=True)
class Fitted:
    """Test results by their sample's bias and CoV, or by those of a fit to its lower `tail`."""

    name: str
    sample: Array
    dist: str
    constants: dict[str, float]
    tail: float | None = None
    notices: list[Notice] = field(default_factory=list)

    def keys(self, variable: str, entry: Variable) -> dict[str, Any]:
        """What the data add to the variable's own keys."""
        bias, cov = (leaf(f"constant:{variable}.{part}") for part in ("bias", "cov"))
        found = {"dist": self.dist, "cov": cov, "count": float(self.sample.size)}
        if entry.fractile is not None:  # the results are then in the variable's own units
            return found | {"mean": bias}
        return found | {"bias": bias, "nominal": 1.0 if entry.nominal is None else entry.nominal}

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
        """The constants of each draw, from two rows of shares between 0 and 1."""
        law = self._posterior.law
        with np.errstate(all="ignore"):
            mean, variance = law.scipy.stats(*law.arguments(*self._posterior.at(shares[0])))
            return {"bias": mean, "cov": np.sqrt(variance) / np.abs(mean)}

    def as_predictive(self) -> Predictive:
        """Any family but the normal is taken as lognormal, with the same bias and CoV."""
        logarithmic = self.dist != "normal"
        known = Knowledge.of(np.log(self.sample) if logarithmic else self.sample)
        if self.dist not in ("normal", "lognormal") or self.tail is not None:
            known = Knowledge.of(self.sample[: math.ceil((self.tail or 1) * self.sample.size)])
            known = known._replace(**dict(zip(("mean", "sd"), _normal_statistics(self.constants, logarithmic))))
        return Predictive(self.name, self.sample, "lognormal" if logarithmic else "normal", self.constants, known=known)


def _normal_statistics(constants: dict[str, float], logarithmic: bool) -> tuple[float, float]:
    """The mean and standard deviation of the variable, or of its logarithm, from its bias and CoV."""
    if not logarithmic:
        return constants["bias"], constants["bias"] * constants["cov"]
    variance = math.log1p(constants["cov"] ** 2)
    return math.log(constants["bias"]) - variance / 2, math.sqrt(variance)


@dataclass(frozen=True, kw_only=True)
class Predictive(Fitted):
    """The distribution of a further result, which allows for how few there were."""

    known: Knowledge

    def keys(self, variable: str, entry: Variable) -> dict[str, Any]:
        """Its location and scale follow the bias and the CoV, and are the data's own while those are."""
        bias, cov = (leaf(f"constant:{variable}.{part}") for part in ("bias", "cov"))
        logarithmic, known = self.dist == "lognormal", self.known
        mean, sd = _normal_statistics(self.constants, logarithmic)
        variance = log(1 + cov * cov)
        location, spread = (log(bias) - variance / 2, sqrt(variance)) if logarithmic else (bias, bias * cov)
        family = self.dist if math.isinf(known.dof) else "log_student" if logarithmic else "student"
        return super().keys(variable, entry) | {
            "dist": family,
            "parameters[location]": location + (known.mean - mean),
            "parameters[scale]": spread * (known.scale / sd),
            "parameters[shape]": min(known.dof, 1e9),
            "parameters[per nominal]": entry.fractile is None,
        }


@dataclass(frozen=True, kw_only=True)
class Maxima(Fitted):
    """A record of maxima in its own units, by maximum likelihood. `sample` holds the years that are not zero."""

    years: int

    def keys(self, variable: str, entry: Variable) -> dict[str, Any]:
        nodes = {part: leaf(f"constant:{variable}.{part}") for part in self.constants}
        occurs = nodes.pop("occurs", None)
        names = {"mu": "location", "sigma": "scale"}
        found: dict[str, Any] = {f"parameters[{names.get(part, part)}]": node for part, node in nodes.items()}
        found |= {"dist": self.dist, "count": float(self.years)}
        # The characteristic value is a fractile of all the years, and not only of those with a load.
        return found | ({"occurs": occurs, "fractile[of all years]": True} if occurs else {})

    @cached_property
    def _posterior(self) -> Posterior:
        found = maximise(LAWS[self.dist], np.sort(self.sample))
        assert found is not None  # it has been fitted before
        return Posterior.of(found, np.sort(self.sample))

    def drawn(self, shares: Array) -> dict[str, Array]:
        found: dict[str, Any] = self._posterior.law.parameters(*self._posterior.at(shares[0]))
        if "occurs" in self.constants:  # under Jeffreys's prior
            found["occurs"] = special.betaincinv(self.sample.size + 0.5, self.years - self.sample.size + 0.5, shares[1])
        return found


def fit_variable(entry: Variable, table: Table | None) -> Fitted:
    """Without a table, the variable is its prior alone."""
    if table is not None and entry.period is not None:
        return _from_maxima(entry, records.read_record(table, entry.column))
    name = table.name if table else "the prior"
    sample, predicted = (
        tests.ratios(table, entry.column, entry.measured, entry.predicted) if table else (np.empty(0), None)
    )
    notices = tests.trend_warnings(ranking.trend(sample, predicted), name)
    if entry.statistics == "predictive":
        return _predictive(entry, name, sample, notices)
    tests.check_sample(sample, name, entry.tail)
    dist = entry.dist or ranking.preferred(ranking.ranked(sample, entry.tail) or ranking.ranked(sample)).dist
    statistics = ranking.sample_moments(sample)
    if entry.tail is not None:
        if dist not in ranking.CANDIDATES or (found := ranking.fit(sample, dist, entry.tail)) is None:
            raise InputError(f"{name}: no {dist} tail could be fitted; use another of {', '.join(ranking.CANDIDATES)}")
        statistics = found.mean, found.cov
    return Fitted(name, sample, dist, dict(zip(("bias", "cov"), statistics)), entry.tail, notices)


def _predictive(entry: Variable, name: str, sample: Array, notices: list[Notice]) -> Predictive:
    dist, prior = entry.dist or "lognormal", entry.prior
    logarithmic = dist == "lognormal"
    if entry.known_cov is None and (prior is None or not prior.dof):
        tests.check_sample(sample, name, advice="; with known_cov or a prior, one is enough")
    known = Knowledge.of(np.log(sample) if logarithmic else sample)
    known = known.joined(Knowledge(prior.mean, prior.n, prior.sd, prior.dof)) if prior and prior.n + known.n else known
    known = known if entry.known_cov is None else known.with_known(entry.known_cov, logarithmic=logarithmic)
    if not (known.n and known.sd):
        raise InputError("the prior alone says too little; give it a positive n, sd and dof, or add data")
    if prior is None:
        bias, cov = float(sample.mean()), entry.known_cov or ranking.sample_moments(sample)[1]
    elif logarithmic:
        bias, cov = math.exp(min(known.mean + known.sd**2 / 2, 700)), math.sqrt(math.expm1(min(known.sd**2, 700)))
    else:
        bias, cov = known.mean, known.sd / (known.mean or math.nan)
    if not 0 < cov < 1e3 or bias > 1e100:
        raise InputError(
            "prior: its mean and sd are of the logarithm for a lognormal, and its mean is positive for a normal"
        )
    return Predictive(name, sample, dist, {"bias": bias, "cov": cov}, notices=notices, known=known)


def _from_maxima(entry: Variable, record: records.Record) -> Maxima:
    record.check()
    if entry.dist is not None and entry.dist not in LAWS:
        raise InputError(
            f"a record of maxima cannot be fitted as {entry.dist}; use one of {', '.join(records.CANDIDATES)}"
        )
    fit = ranking.fit(record.acting, entry.dist) if entry.dist else record.preferred(record.ranked())
    if fit is None:
        raise InputError(
            f"{record.name}: the {entry.dist} fit does not converge, or cannot take these values; try gumbel"
        )
    if record.occurs < 1 and entry.occurs is not None:
        raise InputError(f"{record.name}: its years of zero give occurs = {record.occurs:.3g}; remove that key")
    constants = fit.parameters | ({"occurs": record.occurs} if record.occurs < 1 else {})
    notices = record.notices([fit], record.trend())
    return Maxima(record.name, record.acting, fit.dist, constants, notices=notices, years=record.values.size)
