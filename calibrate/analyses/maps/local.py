"""What one analysis tells of each member: its objective, and the Newton step to its optimum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...optimise.objectives import Objective
from ...population.model.policy import TODAY
from ...probability.marginal import Array, pick
from ..calibration.quantities import Quantities
from ..calibration.scoring import Scoring
from .layout import Piece


class _OfPiece(Quantities):
    """The quantities of one piece. Today's values are picked from the analysis of the whole population."""

    def __init__(self, piece: Piece, scoring: Scoring) -> None:
        super().__init__([(piece.judgement, piece.slopes)])
        self._piece, self._scoring = piece, scoring

    def result(self, key: str, leaf: str, index: int) -> tuple[Any, Array | None]:
        if not leaf.startswith(TODAY):
            return super().result(key, leaf, index)
        today = self._scoring.values_today.result(key, leaf.removeprefix(TODAY), self._piece.index)[0]
        return pick(today, self._piece.rows), None


def limits_of(piece: Piece, scoring: Scoring) -> Iterator[tuple[str, Array, Array]]:
    """Yield each limit on a piece: its label, its margin to spare, and that margin's slope to the member.

    The label is empty for the limit on β. The arrays have the shape (rows, components).
    """
    if scoring.shortfall is not None:
        yield "", piece.judgement.margin + scoring.shortfall, piece.slopes[:, 0]
    yield from piece.curved_limits
    for constraint in scoring.structures.case.plan.constraints:
        if isinstance(constraint.margin, str):
            margin = _OfPiece(piece, scoring).of(constraint.margin, 0)
            yield constraint.label, margin.values[None], margin.slopes


@dataclass
class LocalModel:
    """A quadratic model of each member's objective, with its linearised limits.

    Each array has a value for each member.
    """

    value: Array
    gradient: Array
    curvature: Array
    #: The steps between which the limits hold, to first order; and by how much in β they are broken now.
    least: Array
    most: Array
    violation: Array
    #: Over the rows that count: the steepest slope of β with its sign, and the extremes of β − β_T.
    steepest: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(
        cls, pieces: Sequence[Piece], scoring: Scoring, objective: Objective, shifts: Sequence[Array] = ()
    ) -> LocalModel:
        """Return the model from an analysis. `shifts` are added to each piece's β first."""
        count = len(scoring.structures.free) + 1  # the last place takes what no free member owns
        totals = cls(*(np.full(count, start, float) for start in (0, 0, 0, -np.inf, np.inf, 0, 0, np.inf, -np.inf)))
        for i, piece in enumerate(pieces):
            if shifts:
                piece = replace(piece, judgement=replace(piece.judgement, beta=piece.judgement.beta + shifts[i]))
            with np.errstate(all="ignore"):
                totals._add(piece, scoring, objective)
        return cls(*(array[:-1] for array in vars(totals).values()))

    def _add(self, piece: Piece, scoring: Scoring, objective: Objective) -> None:
        """Add a piece's components to the totals of the members that own them."""
        judgement, has_weight = piece.judgement, piece.state.batch.weights > 0
        owners = np.where(has_weight, piece.owners, -1)
        residuals = scoring.residuals(np.zeros(0), _OfPiece(piece, scoring), 0)
        target, weights = (
            judgement.counted(judgement.beta if judgement.target is None else judgement.target),
            judgement.weights,
        )
        if len(residuals.values) < len(weights):  # a cost belongs to the whole component
            target, weights = target[:1], piece.state.batch.weights[None]

        terms = objective.terms(residuals.values.ravel(), target.ravel())
        for total, term, power in zip((self.value, self.gradient, self.curvature), terms, range(3)):
            term = np.broadcast_to(term, target.size).reshape(target.shape)
            np.add.at(total, owners, (weights * term * residuals.slopes[:, 0] ** power).sum(axis=0))

        margin, slopes = judgement.counted(judgement.margin), judgement.counted(piece.slopes)[:, 0]
        np.minimum.at(self.lowest, owners, margin.min(axis=0))
        np.maximum.at(self.highest, owners, margin.max(axis=0))
        up, down = np.maximum(self.steepest, 0), np.minimum(self.steepest, 0)
        np.maximum.at(up, owners, slopes.max(axis=0))
        np.minimum.at(down, owners, slopes.min(axis=0))
        self.steepest = np.where(up >= -down, up, down)

        for label, spare, slopes in limits_of(piece, scoring):
            in_beta = np.where(slopes == 0, 1, np.abs(self.steepest[owners] / slopes)) if label else 1
            np.maximum.at(self.violation, owners, -(spare * np.where(in_beta == 0, 1, in_beta)).min(axis=0))
            np.maximum.at(self.least, owners, np.where(slopes > 0, -spare / slopes, -np.inf).max(axis=0))
            np.minimum.at(self.most, owners, np.where(slopes < 0, -spare / slopes, np.inf).min(axis=0))

    def step(self, curvature: Array | None = None) -> Array:
        """Return each member's Newton step, cut back to its limits. A given `curvature` replaces the model's own.

        The step is infinite where the objective is straight and no limit stops it.
        """
        with np.errstate(all="ignore"):
            newton_step = np.where(
                self.gradient == 0, 0, -self.gradient / (self.curvature if curvature is None else curvature)
            )
        return np.minimum(np.maximum(newton_step, self.least), self.most)

    def in_beta(self, step: Array) -> Array:
        """Return the size of each member's step, as the most that it changes a β."""
        with np.errstate(all="ignore"):
            return np.where(np.isinf(step), np.inf, np.abs(step * self.steepest))
