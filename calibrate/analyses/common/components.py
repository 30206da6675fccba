"""The per-component results of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ...errors import InputError
from ...population.model.distributions import threshold
from ...population.model.population import Population
from ...population.model.programs import Model
from ...population.model.sized import Sized
from ...population.model.variables import is_hidden, switch_of
from ...population.solving import total_probability
from ...population.solving.criterion import Judgement
from ...population.solving.sensitivity import moment_sensitivities
from ...population.solving.state import Columns, State
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.problem import length
from ...results.components import Block
from .pulse_loads import at_worst_moment

_ON_THE_EDGE = 1e-4  # of a switch's threshold: ten times the tolerance of the search
_SAMPLED = ("pf_cov", "samples", "pf_is_bound", "by_importance")


def identity(sized: Sized) -> Columns:
    batch, shown = sized.batch, sized.batch.parts[0].group.space.shown
    columns: Columns = {("values", shown.get(name, name)): values for name, values in batch.columns.items()}
    columns |= {("values", name): sized.full(node) for name, node in sized.model.shown.items()}
    return columns | {("weight",): batch.weights} | {("design", name): own for name, own in sized.design.items()}


def importance(sized: Sized, name: str, alpha: Array) -> Array:
    """The unit gradient with respect to each variable's own normal image. It equals α without correlation."""
    root = sized.joint.subset(sized.model.used[name]).root
    if root is None:
        return alpha
    gradient = np.einsum("mij,jm->im", np.linalg.pinv(root.transpose(2, 0, 1), 1e-7, hermitian=True), alpha)
    return gradient / np.maximum(length(gradient), 1e-300)


def by_variable(model: Model, function: str, alpha: Array) -> dict[str, Array]:
    """A unit vector's entry for every variable. That a load acts at all counts towards that load."""
    found = dict.fromkeys(model.formulas.names, np.zeros(alpha.shape[1]))
    found |= {model.formulas.names[i]: row + 0.0 for i, row in zip(model.used[function], alpha)}
    for name in model.occasional(function):
        own, switch = found[name], found[switch_of(name)]
        found[name] = np.copysign(np.hypot(own, switch), np.where(own == 0, switch, own))
    return {name: row for name, row in found.items() if not is_hidden(name)}


def _sensitivities(state: State, name: str) -> dict[tuple[str, str], Array]:
    model, points = state.sized.model, state.event_points
    if model.survived:
        raise InputError("--sensitivities cannot be given with [survived]; sweep the statistic instead")
    if model.lifetimes:
        raise InputError("--sensitivities cannot be given with lowest(…); sweep the statistic, or use --slopes")
    found = {event: moment_sensitivities(state.sized, event, points[event]) for event in model.events_of([name])}
    if not model.is_compound:
        return found[name]
    betas, keys = {event: own.beta for event, own in points.items()}, next(iter(found.values()))
    return {
        key: total_probability.slope(model, name, betas, points, {event: own[key] for event, own in found.items()})
        for key in keys
        if not is_hidden(key[0])
    }


def design_point(sized: Sized, function: str, points: DesignPoints) -> dict[str, Array]:
    """Every variable's value there. One with `occurs` is zero where it does not act."""
    model = sized.model
    u = np.zeros((len(model.formulas.names), sized.batch.size))
    u[model.used[function]] = points.u
    x = dict(zip(model.formulas.names, sized.joint.values(u)))

    def margin(changes: Mapping[str, float]) -> Array:
        return sized.problem(function).at([{**x, **changes}[model.formulas.names[i]] for i in model.used[function]])

    found = dict(x)
    for name in (name for name, variable in model.definition.variables.items() if variable.is_occasional):
        own, switch = sized.parameters_of(name), switch_of(name)
        with np.errstate(all="ignore"):
            above = x[switch] - threshold(own["occurs"], own.get("maximum_of", 1.0))
        acts = above > 0
        if name in model.occasional(function) and np.any(on_edge := np.abs(above) < _ON_THE_EDGE):
            harms = margin({switch: np.inf}) < margin({switch: -np.inf})
            acts = np.where(on_edge, harms == (points.beta >= 0), acts)
        found[name] = np.where(acts | np.isnan(above), x[name], 0)
    return found


def _reported(state: State, beta: Array) -> Array:
    """A limit state that cannot fail has no finite β, where the analysis works with a very large one."""
    return np.where(total_probability.cannot_fail(beta), np.inf, beta) if len(state.names) > 1 else beta


def limit_state_columns(state: State, index: int, *, sensitivities: bool = False) -> Columns:
    name, points, sized, model = state.names[index], state.points[index], state.sized, state.sized.model
    place = ("limit_states", name)
    beta = _reported(state, state.beta[index])
    columns: Columns = {(*place, "beta"): beta, (*place, "pf"): special.ndtr(-beta)}
    if np.any(is_safe := _reported(state, state.form[index]) == np.inf):
        points = replace(points, alpha=np.where(is_safe, np.nan, points.alpha))
    tables = {"alpha": by_variable(model, name, points.alpha), "design_point": design_point(sized, name, points)}
    if model.correlations:
        tables["importance"] = by_variable(model, name, importance(sized, name, points.alpha))
    for load, (value, alpha) in at_worst_moment(sized, name, points, points.alpha).items():
        for title, rows in tables.items():
            rows[load] = value if title == "design_point" else alpha
    for title, rows in tables.items():
        columns.update({(*place, title, variable): row for variable, row in rows.items() if not is_hidden(variable)})
    if sensitivities:
        columns.update({(*place, "sensitivities", *key): row for key, row in _sensitivities(state, name).items()})
    extras = {path: values for path, values in state.extras.items() if path[:2] == place}
    return columns | {
        path: _reported(state, values) if path[2] == "beta_form" else values for path, values in extras.items()
    }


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
        columns["governing",] = np.array(state.names, dtype=object)[
            judged.of_component(np.indices(judged.beta.shape)[0])
        ]
    return columns


def state_columns(judged: Judgement, today: Columns, sensitivities: bool) -> Columns:
    state, several = judged.state, len(judged.state.names) > 1
    columns = identity(state.sized) | verdict_columns(judged)
    for index, name in enumerate(state.names):
        columns |= limit_state_columns(state, index, sensitivities=sensitivities)
        if judged.target is not None and several:
            columns["limit_states", name, "target"] = judged.target[0 if state.series else index]
    return columns | {
        path: _reported(state, values) if path[0] == "limit_states" else values for path, values in today.items()
    }


def blocks(population: Population, parts: Sequence[Columns]) -> list[Block]:
    """From columns by batch to a block for each group."""
    found = []
    for group, places in population.places.items():
        block = Block.joined(group.name, [{path: own[rows] for path, own in parts[i].items()} for i, rows in places])
        if group.kind:  # its kinds were analysed apart
            order = np.concatenate([population.batches[i].rows_in_group[rows] for i, rows in places]).argsort()
            block = Block(group.name, {path: own[order] for path, own in block.columns.items()})
        found.append(block)
    return found
