"""Where a study comes from: a file, a shipped name or a dict, with the data files and plugins that it uses."""

import hashlib
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError, _suggest
from ...expressions.build import STANDARD
from ...files.long_tables import Progress
from ...files.reader import read_table
from ...files.reshape import written_out
from ...files.table import Table
from ...files.text import decode, read_bytes
from ...mechanics import MODELS
from .fields import Columns
from .library import shipped
from .plugins import load_plugin

# Strings and comments are matched first, so that the repairs apply only outside them.
_PASTED = re.compile(
    r"""(?P<kept>\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)|(?P<minus>[−–])"""
    r"""|[“„](?P<quoted>[^”“"\n]*)[”“]|(?P<percent>(?<![\w.])[0-9.]+[ ]?%)|(?P<word>\w+)""",
    re.DOTALL,
)

#: The folder by which the library's files are named in a study that extends a shipped one.
SHIPPED = "(shipped)"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@dataclass
class Source:
    """Holds every input's bytes, so that a worker on another machine needs no files."""

    name: str
    raw: dict[str, Any]
    folder: Path = field(default_factory=Path)
    text: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Every file that has been read, so that no output replaces one.
    paths: list[Path] = field(default_factory=list)
    #: Scenarios that are not run, although they may serve as the baseline.
    left_out: set[str] = field(default_factory=set)
    #: The Python models, which all scenarios share, so that none repeats a call. A worker makes its own.
    models: dict[Any, Any] = field(default_factory=dict)
    #: The study's own file, and the plugins' files by their names.
    content: bytes | None = None
    plugins: dict[str, bytes] = field(default_factory=dict)
    #: The study as it is written, where `raw` has come to hold those that it extends too.
    written: dict[str, Any] | None = None
    #: The studies that were reached through a link, each with its real name.
    links: dict[str, str] = field(default_factory=dict)
    _tables: dict[tuple[str, str], Table] = field(default_factory=dict)

    def table(self, reference: Any, progress: Progress | None = None, **options: Any) -> Table:
        if isinstance(reference, Columns):
            return written_out(reference)
        if not isinstance(reference, str):
            table = read_table(reference, "DataFrame", **options)
            own = digest(repr(table.cells).encode())
            self.hashes[f"DataFrame {own[:8]}"] = own
            return table
        if reference not in self.files:
            self.files[reference] = self.read(reference.replace("\\", "/"))
            self.hashes[reference] = digest(self.files[reference])
        key = (
            reference,
            repr(sorted((name, sorted(own) if name == "expected" else own) for name, own in options.items())),
        )
        if key not in self._tables:  # groups and scenarios mostly read the same tables
            self._tables[key] = read_table(self.files[reference], reference, progress=progress, **options)
        return self._tables[key]

    def read(self, reference: str, limit: int = limits.TABLE_BYTES) -> bytes:
        path = shipped_file(reference) or self.folder / reference
        content = read_bytes(path, limit)
        self.paths.append(path.absolute())
        return content

    def peek(self, reference: str) -> bytes | None:
        """A small file's content, if it is there. It does not become an input."""
        known = len(self.paths)
        try:
            return self.read(reference, limits.STUDY_BYTES).replace(b"\r\n", b"\n")
        except InputError:
            return None
        finally:
            del self.paths[known:]

    def real_name(self, reference: str) -> str:
        """Where a link leads, since the paths within a study are from the place where it really lies."""
        with suppress(OSError, ValueError):
            if shipped_file(reference) is None:
                real, folder = (self.folder / reference).resolve(), self.folder.resolve()
                if real != Path(os.path.abspath(folder / reference)):
                    self.links[reference] = Path(os.path.relpath(real, folder)).as_posix()
        return self.links.get(reference, reference)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}, "models": {}}

    def add_plugins(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        """Run each file; its public functions can then be called from formulas."""
        for path in map(Path, paths):
            code = read_bytes(path, limits.STUDY_BYTES)
            self.hashes[path.name], self.plugins[path.name] = digest(code), code
            self.paths.append(path.absolute())
            for name, function in load_plugin(path, code).items():
                if name in STANDARD or name in MODELS:
                    if function.is_own:
                        raise InputError(f"{path}: '{name}' is a built-in function; give yours another name")
                elif inspect.unwrap(self.functions.setdefault(name, function)) is not inspect.unwrap(function):
                    raise InputError(f"{path}: another plugin already defines '{name}'; rename one")


def shipped_file(reference: str) -> Path | None:
    folder, _, name = reference.partition("/")
    return shipped()["starter"].with_name(name) if folder == SHIPPED and re.fullmatch(r"[\w-]+\.\w+", name) else None


def open_study(study: str | Path) -> Source:
    path, names = Path(study), shipped()
    try:
        present = path.exists() and not path.is_dir()
    except (OSError, ValueError):
        present = False
    if not present and str(study) in names:
        path = names[str(study)]
    elif not present and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{study}: no such study file or shipped study. {_suggest(str(study), names)}")
    data = read_bytes(path, limits.STUDY_BYTES)
    text, guessed = decode(data, str(study))
    source = Source(str(study), parse_toml(text, str(study)), path.resolve().parent, text, paths=[path.absolute()])
    source.hashes[path.name], source.content = digest(data), data
    if guessed:
        source.notes.append(f"{study}: not UTF-8, so read as {guessed}; if names look wrong, save it as UTF-8")
    return source


def _repair(found: re.Match[str]) -> str:
    word = found["quoted"] or found["percent"] or found["word"]
    if found["kept"] or (found["word"] and word.isascii()):
        return found[0]
    return "-" if found["minus"] else f'"{word or ""}"'


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """TOML, forgiving what a word processor or a paper brings: curly quotes, −, 10 % and unquoted Greek keys."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PASTED.sub(_repair, text.replace("\u00a0", " ")))
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(
            f"{name}: not valid TOML: {reason}{shown}\nPut formulas and names in quotes, write decimals with a point, "
            "and give each key once."
        ) from None
