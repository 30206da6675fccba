"""Weighted mean β by one or two labels, shaded by its distance from the target."""

from collections.abc import Sequence
from typing import Any

from ...results.records import Cell, Run
from .stages import stage_name
from .table import Name, Number, Table, show, unique
from .wording import for_run


def kinds_of(run: Run, *, today: bool = True) -> dict[str, str]:
    """Return the keys of a run's cells that hold a β, each with its name in a header."""
    kinds = {"beta_start": "today"} if today and run.today else {}
    kinds["beta"] = stage_name(run) if run.today else "β"
    return kinds | ({"beta_rounded": "rounded"} if any(cell.beta_rounded is not None for cell in run.beta_by) else {})


def beta_grid(run: Run, kinds: dict[str, str], *, with_targets: bool = True) -> Table:
    """Return the table of mean β with the first label down, and the second label and the `kinds` of β across."""
    labels = [dict(cell.model_extra or {}) for cell in run.beta_by]
    names = list(labels[0]) if labels else [""]
    cells = {tuple(label.values()): cell for label, cell in zip(labels, run.beta_by)}
    down, across = unique(place[0] for place in cells), unique(place[1:] for place in cells)
    columns = [(rest, key) for key in kinds for rest in across]
    header = [", ".join([*map(show, rest), *[kinds[key]] * (len(kinds) > 1 or not rest)]) for rest, key in columns]
    rows = [[getattr(cells.get((first, *rest)), key, None) for rest, key in columns] for first in down]

    has_targets = any(cell.mean_targets for cell in run.beta_by)
    is_one_target = run.target is not None and run.target.min == run.target.max
    centre = run.target.mean if run.target and is_one_target else getattr(run.beta, "mean", None)
    centres = {
        (i, j): _target(cells.get((first, *rest)), key) if has_targets else centre
        for i, first in enumerate(down)
        for j, (rest, key) in enumerate(columns, 1)
    }
    targets = _targets(cells, down, across) if has_targets and with_targets else {}
    return Table(
        "shaded",
        f"Weighted mean β by {' and '.join(names)}{for_run(run)}",
        [Name(names[0]), *header, *targets],
        [
            [Number(first, "g") if isinstance(first, float) else first, *row, *target_cells]
            for first, row, *target_cells in zip(down, rows, *targets.values())
        ],
        dict.fromkeys(range(1, len(header) + len(targets) + 1), ".2f"),
        centres=centres,
        centre_name="its own target" if has_targets else "the target" if is_one_target else "the overall mean",
    )


def _target(cell: Cell | None, key: str) -> float | None:
    """Return the mean target of a cell for the β under `key`, if there is one."""
    return cell.mean_targets.get(key) if cell else None


def _targets(cells: dict[Any, Cell], down: Sequence[Any], across: Sequence[Any]) -> dict[str, list[Any]]:
    """Return the columns of targets: one if each row has one target, and otherwise one for each label across."""
    rows = [[_target(cells.get((first, *rest)), "beta") for rest in across] for first in down]
    distinct = [unique(round(target, 9) for target in row if target is not None) or [None] for row in rows]
    if all(len(targets) == 1 for targets in distinct):
        return {"target": [targets[0] for targets in distinct]}
    return {f"{show(rest[0])}, target": list(column) for rest, column in zip(across, zip(*rows))}


def beta_grids(runs: Sequence[Run]) -> list[Table]:
    """Return the table of each run that has one. Today's β is left out if an earlier table has shown it."""
    tables, shown_before = [], []
    for run in runs:
        if betas_today := [cell.beta_start and round(cell.beta_start, 6) for cell in run.beta_by]:
            tables.append(beta_grid(run, kinds_of(run, today=betas_today not in shown_before)))
            shown_before += [betas_today] * (run.today is not None or run.baseline is not None)
    return tables
