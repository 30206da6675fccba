"""`calibrate check`: size every component of every distinct run at the start factors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ..errors import CalibrateError, InputError, Notice, SolveError
from ..population.model.sized import size_up
from ..results.records import RESULT_FORMAT
from ..study.compile.cases import Case
from ..study.compile.plan import notes_of
from ..study.compile.setting_warnings import draw_warnings
from .checks import outcomes
from .checks.inputs import input_warnings
from .checks.sample_size import few_results
from .common.code_tables import check_code_tables
from .common.structures import Structures, periods
from .common.targets import criterion_for, criterion_today, has_target, wants_current
from .common.today import Today, baseline_of

_FEW = 16  # components: a slip of sign or units shows in any of them


def check(cases: Sequence[Case]) -> dict[str, Any]:
    """Return a study's counts and warnings, or raise one error that lists every mistake."""
    plan, plans = cases[0].plan, dict.fromkeys(case.plan for case in cases)
    errors, notices = dict[str, CalibrateError](), [notice for case in cases for notice in case.notices]
    for case in {(case.plan, repr((case.constants, case.factors, case.pooled))): case for case in cases}.values():
        structures = Structures.of(case)
        for step in _steps(structures):
            try:
                notices += step() or []
            except CalibrateError as error:  # one message for each key, however many components it spoils
                place = f"scenario {case.plan.scenario}: " * (case.plan.scenario is not None)
                errors.setdefault(str(error).partition(":")[0].partition(" for ")[0], type(error)(place + str(error)))
    if errors:
        kind = InputError if any(isinstance(error, InputError) for error in errors.values()) else SolveError
        raise kind(f"{plan.source.name}: " + "\n  ".join(map(str, errors.values())))
    return {
        "format": RESULT_FORMAT,
        "valid": True,
        "components": plan.size,
        "runs": len(cases),
        "free_factors": list(dict.fromkeys(name for scenario_plan in plans for name in scenario_plan.free)),
        "has_target": all(map(has_target, cases)),
        "warnings": list(map(asdict, dict.fromkeys(notices))),
        "notes": notes_of(list(plans)),
    }


def _steps(structures: Structures) -> Iterator[Callable[[], list[Notice] | None]]:
    """Yield the checks of one run. Each may raise an error, or return warnings."""

    def silent(function: Callable[..., Any], *arguments: Any) -> None:
        function(*arguments)

    for batch in structures.population.batches:
        sized = size_up(batch, batch.model(), structures.leaves(structures.start), checked=False)
        yield sized.check
        yield from (partial(silent, sized.marginal, name) for name in sized.independent())
    if not wants_current(structures.case):
        yield partial(silent, criterion_for, structures, {})
    if structures.case.plan.spec.uncertainty:
        yield lambda: structures.case.draws().notices + draw_warnings(structures.case.plan)
    yield partial(input_warnings, structures)
    yield partial(silent, periods, structures)
    yield partial(check_code_tables, structures)
    yield partial(silent, baseline_of, structures)
    yield partial(_implausible, structures)


def _implausible(structures: Structures) -> list[Notice]:
    """Return warnings on the β of a few components by FORM. If that fails there are none, and `assess` says why."""
    few = replace(structures, population=structures.population.sample(_FEW))
    try:
        states = few.analyse(few.start, few.quick).states
        judged = criterion_today(Today(few)).judge_all(states)
        return outcomes.implausible(judged) + few_results(few, judged)
    except CalibrateError:
        return []
