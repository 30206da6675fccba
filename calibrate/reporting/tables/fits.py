"""What `calibrate fit` shows."""

from collections.abc import Callable, Iterable
from typing import Any

from ...results.fits import FitOutcome, FittedDistribution, SampleFit
from .table import Name, Number, Table, clean, one_line


def _interval(ends: tuple[float, float] | None, form: str = ".3f") -> str | None:
    return ends and f"{ends[0]:{form}} to {ends[1]:{form}}"


def _table(
    record: FitOutcome,
    key: str,
    title: str,
    header: list[str],
    rows: Callable[[SampleFit], Iterable[list[Any]]],
    note: str = "",
) -> Table:
    lead = [record.by] if record.by else []
    return Table(
        key,
        title,
        lead + header,
        [[fit.group] * len(lead) + row for fit in record.fits for row in rows(fit)],
        note=note,
    )


def _ranking(found: list[FittedDistribution]) -> list[list[Any]]:
    return [[own.dist, own.mean, own.cov, Number(own.aic - found[0].aic, ".1f"), own.anderson_darling] for own in found]


def fit_tables(record: FitOutcome) -> list[Table]:
    return [table for table in (_of_maxima if record.maxima else _of_tests)(record) if table.rows]


def _of_tests(record: FitOutcome) -> list[Table]:
    level, ranking, rule = (
        f"{record.level:.0%} interval",
        ["distribution", "mean", "CoV", "ΔAIC"],
        record.fits[0].annex_d[0],
    )
    known = "unknown" if rule.known_cov is None else f"known to be {rule.known_cov:g}"
    return [
        _table(
            record,
            "statistics",
            "Measured / predicted",
            ["count", "bias", level, "CoV", level],
            lambda f: [[f.count, f.bias, _interval(f.bias_interval), f.cov, _interval(f.cov_interval)]],
        ),
        _table(
            record,
            "annex",
            f"By EN 1990 Annex D, with the CoV {known}",
            ["distribution", Name("k_n"), "characteristic", Name("k_d,n"), "design", "partial factor"],
            lambda f: [
                [d.dist, d.k_n, d.characteristic, d.k_dn, Number(d.design, ".4f"), d.partial_factor] for d in f.annex_d
            ],
            f"The 5 % fractile, and the design value for 0.8 × β = {0.8 * rule.beta:.3g}; no conversion factor.",
        ),
        _table(
            record,
            "whole",
            "Distributions, best first",
            [*ranking, "Anderson–Darling"],
            lambda f: _ranking(f.distributions),
            "Within about 2 of the best, the data cannot choose. Gumbel is proposed only if it wins by more.",
        ),
        _table(
            record,
            "tail",
            "Fitted to the lower tail, best first",
            ranking,
            lambda f: [row[:-1] for row in _ranking(f.tail.distributions)] if f.tail else [],
        ),
    ]


def _of_maxima(record: FitOutcome) -> list[Table]:
    periods = list(record.fits[0].distributions[0].return_levels)

    def levels(fit: SampleFit) -> list[list[Any]]:
        return [
            [
                own.dist,
                *(f"{own.return_levels[t]:.4g} ({_interval(own.return_level_intervals[t], '.4g')})" for t in periods),
            ]
            for own in fit.distributions
        ]

    def parameters(fit: SampleFit) -> list[list[Any]]:
        texts = (
            ", ".join(f"{key} = {value:.4g}" for key, value in own.parameters.items()) for own in fit.distributions
        )
        return [[row[0], text, *row[3:]] for row, text in zip(_ranking(fit.distributions), texts)]

    return [
        _table(
            record,
            "statistics",
            "The record of maxima",
            ["years", "share that is not zero", "mean of those", "their CoV"],
            lambda f: [[f.count, f.occurs, Number(f.mean, ".4g"), f.cov]],
        ),
        _table(
            record,
            "levels",
            f"Return levels, with {record.level:.0%} intervals",
            ["distribution", *(f"{t} years" for t in periods)],
            levels,
        ),
        _table(
            record,
            "whole",
            "Distributions, best first",
            ["distribution", "parameters", "ΔAIC", "Anderson–Darling"],
            parameters,
            "Gumbel is proposed unless another wins by 2. A positive GEV shape is a heavy upper tail.",
        ),
    ]


def fit_lines(record: FitOutcome) -> list[str]:
    """The text to paste into a study."""
    lines = ["[variables]"]
    for fit in record.fits:
        lines += [one_line(f"# {record.by} = {fit.group}")] * bool(record.by) + [fit.variable]
        if fit.tail:
            lines.append(f"# from the lowest {fit.tail.count} results: {fit.tail.variable}")
    return lines


def fit_rows(record: FitOutcome) -> list[dict[str, Any]]:
    """A flat record for each group."""
    return [
        {"group": fit.group, "count": fit.count} | _figures(fit) | {"dist": fit.dist, "variable": fit.variable}
        for fit in record.fits
    ]


def _figures(fit: SampleFit) -> dict[str, Any]:
    if fit.occurs is not None:
        levels = next(own.return_levels for own in fit.distributions if own.dist == fit.dist)
        return {"mean": fit.mean, "cov": fit.cov, "occurs": fit.occurs} | {
            f"level_{t}": own for t, own in levels.items()
        }
    found: dict[str, Any] = {}
    for key, value, ends in (("bias", fit.bias, fit.bias_interval), ("cov", fit.cov, fit.cov_interval)):
        found |= dict(zip((key, f"{key}_low", f"{key}_high"), (value, *(ends or (None, None)))))
    return found | {key: getattr(fit.annex_d[0], key) for key in ("characteristic", "design", "partial_factor")}


def fit_warnings(record: FitOutcome) -> list[str]:
    return [clean(line) for line in [notice.message for fit in record.fits for notice in fit.warnings] + record.notes]
