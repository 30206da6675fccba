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
from .checks.accuracy import AccuracyCheck, check_accuracy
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
    """Return the record of one case at its given factors. With `detail`, it has the results of every component.

    If the case stands `beside_calibrations`, or has a baseline, it is compared with today's code as a calibration is.
    """
    structures = Structures.of(case)
    head, analysis = heading(structures), structures.at_start()
    scoring = Scoring.of(Today.of(structures, analysis))
    accuracy_check = check_accuracy(structures, scoring.criterion.judge_all(analysis.states))
    run = record(
        head, scoring, analysis, detail, accuracy_check, is_compared=beside_calibrations or bool(head.baseline)
    )
    run = run.having(design_change={}) if run.start and not run.today else run
    return run.having(active=[], contour=None) if beside_calibrations else run


def _steps(case: Case) -> dict[str, Any]:
    """Return the record's keys for the rounding: one `step` if all the free factors share it, or else each one's."""
    steps, entries = case.steps, {name.partition("[")[0] for name in case.plan.free}
    is_shared = len(set(steps.values())) == 1 and steps.keys() == entries
    return {"step": min(steps.values())} if is_shared else {"step": None, "steps": steps}


def record(
    head: Run,
    scoring: Scoring,
    analysis: Analysis,
    detail: bool,
    accuracy_check: AccuracyCheck | None,
    notices: Sequence[Notice] = (),
    further_columns: Sequence[Columns] = (),
    *,
    rounded: Analysis | None = None,
    is_compared: bool = True,
) -> Run:
    """Return a run's record: its heading `head`, filled with the results and the warnings of an analysis.

    `further_columns` are added to each batch's components. `rounded` is the analysis at the rounded factors. With
    `is_compared`, the record includes today's code. With `detail`, it has the results of every component.
    """
    structures, settings, population = scoring.structures, scoring.settings, scoring.structures.population
    today, judgements = scoring.today if is_compared else None, scoring.criterion.judge_all(analysis.states)
    judgements_today = today.judgements(scoring.criterion) if today else judgements
    columns_today = today.columns(judgements_today) if today else []
    rounded_judgements = scoring.criterion.judge_all(rounded.states) if rounded else []
    tally = summary.Tally(judgements)
    run = head.having(
        factors=structures.factors(analysis.x),
        objective=scoring.score(analysis),
        objective_name=objective_name(settings.objective),
        beta=tally.overall,
        deviation=tally.deviation,
        target=tally.target(),
        worst=summary.worst(population, judgements, columns_today),
        importance=summary.governing_variables(judgements),
    )
    run = run.having(**summary.other_targets(judgements, run.target))
    if today:
        run = run.having(start=scoring.stage_today(), **design_change(today, analysis.states))
    if today or structures.case.is_featured:  # the calculator compares designs even in an assessment
        run = run.having(materials=materials(analysis.states, structures.full))
    if rounded:
        run = run.having(rounded=scoring.stage(rounded).having(**_steps(structures.case)))
    if structures.case.plan.code_tables:
        run = run.having(tables=code_tables(structures, [state.sized for state in (rounded or analysis).states]))
    modelling_notices = outcomes.implausible(judgements_today) + negative_designs(analysis.states, structures.full)
    if today and today.states is not analysis.states:
        modelling_notices += outcomes.bounds_today(judgements_today) + outcomes.other_weights_today(
            today, judgements_today
        )
    run = run.warned([*modelling_notices, *notices, *outcomes.of_methods(analysis.states)])
    if population.groups[0].name is not None:
        run = run.having(groups=summary.by_group(population, judgements, today, judgements_today))
    if analysis.states[0].line_records:
        is_by_importance = [
            np.any([line_sample.lines == 0 for line_sample in state.line_records.values()], axis=0)
            for state in analysis.states
        ]
        run = run.having(by_importance=int(sum(map(np.count_nonzero, is_by_importance))))
    sampled_columns: list[Columns] = [{} for _ in judgements]
    if settings.verify:
        verification, sampled_columns, verification_notices = verify(structures, judgements)
        run = run.having(verification=verification).warned(verification_notices)
    run = (accuracy_check.added_to(run) if accuracy_check else run).warned(
        few_results(structures, judgements) + beyond_curves(judgements)
    )
    if structures.case.by:
        run = run.having(beta_by=beta_by(structures.case.by, judgements, judgements_today, rounded_judgements))
    if run.count > 1:
        stages = {
            "beta_start": judgements_today if today else [],
            "beta": judgements,
            "beta_rounded": rounded_judgements,
        }
        judged_stages = {key: of_stage for key, of_stage in stages.items() if of_stage}
        run = run.having(histogram=histogram(judged_stages, of_deviation=run.has_several_targets))
    if structures.case.is_featured:
        run = run.having(explanation=explain_component(structures, scoring.criterion, int(run.worst[0].number or 1)))
    if not detail:
        return run

    def columns(index: int) -> Columns:
        state_columns = components.state_columns(
            judgements[index], columns_today[index] if today else {}, settings.sensitivities
        )
        rounded_column = (
            {("beta_rounded",): rounded_judgements[index].of_component(rounded_judgements[index].beta)}
            if rounded
            else {}
        )
        return (
            state_columns
            | rounded_column
            | sampled_columns[index]
            | (further_columns[index] if further_columns else {})
        )

    return run.having(blocks=components.blocks(population, population.map(columns, range(len(judgements)))))
