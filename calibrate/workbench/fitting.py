"""A record or a file of tests, fitted and plotted as by `calibrate fit`. replacing.py then writes it into the study."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..analyses.fit.command import fit_table
from ..analyses.fit.request import FitRequest
from ..data.columns import DataKeys
from ..data.hazard import USUAL_HEADERS, HazardTable
from ..errors import InputError
from ..execution.jobs import Progress
from ..files.table import Table
from ..reporting.figures import canvas, fit_figures, gallery
from ..reporting.tables import fits
from ..study.file import fields
from ..study.resolve.models import Model
from . import statements
from .draft import Draft
from .markup import render
from .solutions import View
from .study_variables import example_of, places_in

_OF_THE_FILE = ("sheet", "decimal", "encoding")
_OF_TESTS = ("column", "measured", "predicted", "censored", "by", "rows")
_OF_RECORDS = ("column", "date", "censored", "by", "rows")
_MOST_CURVES = 4
_HEADERS = {
    "date": re.compile(r"^(year|yr|jahr|winter|season|time|timestamp)$|date|datum|_dt$|yyyy", re.IGNORECASE),
    "measured": re.compile(r"test|meas|exp|obs", re.IGNORECASE),
    "predicted": re.compile(r"pred|calc|model|theor", re.IGNORECASE),
    "of tests": re.compile(r"ratio\b|test|specimen|bias|strength|author|lab\b|laborat|^f_?[cyu]", re.IGNORECASE),
}


def fit(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """`view["fit"]` has the file. It also has a `variable` whose own fit is wanted, or the fields of the form."""
    asked, shown = dict(view["fit"]), dict[str, Any](columns=[], dists=[], error="", entry="", usual="")
    shown |= {"tables": [], "pictures": [], "warnings": [], "example": None}
    try:
        if variable := asked.pop("variable", None):
            asked, shown["example"] = asked | _fields_of(draft, variable), example_of(draft, variable)
        expected = DataKeys(by=asked.get("by")).headers + list(USUAL_HEADERS) if asked.get("kind") == "hazard" else []
        table = draft.source({}).table(asked["file"], progress, expected=expected, **_reading(asked))
        asked, shown["columns"] = asked if "kind" in asked else asked | _guessed(table), list(table.cells)
        if asked["kind"] == "hazard":
            shown |= _of_curve(table, asked)
        elif asked["kind"]:
            shown |= _of_data(table, asked, progress)
    except InputError as error:
        shown["error"] = str(error)
    return {
        "fields": render("fit-fields.html", asked=asked, **shown),
        "html": render("fit.html", **shown),
        "names": list(places_in(draft)),
        "entry": shown["entry"],
        "usual": shown["usual"],
    }


def _reading(asked: Mapping[str, Any]) -> dict[str, Any]:
    return {key: asked[key] for key in _OF_THE_FILE if asked.get(key)}


def _fields_of(draft: Draft, variable: str) -> dict[str, str]:
    """The form, filled in as the study reads and fits this variable."""
    keys = statements.at(draft.raw, places_in(draft).get(variable, ("", ""))) or {}
    keys = {**Model.beside(keys).kept, **keys} if isinstance(keys.get("model"), str) else keys
    names = {
        *_OF_THE_FILE,
        *_OF_TESTS,
        *_OF_RECORDS,
        "year_starts",
        "detrend",
        "basic_cov",
        "known_cov",
        "tail",
        "years",
    }
    keys = {**keys, "by": ", ".join(keys["by"])} if isinstance(keys.get("by"), list) else keys
    form = {key: str(value) for key, value in keys.items() if key in names and value is not False}
    marks = keys.get("missing", [])
    form["missing"] = shlex.join(map(str, marks if isinstance(marks, list) else [marks]))
    form |= {"dist": fields.read_distribution(keys["dist"])} if isinstance(keys.get("dist"), str) else {}
    return form | {"kind": "hazard" if "hazard" in keys else "record" if "period" in keys else "tests"}


def _guessed(table: Table) -> dict[str, str]:
    """Tests have dates too. Where a file could be either, its kind is left blank, and the page asks."""
    headers = {key: [header for header in table.cells if pattern.search(header)] for key, pattern in _HEADERS.items()}
    measured, predicted = (list(filter(table.mostly_numeric, headers[key])) for key in ("measured", "predicted"))
    if len(measured) == len(predicted) == 1 and measured != predicted:
        return {"kind": "tests", "measured": measured[0], "predicted": predicted[0]}
    if not headers["date"]:
        return {"kind": "tests"}
    times = table.cells[headers["date"][0]]
    is_only_years = table.mostly_numeric(headers["date"][0]) and len(table.cells) == 2
    could_be_tests = headers["of tests"] or (is_only_years and len(set(times)) < len(times))
    return {"kind": "" if could_be_tests else "record", "dated_by": headers["date"][0]}


def _of_curve(table: Table, asked: Mapping[str, Any]) -> dict[str, Any]:
    keys = DataKeys(**{key: asked[key] for key in ("column", "by", "rows") if asked.get(key)})
    data, pictures = HazardTable(table, keys, _number(asked, "years") if asked.get("years") else None), []
    for place, site in enumerate(list(data.groups)[:_MOST_CURVES]):
        which = f" of {site}, number {place + 1} of {len(data.groups):,}" if site else ""
        caption = f"The hazard curve{which}. It is not fitted: its points are joined by straight lines in log-log."
        plot = partial(fit_figures.hazard_plot, data.curve(site))
        pictures.append(canvas.draw("hazard" + f"-{place + 1}" * bool(place), caption, plot))
    return {"pictures": pictures, "warnings": [notice.message for notice in data.notices]}


def _of_data(table: Table, asked: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    keys, is_record = _keys(asked), asked["kind"] == "record"
    steering: dict[str, Any] = {"tail": 0.3, "known_cov": None}
    steering |= {key: _number(asked, key) for key in steering if asked.get(key) and not is_record}
    request = FitRequest(name="X", level=0.95, maxima=is_record, beta=3.8, **steering, **keys)
    request.check()
    outcome = fit_table(table, request, progress)

    dists = [fitted.dist for fitted in outcome.fits[0].distributions]
    proposed = Counter(fitted.dist for fitted in outcome.fits).most_common(1)[0][0]
    entry = {"dist": asked["dist"]} if asked.get("dist") in dists else {}
    entry |= {"data": asked["file"]} | _reading(asked) | keys | ({"period": 1} if is_record else {})
    return {
        "tables": fits.fit_tables(outcome),
        "pictures": gallery.fit_pictures(outcome)[0],
        "warnings": fits.fit_warnings(outcome),
        "dists": dists,
        "usual": "lognormal" if "basic_cov" in keys else proposed,  # D8's model is lognormal
        "entry": statements.inline(entry),
    }


def _number(asked: Mapping[str, Any], key: str) -> float:
    try:
        return fields.number(asked[key].strip())
    except ValueError as error:
        raise InputError(f"--{key.replace('_', '-')}: {error}") from None


def _keys(asked: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `fit` and a variable with `data` share."""
    is_record = asked["kind"] == "record"
    keys = {key: asked[key] for key in (_OF_RECORDS if is_record else _OF_TESTS) if asked.get(key)}
    try:
        keys |= {"missing": marks} if (marks := shlex.split(asked.get("missing", ""))) else {}
    except ValueError:
        raise InputError("--missing: a quotation mark is not closed") from None
    if "predicted" in keys and asked.get("basic_cov", "").strip():
        keys["basic_cov"] = _number(asked, "basic_cov")
    if is_record and asked.get("year_starts"):
        keys["year_starts"] = int(_number(asked, "year_starts"))
    return keys | ({"detrend": True} if is_record and asked.get("detrend") else {})
