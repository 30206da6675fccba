"""The changes that a pin makes to a draft. They are tried first, because one broken scenario blocks every answer."""

from typing import Any

from ..errors import InputError
from ..execution.jobs import Progress
from . import what_if
from .draft import Draft
from .mistakes import fault_of
from .proposals import with_proposal
from .solutions import View


def pin(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Return the change that pins the what-if or, if there is none, the proposed factors, as `view["name"]`."""
    name = view["name"]
    if fault := fault_of(draft):
        raise InputError(f"nothing was pinned, because the study on the page is refused: {fault}")
    if draft.proposed and not draft.changes:
        text = with_proposal(draft, view, progress, name).draft.text
        notice = f"The proposed factors are now the scenario {name}, in which every factor is held."
        return {"change": {"text": text, "proposed": {}}, "notice": notice}

    notices = [
        f"{cell} is now pinned by its row's number, so do not sort that file or add rows above it."
        for cell, _ in what_if.by_row(draft.changes)
    ]
    notices += ["The proposed factors are not part of it. Pin again to keep them too."] * bool(draft.proposed)
    return {"change": {"text": draft.pinned(name), "scenario": name, "changes": {}}, "notice": " ".join(notices)}


def everything(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Return the change that pins both the what-if and the proposal under default names, for a download."""
    return {"change": {"text": with_proposal(draft, view, progress).draft.text, "changes": {}, "proposed": {}}}
