"""The Result of the Python API."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..results.format import read, write
from ..results.records import Outcome

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """What an analysis found. Made by a Study or by `load_result`, not directly."""

    def __init__(self, outcome: Outcome, complete: Callable[[Outcome], Outcome] | None = None) -> None:
        self._outcome, self._complete = outcome, complete

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_complete": None}

    @property
    def factors(self) -> pd.DataFrame:
        """A row per run: its case, the factors, the objective and the statistics of β."""
        from ..reporting.tables.frames import factor_frame

        return factor_frame(self._outcome.runs)

    @property
    def components(self) -> pd.DataFrame:
        """A row per run and component."""
        from ..reporting.tables.frames import component_frame

        if any(run.blocks is None for run in self._outcome.runs):
            raise InputError("this result is a summary and has no components; run again without summary")
        return component_frame(self._outcome.runs)

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Every run's warnings, each with `run` (its index), `code` and `message`."""
        return [{"run": i} | vars(found) for i, run in enumerate(self._outcome.runs) for found in run.warnings]

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        return json.loads("".join(write(self._outcome, indent=None)))

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, tables, figures and result.json into `folder`. Returns the path of report.html."""
        from ..reporting.documents.output import write_all

        return told(write_all(self._finished(), Path(folder)))

    def _finished(self) -> Outcome:
        """The record, with what only a report needs."""
        if self._complete is not None:
            self._outcome, self._complete = self._complete(self._outcome), None
        return self._outcome

    def __repr__(self) -> str:
        from ..reporting.documents.terminal import result_text
        from ..reporting.tables.wording import warning_lines

        return "\nwarning: ".join([result_text(self._outcome), *warning_lines(self._outcome)])

    def _repr_html_(self) -> str:
        from ..reporting.documents.page import fragment

        return fragment(self._outcome)


def told(written: tuple[Path, list[str]]) -> Path:
    """The page, with what went wrong in drawing it raised as Python warnings."""
    for line in written[1]:
        warnings.warn(line, stacklevel=3)
    return written[0]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result.json, or the folder that holds one."""
    return Result(read(Path(path) / "result.json" if Path(path).is_dir() else Path(path)))


def compare(a: Result, b: Result) -> pd.DataFrame:
    """Two results side by side: a row for each factor and statistic of each pair of runs."""
    import pandas as pd

    from ..reporting.tables.comparison import comparison

    return pd.DataFrame(comparison(a._outcome, b._outcome))
