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
    """Return the SHA-256 hash, in hexadecimal digits."""
    return hashlib.sha256(data).hexdigest()


@dataclass
class Source:
    """A study with all its inputs. It holds their bytes, so that a worker on another machine needs no files.

    `raw` is the study's sections, not yet validated. `text` is None for a study that was built in Python. `files` and
    `hashes` are keyed by the names that the study uses.
    """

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
    #: The bytes of the study's own file. `plugins` has those of each plugin, by its file name.
    content: bytes | None = None
    plugins: dict[str, bytes] = field(default_factory=dict)
    #: The study's own sections. `raw` also holds those of the studies that it extends.
    written: dict[str, Any] | None = None
    #: The studies that were reached through a link, each with its real name.
    links: dict[str, str] = field(default_factory=dict)
    _tables: dict[tuple[str, str], Table] = field(default_factory=dict)

    def table(self, reference: Any, progress: Progress | None = None, **options: Any) -> Table:
        """Return the table that a file name, a DataFrame or written-out columns give.

        A file or a DataFrame is recorded as an input. `options` are those of `read_table`.
        """
        if isinstance(reference, Columns):
            return written_out(reference)
        if not isinstance(reference, str):
            table = read_table(reference, "DataFrame", **options)
            sha256 = digest(repr(table.cells).encode())
            self.hashes[f"DataFrame {sha256[:8]}"] = sha256
            return table
        if reference not in self.files:
            self.files[reference] = self.read(reference.replace("\\", "/"))
            self.hashes[reference] = digest(self.files[reference])
        key = (
            reference,
            repr(sorted((name, sorted(option) if name == "expected" else option) for name, option in options.items())),
        )
        if key not in self._tables:  # groups and scenarios mostly read the same tables
            self._tables[key] = read_table(self.files[reference], reference, progress=progress, **options)
        return self._tables[key]

    def read(self, reference: str, limit: int = limits.TABLE_BYTES) -> bytes:
        """Return the bytes of a file that the study names, and record its path.

        `limit` is the largest size in bytes.
        """
        path = shipped_file(reference) or self.folder / reference
        content = read_bytes(path, limit)
        self.paths.append(path.absolute())
        return content

    def peek(self, reference: str) -> bytes | None:
        """Return a small file's content with Unix line ends, or None if it cannot be read.

        It does not become an input.
        """
        path_count = len(self.paths)
        try:
            return self.read(reference, limits.STUDY_BYTES).replace(b"\r\n", b"\n")
        except InputError:
            return None
        finally:
            del self.paths[path_count:]

    def real_name(self, reference: str) -> str:
        """Return the path that a symbolic link leads to, or else the reference itself. A link is recorded in `links`.

        The paths within a study are relative to the place where that study really lies.
        """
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
    """Return the path of a library file that is named as "(shipped)/NAME", or None for any other reference."""
    folder, _, name = reference.partition("/")
    return shipped()["starter"].with_name(name) if folder == SHIPPED and re.fullmatch(r"[\w-]+\.\w+", name) else None


def open_study(study: str | Path) -> Source:
    """Read a study from a file or, if there is no such file, the shipped study of that name."""
    path, shipped_paths = Path(study), shipped()
    try:
        is_file = path.exists() and not path.is_dir()
    except (OSError, ValueError):
        is_file = False
    if not is_file and str(study) in shipped_paths:
        path = shipped_paths[str(study)]
    elif not is_file and not path.suffix and len(path.parts) == 1:
        raise InputError(f"{study}: no such study file or shipped study. {_suggest(str(study), shipped_paths)}")
    data = read_bytes(path, limits.STUDY_BYTES)
    text, guessed_encoding = decode(data, str(study))
    source = Source(str(study), parse_toml(text, str(study)), path.resolve().parent, text, paths=[path.absolute()])
    source.hashes[path.name], source.content = digest(data), data
    if guessed_encoding:
        source.notes.append(f"{study}: not UTF-8, so read as {guessed_encoding}; if names look wrong, save it as UTF-8")
    return source


def _repair(match: re.Match[str]) -> str:
    """Return the valid TOML for one match of `_PASTED`. Strings, comments and ASCII words stay as they are."""
    word = match["quoted"] or match["percent"] or match["word"]
    if match["kept"] or (match["word"] and word.isascii()):
        return match[0]
    return "-" if match["minus"] else f'"{word or ""}"'


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse TOML, and forgive what is pasted from a word processor: curly quotes, −, 10 % and unquoted Greek keys."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PASTED.sub(_repair, text.replace("\u00a0", " ")))
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        excerpt = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        reason = "nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(
            f"{name}: not valid TOML: {reason}{excerpt}\nPut formulas and names in quotes, write decimals with a "
            "point, and give each key once."
        ) from None
