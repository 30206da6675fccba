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
    """An input that differs. None stands for one that a draft lacks."""

    input: str
    a: Any
    b: Any
    #: The pairs of runs that it concerns, unless it concerns all.
    cases: list[str] = []
    #: Where several changes are valid only together, and so count as one.
    parts: list["Change"] = []
    effects: list[Effect] = []


class Move(Record):
    """A factor in both drafts."""

    case: str
    quantity: str
    a: float
    b: float


class Comparison(Record):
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
    agrees: bool
    #: The saved inputs that have changed since.
    changed: list[str]
    #: The figures that differ, as in a comparison: `a` is saved, and `b` is new.
    rows: list[dict[str, Any]]
    notes: list[str]
