"""Other optima of a map's members. Where kinks allow several, each member's range is scanned by FORM."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import SolveError
from ...probability.marginal import Array
from ..calibration.optimum import DEFAULT_STARTS, has_convex_objective, is_smooth
from .local import Local
from .search import Search

_SAME_PLACE, _BROKEN = 0.005, 5e-4  # of a member's size, and in β


class Rival(NamedTuple):
    """Another optimum of one member: its place, and the member's share of the objective there and at its best."""

    member: int
    x: float
    value: float
    best: float


def try_other_starts(search: Search) -> list[Rival]:
    """Moves each member to the best optimum that is found. One that meets a single target has no better."""
    structures, settings = search.structures, search.scoring.settings
    has_one_each = structures.population.size <= search.x.size and not search.scoring.is_costed
    count = settings.starts or (
        1 if has_one_each or (has_convex_objective(settings) and is_smooth(structures)) else DEFAULT_STARTS
    )
    if count == 1:
        return []
    reach = np.where(np.isfinite(search.upper - search.lower), 2, 0.5) * search.scale
    low, high = np.maximum(search.lower, search.start - reach), np.minimum(search.upper, search.start + reach)

    best, optima = _values(search, search.x, search.is_kept)[0], list[tuple[int, float, float]]()
    for share in (np.arange(count - 1) + 0.5) / (count - 1):
        with suppress(SolveError):  # there is no β at this start
            other = Search(search.layout, search.scoring, start := low + share * (high - low))
            value, step = _values(search, start, search.is_kept)
            leads_elsewhere = np.isfinite(value) & ((np.sign(step) * (start - search.x) > 0) | (value < best))
            if leads_elsewhere.any():
                other.by_form(leads_elsewhere)
                is_new = leads_elsewhere & other.is_kept & (np.abs(other.x - search.x) > _SAME_PLACE * search.scale)
                value = _values(search, other.x, is_new)[0]
                is_better = is_new & (value < best - 1e-6 * np.abs(value))
                losers = np.where(is_better, [search.x, best], [other.x, value])
                optima += [
                    (i, losers[0, i], losers[1, i]) for i in np.flatnonzero(is_new & np.isfinite(losers[1])).tolist()
                ]
                search.take_over(other, is_better)
                best = np.where(is_better, value, best)
    distinct = {(i, round(x / search.scale[i], 2)): Rival(i, x, value, best[i]) for i, x, value in optima}
    return sorted(distinct.values(), key=lambda rival: rival.value - rival.best)


def _values(search: Search, x: Array, members: Array) -> tuple[Array, Array]:
    """Each member's objective, which is infinite where it has none or breaks a limit, and its Newton step."""
    pieces, reasons = search.layout.analyse(x, members, replace(search.structures.quick, rough=True))
    local = Local.of(pieces, search.scoring, search.scoring.objective)
    is_sound = members & (local.violation <= _BROKEN) & ~np.isin(np.arange(x.size), list(reasons))
    return np.where(is_sound, local.value, np.inf), local.step()
