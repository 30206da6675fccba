"""The views that need further runs: curves, the comparison of scenarios and the sampling check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..analyses import commands
from ..analyses.drafts import differences
from ..analyses.drafts.comparing import changes_of
from ..analyses.drafts.differences import Differences
from ..api.study import Study
from ..errors import CalibrateError, InputError, Notice
from ..execution.jobs import Progress
from ..reporting.figures.waterfall import waterfalls
from ..reporting.tables import evidence, findings, wording
from ..reporting.tables.by_label import beta_grid, kinds_of
from ..reporting.tables.changes import changes_table, effect_tables
from ..reporting.tables.comparison import label_of
from ..reporting.tables.table import Name, Number, Table, unique
from ..reporting.tables.wording import run_name
from ..results.records import Outcome, Run
from ..study.file import fields
from ..study.resolve.scenarios import scenario_names
from . import charts, proposals
from .draft import Draft
from .markup import render
from .solutions import View, analysis, last_run, settings_of

_POINTS = 7
_SPLIT = "the inputs that differ", "why each factor moved"
_TARGET_REACH, _CONSTANT_REACH = 0.6, 0.3  # to either side: in β, and as a share of the constant


def curves(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The calibrated factors against the target, and against one constant."""
    study, settings = draft.without_draws(), settings_of(view["case"])
    plan, found, case = study._variants.first, [], run_name(view["case"])
    if analysis(study) != study.run:
        raise InputError("curves need a target and a free factor; set those first")
    if view.get("target") is not None and plan.knows("target.beta"):
        targets = round(view["target"], 1) + _TARGET_REACH * np.linspace(-1, 1, _POINTS)
        others = {key: value for key, value in settings.items() if key.removeprefix("target.").split(".")[0] != "beta"}
        is_converted = any(group.targets.converting_settings() for group in plan.groups)
        own = draft.without_draws(view["target"]) if is_converted else study
        found.append(_curve(own, others, "target.beta", targets, progress))
    constant = view["constant"] if view.get("constant") in plan.constants else next(iter(plan.constants), None)
    ends: list[float] = []
    if constant is not None:
        value = settings.pop(constant, plan.constants[constant])
        reach = _CONSTANT_REACH * (abs(value) or 1)
        ends = [_end(view.get(key), value + way * reach) for key, way in (("from", -1), ("to", 1))]
        name = constant if constant != "beta" else "constants.beta"
        found.append(_curve(study, settings, name, np.linspace(min(ends), max(ends), _POINTS), progress))
    return {
        "html": render(
            "curves.html", curves=found, constants=list(plan.constants), constant=constant, ends=ends, case=case
        )
    }


def _end(typed: str | None, otherwise: float) -> float:
    try:
        return fields.number(typed) if typed else otherwise
    except ValueError:  # the page shows the end that was used
        return otherwise


def _news(run: Run, varied: str) -> list[Notice]:
    """That a curve replaces the scenario's own value is what it is for."""
    return [own for own in run.warnings if not own.message.startswith(f"{varied} is set or swept")]


def _curve(study: Study, settings: dict[str, Any], name: str, values: Any, progress: Progress) -> dict[str, Any]:
    label, free = "target β" if name == "target.beta" else Name(name), study._variants.first.free
    runs, troubles = dict[float, Run](), dict[str, tuple[str, list[str]]]()
    for i, value in enumerate(unique(float(f"{value:.6g}") for value in values)):
        progress(f"points against {label}", i, len(values))
        try:
            runs[value] = last_run(study.run(set=settings | {name: value}, summary=True))
            notices = [(own.code + own.message.split()[0], own.message) for own in _news(runs[value], name)]
        except CalibrateError as error:
            notices = [("", f"there is no answer: {error}")]
        for kind, message in notices:
            troubles.setdefault(kind, (message, []))[1].append(f"{value:g}")
    factors = {value: {key: run.factors[key] for key in free} for value, run in runs.items()}
    rows = [
        [Number(value, "g"), *own.values(), getattr(runs[value].beta, "mean", None)] for value, own in factors.items()
    ]
    return {
        "chart": runs and charts.curves(f"Calibrated factors against {label}", label, factors),
        "table": Table("curve", "", [label, *map(Name, free), "mean β"], rows),
        "warnings": [f"At {label} = {', '.join(places)}: {message}" for message, places in troubles.values()],
    }


def compare(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """The scenarios side by side, with a what-if and a proposal that are not pinned yet."""
    whole = proposals.with_proposal(draft, view, progress)
    written, names = scenario_names(draft.raw), scenario_names(whole.draft.raw)
    chosen, tables, lines = [name for name in names if name not in view.get("left_out", ())], [], []
    why: dict[str, Any] = {}
    if chosen:
        result = proposals.result_of(whole, progress, view.get("left_out", ()), summary=True)._outcome
        tables = sorted(findings.factor_tables(result), key=lambda table: table.key == "code") + list(_grids(result))
        lines = wording.warning_lines(result)
        why = _why(whole.draft, result, view, progress) if len(chosen) > 1 else {}
    shown = {"names": names, "written": written, "chosen": chosen, "tables": tables, "warnings": lines, "why": why}
    return {"html": render("compare.html", **shown)}


def _why(draft: Draft, result: Outcome, view: View, progress: Progress) -> dict[str, Any]:
    """As `calibrate compare` has it, for two of the scenarios. Each stands for one run of any sweep."""
    runs = {str(result.runs[i].case["scenario"]): result.runs[i] for i in result.featured_indices}
    a, b = (view[key] if view.get(key) in runs else list(runs)[place] for key, place in (("a", 0), ("b", -1)))
    study = draft.whole(list(runs))._variants
    cases = {repr(case.label): case for case in commands.cases_of(study, commands.Request())}
    first, second = (differences.Draft(cases[repr(runs[name].case)], runs[name]) for name in (a, b))
    pair = Differences(first, second, label_of(runs[a], runs[b]))
    can_split = result.command == "run"
    is_split = can_split and view.get("why") == _SPLIT[1]
    changes, moves, notes = changes_of([pair], why=is_split, progress=progress)
    return {
        "a": a,
        "b": b,
        "choices": _SPLIT[: 1 + can_split],
        "choice": _SPLIT[is_split],
        "tables": [*[changes_table(changes)] * bool(changes), *effect_tables(changes, moves)],
        "pictures": waterfalls(changes, moves),
        "notes": notes,
    }


def _grids(result: Outcome) -> Iterator[Table]:
    for run in (result.runs[i] for i in result.featured_indices if result.runs[i].beta_by):
        yield beta_grid(run, kinds_of(run, today=False))


def check(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    study = draft.without_draws()
    result = analysis(study)(set=settings_of(view["case"]), verify=True, summary=True, progress=progress)._outcome
    result = result.having(runs=result.runs[-1:])
    tables = [table for table in [evidence.verification(result.runs[0])] if table.rows]
    about = "There is nothing to check: these β do not come from FORM or SORM."
    if found := result.runs[0].verification:
        about = f"Of {found.checked:,} β checked, the largest difference is {abs(found.largest_difference):.3f}."
    return {"html": render("tables.html", tables=tables, warnings=wording.warning_lines(result), about=about)}
