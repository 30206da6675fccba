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

#: Numeric labels are compared to this many decimals. Even steps along an axis carry rounding errors; a file's do not.
_DECIMALS = 9


@dataclass(frozen=True)
class Labels:
    """The labels that a variable with `by` needs data for: some columns of the space, and their sets of values."""

    columns: tuple[str, ...]
    #: For each set of values, the labels that the data must have. One of them may be the group's name.
    wanted: dict[tuple[Any, ...], tuple[Any, ...]]

    @cached_property
    def place(self) -> Node:
        """The formula for the index of each component's labels in `wanted`."""
        places = {values: float(place) for place, values in enumerate(self.wanted)}

        def look_up(*columns: Any) -> Any:
            arrays = np.broadcast_arrays(*columns)
            return np.reshape(
                [places[values] for values in zip(*(array.ravel().tolist() for array in arrays))], arrays[0].shape
            )

        return stepwise("label", look_up)(*(leaf(f"column:{name}") for name in self.columns)) if self.columns else ZERO

    def of_each(self, values: Any) -> Node:
        """Return a formula that gives each component its label's value. `values` are in the order of `wanted`."""
        table = np.array(values, dtype=float)
        return (
            stepwise("by label", lambda place: table[place.astype(int)])(self.place)
            if self.columns
            else number(table[0])
        )


#: The labels of a variable without `by`: all the components share one set of data.
ONE_FOR_ALL = Labels((), {(): ()})


def data_keys(entry: entries.Variable) -> DataKeys:
    """Return the keys of a variable that say how its table is read."""
    given = entries.given(entry)
    return DataKeys(**{key.name: given[key.name] for key in fields(DataKeys) if key.name in given})


def table_of(reading: Reading, reference: Any, entry: entries.Variable, expected: Sequence[str]) -> Table:
    """Return a variable's table, read with its options. `expected` are headers that help to find the header row."""
    options: dict[str, Any] = {"sheet": entry.sheet, "decimal": entry.decimal, "encoding": entry.encoding}
    return reading.source.table(reference, expected=expected, **options)


def curves_for(reading: Reading, entry: entries.Variable, labels: Labels) -> Curves:
    """Return a variable's hazard curves, one for each of the labels."""
    keys = data_keys(entry)
    data = HazardTable(table_of(reading, entry.hazard, entry, [*keys.headers, *USUAL_HEADERS]), keys, entry.years)
    curves = Curves.of([data.curve(label) for label in _spellings_in_data(data, keys, labels).values()])
    reading.notes += data.notes
    reading.warn(*data.notices)
    return curves


def fitted_for(reading: Reading, label: str, entry: entries.Variable, labels: Labels) -> Fitted:
    """Return the fit of the variable `label`, and enter its statistics among the study's constants.

    It is fitted only once, so groups that take a variable from the top level share its fit.
    """
    if label not in reading.fitted:
        fitted = _in_requested_form(reading, _fit(reading, entry, labels))
        reading.fitted[label] = fitted
        reading.constants.update({f"{label}.{part}": value for part, value in fitted.statistics.items()})
        reading.warn(*fit_warnings.in_brief([notice for fit in fitted.parts for notice in fit.notices]))
        omissions = [f"{fit.name}: {text[0].lower()}{text[1:-1]}" for fit in fitted.parts for text in fit.omissions]
        reading.notes += omissions[:3]
        reading.notes += [f"{fitted.name}: {len(omissions) - 3:,} more groups have rows left out"] * (
            len(omissions) > 3
        )
    return reading.fitted[label]


def _in_requested_form(reading: Reading, fitted: Fitted) -> Fitted:
    """Return the fit in the form that `reading.statistics` asks for, or unchanged if that is None.

    Comparing the forms "sample" and "predictive" shows what the size of a sample does.
    """
    if isinstance(fitted, ByLabel):
        return replace(fitted, fits={key: _in_requested_form(reading, fit) for key, fit in fitted.fits.items()})
    if reading.statistics is None or not fitted.is_plain_sample:
        return fitted
    predictive = fitted.as_predictive()
    return predictive if reading.statistics == "predictive" else replace(fitted, dist=predictive.dist)


def _fit(reading: Reading, entry: entries.Variable, labels: Labels) -> Fitted:
    """Fit a variable to its prior, its test results or its record of maxima. With `by`, each label gets a fit."""
    dist = cast(str | None, entry.dist)  # a Column has been replaced by the family that it names
    if entry.data is None:
        return _fit_to_tests(Sample.empty("the prior"), entry, dist)
    keys = data_keys(entry)
    if clash := keys.clash():
        raise InputError(clash.format(**{key: key for key in vars(keys)}))

    table = table_of(reading, entry.data, entry, keys.headers)
    data = Database(table, keys) if entry.period is None else Stations(table, keys, _years(reading, entry.period))
    reading.notes += data.table.notes
    spellings = _spellings_in_data(data, keys, labels)
    if isinstance(data, Stations):
        records_by_label = {label: data.record(spelling) for label, spelling in spellings.items()}
        records.fit_together(
            list(records_by_label.values()), [entry.dist] if entry.dist in records.CANDIDATES else records.CANDIDATES
        )
        fits = _fits_of_one_family(
            lambda label, dist: _fit_to_record(records_by_label[label], entry, dist), list(records_by_label), dist
        )
    else:
        samples = {label: data.sample(spelling) for label, spelling in spellings.items()}
        fits = _fits_of_one_family(lambda label, dist: _fit_to_tests(samples[label], entry, dist), list(samples), dist)
    if not keys.by:
        return fits[()]
    reading.warn(*spelt_twice(data.table, keys, data.groups))
    return ByLabel.of(table.name, labels.columns, fits)


def _fits_of_one_family(
    fit: Callable[[Any, str | None], Fitted], labels: Sequence[Any], dist: str | None
) -> dict[Any, Fitted]:
    """Return a fit for each label. Without `dist`, all take the family that is proposed for most of them."""
    fits = {label: fit(label, dist) for label in labels}
    commonest = Counter(fitted.dist for fitted in fits.values()).most_common(1)[0][0]
    return {label: fitted if fitted.dist == commonest else fit(label, commonest) for label, fitted in fits.items()}


def _spellings_in_data(
    data: Stations | Database | HazardTable, keys: DataKeys, labels: Labels
) -> dict[Any, str | None]:
    """Return the spelling in the data for each of the components' labels. The station 00123 is also the number 123."""

    def as_numbers(parts: Sequence[Any]) -> tuple[Any, ...]:
        readings = ([read_number(part, mark) for mark in ".,"] for part in parts)
        return tuple(
            next((round(reading, _DECIMALS) for reading in readings_of_part if not np.isnan(reading)), part)
            for part, readings_of_part in zip(parts, readings)
        )

    as_spelt, by_number = {group.labels: label for label, group in data.groups.items()}, dict[Any, list[str | None]]()
    for parts, label in as_spelt.items():
        by_number.setdefault(as_numbers(parts), []).append(label)

    matched = {}
    for values, wanted in labels.wanted.items():
        candidates = [as_spelt[wanted]] if wanted in as_spelt else by_number.get(as_numbers(wanted), [])
        label_text = ", ".join(part if isinstance(part, str) else f"{part:.15g}" for part in wanted)
        if len(candidates) > 1:
            raise InputError(
                f"{data.table.name}: {keys.by} = {label_text} is spelt {' and '.join(map(repr, candidates))}; spell it "
                "alike"
            )
        if not candidates:
            advice = " To leave some pairs out, list the others as a small table in [space]." * (
                len(labels.columns) > 1
            )
            raise InputError(
                f"{data.table.name}: no row has {keys.by} = {label_text}.{advice} "
                f"{_suggest(label_text, map(str, data.groups))}"
            )
        matched[values] = candidates[0]
    return matched


def _years(reading: Reading, period: Any) -> float | None:
    """Return a period in years, or None if it does not follow from the constants as they are written."""

    def constant(name: str) -> Node:
        if name not in reading.constants:
            raise ExpressionError(name)
        return number(reading.constants[name])

    try:
        return build(parse(period), constant).value if isinstance(period, str) else period
    except ExpressionError:
        return None


def _fit_to_record(record: records.Record, entry: entries.Variable, dist: str | None) -> Fitted:
    """Fit a record of maxima. Refuse a written `occurs` if the record's years of zero give one."""
    fitted = fit_record(record, dist)
    if "occurs" in fitted.statistics and entry.occurs is not None:
        share = fitted.statistics["occurs"]
        raise InputError(f"{fitted.name}: its years of zero give occurs = {share:.3g}; remove that key")
    return fitted


def _fit_to_tests(sample: Sample, entry: entries.Variable, dist: str | None) -> Fitted:
    """Fit test results: as a resistance model with `basic_cov`, as a plain sample, or as a predictive distribution."""
    if entry.basic_cov is not None:
        return fit_model(sample, dist, entry.basic_cov)
    if entry.statistics != "predictive":
        return fit_tests(sample, dist, entry.tail)
    prior = None if entry.prior is None else Knowledge(**vars(entry.prior))
    return fit_predictive(sample, dist or "lognormal", entry.known_cov, prior)
