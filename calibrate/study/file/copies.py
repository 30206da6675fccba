"""An output folder's `inputs/`: a copy of every file that a result was made from, and a list of those files.

The folder may come from someone else. So a study in it reads only the files that the list names, and those must lie
within the folder. No plugin is run unless the user names it.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from ... import limits
from ...errors import InputError
from ...files.rows import as_frame, frame_rows
from ...files.text import decode, read_bytes
from .source import SHIPPED, Source, digest, parse_toml

FOLDER, LIST = "inputs", "inputs.json"
_FROM_PYTHON, _FRAME = "study.json", "<DataFrame>"
_UNSAFE = re.compile(r'[\x00-\x1f<>:"|?*\\]|^[. ]|[. ]$')  # what some system forbids in a file's name


class Listed(BaseModel):
    """One input file, as inputs.json lists it."""

    #: Relative to inputs/.
    path: str
    sha256: str
    #: False for a file that is too large. To rerun, put it at its path.
    copied: bool = True


class InputList(BaseModel):
    """The file inputs.json."""

    format: Literal[1] = 1
    command: Literal["run", "assess", "design-values", "moments", "explain"]
    #: The study's name in messages. `study` is the key of its own file in `files`.
    name: str
    study: str
    options: dict[str, Any]
    #: By the name that the study or the command gave it.
    files: dict[str, Listed]
    plugins: list[str] = []
    #: The names of the Python functions, so that the study can be read without running any.
    functions: list[str] = []
    #: The real name of each study that was reached through a symbolic link.
    links: dict[str, str] = {}


@dataclass(frozen=True)
class Copies:
    """The input files of one result: their list, and a function that reads each."""

    listing: InputList
    #: The bytes of a file, by its key in the listing.
    content: Callable[[str], bytes]

    @classmethod
    def of(cls, source: Source, command: Any, options: Mapping[str, Any]) -> Copies | None:
        """Return the inputs of a study that was run with this command and these options.

        Return None if the study or an option holds a Python callable, which no file can store.
        """
        try:
            options = json.loads(json.dumps(options, default=_as_json))
            study_content = (
                source.content or (source.text or json.dumps(source.written, default=_as_json, indent=1)).encode()
            )
        except TypeError:
            return None
        study_key = (
            _FROM_PYTHON if source.text is None else PureWindowsPath(next(iter(source.hashes), source.name)).name
        )
        contents = {study_key: study_content, **source.files, **source.plugins}
        files = {
            name: Listed(
                path=_path_for(name), sha256=source.hashes.get(name) or digest(content), copied=_is_small(content)
            )
            for name, content in contents.items()
        }
        listing = InputList(
            command=command,
            name=source.name,
            study=study_key,
            options=dict(options),
            files=files,
            plugins=list(source.plugins),
            functions=list(source.functions),
            links=source.links,
        )
        return cls(listing, contents.__getitem__)

    @classmethod
    def in_folder(cls, folder: Path, hashes: Mapping[str, str]) -> Copies:
        """Return the inputs that are saved in an output folder.

        `hashes` are those that the folder's result records. Inputs that belong to another result are refused.
        """
        if not os.path.lexists(folder / FOLDER / LIST):
            raise InputError(
                f"{folder} has no {FOLDER}/{LIST}. Only --out saves the inputs, and not for a study with Python "
                "callables in it, nor in releases before 0.4; run the study again with --out"
            )
        try:
            listing = InputList.model_validate(json.loads(_read_copy(folder, LIST, limits.STUDY_BYTES)))
        except InputError:
            raise
        except (ValidationError, ValueError, RecursionError):
            raise InputError(
                f"{folder / FOLDER / LIST} is damaged, or from a later release; ask for it again"
            ) from None
        listed_hashes = {name: file.sha256 for name, file in listing.files.items() if name != _FROM_PYTHON}
        if listed_hashes != {
            name: sha256 for name, sha256 in hashes.items() if not name.startswith("DataFrame ")
        } or not (listing.files.keys() >= {listing.study, *listing.plugins}):
            raise InputError(f"{folder / FOLDER} belongs to another result; run the study again with --out")

        def content(name: str) -> bytes:
            file = listing.files[name]
            if not file.copied and not os.path.lexists(folder / FOLDER / file.path):
                raise InputError(
                    f"{name} was too large to copy; put it at {folder / FOLDER / file.path} (SHA-256 {file.sha256})"
                )
            return _read_copy(folder, file.path, limits.TABLE_BYTES)

        return cls(listing, content)

    def changed(self) -> list[str]:
        """Return the paths of the files whose content differs from the listed hash.

        If files are missing, raise one InputError that names them all.
        """
        changed, missing = [], []
        for name, file in self.listing.files.items():
            try:
                changed += [f"{FOLDER}/{file.path}"] * (digest(self.content(name)) != file.sha256)
            except InputError as error:
                missing.append(str(error))
        if missing:
            raise InputError("\n".join(missing))
        return changed

    def to_write(self, is_free: Callable[[str], bool]) -> dict[str, Callable[[], bytes]]:
        """Return the files to write, by their paths in the output folder, each as a function that gives its bytes.

        `is_free` tells whether a path may be written. A copy takes another name if its usual one is not free.
        """
        taken_paths, files, writers = {LIST}, {}, dict[str, Callable[[], bytes]]()
        for name, file in self.listing.files.items():
            path = next(
                candidate
                for candidate in _candidate_paths(_path_for(file.path))
                if _is_unused(candidate, taken_paths) and is_free(f"{FOLDER}/{candidate}")
            )
            taken_paths.add(path.casefold())
            files[name] = file.model_copy(update={"path": path})
            if file.copied:
                writers[f"{FOLDER}/{path}"] = partial(self.content, name)
        text = json.dumps(self.listing.model_copy(update={"files": files}).model_dump(), indent=1) + "\n"
        return writers | {f"{FOLDER}/{LIST}": text.encode}

    def source(self) -> Source:
        """Return the saved study. It has no Python functions until it is given the plugins, or the `stand_ins`."""
        listing, content = self.listing, self.content(self.listing.study)
        text = decode(content, listing.study)[0]
        if listing.study == _FROM_PYTHON:
            source = _Copied(listing.name, _from_json(text), copies=self)
        else:
            source = _Copied(listing.name, parse_toml(text, listing.study), text=text, content=content, copies=self)
            source.hashes[listing.study] = digest(content)
        source.links = dict(listing.links)
        return source

    def stand_ins(self) -> dict[str, Callable[..., Any]]:
        """Return a placeholder for each Python function, so that the study can be read. Calling one is an error."""
        return {name: _stand_in(name) for name in self.listing.functions}

    def plugins_among(self, named: Iterable[Path], folder: Path | None, *, exactly: bool) -> list[Path]:
        """Return the file to run for each of the study's plugins, from among the paths that the user has `named`.

        A file with the same content is taken first, and otherwise one with the same name. A bare name that is no file
        here stands for the copy in `folder`. With `exactly`, a file with other content is refused.
        """
        named, plugin_paths = list(named), []
        for name in self.listing.plugins:
            file = self.listing.files[name]
            identical = [path for path in named if path.is_file() and digest(path.read_bytes()) == file.sha256]
            namesakes = [
                path for path in named if path.name == name and not (exactly and (path.exists() or path != Path(name)))
            ]
            if not (identical or namesakes):
                copy = Path(folder or "") / FOLDER / file.path
                raise InputError(
                    f"the study needs the plugin {name}, which is a program, and is run only if you name it. Read it, "
                    f"and then add --plugin {copy}"
                    + ". The one of that name which you gave has other contents"
                    * any(path.name == name for path in named)
                )
            path = (identical or namesakes)[0]
            is_bare = folder is not None and path == Path(name) and not path.exists()
            plugin_paths.append(_checked_path(folder, file.path) if folder is not None and is_bare else path)
        return plugin_paths


@dataclass
class _Copied(Source):
    """A saved study, which reads only the listed copies and never another file."""

    copies: Copies | None = field(default=None, repr=False)

    def read(self, reference: str, limit: int = limits.TABLE_BYTES) -> bytes:
        assert self.copies is not None
        for name in self.copies.listing.files:
            if name.replace("\\", "/") == reference:
                return self.copies.content(name)
        raise InputError(f"{reference} is not among the saved inputs, and nothing else is read")

    def real_name(self, reference: str) -> str:
        return self.links.get(reference, reference)


def _is_small(content: bytes) -> bool:
    return len(content) <= limits.COPIED_BYTES


def _path_for(reference: str) -> str:
    """Return the path within inputs/ for a file that the study names.

    A file in the study's folder keeps its relative path. Any other file goes into `outside/`.
    """
    path = PureWindowsPath(reference)
    parts = ["shipped" if part == SHIPPED else part for part in path.parts]
    parts = ["outside", path.name] if path.anchor or ".." in parts else parts
    return "/".join(_UNSAFE.sub("_", part) for part in parts if part) or "file"


def _candidate_paths(path: str) -> Iterator[str]:
    """Yield the path, and then numbered alternatives without end.

    From the third on they lie directly in inputs/, in case the name of a folder is what is taken.
    """
    stem, suffix = os.path.splitext(path)
    yield path
    yield f"{stem}-2{suffix}"
    yield from (f"{stem.replace('/', '-')}-{number}{suffix}" for number in count(3))


def _is_unused(path: str, taken: Collection[str]) -> bool:
    """Return whether the path clashes with no file or folder among the `taken` paths, whatever the letter case."""
    name = path.casefold()
    return not any(other == name or other.startswith(f"{name}/") or name.startswith(f"{other}/") for other in taken)


def _checked_path(folder: Path, path: str) -> Path:
    """Return the full path of a copy. Refuse one that is missing, or that leads out of inputs/."""
    file = folder / FOLDER / path
    if "\0" in path or not Path(os.path.realpath(file)).is_relative_to(folder.resolve() / FOLDER):
        raise InputError(
            f"{file} leads out of the folder {folder / FOLDER}, and is not read; put the file itself there"
        )
    if not file.is_file():
        raise InputError(f"the input {file} is missing; put it back, or ask for the folder again")
    return file


def _read_copy(folder: Path, path: str, limit: int) -> bytes:
    return read_bytes(_checked_path(folder, path), limit)


def _as_json(value: Any) -> Any:
    """Return a DataFrame, a path or an array in a form that JSON can hold. Raise TypeError for anything else."""
    if hasattr(value, "columns"):
        (_, headers), *rows = frame_rows(as_frame(value))
        return {_FRAME: {"columns": headers, "data": [cells for _, cells in rows]}}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError


def _from_json(text: str) -> dict[str, Any]:
    """Return the sections of a study that was built in Python and saved as JSON, with its DataFrames restored."""

    def with_frame(json_object: dict[str, Any]) -> Any:
        if _FRAME not in json_object:
            return json_object
        import pandas as pd

        return pd.DataFrame(json_object[_FRAME]["data"], columns=json_object[_FRAME]["columns"])

    try:
        return dict(json.loads(text, object_hook=with_frame))
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"{FOLDER}/{_FROM_PYTHON} is damaged; ask for the folder again") from None


def _stand_in(name: str) -> Callable[..., Any]:
    """Return a function that refuses to be called, and says which flag would run the real one."""

    def function(*_: Any) -> Any:
        raise InputError(f"{name} is a Python function, and is run only if --plugin names its file")

    return function
