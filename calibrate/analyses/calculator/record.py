"""A run's calculator, over the widest range of the factors that can be vouched for."""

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
from .limits import Judged, LimitColumns
from .piece import NotPossible, Piece

Ranges = dict[str, tuple[float, float]]
#: The ranges that are tried, as shares of a factor beyond its values in the report: how far a free one goes towards
#: its bounds, how far it goes even past them, and how far a fixed one goes.
_REACHES = ((1.0, 0.2, 0.2), (0.2, 0.2, 0.2), (0.2, 0.2, 0.0), (0.1, 0.0, 0.0), (0.03, 0.0, 0.0))
WITHOUT_COMPONENTS = "--summary leaves the components out"
_MOST_LABELS = 12  # of a name that the table is by unasked


def calculator(case: Case, run: Run, proposed: Mapping[str, float] | None = None) -> Calculator:
    """Return the calculator for a spreadsheet. Its ranges cover the run's factors, and any that are `proposed`."""
    reason = _out_of_reach(case, run) or (WITHOUT_COMPONENTS if run.blocks is None else "")
    if reason:
        return Calculator(refused=reason)
    stages = [*_stages(case, run), *([proposed] if proposed else [])]
    return _widest(case, stages, stages, run.design_totals, is_for_explorer=False)


def explorer_calculator(case: Case, run: Run, other_runs: Sequence[Run]) -> Calculator:
    """Return a short calculator for the explorer. Its ranges also cover the runs at the other targets."""
    if reason := _out_of_reach(case, run):
        return Calculator(refused=reason)
    stages = _stages(case, run)
    covered = stages + [stage for other in other_runs for stage in _stages(case, other)]
    covered = [stage for stage in covered if np.isfinite(list(stage.values())).all()]
    return _widest(case, stages, covered, run.design_totals, is_for_explorer=True)


def _stages(case: Case, run: Run) -> list[Mapping[str, float]]:
    """Return the sets of factors that a run shows: today's, its own and any rounded ones."""
    return [run.factors | case.factors_today, *(stage.factors for stage in (run, run.rounded) if stage is not None)]


def _widest(
    case: Case,
    stages: Sequence[Mapping[str, float]],
    covered: Sequence[Mapping[str, float]],
    totals: Collection[str],
    *,
    is_for_explorer: bool,
) -> Calculator:
    """Try ever narrower ranges round the `covered` factors, until β can be vouched for within them."""
    scoring, reason = None, ""
    for ranges in _ranges(case, covered):
        try:
            with np.errstate(all="ignore"):
                scoring = scoring or Scoring.of(Today(Structures.of(case, case.plan.free)))
                return _within(scoring, stages, ranges, totals, is_for_explorer=is_for_explorer)
        except (NotPossible, CalibrateError) as error:
            reason = sheet.reason_of(error)
        except (ArithmeticError, ValueError) as error:
            reason = f"its tables could not be worked out ({error})"
    return Calculator(refused=reason)


def _out_of_reach(case: Case, run: Run) -> str:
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
    last = None
    for towards_bounds, past_bounds, of_fixed in _REACHES:
        ranges = {}
        for name, factor in case.plan.factors.items():
            low, high = min(own[name] for own in stages), max(own[name] for own in stages)
            if name in case.plan.free:
                wide, narrow = _widened(low, high, towards_bounds), _widened(low, high, past_bounds)
                ranges[name] = min(max(wide[0], factor.min), narrow[0]), max(min(wide[1], factor.max), narrow[1])
            else:
                ranges[name] = _widened(low, high, of_fixed if case.plan.free else towards_bounds / 2)
        if ranges != last:
            yield (last := ranges)


def _widened(low: float, high: float, share: float) -> tuple[float, float]:
    """To round numbers. A factor that is positive stays so."""
    if not share:
        return low, high
    size = max(abs(low), abs(high)) or 1.0
    low, high = (low / (1 + share) if low > size / 10 else low - share * size), high + share * size
    digits = 2 - math.floor(math.log10(size * 2))
    return round(math.floor(low * 10**digits) / 10**digits, 12), round(math.ceil(high * 10**digits) / 10**digits, 12)


def _within(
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
    by, cells, remarks = list(case.by) or _labels(structures), dict[tuple[Any, ...], int](), list[str]()
    judged, counted_keys = list[Judged](), []

    for index, batch in enumerate(population.batches):
        columns = Columns(Piece(case, batch, ranges))
        sheet.add_labels(columns, [population.number(index, row) for row in range(batch.size)])
        sheet.add_designs(columns, known := columns.piece.points(stages))
        remarks += _add_changes(columns, scoring, index, totals)
        betas = sheet.add_betas(columns, known, as_series=is_for_explorer)
        targets = judging.add_targets(columns, betas, scoring, index)
        counted = judging.add_judgement(columns, betas, targets, scoring)
        try:
            if is_for_explorer and case.settings.objective == "resistance":
                raise NotPossible("each target needs its own search for the design that meets it")
            judging.add_penalty(columns, betas, counted, scoring, index)
        except (NotPossible, CalibrateError) as reason:
            remarks.append(f"The objective is left out, because {reason}.")
        if by:
            labels = zip(
                *([values[code] for code in codes] for values, codes in (label_codes(batch, name) for name in by))
            )
            columns.data(keys.CELL, "cell of the table", [cells.setdefault(cell, len(cells) + 1) for cell in labels])
        judged.append(Judged(columns, betas, targets))
        counted_keys.append(
            [(columns.keys[beta], None if target is None else columns.keys[target]) for beta, target in counted]
        )

    limit_columns = LimitColumns(scoring, judged)
    parts = [
        Part(size=columns.piece.batch.size, columns=list(columns.found.values()), counted=counted_of_part)
        for (columns, _, _), counted_of_part in zip(judged, counted_keys)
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


def _labels(structures: Structures) -> list[str]:
    """One or two names with few values, labels before numbers."""
    batches, found = structures.population.batches, {}
    spaces = [batch.parts[0].group.space for batch in batches]
    names = [own.shown.get(name, name) for own in spaces for axis in own.axes for name in axis.keys[:1]]
    for name in dict.fromkeys([GROUP, *names]):
        values = {value for batch in batches for value in label_codes(batch, name)[0]}
        if 1 < len(values) <= _MOST_LABELS and None not in values:
            found[name] = not any(isinstance(value, str) for value in values)
    return sorted(found, key=found.__getitem__)[:2]
