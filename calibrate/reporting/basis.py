"""The tables that state what a result rests on."""

from collections.abc import Mapping
from typing import Any

from ..results.records import GroupInputs, Outcome
from .tables import Name, Number, Table, show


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
    return ["groups"], [
        [*row, "all" if len(names) == len(groups) else ", ".join(names)] for row, names in owners.items()
    ]


def inputs(hashes: Mapping[str, str]) -> Table:
    return Table("inputs", "Inputs", ["file", "SHA-256"], [list(pair) for pair in hashes.items()])


def basis_tables(result: Outcome) -> list[Table]:
    study = result.study

    def variables(group: GroupInputs) -> list[list[Any]]:
        return [
            [Name(name), keys["dist"], _plain({k: v for k, v in keys.items() if k != "dist"})]
            for name, keys in group.variables.items()
        ] + [[" and ".join(entry.between), "correlation", _plain(entry.rho)] for entry in group.correlation]

    def axes(group: GroupInputs) -> list[list[Any]]:
        return [
            [
                ", ".join(axis.names),
                "; ".join(show(tuple(row)) for row in axis.values)
                if axis.values and len(axis.names) < 5
                else f"{axis.count:,} values",
                "; ".join(show(w, ".3g") for w in axis.weights)
                if len(set(axis.weights)) > 1
                else "equal"
                if axis.weights
                else "see the study",
            ]
            for axis in group.space
        ]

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
        ("variables", "Random variables", ["variable", "distribution", "parameters"], variables),
        ("space", "Design space", ["axis", "values", "weights"], axes),
        ("formulas", "Formulas", ["kind", "name", "formula"], formulas),
    ):
        extra, rows = _shared(study.groups, rows_of)
        tables.append(
            Table(key, title, header + extra, sorted(rows, key=lambda row: row[0]) if key == "formulas" else rows)
        )
    swept = result.runs[0].case
    constants = [[Name(k), "swept" if k in swept else _plain(study.set.get(k, v))] for k, v in study.constants.items()]
    targets = [[t.name, t.beta, Number(t.period, "g"), t.source, t.standing] for t in study.named_targets]
    settings = study.calibration | {"objective": study.set.get("objective", study.calibration["objective"])}
    idle = {"c": settings["objective"] != "hansen-ditlevsen", "step": result.runs[0].model_calls is None}
    idle |= dict.fromkeys(("sorm_formula", "sorm_fit"), settings["method"] != "sorm")
    idle["target_cov"] = settings["method"] in ("form", "sorm", "mvfosm") and not settings["verify"]
    idle |= dict.fromkeys(("verify", "slopes", "sensitivities"), True)
    method = [[key, _plain(value)] for key, value in settings.items() if not idle.get(key) and value != []]
    method += [[f"--set {key}", _plain(value)] for key, value in study.set.items() if key != "objective"]
    if spread := result.runs[0].uncertainty:
        method.append(["uncertainty", f"{spread.draws} draws, seed {spread.seed}"])
    method += [[f"{name} version", version] for name, version in study.versions.items()]
    tables += [
        Table("constants", "Constants", ["name", "value"], constants),
        Table("targets", "Named targets", ["name", "β", "years", "source", "standing"], targets, {1: "g"}),
        Table("method", "Method, seeds and versions", ["setting", "value"], method),
        inputs(study.sha256),
    ]
    return [table for table in tables if table.rows]
