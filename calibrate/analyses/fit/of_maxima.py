"""The record of one station's maxima."""

from typing import Any

from ...data import fit_warnings, ranking, records
from ...data.laws import LAWS
from ...data.posterior import POINTS
from ...results.fits import AnnualMaxima, FittedDistribution, SampleFit, Trend
from .request import FitRequest, distribution_record, line, trend_record

_FEW_POINTS = 600  # of the posterior: an interval's ends are then good to about a tenth of its width


def of_maxima(group: str | None, record: records.Record, request: FitRequest, is_brief: bool) -> SampleFit:
    record.check()
    proposed, acting, annual = record.preferred, record.acting, record.annual
    possible = [dist for dist in records.CANDIDATES if acting.min() > 0 or not LAWS[dist].positive]
    points = {fit.dist: (_FEW_POINTS * (fit is proposed) if is_brief else POINTS) for fit in record.ranked}
    found = SampleFit(
        group=group,
        count=record.values.size,
        mean=acting.mean(),
        cov=acting.std(ddof=1) / abs(acting.mean()) if acting.mean() else None,
        occurs=record.occurs,
        distributions=[_with_levels(fit, record, request.level, points[fit.dist]) for fit in record.ranked],
        dist=proposed.dist,
        variable=_variable(request.name, record, proposed.dist, proposed.parameters),
        tail=None,
        trend=_trend(record, request.name),
        warnings=record.notices(proposed, record.ranked) + fit_warnings.unfitted(record.name, possible, record.ranked),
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
    return found.having(censored=int(annual.is_censored.sum())) if annual.is_censored.any() else found


def _variable(name: str, record: records.Record, dist: str, parameters: dict[str, Any]) -> str:
    keys = {"dist": dist, "parameters": parameters, "period": 1}
    return line(name, keys | ({"occurs": record.occurs} if record.occurs < 1 else {}))


def _trend(record: records.Record, name: str) -> Trend | None:
    """One that is noticed or removed also comes as a load that drifts. Time 0 is the end of the last year."""
    found = trend_record(record.trend)
    is_wanted = record.removed or fit_warnings.trend_over_years(name, record.trend)
    if found is None or not is_wanted or record.annual.is_censored.any():
        return found
    level = record if record.removed else record.detrended()
    assert level.removed is not None
    fit = ranking.fit(level.observed, "gumbel")
    fit = level.preferred if fit and level.preferred.dist == "gev" else fit  # only these have a location to move
    if fit is None:
        return found
    slope = level.removed.slope
    location = f"{fit.parameters['location'] + slope / 2:.6g} {'-' if slope < 0 else '+'} {abs(slope):.6g} * time"
    variable = _variable(name, level, fit.dist, fit.parameters | {"location": location})
    return found.having(slope=slope, slope_error=level.removed.error, is_removed=level is record, variable=variable)


def _with_levels(fit: ranking.Fit, record: records.Record, level: float, points: int) -> FittedDistribution:
    years = list(map(str, records.RETURN_PERIODS))
    found = distribution_record(fit).having(
        return_levels=dict(zip(years, record.return_levels(fit.dist)[:, 0].tolist()))
    )
    if not points:
        return found
    intervals = map(tuple, record.intervals(fit.dist, level, points).tolist())
    return found.having(return_level_intervals=dict(zip(years, intervals)))
