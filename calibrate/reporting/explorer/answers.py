"""What the explorer shows of each answer, and of each series of answers along the target."""

from collections.abc import Sequence
from typing import NamedTuple

from ...results.records import Answer, Control, ExploredScenario, Outcome, Run, Variant
from ...study.compile.cases import TARGET_SHIFT
from ...study.resolve.settings import POOLED
from ..figures import charts
from ..tables import calibrated, opening, wording
from ..tables.by_label import beta_grids
from ..tables.code_tables import code_table
from ..tables.formats import runners_up
from ..tables.stages import answer_stage, stage_name, stages
from ..tables.table import Name, Number, Table, show
from .command import command_line

_MOST_CURVES = 12  # factors in one chart


class ShownAnswer(NamedTuple):
    """One answer, ready for its template. One without a run has only its heading, its `refusal` and its command."""

    heading: str
    command: str
    refusal: str = ""
    opening: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    grids: Sequence[Table] = ()
    distribution: charts.Chart | None = None


class AlongTarget(NamedTuple):
    """The factors at every target of one variant."""

    chart: charts.Chart | None
    table: Table


def control_title(control: Control) -> str:
    """Return what a control is called on the page."""
    titles = {"beta": "target β", "target.beta": "target β", TARGET_SHIFT: "change in every target β"}
    if control.name == "beta" and not control.is_target:  # it may be the name of a constant
        return control.name
    return titles.get(control.name, Name(control.name))


def value_text(control: Control, value: float | str | None) -> str:
    """Return one of a control's values as the page shows it."""
    if value is None:
        return "as in the study"
    if value == POOLED:
        return "all together"
    sign = "+" * (control.name == TARGET_SHIFT)
    is_in_tenths = control.is_target and isinstance(value, float) and value == round(value, 1)
    return show(value, sign + (".1f" if is_in_tenths else ".10g"))


def heading(scenario: ExploredScenario, answer: Answer) -> str:
    """Return the scenario and the value of each control in words. A table that is copied carries this with it."""
    parts = [] if scenario.name is None else [f"scenario {scenario.name}"]
    for control, index in zip(scenario.controls, answer.choice):
        value = control.values[index]
        text = value_text(control, value)
        if control.name == "beta" and control.is_target and answer.run and isinstance(value, float):
            label = wording.run_label(answer.run.having(case={"beta": value}))["beta"]
            text = label if isinstance(label, str) else text  # α or a period may have turned it into another
        parts.append(f"{control_title(control)}{':' if value in (None, POOLED) else ' ='} {text}")
    return ", ".join(parts)


def shown_answer(result: Outcome, scenario: ExploredScenario, answer: Answer) -> ShownAnswer:
    """Return the sentences, tables and chart of one answer."""
    assert result.explorer is not None
    has_own_labels = any(run.beta_by for run in result.runs if run.case.get("scenario") == scenario.name)
    cells = answer.run.beta_by if answer.run and not has_own_labels else []
    labels = list(cells[0].model_extra or ()) if cells else []
    command = command_line(result.explorer.command, scenario.name, answer.set, labels)
    if answer.run is None:
        return ShownAnswer(heading(scenario, answer), command, answer.refusal)

    alone = as_result(result, scenario, answer.run, answer)
    run = alone.runs[0]
    tables = [code_table(run, table) for table in run.tables]
    tables += calibrated.answer(alone) if run.factors else calibrated.answer(alone)[-1:]
    tables += [table for table in [runners_up(run)] if table.rows]
    grids = beta_grids([run])
    for table in [*tables, *grids]:  # the heading names the scenario
        table.title = table.title.removesuffix(wording.for_run(run))
    return ShownAnswer(
        heading(scenario, answer),
        command,
        opening=opening.opening(alone, heed=False),
        warnings=wording.warning_lines(alone),
        tables=tables,
        grids=grids,
        distribution=_distribution(run),
    )


def as_result(result: Outcome, scenario: ExploredScenario, run: Run, answer: Answer) -> Outcome:
    """Return the result that the answer's own command would give, which has this one run."""
    inputs = result.study.scenarios.get(str(scenario.name), result.study)
    run = run.having(case={} if scenario.name is None else {"scenario": scenario.name})
    return result.having(runs=[run], study=inputs.having(set=answer.set, scenarios={}), explorer=None)


def _distribution(run: Run) -> charts.Chart | None:
    """Return the chart of the distribution of β, today and with the factors that are the answer."""
    if (histogram := run.histogram) is None:
        return None
    shares = {"today": histogram.beta_start} if run.today and histogram.beta_start else {}
    shares[list(stages(run))[-1]] = histogram.beta_rounded or histogram.beta
    if histogram.of_deviation:
        return charts.histogram(histogram.edges, shares, 0.0, charts.DEVIATION, can_pick=False)
    return charts.histogram(histogram.edges, shares, run.target.mean if run.target else None, "β", can_pick=False)


def along_target(result: Outcome, scenario: ExploredScenario, variant: Variant) -> AlongTarget | None:
    """Return the factors against the target, or None if the target does not move or nothing is calibrated."""
    runs = [answer.run for answer in variant.answers if answer.run]
    if len(variant.answers) < 2 or not runs or stage_name(runs[0]) != "calibrated":
        return None
    control, listed = scenario.controls[0], result.study.scenarios.get(str(scenario.name), result.study).listed
    names = [name for name, factor in listed.items() if factor.free]
    names *= len(names) <= _MOST_CURVES

    rows, points = [], {}
    for answer in variant.answers:
        target, run = control.values[answer.choice[0]], answer.run
        rows.append(
            [value_text(control, target), *(_cells(run, names) if run else ["no answer", *[None] * (len(names) + 2)])]
        )
        if run and isinstance(target, float):
            points[target] = {name: answer_stage(run).factors[name] for name in names}
    title = f"The {'rounded ' * bool(runs[0].rounded)}factors against the target"
    header = [control_title(control), "solved for", *map(Name, names), "mean β", "warnings"]
    targets = [(control.values[answer.choice[0]], answer.run) for answer in variant.answers]
    if all(run and show(wording.solved_target(run), ".4g") == show(target, ".4g") for target, run in targets):
        header, rows = [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows]
    chart = charts.curves(title, control_title(control), points) if names and len(points) > 1 else None
    return AlongTarget(chart, Table("along", title if names else "β against the target", header, rows))


def _cells(run: Run, names: Sequence[str]) -> list[object]:
    """Return a run's cells in the table along the target: its target, its factors, its mean β and its warnings."""
    factors = [
        Number(run.rounded.factors[name], ".3f") if run.rounded else wording.factor_cell(run, name) for name in names
    ]
    return [show(wording.solved_target(run), ".4g"), *factors, answer_stage(run).beta.mean, len(run.warnings)]
