"""Two results side by side."""

from __future__ import annotations

import math
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from .table import Number, Table, case_text, unique
from .wording import run_label, supported_decimals

if TYPE_CHECKING:
    from ...results.records import Outcome, Run

_ERROR = "standard error of "


def _figures(run: Run | None) -> dict[str, Any]:
    """Return the numbers of a run that are compared, by their names in the table."""
    if run is None:
        return {}
    figures: dict[str, Any] = dict(run.factors)
    figures |= {_ERROR + name: error for name, error in (run.factor_error or {}).items()}
    figures |= {f"rounded {name}": value for name, value in run.rounded.factors.items()} if run.rounded else {}
    for proposal in run.design_values.proposals if run.design_values else ():
        owner = " ".join(filter(None, [proposal.group, *proposal.limit_states])) or "derived"
        figures |= {
            f"{owner} {name}": value for name, value in (proposal.factors | proposal.psi | proposal.values).items()
        }
    figures |= {
        "mean target β" if run.has_several_targets else "target β": run.target and run.target.mean,
        "objective value": run.objective,
    }
    figures |= {"sd of β − β_T": run.deviation.sd} if run.deviation and run.has_several_targets else {}
    figures |= {f"β {key.replace('_', ' ')}": value for key, value in run.beta or ()}
    return figures | (
        {"average mean": run.moments.mean.mean, "average cov": run.moments.cov.mean} if run.moments else {}
    )


def paired(a: Outcome, b: Outcome) -> list[tuple[Run | None, Run | None]]:
    """Return the runs of two results in pairs, with None for a run that has no partner.

    Runs are paired by their case. Where the two results share no case, they are paired by their order.
    """
    left, right = ({case_text(dict(sorted(run.case.items()))): run for run in result.runs} for result in (a, b))
    if left.keys() & right.keys():
        return [(left.get(key), right.get(key)) for key in unique([*left, *right])]
    return list(zip_longest(a.runs, b.runs))


def label_of(*pair: Run | None) -> str:
    """Return the name of a pair of runs: their case, or both cases if they differ."""
    return " against ".join(unique(case_text(run_label(run)) or "no sweep" for run in pair if run))


def comparison(a: Outcome, b: Outcome) -> list[dict[str, Any]]:
    """Return a record for each quantity of each pair of runs, with its value in both results and the difference."""
    rows = []
    for pair in paired(a, b):
        (first, second), label = map(_figures, pair), label_of(*pair)
        for key in unique([*first, *second]):
            value_a, value_b = first.get(key), second.get(key)
            if value_a is not None or value_b is not None:
                change = None if value_a is None or value_b is None else value_b - value_a
                rows.append({"case": label, "quantity": key, "a": value_a, "b": value_b, "difference": change})
    return rows


def _cells(rows: list[dict[str, Any]]) -> list[list[Any]]:
    """Return the records of one pair of runs as rows. A sampled factor gets the digits that its error supports."""
    errors = {row["quantity"]: math.hypot(row["a"] or 0, row["b"] or 0) for row in rows}
    cells = []
    for row in rows:
        values = [row["a"], row["b"], row["difference"]]
        if error := errors.get(_ERROR + row["quantity"]):
            digits = supported_decimals(error, 4)
            values = [Number(value, f"{sign}.{digits}f") for value, sign in zip(values, ("", "", "+"))]
        cells.append([row["quantity"], *values])
    return cells


def comparison_tables(rows: list[dict[str, Any]], names: tuple[str, str] = ("A", "B")) -> list[Table]:
    """Return a table for each pair of runs, from the records of `comparison`. `names` are those of the results."""
    return [
        Table(
            "comparison",
            "" if case == "no sweep" else case,
            ["quantity", *names, f"{names[1]} − {names[0]}"],
            _cells([row for row in rows if row["case"] == case]),
            {1: ".4f", 2: ".4f", 3: "+.4f"},
        )
        for case in unique(row["case"] for row in rows)
    ]
