"""The tables that state what a result rests on."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...results.records import AxisInputs, GroupInputs, Outcome
from .table import Name, Number, Table, show, unique


def _input_text(value: Any) -> str:
    """Return an input of the study as plain text, whether it is a number, a list, a table or a `satisfies` rule."""
    if isinstance(value, dict) and "satisfies" in value:
        low, high = map(_input_text, value["between"])
        return f"the smallest value from {low} to {high} with " + " and ".join(map(_input_text, value["satisfies"]))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_input_text(inner)}" for key, inner in value.items())
    return f"[{', '.join(map(_input_text, value))}]" if isinstance(value, list) else show(value, ".6g")


def _rows_of_groups(groups: list[GroupInputs], rows_of: Any) -> tuple[list[str], list[list[Any]]]:
    """Return any extra header, and the rows that `rows_of` gives for all the groups, each once.

    With several groups, an extra column names those that a row applies to.
    """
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
    """Return the table of the input files with their SHA-256 hashes."""
    return Table("inputs", "Inputs", ["file", "SHA-256"], [list(pair) for pair in hashes.items()])


def _variables(group: GroupInputs) -> list[list[Any]]:
    """Return a row for each random variable of a group, and one for each correlation."""
    return [
        [Name(name), keys["dist"], _input_text({key: value for key, value in keys.items() if key != "dist"})]
        for name, keys in group.variables.items()
    ] + [
        [" and ".join(correlation.between), "correlation", _input_text(correlation.rho)]
        for correlation in group.correlation
    ]


def _is_table(axis: AxisInputs) -> bool:
    """Return whether an axis has several columns with listed values, and so is shown as a table of its own."""
    return len(axis.names) > 1 and bool(axis.values)


def _axes(group: GroupInputs) -> list[list[Any]]:
    """Return a row for each simple axis of a group's design space, with its values and weights."""

    def values(axis: AxisInputs) -> str:
        if axis.ends:
            return f"{axis.count:,} values from {_input_text(axis.ends[0])} to {_input_text(axis.ends[1])}"
        return "; ".join(show(tuple(row)) for row in axis.values) or f"{axis.count:,} values"

    def weights(axis: AxisInputs) -> str:
        if len(set(axis.weights)) > 1:
            return "; ".join(show(weight, ".3g") for weight in axis.weights)
        return "equal" if axis.weights else "see the study"

    rows = [[", ".join(axis.names), values(axis), weights(axis)] for axis in group.space if not _is_table(axis)]
    return rows + [["every component", "", f"multiplied by {group.weight_formula}"]] * bool(group.weight_formula)


def _input_tables(groups: Sequence[GroupInputs]) -> list[Table]:
    """Return each table of the design space once, with its weights normalised."""
    axes_with_owners: dict[str, tuple[AxisInputs, list[str]]] = {}
    for group in groups:
        for axis in filter(_is_table, group.space):
            axes_with_owners.setdefault(repr(axis), (axis, []))[1].append(str(group.name))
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
        for axis, owners in axes_with_owners.values()
    ]


def _with_scenarios(result: Outcome) -> list[GroupInputs]:
    """Return the groups of every scenario, each named after its scenario and itself."""
    if len(result.study.scenarios) < 2:
        return result.study.groups
    return [
        group.having(name=scenario if group.name is None else f"{scenario}: {group.name}")
        for scenario, scenario_inputs in result.study.scenarios.items()
        for group in scenario_inputs.groups
    ]


def basis_tables(result: Outcome) -> list[Table]:
    """Return the tables of a result's inputs: variables, design space, formulas, sources, constants and method."""
    study, groups, all_inputs = result.study, _with_scenarios(result), [*result.study.scenarios.values(), result.study]

    def formulas(group: GroupInputs) -> list[list[Any]]:
        kinds = {
            "define": "definition",
            "design": "design rule",
            "limit_states": "limit state",
            "survived": "survived",
            "target": "target as written",
        }
        return [
            [kind, name, _input_text(text)] for key, kind in kinds.items() for name, text in getattr(group, key).items()
        ]

    tables = []
    for key, title, header, rows_of in (
        ("variables", "Random variables", ["variable", "distribution", "parameters"], _variables),
        ("space", "Design space", ["axis", "values", "weights"], _axes),
        ("formulas", "Formulas", ["kind", "name", "formula"], formulas),
        (
            "sources",
            "Sources",
            ["input", "source"],
            lambda group: [[Name(name), source] for name, source in group.sources.items()],
        ),
    ):
        extra, rows = _rows_of_groups(groups, rows_of)
        tables.append(
            Table(key, title, header + extra, sorted(rows, key=lambda row: row[0]) if key == "formulas" else rows)
        )
    tables[2:2] = _input_tables(groups)
    constants = [
        [Name(name), _constant(result, name)]
        for name in unique(name for study_inputs in all_inputs for name in study_inputs.constants)
    ]
    named_targets = {
        target.name: target for study_inputs in all_inputs for target in study_inputs.named_targets
    }.values()
    targets = [
        [target.name, target.beta, Number(target.period, "g"), target.source, target.standing]
        for target in named_targets
    ]
    cited_models = {model.name: model for study_inputs in all_inputs for model in study_inputs.models}.values()
    models = [[model.name, model.description, model.source, model.standing] for model in cited_models]
    tables += [
        Table("constants", "Constants", ["name", "value"], constants),
        Table("targets", "Named targets", ["name", "β", "years", "source", "standing"], targets, {1: "g"}),
        Table("models", "Models from the library", ["model", "of", "source", "standing"], models),
        Table("method", "Method, seeds and versions", ["setting", "value"], _method(result)),
        inputs(study.sha256),
    ]
    return [table for table in tables if table.rows]


def _method(result: Outcome) -> list[list[str]]:
    """Return a row for each setting that had an effect. One that differs between scenarios is given for each."""
    study, by_key = result.study, dict[str, dict[str, str]]()
    for run in (result.runs[i] for i in result.featured_indices):
        settings = dict(result.inputs_of(run).calibration)
        settings["objective"] = study.set.get("objective", settings["objective"])
        is_idle = dict.fromkeys(("verify", "slopes", "sensitivities"), True) | {
            "c": settings["objective"] != "hansen-ditlevsen",
            "step": run.model_calls is None,
            "sorm_formula": settings["method"] != "sorm",
            "sorm_fit": settings["method"] != "sorm",
            "target_cov": settings["method"] in ("form", "sorm", "mvfosm") and not settings["verify"],
        }
        if uncertainty := run.uncertainty:
            settings["uncertainty"] = f"{uncertainty.draws} draws, seed {uncertainty.seed}"
        for key, value in settings.items():
            if not is_idle.get(key) and value != []:
                by_key.setdefault(key, {})[str(run.case.get("scenario"))] = _input_text(value)

    rows = []
    for key, values in by_key.items():
        if len(values) == len(result.featured_indices) and len(set(values.values())) == 1:
            rows.append([key, next(iter(values.values()))])
        else:
            rows += [[f"{key}, in {scenario}", value] for scenario, value in values.items()]
    for scenario, scenario_inputs in study.scenarios.items():
        rows += [
            [f"{key}, set in {scenario}", _input_text(value)] for key, value in scenario_inputs.scenario_set.items()
        ]
    if not study.scenarios:
        rows += [[f"{key}, set in the study", _input_text(value)] for key, value in study.scenario_set.items()]
    rows += [[f"--set {key}", _input_text(value)] for key, value in study.set.items() if key != "objective"]
    return rows + [[f"{name} version", version] for name, version in study.versions.items()]


def _constant(result: Outcome, name: str) -> str:
    """Return a constant's value as text: as --set gives it, or "swept", or its value in each scenario."""
    study, bare_name = result.study, name.rpartition(".")[2]
    for key in (name, f"constants.{name}", *[bare_name] * (bare_name not in study.constants)):
        if key in study.set:
            return _input_text(study.set[key])
    if any(
        {name, f"constants.{name}", *[bare_name] * (bare_name not in study.constants)} & run.case.keys()
        for run in result.runs
    ):
        return "swept"
    values = {
        scenario: scenario_inputs.constants[name]
        for scenario, scenario_inputs in study.scenarios.items()
        if name in scenario_inputs.constants
    }
    if len(set(values.values())) > 1 or 0 < len(values) < len(study.scenarios):
        return "; ".join(f"{_input_text(value)} in {scenario}" for scenario, value in values.items())
    return _input_text(next(iter(values.values()), study.constants.get(name)))
