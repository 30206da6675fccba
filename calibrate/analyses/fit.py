"""`calibrate fit`: statistics from test results, or from a record of maxima."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..data import fit_warnings, ranking, records, tests
from ..data.annex_d import annex_d_values
from ..data.fitted import Fitted, fit_predictive, fit_record, fit_tests
from ..data.likelihood import LAWS
from ..errors import InputError
from ..files.table import Table
from ..probability.marginal import Array
from ..results.fits import AnnexD, FitOutcome, FittedDistribution, SampleFit, TailFit, Trend
from ..results.records import RESULT_FORMAT

_MOST_GROUPS = 200


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    column: str | None
    measured: str | None
    predicted: str | None
    by: str | None
    name: str
    tail: float
    level: float
    maxima: bool
    year: str | None
    known_cov: float | None
    beta: float

    def check(self) -> None:
        for key, value in (("tail", self.tail), ("level", self.level)):
            if not 0 < value < 1:
                raise InputError(f"--{key}: this must be between 0 and 1, not {value:g}")
        if self.known_cov is not None and not 0 < self.known_cov < 2:
            raise InputError(f"--known-cov: this must be between 0 and 2 (0.1 for 10 %), not {self.known_cov:g}")
        if not 0 < self.beta < 10:
            raise InputError(f"--beta: this must be between 0 and 10, not {self.beta:g}")
        if self.maxima and (self.measured or self.predicted or self.known_cov):
            raise InputError(
                "--maxima takes one --column; --measured, --predicted and --known-cov are for test results"
            )
        if self.year and not self.maxima:
            raise InputError("--year needs --maxima")


def fit_table(table: Table, request: FitRequest) -> FitOutcome:
    besides = request.by and table.find(request.by)
    if request.maxima:
        record = records.read_record(table, request.column, request.year, besides)
        fits = [
            _of_maxima(label, record.part(place, rows), request) for label, rows, place in _groups(table, request.by)
        ]
    else:
        sample = tests.read_sample(table, request.column, request.measured, request.predicted, besides)
        fits = [
            _of_tests(label, sample.part(place, rows), request) for label, rows, place in _groups(table, request.by)
        ]
    outcome = FitOutcome(
        format=RESULT_FORMAT,
        command="fit",
        data=table.name,
        by=request.by,
        level=request.level,
        notes=table.notes,
        fits=fits,
    )
    return outcome.having(maxima=True) if request.maxima else outcome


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


def _line(name: str, keys: Mapping[str, Any]) -> str:
    """An entry of [variables]."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{key} = {text(own)}" for key, own in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:.6g}"

    return f"{name if name.isascii() and name.isidentifier() else text(name)} = {text(keys)}"


def _by_moments(name: str, fitted: Fitted) -> str:
    bias, cov = fitted.statistics["bias"], fitted.statistics["cov"]
    return _line(name, {"dist": fitted.dist, "mean": float(f"{bias:.5g}"), "cov": float(f"{cov:.4g}")})


def _of_tests(group: str | None, sample: tests.Sample, request: FitRequest) -> SampleFit:
    values = sample.values
    if request.known_cov is not None and (values.size < tests.FEWEST or not np.ptp(values)):
        return _of_too_few(group, sample, request)
    fitted = fit_tests(sample, advice="; with --known-cov, one is enough")
    bias_interval, cov_interval = ranking.intervals(values, request.level)

    rankings, tail = [sample.ranked()], None
    if sample.count_in(request.tail) >= tests.FEWEST_IN_TAIL:
        rankings.append(sample.ranked(request.tail))
        tail = _of_tail(sample, request) if rankings[-1] else None

    unfitted = fit_warnings.unfitted(sample.name, ranking.CANDIDATES, *rankings)
    return SampleFit(
        group=group,
        count=values.size,
        bias=fitted.statistics["bias"],
        bias_interval=bias_interval,
        cov=fitted.statistics["cov"],
        cov_interval=cov_interval,
        distributions=list(map(_record, sample.ranked())),
        dist=fitted.dist,
        variable=_by_moments(request.name, fitted),
        tail=tail,
        trend=_trend(sample.trend),
        annex_d=_annex_d(values, request),
        warnings=fitted.notices + unfitted + fit_warnings.few_tests(sample.name, values.size),
        sample=values,
    )


def _of_tail(sample: tests.Sample, request: FitRequest) -> TailFit:
    return TailFit(
        share=request.tail,
        count=sample.count_in(request.tail),
        distributions=list(map(_record, sample.ranked(request.tail))),
        variable=_by_moments(request.name, fit_tests(sample, tail=request.tail)),
    )


def _of_too_few(group: str | None, sample: tests.Sample, request: FitRequest) -> SampleFit:
    """Nothing can be fitted, but a known CoV still gives the predictive distribution."""
    fitted = fit_predictive(tests.Sample(sample.name, sample.values), "lognormal", request.known_cov, None)
    parameters = {"mu": fitted.known.mean, "sigma": fitted.known.scale}
    return SampleFit(
        group=group,
        count=fitted.count,
        bias=fitted.statistics["bias"],
        bias_interval=None,
        cov=fitted.statistics["cov"],
        cov_interval=None,
        distributions=[],
        dist=fitted.dist,
        variable=_line(request.name, {"dist": fitted.dist, "parameters": parameters}),
        tail=None,
        trend=None,
        annex_d=_annex_d(sample.values, request),
        warnings=[],
        sample=sample.values,
    )


def _record(fit: ranking.Fit) -> FittedDistribution:
    return FittedDistribution(**asdict(fit))


def _trend(trend: fit_warnings.Trend | None) -> Trend | None:
    return None if trend is None else Trend(rank_correlation=trend[0], p_value=trend[1])


def _annex_d(sample: Array, request: FitRequest) -> list[AnnexD]:
    known_cov, beta = request.known_cov, request.beta
    return [
        AnnexD(dist=dist, known_cov=known_cov, beta=beta, **annex_d_values(sample, dist, known_cov, beta)._asdict())
        for dist in ("lognormal", "normal")
    ]


def _of_maxima(group: str | None, record: records.Record, request: FitRequest) -> SampleFit:
    fitted, acting = fit_record(record), record.acting
    possible = [dist for dist in records.CANDIDATES if acting.min() > 0 or not LAWS[dist].positive]
    keys = {"dist": fitted.dist, "parameters": record.preferred.parameters, "period": 1}
    return SampleFit(
        group=group,
        count=fitted.count,
        mean=acting.mean(),
        cov=acting.std(ddof=1) / abs(acting.mean()) if acting.mean() else None,
        occurs=record.occurs,
        distributions=[_with_levels(fit, record, request.level) for fit in record.ranked],
        dist=fitted.dist,
        variable=_line(request.name, keys | ({"occurs": record.occurs} if record.occurs < 1 else {})),
        tail=None,
        trend=_trend(record.trend),
        warnings=record.notices(record.ranked) + fit_warnings.unfitted(record.name, possible, record.ranked),
        sample=record.values,
    )


def _with_levels(fit: ranking.Fit, record: records.Record, level: float) -> FittedDistribution:
    levels, intervals = record.return_levels(fit.dist, level)
    years = list(map(str, records.RETURN_PERIODS))
    return _record(fit).having(
        return_levels=dict(zip(years, levels.tolist())),
        return_level_intervals=dict(zip(years, map(tuple, intervals.tolist()))),
    )
