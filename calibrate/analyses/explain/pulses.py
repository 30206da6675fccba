"""How a variable behaves inside `lowest`, in words."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...population.model.calendar import Train
from .worked import WorkedComponent, figure, single, years

_NAMED = {1: "year", 12: "month", 52: "week", 365: "day", 8760: "hour"}  # by the pulses in a year
_WHOLE = 1e-3  # relative: a number of pulses in a year that is this near to a whole number is named as one


def in_time(component: WorkedComponent, name: str) -> Iterator[str]:
    """Yield the sentences that describe a variable inside `lowest`. There are none if it is not used there."""
    calendar = component.sized.model.calendar
    if calendar is None:
        return
    lifetimes = calendar.lifetimes
    if name not in lifetimes.loads:
        if any(f"x:{name}" in watch.margin.leaves for event in lifetimes.events.values() for watch in event.watches):
            yield (
                "It stands outside lowest(…), so its maximum over the whole period meets the lowest value. To let it "
                "change from year to year, move it inside."
                if component.sized.model.definition.variables[name].has_period
                else "It has no period, so inside lowest(…) it keeps one value for ever."
            )
        return

    load = lifetimes.loads[name]
    length, period = component.values([load.length, load.keys["period"]])
    interval_name = _NAMED.get(round(1 / length)) if np.isclose(1 / length, round(1 / length), rtol=_WHOLE) else None
    power = (
        ""
        if length == period
        else f", whose distribution function is the stated one to the power {length / period:.4g}"
    )
    yield (
        f"Inside lowest(…) it is renewed every {interval_name or years(length)}, from time 0. Each pulse is "
        f"independent{power}."
    )

    spans = {
        (train.event, train.watch.start, train.watch.end): train for train in calendar.trains if train.load == name
    }
    yield from (_of_span(component, train) for train in spans.values())
    if load.drifts:
        yield (
            "Its statistics change with time, and are taken at the middle of each pulse. The numbers above are for "
            f"time 0, as are {name}.nominal, {name}.mean and {name}.sd in any formula."
        )


def _of_span(component: WorkedComponent, train: Train) -> str:
    """Return the sentence that gives the number of a load's pulses in the years of one `lowest`."""
    assert component.sized.model.lifetimes is not None
    lifetimes, values = component.sized.model.lifetimes, component.sized.values
    load, key = lifetimes.loads[train.load], lifetimes.events[train.event].key
    start, end, length = component.values([train.watch.start, train.watch.end, load.length])
    if end == start:
        return f"In {key} there are no years, and so no pulses."

    first, last = (
        {key: np.float64(single(values[node])) for key, node in pulse_keys.items()} for pulse_keys in train.ends
    )
    count = round((last["time"] - first["time"]) / length) + 1
    sentence = f"In {key} it has {count:,} pulse{'s' * (count > 1)}, from year {start:g} to year {end:g}"
    return sentence + (_changes(first, last) if count > 1 else "") + "."


def _changes(first: Mapping[str, float], last: Mapping[str, float]) -> str:
    """Return the words that say how a load's statistics change from its first pulse to its last, if they do."""
    changes = [
        f"{name} goes from {figure(first[key])} to {figure(last[key])}"
        for key, name in (("mean", "mean"), ("sd", "sd"), ("occurs", "chance of acting"))
        if key in first and first[key] != last[key]
    ]
    return f". From the first to the last, its stated {' and its '.join(changes)}" if changes else ""
