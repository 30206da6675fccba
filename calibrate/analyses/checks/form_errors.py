"""The error of FORM or SORM in every β of a run: the reported β less the true one.

The screening has already estimated some errors from the curvature, and has named the components that are in doubt.
From there, for each distinct formula:

1. The errors by the curvature are entered.
2. Errors are measured where the curvature tells nothing, as at a kink, and for a few of the doubts. Line sampling does
   this where it applies, and importance sampling elsewhere. If a measurement contradicts the curvature, every error
   that rests on the curvature is measured too.
3. Every other component takes the error of the one whose design direction is most like its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...errors import SolveError
from ...population.solving.criterion import Judgement
from ...population.solving.line_sampling import Effort, fixed, sample_lines
from ...probability.marginal import Array
from ...reliability.screen import REMOTE
from ...study.compile.cases import Case
from .screening import Screening
from .verification import by_importance

#: An error in β of 0.15 gives a warning, and one of 0.1 does not. This lies two standard errors from both.
TOLERANCE = 0.125
STANDARD_ERROR = 0.01  # in β: what a measurement aims at

#: How an error was found. One that is not measured comes from the curvature or from another component.
NOT_MEASURED = 0
BY_LINE_SAMPLING = 1
BY_IMPORTANCE_SAMPLING = 2

_SETS_OF_LINES = 8  # independent sets, whose scatter gives the standard error
#: The lines that a batch starts with, shared among its components. Each gets between the fewest and the ample number.
_LINES_IN_ALL = 4096
_FEWEST_LINES = 64
_AMPLE_LINES = 512
_LINE_EFFORT = Effort(fixed(_SETS_OF_LINES), _SETS_OF_LINES, first=_FEWEST_LINES, most=8192, error=STANDARD_ERROR)
_ALL_SEARCHED = 16  # so few components of a batch are searched for other regions of failure, even if none is in doubt

_MOST_DOUBTS = 4  # of one formula, that are measured
_MOST_SAMPLES = 300_000  # for one component under importance sampling

#: A Python model may be slow, so it gets less of each.
_LINE_EFFORT_IF_SLOW = replace(_LINE_EFFORT, most=1024)
_MOST_DOUBTS_IF_SLOW = 1
_MOST_SAMPLES_IF_SLOW = 10_000

#: A relative error in p_f moves β by that error over the hazard rate. That rate is about |β|, but never below 0.8.
_LEAST_HAZARD_RATE = 0.8
_GREATEST_HAZARD_RATE = 4  # a higher β does not loosen the CoV of p_f any further

#: The curvature is contradicted if it misses a measured error by more than this much in β, plus this share of it.
_CURVATURE_MISS = 0.03
_CURVATURE_MISS_SHARE = 0.25

_MOST_PAIRS = 1_000_000  # of components whose design directions are compared at once; this limits the memory


@dataclass
class BatchErrors:
    """The errors in one batch. The arrays have the shape of the judgement's β, which is (rows, components)."""

    judgement: Judgement
    #: The reported β less the true one. It is NaN where nothing is known.
    values: Array
    #: NOT_MEASURED, BY_LINE_SAMPLING or BY_IMPORTANCE_SAMPLING.
    source: Array

    @classmethod
    def unknown(cls, judgement: Judgement) -> Self:
        shape = judgement.beta.shape
        return cls(judgement, np.full(shape, np.nan), np.full(shape, NOT_MEASURED, np.int8))

    @property
    def is_measured(self) -> Array:
        return self.source != NOT_MEASURED

    def row_of(self, mode: int) -> int:
        """Return the row for the limit state `mode`. A series system has one row for all its limit states."""
        return 0 if self.judgement.state.series else mode

    def enter_measurement(self, mode: int, components: Array, true_beta: Array, source: int) -> None:
        place = self.row_of(mode), components
        self.values[place] = self.judgement.beta[place] - true_beta
        self.source[place] = source


def estimate_errors(
    case: Case, judgements: Sequence[Judgement], screenings: Sequence[Screening]
) -> tuple[list[BatchErrors], str | None]:
    """Return the errors in each batch of a run, and the reason if some doubt could not be sampled."""
    errors = [BatchErrors.unknown(judgement) for judgement in judgements]
    formulas = [_FormulaErrors(case, screening, errors) for screening in screenings]

    # The formulas of a series system share one row of errors, so each step is finished for all before the next.
    for formula in formulas:
        formula.enter_curvature()
    failure = None
    for formula in formulas:
        try:
            formula.measure()
        except SolveError as error:
            failure = str(error)
    for formula in formulas:
        formula.fill_from_similar_components()
    return errors, failure


class _FormulaErrors:
    """Finds the errors for one formula, and enters them in the `errors` of the batches that have this formula.

    A *row* is a row of the formula's screening, and so one limit state of one component.
    """

    def __init__(self, case: Case, screening: Screening, errors: Sequence[BatchErrors]) -> None:
        self.screening = screening
        self.rows = screening.rows
        self.errors = errors

        is_slow = bool(case.plan.python_models)
        self.most_doubts = _MOST_DOUBTS_IF_SLOW if is_slow else _MOST_DOUBTS
        self.importance = replace(case.importance_sampling, samples=_MOST_SAMPLES_IF_SLOW if is_slow else _MOST_SAMPLES)

    def enter_curvature(self) -> None:
        """Enter the errors that the screening has estimated from the curvature."""
        by_curvature = self.screening.error
        for batch, mode, rows in self._by_limit_state(np.isfinite(by_curvature)):
            self.errors[batch].values[mode, self.rows.component[rows]] = by_curvature[rows]

    def measure(self) -> None:
        """Measure the errors that the curvature does not give, or that are in doubt."""
        lacks_curvature = np.isnan(self.screening.error)
        lines_fail = self._measure_by_lines(self.rows.counts & lacks_curvature)

        is_curvature_contradicted = self._measure_doubts(lines_fail)
        if is_curvature_contradicted:  # what has misled FORM in one component may do so unseen in the others
            lines_fail |= self._measure_by_lines(self.rows.counts & ~lacks_curvature)

        self._measure_some_by_importance(lines_fail)

    def fill_from_similar_components(self) -> None:
        """Give each component without an error that of the row whose design direction is most like its own."""
        incomplete = [
            (batch, mode) for batch, mode in self.screening.places if np.isnan(self._errors_of(batch, mode)).any()
        ]
        if not incomplete:
            return

        row_errors = np.full(self.screening.error.size, np.nan)
        for batch, mode, rows in self._by_limit_state(np.abs(self.rows.beta) < REMOTE):
            row_errors[rows] = self._errors_of(batch, mode)[self.rows.component[rows]]

        for batch, mode in incomplete:
            component_errors = self._errors_of(batch, mode)
            missing = np.flatnonzero(np.isnan(component_errors))
            is_donor = np.isfinite(row_errors)
            is_donor_in_batch = is_donor & (self.rows.batch == batch)
            if missing.size * np.count_nonzero(is_donor) > _MOST_PAIRS and is_donor_in_batch.any():
                is_donor = is_donor_in_batch
            if not is_donor.any():
                continue
            alpha = self.errors[batch].judgement.state.points[mode].alpha[:, missing]
            cosines = np.nan_to_num(alpha.T @ self.screening.alpha[:, is_donor], copy=False)
            component_errors[missing] = row_errors[is_donor][cosines.argmax(axis=1)]

    def _measure_doubts(self, lines_fail: Array) -> bool:
        """Measure the doubted rows in turn, until one that governs is off by enough for a warning.

        `lines_fail` marks the rows to which line sampling is known not to apply. Return whether some measurement has
        contradicted the curvature.
        """
        is_contradicted = False
        for row in self.screening.doubted[: self.most_doubts]:
            is_this_row = np.arange(lines_fail.size) == row
            needs_importance = lines_fail[row] or self._measure_by_lines(is_this_row)[row]
            if needs_importance:
                self._measure_by_importance(row)

            batch_errors, place = self._locate(row)
            error = batch_errors.values[place]
            allowed_miss = _CURVATURE_MISS + _CURVATURE_MISS_SHARE * abs(error)
            agrees = abs(error - self.screening.error[row]) <= allowed_miss  # never, if either is NaN
            if self.rows.counts[row] and not agrees:
                is_contradicted = True
            if self.rows.governs[row] and abs(error) > TOLERANCE:
                break
        return is_contradicted

    def _measure_some_by_importance(self, lines_fail: Array) -> None:
        """Measure a few of the rows to which line sampling does not apply, spread from the least safe to the safest.

        The rest lose any error by the curvature, so that they later take the error of a similar row.
        """
        unmeasured = []
        for row in np.flatnonzero(lines_fail).tolist():
            batch_errors, place = self._locate(row)
            if batch_errors.source[place] == NOT_MEASURED:
                batch_errors.values[place] = np.nan
                unmeasured.append(row)

        unmeasured.sort(key=lambda row: (not self.rows.governs[row], self.rows.margin[row]))
        count = min(self.most_doubts, len(unmeasured))
        for rank in np.unique(np.linspace(0, len(unmeasured) - 1, count).astype(int)):
            self._measure_by_importance(unmeasured[rank])

    def _measure_by_lines(self, is_wanted: Array) -> Array:
        """Measure the marked rows by line sampling, unless they are measured. Mark those to which it does not apply."""
        lines_fail = np.zeros(is_wanted.size, bool)
        for batch, mode, wanted_rows in self._by_limit_state(is_wanted):
            batch_errors = self.errors[batch]
            sources = batch_errors.source[batch_errors.row_of(mode), self.rows.component[wanted_rows]]
            rows = wanted_rows[sources == NOT_MEASURED]
            if not rows.size:
                continue

            state = batch_errors.judgement.state
            components = self.rows.component[rows]
            limit_states = state.names if state.series else [state.names[mode]]
            effort = _LINE_EFFORT_IF_SLOW if state.batch.python_models else _line_effort(rows.size)
            searches_all = self.screening.is_hiding or rows.size <= _ALL_SEARCHED
            is_searched = np.isin(rows, self.screening.doubted) | searches_all
            sample = sample_lines(state.take(components).without_slopes(), limit_states, effort, is_searched)

            applies = sample.serves
            batch_errors.enter_measurement(mode, components[applies], sample.beta[applies], BY_LINE_SAMPLING)
            lines_fail[rows] = ~applies
        return lines_fail

    def _measure_by_importance(self, row: int) -> None:
        """Measure one row by importance sampling. Its error is NaN if the sample gives only a bound on β."""
        batch_errors = self.errors[self.rows.batch[row]]
        mode = int(self.rows.mode[row])
        components = self.rows.component[row : row + 1]

        hazard_rate = np.clip(abs(self.rows.beta[row]), _LEAST_HAZARD_RATE, _GREATEST_HAZARD_RATE)
        method = replace(self.importance, target_cov=STANDARD_ERROR * hazard_rate)
        state = batch_errors.judgement.state.take(components)
        beta, pf_cov = by_importance(state, method, batch_errors.row_of(mode))

        true_beta = np.where(np.isfinite(pf_cov), beta, np.nan)
        batch_errors.enter_measurement(mode, components, true_beta, BY_IMPORTANCE_SAMPLING)

    def _by_limit_state(self, is_marked: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield each batch and limit state that has marked rows, with those rows."""
        for batch, mode in self.screening.places:
            rows = np.flatnonzero(is_marked & (self.rows.batch == batch) & (self.rows.mode == mode))
            if rows.size:
                yield batch, mode, rows

    def _errors_of(self, batch: int, mode: int) -> Array:
        """Return the errors of one limit state in all of a batch's components, as a view that can be written to."""
        batch_errors = self.errors[batch]
        return batch_errors.values[batch_errors.row_of(mode)]

    def _locate(self, row: int) -> tuple[BatchErrors, tuple[int, int]]:
        """Return the errors of a row's batch, and the row's place in their arrays."""
        batch_errors = self.errors[self.rows.batch[row]]
        return batch_errors, (batch_errors.row_of(self.rows.mode[row]), self.rows.component[row])


def _line_effort(component_count: int) -> Effort:
    """Return the effort of line sampling for so many components of one batch.

    A few components cost little more with many lines, and many lines show their own error more surely.
    """
    power_of_two = 2 ** int(np.log2(_LINES_IN_ALL / component_count))
    return replace(_LINE_EFFORT, first=int(np.clip(power_of_two, _FEWEST_LINES, _AMPLE_LINES)))
