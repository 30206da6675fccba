"""The explorer's one file: its markup for every answer, and the data by which its script chooses among them."""

import json
from typing import Any

from markupsafe import Markup

from ...results.format import strict
from ...results.records import Answer, Control, ExploredScenario, Outcome
from ..markup import render
from ..tables.table import Name, clean
from . import answers, typed
from .command import number_text


def explorer_page(result: Outcome) -> str:
    """Return the text of explorer.html, for a result that has an explorer."""
    assert result.explorer is not None
    scenarios, shared = result.explorer.scenarios, typed.SharedLists()
    shown_answers: list[answers.ShownAnswer] = []
    alongs: list[answers.AlongTarget | None] = []
    curves: list[dict[str, Any]] = []
    scenario_data: list[dict[str, Any]] = []
    for scenario in scenarios:
        by_choice = {}
        for variant in scenario.variants:
            alongs.append(along := answers.along_target(result, scenario, variant))
            curves.append(typed.curves_of(variant, shared))
            for row, answer in enumerate(variant.answers):
                by_choice[",".join(map(str, answer.choice))] = {
                    "answer": len(shown_answers),
                    "variant": len(curves) - 1,
                    "row": row,
                    "x": _place_in_chart(along, scenario, answer),
                    "typed": typed.answer_data(result, scenario, answer) if variant.calculator.parts else None,
                }
                shown_answers.append(answers.shown_answer(result, scenario, answer))
        scenario_data.append(_scenario_data(result, scenario) | {"answers": by_choice})

    first = [scenario.name for scenario in scenarios].index(_name(result.featured.case.get("scenario")))
    start = ",".join(str(control.start) for control in scenarios[first].controls)
    data = {"keys": typed.KEYS, "first": first, "scenarios": scenario_data, "curves": curves, "lists": shared.lists}
    return render(
        "explorer/page.html",
        title=result.title or next(iter(result.explorer.command[1:]), "What-ifs"),
        description=result.description,
        scenarios=[scenario.name for scenario in scenarios if scenario.name is not None],
        answers=shown_answers,
        first_answer=shown_answers[scenario_data[first]["answers"][start]["answer"]],
        alongs=alongs,
        version=result.study.versions.get("calibrate", ""),
        data=_embedded(data),
    )


def _place_in_chart(along: answers.AlongTarget | None, scenario: ExploredScenario, answer: Answer) -> float | None:
    """Return where an answer's target lies in the chart of the factors against the target, if it is drawn there."""
    if along is None or along.chart is None or answer.run is None:
        return None
    target = scenario.controls[0].values[answer.choice[0]]
    return along.chart.x(target) if isinstance(target, float) else None


def _name(scenario: object) -> str | None:
    return None if scenario is None else str(scenario)


def _scenario_data(result: Outcome, scenario: ExploredScenario) -> dict[str, Any]:
    """Return what the script needs to show a scenario's controls and its fields for typed factors."""
    inputs = result.study.scenarios.get(str(scenario.name))
    return {
        "name": scenario.name,
        "description": clean(inputs.description) if inputs else "",
        "remark": scenario.remark,
        "controls": list(map(_control_data, scenario.controls)),
        "factors": typed.factor_fields(result, scenario),
    }


def _control_data(control: Control) -> dict[str, Any]:
    """Return a control with its key in the address, and each value as the address and as the page writes it."""
    title = answers.control_title(control)
    is_reserved = control.name == "scenario" or control.name.startswith("yours.")
    return {
        "key": "constants." * is_reserved + control.name,
        "symbol": title.parts if isinstance(title, Name) else (title, ""),
        "values": ["study" if value is None else number_text(value) for value in control.values],
        "texts": [answers.value_text(control, value) for value in control.values],
        "start": control.start,
        "is_target": control.is_target,
        "is_list": control.name == "objective",
    }


def _embedded(data: Any) -> Markup:
    """Return JSON that can stand in a script element: no text of the study can end that element."""
    text = json.dumps(strict(data), separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))
