"""The commands on the explorer's page, written so that a shell takes the study's names as text."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence

from ..tables.table import one_line

_PLAIN = re.compile(r"[\w./=+-]+", re.ASCII)
#: Characters that some shell acts on even between double quotes. PowerShell also takes curly quotes as quotes.
_ACTIVE_IN_DOUBLE_QUOTES = re.compile('["$`\\\\!%“”„]')


def quoted(word: str) -> str:
    """Return a word as it must be typed. Double quotes are preferred, because Windows takes them too."""
    word = one_line(word) if re.search(r"[\x00-\x1f]", word) else word
    if _PLAIN.fullmatch(word):
        return word
    return shlex.quote(word) if _ACTIVE_IN_DOUBLE_QUOTES.search(word) else f'"{word}"'


def number_text(value: float | str) -> str:
    """Return a value in full, so that the command gets the very number that was solved."""
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def command_line(
    words: Sequence[str], scenario: str | None, pins: Mapping[str, float | str], by: Iterable[str] = ()
) -> str:
    """Return the command with these first `words`, or "" if there are none. `by` are the labels of its table of β."""
    if not words:
        return ""
    flags = [] if scenario is None else ["--scenario", scenario]
    for name, value in pins.items():
        flags += ["--objective", str(value)] if name == "objective" else ["--set", f"{name}={number_text(value)}"]
    flags += ["--by", labels] if (labels := ",".join(by)) else []
    return " ".join(map(quoted, ["calibrate", *words, *flags]))
