"""The files that the page offers. The study itself can always be had, even with mistakes in it."""

import io
import tempfile
import warnings
import zipfile
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import InputError
from ..execution.jobs import Progress
from ..reporting.calculator.front import write_calculator
from ..reporting.documents.output import sheets
from ..reporting.documents.workbook import write_workbook
from ..reporting.tables import frames, wording
from . import statements
from .answer import View, analysis, settings_of
from .draft import Draft, file_key


def study_text(draft: Draft) -> str:
    """With the what-if as a scenario or, where the text allows none, as comments."""
    try:
        return draft.published.text
    except InputError:
        changes = [f"# {' '.join(f'{name} = {typed}'.split())}\n" for name, typed in draft.changes.items()]
        return "".join([draft.text, *["\n# The what-if that was not pinned:\n"] * bool(changes), *changes])


def zipped(draft: Draft) -> bytes:
    """The study and its tables. One from outside its folder is put beside it, and the text then names it so."""
    text, tables, renamed = study_text(draft), dict[str, bytes](), dict[str | None, str]()
    references = draft.files_named(text)
    for reference in sorted(references, key=_is_outside):
        path = PurePosixPath(reference.replace("\\", "/"))
        if _is_outside(reference):
            names = (f"{path.stem}{f'-{i}' * (i > 1)}{path.suffix}" for i in count(1))
            renamed[reference] = next(own for own in names if file_key(own) not in map(file_key, tables))
        tables[renamed.get(reference, str(path))] = references[reference]
    named = set(map(draft.upload_for, references))
    tables = {name: own for name, own in draft.uploads.items() if name not in named} | tables

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (tables | {draft.name: statements.with_texts(text, renamed).encode()}).items():
            archive.writestr(name, content)
    return packed.getvalue()


def _is_outside(reference: str) -> bool:
    path = PurePosixPath(reference.replace("\\", "/"))
    return path.is_absolute() or ".." in path.parts or ":" in reference


def download(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The report or the workbook of every scenario, or the calculator of the run on the page."""
    file = {"report": "report.html", "workbook": "results.xlsx", "calculator": "calculator.xlsx"}[view["what"]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if view["what"] == "calculator":
            _write_calculator(draft, view, progress, Path(folder) / file)
        elif view["what"] == "workbook":
            result = analysis(draft.whole())(progress=progress)._outcome
            write_workbook(Path(folder) / file, sheets(result, frames.all_columns(result.runs)))
        else:
            analysis(draft.whole())(progress=progress).report(folder)
        return {"file": f"{Path(draft.name).stem}-{file}", "bytes": (Path(folder) / file).read_bytes()}


def _write_calculator(draft: Draft, view: View, progress: Progress, path: Path) -> None:
    result = analysis(draft.without_draws())(set=settings_of(view.get("case") or {}), progress=progress)._finished()
    found = result.featured.calculator
    if found is None or found.refused:
        raise InputError([*wording.without_calculator(result), "a calculator needs factors and a limit state"][0])
    write_calculator(result, found, path)
