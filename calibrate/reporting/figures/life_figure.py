"""The figure of β against the years of a life."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..tables.stages import stage_name
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Life, Run


def caption(run: Run, life: Life) -> str:
    """Return the figure's caption, which says which components it shows and what each β means."""
    steps = "the average year of each step" if np.diff(life.years).max() > 1 else "each year"
    components = (
        f"all {life.count} components"
        if life.count == run.count
        else f"{life.count} of the components with the longest life"
    )
    mean = f", as the weighted mean of {components}" * (run.count > 1)
    return (
        f"β over the life, by FORM{mean}. Cumulative β is for all the years so far. Annual β is for {steps}, given "
        "that the earlier ones were survived."
    )


def over_the_life(run: Run, life: Life, ax: Axes | None = None) -> Axes:
    """Draw the annual and the cumulative β against the years, for today's factors and for the run's own."""
    ax = drawing.axes(ax)
    for stage, curve in (("today", life.beta_start), (stage_name(run) if life.beta_start else "", life.beta)):
        if curve is None:
            continue
        annual, cumulative = (np.array(betas, dtype=float) for betas in (curve.annual, curve.cumulative))
        look: Any = {"linestyle": "--", "linewidth": 1.1} if stage == "today" else {"linewidth": 1.8}
        suffix = f", {stage}" * bool(stage)
        ax.step([0, *life.years], [annual[0], *annual], color=drawing.COLOURS[1], label=f"annual{suffix}", **look)
        ax.plot(life.years, cumulative, color=drawing.COLOURS[0], label=f"cumulative{suffix}", **look)
    if run.target and run.target.mean is not None and run.target.min == run.target.max:
        ax.plot(life.years[-1], run.target.mean, "k*", markersize=9, label="target", clip_on=False)
    ax.set(xlabel="years", ylabel="reliability index β", xlim=(0, life.years[-1] * 1.03))
    drawing.legend(ax)
    return ax
