"""A variable's data, read and fitted by the code of `calibrate fit`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple, cast

from ...data import fit_warnings, records
from ...data.columns import DataKeys
from ...data.fitted import ByLabel, Fitted, fit_model, fit_predictive, fit_record, fit_tests
from ...data.predictive import Knowledge
from ...data.stations import Stations
from ...data.tests import Database, Sample
from ...errors import InputError, _suggest
from ...expressions.build import build
from ...expressions.graph import ExpressionError, Node, number
from ...expressions.parser import parse
from ...files.numbers import read_number
from ...files.table import Table
from ..file import entries
from .reading import Reading


class Labels(NamedTuple):
    """What a variable with `by` is fitted for: a column of the space with its distinct values, or the group's name."""

    column: str | None
    values: Sequence[Any]


def table_of(reading: Reading, reference: Any, entry: entries.Variable, expected: Sequence[str]) -> Table:
    options: dict[str, Any] = {"sheet": entry.sheet, "decimal": entry.decimal, "encoding": entry.encoding}
    table = reading.source.table(reference, expected=expected, **options)
    reading.notes += table.notes
    return table


def fitted_for(reading: Reading, label: str, entry: entries.Variable, labels: Labels | None) -> Fitted:
    """Groups that take a variable from the top level share its fit."""
    if label not in reading.fitted:
        fitted = _as_asked(reading, _fit(reading, entry, labels))
        reading.fitted[label] = fitted
        reading.constants.update({f"{label}.{part}": value for part, value in fitted.statistics.items()})
        reading.warn(*fit_warnings.in_brief([notice for own in fitted.parts for notice in own.notices]))
        omissions = [f"{own.name}: {text[0].lower()}{text[1:-1]}" for own in fitted.parts for text in own.omissions]
        reading.notes += omissions[:3]
        reading.notes += [f"{fitted.name}: {len(omissions) - 3:,} more groups have rows left out"] * (
            len(omissions) > 3
        )
    return reading.fitted[label]


def _as_asked(reading: Reading, fitted: Fitted) -> Fitted:
    """To see what the size of a sample does, the reading may want all test results in one form."""
    if isinstance(fitted, ByLabel):
        return replace(fitted, fits={key: _as_asked(reading, own) for key, own in fitted.fits.items()})
    if reading.statistics is None or not fitted.is_plain_sample:
        return fitted
    widened = fitted.as_predictive()
    return widened if reading.statistics == "predictive" else replace(fitted, dist=widened.dist)


def _fit(reading: Reading, entry: entries.Variable, labels: Labels | None) -> Fitted:
    dist = cast(str | None, entry.dist)  # a column's choice has been put in
    if entry.data is None:
        return _of_tests(Sample.empty("the prior"), entry, dist)
    given = entries.given(entry)
    keys = DataKeys(**{own.name: given[own.name] for own in fields(DataKeys) if own.name in given})
    if clash := keys.clash():
        raise InputError(clash.format(**{key: key for key in vars(keys)}))

    table = table_of(reading, entry.data, entry, keys.headers)
    data = Database(table, keys) if entry.period is None else Stations(table, keys, _years(reading, entry.period))
    wanted: dict[Any, str | None] = {None: None} if labels is None else _matched(data, str(keys.by), labels.values)
    if isinstance(data, Stations):
        found = {value: data.record(own) for value, own in wanted.items()}
        records.fit_together(
            list(found.values()), [entry.dist] if entry.dist in records.CANDIDATES else records.CANDIDATES
        )
        fits = _of_one_family(lambda value, dist: _of_record(found[value], entry, dist), list(found), dist)
    else:
        samples = {value: data.sample(own) for value, own in wanted.items()}
        fits = _of_one_family(lambda value, dist: _of_tests(samples[value], entry, dist), list(samples), dist)
    if labels is None:
        return fits[None]
    reading.warn(*table.spelt_twice(str(keys.by), list(map(str, data.groups))))
    return ByLabel.of(table.name, labels.column, fits)


def _of_one_family(
    fit: Callable[[Any, str | None], Fitted], values: Sequence[Any], dist: str | None
) -> dict[Any, Fitted]:
    """Without `dist`, all take the family that is proposed for most."""
    fits = {value: fit(value, dist) for value in values}
    commonest = Counter(own.dist for own in fits.values()).most_common(1)[0][0]
    return {value: own if own.dist == commonest else fit(value, commonest) for value, own in fits.items()}


def _matched(data: Stations | Database, by: str, values: Sequence[Any]) -> dict[Any, str | None]:
    """Each of the components' labels with its spelling in the data. The station 00123 is also the number 123."""
    by_number = {read_number(str(label), "."): label for label in data.groups}
    found = {}
    for value in values:
        found[value] = value if value in data.groups else by_number.get(read_number(value, "."))
        if found[value] is None:
            shown = value if isinstance(value, str) else f"{value:.15g}"
            raise InputError(f"{data.table.name}: no row has {by} = {shown}. {_suggest(shown, map(str, data.groups))}")
    return found


def _years(reading: Reading, period: Any) -> float | None:
    """None unless it follows from the constants as they are written."""

    def constant(name: str) -> Node:
        if name not in reading.constants:
            raise ExpressionError(name)
        return number(reading.constants[name])

    try:
        return build(parse(period), constant).value if isinstance(period, str) else period
    except ExpressionError:
        return None


def _of_record(record: records.Record, entry: entries.Variable, dist: str | None) -> Fitted:
    fitted = fit_record(record, dist)
    if "occurs" in fitted.statistics and entry.occurs is not None:
        share = fitted.statistics["occurs"]
        raise InputError(f"{fitted.name}: its years of zero give occurs = {share:.3g}; remove that key")
    return fitted


def _of_tests(sample: Sample, entry: entries.Variable, dist: str | None) -> Fitted:
    if entry.basic_cov is not None:
        return fit_model(sample, dist, entry.basic_cov)
    if entry.statistics != "predictive":
        return fit_tests(sample, dist, entry.tail)
    prior = None if entry.prior is None else Knowledge(**vars(entry.prior))
    return fit_predictive(sample, dist or "lognormal", entry.known_cov, prior)
