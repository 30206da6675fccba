"""The result of a fit to one sample of test results."""

from collections.abc import Sequence

import numpy as np

from ...data import fit_warnings, ranking, tests
from ...data.annex_d import annex_d_values, resistance_model
from ...data.fitted import Fitted, fit_predictive, fit_tests
from ...probability.lattice import lattice
from ...probability.marginal import Array
from ...results.fits import AnnexD, AnnexD8, SampleFit, TailFit
from .request import FitRequest, distribution_record, line, trend_record

_DRAWS = 4000  # for an interval: its ends then rest on a hundred each


def _by_moments(name: str, fitted: Fitted) -> str:
    """Return the entry of [variables] that states the fit by its mean and CoV."""
    bias, cov = fitted.statistics["bias"], fitted.statistics["cov"]
    return line(name, {"dist": fitted.dist, "mean": float(f"{bias:.5g}"), "cov": float(f"{cov:.4g}")})


def of_tests(group: str | None, sample: tests.Sample, request: FitRequest) -> SampleFit:
    """Return the fit to one sample: its bias and CoV, the ranked distributions, its lower tail and Annex D values."""
    values = sample.values
    if request.known_cov is not None and not sample.censored and (values.size < tests.FEWEST or not np.ptp(values)):
        return _of_too_few(group, sample, request)
    fitted = fit_tests(sample, advice="; with --known-cov, one is enough")
    bias_interval, cov_interval = _intervals(fitted, request.level)

    rankings, tail = [sample.ranked()], None
    if sample.count_in(request.tail) >= tests.FEWEST_IN_TAIL:
        rankings.append(sample.ranked(request.tail))
        tail = _of_tail(sample, request) if rankings[-1] else None

    unfitted_notices = fit_warnings.unfitted(sample.name, ranking.CANDIDATES, *rankings)
    sample_fit = SampleFit(
        group=group,
        count=values.size,
        bias=fitted.statistics["bias"],
        bias_interval=bias_interval,
        cov=fitted.statistics["cov"],
        cov_interval=cov_interval,
        distributions=list(map(distribution_record, sample.ranked())),
        dist=fitted.dist,
        variable=_by_moments(request.name, fitted),
        tail=tail,
        trend=trend_record(sample.trend),
        annex_d=[] if sample.censored else _annex_d(values, request),
        warnings=fitted.notices + unfitted_notices + fit_warnings.few_tests(sample.name, values.size - sample.censored),
        sample=values,
    )
    return _with_details(sample_fit, sample, fitted, request)


def _with_details(sample_fit: SampleFit, sample: tests.Sample, fitted: Fitted, request: FitRequest) -> SampleFit:
    """Return the fit with the keys that only some samples have: censoring, predictions and the model of Annex D.8."""
    sample_fit = sample_fit.having(is_censored=sample.is_censored, predicted=sample.predicted)
    if fitted.steps:
        sample_fit = sample_fit.having(steps=fitted.steps)
    if sample.censored:
        sample_fit = sample_fit.having(censored=sample.censored)
    if request.basic_cov is not None and sample.predicted is not None:
        model = resistance_model(sample.values, sample.predicted, request.basic_cov, request.known_cov, request.beta)
        sample_fit = sample_fit.having(
            annex_d8=AnnexD8(basic_cov=request.basic_cov, beta=request.beta, **model._asdict())
        )
    return sample_fit


def _intervals(fitted: Fitted, level: float) -> Sequence[tuple[float, float]]:
    """Return the intervals of the bias and the CoV, at the probability `level`.

    Under censoring there are no sample moments, so the intervals come from the posterior.
    """
    if fitted.is_by_moments:
        return ranking.intervals(fitted.sample, level)
    posterior = fitted.drawn(lattice(1, _DRAWS))
    return [tuple(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()) for draws in posterior.values()]


def _of_tail(sample: tests.Sample, request: FitRequest) -> TailFit:
    """Return the fit to the lower tail of a sample."""
    return TailFit(
        share=request.tail,
        count=sample.count_in(request.tail),
        distributions=list(map(distribution_record, sample.ranked(request.tail))),
        variable=_by_moments(request.name, fit_tests(sample, tail=request.tail)),
    )


def _of_too_few(group: str | None, sample: tests.Sample, request: FitRequest) -> SampleFit:
    """Return the record of a sample that is too small or too uniform to fit. A known CoV gives its predictive
    distribution.
    """
    fitted = fit_predictive(sample, "lognormal", request.known_cov, None)
    parameters = {"mu": fitted.known.mean, "sigma": fitted.known.scale}
    sample_fit = SampleFit(
        group=group,
        count=fitted.count,
        bias=fitted.statistics["bias"],
        bias_interval=None,
        cov=fitted.statistics["cov"],
        cov_interval=None,
        distributions=[],
        dist=fitted.dist,
        variable=line(request.name, {"dist": fitted.dist, "parameters": parameters}),
        tail=None,
        trend=None,
        annex_d=_annex_d(sample.values, request),
        warnings=[],
        sample=sample.values,
    )
    return _with_details(sample_fit, sample, fitted, request)


def _annex_d(sample: Array, request: FitRequest) -> list[AnnexD]:
    """Return the characteristic and design values by EN 1990 Annex D, for a lognormal and for a normal distribution."""
    known_cov, beta = request.known_cov, request.beta
    return [
        AnnexD(dist=dist, known_cov=known_cov, beta=beta, **annex_d_values(sample, dist, known_cov, beta)._asdict())
        for dist in ("lognormal", "normal")
    ]
