"""The tables of a map: a factor with too many members to list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...results.records import Outcome, Run
from .stages import factors_today, stages
from .table import Name, Number, Table
from .wording import case_cells, case_header, case_keys, for_run

_SHARES = {"least": 0, "5 %": 0.05, "median": 0.5, "95 %": 0.95, "greatest": 1}
_VERDICTS = {"at-bound": "at a bound", "no-effect": "without effect", "stalled": "stalled", "no-answer": "no answer"}
#: So many members are listed at each end, and so many of those that have no value.
_EXTREMES, _MOST_LOST = 5, 20


def values_of(run: Run, entry: str) -> dict[str, float]:
    """Return the values of the members of the factor `entry`, without those that have none."""
    return {name: value for name, value in run.factors.items() if name.startswith(f"{entry}[") and not np.isnan(value)}


def map_tables(result: Outcome) -> list[Table]:
    """Return the tables of a result's maps: the spread of the values, the extremes, and the members without one."""
    if not any(result.inputs_of(run).maps for run in result.runs):
        return []
    run = result.featured
    return [_spread(result), *(_extremes(run, entry) for entry in result.inputs_of(run).maps), *_lost(run)]


def _spread(result: Outcome) -> Table:
    """Return the table of each map's fractiles, with the number of members that have each unusual verdict."""
    keys, maps = case_keys(result.runs), [(run, entry) for run in result.runs for entry in result.inputs_of(run).maps]
    counts = [
        Counter[str](verdict for name, verdict in run.verdicts.items() if name.startswith(f"{entry}["))
        for run, entry in maps
    ]
    verdicts = [key for key in _VERDICTS if any(verdict_counts[key] for verdict_counts in counts)]
    rows = []
    for (run, entry), verdict_counts in zip(maps, counts):
        values = list(values_of(run, entry).values())
        spread = np.quantile(values or [np.nan], list(_SHARES.values())).tolist()
        members = len(values) + verdict_counts["stalled"] + verdict_counts["no-answer"]
        cells = [
            Name(entry),
            members,
            *(Number(fractile, ".4g") for fractile in spread),
            *(verdict_counts[key] for key in verdicts),
        ]
        rows.append([*case_cells(run, keys), *cells])
    header = [*case_header(keys), "factor", "members", *_SHARES, *map(_VERDICTS.__getitem__, verdicts)]
    note = "These values are not rounded. " * any(run.rounded for run in result.runs)
    note += "Each member counts once. members.csv and the JSON list every member."
    return Table("map", "The members' values", header, rows, note=note, keys=len(keys) + 1)


def _extremes(run: Run, entry: str) -> Table:
    """Return the table of the members of the factor `entry` that have the greatest and the least values."""
    values = values_of(run, entry)
    today = factors_today(run)
    order = sorted(values, key=lambda name: -values[name])
    rows = [
        [
            Name(name),
            *[Number(today.get(name), ".4g")] * bool(run.today),
            Number(values[name], ".4g"),
            *([Number(run.rounded.factors[name], "g")] if run.rounded else []),
            *[run.verdicts.get(name, "held")] * bool(run.verdicts),
        ]
        for name in dict.fromkeys([*order[:_EXTREMES], *order[-_EXTREMES:]])
    ]
    header = ["member", *(stages(run) if run.today else ["value"]), *["verdict"] * bool(run.verdicts)]
    return Table("extremes", f"The highest and the lowest values{for_run(run)}", header, rows, rule=_EXTREMES)


def _lost(run: Run) -> list[Table]:
    """Return the table of the members for which no value was found, if there are any."""
    lost = [[Name(name), verdict] for name, verdict in run.verdicts.items() if verdict in ("stalled", "no-answer")]
    note = f"The first {_MOST_LOST} of {len(lost):,}." * (len(lost) > _MOST_LOST)
    table = Table("lost", f"Members without a value{for_run(run)}", ["member", "verdict"], lost[:_MOST_LOST], note=note)
    return [table] * bool(lost)


def member_records(result: Outcome) -> Iterator[dict[str, Any]]:
    """Yield a flat record for each member of each run that is a map."""
    for index, run in enumerate(result.runs, 1):
        if not (run.verdicts or result.inputs_of(run).maps):
            continue
        lead = {"run": index} | {f"case.{key}": value for key, value in run.case.items()}
        today = factors_today(run)
        optional_columns = {
            "rounded": run.rounded and run.rounded.factors,
            "standard_error": run.factor_error,
            "with_true_beta": run.accuracy and run.accuracy.factors,
        }
        for name, value in run.factors.items():
            entry, is_member, label = name.partition("[")
            if is_member:
                record: dict[str, Any] = {
                    "factor": entry,
                    "member": label[:-1],
                    "today": today.get(name),
                }
                record |= {"value": None if np.isnan(value) else value, "verdict": run.verdicts.get(name, "held")}
                yield lead | record | {key: values.get(name) for key, values in optional_columns.items() if values}
