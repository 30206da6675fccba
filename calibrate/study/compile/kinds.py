"""A variable's family or model from a column. The components that agree in those are one *kind*, and compiled apart."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ... import limits
from ...errors import InputError, _suggest
from ..file import entries
from ..file.fields import read_distribution
from .space_plan import SpacePlan

#: By column, the label that its components have.
Kind = Mapping[str, str]
#: Keys that only some families take. In a column of several families, the others' cells are not read.
_ONLY_FOR = {"shape": ("gev",), "lower": ("beta",), "upper": ("beta",)}


def chosen_columns(space: SpacePlan, entry: entries.Variable) -> dict[str, str]:
    """By key, dist or model, the column that it names."""
    found = {key: space.header(own.column) for key, own in vars(entry).items() if isinstance(own, entries.Column)}
    for key, column in found.items():
        if not space.has(column):
            raise InputError(f"{key}: '{column}' is no column or axis of [space]. {_suggest(column, space.names)}")
        if space.values(column).dtype != object:
            raise InputError(f"{key}: '{column}' holds numbers; name a column with a {key} in every row")
    return found


def kinds_in(space: SpacePlan, columns: Sequence[str]) -> list[Kind]:
    """In the order in which they first appear. Without columns there is one kind."""
    kinds: list[Kind] = list(itertools.islice(space.combinations(columns), limits.KINDS + 1))
    if len(kinds) > limits.KINDS:
        raise InputError(f"{' and '.join(kinds[0])} give more than the limit of {limits.KINDS} different distributions")
    return kinds


def of_kind(space: SpacePlan, entry: entries.Variable, kind: Kind) -> entries.Variable:
    """The variable as the components of one kind have it."""
    columns = chosen_columns(space, entry)
    if "model" in columns:
        entry = replace(entry, model=kind[columns["model"]])
    if "dist" in columns:
        try:
            families = {name: read_distribution(name) for name in dict.fromkeys(space.values(columns["dist"]).tolist())}
        except ValueError as error:
            raise InputError(f"dist: the column '{columns['dist']}' has an {error}") from None
        own = families[kind[columns["dist"]]]
        idle = [key for key, takers in _ONLY_FOR.items() if own not in takers and set(takers) & set(families.values())]
        changes: dict[str, Any] = {"dist": own, **dict.fromkeys(idle)}
        entry = replace(entry, **changes)
    return entry
