"""The result of a fit to one station's maxima."""

from typing import Any

from ...data import fit_warnings, ranking, records
from ...data.laws import LAWS
from ...data.posterior import POINTS
from ...results.fits import AnnualMaxima, FittedDistribution, SampleFit, Trend
from .request import FitRequest, distribution_record, line, trend_record

_FEW_POINTS = 600  # of the posterior: an interval's ends are then good to about a tenth of its width


def of_maxima(group: str | None, record: records.Record, request: FitRequest, is_brief: bool) -> SampleFit:
    """Return the fit to one station's maxima: the ranked distributions, their return levels and any trend.

    With `is_brief`, only the proposed distribution gets intervals, and these are rougher.
    """
    record.check()
    proposed_fit, acting_values, annual = record.preferred, record.acting, record.annual
    possible_dists = [dist for dist in records.CANDIDATES if acting_values.min() > 0 or not LAWS[dist].positive]
    points = {fit.dist: (_FEW_POINTS * (fit is proposed_fit) if is_brief else POINTS) for fit in record.ranked}
    sample_fit = SampleFit(
        group=group,
        count=record.values.size,
        mean=acting_values.mean(),
        cov=acting_values.std(ddof=1) / abs(acting_values.mean()) if acting_values.mean() else None,
        occurs=record.occurs,
        distributions=[_with_levels(fit, record, request.level, points[fit.dist]) for fit in record.ranked],
        dist=proposed_fit.dist,
        variable=_variable(request.name, record, proposed_fit.dist, proposed_fit.parameters),
        tail=None,
        trend=_trend(record, request.name),
        warnings=record.notices(proposed_fit, record.ranked)
        + fit_warnings.unfitted(record.name, possible_dists, record.ranked),
        steps=record.steps,
        record=AnnualMaxima(
            kind=annual.kind,
            year_starts=annual.starts,
            years=annual.years.tolist() if record.is_dated else None,
            maxima=annual.values.tolist(),
            left_out=sorted({*annual.left_out, *annual.historic}) if record.is_dated else [],
            monthly=annual.monthly,
        ),
        sample=record.values,
        is_censored=annual.is_censored,
    )
    return sample_fit.having(censored=int(annual.is_censored.sum())) if annual.is_censored.any() else sample_fit


def _variable(name: str, record: records.Record, dist: str, parameters: dict[str, Any]) -> str:
    """Return the entry of [variables] that states the fitted annual maximum."""
    keys = {"dist": dist, "parameters": parameters, "period": 1}
    return line(name, keys | ({"occurs": record.occurs} if record.occurs < 1 else {}))


def _trend(record: records.Record, name: str) -> Trend | None:
    """Return the record of a trend over the years, if there is one.

    A trend that is noticed or removed also gets an entry of [variables] for a load that drifts. Its time 0 is the end
    of the last year.
    """
    trend = trend_record(record.trend)
    is_wanted = record.removed or fit_warnings.trend_over_years(name, record.trend)
    if trend is None or not is_wanted or record.annual.is_censored.any():
        return trend
    detrended = record if record.removed else record.detrended()
    assert detrended.removed is not None
    fit = ranking.fit(detrended.observed, "gumbel")
    fit = (
        detrended.preferred if fit and detrended.preferred.dist == "gev" else fit
    )  # only these have a location to move
    if fit is None:
        return trend
    slope = detrended.removed.slope
    location = f"{fit.parameters['location'] + slope / 2:.6g} {'-' if slope < 0 else '+'} {abs(slope):.6g} * time"
    variable = _variable(name, detrended, fit.dist, fit.parameters | {"location": location})
    return trend.having(
        slope=slope, slope_error=detrended.removed.error, is_removed=detrended is record, variable=variable
    )


def _with_levels(fit: ranking.Fit, record: records.Record, level: float, points: int) -> FittedDistribution:
    """Return the record of one distribution with its return levels.

    Their intervals at the probability `level` come from so many `points` of the posterior. With 0 there are none.
    """
    years = list(map(str, records.RETURN_PERIODS))
    distribution = distribution_record(fit).having(
        return_levels=dict(zip(years, record.return_levels(fit.dist)[:, 0].tolist()))
    )
    if not points:
        return distribution
    intervals = map(tuple, record.intervals(fit.dist, level, points).tolist())
    return distribution.having(return_level_intervals=dict(zip(years, intervals)))
