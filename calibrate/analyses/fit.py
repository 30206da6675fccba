"""`calibrate fit`: statistics from test results."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, astuple

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability import fitting
from ..probability.marginal import Array
from ..results.fits import FitOutcome, SampleFit
from ..results.records import RESULT_FORMAT
from ..study import samples

_MOST_GROUPS = 200


def fit_tests(
    table: Table, columns: tuple[str | None, ...], by: str | None, variable: str, tail: float, level: float
) -> FitOutcome:
    """`columns` are the names of the ratio, the measured and the predicted column."""
    column, measured, predicted = columns
    ratios, predictions = samples.ratios(table, column, measured, predicted, besides=by and table.find(by))
    fits = [
        _summarise(
            label, ratios[rows], None if predictions is None else predictions[rows], place, variable, tail, level
        )
        for label, rows, place in _groups(table, by)
    ]
    return FitOutcome(
        format=RESULT_FORMAT, command="fit", data=table.name, by=by, level=level, notes=table.notes, fits=fits
    )


def _groups(table: Table, by: str | None) -> list[tuple[str | None, Array, str]]:
    """Each group's label, its rows, and its name in a message."""
    if not by:
        return [(None, np.ones(len(table.rows), dtype=bool), table.name)]
    labels = table.labels(table.find(by))
    if np.any(labels == ""):
        raise InputError(f"{table.place(table.find(by), (labels == '').argmax())}: the cell is empty; name its group")
    groups = list(dict.fromkeys(labels))
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"{table.name}: '{by}' makes {len(groups):,} groups, above the limit of {_MOST_GROUPS}")
    return [(label, labels == label, f"{table.name}, {by} = {label}") for label in groups]


def _summarise(
    group: str | None, sample: Array, predicted: Array | None, name: str, variable: str, tail: float, level: float
) -> SampleFit:
    samples.check_sample(sample, name)
    bias, cov = fitting.sample_moments(sample)
    bias_interval, cov_interval = fitting.intervals(sample, level)
    whole = fitting.ranked(sample)
    dist = fitting.preferred(whole).dist
    in_tail = math.ceil(tail * sample.size)
    lower = fitting.ranked(sample, tail) if in_tail >= samples.FEWEST_IN_TAIL else []
    slope = fitting.trend(sample, predicted)
    key = variable if variable.isascii() and variable.isidentifier() else json.dumps(variable, ensure_ascii=False)

    def line(family: str, mean: float, spread: float) -> str:
        return f'{key} = {{ dist = "{family}", mean = {mean:.5g}, cov = {spread:.4g} }}'

    return SampleFit.model_validate(
        {
            "group": group,
            "count": int(sample.size),
            "bias": bias,
            "bias_interval": bias_interval,
            "cov": cov,
            "cov_interval": cov_interval,
            "distributions": [asdict(found) for found in whole],
            "dist": dist,
            "variable": line(dist, bias, cov),
            "tail": {
                "share": tail,
                "count": in_tail,
                "distributions": [asdict(found) for found in lower],
                "variable": line(*astuple(fitting.preferred(lower))[:3]),
            }
            if lower
            else None,
            "trend": slope and {"rank_correlation": slope[0], "p_value": slope[1]},
            "warnings": samples.sample_warnings(sample, slope, name)
            + _unfitted(name, fitting.CANDIDATES, whole, lower or whole),
            "sample": sample,
        }
    )


def _unfitted(name: str, candidates: Sequence[str], *rankings: Sequence[fitting.Fit]) -> list[Notice]:
    lost = [dist for dist in candidates if any(dist not in [fit.dist for fit in own] for own in rankings)]
    message = f"{name}: the fit of {', '.join(lost)} did not converge, and is left out of the ranking"
    return [Notice("fit-failed", message)] * bool(lost)
