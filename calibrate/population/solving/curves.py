"""Each component's β against its size.

A curve has two parts. FORM, which is cheap, is tabulated at evenly spaced sizes as these are asked for. What the chosen
method adds to that is a spline with a knot for each time that the method was applied. Where FORM's β may jump between
design points it is no guide, and the spline alone is the curve.

Arrays are (rows, components). A *place* is a size on the scale of the knots. That scale is logarithmic, but turns
straight near zero, so that a size may be zero or negative.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...probability.marginal import Array
from ..model.sizes import size_leaves
from .analysis import analyse
from .correction import stand_in
from .splines import Knot, Spline, between
from .state import Options, State

#: The most that FORM's knots lie apart, in the logarithm of the size and in β. A cubic is then good to about 1e-5.
_GAP = 0.15
_GAP_IN_BETA = 1.0
#: Slots for FORM's knots of each curve, at first and at the most. A displaced knot is found again when it is needed.
_FIRST_SLOTS = 2
_MOST_SLOTS = 8
#: In β. Sizes that are nearer to zero than this are not spread out by the logarithm.
_STRAIGHT = 0.25
#: Per unit of β squared. Away from its knots, a spline is taken to bend at least so much.
_LEAST_CURVATURE = 0.02
_BETWEEN_KNOTS = 0.2  # the share of its bending that a cubic may miss, where it has a knot on either side
_AT_A_KNOT = 1e-9  # in β: a size this near to a knot differs from it only by rounding


def at_sizes(like: Sequence[State], sizes: Sequence[Array], options: Options) -> list[State]:
    """Analyse the batches of the states `like` again at other sizes, given for each as (sizes, components).

    Those states must themselves have been analysed by size.
    """
    inputs = [{**state.sized.inputs, **dict(zip(state.sized.wrt, values))} for state, values in zip(like, sizes)]
    batches, evaluators = [state.batch for state in like], [state.sized.evaluate for state in like]
    return analyse(batches, inputs, options, wrt=like[0].sized.wrt, near=like, follow=True, evaluators=evaluators)


def sizes_in(state: State) -> Array:
    """Return the sizes at which a state was analysed, as (sizes, components)."""
    return np.array([state.sized.inputs[name] for name in size_leaves(len(state.sized.wrt))])


class Scale:
    """Converts sizes to places and back. Place 0 is the first size, and FORM's knots lie at whole numbers."""

    def __init__(self, sizes: Array, steepness: Array, of_rows: list[int], fineness: float) -> None:
        """`steepness` is the slope of each row's β to its size. A larger `fineness` puts the knots closer."""
        steepest, self.of_rows = np.zeros(sizes.shape), of_rows
        np.maximum.at(steepest, of_rows, np.abs(steepness))
        with np.errstate(divide="ignore"):
            self.unit = np.minimum(_STRAIGHT / steepest, np.where(sizes == 0, np.inf, np.abs(sizes)))
        self.unit[np.isinf(self.unit)] = 1
        self.origin = np.arcsinh(sizes / self.unit)
        self.gap = _GAP / fineness / np.maximum(_GAP * steepest * np.hypot(sizes, self.unit) / _GAP_IN_BETA, 1)

    def places(self, sizes: Array) -> Array:
        return (np.arcsinh(sizes / self.unit) - self.origin) / self.gap

    def sizes(self, places: Array) -> Array:
        return self.unit * np.sinh(self.origin + self.gap * places)

    def stretch(self, sizes: Array) -> Array:
        """Return the slope of each row's size with respect to its place."""
        return (self.gap * np.hypot(sizes, self.unit))[self.of_rows]

    def knot(self, sizes: Array, beta: Array, slope: Array) -> Knot:
        """Return a knot on this scale, from β and its slope with respect to the size."""
        return Knot(self.places(sizes)[self.of_rows], beta, slope * self.stretch(sizes))


class FormTable:
    """FORM's β and its slope at the whole places.

    Each search starts from the first state, so the order in which places are asked for does not matter.
    """

    def __init__(self, scale: Scale, first: State) -> None:
        self.scale, self.first = scale, first
        # Place p is kept in slot p modulo their number, with the tag 2p + 1. An empty slot has the tag 0.
        self._tags = np.zeros((_FIRST_SLOTS, *scale.unit.shape), int)
        self._values, self._slopes = np.zeros((2, _FIRST_SLOTS, len(scale.of_rows), first.batch.size))
        self.enter(np.zeros(scale.unit.shape, int), first)

    def _slots(self, places: Array) -> Any:
        """Return the indices of these whole places in the flattened arrays."""
        return places % len(self._tags) * places.size + np.arange(places.size).reshape(places.shape)

    def _double(self) -> None:
        """Double the number of slots, and keep every knot."""
        tags, self._values, self._slopes = (
            np.concatenate([array, array]) for array in (self._tags, self._values, self._slopes)
        )
        self._tags = tags * (tags // 2 % len(tags) == np.arange(len(tags))[:, None, None])

    def enter(self, places: Array, state: State) -> None:
        """Store FORM's results in `state` as the knots at these whole places."""
        (beta, slopes), rows = stand_in(state), self.scale.of_rows
        is_new = self._tags.take(self._slots(places)) != 2 * places + 1
        while len(self._tags) < _MOST_SLOTS and self._tags.take(self._slots(places))[is_new].any():
            self._double()
        slots = self._slots(places[rows])[is_new[rows]]
        self._tags.put(self._slots(places)[is_new], 2 * places[is_new] + 1)
        self._values.put(slots, beta[is_new[rows]])
        self._slopes.put(slots, (slopes.sum(axis=1) * self.scale.stretch(sizes_in(state)))[is_new[rows]])

    def lacking(self, places: Array) -> Array | None:
        """Return the whole places to analyse next, so that `places` come to lie between two knots; None if they do."""
        below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
        lacks_below, lacks_above = (self._tags.take(self._slots(end)) != 2 * end + 1 for end in (below, above))
        if not (lacks_below.any() or lacks_above.any()):
            return None
        is_first_kept = self._tags[0] == 1  # a component that lacks nothing costs least at its first size
        return np.where(lacks_below, below, np.where(lacks_above, above, np.where(is_first_kept, 0, below)))

    def at(self, places: Array) -> Knot:
        """Return β and its slope at each row's place, which must not be `lacking`."""
        below = np.floor(places)
        left, right = self._slots(below.astype(int)), self._slots(np.ceil(places).astype(int))
        return between(
            Knot(below, self._values.take(left), self._slopes.take(left)),
            Knot(below + 1, self._values.take(right), self._slopes.take(right)),
            places,
        )


@dataclass(frozen=True)
class Curves:
    """The curves of one batch. `tabulate` must be called for some sizes before anything is asked about them."""

    scale: Scale
    form: FormTable | None
    #: None as long as the method has added nothing to FORM.
    added: Spline | None = None

    @classmethod
    def start(cls, state: State, of_rows: list[int], slope: Array, fineness: float, *, is_guided: bool) -> Curves:
        """Return curves that begin at the sizes of a state. They have a table of FORM only if `is_guided`."""
        scale = Scale(sizes_in(state), slope, of_rows, fineness)
        return cls(scale, FormTable(scale, state) if is_guided else None)

    def at(self, sizes: Array) -> tuple[Array, Array]:
        """Return each row's β at these sizes, and its slope with respect to its size."""
        places = self.scale.places(sizes)[self.scale.of_rows]
        parts = [part.at(places) for part in (self.form, self.added) if part]
        beta, slope = parts[0][1:] if len(parts) == 1 else map(np.add, parts[0][1:], parts[1][1:])
        return beta, slope / self.scale.stretch(sizes)

    def _beyond_form(self, sizes: Array, beta: Array, slope: Array) -> Knot:
        """Return the knot for what a method's β and slope add to FORM's table."""
        knot = self.scale.knot(sizes, beta, slope)
        if self.form is None:
            return knot
        by_form = self.form.at(knot.place)
        return Knot(knot.place, knot.value - by_form.value, knot.slope - by_form.slope)

    def with_knot(self, sizes: Array, beta: Array, slope: Array, spacing: float) -> Curves:
        """Return the curves with a new knot, which replaces those that lie within `spacing` of it in β."""
        knot = self._beyond_form(sizes, beta, slope)
        if self.added is None:
            return replace(self, added=Spline.through(knot))
        return replace(self, added=self.added.with_knot(knot, spacing / self._beta_per_place(sizes, slope)))

    def tilted_through(self, sizes: Array, beta: Array, slope: Array) -> Curves:
        """Return the curves with a straight line added, so that they pass through this β with this slope.

        This is for slightly other statistics, under which the curves keep their shape.
        """
        knot = self._beyond_form(sizes, beta, slope)
        return replace(self, added=self.added.tilted_through(knot) if self.added else Spline.through(knot))

    def _beta_per_place(self, sizes: Array, slope: Array) -> Array:
        """Return how much β changes over one place. It has a floor, since a level curve may not stay so for long."""
        return np.maximum(np.abs(slope) * self.scale.stretch(sizes), _GAP)

    def distance(self, sizes: Array, others: Array) -> float:
        """Return how far apart two sets of sizes are in β, for the row that moves most."""
        places = np.abs(self.scale.places(sizes) - self.scale.places(others))[self.scale.of_rows]
        return float(np.max(places * self._beta_per_place(sizes, self.at(sizes)[1])))

    def doubt(self, sizes: Array) -> float:
        """Return the most that the spline may be off in β at these sizes.

        This is judged by how it bends away from the tangent at the nearest knot.
        """
        if self.added is None:
            return np.inf
        distance, is_inside, curvature = self.added.surroundings(self.scale.places(sizes)[self.scale.of_rows])
        beta_per_place = self._beta_per_place(sizes, self.at(sizes)[1])
        distance, curvature = distance * beta_per_place, curvature / beta_per_place**2
        # A curve with a single knot may bend as much as any other.
        is_known = np.isfinite(curvature)
        curvature = np.where(is_known, curvature, curvature[is_known].max() if is_known.any() else np.inf)
        # Beyond the last knot, only FORM would show that another way of failing sets in.
        share = np.where(is_inside, _BETWEEN_KNOTS, 1 if self.form else np.inf)
        is_away = distance > _AT_A_KNOT
        return float(
            np.max((share * np.maximum(curvature, _LEAST_CURVATURE))[is_away] * distance[is_away] ** 2 / 2, initial=0)
        )


def tabulate(curves: Sequence[Curves], sizes: Sequence[Array], options: Options) -> int:
    """Extend FORM's tables round these sizes, for small batches together. Return the number of analyses."""
    requests = [
        (batch_curves.form, batch_curves.scale.places(batch_sizes))
        for batch_curves, batch_sizes in zip(curves, sizes)
        if batch_curves.form
    ]
    analyses = 0
    while lacking := [
        (table, whole_places) for table, places in requests if (whole_places := table.lacking(places)) is not None
    ]:
        first_states, new_sizes = (
            [table.first for table, _ in lacking],
            [table.scale.sizes(whole_places) for table, whole_places in lacking],
        )
        for (table, whole_places), state in zip(lacking, at_sizes(first_states, new_sizes, options)):
            table.enter(whole_places, state)
        analyses += 1
    return analyses
