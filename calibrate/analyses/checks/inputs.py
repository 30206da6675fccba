"""Inputs that are valid but probably not meant, as far as that shows only in their values for the components."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ...errors import InputError, Notice
from ...population.model.sized import Sized, size_up
from ...population.model.variables import Horizon, Step, is_hidden, is_switch
from ...probability.marginal import Array
from ...study.compile.plan import Plan
from ...study.resolve.variable_rules import ANNUAL_FRACTILE
from ..common.structures import Structures
from .time import time_warnings

_SUSPECT_COV = 2.0  # no structural variable has this much; it is nearly always a percentage
_TAIL = 2.0  # standard deviations: where a variable is tried for its effect on g
_ACTING = 40.0  # a switch here is above any threshold
_TRIED = 50  # components of a batch, for a formula; a Python model may be slow, and gets three


def input_warnings(structures: Structures) -> list[Notice]:
    """Raises where an input cannot have been meant."""
    found: dict[tuple[str, str], Notice] = {}
    for batch in structures.population.batches:
        sized = size_up(batch, batch.model(), structures.leaves(structures.start), checked=False)
        sized.check_calendar()
        of_time = time_warnings(sized, is_series=structures.case.settings.combine == "series")
        for notice in (*_large_covs(sized), *_annual_loads(sized), *of_time, *_mild_maxima(sized)):
            found.setdefault((notice.code, notice.message.partition(":")[0]), notice)
    case = structures.case
    return [*case.plan.warnings, *found.values(), *_forgotten(case.plan), *case.notices]


def _key(sized: Sized, variable: str, rows: Array) -> str:
    """The variable's key in the group of the first of these rows."""
    return sized.batch.group_of(int(np.argmax(rows))).definition.key("variables", variable)


def _large_covs(sized: Sized) -> Iterator[Notice]:
    for name, variable in sized.model.definition.variables.items():
        covs = sized.parameters_of(name)["cov"]
        if "cov" in variable.inputs and (cov := float(np.max(covs))) >= _SUSPECT_COV:
            advice = f"if {cov:g} % was meant, write {cov / 100:g}"
            yield Notice("large-cov", f"{_key(sized, name, covs)}: a cov of {cov:g} is {100 * cov:g} %; {advice}")


def _annual_loads(sized: Sized) -> Iterator[Notice]:
    definition = sized.model.definition
    if definition.period is None:
        return
    years = sized.values[sized.model.periods[0]]
    for name, variable in definition.variables.items():
        has_its_time = variable.has_period or Step.MAXIMUM_OF in variable.steps or variable.companion_of
        if has_its_time or "fractile" not in variable.inputs or variable.dist == "normal":
            continue
        is_annual = np.abs(sized.parameters_of(name)["fractile"] - ANNUAL_FRACTILE) < 1e-3
        if np.any(rows := is_annual & (years > 1)):
            message = (
                f"{_key(sized, name, rows)}: with its 98 % fractile it looks like an annual maximum, but the target is "
                f"for {np.max(years):g} years; add period = 1 to it, or period = {np.max(years):g} if it is for that "
                "long"
            )
            yield Notice("period-unstated", message)


def _mild_maxima(sized: Sized) -> Iterator[Notice]:
    """A maximum is the largest value. Where low values do the harm, that is the mildest."""
    model = sized.model
    repeated = [name for name, nodes in model.variables.items() if "maximum_of" in nodes]
    if not any(np.any(sized.parameters_of(name)["maximum_of"] != 1) for name in repeated):
        return
    most = 3 if model.opaque else _TRIED
    rows = np.unique(np.linspace(0, sized.batch.size - 1, min(most, sized.batch.size)).astype(int))

    of_state = cache(lambda state: _harms(sized, state, repeated, rows))
    for name in repeated:
        variable, parameters = model.definition.variables[name], sized.parameters_of(name)
        is_taken = np.broadcast_to(parameters["maximum_of"] != 1, sized.batch.size)[rows]
        is_negative = np.broadcast_to(parameters["mean"] < 0, sized.batch.size)[rows]
        harms = {state: of_state(state)[name] for state in model.limit_states if is_taken.any()}
        helped = [state for state, (low, _) in harms.items() if np.any(low & is_taken)]
        if not helped:
            continue

        wrong = harms[helped[0]][0] & is_taken
        key = _key(sized, name, np.arange(sized.batch.size) == rows[wrong.argmax()])
        is_asked_for = variable.horizon is not Horizon.TARGET and not variable.is_occasional
        never_harms = not any(high.any() for _, high in harms.values())
        if never_harms and np.any(wrong & is_negative) and not is_asked_for:
            raise InputError(
                f"{key}: {name} is negative and its low values do the harm, so its maximum is its mildest value; give "
                f"its size as a positive variable (gumbel for gumbel_min), and write -{name} in the formulas"
            )
        message = (
            f"{key}: {name} is taken at its maximum, but in the limit state '{helped[0]}' its low values do harm, so "
            "that is not its worst. For a load, write its size as a positive variable; where it relieves the member, "
            "use a second variable with its low or usual value"
        )
        yield Notice("ambiguous", message)


def _harms(sized: Sized, state: str, variables: list[str], rows: Array) -> dict[str, tuple[Array, Array]]:
    """Where a low, and where a high value of each lowers g, while the others act and are at their medians."""
    names, problem = [sized.model.formulas.names[i] for i in sized.model.used[state]], sized.problem(state)
    problem = problem if rows.size == problem.size else problem.take(rows)
    marginals, found = problem.joint.marginals, dict.fromkeys(variables, (np.zeros(rows.size, bool),) * 2)
    with np.errstate(all="ignore"):
        x = [_ACTING if is_switch(name) else marginal.value(np.float64(0)) for name, marginal in zip(names, marginals)]
        middle = problem.at(x)
        for own, name in enumerate(names):
            if name in found:
                ends = (marginals[own].value(np.float64(z)) for z in (-_TAIL, _TAIL))
                low, high = (problem.at([*x[:own], end, *x[own + 1 :]]) for end in ends)
                found[name] = low < middle, high < middle
    return found


def _forgotten(plan: Plan) -> list[Notice]:
    found = [
        f"{group.definition.key('variables', name)}: {name} sizes the member but is in no limit state, so it cannot "
        f"cause a failure; add it there, or make {name} a constant"
        for group in plan.groups
        for name in group.namespace.only_sizing
    ]
    # Another group or scenario may be the one that needs a variable.
    mentioned = set[str]().union(*(group.namespace.mentioned for group in plan.groups))
    if not plan.edits.formulas_vary:
        found += [
            f"{group.definition.key('variables', name)}: no formula uses {name}, so it has no effect"
            for group in plan.groups
            for name, variable in group.definition.variables.items()
            if name not in mentioned and not is_hidden(name)
        ]
    return [Notice("unused", message) for message in dict.fromkeys(found)]
