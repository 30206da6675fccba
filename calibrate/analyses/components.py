"""The per-component results of an analysis."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from ..population.batch import Batch
from ..population.criterion import Judgement
from ..population.population import Population
from ..population.sensitivity import moment_sensitivities
from ..population.sized import Sized
from ..population.state import Columns, State
from ..probability.marginal import Array
from ..reliability.problem import length
from ..results.components import Block

_SAMPLED = ("pf_cov", "samples", "pf_is_bound")


def identity(batch: Batch, design: Mapping[str, Array]) -> Columns:
    shown = batch.parts[0].group.space.shown
    columns: Columns = {("values", shown.get(name, name)): values for name, values in batch.columns.items()}
    return columns | {("weight",): batch.weights} | {("design", name): values for name, values in design.items()}


def importance(sized: Sized, name: str, alpha: Array) -> Array:
    """The unit gradient with respect to each variable's own normal image. It equals α without correlation."""
    root = sized.joint.subset(sized.model.used[name]).root
    if root is None:
        return alpha
    gradient = np.einsum("mij,jm->im", np.linalg.pinv(root.transpose(2, 0, 1), 1e-7, hermitian=True), alpha)
    return gradient / np.maximum(length(gradient), 1e-300)


def limit_state_columns(state: State, index: int, *, sensitivities: bool = False) -> Columns:
    name, points, sized, model = state.names[index], state.points[index], state.sized, state.sized.model
    alpha, measures = np.zeros((2, len(model.formulas.names), sized.batch.size))
    alpha[model.used[name]] = points.alpha
    place = "limit_states", name
    columns: Columns = {(*place, "beta"): state.beta[index], (*place, "pf"): special.ndtr(-state.beta[index])}
    tables = {"alpha": list(alpha + 0.0), "design_point": sized.joint.values(alpha * -points.beta)}
    if model.correlations:
        measures[model.used[name]] = importance(sized, name, points.alpha)
        tables["importance"] = list(measures)
    for title, rows in tables.items():
        columns.update({(*place, title, variable): row for variable, row in zip(model.formulas.names, rows)})
    if sensitivities:
        found = moment_sensitivities(sized, name, points)
        columns.update({(*place, "sensitivities", *key): values for key, values in found.items()})
    return columns | {path: values for path, values in state.extras.items() if path[:2] == place}


def verdict_columns(judged: Judgement) -> Columns:
    """The component's own β, and what goes with it."""
    state, beta = judged.state, judged.of_component(judged.beta)
    columns: Columns = {("beta",): beta, ("pf",): special.ndtr(-beta)}
    columns.update({path: values for path, values in state.extras.items() if len(path) == 1})
    for key in _SAMPLED:
        if (key,) not in columns and ("limit_states", state.names[0], key) in state.extras:
            columns[key,] = judged.of_component(np.array([state.extras["limit_states", n, key] for n in state.names]))
    if judged.target is not None:
        columns["target",] = judged.of_component(judged.target)
    if len(judged.beta) > 1:
        columns["governing",] = np.array(state.names, dtype=object)[judged.governing]
    return columns


def state_columns(judged: Judgement, before: Judgement | None, sensitivities: bool) -> Columns:
    state, several = judged.state, len(judged.state.names) > 1
    columns = identity(state.batch, state.sized.design) | verdict_columns(judged)
    for index, name in enumerate(state.names):
        columns |= limit_state_columns(state, index, sensitivities=sensitivities)
        if judged.target is not None and several:
            columns["limit_states", name, "target"] = judged.target[0 if state.series else index]
    if before is not None:
        columns["beta_start",] = before.of_component(before.beta)
        columns.update({("design_start", name): values for name, values in before.state.sized.design.items()})
        for name, beta in zip(state.names, before.state.beta) if several else ():
            columns["limit_states", name, "beta_start"] = beta
    return columns


def blocks(population: Population, parts: Sequence[Columns]) -> list[Block]:
    """From columns by batch to a block for each group."""
    return [
        Block.joined(group.name, [{path: own[rows] for path, own in parts[index].items()} for index, rows in places])
        for group, places in population.places.items()
    ]
