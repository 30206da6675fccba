"""Reasons to doubt a fit. tests/data/false_alarms.py measures how often each is raised on clean samples."""

import shlex
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..errors import Notice
from ..probability.marginal import Array
from .ranking import Fit

_TREND_LEVEL = 0.01
_SHORT = 20  # years that are not zero
_FEW = 10  # test results
_FAILURES = 0.2  # the share of them that must be failures, for the moments to mean anything
#: A value is far out if a normal sample would hardly ever hold it, as it is and by its logarithm. Real tails are
#: heavier, a record's most of all. It matters if the spread without it is below this share.
_BY_CHANCE, _BY_CHANCE_IN_A_RECORD, _SPREAD_WITHOUT = 3e-4, 1e-4, 0.8
#: A tail is thin if its level, less the median, is below this share of Gumbel's; and if the level itself is below that.
_THIN_EXCESS, _THIN_LEVEL = 0.45, 0.85
#: A rank correlation and its p-value.
Trend = tuple[float, float]


def trend_with_prediction(name: str, trend: Trend | None) -> list[Notice]:
    if trend is None or not trend[1] < _TREND_LEVEL:
        return []
    message = (
        f"{name}: there is a trend: the bias {'rises' if trend[0] > 0 else 'falls'} with the prediction (rank "
        f"correlation {trend[0]:.2f}, p = {trend[1]:.1g}), so one bias and CoV do not suit all sizes; split the "
        "data or improve the model"
    )
    return [Notice("trend", message)]


def trend_over_years(name: str, trend: Trend | None) -> list[Notice]:
    if trend is None or not trend[1] < _TREND_LEVEL:
        return []
    message = (
        f"{name}: there is a trend: the maxima {'rise' if trend[0] > 0 else 'fall'} over the years (rank "
        f"correlation {trend[0]:.2f}, p = {trend[1]:.1g}), and the fit assumes none; remove it with "
        "--detrend (in a study, detrend = true), or write it with time"
    )
    return [Notice("trend", message)]


def bent_trend(name: str, values: Array, detrended: Array) -> list[Notice]:
    message = (
        f"{name}: removing a straight line makes {np.count_nonzero(detrended < 0)} of its maxima negative, so the "
        "trend is not straight, or the scatter changes with it; fit only the recent years, without detrend"
    )
    return [Notice("trend", message)] * bool(detrended.min() < 0 <= values.min())


def series_as_tests(name: str, rows: int, years: int) -> Notice:
    message = (
        f"{name}: its {rows:,} rows are dated day by day over {years} years, and each is taken as a test result or a "
        "value at one instant. For the annual maxima of a load, add period = 1 (for fit, --maxima)"
    )
    return Notice("period-unstated", message)


def heavy_tail(name: str, fit: Fit, years: int) -> Notice:
    message = (
        f"{name}: the GEV has a heavy tail (shape {fit.parameters['shape']:.2f}), which {years} years are "
        "too few to support or rule out; compare its return levels with Gumbel's, and use nearby stations too"
    )
    return Notice("heavy-tail", message)


def short_record(name: str, years: int) -> list[Notice]:
    return [Notice("few-results", f"{name}: with {years} years the tail is very uncertain")] * (years < _SHORT)


def few_tests(name: str, count: int) -> list[Notice]:
    message = f'{name}: with {count} results the CoV is very uncertain; in a study, use statistics = "predictive"'
    return [Notice("few-results", message)] * (count < _FEW)


def unfitted(name: str, candidates: Sequence[str], *rankings: Sequence[Fit]) -> list[Notice]:
    lost = [dist for dist in candidates if any(dist not in [fit.dist for fit in own] for own in rankings)]
    message = f"{name}: the fit of {', '.join(lost)} did not converge, and is left out of the ranking"
    return [Notice("fit-failed", message)] * bool(lost)


def thin_tail(name: str, dist: str, level: float, gumbels: float, median: float) -> list[Notice]:
    if not (
        level - median < _THIN_EXCESS * (gumbels - median) and abs(level - gumbels) > (1 - _THIN_LEVEL) * abs(gumbels)
    ):
        return []
    message = (
        f"{name}: the {dist} fit has a far thinner tail than Gumbel's where design happens: the level of 10⁻⁴ a "
        "year is "
        f"{level:.3g} against {gumbels:.3g}, and no record reaches there. Unless physics bounds the load, use dist "
        '= "gumbel"'
    )
    return [Notice("thin-tail", message)]


def outliers(name: str, values: Array, rows: Array, *, is_record: bool = False) -> list[Notice]:
    """Up to three at an end are set aside together, since two slips hide each other. A mild year is no slip."""
    order, n = np.argsort(values), values.size
    scales = [values, np.log(values)] if values.min(initial=1) > 0 else [values]
    ends = [
        (end, count) for count in range(min(n // 10 + 1, 3), 0, -1) for end in (order[::-1], order)[: 2 - is_record]
    ]
    for end, count in ends if n > 3 else ():
        limit = -special.stdtrit(
            n - count - 1, (_BY_CHANCE_IN_A_RECORD if is_record else _BY_CHANCE) / n / 10 ** (count - 1)
        )
        rests = [own[end[count:]] for own in scales]
        is_far = all(
            abs(own[end[count - 1]] - rest.mean()) > limit * rest.std(ddof=1) * np.sqrt(1 + 1 / rest.size) > 0
            for own, rest in zip(scales, rests)
        )
        if is_far and any(rest.std(ddof=1) < _SPREAD_WITHOUT * own.std(ddof=1) for own, rest in zip(scales, rests)):
            far = " and ".join(f"{values[i]:g} in row {rows[i]}" for i in end[:count])
            covs = [own.std(ddof=1) / max(abs(own.mean()), 1e-300) for own in (values, rests[0])]
            message = (
                f"{name}: {far} lie{'s' * (count == 1)} far from the rest: the CoV is {covs[0]:.3g}, and would "
                f"otherwise be {covs[1]:.3g}. Check for a slip; what is right should stay"
            )
            return [Notice("outlier", message)]
    return []


def stopped_tests(name: str, values: Array) -> list[Notice]:
    """Rounding makes ties too, but as many among the next largest."""
    distinct, counts = np.unique(values, return_counts=True)
    if distinct.size < 3 or counts[-1] < 3 * counts[-6:-1].mean() or counts[-1] < 1.5 * counts[-6:-1].max():
        return []
    message = (
        f"{name}: {counts[-1]} results equal the largest, {distinct[-1]:g}, and count as failures. If those tests were "
        "stopped, name a column that marks them with --censored (in a study, censored)"
    )
    return [Notice("ambiguous", message)]


def unnamed_run_outs(name: str, header: str, count: int) -> list[Notice]:
    message = (
        f"{name}: the column '{header}' seems to mark {count} result(s) as lower bounds, but they count as failures; "
        f'name it with --censored {shlex.quote(header)} (in a study, censored = "{header}")'
    )
    return [Notice("ambiguous", message)] * bool(count)


def mostly_run_outs(name: str, values: Array, is_censored: Array, mean: float) -> list[Notice]:
    """The moments then lie where no test has failed, and are the family's own guess."""
    failures = int(np.count_nonzero(~is_censored))
    message = (
        f"{name}: only {failures} of its {values.size} results are failures, and {failures} failures cannot fix the "
        f"moments: the mean of {mean:.3g} and the CoV follow from the family, and not from the tests. Use the fit only "
        f"for fractiles below {failures / values.size:.2g}, or test more specimens to failure"
    )
    is_beyond = mean > values.max() and failures < values.size / 2
    return [Notice("few-results", message)] * bool(failures < _FAILURES * values.size or is_beyond)


def in_brief(notices: Sequence[Notice], most: int = 3) -> list[Notice]:
    """Among many stations, the first few of each kind stand for all."""
    found = []
    for code in dict.fromkeys(notice.code for notice in notices):
        own = [notice for notice in notices if notice.code == code]
        found += (
            own
            if len(own) <= most + 1
            else [
                *own[:most],
                Notice(
                    code, f"{len(own) - most:,} more groups draw the warning {code}; calibrate fit --json lists them"
                ),
            ]
        )
    return found
