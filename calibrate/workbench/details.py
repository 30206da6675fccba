"""The view of the components behind a cell of a table or a point of a chart, and of one component's calculation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analyses.proposal import explain_with
from ..errors import InputError
from ..execution.jobs import Progress
from ..reporting.figures.charts import DEVIATION, Pick
from ..reporting.tables import explanation, findings
from ..reporting.tables.frames import column_name
from ..reporting.tables.stages import stage_name
from ..reporting.tables.table import Name, Number, Table, show, unique
from ..results.components import Block
from ..results.records import Run
from .draft import Draft
from .markup import render
from .solutions import View, solved

_MOST_LISTED = 40  # components in the list
_FACTORS = {
    "today": "today's factors",
    **{stage: f"the {stage} factors" for stage in ("calibrated", "held", "rounded", "proposed")},
}
_MOST_GOVERNING = 3  # variables that are named for each component
_LABEL_ROUNDING = 1e-11  # a cell's label is rounded to twelve digits


def _stage(run: Run, view: View) -> str:
    """Return the name of the set of factors that was clicked, or else that of the run's own factors."""
    return view["stage"] if view.get("stage") in _FACTORS else stage_name(run) if run.today else "today"


def details(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """List the least reliable components behind a cell or a point, and what governs each."""
    solution, pick = solved(draft, view, progress), view["pick"]
    run, stage = solution.at_stage(draft, view), _stage(solution.chosen_run(view), view)
    records, count, first_number = [], 0, 1
    for block in run.blocks or ():
        rows = _picked_rows(block, pick)
        lowest = rows[np.argsort(block.columns["beta",][rows])[:_MOST_LISTED]]
        records += [
            record | {"number": first_number + row} for record, row in zip(block.records(lowest), lowest.tolist())
        ]
        count, first_number = count + rows.size, first_number + block.size
    keys = findings.key_columns(solution.result) - {name for name, value in pick.items() if not isinstance(value, list)}
    records = sorted(records, key=lambda record: record["beta"])[:_MOST_LISTED]
    table_rows = [_table_row(record, keys, stage) for record in records]
    header = unique(key for row in table_rows for key in row)
    note = "The share of a variable is α², at the design point of the limit state that governs."
    note += " Click a component to see it worked through."
    caption = f"The {_MOST_LISTED} least reliable of {count:,} components" if count > _MOST_LISTED else "Components"
    rows = [list(map(row.get, header)) for row in table_rows]
    table = Table("components", f"{caption}, with {_FACTORS[stage]}", header, rows, note=note)
    title = ", ".join(_pick_in_words(name, selection) for name, selection in pick.items()) or "Every component"
    numbers = [record["number"] for record in records]
    return {"html": render("components.html", t=table, numbers=numbers, stage=stage), "title": title}


def explain(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show one component's calculation as `calibrate explain` does, but with the factors that were clicked."""
    solution, number = solved(draft, view, progress), view["component"]
    run, stage = solution.at_stage(draft, view), _stage(solution.chosen_run(view), view)
    record = _component(run, number)
    worked = explain_with(solution.case_at(solution.chosen_run(view), stage), run.factors, number)
    if stage != "today":
        worked = worked.having(origins=worked.origins | dict.fromkeys(worked.factors, _FACTORS[stage]))
    about = f"This is {explanation.heading(run, worked)}. With {_FACTORS[stage]}, its β is {record['beta']:.3f}."
    tables = [*explanation.explanation_tables(worked, _FACTORS[stage]), *_design_points(record)]
    html = render("tables.html", tables=tables, warnings=[], about=about)
    return {"html": html, "title": f"Component {number}, step by step"}


def _component(run: Run, number: int) -> dict[str, Any]:
    """Return the record of a component by its number, counted from 1 over all blocks."""
    row = number - 1
    for block in run.blocks or ():
        if 0 <= row < block.size:
            return block.records(slice(row, row + 1))[0]
        row -= block.size
    raise InputError(f"there is no component {number}; this run has {run.count:,}")


def _design_points(record: Mapping[str, Any]) -> list[Table]:
    """Return a table of the design point and α for each limit state of a component."""
    return [
        Table(
            "design-point",
            f"The design point of {name}, whose β is {show(state['beta'], '.3f')}",
            ["variable", "value", "α"],
            [
                [Name(key), Number(value, ".4g"), state["alpha"].get(key)]
                for key, value in state["design_point"].items()
            ],
            note="α is positive for a resistance.",
        )
        for name, state in record["limit_states"].items()
    ]


def _pick_in_words(name: str, selection: Any) -> str:
    """Describe one condition of a selection, which is a value or a range [low, high]."""
    bounds = (
        unique(show(float(bound), ".4g") for bound in selection) if isinstance(selection, list) else [show(selection)]
    )
    return ("β" if name == "beta" else name) + ": " + " to ".join(bounds)


def _picked_rows(block: Block, pick: Pick) -> Any:
    """Return the indices of the block's components that meet every condition of the selection."""
    columns = {column_name(path): column for path, column in block.columns.items()}
    columns[DEVIATION] = columns["beta"] - columns.get("target", np.nan)
    chosen = np.ones(block.size, dtype=bool)
    for name, selection in pick.items():
        otherwise = np.array([block.group if name == "group" else None], dtype=object)
        chosen &= _matches(block.columns.get(("values", name), columns.get(name, otherwise)), selection)
    return np.flatnonzero(chosen)


def _matches(column: Any, selection: Any) -> Any:
    """Return a mask of the cells that equal a value, or lie within a range [low, high]."""
    if column.dtype == object or selection is None or isinstance(selection, str):
        return column == selection
    low, high = selection if isinstance(selection, list) else (selection, selection)
    slack = _LABEL_ROUNDING * max(abs(low), abs(high))
    return (column >= low - slack) & (column <= high + slack)


def _table_row(record: Mapping[str, Any], keys: set[str], stage: str) -> dict[str, Any]:
    """Return a component's row of the list, by column. `keys` names the columns that identify a component."""
    states = record["limit_states"]
    state = record.get("governing") or min(states, key=lambda name: states[name]["beta"])
    shares = sorted(((alpha or 0) ** 2, name) for name, alpha in states[state]["alpha"].items())[::-1][:_MOST_GOVERNING]
    row = {"group": record["group"]} if record["group"] is not None else {}
    row |= {
        Name(key + " " * (key == "weight")): Number(value, ".4g")
        for key, value in record["values"].items()
        if key in keys
    }
    row |= {"weight": Number(record["weight"], ".2g")}
    row |= (
        {
            "β today": states[state].get("beta_start", record["beta_start"])
            if record["beta"] == states[state]["beta"]
            else record["beta_start"]
        }
        if record.get("beta_start") is not None and stage != "today"
        else {}
    )
    row |= {f"β {stage}": record["beta"], "limit state": state}
    return row | {"variables that govern": ", ".join(f"{name} {share:.0%}" for share, name in shares if share)}
