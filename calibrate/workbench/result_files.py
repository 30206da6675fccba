"""The files that the page offers of a result. Their libraries are loaded only when one is asked for."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..execution.jobs import Progress
from ..reporting.figures import gallery
from ..reporting.tables import frames
from .draft import Draft
from .proposals import result_of, with_proposal
from .solutions import View, proposed_factors, solved_alone


def download(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The report or the workbook of every scenario, or the calculator of the run on the page."""
    file, write = _FILES[view["what"]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write(draft, view, progress, path := Path(folder) / file)
        return {"file": f"{Path(draft.name).stem}-{file}", "bytes": path.read_bytes()}


def _report(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    from ..reporting.documents import page

    result = result_of(with_proposal(draft, view, progress), progress)._with_report_data()
    path.write_text(page.report(result, gallery.pictures(result)[0]), encoding="utf-8")


def _word(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    from ..reporting.documents import page, word

    result = result_of(with_proposal(draft, view, progress), progress)._with_report_data()
    word.write_word(page.contents(result, gallery.pictures(result)[0]), path)


def _workbook(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    from ..reporting.documents.output import sheets
    from ..reporting.documents.workbook import write_workbook

    result = result_of(with_proposal(draft, view, progress), progress)._outcome
    write_workbook(path, sheets(result, frames.all_columns(result.runs)))


def _calculator(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    from ..analyses.calculator.record import calculator
    from ..reporting.calculator.front import write_calculator

    solution, run = solved_alone(draft, view, progress)
    if solution.result.command == "moments":
        raise InputError("a calculator needs factors and a limit state")
    proposed = proposed_factors(draft, run) if draft.proposed else None
    sheets = calculator(solution.case_of(run), run, proposed)
    if sheets.refused:
        raise InputError(f"there is no calculator, because {sheets.refused}")
    write_calculator(solution.result.having(runs=[run]), sheets, path, proposed)


_FILES = {
    "report": ("report.html", _report),
    "word": ("report.docx", _word),
    "workbook": ("results.xlsx", _workbook),
    "calculator": ("calculator.xlsx", _calculator),
}
