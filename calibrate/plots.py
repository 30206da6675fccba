"""Figures of a result. Each function draws on `ax`, or on a new figure, and returns the axes.

`run` is the index of a run in a sweep; by default it is the one that the report shows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .reporting.figures import fit_figures as _fit_figures
from .reporting.figures import result_figures as _figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .api.fit import FitResult
    from .api.result import Result

__all__ = [
    "beta_against",
    "beta_distribution",
    "curves",
    "factors_against_target",
    "importance",
    "objective_contours",
    "probability_plot",
]


def beta_against(result: Result, axis: str, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """β along an axis of the design space, or "group", today and calibrated. Bands span the other axes."""
    return _figures.beta_against(result._outcome, axis, ax, run=run)


def curves(
    result: Result, x: str, y: str = "beta", ax: Axes | None = None, *, by: str | None = None, group: str | None = None
) -> Axes:
    """The weighted mean of any column of `result.components` against another, with a line for each value of `by`."""
    return _figures.curves(result._outcome, x, y, ax, by=by, group=group)


def beta_distribution(result: Result, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """The share of the weight that lies at or below each β."""
    return _figures.beta_distribution(result._outcome, ax, run=run)


def factors_against_target(result: Result, ax: Axes | None = None, *, key: str = "beta") -> Axes:
    """Each free factor against the swept target, or another swept key. Other keys give further, paler lines."""
    return _figures.factors_against_target(result._outcome, ax, key=key)


def objective_contours(result: Result, ax: Axes | None = None) -> Axes:
    """The objective by FORM over the first two free factors, or along the only one, with bounds and the optimum."""
    return _figures.objective_contours(result._with_report_data(), ax)


def importance(result: Result, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """The weighted mean α² of the leading variables; for `moments`, the mean CoV that each alone causes."""
    return _figures.importance(result._outcome, ax, run=run)


def probability_plot(result: FitResult, ax: Axes | None = None, *, group: int = 0) -> Axes:
    """The ratios on normal probability paper, with the three best distributions and the best tail fit.

    For a record of maxima, the return levels against the return period.
    """
    return _fit_figures.probability_plot(result._outcome, ax, group=group)
