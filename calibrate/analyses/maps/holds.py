"""What holds a map's members away from their best β: their bounds, a constraint, or the limit on β."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...results.records import ActiveLimit
from .layout import Piece
from .local import LocalModel, limits_of
from .search import MemberSearch

_BINDS = 1e-3  # in β: a limit with less than this to spare is active
_MOST_ROWS = 200  # of one batch, whose limit on β is listed


def holds(search: MemberSearch, pieces: Sequence[Piece], local: LocalModel) -> tuple[list[ActiveLimit], dict[int, str]]:
    """Return the run's active limits, and the side from which each held member is held: "lower" or "upper".

    Only bounds and constraints give a member a side. The limit on β does not.
    """
    by_member, sides = dict[tuple[Any, str], dict[int, float]](), dict[int, str]()
    for member, side, kind, name, slope in (*_bounds(search), *_limits(search, pieces, local)):
        multipliers = by_member.setdefault((kind, name), {})
        multipliers[member] = max(multipliers.get(member, 0.0), abs(local.gradient[member] / slope))
        if kind != "beta":
            sides[member] = side
    # To ease a constraint is to ease it for every member that it holds.
    active_limits = [
        ActiveLimit(kind=kind, name=name, multiplier=sum(multipliers.values()))
        for (kind, name), multipliers in by_member.items()
    ]
    return active_limits, sides


#: A member, the side that it is held from, the limit's kind and name, and the limit's slope to the member.
_Hold = tuple[int, str, Any, str, float]


def _bounds(search: MemberSearch) -> Iterator[_Hold]:
    """Yield a hold for each member that lies at a bound. A linear constraint may have given that bound."""
    for side, is_there in (("lower", search.x <= search.lower), ("upper", search.x >= search.upper)):
        for member in np.flatnonzero(search.is_kept & ~search.is_idle & is_there).tolist():
            if constraint := search.layout.ranges.bounded_by.get((side, member)):
                yield member, side, "constraint", *constraint
            else:
                yield member, side, side, search.structures.free[member], 1.0


def _limits(search: MemberSearch, pieces: Sequence[Piece], local: LocalModel) -> Iterator[_Hold]:
    """Yield a hold for each active limit on β, and for each active constraint that is not a bound."""
    for piece in pieces:
        batch, judgement, is_owned = (
            piece.state.batch,
            piece.judgement,
            (piece.owners >= 0) & (piece.state.batch.weights > 0),
        )
        for label, spare, slopes in limits_of(piece, search.scoring):
            binds = is_owned & (np.abs(spare * local.steepest[piece.owners]) <= _BINDS * np.abs(slopes)) & (slopes != 0)
            for row, component in np.argwhere(binds)[: None if label else _MOST_ROWS].tolist():
                of_row = f", limit state '{judgement.name(row)}'" if len(judgement.beta) > 1 else ""
                kind, name = ("constraint", label) if label else ("beta", batch.describe(component) + of_row)
                slope = slopes[row, component]
                yield piece.owners[component], "lower" if slope > 0 else "upper", kind, name, slope
