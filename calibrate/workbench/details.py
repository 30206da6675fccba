"""The components behind a cell or a point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..execution.jobs import Progress
from ..reporting.tables import explanation, findings
from ..reporting.tables.frames import column_name
from ..reporting.tables.table import Name, Number, Table, show, unique
from ..results.components import Block
from .answer import View, chosen_run, last_run, settings_of, solved
from .charts import Pick
from .draft import Draft
from .markup import render

_MOST_LISTED = 40


def details(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The least reliable of the components behind a cell or a point, and what governs each."""
    result, pick = solved(draft, view, progress, again=True)[1], view["pick"]
    run, records, count, first = chosen_run(result, view), [], 0, 1
    for block in run.blocks or ():
        rows = _picked(block, pick)
        lowest = rows[np.argsort(block.columns["beta",][rows])[:_MOST_LISTED]]
        records += [own | {"number": first + row} for own, row in zip(block.records(lowest), lowest.tolist())]
        count, first = count + rows.size, first + block.size
    keys = findings.key_columns(result) - {name for name, value in pick.items() if not isinstance(value, list)}
    records = sorted(records, key=lambda record: record["beta"])[:_MOST_LISTED]
    listed = [_row(record, keys) for record in records]
    header = unique(key for row in listed for key in row)
    note = "The share of a variable is α², at the design point of the limit state that governs."
    note += " Click a component to see it worked through."
    title = f"The {_MOST_LISTED} least reliable of {count:,} components" if count > _MOST_LISTED else "Components"
    table = Table("components", title, header, [list(map(row.get, header)) for row in listed], note=note)
    title = ", ".join(_in_words(name, own) for name, own in pick.items()) or "Every component"
    return {"html": render("components.html", t=table, numbers=[own["number"] for own in records]), "title": title}


def explain(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """As `calibrate explain` has it, for the what-if and the run on the page."""
    run = last_run(draft.shown().explain(view["component"], set=settings_of(view["case"])))
    assert run.explanation is not None
    about = f"This is {explanation.heading(run, run.explanation)}."
    html = render("tables.html", tables=explanation.explanation_tables(run.explanation), warnings=[], about=about)
    return {"html": html, "title": f"Component {view['component']}, step by step"}


def _in_words(name: str, wanted: Any) -> str:
    ends = unique(show(float(end), ".4g") for end in wanted) if isinstance(wanted, list) else [show(wanted)]
    return {"beta": "β", "beta_start": "β today"}.get(name, name) + ": " + " to ".join(ends)


def _picked(block: Block, pick: Pick) -> Any:
    columns = {column_name(path): own for path, own in block.columns.items()}
    chosen = np.ones(block.size, dtype=bool)
    for name, wanted in pick.items():
        otherwise = np.array([block.group if name == "group" else None], dtype=object)
        chosen &= _matches(block.columns.get(("values", name), columns.get(name, otherwise)), wanted)
    return np.flatnonzero(chosen)


def _matches(column: Any, wanted: Any) -> Any:
    if column.dtype == object or wanted is None or isinstance(wanted, str):
        return column == wanted
    low, high = wanted if isinstance(wanted, list) else (wanted, wanted)
    slack = 1e-11 * max(abs(low), abs(high))  # a cell's label is rounded to twelve digits
    return (column >= low - slack) & (column <= high + slack)


def _row(record: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    states = record["limit_states"]
    state = record.get("governing") or min(states, key=lambda name: states[name]["beta"])
    shares = sorted(((alpha or 0) ** 2, name) for name, alpha in states[state]["alpha"].items())[::-1][:3]
    row = {"group": record["group"]} if record["group"] is not None else {}
    row |= {
        Name(key + " " * (key == "weight")): Number(own, ".4g") for key, own in record["values"].items() if key in keys
    }
    row |= {"weight": Number(record["weight"], ".2g")}
    row |= {"β today": record["beta_start"]} if "beta_start" in record else {}
    row |= {"β": record["beta"], "limit state": state}
    return row | {"variables that govern": ", ".join(f"{name} {share:.0%}" for share, name in shares if share)}
