"""The tables that work one component through, from what was written to what is analysed."""

import math

from ...results.records import Explanation, Run
from .table import Name, Number, Table, case_text
from .wording import run_label

_KINDS = {"define": "definition", "design": "design rule", "limit_states": "limit state", "survived": "survived"}


def heading(run: Run, found: Explanation) -> str:
    """Which component it is, and of which run."""
    text = found.description
    if not text.startswith(f"component {found.component} ") and text != f"component {found.component}":
        text = f"component {found.component} of the study, which is {text}"
    return text + f", in the run with {case_text(run_label(run))}" * bool(run.case)


def explanation_tables(found: Explanation, factors: str = "the factors at their start") -> list[Table]:
    tables = [_inputs(found, factors), _steps(found), _analysed(found), _formulas(found), _sources(found)]
    return [table for table in tables if table.rows]


def _inputs(found: Explanation, factors: str) -> Table:
    values = found.values | found.constants | found.factors
    rows = [[Name(name), Number(value, ".6g"), found.origins.get(name)] for name, value in values.items()]
    return Table("worked-inputs", f"Its inputs, with {factors}", ["input", "value", "from"], rows)


def _sources(found: Explanation) -> Table:
    rows = [[Name(name), text] for name, text in found.sources.items()]
    return Table("worked-sources", "Sources", ["input", "source"], rows)


def _steps(found: Explanation) -> Table:
    rows = [[Name(name), " ".join(own.steps)] for name, own in found.variables.items()]
    rows.append(["target", " ".join(found.target.steps)])
    return Table("worked-steps", "From what is written to what is analysed", ["", "steps"], rows)


def _analysed(found: Explanation) -> Table:
    rows = []
    for name, own in found.variables.items():
        cov = own.sd / abs(own.mean) if own.mean and own.sd is not None else None
        figures = [own.mean, own.sd, cov, own.nominal]
        rows.append([Name(name), own.dist, *(Number(_finite(figure), ".4g") for figure in figures)])
    header = ["variable", "parent", "mean", "sd", "CoV", "nominal"]
    return Table("worked-variables", "The variables as they are analysed", header, rows)


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None


def _formulas(found: Explanation) -> Table:
    rows, values = [], {"define": found.define, "design": found.design}
    for key, text in found.formulas.items():
        section, _, name = key.partition(".")
        value = _finite(values.get(section, {}).get(name))
        rows.append([_KINDS[section], Name(name), text, "" if value is None else Number(value, ".5g")])
    return Table("worked-design", "Its design with those factors", ["kind", "name", "formula", "value"], rows)
