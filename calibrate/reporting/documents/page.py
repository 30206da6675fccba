"""The report page, and a result's display in a notebook."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..tables import basis, calibrated, evidence, explanation, findings, fits, scenarios, wording
from ..tables.table import SHADE_STEPS, Name, Table, case_text, clean, unique

if TYPE_CHECKING:
    from ...results.fits import FitOutcome
    from ...results.records import Outcome
    from ..figures.canvas import Picture

_JOBS = {
    "run": "Calibration of partial factors",
    "assess": "Reliability at today's factors",
    "design-values": "Design-value method",
    "moments": "Moments of a quantity",
    "explain": "What is analysed",
}


def _symbol(text: str) -> Any:
    if not isinstance(text, Name):
        name, _, stage = text.rpartition(", ")
        return _symbol(Name(name)) + f", {stage}" if name and stage in ("rounded", "today") else clean(text)
    base, subscript = map(clean, text.parts)
    return Markup('<span title="{}">{}<sub>{}</sub></span>').format(clean(text), base, subscript) if subscript else base


def _with_symbols(text: str) -> Markup:
    """A heading in which names such as gamma_D are shown as symbols."""
    parts = re.split(r"\b((?:(?:gamma|phi|psi|xi)(?:_\w+)?|p_f)\b(?:\[[^\]]*\])?)", text)
    return Markup("").join(_symbol(Name(part) if i % 2 else part) for i, part in enumerate(parts))


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("calibrate.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        symbol=_symbol, symbols=_with_symbols, clean=clean, base64=lambda data: base64.b64encode(data).decode()
    )
    environment.globals["shade_steps"] = SHADE_STEPS
    return environment


def _lead(result: Outcome) -> str:
    runs = result.runs
    counts = sorted({run.count for run in runs})
    components = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1) + f" component{'s' * (counts != [1])}"
    methods = unique(run.method if result.command == "moments" else wording.method_name(run) for run in runs)
    parts = [components, f"{len(runs)} runs" * (len(runs) > 1), f"method: {', '.join(methods)}"]
    return " · ".join(filter(None, [_JOBS[result.command], *parts]))


class Section(NamedTuple):
    title: str
    about: str
    pictures: Sequence[Picture]
    tables: Sequence[Table]


def _evidence(result: Outcome, index: int) -> Section:
    run, runs = result.runs[index], result.runs
    inputs, tables = result.inputs_of(run), [t for t in evidence.evidence_tables(run) if t.key != "importance"]
    if index != result.featured_indices[0]:
        tables = findings.beta_grids([run]) + tables
    if result.command == "run" and len(runs) > 1:
        tables.insert(bool(run.beta_by and index != result.featured_indices[0]), calibrated.before_after(run))
    swept = sum(result.inputs_of(other) is inputs for other in runs) > 1
    about = [inputs.description, f"The evidence below is for the run with {case_text(run.case)}." * swept]
    if len(result.study.scenarios) > 1 and result.command != "moments":
        alone = result.having(runs=[run])
        about += [wording.aim_sentence(alone), wording.trust_sentence(alone)]
    title = f"Scenario {run.case['scenario']}" if len(result.study.scenarios) > 1 else ""
    return Section(title, " ".join(filter(None, about)), [], tables)


def _worked(result: Outcome) -> list[Section]:
    """Each explained component. A table that an earlier one has shown just so is not repeated."""
    sections, seen = list[Section](), list[Table]()
    for run in result.runs:
        if run.explanation is not None:
            tables = explanation.explanation_tables(run.explanation)
            new = [table for table in tables if table not in seen]
            about = f"This is {explanation.heading(run, run.explanation)}."
            about += " What is left out is as above." * (len(new) < len(tables))
            title = "One component" if result.command == "explain" else "The least reliable component"
            sections.append(Section(f"{title}, step by step" * (not sections), about, [], new))
            seen = tables
    return sections


def report(result: Outcome, pictures: Sequence[Picture]) -> str:
    """The first picture goes with the answer."""
    tables = findings.answer_tables(result)
    later = [table for table in tables[1:] if table.key == "runs" and result.command == "run"]
    sections = [_evidence(result, index) for index in result.featured_indices]
    is_compared = bool(scenarios.compared(result))
    if len(sections) == 1:
        sections[0] = sections[0]._replace(pictures=pictures[1:])
    else:
        swept = [scenarios.name_of(result.runs[i]) for i in result.featured_indices if len(result.runs[i].case) > 1]
        about = f"Of a sweep, the figures show one run: {'; '.join(swept)}." * bool(swept)
        sections.insert(0, Section("The scenarios side by side", about, pictures[1:], []))
    return render(
        "report.html",
        title=result.title or result.study.name,
        lead=_lead(result),
        description=result.description,
        opening=scenarios.verdict(result) if is_compared else wording.opening(result),
        scenarios=scenarios.each(result),
        closing=[wording.trust_sentence(result), *wording.heeding(result)] * is_compared,
        files=[f"{line[0].upper()}{line[1:]}." for line in wording.without_calculator(result)],
        answer=[table for table in tables if table not in later] + findings.beta_grids([result.featured]),
        main=pictures[:1],
        warnings=wording.warning_lines(result),
        sections=[own for own in [Section("", "", [], later), *sections] if own.pictures or own.tables],
        basis=basis.basis_tables(result),
        worked=_worked(result),
        listing=("Study file", result.study.text),
    )


def render(template: str, **values: Any) -> str:
    return templates().get_template(template).render(**values)


def fit_report(result: FitOutcome, pictures: Sequence[Picture]) -> str:

    tables = fits.fit_tables(result)
    return render(
        "report.html",
        title=result.data,
        lead="Statistics from a record of maxima" if result.maxima else "Statistics from test results",
        description="",
        opening=[],
        scenarios=[],
        closing=[],
        files=[],
        answer=tables[:2],
        main=pictures[:1],
        warnings=fits.fit_warnings(result),
        sections=[Section("", "", pictures[1:], tables[2:])],
        basis=[basis.inputs(result.sha256)],
        worked=[],
        listing=("To paste into a study", "\n".join(fits.fit_lines(result))),
    )


def fragment(result: Outcome) -> str:
    return render(
        "notebook.html",
        title=result.title,
        description=result.description,
        answer=findings.answer_tables(result) + findings.beta_grids([result.featured]),
        warnings=wording.warning_lines(result),
    )
