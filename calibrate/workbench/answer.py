"""The main view: the answer for the what-if on the page, and the components behind any part of it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ..api.study import Study
from ..errors import CalibrateError, InputError
from ..execution.jobs import Progress
from ..reporting.figures import gallery
from ..reporting.tables import calibrated, findings, wording
from ..reporting.tables.formats import runners_up
from ..reporting.tables.frames import component_frame
from ..reporting.tables.maps import map_tables
from ..reporting.tables.table import Table, unique
from ..reporting.tables.wording import run_name
from ..results.records import Outcome, Run
from ..study.compile.plan import Plan
from ..study.resolve.settings import POOLED
from . import charts, controls
from .draft import Draft
from .markup import render
from .sheets import sheets

#: What the page is looking at: `run`, `by`, `axis`, `proposed` and the like. It changes no answer.
View = Mapping[str, Any]
_MOST_LABELS = 12  # values of an axis that makes a side of the grid unasked
_latest: list[Any] = []  # the last draft and labels, and their study and result


def analysis(study: Study) -> Callable[..., Any]:
    """A study is calibrated if it can be, and otherwise assessed."""
    plans = study._variants.plans.values()
    if not any(group.definition.limit_states for plan in plans for group in plan.groups):
        return study.moments
    return study.run if any(plan.free for plan in plans) and all(map(_has_aim, plans)) else study.assess


def _has_aim(plan: Plan) -> bool:
    stated = plan.spec.target or any(group.target for group in plan.spec.groups.values())
    return bool(stated or plan.spec.calibration.objective == "cost" or plan.sweep.keys() & {"beta", "target.beta"})


def settings_of(case: Mapping[str, Any]) -> dict[str, Any]:
    """What `set` needs to keep one run of a sweep."""
    return {key: value for key, value in case.items() if key != "scenario" and value != POOLED}


def last_run(result: Any) -> Run:
    """Of a sweep that is narrowed to one run; a pooled run follows its parts."""
    return result._outcome.runs[-1]


def _labels(plan: Plan) -> dict[str, bool]:
    """The names that β can be tabulated by, and whether each suits a grid unasked. Labels come before numbers."""
    values: dict[str, set[Any]] = {"group": set(plan.spec.groups)}
    for group in plan.groups:
        for name in group.space.names if group.space.size < 100_000 else ():
            if name not in group.definition.ends and name not in ("beta", "beta_start"):
                with suppress(InputError):  # a column with empty cells
                    values.setdefault(name, set()).update(group.space.values(name).tolist())
    holders: list[Any] = [plan.spec, *plan.spec.groups.values()]
    listed = {name for holder in holders for name in holder.space.model_extra or ()}
    texts = {name for name, own in values.items() if all(isinstance(value, str) for value in own)}
    names = [name for name, own in values.items() if 1 < len(own) <= 5 * _MOST_LABELS]
    names = [name for name in names if name in texts | listed] or names
    return {name: len(values[name]) <= _MOST_LABELS for name in sorted(names, key=lambda name: name not in texts)}


def solved(draft: Draft, view: View, progress: Progress, *, again: bool) -> tuple[Study, Outcome]:
    """`again` allows the last result, for another look at the same inputs."""
    if not (again and _latest[:2] == [draft, view.get("by")]):
        study = draft.shown()
        plan, labels = study._variants.first, _labels(study._variants.first)
        by = unique(name for name in view.get("by") or () if name in labels or name in plan.spec.report.by)
        by = by or list(plan.spec.report.by) or [name for name, suits in labels.items() if suits][:2]
        analyse = analysis(study)
        result = analyse(progress=progress, **{"by": by} if by and analyse != study.moments else {})
        _latest[:] = draft, view.get("by"), study, result._outcome
    return _latest[2], _latest[3]


def chosen_run(result: Outcome, view: View) -> Run:
    return next((run for run in result.runs if run_name(run.case) == view.get("run")), result.featured)


def panel(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The controls. The whole text is read, so that a mistake in any scenario is found."""
    variants = draft.loaded(draft.raw)._variants
    plan = variants.plans[draft.chosen()]
    names = [name for name in variants.plans if name is not None]
    html = render("controls.html", scenarios=names, scenario=plan.scenario, **controls.all_of(plan))
    tables = render("sheets.html", sheets=sheets(plan, draft.edition))
    return {"html": html, "tables": tables, "title": variants.text("title") or draft.name}


def answer(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    study, result = solved(draft, view, progress, again=bool(view.get("again")))
    run, warnings = chosen_run(result, view), wording.warning_lines(result)
    if result.command == "moments":
        return {"html": render("tables.html", tables=findings.answer_tables(result), warnings=warnings), "case": {}}
    proposed, trouble = _proposed(study, run, view)
    more = {"proposed": calibrated.stages(proposed)["today"]} if proposed else {}
    axes = gallery.axes_of(result, run)
    axis = view["axis"] if view.get("axis") in axes else next(iter(axes), None)
    frames = _frames(run, proposed, axis)
    level = run.target.mean if run.target and run.target.min == run.target.max else None
    html = render(
        "answer.html",
        opening=wording.opening(result.having(runs=[run], notes=[]), heed=False),
        warnings=warnings + trouble,
        sweep=findings.factor_tables(result)[:1] if len(result.runs) > 1 else [],
        runs=[run_name(own.case) for own in result.runs],
        run=run_name(run.case),
        tables=[
            calibrated.proposal(result, run.having(case={}), **more),
            *map_tables(result.having(runs=[run])),
            calibrated.before_after(run, **more),
            runners_up(run.having(case={})),
        ],
        labels=unique([*_by(run), *_labels(study._variants.first)]),
        by=_by(run),
        grids=_grids(run, proposed),
        axes=axes,
        axis=axis,
        along=axis and charts.along(frames, axis, level),
        distribution=charts.distribution(frames, level) if run.count > 1 else None,
    )
    return {"html": html, "case": run.case, "target": run.target and run.target.mean, "factors": run.factors}


def _proposed(study: Study, run: Run, view: View) -> tuple[Run | None, list[str]]:
    """A factor that is left blank keeps its calibrated value."""
    typed = {name: text for name, text in view.get("proposed", {}).items() if text.strip() and name in run.factors}
    if not typed:
        return None, []
    others = {key: value for key, value in settings_of(run.case).items() if key not in run.factors}
    factors = {f"factors.{name}": value for name, value in (run.factors | typed).items()}
    try:
        found = last_run(study.assess(set=others | factors, by=_by(run) or None))
    except CalibrateError as error:
        return None, [f"The proposed factors have no β: {str(error).replace('--set factors.', '')}"]
    if found.target != run.target:  # a target of "current" has moved with them
        found = found.having(objective=None, beta=found.beta and found.beta.having(share_below_target=None))
    notices = [
        own for own in found.warnings if own.code not in ("overridden", "unused", *(w.code for w in run.warnings))
    ]
    return found, [f"With the proposed factors, {own.message}" for own in notices]


def _frames(run: Run, proposed: Run | None, axis: str | None) -> dict[str, tuple[Any, str]]:
    names = {"weight", "beta", "beta_start", str(axis)}
    frame = component_frame([run], names)
    frames = {"today": (frame, "beta_start"), "calibrated": (frame, "beta")} if "beta_start" in frame else {}
    frames = frames or {"today": (frame, "beta")}
    return frames | ({"proposed": (component_frame([proposed], names), "beta")} if proposed else {})


def _by(run: Run) -> list[str]:
    return list(run.beta_by[0].model_extra or ()) if run.beta_by else []


class Grid(NamedTuple):
    table: Table
    #: By row and column, the choice of components that a cell stands for.
    picks: list[list[str]]


def _grids(run: Run, proposed: Run | None) -> list[Grid]:
    """One for each set of factors."""
    if not run.beta_by:
        return []
    today = [cell.having(beta=cell.beta_start) for cell in run.beta_by]
    stages = {"Today": today, "Calibrated": run.beta_by} if run.start else {"Today": run.beta_by}
    stages |= {"Proposed": proposed.beta_by} if proposed else {}
    places = [tuple((cell.model_extra or {}).values()) for cell in run.beta_by]
    picks = [
        [json.dumps(dict(zip(_by(run), (first, *rest)))) for rest in unique(place[1:] for place in places)]
        for first in unique(place[0] for place in places)
    ]
    grids = [Grid(calibrated.beta_grid(run.having(beta_by=cells, start=None)), picks) for cells in stages.values()]
    for grid, title in zip(grids, stages):
        grid.table.title = title
    return grids
