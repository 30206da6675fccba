"""Reasons to doubt a fit."""

from collections.abc import Sequence

from ..errors import Notice
from .ranking import Fit

_TREND_LEVEL = 0.01
_SHORT = 20  # years that are not zero
_FEW = 10  # test results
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
        f"correlation {trend[0]:.2f}, p = {trend[1]:.1g}), and the fit assumes none; remove it first"
    )
    return [Notice("trend", message)]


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
