"""`calibrate assess`: β of every component at given factors. A calibration's record builds on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import Notice
from ..population.solving.criterion import Judgement
from ..population.solving.state import LINES, SAMPLING, Columns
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
from .common.labels import beta_by
from .common.structures import Analysis, Structures
from .common.targets import criterion_for, currents
from .explain.component import explain_component
from .heading import heading

_NEED_NO_DESIGN_POINT = (*SAMPLING, LINES, "mvfosm")


def assess(case: Case, detail: bool) -> Run:
    structures = Structures.of(case)
    head = heading(structures)
    options = replace(structures.full, lenient=case.settings.method in _NEED_NO_DESIGN_POINT)
    analysis = structures.analyse(structures.start, options)
    scoring = Scoring(structures, criterion_for(structures, currents(structures, analysis)))
    checked = check_accuracy(structures, scoring.criterion.judge_all(analysis.states))
    return record(head, scoring, analysis, None, detail, checked)


def record(
    head: Run,
    scoring: Scoring,
    analysis: Analysis,
    today: Analysis | None,
    detail: bool,
    checked: Checked | None,
    notices: Sequence[Notice] = (),
    further: Sequence[Columns] = (),
) -> Run:
    """`further` are more columns for each batch's components."""
    structures, settings, population = scoring.structures, scoring.settings, scoring.structures.population
    judged = scoring.criterion.judge_all(analysis.states)
    before = scoring.criterion.judge_all(today.states) if today else None
    tally = summary.Tally(judged)
    run = head.having(
        factors=structures.factors(analysis.x),
        objective=scoring.score(analysis),
        objective_name=objective_name(settings.objective),
        beta=tally.overall,
        target=tally.target(),
        worst=summary.worst(population, judged, before),
        importance=summary.governing_variables(judged),
    )
    run = run.having(**summary.other_targets(judged, run.target))
    run = run.warned([*outcomes.implausible(before or judged), *notices, *outcomes.of_methods(analysis.states)])
    if population.groups[0].name is not None:
        run = run.having(groups=summary.by_group(population, judged, before))
    if settings.method == LINES:
        handed = [np.any([own.lines == 0 for own in state.lined.values()], axis=0) for state in analysis.states]
        run = run.having(by_importance=int(sum(map(np.count_nonzero, handed))))
    sampled: list[Columns] = [{} for _ in judged]
    if settings.verify:
        verification, sampled, found = verify(structures, judged)
        run = run.having(verification=verification).warned(found)
    run = (checked.entered(run) if checked else run).warned(few_results(structures, judged) + beyond_curves(judged))
    if structures.case.by:
        run = run.having(beta_by=beta_by(structures.case.by, judged, before or judged))
    if structures.case.is_featured:
        run = run.having(explanation=explain_component(structures, scoring.criterion, int(run.worst[0].number or 1)))
    if not detail:
        return run

    def columns(now: Judgement, earlier: Judgement | None, more: Columns) -> Columns:
        return components.state_columns(now, earlier, settings.sensitivities) | more

    sampled = [own | more for own, more in zip(sampled, further)] or sampled
    parts = population.map(columns, judged, before or [None] * len(judged), sampled)
    return run.having(blocks=components.blocks(population, parts))
