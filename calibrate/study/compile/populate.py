"""The population of a case."""

from collections.abc import Mapping, Sequence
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
from .cases import Case
from .cells import WEIGHT, Cells

DRAW = " draw"  # the column that tells which draw a component belongs to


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
        ends = {name: partial(_ends, name, nodes, constants) for name, nodes in group.formulas.ends.items()}
        own_axes, edits = _edited(space.axes, group.cells, constants)
        whole = index if group.is_first else whole
        groups.append(
            Group(
                name=group.name,
                index=index,
                formulas=group.formulas,
                definition=group.definition,
                space=Space((*axes, *own_axes), space.shown | shown, ends, edits),
                constants=constants,
                share=group.weight / largest / total,
                step=case.settings.step,
                python_models=models,
                kind=group.kind,
                whole=whole,
            )
        )
    return Population.of(groups)


def _edited(
    axes: Sequence[Axis], cells: Mapping[str, Cells], constants: Mapping[str, float | str]
) -> tuple[list[Axis], list[Edit]]:
    """The axes with the weights that this run gives them, and its edits of their other cells."""
    edited, edits = [], []
    for axis in axes:
        own = {name: found for name, found in cells.items() if found.axis is axis and constants[name] != found.value}
        if weighed := {name: found for name, found in own.items() if found.column == WEIGHT}:
            axis = make_axis(axis.columns, _weights(weighed, constants))
        edited.append(axis)
        edits += [Edit(axis, c.column, c.rows, constants[name]) for name, c in own.items() if name not in weighed]
    return edited, edits


def _weights(cells: Mapping[str, Cells], constants: Mapping[str, float | str]) -> Any:
    weights = next(iter(cells.values())).table.weights.copy()
    for name, own in cells.items():
        if isinstance(value := constants[name], str):
            raise InputError(f"{name}: a weight can be set or swept, but not pooled or drawn")
        weights[own.rows] = value
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{', '.join(cells)}: no weight may be negative, and at least one must be positive")
    return weights


def _ends(
    axis: str, nodes: Sequence[Node], constants: Mapping[str, float | str], columns: Mapping[str, Any]
) -> list[Any]:
    leaves = sorted(frozenset[str]().union(*(node.leaves for node in nodes)))
    sources = [
        name if kind == "column" else constants[name] for kind, _, name in (leaf.partition(":") for leaf in leaves)
    ]
    ends = Program(leaves, nodes)(*(columns[own] if isinstance(own, str) else np.float64(own) for own in sources))
    if not all(np.isfinite(end).all() for end in ends):
        raise InputError(f"space.{axis}: an end is no finite number for some component; check its formula")
    return ends
