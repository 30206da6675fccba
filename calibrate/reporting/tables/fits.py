"""The tables, the lines for a study and the warnings that `calibrate fit` shows."""

from collections.abc import Callable, Iterable
from typing import Any

from ...data.fit_warnings import in_brief
from ...errors import Notice
from ...results.fits import AnnexD, FitOutcome, FittedDistribution, SampleFit
from .table import Name, Number, Table, clean, one_line
from .wording import merged_messages

#: Up to so many groups are shown in full. Of more, only so many are shown, in one table.
_MOST_IN_FULL, _SHOWN_OF_MANY = 200, 20


def _interval(interval: tuple[float, float] | None, form: str = ".3f") -> str | None:
    return interval and f"{interval[0]:{form}} to {interval[1]:{form}}"


def _table(
    record: FitOutcome,
    key: str,
    title: str,
    header: list[str],
    rows: Callable[[SampleFit], Iterable[list[Any]]],
    note: str = "",
) -> Table:
    """Return a table of the rows that `rows` gives for each group's fit, led by the group's label if there is one."""
    lead = [record.by] if record.by else []
    return Table(
        key,
        title,
        lead + header,
        [[fit.group] * len(lead) + row for fit in record.fits for row in rows(fit)],
        note=note,
    )


def _ranking(distributions: list[FittedDistribution]) -> list[list[Any]]:
    """Return a row for each of the ranked distributions, with its AIC relative to the best."""
    return [
        [
            distribution.dist,
            distribution.mean,
            distribution.cov,
            Number(distribution.aic - distributions[0].aic, ".1f"),
            distribution.anderson_darling,
        ]
        for distribution in distributions
    ]


def fit_tables(record: FitOutcome) -> list[Table]:
    """Return the tables of a fit to test results or to a record of maxima."""
    if len(record.fits) > _MOST_IN_FULL:
        return [_of_many(record)]
    steps = _table(record, "steps", "What was done to the rows", ["steps"], lambda fit: [[step] for step in fit.steps])
    return [table for table in [*(_of_maxima if record.maxima else _of_tests)(record), steps] if table.rows]


def _of_many(record: FitOutcome) -> Table:
    """Return one table that stands for very many groups, with a row for each of the first few."""
    rows = fit_rows(record.having(fits=record.fits[:_SHOWN_OF_MANY]))
    keys = [key for key in rows[0] if key not in ("group", "variable") and not key.endswith(("_low", "_high"))]
    return Table(
        "statistics",
        f"The first {_SHOWN_OF_MANY} of {len(record.fits):,} groups",
        [str(record.by), *keys],
        [
            [row["group"], *(Number(cell, ".4g") if isinstance(cell := row[key], float) else cell for key in keys)]
            for row in rows
        ],
        note="With --out, fit.csv has a row for each, and fit.json has everything.",
    )


def _of_model(record: FitOutcome) -> list[Table]:
    """Return the table of EN 1990 D8, if the fit has that."""
    if (rule := record.fits[0].annex_d8) is None:
        return []

    def rows(fit: SampleFit) -> list[list[Any]]:
        model = fit.annex_d8
        return (
            [
                [
                    model.b,
                    model.V_delta,
                    model.V_r,
                    model.k_n,
                    model.characteristic,
                    model.k_dn,
                    model.design,
                    model.partial_factor,
                ]
            ]
            if model
            else []
        )

    header = [
        "b",
        Name("V_delta"),
        Name("V_r"),
        Name("k_n"),
        "characteristic",
        Name("k_d,n"),
        "design",
        "partial factor",
    ]
    note = f"Per unit of prediction, with V_rt = {rule.basic_cov:g} and 0.8 × β = {0.8 * rule.beta:.3g}."
    return [_table(record, "model", "As a resistance model, by EN 1990 Annex D, D8", header, rows, note)]


def _of_property(record: FitOutcome, rule: AnnexD) -> Table:
    """Return the table of EN 1990 D7. `rule` is any of its results, and gives the β and the CoV that all share."""
    known = "unknown" if rule.known_cov is None else f"known to be {rule.known_cov:g}"
    is_model = record.fits[0].predicted is not None and record.fits[0].annex_d8 is None
    return _table(
        record,
        "annex",
        f"As a single property, by EN 1990 Annex D, D7, with the CoV {known}",
        ["distribution", Name("k_n"), "characteristic", Name("k_d,n"), "design", "partial factor"],
        lambda fit: [
            [
                values.dist,
                values.k_n,
                values.characteristic,
                values.k_dn,
                Number(values.design, ".4f"),
                values.partial_factor,
            ]
            for values in fit.annex_d
        ],
        f"The 5 % fractile, and the design value for 0.8 × β = {0.8 * rule.beta:.3g}; no conversion factor."
        + " A resistance model needs D8 instead: give --basic-cov." * is_model,
    )


def _of_tests(record: FitOutcome) -> list[Table]:
    """Return the tables of a fit to test results."""
    level, ranking = f"{record.level:.0%} interval", ["distribution", "mean", "CoV", "ΔAIC"]
    rules = [rule for fit in record.fits for rule in fit.annex_d]
    return [
        _table(
            record,
            "statistics",
            "Measured / predicted",
            ["count", "bias", level, "CoV", level],
            lambda fit: [[fit.count, fit.bias, _interval(fit.bias_interval), fit.cov, _interval(fit.cov_interval)]],
            "EN 1990 Annex D does not cover censored results, so it is not applied to samples that have them."
            * any(fit.censored for fit in record.fits),
        ),
        *_of_model(record),
        *(_of_property(record, rule) for rule in rules[:1]),
        _table(
            record,
            "whole",
            "Distributions, best first",
            [*ranking, "Anderson–Darling"],
            lambda fit: _ranking(fit.distributions),
            "The data cannot distinguish distributions whose ΔAIC is below about 2. The Gumbel distribution of maxima "
            "is proposed only if it is the best by more than that.",
        ),
        _table(
            record,
            "tail",
            "Fitted to the lower tail, best first",
            ranking,
            lambda fit: [row[:-1] for row in _ranking(fit.tail.distributions)] if fit.tail else [],
        ),
    ]


def _of_maxima(record: FitOutcome) -> list[Table]:
    """Return the tables of a fit to a record of maxima."""
    periods = list(record.fits[0].distributions[0].return_levels)

    def levels(fit: SampleFit) -> list[list[Any]]:
        form = ".0f" if 1e4 <= max(fit.distributions[0].return_levels.values()) < 1e9 else ".4g"
        return [
            [
                distribution.dist,
                *(
                    f"{distribution.return_levels[period]:{form}} "
                    f"({_interval(distribution.return_level_intervals[period], form)})"
                    for period in periods
                ),
            ]
            for distribution in fit.distributions
        ]

    def parameters(fit: SampleFit) -> list[list[Any]]:
        texts = (
            ", ".join(f"{key} = {value:.4g}" for key, value in distribution.parameters.items())
            for distribution in fit.distributions
        )
        return [[row[0], text, *row[3:]] for row, text in zip(_ranking(fit.distributions), texts)]

    return [
        _table(
            record,
            "statistics",
            "The record of maxima",
            ["years", "share that is not zero", "mean of those", "their CoV"],
            lambda fit: [
                [fit.count, fit.occurs, Number(fit.mean, ".4g" if abs(fit.mean or 0) < 1e4 else ".0f"), fit.cov]
            ],
        ),
        _table(
            record,
            "levels",
            f"Return levels, with {record.level:.0%} intervals",
            ["distribution", *(f"{period} years" for period in periods)],
            levels,
        ),
        _table(
            record,
            "whole",
            "Distributions, best first",
            ["distribution", "parameters", "ΔAIC", "Anderson–Darling"],
            parameters,
            "Gumbel is proposed unless another distribution has an AIC that is lower by 2, or by 5 if its tail is far "
            "thinner. A positive GEV shape means a heavy upper tail.",
        ),
    ]


def fit_lines(record: FitOutcome) -> list[str]:
    """Return the lines to paste into a study."""
    lines = ["[variables]"]
    if len(record.fits) > _MOST_IN_FULL:
        lines.append(
            one_line(f'# A variable with data and by = "{record.by}" gives each component its own fit. The first:')
        )
    for fit in record.fits if len(record.fits) <= _MOST_IN_FULL else record.fits[:1]:
        lines += [one_line(f"# {record.by} = {fit.group}")] * bool(record.by) + [fit.variable]
        if fit.tail:
            lines.append(f"# from the lowest {fit.tail.count} results: {fit.tail.variable}")
        if (model := fit.annex_d8) is not None:
            lines.append(f"# by D8, with the basic variables: lognormal, mean = {model.b:.5g}, cov = {model.V_r:.4g}")
        if fit.trend and fit.trend.variable:
            lines += [
                "# or inside lowest(…), with the trend continued from the end of the last year:",
                f"# {fit.trend.variable}",
            ]
    return lines


def fit_rows(record: FitOutcome) -> list[dict[str, Any]]:
    """Return a flat record for each group, as fit.csv has it."""
    return [
        {"group": fit.group, "count": fit.count} | _figures(fit) | {"dist": fit.dist, "variable": fit.variable}
        for fit in record.fits
    ]


def _figures(fit: SampleFit) -> dict[str, Any]:
    """Return the main numbers of one group's fit, by their column in fit.csv."""
    if fit.occurs is not None:
        levels = next(distribution.return_levels for distribution in fit.distributions if distribution.dist == fit.dist)
        return {"mean": fit.mean, "cov": fit.cov, "occurs": fit.occurs} | {
            f"level_{period}": level for period, level in levels.items()
        }
    figures: dict[str, Any] = {}
    for key, value, interval in (("bias", fit.bias, fit.bias_interval), ("cov", fit.cov, fit.cov_interval)):
        figures |= dict(zip((key, f"{key}_low", f"{key}_high"), (value, *(interval or (None, None)))))
    keys = "characteristic", "design", "partial_factor"
    figures |= {key: getattr(fit.annex_d[0], key) if fit.annex_d else None for key in keys}
    return figures | {f"d8_{key}": getattr(fit.annex_d8, key) for key in ("b", "V_delta", *keys) if fit.annex_d8}


def fit_warnings(record: FitOutcome) -> list[str]:
    """Return the warnings and notes of a fit as lines. Among many groups, a few of each kind stand for all."""
    notices = [notice for fit in record.fits for notice in fit.warnings]
    notices += [Notice("fit-failed", f"{message}. It is left out") for message in record.skipped.values()]
    shown = in_brief(notices) if len(record.fits) > _SHOWN_OF_MANY else notices
    return [clean(line) for line in merged_messages(shown) + record.notes]
