"""The tables that give a calibration's answer. Between them, each number is shown once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...results.records import FactorInterval, Outcome, Run, Stage
from ...study.resolve.baseline import values_today
from .formats import by_class, span, wins
from .maps import map_tables
from .measures import before_after, change_note, for_target, measures
from .stages import differing, dropped, factors_today, stage_name, stages, today_note
from .table import Name, Number, Table, case_text, show, unique
from .wording import (
    MOST_NAMED,
    case_cells,
    case_header,
    case_keys,
    decimals,
    factor_cell,
    for_run,
    level_text,
    run_label,
    varying_keys,
)
from .wording import listed as listed_in_words

_MOST_ACROSS = 6  # columns of runs, or of a swept key's values, that fit across a page
_MOST_IN_A_CELL = 4  # factors that can still be read in one cell of a grid


def answer(result: Outcome) -> list[Table]:
    """Return the tables of a calibration's answer: the factors first, and then what that table has no room for."""
    runs, keys = result.runs, varying_keys(result.runs)
    if len(runs) == 1:
        tables = [proposal(result, runs[0]), *map_tables(result), wins(runs[0]), before_after(runs[0])]
        tables[0].note = _sentences(_unused_note(runs), tables[0].note)
        return _noting_today(result, tables)
    if any(run.proven is not None for run in runs):
        tables = [_formats(result, keys), by_run(result, [])]
    elif grids := _grids(result, keys):
        tables = [*grids, by_run(result, [])]
    else:
        tables = [_side_by_side(result, keys) if len(runs) <= _MOST_ACROSS else by_run(result, differing(result))]
    has_today = "today" in tables[0].header or "baseline" in tables[0].header
    tables[0].note = _sentences(_values_today(result) * (not has_today), _unused_note(runs), tables[0].note)
    return _noting_today(result, [*map_tables(result), *tables, _intervals(runs), *map(wins, runs)])


def _values_today(result: Outcome) -> str:
    """Return a sentence with the baseline's values of the factors, if they are few and the same for every run."""
    names = differing(result) if result.runs[0].baseline else []
    todays = list(map(factors_today, result.runs))
    values = {name: unique(today[name] for today in todays if name in today) for name in names}
    if len(names) > MOST_NAMED or any(len(distinct) > 1 for distinct in values.values()):
        return ""
    parts = [f"{name} = {distinct[0]:g}" for name, distinct in values.items() if distinct]
    return f"Today's code has {listed_in_words(parts)}." if parts else ""


def _unused_note(runs: Sequence[Run]) -> str:
    """Return sentences that name the factors which each scenario does not use.

    A scenario with a new design rule still has the study's other factors.
    """
    by_scenario = {run.case["scenario"]: run.unused for run in runs if run.unused and run.baseline}
    return _sentences(
        *(f"The scenario {name} does not use {listed_in_words(unused)}." for name, unused in by_scenario.items())
    )


def assessed(result: Outcome) -> list[Table]:
    """Return the table of factors and β for `assess`."""
    listed = unique(name for run in result.runs for name in result.inputs_of(run).listed)
    return _noting_today(result, [by_run(result, listed)])


def _noting_today(result: Outcome, tables: Sequence[Table]) -> list[Table]:
    """Return the tables that have rows. The first that speaks of today gets a note of what that means."""
    tables = [table for table in tables if table.rows]
    for table in tables:
        if any("today" in str(text) for text in [*table.header, *(row[0] for row in table.rows)]):
            table.note = _sentences(today_note(result), table.note)
            break
    return tables


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def proposal(result: Outcome, run: Run, **more: Stage) -> Table:
    """Return the table of one run's factors at each stage, with their errors, intervals and ranges.

    `more` gives further stages, by the header of their column.
    """
    shown_stages, uncertainty = stages(run) | more, run.uncertainty
    active_bounds = {active.name: active.kind for active in run.active}
    header = ["factor", *["for"] * bool(run.classes), *shown_stages, *["standard error"] * bool(run.factor_error)]
    header += [*([f"{level_text(uncertainty.level)} interval", "driven by"] if uncertainty else []), "range"]
    rows, listed = [], result.inputs_of(run).listed
    for (label, members), names in by_class(run, listed).items():
        name = next((name for name in names if not listed[name].free), names[0])
        factor, row = listed[name], [label, *[members] * bool(run.classes), *_stage_cells(run, shown_stages, names)]
        if run.factor_error:
            row.append(Number(run.factor_error.get(name), ".4f"))
        if uncertainty:
            interval = _widest([uncertainty.factors[name] for name in names if name in uncertainty.factors])
            row.append(
                " to ".join(show(end, f".{decimals(run, [name])}f") for end in interval.interval) if interval else None
            )
            row.append(interval and interval.driver and f"{interval.driver} ({interval.shares[interval.driver]:.0%})")
        bounds = f"{show(factor.min)} to {show(factor.max)}".replace("– to –", "unbounded")
        if run.verdicts.get(name) in ("stalled", "no-answer"):
            bounds += ", no answer"
        if run.proven is not None and not run.classes and name not in run.changed:
            bounds += ", unchanged"
        if len(names) > 1 and run.factors[name] in (factor.min, factor.max):
            active_bounds[name] = "lower" if run.factors[name] == factor.min else "upper"
        rows.append(
            [
                *row,
                bounds + (f", at {active_bounds[name]} bound" if name in active_bounds else "")
                if factor.free
                else "fixed",
            ]
        )
    note = (
        f"Intervals from {uncertainty.draws} random draws of the inputs. The brackets give that input's share of the "
        "factor's variance."
        if uncertainty
        else ""
    )
    for name in dropped(run):
        cells = [Name(name), *[""] * bool(run.classes), *_stage_cells(run, shown_stages, [name])]
        rows.append([*cells, *[None] * (len(header) - len(cells) - 1), "only today"])
    keys, answer = 1 + bool(run.classes), header.index(list(stages(run))[-1]) if run.today else None
    return Table("proposal", f"Factors{for_run(run)}", header, rows, note=note, keys=keys, answer=answer)


def _widest(intervals: Sequence[FactorInterval]) -> FactorInterval | None:
    """Return one interval that spans those of a class's members, which part company in other draws."""
    if not intervals:
        return None
    extent = min(member.interval[0] for member in intervals), max(member.interval[1] for member in intervals)
    return max(intervals, key=lambda member: member.interval[1] - member.interval[0]).having(interval=extent)


def _stage_cells(run: Run, shown_stages: Mapping[str, Stage], names: Sequence[str]) -> list[Any]:
    """Return a cell for each stage, with the value of one factor or of the members of one class."""
    return [
        factor_cell(run, names[0]) if key == stage_name(run) else span([stage.factors.get(name) for name in names])
        for key, stage in shown_stages.items()
    ]


def _title(run: Run, keys: Sequence[str]) -> str:
    """Return a run's short name, from its values of these swept keys."""
    label = run_label(run)
    return case_text({key: label[key] for key in keys if key in label}).removeprefix("scenario = ")


def _formats(result: Outcome, keys: Sequence[str]) -> Table:
    """Return the table of each run's classes, and of every factor in which it departs from today.

    Without a baseline, a factor is also listed if the scenarios' starts differ in it.
    """
    runs, rows = result.runs, list[list[Any]]()
    keys_shown, has_rounded = 2 + any(run.classes for run in runs), any(run.rounded for run in runs)
    for run in runs:
        starts = [] if run.baseline else _starts(runs, run)
        today, title = factors_today(run) or _agreed_values(starts), _title(run, keys)
        for label, members in by_class(run, _departing(result, run, today, starts)).items():
            cells = [span([today.get(name) for name in members]), factor_cell(run, members[0])]
            cells += [run.rounded.factors[members[0]] if run.rounded else None] * has_rounded
            rows.append([title, *label][:keys_shown] + cells)
            title = ""
        for name in dropped(run):
            rows.append([*[title, Name(name), ""][:keys_shown], today[name], "not used", *[None] * has_rounded])
            title = ""
        nothing = "today's code" if stage_name(run) == "today" else "no change"
        rows += [[title, nothing, ""][:keys_shown] + [None] * (2 + has_rounded)] * bool(title)
    header = [*["run", "factor", "for"][:keys_shown], "today", "calibrated", *["rounded"] * has_rounded]
    note = _sentences("A factor that is not listed keeps today's value.", _held_note(runs))
    answer = len(header) - 1 if has_rounded else None
    return Table(
        "grid", f"Calibrated factors{for_target(runs)}", header, rows, note=note, keys=keys_shown, answer=answer
    )


def _starts(runs: Sequence[Run], run: Run) -> list[dict[str, float]]:
    """Return the start factors of each scenario that calibrates, from its run that is nearest to `run` in any sweep."""

    def differences(other: Run) -> int:
        return sum(value != run.case.get(key, value) for key, value in other.case.items())

    calibrated_runs = [other for other in runs if other.today]
    return [
        values_today(run.factors, factors_today(min(of_scenario, key=differences)))
        for name in unique(other.case.get("scenario") for other in calibrated_runs)
        if (of_scenario := [other for other in calibrated_runs if other.case.get("scenario") == name])
    ]


def _agreed_values(starts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Return the factors on which all the starts agree. Held factors, which have no today, are set beside these."""
    pairs = [pair for start in starts for pair in start.items()]
    return {name: value for name, value in pairs if all(start.get(name, value) == value for start in starts)}


def _departing(
    result: Outcome, run: Run, today: Mapping[str, float], starts: Sequence[Mapping[str, float]]
) -> list[str]:
    """Return the factors to list for a run: the free or changed, those in classes, and those that differ from today."""
    is_choosing = run.proven is not None and not run.classes
    solved = [run.factors, *([run.rounded.factors] if run.rounded else [])]
    return [
        name
        for name, factor in result.inputs_of(run).listed.items()
        if (name in run.changed if is_choosing else factor.free)
        or name.partition("[")[0] in run.classes
        or not all(math.isclose(factors[name], today.get(name, math.nan)) for factors in solved)
        or not all(math.isclose(today[name], start.get(name, today[name])) for start in starts)
    ]


def _held_note(runs: Sequence[Run]) -> str:
    """Return a sentence that names the scenarios whose factors are held, or ""."""
    names = unique(str(run.case.get("scenario")) for run in runs if stage_name(run) == "held")
    return f"The factors of {', '.join(names)} are held at their given values, and not calibrated." * bool(names)


def _side_by_side(result: Outcome, keys: Sequence[str]) -> Table:
    """Return the table with the factors and what they achieve down, and the runs across."""
    runs, todays = result.runs, list(map(factors_today, result.runs))
    names = unique([*differing(result), *(name for run in runs for name in dropped(run))])
    families = unique(name.partition("[")[0] for name in names)
    rounded_rows, solved_rows, today_rows = [], [], []
    for name in sorted(names, key=lambda name: families.index(name.partition("[")[0])):
        starts = [today.get(name) for today in todays]
        distinct = unique(start for start in starts if start is not None) or [None]
        today = distinct[0] if len(distinct) == 1 else "varies"
        rounded_rows.append(
            [f"{name}, rounded", today, *(run.rounded and run.rounded.factors.get(name) for run in runs)]
        )
        solved_rows.append([Name(name), today, *(factor_cell(run, name) for run in runs)])
        today_rows += [[f"{name}, today", "", *starts]] * (len(distinct) > 1)

    rows = [row for row in rounded_rows if any(cell is not None for cell in row[2:])] + solved_rows + today_rows
    titles = [_title(run, keys) for run in runs]
    is_mistakable = any(title == "today" and stage_name(run) != "today" for title, run in zip(titles, runs))
    today_header = "baseline" if runs[0].baseline and "today" in titles else "start" if is_mistakable else "today"
    lines: list[list[Any]] = [
        ["", today_header, *titles],
        *rows,
        *([label, "", *cells] for label, cells in measures(runs).items()),
    ]
    if all(row[1] is None for row in rows):  # no factor has a value today
        lines = [[line[0], *line[2:]] for line in lines]
    title, note = f"Calibrated factors{for_target(runs)}", _sentences(_held_note(runs), change_note(runs))
    return Table("grid", title, lines[0], lines[1:], note=note, rule=len(rows))


def _grids(result: Outcome, keys: Sequence[str]) -> list[Table]:
    """Return a sweep laid out like Agrawal's Table 6: targets across, the other keys down, the factors in each cell.

    Return no tables if the sweep does not fit that layout.
    """
    runs, names = result.runs, differing(result)
    if len(keys) < 2 or any(key not in run.case for run in runs for key in keys):
        return []
    across = "beta" if "beta" in keys else next(key for key in keys if key != "scenario")
    down, columns = [key for key in keys if key != across], unique(run_label(run)[across] for run in runs)
    does_fit = (
        0 < len(names) <= _MOST_IN_A_CELL and len(columns) == len({run.case[across] for run in runs}) <= _MOST_ACROSS
    )
    if not does_fit or any(result.inputs_of(run).free != result.free or names - run.factors.keys() for run in runs):
        return []

    run_by_row = {tuple(run.case[key] for key in down): run for run in runs}
    header, tables = [*case_header(down), *(case_text({across: column}) for column in columns)], list[Table]()
    for stage, key in (("rounded", "rounded"), ("calibrated", "grid")):
        cells = {
            (*(run.case[key] for key in down), run_label(run)[across]): _grid_cell(run, stage_factors, names, stage)
            for run in runs
            if (stage_factors := stages(run).get(stage))
        }
        rows = [
            [*case_cells(run, down), *(cells.get((*row_key, column)) for column in columns)]
            for row_key, run in run_by_row.items()
        ]
        note = "'all' is one set of factors for that key's values taken together." * bool(
            runs[-1].pooled and not tables
        )
        title = f"{stage.title()} factors ({', '.join(names)}){for_target(runs) * (across != 'beta')}"
        tables += [Table(key, title, header, rows, note=note, keys=len(down))] * bool(cells)
    return tables


def _grid_cell(run: Run, stage: Stage, names: Sequence[str], key: str) -> tuple[float, ...] | Number:
    """Return several factors of a stage as one cell, with no more decimals than their sampling error supports."""
    values, digits = tuple(stage.factors[name] for name in names), decimals(run, names)
    return Number(values, f".{digits}f") if key == "calibrated" and digits < 3 else values


def by_run(result: Outcome, factors: Sequence[str]) -> Table:
    """Return the table with a row for each run: its case, these factors, and what they achieve."""
    runs, keys = result.runs, case_keys(result.runs)
    names = [
        name
        for name in factors
        if name not in keys or any(run.case.get(name, run.factors.get(name)) != run.factors.get(name) for run in runs)
    ]
    columns: dict[str, list[Any]] = {}
    for name in names if any(run.rounded for run in runs) else ():
        columns[f"{name}, rounded"] = [Number(run.rounded and run.rounded.factors.get(name), "g") for run in runs]
    columns |= {Name(name + ", solved" * (name in keys)): [factor_cell(run, name) for run in runs] for name in names}
    achieved = measures(runs)
    rows = [[*case_cells(run, keys), *cells] for run, *cells in zip(runs, *columns.values(), *achieved.values())]
    title = "Factors and β" if result.command != "run" else "Calibrated factors and β, by run" if names else "β by run"
    note = _sentences(_held_note(runs) * bool(names and result.command == "run"), change_note(runs))
    header = [*case_header(keys), *columns, *achieved]
    return Table("runs", title + for_target(runs), header, rows, note=note, keys=max(len(keys), 1))


def _intervals(runs: Sequence[Run]) -> Table:
    """Return the table of the factors' uncertainty intervals in all the runs that have them."""
    uncertain_runs, keys = [(run, run.uncertainty) for run in runs if run.uncertainty], case_keys(runs)
    levels = unique(level_text(uncertainty.level) for _, uncertainty in uncertain_runs)
    levels_differ = len(levels) > 1
    rows = [
        [
            *case_cells(run, keys),
            Name(name),
            *[level_text(uncertainty.level)] * levels_differ,
            *factor_interval.interval,
            factor_interval.driver,
        ]
        for run, uncertainty in uncertain_runs
        for name, factor_interval in uncertainty.factors.items()
    ]
    title = f"{levels[0]} intervals of the factors" if len(levels) == 1 else "Intervals of the factors"
    header = [*case_header(keys), "factor", *["level"] * levels_differ, "from", "to", "driven by"]
    return Table("intervals", title, header, rows, keys=len(keys) + 1)
