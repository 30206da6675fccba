"""Warnings that give a reason to doubt a fit.

Each function takes the `name` of the data for its message. Most return a list, which is empty if there is no doubt.
tests/data/false_alarms.py measures how often each warning is given on clean samples.
"""

import shlex
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..errors import Notice
from ..probability.marginal import Array
from .ranking import Fit

#: A trend is reported below this p-value of Spearman's rank correlation, so in about 1 % of clean samples.
_TREND_LEVEL = 0.01
_SHORT_RECORD = 20  # with fewer years that are not zero, the tail is very uncertain
_FEW_TESTS = 10  # with fewer results, the CoV is very uncertain
_LEAST_FAILURE_SHARE = 0.2  # if a smaller share of the tests failed, the moments mean nothing
#: A value is far out if a normal sample would hold it with less than this chance, as it is and by its logarithm.
#: The chances are small because real tails are heavier than the normal's, a record's most of all.
_BY_CHANCE, _BY_CHANCE_IN_A_RECORD = 3e-4, 1e-4
#: Far values matter if the spread without them is below this share, so that they raise it by a quarter.
_SPREAD_WITHOUT = 0.8
#: A tail is thin if its design level, less the median, is below the first share of Gumbel's. The level itself must
#: also be below the second share of Gumbel's, so that the difference matters.
_THIN_EXCESS, _THIN_LEVEL = 0.45, 0.85
#: Ties at the largest result suggest stopped tests if they are so many times the mean and the greatest number of ties
#: among the next five values.
_TIES_OVER_MEAN, _TIES_OVER_MOST = 3, 1.5
#: Up to so many values at one end are tested together, since two slips hide each other.
_MOST_OUTLIERS = 3

#: A rank correlation and its p-value.
Trend = tuple[float, float]


def trend_with_prediction(name: str, trend: Trend | None) -> list[Notice]:
    """Warn if the ratio of test to prediction changes significantly with the prediction."""
    if trend is None or not trend[1] < _TREND_LEVEL:
        return []
    message = (
        f"{name} (rank correlation {trend[0]:.2f}, p = {trend[1]:.1g}): there is a trend: the bias "
        f"{'rises' if trend[0] > 0 else 'falls'} with the prediction. One bias and CoV therefore do not suit all "
        "sizes. Split the data or improve the model"
    )
    return [Notice("trend", message)]


def trend_over_years(name: str, trend: Trend | None) -> list[Notice]:
    """Warn if the maxima rise or fall significantly over the years."""
    if trend is None or not trend[1] < _TREND_LEVEL:
        return []
    message = (
        f"{name} (rank correlation {trend[0]:.2f}, p = {trend[1]:.1g}): there is a trend: the maxima "
        f"{'rise' if trend[0] > 0 else 'fall'} over the years. The fit assumes no trend, so it may misjudge future "
        "loads. Remove the trend with --detrend (in a study, detrend = true), or write the load's statistics as "
        "formulas of time"
    )
    return [Notice("trend", message)]


def bent_trend(name: str, values: Array, detrended: Array) -> list[Notice]:
    """Warn if removing a straight line has made some maxima negative."""
    message = (
        f"{name}: removing a linear trend makes {np.count_nonzero(detrended < 0)} of its maxima negative. Either the "
        "trend is not linear, or the scatter changes over the years. Fit only the recent years, without detrend"
    )
    return [Notice("trend", message)] * bool(detrended.min() < 0 <= values.min())


def series_as_tests(name: str, rows: int, years: int) -> Notice:
    """Return the warning that a daily series is being taken as test results."""
    message = (
        f"{name}: its {rows:,} rows are dated day by day over {years} years, and each is taken as a test result or a "
        "value at one instant. For the annual maxima of a load, add period = 1 (for fit, --maxima)"
    )
    return Notice("period-unstated", message)


def heavy_tail(name: str, fit: Fit, years: int) -> Notice:
    """Return the warning that a GEV fit has a heavier tail than so few years can support."""
    message = (
        f"{name} (shape {fit.parameters['shape']:.2f} from {years} years): the GEV has a heavy tail. The record is "
        "too short to confirm this, so rare loads are very uncertain. Compare its return levels with Gumbel's, and "
        "use nearby stations too"
    )
    return Notice("heavy-tail", message)


def short_record(name: str, years: int) -> list[Notice]:
    """Warn if a record has too few years to fix its tail."""
    return [
        Notice(
            "few-results",
            f"{name} ({years} years): the tail is very uncertain, and so are rare loads. Use a longer record, or add "
            "[uncertainty] to the study to see the effect on the factors",
        )
    ] * (years < _SHORT_RECORD)


def few_tests(name: str, count: int) -> list[Notice]:
    """Warn if there are too few test results to fix the CoV."""
    message = (
        f"{name} ({count} results): the CoV is very uncertain. To allow for this in a study, give the variable its "
        'data and statistics = "predictive"'
    )
    return [Notice("few-results", message)] * (count < _FEW_TESTS)


def unfitted(name: str, candidates: Sequence[str], *rankings: Sequence[Fit]) -> list[Notice]:
    """Warn of the candidate families that are missing from any ranking because their fit did not converge."""
    failed_families = [dist for dist in candidates if any(dist not in [fit.dist for fit in fits] for fits in rankings)]
    message = (
        f"{name}: the fit of {', '.join(failed_families)} did not converge, and is left out of the ranking. This "
        "matters only if you need that distribution"
    )
    return [Notice("fit-failed", message)] * bool(failed_families)


def thin_tail(name: str, dist: str, level: float, gumbel_level: float, median: float) -> list[Notice]:
    """Warn if a fit's level of 10⁻⁴ a year lies far below that of the Gumbel fit. `median` is the record's."""
    if not (
        level - median < _THIN_EXCESS * (gumbel_level - median)
        and abs(level - gumbel_level) > (1 - _THIN_LEVEL) * abs(gumbel_level)
    ):
        return []
    message = (
        f"{name}: the {dist} fit has a far thinner tail than Gumbel's, which may be unsafe. The level with a "
        f"probability of 10⁻⁴ a year is {level:.3g}, against {gumbel_level:.3g} for Gumbel, and no record is long "
        'enough to decide. Unless the load has a physical limit, use dist = "gumbel"'
    )
    return [Notice("thin-tail", message)]


def outliers(name: str, values: Array, rows: Array, *, is_record: bool = False) -> list[Notice]:
    """Warn of up to three values at one end that lie far from the rest and raise the spread.

    `rows` are the values' row numbers in the file. In a record only the high end is tested, since a mild year is no
    slip.
    """
    order, n = np.argsort(values), values.size
    scales = [values, np.log(values)] if values.min(initial=1) > 0 else [values]
    trials = [
        (from_end, count)
        for count in range(min(n // 10 + 1, _MOST_OUTLIERS), 0, -1)
        for from_end in (order[::-1], order)[: 2 - is_record]
    ]
    for from_end, count in trials if n > 3 else ():
        limit = -special.stdtrit(
            n - count - 1, (_BY_CHANCE_IN_A_RECORD if is_record else _BY_CHANCE) / n / 10 ** (count - 1)
        )
        rests = [scaled[from_end[count:]] for scaled in scales]
        is_far = all(
            abs(scaled[from_end[count - 1]] - rest.mean()) > limit * rest.std(ddof=1) * np.sqrt(1 + 1 / rest.size) > 0
            for scaled, rest in zip(scales, rests)
        )
        if is_far and any(
            rest.std(ddof=1) < _SPREAD_WITHOUT * scaled.std(ddof=1) for scaled, rest in zip(scales, rests)
        ):
            far_values = " and ".join(f"{values[i]:g} in row {rows[i]}" for i in from_end[:count])
            covs = [sample.std(ddof=1) / max(abs(sample.mean()), 1e-300) for sample in (values, rests[0])]
            message = (
                f"{name}: {far_values} lie{'s' * (count == 1)} far from the rest: the CoV is {covs[0]:.3g}, and would "
                f"otherwise be {covs[1]:.3g}. Check for a mistake in the data, but keep any value that is correct"
            )
            return [Notice("outlier", message)]
    return []


def stopped_tests(name: str, values: Array) -> list[Notice]:
    """Warn if many results equal the largest, as those of stopped tests do.

    Rounding makes ties too, but it makes as many among the next largest values.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if (
        distinct.size < 3
        or counts[-1] < _TIES_OVER_MEAN * counts[-6:-1].mean()
        or counts[-1] < _TIES_OVER_MOST * counts[-6:-1].max()
    ):
        return []
    message = (
        f"{name}: {counts[-1]} results equal the largest, {distinct[-1]:g}, and count as failures. If those tests were "
        "stopped, name a column that marks them with --censored (in a study, censored)"
    )
    return [Notice("ambiguous", message)]


def unnamed_run_outs(name: str, header: str, count: int) -> list[Notice]:
    """Warn that a column seems to mark `count` run-outs, although `censored` does not name it."""
    message = (
        f"{name}: the column '{header}' seems to mark {count} result(s) as lower bounds, but they count as failures. "
        f"If they are lower bounds, name the column with --censored {shlex.quote(header)} (in a study, censored = "
        f'"{header}")'
    )
    return [Notice("ambiguous", message)] * bool(count)


def mostly_run_outs(name: str, values: Array, is_censored: Array, mean: float) -> list[Notice]:
    """Warn if so few tests failed that the fitted `mean` and the CoV follow from the family alone."""
    failures = int(np.count_nonzero(~is_censored))
    message = (
        f"{name}: only {failures} of its {values.size} results are failures, which is too few to estimate the mean "
        f"and the CoV. The mean of {mean:.3g} and the CoV come from the assumed distribution, and not from the tests. "
        f"Use the fit only for fractiles below {failures / values.size:.2g}, or test more specimens to failure"
    )
    is_beyond = mean > values.max() and failures < values.size / 2
    return [Notice("few-results", message)] * bool(failures < _LEAST_FAILURE_SHARE * values.size or is_beyond)


def in_brief(notices: Sequence[Notice], most: int = 3) -> list[Notice]:
    """Return the first `most` warnings of each code, and one more that counts the rest. This is for many stations."""
    shortened = []
    for code in dict.fromkeys(notice.code for notice in notices):
        same_code = [notice for notice in notices if notice.code == code]
        shortened += (
            same_code
            if len(same_code) <= most + 1
            else [
                *same_code[:most],
                Notice(
                    code,
                    f"{len(same_code) - most:,} more groups have the warning {code}. To list them, use calibrate fit "
                    "--json",
                ),
            ]
        )
    return shortened
