"""A variable's family or model from a column.

Components that agree in those are one *kind*, which is compiled apart.
"""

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

#: One kind of component: its label in each column that names a family or a model.
Kind = Mapping[str, str]
#: Keys that only some families take. In a column of several families, these keys are not read for the others.
_ONLY_FOR = {"shape": ("gev",), "lower": ("beta",), "upper": ("beta",)}


def chosen_columns(space: SpacePlan, entry: entries.Variable) -> dict[str, str]:
    """Return the column that a variable names for its `dist` and for its `model`, by key, where it names one."""
    columns = {
        key: space.header(value.column) for key, value in vars(entry).items() if isinstance(value, entries.Column)
    }
    for key, column in columns.items():
        if not space.has(column):
            raise InputError(f"{key}: '{column}' is no column or axis of [space]. {_suggest(column, space.names)}")
        if space.values(column).dtype != object:
            raise InputError(f"{key}: '{column}' holds numbers; name a column with a {key} in every row")
    return columns


def kinds_in(space: SpacePlan, columns: Sequence[str]) -> list[Kind]:
    """Return the combinations of labels in these columns, in order of first appearance. No columns give one kind."""
    kinds: list[Kind] = list(itertools.islice(space.combinations(columns), limits.KINDS + 1))
    if len(kinds) > limits.KINDS:
        raise InputError(f"{' and '.join(kinds[0])} give more than the limit of {limits.KINDS} different distributions")
    return kinds


def of_kind(space: SpacePlan, entry: entries.Variable, kind: Kind) -> entries.Variable:
    """Return the variable with the family or model that the components of one kind have."""
    columns = chosen_columns(space, entry)
    if "model" in columns:
        entry = replace(entry, model=kind[columns["model"]])
    if "dist" in columns:
        try:
            families = {name: read_distribution(name) for name in dict.fromkeys(space.values(columns["dist"]).tolist())}
        except ValueError as error:
            raise InputError(f"dist: the column '{columns['dist']}' has an {error}") from None
        family = families[kind[columns["dist"]]]
        unread_keys = [
            key
            for key, families_with_key in _ONLY_FOR.items()
            if family not in families_with_key and set(families_with_key) & set(families.values())
        ]
        changes: dict[str, Any] = {"dist": family, **dict.fromkeys(unread_keys)}
        entry = replace(entry, **changes)
    return entry
