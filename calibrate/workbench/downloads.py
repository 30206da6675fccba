"""The study as a file or a folder. It can always be had, even with mistakes in it."""

import io
import zipfile
from itertools import count
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError
from . import statements, what_if
from .draft import Draft, file_key


def study_text(draft: Draft) -> str:
    """With the what-if as a scenario. What cannot be written as one is there as comments."""
    try:
        text, changes = draft.published.text, {}
    except InputError:
        text, changes = draft.text, {what_if.title(name): typed for name, typed in draft.changes.items()}
    for heading, values in (("The what-if that was not pinned", changes), ("The proposed factors", draft.proposed)):
        lines = [f"# {' '.join(f'{name} = {typed}'.split())}\n" for name, typed in values.items()]
        text += "".join([f"\n# {heading}:\n", *lines]) * bool(lines)
    return text


def study_file(draft: Draft) -> dict[str, Any]:
    text = study_text(draft)
    tables = ", ".join(draft.files_named(draft.references(text)))
    hint = f"That file holds only the study's text, which also needs {tables}. To pass them on too, download the zip."
    return {"file": draft.name, "bytes": text.encode(), "notice": hint * bool(tables)}


def folder_file(draft: Draft) -> dict[str, Any]:
    return {"file": f"{PurePosixPath(draft.name).stem}.zip", "bytes": zipped(draft)}


def zipped(draft: Draft) -> bytes:
    """The study and its tables. One from outside its folder is put beside it, and the text then names it so."""
    text, tables, renamed = study_text(draft), dict[str, bytes](), dict[str | None, str]()
    references = draft.files_named(draft.references(text))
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
