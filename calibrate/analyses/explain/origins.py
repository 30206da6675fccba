"""Where each of a component's inputs came from."""

from collections.abc import Collection

from ...population.model.variables import is_hidden
from ...study.resolve.layers import table_in
from ...study.resolve.settings import OBJECTIVE, Slot
from .worked import WorkedComponent


def origins(component: WorkedComponent, constants: Collection[str], factors: Collection[str]) -> dict[str, str]:
    """Return where each input of the component is stated, such as in the study, a scenario, a table or a flag.

    Columns of the space, `constants` and `factors` are listed under their names, and the rest under their keys.
    """
    group, definition = component.group, component.group.definition
    by_input = _of_space(component) | {name: _of_constant(component, name) for name in constants}
    by_input |= {name: _of_factor(component, name, by_input) for name in factors}

    for name, variable in definition.variables.items():
        if not is_hidden(name):
            by_input[name] = group.origin("variables", name)
            for key, origin in variable.origins.items():
                by_input.setdefault(f"{name}.{key}", _through(origin, variable.stated.get(key), by_input))
    for _, a, b, rho in definition.correlations:
        by_input[f"correlation of {a} and {b}"] = _through(_of_correlation(component, {a, b}), rho, by_input)
    by_input |= {f"define.{key}": group.origin("define", key) for key in definition.functions}
    for section in ("define", "design", "limit_states", "survived"):
        by_input |= {f"{section}.{name}": group.origin(section, name) for name in getattr(definition, section)}
    return by_input | _of_target(component, by_input) | _of_calibration(component)


def _through(origin: str, source: object, known_origins: dict[str, str]) -> str:
    """Return the origin of a key. If its `source` only names another input, that input's origin is added."""
    name = source.strip() if isinstance(source, str) else ""
    return (
        f"{origin}, through {name}: {known_origins[name]}"
        if name in known_origins and known_origins[name] != origin
        else origin
    )


def _of_space(component: WorkedComponent) -> dict[str, str]:
    """Return the origins of the component's labels and of its weight."""
    group, by_input = component.group, {}
    for name in (name for name in group.space.names if name not in group.space.parts_of):
        cell = group.space.cell_of(name, component.row_in_group)
        by_input[group.namespace.aliases.get(name, name)] = f"table {cell}" if cell else group.origin("space", name)
    for name, cells in group.cells.items():
        is_in_this_row = (
            cells.column in by_input and cells.rows[group.space.row_of(cells.table, component.row_in_group)]
        )
        if is_in_this_row and Slot("constant", group.constants[name]) in component.case.winners:
            by_input[cells.column] = f"{_of_constant(component, name)}, through {name}"
    weighted_tables = [table for table in group.space.tables if table.has_weights]
    sources = [
        f"table {table.source.place('weight', group.space.row_of(table, component.row_in_group))}"
        for table in weighted_tables
    ]
    sources += [f"{group.origin('space', 'weight')}, as {group.definition.weight}"] * bool(group.definition.weight)
    sources += [
        f"{_of_constant(component, name)}, through {name}"
        for name, cells in group.cells.items()
        if cells.column == "weight" and cells.rows[group.space.row_of(cells.table, component.row_in_group)]
    ]
    return by_input | ({"space.weight": "; ".join(sources)} if sources else {})


def _of_constant(component: WorkedComponent, name: str) -> str:
    """Return the origin of a constant: a setting, a table, the target, a variable or [constants]."""
    group = component.group
    if (setting := component.case.winners.get(Slot("constant", group.constants[name]))) is not None:
        return setting.origin + ", pooled" * isinstance(setting.value, tuple)
    if name in group.cells:
        return f"table {group.cells[name].table.name}"
    if name == "target.alpha" and group.targets.alpha:
        return group.targets.alpha.origin
    variable, _, statistic = name.partition(".")
    if not statistic:
        return group.origin("constants", name)
    return group.definition.variables[variable].origins.get(statistic, group.origin("variables", variable))


def _of_factor(component: WorkedComponent, name: str, known_origins: dict[str, str]) -> str:
    if (setting := component.case.winners.get(Slot("factor", name))) is not None:
        return setting.origin
    entry = name.partition("[")[0]
    return _through(
        component.group.origin("factors", entry), component.case.plan.spec.factors[entry].start, known_origins
    )


def _of_correlation(component: WorkedComponent, pair: set[str]) -> str:
    """Return the origin of the last layer of the study that states the correlation of this pair."""
    for layer in reversed(component.group.layers):
        if any(set(entry["between"]) == pair for entry in layer.sections.get("correlation", ())):
            return layer.origin
    raise KeyError(pair)


def _of_target(component: WorkedComponent, known_origins: dict[str, str]) -> dict[str, str]:
    """Return the origins of the target's β, period and alpha."""
    targets, by_state = component.group.targets, {}
    for state, target in targets.by_state.items():
        if target.inherited and (setting := component.case.winners.get(Slot("target", state))) is not None:
            by_state[state] = setting.origin
        elif target.kind is not None:
            by_state[state] = _through(target.origin, target.value if target.kind != "name" else None, known_origins)

    if len(set(by_state.values())) > 1:
        by_input = {f"target.beta.{state}": origin for state, origin in by_state.items()}
    else:
        by_input = dict(zip(["target.beta"], by_state.values()))
    if targets.period is not None:
        by_input["target.period"] = _through(str(targets.period_origin), targets.period.years, known_origins)
    if targets.alpha is not None:
        by_input["target.alpha"] = known_origins.get("target.alpha") or _through(
            targets.alpha.origin, targets.alpha.value, known_origins
        )
    return by_input


def _of_calibration(component: WorkedComponent) -> dict[str, str]:
    """Return the origin of each key of [calibration] that is stated in the study or by a flag."""
    case = component.case
    written = table_in(case.plan.edits.study, "calibration")
    by_input = {key: component.group.origin("calibration", key) for key in written}
    by_input |= {key: f"flag --{key}" for key in case.flags}
    if OBJECTIVE in case.winners:
        by_input["objective"] = case.winners[OBJECTIVE].origin
    return {f"calibration.{key}": origin for key, origin in by_input.items()}
