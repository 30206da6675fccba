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
from ..study.file.source import parse_toml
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


def fit(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """`view["fit"]` has the file and, after the first time, the fields of the form."""
    asked = view["fit"]
    file, reading = asked["file"], {key: asked[key] for key in ("sheet", "decimal") if asked.get(key)}
    shown: dict[str, Any] = {"columns": [], "tables": [], "pictures": [], "warnings": [], "error": "", "entry": ""}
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
        entry = {"dist": found.fits[0].dist, "data": file} | reading | keys | ({"period": 1} if request.maxima else {})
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


def with_variable(draft: Draft, name: str, entry: str) -> tuple[str, str]:
    """The text with a new variable, or with one replaced; and what the user should know of that."""
    known = _variables(draft)
    path = known.get(name, ("variables", name))
    if name not in known and (owners := [own for own in known if own.endswith(f".{name}")]):
        raise InputError(f"{name} belongs to a group; write {' or '.join(owners[:3])}")
    if not path[-1].isidentifier():
        raise InputError(f"'{name}' cannot name a variable; use letters, digits and underscores, such as Q or B_1")

    old = statements.at(draft.raw, path) or {}
    kept = {key: old[key] for key in _OF_THE_CODE if key in old}
    keys = kept | parse_toml(f"entry = {entry}", name)["entry"]
    text = statements.with_entry(draft.text, path, statements.inline(keys))
    with suppress(InputError):
        if statements.at(parse_toml(text, draft.name), path) == keys:
            if not old:
                return text, f"{name} is now a variable of the study. Use it in a formula, under Study text."
            stays = f" It keeps its {' and '.join(kept)}." * bool(kept)
            return text, f"{name} now follows the data, in their own units.{stays} Its old line stays as a comment."
    raise InputError(f"{name} cannot be written into this text; paste it under [variables] yourself: {name} = {entry}")
