"""A table's fit, whole or by group."""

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
_AT_ONCE = 250  # groups


def fit_table(table: Table, request: FitRequest, progress: Progress | None = None) -> FitOutcome:
    data = Stations(table, request) if request.maxima else Database(table, request)
    labels, notes, skipped = list(data.groups), list[str](), dict[str, str]()
    if len(labels) > limits.GROUPS_FITTED:
        raise InputError(
            f"{table.name}: '{request.by}' makes {len(labels):,} groups, above the limit of {limits.GROUPS_FITTED:,}"
        )
    notes += [notice.message for notice in spelt_twice(data.table, request, data.groups)]

    fits = list[SampleFit]()
    for first in range(0, len(labels), _AT_ONCE):
        own = labels[first : first + _AT_ONCE]
        fits += _stations(data, own, request, skipped) if isinstance(data, Stations) else _tests(data, own, request)
        if progress:
            progress("groups", first + len(own), len(labels))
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
    """A station that cannot be fitted does not cost the others their result. It is entered in `skipped`."""

    def unless_bad(label: str | None, step: Callable[..., T], *arguments: object) -> list[tuple[str | None, T]]:
        try:
            return [(label, step(*arguments))]
        except InputError as error:
            skipped[str(label)] = str(error)
            return []

    found = dict(pair for label in labels for pair in unless_bad(label, data.record, label))
    records.fit_together(list(found.values()), records.CANDIDATES)
    is_brief = len(data.groups) > _IN_FULL
    return [
        fit for label, own in found.items() for _, fit in unless_bad(label, of_maxima, label, own, request, is_brief)
    ]


def _tests(data: Database, labels: list[str | None], request: FitRequest) -> list[SampleFit]:
    samples = list(map(data.sample, labels))
    for dist in ranking.CANDIDATES:
        maximise_all(dist, [own.observed(tail) for own in samples for tail in (None, request.tail)])
    return [of_tests(label, sample, request) for label, sample in zip(labels, samples)]
