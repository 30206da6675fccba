"""A dropped record or test file: fitted and plotted as by `calibrate fit`, and then written into the study."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..analyses.fit.command import fit_table
from ..analyses.fit.request import FitRequest
from ..errors import InputError
from ..execution.jobs import Progress
from ..files.table import Table
from ..reporting.figures import gallery
from ..reporting.tables import fits
from ..study.file import fields
from ..study.file.source import parse_toml
from ..study.resolve.models import Model
from . import statements
from .answer import View
from .draft import Draft
from .markup import render

_OF_TESTS, _OF_RECORDS = ("column", "measured", "predicted", "censored"), ("column", "date", "censored")
_HEADERS = {
    "date": re.compile(r"^(year|yr|jahr|winter|season|time|timestamp)$|date|datum|_dt$|yyyy", re.IGNORECASE),
    "measured": re.compile(r"test|meas|exp|obs", re.IGNORECASE),
    "predicted": re.compile(r"pred|calc|model|theor", re.IGNORECASE),
}
#: What a code says of a variable, and data do not. It passes from a variable to the one that replaces it.
_OF_THE_CODE = ("nominal", "fractile")
#: What one would not expect to go with the old statistics.
_MISSED = ("period", "renewal", "occurs", "truncate", "maximum_of")


def fit(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """`view["fit"]` has the file and, after the first time, the fields of the form."""
    asked = view["fit"]
    file, reading = asked["file"], {key: asked[key] for key in ("sheet", "decimal") if asked.get(key)}
    shown: dict[str, Any] = {
        "columns": [],
        "dists": [],
        "tables": [],
        "pictures": [],
        "warnings": [],
        "error": "",
        "entry": "",
    }
    try:
        table = draft.source({}).table(file, progress, **reading)
        asked = asked if "kind" in asked else asked | _guessed(table)
        shown["columns"], keys = list(table.cells), _keys(asked)
        request = FitRequest(
            name="X", tail=0.3, level=0.95, maxima=asked["kind"] == "record", known_cov=None, beta=3.8, **keys
        )
        request.check()
        found = fit_table(table, request, progress)
        shown |= {
            "tables": fits.fit_tables(found),
            "pictures": gallery.fit_pictures(found)[0],
            "warnings": fits.fit_warnings(found),
        }
        shown["dists"] = [own.dist for own in found.fits[0].distributions]
        usual = "lognormal" if "basic_cov" in keys else found.fits[0].dist  # D8's model is lognormal
        dist = asked["dist"] if asked.get("dist") in shown["dists"] else usual
        entry = {"dist": dist, "data": file} | reading | keys | ({"period": 1} if request.maxima else {})
        shown["entry"] = statements.inline(
            {key: list(own) if isinstance(own, tuple) else own for key, own in entry.items()}
        )
    except InputError as error:
        shown["error"] = str(error)
    return {"html": render("fit.html", asked=asked, names=list(_variables(draft)), **shown)}


def _guessed(table: Table) -> dict[str, str]:
    found = {key: [header for header in table.cells if pattern.search(header)] for key, pattern in _HEADERS.items()}
    measured, predicted = (
        [own for own in found[key] if table.mostly_numeric(own)] for key in ("measured", "predicted")
    )
    if len(measured) == len(predicted) == 1 and measured != predicted:
        return {"kind": "tests", "measured": measured[0], "predicted": predicted[0]}
    return {"kind": "record" if found["date"] else "tests"}


def _keys(asked: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `fit` and a variable with `data` share."""
    is_record = asked["kind"] == "record"
    keys = {key: asked[key] for key in (_OF_RECORDS if is_record else _OF_TESTS) if asked.get(key)}
    if marks := asked.get("missing", "").split():
        keys["missing"] = tuple(marks)
    if "predicted" in keys and asked.get("basic_cov", "").strip():
        try:
            keys["basic_cov"] = fields.number(asked["basic_cov"].strip())
        except ValueError as error:
            raise InputError(f"--basic-cov: {error}") from None
    if is_record and asked.get("year_starts"):
        keys["year_starts"] = int(asked["year_starts"])
    return keys | ({"detrend": True} if is_record and asked.get("detrend") else {})


def _variables(draft: Draft) -> dict[str, statements.Path]:
    """Where the text has each variable of the scenario on the page. A group's own is `group.name`."""
    found = {}
    with suppress(InputError):
        for top in [(), *[("scenarios", str(draft.chosen()))] * (draft.chosen() is not None)]:
            for group in [(), *(("groups", name) for name in statements.at(draft.raw, (*top, "groups")) or ())]:
                for name in statements.at(draft.raw, (*top, *group, "variables")) or ():
                    found[".".join([*group[1:], name])] = (*top, *group, "variables", name)
    return found


def _place(draft: Draft, name: str) -> tuple[statements.Path, Mapping[str, Any]]:
    """Where the variable is to be written, and the one that it takes the place of."""
    known, (group, _, own) = _variables(draft), name.rpartition(".")
    if name not in known and (owners := [other for other in known if other.endswith(f".{name}")]):
        raise InputError(f"{name} belongs to a group; write {' or '.join(owners[:3])}")
    if not own.isidentifier():
        raise InputError(f"'{name}' cannot name a variable; use letters, digits and underscores, such as Q or B_1")
    if group and name not in known and statements.at(draft.raw, ("groups", group)) is None:
        raise InputError(f"the study has no group '{group}'")
    path = known.get(name, (*["groups", group] * bool(group), "variables", own))
    return path, next((statements.at(draft.raw, known[key]) for key in (name, own) if key in known), {})


def with_variable(draft: Draft, name: str, entry: str) -> tuple[str, str]:
    """The text with a new variable, or with one replaced; and what the user should know of that."""
    path, old = _place(draft, name)
    if isinstance(old.get("model"), Mapping):
        raise InputError(f"{name} has a model for each row; replace it yourself, with its fractile: {name} = {entry}")
    passing = set(_OF_THE_CODE)
    if isinstance(old.get("model"), str):
        passing -= {"nominal"} - old.keys()  # a model's own is in the model's units
        old = {**Model.beside(old).kept, **old}
    kept = {key: old[key] for key in _OF_THE_CODE if key in passing and key in old}
    keys = kept | parse_toml(f"entry = {entry}", name)["entry"]
    if len(kept) > 1:  # data take only one: a record has its own units, and test results are taken as ratios
        del keys["nominal" if "period" in keys else "fractile"]
    if keys.keys() >= {"fractile", "period"} and (years := old.get("period", 1)) != 1:
        keys["fractile"] = f"({keys['fractile']})^(1 / ({years}))"  # the same level, among annual maxima

    text = statements.with_entry(draft.text, path, statements.inline(keys))
    with suppress(InputError):
        if statements.at(parse_toml(text, draft.name), path) == keys:
            return text, _what_changed(name, path, old, keys)
    raise InputError(f"{name} cannot be written into this text; paste it under [variables] yourself: {name} = {entry}")


def _what_changed(name: str, path: statements.Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    if not old:
        return f"{name} is now a variable of the study. Use it in a formula, under Study text."
    where = f" in the scenario {path[1]} alone" if path[0] == "scenarios" else ""
    units = "in their own units" if new.keys() & {"period", "fractile"} else "as ratios to its nominal value"
    nominal = new.get("nominal", "the mean of the annual maxima" if "period" in new else 1)
    nominal = f"the fractile {new['fractile']}" if "fractile" in new else nominal
    if "period" in new and old.get("period") != 1:
        units += " and as annual maxima"
    told = f"{name} now follows the data{where}, {units}. Its nominal value is {nominal}."
    if lost := [key for key in (*_OF_THE_CODE, *_MISSED) if key in old and key not in new]:
        told += f" It no longer has its {', '.join(lost)}: check that under Study text."
    return told
