"""Short descriptions of open studies and of unsaved work. With them, a user can tell one copy from another."""

import time
from typing import NamedTuple

from . import what_if
from .disk import text_of
from .documents import Document

_MOST_LINES, _LONGEST_LINE = 4, 70  # how many differing lines a card quotes, and how many characters of each


class Card(NamedTuple):
    """The description of one document. `holds` has a line for each kind of unsaved work."""

    key: str
    name: str
    #: The file that it was opened from, if any.
    path: str
    when: str
    holds: list[str]


def card_of(document: Document) -> Card:
    """Return the card that lists a document's unsaved text, what-if, proposed factors and uploads."""
    draft, when = document.draft, time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(document.changed_at))
    uploads = [name for name, digest in document.digests.items() if document.base.tables.get(name) != digest]
    parts = {
        "What if": [f"{what_if.title(name)} = {typed}" for name, typed in draft.changes.items()],
        "Proposed": [f"{name} = {typed}" for name, typed in draft.proposed.items()],
        "Uploaded": uploads,
    }
    holds = [*_text_differences(document), *(f"{label}: {', '.join(items)}" for label, items in parts.items() if items)]
    return Card(document.key, draft.name, document.origin, when, holds or ["Nothing that is not saved"])


def _text_differences(document: Document) -> list[str]:
    """Describe how the text differs from the served file as it is on disk, or else from the file as it was opened."""
    disk, base = document.disk, document.base
    file_text = text_of((disk and disk.content(disk.study)) or base.content) or ""
    if file_text == document.draft.text:
        is_elsewhere = disk is None and base.was_saved_here
        return ["The text as it was last saved here"] * is_elsewhere
    page_lines, file_lines = (
        dict.fromkeys(filter(str.strip, text.split("\n"))) for text in (document.draft.text, file_text)
    )
    differences = {
        "Its text has": [line for line in page_lines if line not in file_lines],
        "Its text lacks": [line for line in file_lines if line not in page_lines],
    }
    descriptions = [f"{label}: {_quoted(lines)}" for label, lines in differences.items() if lines]
    return descriptions or ["Its text has the same lines, laid out otherwise"]


def _quoted(lines: list[str]) -> str:
    """Return the first few lines in quotation marks, with a count of the rest."""
    shown = [f"“{line.strip()[:_LONGEST_LINE]}{'…' * (len(line) > _LONGEST_LINE)}”" for line in lines[:_MOST_LINES]]
    return ", ".join(shown) + f" and {len(lines) - _MOST_LINES} more" * (len(lines) > _MOST_LINES)
