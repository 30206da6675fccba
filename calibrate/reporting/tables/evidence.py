"""The tables that support an answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...results.records import Run, Verification
from .formats import runners_up
from .table import Name, Number, Table, show, unique
from .wording import for_run

MOST_RANKED = 12  # inputs in the table and the figure of those that matter most
_MOST_ACTIVE = 10  # members of a map; their verdicts tell the rest
_KINDS = {"lower": "lower bound", "upper": "upper bound", "constraint": "constraint", "beta": "limit on β"}


def _unrounded(run: Run) -> str:
    return ", before rounding" * bool(run.rounded)


def _groups(run: Run) -> Table:
    """Return the table of each group's weight, β and change in design."""
    has_today, rows = run.today is not None, []
    for name, group in run.groups.items():
        today = [group.beta_start and group.beta_start.mean] * has_today
        design_cell = [
            ", ".join(f"{key} {show(value, '+.1%')}" for key, value in group.design_change.items())
        ] * has_today
        rows.append(
            [
                name,
                group.weight,
                *today,
                *(getattr(group.beta, statistic, None) for statistic in ("mean", "min", "max")),
                *design_cell,
            ]
        )
    header = ["group", "weight", *["mean β today"] * has_today, "mean β", "min β", "max β"]
    return Table("groups", f"By group{_unrounded(run)}", header + ["change in design"] * has_today, rows)


def _worst(run: Run) -> Table:
    """Return the table of the least reliable components."""
    columns = {"component": "component", "limit_state": "limit state", "weight": "weight", "beta_start": "β today"}
    columns |= {"beta": "β", "target": "target"}
    columns = {key: label for key, label in columns.items() if key != "beta_start" or run.today}
    keys = [key for key in columns if any(getattr(component, key) is not None for component in run.worst)]
    rows = [
        [Number(component.weight, ".2g") if key == "weight" else getattr(component, key) for key in keys]
        for component in run.worst
    ]
    return Table("worst", f"The least reliable components{_unrounded(run)}", [columns[key] for key in keys], rows)


def active(run: Run) -> Table:
    """Return the table of the bounds and constraints that hold at the optimum, with their multipliers."""
    rows = [
        [
            _KINDS[limit.kind],
            Name(limit.name) if limit.kind in ("lower", "upper") else limit.name,
            Number(limit.multiplier, ".3g"),
        ]
        for limit in run.active[: _MOST_ACTIVE if run.verdicts else None]
    ]
    note = "The multiplier is the fall in the objective when the limit is relaxed by one unit."
    return Table(
        "active", f"Active bounds and constraints{for_run(run)}", ["kind", "on", "multiplier"], rows, note=note
    )


def slopes(run: Run) -> Table:
    """Return the table of the change in each factor for a unit change in the target and in each input."""
    run_slopes = run.slopes
    slopes_by_input = (
        [
            ("target β", run_slopes.beta),
            *((Name(constant), by_factor) for constant, by_factor in run_slopes.constants.items()),
        ]
        if run_slopes
        else []
    )
    left_out = (
        {effect.input for effect in run_slopes.ranking[MOST_RANKED:] if "." in effect.input or "[" in effect.input}
        if run_slopes
        else ()
    )
    slopes_by_input = [(label, by_factor) for label, by_factor in slopes_by_input if label not in left_out]
    names = unique(name for _, by_factor in slopes_by_input for name in by_factor or ())
    rows = [
        [label, *(Number((by_factor or {}).get(name), "+.4g") for name in names)]
        for label, by_factor in slopes_by_input
    ]
    title = f"Change in each factor per unit change of an input{for_run(run)}"
    note = f"The JSON has {len(left_out)} more, which matter less." * bool(left_out)
    return Table("slopes", title, ["input", *map(Name, names)], rows, note=note)


def ranking(run: Run) -> Table:
    """Return the table of the inputs that move the factors most."""
    effects = run.slopes.ranking[:MOST_RANKED] if run.slopes else []
    names = unique(name for effect in effects for name in effect.change)
    rows = [
        [Name(effect.input), Number(effect.value, ".4g"), *(Number(effect.change[name], "+.3f") for name in names)]
        for effect in effects
    ]
    title = f"The inputs that matter most: change in each factor if one is 10 % higher{for_run(run)}"
    note = "For a fractile, the change is 10 % of the smaller of p and 1 − p." * any(
        effect.input.endswith(".fractile") for effect in effects
    )
    return Table("ranking", title, ["input", "value", *map(Name, names)], rows, note=note)


def verification(run: Run) -> Table:
    """Return the table of the components whose β differs most from the sampled one."""
    check = run.verification or Verification(checked=0, largest_difference=0, largest=[])
    rows = [
        [
            checked.component + (f", {checked.limit_state}" if checked.limit_state else ""),
            checked.beta_form,
            checked.beta_sampled,
            Number(checked.beta_sampled - checked.beta_form, "+.3f"),
            checked.pf_cov,
        ]
        for checked in check.largest
    ]
    header = ["component", f"β {run.method.upper()}", "β sampled", "difference", "sampling CoV"]
    note = (
        f"The table shows the largest differences among the {check.checked:,} values of β that were checked by "
        "sampling."
    )
    return Table("verification", f"Sampling check{_unrounded(run)}{for_run(run)}", header, rows, note=note)


def sensitivities(run: Run) -> Table:
    """Return the table of the sensitivity of β to each variable's mean and standard deviation.

    It gives the range and the weighted mean over the components, as in Lu, Luo and Conte's Table 2.
    """
    columns_by_variable: dict[tuple[str, str], dict[str, list[Any]]] = {}
    for block in run.blocks or ():
        for path, values in block.columns.items():
            if len(path) == 5 and path[2] == "sensitivities" and values.any():
                columns_by_variable.setdefault((path[1], path[3]), {}).setdefault(path[4], []).append(
                    [values, block.columns["weight",]]
                )
    rows = []
    for (state, variable), moments in columns_by_variable.items():
        row: list[Any] = [state, Name(variable)]
        for key in ("mean", "sd"):
            values, weights = np.hstack(moments.get(key, [np.zeros((2, 1))]))
            row += [float(values.min()), float(np.average(values, weights=weights + 1e-300)), float(values.max())]
        rows.append(row)
    header = [
        "limit state",
        "variable",
        *(f"{measure} {statistic}" for measure in ("σ ∂β/∂μ", "σ ∂β/∂σ") for statistic in ("min", "mean", "max")),
    ]
    return Table("sensitivities", f"Sensitivity of β to each variable{_unrounded(run)}{for_run(run)}", header, rows)


def requested_tables(run: Run) -> list[Table]:
    """Return the evidence that the terminal shows too, because the user asked for it or the answer rests on it."""
    tables = [runners_up(run), ranking(run), slopes(run), verification(run), sensitivities(run)]
    if any(limit.kind in ("constraint", "beta") for limit in run.active):
        tables.insert(0, active(run))
    return [table for table in tables if table.rows]


def evidence_tables(run: Run) -> list[Table]:
    """Return all the tables that support a run's answer, without those that are empty."""
    shares = [[Name(name), share] for name, share in run.importance.items()]
    optimum_rows = [[Number(optimum.objective, ".4g"), *optimum.factors.values()] for optimum in run.other_optima]
    tables = [
        runners_up(run),
        _groups(run),
        _worst(run),
        active(run),
        Table(
            "optima",
            "Other local optima",
            ["objective", *map(Name, run.other_optima[0].factors if optimum_rows else ())],
            optimum_rows,
        ),
        Table("importance", "Governing variables", ["variable", "weighted mean α²"], shares),
        ranking(run),
        slopes(run),
        verification(run),
        sensitivities(run),
    ]
    return [table for table in tables if table.rows]
