"""The proposed factors as a scenario like any other: in the study's text, in Compare and in the downloads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..analyses import proposal
from ..analyses.common.structures import Structures
from ..analyses.common.targets import currents
from ..analyses.common.today import Today
from ..api.result import Result
from ..execution.jobs import Progress
from ..results.records import Run
from ..study.compile.cases import Case
from ..study.resolve.layers import laid_over
from ..study.resolve.scenarios import scenario_names
from . import pins, what_if
from .draft import Draft
from .solutions import View, analysis, proposed_factors, settings_of, solved_alone

UNPINNED = "proposed"


class Whole(NamedTuple):
    """A draft whose text holds the what-if and the proposal as scenarios."""

    draft: Draft
    #: If there is a proposal: its scenario's name, the case that it was typed beside, and the value of every factor.
    name: str | None = None
    case: Case | None = None
    factors: Mapping[str, float] = {}


def with_proposal(draft: Draft, view: View, progress: Progress, name: str | None = None) -> Whole:
    """Return the draft with its what-if and its proposal written into the text. `name` is for the proposal."""
    text, _, shown = draft.published
    whole = replace(draft, text=text, scenario=shown, changes={}, proposed={})
    if not draft.proposed:
        return Whole(whole)
    solution, run = solved_alone(draft, view, progress)
    case, factors = solution.case_of(run), proposed_factors(draft, run)
    name = whole.unused_name(UNPINNED) if name is None else name
    text = pins.added(text, draft.name, name, _held_scenario(whole, case, run, factors), whole.raw)
    return Whole(replace(whole, text=text), name, case, factors)


def _held_scenario(draft: Draft, case: Case, run: Run, factors: Mapping[str, float]) -> dict[str, Any]:
    """Return the entries of the scenario on the page, narrowed to this one run, with every factor held."""
    plan = case.plan
    swept = settings_of(run.case) | {key: factors[key] for key in run.case if key in factors}
    narrowing = {what_if.control_name("sweep", key): str(value) for key, value in swept.items()}
    scenario = what_if.without_settings(
        what_if.entries(draft.raw, draft.chosen(), narrowing),
        lambda key: what_if.is_count(key) or (key not in plan.edits.base.get("sweep", ()) and _is_factor(case, key)),
    )
    held: dict[str, Any] = {name: factors[name] for name in plan.spec.factors if name not in plan.members}
    for name, members in plan.members.items():
        held[name] = {"start": factors[members.names[0]], "per": members.entry.per, "fixed": list(members.starts)}
    settings = {name: factors[name] for members in plan.members.values() for name in members.names}
    sections = {"factors": held, "set": settings, "calibration": {"constraints": []} if plan.constraints else {}}
    prose_left_out = {key: value for key, value in scenario.items() if key not in ("title", "description")}
    return laid_over(prose_left_out, {key: value for key, value in sections.items() if value} | _todays_targets(case))


def _is_factor(case: Case, key: str) -> bool:
    return key in case.factors or key in case.plan.members


def _todays_targets(case: Case) -> dict[str, Any]:
    """Return the entries that state each target of "current" as its number.

    Without a baseline, such a target would follow the held factors. With one, no entries are needed.
    """
    if case.plan.spec.baseline:
        return {}
    targets = currents(Today(Structures.of(case)))
    groups = {case.plan.groups[i].name: {"target": {"beta": beta}} for i, beta in targets.items() if i is not None}
    return ({"target": {"beta": targets[None]}} if None in targets else {}) | ({"groups": groups} if groups else {})


def result_of(whole: Whole, progress: Progress, left_out: Collection[str] = (), *, summary: bool = False) -> Result:
    """Analyse every scenario but those `left_out`, and return the result.

    Without a baseline, a scenario with held factors counts as today's code itself. The proposal is instead measured
    against today's code of the scenario that it was typed beside.
    """
    study = whole.draft.whole([name for name in scenario_names(whole.draft.raw) if name not in left_out])
    result = analysis(study)(progress=progress, summary=summary)
    if whole.case is not None and whole.name not in left_out and not whole.case.plan.spec.baseline:
        outcome = result._outcome
        case = replace(whole.case, is_featured=True, by=tuple(whole.case.plan.spec.report.by))
        judged = proposal.judge(case, whole.factors, beside_calibrations=outcome.command == "run")
        *others, held = outcome.runs  # it is the last scenario, and a pooled run follows its parts
        result._outcome = outcome.having(runs=[*others, judged.having(case=held.case)])
    return result
