"""The variables of the study on the page: where the text has each, and what the engine makes of it."""

from contextlib import suppress
from typing import NamedTuple

from ..analyses import commands
from ..analyses.common.structures import Structures, periods
from ..analyses.explain.variables import explain_variable
from ..analyses.explain.worked import Worked
from ..errors import CalibrateError, InputError
from ..results.records import ExplainedVariable
from . import statements
from .draft import Draft


def places_in(draft: Draft) -> dict[str, statements.Path]:
    """For the scenario on the page. A group's own variable is `group.name`."""
    places = {}
    with suppress(InputError):
        for top in [(), *[("scenarios", str(draft.chosen()))] * (draft.chosen() is not None)]:
            for group in [(), *(("groups", name) for name in statements.at(draft.raw, (*top, "groups")) or ())]:
                for name in statements.at(draft.raw, (*top, *group, "variables")) or ():
                    places[".".join([*group[1:], name])] = (*top, *group, "variables", name)
    return places


class Example(NamedTuple):
    component: str
    variable: ExplainedVariable


def example_of(draft: Draft, name: str) -> Example | None:
    """The variable in one component from the middle of its group. None if the study has a mistake."""
    (wanted, _, bare), places = name.rpartition("."), places_in(draft)
    with suppress(CalibrateError):
        structures = Structures.of(commands.cases_of(draft.shown()._variants, commands.Request())[0])
        for index, batch in enumerate(structures.population.batches):
            for group, rows in batch.spans:
                takes_it = group.name == wanted if wanted else f"{group.name}.{bare}" not in places
                if takes_it and bare in structures.case.plan.groups[group.index].definition.variables:
                    row = range(batch.size)[rows][len(range(batch.size)[rows]) // 2]
                    return Example(batch.describe(row), explain_variable(Worked(structures, index, row), bare))
    return None


def periods_of(draft: Draft) -> dict[str | None, list[float]]:
    """By scenario, the years that β is for. Empty if the study has a mistake."""
    with suppress(CalibrateError):
        firsts = {
            case.plan.scenario: case
            for case in reversed(commands.cases_of(draft.whole()._variants, commands.Request()))
        }
        return {scenario: periods(Structures.of(case)) for scenario, case in reversed(firsts.items())}
    return {}
