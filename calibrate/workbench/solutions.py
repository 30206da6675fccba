"""The answer for the what-if on the page, at today's, the calibrated and the proposed factors. The last one is kept."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..analyses import commands, proposal
from ..analyses.common.structures import Structures
from ..analyses.common.today import baseline_of
from ..api.study import Study
from ..errors import InputError
from ..execution.jobs import Progress
from ..reporting.tables.table import unique
from ..reporting.tables.wording import run_name
from ..results.records import Outcome, Run, featured_among
from ..study.compile.cases import Case
from ..study.compile.plan import Plan
from ..study.file import fields
from ..study.resolve.settings import POOLED
from .draft import Draft

#: What the page is looking at: `run`, `by`, `axis`, `stage` and the like. It changes no answer.
View = Mapping[str, Any]
_MOST_LABELS = 12  # an axis with at most so many values is used for the grid by default
_LARGEST_SPACE = 100_000  # components; listing the labels of a larger group would delay the page
_latest: list[Any] = []  # the last draft and labels, and their solution


def analysis(study: Study) -> Callable[..., Any]:
    """Return the study's method that the page runs: `run` if it can be calibrated, and else `assess` or `moments`."""
    plans = study._compiled.plans.values()
    if not any(group.definition.limit_states for plan in plans for group in plan.groups):
        return study.moments
    return study.run if any(plan.free for plan in plans) and all(map(_has_aim, plans)) else study.assess


def _has_aim(plan: Plan) -> bool:
    """Return whether a scenario has something to calibrate to: a target, or a cost to minimise."""
    stated = plan.spec.target or any(group.target for group in plan.spec.groups.values())
    return bool(stated or plan.spec.calibration.objective == "cost" or plan.sweep.keys() & {"beta", "target.beta"})


def settings_of(case: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that narrow a sweep to the one run with these labels."""
    return {key: value for key, value in case.items() if key != "scenario" and value != POOLED}


def last_run(result: Any) -> Run:
    """Return the run of a sweep that is narrowed to one. It is the last, since a pooled run follows its parts."""
    return result._outcome.runs[-1]


def labels_of(plan: Plan) -> dict[str, bool]:
    """Return the names that β can be tabulated by, and whether each has few enough values to be used by default.

    Names whose values are text come before those whose values are numbers.
    """
    values: dict[str, set[Any]] = {"group": set(plan.spec.groups)}
    for group in plan.groups:
        for name in group.space.names if group.space.size < _LARGEST_SPACE else ():
            if name not in group.definition.ends and name not in ("beta", "beta_start"):
                with suppress(InputError):  # a column with empty cells
                    values.setdefault(name, set()).update(group.space.values(name).tolist())
    holders: list[Any] = [plan.spec, *plan.spec.groups.values()]
    listed = {name for holder in holders for name in holder.space.model_extra or ()}
    texts = {name for name, distinct in values.items() if all(isinstance(value, str) for value in distinct)}
    names = [name for name, distinct in values.items() if 1 < len(distinct) <= 5 * _MOST_LABELS]
    names = [name for name in names if name in texts | listed] or names
    return {name: len(values[name]) <= _MOST_LABELS for name in sorted(names, key=lambda name: name not in texts)}


@dataclass
class Solution:
    """A solved study, with the names that its β is tabulated `by`. It can also assess other factors."""

    study: Study
    result: Outcome
    by: list[str]
    _judged: dict[str, Run] = field(default_factory=dict)

    def chosen_run(self, view: View) -> Run:
        """Return the run that the page has selected, or else the featured one."""
        return next((run for run in self.result.runs if run_name(run.case) == view.get("run")), self.result.featured)

    def case_of(self, run: Run) -> Case:
        """Return the inputs from which a run was made."""
        cases = commands.cases_of(self.study._compiled, commands.Request(by=self.by or None))
        return next(case for case in cases if case.label == run.case)

    def judged(self, run: Run, factors: Mapping[str, float]) -> Run:
        """Return the run's components assessed with other factors. The last two such runs are cached."""
        if (key := repr((run.case, factors))) not in self._judged:
            self._judged = dict(list(self._judged.items())[-1:])  # today's and one proposal are enough to keep
            self._judged[key] = proposal.judge(self.case_of(run), factors, beside_calibrations=False)
        return self._judged[key]

    def at_stage(self, draft: Draft, view: View) -> Run:
        """Return the chosen run, assessed with the factors of the cell or the mark that was clicked."""
        run, stage = self.chosen_run(view), view.get("stage")
        if stage == "proposed":
            return self.judged(run, proposed_factors(draft, run))
        if stage == "rounded" and run.rounded:
            return self.judged(run, run.rounded.factors)
        if stage != "today" or not run.today:
            return run
        case = self.case_at(run, stage)
        return proposal.judge(case, {}, beside_calibrations=False) if run.baseline else self.judged(run, case.factors)

    def case_at(self, run: Run, stage: str | None) -> Case:
        """Return the run's inputs or, for the stage "today", those of the baseline if there is one."""
        case = self.case_of(run)
        baseline = baseline_of(Structures.of(case)) if stage == "today" else None
        return replace(baseline.case, label=case.label | {"scenario": run.baseline}) if baseline else case


def proposed_factors(draft: Draft, run: Run) -> dict[str, float]:
    """Return every factor of the proposal. One that is left blank keeps its value in the run."""
    factors = dict(run.factors)
    for name, typed in draft.proposed.items():
        if name not in factors:
            raise InputError(f"{name} is proposed, but is no factor of this scenario; remove it from the proposal")
        try:
            factors[name] = fields.number(typed.strip())
        except ValueError as error:
            raise InputError(f"the proposed {name}: {error}") from None
    return factors


def _solve(study: Study, view: View, settings: dict[str, Any], progress: Progress) -> Solution:
    """Analyse the study with these settings, and tabulate β by the view's labels or by default ones."""
    plan, labels, analyse = study._compiled.first, labels_of(study._compiled.first), analysis(study)
    by = unique(name for name in view.get("by") or () if name in labels or name in plan.spec.report.by)
    by = by or list(plan.spec.report.by) or [name for name, suits in labels.items() if suits][:2]
    result = analyse(progress=progress, set=settings, **{"by": by} if by and analyse != study.moments else {})
    return Solution(study, result._outcome, by)


def solved(draft: Draft, view: View, progress: Progress) -> Solution:
    """Return the solution of the scenario on the page. It is cached until the draft or the grid's labels change."""
    if _latest[:2] != (key := [draft.without_proposal, view.get("by")]):
        _latest[:] = *key, _solve(draft.shown(), view, {}, progress)
    return _latest[2]


def solved_alone(draft: Draft, view: View, progress: Progress) -> tuple[Solution, Run]:
    """Solve only the run that the page shows, without its intervals, and return the solution and that run."""
    study = draft.without_draws()
    cases = commands.cases_of(study._compiled, commands.Request())
    featured = cases[featured_among([(None, bool(case.pooled)) for case in cases])[0]]
    shown = next((case for case in cases if run_name(case.label) == view.get("run")), featured)
    solution = _solve(study, view, settings_of(shown.label), progress)
    return solution, solution.result.runs[-1]
