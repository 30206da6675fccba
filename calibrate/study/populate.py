"""The population of a case."""

import numpy as np

from ..population.batch import Group
from ..population.population import Population
from ..population.space import Space, make_axis
from .settings import Case


def populate(case: Case) -> Population:
    """A pooled constant becomes the slowest axis of every group."""
    plan = case.plan
    axes = [make_axis({f"pooled {name}": np.array(values, dtype=float)}) for name, (_, values) in case.pooled.items()]
    shown = {f"pooled {name}": name for name in case.pooled}
    columns = {key: f"pooled {name}" for name, (keys, _) in case.pooled.items() for key in keys}
    largest, models = max(group.weight for group in plan.groups), plan.python_models
    total = sum(group.weight / largest for group in plan.groups)
    return Population.of(
        [
            Group(
                name=group.name,
                index=i,
                formulas=group.formulas,
                definition=group.definition,
                space=Space((*axes, *space.axes), space.shown | shown),
                constants={name: columns.get(key, case.constants[key]) for name, key in group.constants.items()},
                share=group.weight / largest / total,
                step=case.settings.step,
                python_models=models,
            )
            for i, (group, space) in enumerate(zip(plan.groups, plan.spaces))
        ]
    )
