"""What a set of factors achieves: its β, its objective and its designs, for one run or for each of several."""

from collections.abc import Sequence
from typing import Any

from ...results.records import Run, Stage
from .stages import stage_name, stages, unrounded_stage
from .table import Number, Table, unique
from .wording import case_keys, method_name, period_text, solved_target, target_text

STATISTICS = {"mean": "mean β", "sd": "sd of β", "min": "min β", "max": "max β"}
_DEVIATIONS = {"mean": "mean β − β_T", "sd": "sd of β − β_T", "min": "min β − β_T", "max": "max β − β_T"}
_MOST_DESIGNS = 3  # design values, in a table of several runs
_NOTHING = 1e-12  # what is left of an objective where every β is at its target


def for_target(runs: Sequence[Run]) -> str:
    """Return the end of a title that states the runs' target, as in ", for target β = 3.8".

    It is empty where the runs differ in their period or only some aim at a target. The table then gives each its own.
    """
    text = target_text(runs)
    is_for_all = all(run.target and run.governs != "cost" for run in runs)
    if not text or not is_for_all or len({period_text([run]) for run in runs}) > 1:
        return ""
    return f", for {text}"


def _betas(runs: Sequence[Run], shown_stages: Sequence[Stage | None]) -> dict[str, list[Any]]:
    """Return the statistics of β by their label, with a cell for each stage.

    A single β has no spread. Among several targets, only the spread about them counts.
    """
    has_spread = any(run.count > 1 or (run.beta and run.beta.sd) for run in runs)
    has_targets = any(run.has_several_targets for run in runs)
    labels = {key: label for key, label in STATISTICS.items() if not (has_targets and key == "sd")}
    cells = {
        label: [stage and getattr(stage.beta, key) for stage in shown_stages]
        for key, label in (labels if has_spread else {"mean": "β"}).items()
    }
    for key, label in _DEVIATIONS.items() if has_targets and has_spread else ():
        values = [stage and stage.deviation and getattr(stage.deviation, key) for stage in shown_stages]
        cells[label] = [Number(value, ".3f" if key == "sd" else "+.3f") for value in values]
    return cells


def objective_cell(run: Run, stage: Stage | None) -> Number:
    """Return a stage's objective as a cell, in which rounding noise shows as zero.

    A cost or a resistance has its own units, so no value of it is too small to show.
    """
    value = stage.objective if stage else None
    is_noise = value is not None and abs(value) < _NOTHING and not run.governs and run.objective_name != "resistance"
    return Number(0.0 if is_noise else value, ".4g")


def _changes(names: Sequence[str], shown_stages: Sequence[Stage | None]) -> dict[str, list[Any]]:
    """Return the change in each of these design variables by its label, with a cell for each stage."""
    return {
        f"change in {name}": [Number(stage and stage.design_change.get(name), "+.1%") for stage in shown_stages]
        for name in names
    }


def change_note(runs: Sequence[Run], more: Sequence[Stage] = ()) -> str:
    """Return the note that says how the change in each design variable is measured. `more` are further stages."""
    shown_stages = [*(stage for run in runs for stage in stages(run).values()), *more]
    names = unique(name for stage in shown_stages for name in stage.design_change)
    totals = unique(name for stage in shown_stages for name in stage.design_totals)
    is_material = all(
        name in (run.materials or ()) for run in runs for name in run.design_change if run.design_change[name]
    )
    is_material &= any(run.materials for run in runs)
    material_remark = ": a measure of material use" * is_material
    sentences = [f"The change in a design variable is its weighted mean against today's{material_remark}."] * bool(
        names
    )
    if any(any(stage.design_totals.values()) for stage in shown_stages):
        sentences.append(f"Where members newly need {' or '.join(totals)}, it is the change in the weighted total.")
    if any(0 in stage.design_totals.values() for stage in shown_stages):
        sentences.append(
            "Where some members have no value today to compare with, it is the change in the weighted total."
        )
    return " ".join(sentences)


def before_after(run: Run, **more: Stage) -> Table:
    """Return the table of what each of a run's stages achieves. `more` gives further stages, by their header."""
    shown_stages = stages(run) | more
    stage_list = list(shown_stages.values())
    cells = _betas([run], stage_list)
    for name, beta in run.limit_states.items():
        cells[f"mean β of {name}"] = [beta if key == stage_name(run) else None for key in shown_stages]
    if run.target:
        cells["weight below target"] = [Number(stage.beta.share_below_target, ".0%") for stage in stage_list]
    if run.objective is not None:
        cells[f"objective ({run.objective_name})"] = [objective_cell(run, stage) for stage in stage_list]
    cells |= _changes(unique(name for stage in stage_list for name in stage.design_change), stage_list)
    for name in unique(name for stage in stage_list for name, count in stage.design_totals.items() if count):
        cells[f"members that newly need {name}"] = [stage.design_totals.get(name) for stage in stage_list]

    title = f"Reliability{' and material use' * bool(run.materials)}{for_target([run])}"
    rows = [[label, *row] for label, row in cells.items()]
    return Table("effect", title, ["", *shown_stages], rows, note=change_note([run], list(more.values())))


def _conditions(runs: Sequence[Run]) -> dict[str, list[Any]]:
    """Return the targets, periods, methods and objectives of the runs, where they differ and the labels do not tell."""
    cells: dict[str, list[Any]] = {}
    is_in_label = all("beta" in run.case and "beta" not in run.pooled for run in runs if run.target)
    targets = [None if run.governs == "cost" else solved_target(run) for run in runs]
    if len(set(targets)) > 1 and not is_in_label:
        cells["its target" if "beta" in case_keys(runs) else "target β"] = [Number(target, ".3f") for target in targets]
    if len({period_text([run]) for run in runs}) > 1:
        cells["years"] = [Number(tuple(run.periods) or run.period, "g") for run in runs]
    if len({run.method for run in runs}) > 1:
        cells["method"] = list(map(method_name, runs))
    if len({run.objective_name for run in runs}) > 1 and "objective" not in case_keys(runs):
        cells["kind of objective"] = [run.objective_name for run in runs]
    return cells


def _mean_today(run: Run) -> float | None:
    """Return today's mean β for a run. The baseline's own run is today's code."""
    stage = run.today or (unrounded_stage(run) if stage_name(run) == "today" else None)
    return stage.beta.mean if stage else None


def measures(runs: Sequence[Run]) -> dict[str, list[Any]]:
    """Return what the factors achieve, by label, with a cell for each run."""
    cells, unrounded = _conditions(runs), list(map(unrounded_stage, runs))
    betas, designs = _betas(runs, unrounded), unique(name for run in runs for name in run.design_change)[:_MOST_DESIGNS]
    if any(run.today for run in runs) and not runs[0].limit_states:
        cells[f"{next(iter(betas))} today"] = [_mean_today(run) for run in runs]
    if not all(run.limit_states and run.count == 1 for run in runs):
        cells |= betas
    for name in unique(name for run in runs for name in run.limit_states):
        cells[f"β of {name}"] = [run.limit_states.get(name) for run in runs]
    cells["objective"] = list(map(objective_cell, runs, unrounded))
    if any(run.proven is False for run in runs):
        cells["proven"] = [run.proven for run in runs]
    if any(run.governs == "safety" for run in runs):
        cells["governs"] = [run.governs for run in runs]
    cells |= _changes(designs, unrounded)

    if any(rounded := [run.rounded for run in runs]):
        rounded_betas = {label: row for label, row in _betas(runs, rounded).items() if not label.startswith("max")}
        cells |= {f"{label}, rounded": row for label, row in (rounded_betas | _changes(designs, rounded)).items()}
    return cells
