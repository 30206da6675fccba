"""What the explorer shows of each answer, and of each series of answers along the target."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ...results.records import Answer, Control, ExploredScenario, Outcome, Run, Variant
from ...study.compile.cases import TARGET_SHIFT
from ...study.resolve.settings import POOLED
from ..figures import charts
from ..tables import calibrated, opening, wording
from ..tables.by_label import beta_grids
from ..tables.code_tables import code_table
from ..tables.formats import runners_up
from ..tables.stages import NOTICEABLE, answer_stage, stage_name, stages
from ..tables.table import Name, Number, Table, show, unique
from .command import command_line

_MOST_CURVES = 12  # factors in one chart
_NO_FORCE = 1e-6  # a limit with a smaller multiplier is only touched: the objective would be the same without it
_MOST_HOLDING = 3  # limits that one cell names


class ShownAnswer(NamedTuple):
    """One answer, ready for its template. One without a run has only its heading, its `refusal` and its command."""

    heading: str
    command: str
    refusal: str = ""
    opening: Sequence[str] = ()
    #: What holds the factors, and what the inputs do to today's code. These go with every table that is copied.
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    grids: Sequence[Table] = ()
    distribution: charts.Chart | None = None


class AlongTarget(NamedTuple):
    """The factors at every target of one variant."""

    chart: charts.Chart | None
    table: Table
    #: The scenario and the inputs that all its rows share.
    heading: str
    #: The remarks and warnings of its rows. The page shows each with its own answer, and a copy of the table has them.
    cautions: Sequence[str]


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
    return show(value, sign + (".1f" if is_in_tenths else ".6g"))


def heading(scenario: ExploredScenario, answer: Answer, *, with_target: bool = True) -> str:
    """Return the scenario, the controls' values and any other settings in words. A copied table carries this."""
    parts = [] if scenario.name is None else [f"scenario {scenario.name}"]
    for control, index in zip(scenario.controls, answer.choice):
        value = control.values[index]
        text = f"{control_title(control)}{':' if value in (None, POOLED) else ' ='} {value_text(control, value)}"
        if control.name == TARGET_SHIFT:
            text = f"every target β changed by {value_text(control, value)}" if value else "no change in the targets"
        elif control.is_target and answer.run and not _is_solved_for(answer.run, value):
            text += f" (solved for {show(wording.solved_target(answer.run), '.4g')}{wording.period_text([answer.run])})"
        parts += [text] * (with_target or not control.is_target)
    controlled = {control.name for control in scenario.controls}
    return ", ".join(
        parts + [f"{name} = {show(value)}" for name, value in answer.set.items() if name not in controlled]
    )


def _is_solved_for(run: Run, target: float | str | None) -> bool:
    """Return whether a run has this very target. α, a period or a group's own target may have made it another."""
    return show(wording.solved_target(run), ".4g") == show(target, ".4g")


def _holding(run: Run) -> list[str]:
    """Return the bounds and limits that hold a run's factors, in words."""
    kinds = {"lower": "the lower bound of {}", "upper": "the upper bound of {}", "constraint": "the constraint {}"}
    holding = [limit for limit in run.active if limit.multiplier is None or abs(limit.multiplier) > _NO_FORCE]
    return unique(kinds.get(limit.kind, "the least β that is allowed").format(limit.name) for limit in holding)


def _held_by(run: Run) -> list[str]:
    """Return the sentence that names what holds a run's factors, if anything does."""
    holding = _holding(run)
    if len(holding) > wording.MOST_NAMED:
        holding = [*holding[: wording.MOST_NAMED], f"{len(holding) - wording.MOST_NAMED} more limits"]
    return [f"The factors are held by {wording.listed(holding)}."] if holding else []


def _today_moved(result: Outcome, scenario: ExploredScenario, answer: Answer) -> list[str]:
    """Return a sentence if today's mean β differs from that of the report's run with the same swept values."""
    cases = [run.case for run in result.runs if run.case.get("scenario") == scenario.name]
    in_report = [
        index if any(case.get(control.name, "not swept") == control.values[index] for case in cases) else control.start
        for control, index in zip(scenario.controls, answer.choice)
    ]
    all_answers = (other for variant in scenario.variants for other in variant.answers)
    reported_run = next((other.run for other in all_answers if other.choice == in_report), None)
    today, reported = (run.today if run else None for run in (answer.run, reported_run))
    if not (today and reported) or abs(today.beta.mean - reported.beta.mean) < NOTICEABLE:
        return []
    return [
        f"The inputs that you have moved apply to today's code too. Its mean β is {today.beta.mean:.2f} with them, and "
        f"{reported.beta.mean:.2f} in the report."
    ]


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
        remarks=_held_by(run) + _today_moved(result, scenario, answer),
        warnings=wording.warning_lines(alone),
        tables=tables,
        grids=grids,
        distribution=_distribution(run),
    )


def as_result(result: Outcome, scenario: ExploredScenario, run: Run, answer: Answer) -> Outcome:
    """Return the result that the answer's own command would give, which has this one run."""
    inputs = result.inputs_of_scenario(scenario.name)
    run = run.having(case={} if scenario.name is None else {"scenario": scenario.name})
    notes = [note for note in result.notes if _concerns(note, scenario.name, result.study.scenarios)]
    return result.having(runs=[run], notes=notes, study=inputs.having(set=answer.set, scenarios={}), explorer=None)


def _concerns(note: str, scenario: str | None, scenarios: Collection[str]) -> bool:
    """Return whether a note is for this scenario. One that is for only some ends with their names."""
    names = note.rpartition(" (in ")[2].removesuffix(")").split(", ")
    return scenario in names or not set(names) <= set(scenarios)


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
    control, listed = scenario.controls[0], result.inputs_of_scenario(scenario.name).listed
    names = [name for name, factor in listed.items() if factor.free]
    names *= len(names) <= _MOST_CURVES

    targets = [(control.values[answer.choice[0]], answer.run) for answer in variant.answers]
    columns: dict[str, list[Any]] = {control_title(control): [value_text(control, target) for target, _ in targets]}
    if not all(run and _is_solved_for(run, target) for target, run in targets):
        columns["solved for"] = [show(wording.solved_target(run), ".4g") if run else "no answer" for _, run in targets]
    factor_columns = [(Name(name), [run and _factor_cell(run, name) for _, run in targets]) for name in names]
    measures: dict[str, list[Any]] = {"mean β": [run and answer_stage(run).beta.mean for _, run in targets]}
    if any(map(_holding, runs)):
        measures["held by"] = [", ".join(_holding(run)[:_MOST_HOLDING]) if run else "" for _, run in targets]
    answered = [answer for answer in variant.answers if answer.run]
    alone = as_result(result, scenario, runs[0], answered[0])
    labelled = [
        run.having(case={str(control_title(control)): value_text(control, target)}) for target, run in targets if run
    ]
    if warnings := wording.warning_lines(alone.having(runs=labelled)):
        measures["warnings"] = [run and bool(run.warnings or alone.notes) for _, run in targets]
    cautions = _today_moved(result, scenario, answered[0]) + [f"Warning: {line}." for line in warnings]

    header, cells = zip(*columns.items(), *factor_columns, *measures.items())
    title = f"The {'rounded ' * bool(runs[0].rounded)}factors against the target" if names else "β against the target"
    note = "Read a target's warnings before you use its numbers." * bool(warnings)
    points = {
        target: {name: answer_stage(run).factors[name] for name in names}
        for target, run in targets
        if run and isinstance(target, float)
    }
    chart = charts.curves(title, control_title(control), points) if names and len(points) > 1 else None
    table = Table("along", title, header, list(zip(*cells)), note=note)
    return AlongTarget(chart, table, heading(scenario, answered[0], with_target=False), cautions)


def _factor_cell(run: Run, name: str) -> Number | float | None:
    """Return a factor's cell: its rounded value if there is one, and otherwise as many decimals as are supported."""
    return run.rounded.factors[name] if run.rounded else wording.factor_cell(run, name)
