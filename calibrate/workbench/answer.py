"""The main view: the controls, and the answer for the what-if on the page."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import CalibrateError
from ..execution.jobs import Progress
from ..reporting.figures import charts, drawing, gallery
from ..reporting.tables import calibrated, findings, opening, wording
from ..reporting.tables.by_label import beta_grid, kinds_of
from ..reporting.tables.code_tables import code_table
from ..reporting.tables.formats import runners_up
from ..reporting.tables.frames import component_frame
from ..reporting.tables.maps import map_tables
from ..reporting.tables.measures import before_after
from ..reporting.tables.stages import has_betas_today, stage_name, today_note, unrounded_stage
from ..reporting.tables.table import Table, unique
from ..reporting.tables.wording import run_name
from ..results.records import Run
from . import controls, what_if
from .draft import Draft
from .markup import render
from .sheets import sheets
from .solutions import Solution, View, labels_of, proposed_factors, solved


def panel(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Return the controls and the editable tables. The whole text is read, to find a mistake in any scenario."""
    variants = draft.loaded(draft.raw)._compiled
    plan = variants.plans[draft.chosen()]
    names = [name for name in variants.plans if name is not None]
    is_today = variants.baseline is None
    return {
        "html": render(
            "controls.html", scenarios=names, scenario=plan.scenario, is_today=is_today, **controls.all_of(plan)
        ),
        "tables": render("sheets.html", sheets=sheets(plan, draft.edition)),
        "title": variants.text("title") or draft.name,
        "addresses": {name: what_if.address(name) for name in draft.changes},
    }


def answer(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Solve the what-if on the page, and return its main view: the factors, the tables of β and the charts."""
    solution = solved(draft, view, progress)
    result, run = solution.result, solution.chosen_run(view)
    warnings, about = wording.warning_lines(result), " ".join([result.description, result.inputs_of(run).description])
    if result.command == "moments":
        html = render("tables.html", tables=findings.answer_tables(result), warnings=warnings, about=about.strip())
        return {"html": html, "case": {}}
    proposed, proposal_warnings = _proposed_run(draft, solution, run)
    other_stages = {"proposed": unrounded_stage(proposed)} if proposed else {}
    axes = gallery.axes_of(result, run)
    axis = view["axis"] if view.get("axis") in axes else next(iter(axes), None)
    plotted_runs, quantity = drawing.comparable([run, *filter(None, [proposed])])
    frames, target, quantity = (
        _frames(plotted_runs, axis),
        plotted_runs[0].target,
        quantity.removeprefix("reliability index "),
    )
    level = target.mean if target and target.min == target.max else None
    if run.baseline and run.today:
        about += f" {today_note(result)}" + " The what-if is a scenario of its own, and does not change that." * bool(
            draft.changes
        )
    html = render(
        "answer.html",
        about=about.strip(),
        opening=opening.opening(result.having(runs=[run], notes=[]), heed=False),
        warnings=warnings + proposal_warnings,
        sweep=[table for table in findings.factor_tables(result) if table.key != "code"][: len(result.runs) > 1],
        runs=[run_name(other.case) for other in result.runs],
        run=run_name(run.case),
        run_labels=[run_name(wording.run_label(other)) for other in result.runs],
        what=quantity,
        tables=[
            *(code_table(run.having(case={}), table) for table in run.tables),
            calibrated.proposal(result, run.having(case={}), **other_stages),
            *map_tables(result.having(runs=[run])),
            before_after(run, **other_stages),
            runners_up(run.having(case={})),
        ],
        labels=unique([*_grid_labels(run), *labels_of(solution.study._compiled.first)]),
        by=_grid_labels(run),
        grids=_grids(run, proposed),
        axes=axes,
        axis=axis,
        along=axis and charts.along(frames, axis, level, quantity),
        distribution=charts.distribution(frames, level, quantity) if run.count > 1 else None,
    )
    return {"html": html, "case": run.case, "target": run.target and run.target.mean, "factors": run.factors}


def _proposed_run(draft: Draft, solution: Solution, run: Run) -> tuple[Run | None, list[str]]:
    """Return the run with the proposed factors, or None, and the warnings that only the proposal gives."""
    if not draft.proposed:
        return None, []
    try:
        proposed = solution.judged(run, proposed_factors(draft, run))
    except CalibrateError as error:
        return None, [f"The proposed factors have no β: {error}"]
    known_codes = {warning.code for warning in run.warnings}
    return proposed, [
        f"With the proposed factors, {warning.message}"
        for warning in proposed.warnings
        if warning.code not in known_codes
    ]


def _frames(runs: Sequence[Run], axis: str | None) -> dict[str, tuple[Any, str]]:
    """Return the components to plot for each set of factors, as a frame and the name of its column of β.

    `runs` holds the run on the page, and then the proposal's run if there is one.
    """
    frame, *proposed = (component_frame([run], {"weight", "beta", "beta_start", str(axis)}) for run in runs)
    frames = {"today": (frame, "beta_start")} if has_betas_today(runs[0]) else {}
    frames[stage_name(runs[0])] = frame, "beta"
    return frames | ({"proposed": (proposed[0], "beta")} if proposed else {})


def _grid_labels(run: Run) -> list[str]:
    """Return the names of the labels that the run's β is tabulated by."""
    return list(run.beta_by[0].model_extra or ()) if run.beta_by else []


class Grid(NamedTuple):
    """A table of β by label, for the set of factors that `stage` names."""

    table: Table
    #: By row and column, the labels that select a cell's components, as JSON.
    picks: list[list[str]]
    stage: str


def _grids(run: Run, proposed: Run | None) -> list[Grid]:
    """Return a table of β by label for each set of factors: today's, the calibrated, and so on."""
    if not run.beta_by:
        return []
    stages = {name if key != "beta" else stage_name(run): (run, key) for key, name in kinds_of(run).items()}
    stages |= {"proposed": (proposed, "beta")} if proposed else {}
    cell_labels = [tuple((cell.model_extra or {}).values()) for cell in run.beta_by]
    picks = [
        [
            json.dumps(dict(zip(_grid_labels(run), (first, *rest))))
            for rest in unique(labels[1:] for labels in cell_labels)
        ]
        for first in unique(labels[0] for labels in cell_labels)
    ]
    return [
        Grid(beta_grid(stage_run, {key: "β"}, with_targets=False), picks, stage)
        for stage, (stage_run, key) in stages.items()
    ]
