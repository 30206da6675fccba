import copy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import calibrate

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
# The first is the same browser without its window frame, and takes a third less of the processor.
CHROMIUM = next(filter(None, map(shutil.which, ["chromium-headless-shell", "chromium", "chromium-browser"])), None)


def normal(mean, sd):
    return {"dist": "normal", "mean": mean, "sd": sd}


def lognormal(mean, sd):
    return {"dist": "lognormal", "mean": mean, "sd": sd}


U = normal(0, 1)


def case(name, **changes):
    """A reference study as a dict, with entries laid over its sections."""
    study = tomllib.loads((CASES / f"{name}.toml").read_text())
    for section, entries in copy.deepcopy(changes).items():
        study[section] = study.get(section, {}) | entries if isinstance(entries, dict) else entries
    return study


def one_cell(study):
    """The settings that keep only the first run of the first scenario's sweep."""
    return {key: values[0] for key, values in study._compiled.first.sweep.items()}


def first(result):
    return result.to_dict()["runs"][0]


def run(study, **options):
    return first(calibrate.load(study).run(**options))


def assess(study, **options):
    return first(calibrate.load(study).assess(**options))


def problem(g, variables, correlation=(), **calibration):
    states = g if isinstance(g, dict) else {"g": g}
    pairs = [{"between": [a, b], "rho": rho} for a, b, rho in correlation]
    return {"variables": variables, "limit_states": states, "correlation": pairs, "calibration": calibration}


def solve(g, variables, correlation=(), **calibration):
    return assess(problem(g, variables, correlation, **calibration))["components"][0]


def betas(record):
    return np.array([component["beta"] for component in record["components"]])


def weights(record):
    return np.array([component["weight"] for component in record["components"]])


def same_optimum(factors):
    """Runs that are calibrated together agree with lone ones to the optimiser's tolerance, not to the last bit."""
    return pytest.approx(factors, abs=1e-6)


def codes(record):
    return {warning["code"] for warning in record["warnings"]}


def closed_form(design, chi=(0.2, 0.4, 0.6, 0.8), **sections):
    """A study whose β is linear in the design value: normal R, G and Q with g = z + R − G − Q."""
    return {
        "space": {"chi": list(chi)},
        "variables": {
            "R": normal(0, 0.08),
            "G": {"dist": "normal", "mean": "1 - chi", "cov": 0.1},
            "Q": {"dist": "normal", "mean": "chi", "cov": 0.25},
        },
        "factors": {"a": {"start": 1.3, "min": 1, "max": 2.5}, "b": {"start": 1.6, "min": 1, "max": 2.5}},
        "design": {"z": design},
        "limit_states": {"g": "z + R - G - Q"},
        "target": {"beta": 3.5},
    } | sections


def closed_beta(z, chi):
    return (z - 1) / np.sqrt(0.08**2 + (0.1 * (1 - chi)) ** 2 + (0.25 * chi) ** 2)


def least_squares(chi, weights, target):
    """The best a and b of `closed_form("a * (1 - chi) + b * chi")`, by linear least squares and without bounds."""
    slope, root = closed_beta(2, chi), np.sqrt(weights)  # β = slope × (z − 1)
    return np.linalg.lstsq((root * slope * [1 - chi, chi]).T, root * (target + slope), rcond=None)[0]


def fault(name):
    """A study that stands for a kind of mistake."""
    return calibrate.load(CASES / "faults" / f"{name}.toml")


def faulty(name, **changes):
    return case(f"faults/{name}", **changes)


def message(record, code):
    return " ".join(warning["message"] for warning in record["warnings"] if warning["code"] == code)


def rules_of(schema):
    """A JSON Schema without what only newer versions of pydantic write: descriptions, and a default spelt out."""
    if isinstance(schema, dict):
        idle = [("description", str(schema.get("description"))), ("additionalProperties", True)]
        return {key: rules_of(own) for key, own in schema.items() if (key, own) not in idle}
    return list(map(rules_of, schema)) if isinstance(schema, list) else schema
