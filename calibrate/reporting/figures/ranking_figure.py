"""The figure of the inputs that move the factors most."""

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
    """Draw bars of the change in each factor if an input is 10 % higher. Of many factors, draw those that move most."""
    ranked_effects = slopes.ranking[:MOST_RANKED]
    largest = {
        name: max(abs(effect.change[name] or 0) for effect in ranked_effects) for name in ranked_effects[0].change
    }
    names = [name for name in largest if name in sorted(largest, key=lambda factor: -largest[factor])[:_MOST_FACTORS]]

    ax, height = drawing.axes(ax), 0.8 / len(names)
    for i, name in enumerate(names):
        places = np.arange(len(ranked_effects)) - 0.4 + (i + 0.5) * height
        changes = [effect.change[name] or 0 for effect in ranked_effects]
        ax.barh(places, changes, height, color=drawing.COLOURS[i], label=drawing.symbol(name))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(ranked_effects)), [drawing.literal(effect.input) for effect in ranked_effects], fontsize=8)
    ax.set(xlabel="change in the factor, for 10 % more", ylim=(len(ranked_effects) - 0.4, -0.6))
    ax.grid(False, axis="y")
    drawing.legend(ax)
