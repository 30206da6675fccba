"""The fitted model of a sample or a record. `calibrate fit` proposes it, and a variable with `data` takes it."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from ..probability.marginal import Array
from . import fit_warnings, ranking, records
from .annex_d import resistance_model
from .laws import LAWS
from .likelihood import Observed
from .posterior import Posterior
from .predictive import Knowledge
from .tests import Sample

_LARGEST_EXPONENT = 700  # of e: just short of overflow
#: A prior that gives a larger bias than this was not stated for the logarithm.
_LARGEST_BIAS = 1e100
#: The same holds for a larger CoV than this.
_LARGEST_COV = 1e3


@dataclass(frozen=True)
class Fitted:
    """The model of a set of test results, and the base of the other fitted models.

    `statistics` holds the bias and the CoV. They are the sample's own, unless they come from a fit to the lower `tail`
    or to censored results.
    """

    name: str
    sample: Array
    dist: str
    statistics: dict[str, float]
    tail: float | None = None
    notices: list[Notice] = field(default_factory=list)
    is_censored: Array | None = None
    #: What was done to the rows, in words; and the part of that which every result should state.
    steps: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        """The number of results."""
        return self.sample.size

    @property
    def parts(self) -> list[Fitted]:
        """The separate fits that this model holds: one for each label, or else only itself."""
        return [self]

    @property
    def is_plain_sample(self) -> bool:
        """Whether the statistics are taken as the truth, and so could be widened for the size of the sample."""
        return type(self) is Fitted

    @property
    def is_by_moments(self) -> bool:
        """Whether the statistics are the sample's moments, and not those of a fit by maximum likelihood."""
        return self.tail is None and (self.is_censored is None or not self.is_censored.any())

    @cached_property
    def _observed(self) -> Observed:
        return Observed.of(self.sample, self.is_censored, self.tail)

    @cached_property
    def _posterior(self) -> Posterior:
        """The posterior of the parameters. A family that is not in `ranking.CANDIDATES` takes the normal's."""
        if (maximum := self._observed.maximum(self.dist if self.dist in ranking.CANDIDATES else "normal")) is None:
            raise InputError(
                f"{self.name}: the {self.dist} fit does not converge, so it cannot be drawn; try another dist"
            )
        return Posterior.of(maximum, self._observed)

    def drawn(self, shares: Array) -> dict[str, Array]:
        """Return each statistic in each draw from the posterior.

        `shares` are probabilities with the shape (3, draws). The rows choose the parameters, `occurs` and the trend,
        and a model uses those that it has.
        """
        with np.errstate(all="ignore"):
            mean, sd = self._posterior.law.moments(self._posterior.at(shares[0]))
            return {"bias": mean, "cov": sd / np.abs(mean)}

    def as_predictive(self) -> Predictive:
        """Return the predictive distribution of this sample.

        Any family but the normal is taken as lognormal, with the same bias and CoV.
        """
        logarithmic = self.dist != "normal"
        knowledge = Knowledge.of(np.log(self.sample) if logarithmic else self.sample)
        if self.dist not in ("normal", "lognormal") or not self.is_by_moments:
            mean, sd = normal_statistics(self.statistics, logarithmic)
            knowledge = Knowledge.of(self._observed.values)._replace(mean=mean, sd=sd)
        dist = "lognormal" if logarithmic else "normal"
        return Predictive(self.name, self.sample, dist, self.statistics, known=knowledge)


def normal_statistics(statistics: dict[str, float], logarithmic: bool) -> tuple[float, float]:
    """Return the mean and standard deviation of the variable, or of its logarithm, from its bias and CoV."""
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
        """The predictive distribution's family: Student's, unless the spread is known."""
        if math.isinf(self.known.dof):
            return self.dist
        return "log_student" if self.dist == "lognormal" else "student"


@dataclass(frozen=True, kw_only=True)
class ModelAndBasis(Fitted):
    """A resistance model by EN 1990 D8.

    The bias is the slope of the tests on the predictions. The CoV joins that of the model with `basic_cov`, which is
    that of its basic variables.
    """

    basic_cov: float

    def drawn(self, shares: Array) -> dict[str, Array]:
        ratio_draws = super().drawn(shares)
        return {
            "bias": ratio_draws["bias"] * self.statistics["bias"] / self.sample.mean(),
            "cov": np.hypot(ratio_draws["cov"], self.basic_cov),
        }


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
        parameters: dict[str, Any] = self._posterior.law.parameters(
            *self.record.drawn(self._posterior, shares[0], shares[2])
        )
        if "occurs" in self.statistics:  # under Jeffreys's prior
            parameters["occurs"] = special.betaincinv(
                self.sample.size + 0.5, self.count - self.sample.size + 0.5, shares[1]
            )
        return parameters


@dataclass(frozen=True, kw_only=True)
class ByLabel(Fitted):
    """A fit for each label of some `columns` of the space, or for one group. All are of one family and kind."""

    columns: tuple[str, ...]
    fits: dict[tuple[Any, ...], Fitted]

    @classmethod
    def of(cls, name: str, columns: tuple[str, ...], fits: dict[tuple[Any, ...], Fitted]) -> ByLabel:
        """Return the model that holds `fits`, which are keyed by their labels in `columns`."""
        first_fit, samples = next(iter(fits.values())), np.concatenate([fit.sample for fit in fits.values()])
        return cls(name, samples, first_fit.dist, {}, columns=columns, fits=fits)

    @property
    def parts(self) -> list[Fitted]:
        return list(self.fits.values())

    @cached_property
    def _tables(self) -> dict[tuple[int, int], dict[str, Array]]:
        return {}

    def table(self, count: int = 0, seed: int = 0) -> dict[str, Array]:
        """Return each statistic as an array of the shape (1 + count, labels): first as fitted, then in each draw.

        The labels are drawn independently. Each has a random stream that its data choose, so labels with the same data
        share their draws.
        """
        if (count, seed) not in self._tables:
            draws_by_label = [fit.drawn(_shares_of(fit.sample, count, seed)) if count else {} for fit in self.parts]
            self._tables[count, seed] = {
                statistic: np.transpose(
                    [  # a station without years of zero has no `occurs` of its own
                        np.append(fit.statistics.get(statistic, 1.0), draws.get(statistic, np.ones(count)))
                        for fit, draws in zip(self.parts, draws_by_label)
                    ]
                )
                for statistic in dict.fromkeys(statistic for fit in self.parts for statistic in fit.statistics)
            }
        return self._tables[count, seed]


def strata(seed: list[int], count: int) -> Array:
    """Return one probability in each of `count` equal steps from 0 to 1, in a random order."""
    generator = np.random.default_rng(seed)
    return (generator.permutation(count) + generator.random(count)) / count


def _shares_of(sample: Array, count: int, seed: int) -> Array:
    """Return the three rows of probabilities for `Fitted.drawn`, from a stream that depends on the sample's values."""
    stream = zlib.crc32(np.sort(sample).tobytes())
    return np.array([strata([seed, 2, stream, k], count) for k in range(3)])


def fit_tests(sample: Sample, dist: str | None = None, tail: float | None = None, advice: str = "") -> Fitted:
    """Return the model of a sample of test results, in the family `dist` or else in the preferred one.

    With `tail`, the statistics come from a fit to that lower share of the results. `advice` is added to the error about
    too few results.
    """
    sample.check(tail, advice)
    if not (dist or sample.ranked()):
        raise InputError(f"{sample.name}: no distribution could be fitted; check the values")
    dist = dist or ranking.preferred(sample.ranked(tail) or sample.ranked()).dist
    bias, cov = ranking.sample_moments(sample.values)
    if tail is not None or sample.censored:
        fit = ranking.fit(sample.observed(tail), dist) if dist in ranking.CANDIDATES else None
        if fit is None:
            failure = "tail could be fitted" if tail else "could be fitted to the censored results"
            raise InputError(f"{sample.name}: no {dist} {failure}; use another of {', '.join(ranking.CANDIDATES)}")
        bias, cov = fit.mean, fit.cov
    censoring = (
        f"{sample.censored} results are only lower bounds, so the bias and the CoV are those of the fitted {dist}."
    )
    steps = [*sample.omissions, *[censoring] * bool(sample.censored)]
    statistics = {"bias": bias, "cov": cov}
    return Fitted(
        sample.name,
        sample.values,
        dist,
        statistics,
        tail,
        sample.notices() + fit_warnings.mostly_run_outs(sample.name, sample.values, sample.is_censored, bias),
        sample.is_censored,
        steps,
        sample.omissions,
    )


def fit_model(sample: Sample, dist: str | None, basic_cov: float) -> ModelAndBasis:
    """Return the resistance model of EN 1990 D8 for a sample that has predictions. It is lognormal by default."""
    assert sample.predicted is not None
    ratio_fit = fit_tests(sample, dist or "lognormal")
    model = resistance_model(sample.values, sample.predicted, basic_cov, None, 3.8)  # β has no part in b or V_r
    step = (
        f"By EN 1990 D8 the bias is the slope b, and the CoV joins V_δ = {model.V_delta:.3g} with basic_cov = "
        f"{basic_cov:g}."
    )
    fields: dict[str, Any] = vars(ratio_fit) | {
        "statistics": {"bias": model.b, "cov": model.V_r},
        "steps": [*ratio_fit.steps, step],
    }
    return ModelAndBasis(**fields, basic_cov=basic_cov)


def fit_predictive(sample: Sample, dist: str, known_cov: float | None, prior: Knowledge | None) -> Predictive:
    """Return the predictive distribution of a normal or lognormal sample. With a prior, the sample may be empty."""
    values, logarithmic = sample.values, dist == "lognormal"
    if known_cov is None and (prior is None or not prior.dof):
        sample.check(advice="; with known_cov or a prior, one is enough")

    knowledge = Knowledge.of(np.log(values) if logarithmic else values)
    if prior is not None and prior.n + knowledge.n:
        knowledge = knowledge.joined(prior)
    if known_cov is not None:
        knowledge = knowledge.with_known(known_cov, logarithmic=logarithmic)
    if not (knowledge.n and knowledge.sd):
        raise InputError(
            "the prior alone does not define a distribution; give it a positive n, sd and dof, or add data"
        )

    if prior is None:
        bias, cov = float(values.mean()), known_cov or ranking.sample_moments(values)[1]
    elif logarithmic:
        bias = math.exp(min(knowledge.mean + knowledge.sd**2 / 2, _LARGEST_EXPONENT))
        cov = math.sqrt(math.expm1(min(knowledge.sd**2, _LARGEST_EXPONENT)))
    else:
        bias, cov = knowledge.mean, knowledge.sd / (knowledge.mean or math.nan)
    if not 0 < cov < _LARGEST_COV or bias > _LARGEST_BIAS:
        raise InputError(
            "prior: its mean and sd are of the logarithm for a lognormal, and its mean is positive for a normal"
        )
    remarks: dict[str, Any] = {"notices": sample.notices(), "steps": sample.omissions, "omissions": sample.omissions}
    return Predictive(sample.name, values, dist, {"bias": bias, "cov": cov}, known=knowledge, **remarks)


def fit_record(record: records.Record, dist: str | None = None) -> Maxima:
    """Return the model of a record of maxima, in the family `dist` or else in the preferred one."""
    record.check()
    if dist is not None and dist not in LAWS:
        raise InputError(f"a record of maxima cannot be fitted as {dist}; use one of {', '.join(records.CANDIDATES)}")
    fit = ranking.fit(record.observed, dist) if dist else record.preferred
    if fit is None:
        raise InputError(f"{record.name}: the {dist} fit does not converge, or cannot take these values; try gumbel")
    statistics = fit.parameters | ({"occurs": record.occurs} if record.occurs < 1 else {})
    return Maxima(
        record.name,
        record.acting,
        fit.dist,
        statistics,
        notices=record.notices(fit),
        steps=record.steps,
        omissions=record.omissions,
        record=record,
    )
