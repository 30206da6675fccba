"""`calibrate assess`: β of every component at given factors. A calibration's record builds on it."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import Notice
from ..population.criterion import Judgement
from ..population.state import SAMPLING, Columns
from ..probability.marginal import Array
from ..results.records import Run
from ..study.settings import Case, objective_name
from . import components, doubts, summary
from .accuracy import with_accuracy
from .labels import beta_by
from .sample_size import few_results
from .scoring import Scoring
from .subject import Analysis, Subject
from .targets import criterion_for, currents, periods
from .verification import verify

_NEED_NO_DESIGN_POINT = (*SAMPLING, "mvfosm")


def assess(case: Case, detail: bool) -> Run:
    subject = Subject.of(case)
    periods(subject)
    options = replace(subject.full, lenient=case.settings.method in _NEED_NO_DESIGN_POINT)
    analysis = subject.analyse(subject.start, options)
    return record(Scoring(subject, criterion_for(subject, currents(subject, analysis))), analysis, None, detail)


def heading(subject: Subject, x: Array) -> Run:
    """The keys that every command's run has."""
    years = periods(subject)
    run = Run(
        case=subject.case.label,
        converged=True,
        factors=subject.factors(x),
        objective=None,
        beta=None,
        rounded=None,
        warnings=doubts.of_inputs(subject),
        pooled=list(subject.case.pooled),
        count=subject.population.size,
        target=None,
        method=subject.case.settings.method,
        period=years[0] if len(years) == 1 else None,
    )
    return run.having(periods=years) if len(years) > 1 else run


def record(
    scoring: Scoring, analysis: Analysis, today: Analysis | None, detail: bool, notices: Sequence[Notice] = ()
) -> Run:
    subject, settings, population = scoring.subject, scoring.settings, scoring.subject.population
    judged = scoring.criterion.judge_all(analysis.states)
    before = scoring.criterion.judge_all(today.states) if today else None
    tally = summary.Tally(judged)
    run = heading(subject, analysis.x).having(
        objective=scoring.score(analysis),
        objective_name=objective_name(settings.objective),
        beta=tally.overall,
        target=tally.target(),
        worst=summary.worst(judged, before),
        importance=summary.governing_variables(judged),
    )
    run = run.warned([*doubts.implausible(before or judged), *notices, *doubts.of_methods(analysis.states)])
    if population.groups[0].name is not None:
        run = run.having(groups=summary.by_group(population, judged, before))
    sampled: list[Columns] = [{} for _ in judged]
    if settings.verify:
        verification, sampled, found = verify(subject, judged)
        run = run.having(verification=verification).warned(found)
    run = with_accuracy(run, subject, judged).warned(few_results(subject, judged))
    if subject.case.by:
        run = run.having(beta_by=beta_by(subject.case.by, judged, before or judged))
    if not detail:
        return run

    def columns(now: Judgement, earlier: Judgement | None, more: Columns) -> Columns:
        return components.state_columns(now, earlier, settings.sensitivities) | more

    parts = population.map(columns, judged, before or [None] * len(judged), sampled)
    return run.having(blocks=components.blocks(population, parts))
