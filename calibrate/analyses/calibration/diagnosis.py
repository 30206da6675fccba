"""What is said about an optimum: the limits that hold it, the factors that it leaves open, and its rivals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import Notice, _first_few
from ...optimise.diagnosis import Active, active_set, combinations, determined
from ...optimise.search import Optimum
from ...optimise.task import Point, Task, Unsolvable
from ...probability.marginal import Array
from ...results.records import ActiveLimit, OtherOptimum
from ..common.structures import Structures
from .beta_model import ModelFails
from .confirmation import MOST_OTHERS
from .objective_function import ObjectiveFunction

_NEARLY_AS_GOOD = 0.05  # a rival optimum within this share of the objective is nearly as good
_ALL_BUT_MET = 0.02**2  # in β²: the same allowance where the targets are all but met, and the objective is near zero
CLEARLY_DIFFERENT = 0.05  # of a factor's size: about one step of a code's table
_TRIED_CHANGE = 0.1  # of a factor's size: the change by which a factor is tested
_HARDLY = 0.02  # a factor is hardly determined if that change moves the objective by less than this share
_MOST_NAMED = 10  # factors that one warning names
_STOPS = 7  # points at which the objective is evaluated on the way to a rival
_FELT = 0.1  # in β: a factor that moves some β so much is determined by that one, however little it weighs


class Diagnosis(NamedTuple):
    """What a run reports about its optimum."""

    #: The keys that it adds to the run's record.
    keys: dict[str, Any]
    notices: list[Notice]
    #: The factors that are not determined alone.
    loose: list[str]


def diagnose(function: ObjectiveFunction, optimum: Optimum) -> Diagnosis:
    """Return the active limits, the rival optima, and warnings about factors that are held or poorly determined."""
    task, point, rivals = function.task, optimum.point, [rival for _, rival in optimum.others]
    if function.choice and function.choice.holds_all:
        return Diagnosis({"active": []}, [], [])
    active = active_set(task, point)
    keys: dict[str, Any] = {
        "active": [ActiveLimit(kind=limit.kind, name=limit.name, multiplier=limit.multiplier) for limit in active],
        "other_optima": [
            OtherOptimum(factors=dict(zip(function.whole.names, function.factors_at(rival.x))), objective=rival.value)
            for rival in rivals[:MOST_OTHERS]
        ],
    }
    notices = [notice for side in ("lower", "upper") for notice in _at_bounds(task, point, active, side)]

    loose, products = combinations(task, point, determined(task, point))
    if loose:
        keys["determined"] = products
        notices.append(_not_identifiable(function, loose, products))

    close_rivals = [rival for rival in rivals if is_nearly_as_good(rival.value, point.value, point.response.unit)]
    close_rivals = [rival for rival in close_rivals if task.distance(rival.x - point.x) > CLEARLY_DIFFERENT]
    if function.scoring.settings.objective not in ("cost", "floor"):  # these have no natural zero to measure from
        if vague_factors := [
            name for name in _hardly_determined(task, point, active, close_rivals) if name not in loose
        ]:
            verb, pronoun = ("is", "it") if len(vague_factors) == 1 else ("are", "any one of them")
            message = (
                f"{_first_few(vague_factors, most=_MOST_NAMED)} {verb} hardly determined: {pronoun} can change by "
                f"{_TRIED_CHANGE * 100:.0f} % while the objective changes by less than {_HARDLY * 100:.0f} %. Choose "
                "a value on other grounds, and fix it"
            )
            notices.append(Notice("hardly-determined", message))
        close_rivals = [
            rival
            for rival in close_rivals
            if not set(_differing(task, point, rival, CLEARLY_DIFFERENT)) <= set(vague_factors)
        ]
    notices += [several_optima(task.show(rival.x), rival.value, point.value) for rival in close_rivals[:1]]
    return Diagnosis(keys, notices, loose)


def is_nearly_as_good(rival: float, best: float, unit: float) -> bool:
    """Return whether a rival's objective is nearly as good as the best. `unit` is the residual that equals 1 in β."""
    return rival - best <= _NEARLY_AS_GOOD * abs(best) + _ALL_BUT_MET * unit**2


def several_optima(place: str, rival: float, best: float) -> Notice:
    """Return the warning that the factors described by `place` are nearly as good as the best."""
    message = (
        f"clearly different factors are nearly as good: the objective is {rival:.4g} for {place}, against {best:.4g} "
        "for the factors shown. Compare the two sets before you choose. To search for more, raise calibration.starts"
    )
    return Notice("several-optima", message)


def _at_bounds(task: Task, point: Point, active: Sequence[Active], side: str) -> list[Notice]:
    """Return one warning for all the factors at their "lower" or "upper" bounds, with the gain from easing one."""
    if not (limits := [limit for limit in active if limit.kind == side]):
        return []
    key, values = "min" if side == "lower" else "max", dict(zip(task.names, point.x))
    if len(limits) == 1:
        message = f"{limits[0].name} is at its {side} bound ({key} = {values[limits[0].name]:g})"
    else:
        names = [f"{limit.name} ({key} = {values[limit.name]:g})" for limit in limits]
        message = f"{_first_few(names)} are at their {side} bounds"
    if binding := [limit for limit in limits if limit.binding]:
        costliest = max(binding, key=lambda limit: limit.multiplier)
        bound = "it" if len(limits) == 1 else f"the bound of {costliest.name}"
        message += f". Widening {bound} by 0.01 would lower the objective by about {costliest.multiplier / 100:.2g}"
        return [Notice("at-bound", f"{message}. Widen any bound that is not a matter of policy")]
    return [Notice("at-bound", f"{message}. A slightly wider bound would not improve the objective")]


def no_effect(structures: Structures) -> str:
    """Return the words which say that a factor has no effect on β.

    At a kink of the limit state, the design point sees only one side. The words then say that the true β may differ.
    """
    is_kinked = any(batch.model().has_kinks for batch in structures.population.batches)
    if not (is_kinked and structures.full.method.rests_on_design_point):
        is_weighed = all(batch.weights.all() for batch in structures.population.batches)
        return "no effect on β here" + ", in the components that have a weight" * (not is_weighed)
    name = structures.case.settings.method.upper()
    return (
        f"no effect on {name}'s β here. {name} sees only one side of a kink in the limit state, so the true β may well "
        "depend on it; check with method = 'line-sampling'"
    )


def _not_identifiable(function: ObjectiveFunction, loose: Sequence[str], products: Sequence[str]) -> Notice:
    """Return the warning that the `loose` factors are not determined alone. Only their `products` are."""
    determined_text = (
        f"only {' and '.join(products)} {'are' if len(products) > 1 else 'is'} determined near the optimum"
    )
    message = _first_few(loose, most=_MOST_NAMED) + (
        f" cannot be told apart: {determined_text}" if products else f": {no_effect(function.structures)}"
    )
    consequence = (
        "Many answers are equally good, and the one nearest the start is shown"
        if products
        else "Many values are equally good, so do not quote this one or the designs that follow from it"
    )
    return Notice(
        "not-identifiable", f"{message}. {consequence}. To choose among them, fix a factor or add a constraint"
    )


def _sizes(task: Task, best: Point) -> Array:
    return np.maximum(task.scale, np.abs(best.x))


def _differing(task: Task, best: Point, rival: Point, share: float) -> list[str]:
    """Return the factors in which a rival differs from the best by more than `share` of their size."""
    return [name for name, change in zip(task.names, np.abs(rival.x - best.x) / _sizes(task, best)) if change > share]


def _hardly_determined(task: Task, best: Point, active: Sequence[Active], rivals: Sequence[Point]) -> list[str]:
    """Return the factors along which the objective is level: round the optimum, or all the way to a rival."""
    change, allowed_rise = _TRIED_CHANGE * _sizes(task, best), _HARDLY * abs(best.value)
    rise = np.abs(best.gradient) * change + best.hessian.diagonal() * change**2 / 2
    is_felt = np.abs(best.response.jacobian).max(axis=1) * change > _FELT * best.response.unit
    is_held = sum((limit.normal != 0 for limit in active), np.zeros(change.size, bool))

    def is_level(*points: Array) -> bool:
        try:
            return all(task.at(x).feasible and task.at(x).value - best.value < allowed_rise for x in points)
        except (Unsolvable, ModelFails):
            return False

    candidates = np.flatnonzero((rise < allowed_rise) & ~is_felt & ~is_held).tolist()
    names = {
        task.names[i]
        for i, step in zip(candidates, np.diag(change)[candidates])
        if is_level(best.x + step, best.x - step)
    }
    for rival in rivals:
        on_the_way = [best.x + share * (rival.x - best.x) for share in np.linspace(0, 1, _STOPS + 2)[1:-1]]
        if rival.value - best.value < allowed_rise and is_level(*on_the_way):
            names.update(_differing(task, best, rival, _TRIED_CHANGE))
    return [name for name in task.names if name in names]
