"""Building a run's calculator, over the widest ranges of the factors in which its β passes the check of accuracy."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ... import limits
from ...errors import CalibrateError
from ...results import calculator as keys
from ...results.calculator import Calculator, Part
from ...results.records import Run
from ...study.compile.cases import Case
from ...study.compile.members import GROUP
from ..calibration.scoring import Scoring
from ..common.labels import label_codes
from ..common.material import mean_today
from ..common.structures import Structures
from ..common.today import Today
from . import judging, sheet
from .columns import Columns
from .limits import LimitColumns, PartColumns
from .piece import NotPossible, Piece

Ranges = dict[str, tuple[float, float]]
#: The ranges that are tried, as shares of a factor beyond its values in the report: how far a free one goes towards
#: its bounds, how far it goes even past them, and how far a fixed one goes.
_REACHES = ((1.0, 0.2, 0.2), (0.2, 0.2, 0.2), (0.2, 0.2, 0.0), (0.1, 0.0, 0.0), (0.03, 0.0, 0.0))
WITHOUT_COMPONENTS = "--summary leaves the components out"
_MOST_LABELS = 12  # the most values of a name by which β is tabulated, if the study names none


def calculator(case: Case, run: Run, proposed: Mapping[str, float] | None = None) -> Calculator:
    """Return the calculator for a spreadsheet. Its ranges cover the run's factors, and any that are `proposed`."""
    reason = _refusal(case, run) or (WITHOUT_COMPONENTS if run.blocks is None else "")
    if reason:
        return Calculator(refused=reason)
    stages = [*_stages(case, run), *([proposed] if proposed else [])]
    return _widest_calculator(case, stages, stages, run.design_totals, is_for_explorer=False)


def explorer_calculator(case: Case, run: Run, other_runs: Sequence[Run]) -> Calculator:
    """Return a short calculator for the explorer. Its ranges also cover the runs at the other targets."""
    if reason := _refusal(case, run):
        return Calculator(refused=reason)
    stages = _stages(case, run)
    covered_stages = stages + [stage for other_run in other_runs for stage in _stages(case, other_run)]
    covered_stages = [stage for stage in covered_stages if np.isfinite(list(stage.values())).all()]
    return _widest_calculator(case, stages, covered_stages, run.design_totals, is_for_explorer=True)


def _stages(case: Case, run: Run) -> list[Mapping[str, float]]:
    """Return the sets of factors that a run shows: today's, its own and any rounded ones."""
    return [run.factors | case.factors_today, *(stage.factors for stage in (run, run.rounded) if stage is not None)]


def _widest_calculator(
    case: Case,
    stages: Sequence[Mapping[str, float]],
    covered_stages: Sequence[Mapping[str, float]],
    totals: Collection[str],
    *,
    is_for_explorer: bool,
) -> Calculator:
    """Return the calculator for the widest ranges round `covered_stages` that work, or else the last refusal."""
    scoring, reason = None, ""
    for ranges in _ranges(case, covered_stages):
        try:
            with np.errstate(all="ignore"):
                scoring = scoring or Scoring.of(Today(Structures.of(case, case.plan.free)))
                return _calculator_within(scoring, stages, ranges, totals, is_for_explorer=is_for_explorer)
        except (NotPossible, CalibrateError) as error:
            reason = sheet.reason_of(error)
        except (ArithmeticError, ValueError) as error:
            reason = f"its tables could not be worked out ({error})"
    return Calculator(refused=reason)


def _refusal(case: Case, run: Run) -> str:
    """Return why the run can have no calculator, whatever the ranges, or "" if nothing rules one out."""
    if not run.factors:
        return "the study has no factors"
    if run.count > limits.CALCULATOR_COMPONENTS:
        return f"{run.count:,} components are above its limit of {limits.CALCULATOR_COMPONENTS:,}"
    if len(run.factors) > limits.MEMBERS:
        return f"{len(run.factors):,} factors are above its limit of {limits.MEMBERS}"
    if not np.isfinite(list(run.factors.values())).all():
        return "some members have no answer"
    if any(warning.code == "cannot-fail" for warning in run.warnings):
        return "a limit state cannot fail in some components, and so has no β to tabulate there"
    if case.plan.python_models:
        return "the study calls a Python model, which cannot be written as a formula and may be slow to tabulate"
    if case.method.is_noisy:
        return f"the β of method = '{case.settings.method}' is too noisy to tabulate within 0.01; use 'line-sampling'"
    return ""


def _ranges(case: Case, stages: Sequence[Mapping[str, float]]) -> Iterator[Ranges]:
    """Yield the ranges of the factors to try, from the widest to the narrowest. All of them cover the stages."""
    previous_ranges = None
    for towards_bounds, past_bounds, of_fixed in _REACHES:
        ranges = {}
        for name, factor in case.plan.factors.items():
            low, high = min(stage[name] for stage in stages), max(stage[name] for stage in stages)
            if name in case.plan.free:
                wide, narrow = _widened(low, high, towards_bounds), _widened(low, high, past_bounds)
                ranges[name] = min(max(wide[0], factor.min), narrow[0]), max(min(wide[1], factor.max), narrow[1])
            else:
                ranges[name] = _widened(low, high, of_fixed if case.plan.free else towards_bounds / 2)
        if ranges != previous_ranges:
            yield (previous_ranges := ranges)


def _widened(low: float, high: float, share: float) -> tuple[float, float]:
    """Return a range widened by a share of its size, to round numbers. An end well above zero stays positive."""
    if not share:
        return low, high
    size = max(abs(low), abs(high)) or 1.0
    low, high = (low / (1 + share) if low > size / 10 else low - share * size), high + share * size
    digits = 2 - math.floor(math.log10(size * 2))
    return round(math.floor(low * 10**digits) / 10**digits, 12), round(math.ceil(high * 10**digits) / 10**digits, 12)


def _calculator_within(
    scoring: Scoring,
    stages: Sequence[Mapping[str, float]],
    ranges: Ranges,
    totals: Collection[str],
    *,
    is_for_explorer: bool,
) -> Calculator:
    """Return the calculator for these ranges. `totals` are the design values that are compared by their total."""
    structures = scoring.structures
    case, population = structures.case, structures.population
    by, cells, remarks = list(case.by) or default_labels(structures), dict[tuple[Any, ...], int](), list[str]()
    part_columns, counted_keys = list[PartColumns](), []

    for index, batch in enumerate(population.batches):
        columns = Columns(Piece(case, batch, ranges))
        sheet.add_labels(columns, [population.number(index, row) for row in range(batch.size)])
        sheet.add_designs(columns, known_points := columns.piece.points(stages))
        remarks += _add_changes(columns, scoring, index, totals)
        betas = sheet.add_betas(columns, known_points, as_series=is_for_explorer)
        targets = judging.add_targets(columns, betas, scoring, index)
        counted_betas = judging.add_judgement(columns, betas, targets, scoring)
        try:
            if is_for_explorer and case.settings.objective == "resistance":
                raise NotPossible("each target needs its own search for the design that meets it")
            judging.add_penalty(columns, betas, counted_betas, scoring, index)
        except (NotPossible, CalibrateError) as reason:
            remarks.append(f"The objective is left out, because {reason}.")
        if by:
            labels = zip(
                *([values[code] for code in codes] for values, codes in (label_codes(batch, name) for name in by))
            )
            columns.data(keys.CELL, "cell of the table", [cells.setdefault(cell, len(cells) + 1) for cell in labels])
        part_columns.append(PartColumns(columns, betas, targets))
        counted_keys.append(
            [(columns.keys[beta], None if target is None else columns.keys[target]) for beta, target in counted_betas]
        )

    limit_columns = LimitColumns(scoring, part_columns)
    parts = [
        Part(size=columns.piece.batch.size, columns=list(columns.by_key.values()), counted=keys_of_part)
        for (columns, _, _), keys_of_part in zip(part_columns, counted_keys)
    ]
    study_limits = limit_columns.limits(parts, stages[1])
    if case.baseline is not None and case.baseline.plan.scenario != case.plan.scenario:
        remarks.append(
            "Today's figures are for the baseline's own rule and inputs, so its factors may give others here."
        )
    return Calculator(
        ranges=ranges,
        parts=parts,
        by=by,
        cells=list(map(list, cells)),
        limits=study_limits,
        remarks=list(dict.fromkeys(remarks + limit_columns.remarks)),
    )


def _add_changes(columns: Columns, scoring: Scoring, index: int, totals: Collection[str]) -> list[str]:
    """Add each design value's change from today, and return remarks on the components that it leaves out."""
    batch, remarks = columns.piece.batch, []
    for name in batch.formulas.rules:
        today = mean_today(scoring.today, name) if name in totals else scoring.today.design(name)[index]
        if np.isfinite(today).any():
            sheet.add_change(columns, name, today)
        if name not in totals and np.any((today == 0) & (batch.weights > 0)):
            remarks.append(f"The change in {name} leaves out the components that have none today.")
    return remarks


def default_labels(structures: Structures) -> list[str]:
    """Return up to two names with few values to tabulate β by. Names with labels come before those with numbers."""
    batches, is_numeric = structures.population.batches, {}
    spaces = [batch.parts[0].group.space for batch in batches]
    names = [space.shown.get(name, name) for space in spaces for axis in space.axes for name in axis.keys[:1]]
    for name in dict.fromkeys([GROUP, *names]):
        values = {value for batch in batches for value in label_codes(batch, name)[0]}
        if 1 < len(values) <= _MOST_LABELS and None not in values:
            is_numeric[name] = not any(isinstance(value, str) for value in values)
    return sorted(is_numeric, key=is_numeric.__getitem__)[:2]
