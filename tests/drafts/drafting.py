"""Small synthetic studies in files. Their β is linear in the design, so each factor has a closed form."""

import numpy as np
import tomlkit

BASE = {
    "title": "Base",
    "description": "About the base.",
    "constants": {"v": 0.1},
    "space": {"tables": ["data/loads.csv"]},
    "variables": {"R": {"dist": "normal", "mean": 0, "sd": "v"}, "Q": {"dist": "normal", "mean": 1, "cov": "cov_Q"}},
    "factors": {"gamma": {"start": 1.5, "min": 0.5, "max": 4, "per": "load"}},
    "design": {"z": "gamma"},
    "limit_states": {"g": "z + R - Q"},
    "target": {"beta": 3, "period": 50},
}
LOADS = "load,cov_Q\nwind,0.2\nsnow,0.3\n"


def gammas(beta=3, v=0.1, covs=(0.2, 0.3), mean=1):
    return mean + beta * np.hypot(v, mean * np.array(covs))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else tomlkit.dumps(content), encoding="utf-8")
    return path


def base_in(folder, **sections):
    write(folder / "model/data/loads.csv", LOADS)
    return write(folder / "model/base.toml", BASE | sections)


def draft_in(folder, name="draft", **sections):
    return write(folder / f"drafts/{name}.toml", {"extends": "../model/base.toml"} | sections)
