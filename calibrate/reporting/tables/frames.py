"""Results as flat records and columns, under the names that the DataFrames, CSV files and workbook share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...files.columns import ROWS_AT_ONCE
from ...results.components import Block
from ...results.records import Run
from .table import unique

if TYPE_CHECKING:
    import pandas as pd

#: The names of our own columns. A name from the study that is one of these gets a prefix.
_RESERVED = {"run", "group", "weight", "beta", "pf", "target", "beta_start", "mean", "sd", "cov", "pf_cov", "samples"}
_RESERVED |= {"governing", "beta_rounded"}


def factor_records(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Return a flat record for each run, with its case, its factors and its statistics.

    A swept key or a factor that is named like one of the statistics gets the prefix "case." or "factors.".
    """
    records = []
    cases, factors = (
        dict.fromkeys(key for run in runs for key in getattr(run, attribute)) for attribute in ("case", "factors")
    )
    for run in runs:
        rounded = run.rounded
        figures: dict[str, Any] = {"objective": run.objective} | {f"beta_{key}": value for key, value in run.beta or ()}
        if run.target and run.deviation:
            figures |= {"target.min": run.target.min, "target.max": run.target.max, "deviation.sd": run.deviation.sd}
        if rounded:
            figures |= {f"rounded.{name}": value for name, value in rounded.factors.items()}
            figures["rounded.objective"] = rounded.objective
        for name, spread in run.uncertainty.factors.items() if run.uncertainty else ():
            figures[f"low.{name}"], figures[f"high.{name}"] = spread.interval
        figures |= {} if run.proven is None else {"proven": run.proven}
        figures |= {"converged": run.converged, "warnings": " ".join(unique(warning.code for warning in run.warnings))}
        inputs = _apart(cases | run.case, figures, "case") | _apart(factors | run.factors, figures, "factors")
        records.append(inputs | figures)
    return records


def _apart(entries: Mapping[str, Any], taken: Collection[str], prefix: str) -> dict[str, Any]:
    """Return the entries, with a prefix on each key that is already taken."""
    return {f"{prefix}.{key}" if key in taken else key: value for key, value in entries.items()}


def case_name(key: str) -> str:
    """Return the name of a swept key's column."""
    return f"case.{key}" if key in _RESERVED else key


def column_name(path: tuple[str, ...]) -> str:
    """Return the flat name of a column of the components, from its path in a block."""
    if path[0] in ("values", "design") and path[1] not in _RESERVED:
        return path[1]
    return ".".join(path[1:] if path[0] == "limit_states" else path)


def flat_columns(index: int, run: Run, block: Block) -> dict[str, Any]:
    """Return the columns of one block of the run with this index. Each is an array, or one value for all."""
    columns: dict[str, Any] = {"run": index + 1} | {case_name(key): value for key, value in run.case.items()}
    if block.group is not None:
        columns["group"] = block.group
    return columns | {column_name(path): values for path, values in block.columns.items()}


def all_columns(runs: Sequence[Run]) -> list[tuple[int, dict[str, Any]]]:
    """Return the size and the flat columns of every block of the runs."""
    return [(block.size, flat_columns(i, run, block)) for i, run in enumerate(runs) for block in run.blocks or ()]


def component_texts(
    blocks: Sequence[tuple[int, dict[str, Any]]], names: Sequence[str], cells: Callable[[Any], list[str]]
) -> Iterator[list[list[str]]]:
    """Yield some rows at a time, as a list of texts for each column in `names`. `cells` turns an array into texts."""
    for size, columns in blocks:
        for first in range(0, size, ROWS_AT_ONCE):
            rows = slice(first, min(first + ROWS_AT_ONCE, size))
            yield [
                cells(column[rows])
                if isinstance(column, np.ndarray)
                else cells(np.array([column], dtype=object)) * (rows.stop - first)
                for column in map(columns.get, names)
            ]


def factor_frame(runs: Sequence[Run]) -> pd.DataFrame:
    """Return a DataFrame with a row for each run."""
    import pandas as pd

    return pd.DataFrame(factor_records(runs))


def component_frame(runs: Sequence[Run], names: Collection[str] | None = None) -> pd.DataFrame:
    """Return a DataFrame with a row for each component of each run, with all its columns or only those in `names`."""
    import pandas as pd

    frames = [
        pd.DataFrame(
            {name: column for name, column in columns.items() if names is None or name in names}, index=range(size)
        )
        for size, columns in all_columns(runs)
    ]
    return pd.concat(frames, ignore_index=True)
