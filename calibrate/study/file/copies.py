"""An output folder's `inputs/`: a copy of all that a result was made from, and a list of what is what.

The folder may come from someone else. So a study in it reads only the files that the list names, those lie within
it, and no plugin is run unless the user names it.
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
_UNSAFE = re.compile(r'[\x00-\x1f<>:"|?*\\]|^[. ]|[. ]$')  # in a file's name, on some system


class Listed(BaseModel):
    #: Within inputs/.
    path: str
    sha256: str
    #: False for a file that is too large. To rerun, put it at its path.
    copied: bool = True


class InputList(BaseModel):
    """The file inputs.json."""

    format: Literal[1] = 1
    command: Literal["run", "assess", "design-values", "moments", "explain"]
    #: The study's name in messages, and its key in `files`.
    name: str
    study: str
    options: dict[str, Any]
    #: By the name that the study or the command gave it.
    files: dict[str, Listed]
    plugins: list[str] = []
    #: The names of the Python functions, so that the study can be read without running any.
    functions: list[str] = []
    links: dict[str, str] = {}


@dataclass(frozen=True)
class Copies:
    listing: InputList
    #: The bytes of a file, by its key in the listing.
    content: Callable[[str], bytes]

    @classmethod
    def of(cls, source: Source, command: Any, options: Mapping[str, Any]) -> Copies | None:
        """None for a study or an option that is a Python callable, which no file can hold."""
        try:
            options = json.loads(json.dumps(options, default=_as_json))
            main = source.content or (source.text or json.dumps(source.written, default=_as_json, indent=1)).encode()
        except TypeError:
            return None
        key = _FROM_PYTHON if source.text is None else PureWindowsPath(next(iter(source.hashes), source.name)).name
        contents = {key: main, **source.files, **source.plugins}
        files = {
            name: Listed(path=_path_for(name), sha256=source.hashes.get(name) or digest(own), copied=_is_small(own))
            for name, own in contents.items()
        }
        listing = InputList(
            command=command,
            name=source.name,
            study=key,
            options=dict(options),
            files=files,
            plugins=list(source.plugins),
            functions=list(source.functions),
            links=source.links,
        )
        return cls(listing, contents.__getitem__)

    @classmethod
    def in_folder(cls, folder: Path, hashes: Mapping[str, str]) -> Copies:
        """Those beside a saved result, whose inputs had these `hashes`."""
        if not os.path.lexists(folder / FOLDER / LIST):
            raise InputError(
                f"{folder} has no {FOLDER}/{LIST}. Only --out saves the inputs, and not for a study with Python "
                "callables in it, nor in releases before 0.4; run the study again with --out"
            )
        try:
            listing = InputList.model_validate(json.loads(_within(folder, LIST, limits.STUDY_BYTES)))
        except InputError:
            raise
        except (ValidationError, ValueError, RecursionError):
            raise InputError(
                f"{folder / FOLDER / LIST} is damaged, or from a later release; ask for it again"
            ) from None
        listed = {name: file.sha256 for name, file in listing.files.items() if name != _FROM_PYTHON}
        if listed != {name: own for name, own in hashes.items() if not name.startswith("DataFrame ")} or not (
            listing.files.keys() >= {listing.study, *listing.plugins}
        ):
            raise InputError(f"{folder / FOLDER} belongs to another result; run the study again with --out")

        def content(name: str) -> bytes:
            file = listing.files[name]
            if not file.copied and not os.path.lexists(folder / FOLDER / file.path):
                raise InputError(
                    f"{name} was too large to copy; put it at {folder / FOLDER / file.path} (SHA-256 {file.sha256})"
                )
            return _within(folder, file.path, limits.TABLE_BYTES)

        return cls(listing, content)

    def changed(self) -> list[str]:
        """The paths of the files that are no longer as they were. It raises InputError for all that are missing."""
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
        """By their paths in the output folder. A copy takes another name where its own is not free."""
        taken, files, writers = {LIST}, {}, dict[str, Callable[[], bytes]]()
        for name, file in self.listing.files.items():
            path = next(
                own for own in _variants(_path_for(file.path)) if _is_new(own, taken) and is_free(f"{FOLDER}/{own}")
            )
            taken.add(path.casefold())
            files[name] = file.model_copy(update={"path": path})
            if file.copied:
                writers[f"{FOLDER}/{path}"] = partial(self.content, name)
        text = json.dumps(self.listing.model_copy(update={"files": files}).model_dump(), indent=1) + "\n"
        return writers | {f"{FOLDER}/{LIST}": text.encode}

    def source(self) -> Source:
        """The study. It has no Python functions until it is given the plugins, or the `stand_ins`."""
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
        return {name: _stand_in(name) for name in self.listing.functions}

    def plugins_among(self, named: Iterable[Path], folder: Path | None, *, exactly: bool) -> list[Path]:
        """For each of its plugins, the file that the user has named: one with the same content, or else the same name.

        A name that is no file here stands for the copy. With `exactly`, no other content will do.
        """
        named, chosen = list(named), []
        for name in self.listing.plugins:
            file = self.listing.files[name]
            same = [path for path in named if path.is_file() and digest(path.read_bytes()) == file.sha256]
            namesakes = [
                path for path in named if path.name == name and not (exactly and (path.exists() or path != Path(name)))
            ]
            if not (same or namesakes):
                copy = Path(folder or "") / FOLDER / file.path
                raise InputError(
                    f"the study needs the plugin {name}, which is a program, and is run only if you name it. Read it, "
                    f"and then add --plugin {copy}"
                    + ". The one of that name which you gave has other contents"
                    * any(p.name == name for p in named)
                )
            path = (same or namesakes)[0]
            is_bare = folder is not None and path == Path(name) and not path.exists()
            chosen.append(_inside(folder, file.path) if folder is not None and is_bare else path)
        return chosen


@dataclass
class _Copied(Source):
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
    """The files keep their places round the study, as far as those lie in its folder."""
    path = PureWindowsPath(reference)
    parts = ["shipped" if part == SHIPPED else part for part in path.parts]
    parts = ["outside", path.name] if path.anchor or ".." in parts else parts
    return "/".join(_UNSAFE.sub("_", part) for part in parts if part) or "file"


def _variants(path: str) -> Iterator[str]:
    """The last of them lie directly in inputs/, in case a folder's name is taken."""
    stem, suffix = os.path.splitext(path)
    yield path
    yield f"{stem}-2{suffix}"
    yield from (f"{stem.replace('/', '-')}-{number}{suffix}" for number in count(3))


def _is_new(path: str, taken: Collection[str]) -> bool:
    name = path.casefold()
    return not any(other == name or other.startswith(f"{name}/") or name.startswith(f"{other}/") for other in taken)


def _inside(folder: Path, path: str) -> Path:
    file = folder / FOLDER / path
    if "\0" in path or not Path(os.path.realpath(file)).is_relative_to(folder.resolve() / FOLDER):
        raise InputError(
            f"{file} leads out of the folder {folder / FOLDER}, and is not read; put the file itself there"
        )
    if not file.is_file():
        raise InputError(f"the input {file} is missing; put it back, or ask for the folder again")
    return file


def _within(folder: Path, path: str, limit: int) -> bytes:
    return read_bytes(_inside(folder, path), limit)


def _as_json(value: Any) -> Any:
    if hasattr(value, "columns"):
        (_, headers), *rows = frame_rows(as_frame(value))
        return {_FRAME: {"columns": headers, "data": [cells for _, cells in rows]}}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError


def _from_json(text: str) -> dict[str, Any]:
    def revived(entry: dict[str, Any]) -> Any:
        if _FRAME not in entry:
            return entry
        import pandas as pd

        return pd.DataFrame(entry[_FRAME]["data"], columns=entry[_FRAME]["columns"])

    try:
        return dict(json.loads(text, object_hook=revived))
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"{FOLDER}/{_FROM_PYTHON} is damaged; ask for the folder again") from None


def _stand_in(name: str) -> Callable[..., Any]:
    def function(*_: Any) -> Any:
        raise InputError(f"{name} is a Python function, and is run only if --plugin names its file")

    return function
