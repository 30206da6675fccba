"""The fit of a table of test results or maxima, as a whole or for each of its groups."""

from collections.abc import Callable
from typing import TypeVar

from ... import limits
from ...data import ranking, records
from ...data.columns import spelt_twice
from ...data.likelihood import maximise_all
from ...data.stations import Stations
from ...data.tests import Database
from ...errors import InputError
from ...files.long_tables import Progress
from ...files.table import Table
from ...results.fits import FitOutcome, SampleFit
from ...results.records import RESULT_FORMAT
from .of_maxima import of_maxima
from .of_tests import of_tests
from .request import FitRequest

T = TypeVar("T")
_IN_FULL = 200  # groups; of more records, only the proposed distribution gets intervals
_AT_ONCE = 250  # groups that are fitted side by side, between two reports of progress


def fit_table(table: Table, request: FitRequest, progress: Progress | None = None) -> FitOutcome:
    """Fit distributions to each group of a table, and return the record of all the fits."""
    data = Stations(table, request) if request.maxima else Database(table, request)
    labels, notes, skipped = list(data.groups), list[str](), dict[str, str]()
    if len(labels) > limits.GROUPS_FITTED:
        raise InputError(
            f"{table.name}: '{request.by}' makes {len(labels):,} groups, above the limit of {limits.GROUPS_FITTED:,}"
        )
    notes += [notice.message for notice in spelt_twice(data.table, request, data.groups)]

    fits = list[SampleFit]()
    for first in range(0, len(labels), _AT_ONCE):
        some_labels = labels[first : first + _AT_ONCE]
        fits += (
            _stations(data, some_labels, request, skipped)
            if isinstance(data, Stations)
            else _tests(data, some_labels, request)
        )
        if progress:
            progress("groups", first + len(some_labels), len(labels))
    if not fits:
        raise InputError(next(iter(skipped.values())))

    outcome = FitOutcome(
        format=RESULT_FORMAT,
        command="fit",
        data=table.name,
        by=request.by,
        level=request.level,
        notes=data.table.notes + notes,
        fits=fits,
    )
    outcome = outcome.having(skipped=skipped) if skipped else outcome
    return outcome.having(maxima=True) if request.maxima else outcome


def _stations(
    data: Stations, labels: list[str | None], request: FitRequest, skipped: dict[str, str]
) -> list[SampleFit]:
    """Return the fits of some stations' maxima.

    A station that cannot be fitted is entered in `skipped` with its reason, and the others go on.
    """

    def unless_bad(label: str | None, step: Callable[..., T], *arguments: object) -> list[tuple[str | None, T]]:
        try:
            return [(label, step(*arguments))]
        except InputError as error:
            skipped[str(label)] = str(error)
            return []

    record_by_label = dict(pair for label in labels for pair in unless_bad(label, data.record, label))
    records.fit_together(list(record_by_label.values()), records.CANDIDATES)
    is_brief = len(data.groups) > _IN_FULL
    return [
        fit
        for label, record in record_by_label.items()
        for _, fit in unless_bad(label, of_maxima, label, record, request, is_brief)
    ]


def _tests(data: Database, labels: list[str | None], request: FitRequest) -> list[SampleFit]:
    """Return the fits of some groups of test results. Their likelihoods are first maximised side by side, for speed."""
    samples = list(map(data.sample, labels))
    for dist in ranking.CANDIDATES:
        maximise_all(dist, [sample.observed(tail) for sample in samples for tail in (None, request.tail)])
    return [of_tests(label, sample, request) for label, sample in zip(labels, samples)]
