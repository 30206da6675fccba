"""`calibrate assess`: β of every component at given factors. A calibration's record builds on it."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import Notice
from ..population.solving.criterion import Judgement
from ..population.solving.state import SAMPLING, Columns
from ..probability.marginal import Array
from ..results.records import Run
from ..study.compile.cases import Case, objective_name
from .calibration.scoring import Scoring
from .checks import modelling
from .checks.accuracy import with_accuracy
from .checks.sample_size import few_results
from .checks.verification import verify
from .common import components, summary
from .common.labels import beta_by
from .common.structures import Analysis, Structures
from .common.targets import criterion_for, currents, periods

_NEED_NO_DESIGN_POINT = (*SAMPLING, "mvfosm")


def assess(case: Case, detail: bool) -> Run:
    structures = Structures.of(case)
    periods(structures)
    options = replace(structures.full, lenient=case.settings.method in _NEED_NO_DESIGN_POINT)
    analysis = structures.analyse(structures.start, options)
    return record(
        Scoring(structures, criterion_for(structures, currents(structures, analysis))), analysis, None, detail
    )


def heading(structures: Structures, x: Array) -> Run:
    """The keys that every command's run has."""
    years = periods(structures)
    run = Run(
        case=structures.case.label,
        converged=True,
        factors=structures.factors(x),
        objective=None,
        beta=None,
        rounded=None,
        warnings=modelling.of_inputs(structures),
        pooled=list(structures.case.pooled),
        count=structures.population.size,
        target=None,
        method=structures.case.settings.method,
        period=years[0] if len(years) == 1 else None,
    )
    return run.having(periods=years) if len(years) > 1 else run


def record(
    scoring: Scoring, analysis: Analysis, today: Analysis | None, detail: bool, notices: Sequence[Notice] = ()
) -> Run:
    structures, settings, population = scoring.structures, scoring.settings, scoring.structures.population
    judged = scoring.criterion.judge_all(analysis.states)
    before = scoring.criterion.judge_all(today.states) if today else None
    tally = summary.Tally(judged)
    run = heading(structures, analysis.x).having(
        objective=scoring.score(analysis),
        objective_name=objective_name(settings.objective),
        beta=tally.overall,
        target=tally.target(),
        worst=summary.worst(judged, before),
        importance=summary.governing_variables(judged),
    )
    run = run.warned([*modelling.implausible(before or judged), *notices, *modelling.of_methods(analysis.states)])
    if population.groups[0].name is not None:
        run = run.having(groups=summary.by_group(population, judged, before))
    sampled: list[Columns] = [{} for _ in judged]
    if settings.verify:
        verification, sampled, found = verify(structures, judged)
        run = run.having(verification=verification).warned(found)
    run = with_accuracy(run, structures, judged).warned(few_results(structures, judged))
    if structures.case.by:
        run = run.having(beta_by=beta_by(structures.case.by, judged, before or judged))
    if not detail:
        return run

    def columns(now: Judgement, earlier: Judgement | None, more: Columns) -> Columns:
        return components.state_columns(now, earlier, settings.sensitivities) | more

    parts = population.map(columns, judged, before or [None] * len(judged), sampled)
    return run.having(blocks=components.blocks(population, parts))
