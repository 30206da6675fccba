"""What an analysis is asked for, and what it finds for one batch."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ..model.batch import Batch
from ..model.sized import Sized

SAMPLING = ("importance", "monte-carlo", "directional", "subset")
#: Results by their place in a component's JSON record, such as ("limit_states", "g", "pf_cov").
Columns = dict[tuple[str, ...], Array]


@dataclass(frozen=True)
class Options:
    method: str = "form"
    combine: str = "min"
    search: str = "hlrf"
    sorm_formula: str = "breitung"
    sorm_fit: str = "curvature"
    seed: int = 0
    samples: int | None = None
    target_cov: float = 0.03
    check: bool = True
    #: Importance sampling looks for failure beyond the design points.
    explores: bool = True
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
    """One function's design points."""

    points: DesignPoints
    slopes: Array  # of its β: (factors, components)
    #: Further design points, by component.
    rivals: dict[int, Array]


@dataclass
class State:
    sized: Sized
    names: list[str]  # of the limit states; arrays have a row for each
    #: What FORM solved. Without regimes or survival, these are the limit states themselves.
    events: dict[str, Event]
    points: list[DesignPoints]
    form: Array
    beta: Array  # by the chosen method
    slopes: Array  # of FORM's β: (limit states, factors, components)
    series: bool = False
    system: Array | None = None
    extras: Columns = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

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
