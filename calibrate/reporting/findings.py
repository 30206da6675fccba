"""The tables that give the answer of each command."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..results.records import Outcome, Run, Stage
from .tables import Name, Number, Table, case_text, clean, show, unique

_STATISTICS = {"mean": "mean β", "sd": "sd of β", "min": "min β", "max": "max β"}
MOST_ROWS = 60


def key_columns(result: Outcome) -> set[str]:
    """The names that tell components apart for a reader, pooled constants included."""
    axes = [axis for group in result.study.groups for axis in group.space]
    return {key for axis in axes for key in axis.keys} | set(result.runs[-1].pooled)


def case_header(case: Mapping[str, Any]) -> list[str]:
    return ["target β" if key == "beta" else Name(key) for key in case]


def case_cells(case: Mapping[str, Any]) -> list[Any]:
    return [Number(value, "g") for value in case.values()]


def _by_factor(runs: Sequence[Run], free: Sequence[str], keys: Sequence[str], rounded: bool) -> Table:
    """A short sweep, with the factors down and the runs across."""
    header = ["factor", "today", *(case_text({key: run.case[key] for key in keys}) for run in runs)]
    stages = [_stages(runs[0])["today"], *(_stages(run)["rounded" if rounded else "calibrated"] for run in runs)]
    rows = [[Name(name), *(stage.factors[name] for stage in stages)] for name in free]
    return Table("rounded" if rounded else "grid", f"{'Rounded' if rounded else 'Calibrated'} factors", header, rows)


def grid(result: Outcome, *, rounded: bool = False) -> Table | None:
    """A sweep laid out like Agrawal's Table 6: targets across, the other keys down, the factors in each cell."""
    runs, free = result.runs, result.study.free
    keys = [key for key in runs[0].case if len(unique(run.case[key] for run in runs)) > 1]
    if result.command != "run" or not keys or (rounded and not runs[0].rounded):
        return None
    across = "beta" if "beta" in keys else keys[0]
    down, columns = [key for key in keys if key != across], unique(run.case[across] for run in runs)
    if not down or len(free) > 4 or len(columns) > 6:
        return _by_factor(runs, free, keys, rounded) if len(runs) <= 6 else None
    cells = {
        (tuple(run.case[key] for key in down), run.case[across]): tuple(
            _stages(run)["rounded" if rounded else "calibrated"].factors[name] for name in free
        )
        for run in runs
    }
    rows = [
        [*(Number(value, "g") for value in row), *(cells.get((row, column)) for column in columns)]
        for row in unique(row for row, _ in cells)
    ]
    title = f"{'Rounded' if rounded else 'Calibrated'} factors ({', '.join(free)})"
    header = [*map(Name, down), *(case_text({across: column}) for column in columns)]
    note = "'all' is one set of factors for that key's values taken together." if runs[-1].pooled else ""
    return Table("rounded" if rounded else "grid", title, header, rows, note=note)


def run_table(result: Outcome) -> Table:
    """A row per run."""
    runs, calibrated = result.runs, result.command == "run"
    names = [name for name in (result.study.free if calibrated else runs[0].factors) if name not in runs[0].case]
    header = [*case_header(runs[0].case), *map(Name, names)]
    rows = [[*case_cells(run.case), *(run.factors[name] for name in names)] for run in runs]
    if runs[0].rounded and grid(result) is None:
        header.append("rounded")
        for row, run in zip(rows, runs):
            row.append(Number(tuple(_stages(run)["rounded"].factors[name] for name in names), "g"))
    if runs[0].beta:
        header += [*_STATISTICS.values(), "objective"]
        for row, run in zip(rows, runs):
            row += [*(getattr(run.beta, key) for key in _STATISTICS), Number(run.objective, ".4g")]
    return Table("runs", "Calibrated factors and β, by run" if calibrated else "Factors and β", header, rows)


def _stages(run: Run) -> dict[str, Stage]:
    assert run.start is not None and run.beta is not None
    calibrated = Stage(factors=run.factors, objective=run.objective, beta=run.beta, design_change=run.design_change)
    return {"today": run.start, "calibrated": calibrated} | ({"rounded": run.rounded} if run.rounded else {})


def for_run(run: Run) -> str:
    return f" ({case_text(run.case)})" if run.case else ""


def proposal(result: Outcome, run: Run) -> Table:
    stages, spread = _stages(run), run.uncertainty
    held = {active.name: active.kind for active in run.active}
    header = ["factor", *stages, *([f"{spread.level:.0%} interval", "driven by"] if spread else []), "range"]
    rows = []
    for name, factor in result.study.factors.items():
        row: list[Any] = [Name(name), *(stage.factors[name] for stage in stages.values())]
        if spread:
            own = spread.factors.get(name)
            row.append(" to ".join(show(end, ".3f") for end in own.interval) if own else None)
            row.append(own and own.driver and f"{own.driver} ({own.shares[own.driver]:.0%})")
        bounds = f"{show(factor.min)} to {show(factor.max)}" + (f", at {held[name]} bound" if name in held else "")
        rows.append([*row, bounds.replace("– to –", "unbounded") if factor.free else "fixed"])
    note = (
        f"Intervals from {spread.draws} random draws of the inputs; in brackets, the share of variance."
        if spread
        else ""
    )
    return Table("proposal", f"Factors{for_run(run)}", header, rows, note=note)


def before_after(run: Run) -> Table:
    stages = _stages(run)
    rows: list[list[Any]] = [
        [label, *(getattr(s.beta, key) for s in stages.values())] for key, label in _STATISTICS.items()
    ]
    rows.append(["weight below target", *(Number(s.beta.share_below_target, ".0%") for s in stages.values())])
    rows.append([f"objective ({run.objective_name})", *(Number(s.objective, ".4g") for s in stages.values())])
    for name in run.design_change:
        rows.append([f"change in {name}", *(Number(s.design_change.get(name), "+.1%") for s in stages.values())])
    note = "The change in a design value is its weighted mean against today's: a measure of material use."
    title = f"Reliability and material use, for {target_text(run)}"
    return Table("effect", title, ["", *stages], rows, note=note * bool(run.design_change))


def target_text(run: Run) -> str:
    target = run.target
    assert target is not None and target.min is not None and target.max is not None
    if target.max - target.min < 1e-9:
        return f"target β = {target.mean:.4g}"
    return f"targets from {target.min:.3g} to {target.max:.3g}"


def components(result: Outcome) -> list[Table]:
    """The first components of the runs, with what the command found for each; a table for each layout."""
    command, tables, total = result.command, dict[tuple[Any, ...], list[list[Any]]](), 0
    keys = key_columns(result)
    for run in result.runs:
        for block in run.blocks or ():
            for record in block.records(slice(max(MOST_ROWS - total, 0))):
                values = record["values"]
                lead = dict(zip(case_header(run.case), case_cells(run.case)))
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
        [*case_cells(run.case), *[own.group] * grouped, *[", ".join(own.limit_states)] * split, Name(name), value, kind]
        for run, own in proposals
        for key, kind in kinds.items()
        for name, value in getattr(own, key).items()
    ]
    checks = [[*case_cells(run.case), *(getattr(values.check, key) for key in _STATISTICS)] for run, values in found]
    header = case_header(runs[0].case)
    note = "Weighted means over the components. A resistance's factor multiplies it, so its γ is the reciprocal."
    columns = [*header, *["group"] * grouped, *["limit states"] * split, "variable", "factor", "acts"]
    return [
        Table("derived", "Factors from the design points", columns, rows, note=note),
        Table("check", "Check: β of designs made with these factors", [*header, *_STATISTICS.values()], checks),
    ]


def _moment_ranges(runs: Sequence[Run]) -> Table:
    found = [(run, run.moments) for run in runs if run.moments]
    header = ["least mean", "average mean", "greatest mean", "least CoV", "average CoV", "greatest CoV"]
    rows = [
        [*case_cells(run.case), *(Number(v, ".4g") for r in (own.mean, own.cov) for v in (r.min, r.mean, r.max))]
        for run, own in found
    ]
    return Table("moments", f"Moments of {found[0][1].of}", [*case_header(runs[0].case), *header], rows)


def _intervals(runs: Sequence[Run]) -> Table | None:
    found = [(run, run.uncertainty) for run in runs if run.uncertainty]
    if not found:
        return None
    rows = [
        [*case_cells(run.case), Name(name), run.factors[name], *own.interval, own.driver]
        for run, spread in found
        for name, own in spread.factors.items()
    ]
    header = [*case_header(runs[0].case), "factor", "calibrated", "from", "to", "driven by"]
    return Table("intervals", f"{found[0][1].level:.0%} intervals of the factors", header, rows)


def factor_tables(result: Outcome) -> list[Table]:
    """What goes into factors.md and factors.tex."""
    runs, command = result.runs, result.command
    if command == "design-values":
        return derived_factors(runs)
    if command == "moments":
        return [_moment_ranges(runs)]
    if command == "run" and len(runs) == 1:
        return [proposal(result, runs[0]), before_after(runs[0])]
    return [table for table in (grid(result), grid(result, rounded=True), _intervals(runs), run_table(result)) if table]


def answer_tables(result: Outcome) -> list[Table]:
    return ([] if result.command == "run" else components(result)) + factor_tables(result)


def warning_lines(result: Outcome) -> list[str]:
    """Each warning once. Where runs share one but for its figures, the first is shown with the runs it concerns."""
    runs, found = result.runs, dict[tuple[str, str], list[tuple[Any, str]]]()
    for run in runs:
        for warning in run.warnings:
            gist = warning.message.partition(";" if warning.code == "at-bound" else ":")[0]
            if any(case is run.case for case, _ in found.get((warning.code, gist), ())):
                gist = warning.message  # two warnings of one run are never the same warning
            found.setdefault((warning.code, gist), []).append((run.case, warning.message))
    lines = []
    for (code, gist), hits in found.items():
        cases = [case_text(case) for case, _ in hits]
        text = gist if code == "at-bound" and len(hits) > 1 else hits[0][1]
        if len(runs) > 1:
            listed = f" ({'; '.join(cases[:4])}{'; …' * (len(cases) > 4)})" if len(hits) < len(runs) else ""
            text += f" — in {len(hits)} of {len(runs)} runs{listed}"
        lines.append(text)
    return [clean(line) for line in lines + result.notes]
