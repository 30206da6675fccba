"""Other optima of a map's members. Where kinks allow several, each member's range is scanned by FORM."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import SolveError
from ...probability.marginal import Array
from ..calibration.optimum import DEFAULT_STARTS, has_convex_objective, is_smooth
from .local import LocalModel
from .search import MemberSearch

_SAME_PLACE = 0.005  # of a member's size: two optima this near are the same
_BROKEN = 5e-4  # in β: by more than this, a limit is broken
_BOUNDED_REACH = 2  # of a member's size: how far to each side of its start it is scanned, within its bounds
_UNBOUNDED_REACH = 0.5  # the same for a member that lacks a bound
_BETTER = 1e-6  # relative: an objective that is lower by less is no better


class Rival(NamedTuple):
    """Another optimum of one member: its place, and the member's share of the objective there and at its best."""

    member: int
    x: float
    value: float
    best: float


def try_other_starts(search: MemberSearch) -> list[Rival]:
    """Scan each member's range from further starts, and move the member to the best optimum that is found.

    Return the other optima, the closest rival first. No scan is needed if each member meets a single target, or if the
    problem is smooth and convex.
    """
    structures, settings = search.structures, search.scoring.settings
    has_one_each = structures.population.size <= search.x.size and not search.scoring.is_costed
    count = settings.starts or (
        1 if has_one_each or (has_convex_objective(settings) and is_smooth(structures)) else DEFAULT_STARTS
    )
    if count == 1:
        return []
    reach = np.where(np.isfinite(search.upper - search.lower), _BOUNDED_REACH, _UNBOUNDED_REACH) * search.scale
    low, high = np.maximum(search.lower, search.start - reach), np.minimum(search.upper, search.start + reach)

    best, optima = _objectives_and_steps(search, search.x, search.is_kept)[0], list[tuple[int, float, float]]()
    for share in (np.arange(count - 1) + 0.5) / (count - 1):
        with suppress(SolveError):  # there is no β at this start
            other_search = MemberSearch(search.layout, search.scoring, start := low + share * (high - low))
            value, step = _objectives_and_steps(search, start, search.is_kept)
            leads_elsewhere = np.isfinite(value) & ((np.sign(step) * (start - search.x) > 0) | (value < best))
            if leads_elsewhere.any():
                other_search.by_form(leads_elsewhere)
                is_new = (
                    leads_elsewhere
                    & other_search.is_kept
                    & (np.abs(other_search.x - search.x) > _SAME_PLACE * search.scale)
                )
                value = _objectives_and_steps(search, other_search.x, is_new)[0]
                is_better = is_new & (value < best - _BETTER * np.abs(value))
                losers = np.where(is_better, [search.x, best], [other_search.x, value])
                optima += [
                    (i, losers[0, i], losers[1, i]) for i in np.flatnonzero(is_new & np.isfinite(losers[1])).tolist()
                ]
                search.take_over(other_search, is_better)
                best = np.where(is_better, value, best)
    distinct = {(i, round(x / search.scale[i], 2)): Rival(i, x, value, best[i]) for i, x, value in optima}
    return sorted(distinct.values(), key=lambda rival: rival.value - rival.best)


def _objectives_and_steps(search: MemberSearch, x: Array, members: Array) -> tuple[Array, Array]:
    """Return each member's objective at x by FORM, and its Newton step.

    The objective is infinite for a member that is not marked in `members`, has no β or breaks a limit.
    """
    pieces, reasons = search.layout.analyse(x, members, replace(search.structures.quick, rough=True))
    local = LocalModel.of(pieces, search.scoring, search.scoring.objective)
    is_sound = members & (local.violation <= _BROKEN) & ~np.isin(np.arange(x.size), list(reasons))
    return np.where(is_sound, local.value, np.inf), local.step()
