"""The views that need further runs: curves, the comparison of scenarios and the sampling check."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..api.study import Study
from ..errors import CalibrateError, InputError, Notice
from ..execution.jobs import Progress
from ..reporting.tables import calibrated, evidence, findings, wording
from ..reporting.tables.table import Name, Number, Table, unique
from ..reporting.tables.wording import run_name
from ..results.records import Outcome, Run
from ..study.file import fields
from ..study.resolve.scenarios import scenario_names
from . import charts
from .answer import View, analysis, last_run, settings_of
from .draft import Draft
from .markup import render

_POINTS = 7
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
    """The scenarios side by side, with a what-if that is not pinned yet."""
    written, names = scenario_names(draft.raw), scenario_names(draft.published.raw)
    chosen, tables, lines = [name for name in names if name not in view.get("left_out", ())], [], []
    if chosen:
        result = analysis(draft.whole(chosen))(summary=True, progress=progress)._outcome
        tables = findings.factor_tables(result) + list(_grids(result))
        lines = wording.warning_lines(result)
    return {"html": render("compare.html", names=names, written=written, chosen=chosen, tables=tables, warnings=lines)}


def _grids(result: Outcome) -> Iterator[Table]:
    for run in (result.runs[i] for i in result.featured_indices if result.runs[i].beta_by):
        yield calibrated.beta_grid(run.having(start=None))


def check(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    study = draft.without_draws()
    result = analysis(study)(set=settings_of(view["case"]), verify=True, summary=True, progress=progress)._outcome
    result = result.having(runs=result.runs[-1:])
    tables = [table for table in [evidence.verification(result.runs[0])] if table.rows]
    about = "There is nothing to check: these β do not come from FORM or SORM."
    if found := result.runs[0].verification:
        about = f"Of {found.checked:,} β checked, the largest difference is {abs(found.largest_difference):.3f}."
    return {"html": render("tables.html", tables=tables, warnings=wording.warning_lines(result), about=about)}
