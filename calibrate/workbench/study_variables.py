"""The variables of the study on the page: where the text has each, and what the engine makes of it."""

from contextlib import suppress
from typing import NamedTuple

from ..analyses import commands
from ..analyses.common.structures import Structures, periods
from ..analyses.explain.variables import explain_variable
from ..analyses.explain.worked import WorkedComponent
from ..errors import CalibrateError, InputError
from ..results.records import ExplainedVariable
from . import statements
from .draft import Draft


def places_in(draft: Draft) -> dict[str, statements.Path]:
    """Return the path of each variable of the scenario on the page, by name. A group's own variable is `group.name`."""
    places = {}
    with suppress(InputError):
        for top in [(), *[("scenarios", str(draft.chosen()))] * (draft.chosen() is not None)]:
            for group in [(), *(("groups", name) for name in statements.at(draft.raw, (*top, "groups")) or ())]:
                for name in statements.at(draft.raw, (*top, *group, "variables")) or ():
                    places[".".join([*group[1:], name])] = (*top, *group, "variables", name)
    return places


class Example(NamedTuple):
    """A variable as it is analysed in one component, with the description of that component."""

    component: str
    variable: ExplainedVariable


def example_of(draft: Draft, name: str) -> Example | None:
    """Return the variable in one component from the middle of its group, or None if the study has a mistake."""
    (group_name, _, bare), places = name.rpartition("."), places_in(draft)
    with suppress(CalibrateError):
        structures = Structures.of(commands.cases_of(draft.shown()._compiled, commands.Request())[0])
        for index, batch in enumerate(structures.population.batches):
            for group, rows in batch.spans:
                uses_variable = group.name == group_name if group_name else f"{group.name}.{bare}" not in places
                if uses_variable and bare in structures.case.plan.groups[group.index].definition.variables:
                    row = range(batch.size)[rows][len(range(batch.size)[rows]) // 2]
                    return Example(batch.describe(row), explain_variable(WorkedComponent(structures, index, row), bare))
    return None


def periods_of(draft: Draft) -> dict[str | None, list[float]]:
    """Return the reference periods of β in years, by scenario. The result is empty if the study has a mistake."""
    with suppress(CalibrateError):
        first_cases = {
            case.plan.scenario: case
            for case in reversed(commands.cases_of(draft.whole()._compiled, commands.Request()))
        }
        return {scenario: periods(Structures.of(case)) for scenario, case in reversed(first_cases.items())}
    return {}
