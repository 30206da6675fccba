"""The figures of `calibrate fit`: probability paper, and return levels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ...probability import parametric
from ...probability.marginal import by_parameters
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.fits import FitOutcome, FittedDistribution, SampleFit


def probability_plot(result: FitOutcome, ax: Axes | None = None, *, group: int = 0) -> Axes:
    """The ratios on normal probability paper, with the three best distributions and the best tail fit.

    For a record of maxima, the return levels against the return period.
    """
    ax, found = drawing.axes(ax), result.fits[group]
    (_return_levels if result.maxima else _normal_paper)(found, ax)
    drawing.legend(ax)
    return ax


def _quantiles(fit: FittedDistribution, z: Any) -> Any:
    own = [np.float64(fit.parameters.get(name or "", 0)) for name in parametric.NAMES[fit.dist]]
    with np.errstate(all="ignore"):
        return by_parameters(fit.dist, parametric.Parameters(own[0], own[1], own[2], 0.0)).value(z)


def _normal_paper(found: SampleFit, ax: Axes) -> None:
    sample = np.sort(found.sample)
    z = special.ndtri((np.arange(sample.size) + 0.625) / (sample.size + 0.25))  # Blom's positions
    shown = np.unique(z.searchsorted(np.linspace(z[0], z[-1], 600))) if z.size > 600 else slice(None)
    ax.plot(sample[shown], z[shown], "o", color="black", markersize=3, markerfacecolor="none", label="tests")
    grid = np.linspace(z[0] - 0.5, z[-1] + 0.5, 80)
    fits = [(own, own.dist, "-") for own in found.distributions[:3]]
    fits += [(own, f"{own.dist}, tail", "--") for own in (found.tail.distributions[:1] if found.tail else ())]
    for i, (own, label, line) in enumerate(fits):
        ax.plot(_quantiles(own, grid), grid, line, label=label, linewidth=1.2, markevery=[0, -1], **drawing.style(i))
    ax.set(xlabel="measured / predicted", ylabel="standard normal quantile")


def _return_levels(found: SampleFit, ax: Axes) -> None:
    values, occurs = np.sort(found.sample)[::-1][:5000], found.occurs or 1.0
    periods = (found.count + 0.12) / (np.arange(values.size) + 0.56)  # Gringorten's positions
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
