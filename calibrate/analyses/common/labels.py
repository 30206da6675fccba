"""The table of weighted mean β by one or two labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...population.model.batch import Batch
from ...population.solving.criterion import Judgement
from ...probability.marginal import Array
from ...results.records import Cell
from ...study.compile.members import GROUP

_DIGITS = 12  # values of an axis that differ only by rounding share a cell


def beta_by(names: Sequence[str], judged: Sequence[Judgement], today: Sequence[Judgement]) -> list[Cell]:
    """Cells are in the order of their labels' first appearance, first label slowest."""
    sums: dict[tuple[Any, ...], Array] = {}
    for now, before in zip(judged, today):
        batch = now.state.batch
        values, codes = zip(*(coded(batch, name) for name in names))
        cells, index = np.unique(np.ravel_multi_index(codes, [len(own) for own in values]), return_inverse=True)
        betas = (own.counted(own.beta).mean(axis=0) for own in (before, now))
        totals = [np.bincount(index, batch.weights * part) for part in (1, *betas)]
        for cell, total in zip(cells, np.transpose(totals)):
            key = tuple(own[i] for own, i in zip(values, np.unravel_index(cell, [len(own) for own in values])))
            sums[key] = sums.get(key, 0) + total
            if len(sums) > limits.CELLS:
                raise InputError(
                    f"report.by: {' by '.join(names)} has more than the limit of {limits.CELLS:,} cells; name a label"
                )
    ranks = [{value: i for i, value in enumerate(dict.fromkeys(column))} for column in zip(*sums)]
    return [
        Cell(
            **dict(zip(names, key)),
            weight=weight,
            beta_start=start / weight if weight else None,
            beta=beta / weight if weight else None,
        )
        for key, (weight, start, beta) in sorted(sums.items(), key=lambda item: list(map(dict.get, ranks, item[0])))
    ]


def coded(batch: Batch, name: str) -> tuple[list[Any], Array]:
    """The distinct values of a label, and each component's index among them. A group that lacks it has None."""
    shown = batch.parts[0].group.space.shown
    names = [name, *batch.parts[0].group.definition.spelling.get(name.casefold(), ())]  # also in another letter case
    column = next((own for name in names for key, own in batch.columns.items() if name in (key, shown.get(key))), None)
    if column is None:
        groups = [part.group.name if name == GROUP else None for part in batch.parts]
        column = np.repeat(np.array(groups, dtype=object), [len(part.rows) for part in batch.parts])
    values = column.tolist()
    tidy = {
        value: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value for value in dict.fromkeys(values)
    }
    places = {value: i for i, value in enumerate(dict.fromkeys(tidy.values()))}
    return list(places), np.array([places[tidy[value]] for value in values])
