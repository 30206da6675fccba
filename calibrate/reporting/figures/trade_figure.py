"""What each further change or class buys: the scatter of β, and the material."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Outcome, Run


def is_count(key: str) -> bool:
    return key.endswith(("max_changes", ".classes"))


def trades(result: Outcome) -> list[tuple[str, list[Run]]]:
    """Each swept count, with the runs that differ from a featured one in that alone."""
    found = []
    for shown in (result.runs[index] for index in result.featured_indices):
        for key in filter(is_count, shown.case if shown.proven is not None else ()):
            runs = [run for run in result.runs if run.case | {key: 0} == shown.case | {key: 0}]
            found += [(key, sorted(runs, key=lambda run: run.case[key]))] * (len(runs) > 1)
    return found


def trade(runs: Sequence[Run], key: str, ax: Axes) -> None:
    """Two panels, one above the other."""
    runs, what = drawing.comparable(runs)
    figure, counts, today = ax.figure, [run.case[key] for run in runs], runs[0].today
    designs = list(runs[-1].design_change)[:3]
    grid = figure.add_gridspec(1 + bool(designs), 1)
    ax.set_subplotspec(grid[0])

    drawing.axes(ax).plot(
        counts, [run.beta.sd if run.beta else 0 for run in runs], label="calibrated", **drawing.style(0)
    )
    if today is not None:
        ax.axhline(today.beta.sd, color=drawing.TODAY, linestyle="--", linewidth=1, label="today")
    ax.set(ylabel=f"sd of {what.removeprefix('reliability index ')}", ylim=(0, 1.1 * ax.get_ylim()[1]), xticks=counts)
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
    entry = key.removeprefix("factors.").removesuffix(".classes")
    ax.set_xlabel("factors changed" if key.endswith("max_changes") else f"classes of {drawing.symbol(entry)}")
