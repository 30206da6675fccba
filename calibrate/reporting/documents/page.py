"""The report page, and a result's display in a notebook."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..tables import basis, by_label, evidence, explanation, findings, fits, measures, opening, scenarios, wording
from ..tables.changes import changes_table, effect_tables
from ..tables.comparison import comparison_tables
from ..tables.table import SHADE_STEPS, Name, Table, case_text, clean, unique

if TYPE_CHECKING:
    from ...results.drafts import Comparison
    from ...results.fits import FitOutcome
    from ...results.records import Outcome
    from ..figures.canvas import Picture

_SYMBOLS = re.compile(r"\b((?:(?:gamma|phi|psi|xi)(?:_\w+)?|p_f|β_T)\b(?:\[[^\]]*\])?)")
_WORST_OF_OTHERS = 3  # least reliable components, of each scenario after the first
_JOBS = {
    "run": "Calibration of partial factors",
    "assess": "Reliability at today's factors",
    "design-values": "Design-value method",
    "moments": "Moments of a quantity",
    "explain": "What is analysed",
}


def _symbol(text: str) -> Any:
    if not isinstance(text, Name):
        if "β_T" in text:
            return Markup("β<sub>T</sub>").join(clean(text).split("β_T"))
        name, _, stage = text.rpartition(", ")
        return _symbol(Name(name)) + f", {stage}" if name and stage in ("rounded", "today") else clean(text)
    base, subscript = map(clean, text.parts)
    return Markup('<span title="{}">{}<sub>{}</sub></span>').format(clean(text), base, subscript) if subscript else base


def in_pieces(text: str) -> list[str]:
    """Each name such as gamma_D is a piece of its own, and is a `Name`."""
    return [Name(part) if i % 2 else part for i, part in enumerate(_SYMBOLS.split(text))]


def _with_symbols(text: str) -> Markup:
    """A heading in which names such as gamma_D are shown as symbols."""
    return Markup("").join(map(_symbol, in_pieces(text)))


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
    job = _JOBS[result.command].replace("today's", "given" if runs[0].baseline else "today's")
    return " · ".join(filter(None, [job, *parts]))


class Section(NamedTuple):
    title: str
    about: str
    pictures: Sequence[Picture]
    tables: Sequence[Table]


class Contents(NamedTuple):
    """Of a report, in the order in which the page and the Word file have them."""

    title: str
    lead: str
    description: str
    opening: Sequence[str]
    answer: Sequence[Table]
    main: Sequence[Picture]
    warnings: Sequence[str]
    #: About the files that are missing.
    files: Sequence[str]
    sections: Sequence[Section]
    basis: Sequence[Table]
    worked: Sequence[Section]
    #: A heading, and the text under it.
    listing: tuple[str, str | None]


def _evidence(result: Outcome, index: int) -> Section:
    run, runs, is_first = result.runs[index], result.runs, index == result.leading_index
    is_compared, inputs = bool(scenarios.compared(result)), result.inputs_of(run)
    shown = run if is_first or not run.worst else run.having(worst=run.worst[:_WORST_OF_OTHERS])
    tables = [] if is_first else by_label.beta_grids([run])
    tables += [measures.before_after(run)] if result.command == "run" and len(runs) > 1 else []
    tables += [table for table in evidence.evidence_tables(shown) if table.key != "importance"]

    is_swept = sum(result.inputs_of(other) is inputs for other in runs) > 1
    about = [inputs.description, f"This section is for the run with {case_text(wording.run_label(run))}." * is_swept]
    if len(result.study.scenarios) > 1 and result.command != "moments":
        alone = result.having(runs=[run])
        aim = wording.aim_sentence(alone)
        about += [
            aim * (aim != wording.aim_sentence(result)),
            *(scenarios.summary_sentences(result, run) if is_compared else ()),
        ]
        about.append(wording.trust_sentence(alone))
    title = f"Scenario {run.case['scenario']}" if len(result.study.scenarios) > 1 else ""
    return Section(title, " ".join(filter(None, about)), [], tables)


def _worked(result: Outcome) -> list[Section]:
    """One component is enough to check a calibration by hand. The command explain shows that of every run."""
    sections, seen = list[Section](), list[Table]()
    explained = [(run, run.explanation) for run in result.runs if run.explanation is not None]
    for run, steps in explained if result.command == "explain" else explained[:1]:
        tables = explanation.explanation_tables(steps)
        tables = [table for table in tables if table.key != "worked-sources"]  # the basis has them
        new = [table for table in tables if table not in seen]
        about = f"This is {explanation.heading(run, steps)}."
        about += " What is left out is as above." * (len(new) < len(tables))
        about += " The command calibrate explain shows any other." * (result.command != "explain")
        title = "One component" if result.command == "explain" else "The least reliable component"
        sections.append(Section(f"{title}, step by step" * (not sections), about, [], new))
        seen = tables
    return sections


def report(result: Outcome, pictures: Sequence[Picture]) -> str:
    return render("report.html", **contents(result, pictures)._asdict())


def contents(result: Outcome, pictures: Sequence[Picture]) -> Contents:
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
    return Contents(
        title=result.title or result.study.name,
        lead=_lead(result),
        description=result.description,
        opening=scenarios.verdict(result) if is_compared else opening.opening(result),
        files=[f"{line[0].upper()}{line[1:]}." for line in wording.without_calculator(result)],
        answer=[table for table in tables if table not in later] + by_label.beta_grids([result.featured]),
        main=pictures[:1],
        warnings=wording.warning_lines(result),
        sections=[
            own
            for own in [Section("", "", [], later), *sections]
            if own.pictures or own.tables or (own.title and own.about)
        ],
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
        files=[],
        answer=tables[:2],
        main=pictures[:1],
        warnings=fits.fit_warnings(result),
        sections=[Section("", "", pictures[1:], tables[2:])],
        basis=[basis.inputs(result.sha256)],
        worked=[],
        listing=("To paste into a study", "\n".join(fits.fit_lines(result))),
    )


def comparison_page(record: Comparison, pictures: Sequence[Picture]) -> str:
    listed, left_out = record.changes or [], len(record.moves) - len(pictures)
    remark = "Their inputs are the same." * (record.changes == [])
    remark += f" The {left_out:,} factors that move least have no figure; comparison.json has them all." * bool(
        left_out
    )
    return render(
        "comparison.html",
        a=record.a,
        b=record.b,
        remark=remark,
        notes=record.notes,
        changes=[*[changes_table(listed)] * bool(listed), *effect_tables(listed, record.moves)],
        pictures=pictures,
        results=comparison_tables(record.rows),
    )


def fragment(result: Outcome) -> str:
    return render(
        "notebook.html",
        title=result.title,
        description=result.description,
        answer=findings.answer_tables(result) + by_label.beta_grids([result.featured]),
        warnings=wording.warning_lines(result),
    )
