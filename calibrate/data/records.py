"""A record of maxima, such as a station's largest snow load in each year."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.marginal import Array
from . import fit_warnings, ranking
from .likelihood import LAWS, maximise
from .posterior import Posterior

CANDIDATES = ("gumbel", "gev", "lognormal", "gamma", "weibull")
RETURN_PERIODS = (10, 50, 100)
_FEWEST = 6  # years that are not zero
_YEAR = re.compile(
    r"years?|yr|(water|hydrological)[ _]?year|winter|season|jahr|année|annee|año|anno|ano|jaar|rok|år|год", re.I
)
_MISSING_CODE = re.compile(r"-?9{3,}(\.9*)?|-99(\.9*)?|-?3276[78]")
_FAR_OUT = 8  # median absolute deviations
_POSTERIOR_POINTS = 4000  # for an interval: its ends then rest on a hundred each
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

    @cached_property
    def ranked(self) -> list[ranking.Fit]:
        if not (fits := ranking.ranked(self.acting, candidates=CANDIDATES)):
            raise InputError(f"{self.name}: no distribution could be fitted; check the values")
        return fits

    def is_too_heavy(self, fit: ranking.Fit) -> bool:
        return fit.dist == "gev" and fit.parameters["shape"] > _HEAVY and self.acting.size < _YEARS_FOR_A_SHAPE

    @property
    def preferred(self) -> ranking.Fit:
        """Gumbel, which the codes use, unless another wins by 2 in AIC. Never a tail that the record cannot support."""
        sound = [fit for fit in self.ranked if not self.is_too_heavy(fit)]
        gumbel = [fit for fit in sound if fit.dist == "gumbel" and fit.aic < sound[0].aic + 2]
        return (gumbel or sound or self.ranked)[0]

    @cached_property
    def trend(self) -> fit_warnings.Trend | None:
        return ranking.trend(self.values, np.arange(self.values.size) if self.years is None else self.years)

    def notices(self, fits: list[ranking.Fit]) -> list[Notice]:
        years = self.acting.size
        return [
            *fit_warnings.trend_over_years(self.name, self.trend),
            *(fit_warnings.heavy_tail(self.name, fit, years) for fit in fits if self.is_too_heavy(fit)),
            *fit_warnings.short_record(self.name, years),
        ]

    def posterior(self, dist: str) -> Posterior:
        """Of a family that has been fitted before."""
        values = np.sort(self.acting)
        found = maximise(LAWS[dist], values)
        assert found is not None
        return Posterior.of(found, values)

    def return_levels(self, dist: str, level: float) -> tuple[Array, Array]:
        """For each return period, the level and its interval. The years of zero count."""
        law, posterior = LAWS[dist], self.posterior(dist)
        chances = 1 / np.array(RETURN_PERIODS)[:, None] / self.occurs

        def levels(parameters: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.where(chances < 1, law.scipy.isf(chances, *law.arguments(*parameters)), 0)

        drawn = levels(posterior.at((np.arange(_POSTERIOR_POINTS) + 0.5) / _POSTERIOR_POINTS))
        return levels(posterior.estimate)[:, 0], np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1).T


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
