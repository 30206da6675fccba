"""A variable's data, read and fitted by the code of `calibrate fit`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...data import fit_warnings, records
from ...data.columns import DataKeys, spelt_twice
from ...data.fitted import ByLabel, Fitted, fit_model, fit_predictive, fit_record, fit_tests
from ...data.hazard import USUAL_HEADERS, HazardTable
from ...data.predictive import Knowledge
from ...data.stations import Stations
from ...data.tests import Database, Sample
from ...errors import InputError, _suggest
from ...expressions.build import build
from ...expressions.graph import ZERO, ExpressionError, Node, leaf, number
from ...expressions.operations import stepwise
from ...expressions.parser import parse
from ...files.numbers import read_number
from ...files.table import Table
from ...probability.curves import Curves
from ..file import entries
from .reading import Reading

_DECIMALS = 9  # even steps along an axis carry rounding errors, and a file's labels do not


@dataclass(frozen=True)
class Labels:
    """What a variable with `by` is read for: some columns of the space, with each set of values that they have."""

    columns: tuple[str, ...]
    #: By those values, the labels that the data must have. Among them may be the group's name.
    wanted: dict[tuple[Any, ...], tuple[Any, ...]]

    @cached_property
    def place(self) -> Node:
        """Each component's place among the labels."""
        places = {values: float(place) for place, values in enumerate(self.wanted)}

        def look_up(*columns: Any) -> Any:
            each = np.broadcast_arrays(*columns)
            return np.reshape(
                [places[values] for values in zip(*(own.ravel().tolist() for own in each))], each[0].shape
            )

        return stepwise("label", look_up)(*(leaf(f"column:{name}") for name in self.columns)) if self.columns else ZERO

    def of_each(self, values: Any) -> Node:
        """Each component's own, from one for each label."""
        table = np.array(values, dtype=float)
        return (
            stepwise("by label", lambda place: table[place.astype(int)])(self.place)
            if self.columns
            else number(table[0])
        )


#: Of a variable without `by`.
ONE_FOR_ALL = Labels((), {(): ()})


def data_keys(entry: entries.Variable) -> DataKeys:
    given = entries.given(entry)
    return DataKeys(**{key.name: given[key.name] for key in fields(DataKeys) if key.name in given})


def table_of(reading: Reading, reference: Any, entry: entries.Variable, expected: Sequence[str]) -> Table:
    options: dict[str, Any] = {"sheet": entry.sheet, "decimal": entry.decimal, "encoding": entry.encoding}
    return reading.source.table(reference, expected=expected, **options)


def curves_for(reading: Reading, entry: entries.Variable, labels: Labels) -> Curves:
    keys = data_keys(entry)
    data = HazardTable(table_of(reading, entry.hazard, entry, [*keys.headers, *USUAL_HEADERS]), keys, entry.years)
    curves = Curves.of([data.curve(label) for label in _matched(data, keys, labels).values()])
    reading.notes += data.notes
    reading.warn(*data.notices)
    return curves


def fitted_for(reading: Reading, label: str, entry: entries.Variable, labels: Labels) -> Fitted:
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


def _fit(reading: Reading, entry: entries.Variable, labels: Labels) -> Fitted:
    dist = cast(str | None, entry.dist)  # a column's choice has been put in
    if entry.data is None:
        return _of_tests(Sample.empty("the prior"), entry, dist)
    keys = data_keys(entry)
    if clash := keys.clash():
        raise InputError(clash.format(**{key: key for key in vars(keys)}))

    table = table_of(reading, entry.data, entry, keys.headers)
    data = Database(table, keys) if entry.period is None else Stations(table, keys, _years(reading, entry.period))
    reading.notes += data.table.notes
    wanted = _matched(data, keys, labels)
    if isinstance(data, Stations):
        found = {value: data.record(own) for value, own in wanted.items()}
        records.fit_together(
            list(found.values()), [entry.dist] if entry.dist in records.CANDIDATES else records.CANDIDATES
        )
        fits = _of_one_family(lambda value, dist: _of_record(found[value], entry, dist), list(found), dist)
    else:
        samples = {value: data.sample(own) for value, own in wanted.items()}
        fits = _of_one_family(lambda value, dist: _of_tests(samples[value], entry, dist), list(samples), dist)
    if not keys.by:
        return fits[()]
    reading.warn(*spelt_twice(data.table, keys, data.groups))
    return ByLabel.of(table.name, labels.columns, fits)


def _of_one_family(
    fit: Callable[[Any, str | None], Fitted], values: Sequence[Any], dist: str | None
) -> dict[Any, Fitted]:
    """Without `dist`, all take the family that is proposed for most."""
    fits = {value: fit(value, dist) for value in values}
    commonest = Counter(own.dist for own in fits.values()).most_common(1)[0][0]
    return {value: own if own.dist == commonest else fit(value, commonest) for value, own in fits.items()}


def _matched(data: Stations | Database | HazardTable, keys: DataKeys, labels: Labels) -> dict[Any, str | None]:
    """Each of the components' labels with its spelling in the data. The station 00123 is also the number 123."""

    def as_numbers(parts: Sequence[Any]) -> tuple[Any, ...]:
        readings = ([read_number(part, mark) for mark in ".,"] for part in parts)
        return tuple(
            next((round(x, _DECIMALS) for x in both if not np.isnan(x)), part) for part, both in zip(parts, readings)
        )

    as_spelt, by_number = {group.labels: label for label, group in data.groups.items()}, dict[Any, list[str | None]]()
    for parts, label in as_spelt.items():
        by_number.setdefault(as_numbers(parts), []).append(label)

    matched = {}
    for values, wanted in labels.wanted.items():
        candidates = [as_spelt[wanted]] if wanted in as_spelt else by_number.get(as_numbers(wanted), [])
        shown = ", ".join(part if isinstance(part, str) else f"{part:.15g}" for part in wanted)
        if len(candidates) > 1:
            raise InputError(
                f"{data.table.name}: {keys.by} = {shown} is spelt {' and '.join(map(repr, candidates))}; spell it alike"
            )
        if not candidates:
            advice = " To leave some pairs out, list the others as a small table in [space]." * (
                len(labels.columns) > 1
            )
            raise InputError(
                f"{data.table.name}: no row has {keys.by} = {shown}.{advice} {_suggest(shown, map(str, data.groups))}"
            )
        matched[values] = candidates[0]
    return matched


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
