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
    names: Sequence[str], judgements: Sequence[Judgement], today: Sequence[Judgement], rounded: Sequence[Judgement] = ()
) -> list[Cell]:
    """Return the cells of the table of mean β by the labels `names`: at the run's factors, today and after rounding.

    The cells are in the order in which their labels first appear, and the first label changes slowest.
    """
    stages = {"beta": judgements, "beta_start": today} | ({"beta_rounded": rounded} if rounded else {})
    means = {key: _means(names, stage, [judgement.beta for judgement in stage]) for key, stage in stages.items()}
    weights, targets = (
        means["beta"][0],
        [judgement.target.ravel() for judgement in judgements if judgement.target is not None],
    )
    mean_targets = {
        key: _means(names, stage, [judgement.beta - judgement.margin for judgement in stage])[1]
        for key, stage in stages.items()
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


def _means(names: Sequence[str], judgements: Sequence[Judgement], of_rows: Sequence[Array]) -> tuple[ByCell, ByCell]:
    """Return each cell's weight and, where that is not zero, the weighted mean of a value over the limit states that
    count.

    `of_rows` has that value for each batch, as (limit states, components).
    """
    sums: dict[tuple[Any, ...], Array] = {}
    for judgement, figures in zip(judgements, of_rows):
        batch, rows = judgement.state.batch, judgement.counted(figures)
        values, codes = zip(*(label_codes(batch, name) for name in names))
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


def label_codes(batch: Batch, name: str) -> tuple[list[Any], Array]:
    """Return the distinct values of a label, and each component's index among them.

    A group that lacks the label has the value None.
    """
    shown = batch.parts[0].group.space.shown
    names = [name, *batch.parts[0].group.definition.spelling.get(name.casefold(), ())]  # also in another letter case
    column = next(
        (values for name in names for key, values in batch.columns.items() if name in (key, shown.get(key))), None
    )
    if column is None:
        groups = [part.group.name if name == GROUP else None for part in batch.parts]
        column = np.repeat(np.array(groups, dtype=object), [len(part.rows) for part in batch.parts])
    values = column.tolist()
    tidy = {
        value: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value for value in dict.fromkeys(values)
    }
    places = {value: i for i, value in enumerate(dict.fromkeys(tidy.values()))}
    return list(places), np.array([places[tidy[value]] for value in values])
