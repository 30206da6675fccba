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
    if run is None:
        return {}
    figures: dict[str, Any] = dict(run.factors)
    figures |= {_ERROR + name: error for name, error in (run.factor_error or {}).items()}
    figures |= {f"rounded {name}": value for name, value in run.rounded.factors.items()} if run.rounded else {}
    for own in run.design_values.proposals if run.design_values else ():
        owner = " ".join(filter(None, [own.group, *own.limit_states])) or "derived"
        figures |= {f"{owner} {name}": value for name, value in (own.factors | own.psi | own.values).items()}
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
    """Runs are paired by their case; where the two results share none, by their order."""
    left, right = ({case_text(dict(sorted(run.case.items()))): run for run in result.runs} for result in (a, b))
    if left.keys() & right.keys():
        return [(left.get(key), right.get(key)) for key in unique([*left, *right])]
    return list(zip_longest(a.runs, b.runs))


def label_of(*pair: Run | None) -> str:
    return " against ".join(unique(case_text(run_label(run)) or "no sweep" for run in pair if run))


def comparison(a: Outcome, b: Outcome) -> list[dict[str, Any]]:
    rows = []
    for pair in paired(a, b):
        (first, second), label = map(_figures, pair), label_of(*pair)
        for key in unique([*first, *second]):
            x, y = first.get(key), second.get(key)
            if x is not None or y is not None:
                change = None if x is None or y is None else y - x
                rows.append({"case": label, "quantity": key, "a": x, "b": y, "difference": change})
    return rows


def _cells(rows: list[dict[str, Any]]) -> list[list[Any]]:
    """A sampled factor gets the digits that its error supports."""
    errors = {row["quantity"]: math.hypot(row["a"] or 0, row["b"] or 0) for row in rows}
    found = []
    for row in rows:
        values = [row["a"], row["b"], row["difference"]]
        if error := errors.get(_ERROR + row["quantity"]):
            digits = supported_decimals(error, 4)
            values = [Number(own, f"{sign}.{digits}f") for own, sign in zip(values, ("", "", "+"))]
        found.append([row["quantity"], *values])
    return found


def comparison_tables(rows: list[dict[str, Any]], names: tuple[str, str] = ("A", "B")) -> list[Table]:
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
