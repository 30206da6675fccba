"""Factors that someone proposes, judged as a run's own are: against its target, and against today's design."""

from collections.abc import Mapping
from dataclasses import replace

from ..results.records import Explanation, Run
from ..study.compile.cases import Case
from .assess import record
from .calibration.scoring import Scoring
from .checks.accuracy import check_accuracy
from .common.structures import Structures
from .common.targets import criterion_today
from .common.today import Today
from .explain.component import explain_component
from .heading import heading


def _with_factors(structures: Structures, factors: Mapping[str, float]) -> Structures:
    return replace(structures, case=replace(structures.case, factors=structures.case.factors | dict(factors)))


def judge(case: Case, factors: Mapping[str, float], *, beside_calibrations: bool) -> Run:
    """Return the record of a run that is held at the proposed `factors`. Its `start` is today's code."""
    today = Today(Structures.of(case))
    proposed_structures = _with_factors(today.run, factors)
    head, analysis, criterion = heading(proposed_structures), proposed_structures.at_start(), criterion_today(today)
    accuracy_check = check_accuracy(proposed_structures, criterion.judge_all(analysis.states))
    run = record(head, Scoring(proposed_structures, criterion, today), analysis, True, accuracy_check)
    return run.having(active=[], contour=None) if beside_calibrations else run


def explain_with(case: Case, factors: Mapping[str, float], number: int) -> Explanation:
    """Return the explanation of the component `number`, designed with the proposed `factors`. The target stays the
    run's.
    """
    structures = Structures.of(case)
    return explain_component(_with_factors(structures, factors), criterion_today(Today(structures)), number)
