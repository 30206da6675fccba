"""Edits to a study's text that leave all the rest as it was written, comments and pasted signs included."""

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
        return self.path is not None and self.path[: len(path)] == path


def statements(text: str) -> Iterator[Statement]:
    """Of a valid text. A statement ends at the first line with which it can be read alone."""
    section, lines = Path(), list[str]()
    for line in text.split("\n"):
        lines.append(line)
        try:
            is_blank = not parse_toml(own := "\n".join(lines), "")
        except InputError:
            continue
        lines, found = [], None if is_blank else LINE.match(own)
        path = parts(found[2]) if found else None
        section = path if found and found[1] and path else section
        yield Statement(own, section, path and (path if found and found[1] else section + path))


def parts(key: str) -> Path:
    with suppress(InputError):
        nested, found = parse_toml(f"{key} = 0", ""), []
        while nested:
            ((part, nested),) = nested.items()
            found.append(part)
        return tuple(found)
    return tuple(key.split("."))


def key_text(*path: str) -> str:
    return ".".join(tomlkit.key(part).as_string() for part in path)


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key_text(key)} = {inline(own)}" for key, own in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else tomlkit.item(value).as_string()


def at(raw: Any, path: Path) -> Any:
    """None where the study has nothing there."""
    for key in path:
        raw = raw.get(key) if isinstance(raw, Mapping) else None
    return raw


def without(text: str, path: Path) -> str:
    """Comments go only from between the statements of the entry's own section."""
    found, kept = list(statements(text)), list[str]()
    last = {own.section: i for i, own in enumerate(found) if own.is_within(path)}
    for i, own in enumerate(found):
        is_inside = own.section[: len(path)] == path and i <= last[own.section]
        is_second_blank = not own.text.strip() and i - 1 in last.values() and bool(kept) and not kept[-1].strip()
        if not (own.is_within(path) or is_inside or is_second_blank):
            kept.append(own.text)
    return "\n".join(kept).rstrip("\n") + "\n"


def with_entry(text: str, path: Path, value: str) -> str:
    """An entry that it replaces stays as a comment."""
    found = list(statements(text))
    lines = [re.sub("(?m)^", "# was: ", own.text) if own.is_within(path) else own.text for own in found]
    neighbours = [i for i, own in enumerate(found) if own.is_within(path[:-1]) and len(own.section) < len(path)]
    if not neighbours:
        return "\n".join([*lines, f"[{key_text(*path[:-1])}]", f"{key_text(path[-1])} = {value}", ""])
    place = max([i for i in neighbours if found[i].is_within(path)] or neighbours)
    lines.insert(place + 1, f"{key_text(*path[len(found[place].section) :])} = {value}")
    return "\n".join(lines)


def _value_of(literal: str) -> str | None:
    if literal.startswith(("“", "„")):
        return literal[1:-1]
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {literal}")["value"]
    return None


def texts_in(text: str) -> list[str]:
    """Every quoted text, even if the study has mistakes. The names of its files are among them."""
    return list(dict.fromkeys(filter(None, map(_value_of, _LITERAL.findall(text)))))


def with_texts(text: str, changes: Mapping[str | None, str]) -> str:
    return _LITERAL.sub(lambda own: inline(changes[old]) if (old := _value_of(own[0])) in changes else own[0], text)
