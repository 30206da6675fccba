"""The figures of how a factor moves from one draft to the next, change by change."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..tables.changes import change_text, effects_on, greatest
from ..tables.table import show
from . import canvas, drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...results.drafts import Change, Move

MOST_WATERFALLS = 30  # each takes a tenth of a second, and half a page
_MOST_BARS = 12  # in one figure; the smallest changes beyond that share a bar


def waterfalls(changes: Sequence[Change], moves: Sequence[Move]) -> list[canvas.Picture]:
    """Return a waterfall for each of the factors that move most."""
    pictures = []
    for number, move in enumerate(greatest(moves, MOST_WATERFALLS), 1):
        steps = [(change_text(change), effects[move.quantity]) for change, effects in effects_on(changes, move.case)]
        where = f" ({move.case})" * (len({other.case for other in moves}) > 1)
        caption = f"{move.quantity}{where}, from {move.a:.4f} in A to {move.b:.4f} in B."
        size = canvas.HALF_PAGE[0], 1.5 + 0.42 * min(len(steps), _MOST_BARS)
        pictures.append(canvas.draw(f"waterfall-{number}", caption, partial(waterfall, move, steps), size))
    return pictures


def waterfall(move: Move, steps: Sequence[tuple[str, float]], ax: Axes) -> None:
    """Draw a factor's way from draft A to draft B. `steps` are each change's name and its effect on the factor."""
    if len(steps) > _MOST_BARS:
        by_size = sorted(steps, key=lambda step: -abs(step[1]))
        large, small = by_size[: _MOST_BARS - 1], by_size[_MOST_BARS - 1 :]
        steps = [*(step for step in steps if step in large), (f"{len(small)} others", sum(size for _, size in small))]
    sizes = np.array([size for _, size in steps])
    ax, levels, places = drawing.axes(ax), move.a + np.append(0, np.cumsum(sizes)), np.arange(len(steps) + 2)
    colours = [drawing.COLOURS[int(size > 0)] for size in sizes]
    ax.barh(places[1:-1], sizes, 0.6, left=levels[:-1], color=colours)
    ax.vlines(levels, places[:-1], places[1:], color=drawing.TODAY, linewidth=0.8)
    ax.plot([move.a, move.b], places[[0, -1]], "o", color="black")

    texts = [f"{move.a:.4f}", *(show(size, "+.4f").replace("-", "−") for size in sizes.tolist()), f"{move.b:.4f}"]
    for text, right, place in zip(texts, [move.a, *np.maximum(levels[:-1], levels[1:]), move.b], places):
        ax.annotate(text, (right, place), xytext=(6, 0), textcoords="offset points", va="center", fontsize=9)
    names = ["\n".join(textwrap.wrap(drawing.literal(name, 56), 28)) for name, _ in steps]
    ax.set_yticks(places, ["A", *names, "B"], fontsize=8)
    span = max(np.ptp(levels), 1e-3 * abs(move.a), 1e-9)
    ax.set(xlabel=drawing.symbol(move.quantity), ylim=(places[-1] + 0.6, -0.6))
    ax.set_xlim(levels.min() - 0.08 * span, levels.max() + 0.36 * span)
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.grid(False, axis="y")
