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


def beta_by(
    names: Sequence[str], judged: Sequence[Judgement], today: Sequence[Judgement], rounded: Sequence[Judgement] = ()
) -> list[Cell]:
    """Cells are in the order of their labels' first appearance, first label slowest."""
    sets = {"beta": judged, "beta_start": today} | ({"beta_rounded": rounded} if rounded else {})
    means = {key: _means(names, stage, [rows.beta for rows in stage]) for key, stage in sets.items()}
    weights, targets = means["beta"][0], [rows.target.ravel() for rows in judged if rows.target is not None]
    mean_targets = {
        key: _means(names, stage, [rows.beta - rows.margin for rows in stage])[1]
        for key, stage in sets.items()
        if stage[0].target is not None and np.ptp(np.concatenate(targets)) > 0
    }

    def record(cell: tuple[Any, ...]) -> Cell:
        keys: dict[str, Any] = {key: of_cells.get(cell) for key, (_, of_cells) in means.items()}
        if mean_targets:
            keys["mean_targets"] = {key: of_cells.get(cell) for key, of_cells in mean_targets.items()}
        return Cell(**dict(zip(names, cell)), weight=weights[cell], **keys)

    ranks = [{value: i for i, value in enumerate(dict.fromkeys(column))} for column in zip(*weights)]
    return [record(cell) for cell in sorted(weights, key=lambda cell: list(map(dict.get, ranks, cell)))]


ByCell = dict[tuple[Any, ...], float]


def _means(names: Sequence[str], judged: Sequence[Judgement], of_rows: Sequence[Array]) -> tuple[ByCell, ByCell]:
    """Each cell's weight and, if it has any, its weighted mean of a value for the rows that count."""
    sums: dict[tuple[Any, ...], Array] = {}
    for judgement, figures in zip(judged, of_rows):
        batch, rows = judgement.state.batch, judgement.counted(figures)
        values, codes = zip(*(coded(batch, name) for name in names))
        shape = list(map(len, values))
        cells, index = np.unique(np.ravel_multi_index(codes, shape), return_inverse=True)
        for cell, total in zip(
            cells, np.transpose([np.bincount(index, batch.weights * part) for part in (1, rows.mean(axis=0))])
        ):
            key = tuple(labels[i] for labels, i in zip(values, np.unravel_index(cell, shape)))
            sums[key] = sums.get(key, 0) + total
            if len(sums) > limits.CELLS:
                raise InputError(
                    f"report.by: {' by '.join(names)} has more than the limit of {limits.CELLS:,} cells; name a label"
                )
    return {key: weight for key, (weight, _) in sums.items()}, {
        key: total / weight for key, (weight, total) in sums.items() if weight
    }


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
