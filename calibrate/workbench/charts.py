"""Where the marks of the page's charts lie. templates/chart.html draws them as SVG."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analyses.common.summary import AT_TARGET
from ..reporting.figures import drawing
from ..reporting.tables.table import Name, show

if TYPE_CHECKING:
    import pandas as pd

WIDTH, HEIGHT = 520, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 50, 14, 12, 48
_BARS = 16
DEVIATION = drawing.DEVIATION
#: A choice of components: for each column, a label or the two ends of a range.
Pick = dict[str, Any]


class Mark(NamedTuple):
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
    label: str
    marks: list[Mark]
    #: "line", "dots" or "bars"
    kind: str
    #: A place in the palette, or None for today's grey.
    style: int | None


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    categories: list[str] = field(default_factory=list)
    x_target: float | None = None
    y_target: float | None = None

    def __post_init__(self) -> None:
        xs = [
            end for own in self.series for m in own.marks for end in ((m.low, m.high) if own.kind == "bars" else m[:1])
        ]
        ys = [end for own in self.series for m in own.marks for end in ((0, m.y) if own.kind == "bars" else m[3:5])]
        self.x_ticks, self.y_ticks = _ticks([*xs, self.x_target]), _ticks([*ys, self.y_target])
        self._x_range, self.bottom = (self.x_ticks[0][0], self.x_ticks[-1][0]), _BOTTOM
        if self.categories:
            self._x_range = -0.5, len(self.categories) - 0.5
            self.x_ticks = [(float(i), name[:20]) for i, name in enumerate(self.categories)][
                :: -(-len(self.categories) // 16)
            ]
        self.slanted = len(self.x_ticks) * max(len(name) for _, name in self.x_ticks) > 60
        self.bottom += 52 * self.slanted
        self.frame = _LEFT, _TOP, WIDTH - _RIGHT, HEIGHT - self.bottom
        self.size = WIDTH, HEIGHT

    def x(self, value: float) -> float:
        return round(float(np.interp(value, self._x_range, self.frame[::2])), 1)

    def y(self, value: float) -> float:
        return round(float(np.interp(value, (self.y_ticks[0][0], self.y_ticks[-1][0]), self.frame[::-2])), 1)


def _ticks(values: Sequence[float | None]) -> list[tuple[float, str]]:
    known = [value for value in values if value is not None and np.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    margin = 0.05 * (abs(high) or 1) * (high - low <= 1e-3 * abs(high))
    ticks = _round_values(6, [1, 2, 2.5, 5, 10], low - margin, high + margin)
    return [(float(tick), f"{tick + 0:.6g}" if abs(tick) > 1e-12 else "0") for tick in ticks]


def _round_values(most: int, steps: list[float], low: float, high: float) -> Any:
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(most, steps=steps).tick_values(low, high)


def along(frames: dict[str, tuple[pd.DataFrame, str]], axis: str, target: float | None, what: str) -> Chart:
    """β along an axis. `frames` has, for each set of factors, the components and the column of their β."""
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
    weighed = {
        label: frame.loc[frame["weight"] > 0, [column, "weight"]].to_numpy(float).T
        for label, (frame, column) in frames.items()
    }
    everything = np.concatenate([betas for betas, _ in weighed.values()])
    edges = _round_values(_BARS, [1, 2, 5, 10], everything.min() - 0.05, everything.max() + 0.05)
    series = []
    for i, (label, (betas, weights)) in enumerate(weighed.items()):
        # A β that is calibrated to its target is not below it, whatever its last digits.
        shares, marks = np.histogram(betas + AT_TARGET, edges, weights=weights)[0] * 100, []
        for low, high, share in zip(edges, edges[1:], shares):
            left, right = low + (high - low) * (0.06 + 0.88 * np.array([i, i + 1]) / len(frames))
            pick = {DEVIATION if what == DEVIATION else "beta": [low - AT_TARGET, high - AT_TARGET]}
            text = f"{label} {what} from {low:.3g} to {high:.3g}: {share:.1f} % of the weight"
            marks += [Mark(left, share, text, left, right, pick)] * bool(share)
        series.append(Series(label, marks, "bars", _style(label, len(frames))))
    return Chart(f"The weighted distribution of {what}", what, "weight, %", series, x_target=target)


def _style(label: str, count: int) -> int | None:
    return None if label == "today" and count > 1 else int(label == "proposed")


def curves(title: str, x_label: str, factors: dict[float, dict[str, float]]) -> Chart:
    """A line for each factor, from its value at each x."""
    series = [
        Series(
            Name(name),
            [
                Mark(x, own[name], f"{name} = {own[name]:.3f} at {x:g}", own[name], own[name])
                for x, own in factors.items()
            ],
            "line",
            i,
        )
        for i, name in enumerate(next(iter(factors.values())))
    ]
    return Chart(title, x_label, "factor", series)
