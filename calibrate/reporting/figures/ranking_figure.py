"""Which inputs move the factors most."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..tables.evidence import MOST_RANKED
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.records import Slopes

_MOST_FACTORS = 4  # bars for each input


def effects(slopes: Slopes, ax: Axes) -> None:
    """Of many factors, those that move most."""
    shown = slopes.ranking[:MOST_RANKED]
    largest = {name: max(abs(own.change[name] or 0) for own in shown) for name in shown[0].change}
    names = [name for name in largest if name in sorted(largest, key=lambda own: -largest[own])[:_MOST_FACTORS]]

    ax, height = drawing.axes(ax), 0.8 / len(names)
    for i, name in enumerate(names):
        places = np.arange(len(shown)) - 0.4 + (i + 0.5) * height
        changes = [own.change[name] or 0 for own in shown]
        ax.barh(places, changes, height, color=drawing.COLOURS[i], label=drawing.symbol(name))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(shown)), [drawing.literal(own.input) for own in shown], fontsize=8)
    ax.set(xlabel="change in the factor, for 10 % more", ylim=(len(shown) - 0.4, -0.6))
    ax.grid(False, axis="y")
    drawing.legend(ax)
