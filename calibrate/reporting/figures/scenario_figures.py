"""Several scenarios in one figure. Each keeps its colour and marker from one figure to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..tables.frames import component_frame
from ..tables.stages import answer_stage, has_betas_today, stage_name
from ..tables.table import unique
from . import drawing, result_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Outcome, Run, Statistics

_TODAY_LINES = ("--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MOST_VARIABLES = 8  # in the figure of importance, where each has a bar for every scenario


def _name(run: Run) -> str:
    return drawing.literal(run.case["scenario"], 28)


def _targets(runs: Sequence[Run]) -> list[float]:
    """Return the distinct targets of the runs that have a single one."""
    return unique(
        run.target.mean
        for run in runs
        if run.target and run.target.mean is not None and run.target.min == run.target.max
    )


def _unless_in_legend(ax: Axes, label: str) -> str:
    return "" if label in ax.get_legend_handles_labels()[1] else label


def _draw_range(ax: Axes, beta: Statistics, place: float, label: str, colour: str) -> None:
    """Draw β's range as a thin line, one sd to either side of its mean as a thick one, and its mean as a dot."""
    ax.hlines(place, beta.min, beta.max, color=colour, linewidth=1)
    ax.hlines(place, max(beta.mean - beta.sd, beta.min), min(beta.mean + beta.sd, beta.max), color=colour, linewidth=4)
    ax.plot(beta.mean, place, "o", color=colour, markerfacecolor="white", label=_unless_in_legend(ax, label))


def overview(runs: Sequence[Run], ax: Axes) -> None:
    """Draw β in each scenario, and beside it the change in the first design variable."""
    runs, beta_label = drawing.comparable(runs)
    designs = unique(name for run in runs for name in run.design_change)[:1]
    grid = ax.figure.add_gridspec(1, 1 + len(designs), width_ratios=[3, 1][: 1 + len(designs)])
    ax.set_subplotspec(grid[0])
    drawing.axes(ax).grid(False, axis="y")

    for i, run in enumerate(runs):
        label = "rounded" if run.rounded else "calibrated" if stage_name(run) == "calibrated" else "as given"
        colour = drawing.COLOURS[{"calibrated": 0, "as given": 1, "rounded": 2}[label]]
        if run.today is not None:
            _draw_range(ax, run.today.beta, i - 0.17, "today", drawing.TODAY)
        is_today = run.baseline and stage_name(run) == "today"
        look = ("today", drawing.TODAY) if is_today else (label, colour)
        _draw_range(ax, answer_stage(run).beta, i + 0.17 * bool(run.today), *look)
        for level in _targets([run]):
            ax.vlines(
                level,
                i - 0.5,
                i + 0.5,
                color="black",
                linestyle=":",
                linewidth=1.2,
                label=_unless_in_legend(ax, "target"),
            )
    ax.set_yticks(range(len(runs)), list(map(_name, runs)))
    ax.set(xlabel=beta_label, ylim=(len(runs) - 0.5, -0.5))
    drawing.legend(ax)

    for name in designs:
        side = drawing.axes(ax.figure.add_subplot(grid[1], sharey=ax))
        changes = [100 * (answer_stage(run).design_change.get(name) or 0) for run in runs]
        bars = side.barh(range(len(runs)), changes, 0.45, color=drawing.COLOURS[0])
        side.bar_label(
            bars,
            [f"{change:+z.1f}" * (name in run.design_change) for change, run in zip(changes, runs)],
            padding=3,
            fontsize=8.5,
        )
        side.set_xlabel(f"change in {drawing.symbol(name)} (%)")
        side.tick_params(labelleft=False, left=False)
        side.margins(x=0.35)
        side.grid(False)


def _todays(runs: Sequence[Run]) -> Iterator[tuple[Run, dict[str, Any]]]:
    """Yield a run for each distinct state of today's code, with the style of its line."""
    runs_by_state: dict[Any, list[Run]] = {}
    for run in runs:
        is_drawn_itself = any(stage_name(other) == "today" and other.baseline for other in runs)
        if run.today is not None and has_betas_today(run) and not is_drawn_itself:
            runs_by_state.setdefault((round(run.today.beta.mean, 6), round(run.today.beta.sd, 6)), []).append(run)
    for i, (first, *others) in enumerate(runs_by_state.values() if len(runs_by_state) <= len(_TODAY_LINES) else ()):
        label = "today" + f", {_name(first)}{' etc.' * bool(others)}" * (len(runs_by_state) > 1)
        look = {"color": drawing.TODAY, "linestyle": _TODAY_LINES[i], "linewidth": 1, "markerfacecolor": "white"}
        yield first, drawing.style(i) | look | {"label": label}


def _series(runs: Sequence[Run]) -> list[tuple[Run, str, dict[str, Any]]]:
    """Return the lines to draw, each as its run, its column of β and its style. Those for today come last."""
    series = []
    for i, run in enumerate(runs):
        is_mistakable = run.today is not None and _name(run).casefold() == "today"
        series.append((run, "beta", drawing.style(i) | {"label": _name(run) + " (calibrated)" * is_mistakable}))
    return series + [(run, "beta_start", look) for run, look in _todays(runs)]


def beta_against(runs: Sequence[Run], axis: str, ax: Axes) -> None:
    """Draw each scenario's weighted mean β along an axis of the design space."""
    import pandas as pd

    runs, beta_label = drawing.comparable(runs)
    ax, series = drawing.axes(ax), _series(runs)
    frames = {id(run): component_frame([run], {axis, "beta", "beta_start", "weight"}) for run in runs}
    frames = {key: drawing.placed(frame, axis) for key, frame in frames.items() if axis in frame}
    order = drawing.label_order(pd.concat([frame[[axis]] for frame in frames.values()]), axis, ax)
    for i, (run, key, look) in enumerate(series):
        if id(run) in frames:
            x, mean, _, _ = drawing.profile(frames[id(run)], axis, key, order)
            if order:
                x, look = x + 0.7 * ((i + 0.5) / len(series) - 0.5), look | {"linestyle": "none"}
            ax.plot(x, mean, markevery=None if order else max(1, x.size // 12), **look)
    for i, level in enumerate(_targets(runs)):
        ax.axhline(level, color="black", linestyle=":", linewidth=1.2, label=None if i else "target")
    ax.set_ylabel(f"weighted mean {beta_label.removeprefix('reliability index ')}")
    drawing.legend(ax)


def beta_distribution(result: Outcome, runs: Sequence[Run], ax: Axes) -> None:
    """Draw each scenario's share of the weight that lies at or below each β."""
    ax, (runs, beta_label) = drawing.axes(ax), drawing.comparable(runs)
    for run, key, look in _series(runs):
        look["marker"] = ""
        ax.step(*result_figures.cumulative(result, run, key), where="post", **look)
    for i, level in enumerate(_targets(runs)):
        ax.axvline(level, color="black", linestyle=":", linewidth=1.2, label=None if i else "target")
    ax.set(xlabel=beta_label, ylabel=drawing.weight_below(beta_label), ylim=(0, 102))
    drawing.legend(ax)


def importance(runs: Sequence[Run], ax: Axes) -> None:
    """Draw the weighted mean α² of the leading variables, with a bar for each scenario."""
    ax, height = drawing.axes(ax), 0.8 / len(runs)
    largest = {name: max(other.importance.get(name) or 0 for other in runs) for run in runs for name in run.importance}
    names = sorted(largest, key=lambda name: -largest[name])[:_MOST_VARIABLES]
    for i, run in enumerate(runs):
        places, shares = (
            np.arange(len(names)) - 0.4 + (i + 0.5) * height,
            [run.importance.get(name) or 0 for name in names],
        )
        ax.barh(places, shares, height, color=drawing.style(i)["color"], label=_name(run))
    ax.set_yticks(range(len(names)), list(map(drawing.symbol, names)))
    ax.set(xlabel="weighted mean α²", ylabel="variable", ylim=(len(names) - 0.4, -0.6))
    ax.grid(False, axis="y")
    drawing.legend(ax)


def panels(parts: Sequence[tuple[Run, Callable[..., Any]]], ax: Axes) -> None:
    """Replace `ax` with a panel for each scenario, two abreast, for figures that cannot share their axes."""
    figure: Any = ax.figure
    ax.remove()
    for (run, function), panel in zip(parts, figure.subfigures(-(-len(parts) // 2), 2, squeeze=False).flat):
        panel.suptitle(_name(run), fontsize=10, fontweight="bold")
        function(ax=panel.add_subplot())
