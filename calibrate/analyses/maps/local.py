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
    """Today's values are those of the piece's components in the whole population's analysis."""

    def __init__(self, piece: Piece, scoring: Scoring) -> None:
        super().__init__([(piece.judged, piece.slopes)])
        self._piece, self._scoring = piece, scoring

    def result(self, key: str, leaf: str, index: int) -> tuple[Any, Array | None]:
        if not leaf.startswith(TODAY):
            return super().result(key, leaf, index)
        today = self._scoring.values_today.result(key, leaf.removeprefix(TODAY), self._piece.index)[0]
        return pick(today, self._piece.rows), None


def limits_of(piece: Piece, scoring: Scoring) -> Iterator[tuple[str, Array, Array]]:
    """Each constraint's label, or none for the limit on β; what it has to spare; and the slope of that, by rows."""
    if scoring.shortfall is not None:
        yield "", piece.judged.margin + scoring.shortfall, piece.slopes[:, 0]
    yield from piece.curved_limits
    for constraint in scoring.structures.case.plan.constraints:
        if isinstance(constraint.margin, str):
            margin = _OfPiece(piece, scoring).of(constraint.margin, 0)
            yield constraint.label, margin.values[None], margin.slopes


@dataclass
class Local:
    """Each array has a value for every free member."""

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
    def of(cls, pieces: Sequence[Piece], scoring: Scoring, objective: Objective, shifts: Sequence[Array] = ()) -> Local:
        """`shifts` are added to each piece's β."""
        count = len(scoring.structures.free) + 1  # the last place takes what no free member owns
        found = cls(*(np.full(count, start, float) for start in (0, 0, 0, -np.inf, np.inf, 0, 0, np.inf, -np.inf)))
        for i, piece in enumerate(pieces):
            if shifts:
                piece = replace(piece, judged=replace(piece.judged, beta=piece.judged.beta + shifts[i]))
            with np.errstate(all="ignore"):
                found._add(piece, scoring, objective)
        return cls(*(own[:-1] for own in vars(found).values()))

    def _add(self, piece: Piece, scoring: Scoring, objective: Objective) -> None:
        judged, weighs = piece.judged, piece.state.batch.weights > 0
        owners = np.where(weighs, piece.owners, -1)
        residuals = scoring.residuals(np.zeros(0), _OfPiece(piece, scoring), 0)
        target, weights = judged.counted(judged.beta if judged.target is None else judged.target), judged.weights
        if len(residuals.values) < len(weights):  # a cost belongs to the whole component
            target, weights = target[:1], piece.state.batch.weights[None]

        terms = objective.terms(residuals.values.ravel(), target.ravel())
        for total, term, power in zip((self.value, self.gradient, self.curvature), terms, range(3)):
            term = np.broadcast_to(term, target.size).reshape(target.shape)
            np.add.at(total, owners, (weights * term * residuals.slopes[:, 0] ** power).sum(axis=0))

        margin, slopes = judged.counted(judged.margin), judged.counted(piece.slopes)[:, 0]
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
        """Infinite where the objective is straight and no limit stops it. Another `curvature` may be known."""
        with np.errstate(all="ignore"):
            free = np.where(
                self.gradient == 0, 0, -self.gradient / (self.curvature if curvature is None else curvature)
            )
        return np.minimum(np.maximum(free, self.least), self.most)

    def in_beta(self, step: Array) -> Array:
        """The size of a step, by the most that it changes a β."""
        with np.errstate(all="ignore"):
            return np.where(np.isinf(step), np.inf, np.abs(step * self.steepest))
