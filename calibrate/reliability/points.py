"""The design points of a batch of problems, and the verdict on each search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..probability.marginal import Array
from .problem import LimitState, dot, length


class Verdict(IntEnum):
    """How the search for a design point ended. `EXPLANATIONS` says what each failure means."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    NEVER_FAILS = 2
    ALWAYS_FAILS = 3
    UNDEFINED = 4
    FLAT = 5
    STEPPED = 6
    TOUCHES = 7
    NOT_NEAREST = 8


_NOISE = "round its output less, or set calibration.step (in standard deviations, such as 0.25) above the noise"
EXPLANATIONS = {
    Verdict.NOT_CONVERGED: "the search for the design point did not converge",
    Verdict.NEVER_FAILS: "no failure point was found: the limit state stays positive wherever it was tried; check its "
    "sign and the variables' ranges",
    Verdict.ALWAYS_FAILS: "no safe point was found: the limit state is negative wherever it was tried; check its sign "
    "and the design rule",
    Verdict.UNDEFINED: "the limit state is undefined (not a number) at the variables' medians; look for a square root "
    "or logarithm of a negative value, or a division by zero",
    Verdict.FLAT: "the limit state changes sign but is flat in between, so no design point can be found; write it as "
    f"a margin such as R - S or, for a Python model, {_NOISE}",
    Verdict.STEPPED: f"the Python model's output is rounded or noisy, so its slopes cannot be trusted; {_NOISE}",
    Verdict.TOUCHES: "no failure point was found just beyond the point where the limit state reaches zero, so that "
    "is no design point",
    Verdict.NOT_NEAREST: "a failure point lies nearer than the design point found, and the search cannot settle there "
    "(the limit state may jump)",
}


class Corner(NamedTuple):
    """A design point on a kink."""

    places: Array  # a point on each piece that meets there, as columns
    multipliers: Array  # the change in β for a unit rise of the surface at each place
    sharp: bool  # the pieces meet at more than about 7°, or g jumps
    #: The function that is zero at each place, where that is not g itself.
    surfaces: Sequence[LimitState] = ()


@dataclass
class DesignPoints:
    """β, α and the verdict of each problem in a batch. α is (variables, problems), and points towards safety."""

    beta: Array
    alpha: Array
    steepness: Array  # ‖∇G‖
    verdict: Array
    corners: dict[int, Corner] = field(default_factory=dict)

    @property
    def sharp_corners(self) -> list[int]:
        """The problems whose design point lies on a sharp corner."""
        return [row for row, corner in self.corners.items() if corner.sharp]

    @classmethod
    def unsolved(cls, dimension: int, size: int) -> DesignPoints:
        """Return the design points of `size` problems before any search: NaN, and not converged."""
        verdict = np.full(size, Verdict.NOT_CONVERGED, dtype=np.int8)
        return cls(np.full(size, np.nan), np.full((dimension, size), np.nan), np.full(size, np.nan), verdict)

    @classmethod
    def side_by_side(cls, parts: Sequence[DesignPoints]) -> DesignPoints:
        """Join the design points of several batches. Their corners are left out."""
        columns = zip(*((part.beta, part.alpha, part.steepness, part.verdict) for part in parts))
        beta, alpha, steepness, verdict = (np.concatenate(column, axis=-1) for column in columns)
        return cls(beta, alpha, steepness, verdict)

    @property
    def u(self) -> Array:
        return self.alpha * -self.beta

    @property
    def converged(self) -> Array:
        return self.verdict == 0

    def accept(self, rows: Array | slice, u: Array, value: Array, gradient: Array) -> None:
        """Record u as the design point of the problems `rows`, given G and its gradient there.

        β is taken from the tangent plane at u, which is one order more exact than ‖u‖.
        """
        steepness = length(gradient)
        self.beta[rows] = (value - dot(gradient, u)) / steepness
        self.alpha[:, rows] = gradient / steepness
        self.steepness[rows] = steepness
        self.verdict[rows] = Verdict.CONVERGED

    def take(self, rows: Array) -> DesignPoints:
        """Return a copy of the design points of the problems `rows`."""
        corners = {i: self.corners[row] for i, row in enumerate(rows) if row in self.corners} if self.corners else {}
        return DesignPoints(self.beta[rows], self.alpha[:, rows], self.steepness[rows], self.verdict[rows], corners)

    def between(self, first: int, last: int) -> DesignPoints:
        """Return a view of the problems from `first` up to, but without, `last`."""
        corners = {row - first: corner for row, corner in self.corners.items() if first <= row < last}
        rows = slice(first, last)
        return DesignPoints(self.beta[rows], self.alpha[:, rows], self.steepness[rows], self.verdict[rows], corners)

    def put(self, rows: Array, other: DesignPoints) -> None:
        """Replace the design points of the problems `rows` by those of `other`."""
        self.beta[rows], self.alpha[:, rows] = other.beta, other.alpha
        self.steepness[rows], self.verdict[rows] = other.steepness, other.verdict
        for row in rows if self.corners else ():
            self.corners.pop(row, None)
        self.corners.update({int(rows[i]): corner for i, corner in other.corners.items()})

    def reject(self, rows: Array, verdict: Verdict | Array) -> None:
        """Give the problems `rows` a verdict of failure, and make their β and α NaN."""
        for row in np.arange(self.beta.size)[rows] if self.corners else ():
            self.corners.pop(row, None)
        self.verdict[rows] = verdict
        self.beta[rows] = self.alpha[:, rows] = np.nan
