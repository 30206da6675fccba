"""The figures of `calibrate fit`: probability paper, return levels, the record, and tests against predictions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ...probability import parametric
from ...probability.marginal import by_parameters
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...probability.curves import Curve
    from ...results.fits import FitOutcome, FittedDistribution, SampleFit

#: The offset of Blom's plotting positions, which suit normal probability paper.
_BLOM = 0.375
#: The offset of Gringorten's plotting positions, which suit Gumbel maxima.
_GRINGORTEN = 0.44
#: More points than this on probability paper would only overlap.
_MOST_ON_PAPER = 600
#: More points than this in any other plot would only make the file large.
_MOST_POINTS = 5000


def probability_plot(result: FitOutcome, ax: Axes | None = None, *, group: int = 0) -> Axes:
    """Draw the ratios on normal probability paper, with the three best distributions and the best tail fit.

    For a record of maxima, draw the return levels against the return period. `group` is the index of the fit.
    """
    ax, sample_fit = drawing.axes(ax), result.fits[group]
    (_return_levels if result.maxima else _normal_paper)(sample_fit, ax)
    drawing.legend(ax)
    return ax


def hazard_plot(curve: Curve, ax: Axes | None = None) -> Axes:
    """Draw a hazard curve on logarithmic axes."""
    ax = drawing.axes(ax)
    ax.loglog(curve.levels, curve.rates, **drawing.style(0))
    ax.set(xlabel="level", ylabel="annual rate of exceedance")
    return ax


def _quantiles(fit: FittedDistribution, z: Any) -> Any:
    """Return a fitted distribution's values at the probabilities Φ(z)."""
    parameters = [np.float64(fit.parameters.get(name or "", 0)) for name in parametric.NAMES[fit.dist]]
    with np.errstate(all="ignore"):
        return by_parameters(fit.dist, parametric.Parameters(parameters[0], parameters[1], parameters[2], 0.0)).value(z)


def _positions(sample_fit: SampleFit, offset: float) -> tuple[Any, Any]:
    """Return the sorted values that are not censored, and their plotting positions.

    The ranks are adjusted for censoring by Johnson's (1964) method.
    """
    order, n = np.lexsort((sample_fit.is_censored, sample_fit.sample)), sample_fit.sample.size
    is_known = ~sample_fit.is_censored[order]
    ranks = (n + 1) * (1 - np.cumprod(1 - is_known / (n + 1 - np.arange(n))))
    return sample_fit.sample[order][is_known], (ranks[is_known] - offset) / (n + 1 - 2 * offset)


def _normal_paper(sample_fit: SampleFit, ax: Axes) -> None:
    sample, below = _positions(sample_fit, _BLOM)
    z = special.ndtri(below)
    shown = (
        np.unique(z.searchsorted(np.linspace(z[0], z[-1], _MOST_ON_PAPER))) if z.size > _MOST_ON_PAPER else slice(None)
    )
    ax.plot(
        sample[shown],
        z[shown],
        "o",
        color="black",
        markersize=3,
        markerfacecolor="none",
        label="tests" + ", not censored" * bool(sample_fit.censored),
    )
    grid = np.linspace(z[0] - 0.5, z[-1] + 0.5, 80)
    fits = [(distribution, distribution.dist, "-") for distribution in sample_fit.distributions[:3]]
    fits += [
        (distribution, f"{distribution.dist}, tail", "--")
        for distribution in (sample_fit.tail.distributions[:1] if sample_fit.tail else ())
    ]
    for i, (distribution, label, line) in enumerate(fits):
        ax.plot(
            _quantiles(distribution, grid),
            grid,
            line,
            label=label,
            linewidth=1.2,
            markevery=[0, -1],
            **drawing.style(i),
        )
    ax.set(xlabel="measured / predicted", ylabel="standard normal quantile")


def _return_levels(sample_fit: SampleFit, ax: Axes) -> None:
    values, below = (array[::-1][:_MOST_POINTS] for array in _positions(sample_fit, _GRINGORTEN))
    periods, occurs = 1 / (1 - below), sample_fit.occurs or 1.0
    ax.plot(periods, values, "o", color="black", markersize=3, markerfacecolor="none", label="record")
    grid = np.geomspace(1.02 / occurs, max(200, 2 * periods[0]), 120)
    for i, distribution in enumerate(
        sorted(sample_fit.distributions, key=lambda distribution: distribution.dist != sample_fit.dist)
    ):
        look: dict[str, Any] = drawing.style(i) | {"linewidth": 1 if i else 1.8, "markevery": [-1]}
        ax.plot(grid, _quantiles(distribution, -special.ndtri(1 / grid / occurs)), label=distribution.dist, **look)
        for k, (years, interval) in enumerate(distribution.return_level_intervals.items() if not i else ()):
            ax.vlines(
                float(years), *interval, color=look["color"], linewidth=3, alpha=0.35, label="" if k else "its interval"
            )
    ax.set(xscale="log", xlabel="return period (years)", ylabel="annual maximum")
    ax.xaxis.set_major_formatter("{x:g}")


def record_plot(sample_fit: SampleFit, ax: Axes | None = None) -> Axes:
    """Draw the annual maxima through the years, over the highest value of each month if the rows were reduced."""
    ax, record = drawing.axes(ax), sample_fit.record
    assert record is not None
    offset = (record.year_starts - 1) / 12 if record.monthly else -0.5
    years, maxima = np.array(record.years or range(1, sample_fit.count + 1)) + offset + 0.5, np.array(record.maxima)
    peak_times = years
    if record.monthly:
        times, highest = record.monthly
        ax.vlines(
            times, min(0, np.nanmin(highest)), highest, color="#9a9a9a", linewidth=0.7, label="each month's highest"
        )
        rows = np.round(years - years.min()).astype(int) + round(years.min() - times[0] - 0.5)
        peak_times = times[12 * rows + np.nan_to_num(highest, nan=-np.inf).reshape(-1, 12)[rows].argmax(axis=1)]
    for i, year in enumerate(record.left_out):
        ax.axvspan(
            year + offset,
            year + offset + 1,
            color=drawing.COLOURS[4],
            alpha=0.25,
            linewidth=0,
            label="" if i else "left out",
        )
    for is_shown, marker, label in (
        (~sample_fit.is_censored, "o", "annual maximum"),
        (sample_fit.is_censored, "^", "lower bound"),
    ):
        if is_shown.any():
            ax.plot(
                peak_times[is_shown], maxima[is_shown], marker, color=drawing.COLOURS[0], markersize=3.5, label=label
            )
    if sample_fit.trend and sample_fit.trend.slope is not None:
        acts, end_years = maxima != 0, np.array([years.min(), years.max()])
        line = maxima[acts].mean() + sample_fit.trend.slope * (end_years - years[acts].mean())
        ax.plot(
            end_years, line, "--", color=drawing.COLOURS[1], label="trend" + ", removed" * sample_fit.trend.is_removed
        )
    ax.set(xlabel="year" if record.years else "row", ylabel="value")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    drawing.legend(ax)
    return ax


def model_plot(sample_fit: SampleFit, ax: Axes | None = None) -> Axes:
    """Draw the tests against their predictions, as EN 1990 D8 does."""
    ax, model = drawing.axes(ax), sample_fit.annex_d8
    predicted, is_bound = (
        array[:: sample_fit.count // _MOST_POINTS + 1] for array in (sample_fit.predicted, sample_fit.is_censored)
    )
    tests = predicted * sample_fit.sample[:: sample_fit.count // _MOST_POINTS + 1]
    for is_shown, marker, label in ((~is_bound, "o", "tests"), (is_bound, "^", "lower bounds")):
        if is_shown.any():
            ax.plot(
                predicted[is_shown],
                tests[is_shown],
                marker,
                color="black",
                markersize=3,
                markerfacecolor="none",
                label=label,
            )
    prediction_range = np.array([min(0, predicted.min()), max(0, predicted.max())])
    ax.plot(prediction_range, prediction_range, ":", color=drawing.TODAY, label="test = prediction")
    slopes = {"slope b": model.b, "characteristic": model.characteristic, "design": model.design} if model else {}
    for i, (label, slope) in enumerate(slopes.items()):
        ax.plot(
            prediction_range,
            slope * prediction_range,
            label=f"{label}, {slope:.3f}",
            linewidth=1.2,
            markevery=[-1],
            **drawing.style(i),
        )
    ax.set(xlabel="prediction", ylabel="test")
    drawing.legend(ax)
    return ax
