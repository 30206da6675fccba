"""The report page, and a result's display in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..markup import render
from ..tables import basis, by_label, evidence, explanation, findings, fits, measures, opening, scenarios, wording
from ..tables.changes import changes_table, effect_tables
from ..tables.comparison import comparison_tables
from ..tables.table import Table, case_text, unique

if TYPE_CHECKING:
    from ...results.drafts import Comparison
    from ...results.fits import FitOutcome
    from ...results.records import Outcome
    from ..figures.canvas import Picture

_WORST_OF_OTHERS = 3  # least reliable components, of each scenario after the first
_JOBS = {
    "run": "Calibration of partial factors",
    "assess": "Reliability at today's factors",
    "design-values": "Design-value method",
    "moments": "Moments of a quantity",
    "explain": "What is analysed",
}


def _lead(result: Outcome) -> str:
    """Return the line under the title: the job, the number of components and runs, and the method."""
    runs = result.runs
    counts = sorted({run.count for run in runs})
    components = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1) + f" component{'s' * (counts != [1])}"
    methods = unique(run.method if result.command == "moments" else wording.method_name(run) for run in runs)
    parts = [components, f"{len(runs)} runs" * (len(runs) > 1), f"method: {', '.join(methods)}"]
    job = _JOBS[result.command].replace("today's", "given" if runs[0].baseline else "today's")
    return " · ".join(filter(None, [job, *parts]))


class Section(NamedTuple):
    """A part of the report, with the sentences that introduce it."""

    title: str
    about: str
    pictures: Sequence[Picture]
    tables: Sequence[Table]


class Contents(NamedTuple):
    """The parts of a report, in the order in which the page and the Word file have them."""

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
    """Return the evidence for one scenario, from the run with this index."""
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
    """Return one component step by step, for a check by hand. The command explain gets that of every run."""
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
    """Return the text of report.html."""
    return render("report.html", **contents(result, pictures)._asdict())


def contents(result: Outcome, pictures: Sequence[Picture]) -> Contents:
    """Return what the report holds. The first picture goes with the answer."""
    tables = findings.answer_tables(result)
    later = [table for table in tables[1:] if table.key == "runs" and result.command == "run"]
    sections = [_evidence(result, index) for index in result.featured_indices]
    is_compared = bool(scenarios.compared(result))
    if len(sections) == 1:
        sections[0] = sections[0]._replace(pictures=pictures[1:])
    else:
        swept = [scenarios.name_of(result.runs[i]) for i in result.featured_indices if len(result.runs[i].case) > 1]
        about = f"For each sweep, the figures show one run: {'; '.join(swept)}." * bool(swept)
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
            section
            for section in [Section("", "", [], later), *sections]
            if section.pictures or section.tables or (section.title and section.about)
        ],
        basis=basis.basis_tables(result),
        worked=_worked(result),
        listing=("Study file", result.study.text),
    )


def fit_report(result: FitOutcome, pictures: Sequence[Picture]) -> str:
    """Return the text of fit.html."""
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
    """Return the text of comparison.html."""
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
    """Return the HTML that a notebook shows for a result."""
    return render(
        "notebook.html",
        title=result.title,
        description=result.description,
        answer=findings.answer_tables(result) + by_label.beta_grids([result.featured]),
        warnings=wording.warning_lines(result),
    )
