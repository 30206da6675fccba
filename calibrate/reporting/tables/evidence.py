"""The tables that support an answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...results.records import Run, Verification
from .formats import runners_up
from .table import Name, Number, Table, show, unique
from .wording import for_run

MOST_RANKED = 12
_MOST_ACTIVE = 10  # members of a map; their verdicts tell the rest
_KINDS = {"lower": "lower bound", "upper": "upper bound", "constraint": "constraint", "beta": "limit on β"}


def _unrounded(run: Run) -> str:
    return ", before rounding" * bool(run.rounded)


def _groups(run: Run) -> Table:
    calibrated, rows = run.today is not None, []
    for name, group in run.groups.items():
        today = [group.beta_start and group.beta_start.mean] * calibrated
        use = [", ".join(f"{key} {show(value, '+.1%')}" for key, value in group.design_change.items())] * calibrated
        rows.append([name, group.weight, *today, *(getattr(group.beta, k, None) for k in ("mean", "min", "max")), *use])
    header = ["group", "weight", *["mean β today"] * calibrated, "mean β", "min β", "max β"]
    return Table("groups", f"By group{_unrounded(run)}", header + ["change in design"] * calibrated, rows)


def _worst(run: Run) -> Table:
    columns = {"component": "component", "limit_state": "limit state", "weight": "weight", "beta_start": "β today"}
    columns |= {"beta": "β", "target": "target"}
    columns = {key: label for key, label in columns.items() if key != "beta_start" or run.today}
    keys = [key for key in columns if any(getattr(own, key) is not None for own in run.worst)]
    rows = [[Number(own.weight, ".2g") if key == "weight" else getattr(own, key) for key in keys] for own in run.worst]
    return Table("worst", f"The least reliable components{_unrounded(run)}", [columns[key] for key in keys], rows)


def active(run: Run) -> Table:
    rows = [
        [
            _KINDS[a.kind],
            Name(a.name) if a.kind in ("lower", "upper") else a.name,
            Number(a.multiplier, ".3g"),
        ]
        for a in run.active[: _MOST_ACTIVE if run.verdicts else None]
    ]
    note = "The multiplier is how much the objective would fall per unit by which the limit is eased."
    return Table(
        "active", f"Active bounds and constraints{for_run(run)}", ["kind", "on", "multiplier"], rows, note=note
    )


def slopes(run: Run) -> Table:
    found = run.slopes
    moved = [("target β", found.beta), *((Name(k), v) for k, v in found.constants.items())] if found else []
    left_out = (
        {own.input for own in found.ranking[MOST_RANKED:] if "." in own.input or "[" in own.input} if found else ()
    )
    moved = [(label, own) for label, own in moved if label not in left_out]
    names = unique(name for _, own in moved for name in own or ())
    rows = [[label, *(Number((own or {}).get(name), "+.4g") for name in names)] for label, own in moved]
    title = f"Change in each factor per unit change of an input{for_run(run)}"
    note = f"The JSON has {len(left_out)} more, which matter less." * bool(left_out)
    return Table("slopes", title, ["input", *map(Name, names)], rows, note=note)


def ranking(run: Run) -> Table:
    effects = run.slopes.ranking[:MOST_RANKED] if run.slopes else []
    names = unique(name for own in effects for name in own.change)
    rows = [
        [Name(own.input), Number(own.value, ".4g"), *(Number(own.change[name], "+.3f") for name in names)]
        for own in effects
    ]
    title = f"The inputs that matter most: change in each factor if one is 10 % higher{for_run(run)}"
    note = "For a fractile, that is 10 % of its nearer tail." * any(own.input.endswith(".fractile") for own in effects)
    return Table("ranking", title, ["input", "value", *map(Name, names)], rows, note=note)


def verification(run: Run) -> Table:
    found = run.verification or Verification(checked=0, largest_difference=0, largest=[])
    rows = [
        [
            r.component + (f", {r.limit_state}" if r.limit_state else ""),
            r.beta_form,
            r.beta_sampled,
            Number(r.beta_sampled - r.beta_form, "+.3f"),
            r.pf_cov,
        ]
        for r in found.largest
    ]
    header = ["component", f"β {run.method.upper()}", "β sampled", "difference", "sampling CoV"]
    note = f"By sampling. The largest differences of the {found.checked:,} checked are shown."
    return Table("verification", f"Sampling check{for_run(run)}", header, rows, note=note)


def sensitivities(run: Run) -> Table:
    """Range and weighted mean over the components, as in Lu, Luo and Conte's Table 2."""
    found: dict[tuple[str, str], dict[str, list[Any]]] = {}
    for block in run.blocks or ():
        for path, values in block.columns.items():
            if len(path) == 5 and path[2] == "sensitivities" and values.any():
                found.setdefault((path[1], path[3]), {}).setdefault(path[4], []).append(
                    [values, block.columns["weight",]]
                )
    rows = []
    for (state, variable), moments in found.items():
        row: list[Any] = [state, Name(variable)]
        for key in ("mean", "sd"):
            values, weights = np.hstack(moments.get(key, [np.zeros((2, 1))]))
            row += [float(values.min()), float(np.average(values, weights=weights + 1e-300)), float(values.max())]
        rows.append(row)
    header = [
        "limit state",
        "variable",
        *(f"{what} {end}" for what in ("σ ∂β/∂μ", "σ ∂β/∂σ") for end in ("min", "mean", "max")),
    ]
    return Table("sensitivities", f"Sensitivity of β to each variable{for_run(run)}", header, rows)


def requested_tables(run: Run) -> list[Table]:
    """Evidence that the terminal shows too, because the user asked for it or the answer rests on it."""
    tables = [runners_up(run), ranking(run), slopes(run), verification(run), sensitivities(run)]
    if any(a.kind in ("constraint", "beta") for a in run.active):
        tables.insert(0, active(run))
    return [table for table in tables if table.rows]


def evidence_tables(run: Run) -> list[Table]:
    shares = [[Name(name), share] for name, share in run.importance.items()]
    others = [[Number(o.objective, ".4g"), *o.factors.values()] for o in run.other_optima]
    tables = [
        runners_up(run),
        _groups(run),
        _worst(run),
        active(run),
        Table(
            "optima",
            "Other local optima",
            ["objective", *map(Name, run.other_optima[0].factors if others else ())],
            others,
        ),
        Table("importance", "Governing variables", ["variable", "weighted mean α²"], shares),
        ranking(run),
        slopes(run),
        verification(run),
        sensitivities(run),
    ]
    return [table for table in tables if table.rows]
