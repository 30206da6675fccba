"""Inputs that are no constants in the file, but are addressed as if they were: `Q.cov`, `cov_Q[snow]`, `target.alpha`.

Each one that a setting or a draw names is *opened*: it becomes a constant of the study, and from there on is set, swept
and drawn like any other. The rest stay plain numbers, which keeps the formulas small.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...probability import parametric

#: The keys of a variable that are numbers or formulas.
NUMERIC = (
    "mean", "nominal", "bias", "fractile", "cov", "sd", "lower", "upper", "shape", "shift", "occurs", "maximum_of",
    "period", "renewal",
)  # fmt: skip
#: Lengths of time say what the statistics are for, and are none themselves.
_TIMES = ("period", "renewal", "maximum_of")
_BESIDE_DATA = ("nominal", "fractile", "maximum_of", "renewal")
_USED_IN_FITTING = ("known_cov", "tail", "basic_cov", "year_starts", "years", "rows", "prior", "truncate")
_CELL = re.compile(r"([^\[\]]+?)\s*\[\s*(['\"]?)(.*?)\2\s*\]")
#: The value of an opened input that has no one number of its own, until a setting gives it one.
NO_NUMBER = math.nan


class Opening(NamedTuple):
    """What is opened beyond the study's own sweeps, draws and `set`."""

    names: frozenset[str] = frozenset()
    #: Every statistic that is a number, for the slopes.
    statistics: bool = False
    #: The years that β is to be for, in a baseline whose own period is not the run's.
    period: float | None = None


@dataclass
class Wanted:
    """The names that are addressed, without a leading "constants."."""

    names: Collection[str] = ()
    statistics: bool = False
    #: Why some of them address nothing.
    refused: dict[str, str] = field(default_factory=dict)

    @classmethod
    def among(cls, names: Iterable[str], taken: Collection[str], statistics: bool) -> Wanted:
        """`taken` are the groups' constants, which win."""
        bare = (name.removeprefix("constants.") for name in names)
        return cls([name for name in bare if ("." in name or "[" in name) and name not in taken], statistics)

    def within(self, group: str | None) -> Iterator[tuple[str, str, bool]]:
        """Each name as it is written, as one group knows it, and whether it is meant for that group alone."""
        for name in self.names:
            yield name, name, False
            if group is not None and name.startswith(f"{group}."):
                yield name, name.removeprefix(f"{group}."), True

    def keys_of(self, variable: str, group: str | None) -> dict[str, bool]:
        """The keys of a variable that are addressed, and whether for this group alone."""
        found: dict[str, bool] = {}
        for name, own, is_alone in self.within(group):
            if own.startswith(f"{variable}."):
                key = own.removeprefix(f"{variable}.")
                found[key] = found.get(key, False) or is_alone
                if key.partition(".")[0].partition("[")[0] in _USED_IN_FITTING:
                    self.refused[name] = f"{key} cannot be set or swept; write {variable} anew in a scenario"
        return found


def displaced(earlier: Iterable[str], later: Collection[str]) -> set[str]:
    """The earlier settings of a variable's cov or sd, where a later layer sets the other."""
    others = {name: re.sub(r"\.(cov|sd)$", lambda key: ".sd" if key[1] == "cov" else ".cov", name) for name in earlier}
    return {
        name
        for name, other in others.items()
        if other != name and any(f".{other}".endswith(f".{new.removeprefix('constants.')}") for new in later)
    }


def cell_named(name: str) -> tuple[str, str] | None:
    """The column and the label."""
    found = _CELL.fullmatch(name)
    return found and (found[1], unicodedata.normalize("NFC", found[3]))


def numeric_keys(stated: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """By the name after the point: a variable's input, and what is written there."""
    found = {key: (key, stated[key]) for key in NUMERIC if key in stated}
    for part, name in zip(("location", "scale", "shape"), parametric.NAMES.get(stated.get("dist", ""), ())):
        if name and name in stated.get("parameters", ()):
            found[name] = f"parameters[{part}]", stated["parameters"][name]
    return found


def with_room_for(keys: Collection[str], written: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """As if the keys that a variable lacks were written into it. A cov takes the place of an sd, and the reverse."""
    allowed = _BESIDE_DATA if stated.keys() & {"data", "prior", "hazard"} else NUMERIC
    new = [key for key in keys if key in allowed and key not in numeric_keys(stated)]
    replaced = {{"cov": "sd", "sd": "cov"}.get(key) for key in new} - set(keys)
    return {key: own for key, own in written.items() if key not in replaced} | dict.fromkeys(new, NO_NUMBER)


def to_open(keys: Collection[str], stated: Mapping[str, Any], *, statistics: bool) -> dict[str, tuple[str, float]]:
    """By key: the input that it is, and its own number."""
    is_fitted = stated.keys() & {"data", "hazard"}  # the period of a record is settled when that is read
    return {
        key: (place, value if isinstance(value, float) else NO_NUMBER)
        for key, (place, value) in numeric_keys(stated).items()
        if (key in keys and not (is_fitted and key == "period"))
        or (statistics and isinstance(value, float) and key not in _TIMES)
    }


def flattened(table: Any, *, of_variables: bool = False) -> Any:
    """TOML reads Q.cov = … without quotes as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    found: dict[str, Any] = {}
    for name, entry in table.items():
        is_nested = isinstance(entry, Mapping) and bool(entry)
        if is_nested and of_variables:
            is_nested = all(isinstance(own, Mapping) for own in entry.values()) and not entry.keys() & {
                "parameters",
                "prior",
                "dist",
                "model",
            }
        inner = flattened(entry, of_variables=of_variables) if is_nested else {}
        found |= {f"{name}.{key}": own for key, own in inner.items()} if is_nested else {name: entry}
    return found
