"""The tables that give a calibration's answer. Between them, each number is shown once."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...results.records import FactorInterval, Outcome, Run, Stage
from .formats import by_class, span, wins
from .maps import map_tables
from .table import Name, Number, Table, case_text, show, unique
from .wording import (
    case_cells,
    case_header,
    case_keys,
    decimals,
    factor_cell,
    for_run,
    level_text,
    method_name,
    period_text,
    target_text,
    varying_keys,
)

STATISTICS = {"mean": "mean β", "sd": "sd of β", "min": "min β", "max": "max β"}
_MOST_ACROSS = 6  # columns of runs, or of a swept key's values
_MOST_IN_A_CELL = 4  # factors
_USE = "The change in a design value is its weighted mean against today's: a measure of material use."


def stages(run: Run) -> dict[str, Stage]:
    assert run.beta is not None
    calibrated = Stage(factors=run.factors, objective=run.objective, beta=run.beta, design_change=run.design_change)
    if run.today is None:
        return {"held" if run.is_held else "today": calibrated}
    return {"today": run.today, "calibrated": calibrated} | ({"rounded": run.rounded} if run.rounded else {})


def _statistics(runs: Sequence[Run]) -> dict[str, str]:
    """A single β has no spread to show."""
    return STATISTICS if any(run.count > 1 or (run.beta and run.beta.sd) for run in runs) else {"mean": "β"}


def _for_target(runs: Sequence[Run]) -> str:
    """Where the runs differ in their period, the table gives each its own."""
    text = target_text(runs)
    if not text or all(run.governs == "cost" for run in runs) or len({period_text([run]) for run in runs}) > 1:
        return ""
    return f", for {text}"


def answer(result: Outcome) -> list[Table]:
    """The factor table first, and then what it has no room for."""
    runs, keys = result.runs, varying_keys(result.runs)
    if len(runs) == 1:
        tables = [proposal(result, runs[0]), *map_tables(result), wins(runs[0]), before_after(runs[0])]
        return [table for table in tables if table.rows]
    if any(run.proven is not None for run in runs):
        tables = [_formats(result, keys), by_run(result, [])]
    elif grids := _grids(result, keys):
        tables = [*grids, by_run(result, [])]
    else:
        tables = [_side_by_side(result, keys) if len(runs) <= _MOST_ACROSS else by_run(result, result.free)]
    return [table for table in [*map_tables(result), *tables, _intervals(runs), *map(wins, runs)] if table.rows]


def proposal(result: Outcome, run: Run, **more: Stage) -> Table:
    shown, spread = stages(run) | more, run.uncertainty
    held = {active.name: active.kind for active in run.active}
    header = ["factor", *["for"] * bool(run.classes), *shown, *["standard error"] * bool(run.factor_error)]
    header += [*([f"{level_text(spread.level)} interval", "driven by"] if spread else []), "range"]
    rows, listed = [], result.inputs_of(run).listed
    for (label, members), names in by_class(run, listed).items():
        name = next((name for name in names if not listed[name].free), names[0])
        factor, row = listed[name], [label, *[members] * bool(run.classes), *_stage_cells(run, shown, names)]
        if run.factor_error:
            row.append(Number(run.factor_error.get(name), ".4f"))
        if spread:
            own = _widest([spread.factors[name] for name in names if name in spread.factors])
            row.append(" to ".join(show(end, f".{decimals(run, [name])}f") for end in own.interval) if own else None)
            row.append(own and own.driver and f"{own.driver} ({own.shares[own.driver]:.0%})")
        bounds = f"{show(factor.min)} to {show(factor.max)}".replace("– to –", "unbounded")
        if run.verdicts.get(name) in ("stalled", "no-answer"):
            bounds += ", no answer"
        if run.proven is not None and not run.classes and name not in run.changed:
            bounds += ", unchanged"
        if len(names) > 1 and run.factors[name] in (factor.min, factor.max):
            held[name] = "lower" if run.factors[name] == factor.min else "upper"
        rows.append([*row, bounds + (f", at {held[name]} bound" if name in held else "") if factor.free else "fixed"])
    note = (
        f"Intervals from {spread.draws} random draws of the inputs; in brackets, the share of variance."
        if spread
        else ""
    )
    return Table("proposal", f"Factors{for_run(run)}", header, rows, note=note, keys=1 + bool(run.classes))


def _widest(intervals: Sequence[FactorInterval]) -> FactorInterval | None:
    """In other draws the members of a class part, so its interval spans all theirs."""
    if not intervals:
        return None
    ends = min(own.interval[0] for own in intervals), max(own.interval[1] for own in intervals)
    return max(intervals, key=lambda own: own.interval[1] - own.interval[0]).having(interval=ends)


def _stage_cells(run: Run, shown: Mapping[str, Stage], names: Sequence[str]) -> list[Any]:
    """Of a factor, or of the members of one class."""
    return [
        factor_cell(run, names[0]) if key == "calibrated" else span([own.factors[name] for name in names])
        for key, own in shown.items()
    ]


def _formats(result: Outcome, keys: Sequence[str]) -> Table:
    """Each run's classes, or the factors that it changes."""
    rows, has_rounded = [], any(run.rounded for run in result.runs)
    keys_shown = 2 + any(run.classes for run in result.runs)
    for run in result.runs:
        listed, shown = result.inputs_of(run).listed, stages(run)
        is_choosing = run.proven is not None and not run.classes
        names = (
            run.changed
            if is_choosing
            else [n for n, own in listed.items() if own.free or n.partition("[")[0] in run.classes]
        )
        title = case_text({key: run.case[key] for key in keys if key in run.case}).removeprefix("scenario = ")
        for label, own in by_class(run, names).items() if run.today else ():
            cells = _stage_cells(run, shown, own) + [None] * (has_rounded and not run.rounded)
            rows.append([title, *label][:keys_shown] + cells)
            title = ""
        rows += [[title, "no change", ""][:keys_shown] + [None] * (2 + has_rounded)] * bool(title)
    header = [*["run", "factor", "for"][:keys_shown], "today", "calibrated", *["rounded"] * has_rounded]
    return Table("grid", f"Calibrated factors{_for_target(result.runs)}", header, rows, keys=keys_shown)


def before_after(run: Run, **more: Stage) -> Table:
    shown = stages(run) | more
    rows: list[list[Any]] = [
        [label, *(getattr(s.beta, key) for s in shown.values())] for key, label in _statistics([run]).items()
    ]
    rows += [
        [f"mean β of {name}", *(own if key == "calibrated" else None for key in shown)]
        for name, own in run.limit_states.items()
    ]
    if run.target:
        rows.append(["weight below target", *(Number(s.beta.share_below_target, ".0%") for s in shown.values())])
    if run.objective is not None:
        rows.append([f"objective ({run.objective_name})", *(Number(s.objective, ".4g") for s in shown.values())])
    rows += [
        [f"change in {name}", *(Number(s.design_change.get(name), "+.1%") for s in shown.values())]
        for name in run.design_change
    ]
    title = f"Reliability{' and material use' * bool(run.design_change)}{_for_target([run])}"
    return Table("effect", title, ["", *shown], rows, note=_USE * bool(run.design_change))


def _conditions(runs: Sequence[Run]) -> dict[str, list[Any]]:
    """What the runs are for, where they differ in it."""
    cells: dict[str, list[Any]] = {}
    has_periods = len({period_text([run]) for run in runs}) > 1
    if len({target_text([run]) for run in runs}) > 1 and (has_periods or "beta" not in case_keys(runs)):
        cells["its target" if "beta" in case_keys(runs) else "target β"] = [
            run.target and run.target.mean for run in runs
        ]
    if has_periods:
        cells["years"] = [Number(tuple(run.periods) or run.period, "g") for run in runs]
    if len({run.method for run in runs}) > 1:
        cells["method"] = list(map(method_name, runs))
    if len({run.objective_name for run in runs}) > 1 and "objective" not in case_keys(runs):
        cells["kind of objective"] = [run.objective_name for run in runs]
    return cells


def _measures(runs: Sequence[Run]) -> dict[str, list[Any]]:
    """What the factors achieve, with a cell for each run."""
    cells = _conditions(runs)
    if any(run.today for run in runs) and not runs[0].limit_states:
        cells[f"{_statistics(runs)['mean']} today"] = [run.today and run.today.beta.mean for run in runs]
    for key, label in _statistics(runs).items() if not all(run.limit_states and run.count == 1 for run in runs) else ():
        cells[label] = [getattr(run.beta, key, None) for run in runs]
    for name in unique(name for run in runs for name in run.limit_states):
        cells[f"β of {name}"] = [run.limit_states.get(name) for run in runs]
    cells["objective"] = [Number(run.objective, ".4g") for run in runs]
    if any(run.proven is False for run in runs):
        cells["proven"] = [run.proven for run in runs]
    if any(run.governs == "safety" for run in runs):
        cells["governs"] = [run.governs for run in runs]
    for name in unique(name for run in runs for name in run.design_change)[:3]:
        cells[f"change in {name}"] = [Number(run.design_change.get(name), "+.1%") for run in runs]
    return cells


def _held(runs: Sequence[Run]) -> str:
    names = unique(str(run.case.get("scenario")) for run in runs if run.is_held)
    return f"The factors of {', '.join(names)} are held, and not calibrated." * bool(names)


def _side_by_side(result: Outcome, keys: Sequence[str]) -> Table:
    """The factors down and the runs across."""
    runs, rows = result.runs, list[list[Any]]()
    families = unique(name.partition("[")[0] for name in result.free)
    names = sorted(result.free, key=lambda name: families.index(name.partition("[")[0]))
    own_starts = []
    for name in names:
        starts = [run.today and run.today.factors.get(name) for run in runs]
        today = unique(start for start in starts if start is not None)
        rows.append([Name(name), today[0] if len(today) == 1 else "varies", *(factor_cell(run, name) for run in runs)])
        own_starts += [[f"{name}, today", "", *starts]] * (len(today) > 1)
    rows += own_starts
    for name in names if any(run.rounded for run in runs) else ():
        rows.append([f"{name}, rounded", "", *(run.rounded and run.rounded.factors.get(name) for run in runs)])
    first = len(rows)
    rows += [[label, "", *cells] for label, cells in _measures(runs).items()]
    titles = [
        case_text({key: run.case[key] for key in keys if key in run.case}).removeprefix("scenario = ") for run in runs
    ]
    note = " ".join(filter(None, [_held(runs), _USE * any(run.design_change for run in runs)]))
    return Table(
        "grid",
        f"Calibrated factors{_for_target(runs)}",
        ["", "start" if "today" in titles else "today", *titles],
        rows,
        note=note,
        rule=first,
    )


def _grids(result: Outcome, keys: Sequence[str]) -> list[Table]:
    """A sweep laid out like Agrawal's Table 6: targets across, the other keys down, the factors in each cell."""
    runs, free = result.runs, result.free
    if len(keys) < 2 or any(key not in run.case for run in runs for key in keys):
        return []
    across = "beta" if "beta" in keys else next(key for key in keys if key != "scenario")
    down, columns = [key for key in keys if key != across], unique(run.case[across] for run in runs)
    if (
        len(free) > _MOST_IN_A_CELL
        or len(columns) > _MOST_ACROSS
        or any(result.inputs_of(run).free != free for run in runs)
    ):
        return []
    places = {tuple(run.case[key] for key in down): run for run in runs}
    header, tables = [*case_header(down), *(case_text({across: column}) for column in columns)], list[Table]()
    for stage, key in (("calibrated", "grid"), ("rounded", "rounded")):
        cells = {
            (*(run.case[key] for key in down), run.case[across]): _together(run, own, free, stage)
            for run in runs
            if (own := stages(run).get(stage))
        }
        rows = [
            [*case_cells(run, down), *(cells.get((*place, column)) for column in columns)]
            for place, run in places.items()
        ]
        note = "'all' is one set of factors for that key's values taken together." * bool(
            runs[-1].pooled and not tables
        )
        title = f"{stage.title()} factors ({', '.join(free)}){_for_target(runs) * (across != 'beta')}"
        tables += [Table(key, title, header, rows, note=note, keys=len(down))] * bool(cells)
    return tables


def _together(run: Run, stage: Stage, names: Sequence[str], key: str) -> tuple[float, ...] | Number:
    values, places = tuple(stage.factors[name] for name in names), decimals(run, names)
    return Number(values, f".{places}f") if key == "calibrated" and places < 3 else values


def by_run(result: Outcome, factors: Sequence[str]) -> Table:
    """A row for each run."""
    runs, keys = result.runs, case_keys(result.runs)
    names = [name for name in factors if name not in keys]
    columns: dict[str, list[Any]] = {Name(name): [factor_cell(run, name) for run in runs] for name in names}
    for name in names if any(run.rounded for run in runs) else ():
        columns[f"{name}, rounded"] = [Number(run.rounded and run.rounded.factors.get(name), "g") for run in runs]
    measures = _measures(runs)
    rows = [[*case_cells(run, keys), *cells] for run, *cells in zip(runs, *columns.values(), *measures.values())]
    title = "Factors and β" if result.command != "run" else "Calibrated factors and β, by run" if names else "β by run"
    header = [*case_header(keys), *columns, *measures]
    return Table("runs", title + _for_target(runs), header, rows, note=_held(runs), keys=max(len(keys), 1))


def _intervals(runs: Sequence[Run]) -> Table:
    found, keys = [(run, run.uncertainty) for run in runs if run.uncertainty], case_keys(runs)
    levels = unique(level_text(spread.level) for _, spread in found)
    differ = len(levels) > 1
    rows = [
        [*case_cells(run, keys), Name(name), *[level_text(spread.level)] * differ, *own.interval, own.driver]
        for run, spread in found
        for name, own in spread.factors.items()
    ]
    title = f"{levels[0]} intervals of the factors" if len(levels) == 1 else "Intervals of the factors"
    header = [*case_header(keys), "factor", *["level"] * differ, "from", "to", "driven by"]
    return Table("intervals", title, header, rows, keys=len(keys) + 1)


def beta_grid(run: Run, *, today: bool = True) -> Table:
    """Weighted mean β by one or two labels, shaded by its distance from the target."""
    labels = [dict(cell.model_extra or {}) for cell in run.beta_by]
    names = list(labels[0]) if labels else [""]
    kinds = {"beta_start": "today"} if today and run.today else {}
    kinds |= {"beta": "calibrated" if run.today else "β"}
    cells = {tuple(own.values()): cell for own, cell in zip(labels, run.beta_by)}
    across = unique(place[1:] for place in cells)
    columns = [(rest, key) for key in kinds for rest in across]
    header = [", ".join([*map(show, rest), *[kinds[key]] * (len(kinds) > 1 or not rest)]) for rest, key in columns]
    rows = [
        [
            Number(first, "g") if isinstance(first, float) else first,
            *(getattr(cells.get((first, *rest)), key, None) for rest, key in columns),
        ]
        for first in unique(place[0] for place in cells)
    ]
    same = run.target is not None and run.target.min == run.target.max
    return Table(
        "shaded",
        f"Weighted mean β by {' and '.join(names)}{for_run(run)}",
        [Name(names[0]), *header],
        rows,
        dict.fromkeys(range(1, len(header) + 1), ".2f"),
        centre=run.target.mean if run.target and same else getattr(run.beta, "mean", None),
        centre_name="the target" if same else "the overall mean",
    )
