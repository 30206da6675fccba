"""Warnings for ways of writing time and load histories that are valid, but probably mean something else."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError, Notice
from ...expressions.graph import Node
from ...population.model.calendar import Calendar
from ...population.model.events import critical
from ...population.model.sized import Sized
from ...population.model.time import lowests_in
from ...population.model.variables import Horizon, Step
from ...probability.marginal import Array, pick

_YEARS = {"year", "years", "yr", "t", "time", "jahr", "année", "annee", "anno", "año"}
_CALENDAR = 1900, 2300  # numbers in this range may be years of the calendar
_FAST = 0.2  # of a load's mean: a change within one pulse that its middle cannot stand for
_TRIED = 20  # components of a batch in which a load's effect is tried
_FEWEST_YEARS = 5  # values that make an axis of another name look like a count of years
_ROUNDING = 1e-9  # in years: allows for the rounding of an axis's values
_SAME_SPAN = 1e-3  # relative: two spans of years that differ by less are the same


def time_warnings(sized: Sized, *, is_series: bool) -> Iterator[Notice]:
    """Yield the warnings about time for one batch. Raise InputError where a load's history has no clear meaning."""
    yield from _axes_of_years(sized)
    if (calendar := sized.model.calendar) is None:
        return
    if is_series:
        _refuse_maxima(calendar)
    yield from _spans(sized, calendar)
    yield from _long_pulses(sized, calendar)
    yield from _mild_pulses(sized, calendar)
    yield from _lasting_loads(sized, calendar)

    namespace = sized.model.formulas.namespace
    if namespace.is_mentioned("time") and namespace.lookup("time").name != "time":
        message = (
            "time: the study defines this name, so inside lowest(…) it means that entry and not the time in years. To "
            "use the time in years, rename the entry"
        )
        yield Notice("ambiguous", message)
    for name, event in calendar.lifetimes.events.items():
        margins = [watch.margin for watch in lowests_in([calendar.lifetimes.written[name]]).values()]
        if any(not any(leaf.startswith(("pulse:", "instant")) for leaf in margin.leaves) for margin in margins):
            message = (
                f"{event.key}: nothing inside lowest(…) changes over the years, so lowest has no effect. Give each "
                "load its period, so that it varies in time"
            )
            yield Notice("unused", message)


def _axes_of_years(sized: Sized) -> Iterator[Notice]:
    """Yield a warning for an axis of the design space that looks like a count of years.

    Each year is then a component of its own, under the maximum load of all the years.
    """
    model, group = sized.model, sized.batch.parts[0].group
    limit_state_leaves = frozenset[str]().union(*(node.leaves for node in model.formulas.limit_states.values()))
    for name, variable in model.definition.variables.items():
        if not (variable.has_period and variable.horizon is Horizon.TARGET and f"x:{name}" in limit_state_leaves):
            continue
        parameters, period = sized.parameters_of(name), float(np.max(sized.values[model.periods[0]]))
        if np.all(parameters.get("maximum_of", 1) <= 1) and np.all(parameters["period"] <= 1):
            continue
        key_formulas = [
            node
            for key, node in model.formulas.variables[name].items()
            if key not in ("maximum_of", "period", "renewal")
        ]
        for axis in group.space.axes:
            for column in (column for column, values in axis.columns.items() if values.dtype != object):
                values = np.unique(sized.batch.columns[column] if column in group.space.ends else axis.columns[column])
                is_named, is_counting = column.casefold() in _YEARS, _counts_years(values, period)
                feeds_load = _uses(key_formulas, column) and (is_named or is_counting or column.casefold() == "age")
                feeds_margin = f"column:{column}" in limit_state_leaves and is_named and is_counting
                if values.size > 1 and (feeds_load or feeds_margin):
                    yield Notice(
                        "ambiguous",
                        f"{group.definition.key('space', column)}: this looks like an axis of years. Each year is "
                        f"analysed as a separate component, under the maximum of {name} over {period:g} years, and "
                        "their β are averaged. For the worst moment of one life, remove the axis, write time for "
                        f"{column}, and put the margin inside lowest(…)",
                    )


def _uses(nodes: list[Node], column: str) -> bool:
    return any(f"column:{column}" in node.leaves for node in nodes)


def _counts_years(values: Array, period: float) -> bool:
    """Return whether the values run evenly through the reference period, from its start or in calendar years."""
    if values.size < _FEWEST_YEARS or not np.allclose(np.diff(values), step := values[1] - values[0]):
        return False
    is_from_start = 0 <= values[0] <= step or _CALENDAR[0] <= values[0] <= _CALENDAR[1]
    return bool(is_from_start and period - step - _ROUNDING <= values[-1] - values[0] <= period + _ROUNDING)


def _refuse_maxima(calendar: Calendar) -> None:
    """Raise InputError if a series system has one load both inside `lowest` and outside it."""
    lifetimes = calendar.lifetimes
    for train in (train for train in calendar.trains if train.event in calendar.open):
        for name in calendar.open:
            if f"x:{train.load}" in lifetimes.written[name].leaves:
                raise InputError(
                    f"{lifetimes.events[name].key}: {train.load} is outside lowest(…) here, but inside it in "
                    f"{lifetimes.events[train.event].key} of the same system; put both margins inside lowest(…)"
                )


def _spans(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    """Yield a warning where the years of a `lowest` are not the target's, or where [survived] reaches to their end."""
    lifetimes, values = calendar.lifetimes, sized.values
    for name, watches in calendar.open.items():
        if not watches:
            continue
        key, (start, end) = lifetimes.events[name].key, calendar.span(name, values)
        period = end - start if sized.model.definition.period is None else values[sized.model.periods[0]]
        if np.any(differs := ~np.isclose(end - start, period, rtol=_SAME_SPAN)):
            years, period = (float(pick(duration, int(np.argmax(differs)))) for duration in (end - start, period))
            message = (
                f"{key}: its β is for the {years:g} year(s) of its lowest(…), but the target is for {period:g}. The "
                "target is not converted, so the two do not match. If the target is for those years, write period = "
                f"{years:g} beside it"
            )
            yield Notice("ambiguous", message)
        for past in lifetimes.past:
            if any(
                np.any((values[watch.end] >= end) & (values[watch.start] < end))
                for watch in lifetimes.events[past].watches
            ):
                message = (
                    f"{lifetimes.events[past].key}: this survival is taken to last until the end of {key}, so β may "
                    "be too high. If it lies in the past, give its years, as in lowest(…, -20, 0)"
                )
                yield Notice("ambiguous", message)


def _long_pulses(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    """Yield a warning for each load whose pulses are probably longer than the user meant."""
    for name in calendar.lifetimes.loads:
        parameters, key = sized.parameters_of(name), sized.model.definition.key("variables", name)
        years = np.inf if sized.model.definition.period is None else sized.values[sized.model.periods[0]]
        means = np.array(np.broadcast_arrays(*(sized.values[node] for node in calendar.within.get(name, ()))) or [0])
        if "renewal" in parameters and np.any(parameters["renewal"] > parameters["period"]):
            message = (
                "renewal is longer than period. Inside lowest(…), one pulse is therefore the largest of renewal / "
                "period maxima. Outside lowest(…), the same statistics describe one pulse. If they are for one pulse, "
                "set period equal to renewal"
            )
        elif np.any(np.ptp(means, axis=0) > _FAST * np.maximum(np.abs(means).max(axis=0), parameters["sd"])):
            message = (
                "its statistics change considerably within one pulse, but only their values at the middle of the "
                "pulse are used. Give it a shorter renewal"
            )
        elif "renewal" not in parameters and np.any(parameters["period"] > years):
            message = (
                "its period is longer than the target's, so inside lowest(…) it keeps one value for all that time. "
                "Set renewal to the years after which it changes. If one value is what you mean, set renewal equal to "
                "period"
            )
        else:
            continue
        yield Notice("ambiguous", f"{key}: {message}")


def _mild_pulses(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    """Yield a warning for each pulse load whose low values do harm. Raise InputError if that load is negative.

    A pulse's distribution follows from that of the maximum, which says nothing of how low the load goes.
    """
    rows = np.unique(np.linspace(0, sized.batch.size - 1, _TRIED).astype(int))
    for state, name in dict.fromkeys(
        (train.event, train.load) for train in calendar.trains if train.event in calendar.open
    ):
        parameters = {key: pick(value, rows) for key, value in sized.parameters_of(name).items()}
        if "renewal" not in parameters or np.all(parameters["renewal"] == parameters["period"]):
            continue
        problem = sized.problem(critical(state, name)[0]).take(rows)
        with np.errstate(all="ignore"):
            helps = (problem.value(problem.origin()) > 0) & (parameters["renewal"] != parameters["period"])
        key = sized.model.definition.key("variables", name)
        if np.any(helps & (parameters["mean"] < 0)):
            raise InputError(
                f"{key}: {name} is negative and its low values do the harm, so its maximum over a period is its "
                f"mildest value; give its size as a positive variable (gumbel for gumbel_min), and write -{name} "
                "in the formulas"
            )
        if helps.any():
            message = (
                f"{key}: the pulses of {name} are derived from its maximum over a period, which says little about its "
                f"low values. In the limit state '{state}' its low values do harm. State the statistics of one pulse, "
                "and give the pulse's length as period"
            )
            yield Notice("ambiguous", message)


def _lasting_loads(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    """Yield a warning for each load inside `lowest` that looks like a maximum but has no period, so never changes."""
    margins = [watch.margin for watch in lowests_in(calendar.lifetimes.written.values()).values()]
    for name, variable in sized.model.definition.variables.items():
        is_inside = any(f"x:{name}" in margin.leaves for margin in margins)
        if is_inside and variable.dist in ("gumbel", "frechet", "gev") and Step.MAXIMUM_OF not in variable.steps:
            message = (
                f"{sized.model.definition.key('variables', name)}: it looks like a maximum, but has no period. Inside "
                "lowest(…) it therefore keeps one value for ever, and β may be too high. Add its period, or add "
                "maximum_of = 1 if one value is what you mean"
            )
            yield Notice("period-unstated", message)
