"""The reliability methods. Each is a type that holds its own options, and tells the rest of the program its traits."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Method:
    """The traits of a reliability method. The defaults are those of FORM."""

    #: Its β is an estimate with a standard error.
    is_sampled: ClassVar[bool] = False
    #: Its β changes at random from one analysis to the next, by more than a table or a slope can bear.
    is_noisy: ClassVar[bool] = False
    #: Its β approximates the failure surface at the design point, so it needs one, and its accuracy is checked.
    rests_on_design_point: ClassVar[bool] = True
    #: In β: how far its result is carried along its slope before the method is applied again.
    reach: ClassVar[float] = 1e-3


@dataclass(frozen=True)
class Form(Method):
    """The first-order reliability method. Every other method starts from its design points."""


@dataclass(frozen=True)
class Sorm(Method):
    """The second-order method. `formula` is one of `reliability.sorm.FORMULAS`, and `fit` "curvature" or "points"."""

    formula: str
    fit: str


@dataclass(frozen=True)
class MeanValue(Method):
    """MVFOSM: the mean of the linearised limit state over its standard deviation."""

    rests_on_design_point = False


@dataclass(frozen=True)
class Sampler(Method):
    """Monte Carlo, importance sampling, directional simulation or subset simulation."""

    is_sampled = is_noisy = True
    rests_on_design_point = False
    reach = 0.05  # five standard errors at the default CoV

    name: str
    seed: int
    samples: int | None
    target_cov: float


@dataclass(frozen=True)
class LineSampling(Method):
    """Line sampling along the design directions, with importance sampling where that does not apply."""

    is_sampled = True
    rests_on_design_point = False
    reach = 0.02  # β bends by less than a tenth of its standard error on the way

    #: Importance sampling takes over where line sampling does not apply. The lines share its seed and its limits.
    fallback: Sampler
    #: The standard error in β that is aimed at. Eight sets of lines can understate it by half, and the promised 0.01 is
    #: then still more than two errors away. If it is infinite, no component gets more lines than it has had.
    error: float = 0.002
    #: Every component is searched for failure beyond its design points, however many there are.
    searches_all: bool = False
    #: The lines that a component starts with.
    first_lines: int = 128
