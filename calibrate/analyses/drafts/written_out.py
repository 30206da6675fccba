"""One run, written out as a study of its own.

One input can be stated in many ways: by a model or by its keys, in a table or by `set`, in a scenario or by a flag.
Here each has one form, so that two runs differ only where their inputs do. It is still a study that can be solved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import Any

from scipy import special

from ...expressions.graph import Node
from ...files.numbers import is_number
from ...study.compile.cases import Case
from ...study.compile.group_plan import GroupPlan
from ...study.compile.space_tables import ReadTable
from ...study.file import entries, fields
from ...study.file.library import target_tables
from ...study.file.schema import RESHAPING, SOURCE, TABLE_KEYS, WEIGHT, Layer, plain
from ...study.file.source import Source, digest
from ...study.resolve.layers import Role, table_in
from ...study.resolve.models import Model
from ...study.resolve.targets import CURRENT, ResolvedTarget, named_period
from ...study.resolve.what_ifs import NUMERIC

Sections = dict[str, Any]
_OF_A_GROUP = (Role.GROUP, Role.SCENARIO_GROUP)
#: A target of "current" at the top level is the mean of all the groups that take it. In a group, it is that group's.
CURRENT_OF_GROUP = "current, of this group"


@dataclass(frozen=True)
class DataFile:
    """A variable's data. Two are the same if their contents are."""

    sha256: str
    name: str = field(compare=False)
    #: The file's bytes, or else the DataFrame.
    content: Any = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.name} (SHA-256 {self.sha256[:8]})"


@dataclass(frozen=True)
class Years:
    """A target's period, and the one that its β is stated for, if that is another."""

    period: Any
    stated_for: Any = None

    def __str__(self) -> str:
        period, stated_for = (f"{years:g}" if isinstance(years, float) else years for years in vars(self).values())
        return f"{period}, with β converted from {stated_for}"


@dataclass
class Columns:
    """A table of the space after widening and filtering, with any cells that the run sets."""

    name: str
    cells: dict[str, list[Any]]


def written_out(case: Case) -> Sections:
    """Return a case's inputs in their standard form. `as_study` makes a study of that form.

    Its tables stand in [space] under `tables`. Each group has its target in full. The top level has the keys of the
    target that some group takes from it, with None for a key that it lacks.
    """
    plan, spec = case.plan, case.plan.spec
    groups = [group for group in plan.groups if group.is_first]
    settings = {slot.name: case.constants[slot.name] for slot in case.winners if slot.kind == "constant"}
    settings = {key: value for key, value in settings.items() if key not in case.pooled_keys}

    study = _layer(case, spec.top(), None, groups, settings)
    if spec.groups:
        study["groups"] = {
            str(group.name): {"weight": group.weight}
            | _layer(case, spec.groups[str(group.name)], group.name, [group], settings)
            for group in groups
        }
    for group in groups:
        (study["groups"][group.name] if spec.groups else study)["target"] = target = _target(case, group)
        if spec.groups:
            study["target"] = {key: target.get(key) for key in _taken_from_the_top(group)} | study.get("target", {})
    settings = {key: value for key, value in settings.items() if not key.endswith("target.alpha")}

    study["factors"] = {name: _factor(case, name, factor) for name, factor in spec.factors.items()}
    settings |= {
        slot.name: case.factors[slot.name] for slot in case.winners if slot.kind == "factor" and "[" in slot.name
    }
    study["calibration"] = plain(case.settings)
    study["set"] = settings
    study["sweep"] = {name: list(values) for name, (_, values) in case.pooled.items()}
    study["uncertainty"] = plain(plan.edits.study.get("uncertainty", {}))
    return study


def _layer(case: Case, layer: Layer, name: str | None, groups: list[GroupPlan], settings: dict[str, float]) -> Sections:
    """Return the top level, or the group `name`, written out. The settings that it takes in are removed from
    `settings`.
    """
    prefix, written = "" if name is None else f"{name}.", case.plan.edits.study
    space = layer.space.entries(
        table_in(written, "space") if name is None else table_in(written, "groups", name, "space")
    )
    sections: Sections = {key: plain(getattr(layer, key)) for key in ("define", "design", "limit_states", "survived")}
    sections["constants"] = {key: settings.pop(prefix + key, value) for key, value in layer.constants.items()}
    sections["correlation"] = {" and ".join(sorted(pair.between)): pair.rho for pair in layer.correlation}
    sections["variables"] = {
        key: _variable(case.plan.source, entry, prefix + key, settings) for key, entry in layer.variables.items()
    }

    sections["space"] = {}
    for key, entry in space.items():
        if isinstance(entry, entries.Axis) or key == WEIGHT:
            sections["space"][key] = plain(entry)
        elif key in ("table", "tables"):
            sections["space"]["tables"] = (
                _tables(groups, name, settings) if "tables" not in sections["space"] else sections["space"]["tables"]
            )
        elif key not in (*TABLE_KEYS, *RESHAPING, SOURCE) or (
            key not in TABLE_KEYS and any(group.space.has(key) for group in groups)
        ):
            sections["space"][key] = {"values": [entry]}
    return sections


def _variable(source: Source, entry: entries.Variable, label: str, settings: dict[str, float]) -> dict[str, Any]:
    """Return a variable's keys, with its named model expanded and its settings taken in from `settings`."""
    keys = {key: value for key, value in entries.given(entry).items() if key != SOURCE}
    is_fitted = bool(keys.keys() & {"data", "prior", "hazard"})
    for key in NUMERIC if not is_fitted else ("nominal", "fractile"):
        if f"{label}.{key}" in settings:
            keys.pop({"cov": "sd", "sd": "cov"}.get(key, ""), None)
            keys[key] = settings.pop(f"{label}.{key}")
    if isinstance(keys.get("model"), str) and "prior" not in (model := Model.beside(keys)).keys:
        keys = {**model.kept, **keys}
        del keys["model"]
    if "parameters" in keys:
        keys["parameters"] = {key: settings.pop(f"{label}.{key}", value) for key, value in keys["parameters"].items()}

    files = {
        key: _data_file(source, keys.pop(key))
        for key in ("data", "hazard")
        if not isinstance(keys.get(key), list | None)
    }
    return {key: _as_number(value) if key in NUMERIC else plain(value) for key, value in keys.items()} | files


def _as_number(value: Any) -> Any:
    """Return a number that is written as text as that number, and any other value as it is."""
    return fields.number(value) if isinstance(value, str) and "," not in value and is_number(value.strip()) else value


def _data_file(source: Source, reference: Any) -> DataFile:
    """Return the data that a file's name or a DataFrame refers to."""
    if not isinstance(reference, str):
        return DataFile(digest(reference.to_csv().encode()), "DataFrame", reference)
    if reference not in source.files:  # every group has a variable of its own in its place
        return DataFile("", reference, b"")
    return DataFile(source.hashes[reference], PureWindowsPath(reference).name, source.files[reference])


def _tables(groups: list[GroupPlan], owner: str | None, settings: dict[str, float]) -> list[Columns]:
    """Return the tables of the group `owner`, or for None those of the top level, with the cells that the run sets."""
    takers = [group for group in groups if any(group.label_of(table) == owner for table in group.space.tables)]
    tables = [_columns(table) for table in takers[0].space.tables] if takers else []
    for group in takers:
        for key, place, cells in _cells_set(group, owner):
            if key in settings:
                column, value = tables[place].cells[cells.column], settings.pop(key)
                tables[place].cells[cells.column] = [
                    value if is_set else old for old, is_set in zip(column, cells.rows)
                ]
    return tables


def _cells_set(group: GroupPlan, owner: str | None) -> Iterator[tuple[str, int, Any]]:
    """Yield each setting of cells that edits a table of `owner`: its key, the table's place, and the cells.

    One group's setting of a table that other groups share is no edit of that table.
    """
    for name, cells in group.cells.items():
        if group.constants[name] == (name if owner is None else f"{owner}.{name}"):
            yield group.constants[name], group.space.tables.index(cells.table), cells


def _columns(table: ReadTable) -> Columns:
    cells = {header: values.tolist() for header, values in table.columns.items()} | {WEIGHT: table.weights.tolist()}
    file, _, sheet = table.name.partition(", sheet ")
    return Columns(PureWindowsPath(file).name + f", sheet {sheet}" * bool(sheet), cells)


def _factor(case: Case, name: str, entry: entries.Factor) -> Any:
    """Return a factor as the run has it: a number if it is fixed, and otherwise its keys."""
    keys = {key: value for key, value in plain(entry).items() if key != SOURCE and value not in (-math.inf, math.inf)}
    if entry.per is None:
        return case.factors[name] if entry.min == entry.max else keys | {"start": case.factors[name]}
    return keys | ({"classes": case.classes[name]} if name in case.classes else {})


def _target(case: Case, group: GroupPlan) -> dict[str, Any]:
    """Return a group's target as the keys beta, period and alpha. β is one value, or one for each limit state."""
    by_state = {state: _aim(case, state, target) for state, target in group.targets.by_state.items()}
    betas, stated_for = ({state: aim[i] for state, aim in by_state.items() if aim[0] is not None} for i in (0, 1))
    betas = {state: _shifted(beta, case.shift) for state, beta in betas.items()}
    period = group.targets.period and group.targets.period.years
    starts = set(stated_for.values())
    if len(starts) > 1:
        betas = {state: converted(beta, Years(period, stated_for[state])) for state, beta in betas.items()}
    elif starts - {period, None}:
        period = Years(period, starts.pop())

    alpha = group.targets.alpha and group.targets.alpha.value
    if isinstance(alpha, Node):
        alpha = case.constants[group.constants["target.alpha"]]
    beta = betas if len(set(betas.values())) > 1 else next(iter(betas.values()), None)
    return {key: value for key, value in {"beta": beta, "period": period, "alpha": alpha}.items() if value is not None}


def _shifted(beta: float | str, shift: float) -> float | str:
    """Return a target, which is a number or a formula, with the value of --set target.shift added."""
    if not shift:
        return beta
    return f"({beta}) + {shift!r}" if isinstance(beta, str) else round(beta + shift, 12)


def _taken_from_the_top(group: GroupPlan) -> list[str]:
    """Return the keys of a group's target that it takes from the top level of the study."""
    stated = {key for layer in group.layers if layer.role in _OF_A_GROUP for key in table_in(layer.sections, "target")}
    has_the_beta = all(aim.inherited for aim in group.targets.by_state.values())
    takes = {"beta": has_the_beta, "period": has_the_beta and "period" not in stated, "alpha": "alpha" not in stated}
    return [key for key, is_taken in takes.items() if is_taken]


def _aim(case: Case, state: str, target: ResolvedTarget) -> tuple[Any, Any]:
    """Return one limit state's target as a β, and the years that this β is stated for."""
    if target.inherited and state in case.targets:
        return case.targets[state], target.set_for and target.set_for.years
    years = target.stated_for and target.stated_for.years
    if target.kind == CURRENT:
        return CURRENT if target.inherited else CURRENT_OF_GROUP, years
    if target.kind == "name":
        table_period = named_period(target)
        return float(target_tables()[target.value]["beta"]), float(table_period.years) if table_period else years
    if target.kind == "pf":
        is_plain = isinstance(pf := _as_number(target.value), float)
        return -float(special.ndtri(pf)) if is_plain else f"-Phi_inverse({pf})", years
    return _as_number(target.value), years


def converted(beta: Any, years: Years) -> Any:
    """Return a target β for the target's period: as it is, or as the formula that converts it from another period."""
    if years.stated_for in (None, years.period):
        return beta
    return f"Phi_inverse(Phi({beta})^(({years.period}) / ({years.stated_for})))"


def as_study(sections: Mapping[str, Any], files: dict[str, bytes]) -> Sections:
    """Return written-out sections in the form of a study file. The data that they name are entered in `files`."""
    study = {key: entry for key, entry in sections.items() if entry and key != "uncertainty"}
    if "target" in study:
        study["target"] = _target_as_written(study["target"])
    if "groups" in study:
        top_target = {key: entry for key, entry in sections.get("target", {}).items() if entry is not None}
        study.pop("target", None)
        study["groups"] = {
            name: as_study(group | {"target": top_target | group.get("target", {})}, files)
            | {"weight": group["weight"]}
            for name, group in study["groups"].items()
        }
        targets = [group.get("target", {}) for group in study["groups"].values()]
        for group, target in zip(study["groups"].values(), targets):
            if target.get("name") == CURRENT:
                study["target"] = dict(group.pop("target"))
            elif target.get("name") == CURRENT_OF_GROUP:
                target["name"] = CURRENT
        if len(periods := {target.get("period") for target in targets}) == 1:  # a baseline can then take the run's
            study["target"] = study.get("target", {}) | {"period": periods.pop()}
            for target in targets:
                target.pop("period", None)
    if "sweep" in study:
        study["sweep"] = study["sweep"] | {"pool": list(study["sweep"])}
    if "correlation" in study:
        study["correlation"] = [
            {"between": pair.split(" and "), "rho": rho} for pair, rho in study["correlation"].items()
        ]
    if "tables" in study.get("space", ()):
        tables = [table.cells for table in study["space"]["tables"]]
        study["space"] = {
            key: tables if key == "tables" else axis
            for key, axis in study["space"].items()
            if tables or key != "tables"
        }
    if "variables" in study:
        study["variables"] = {
            name: {
                key: _reference(setting, files) if isinstance(setting, DataFile) else setting
                for key, setting in keys.items()
            }
            for name, keys in study["variables"].items()
        }
    return study


def _reference(data: DataFile, files: dict[str, bytes]) -> Any:
    """Return what a study writes for some data: the DataFrame, or the name that the file gets in `files`."""
    if not isinstance(data.content, bytes):
        return data.content
    files[name := f"{data.sha256[:8]}/{data.name}"] = data.content
    return name


def _target_as_written(target: Mapping[str, Any]) -> dict[str, Any]:
    """Return a written-out target as the keys of [target] in a study file."""
    keys, beta = dict(target), target.get("beta")
    years = target["period"] if isinstance(target.get("period"), Years) else Years(target.get("period"))
    keys["period"] = years.period
    if beta in (CURRENT, CURRENT_OF_GROUP):
        keys["name"] = keys.pop("beta")
    elif beta is not None:
        keys["beta"] = (
            {state: converted(state_beta, years) for state, state_beta in beta.items()}
            if isinstance(beta, dict)
            else converted(beta, years)
        )
    return keys
