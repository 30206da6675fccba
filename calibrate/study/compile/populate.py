"""The population of a case."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...expressions.graph import Node
from ...expressions.program import Program
from ...population.model.batch import Group
from ...population.model.population import Population
from ...population.model.space import Space, make_axis
from .cases import Case

DRAW = " draw"  # the column that tells which draw a component belongs to


def populate(case: Case, draws: Sequence[Mapping[str, float]] = ()) -> Population:
    """A pooled constant becomes the slowest axis of every group. So do `draws` of some constants, taken together."""
    plan = case.plan
    axes = [make_axis({f"pooled {name}": np.array(values, dtype=float)}) for name, (_, values) in case.pooled.items()]
    shown = {f"pooled {name}": name for name in case.pooled}
    columns = {key: f"pooled {name}" for name, (keys, _) in case.pooled.items() for key in keys}
    if draws:
        columns |= {key: f"drawn {key}" for key in draws[0]}
        drawn = {columns[key]: np.array([draw[key] for draw in draws]) for key in draws[0]}
        axes.insert(0, make_axis({DRAW: np.arange(len(draws))} | drawn))
    largest, models = max(group.weight for group in plan.groups), plan.python_models
    total = sum(group.weight / largest for group in plan.groups)
    constants: list[dict[str, float | str]] = [
        {name: columns.get(key, case.constants[key]) for name, key in group.constants.items()} for group in plan.groups
    ]
    return Population.of(
        [
            Group(
                name=group.name,
                index=i,
                formulas=group.formulas,
                definition=group.definition,
                space=Space(
                    (*axes, *space.axes),
                    space.shown | shown,
                    {name: partial(_ends, name, nodes, own) for name, nodes in group.formulas.ends.items()},
                ),
                constants=own,
                share=group.weight / largest / total,
                step=case.settings.step,
                python_models=models,
            )
            for i, (group, space, own) in enumerate(zip(plan.groups, plan.spaces, constants))
        ]
    )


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
