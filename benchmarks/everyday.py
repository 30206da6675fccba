"""Studies of the size that committees work at, timed in a warm process. It runs on the last release too.

It prints the names of its studies, and then times each one that is named on its input. Every line is JSON.
"""

import json
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import committee
import numpy as np
import pandas as pd

import calibrate

ROOT = Path(__file__).resolve().parents[1]
EQ_8_12 = {"study": "eurocode-committee", "scenario": "eq-8.12"}
TARGETS = [3.2 + 0.025 * i for i in range(50)]
DRAWS = {"cov_Q[snow]": {"dist": "lognormal", "mean": 0.2, "cov": 0.15}, "draws": 200}
SMALL = {
    "constants": {"v": 0.08},
    "space": {"chi": {"values": [0.2, 0.4, 0.6, 0.8], "weights": [2, 4, 3, 1]}},
    "variables": {
        "R": {"dist": "lognormal", "mean": 1, "cov": "v", "fractile": 0.05},
        "G": {"dist": "normal", "nominal": "1 - chi", "bias": 1.0, "cov": 0.10},
        "Q": {"dist": "gumbel", "nominal": "chi", "bias": 0.6, "cov": 0.35},
    },
    "factors": {"gamma_G": {"start": 1.35, "min": 1, "max": 2}, "gamma_Q": {"start": 1.5, "min": 1, "max": 3}},
    "design": {"z": "(gamma_G * G.nominal + gamma_Q * Q.nominal) / R.nominal"},
    "limit_states": {"g": "z * R - G - Q"},
    "target": {"beta": 3.8},
}


def studies(folder: Path) -> dict[str, object]:
    committee.MODES.to_csv(folder / "modes.csv", index=False)
    return {
        "The Eurocode committee's model, 810 components": committee.study(str(folder / "modes.csv")),
        "`eurocode-generic`": "eurocode-generic",
        "`agrawal-table6`": "agrawal-table6",
        "Shear without stirrups, 144 components of 20 variables": ROOT / "tests/cases/shear-ec2.toml",
        "A 10 × 10 sweep of three components": SMALL
        | {
            "space": {"chi": [0.3, 0.5, 0.7]},
            "sweep": {"beta": [3 + i / 8 for i in range(10)], "v": [0.05 + i / 100 for i in range(10)]},
        },
        "200 uncertainty draws": SMALL | {"uncertainty": {"v": {"dist": "lognormal", "mean": "v", "cov": 0.2}}},
        "100 groups that differ in a constant": SMALL
        | {"groups": {f"g{i}": {"constants": {"v": 0.05 + i / 1000}} for i in range(100)}},
        "2,000 design points on a kink": SMALL
        | {
            "space": {"chi": {"from": 0.2, "to": 0.6, "count": 2000}},
            "limit_states": {"g": "max(z * R - 1.6 * G, z * R - 3 * Q)"},
            "calibration": {"starts": 1},
        },
    }


def committee_with(**sections: object) -> dict[str, object]:
    study = tomllib.loads((ROOT / "designspaces/eurocode-committee.toml").read_text(encoding="utf-8"))
    study["space"]["tables"] = [str(ROOT / "designspaces" / name) for name in study["space"]["tables"]]
    return EQ_8_12 | {"study": study | sections}


def on_the_true_beta() -> dict[str, dict[str, object]]:
    method = {"method": "line-sampling"}
    beams = tomllib.loads((ROOT / "designspaces/lu-beams.toml").read_text(encoding="utf-8"))
    beams["space"]["table"] = str(ROOT / "designspaces" / beams["space"]["table"])
    beams["calibration"]["max_shortfall"] = 0.4  # the true β cannot meet the study's 0.3
    return {
        "On the true β: the committee's Eq. 8.12": EQ_8_12 | method,
        "On the true β: its four scenarios": {"study": "eurocode-committee"} | method,
        "On the true β: Eq. 8.12 for 50 targets": committee_with(sweep={"beta": TARGETS}) | method,
        "On the true β: Eq. 8.12 with 200 draws of one CoV": committee_with(uncertainty=DRAWS) | method,
        "On the true β: `lu-beams`, which is infeasible": {"study": "lu-beams"} | method,
        "On the true β: `lu-beams`, with a shortfall of 0.4": {"study": beams} | method,
    }


def over_time() -> dict[str, dict[str, object]]:
    drifting = {"study": "eurocode-climate", "set": {"rate": 0.5}}
    return {
        "The committee's 810 components under a drifting load": drifting,
        "The same, by lines": drifting | {"method": "line-sampling"},
    }


def of_formats() -> dict[str, dict[str, object]]:
    questions = [("changes", {"max_changes": count}) for count in (1, 2, 3)]
    questions += [("material-classes", {"gamma_R.classes": count}) for count in (1, 2, 3)]
    questions += [(scenario, {}) for scenario in ("load-classes", "least-material", "no-more-material")]
    found: dict[str, dict[str, object]] = {
        f"`eurocode-formats`: {scenario} {' '.join(map(str, own.values()))}": {
            "study": "eurocode-formats",
            "scenario": scenario,
            "set": own,
        }
        for scenario, own in questions
    }
    modes = pd.DataFrame({"mode": [f"m{i}" for i in range(40)], "v": np.random.default_rng(0).uniform(0.04, 0.3, 40)})
    many = SMALL | {
        "constants": {},
        "space": SMALL["space"] | {"table": modes},
        "factors": SMALL["factors"]
        | {"gamma_G": 1.35, "gamma_M": {"start": 1.2, "min": 0.5, "max": 3, "per": "mode", "classes": 4}},
        "design": {"z": f"gamma_M * {SMALL['design']['z']}"},
    }
    return found | {"`eurocode-formats`": {"study": "eurocode-formats"}, "40 members in 4 classes": {"study": many}}


def measure(study: object, **options: object) -> dict[str, object]:
    """There are no factors if the study is found to be infeasible."""
    begun = time.perf_counter()
    try:
        result = calibrate.load(study).run(summary=True, **options)
    except calibrate.SolveError as error:
        if "infeasible" not in str(error):
            raise
        return {"seconds": time.perf_counter() - begun, "factors": []}
    seconds = time.perf_counter() - begun
    runs = result.to_dict()["runs"]
    factors = [value for run in runs for value in run["factors"].values()]
    spreads = [spread for run in runs for spread in (run.get("uncertainty") or {"factors": {}})["factors"].values()]
    factors += [end for spread in spreads for end in spread["interval"]]
    return {"seconds": seconds, "factors": factors}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        work = {name: {"study": study} for name, study in studies(Path(scratch)).items()} | on_the_true_beta()
        work |= over_time() | of_formats() | {"`--slopes` for the committee's Eq. 8.12": EQ_8_12 | {"slopes": True}}
        print(json.dumps(list(work)), flush=True)
        for line in sys.stdin:
            print(json.dumps(measure(**work[json.loads(line)])), flush=True)
