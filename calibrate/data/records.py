"""A record of maxima, such as a station's largest snow load in each year."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.marginal import Array
from . import ranking

CANDIDATES = ("gumbel", "gev", "lognormal", "gamma", "weibull")
_FEWEST, _SHORT = 6, 20  # years that are not zero
_YEAR = re.compile(
    r"years?|yr|(water|hydrological)[ _]?year|winter|season|jahr|année|annee|año|anno|ano|jaar|rok|år|год", re.I
)
_MISSING_CODE = re.compile(r"-?9{3,}(\.9*)?|-99(\.9*)?|-?3276[78]")
_FAR_OUT = 8  # median absolute deviations
_TREND_LEVEL = 0.01
#: A GEV shape above this doubles the 1000-year excess over Gumbel's. It takes about so many years to know it to ±0.1.
_HEAVY, _YEARS_FOR_A_SHAPE = 0.2, 60


@dataclass(frozen=True)
class Record:
    name: str
    values: Array
    years: Array | None

    @property
    def acting(self) -> Array:
        """Zero marks a year without the load, unless the record has negative values too."""
        return self.values if self.values.min() < 0 else self.values[self.values != 0]

    @property
    def occurs(self) -> float:
        return self.acting.size / self.values.size

    def part(self, name: str, rows: Array) -> "Record":
        return Record(name, self.values[rows], None if self.years is None else self.years[rows])

    def check(self) -> None:
        if self.acting.size < _FEWEST:
            zeros = " that are not zero" * (self.occurs < 1)
            raise InputError(
                f"{self.name}: {self.acting.size} year(s){zeros} are too few; at least {_FEWEST} are needed"
            )
        if np.ptp(self.acting) <= 1e-12 * np.abs(self.acting).max():
            raise InputError(f"{self.name}: the value is constant, so there is no spread to fit; check the column")
        if self.years is not None and np.unique(self.years).size < self.years.size:
            years, counts = np.unique(self.years, return_counts=True)
            raise InputError(f"{self.name}: the year {years[counts.argmax()]:g} is there twice; keep only its maximum")

    def ranked(self) -> list[ranking.Fit]:
        if not (fits := ranking.ranked(self.acting, candidates=CANDIDATES)):
            raise InputError(f"{self.name}: no distribution could be fitted; check the values")
        return fits

    def is_too_heavy(self, fit: ranking.Fit) -> bool:
        return fit.dist == "gev" and fit.parameters["shape"] > _HEAVY and self.acting.size < _YEARS_FOR_A_SHAPE

    def preferred(self, fits: list[ranking.Fit]) -> ranking.Fit:
        """Gumbel, which the codes use, unless another wins by 2 in AIC. Never a tail that the record cannot support."""
        sound = [fit for fit in fits if not self.is_too_heavy(fit)]
        return next((fit for fit in sound if fit.dist == "gumbel" and fit.aic < sound[0].aic + 2), (sound or fits)[0])

    def trend(self) -> tuple[float, float] | None:
        return ranking.trend(self.values, np.arange(self.values.size) if self.years is None else self.years)

    def notices(self, fits: list[ranking.Fit], trend: tuple[float, float] | None) -> list[Notice]:
        found, count = [], self.acting.size
        if trend is not None and trend[1] < _TREND_LEVEL:
            message = (
                f"{self.name}: there is a trend: the maxima {'rise' if trend[0] > 0 else 'fall'} over the years (rank "
                f"correlation {trend[0]:.2f}, p = {trend[1]:.1g}), and the fit assumes none; remove it first"
            )
            found.append(Notice("trend", message))
        for fit in filter(self.is_too_heavy, fits):
            message = (
                f"{self.name}: the GEV has a heavy tail (shape {fit.parameters['shape']:.2f}), which {count} years are "
                "too few to support or rule out; compare its return levels with Gumbel's, and use nearby stations too"
            )
            found.append(Notice("heavy-tail", message))
        if count < _SHORT:
            found.append(Notice("few-results", f"{self.name}: with {count} years the tail is very uncertain"))
        return found


def read_record(table: Table, column: str | None, year: str | None = None, besides: str | None = None) -> Record:
    """By default, the one numeric column that is not the years."""
    year = table.find(year) if year else next((header for header in table.cells if _YEAR.fullmatch(header)), None)
    if not column:
        numeric = [header for header in table.cells if header not in (year, besides) and table.mostly_numeric(header)]
        if len(numeric) != 1:
            raise InputError(f"{table.name}: name the column of maxima; the columns are {', '.join(table.cells)}")
        column = numeric[0]
    header = table.find(column)
    values = table.amounts(header)
    gaps = np.abs(values - np.median(values))
    for row in np.flatnonzero(gaps > _FAR_OUT * np.median(gaps)):
        if _MISSING_CODE.fullmatch(f"{values[row]:g}") or (values[row] < 0 and np.count_nonzero(values <= 0) == 1):
            raise InputError(
                f"{table.place(header, row)}: {values[row]:g} looks like a mark for a missing year; delete the row"
            )
    # Winters written as 1990/91 have no number, and are taken in their order.
    return Record(table.name, values, _years(table, year) if year and table.mostly_numeric(year) else None)


def _years(table: Table, header: str) -> Array:
    years = table.numbers(header)
    if np.any(odd := (years != np.round(years)) | (np.abs(years - np.median(years)) > 1000 + years.size)):
        raise InputError(
            f"{table.place(header, odd.argmax())}: {years[odd.argmax()]:g} is no year of this record; correct it"
        )
    return years
