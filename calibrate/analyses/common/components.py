"""The results for each component, as columns that are keyed by their path in result.json."""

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
_SINGULAR = 1e-7  # relative: a smaller singular value of the correlation's root is zero, as at full correlation
_TINY = 1e-300  # keeps a division by zero out


def identity(sized: Sized) -> Columns:
    """Return the columns that say what each component is: its labels, its weight and its design values."""
    batch, shown = sized.batch, sized.batch.parts[0].group.space.shown
    columns: Columns = {("values", shown.get(name, name)): values for name, values in batch.columns.items()}
    columns |= {("values", name): sized.full(node) for name, node in sized.model.shown.items()}
    return columns | {("weight",): batch.weights} | {("design", name): design for name, design in sized.design.items()}


def importance(sized: Sized, name: str, alpha: Array) -> Array:
    """Return the unit gradient of the limit state `name` with respect to each variable's own normal image.

    It equals α without correlation. With correlation, α belongs to mixtures of the variables, and this does not.
    """
    root = sized.joint.subset(sized.model.used[name]).root
    if root is None:
        return alpha
    gradient = np.einsum("mij,jm->im", np.linalg.pinv(root.transpose(2, 0, 1), _SINGULAR, hermitian=True), alpha)
    return gradient / np.maximum(length(gradient), _TINY)


def by_variable(model: Model, function: str, alpha: Array) -> dict[str, Array]:
    """Return the entries of a unit vector such as α by variable name, with zero for a variable that is not used.

    A load with `occurs` has a hidden switch that says whether it acts. The switch's entry is combined with the load's.
    """
    alphas = dict.fromkeys(model.formulas.names, np.zeros(alpha.shape[1]))
    alphas |= {model.formulas.names[i]: row + 0.0 for i, row in zip(model.used[function], alpha)}
    for name in model.occasional(function):
        of_load, of_switch = alphas[name], alphas[switch_of(name)]
        alphas[name] = np.copysign(np.hypot(of_load, of_switch), np.where(of_load == 0, of_switch, of_load))
    return {name: row for name, row in alphas.items() if not is_hidden(name)}


def _sensitivities(state: State, name: str) -> dict[tuple[str, str], Array]:
    """Return the slopes of one limit state's β to the variables' moments, keyed by variable and moment."""
    model, points = state.sized.model, state.event_points
    if model.survived:
        raise InputError("--sensitivities cannot be given with [survived]; sweep the statistic instead")
    if model.lifetimes:
        raise InputError("--sensitivities cannot be given with lowest(…); sweep the statistic, or use --slopes")
    by_event = {event: moment_sensitivities(state.sized, event, points[event]) for event in model.events_of([name])}
    if not model.is_compound:
        return by_event[name]
    betas, keys = {event: event_points.beta for event, event_points in points.items()}, next(iter(by_event.values()))
    return {
        key: total_probability.slope(
            model, name, betas, points, {event: sensitivities[key] for event, sensitivities in by_event.items()}
        )
        for key in keys
        if not is_hidden(key[0])
    }


def design_point(sized: Sized, function: str, points: DesignPoints) -> dict[str, Array]:
    """Return every variable's value at the design point. A load with `occurs` is zero where it does not act."""
    model = sized.model
    u = np.zeros((len(model.formulas.names), sized.batch.size))
    u[model.used[function]] = points.u
    x = dict(zip(model.formulas.names, sized.joint.values(u)))

    def margin(changes: Mapping[str, float]) -> Array:
        return sized.problem(function).at([{**x, **changes}[model.formulas.names[i]] for i in model.used[function]])

    values = dict(x)
    for name in (name for name, variable in model.definition.variables.items() if variable.is_occasional):
        parameters, switch = sized.parameters_of(name), switch_of(name)
        with np.errstate(all="ignore"):
            above = x[switch] - threshold(parameters["occurs"], parameters.get("maximum_of", 1.0))
        acts = above > 0
        if name in model.occasional(function) and np.any(on_edge := np.abs(above) < _ON_THE_EDGE):
            harms = margin({switch: np.inf}) < margin({switch: -np.inf})
            acts = np.where(on_edge, harms == (points.beta >= 0), acts)
        values[name] = np.where(acts | np.isnan(above), x[name], 0)
    return values


def _reported(state: State, beta: Array) -> Array:
    """Return β as it is reported: infinite if a limit state cannot fail. The analysis uses a large number there."""
    return np.where(total_probability.cannot_fail(beta), np.inf, beta) if len(state.names) > 1 else beta


def limit_state_columns(state: State, index: int, *, sensitivities: bool = False) -> Columns:
    """Return the columns of the limit state number `index`: β, p_f, α, the design point and what the method adds."""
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


def verdict_columns(judgement: Judgement) -> Columns:
    """Return the columns of each component as a whole: its β, p_f, target, governing limit state and sampling error."""
    state, beta = judgement.state, judgement.of_component(judgement.beta)
    columns: Columns = {("beta",): beta, ("pf",): special.ndtr(-beta)}
    columns.update({path: values for path, values in state.extras.items() if len(path) == 1})
    for key in _SAMPLED:
        if (key,) not in columns and ("limit_states", state.names[0], key) in state.extras:
            columns[key,] = judgement.of_component(
                np.array([state.extras["limit_states", n, key] for n in state.names])
            )
    if judgement.target is not None:
        columns["target",] = judgement.of_component(judgement.target)
    if len(judgement.beta) > 1:
        columns["governing",] = np.array(state.names, dtype=object)[
            judgement.of_component(np.indices(judgement.beta.shape)[0])
        ]
    return columns


def state_columns(judgement: Judgement, today: Columns, sensitivities: bool) -> Columns:
    """Return all the columns of one batch, including the columns for `today` that are given."""
    state, has_several_states = judgement.state, len(judgement.state.names) > 1
    columns = identity(state.sized) | verdict_columns(judgement)
    for index, name in enumerate(state.names):
        columns |= limit_state_columns(state, index, sensitivities=sensitivities)
        if judgement.target is not None and has_several_states:
            columns["limit_states", name, "target"] = judgement.target[0 if state.series else index]
    return columns | {
        path: _reported(state, values) if path[0] == "limit_states" else values for path, values in today.items()
    }


def blocks(population: Population, parts: Sequence[Columns]) -> list[Block]:
    """Regroup the columns of each batch into one block for each group, with the components in the group's order."""
    group_blocks = []
    for group, places in population.places.items():
        block = Block.joined(
            group.name, [{path: column[rows] for path, column in parts[i].items()} for i, rows in places]
        )
        if group.kind:  # its kinds were analysed apart
            order = np.concatenate([population.batches[i].rows_in_group[rows] for i, rows in places]).argsort()
            block = Block(group.name, {path: column[order] for path, column in block.columns.items()})
        group_blocks.append(block)
    return group_blocks
