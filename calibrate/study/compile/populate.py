"""The population of a case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...expressions.graph import Node
from ...expressions.program import Program
from ...population.model.batch import Group
from ...population.model.namespace import AS_FITTED
from ...population.model.population import Population
from ...population.model.space import Axis, Edit, Space, make_axis
from ..file.schema import WEIGHT
from .cases import Case
from .cells import Cells
from .group_plan import GroupPlan
from .space_tables import ReadTable

DRAW = " draw"  # the column that tells which draw a component belongs to
_AT_ONCE = 100_000  # components whose weights are added up


def populate(case: Case, draws: Sequence[Mapping[str, float]] = ()) -> Population:
    """A pooled constant becomes the slowest axis of every group. So do `draws` of some constants, taken together."""
    plan = case.plan
    axes = [make_axis({f"pooled {name}": np.array(values, dtype=float)}) for name, (_, values) in case.pooled.items()]
    shown = {f"pooled {name}": name for name in case.pooled}
    pooled = {key: f"pooled {name}" for name, (keys, _) in case.pooled.items() for key in keys}
    drawn = {key: f"drawn {key}" for key in draws[0]} if draws else {}
    if draws:
        columns = {column: np.array([draw[key] for draw in draws]) for key, column in drawn.items()}
        axes.insert(0, make_axis({DRAW: np.arange(len(draws))} | columns))

    # By key, each constant's value or column: as nature has it, and as the code knows it.
    in_nature: dict[str, float | str] = {**case.constants, **pooled, **drawn}
    in_code: dict[str, float | str] = {**(case.undrawn or case.constants), **pooled}

    largest, models = max(group.weight for group in plan.groups), plan.python_models
    total = sum(group.weight / largest for group in plan.groups if group.is_first)
    groups, whole = [], 0
    for index, (group, space) in enumerate(zip(plan.groups, plan.spaces)):
        constants = {name: in_nature[key] for name, key in group.constants.items()}
        constants |= {name + AS_FITTED: in_code[key] for name, key in group.constants.items() if "." in name}
        constants |= {name: in_nature.get(key, 0.0) for name, key in group.which_draw.items()}
        ends = {name: partial(_ends, name, nodes, constants) for name, nodes in group.formulas.ends.items()}
        own_axes, edits = edited_axes(space.axes, group, constants)
        own_space = Space((*axes, *own_axes), space.shown | shown, ends, edits)
        whole = index if group.is_first else whole
        groups.append(
            Group(
                name=group.name,
                index=index,
                formulas=group.formulas,
                definition=group.definition,
                space=_weighed(own_space, group, constants),
                constants=constants,
                share=group.weight / largest / total,
                step=case.settings.step,
                python_models=models,
                kind=group.kind,
                whole=whole,
            )
        )
    return Population.of(groups)


Constants = Mapping[str, float | str]


def edited_axes(axes: Sequence[Axis], group: GroupPlan, constants: Constants) -> tuple[list[Axis], list[Edit]]:
    """The axes with the weights that this run gives them, and its edits of their other cells."""
    edited, edits = [], []
    for axis in axes:
        on_axis = {name: cells for name, cells in group.cells.items() if cells.axis is axis and name in constants}
        changed = {name: cells for name, cells in on_axis.items() if constants[name] != cells.value}
        if weighed := {name: cells for name, cells in changed.items() if cells.column == WEIGHT}:
            tables = [table for table in group.space.tables if table.axis is axis]
            weights = np.prod([_weights(table, weighed, constants)[table.index] for table in tables], axis=0)
            if not weights.any():
                raise InputError(f"{', '.join(weighed)}: at least one weight must be positive")
            axis = make_axis(axis.columns, weights)
        edited.append(axis)
        edits += [
            Edit(axis, c.column, c.on_axis, constants[name]) for name, c in changed.items() if name not in weighed
        ]
    return edited, edits


def _weights(table: ReadTable, weighed: Mapping[str, Cells], constants: Constants) -> Any:
    weights = table.weights.copy()
    for name, cells in weighed.items():
        if isinstance(value := constants[name], str):
            raise InputError(f"{name}: a weight can be set or swept, but not pooled or drawn")
        if value < 0:
            raise InputError(f"{name}: no weight may be negative, and at least one must be positive")
        if cells.table is table:
            weights[cells.rows] = value
    return weights


def _weighed(space: Space, group: GroupPlan, constants: Constants) -> Space:
    """With the formula for its weights, scaled so that they still add up to 1."""
    if (node := group.formulas.weight) is None:
        return space
    key, total = group.definition.key("space", WEIGHT), 0.0
    varying = [name for name, own in constants.items() if isinstance(own, str) and f"constant:{name}" in node.leaves]
    varying += [
        own.column for own in space.edits if isinstance(own.value, str) and f"column:{own.column}" in node.leaves
    ]
    for name in varying:
        raise InputError(f"{key}: this uses {name}, and a weight can be set or swept, but not pooled or drawn")

    for first in range(0, space.size, _AT_ONCE):
        columns, weights = space.at(np.arange(first, min(first + _AT_ONCE, space.size)))
        multipliers = np.broadcast_to(_values([node], constants, columns)[0], weights.shape)
        for row in np.flatnonzero(~(np.isfinite(multipliers) & (multipliers >= 0)))[:1]:
            raise InputError(
                f"{key}: this gives {multipliers[row]:g} for {space.describe(first + row)}, but a weight must be zero "
                "or more"
            )
        total += weights @ multipliers
    if not total:
        raise InputError(f"{key}: this makes all weights zero; make at least one positive")
    return replace(space, multiplier=lambda columns: _values([node], constants, columns)[0] / total)


def _ends(axis: str, nodes: Sequence[Node], constants: Constants, columns: Mapping[str, Any]) -> list[Any]:
    ends = _values(nodes, constants, columns)
    if not all(np.isfinite(end).all() for end in ends):
        raise InputError(f"space.{axis}: an end is no finite number for some component; check its formula")
    return ends


def _values(nodes: Sequence[Node], constants: Constants, columns: Mapping[str, Any]) -> list[Any]:
    leaves = sorted(frozenset[str]().union(*(node.leaves for node in nodes)))
    sources = [
        name if kind == "column" else constants[name] for kind, _, name in (leaf.partition(":") for leaf in leaves)
    ]
    return Program(leaves, nodes)(*(columns[own] if isinstance(own, str) else np.float64(own) for own in sources))
