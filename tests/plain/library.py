"""The shipped models and named targets, read as data."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def read(folder, section):
    entries = {}
    for path in sorted(folder.glob("*.toml")):
        entries |= tomllib.loads(path.read_text(encoding="utf-8"))[section]
    return entries


MODELS = read(ROOT / "calibrate" / "models", "models")
TARGETS = read(ROOT / "targets", "targets")
