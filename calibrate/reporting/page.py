"""The report page, and a result's display in a notebook."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from . import basis, evidence, findings, fits
from .tables import Name, case_text, clean

if TYPE_CHECKING:
    from ..results.fits import FitOutcome
    from ..results.records import Outcome
    from .canvas import Picture

_JOBS = {
    "run": "Calibration of partial factors",
    "assess": "Reliability at today's factors",
    "design-values": "Design-value method",
    "moments": "Moments of a quantity",
}


def _symbol(text: str) -> Any:
    if not isinstance(text, Name):
        return clean(text)
    base, subscript = map(clean, text.parts)
    return Markup('<span title="{}">{}<sub>{}</sub></span>').format(clean(text), base, subscript) if subscript else base


def _with_symbols(text: str) -> Markup:
    """A heading in which names such as gamma_D are shown as symbols."""
    parts = re.split(r"\b((?:gamma|phi|psi)(?:_\w+)?|p_f)\b", text)
    return Markup("").join(_symbol(Name(part) if i % 2 else part) for i, part in enumerate(parts))


@cache
def _templates() -> Environment:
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
    return environment


def _lead(result: Outcome) -> str:
    runs = result.runs
    shown, count = result.featured, runs[0].count
    method = shown.method.upper() if shown.method in ("form", "sorm", "mvfosm") else shown.method
    parts = [f"{count:,} component{'s' * (count > 1)}", f"{len(runs)} runs" * (len(runs) > 1), f"method: {method}"]
    return " · ".join(filter(None, [_JOBS[result.command], *parts]))


def report(result: Outcome, pictures: Sequence[Picture]) -> str:
    runs = result.runs
    shown, tables = result.featured, findings.answer_tables(result)
    support = evidence.evidence_tables(shown)
    if result.command == "run" and len(runs) > 1:
        support = [findings.before_after(shown), *support, *(t for t in tables[1:] if t.key == "runs")]
        tables = [tables[0], *(t for t in tables[1:] if t.key != "runs"), findings.proposal(result, shown)]
    return (
        _templates()
        .get_template("report.html")
        .render(
            title=result.title or result.study.name,
            lead=_lead(result),
            description=result.description,
            answer=tables,
            warnings=findings.warning_lines(result),
            about=f"The evidence below is for the run with {case_text(shown.case)}." * (len(runs) > 1),
            pictures=pictures,
            evidence=[table for table in support if table.key != "importance"],
            basis=basis.basis_tables(result),
            listing=("Study file", result.study.text),
        )
    )


def fit_report(result: FitOutcome, pictures: Sequence[Picture]) -> str:

    tables = fits.fit_tables(result)
    return (
        _templates()
        .get_template("report.html")
        .render(
            title=result.data,
            lead="Statistics from test results",
            description="",
            answer=tables[:1],
            warnings=fits.fit_warnings(result),
            about="",
            pictures=pictures,
            evidence=tables[1:],
            basis=[basis.inputs(result.sha256)],
            listing=("To paste into a study", "\n".join(fits.fit_lines(result))),
        )
    )


def fragment(result: Outcome) -> str:
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=result.title,
            description=result.description,
            answer=findings.answer_tables(result),
            warnings=findings.warning_lines(result),
        )
    )
