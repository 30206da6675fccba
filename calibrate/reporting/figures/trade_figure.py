"""The figure of what each further change or class buys: less scatter of β, and a change in material."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Outcome, Run


def is_count(key: str) -> bool:
    """Return whether a swept key counts the factors that may change, or the classes of a factor."""
    return key.endswith(("max_changes", ".classes"))


def trades(result: Outcome) -> list[tuple[str, list[Run]]]:
    """Return each swept count's key, with the runs that differ from a featured one in that alone."""
    sweeps = []
    for featured in (result.runs[index] for index in result.featured_indices):
        for key in filter(is_count, featured.case if featured.proven is not None else ()):
            runs = [run for run in result.runs if run.case | {key: 0} == featured.case | {key: 0}]
            sweeps += [(key, sorted(runs, key=lambda run: run.case[key]))] * (len(runs) > 1)
    return sweeps


def trade(runs: Sequence[Run], key: str, ax: Axes) -> None:
    """Draw the scatter of β against the swept count, and below it the change in the designs."""
    runs, beta_label = drawing.comparable(runs)
    figure, counts, today = ax.figure, [run.case[key] for run in runs], runs[0].today
    designs = list(runs[-1].design_change)[:3]
    grid = figure.add_gridspec(1 + bool(designs), 1)
    ax.set_subplotspec(grid[0])

    drawing.axes(ax).plot(
        counts, [run.beta.sd if run.beta else 0 for run in runs], label="calibrated", **drawing.style(0)
    )
    if today is not None:
        ax.axhline(today.beta.sd, color=drawing.TODAY, linestyle="--", linewidth=1, label="today")
    ax.set(
        ylabel=f"sd of {beta_label.removeprefix('reliability index ')}", ylim=(0, 1.1 * ax.get_ylim()[1]), xticks=counts
    )
    drawing.legend(ax)

    if designs:
        ax.tick_params(labelbottom=False)
        ax = drawing.axes(figure.add_subplot(grid[1], sharex=ax))
        for i, name in enumerate(designs):
            ax.plot(
                counts,
                [100 * (run.design_change.get(name) or 0) for run in runs],
                label=drawing.symbol(name),
                **drawing.style(i + 1),
            )
        ax.axhline(0, color=drawing.TODAY, linestyle="--", linewidth=1)
        is_material = all(any(name in (run.materials or ()) for run in runs) for name in designs)
        ax.set_ylabel("material (%)" if is_material else "change in design (%)")
        if len(designs) > 1:
            drawing.legend(ax)
    factor = key.removeprefix("factors.").removesuffix(".classes")
    ax.set_xlabel("factors changed" if key.endswith("max_changes") else f"classes of {drawing.symbol(factor)}")
