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


def probability_plot(result: FitOutcome, ax: Axes | None = None, *, group: int = 0) -> Axes:
    """The ratios on normal probability paper, with the three best distributions and the best tail fit.

    For a record of maxima, the return levels against the return period.
    """
    ax, found = drawing.axes(ax), result.fits[group]
    (_return_levels if result.maxima else _normal_paper)(found, ax)
    drawing.legend(ax)
    return ax


def hazard_plot(curve: Curve, ax: Axes | None = None) -> Axes:
    ax = drawing.axes(ax)
    ax.loglog(curve.levels, curve.rates, **drawing.style(0))
    ax.set(xlabel="level", ylabel="annual rate of exceedance")
    return ax


def _quantiles(fit: FittedDistribution, z: Any) -> Any:
    own = [np.float64(fit.parameters.get(name or "", 0)) for name in parametric.NAMES[fit.dist]]
    with np.errstate(all="ignore"):
        return by_parameters(fit.dist, parametric.Parameters(own[0], own[1], own[2], 0.0)).value(z)


def _positions(found: SampleFit, offset: float) -> tuple[Any, Any]:
    """The values that are not censored, and their plotting positions by Johnson's (1964) adjusted ranks."""
    order, n = np.lexsort((found.is_censored, found.sample)), found.sample.size
    is_known = ~found.is_censored[order]
    ranks = (n + 1) * (1 - np.cumprod(1 - is_known / (n + 1 - np.arange(n))))
    return found.sample[order][is_known], (ranks[is_known] - offset) / (n + 1 - 2 * offset)


def _normal_paper(found: SampleFit, ax: Axes) -> None:
    sample, below = _positions(found, 0.375)  # Blom's
    z = special.ndtri(below)
    shown = np.unique(z.searchsorted(np.linspace(z[0], z[-1], 600))) if z.size > 600 else slice(None)
    ax.plot(
        sample[shown],
        z[shown],
        "o",
        color="black",
        markersize=3,
        markerfacecolor="none",
        label="tests" + ", not censored" * bool(found.censored),
    )
    grid = np.linspace(z[0] - 0.5, z[-1] + 0.5, 80)
    fits = [(own, own.dist, "-") for own in found.distributions[:3]]
    fits += [(own, f"{own.dist}, tail", "--") for own in (found.tail.distributions[:1] if found.tail else ())]
    for i, (own, label, line) in enumerate(fits):
        ax.plot(_quantiles(own, grid), grid, line, label=label, linewidth=1.2, markevery=[0, -1], **drawing.style(i))
    ax.set(xlabel="measured / predicted", ylabel="standard normal quantile")


def _return_levels(found: SampleFit, ax: Axes) -> None:
    values, below = (own[::-1][:5000] for own in _positions(found, 0.44))  # Gringorten's
    periods, occurs = 1 / (1 - below), found.occurs or 1.0
    ax.plot(periods, values, "o", color="black", markersize=3, markerfacecolor="none", label="record")
    grid = np.geomspace(1.02 / occurs, max(200, 2 * periods[0]), 120)
    for i, own in enumerate(sorted(found.distributions, key=lambda own: own.dist != found.dist)):
        look: dict[str, Any] = drawing.style(i) | {"linewidth": 1 if i else 1.8, "markevery": [-1]}
        ax.plot(grid, _quantiles(own, -special.ndtri(1 / grid / occurs)), label=own.dist, **look)
        for k, (years, ends) in enumerate(own.return_level_intervals.items() if not i else ()):
            ax.vlines(
                float(years), *ends, color=look["color"], linewidth=3, alpha=0.35, label="" if k else "its interval"
            )
    ax.set(xscale="log", xlabel="return period (years)", ylabel="annual maximum")
    ax.xaxis.set_major_formatter("{x:g}")


def record_plot(found: SampleFit, ax: Axes | None = None) -> Axes:
    """The annual maxima through the years, over the highest value of each month if the rows were reduced."""
    ax, record = drawing.axes(ax), found.record
    assert record is not None
    offset = (record.year_starts - 1) / 12 if record.monthly else -0.5
    years, maxima = np.array(record.years or range(1, found.count + 1)) + offset + 0.5, np.array(record.maxima)
    places = years
    if record.monthly:
        times, highest = record.monthly
        ax.vlines(
            times, min(0, np.nanmin(highest)), highest, color="#9a9a9a", linewidth=0.7, label="each month's highest"
        )
        rows = np.round(years - years.min()).astype(int) + round(years.min() - times[0] - 0.5)
        places = times[12 * rows + np.nan_to_num(highest, nan=-np.inf).reshape(-1, 12)[rows].argmax(axis=1)]
    for i, year in enumerate(record.left_out):
        ax.axvspan(
            year + offset,
            year + offset + 1,
            color=drawing.COLOURS[4],
            alpha=0.25,
            linewidth=0,
            label="" if i else "left out",
        )
    for shown, marker, label in ((~found.is_censored, "o", "annual maximum"), (found.is_censored, "^", "lower bound")):
        if shown.any():
            ax.plot(places[shown], maxima[shown], marker, color=drawing.COLOURS[0], markersize=3.5, label=label)
    if found.trend and found.trend.slope is not None:
        acts, ends = maxima != 0, np.array([years.min(), years.max()])
        line = maxima[acts].mean() + found.trend.slope * (ends - years[acts].mean())
        ax.plot(ends, line, "--", color=drawing.COLOURS[1], label="trend" + ", removed" * found.trend.is_removed)
    ax.set(xlabel="year" if record.years else "row", ylabel="value")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    drawing.legend(ax)
    return ax


def model_plot(found: SampleFit, ax: Axes | None = None) -> Axes:
    """The tests against their predictions, as EN 1990 D8 draws them."""
    ax, model = drawing.axes(ax), found.annex_d8
    predicted, bounds = (own[:: found.count // 5000 + 1] for own in (found.predicted, found.is_censored))
    tests = predicted * found.sample[:: found.count // 5000 + 1]
    for shown, marker, label in ((~bounds, "o", "tests"), (bounds, "^", "lower bounds")):
        if shown.any():
            ax.plot(
                predicted[shown], tests[shown], marker, color="black", markersize=3, markerfacecolor="none", label=label
            )
    ends = np.array([min(0, predicted.min()), max(0, predicted.max())])
    ax.plot(ends, ends, ":", color=drawing.TODAY, label="test = prediction")
    slopes = {"slope b": model.b, "characteristic": model.characteristic, "design": model.design} if model else {}
    for i, (label, slope) in enumerate(slopes.items()):
        ax.plot(ends, slope * ends, label=f"{label}, {slope:.3f}", linewidth=1.2, markevery=[-1], **drawing.style(i))
    ax.set(xlabel="prediction", ylabel="test")
    drawing.legend(ax)
    return ax
