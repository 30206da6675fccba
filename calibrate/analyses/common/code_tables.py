"""[[report.tables]]: the tables that the code itself would print, from a run's factors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...expressions.program import Program
from ...population.model.sized import Sized, size_up
from ...probability.marginal import Array, for_each
from ...results.records import CodeTable
from ...study.file import entries
from .labels import label_codes
from .structures import Structures

_SAME = 1e-9  # relative: values of one cell differ by no more than the rounding of their arithmetic
_NUDGE = 1e-3  # of a free factor, to see which cells it would tell apart


def code_tables(structures: Structures, sizes: Sequence[Sized]) -> list[CodeTable]:
    """Return the tables of [[report.tables]].

    `sizes` are the batches, designed with the factors that are to be shown.
    """
    plan = structures.case.plan
    return [_table(index, plan.spec.report.tables[index], sizes) for index in plan.code_tables]


def check_code_tables(structures: Structures) -> None:
    """Raise InputError, before any solving, if a table's value would vary within one of its cells.

    Today's factors are often all alike, which would hide that. So each free factor is first moved by a small step of
    its own.
    """
    case = structures.case
    if case.plan.code_tables:
        steps = 1 + _NUDGE * np.random.default_rng(0).random(len(case.plan.free))
        nudged_factors = {name: (case.factors[name] or _NUDGE) * step for name, step in zip(case.plan.free, steps)}
        nudged_structures = Structures(replace(case, factors=case.factors | nudged_factors), structures.population, ())
        leaves = nudged_structures.leaves(nudged_structures.start)
        code_tables(
            nudged_structures,
            [size_up(batch, batch.model(), leaves, checked=False) for batch in nudged_structures.population.batches],
        )


def _table(index: int, entry: entries.CodeTable, sizes: Sequence[Sized]) -> CodeTable:
    """Return the table number `index`. Raise InputError if the components of one cell give different values."""
    key, names = f"report.tables[{index}]", [entry.rows, *filter(None, [entry.columns])]
    cells: dict[tuple[Any, ...], tuple[float, str]] = {}
    for sized in (sized for sized in sizes if index in sized.batch.formulas.tabled):
        batch, values = sized.batch, _values(sized, index)
        labels, codes = zip(*(label_codes(batch, name) for name in names))
        places, firsts, inverse = np.unique(codes, axis=1, return_index=True, return_inverse=True)
        in_cells = [tuple(axis_labels[code] for axis_labels, code in zip(labels, place)) for place in places.T.tolist()]
        for cell, row in sorted(zip(in_cells, firsts.tolist()), key=lambda pair: pair[1]):
            cells.setdefault(cell, (values[row], batch.describe(row)))
        if len(cells) > limits.CELLS:
            raise InputError(f"{key}: more than the limit of {limits.CELLS:,} cells; members.csv lists a whole map")

        cell_values = np.array([cells[cell][0] for cell in in_cells])[inverse.ravel()]
        for row in np.flatnonzero(~np.isclose(values, cell_values, rtol=_SAME, atol=0, equal_nan=True))[:1].tolist():
            cell = in_cells[inverse.ravel()[row]]
            raise InputError(
                f"{key}: '{entry.value}' varies within the cell of "
                f"{' and '.join(f'{name} = {label}' for name, label in zip(names, cell))}: it differs between "
                f"{cells[cell][1]} and {batch.describe(row)}. Choose rows and columns that tell them apart"
            )

    rows, *columns = (list(dict.fromkeys(labels)) for labels in zip(*cells))
    grid: list[list[Any]] = [[(row, column) for column in columns[0]] if columns else [(row,)] for row in rows]
    values_by_row = [[_tidied(cells.get(cell, (np.nan,))[0]) for cell in row] for row in grid]
    return CodeTable(
        title=entry.title or entry.value,
        rows=rows,
        columns=columns[0] if columns else [],
        values=values_by_row,
        by=names,
        formula=entry.value,
        decimals=entry.decimals,
    )


def _values(sized: Sized, index: int) -> Array:
    """Return the value of the formula of table number `index`, for each component of a batch."""
    node = sized.model.resolve(sized.batch.formulas.tabled[index])
    leaves = sorted(node.leaves)
    inputs = [
        np.float64(sized.inputs[leaf]) if leaf in sized.inputs else sized.batch.inputs([leaf])[0] for leaf in leaves
    ]
    return for_each(Program(leaves, [node])(*inputs)[0], sized.batch.size)


def _tidied(value: float) -> float | None:
    """Return the value without its rounding error, so that 0.9 × 1.65 is 1.485. Return None if it is not finite."""
    return float(f"{value:.14g}") if np.isfinite(value) else None
