"""The figures of a map's members: how their values are distributed, and where they lie.

`entry` is the name of the factor in the study, without a member's label.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...population.model.space import LATITUDE, LONGITUDE
from ..tables.maps import values_of
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Run

_MOST_AS_SHAPES = 1000  # more points are drawn as one image, which keeps the file small
#: The colours end at this fractile of the values, so that a few great ones do not stretch them.
_COLOUR_TOP = 0.98


def distribution(run: Run, entry: str, ax: Axes) -> None:
    """Draw a histogram of the values of a factor's members."""
    ax, values = drawing.axes(ax), list(values_of(run, entry).values())
    ax.hist(
        values,
        bins=int(np.clip(np.sqrt(len(values)), 8, 40)),
        color=drawing.COLOURS[0],
        edgecolor="white",
        linewidth=0.4,
    )
    ax.axvline(float(np.median(values)), color="black", linestyle=":", linewidth=1.2, label="median")
    ax.set(xlabel=f"calibrated {drawing.symbol(entry)}", ylabel="members")
    drawing.legend(ax)


def places(run: Run, entry: str) -> np.ndarray | None:
    """Return the longitudes, latitudes and values of a factor as three rows, or None without such columns."""
    points = []
    for block in run.blocks or ():
        numeric = {
            path[1]: values for path, values in block.columns.items() if path[0] == "values" and values.dtype != object
        }
        names = [next(filter(pattern.fullmatch, numeric), None) for pattern in (LONGITUDE, LATITUDE)]
        if ("factors", entry) in block.columns and None not in names:
            points.append([*(numeric[str(name)] for name in names), block.columns["factors", entry]])
    return np.unique(np.hstack(points), axis=1) if points else None


def by_place(points: np.ndarray, entry: str, ax: Axes) -> None:
    """Draw the points that `places` gives, coloured by their value. The greatest are drawn last, on top."""
    ax, (longitude, latitude, values) = drawing.axes(ax), points[:, points[2].argsort()]
    low, high = np.quantile(values, [0, _COLOUR_TOP])
    size = float(np.clip(12_000 / values.size, 2, 45))
    is_many = values.size > _MOST_AS_SHAPES
    dots = ax.scatter(longitude, latitude, size, values, vmin=low, vmax=high, linewidths=0, rasterized=is_many)
    ax.figure.colorbar(dots, ax=ax, label=drawing.symbol(entry), extend="max", shrink=0.8)
    ax.set_aspect(1 / max(np.cos(np.radians(np.median(latitude))), 0.2), adjustable="datalim")
    ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
