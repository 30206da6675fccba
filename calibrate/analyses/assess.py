"""`calibrate assess`: β of every component at given factors. A calibration's record builds on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import Notice
from ..population.solving.state import Columns
from ..results.records import Run
from ..study.compile.cases import Case
from ..study.resolve.settings import objective_name
from .calibration.scoring import Scoring
from .checks import outcomes
from .checks.accuracy import Checked, check_accuracy
from .checks.curves import beyond_curves
from .checks.sample_size import few_results
from .checks.verification import verify
from .common import components, summary
from .common.code_tables import code_tables
from .common.histogram import histogram
from .common.labels import beta_by
from .common.material import design_change, materials, negative_designs
from .common.structures import Analysis, Structures
from .common.today import Today
from .explain.component import explain_component
from .heading import heading


def assess(case: Case, detail: bool, *, beside_calibrations: bool = False) -> Run:
    """Among runs that calibrate, or where there is a baseline, it is compared with today's code as they are."""
    structures = Structures.of(case)
    head, analysis = heading(structures), structures.at_start()
    scoring = Scoring.of(Today.of(structures, analysis))
    checked = check_accuracy(structures, scoring.criterion.judge_all(analysis.states))
    run = record(head, scoring, analysis, detail, checked, is_compared=beside_calibrations or bool(head.baseline))
    run = run.having(design_change={}) if run.start and not run.today else run
    return run.having(active=[], contour=None) if beside_calibrations else run


def _steps(case: Case) -> dict[str, Any]:
    """One `step` if all the free factors share it, and otherwise each one's."""
    steps, entries = case.steps, {name.partition("[")[0] for name in case.plan.free}
    is_shared = len(set(steps.values())) == 1 and steps.keys() == entries
    return {"step": min(steps.values())} if is_shared else {"step": None, "steps": steps}


def record(
    head: Run,
    scoring: Scoring,
    analysis: Analysis,
    detail: bool,
    checked: Checked | None,
    notices: Sequence[Notice] = (),
    further: Sequence[Columns] = (),
    *,
    rounded: Analysis | None = None,
    is_compared: bool = True,
) -> Run:
    """`further` are more columns for each batch's components."""
    structures, settings, population = scoring.structures, scoring.settings, scoring.structures.population
    today, judged = scoring.today if is_compared else None, scoring.criterion.judge_all(analysis.states)
    before = today.judged(scoring.criterion) if today else judged
    columns_today = today.columns(before) if today else []
    on_the_grid = scoring.criterion.judge_all(rounded.states) if rounded else []
    tally = summary.Tally(judged)
    run = head.having(
        factors=structures.factors(analysis.x),
        objective=scoring.score(analysis),
        objective_name=objective_name(settings.objective),
        beta=tally.overall,
        deviation=tally.deviation,
        target=tally.target(),
        worst=summary.worst(population, judged, columns_today),
        importance=summary.governing_variables(judged),
    )
    run = run.having(**summary.other_targets(judged, run.target))
    if today:
        run = run.having(start=scoring.stage_today(), **design_change(today, analysis.states))
    if today or structures.case.is_featured:  # the calculator compares designs even in an assessment
        run = run.having(materials=materials(analysis.states, structures.full))
    if rounded:
        run = run.having(rounded=scoring.stage(rounded).having(**_steps(structures.case)))
    if structures.case.plan.code_tables:
        run = run.having(tables=code_tables(structures, [state.sized for state in (rounded or analysis).states]))
    slips = outcomes.implausible(before) + negative_designs(analysis.states, structures.full)
    if today and today.states is not analysis.states:
        slips += outcomes.bounds_today(before) + outcomes.other_weights_today(today, before)
    run = run.warned([*slips, *notices, *outcomes.of_methods(analysis.states)])
    if population.groups[0].name is not None:
        run = run.having(groups=summary.by_group(population, judged, today, before))
    if analysis.states[0].lined:
        handed = [np.any([own.lines == 0 for own in state.lined.values()], axis=0) for state in analysis.states]
        run = run.having(by_importance=int(sum(map(np.count_nonzero, handed))))
    sampled: list[Columns] = [{} for _ in judged]
    if settings.verify:
        verification, sampled, found = verify(structures, judged)
        run = run.having(verification=verification).warned(found)
    run = (checked.entered(run) if checked else run).warned(few_results(structures, judged) + beyond_curves(judged))
    if structures.case.by:
        run = run.having(beta_by=beta_by(structures.case.by, judged, before, on_the_grid))
    if run.count > 1:
        stages = {"beta_start": before if today else [], "beta": judged, "beta_rounded": on_the_grid}
        stages = {key: judgements for key, judgements in stages.items() if judgements}
        run = run.having(histogram=histogram(stages, of_deviation=run.has_several_targets))
    if structures.case.is_featured:
        run = run.having(explanation=explain_component(structures, scoring.criterion, int(run.worst[0].number or 1)))
    if not detail:
        return run

    def columns(index: int) -> Columns:
        state_columns = components.state_columns(
            judged[index], columns_today[index] if today else {}, settings.sensitivities
        )
        more = {("beta_rounded",): on_the_grid[index].of_component(on_the_grid[index].beta)} if rounded else {}
        return state_columns | more | sampled[index] | (further[index] if further else {})

    return run.having(blocks=components.blocks(population, population.map(columns, range(len(judged)))))
