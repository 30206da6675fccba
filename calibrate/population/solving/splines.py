"""Piecewise cubic curves through values and slopes (Hermite's), one for each entry of an array."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...probability.marginal import Array


class Knot(NamedTuple):
    """A point of every curve."""

    place: Array
    value: Array
    slope: Array


def between(left: Knot, right: Knot, place: Array) -> Knot:
    """Return the value and the slope at `place` on the cubic through two knots."""
    width, square, cube = _coefficients(left, right)
    share = (place - left.place) / width
    value = left.value + width * share * (left.slope + share * (square + share * cube))
    return Knot(place, value, left.slope + share * (2 * square + 3 * share * cube))


def _coefficients(left: Knot, right: Knot) -> tuple[Array, Array, Array]:
    """Return the distance between two knots, and the cubic's coefficients of the square and of the cube."""
    width = right.place - left.place
    secant = (right.value - left.value) / width
    return width, 3 * secant - 2 * left.slope - right.slope, left.slope + right.slope - 2 * secant


@dataclass(frozen=True)
class Spline:
    """A curve for each entry of an array. Beyond its first and its last knot, a curve goes on along its tangent."""

    #: The fields of `Knot`, each as (knots, …) in the order of their places. A knot that is unused lies at infinity.
    table: Array

    @classmethod
    def through(cls, knot: Knot) -> Spline:
        """Return the spline with this single knot, which is a straight line."""
        return cls(np.array(knot)[:, None])

    def with_knot(self, knot: Knot, spacing: Array) -> Spline:
        """Return the spline with a new knot.

        It replaces the knots within `spacing` of it, since the noise of knots so near would bend the curve.
        """
        table = np.concatenate([self.table, np.array(knot)[:, None]], axis=1)
        table[0, :-1][np.abs(table[0, :-1] - knot.place) <= spacing] = np.inf
        order = table[0].argsort(axis=0)[: np.isfinite(table[0]).sum(axis=0).max()]
        return Spline(np.take_along_axis(table, order[None], axis=1))

    def tilted_through(self, knot: Knot) -> Spline:
        """Return the same shape, with the straight line added that gives it the knot's value and slope."""
        current, (places, values, slopes) = self.at(knot.place), self.table
        tilt, distance = knot.slope - current.slope, np.nan_to_num(places - knot.place, posinf=0)
        return Spline(np.array([places, values + knot.value - current.value + tilt * distance, slopes + tilt]))

    def _bounding_knots(self, place: Array) -> tuple[Knot, Knot]:
        """Return the knots at the ends of the stretch that holds the place, or that is nearest to it.

        They are one and the same if a curve has a single knot.
        """
        if self.table.shape[1] == 1:
            return Knot(*self.table[:, 0]), Knot(*self.table[:, 0])
        last = np.isfinite(self.table[0]).sum(axis=0) - 1
        right = np.minimum(np.maximum((self.table[0] <= place).sum(axis=0), 1), last)
        knots = np.take_along_axis(self.table, np.array([[np.maximum(right - 1, 0), right]]), axis=1)
        return Knot(*knots[:, 0]), Knot(*knots[:, 1])

    @np.errstate(all="ignore")
    def at(self, place: Array) -> Knot:
        """Return the value and the slope of each curve at its place."""
        left, right = self._bounding_knots(place)
        inside = between(left, right, np.minimum(np.maximum(place, left.place), right.place))
        value, slope = np.where(left.place == right.place, left[1:], inside[1:])
        return Knot(place, value + slope * (place - inside.place), slope)

    @np.errstate(all="ignore")
    def surroundings(self, place: Array) -> tuple[Array, Array, Array]:
        """Return the distance to the nearest knot, whether the place lies between two, and the greatest curvature
        there.

        The curvature is NaN for a curve with a single knot.
        """
        left, right = self._bounding_knots(place)
        width, square, cube = _coefficients(left, right)
        curvature = np.maximum(np.abs(2 * square), np.abs(2 * square + 6 * cube)) / width
        distance = np.minimum(np.abs(place - left.place), np.abs(place - right.place))
        return distance, (left.place <= place) & (place <= right.place), curvature
