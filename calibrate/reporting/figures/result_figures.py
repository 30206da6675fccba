"""Figures of a result. Each function draws on `ax`, or on a new figure, and returns the axes.

`run` is the index of a run in a sweep; by default it is the one that the report shows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, _suggest
from ..tables.frames import component_frame
from ..tables.stages import has_betas_today, stage_name
from ..tables.table import case_text
from ..tables.wording import solved_target
from . import drawing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ...results.records import Outcome, Run

_MOST_LINES = 30  # for one factor; more would only be a blur
_DECADES = 50  # a sweep that spans this ratio gets a logarithmic axis
#: Up to so many groups get a line each; more are drawn as one.
_MOST_GROUPS = 5
#: Up to so many limit states get a line each, which is as many as there are colours.
_MOST_MODES = 7
#: Up to so many targets are drawn as level lines; more are drawn as a profile.
_MOST_TARGET_LINES = 4
#: Further curves are drawn without a label.
_MOST_IN_LEGEND = 12
#: So many points make a cumulative curve look exact, and keep the file small.
_CUMULATIVE_POINTS = 400
#: So many variables fit into the figure of importance.
_MOST_BARS = 14
#: A smaller share would be printed as 0.000.
_LEAST_SHARE = 5e-4


def _run(result: Outcome, run: int | None) -> Run:
    return result.featured if run is None else result.runs[run]


def _run_to_draw(result: Outcome, run: int | None) -> tuple[Run, str]:
    """Return the run as it is to be drawn, and the label of its axis of β."""
    runs, beta_label = drawing.comparable([_run(result, run)])
    return runs[0], beta_label


def _require_components(run: Run) -> None:
    if run.blocks is None:
        raise InputError("this figure needs the components; run again without summary")


def _frame(runs: list[Run], needed: list[str], optional: list[str]) -> pd.DataFrame:
    """Return the components as a frame with their weights and these columns. A `needed` one must be there."""
    _require_components(runs[0])
    frame = component_frame(runs, {*needed, *optional, "weight"})
    for name in needed:
        if name not in frame:
            raise InputError(f"the components have no '{name}'. {_suggest(name, component_frame(runs[:1]).columns)}")
    return frame


def _modes(run: Run) -> list[str]:
    """Return the names of the limit states that have columns of their own."""
    paths = [path for block in run.blocks or () for path in block.columns]
    return list(dict.fromkeys(path[1] for path in paths if path[0] == "limit_states"))


def beta_against(result: Outcome, axis: str, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """Draw β along an axis of the design space, or "group", today and calibrated. Bands span the other axes."""
    (chosen, beta_label), ax = _run_to_draw(result, run), drawing.axes(ax)
    modes = _modes(chosen)
    mode_columns = [f"{mode}.{key}" for mode in modes for key in ("beta", "beta_start", "target")]
    frame = _frame([chosen], [axis, "beta"], ["beta_start", "target", "group", *mode_columns])
    frame = drawing.placed(frame, axis)
    order, has_today = drawing.label_order(frame, axis, ax), has_betas_today(chosen)
    series = [(stage_name(chosen) if chosen.today else "β", frame, "")]
    if axis != "group" and "group" in frame and 1 < frame["group"].nunique() <= _MOST_GROUPS:
        series = [(drawing.literal(name), part, "") for name, part in frame.groupby("group", sort=False)]
    elif 1 < len(modes) <= _MOST_MODES and "group" not in frame:
        series = [(drawing.literal(mode), frame, f"{mode}.") for mode in modes]
        series += [("system", frame, "")] * (result.inputs_of(chosen).calibration["combine"] == "series")
    look: dict[str, Any]
    for i, (label, part, prefix) in enumerate(series):
        for key in ("beta_start", "beta")[not (has_today and f"{prefix}beta_start" in frame) :]:
            x, mean, low, high = drawing.profile(part, axis, prefix + key, order)
            look, is_today = drawing.style(i) | {"label": label}, key == "beta_start"
            if is_today:
                look |= {"linestyle": "--", "markerfacecolor": "white", "linewidth": 1, "label": None}
                look |= {"color": drawing.TODAY, "label": "today"} if len(series) == 1 else {"alpha": 0.6}
            if order or x.size == 1:
                x = x + bool(order) * 0.6 * ((i + 0.5 + (0.2 - 0.4 * is_today) * has_today) / len(series) - 0.5)
                ax.vlines(x, low, high, color=look["color"], linewidth=1, alpha=0.6)
                look["linestyle"] = "none"
            elif len(series) == 1 or not is_today:
                ax.fill_between(x, low, high, color=look["color"], alpha=0.13, linewidth=0)
            ax.plot(x, mean, markevery=max(1, x.size // 12) if not order else None, **look)
    if has_today and len(series) > 1:
        ax.plot([], [], "o--", color=drawing.TODAY, markerfacecolor="white", markersize=4.5, linewidth=1, label="today")
    levels = np.unique(frame[[name for name in ["target", *mode_columns[2::3]] if name in frame]].to_numpy(dtype=float))
    if np.isfinite(levels).sum() <= _MOST_TARGET_LINES:
        for i, level in enumerate(levels[np.isfinite(levels)]):
            ax.axhline(level, color="black", linestyle=":", linewidth=1.2, label=None if i else "target")
    else:
        ax.plot(
            *drawing.profile(frame, axis, "target", order)[:2], "k_" if order else "k:", linewidth=1.2, label="target"
        )
    ax.set_ylabel(beta_label)
    drawing.legend(ax)
    return ax


def curves(
    result: Outcome, x: str, y: str = "beta", ax: Axes | None = None, *, by: str | None = None, group: str | None = None
) -> Axes:
    """Draw the weighted mean of a column of `result.components` against another, with a line for each value of `by`."""
    ax = drawing.axes(ax)
    frame = _frame(result.runs, [x, y, *filter(None, [by, group and "group"])], [])
    frame = frame if group is None else frame[frame["group"] == group]
    order = drawing.label_order(frame, x, ax)
    for i, (value, part) in enumerate(frame.groupby(by, sort=False) if by else [(None, frame)]):
        label = (
            by
            and i < _MOST_IN_LEGEND
            and (
                drawing.literal(value) if isinstance(value, str) else f"{drawing.symbol(by)} = {drawing.literal(value)}"
            )
        )
        along, mean, _, _ = drawing.profile(part, x, y, order)
        ax.plot(
            along,
            mean,
            label=label or None,
            linestyle="none" if order else "-",
            markevery=1 if order else max(1, along.size // 12),
            **drawing.style(i),
        )
    quantity = drawing.literal(getattr(result.runs[0].moments, "of", ""))
    ax.set_ylabel(
        {"beta": "reliability index β", "cov": f"CoV of {quantity}", "mean": f"mean of {quantity}"}.get(y)
        or drawing.symbol(y)
    )
    drawing.legend(ax)
    return ax


def cumulative(result: Outcome, run: Run, key: str) -> tuple[list[float], list[float]]:
    """Return the β of the column `key` in rising order, and the percentage of the weight up to each.

    Under combine = "each", every limit state counts. Both lists are empty if a component that counts has no β.
    """
    counts_every_mode = result.inputs_of(run).calibration["combine"] == "each" and len(_modes(run)) > 1
    values, weights = [], []
    for block in run.blocks or ():
        columns = [
            column
            for path, column in block.columns.items()
            if counts_every_mode and path[0] == "limit_states" and path[2:] == (key,)
        ]
        columns = columns or [block.columns[key,]] if (key,) in block.columns else []
        values += columns
        weights += [block.columns["weight",] / len(columns) for _ in columns]
    if not values:
        return [], []
    beta, weight = np.concatenate(values), np.concatenate(weights)
    if np.isnan(beta[weight > 0]).any():
        return [], []
    order = np.argsort(beta)
    order = order[weight[order] > 0]
    shown_ranks = np.unique(np.linspace(0, order.size - 1, _CUMULATIVE_POINTS).astype(int))
    return [beta[order[0]], *beta[order][shown_ranks]], [0, *100 * np.cumsum(weight[order])[shown_ranks]]


def beta_distribution(result: Outcome, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """Draw the share of the weight that lies at or below each β."""
    (chosen, beta_label), ax = _run_to_draw(result, run), drawing.axes(ax)
    _require_components(chosen)
    if has_betas_today(chosen):
        ax.step(*cumulative(result, chosen, "beta_start"), where="post", label="today", color=drawing.TODAY, ls="--")
    label = stage_name(chosen) if chosen.today else "β"
    ax.step(*cumulative(result, chosen, "beta"), where="post", label=label, color=drawing.COLOURS[0])
    if target := chosen.target:
        for i, level in enumerate({target.min or 0.0, target.max or 0.0}):
            ax.axvline(level, color="black", linestyle=":", linewidth=1.2, label=None if i else "target")
    ax.set(xlabel=beta_label, ylabel=drawing.weight_below(beta_label), ylim=(0, 102))
    drawing.legend(ax)
    return ax


def factors_against_target(result: Outcome, ax: Axes | None = None, *, key: str = "beta") -> Axes:
    """Draw each free factor against the swept target, or another swept key. Other keys give further, paler lines."""
    ax = drawing.axes(ax)
    runs = [run for run in result.runs if key in run.case and key not in run.pooled]
    if not runs:
        raise InputError(f"'{key}' is not swept in this result. {_suggest(key, result.runs[0].case)}")

    def other_keys(run: Run) -> str:
        return case_text({name: value for name, value in run.case.items() if name != key})

    lines: dict[str, list[Run]] = {}
    for run in sorted(runs, key=lambda run: other_keys(run) != other_keys(result.featured)):  # the main line first
        lines.setdefault(other_keys(run), []).append(run)
    is_solved = key == "beta" and all(isinstance(solved_target(run), float) for run in runs)
    is_target = is_solved or (key == "beta" and all(run.target is None for run in runs))

    def place_of(run: Run) -> Any:
        return solved_target(run) if is_solved else run.case[key]

    swept = list(map(place_of, runs))
    places = drawing.places(ax, swept)
    if not places and 0 < _DECADES * min(swept) <= max(swept):
        ax.set_xscale("log")
    for i, name in enumerate(result.free):
        factor_lines = [
            runs_with_factor
            for line_runs in lines.values()
            if (runs_with_factor := [run for run in line_runs if name in run.factors])
        ]
        for rank, line_runs in enumerate(factor_lines[:_MOST_LINES]):
            line_runs = line_runs if places else sorted(line_runs, key=place_of)
            x = [
                places[place_of(run)] + 0.4 * ((i + 0.5) / len(result.free) - 0.5) if places else place_of(run)
                for run in line_runs
            ]
            look = drawing.style(i) | ({"alpha": 0.35, "linewidth": 0.8} if rank else {"label": drawing.symbol(name)})
            look |= {"linestyle": "none", "markersize": 6.5} if places else {"marker": ""} if rank else {}
            ax.plot(x, [run.factors[name] for run in line_runs], **look)
            intervals = [
                run.uncertainty.factors[name].interval
                for run in line_runs
                if run.uncertainty and name in run.uncertainty.factors
            ]
            if not rank and len(intervals) == len(line_runs):
                (ax.vlines if places else ax.fill_between)(
                    x, *np.transpose(intervals), color=look["color"], alpha=0.5 if places else 0.13
                )
    ax.set(
        xlabel="target β" if is_target else "swept β" if key == "beta" else drawing.symbol(key),
        ylabel="calibrated factor",
    )
    drawing.legend(ax)
    return ax


def objective_contours(result: Outcome, ax: Axes | None = None, *, index: int | None = None) -> Axes:
    """Draw the objective by FORM over the first two free factors, or along the only one, with bounds and optimum."""
    run, ax = _run(result, index), drawing.axes(ax)
    factors = result.inputs_of(run).factors
    contour = run.contour
    if not contour:
        raise InputError("this result has no contours: they need `run`, formulas without Python models, and a report")
    names, grids = contour.factors, contour.axes
    values, violation = (np.array(rows, dtype=float).T for rows in (contour.objective, contour.violation))
    if len(names) == 1:
        ax.plot(grids[0], values, color=drawing.COLOURS[0])
        ax.set_ylabel("expected cost" if run.governs else f"objective ({drawing.literal(run.objective_name)})")
        if np.any(violation > 0):
            band: Any = {"transform": ax.get_xaxis_transform(), "color": drawing.TODAY, "alpha": 0.2, "linewidth": 0}
            ax.fill_between(grids[0], 0, 1, where=violation > 0, label="infeasible", **band)
    else:
        finite_values = values[np.isfinite(values)]
        levels: Any = (
            np.unique(
                [
                    float(f"{level:.2g}")
                    for level in np.quantile(finite_values, [0.04, 0.12, 0.25, 0.42, 0.6, 0.78, 0.92])
                ]
            )
            if finite_values.size
            else []
        )
        if len(levels) > 1:
            ax.clabel(
                ax.contour(*grids, values, levels, colors=drawing.COLOURS[0], linewidths=0.8), fontsize=7.5, fmt="%g"
            )
        if np.any(violation > 0):
            ax.contourf(*grids, violation, [0, 2 * np.nanmax(violation)], colors=drawing.TODAY, alpha=0.2)
            ax.fill([], [], color=drawing.TODAY, alpha=0.2, label="infeasible")
        ax.set_ylabel(drawing.symbol(names[1]))
        ax.use_sticky_edges = False
    label: str | None = "bound"
    for name, grid, line in zip(names, grids, (ax.axvline, ax.axhline)):
        for bound in (factors[name].min, factors[name].max):
            if bound is not None and grid[0] - 1e-9 <= bound <= grid[-1] + 1e-9:
                line(bound, color="black", linewidth=1.2, linestyle="-.", label=label)
                label = None
    marks: Any = (
        # A baseline may have another rule, so its factors are no point of this run's objective.
        ("today", run.start if run.baseline in (None, run.case.get("scenario")) else None, "o", drawing.TODAY),
        ("optimum", run, "*", drawing.COLOURS[1]),
        ("rounded", run.rounded, "x", "black"),
    )
    for label, stage, marker, colour in marks:
        if stage:
            place = [*(stage.factors[name] for name in names), stage.objective][:2]
            ax.plot(*place, marker, color=colour, markersize=12 if marker == "*" else 6, label=label, clip_on=False)
    ax.set_xlabel(drawing.symbol(names[0]))
    drawing.legend(ax)
    return ax


def importance(result: Outcome, ax: Axes | None = None, *, run: int | None = None) -> Axes:
    """Draw the weighted mean α² of the leading variables. For `moments`, draw the mean CoV that each alone causes."""
    chosen, ax = _run(result, run), drawing.axes(ax)
    shares, label = {name: share or 0.0 for name, share in chosen.importance.items()}, "weighted mean α²"
    for block in chosen.blocks or () if chosen.moments else ():
        label = "CoV due to the variable alone (weighted mean)"
        for path, values in block.columns.items():
            if path[0] == "contributions":
                shares[path[1]] = shares.get(path[1], 0) + float(np.nan_to_num(values) @ block.columns["weight",])
    names = sorted(shares, key=lambda name: -shares[name])[:_MOST_BARS]
    names = [name for name in names if shares[name] >= _LEAST_SHARE] or names
    bars = ax.barh(range(len(names)), [shares[name] for name in names], color=drawing.COLOURS[0], height=0.65)
    ax.bar_label(bars, fmt="%.3f", padding=3, fontsize=8)
    ax.set_yticks(range(len(names)), list(map(drawing.symbol, names)))
    ax.set(xlabel=label, ylabel="variable", ylim=(len(names) - 0.4, -0.6))
    ax.margins(x=0.12)
    ax.grid(False, axis="y")
    return ax
