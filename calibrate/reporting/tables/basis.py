"""The tables that state what a result rests on."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...results.records import AxisInputs, GroupInputs, Outcome
from .table import Name, Number, Table, show, unique


def _plain(value: Any) -> str:
    if isinstance(value, dict) and "satisfies" in value:
        low, high = map(_plain, value["between"])
        return f"the smallest value from {low} to {high} with " + " and ".join(map(_plain, value["satisfies"]))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_plain(item)}" for key, item in value.items())
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else show(value, ".6g")


def _shared(groups: list[GroupInputs], rows_of: Any) -> tuple[list[str], list[list[Any]]]:
    """Rows from every group, each once, with the groups it belongs to unless that is all of them."""
    owners: dict[tuple[Any, ...], list[str]] = {}
    for group in groups:
        for row in rows_of(group):
            owners.setdefault(tuple(row), []).append(str(group.name))
    if len(groups) == 1:
        return [], [list(row) for row in owners]
    return ["applies to"], [
        [*row, "all" if len(names) == len(groups) else ", ".join(names)] for row, names in owners.items()
    ]


def inputs(hashes: Mapping[str, str]) -> Table:
    return Table("inputs", "Inputs", ["file", "SHA-256"], [list(pair) for pair in hashes.items()])


def _variables(group: GroupInputs) -> list[list[Any]]:
    return [
        [Name(name), keys["dist"], _plain({k: v for k, v in keys.items() if k != "dist"})]
        for name, keys in group.variables.items()
    ] + [[" and ".join(entry.between), "correlation", _plain(entry.rho)] for entry in group.correlation]


def _is_table(axis: AxisInputs) -> bool:
    return len(axis.names) > 1 and bool(axis.values)


def _axes(group: GroupInputs) -> list[list[Any]]:
    def values(axis: AxisInputs) -> str:
        if axis.ends:
            return f"{axis.count:,} values from {_plain(axis.ends[0])} to {_plain(axis.ends[1])}"
        return "; ".join(show(tuple(row)) for row in axis.values) or f"{axis.count:,} values"

    def weights(axis: AxisInputs) -> str:
        if len(set(axis.weights)) > 1:
            return "; ".join(show(weight, ".3g") for weight in axis.weights)
        return "equal" if axis.weights else "see the study"

    rows = [[", ".join(axis.names), values(axis), weights(axis)] for axis in group.space if not _is_table(axis)]
    return rows + [["every component", "", f"multiplied by {group.weight_formula}"]] * bool(group.weight_formula)


def _input_tables(groups: Sequence[GroupInputs]) -> list[Table]:
    """Each table of the space once, with its weights normalised."""
    found: dict[str, tuple[AxisInputs, list[str]]] = {}
    for group in groups:
        for axis in filter(_is_table, group.space):
            found.setdefault(repr(axis), (axis, []))[1].append(str(group.name))
    return [
        Table(
            "table",
            f"Input table, by {axis.names[0]}" + f" ({', '.join(owners)})" * (len(owners) < len(groups)),
            [*axis.names, "weight"],
            [[*row, Number(weight, ".3g")] for row, weight in zip(axis.values, axis.weights)],
            dict.fromkeys(range(len(axis.names)), "g"),
            note="These weights are before the formula that multiplies them."
            * any(group.weight_formula for group in groups),
        )
        for axis, owners in found.values()
    ]


def _with_scenarios(result: Outcome) -> list[GroupInputs]:
    """Every scenario's groups, named after both."""
    if len(result.study.scenarios) < 2:
        return result.study.groups
    return [
        group.having(name=scenario if group.name is None else f"{scenario}: {group.name}")
        for scenario, own in result.study.scenarios.items()
        for group in own.groups
    ]


def basis_tables(result: Outcome) -> list[Table]:
    study, groups, every = result.study, _with_scenarios(result), [*result.study.scenarios.values(), result.study]

    def formulas(group: GroupInputs) -> list[list[Any]]:
        kinds = {
            "define": "definition",
            "design": "design rule",
            "limit_states": "limit state",
            "survived": "survived",
            "target": "target as written",
        }
        return [[kind, name, _plain(text)] for key, kind in kinds.items() for name, text in getattr(group, key).items()]

    tables = []
    for key, title, header, rows_of in (
        ("variables", "Random variables", ["variable", "distribution", "parameters"], _variables),
        ("space", "Design space", ["axis", "values", "weights"], _axes),
        ("formulas", "Formulas", ["kind", "name", "formula"], formulas),
        ("sources", "Sources", ["input", "source"], lambda group: [[Name(k), v] for k, v in group.sources.items()]),
    ):
        extra, rows = _shared(groups, rows_of)
        tables.append(
            Table(key, title, header + extra, sorted(rows, key=lambda row: row[0]) if key == "formulas" else rows)
        )
    tables[2:2] = _input_tables(groups)
    constants = [
        [Name(name), _constant(result, name)] for name in unique(name for own in every for name in own.constants)
    ]
    named = {t.name: t for own in every for t in own.named_targets}.values()
    targets = [[t.name, t.beta, Number(t.period, "g"), t.source, t.standing] for t in named]
    cited = {m.name: m for own in every for m in own.models}.values()
    models = [[m.name, m.description, m.source, m.standing] for m in cited]
    tables += [
        Table("constants", "Constants", ["name", "value"], constants),
        Table("targets", "Named targets", ["name", "β", "years", "source", "standing"], targets, {1: "g"}),
        Table("models", "Models from the library", ["model", "of", "source", "standing"], models),
        Table("method", "Method, seeds and versions", ["setting", "value"], _method(result)),
        inputs(study.sha256),
    ]
    return [table for table in tables if table.rows]


def _method(result: Outcome) -> list[list[str]]:
    """The settings that had an effect. One that the scenarios differ in is given for each."""
    study, by_key = result.study, dict[str, dict[str, str]]()
    for run in (result.runs[i] for i in result.featured_indices):
        settings = dict(result.inputs_of(run).calibration)
        settings["objective"] = study.set.get("objective", settings["objective"])
        idle = dict.fromkeys(("verify", "slopes", "sensitivities"), True) | {
            "c": settings["objective"] != "hansen-ditlevsen",
            "step": run.model_calls is None,
            "sorm_formula": settings["method"] != "sorm",
            "sorm_fit": settings["method"] != "sorm",
            "target_cov": settings["method"] in ("form", "sorm", "mvfosm") and not settings["verify"],
        }
        if spread := run.uncertainty:
            settings["uncertainty"] = f"{spread.draws} draws, seed {spread.seed}"
        for key, value in settings.items():
            if not idle.get(key) and value != []:
                by_key.setdefault(key, {})[str(run.case.get("scenario"))] = _plain(value)

    rows = []
    for key, values in by_key.items():
        if len(values) == len(result.featured_indices) and len(set(values.values())) == 1:
            rows.append([key, next(iter(values.values()))])
        else:
            rows += [[f"{key}, in {scenario}", value] for scenario, value in values.items()]
    for scenario, own in study.scenarios.items():
        rows += [[f"{key}, set in {scenario}", _plain(value)] for key, value in own.scenario_set.items()]
    if not study.scenarios:
        rows += [[f"{key}, set in the study", _plain(value)] for key, value in study.scenario_set.items()]
    rows += [[f"--set {key}", _plain(value)] for key, value in study.set.items() if key != "objective"]
    return rows + [[f"{name} version", version] for name, version in study.versions.items()]


def _constant(result: Outcome, name: str) -> str:
    """Its value as set, or that it is swept, or each scenario's."""
    study, bare = result.study, name.rpartition(".")[2]
    for key in (name, f"constants.{name}", *[bare] * (bare not in study.constants)):
        if key in study.set:
            return _plain(study.set[key])
    if any(
        {name, f"constants.{name}", *[bare] * (bare not in study.constants)} & run.case.keys() for run in result.runs
    ):
        return "swept"
    values = {scenario: own.constants[name] for scenario, own in study.scenarios.items() if name in own.constants}
    if len(set(values.values())) > 1 or 0 < len(values) < len(study.scenarios):
        return "; ".join(f"{_plain(value)} in {scenario}" for scenario, value in values.items())
    return _plain(next(iter(values.values()), study.constants.get(name)))
