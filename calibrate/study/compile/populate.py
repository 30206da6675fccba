"""The population of a case: its groups of components, with the run's constants and weights."""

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
_COMPONENTS_AT_ONCE = 100_000  # the weights are added up in blocks of this size, to limit the memory


def populate(case: Case, draws: Sequence[Mapping[str, float]] = ()) -> Population:
    """Return the population of a case.

    A pooled constant becomes the slowest axis of every group. `draws` are sets of values of some constants, and
    together they become one more axis before those.
    """
    plan = case.plan
    axes = [make_axis({f"pooled {name}": np.array(values, dtype=float)}) for name, (_, values) in case.pooled.items()]
    display_names = {f"pooled {name}": name for name in case.pooled}
    pooled = {key: f"pooled {name}" for name, (keys, _) in case.pooled.items() for key in keys}
    drawn = {key: f"drawn {key}" for key in draws[0]} if draws else {}
    if draws:
        columns = {column: np.array([draw[key] for draw in draws]) for key, column in drawn.items()}
        axes.insert(0, make_axis({DRAW: np.arange(len(draws))} | columns))

    # By key, each constant's value or the name of its column: as it is in nature, and as the design code knows it.
    in_nature: dict[str, float | str] = {**case.constants, **pooled, **drawn}
    in_code: dict[str, float | str] = {**(case.undrawn or case.constants), **pooled}

    largest_weight, models = max(group.weight for group in plan.groups), plan.python_models
    total_weight = sum(group.weight / largest_weight for group in plan.groups if group.is_first)
    groups, first_kind_index = [], 0
    for index, (group, space) in enumerate(zip(plan.groups, plan.spaces)):
        constants = {name: in_nature[key] for name, key in group.constants.items()}
        constants |= {name + AS_FITTED: in_code[key] for name, key in group.constants.items() if "." in name}
        constants |= {name: in_nature.get(key, 0.0) for name, key in group.which_draw.items()}
        axis_ends = {name: partial(_axis_ends, name, nodes, constants) for name, nodes in group.formulas.ends.items()}
        group_axes, edits = edited_axes(space.axes, group, constants)
        group_space = Space((*axes, *group_axes), space.shown | display_names, axis_ends, edits)
        first_kind_index = index if group.is_first else first_kind_index
        groups.append(
            Group(
                name=group.name,
                index=index,
                formulas=group.formulas,
                definition=group.definition,
                space=_with_weight_formula(group_space, group, constants),
                constants=constants,
                share=group.weight / largest_weight / total_weight,
                step=case.settings.step,
                python_models=models,
                kind=group.kind,
                whole=first_kind_index,
            )
        )
    return Population.of(groups)


#: By name, each constant's value. One that is pooled or drawn has the name of its column instead.
Constants = Mapping[str, float | str]


def edited_axes(axes: Sequence[Axis], group: GroupPlan, constants: Constants) -> tuple[list[Axis], list[Edit]]:
    """Return the axes with the weights that this run sets, and the run's edits of their other cells."""
    edited, edits = [], []
    for axis in axes:
        on_axis = {name: cells for name, cells in group.cells.items() if cells.axis is axis and name in constants}
        changed = {name: cells for name, cells in on_axis.items() if constants[name] != cells.value}
        if weight_cells := {name: cells for name, cells in changed.items() if cells.column == WEIGHT}:
            tables = [table for table in group.space.tables if table.axis is axis]
            weights = np.prod([_table_weights(table, weight_cells, constants)[table.index] for table in tables], axis=0)
            if not weights.any():
                raise InputError(f"{', '.join(weight_cells)}: at least one weight must be positive")
            axis = make_axis(axis.columns, weights)
        edited.append(axis)
        edits += [
            Edit(axis, cells.column, cells.on_axis, constants[name])
            for name, cells in changed.items()
            if name not in weight_cells
        ]
    return edited, edits


def _table_weights(table: ReadTable, weight_cells: Mapping[str, Cells], constants: Constants) -> Any:
    """Return the weights of a table's rows, with the values that the run sets in `weight_cells`."""
    weights = table.weights.copy()
    for name, cells in weight_cells.items():
        if isinstance(value := constants[name], str):
            raise InputError(f"{name}: a weight can be set or swept, but not pooled or drawn")
        if value < 0:
            raise InputError(f"{name}: no weight may be negative, and at least one must be positive")
        if cells.table is table:
            weights[cells.rows] = value
    return weights


def _with_weight_formula(space: Space, group: GroupPlan, constants: Constants) -> Space:
    """Return the space with its formula for the weights, if it has one, scaled so that the weights add up to 1."""
    if (node := group.formulas.weight) is None:
        return space
    key, total = group.definition.key("space", WEIGHT), 0.0
    varying = [
        name for name, value in constants.items() if isinstance(value, str) and f"constant:{name}" in node.leaves
    ]
    varying += [
        edit.column for edit in space.edits if isinstance(edit.value, str) and f"column:{edit.column}" in node.leaves
    ]
    for name in varying:
        raise InputError(f"{key}: this uses {name}, and a weight can be set or swept, but not pooled or drawn")

    for first in range(0, space.size, _COMPONENTS_AT_ONCE):
        columns, weights = space.at(np.arange(first, min(first + _COMPONENTS_AT_ONCE, space.size)))
        multipliers = np.broadcast_to(_evaluate([node], constants, columns)[0], weights.shape)
        for row in np.flatnonzero(~(np.isfinite(multipliers) & (multipliers >= 0)))[:1]:
            raise InputError(
                f"{key}: this gives {multipliers[row]:g} for {space.describe(first + row)}, but a weight must be zero "
                "or more"
            )
        total += weights @ multipliers
    if not total:
        raise InputError(f"{key}: this makes all weights zero; make at least one positive")
    return replace(space, multiplier=lambda columns: _evaluate([node], constants, columns)[0] / total)


def _axis_ends(axis: str, nodes: Sequence[Node], constants: Constants, columns: Mapping[str, Any]) -> list[Any]:
    """Return the two ends of an axis for each component, from their formulas. Refuse an end that is not finite."""
    ends = _evaluate(nodes, constants, columns)
    if not all(np.isfinite(end).all() for end in ends):
        raise InputError(f"space.{axis}: an end is no finite number for some component; check its formula")
    return ends


def _evaluate(nodes: Sequence[Node], constants: Constants, columns: Mapping[str, Any]) -> list[Any]:
    """Return the values of formulas that use only constants and columns of the space."""
    leaves = sorted(frozenset[str]().union(*(node.leaves for node in nodes)))
    sources = [
        name if kind == "column" else constants[name] for kind, _, name in (leaf.partition(":") for leaf in leaves)
    ]
    return Program(leaves, nodes)(
        *(columns[source] if isinstance(source, str) else np.float64(source) for source in sources)
    )
