"""The data that ships with calibrate: studies, target tables and models of variables."""

import json
import os
import re
import tomllib
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from ...errors import InputError, _suggest


def _files(name: str) -> dict[str, Path]:
    """Return the TOML files in one of the shipped data folders, by their names without the suffix."""
    try:
        folder = Path(str(resources.files(f"calibrate.{name}")))
    except ModuleNotFoundError:  # imported from the top of a checkout, where the data lie beside the package
        folder = Path(__file__).parents[3] / name
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def shipped() -> dict[str, Path]:
    """Return the path of each shipped study, by its name."""
    return _files("designspaces")


def shelves() -> dict[str, list[str]]:
    """Return the shipped studies' names under headings, in the order in which a newcomer should see them."""
    return json.loads((shipped()["starter"].parent / "shelves.json").read_text(encoding="utf-8"))


def catalogue() -> list[dict[str, str]]:
    """Return each shipped study's name, title and heading, and the command that its opening comment gives."""
    headings = {name: heading for heading, names in shelves().items() for name in names}
    studies = []
    for name, path in shipped().items():
        text = path.read_text(encoding="utf-8")
        command = re.search(rf"calibrate (\S+) {name}\b", text)
        studies.append(
            {
                "name": name,
                "command": command[1] if command else "run",
                "title": tomllib.loads(text.partition("\n[")[0])["title"],  # it stands before the first section
                "group": headings[name],
            }
        )
    return studies


def study_files(name: str) -> dict[str, bytes]:
    """Return the bytes of a shipped study, and then those of the tables that it names, by file name."""
    path = shipped().get(name.removesuffix(".toml"))
    if path is None:
        raise InputError(f"there is no shipped study '{name}'. {_suggest(name, shipped())}")
    tables = re.findall(r'"([\w-]+\.csv)"', path.read_text(encoding="utf-8"))
    return {file: (path.parent / file).read_bytes() for file in [path.name, *tables]}


def draft_files(name: str) -> dict[str, bytes]:
    """Return the file name and the bytes of a short study that extends a shipped one, and says how to go on."""
    name = next(iter(study_files(name))).removesuffix(".toml")
    text = f"""\
extends = "{name}"
title = "A draft that extends {name}"

# Write here only what differs; 'calibrate explain' shows every input, and the file that it comes from.
# An entry under [variables], [factors] or the like replaces its namesake whole. To change one number, use set:
# set = {{ beta = 3.5 }}

# Any scenarios of the other study are kept. Remove the # below to have one run only, or add your own after it.
# [scenarios]
"""
    return {f"{name}-draft.toml": text.encode()}


def write_new(files: dict[str, bytes], folder: Path) -> list[Path]:
    """Write a study and its tables into a folder, and return their paths. The study is the first of `files`.

    Nothing is overwritten. A table that is there already is accepted if it has the same content.
    """
    copies = {folder / file: content for file, content in files.items()}
    try:
        for i, (target, content) in enumerate(copies.items()):
            if os.path.lexists(target) and (i == 0 or not target.is_file() or target.read_bytes() != content):
                raise InputError(f"{target} already exists; move it, or name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in copies.items():
            if not target.exists():  # studies share some tables
                with target.open("xb") as file:
                    file.write(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}); name another folder") from None
    return list(copies)


@cache
def target_tables() -> dict[str, dict[str, Any]]:
    """Return every named target of the library, by name, each with its β, period, source and standing."""
    targets = {}
    for path in _files("targets").values():
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        for name, row in table["targets"].items():
            targets[name] = {
                "name": name,
                "period": None,
                **row,
                "source": table["source"],
                "standing": table["standing"],
            }
    return targets


@cache
def models() -> dict[str, dict[str, Any]]:
    """Return the library's models of variables, by name.

    Each has the `keys` that it gives a variable, its `source`, and its `standing`: how far that source has been
    checked.
    """
    models_by_name = {}
    for path in sorted((Path(__file__).parents[2] / "models").glob("*.toml")):
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        for name, row in table["models"].items():
            keys = {key: value for key, value in row.items() if key != "description"}
            models_by_name[name] = {"name": name, "description": row["description"], "keys": keys, **keys}
            models_by_name[name] |= {"source": table["source"], "standing": table["standing"]}
    return models_by_name
