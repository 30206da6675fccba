"""`calibrate fit`: statistics from test results, or from a record of maxima."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from ..data import ranking, records, tests
from ..data.likelihood import LAWS, maximise
from ..data.posterior import Posterior
from ..data.predictive import Knowledge
from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.marginal import Array
from ..results.fits import AnnexD, FitOutcome, FittedDistribution, SampleFit, TailFit, Trend
from ..results.records import RESULT_FORMAT

_MOST_GROUPS = 200
_FEW = 10  # results
_CHARACTERISTIC, _ALPHA_R = 0.05, 0.8  # EN 1990's fractile, and its sensitivity factor for a resistance
RETURN_PERIODS = (10, 50, 100)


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
        ratios, predictions = tests.ratios(table, request.column, request.measured, request.predicted, besides)
        fits = [
            _of_tests(label, ratios[rows], None if predictions is None else predictions[rows], place, request)
            for label, rows, place in _groups(table, request.by)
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


def _by_moments(name: str, dist: str, mean: float, cov: float) -> str:
    return _line(name, {"dist": dist, "mean": float(f"{mean:.5g}"), "cov": float(f"{cov:.4g}")})


def _of_tests(group: str | None, sample: Array, predicted: Array | None, place: str, request: FitRequest) -> SampleFit:
    if request.known_cov is not None and (sample.size < tests.FEWEST or not np.ptp(sample)):
        return _of_too_few(group, sample, request, request.known_cov)
    tests.check_sample(sample, place, advice="; with --known-cov, one is enough")
    bias, cov = ranking.sample_moments(sample)
    bias_interval, cov_interval = ranking.intervals(sample, request.level)
    whole, in_tail = ranking.ranked(sample), math.ceil(request.tail * sample.size)
    lower = ranking.ranked(sample, request.tail) if in_tail >= tests.FEWEST_IN_TAIL else None
    dist, trend, tail = ranking.preferred(whole).dist, ranking.trend(sample, predicted), None
    if lower:
        best = ranking.preferred(lower)
        line = _by_moments(request.name, best.dist, best.mean, best.cov)
        tail = TailFit(share=request.tail, count=in_tail, distributions=list(map(_record, lower)), variable=line)
    notices = tests.trend_warnings(trend, place) + _unfitted(
        place, ranking.CANDIDATES, whole, whole if lower is None else lower
    )
    few = f'{place}: with {sample.size} results the CoV is very uncertain; in a study, use statistics = "predictive"'
    return SampleFit(
        group=group,
        count=sample.size,
        bias=bias,
        bias_interval=bias_interval,
        cov=cov,
        cov_interval=cov_interval,
        distributions=list(map(_record, whole)),
        dist=dist,
        variable=_by_moments(request.name, dist, bias, cov),
        tail=tail,
        trend=trend and Trend(rank_correlation=trend[0], p_value=trend[1]),
        annex_d=_annex_d(sample, request),
        warnings=notices + [Notice("few-results", few)] * (sample.size < _FEW),
        sample=sample,
    )


def _of_too_few(group: str | None, sample: Array, request: FitRequest, cov: float) -> SampleFit:
    """Nothing can be fitted, but a known CoV still gives the predictive distribution."""
    known = Knowledge.of(np.log(sample)).with_known(cov, logarithmic=True)
    return SampleFit(
        group=group,
        count=sample.size,
        bias=sample.mean(),
        bias_interval=None,
        cov=cov,
        cov_interval=None,
        distributions=[],
        dist="lognormal",
        variable=_line(request.name, {"dist": "lognormal", "parameters": {"mu": known.mean, "sigma": known.scale}}),
        tail=None,
        trend=None,
        annex_d=_annex_d(sample, request),
        warnings=[],
        sample=sample,
    )


def _record(fit: ranking.Fit) -> FittedDistribution:
    return FittedDistribution(**asdict(fit))


def _unfitted(name: str, candidates: Sequence[str], *rankings: Sequence[ranking.Fit]) -> list[Notice]:
    lost = [dist for dist in candidates if any(dist not in [fit.dist for fit in own] for own in rankings)]
    message = f"{name}: the fit of {', '.join(lost)} did not converge, and is left out of the ranking"
    return [Notice("fit-failed", message)] * bool(lost)


def _annex_d(sample: Array, request: FitRequest) -> list[AnnexD]:
    """EN 1990 Annex D, D7.2 and D7.3: fractiles of the predictive distribution."""
    found = []
    for dist, values, back in (("lognormal", np.log(sample), math.exp), ("normal", sample, float)):
        known = Knowledge.of(values)
        known = (
            known if request.known_cov is None else known.with_known(request.known_cov, logarithmic=dist == "lognormal")
        )
        k_n, k_dn = known.factor(_CHARACTERISTIC), known.factor(special.ndtr(-_ALPHA_R * request.beta))
        characteristic, design = (back(known.mean - k * known.sd) for k in (k_n, k_dn))
        found.append(
            AnnexD(
                dist=dist,
                known_cov=request.known_cov,
                beta=request.beta,
                k_n=k_n,
                k_dn=k_dn,
                characteristic=characteristic,
                design=design,
                partial_factor=characteristic / design if design > 0 else None,
            )
        )
    return found


def _of_maxima(group: str | None, record: records.Record, request: FitRequest) -> SampleFit:
    record.check()
    fits, trend, acting = record.ranked(), record.trend(), record.acting
    best, possible = record.preferred(fits), [d for d in records.CANDIDATES if acting.min() > 0 or not LAWS[d].positive]
    keys = {"dist": best.dist, "parameters": best.parameters, "period": 1}
    return SampleFit(
        group=group,
        count=record.values.size,
        mean=acting.mean(),
        cov=acting.std(ddof=1) / abs(acting.mean()) if acting.mean() else None,
        occurs=record.occurs,
        distributions=[_with_levels(fit, record, request.level) for fit in fits],
        dist=best.dist,
        variable=_line(request.name, keys | ({"occurs": record.occurs} if record.occurs < 1 else {})),
        tail=None,
        trend=trend and Trend(rank_correlation=trend[0], p_value=trend[1]),
        warnings=record.notices(fits, trend) + _unfitted(record.name, possible, fits),
        sample=record.values,
    )


def _with_levels(fit: ranking.Fit, record: records.Record, level: float) -> FittedDistribution:
    """A return level is exceeded once in so many years on average, the years of zero included."""
    law, values = LAWS[fit.dist], np.sort(record.acting)
    found = maximise(law, values)
    assert found is not None  # it has been fitted before
    chances = 1 / np.array(RETURN_PERIODS)[:, None] / record.occurs
    drawn = Posterior.of(found, values).at((np.arange(4000) + 0.5) / 4000)
    with np.errstate(all="ignore"):
        best, levels = (
            np.where(chances < 1, law.scipy.isf(chances, *law.arguments(*own)), 0) for own in (found.estimate, drawn)
        )
    intervals = np.quantile(levels, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return _record(fit).having(
        return_levels={str(years): float(own) for years, own in zip(RETURN_PERIODS, best[:, 0])},
        return_level_intervals={str(years): (float(a), float(b)) for years, (a, b) in zip(RETURN_PERIODS, intervals)},
    )
