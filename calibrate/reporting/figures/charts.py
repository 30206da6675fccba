"""Where the marks lie in the charts of the workbench and the explorer. templates/chart.html draws them as SVG."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...analyses.common.histogram import round_edges, shares_between
from ...analyses.common.summary import AT_TARGET
from ..tables.table import Name, show
from . import drawing

if TYPE_CHECKING:
    import pandas as pd

WIDTH, HEIGHT = 520, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 14, 12, 48
_MOST_CATEGORIES = 16  # that are named along an axis
_LETTERS_ACROSS = 60  # the names along an axis are slanted if they need more
_SAME_VALUE = 1e-3  # relative: values so close get an axis with some room round them
DEVIATION = drawing.DEVIATION
#: A choice of components: for each column, a label or the two ends of a range.
Pick = dict[str, Any]


class Mark(NamedTuple):
    """A point or a bar, with the text that describes it and any components that a click on it selects."""

    x: float
    y: float
    text: str
    #: The ends of its range in y; for a bar, in x.
    low: float
    high: float
    pick: Pick | None = None

    @property
    def choice(self) -> str:
        return json.dumps(self.pick)


class Series(NamedTuple):
    """The marks that share one entry of the legend."""

    label: str
    marks: list[Mark]
    #: "line", "dots" or "bars"
    kind: str
    #: A place in the palette, or None for today's grey.
    style: int | None


@dataclass
class Chart:
    """A chart with its ticks and its frame. `x` and `y` turn a value into a place in the drawing."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]
    categories: list[str] = field(default_factory=list)
    x_target: float | None = None
    y_target: float | None = None

    def __post_init__(self) -> None:
        bars = [mark for series in self.series if series.kind == "bars" for mark in series.marks]
        points = [mark for series in self.series if series.kind != "bars" for mark in series.marks]
        xs = [end for bar in bars for end in (bar.low, bar.high)] + [point.x for point in points]
        ys = [end for bar in bars for end in (0, bar.y)] + [end for point in points for end in (point.low, point.high)]
        self.x_ticks, self.y_ticks = _ticks([*xs, self.x_target]), _ticks([*ys, self.y_target])
        self._x_range, self.bottom = (self.x_ticks[0][0], self.x_ticks[-1][0]), _BOTTOM
        if self.categories:
            self._x_range = -0.5, len(self.categories) - 0.5
            self.x_ticks = [(float(i), name[:20]) for i, name in enumerate(self.categories)][
                :: -(-len(self.categories) // _MOST_CATEGORIES)
            ]
        self.slanted = len(self.x_ticks) * max(len(name) for _, name in self.x_ticks) > _LETTERS_ACROSS
        self.bottom += 52 * self.slanted
        self.frame = _LEFT, _TOP, WIDTH - _RIGHT, HEIGHT - self.bottom
        self.size = WIDTH, HEIGHT

    def x(self, value: float) -> float:
        return round(float(np.interp(value, self._x_range, self.frame[::2])), 1)

    def y(self, value: float) -> float:
        return round(float(np.interp(value, (self.y_ticks[0][0], self.y_ticks[-1][0]), self.frame[::-2])), 1)


def _ticks(values: Sequence[float | None]) -> list[tuple[float, str]]:
    """Return round numbers that enclose the values, each with its text."""
    from matplotlib.ticker import MaxNLocator

    finite = [value for value in values if value is not None and np.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    margin = 0.05 * (abs(high) or 1) * (high - low <= _SAME_VALUE * abs(high))
    ticks = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low - margin, high + margin)
    return [(float(tick), f"{tick + 0:.6g}" if abs(tick) > 1e-12 else "0") for tick in ticks]


def along(frames: dict[str, tuple[pd.DataFrame, str]], axis: str, target: float | None, what: str) -> Chart:
    """Return the chart of β along an axis. `frames` has each set of factors' components and column of β."""
    series, order = [], None
    for i, (label, (frame, column)) in enumerate(frames.items()):
        frame = drawing.placed(frame, axis)
        order = None if frame[axis].dtype.kind in "fiu" else list(frame[axis].unique())
        picks = (
            order
            or frame[axis].groupby(drawing.bins(frame[axis], labelled=False)).agg(["min", "max"]).to_numpy().tolist()
        )
        shift = 0.2 * (i - (len(frames) - 1) / 2) * bool(order)
        marks = []
        for pick, x, mean, low, high in zip(picks, *drawing.profile(frame, axis, column, order)):
            text = f"{axis} {pick if order else show(x, '.4g')}: {label} {what} {mean:.2f}"
            marks.append(Mark(x + shift, mean, text, low, high, {axis: pick}))
        series.append(Series(label, marks, "dots" if order else "line", _style(label, len(frames))))
    title = f"The weighted mean {what}, and its range"
    return Chart(title, Name(axis), what, series, list(map(str, order or ())), y_target=target)


def distribution(frames: dict[str, tuple[pd.DataFrame, str]], target: float | None, what: str) -> Chart:
    """Return the histogram of the components' β, in which a click on a bar selects its components."""
    samples = {
        label: frame.loc[frame["weight"] > 0, [column, "weight"]].to_numpy(float).T
        for label, (frame, column) in frames.items()
    }
    edges = round_edges(np.concatenate([betas for betas, _ in samples.values()]))
    shares = {label: shares_between(edges, *sample).tolist() for label, sample in samples.items()}
    return histogram(edges.tolist(), shares, target, what, can_pick=True)


def histogram(
    edges: Sequence[float], shares: Mapping[str, Sequence[float]], target: float | None, what: str, *, can_pick: bool
) -> Chart:
    """Return a chart with bars side by side, for each set of factors' shares of the weight between the `edges`."""
    series = []
    for place, (label, shares_of_stage) in enumerate(shares.items()):
        marks = []
        for low, high, share in zip(edges, edges[1:], shares_of_stage):
            left, right = (low + (high - low) * (0.06 + 0.88 * end / len(shares)) for end in (place, place + 1))
            pick = {DEVIATION if what == DEVIATION else "beta": [low - AT_TARGET, high - AT_TARGET]}
            text = f"{label} {what} from {low:.3g} to {high:.3g}: {100 * share:.1f} % of the weight"
            marks += [Mark(left, 100 * share, text, left, right, pick if can_pick else None)] * bool(share)
        series.append(Series(label, marks, "bars", _style(label, len(shares))))
    return Chart(f"The weighted distribution of {what}", what, "weight, %", series, x_target=target)


def _style(label: str, count: int) -> int | None:
    """Return the place in the palette of one of `count` sets of factors. Today's is grey, unless it is alone."""
    return None if label == "today" and count > 1 else int(label == "proposed")


def curves(title: str, x_label: str, factors: Mapping[float, Mapping[str, float]]) -> Chart:
    """Return a chart with a line for each factor. `factors` has their values at each x."""
    series = []
    for place, name in enumerate(next(iter(factors.values()))):
        points = [(x, at_x[name]) for x, at_x in factors.items() if np.isfinite(at_x[name])]
        marks = [Mark(x, value, f"{name} = {value:.3f} at {x:g}", value, value) for x, value in points]
        series.append(Series(Name(name), marks, "line", place))
    return Chart(title, x_label, "factor", series)
