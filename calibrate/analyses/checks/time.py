"""Ways of writing time that are valid, but probably mean something else."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError, Notice
from ...expressions.graph import Node
from ...population.model.calendar import Calendar
from ...population.model.sized import Sized
from ...population.model.time import lowests_in
from ...population.model.variables import Horizon
from ...probability.marginal import Array, pick

_YEARS = {"year", "years", "yr", "t", "time", "jahr", "année", "annee", "anno", "año"}
_CALENDAR = 1900, 2300
_FEWEST_YEARS = 5  # values that make an axis of another name look like a count of years


def time_warnings(sized: Sized, *, is_series: bool) -> Iterator[Notice]:
    """Raises where the years of a load cannot be told apart."""
    yield from _axes_of_years(sized)
    if (calendar := sized.model.calendar) is None:
        return
    if is_series:
        _refuse_maxima(calendar)
    yield from _spans(sized, calendar)
    yield from _long_pulses(sized, calendar)

    namespace = sized.model.formulas.namespace
    if namespace.is_mentioned("time") and namespace.lookup("time").name != "time":
        message = (
            "time: the study has its own entry of this name, so that is what lowest sees; rename it to get the instant"
        )
        yield Notice("ambiguous", message)
    for name, event in calendar.lifetimes.events.items():
        margins = [watch.margin for watch in lowests_in([calendar.lifetimes.written[name]]).values()]
        if any(not any(own.startswith(("pulse:", "instant")) for own in margin.leaves) for margin in margins):
            message = (
                f"{event.key}: nothing inside lowest changes over the years; give each load its period, which is "
                "what makes it a train of pulses"
            )
            yield Notice("unused", message)


def _axes_of_years(sized: Sized) -> Iterator[Notice]:
    """Each year is then a component of its own, under the maximum of all the years."""
    model, group = sized.model, sized.batch.parts[0].group
    events = frozenset[str]().union(*(node.leaves for node in model.formulas.limit_states.values()))
    for name, variable in model.definition.variables.items():
        if not (variable.has_period and variable.horizon is Horizon.TARGET and f"x:{name}" in events):
            continue
        own, period = sized.parameters_of(name), float(np.max(sized.values[model.periods[0]]))
        if np.all(own.get("maximum_of", 1) <= 1) and np.all(own["period"] <= 1):
            continue
        keys = [
            node
            for key, node in model.formulas.variables[name].items()
            if key not in ("maximum_of", "period", "renewal")
        ]
        for axis in group.space.axes:
            for column in (column for column, values in axis.columns.items() if values.dtype != object):
                values = np.unique(sized.batch.columns[column] if column in group.space.ends else axis.columns[column])
                is_named, is_counting = column.casefold() in _YEARS, _counts_years(values, period)
                feeds_load = _uses(keys, column) and (is_named or is_counting or column.casefold() == "age")
                feeds_margin = f"column:{column}" in events and is_named and is_counting
                if values.size > 1 and (feeds_load or feeds_margin):
                    yield Notice(
                        "ambiguous",
                        f"{group.definition.key('space', column)}: this looks like an axis of years. Each is a "
                        f"component of its own, under the maximum of {name} over {period:g} years, and their β are "
                        f"averaged. For the worst moment of one life, remove the axis, write time for {column}, and "
                        "put lowest(…) round the margin",
                    )


def _uses(nodes: list[Node], column: str) -> bool:
    return any(f"column:{column}" in node.leaves for node in nodes)


def _counts_years(values: Array, period: float) -> bool:
    """They run evenly through the reference period, from its start or in years of the calendar."""
    if values.size < _FEWEST_YEARS or not np.allclose(np.diff(values), step := values[1] - values[0]):
        return False
    is_from_start = 0 <= values[0] <= step or _CALENDAR[0] <= values[0] <= _CALENDAR[1]
    return bool(is_from_start and period - step - 1e-9 <= values[-1] - values[0] <= period + 1e-9)


def _refuse_maxima(calendar: Calendar) -> None:
    lifetimes = calendar.lifetimes
    for train in (train for train in calendar.trains if train.event in calendar.open):
        for name in calendar.open:
            if f"x:{train.load}" in lifetimes.written[name].leaves:
                raise InputError(
                    f"{lifetimes.events[name].key}: {train.load} stands outside lowest here, and inside it in "
                    f"{lifetimes.events[train.event].key} of the same system; write lowest(…) round both margins"
                )


def _spans(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    lifetimes, values = calendar.lifetimes, sized.values
    for name, watches in calendar.open.items():
        if not watches:
            continue
        key, (start, end) = lifetimes.events[name].key, calendar.span(name, values)
        period = end - start if sized.model.definition.period is None else values[sized.model.periods[0]]
        if np.any(differs := ~np.isclose(end - start, period, rtol=1e-3)):
            years, period = (float(pick(own, int(np.argmax(differs)))) for own in (end - start, period))
            message = (
                f"{key}: its β is for the {years:g} year(s) of its lowest(…), but the target is for {period:g}, and "
                f"is not converted. If the target is for those years, write period = {years:g} beside it"
            )
            yield Notice("ambiguous", message)
        for past in lifetimes.past:
            if any(
                np.any((values[own.end] >= end) & (values[own.start] < end)) for own in lifetimes.events[past].watches
            ):
                message = (
                    f"{lifetimes.events[past].key}: it is taken to hold up to the end of {key}. If it lies in the "
                    "past, give its years, as in lowest(…, -20, 0)"
                )
                yield Notice("ambiguous", message)


def _long_pulses(sized: Sized, calendar: Calendar) -> Iterator[Notice]:
    for name in calendar.lifetimes.loads:
        own = sized.parameters_of(name)
        if "renewal" in own and np.any(own["renewal"] > own["period"]):
            message = (
                f"{sized.model.definition.key('variables', name)}: renewal is longer than period, so inside lowest a "
                "pulse is the largest of renewal / period such maxima. If the statistics are those of one pulse, as "
                "they are taken outside lowest, set period to the renewal"
            )
            yield Notice("ambiguous", message)
