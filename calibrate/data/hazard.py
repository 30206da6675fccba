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
_LEAST_MOTION = 0.005  # in g: a hazard map's cells stay above this, and a curve's rates go far below it
_MOST_MAPS = 5  # probabilities that a hazard map is made for; a curve has more levels, and lists them upwards
_MOST_POINTS = 2000  # a table with more points for one site is hardly one curve
_FLAT = 1e-6  # relative: equal rates are taken to fall by this, which puts no probability to speak of between them


class _Points(NamedTuple):
    """The points of one site's curve, as the file has them. `chances` are rates or probabilities."""

    levels: Array
    chances: Array
    #: Where the file has a point's level, and its rate or probability.
    place_of_level: Callable[[int], str]
    place_of_chance: Callable[[int], str]


class HazardTable:
    """A table of hazard curves in any of three layouts. Each site's curve is read when it is asked for."""

    def __init__(self, table: Table, keys: DataKeys, years: float | None = None) -> None:
        """`years` is the period that the table's probabilities are for, if the study states one."""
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
        """Return the level that each header states, if each row is a whole curve. Otherwise return an empty dict."""
        table, column, by_kind = self.table, self.keys.column, dict[str, dict[str, float]]()
        for header in table.cells:
            if parts := LEVEL_HEADER.fullmatch(header):
                by_kind.setdefault(parts["kind"], {})[header] = read_number(parts["level"].replace(",", "."), ".")
        by_kind = {kind: levels for kind, levels in by_kind.items() if len(levels) > 1}
        other_headers = [header for header in table.cells if not any(header in levels for levels in by_kind.values())]
        if not by_kind or any(_LEVEL.fullmatch(header) and header in self._numeric for header in other_headers):
            return {}
        site_headers = [
            header
            for header in other_headers
            if header not in self._numeric or _is_site(header) or header.casefold() in self._by_words
        ]
        names_rates = any(_RATE.search(kind) and min(levels.values()) % 1 for kind, levels in by_kind.items())
        if not names_rates and table.codes(site_headers).max() + 1 < len(table.rows):
            return {}

        chosen_kinds = [kind for kind, levels in by_kind.items() if column in (None, kind.rstrip("-_~ "), *levels)]
        if len(chosen_kinds) != 1:
            kinds = [kind.rstrip("-_~ ") or next(iter(levels)) for kind, levels in by_kind.items()]
            raise InputError(
                f"{table.name}: each row is a curve, with its levels in the headers; "
                + (
                    f'choose among {", ".join(kinds)}, as in column = "{kinds[0]}"'
                    if len(kinds) > 1
                    else "remove column"
                )
            )
        return by_kind[chosen_kinds[0]]

    @property
    def _by_words(self) -> list[str]:
        return [word.strip().casefold() for word in (self.keys.by or "").split(",") if word]

    def _read_a_row_for_each_site(self, levels: dict[str, float]) -> str:
        """Read the layout with a curve in each row, whose headers give the `levels`. Refuse a hazard map."""
        table, headers = self.table, list(levels)
        kind = LEVEL_HEADER.sub(r"\g<kind>", headers[0]).rstrip("-_~ ")
        is_like_a_map = len(levels) <= _MOST_MAPS or levels[headers[0]] > levels[headers[-1]]
        if (kind or is_like_a_map) and not _RATE.search(kind):
            doubt = (
                f"{table.name}: in headers such as '{headers[0]}' the number may be a probability, and the cells may "
                "be levels"
            )
            if _INVESTIGATION_TIME.search(table.heading):
                raise InputError(f"{doubt}, as in a hazard map; export the hazard curves instead")
            self.notices.append(
                Notice(
                    "ambiguous",
                    f"{doubt}. The number is taken as the level, and the cells as rates. If that is right, start "
                    "each header with rate-",
                )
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
        """Return whether the headers are the labels of `by`, with the levels in the first column."""
        table, headers = self.table, {header.casefold() for header in self.table.cells}
        if len(self._by_words) != 1 or self._by_words[0] in headers or len(self._numeric) < max(len(headers), 2):
            return False
        return bool(table.codes(self._numeric[:1]).max() + 1 == len(table.rows))

    def _read_a_column_for_each_site(self) -> str:
        """Read the layout with the levels in the first column and one site's rates in each further column."""
        table, (level_header, *sites) = self.table, self._numeric
        if self.keys.column or _RETURN_PERIOD.search(level_header) or _RATE.search(level_header):
            raise InputError(
                f"{table.name}: there is no column '{self.keys.by}', so each site must be a column of rates; put the "
                "levels in the first column, and give no key column"
            )
        all_rows, levels = np.arange(len(table.rows)), table.amounts(level_header)
        self.groups = {site: Rows(f"{table.name}, column '{site}'", all_rows, (site,)) for site in sites}
        self._points = lambda site: self._of_columns(
            level_header, levels, str(site), table.amounts(str(site)), all_rows
        )
        return ""

    def _read_a_row_for_each_point(self) -> str:
        """Read the layout with a column of levels, a column of rates, and any columns that name the sites."""
        table = self.table
        self.groups = groups_of(table, self.keys)
        other_headers = [header for header in table.cells if header not in self.keys.by_columns(table)]
        level_header, chance_header = self._columns(
            [header for header in other_headers if header in self._numeric and not _is_site(header)]
        )
        levels, chances = table.amounts(level_header), table.amounts(chance_header)
        other_headers = [header for header in other_headers if header not in (level_header, chance_header)]
        site_codes = (
            table.codes([header for header in other_headers if _is_site(header)])
            if any(map(_is_site, other_headers))
            else None
        )

        def points(label: str | None) -> _Points:
            site = self.groups[label]
            if np.unique(levels[site.rows]).size < site.rows.size or (
                site_codes is not None and np.ptp(site_codes[site.rows])
            ):
                self._refuse_several(site, other_headers)
            return self._of_columns(level_header, levels, chance_header, chances, site.rows)

        self._points = points
        return chance_header

    def _of_columns(self, level_header: str, levels: Array, chance_header: str, chances: Array, rows: Array) -> _Points:
        """Return the points in these rows of a column of levels and a column of rates or probabilities."""
        place = self.table.place
        return _Points(
            levels[rows], chances[rows], lambda i: place(level_header, rows[i]), lambda i: place(chance_header, rows[i])
        )

    def _columns(self, numeric: Sequence[str]) -> tuple[str, str]:
        """Return the header of the levels and that of the rates, chosen among the `numeric` headers."""
        table, column = self.table, self.keys.column
        rate_headers = (
            [table.find(column)] if column else [header for header in numeric if _RATE.search(header.replace("_", " "))]
        )
        if len(numeric) < 2 or (len(numeric) > 2 and len(rate_headers) != 1):
            advice = "; name that of the rates with column or, if each is a site, the label of the sites with by"
            raise InputError(
                f"{table.name}: a hazard curve has a column of levels and one of rates, and this has "
                f"{', '.join(table.cells)}" + advice * (len(numeric) > 2)
            )
        rate_header = rate_headers[0] if len(rate_headers) == 1 else numeric[1]
        if not rate_headers and (period_header := next(filter(_RETURN_PERIOD.search, numeric), None)):
            raise InputError(
                f"{table.name}: '{period_header}' holds return periods; add a column called rate, with 1 / each"
            )

        rows = next(iter(self.groups.values())).rows
        cells = {
            header: [table.cells[header][row] for row in rows.tolist()] for header in numeric if header != rate_header
        }
        candidates = [
            header
            for header, column_cells in cells.items()
            if len(set(column_cells)) > 1 and not _RETURN_PERIOD.search(header)
        ]
        if len(candidates) > 1:  # a column may only number the points
            candidates = [
                header for header in candidates if np.any(np.abs(np.diff(table.numbers(header)[rows])) != 1)
            ] or candidates
        if len(candidates) > 1:  # other curves, such as fractiles, fall as the rates do
            falling = np.argsort(-table.numbers(rate_header)[rows], kind="stable")
            candidates = [
                header for header in candidates if np.diff(table.numbers(header)[rows][falling[[0, -1]]]) > 0
            ] or candidates
        candidates = [header for header in candidates if not _RATE.search(header.replace("_", " "))] or candidates
        if len(candidates) > 1:
            raise InputError(
                f"{table.name}: {' and '.join(candidates)} could each be the levels; keep one, and the rates"
            )
        return next(iter(candidates or cells)), rate_header

    def _refuse_several(self, site: Rows, headers: Sequence[str]) -> None:
        """Raise an InputError if some of these columns tell several curves apart among the site's rows."""
        table = self.table
        varying_headers = [header for header in headers if np.ptp(table.codes([header])[site.rows])]
        text_headers = [header for header in varying_headers if header not in self._numeric]
        if not (telling_headers := text_headers[:1] or list(filter(_is_site, varying_headers)) or varying_headers[:1]):
            return
        if is_grid := any(header.casefold().startswith("lon") for header in telling_headers):
            telling_headers = [header for header in headers if header.casefold().startswith(("lon", "lat"))]
        by = ", ".join([*self.keys.by_columns(table), *telling_headers])
        cells = {header: table.labels(header)[site.rows[0]] for header in telling_headers}
        comparisons = [f"{spelling(header)} == {cell if is_grid else repr(cell)}" for header, cell in cells.items()]
        formula = narrowed(self.keys.rows, comparisons)
        raise InputError(
            f"{site.name}: this holds several curves, which differ in {' and '.join(telling_headers)}. "
            "For a map, write by = "
            f'"{by}" here, and give [space] a table of the sites, with a factor per = "{by}". For one curve, write '
            f'rows = "{formula}"'
        )

    def _years(self, stated: float | None, kind: str, *, is_wide: bool) -> float | None:
        """Return the years that the table's probabilities are for, or None if it holds annual rates.

        `stated` is the study's `years`, and `kind` is what the file calls its values. A contradiction between them is
        an InputError, and a doubt adds a warning.
        """
        name, heading = self.table.name, _INVESTIGATION_TIME.search(self.table.heading)
        is_probability = bool(_PROBABILITY.search(kind.replace("_", " ")))
        is_rate = bool(re.search(r"rate|freq|lambda|λ|\bm?afo?e", kind, re.I)) and not is_probability
        file_years = float(heading[1]) if heading and not is_rate else None
        header_years = re.search(r"(\d+)[ _-]?(y|yrs?|years?|a)\b", kind.replace("_", " "), re.I)
        if stated and header_years and stated != float(header_years[1]):
            raise InputError(
                f"{name}: its header '{kind}' has {header_years[1]} years, but years is {stated:g}; correct one"
            )
        if stated and file_years and stated != file_years:
            raise InputError(f"{name}: its investigation_time is {file_years:g}, but years is {stated:g}; remove years")
        if years := stated or file_years:
            self.notes.append(
                f"{name}: it is read as probabilities of exceedance in {years:g} year{'s' * (years != 1)}"
            )
            if is_rate:
                message = (
                    f"{name}: '{kind}' is read as probabilities, because years is given. If it holds annual rates, "
                    "remove years"
                )
                self.notices.append(Notice("ambiguous", message))
        elif is_probability and is_wide:
            raise InputError(f"{name}: '{kind}' are probabilities; say in how many years, as in years = 50")
        elif is_probability or (not is_rate and re.search(r"probab|\bpoe\b", self.table.heading, re.I)):
            message = (
                f"{name}: {f'{kind!r} is' if kind else 'its values are'} taken as annual rates. If it holds "
                "probabilities over some years, give those years, as in years = "
                f"{header_years[1] if header_years else 50}. If it holds rates, call the column rate"
            )
            self.notices.append(Notice("ambiguous", message))
        return years

    def curve(self, label: str | None) -> Curve:
        """Return the checked hazard curve of the site with this label, as annual rates.

        A point with a level or a rate of zero, or a probability of 1, has no place in log-log and is left out.
        """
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
    """Return whether a wide table looks like a hazard map, with probabilities in its headers and levels in its cells.

    A curve reaches small rates, or falls faster than its level rises. A map does neither, or rises. Most sites must
    agree.
    """
    order = np.argsort(levels)
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(chances[:, order[-2:]])).ravel() / np.diff(np.log(levels[order[-2:]]))
    return bool(np.mean(slopes > 0) > 0.5 or (np.mean(slopes > -1) > 0.5 and chances.min() > _LEAST_MOTION))


def _is_site(header: str) -> bool:
    return bool(STATION.fullmatch(header) or _PLACE.fullmatch(header))
