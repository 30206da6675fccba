"""What an open study, or work from before, holds. With it, a user can tell one copy from another."""

import time
from typing import NamedTuple

from . import what_if
from .disk import text_of
from .documents import Document

_MOST_LINES, _LONGEST_LINE = 4, 70


class Card(NamedTuple):
    key: str
    name: str
    #: The file that it was opened from, if any.
    path: str
    when: str
    holds: list[str]


def card_of(document: Document) -> Card:
    draft, when = document.draft, time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(document.changed_at))
    uploads = [name for name, digest in document.digests.items() if document.base.tables.get(name) != digest]
    parts = {
        "What if": [f"{what_if.title(name)} = {typed}" for name, typed in draft.changes.items()],
        "Proposed": [f"{name} = {typed}" for name, typed in draft.proposed.items()],
        "Uploaded": uploads,
    }
    holds = [*_of_text(document), *(f"{label}: {', '.join(items)}" for label, items in parts.items() if items)]
    return Card(document.key, draft.name, document.origin, when, holds or ["Nothing that is not saved"])


def _of_text(document: Document) -> list[str]:
    """Against the file as it is now, if that is served, and otherwise as it was opened."""
    disk, base = document.disk, document.base
    other = text_of((disk and disk.content(disk.study)) or base.content) or ""
    if other == document.draft.text:
        is_elsewhere = disk is None and base.was_saved_here
        return ["The text as it was last saved here"] * is_elsewhere
    mine, theirs = (dict.fromkeys(filter(str.strip, text.split("\n"))) for text in (document.draft.text, other))
    differences = {
        "Its text has": [line for line in mine if line not in theirs],
        "Its text lacks": [line for line in theirs if line not in mine],
    }
    told = [f"{label}: {_quoted(lines)}" for label, lines in differences.items() if lines]
    return told or ["Its text has the same lines, laid out otherwise"]


def _quoted(lines: list[str]) -> str:
    shown = [f"“{line.strip()[:_LONGEST_LINE]}{'…' * (len(line) > _LONGEST_LINE)}”" for line in lines[:_MOST_LINES]]
    return ", ".join(shown) + f" and {len(lines) - _MOST_LINES} more" * (len(lines) > _MOST_LINES)
