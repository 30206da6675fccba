"""Which free member owns each component, and the analysis of some members' components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import SolveError
from ...population.model.batch import Batch
from ...population.model.membership import member_leaf
from ...population.solving.analysis import analyse
from ...population.solving.correction import bounded, carried, offset_slopes, stand_in
from ...population.solving.criterion import Criterion, Judgement
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ..common.structures import Structures
from .ranges import Ranges

_NO_FACTOR = member_leaf(" none")  # so that components without a free factor have a slope too, of zero
_SPLIT = 6  # parts, into which a batch is cut to find the components that spoil its analysis
_MOST_SPOILT = 300  # components in one analysis; beyond that the fault is the study's, and no member's


@dataclass(frozen=True)
class Piece:
    """The analysis of some components of one batch. `index` is the batch, and `rows` are the components in it."""

    index: int
    rows: Array
    #: The free member that owns each component, or −1.
    owners: Array
    judgement: Judgement
    #: The slope of each row's β to the component's own member: (rows, 1, components).
    slopes: Array
    #: The nonlinear constraints on the members, as `Ranges.curved_limits` gives them.
    curved_limits: list[tuple[str, Array, Array]]

    @property
    def state(self) -> State:
        return self.judgement.state


class Layout:
    """Knows which free member owns each component, and analyses the components of any set of members."""

    def __init__(self, structures: Structures, criterion: Criterion) -> None:
        self.structures, self.criterion = structures, criterion
        plan, self.batches = structures.case.plan, structures.population.batches
        assert plan.unknowns is not None
        self._held = structures.leaves(structures.start)
        places = {name: i for i, name in enumerate(structures.free)}
        self._free_places = {
            entry: np.array([places.get(name, -1) for name in members.names]) for entry, members in plan.members.items()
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
        """Return the leaf through which the free factor enters the formulas of the batch `index`."""
        entry = self.entries[index]
        if entry is None:
            return _NO_FACTOR
        return member_leaf(entry) if entry in self.structures.case.plan.members else f"factor:{entry}"

    def analyse(
        self, x: Array, is_wanted: Array, options: Options, near: Sequence[Piece] = (), *, with_held: bool = False
    ) -> tuple[list[Piece], dict[int, str]]:
        """Analyse the components of the members that `is_wanted` marks, at the members' values x.

        Return the pieces, and the reason for each member that could not be analysed. The searches start from the design
        points of `near`. `with_held` includes the components that no free member owns.
        """
        earlier = {piece.index: piece for piece in near}

        def of_batch(index: int) -> tuple[Piece | None, dict[int, str]]:
            owners = self.owners[index]
            rows = np.flatnonzero(np.where(owners < 0, with_held, is_wanted[owners]))
            try:
                return self._piece(index, rows, x, options, earlier.get(index)), {}
            except SolveError as error:
                reasons = self._members_at_fault(index, rows, x, options, error, {})
            rows = rows[~np.isin(owners[rows], list(reasons))]
            return self._piece(index, rows, x, options, None), reasons

        outcomes = self.structures.population.map(of_batch, range(len(self.batches)))
        return [piece for piece, _ in outcomes if piece], {
            owner: reason for _, reasons in outcomes for owner, reason in reasons.items()
        }

    def _members_at_fault(
        self, index: int, rows: Array, x: Array, options: Options, error: SolveError, reasons: dict[int, str]
    ) -> dict[int, str]:
        """Split rows whose analysis failed with `error`, until the members at fault are found.

        Each such member is entered in `reasons`, which is returned. Raise SolveError if the fault is the whole study's.
        """
        owners = self.owners[index][rows]
        if np.all(owners == owners[0]):
            if owners[0] < 0 or len(reasons) >= _MOST_SPOILT:
                raise SolveError(
                    str(error) + f"; the same happens for over {_MOST_SPOILT} members" * bool(owners[0] >= 0)
                )
            reasons[int(owners[0])] = str(error)
            return reasons
        distinct = np.unique(owners)
        for part_owners in np.array_split(distinct, min(_SPLIT, distinct.size)):
            part = rows[np.isin(owners, part_owners)]
            try:
                self._piece(index, part, x, options, None)
            except SolveError as part_error:
                self._members_at_fault(index, part, x, options, part_error, reasons)
        return reasons

    def _piece(self, index: int, rows: Array, x: Array, options: Options, near: Piece | None) -> Piece | None:
        """Return the analysis of some rows of the batch `index`, or None if there are no rows."""
        if not rows.size:
            return None
        batch, last = self._batch_and_start(index, rows, near)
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
        judgement = Judgement(state, beta, targets, self.criterion.combine == "each")
        return Piece(index, rows, owners, judgement, slopes, list(self.ranges.curved_limits(x, owners)))

    def _state(self, index: int, rows: Array, batch: Batch, x: Array, options: Options, near: State | None) -> State:
        """Analyse `batch`, which holds these rows of the batch `index`, with the members at their values in x."""
        owners, leaf = self.owners[index][rows], self.leaf(index)
        inputs = self._held | {leaf: np.where(owners < 0, self._starts[index][rows], x[owners])}
        return analyse([batch], inputs, options, wrt=(leaf,), near=[near] if near else None, follow=True)[0]

    def carried(self, piece: Piece, origin: Array, x: Array, options: Options) -> Piece:
        """Return the piece at x without new samples.

        The β that were sampled at `origin` are moved along their slopes.
        """
        sampled_state = piece.state
        state = self._state(
            piece.index, piece.rows, sampled_state.batch, x, replace(options, refined=False, check=False), sampled_state
        )
        beta = piece.judgement.beta + piece.slopes[:, 0] * np.append(x - origin, 0)[piece.owners]
        judgement = replace(piece.judgement, state=carried(state, sampled_state, beta), beta=beta)
        return replace(piece, judgement=judgement, curved_limits=list(self.ranges.curved_limits(x, piece.owners)))

    def _batch_and_start(self, index: int, rows: Array, near: Piece | None) -> tuple[Batch, State | None]:
        """Return the batch of these rows, and the earlier state from which its searches can start, if there is one."""
        if near is not None and np.array_equal(near.rows, rows):
            return near.state.batch, near.state
        batch = self.batches[index] if rows.size == self.batches[index].size else self.batches[index].take(rows)
        if near is None or not np.isin(rows, near.rows).all():
            return batch, None
        return batch, near.state.take(near.rows.searchsorted(rows), batch)
