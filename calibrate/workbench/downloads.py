"""The workbench's study as a file or a zip to download. Both can be made even if the study has mistakes."""

import io
import zipfile
from itertools import count
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError
from . import statements, what_if
from .draft import Draft, file_key


def study_text(draft: Draft) -> str:
    """Return the study's text, with the what-if as a scenario and any proposed factors as comments.

    A what-if that cannot be written as a scenario is also given as comments.
    """
    try:
        text, changes = draft.published.text, {}
    except InputError:
        text, changes = draft.text, {what_if.title(name): value for name, value in draft.changes.items()}
    for heading, values in (("The what-if that was not pinned", changes), ("The proposed factors", draft.proposed)):
        lines = [f"# {' '.join(f'{name} = {value}'.split())}\n" for name, value in values.items()]
        text += "".join([f"\n# {heading}:\n", *lines]) * bool(lines)
    return text


def study_file(draft: Draft) -> dict[str, Any]:
    """Return the download of the study's text, with a notice if the study also needs tables."""
    text = study_text(draft)
    tables = ", ".join(draft.files_named(draft.references(text)))
    hint = f"That file holds only the study's text, which also needs {tables}. To pass them on too, download the zip."
    return {"file": draft.name, "bytes": text.encode(), "notice": hint * bool(tables)}


def folder_file(draft: Draft) -> dict[str, Any]:
    """Return the download of the study and its tables as a zip."""
    return {"file": f"{PurePosixPath(draft.name).stem}.zip", "bytes": zipped(draft)}


def zipped(draft: Draft) -> bytes:
    """Return a zip of the study and its tables.

    A table from outside the study's folder is put beside the study, whose text is changed to name it there.
    """
    text, tables, new_names = study_text(draft), dict[str, bytes](), dict[str | None, str]()
    references = draft.files_named(draft.references(text))
    for reference in sorted(references, key=_is_outside):
        path = PurePosixPath(reference.replace("\\", "/"))
        if _is_outside(reference):
            names = (f"{path.stem}{f'-{i}' * (i > 1)}{path.suffix}" for i in count(1))
            new_names[reference] = next(name for name in names if file_key(name) not in map(file_key, tables))
        tables[new_names.get(reference, str(path))] = references[reference]
    used_uploads = set(map(draft.upload_for, references))
    tables = {name: content for name, content in draft.uploads.items() if name not in used_uploads} | tables

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (tables | {draft.name: statements.with_texts(text, new_names).encode()}).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _is_outside(reference: str) -> bool:
    """Return whether a path in the study may lead out of its folder: it is absolute, or has ".." or a colon."""
    path = PurePosixPath(reference.replace("\\", "/"))
    return path.is_absolute() or ".." in path.parts or ":" in reference
