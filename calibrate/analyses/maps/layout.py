"""Which free member owns each component, and the analysis of some members' components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import SolveError
from ...population.model.batch import Batch
from ...population.model.membership import own_leaf
from ...population.solving.analysis import analyse
from ...population.solving.correction import bounded, carried, offset_slopes, stand_in
from ...population.solving.criterion import Criterion, Judgement
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ..common.structures import Structures
from .ranges import Ranges

_NO_FACTOR = own_leaf(" none")  # so that components without a free factor have a slope too, of zero
_SPLIT = 6  # parts, into which a batch is cut to find the components that spoil its analysis
_MOST_SPOILT = 300  # components in one analysis; beyond that the fault is the study's, and no member's


@dataclass(frozen=True)
class Piece:
    """Some components of one batch, analysed."""

    index: int
    rows: Array
    #: The free member that owns each, or −1.
    owners: Array
    judged: Judgement
    #: Of each row's β to the component's own member: (rows, 1, components).
    slopes: Array
    #: As `Ranges.curved_limits` gives them.
    curved_limits: list[tuple[str, Array, Array]]

    @property
    def state(self) -> State:
        return self.judged.state


class Layout:
    def __init__(self, structures: Structures, criterion: Criterion) -> None:
        self.structures, self.criterion = structures, criterion
        plan, self.batches = structures.case.plan, structures.population.batches
        assert plan.unknowns is not None
        self._held = structures.leaves(structures.start)
        places = {name: i for i, name in enumerate(structures.free)}
        self._free_places = {
            entry: np.array([places.get(name, -1) for name in own.names]) for entry, own in plan.members.items()
        }

        self.ranges = Ranges(structures, self._free_places)

        #: For each batch: the entry of [factors] that is free in it, its owners, and the factor's values today.
        self.entries = [plan.unknowns[batch.parts[0].group.index] for batch in self.batches]
        self.owners, self._starts = list[Array](), list[Any]()
        for batch, entry in zip(self.batches, self.entries):
            if entry in plan.members:
                today = structures.by_member(entry, structures.case.factors)
                self.owners.append(self._free_places[entry][today.membership.of(batch)])
                self._starts.append(today.of(batch))
            else:
                self.owners.append(np.full(batch.size, places.get(str(entry), -1)))
                self._starts.append(np.zeros(batch.size))

    def leaf(self, index: int) -> str:
        entry = self.entries[index]
        if entry is None:
            return _NO_FACTOR
        return own_leaf(entry) if entry in self.structures.case.plan.members else f"factor:{entry}"

    def analyse(
        self, x: Array, wanted: Array, options: Options, near: Sequence[Piece] = (), *, with_held: bool = False
    ) -> tuple[list[Piece], dict[int, str]]:
        """The components of the `wanted` members; and why some of these members could not be analysed."""
        earlier = {piece.index: piece for piece in near}

        def of_batch(index: int) -> tuple[Piece | None, dict[int, str]]:
            owners = self.owners[index]
            rows = np.flatnonzero(np.where(owners < 0, with_held, wanted[owners]))
            try:
                return self._piece(index, rows, x, options, earlier.get(index)), {}
            except SolveError as error:
                reasons = self._spoilt(index, rows, x, options, error, {})
            rows = rows[~np.isin(owners[rows], list(reasons))]
            return self._piece(index, rows, x, options, None), reasons

        found = self.structures.population.map(of_batch, range(len(self.batches)))
        return [piece for piece, _ in found if piece], {owner: why for _, own in found for owner, why in own.items()}

    def _spoilt(
        self, index: int, rows: Array, x: Array, options: Options, error: SolveError, found: dict[int, str]
    ) -> dict[int, str]:
        """`error` is that of all these rows together."""
        owners = self.owners[index][rows]
        if np.all(owners == owners[0]):
            if owners[0] < 0 or len(found) >= _MOST_SPOILT:
                raise SolveError(str(error) + f"; and so for over {_MOST_SPOILT} members" * bool(owners[0] >= 0))
            found[int(owners[0])] = str(error)
            return found
        distinct = np.unique(owners)
        for some in np.array_split(distinct, min(_SPLIT, distinct.size)):
            part = rows[np.isin(owners, some)]
            try:
                self._piece(index, part, x, options, None)
            except SolveError as own:
                self._spoilt(index, part, x, options, own, found)
        return found

    def _piece(self, index: int, rows: Array, x: Array, options: Options, near: Piece | None) -> Piece | None:
        if not rows.size:
            return None
        batch, last = self._warm(index, rows, near)
        owners, state = self.owners[index][rows], self._state(index, rows, batch, x, options, last)

        beta, slopes = stand_in(state)
        if options.refined:
            beta = state.exact
        if options.refined and options.method.is_sampled:
            is_today = x is self.structures.start  # whose β may be a mere bound, since no step rests on it
            if not is_today and np.any(is_bound := bounded(state).any(axis=0) & (batch.weights > 0)):
                raise SolveError(
                    f"{batch.describe(int(is_bound.argmax()))}: no sample failed, so β is only a bound; raise "
                    "calibration.samples or use method = 'importance'"
                )
            slopes = slopes + offset_slopes(state, beta)
        targets = None if self.criterion.targets is None else self.criterion.targets[index][: len(beta), rows]
        judged = Judgement(state, beta, targets, self.criterion.combine == "each")
        return Piece(index, rows, owners, judged, slopes, list(self.ranges.curved_limits(x, owners)))

    def _state(self, index: int, rows: Array, batch: Batch, x: Array, options: Options, near: State | None) -> State:
        owners, leaf = self.owners[index][rows], self.leaf(index)
        inputs = self._held | {leaf: np.where(owners < 0, self._starts[index][rows], x[owners])}
        return analyse([batch], inputs, options, wrt=(leaf,), near=[near] if near else None, follow=True)[0]

    def carried(self, piece: Piece, origin: Array, x: Array, options: Options) -> Piece:
        """At x, with the β that were sampled at `origin` moved along their slopes."""
        sampled = piece.state
        state = self._state(
            piece.index, piece.rows, sampled.batch, x, replace(options, refined=False, check=False), sampled
        )
        beta = piece.judged.beta + piece.slopes[:, 0] * np.append(x - origin, 0)[piece.owners]
        judged = replace(piece.judged, state=carried(state, sampled, beta), beta=beta)
        return replace(piece, judged=judged, curved_limits=list(self.ranges.curved_limits(x, piece.owners)))

    def _warm(self, index: int, rows: Array, near: Piece | None) -> tuple[Batch, State | None]:
        """The batch of these rows, and the state that its searches start from."""
        if near is not None and np.array_equal(near.rows, rows):
            return near.state.batch, near.state
        batch = self.batches[index] if rows.size == self.batches[index].size else self.batches[index].take(rows)
        if near is None or not np.isin(rows, near.rows).all():
            return batch, None
        return batch, near.state.take(near.rows.searchsorted(rows), batch)
