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

_FILE_KEYS = ("sheet", "decimal", "encoding")
_TEST_KEYS = ("column", "measured", "predicted", "censored", "by", "rows")
_RECORD_KEYS = ("column", "date", "censored", "by", "rows")
_MOST_CURVES = 4  # hazard curves of one file that are plotted
_HEADERS = {
    "date": re.compile(r"^(year|yr|jahr|winter|season|time|timestamp)$|date|datum|_dt$|yyyy", re.IGNORECASE),
    "measured": re.compile(r"test|meas|exp|obs", re.IGNORECASE),
    "predicted": re.compile(r"pred|calc|model|theor", re.IGNORECASE),
    "of tests": re.compile(r"ratio\b|test|specimen|bias|strength|author|lab\b|laborat|^f_?[cyu]", re.IGNORECASE),
}
_TAIL, _LEVEL, _BETA = 0.3, 0.95, 3.8  # the defaults of `calibrate fit` for --tail, --level and --beta


def fit(draft: Draft, view: View, progress: Progress) -> dict[str, Any]:
    """Show the fit of one file, with its form and the TOML entry that would make a variable of it.

    `view["fit"]` names the file. It also has a `variable` whose own fit is wanted, or the fields of the form.
    """
    form, shown = dict(view["fit"]), dict[str, Any](columns=[], dists=[], error="", entry="", usual="")
    shown |= {"tables": [], "pictures": [], "warnings": [], "example": None}
    try:
        if variable := form.pop("variable", None):
            form, shown["example"] = form | _fields_of(draft, variable), example_of(draft, variable)
        expected = DataKeys(by=form.get("by")).headers + list(USUAL_HEADERS) if form.get("kind") == "hazard" else []
        table = draft.source({}).table(form["file"], progress, expected=expected, **_reading_options(form))
        form, shown["columns"] = form if "kind" in form else form | _guessed_fields(table), list(table.cells)
        if form["kind"] == "hazard":
            shown |= _hazard_view(table, form)
        elif form["kind"]:
            shown |= _fit_view(table, form, progress)
    except InputError as error:
        shown["error"] = str(error)
    return {
        "fields": render("fit-fields.html", asked=form, **shown),
        "html": render("fit.html", **shown),
        "names": list(places_in(draft)),
        "entry": shown["entry"],
        "usual": shown["usual"],
    }


def _reading_options(form: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of the form that say how the file is read."""
    return {key: form[key] for key in _FILE_KEYS if form.get(key)}


def _fields_of(draft: Draft, variable: str) -> dict[str, str]:
    """Return the fields of the form, filled in as the study reads and fits this variable."""
    keys = statements.at(draft.raw, places_in(draft).get(variable, ("", ""))) or {}
    keys = {**Model.beside(keys).kept, **keys} if isinstance(keys.get("model"), str) else keys
    names = {
        *_FILE_KEYS,
        *_TEST_KEYS,
        *_RECORD_KEYS,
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


def _guessed_fields(table: Table) -> dict[str, str]:
    """Guess from the headers whether a file holds tests or a record, and return those fields of the form.

    Tests have dates too. Where a file could be either, its kind is left blank, and the page asks.
    """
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


def _hazard_view(table: Table, form: Mapping[str, Any]) -> dict[str, Any]:
    """Return the plots of a file's first hazard curves, and the warnings from reading it."""
    keys = DataKeys(**{key: form[key] for key in ("column", "by", "rows") if form.get(key)})
    hazard, pictures = HazardTable(table, keys, _number(form, "years") if form.get("years") else None), []
    for place, site in enumerate(list(hazard.groups)[:_MOST_CURVES]):
        site_text = f" of {site}, number {place + 1} of {len(hazard.groups):,}" if site else ""
        caption = f"The hazard curve{site_text}. It is not fitted: its points are joined by straight lines in log-log."
        plot = partial(fit_figures.hazard_plot, hazard.curve(site))
        pictures.append(canvas.draw("hazard" + f"-{place + 1}" * bool(place), caption, plot))
    return {"pictures": pictures, "warnings": [notice.message for notice in hazard.notices]}


def _fit_view(table: Table, form: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    """Fit tests or a record, and return the tables, plots and warnings, with the variable's entry as TOML."""
    keys, is_record = _data_keys(form), form["kind"] == "record"
    options: dict[str, Any] = {"tail": _TAIL, "known_cov": None}
    options |= {key: _number(form, key) for key in options if form.get(key) and not is_record}
    request = FitRequest(name="X", level=_LEVEL, maxima=is_record, beta=_BETA, **options, **keys)
    request.check()
    outcome = fit_table(table, request, progress)

    dists = [fitted.dist for fitted in outcome.fits[0].distributions]
    commonest = Counter(fitted.dist for fitted in outcome.fits).most_common(1)[0][0]
    entry = {"dist": form["dist"]} if form.get("dist") in dists else {}
    entry |= {"data": form["file"]} | _reading_options(form) | keys | ({"period": 1} if is_record else {})
    return {
        "tables": fits.fit_tables(outcome),
        "pictures": gallery.fit_pictures(outcome)[0],
        "warnings": fits.fit_warnings(outcome),
        "dists": dists,
        "usual": "lognormal" if "basic_cov" in keys else commonest,  # D8's model is lognormal
        "entry": statements.inline(entry),
    }


def _number(form: Mapping[str, Any], key: str) -> float:
    """Return the number in a field of the form. An error names the field by its flag on the command line."""
    try:
        return fields.number(form[key].strip())
    except ValueError as error:
        raise InputError(f"--{key.replace('_', '-')}: {error}") from None


def _data_keys(form: Mapping[str, Any]) -> dict[str, Any]:
    """Return the form's values for the keys that `calibrate fit` and a variable with `data` share."""
    is_record = form["kind"] == "record"
    keys = {key: form[key] for key in (_RECORD_KEYS if is_record else _TEST_KEYS) if form.get(key)}
    try:
        keys |= {"missing": marks} if (marks := shlex.split(form.get("missing", ""))) else {}
    except ValueError:
        raise InputError("--missing: a quotation mark is not closed") from None
    if "predicted" in keys and form.get("basic_cov", "").strip():
        keys["basic_cov"] = _number(form, "basic_cov")
    if is_record and form.get("year_starts"):
        keys["year_starts"] = int(_number(form, "year_starts"))
    return keys | ({"detrend": True} if is_record and form.get("detrend") else {})
