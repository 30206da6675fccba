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
from .search import MemberSearch

_SPREAD = 6  # members that are audited, besides the extremes
_VARIED_ALPHA = 0.1  # an α that ranges over more than this tells the members' design points apart
#: In β: by how much an audit may differ, beyond three of its own standard errors.
_AGREES = 0.01
_STANDARD_ERRORS = 3
#: In β: the standard errors that line sampling aims at, at the optimum and today. Today's may be larger, because no
#: factor rests on today's β of a single member.
_ERRORS = 0.003, 0.006


def final_analyses(search: MemberSearch) -> tuple[list[Piece], list[Piece], Options]:
    """Finish the search by the chosen method. Return the analysis at the optimum, today's, and the options that were
    used.

    Today's analysis is empty where there is a baseline. A member that cannot be analysed at its start is lost.
    """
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
        options_today = rough_today if options.rough else options
        pieces_today, reasons = search.layout.analyse(
            search.structures.start, search.is_kept, options_today, with_held=True
        )
        if not reasons:
            return pieces, pieces_today, options
        search.lose({member: f"at its start, {reason}" for member, reason in reasons.items()})


def _stands_an_audit(search: MemberSearch, pieces: Sequence[Piece]) -> bool:
    """Return whether a few members, analysed with every check, agree with the rough analysis `pieces`.

    They are those whose design points differ most, the one that needed most lines, and an even spread.
    """
    is_chosen = np.zeros(search.x.size + 1, bool)
    for piece in pieces:
        state = piece.state
        traits = [row for points in state.points for row in np.nan_to_num(points.alpha) if np.ptp(row) > _VARIED_ALPHA]
        rows = [extreme(trait) for trait in traits for extreme in (np.argmin, np.argmax)]
        rows += [line_sample.lines.argmax() for line_sample in state.line_records.values()]
        is_chosen[piece.owners[rows]] = True
    is_chosen[(np.arange(_SPREAD) * GOLDEN_RATIO % 1 * search.x.size).astype(int)] = True

    audited_pieces, reasons = search.layout.analyse(search.x, is_chosen[:-1] & search.is_kept, search.structures.full)
    by_batch = {piece.index: piece for piece in pieces}
    for audit in audited_pieces:
        rough_beta = by_batch[audit.index].judgement.beta[:, by_batch[audit.index].rows.searchsorted(audit.rows)]
        error = standard_errors(audit.state)
        if np.any(
            (np.abs(audit.judgement.beta - rough_beta) > _AGREES + _STANDARD_ERRORS * error) & (rough_beta < REMOTE)
        ):
            return False
    return not reasons
