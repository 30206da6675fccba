"""What the explorer's script needs in order to judge typed factors, beside the calculator's own record."""

import math
from typing import Any

from ...results import calculator as keys
from ...results.records import Answer, ExploredScenario, Outcome, Variant
from ..tables.stages import answer_stage, factors_today, stages
from ..tables.table import SHADE_STEPS, Name
from .command import command_line, quoted

#: The keys of the calculator's columns and the report's tolerances, under the names that the script uses.
KEYS = {
    "factor": keys.FACTOR,
    "label": keys.LABEL,
    "design": keys.DESIGN,
    "change": keys.CHANGE,
    "beta": keys.BETA,
    "number": keys.NUMBER,
    "weight": keys.WEIGHT,
    "penalty": keys.PENALTY,
    "cell": keys.CELL,
    "target_change": keys.TARGET_CHANGE,
    "study_target": keys.STUDY_TARGET,
    "mean_of": keys.MEAN_OF,
    "least_of": keys.LEAST_OF,
    "at_target": keys.AT_TARGET,
    "target": keys.RESULT + "target",
    "shade_steps": SHADE_STEPS,
}
_NAMES_OF_SETTINGS = ("beta", "objective", "max_changes")  # --set takes a factor of such a name as factors.NAME


class SharedLists:
    """Lists that the page holds only once. Most columns are the same in every variant of a scenario."""

    def __init__(self) -> None:
        self.lists: list[list[Any]] = []
        self._places: dict[str, int] = {}

    def place_of(self, values: list[Any]) -> int:
        """Return the index of a list, which is added if it is new."""
        place = self._places.setdefault(repr(values), len(self.lists))
        if place == len(self.lists):
            self.lists.append(values)
        return place


def curves_of(variant: Variant, shared: SharedLists) -> dict[str, Any]:
    """Return a variant's calculator as plain data. Each column of values is replaced by its index in `shared`."""
    calculator = variant.calculator.model_dump(exclude_defaults=True)
    for part, codes in zip(calculator.get("parts", []), variant.target_codes or [[]] * len(variant.calculator.parts)):
        part["target_codes"] = list(map(shared.place_of, codes))
        for column in part["columns"]:
            for key in column.keys() & {"values", "members"}:
                column[key] = shared.place_of(column[key])
    return calculator


def factor_fields(result: Outcome, scenario: ExploredScenario) -> list[dict[str, Any]]:
    """Return each factor that can be typed in a scenario: its symbol, its bounds and its flag in a command."""
    inputs = result.inputs_of_scenario(scenario.name)
    names = dict.fromkeys(name for variant in scenario.variants for name in variant.calculator.ranges)
    fields = []
    for name in names:
        factor, flag = inputs.factors[name], quoted("factors." * (name in _NAMES_OF_SETTINGS) + f"{name}=0")
        before, _, after = flag.rpartition("0")
        fields.append(
            {"name": name, "symbol": Name(name).parts, "flag": [before, after]}
            | {"free": factor.free, "min": factor.min, "max": factor.max}
        )
    return fields


def answer_data(result: Outcome, scenario: ExploredScenario, answer: Answer) -> dict[str, Any] | None:
    """Return what typed factors are set beside: the answer's factors and figures, and today's factors."""
    assert result.explorer is not None
    if (run := answer.run) is None:
        return None
    stage, entries = answer_stage(run), {name.partition("[")[0] for name in run.factors}
    # The typed values replace any factor that --set gave.
    pins = {
        name: value
        for name, value in answer.set.items()
        if name in _NAMES_OF_SETTINGS or name.removeprefix("factors.").partition("[")[0] not in entries
    }
    words = result.explorer.command
    return {
        "stage": list(stages(run))[-1],
        "factors": stage.factors,
        "today": {name: value for name, value in factors_today(run).items() if run.today and math.isfinite(value)},
        "beta": dict(stage.beta),
        "deviation": dict(stage.deviation) if stage.deviation and run.has_several_targets else None,
        "objective": stage.objective,
        "objective_name": run.objective_name,
        "design_change": stage.design_change,
        "targets": answer.targets,
        "assess": command_line(words and ["assess", *words[1:]], scenario.name, pins),
    }
