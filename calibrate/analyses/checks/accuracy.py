"""The accuracy check that every run by FORM or SORM makes of itself.

`screening` finds the components that are in doubt, and `form_errors` estimates the error in every β. This module turns
those errors into the run's record and its warnings. Only a measured error gives the warning `form-inaccurate`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import Notice, SolveError
from ...expressions.external import PythonModel
from ...population.solving.criterion import Judgement
from ...population.solving.total_probability import cannot_fail
from ...probability.marginal import Array
from ...reliability.screen import REMOTE
from ...results.records import Accuracy, Run
from ...study.compile.cases import Case
from ..common.structures import Structures
from .form_errors import BY_LINE_SAMPLING, STANDARD_ERROR, TOLERANCE, BatchErrors, estimate_errors
from .screening import Screening, screen_runs

_BEYOND_CHANCE = 3 * STANDARD_ERROR  # in β: an error that `--verify` finds larger by this much is really larger


class AccuracyCheck(NamedTuple):
    """What the accuracy check found for one run."""

    accuracy: Accuracy
    notices: list[Notice]
    #: For each batch: the reported β less the true one, in the shape of its judgement's β. It is zero where unknown.
    errors: list[Array]

    def added_to(self, run: Run) -> Run:
        """Return the run with this check's record and warnings.

        The run may already have the findings of `--verify`. Its warning is then not repeated, and its largest error
        replaces this check's if it is clearly larger.
        """
        notices = self.notices
        if any(notice.code == "form-inaccurate" for notice in run.warnings):
            notices = [notice for notice in notices if notice.code != "form-inaccurate"]

        comparisons = run.verification.largest if run.verification else []
        verified_errors = [comparison.beta_form - comparison.beta_sampled for comparison in comparisons]
        largest_verified = max(verified_errors, key=abs, default=0)
        accuracy = self.accuracy
        if abs(largest_verified) > abs(accuracy.largest or 0) + _BEYOND_CHANCE:
            accuracy = accuracy.having(largest=largest_verified)
        return run.having(accuracy=accuracy).warned(notices)


def is_checked(case: Case) -> bool:
    """Return whether the case gets the accuracy check: it uses FORM or SORM, and has not turned the check off."""
    return case.method.rests_on_design_point and case.settings.check_accuracy


def check_accuracy(
    structures: Structures, judgements: Sequence[Judgement], screenings: Sequence[Screening] | None = None
) -> AccuracyCheck | None:
    """Estimate the error in every β of a run. Return None if the run does not get the check.

    `judgements` has one for each batch. `screenings` are the run's, if it has already been screened beside other runs.
    Raise SolveError if sampling finds failure in a limit state that cannot fail according to FORM.
    """
    case = structures.case
    if not is_checked(case):
        return None

    with _ignoring_model_failures(case.plan.python_models), np.errstate(all="ignore"):
        if screenings is None:
            screenings = screen_runs([judgements])[0]
        errors, sampling_failure = estimate_errors(case, judgements, screenings)
    for batch_errors in errors:
        _refuse_unseen_failure(batch_errors)

    error_values = [np.nan_to_num(batch_errors.values) for batch_errors in errors]
    true_judgements = [
        replace(judgement, beta=judgement.beta - values) for judgement, values in zip(judgements, error_values)
    ]
    relevant_errors = list(map(_relevant_errors, judgements, true_judgements))

    has_estimate = sampling_failure is None and any(np.isfinite(batch_errors.values).any() for batch_errors in errors)
    accuracy = Accuracy(
        bias=sum(map(_share_of_bias, judgements, true_judgements)) if has_estimate else None,
        largest=_largest(relevant_errors) if has_estimate else None,
        screened=sum(screening.screened for screening in screenings),
        sampled=sum(int(np.count_nonzero(batch_errors.is_measured)) for batch_errors in errors),
    )

    notices = []
    if sampling_failure is not None:
        notices.append(
            Notice(
                "not-verified",
                "β may be inaccurate, and its error is unknown because the check by sampling failed: "
                f"{sampling_failure}",
            )
        )
    notices += _inaccuracy_warning(case.settings.method, errors, relevant_errors)
    return AccuracyCheck(accuracy, notices, error_values)


@contextmanager
def _ignoring_model_failures(models: Sequence[PythonModel]) -> Iterator[None]:
    """Forget the failures of Python models inside this block.

    The check tries points far from any design point. That a model fails there is no news to its user.
    """
    earlier_failures = [(model.failures, model.failure) for model in models]
    yield
    for model, (count, message) in zip(models, earlier_failures):
        model.failures = count
        model.failure = message


def _refuse_unseen_failure(errors: BatchErrors) -> None:
    """Raise SolveError if FORM has found that a limit state cannot fail, and sampling has found that it can."""
    judgement = errors.judgement
    batch = judgement.state.batch
    true_beta = judgement.beta - errors.values
    is_unseen = cannot_fail(judgement.beta) & errors.is_measured & (true_beta < REMOTE) & (batch.weights > 0)
    if is_unseen.any():
        row, component = np.argwhere(is_unseen)[0].tolist()
        raise SolveError(
            f"{batch.describe(component)}, limit state '{judgement.name(row)}': FORM finds no design point, "
            f"but sampling finds a β of {true_beta[row, component]:.2f}; use method = 'importance'"
        )


def _relevant_errors(reported: Judgement, true: Judgement) -> Array:
    """Return one batch's errors in the β that matter, with zero for the rest.

    A β matters if it counts in the objective, by either judgement. Its component must also have a weight, and its
    failure must not be remote.
    """
    rows = np.arange(len(true.beta))[:, None]
    counts = reported.all_count | (rows == reported.governing) | (rows == true.governing)
    has_weight = reported.state.batch.weights > 0
    is_within_reach = np.minimum(np.abs(reported.beta), np.abs(true.beta)) < REMOTE
    return np.where(counts & has_weight & is_within_reach, reported.beta - true.beta, 0)


def _share_of_bias(reported: Judgement, true: Judgement) -> float:
    """Return one batch's share of the weighted mean error in β − β_T."""
    error = reported.counted(reported.margin) - true.counted(true.margin)
    return float(np.sum(reported.weights * error))


def _largest(errors_by_batch: Sequence[Array]) -> float:
    """Return the error of the greatest size, with its sign."""
    largest_by_batch = [values.flat[np.abs(values).argmax()] for values in errors_by_batch]
    return float(max(largest_by_batch, key=abs))


def _inaccuracy_warning(method: str, errors: Sequence[BatchErrors], relevant_errors: Sequence[Array]) -> list[Notice]:
    """Return a warning that names the largest measured error, if that is above the tolerance."""
    measured_sizes = [
        np.abs(values) * batch_errors.is_measured for batch_errors, values in zip(errors, relevant_errors)
    ]
    worst_batch = int(np.argmax([sizes.max() for sizes in measured_sizes]))
    sizes = measured_sizes[worst_batch]
    if sizes.max() <= TOLERANCE:
        return []

    row, component = np.unravel_index(sizes.argmax(), sizes.shape)
    judgement = errors[worst_batch].judgement
    beta = judgement.beta[row, component]
    error = relevant_errors[worst_batch][row, component]
    place = judgement.state.batch.describe(int(component))
    if len(judgement.beta) > 1:
        place += f", limit state '{judgement.name(int(row))}'"

    lines_apply = any((batch_errors.source == BY_LINE_SAMPLING).any() for batch_errors in errors)
    better_method = "line-sampling" if lines_apply else "importance"
    message = (
        f"{method.upper()} is off by {abs(error):.2f} in β for {place}: {beta:.2f} against {beta - error:.2f} "
        f"sampled. Other components may be inaccurate too. Use method = '{better_method}'"
    )
    return [Notice("form-inaccurate", message)]
