"""Hazard curves from a table of levels and how often they are exceeded: of one site or many, long or wide."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Notice
from ..expressions.parser import spelling
from ..files.numbers import read_number
from ..files.table import Table
from ..probability.curves import Curve
from ..probability.marginal import Array
from .columns import DataKeys, Rows, groups_of
from .formulas import kept_rows, narrowed
from .other_columns import STATION

#: Words that tell a header from a title, also where the other headers are numbers.
USUAL_HEADERS = ("lon", "lat", "longitude", "latitude", "site", "name")
_RATE = re.compile(r"rate|freq|exceed|lambda|λ|\b(m?afe|afoe|aep|poe|prob)", re.I)
_PROBABILITY = re.compile(r"prob|\b(aep|poe)\b|\b([2-9]|\d{2,})[ -]?(y|yrs?|years?|a)\b", re.I)
_RETURN_PERIOD = re.compile(r"return|period|recurrence|^(mri|ari|rp)\b", re.I)
_LEVEL = re.compile(r"(pg[av]|sa|iml?|levels?|intensity|acceleration)\b.*", re.I)
_PLACE = re.compile(r"(lon|long|lng|longitude|lat|latitude)(_?(deg|dd))?|(custom_)?site_?id|name|imt", re.I)
#: A header that is a level, after any word for what the cells hold: poe-0.05.
LEVEL_HEADER = re.compile(r"(?P<kind>.*?)(?P<level>\d*[.,]?\d+(?:[eE][-+]?\d+)?)(?: ?g)?")
_INVESTIGATION_TIME = re.compile(r"investigation[_ ]time\W{1,4}(\d+(?:\.\d+)?)", re.I)
_LEAST_MOTION = 0.005  # in g, on a map; a curve's rates go far below
_MOST_MAPS = 5  # probabilities that a hazard map is made for; a curve has more levels, and lists them upwards
_MOST_POINTS = 2000
_FLAT = 1e-6  # relative: equal rates are taken to fall by this, which puts no probability to speak of between them


class _Points(NamedTuple):
    """Of one site, as the file has them."""

    levels: Array
    chances: Array
    #: Where the file has a point's level, and its rate or probability.
    place_of_level: Callable[[int], str]
    place_of_chance: Callable[[int], str]


class HazardTable:
    """Each site's curve is read when it is asked for."""

    def __init__(self, table: Table, keys: DataKeys, years: float | None = None) -> None:
        self.table, self.keys = kept_rows(table, keys.rows), keys
        self.notes, self.notices = list(self.table.notes), list[Notice]()
        self._numeric = [header for header in self.table.cells if self.table.mostly_numeric(header)]
        self.groups: dict[str | None, Rows]
        self._points: Callable[[str | None], _Points]
        if levels := self._levels_in_headers():
            kind = self._read_a_row_for_each_site(levels)
        elif self._has_a_column_for_each_site():
            kind = self._read_a_column_for_each_site()
        else:
            kind = self._read_a_row_for_each_point()
        #: The years that the table's probabilities are for. None if it holds annual rates.
        self.years = self._years(years, kind, is_wide=bool(levels))

    # The layouts. Each sets the groups and their points, and gives what the file calls its rates or probabilities.

    def _levels_in_headers(self) -> dict[str, float]:
        """Empty unless each row is a whole curve."""
        table, column, by_kind = self.table, self.keys.column, dict[str, dict[str, float]]()
        for header in table.cells:
            if parts := LEVEL_HEADER.fullmatch(header):
                by_kind.setdefault(parts["kind"], {})[header] = read_number(parts["level"].replace(",", "."), ".")
        by_kind = {kind: levels for kind, levels in by_kind.items() if len(levels) > 1}
        others = [header for header in table.cells if not any(header in levels for levels in by_kind.values())]
        if not by_kind or any(_LEVEL.fullmatch(header) and header in self._numeric for header in others):
            return {}
        sites = [h for h in others if h not in self._numeric or _is_site(h) or h.casefold() in self._by_words]
        is_said = any(_RATE.search(kind) and min(levels.values()) % 1 for kind, levels in by_kind.items())
        if not is_said and table.codes(sites).max() + 1 < len(table.rows):
            return {}

        chosen = [kind for kind, levels in by_kind.items() if column in (None, kind.rstrip("-_~ "), *levels)]
        if len(chosen) != 1:
            kinds = [kind.rstrip("-_~ ") or next(iter(levels)) for kind, levels in by_kind.items()]
            raise InputError(
                f"{table.name}: each row is a curve, with its levels in the headers; "
                + (
                    f'choose among {", ".join(kinds)}, as in column = "{kinds[0]}"'
                    if len(kinds) > 1
                    else "remove column"
                )
            )
        return by_kind[chosen[0]]

    @property
    def _by_words(self) -> list[str]:
        return [word.strip().casefold() for word in (self.keys.by or "").split(",") if word]

    def _read_a_row_for_each_site(self, levels: dict[str, float]) -> str:
        table, headers = self.table, list(levels)
        kind = LEVEL_HEADER.sub(r"\g<kind>", headers[0]).rstrip("-_~ ")
        is_like_a_map = len(levels) <= _MOST_MAPS or levels[headers[0]] > levels[headers[-1]]
        if (kind or is_like_a_map) and not _RATE.search(kind):
            doubt = (
                f"{table.name}: in headers such as '{headers[0]}' the number may be a probability, and the cells levels"
            )
            if _INVESTIGATION_TIME.search(table.heading):
                raise InputError(f"{doubt}, as in a hazard map; export the hazard curves instead")
            self.notices.append(
                Notice("ambiguous", f"{doubt}. It is taken as the level; to keep that, call them rate-…")
            )
        self.groups = groups_of(table, self.keys)
        for site in (site for site in self.groups.values() if site.rows.size > 1):
            self._refuse_several(site, [header for header in table.cells if header not in levels])
            raise InputError(
                f"{site.name}: each of its {site.rows.size:,} rows is a curve; add a column that names them"
            )
        chances = np.transpose([table.amounts(header) for header in headers])
        if not _RATE.search(kind) and _is_a_map(np.array(list(levels.values())), chances):
            raise InputError(
                f"{table.name}: its cells do not fall steeply with the numbers in its headers, so these look like "
                "probabilities or return periods, as in a hazard map. Export the curves, with a level in each header; "
                "or give a row for each site and point, with its level and its rate"
            )

        def points(label: str | None) -> _Points:
            row = self.groups[label].rows[0]

            def place(point: int) -> str:
                return table.place(headers[point], row)

            return _Points(np.array(list(levels.values())), chances[row], place, place)

        self._points = points
        return kind

    def _has_a_column_for_each_site(self) -> bool:
        """Its headers are then the labels of `by`, and its first column has the levels."""
        table, headers = self.table, {header.casefold() for header in self.table.cells}
        if len(self._by_words) != 1 or self._by_words[0] in headers or len(self._numeric) < max(len(headers), 2):
            return False
        return bool(table.codes(self._numeric[:1]).max() + 1 == len(table.rows))

    def _read_a_column_for_each_site(self) -> str:
        table, (level, *sites) = self.table, self._numeric
        if self.keys.column or _RETURN_PERIOD.search(level) or _RATE.search(level):
            raise InputError(
                f"{table.name}: there is no column '{self.keys.by}', so each site must be a column of rates; put the "
                "levels in the first column, and give no key column"
            )
        every, levels = np.arange(len(table.rows)), table.amounts(level)
        self.groups = {site: Rows(f"{table.name}, column '{site}'", every, (site,)) for site in sites}
        self._points = lambda site: self._of_columns(level, levels, str(site), table.amounts(str(site)), every)
        return ""

    def _read_a_row_for_each_point(self) -> str:
        table = self.table
        self.groups = groups_of(table, self.keys)
        others = [header for header in table.cells if header not in self.keys.by_columns(table)]
        level, chance = self._columns([h for h in others if h in self._numeric and not _is_site(h)])
        levels, chances = table.amounts(level), table.amounts(chance)
        others = [header for header in others if header not in (level, chance)]
        places = table.codes([header for header in others if _is_site(header)]) if any(map(_is_site, others)) else None

        def points(label: str | None) -> _Points:
            site = self.groups[label]
            if np.unique(levels[site.rows]).size < site.rows.size or (places is not None and np.ptp(places[site.rows])):
                self._refuse_several(site, others)
            return self._of_columns(level, levels, chance, chances, site.rows)

        self._points = points
        return chance

    def _of_columns(self, level: str, levels: Array, chance: str, chances: Array, rows: Array) -> _Points:
        place = self.table.place
        return _Points(levels[rows], chances[rows], lambda i: place(level, rows[i]), lambda i: place(chance, rows[i]))

    def _columns(self, numeric: Sequence[str]) -> tuple[str, str]:
        """Those of the levels and of the rates."""
        table, column = self.table, self.keys.column
        named = [table.find(column)] if column else [h for h in numeric if _RATE.search(h.replace("_", " "))]
        if len(numeric) < 2 or (len(numeric) > 2 and len(named) != 1):
            advice = "; name that of the rates with column or, if each is a site, the label of the sites with by"
            raise InputError(
                f"{table.name}: a hazard curve has a column of levels and one of rates, and this has "
                f"{', '.join(table.cells)}" + advice * (len(numeric) > 2)
            )
        rate = named[0] if len(named) == 1 else numeric[1]
        if not named and (periods := next(filter(_RETURN_PERIOD.search, numeric), None)):
            raise InputError(f"{table.name}: '{periods}' holds return periods; add a column called rate, with 1 / each")

        rows = next(iter(self.groups.values())).rows
        cells = {header: [table.cells[header][row] for row in rows.tolist()] for header in numeric if header != rate}
        others = [h for h, own in cells.items() if len(set(own)) > 1 and not _RETURN_PERIOD.search(h)]
        if len(others) > 1:  # a column may only number the points
            others = [h for h in others if np.any(np.abs(np.diff(table.numbers(h)[rows])) != 1)] or others
        if len(others) > 1:  # other curves, such as fractiles, fall as the rates do
            falling = np.argsort(-table.numbers(rate)[rows], kind="stable")
            others = [h for h in others if np.diff(table.numbers(h)[rows][falling[[0, -1]]]) > 0] or others
        others = [h for h in others if not _RATE.search(h.replace("_", " "))] or others
        if len(others) > 1:
            raise InputError(f"{table.name}: {' and '.join(others)} could each be the levels; keep one, and the rates")
        return next(iter(others or cells)), rate

    def _refuse_several(self, site: Rows, headers: Sequence[str]) -> None:
        """If some of these columns tell several curves apart among the site's rows."""
        table = self.table
        varying = [header for header in headers if np.ptp(table.codes([header])[site.rows])]
        texts = [header for header in varying if header not in self._numeric]
        if not (telling := texts[:1] or list(filter(_is_site, varying)) or varying[:1]):
            return
        if is_grid := any(header.casefold().startswith("lon") for header in telling):
            telling = [header for header in headers if header.casefold().startswith(("lon", "lat"))]
        by = ", ".join([*self.keys.by_columns(table), *telling])
        cells = {header: table.labels(header)[site.rows[0]] for header in telling}
        tests = [f"{spelling(h)} == {cell if is_grid else repr(cell)}" for h, cell in cells.items()]
        formula = narrowed(self.keys.rows, tests)
        raise InputError(
            f"{site.name}: this holds several curves, which differ in {' and '.join(telling)}. For a map, write by = "
            f'"{by}" here, and give [space] a table of the sites, with a factor per = "{by}". For one curve, write '
            f'rows = "{formula}"'
        )

    def _years(self, stated: float | None, kind: str, *, is_wide: bool) -> float | None:
        name, heading = self.table.name, _INVESTIGATION_TIME.search(self.table.heading)
        is_probability = bool(_PROBABILITY.search(kind.replace("_", " ")))
        is_rate = bool(re.search(r"rate|freq|lambda|λ|\bm?afo?e", kind, re.I)) and not is_probability
        in_file = float(heading[1]) if heading and not is_rate else None
        in_header = re.search(r"(\d+)[ _-]?(y|yrs?|years?|a)\b", kind.replace("_", " "), re.I)
        if stated and in_header and stated != float(in_header[1]):
            raise InputError(
                f"{name}: its header '{kind}' has {in_header[1]} years, but years is {stated:g}; correct one"
            )
        if stated and in_file and stated != in_file:
            raise InputError(f"{name}: its investigation_time is {in_file:g}, but years is {stated:g}; remove years")
        if years := stated or in_file:
            self.notes.append(
                f"{name}: it is read as probabilities of exceedance in {years:g} year{'s' * (years != 1)}"
            )
            if is_rate:
                message = f"{name}: years makes '{kind}' probabilities; if it holds annual rates, remove years"
                self.notices.append(Notice("ambiguous", message))
        elif is_probability and is_wide:
            raise InputError(f"{name}: '{kind}' are probabilities; say in how many years, as in years = 50")
        elif is_probability or (not is_rate and re.search(r"probab|\bpoe\b", self.table.heading, re.I)):
            message = (
                f"{name}: {f'{kind!r} is' if kind else 'its values are'} taken as annual rates. If it holds "
                f"probabilities in so many years, say so, as in years = {in_header[1] if in_header else 50}; if not, "
                "call the column rate"
            )
            self.notices.append(Notice("ambiguous", message))
        return years

    def curve(self, label: str | None) -> Curve:
        """A level or a chance of zero, or a probability of 1, has no place in log-log, and is left out."""
        levels, chances, place_of_level, place_of_chance = self._points(label)
        for values, place in ((levels, place_of_level), (chances, place_of_chance)):
            if values.min() < 0:
                raise InputError(f"{place(int(values.argmin()))}: this must not be negative; give no logarithms")
        if self.years and chances.max() > 1:
            raise InputError(
                f"{place_of_chance(int(chances.argmax()))}: {chances.max():g} is no probability; write 10 % as 0.1 or "
                "10%, or remove years if these are annual rates"
            )

        order = np.argsort(levels, kind="stable")
        if np.any(is_twice := np.diff(levels[order]) == 0):
            point = order[is_twice.argmax() + 1]
            raise InputError(
                f"{place_of_level(point)}: the level {levels[point]:g} is there twice; give one curve in each file, or "
                "add a column of sites, and name it with by"
            )
        if np.any(rises := np.diff(chances[order]) > 0):
            before, point = order[rises.argmax() :][:2]
            raise InputError(
                f"{place_of_chance(point)}: the rate rises with the level, from {chances[before]:.9g} to "
                f"{chances[point]:.9g}. It must be the annual rate at which the level is exceeded, which is about 1 / "
                "the return period"
            )

        with np.errstate(divide="ignore"):
            rates = -np.log1p(-chances) / self.years if self.years else chances
        order = order[(levels[order] > 0) & (rates[order] > 0) & np.isfinite(rates[order])]
        # A level stretch at either end would be continued for ever.
        falls = np.flatnonzero(np.diff(rates[order]) < 0)
        if not falls.size or order.size > _MOST_POINTS:
            raise InputError(
                f"{self.groups[label].name}: a hazard curve needs from 2 to {_MOST_POINTS:,} points, with rates that "
                "fall and are above zero" + "; leave a site without hazard out of [space], with rows" * bool(label)
            )
        order = order[falls[0] : falls[-1] + 2]
        ties = np.cumsum(np.diff(rates[order], prepend=0) == 0)
        return Curve(tuple(levels[order].tolist()), tuple((rates[order] * (1 - _FLAT) ** ties).tolist()))


def _is_a_map(levels: Array, chances: Array) -> bool:
    """A curve reaches small rates, or falls faster than its level rises. Turned round, it does neither, or rises."""
    order = np.argsort(levels)
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(chances[:, order[-2:]])).ravel() / np.diff(np.log(levels[order[-2:]]))
    return bool(np.mean(slopes > 0) > 0.5 or (np.mean(slopes > -1) > 0.5 and chances.min() > _LEAST_MOTION))


def _is_site(header: str) -> bool:
    return bool(STATION.fullmatch(header) or _PLACE.fullmatch(header))
