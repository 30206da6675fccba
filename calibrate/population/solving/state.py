"""What an analysis is asked for, and what it finds for one batch."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import SolveError
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.system import independent_series
from ..model.batch import Batch
from ..model.events import SYSTEM
from ..model.sized import Sized
from .methods import Method

#: Results by their place in a component's JSON record, such as ("limit_states", "g", "pf_cov").
Columns = dict[tuple[str, ...], Array]


@dataclass(frozen=True)
class Options:
    """How an analysis is done: the method, how limit states combine, and FORM's search."""

    method: Method
    combine: str
    search: str
    #: Check each design point, and look for others.
    check: bool
    #: The design points of a kinked function only aim lines, so they are found roughly, and nothing else is searched.
    rough: bool = False
    #: Apply the chosen method after FORM, and analyse a series system.
    refined: bool = True
    #: Go on without a design point, because the method needs none.
    lenient: bool = False


class Flag(NamedTuple):
    """Components that a warning is about."""

    code: str
    limit_state: str | None
    rows: Array


class Event(NamedTuple):
    """The design points of one function that FORM solves, for every component, with the slopes of its β."""

    points: DesignPoints
    slopes: Array  # of its β: (factors, components)
    #: Further design points, by component.
    rivals: dict[int, Array]

    def take(self, rows: Array) -> Event:
        """Return the same for the components `rows`."""
        rivals = (
            {i: self.rivals[row] for i, row in enumerate(rows.tolist()) if row in self.rivals} if self.rivals else {}
        )
        return Event(self.points.take(rows), self.slopes[:, rows], rivals)


class LineRecord(NamedTuple):
    """What line sampling found for a limit state or the system. The next analysis of a search starts from it."""

    #: How many lines each component needed, or 0 where line sampling did not apply.
    lines: Array
    slopes: Array  # (factors, components); NaN where lines give none
    #: How far each independent set of lines lies from β: (sets, components).
    scatter: Array
    #: Failure was found that the design points did not show.
    is_hiding: Array


@dataclass
class State:
    """The result of analysing one batch at one set of factors. Arrays have the components along their last axis."""

    sized: Sized
    names: list[str]  # of the limit states; arrays have a row for each
    #: What FORM solved. Without regimes or survival, these are the limit states themselves.
    events: dict[str, Event]
    points: list[DesignPoints]  # of each limit state, or of its leading regime
    form: Array  # β by FORM
    beta: Array  # by the chosen method
    slopes: Array  # of FORM's β: (limit states, factors, components)
    series: bool = False  # the limit states form a series system
    system: Array | None = None  # its β, by the chosen method
    extras: Columns = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)
    #: By limit state or system. Unless the state was refined, they are those of an earlier analysis.
    line_records: dict[str, LineRecord] = field(default_factory=dict)

    def take(self, rows: Array, batch: Batch | None = None) -> State:
        """Return FORM's results for the components `rows`, which make up `batch`. `rows` must not decrease."""
        events = {name: event.take(rows) for name, event in self.events.items()}
        flags = [flag._replace(rows=np.flatnonzero(np.isin(rows, flag.rows))) for flag in self.flags]
        is_compound, form = self.sized.model.is_compound, self.form[:, rows]
        return State(
            self.sized.take(rows, batch or self.batch.take(rows)),
            self.names,
            events,
            [
                points.take(rows) if is_compound else events[name].points
                for name, points in zip(self.names, self.points)
            ],
            form=form,
            beta=form,
            slopes=self.slopes[:, :, rows],
            series=self.series,
            flags=[flag for flag in flags if flag.rows.size],
        )

    def without_slopes(self) -> State:
        """Return the state with no factor to differentiate by, which spares a method the work of finding slopes."""
        sized = copy(self.sized)
        sized.wrt, sized.tangents = (), []
        return replace(self, sized=sized, slopes=self.slopes[:, :0])

    @property
    def row_names(self) -> list[str]:
        """The names of the rows of `exact`."""
        return [SYSTEM] if self.series else self.names

    def modes_of(self, name: str) -> list[str]:
        """Return the limit states behind a row's name: that one alone or, for the system, all of them."""
        return self.names if name == SYSTEM else [name]

    def by_form(self, name: str) -> tuple[Array, Array]:
        """Return FORM's β and its slopes: of a limit state, or of the system as if its modes were independent."""
        if name != SYSTEM:
            return self.form[self.names.index(name)], self.slopes[self.names.index(name)]
        beta, shares = independent_series(self.form)
        return beta, np.einsum("lm,lkm->km", shares, self.slopes)

    def require(self, function: str, holds: Array | np.bool_, reason: str) -> None:
        """Raise `SolveError` with this reason for the first component at which `holds` is false."""
        if not holds.all():
            component = self.batch.describe(int(holds.argmin()))
            raise SolveError(f"{component}, {self.sized.model.describe(function)}: {reason}")

    @property
    def batch(self) -> Batch:
        return self.sized.batch

    @property
    def event_points(self) -> dict[str, DesignPoints]:
        return {name: event.points for name, event in self.events.items()}

    @property
    def exact(self) -> Array:
        """The rows of β that a target applies to, by the chosen method: each limit state's, or the system's."""
        return self.beta if self.system is None else self.system[None]
