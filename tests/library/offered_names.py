"""Every name that the installed calibrate offers to a program. It uses only what all releases have.

For a new release, save them: python tests/library/offered_names.py > tests/cases/released/names/VERSION.txt
"""

import inspect
import json
import subprocess
import sys
import typing

import pandas as pd
import typer.main

import calibrate
import calibrate.cli
import calibrate.plots

TESTS = pd.DataFrame({"ratio": [1.1, 0.9, 1.05, 1.2, 1.0, 1.15, 0.95, 1.08, 1.3, 0.98]})  # synthetic
#: The keys under these are a study's own names, and no part of the format.
OF_A_STUDY = {
    *["alpha", "case", "change", "classes", "constants", "contributions", "define", "derived", "design"],
    *["design_change", "design_point", "design_start", "elasticities", "factor_error", "factors", "formulas", "groups"],
    *["importance", "limit_states", "origins", "psi", "ratios", "scenario_set", "scenarios", "sensitivities", "set"],
    *["sha256", "shares", "survived", "values", "variables", "verdicts", "beta_by"],
}


def printed(*words):
    command = [sys.executable, "-m", "calibrate", *words]
    return json.loads(subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout)


def arguments(name, function):
    yield f"python {name}"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            options = typing.get_args(typing.get_type_hints(function).get(parameter.name))
            yield from (f"python {name}({key}=)" for typed in options for key in typed.__annotations__)
        else:
            yield f"python {name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({parameter.name} at {place})"


def of_python():
    for name in calibrate.plots.__all__:
        yield from arguments(f"plots.{name}", getattr(calibrate.plots, name))
    for name in calibrate.__all__:
        item = getattr(calibrate, name)
        is_made_by_calibrate = name.endswith(("Error", "Result"))
        yield from [f"python {name}"] if is_made_by_calibrate else arguments(name, item)
        for key, member in vars(item).items() if inspect.isclass(item) else ():
            if not key.startswith(("_", "model_")) and isinstance(member, property):
                yield f"python {name}.{key}"
            elif not key.startswith(("_", "model_")) and inspect.isfunction(member):
                yield from arguments(f"{name}.{key}", member)


def of_the_command():
    app = sys.modules[calibrate.cli.main.__module__]._app
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for own in command.params for flag in own.opts if flag.startswith("-"))


def keys_in(record, path):
    for item in record if isinstance(record, list) else [record]:
        for key, value in item.items() if isinstance(item, dict) else ():
            inner = f"{path}.{'*' if path.rpartition('.')[2] in OF_A_STUDY else key}"
            yield inner
            yield from keys_in(value, inner)


def of_a_study(name, result):
    record = result.to_dict()
    for run in record["runs"]:
        scenario = run["case"].get("scenario", "")
        inputs, lead = record["study"].get("scenarios", {}).get(scenario, record["study"]), f"study {name}:{scenario}"
        yield lead
        yield from (f"{lead} factor {factor}" for factor in run["factors"])
        yield from (f"{lead} constant {constant}" for constant in inputs["constants"])
        run["components"] = run["components"][:1]  # the others have the same keys
    yield from (f"study {name} column {column}" for column in result.components.columns)
    yield from (f"study {name} result {column}" for column in result.factors.columns)
    yield from keys_in(record, "json result")


def of_other_results():
    study = calibrate.load("starter")
    yield from keys_in(study.run(slopes=True, verify=True, sensitivities=True).to_dict(), "json result")
    yield from keys_in(study.run(method="importance").to_dict(), "json result")
    yield from keys_in(study.check(), "json check")
    yield from keys_in(calibrate.fit(TESTS).to_dict(), "json fit")
    if "maxima" in inspect.signature(calibrate.fit).parameters:
        yield from keys_in(calibrate.fit(TESTS, maxima=True).to_dict(), "json fit")


def of_the_library(commands):
    for listing in ("list", "targets", "models"):
        entries = printed(listing, "--json") if f"command {listing}" in commands else []
        yield from keys_in(entries, f"json {listing}")
        yield from (f"{listing} {entry['name']}" for entry in entries)
    schema = printed("schema")
    for part in (schema, *schema["$defs"].values()):
        yield from (f"study key {key}" for key in part.get("properties", ()))


def offered(results):
    """`results` has each shipped study's, by its own command."""
    commands = set(of_the_command())
    of_studies = {line for name, result in results.items() for line in of_a_study(name, result)}
    return {*commands, *of_python(), *of_the_library(commands), *of_other_results(), *of_studies}


if __name__ == "__main__":
    studies = {entry["name"]: entry["command"].replace("-", "_") for entry in printed("list", "--json")}
    print("\n".join(sorted(offered({name: getattr(calibrate.load(name), own)() for name, own in studies.items()}))))
