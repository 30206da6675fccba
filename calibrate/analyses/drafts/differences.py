"""What differs between two runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...results.drafts import Change
from ...results.records import Run
from ...study.compile.cases import Case
from ..common.provenance import readable
from ..common.structures import Structures
from ..common.today import baseline_of
from .edits import BASELINE, RUN, Edit, EditRoute
from .written_out import DataFile, Years, written_out

PLUGINS = "plugins"
_AGREEMENT = 2e-4  # two searches for one optimum agree within this share of a factor
_STANDARD_ERRORS = 4  # of a sampled factor, which are allowed in addition
_SMALLEST = 1e-3  # a factor below this has the tolerance of one of this size


class Draft(NamedTuple):
    """One run as it was asked for, and as it came out."""

    case: Case
    run: Run
    #: The hashes of its plugins, by their names.
    plugins: Mapping[str, str] = {}


def tolerance(run: Run, name: str) -> float:
    """Return by how much the factor `name` may differ when the run is solved again, and still count as the same."""
    error = (run.factor_error or {}).get(name, 0.0)
    return _AGREEMENT * max(abs(run.factors[name]), _SMALLEST) + _STANDARD_ERRORS * error


class Differences:
    """Two runs `a` and `b`, and the edits that lead from the first to the second."""

    def __init__(self, a: Draft, b: Draft, label: str) -> None:
        """`label` names the pair of runs."""
        self.a, self.b, self.label = a, b, label
        self.route = EditRoute(_with_baseline(a.case), _with_baseline(b.case))
        self.edits = list(self.route.edits)
        if a.plugins != b.plugins:
            self.edits.append(Edit(PLUGINS, _plugins_text(a), _plugins_text(b), ()))

    def changes(self) -> list[Change]:
        """Return the record of each edit, without its effects."""
        return [change_of([edit]) for edit in self.edits]


def _with_baseline(case: Case) -> dict[str, Any]:
    """Return the written-out run, and its written-out baseline if it has one."""
    baseline = case.baseline and baseline_of(Structures.of(case))  # over the run's own period
    return {RUN: written_out(case)} | ({BASELINE: written_out(baseline.case)} if baseline else {})


def _plugins_text(draft: Draft) -> str | None:
    return ", ".join(f"{name} (SHA-256 {sha256[:8]})" for name, sha256 in draft.plugins.items()) or None


def change_of(edits: Sequence[Edit]) -> Change:
    """Return the record of one edit, or of several edits that count as one change."""
    parts = [Change(input=edit.name, a=_shown(edit.a), b=_shown(edit.b)) for edit in edits]
    if len(parts) == 1:
        return parts[0]
    before, after = {part.input: part.a for part in parts}, {part.input: part.b for part in parts}
    first, *other_inputs = before
    return Change(input=f"{first} with {' and '.join(other_inputs)}", a=before, b=after, parts=parts)


def _shown(value: Any) -> Any:
    """Return a value of a written-out run as plain JSON, without infinite bounds."""
    if isinstance(value, dict):
        return {key: _shown(inner) for key, inner in value.items() if inner not in (np.inf, -np.inf)}
    return str(value) if isinstance(value, DataFile | Years) else readable(value)
