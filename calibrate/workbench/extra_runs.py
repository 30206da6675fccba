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
from ..reporting.figures import charts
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
from . import proposals
from .draft import Draft
from .markup import render
from .solutions import View, analysis, last_run, settings_of

_POINTS = 7  # on a curve; each is a calibration
_SPLIT = "the inputs that differ", "why each factor moved"
_TARGET_REACH, _CONSTANT_REACH = 0.6, 0.3  # to either side: in β, and as a share of the constant


def curves(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show curves of the calibrated factors against the target, and against one constant."""
    study, settings = draft.without_draws(), settings_of(view["case"])
    plan, panels, case = study._compiled.first, [], run_name(view["case"])
    if analysis(study) != study.run:
        raise InputError("curves need a target and a free factor; set those first")
    if view.get("target") is not None and plan.knows("target.beta"):
        targets = round(view["target"], 1) + _TARGET_REACH * np.linspace(-1, 1, _POINTS)
        other_settings = {
            key: value for key, value in settings.items() if key.removeprefix("target.").split(".")[0] != "beta"
        }
        is_converted = any(group.targets.converting_settings() for group in plan.groups)
        target_study = draft.without_draws(view["target"]) if is_converted else study
        panels.append(_curve(target_study, other_settings, "target.beta", targets, progress))
    constant = view["constant"] if view.get("constant") in plan.constants else next(iter(plan.constants), None)
    span: list[float] = []
    if constant is not None:
        value = settings.pop(constant, plan.constants[constant])
        reach = _CONSTANT_REACH * (abs(value) or 1)
        span = [_range_end(view.get(key), value + sign * reach) for key, sign in (("from", -1), ("to", 1))]
        name = constant if constant != "beta" else "constants.beta"
        panels.append(_curve(study, settings, name, np.linspace(min(span), max(span), _POINTS), progress))
    return {
        "html": render(
            "curves.html", curves=panels, constants=list(plan.constants), constant=constant, ends=span, case=case
        )
    }


def _range_end(typed: str | None, otherwise: float) -> float:
    """Return the number that was typed for one end of a curve, or `otherwise` if there is none."""
    try:
        return fields.number(typed) if typed else otherwise
    except ValueError:  # the page shows the end that was used
        return otherwise


def _relevant_warnings(run: Run, varied: str) -> list[Notice]:
    """Return the run's warnings, except the one that the varied input replaces the scenario's own value."""
    return [warning for warning in run.warnings if not warning.message.startswith(f"{varied} is set or swept")]


def _curve(study: Study, settings: dict[str, Any], name: str, values: Any, progress: Progress) -> dict[str, Any]:
    """Calibrate at each of the values of the input `name`, and return the chart, its table and the warnings."""
    label, free = "target β" if name == "target.beta" else Name(name), study._compiled.first.free
    runs, warnings_by_kind = dict[float, Run](), dict[str, tuple[str, list[str]]]()
    for i, value in enumerate(unique(float(f"{value:.6g}") for value in values)):
        progress(f"points against {label}", i, len(values))
        try:
            runs[value] = last_run(study.run(set=settings | {name: value}, summary=True))
            notices = [
                (warning.code + warning.message.split()[0], warning.message)
                for warning in _relevant_warnings(runs[value], name)
            ]
        except CalibrateError as error:
            notices = [("", f"there is no answer: {error}")]
        for kind, message in notices:
            warnings_by_kind.setdefault(kind, (message, []))[1].append(f"{value:g}")
    factors = {value: {key: run.factors[key] for key in free} for value, run in runs.items()}
    rows = [
        [Number(value, "g"), *calibrated.values(), getattr(runs[value].beta, "mean", None)]
        for value, calibrated in factors.items()
    ]
    return {
        "chart": runs and charts.curves(f"Calibrated factors against {label}", label, factors),
        "table": Table("curve", "", [label, *map(Name, free), "mean β"], rows),
        "warnings": [f"At {label} = {', '.join(places)}: {message}" for message, places in warnings_by_kind.values()],
    }


def compare(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show the scenarios side by side, with a what-if and a proposal that are not pinned yet."""
    whole = proposals.with_proposal(draft, view, progress)
    written, names = scenario_names(draft.raw), scenario_names(whole.draft.raw)
    chosen, tables, warnings = [name for name in names if name not in view.get("left_out", ())], [], []
    why: dict[str, Any] = {}
    if chosen:
        result = proposals.result_of(whole, progress, view.get("left_out", ()), summary=True)._outcome
        tables = sorted(findings.factor_tables(result), key=lambda table: table.key == "code") + list(_grids(result))
        warnings = wording.warning_lines(result)
        why = _differences_view(whole.draft, result, view, progress) if len(chosen) > 1 else {}
    shown = {"names": names, "written": written, "chosen": chosen, "tables": tables, "warnings": warnings, "why": why}
    return {"html": render("compare.html", **shown)}


def _differences_view(draft: Draft, result: Outcome, view: View, progress: Progress) -> dict[str, Any]:
    """Return the inputs that differ between two scenarios and, if asked, why each factor moved.

    This is the analysis of `calibrate compare`. Each scenario is represented by one run of any sweep.
    """
    runs = {str(result.runs[i].case["scenario"]): result.runs[i] for i in result.featured_indices}
    a, b = (view[key] if view.get(key) in runs else list(runs)[place] for key, place in (("a", 0), ("b", -1)))
    study = draft.whole(list(runs))._compiled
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
    """Yield a table of β by label for each featured run."""
    for run in (result.runs[i] for i in result.featured_indices if result.runs[i].beta_by):
        yield beta_grid(run, kinds_of(run, today=False))


def check(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show the check by sampling of the run on the page, as `--verify` makes it."""
    study = draft.without_draws()
    result = analysis(study)(set=settings_of(view["case"]), verify=True, summary=True, progress=progress)._outcome
    result = result.having(runs=result.runs[-1:])
    tables = [table for table in [evidence.verification(result.runs[0])] if table.rows]
    about = "There is nothing to check: these β do not come from FORM or SORM."
    if verification := result.runs[0].verification:
        largest = abs(verification.largest_difference)
        about = f"Of {verification.checked:,} β checked, the largest difference is {largest:.3f}."
    return {"html": render("tables.html", tables=tables, warnings=wording.warning_lines(result), about=about)}
