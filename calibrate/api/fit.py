"""Statistics from test results, for the Python API and `calibrate fit`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analyses.fit import fit_tests
from ..errors import InputError
from ..reporting.fits import fit_rows, fit_warnings
from ..results.fits import FitOutcome
from ..results.format import strict
from ..study.source import Source
from .result import told

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


class FitResult:
    """Bias, CoV and distributions of a test database, whole or by group. Made by `fit`."""

    def __init__(self, outcome: FitOutcome) -> None:
        self._outcome = outcome

    @property
    def table(self) -> pd.DataFrame:
        """A row per group: count, bias, CoV, their intervals, the distribution chosen and a [variables] line."""
        import pandas as pd

        return pd.DataFrame(fit_rows(self._outcome))

    def to_dict(self) -> dict[str, Any]:
        return strict(self._outcome)

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write fit.json, fit.csv, a page and the probability plots. Returns the path of the page."""
        from ..reporting.output import write_fit

        return told(write_fit(self._outcome, Path(folder)))

    def __repr__(self) -> str:
        from ..reporting.terminal import fit_text

        return "\nwarning: ".join([fit_text(self._outcome), *fit_warnings(self._outcome)])


def fit(
    data: str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrayLike,
    *,
    measured: str | None = None,
    predicted: str | None = None,
    column: str | None = None,
    by: str | None = None,
    name: str = "B",
    tail: float = 0.3,
    level: float = 0.95,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FitResult:
    """Fit measured / predicted, or one `column` of ratios, separately for each value of the column `by`.

    `tail` is the share of the results that the lower-tail fit uses, `level` the confidence of the intervals,
    and `name` the variable's name in the line to paste.
    """
    for key, value in (("tail", tail), ("level", level)):
        if not 0 < value < 1:
            raise InputError(f"--{key}: this must be between 0 and 1, not {value:g}")
    if decimal not in (None, ".", ","):
        raise InputError('--decimal: this must be "." or ","')
    source, expected = Source("", {}), list(filter(None, (measured, predicted, column, by)))
    reference = os.fspath(data) if isinstance(data, str | os.PathLike) else data
    table = source.table(reference, sheet=sheet, decimal=decimal, encoding=encoding, expected=expected)
    return FitResult(
        fit_tests(table, (column, measured, predicted), by, name, tail, level).having(sha256=source.hashes)
    )
