"""The tables that work one component through, from what was written to what is analysed."""

import math

from ...results.records import Explanation, Run
from .table import Name, Number, Table, case_text
from .wording import run_label

_KINDS = {"define": "definition", "design": "design rule", "limit_states": "limit state", "survived": "survived"}


def heading(run: Run, explanation: Explanation) -> str:
    """Return a phrase that says which component is explained, and of which run."""
    text = explanation.description
    if not text.startswith(f"component {explanation.component} ") and text != f"component {explanation.component}":
        text = f"component {explanation.component} of the study, which is {text}"
    return text + f", in the run with {case_text(run_label(run))}" * bool(run.case)


def explanation_tables(explanation: Explanation, factors: str = "the factors at their start") -> list[Table]:
    """Return the tables that work one component through. `factors` says in words which factors it is designed with."""
    tables = [
        _inputs(explanation, factors),
        _steps(explanation),
        _analysed(explanation),
        _formulas(explanation),
        _sources(explanation),
    ]
    return [table for table in tables if table.rows]


def _inputs(explanation: Explanation, factors: str) -> Table:
    values = explanation.values | explanation.constants | explanation.factors
    rows = [[Name(name), Number(value, ".6g"), explanation.origins.get(name)] for name, value in values.items()]
    return Table("worked-inputs", f"Its inputs, with {factors}", ["input", "value", "from"], rows)


def _sources(explanation: Explanation) -> Table:
    rows = [[Name(name), text] for name, text in explanation.sources.items()]
    return Table("worked-sources", "Sources", ["input", "source"], rows)


def _steps(explanation: Explanation) -> Table:
    rows = [[Name(name), " ".join(variable.steps)] for name, variable in explanation.variables.items()]
    rows.append(["target", " ".join(explanation.target.steps)])
    return Table("worked-steps", "From what is written to what is analysed", ["", "steps"], rows)


def _analysed(explanation: Explanation) -> Table:
    rows = []
    for name, variable in explanation.variables.items():
        cov = variable.sd / abs(variable.mean) if variable.mean and variable.sd is not None else None
        figures = [variable.mean, variable.sd, cov, variable.nominal]
        rows.append([Name(name), variable.dist, *(Number(_finite(figure), ".4g") for figure in figures)])
    header = ["variable", "parent", "mean", "sd", "CoV", "nominal"]
    return Table("worked-variables", "The variables as they are analysed", header, rows)


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None


def _formulas(explanation: Explanation) -> Table:
    rows, values = [], {"define": explanation.define, "design": explanation.design}
    for key, text in explanation.formulas.items():
        section, _, name = key.partition(".")
        value = _finite(values.get(section, {}).get(name))
        rows.append([_KINDS[section], Name(name), text, "" if value is None else Number(value, ".5g")])
    return Table("worked-design", "Its design with those factors", ["kind", "name", "formula", "value"], rows)
