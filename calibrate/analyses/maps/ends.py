"""A map's two full analyses: at its optimum, and today.

Under line sampling the design points of a kinked limit state only aim the lines, so they are found roughly. A few
members are then analysed with every check, and unless they agree, so are all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...population.model.population import GOLDEN_RATIO
from ...population.solving.methods import LineSampling
from ...population.solving.state import Options
from ...reliability.screen import REMOTE
from ..calibration.shifted import standard_errors
from .layout import Piece
from .search import Search

_SPREAD = 6  # members that are audited, besides the extremes
#: In β: by how much an audit may differ, beyond three of its own standard errors.
_AGREES = 0.01
#: Of the lines, at the optimum and today. No factor rests on today's β of a single member.
_ERRORS = 0.003, 0.006


def ends(search: Search) -> tuple[list[Piece], list[Piece], Options]:
    """Also the options that served."""
    full = search.structures.full
    options = rough_today = full
    near = list[Piece]()
    if isinstance(lines := full.method, LineSampling):
        if any(batch.model().has_kinks for batch in search.layout.batches):
            options, rough_today = (replace(full, rough=True, method=replace(lines, error=error)) for error in _ERRORS)
        near = search.by_few_lines(options, lines)

    while True:
        pieces, near = search.confirmed(options, near), []
        if options.rough and not _stands_an_audit(search, pieces):
            options = full
            continue
        if search.structures.case.baseline:
            return pieces, [], options
        today = rough_today if options.rough else options
        before, reasons = search.layout.analyse(search.structures.start, search.is_kept, today, with_held=True)
        if not reasons:
            return pieces, before, options
        search.lose({member: f"at its start, {why}" for member, why in reasons.items()})


def _stands_an_audit(search: Search, pieces: Sequence[Piece]) -> bool:
    """Those whose design points differ most, one whose lines scattered most, and an even spread."""
    chosen = np.zeros(search.x.size + 1, bool)
    for piece in pieces:
        state = piece.state
        traits = [row for points in state.points for row in np.nan_to_num(points.alpha) if np.ptp(row) > 0.1]
        rows = [end(trait) for trait in traits for end in (np.argmin, np.argmax)]
        rows += [own.lines.argmax() for own in state.lined.values()]
        chosen[piece.owners[rows]] = True
    chosen[(np.arange(_SPREAD) * GOLDEN_RATIO % 1 * search.x.size).astype(int)] = True

    audited, reasons = search.layout.analyse(search.x, chosen[:-1] & search.is_kept, search.structures.full)
    by_batch = {piece.index: piece for piece in pieces}
    for own in audited:
        rough = by_batch[own.index].judged.beta[:, by_batch[own.index].rows.searchsorted(own.rows)]
        error = standard_errors(own.state)
        if np.any((np.abs(own.judged.beta - rough) > _AGREES + 3 * error) & (rough < REMOTE)):
            return False
    return not reasons
