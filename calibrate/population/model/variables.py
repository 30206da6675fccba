"""A random variable as the study has resolved it: the one record that the engine, the draws and the reports read.

Nothing here decides what a key means; `study/resolve/variables.py` has done that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ...probability.curves import Curves

_SWITCH = " occurs"
#: After the name of a variable with a fit for each label: the constants that say which draw it is in, of how many, and
#: from which seed. Its labels may be thousands, so their statistics are looked up. Outside a draw all three are 0.
WHICH_DRAW = (" draw", " draws", " seed")


class Basis(Enum):
    """What a variable's mean, standard deviation or nominal value follows from."""

    STATED = auto()
    BIAS = auto()
    FRACTILE = auto()
    #: Of a record of maxima, the years of zero included.
    FRACTILE_OF_ALL_YEARS = auto()
    COV = auto()
    LIMITS = auto()
    PARAMETERS = auto()
    MEAN = auto()
    MEDIAN = auto()


class Step(Enum):
    """What may be done to the parent distribution, in the order in which it is done."""

    OCCURRENCE = auto()
    MAXIMUM_OF = auto()
    PERIOD = auto()
    TRUNCATION = auto()


class Horizon(Enum):
    """The time that a variable with a period is analysed over."""

    TARGET = auto()
    #: Its own period, because the target has none.
    OWN = auto()
    #: Its own period, because it is used only in what has been survived.
    PAST = auto()
    #: One pulse, because it is used only inside `lowest`.
    PULSE = auto()


@dataclass(frozen=True)
class RandomVariable:
    """A random variable's family, its inputs, and how its statistics follow from them."""

    dist: str
    #: The numbers and formulas that the distribution is built from, by key.
    inputs: Mapping[str, Any]
    mean_from: Basis = Basis.STATED
    sd_from: Basis = Basis.STATED
    nominal_from: Basis = Basis.MEAN
    #: The distribution is built from its own parameters. A predictive variable has moments beside them: the sample's.
    by_parameters: bool = False
    #: Those parameters are of the ratio to the nominal value.
    per_nominal: bool = False
    #: Those parameters are of a record, which is scaled so that this fractile of it is the nominal value.
    scaled_at: Basis | None = None
    steps: tuple[Step, ...] = ()
    horizon: Horizon = Horizon.OWN
    #: The statistics that data give it, each a constant of the study: "cov" stands for `X.cov`.
    fitted: tuple[str, ...] = ()
    #: The keys that have been opened as constants of the study, with their own numbers.
    opened: Mapping[str, float] = field(default_factory=dict)
    companion_of: str | None = None
    #: The hazard curves whose annual maximum it is. The input "curve" says which is a component's.
    curves: Curves | None = None

    # The rest changes no formula, so groups that differ only there still share theirs.
    #: The keys as written, with those of its model, and where each came from.
    stated: Mapping[str, Any] = field(default_factory=dict, repr=False)
    origins: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def is_occasional(self) -> bool:
        """Whether it has `occurs`, and so is zero for a part of the time."""
        return Step.OCCURRENCE in self.steps

    @property
    def has_period(self) -> bool:
        """Whether it is the maximum over a stated period."""
        return Step.PERIOD in self.steps


#: A hidden variable is one that the engine adds. It is standard normal, and has a space in its name, which no user's
#: name can have.
HIDDEN = RandomVariable("normal", {"mean": 0.0, "sd": 1.0})


def switch_of(variable: str) -> str:
    """Return the name of the hidden variable that makes this one act where it exceeds a threshold."""
    return variable + _SWITCH


def severity_of(load: str, *, is_past: bool) -> str:
    """Return the name of the hidden variable that says how severe the pulses of a load and of its company are."""
    return f"{load} {'survived' if is_past else 'to come'}"


def is_switch(name: str) -> bool:
    return name.endswith(_SWITCH)


def is_hidden(name: str) -> bool:
    """Return whether a variable is one that the engine has added."""
    return " " in name
