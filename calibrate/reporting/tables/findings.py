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

MOST_ROWS = 60  # components that are listed; the files have them all


def key_columns(result: Outcome) -> set[str]:
    """Return the names that tell components apart for a reader, pooled constants included."""
    axes = [axis for run in result.runs for group in result.inputs_of(run).groups for axis in group.space]
    return {key for axis in axes for key in axis.keys} | set(result.runs[-1].pooled)


def components(result: Outcome) -> list[Table]:
    """Return the first components of the runs, with what the command found for each.

    Components with the same columns share a table.
    """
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
    """Return the row of one assessed component: its weight, its first design variables, β and p_f."""
    row = {"weight": record["weight"]} | {
        Name(variable): Number(size, ".5g") for variable, size in list(record["design"].items())[:3]
    }
    if len(record["limit_states"]) > 1:
        row |= {f"β {name}": limit_state["beta"] for name, limit_state in record["limit_states"].items()}
    is_bound = record.get("pf_is_bound")
    row["β"] = f"{'>' if record['beta'] > 0 else '<'} {record['beta']:.3f}" if is_bound else record["beta"]
    row[Name("p_f")] = Number(record["pf"], ".2e")
    row |= {
        label: record[key] for key, label in (("pf_cov", "CoV of p_f"), ("beta_sampled", "β sampled")) if key in record
    }
    return [row]


def _design_rows(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a row for each limit state of one component, with its design and its design point over nominal values."""
    return [
        {"limit state": name}
        | {Name(key): Number(value, ".5g") for key, value in limit_state["design"].items()}
        | {Name(key): ratio if limit_state["alpha"][key] else None for key, ratio in limit_state["ratios"].items()}
        for name, limit_state in record["limit_states"].items()
    ]


def _moment_rows(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the row of one component's mean and CoV, and of the CoV that each variable alone causes."""
    shares = {Name(name) if name != "mean" else "mean ": share for name, share in record["contributions"].items()}
    return [{"mean": Number(record["mean"], ".5g"), "CoV": Number(record["cov"], ".4f")} | shares]


_ROWS = {"assess": _assessed, "design-values": _design_rows, "moments": _moment_rows}


def derived_factors(runs: Sequence[Run]) -> list[Table]:
    """Return the tables of `design-values`: the factors from the design points, and the β that those give."""
    runs_with_values = [(run, run.design_values) for run in runs if run.design_values]
    proposals = [(run, proposal) for run, values in runs_with_values for proposal in values.proposals]
    has_groups, has_limit_states = (
        proposals[0][1].group is not None,
        any(proposal.limit_states for _, proposal in proposals),
    )
    kinds = {
        "factors": "on the nominal value",
        "psi": "ψ, on its leading load's design value",
        "values": "is the design value: the nominal one is 0",
    }
    rows = [
        [
            *case_cells(run, case_keys(runs)),
            *[proposal.group] * has_groups,
            *[", ".join(proposal.limit_states)] * has_limit_states,
            Name(name),
            value,
            kind,
        ]
        for run, proposal in proposals
        for key, kind in kinds.items()
        for name, value in getattr(proposal, key).items()
    ]
    checks = [
        [*case_cells(run, case_keys(runs)), *(getattr(values.check, key) for key in STATISTICS)]
        for run, values in runs_with_values
    ]
    header = case_header(case_keys(runs))
    note = (
        "The factors are weighted means over the components. A resistance is multiplied by its factor, so its γ is "
        "the reciprocal."
    )
    columns = [*header, *["group"] * has_groups, *["limit states"] * has_limit_states, "variable", "factor", "acts"]
    return [
        Table("derived", "Factors from the design points", columns, rows, note=note),
        Table("check", "Check: β of designs made with these factors", [*header, *STATISTICS.values()], checks),
    ]


def _moment_ranges(runs: Sequence[Run]) -> Table:
    """Return the table of the least, average and greatest mean and CoV in each run."""
    runs_with_moments = [(run, run.moments) for run in runs if run.moments]
    header = ["least mean", "average mean", "greatest mean", "least CoV", "average CoV", "greatest CoV"]
    rows = [
        [
            *case_cells(run, case_keys(runs)),
            *(
                Number(value, ".4g")
                for spread in (moments.mean, moments.cov)
                for value in (spread.min, spread.mean, spread.max)
            ),
        ]
        for run, moments in runs_with_moments
    ]
    return Table("moments", f"Moments of {runs_with_moments[0][1].of}", [*case_header(case_keys(runs)), *header], rows)


def _targets(runs: Sequence[Run]) -> Table:
    """Return the table of the component that each run explains, with its target."""
    keys = case_keys(runs)
    rows = [
        [
            *case_cells(run, keys),
            explanation.description,
            explanation.target.beta,
            Number(explanation.target.period, "g"),
        ]
        for run in runs
        if (explanation := run.explanation)
    ]
    return Table("explained", "What is explained", [*case_header(keys), "component", "its target", "years"], rows)


def factor_tables(result: Outcome) -> list[Table]:
    """Return the tables that go into factors.md and factors.tex."""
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
    """Return the tables of a command's answer, with the code's own tables first."""
    tables = ([] if result.command == "run" else components(result)) + factor_tables(result)
    return sorted(tables, key=lambda table: table.key != "code")
