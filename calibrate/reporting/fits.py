"""What `calibrate fit` shows."""

from collections.abc import Sequence
from typing import Any

from ..results.fits import FitOutcome, SampleFit
from .tables import Number, Table, clean


def fit_tables(record: FitOutcome) -> list[Table]:
    fits, lead = record.fits, [record.by] if record.by else []

    def label(fit: SampleFit) -> list[Any]:
        return [fit.group] * len(lead)

    def interval(ends: Sequence[float]) -> str:
        return f"{ends[0]:.3f} to {ends[1]:.3f}"

    level = f"{record.level:.0%} interval"
    rows = [[*label(f), f.count, f.bias, interval(f.bias_interval), f.cov, interval(f.cov_interval)] for f in fits]
    tables = [Table("statistics", "Measured / predicted", [*lead, "count", "bias", level, "CoV", level], rows)]
    for key, title in (("whole", "Distributions, best first"), ("tail", "Fitted to the lower tail, best first")):
        rows = [
            [*label(fit), own.dist, own.mean, own.cov, Number(own.aic - found[0].aic, ".1f")]
            + [own.anderson_darling] * (key == "whole")
            for fit in fits
            if (found := getattr(fit.tail if key == "tail" else fit, "distributions", None))
            for own in found
        ]
        header = [*lead, "distribution", "mean", "CoV", "ΔAIC"] + ["Anderson–Darling"] * (key == "whole")
        note = "Within about 2 of the best, the data cannot choose. Gumbel is proposed only if it wins by more." * (
            key == "whole"
        )
        tables += [Table(key, title, header, rows, note=note)] * bool(rows)
    return tables


def fit_lines(record: FitOutcome) -> list[str]:
    """The text to paste into a study."""
    lines = ["[variables]"]
    for fit in record.fits:
        lines += [" ".join(f"# {record.by} = {fit.group}".split())] * bool(record.by) + [fit.variable]
        if fit.tail:
            lines.append(f"# from the lowest {fit.tail.count} results: {fit.tail.variable}")
    return lines


def fit_rows(record: FitOutcome) -> list[dict[str, Any]]:
    """A flat record for each group."""
    return [
        {"group": fit.group, "count": fit.count}
        | dict(zip(("bias", "bias_low", "bias_high"), (fit.bias, *fit.bias_interval)))
        | dict(zip(("cov", "cov_low", "cov_high"), (fit.cov, *fit.cov_interval)))
        | {"dist": fit.dist, "variable": fit.variable}
        for fit in record.fits
    ]


def fit_warnings(record: FitOutcome) -> list[str]:
    return [clean(line) for line in [notice.message for fit in record.fits for notice in fit.warnings] + record.notes]
