"""Where each of a component's inputs came from."""

from collections.abc import Collection

from ...population.model.variables import is_hidden
from ...study.resolve.layers import table_in
from ...study.resolve.settings import OBJECTIVE, Slot
from .worked import Worked


def origins(worked: Worked, constants: Collection[str], factors: Collection[str]) -> dict[str, str]:
    """By input: the space, `constants` and `factors` under their names, and the rest under their keys."""
    group, definition = worked.group, worked.group.definition
    found = _of_space(worked) | {name: _of_constant(worked, name) for name in constants}
    found |= {name: _of_factor(worked, name, found) for name in factors}

    for name, variable in definition.variables.items():
        if not is_hidden(name):
            found[name] = group.origin("variables", name)
            for key, origin in variable.origins.items():
                found.setdefault(f"{name}.{key}", _through(origin, variable.stated.get(key), found))
    for _, a, b, rho in definition.correlations:
        found[f"correlation of {a} and {b}"] = _through(_of_correlation(worked, {a, b}), rho, found)
    found |= {f"define.{key}": group.origin("define", key) for key in definition.functions}
    for section in ("define", "design", "limit_states", "survived"):
        found |= {f"{section}.{name}": group.origin(section, name) for name in getattr(definition, section)}
    return found | _of_target(worked, found) | _of_calibration(worked)


def _through(origin: str, source: object, known: dict[str, str]) -> str:
    """A key that only names another input has its number from there."""
    name = source.strip() if isinstance(source, str) else ""
    return f"{origin}, through {name}: {known[name]}" if name in known and known[name] != origin else origin


def _of_space(worked: Worked) -> dict[str, str]:
    group, found = worked.group, {}
    for name in (name for name in group.space.names if name not in group.space.parts_of):
        cell = group.space.cell_of(name, worked.row_in_group)
        found[group.namespace.aliases.get(name, name)] = f"table {cell}" if cell else group.origin("space", name)
    for name, cells in group.cells.items():
        is_own = cells.column in found and cells.rows[group.space.row_of(cells.table, worked.row_in_group)]
        if is_own and Slot("constant", group.constants[name]) in worked.case.winners:
            found[cells.column] = f"{_of_constant(worked, name)}, through {name}"
    weighed = [table for table in group.space.tables if table.has_weights]
    sources = [f"table {own.source.place('weight', group.space.row_of(own, worked.row_in_group))}" for own in weighed]
    sources += [f"{group.origin('space', 'weight')}, as {group.definition.weight}"] * bool(group.definition.weight)
    sources += [
        f"{_of_constant(worked, name)}, through {name}"
        for name, cells in group.cells.items()
        if cells.column == "weight" and cells.rows[group.space.row_of(cells.table, worked.row_in_group)]
    ]
    return found | ({"space.weight": "; ".join(sources)} if sources else {})


def _of_constant(worked: Worked, name: str) -> str:
    group = worked.group
    if (setting := worked.case.winners.get(Slot("constant", group.constants[name]))) is not None:
        return setting.origin + ", pooled" * isinstance(setting.value, tuple)
    if name in group.cells:
        return f"table {group.cells[name].table.name}"
    if name == "target.alpha" and group.targets.alpha:
        return group.targets.alpha.origin
    variable, _, statistic = name.partition(".")
    if not statistic:
        return group.origin("constants", name)
    return group.definition.variables[variable].origins.get(statistic, group.origin("variables", variable))


def _of_factor(worked: Worked, name: str, known: dict[str, str]) -> str:
    if (setting := worked.case.winners.get(Slot("factor", name))) is not None:
        return setting.origin
    entry = name.partition("[")[0]
    return _through(worked.group.origin("factors", entry), worked.case.plan.spec.factors[entry].start, known)


def _of_correlation(worked: Worked, pair: set[str]) -> str:
    for layer in reversed(worked.group.layers):
        if any(set(entry["between"]) == pair for entry in layer.sections.get("correlation", ())):
            return layer.origin
    raise KeyError(pair)


def _of_target(worked: Worked, known: dict[str, str]) -> dict[str, str]:
    targets, by_state = worked.group.targets, {}
    for state, target in targets.by_state.items():
        if target.inherited and (setting := worked.case.winners.get(Slot("target", state))) is not None:
            by_state[state] = setting.origin
        elif target.kind is not None:
            by_state[state] = _through(target.origin, target.value if target.kind != "name" else None, known)

    if len(set(by_state.values())) > 1:
        found = {f"target.beta.{state}": origin for state, origin in by_state.items()}
    else:
        found = dict(zip(["target.beta"], by_state.values()))
    if targets.period is not None:
        found["target.period"] = _through(str(targets.period_origin), targets.period.years, known)
    if targets.alpha is not None:
        found["target.alpha"] = known.get("target.alpha") or _through(targets.alpha.origin, targets.alpha.value, known)
    return found


def _of_calibration(worked: Worked) -> dict[str, str]:
    case = worked.case
    written = table_in(case.plan.edits.study, "calibration")
    found = {key: worked.group.origin("calibration", key) for key in written}
    found |= {key: f"flag --{key}" for key in case.flags}
    if OBJECTIVE in case.winners:
        found["objective"] = case.winners[OBJECTIVE].origin
    return {f"calibration.{key}": origin for key, origin in found.items()}
