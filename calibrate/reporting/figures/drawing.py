"""What the figures share: colours, safe labels, and weighted summaries that keep them small."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..tables.stages import about_targets, judged_by_deviation
from ..tables.table import GREEK, Name, clean

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ...results.records import Run

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvPX*"
TODAY = "#777777"
DEVIATION = "β − target"
OUR_FIGURE = "calibrate"  # the label of a figure that is ours to resize, and no user's
#: A figure has room for so many rows of legend, and grows by so many inches for each further row.
_LEGEND_ROWS, _LEGEND_ROW = 3, 0.18
#: The most points on a line, and the number of bins for an axis whose values have unequal numbers of components.
_MOST_POINTS, _RAGGED_POINTS = 40, 10
#: So many characters fit across a legend.
_LEGEND_WIDTH = 64
#: More labels than this do not fit along an axis, so some are skipped.
_MOST_TICKS = 16
#: Tick labels with more characters than this in all are slanted, so that they do not overlap.
_LEVEL_CHARACTERS = 48


def style(index: int) -> dict[str, Any]:
    """Return the colour and the marker of the series with this index, as arguments for `plot`."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "markersize": 4.5}


def comparable(runs: Sequence[Run]) -> tuple[list[Run], str]:
    """Return the runs as they are to be drawn, and the label of their axis of β.

    Where a run has several targets, every β is replaced by β − β_T.
    """
    if judged_by_deviation(runs):
        return list(map(about_targets, runs)), DEVIATION
    return list(runs), "reliability index β"


def weight_below(beta_label: str) -> str:
    """Return the label of the weight's axis in a cumulative plot, given the label of its axis of β."""
    return f"weight at or below {'it' if beta_label == DEVIATION else 'β'} (%)"


def literal(text: Any, most: int = 40) -> str:
    """Return a label of at most `most` characters that Matplotlib will not read as mathematics or leave out."""
    label = " ".join(clean(f"{text:g}" if isinstance(text, float) else str(text)).split())
    label = label if len(label) <= most else label[: most - 1] + "…"
    return " " * label.startswith("_") + label.replace("\\", "∖").replace("$", r"\$")


def symbol(name: str) -> str:
    """Return a name from the study as a label, typeset as a symbol where it is one, such as γ with a subscript."""
    if name in ("beta", "case.beta"):
        return "β" if name == "beta" else "target β"
    base, subscript = Name(name).parts
    if (
        subscript
        and re.fullmatch("[A-Za-z0-9]{1,20}(, [A-Za-z0-9]{1,20})?", subscript)
        and (base in GREEK.values() or re.fullmatch("[A-Za-z]", base))
    ):
        return f"$\\mathrm{{{base}_{{{subscript}}}}}$"
    return literal(f"{base}_{subscript}" if subscript else base)


def axes(ax: Axes | None) -> Axes:
    """Return these axes, or those of a new figure, in the style that all the figures share."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(layout="constrained")
        figure.set_label(OUR_FIGURE)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes) -> None:
    """Add a legend above the plot, where it hides no data. Our own figures grow by what a long one needs."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        columns = max(1, min(4, _LEGEND_WIDTH // (max(map(len, labels)) + 5)))
        ax.legend(
            frameon=False, fontsize=8.5, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2
        )
        figure: Any = ax.figure
        if (more_rows := -(-len(labels) // columns) - _LEGEND_ROWS) > 0 and figure.get_label() == OUR_FIGURE:
            figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * more_rows)


def placed(frame: pd.DataFrame, x: str) -> pd.DataFrame:
    """Return the components to draw along the column x.

    Those of zero weight are shown only where no other is, such as in the years before the one that counts.
    """
    return frame[frame[x].notna() & ((frame["weight"] > 0) | (frame.groupby(x)["weight"].transform("sum") == 0))]


def bins(positions: pd.Series, *, labelled: bool) -> pd.Series:
    """Return the point of a profile that each position belongs to. `labelled` positions stand for texts."""
    count = positions.nunique()
    if not labelled and count > 1.5 * _RAGGED_POINTS and positions.value_counts().nunique() > 1:
        # Parts of the population have values of their own, and a line through them all would only zigzag.
        return (
            (positions - positions.min()) / (positions.max() - positions.min()) * _RAGGED_POINTS * (1 - 1e-9)
        ).astype(int)
    return (
        positions
        if count <= _MOST_POINTS
        else positions.rank(method="dense").sub(1).mul(_MOST_POINTS / count).astype(int)
    )


def profile(frame: pd.DataFrame, x: str, y: str, order: list[Any] | None = None) -> tuple[Any, Any, Any, Any]:
    """Return positions along x, and the weighted mean, least and greatest y at each.

    Many values of x go into bins. `order` lists the values of x, if they are texts.
    """
    import pandas as pd

    frame = frame[frame[x].notna() & frame[y].notna()]
    positions = frame[x].map({label: i for i, label in enumerate(order)}) if order else frame[x]
    positions, weights = positions.astype(float), frame["weight"] + 1e-300
    parts = pd.DataFrame({"x": positions * weights, "sum": frame[y] * weights, "weight": weights, "y": frame[y]})
    parts = parts.groupby(bins(positions, labelled=bool(order)))
    total_weight = parts["weight"].sum()
    columns = parts["x"].sum() / total_weight, parts["sum"].sum() / total_weight, parts["y"].min(), parts["y"].max()
    return tuple(np.asarray(column, dtype=float) for column in columns)  # type: ignore[return-value]


def label_order(frame: pd.DataFrame, x: str, ax: Axes) -> list[Any] | None:
    """Name the x axis. If its values are text, return them in the order of their ticks."""
    ax.set_xlabel(symbol(x))
    if frame[x].dtype.kind in "fiu":
        return None
    return _ticks(ax, list(frame[x].dropna().unique()))


def places(ax: Axes, values: list[Any]) -> dict[Any, int]:
    """Label the x axis with the values, and return the position of each, if they are categories.

    Categories are texts, or a switch of 0 and 1. For other values, return an empty dict.
    """
    if not any(isinstance(value, str) for value in values) and set(values) != {0, 1}:
        return {}
    return {value: i for i, value in enumerate(_ticks(ax, list(dict.fromkeys(values))))}


def _ticks(ax: Axes, order: list[Any]) -> list[Any]:
    """Label the x axis with these categories at 0, 1, 2 and so on, and return them."""
    ticks = range(0, len(order), -(-len(order) // _MOST_TICKS))
    is_slanted = len(ticks) * max(len(str(order[i])) for i in ticks) > _LEVEL_CHARACTERS
    ax.set_xticks(
        ticks, [literal(order[i], 22) for i in ticks], rotation=35 * is_slanted, ha="right" if is_slanted else "center"
    )
    ax.set_xlim(-0.5, len(order) - 0.5)
    return order
