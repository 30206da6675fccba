"""Edits to a study's text that leave all the rest as it was written, comments and pasted signs included.

tomlkit spells keys and single values, and tomllib reads them. The edits are made on the text, because tomlkit's
documents cannot keep it as it is:

- They do not take what `parse_toml` forgives, such as curly quotes, 10 % and unquoted Greek keys, nor a text with a
  mistake, whose files and line numbers must still be found.
- A comment above a header belongs to the section before. It is deleted with that section, and a new key goes below it.
- The tables of an array are moved together, if another section stands between them.
- An inline table is written without spaces inside its braces, unlike those of the studies.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import tomlkit

from ..errors import InputError
from ..study.file.source import parse_toml

Path = tuple[str, ...]
_KEY = r"""(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
LINE = re.compile(rf"\s*(\[{{0,2}})\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*[\]=]")
_LITERAL = re.compile(
    r"""\#[^\n]*|\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[“„][^”“"\n]*[”“]""", re.DOTALL
)


class Statement(NamedTuple):
    """A section's header, a key with its value, or a line that has neither."""

    text: str
    section: Path
    #: From the top of the file. None for a comment or a blank line.
    path: Path | None

    def is_within(self, path: Path) -> bool:
        """Return whether the statement defines the entry at this path, or a part of it."""
        return self.path is not None and self.path[: len(path)] == path


def statements(text: str) -> Iterator[Statement]:
    """Split a valid text into its statements. A statement ends at the first line with which it can be read alone."""
    section, lines = Path(), list[str]()
    for line in text.split("\n"):
        lines.append(line)
        try:
            is_blank = not parse_toml(statement_text := "\n".join(lines), "")
        except InputError:
            continue
        lines, match = [], None if is_blank else LINE.match(statement_text)
        path = parts(match[2]) if match else None
        section = path if match and match[1] and path else section
        yield Statement(statement_text, section, path and (path if match and match[1] else section + path))


def parts(key: str) -> Path:
    """Return the path that a dotted key stands for, without its quotes."""
    with suppress(InputError):
        nested, names = parse_toml(f"{key} = 0", ""), []
        while nested:
            ((part, nested),) = nested.items()
            names.append(part)
        return tuple(names)
    return tuple(key.split("."))


def key_text(*path: str) -> str:
    """Return a path as a dotted key, with quotes where TOML needs them."""
    return tomlkit.key(path).as_string()


def inline(value: Any) -> str:
    """Return a value as TOML on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_text(key)} = {inline(child)}" for key, child in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else tomlkit.item(value).as_string()


def at(raw: Any, path: Path) -> Any:
    """Return the value at a path in a parsed study, or None if it has nothing there."""
    for key in path:
        raw = raw.get(key) if isinstance(raw, Mapping) else None
    return raw


def without(text: str, path: Path) -> str:
    """Return the text without the entry at this path.

    A comment goes with it only if it lies between the statements of the entry's own section.
    """
    all_statements, kept_texts = list(statements(text)), list[str]()
    last = {statement.section: i for i, statement in enumerate(all_statements) if statement.is_within(path)}
    for i, statement in enumerate(all_statements):
        is_inside = statement.section[: len(path)] == path and i <= last[statement.section]
        is_second_blank = (
            not statement.text.strip() and i - 1 in last.values() and bool(kept_texts) and not kept_texts[-1].strip()
        )
        if not (statement.is_within(path) or is_inside or is_second_blank):
            kept_texts.append(statement.text)
    return "\n".join(kept_texts).rstrip("\n") + "\n"


def with_entry(text: str, path: Path, value: str) -> str:
    """Return the text with `value`, which is TOML, at this path. An entry that it replaces stays as a comment."""
    all_statements = list(statements(text))
    lines = [
        re.sub("(?m)^", "# was: ", statement.text) if statement.is_within(path) else statement.text
        for statement in all_statements
    ]
    neighbours = [
        i
        for i, statement in enumerate(all_statements)
        if statement.is_within(path[:-1]) and len(statement.section) < len(path)
    ]
    if not neighbours:
        return "\n".join([*lines, f"[{key_text(*path[:-1])}]", f"{key_text(path[-1])} = {value}", ""])
    place = max([i for i in neighbours if all_statements[i].is_within(path)] or neighbours)
    lines.insert(place + 1, f"{key_text(*path[len(all_statements[place].section) :])} = {value}")
    return "\n".join(lines)


def _value_of(literal: str) -> str | None:
    """Return the text that a quoted string stands for, or None for a comment or an invalid string."""
    if literal.startswith(("“", "„")):
        return literal[1:-1]
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {literal}")["value"]
    return None


def texts_in(text: str) -> list[str]:
    """Return every quoted string, even if the study has mistakes. The names of its files are among them."""
    return list(dict.fromkeys(filter(None, map(_value_of, _LITERAL.findall(text)))))


def with_texts(text: str, changes: Mapping[str | None, str]) -> str:
    """Return the text with each quoted string that is a key of `changes` replaced by its value there."""
    return _LITERAL.sub(
        lambda match: inline(changes[old]) if (old := _value_of(match[0])) in changes else match[0], text
    )
