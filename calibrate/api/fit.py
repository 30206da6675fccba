"""Statistics from test results, for the Python API and `calibrate fit`."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analyses.fit.command import fit_table
from ..analyses.fit.request import FitRequest
from ..errors import InputError
from ..reporting.documents.file_names import FIT_PAGE
from ..reporting.tables.fits import fit_rows, fit_warnings
from ..results.fits import FitOutcome
from ..results.format import strict
from ..study.file.source import Source
from .result import warn_of_writing

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from ..reporting.documents.folder import Written


class FitResult:
    """Bias, CoV and distributions of a test database or a record of maxima, whole or by group. Made by `fit`."""

    def __init__(self, outcome: FitOutcome, inputs: Sequence[Path] = ()) -> None:
        self._outcome, self._inputs = outcome, inputs

    @property
    def table(self) -> pd.DataFrame:
        """A row per group: count, bias, CoV, their intervals, the distribution chosen and a [variables] line."""
        import pandas as pd

        return pd.DataFrame(fit_rows(self._outcome))

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of fit.json, in plain Python types."""
        return strict(self._outcome)

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write fit.json, fit.csv, a page and the probability plots. Returns the path of the page."""
        return warn_of_writing(self._write(Path(folder)), Path(folder) / FIT_PAGE)

    def _write(self, folder: Path) -> Written:
        from ..reporting.documents.output import write_fit

        return write_fit(self._outcome, folder, self._inputs)

    def __repr__(self) -> str:
        from ..reporting.documents.terminal import fit_text

        return "\nwarning: ".join([fit_text(self._outcome), *fit_warnings(self._outcome)])


def fit(
    data: str | os.PathLike[str] | pd.DataFrame | pd.Series | ArrayLike,
    *,
    measured: str | None = None,
    predicted: str | None = None,
    column: str | None = None,
    by: str | Sequence[str] | None = None,
    name: str | None = None,
    tail: float = 0.3,
    level: float = 0.95,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    maxima: bool = False,
    year: str | None = None,
    known_cov: float | None = None,
    beta: float = 3.8,
    date: str | None = None,
    year_starts: int | None = None,
    missing: Sequence[float | str] | float | str | None = None,
    censored: str | None = None,
    detrend: bool = False,
    basic_cov: float | None = None,
    rows: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> FitResult:
    """Fit measured / predicted, or one `column` of ratios, separately for each value of the columns `by`.

    `measured` and `predicted` may be formulas of the columns, and `rows` is one that says which rows are kept.

    `tail` is the share of the results that the lower-tail fit uses, `level` the confidence of the intervals,
    and `name` the variable's name in the line to paste. `known_cov` and `beta` are for EN 1990 Annex D's values.

    With `basic_cov`, the model is also judged by EN 1990 D8. `missing` has the marks for no observation, and
    `censored` names a column that is true where a result is only a lower bound.

    With `maxima`, the column is a record, and dated rows are reduced to annual maxima. `year` or `date` may name the
    column of its years or dates, `year_starts` is a year's first month, and `detrend` removes a linear trend.
    """
    marks = () if missing is None else (missing,) if isinstance(missing, str | int | float) else tuple(missing)
    by = by if isinstance(by, str | None) else ", ".join(by) or None
    request = FitRequest(
        column=column, measured=measured, predicted=predicted, by=by, name=name or ("Q" if maxima else "B"), tail=tail,
        level=level, maxima=maxima, year=year, known_cov=known_cov, beta=beta, date=date, year_starts=year_starts,
        missing=marks, censored=censored, detrend=bool(detrend), basic_cov=basic_cov, rows=rows,
    )  # fmt: skip
    request.check()
    if decimal not in (None, ".", ","):
        raise InputError('--decimal: this must be "." or ","')
    source = Source("", {})
    reference = os.fspath(data) if isinstance(data, str | os.PathLike) else data
    table = source.table(reference, progress, sheet=sheet, decimal=decimal, encoding=encoding, expected=request.headers)
    source.files.clear()  # a long table's bytes are not needed again
    return FitResult(fit_table(table, request, progress).having(sha256=source.hashes), source.paths)
