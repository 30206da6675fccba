"""Warnings for inputs that are valid but probably not meant. These checks need the inputs' values in the components."""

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
_TRIED = 50  # components of a batch in which a formula is tried
_TRIED_IF_SLOW = 3  # the same for a Python model, which may be slow
_SAME_FRACTILE = 1e-3  # a fractile this near to 0.98 is taken to be that of an annual maximum


def input_warnings(structures: Structures) -> list[Notice]:
    """Return all the warnings about a case's inputs, each once. Raise InputError for an input that cannot be meant."""
    notices: dict[tuple[str, str], Notice] = {}
    for batch in structures.population.batches:
        sized = size_up(batch, batch.model(), structures.leaves(structures.start), checked=False)
        sized.check_calendar()
        time_notices = time_warnings(sized, is_series=structures.case.settings.combine == "series")
        for notice in (*_large_covs(sized), *_annual_loads(sized), *time_notices, *_mild_maxima(sized)):
            notices.setdefault((notice.code, notice.message.partition(":")[0]), notice)
    case = structures.case
    return [*case.plan.warnings, *notices.values(), *_unused_variables(case.plan), *case.notices]


def _key(sized: Sized, variable: str, rows: Array) -> str:
    """Return the variable's key in the study, for the group of the first component that `rows` marks."""
    return sized.batch.group_of(int(np.argmax(rows))).definition.key("variables", variable)


def _large_covs(sized: Sized) -> Iterator[Notice]:
    """Yield a warning for each CoV so large that it is probably a percentage."""
    for name, variable in sized.model.definition.variables.items():
        covs = sized.parameters_of(name)["cov"]
        if "cov" in variable.inputs and (cov := float(np.max(covs))) >= _SUSPECT_COV:
            advice = f"If {cov:g} % was meant, write {cov / 100:g}"
            yield Notice(
                "large-cov",
                f"{_key(sized, name, covs)}: a cov of {cov:g} is {100 * cov:g} %, which is unusually large. {advice}",
            )


def _annual_loads(sized: Sized) -> Iterator[Notice]:
    """Yield a warning for each load that looks like an annual maximum but has no period, under a longer target."""
    definition = sized.model.definition
    if definition.period is None:
        return
    years = sized.values[sized.model.periods[0]]
    for name, variable in definition.variables.items():
        has_its_time = variable.has_period or Step.MAXIMUM_OF in variable.steps or variable.companion_of
        if has_its_time or "fractile" not in variable.inputs or variable.dist == "normal":
            continue
        is_annual = np.abs(sized.parameters_of(name)["fractile"] - ANNUAL_FRACTILE) < _SAME_FRACTILE
        if np.any(rows := is_annual & (years > 1)):
            message = (
                f"{_key(sized, name, rows)}: with its 98 % fractile it looks like an annual maximum, but the target "
                f"is for {np.max(years):g} years. Without a period it is not converted, so β may be far too high. Add "
                f"period = 1 to it, or period = {np.max(years):g} if it is the maximum over that time"
            )
            yield Notice("period-unstated", message)


def _mild_maxima(sized: Sized) -> Iterator[Notice]:
    """Yield a warning for each variable that is taken at its maximum although its low values do the harm.

    The maximum is then the mildest value. Raise InputError where this is clearly a load with the wrong sign.
    """
    model = sized.model
    maximum_names = [name for name, nodes in model.variables.items() if "maximum_of" in nodes]
    if not any(np.any(sized.parameters_of(name)["maximum_of"] != 1) for name in maximum_names):
        return
    count = _TRIED_IF_SLOW if model.opaque else _TRIED
    rows = np.unique(np.linspace(0, sized.batch.size - 1, min(count, sized.batch.size)).astype(int))

    harms_in = cache(lambda state: _harms(sized, state, maximum_names, rows))
    for name in maximum_names:
        variable, parameters = model.definition.variables[name], sized.parameters_of(name)
        is_taken = np.broadcast_to(parameters["maximum_of"] != 1, sized.batch.size)[rows]
        is_negative = np.broadcast_to(parameters["mean"] < 0, sized.batch.size)[rows]
        harms = {state: harms_in(state)[name] for state in model.limit_states if is_taken.any()}
        relieved_states = [state for state, (low, _) in harms.items() if np.any(low & is_taken)]
        if not relieved_states:
            continue

        is_mildest = harms[relieved_states[0]][0] & is_taken
        key = _key(sized, name, np.arange(sized.batch.size) == rows[is_mildest.argmax()])
        is_asked_for = variable.horizon is not Horizon.TARGET and not variable.is_occasional
        never_harms = not any(high.any() for _, high in harms.values())
        if never_harms and np.any(is_mildest & is_negative) and not is_asked_for:
            raise InputError(
                f"{key}: {name} is negative and its low values do the harm, so its maximum is its mildest value; give "
                f"its size as a positive variable (gumbel for gumbel_min), and write -{name} in the formulas"
            )
        message = (
            f"{key}: {name} is taken at its maximum, but in the limit state '{relieved_states[0]}' its low values do "
            "harm, so β may be too high. If it is a load, write its size as a positive variable. Where it relieves "
            "the member, use a second variable with its low or usual value"
        )
        yield Notice("ambiguous", message)


def _harms(sized: Sized, state: str, variables: list[str], rows: Array) -> dict[str, tuple[Array, Array]]:
    """Return, for each variable, two marks on the `rows`: where a low value lowers g, and where a high value does.

    The other variables are at their medians, and every load with `occurs` acts.
    """
    names, problem = [sized.model.formulas.names[i] for i in sized.model.used[state]], sized.problem(state)
    problem = problem if rows.size == problem.size else problem.take(rows)
    marginals, harms = problem.joint.marginals, dict.fromkeys(variables, (np.zeros(rows.size, bool),) * 2)
    with np.errstate(all="ignore"):
        x = [_ACTING if is_switch(name) else marginal.value(np.float64(0)) for name, marginal in zip(names, marginals)]
        g_median = problem.at(x)
        for position, name in enumerate(names):
            if name in harms:
                tail_values = (marginals[position].value(np.float64(z)) for z in (-_TAIL, _TAIL))
                g_low, g_high = (
                    problem.at([*x[:position], tail_value, *x[position + 1 :]]) for tail_value in tail_values
                )
                harms[name] = g_low < g_median, g_high < g_median
    return harms


def _unused_variables(plan: Plan) -> list[Notice]:
    """Return a warning for each random variable that is in no limit state."""
    messages = [
        f"{group.definition.key('variables', name)}: {name} sizes the member but is in no limit state, so it cannot "
        f"cause a failure. Add it to a limit state, or make {name} a constant"
        for group in plan.groups
        for name in group.namespace.only_sizing
    ]
    # Another group or scenario may be the one that needs a variable.
    mentioned_names = set[str]().union(*(group.namespace.mentioned for group in plan.groups))
    if not plan.edits.formulas_vary:
        messages += [
            f"{group.definition.key('variables', name)}: no formula uses {name}, so it has no effect. Check the "
            "spelling in the formulas, or remove it"
            for group in plan.groups
            for name, variable in group.definition.variables.items()
            if name not in mentioned_names and not is_hidden(name)
        ]
    return [Notice("unused", message) for message in dict.fromkeys(messages)]
