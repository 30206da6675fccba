"""The tables that give the answer of each command."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...results.records import Outcome, Run
from . import calibrated
from .code_tables import code_tables
from .measures import STATISTICS
from .table import Name, Number, Table
from .wording import case_cells, case_header, case_keys

MOST_ROWS = 60


def key_columns(result: Outcome) -> set[str]:
    """The names that tell components apart for a reader, pooled constants included."""
    axes = [axis for run in result.runs for group in result.inputs_of(run).groups for axis in group.space]
    return {key for axis in axes for key in axis.keys} | set(result.runs[-1].pooled)


def components(result: Outcome) -> list[Table]:
    """The first components of the runs, with what the command found for each; a table for each layout."""
    command, tables, total = result.command, dict[tuple[Any, ...], list[list[Any]]](), 0
    keys = key_columns(result) | {name for run in result.runs for name in result.inputs_of(run).show}
    for run in result.runs:
        for block in run.blocks or ():
            for record in block.records(slice(max(MOST_ROWS - total, 0))):
                values = record["values"]
                lead = dict(zip(case_header(run.case), case_cells(run, list(run.case))))
                lead |= {} if block.group is None else {"group": block.group}
                lead |= {Name(key): Number(values[key], "g") for key in values if key in keys}
                for row in _ROWS[command](record):
                    tables.setdefault((*lead, *row), []).append([*lead.values(), *row.values()])
            total += block.size
    note = f"The first {MOST_ROWS} of {total:,}; components.csv and the JSON have them all." * (total > MOST_ROWS)
    title = {"design-values": "Design at the target, and design point / nominal value"}.get(command, "Components")
    if moments := result.runs[0].moments:
        title = f"Moments of {moments.of}, and the CoV due to each variable alone"
    return [Table("components", title, header, rows, note=note) for header, rows in tables.items()]


def _assessed(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    row = {"weight": record["weight"]} | {Name(k): Number(v, ".5g") for k, v in list(record["design"].items())[:3]}
    if len(record["limit_states"]) > 1:
        row |= {f"β {name}": own["beta"] for name, own in record["limit_states"].items()}
    bound = record.get("pf_is_bound")
    row["β"] = f"{'>' if record['beta'] > 0 else '<'} {record['beta']:.3f}" if bound else record["beta"]
    row[Name("p_f")] = Number(record["pf"], ".2e")
    row |= {
        label: record[key] for key, label in (("pf_cov", "CoV of p_f"), ("beta_sampled", "β sampled")) if key in record
    }
    return [row]


def _design_rows(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"limit state": name}
        | {Name(key): Number(value, ".5g") for key, value in own["design"].items()}
        | {Name(key): ratio if own["alpha"][key] else None for key, ratio in own["ratios"].items()}
        for name, own in record["limit_states"].items()
    ]


def _moment_rows(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    shares = {Name(name) if name != "mean" else "mean ": share for name, share in record["contributions"].items()}
    return [{"mean": Number(record["mean"], ".5g"), "CoV": Number(record["cov"], ".4f")} | shares]


_ROWS = {"assess": _assessed, "design-values": _design_rows, "moments": _moment_rows}


def derived_factors(runs: Sequence[Run]) -> list[Table]:
    found = [(run, run.design_values) for run in runs if run.design_values]
    proposals = [(run, own) for run, values in found for own in values.proposals]
    grouped, split = proposals[0][1].group is not None, any(own.limit_states for _, own in proposals)
    kinds = {
        "factors": "on the nominal value",
        "psi": "ψ, on its leading load's design value",
        "values": "is the design value: the nominal one is 0",
    }
    rows = [
        [
            *case_cells(run, case_keys(runs)),
            *[own.group] * grouped,
            *[", ".join(own.limit_states)] * split,
            Name(name),
            value,
            kind,
        ]
        for run, own in proposals
        for key, kind in kinds.items()
        for name, value in getattr(own, key).items()
    ]
    checks = [
        [*case_cells(run, case_keys(runs)), *(getattr(values.check, key) for key in STATISTICS)]
        for run, values in found
    ]
    header = case_header(case_keys(runs))
    note = "Weighted means over the components. A resistance's factor multiplies it, so its γ is the reciprocal."
    columns = [*header, *["group"] * grouped, *["limit states"] * split, "variable", "factor", "acts"]
    return [
        Table("derived", "Factors from the design points", columns, rows, note=note),
        Table("check", "Check: β of designs made with these factors", [*header, *STATISTICS.values()], checks),
    ]


def _moment_ranges(runs: Sequence[Run]) -> Table:
    found = [(run, run.moments) for run in runs if run.moments]
    header = ["least mean", "average mean", "greatest mean", "least CoV", "average CoV", "greatest CoV"]
    rows = [
        [
            *case_cells(run, case_keys(runs)),
            *(Number(v, ".4g") for r in (own.mean, own.cov) for v in (r.min, r.mean, r.max)),
        ]
        for run, own in found
    ]
    return Table("moments", f"Moments of {found[0][1].of}", [*case_header(case_keys(runs)), *header], rows)


def _targets(runs: Sequence[Run]) -> Table:
    keys = case_keys(runs)
    rows = [
        [*case_cells(run, keys), own.description, own.target.beta, Number(own.target.period, "g")]
        for run in runs
        if (own := run.explanation)
    ]
    return Table("explained", "What is explained", [*case_header(keys), "component", "its target", "years"], rows)


def factor_tables(result: Outcome) -> list[Table]:
    """What goes into factors.md and factors.tex."""
    runs, command = result.runs, result.command
    if command == "explain":
        return [_targets(runs)]
    if command == "design-values":
        return derived_factors(runs)
    if command == "moments":
        return [_moment_ranges(runs)]
    if command == "assess":
        return code_tables(result) + calibrated.assessed(result)
    return code_tables(result) + calibrated.answer(result)


def answer_tables(result: Outcome) -> list[Table]:
    tables = ([] if result.command == "run" else components(result)) + factor_tables(result)
    return sorted(tables, key=lambda table: table.key != "code")
