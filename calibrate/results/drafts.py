"""The records of a comparison of two results, and of a rerun."""

from typing import Any

from .base import Record

#: In place of an input, for the part of a move that no change accounts for.
NOT_EXPLAINED = "not explained"


class Effect(Record):
    """How far one change moves one factor."""

    case: str
    quantity: str
    difference: float


class Change(Record):
    """An input that differs between the drafts `a` and `b`. Its value is None in a draft that lacks it."""

    input: str
    a: Any
    b: Any
    #: The pairs of runs that it concerns, unless it concerns all.
    cases: list[str] = []
    #: Where several changes are valid only together, and so count as one.
    parts: list["Change"] = []
    effects: list[Effect] = []


class Move(Record):
    """The values of one factor in the drafts `a` and `b`."""

    case: str
    quantity: str
    a: float
    b: float


class Comparison(Record):
    """Two results, named `a` and `b`, with their figures side by side and the inputs in which they differ."""

    a: str
    b: str
    #: The factors and statistics of each pair of runs.
    rows: list[dict[str, Any]]
    #: None where the inputs were not saved.
    changes: list[Change] | None
    #: The factors whose moves the effects add up to.
    moves: list[Move] = []
    notes: list[str]


class Rerun(Record):
    """Whether a saved result agrees with a new solution from its saved inputs, and where they differ."""

    agrees: bool
    #: The saved inputs that have changed since.
    changed: list[str]
    #: The figures that differ, as in a comparison: `a` is saved, and `b` is new.
    rows: list[dict[str, Any]]
    notes: list[str]
