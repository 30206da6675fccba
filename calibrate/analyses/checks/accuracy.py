"""The default check of FORM and SORM: an estimate of every component's true β.

Where the screen finds paraboloids, the curvature gives it. Other formulas are measured by a few lines each, or by
importance sampling where lines do not serve. A component that was not looked at takes the error of the one whose design
direction is most like its own. Only a measured error raises the warning.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import Notice, SolveError
from ...expressions.external import PythonModel
from ...population.solving.criterion import Judgement
from ...population.solving.line_sampling import Effort, by_lines, fixed
from ...population.solving.methods import Sampler
from ...population.solving.total_probability import cannot_fail
from ...probability.marginal import Array
from ...reliability.screen import REMOTE
from ...results.records import Accuracy, Run
from ...study.compile.cases import Case
from ..common.structures import Structures
from .screening import Screening, screen_runs
from .verification import by_importance

#: β is warned of where it is off by 0.15, and not where it is off by 0.1. This is two standard errors from both.
TOLERANCE = 0.125
_ERROR_IN_BETA = 0.01  # the standard error that the measuring aims at
_SETS = 8
#: The lines that one batch starts with: in all, and the least and the most for a component.
_LINES_IN_ALL, _FEWEST_LINES, _AMPLE_LINES = 4096, 64, 512
_LINES = Effort(fixed(_SETS), _SETS, first=_FEWEST_LINES, most=8192, error=_ERROR_IN_BETA)
_OPAQUE_LINES = replace(_LINES, most=1024)
#: Doubts of each formula that are settled at the most, and the samples for one that lines do not serve.
_DOUBTS, _OPAQUE_DOUBTS = (4, 300_000), (1, 10_000)
_ALL_SEARCHED = 16  # so few components of a batch are searched for other regions, even if none is in doubt
_MISLED = 0.03  # where lines find the curvature's β off by this and a quarter of FORM's error, it is no guide
_MOST_PAIRS = 1_000_000  # of components whose directions are compared at once


class AccuracyCheck(NamedTuple):
    accuracy: Accuracy
    notices: list[Notice]
    #: For each batch, the reported β less the true one, in the rows of its judgement.
    errors: list[Array]

    def added_to(self, run: Run) -> Run:
        is_known = any(notice.code == "form-inaccurate" for notice in run.warnings)
        news = [notice for notice in self.notices if not (is_known and notice.code == "form-inaccurate")]
        accuracy, verified_analysis = self.accuracy, run.verification.largest if run.verification else []
        gap = max((own.beta_form - own.beta_sampled for own in verified_analysis), key=abs, default=0)
        if abs(gap) > abs(accuracy.largest or 0) + 3 * _ERROR_IN_BETA:  # --verify has seen more
            accuracy = accuracy.having(largest=gap)
        return run.having(accuracy=accuracy).warned(news)


@dataclass
class _Errors:
    """Of one batch, in the rows of its judgement. NaN where nothing is known."""

    judged: Judgement
    values: Array
    #: 1 where lines measured it, and 2 where importance sampling did.
    source: Array

    def row(self, mode: int) -> int:
        return 0 if self.judged.state.series else mode

    def enter(self, mode: int, components: Array, beta: Array, source: int) -> None:
        place = self.row(mode), components
        self.values[place], self.source[place] = self.judged.beta[place] - beta, source


def is_checked(case: Case) -> bool:
    return case.method.rests_on_design_point and case.settings.check_accuracy


def check_accuracy(
    structures: Structures, judged: Sequence[Judgement], screenings: Sequence[Screening] | None = None
) -> AccuracyCheck | None:
    """`screenings` are this run's, if it was screened beside others."""
    if not is_checked(structures.case):
        return None
    errors = [_Errors(own, np.full(own.beta.shape, np.nan), np.zeros(own.beta.shape, np.int8)) for own in judged]
    notices = []
    with _exploring(structures.case.plan.python_models), np.errstate(all="ignore"):
        screenings = screen_runs([judged])[0] if screenings is None else screenings
        for screening in screenings:
            _by_curvature(screening, errors)
        for screening in screenings:
            try:
                _measure(structures, screening, errors)
            except SolveError as error:
                notices = [Notice("not-verified", f"β is in doubt, and could not be sampled: {error}")]
        for screening in screenings:
            _fill(screening, errors)

    for of_batch in errors:
        _refuse_unseen_failure(of_batch)
    filled = [np.nan_to_num(own.values) for own in errors]
    truths = [replace(own, beta=own.beta - error) for own, error in zip(judged, filled)]
    gaps = [_gaps(own, truth) for own, truth in zip(errors, truths)]
    is_known = not notices and any(np.isfinite(own.values).any() for own in errors)
    accuracy = Accuracy(
        bias=sum(map(_bias, judged, truths)) if is_known else None,
        largest=max((own.flat[np.abs(own).argmax()] for own in gaps), key=abs) if is_known else None,
        screened=sum(own.screened for own in screenings),
        sampled=sum(int(np.count_nonzero(own.source)) for own in errors),
    )
    return AccuracyCheck(accuracy, notices + _warning(structures.case.settings.method, errors, gaps), filled)


def _refuse_unseen_failure(errors: _Errors) -> None:
    """FORM has found that a limit state cannot fail, and sampling that it can. No β of FORM's then stands for it."""
    judged = errors.judged
    fails = cannot_fail(judged.beta) & (errors.source > 0) & (judged.beta - errors.values < REMOTE)
    for row, component in np.argwhere(fails & (judged.state.batch.weights > 0))[:1].tolist():
        raise SolveError(
            f"{judged.state.batch.describe(component)}, limit state '{judged.name(row)}': FORM finds no design point, "
            f"but sampling finds a β of {(judged.beta - errors.values)[row, component]:.2f}; use method = 'importance'"
        )


@contextmanager
def _exploring(models: Sequence[PythonModel]) -> Iterator[None]:
    """That a Python model fails far from any design point is no news to its user."""
    before = [(model.failures, model.failure) for model in models]
    yield
    for model, (failures, failure) in zip(models, before):
        model.failures, model.failure = failures, failure


def _places(screening: Screening, chosen: Array) -> Iterator[tuple[int, int, Array]]:
    """The rows that are marked, by their batch and limit state."""
    rows = screening.rows
    for batch, mode in screening.places:
        if (own := np.flatnonzero(chosen & (rows.batch == batch) & (rows.mode == mode))).size:
            yield batch, mode, own


def _by_curvature(screening: Screening, errors: Sequence[_Errors]) -> None:
    for batch, mode, own in _places(screening, np.isfinite(screening.error)):
        errors[batch].values[mode, screening.rows.component[own]] = screening.error[own]


def _measure(structures: Structures, screening: Screening, errors: Sequence[_Errors]) -> None:
    """The doubts in turn, until an error is confirmed; and all that count, if their curvature is no guide."""
    rows, is_misled = screening.rows, False
    most, samples = _OPAQUE_DOUBTS if structures.case.plan.python_models else _DOUBTS
    importance, is_unknown = replace(structures.case.importance_sampling, samples=samples), np.isnan(screening.error)
    unserved = _by_lines(screening, rows.counts & is_unknown, errors)

    for row in screening.doubted[:most]:
        if unserved[row] or _by_lines(screening, np.arange(is_unknown.size) == row, errors)[row]:
            _sample(importance, screening, row, errors)
        error = errors[rows.batch[row]].values[_place(screening, errors, row)]
        # What has led one component's FORM astray may do so unseen for the others.
        is_misled |= bool(rows.counts[row] and not abs(error - screening.error[row]) <= _MISLED + abs(error) / 4)
        if abs(error) > TOLERANCE and rows.governs[row]:
            break
    if is_misled:
        unserved |= _by_lines(screening, rows.counts & ~is_unknown, errors)

    left = [
        row
        for row in np.flatnonzero(unserved).tolist()
        if not errors[rows.batch[row]].source[_place(screening, errors, row)]
    ]
    for row in left:  # it takes the error of a measured one, unless it is sampled now
        errors[rows.batch[row]].values[_place(screening, errors, row)] = np.nan
    left.sort(key=lambda row: (not rows.governs[row], rows.margin[row]))
    for place in np.unique(np.linspace(0, len(left) - 1, min(most, len(left))).astype(int)):
        _sample(importance, screening, left[place], errors)


def _place(screening: Screening, errors: Sequence[_Errors], row: int) -> tuple[int, int]:
    """Of one of the screening's rows, among the errors of its batch."""
    rows = screening.rows
    return errors[rows.batch[row]].row(rows.mode[row]), rows.component[row]


def _by_lines(screening: Screening, wanted: Array, errors: Sequence[_Errors]) -> Array:
    """Measures those of the rows that have not been. Returns where lines did not serve."""
    unserved = np.zeros(wanted.size, bool)
    for batch, mode, own in _places(screening, wanted):
        found, state = errors[batch], errors[batch].judged.state
        own = own[found.source[found.row(mode), screening.rows.component[own]] == 0]
        if not own.size:
            continue
        # A few components cost little more with many lines, and those show their own error more surely.
        first = int(np.clip(2 ** int(np.log2(_LINES_IN_ALL / own.size)), _FEWEST_LINES, _AMPLE_LINES))
        effort = _OPAQUE_LINES if state.batch.python_models else replace(_LINES, first=first)
        components, modes = screening.rows.component[own], state.names if state.series else [state.names[mode]]
        searched = np.isin(own, screening.doubted) | screening.is_hiding | (own.size <= _ALL_SEARCHED)
        lined = by_lines(state.take(components).without_slopes(), modes, effort, searched)
        found.enter(mode, components[lined.serves], lined.beta[lined.serves], 1)
        unserved[own] = ~lined.serves
    return unserved


def _sample(importance: Sampler, screening: Screening, row: int, errors: Sequence[_Errors]) -> None:
    rows = screening.rows
    found, mode, components = errors[rows.batch[row]], int(rows.mode[row]), rows.component[row : row + 1]
    # A relative error in p_f moves β by that error over the hazard rate: about |β|, but never below 0.8.
    importance = replace(importance, target_cov=_ERROR_IN_BETA * np.clip(abs(rows.beta[row]), 0.8, 4))
    beta, cov = by_importance(found.judged.state.take(components), importance, found.row(mode))
    found.enter(mode, components, np.where(np.isfinite(cov), beta, np.nan), 2)  # a mere bound is no value


def _fill(screening: Screening, errors: Sequence[_Errors]) -> None:
    rows, values = screening.rows, np.full(screening.error.size, np.nan)
    gaps = [(b, m) for b, m in screening.places if np.isnan(errors[b].values[errors[b].row(m)]).any()]
    for batch, mode, own in _places(screening, np.abs(rows.beta) < REMOTE) if gaps else ():
        values[own] = errors[batch].values[errors[batch].row(mode), rows.component[own]]

    for batch, mode in gaps:
        found, known = errors[batch], np.isfinite(values)
        own = found.values[found.row(mode)]
        missing = np.flatnonzero(np.isnan(own))
        if missing.size * np.count_nonzero(known) > _MOST_PAIRS and np.any(nearby := known & (rows.batch == batch)):
            known = nearby
        if known.any():
            alpha = found.judged.state.points[mode].alpha[:, missing]
            own[missing] = values[known][np.nan_to_num(alpha.T @ screening.alpha[:, known], copy=False).argmax(axis=1)]


def _bias(judged: Judgement, truth: Judgement) -> float:
    """A batch's share of the weighted mean."""
    return float(np.sum(judged.weights * (judged.counted(judged.margin) - truth.counted(truth.margin))))


def _gaps(errors: _Errors, truth: Judgement) -> Array:
    """The errors that matter, and zero for the rest. That of a limit state which truly governs matters too."""
    judged, rows = errors.judged, np.arange(len(truth.beta))[:, None]
    counts = judged.all_count | (rows == judged.governing) | (rows == truth.governing)
    counts = counts & (judged.state.batch.weights > 0) & (np.minimum(np.abs(judged.beta), np.abs(truth.beta)) < REMOTE)
    return np.where(counts, judged.beta - truth.beta, 0)


def _warning(method: str, errors: Sequence[_Errors], gaps: Sequence[Array]) -> list[Notice]:
    measured = [np.abs(gap) * (own.source > 0) for own, gap in zip(errors, gaps)]
    batch = int(np.argmax([own.max() for own in measured]))
    if measured[batch].max() <= TOLERANCE:
        return []
    found, (row, component) = errors[batch], np.unravel_index(measured[batch].argmax(), measured[batch].shape)
    judged, gap = found.judged, gaps[batch][row, component]
    beta = judged.beta[row, component]
    message = (
        f"{method.upper()} is off by {abs(gap):.2f} in β for {judged.state.batch.describe(int(component))}"
        + f", limit state '{judged.name(int(row))}'" * (len(judged.beta) > 1)
        + f": {beta:.2f} against {beta - gap:.2f} sampled. Others may be off too; "
        f"use method = '{'line-sampling' if any((own.source == 1).any() for own in errors) else 'importance'}'"
    )
    return [Notice("form-inaccurate", message)]
