"""The files that the page offers of a result. Their libraries are loaded only when one is asked for."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..execution.jobs import Progress
from ..reporting.figures import gallery
from ..reporting.tables import frames, wording
from .answer import View, analysis, settings_of
from .draft import Draft


def download(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The report or the workbook of every scenario, or the calculator of the run on the page."""
    file, write = _FILES[view["what"]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write(draft, view, progress, path := Path(folder) / file)
        return {"file": f"{Path(draft.name).stem}-{file}", "bytes": path.read_bytes()}


def _report(draft: Draft, _: View, progress: Progress, path: Path) -> None:
    from ..reporting.documents import page

    result = analysis(draft.whole())(progress=progress)._finished()
    path.write_text(page.report(result, gallery.pictures(result)[0]), encoding="utf-8")


def _workbook(draft: Draft, _: View, progress: Progress, path: Path) -> None:
    from ..reporting.documents.output import sheets
    from ..reporting.documents.workbook import write_workbook

    result = analysis(draft.whole())(progress=progress)._outcome
    write_workbook(path, sheets(result, frames.all_columns(result.runs)))


def _calculator(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    from ..reporting.calculator.front import write_calculator

    result = analysis(draft.without_draws())(set=settings_of(view.get("case") or {}), progress=progress)._finished()
    found = result.featured.calculator
    if found is None or found.refused:
        raise InputError([*wording.without_calculator(result), "a calculator needs factors and a limit state"][0])
    write_calculator(result, found, path)


_FILES = {
    "report": ("report.html", _report),
    "workbook": ("results.xlsx", _workbook),
    "calculator": ("calculator.xlsx", _calculator),
}
