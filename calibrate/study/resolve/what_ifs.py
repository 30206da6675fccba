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
#: These lengths of time say what the statistics are for. They are no statistics, so they get no slopes.
_TIMES = ("period", "renewal", "maximum_of")
#: The keys that a setting may add to a variable with data, a prior or a hazard curve.
_BESIDE_DATA = ("nominal", "fractile", "maximum_of", "renewal")
#: The keys that cannot be set or swept, because they are used when the study is read.
_USED_IN_FITTING = ("known_cov", "tail", "basic_cov", "year_starts", "years", "rows", "prior", "truncate")
_CELL = re.compile(r"([^\[\]]+?)\s*\[\s*(['\"]?)(.*?)\2\s*\]")
#: The value of an opened input that has no one number of its own, until a setting gives it one.
NO_NUMBER = math.nan


class Opening(NamedTuple):
    """The inputs to open, beyond those that the study's own sweeps, draws and `set` name."""

    names: frozenset[str] = frozenset()
    #: Whether to open every statistic that is a number, as the slopes need.
    statistics: bool = False
    #: The years that β is to be for, in a baseline whose own period is not the run's.
    period: float | None = None


@dataclass
class Wanted:
    """The names of the inputs that settings and draws address, without a leading "constants."."""

    names: Collection[str] = ()
    statistics: bool = False
    #: By name, the reason why it cannot be opened.
    refused: dict[str, str] = field(default_factory=dict)

    @classmethod
    def among(cls, names: Iterable[str], taken: Collection[str], statistics: bool) -> Wanted:
        """Return those of `names` that may be a variable's key or a table's cell.

        `taken` are the names of the groups' constants, such as "steel.v", which need no opening.
        """
        bare = (name.removeprefix("constants.") for name in names)
        return cls([name for name in bare if ("." in name or "[" in name) and name not in taken], statistics)

    def within(self, group: str | None) -> Iterator[tuple[str, str, bool]]:
        """Yield each name as it is written, as this group knows it, and whether it is meant for this group alone."""
        for name in self.names:
            yield name, name, False
            if group is not None and name.startswith(f"{group}."):
                yield name, name.removeprefix(f"{group}."), True

    def keys_of(self, variable: str, group: str | None) -> dict[str, bool]:
        """Return the keys of a variable that are addressed, each with whether it is meant for this group alone.

        A key that cannot be set is also recorded in `refused`.
        """
        keys: dict[str, bool] = {}
        for name, local_name, is_alone in self.within(group):
            if local_name.startswith(f"{variable}."):
                key = local_name.removeprefix(f"{variable}.")
                keys[key] = keys.get(key, False) or is_alone
                if key.partition(".")[0].partition("[")[0] in _USED_IN_FITTING:
                    self.refused[name] = f"{key} cannot be set or swept; write {variable} anew in a scenario"
        return keys


def displaced(earlier: Iterable[str], later: Collection[str]) -> set[str]:
    """Return the `earlier` settings of a variable's cov or sd where a `later` setting gives the other of the two."""
    counterparts = {
        name: re.sub(r"\.(cov|sd)$", lambda key: ".sd" if key[1] == "cov" else ".cov", name) for name in earlier
    }
    return {
        name
        for name, counterpart in counterparts.items()
        if counterpart != name
        and any(f".{counterpart}".endswith(f".{later_name.removeprefix('constants.')}") for later_name in later)
    }


def cell_named(name: str) -> tuple[str, str] | None:
    """Return the column and the label of a name such as `cov_Q[snow]`, or None for any other name."""
    match = _CELL.fullmatch(name)
    return match and (match[1], unicodedata.normalize("NFC", match[3]))


def numeric_keys(stated: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """Return a variable's keys that are numbers or formulas, by the name after the point, as in `Q.cov`.

    Each comes with the name of the variable's input that it gives, and with what is written there.
    """
    keys = {key: (key, stated[key]) for key in NUMERIC if key in stated}
    for part, name in zip(("location", "scale", "shape"), parametric.NAMES.get(stated.get("dist", ""), ())):
        if name and name in stated.get("parameters", ()):
            keys[name] = f"parameters[{part}]", stated["parameters"][name]
    return keys


def with_room_for(keys: Collection[str], written: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `written` keys of a variable, with a placeholder for each of the addressed `keys` that it lacks.

    `stated` also has the keys that a model supplies. A cov takes the place of an sd, and the reverse.
    """
    allowed = _BESIDE_DATA if stated.keys() & {"data", "prior", "hazard"} else NUMERIC
    added = [key for key in keys if key in allowed and key not in numeric_keys(stated)]
    replaced = {{"cov": "sd", "sd": "cov"}.get(key) for key in added} - set(keys)
    return {key: value for key, value in written.items() if key not in replaced} | dict.fromkeys(added, NO_NUMBER)


def to_open(keys: Collection[str], stated: Mapping[str, Any], *, statistics: bool) -> dict[str, tuple[str, float]]:
    """Return the keys of a variable that become constants, each with the name of its input and its written number.

    These are the addressed `keys` and, with `statistics`, every statistic that is a number. A formula gives
    `NO_NUMBER`.
    """
    is_fitted = stated.keys() & {"data", "hazard"}  # the period of a record is settled when that is read
    return {
        key: (place, value if isinstance(value, float) else NO_NUMBER)
        for key, (place, value) in numeric_keys(stated).items()
        if (key in keys and not (is_fitted and key == "period"))
        or (statistics and isinstance(value, float) and key not in _TIMES)
    }


def flattened(table: Any, *, of_variables: bool = False) -> Any:
    """Return a table with its nested names joined by points, since TOML reads Q.cov = … as a table within a table.

    With `of_variables`, the entries are distributions, and stay tables.
    """
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for name, entry in table.items():
        is_nested = isinstance(entry, Mapping) and bool(entry)
        if is_nested and of_variables:
            is_nested = all(isinstance(value, Mapping) for value in entry.values()) and not entry.keys() & {
                "parameters",
                "prior",
                "dist",
                "model",
            }
        inner = flattened(entry, of_variables=of_variables) if is_nested else {}
        flat |= {f"{name}.{key}": value for key, value in inner.items()} if is_nested else {name: entry}
    return flat
