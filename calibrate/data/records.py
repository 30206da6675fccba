"""A record of maxima, such as a station's largest snow load in each year."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from ..probability.lattice import lattice
from ..probability.marginal import Array
from . import fit_warnings, ranking
from .annual import Annual, listed
from .likelihood import Observed, maximise_all
from .linear_trend import LinearTrend
from .posterior import POINTS, Posterior

CANDIDATES = ("gumbel", "gev", "lognormal", "gamma", "weibull")
RETURN_PERIODS = (10, 50, 100)
_FEWEST = 6  # years that are not zero
#: A GEV shape above this doubles the 1000-year excess over Gumbel's. It takes about so many years to know it to ±0.1.
_HEAVY, _YEARS_FOR_A_SHAPE = 0.2, 60
#: In AIC: what another family must win by. In one short Gumbel record of ten, a far thinner tail wins by 2 by chance.
_CLEAR, _CLEAR_IF_THIN = 2.0, 5.0
_DESIGN_CHANCE = 1e-4  # in a year: about where a load's design point lies


@dataclass(frozen=True)
class Record:
    name: str
    annual: Annual
    #: The file's row of each maximum.
    rows: Array
    #: False where the years are only the order of the rows.
    is_dated: bool = True
    #: The trend that has been taken out of the values.
    removed: LinearTrend | None = None

    @cached_property
    def _acts(self) -> Array:
        """Zero marks a year without the load, unless the record has negative values too."""
        values = self.annual.values
        return (values != 0) | (values.min(initial=0) < 0) | self.annual.is_censored

    @cached_property
    def values(self) -> Array:
        years, values = self.annual.years, self.annual.values
        return values if self.removed is None else np.where(self._acts, self.removed.removed(years, values), 0)

    @property
    def acting(self) -> Array:
        return self.values[self._acts]

    @property
    def occurs(self) -> float:
        return self.acting.size / self.values.size

    @cached_property
    def observed(self) -> Observed:
        return Observed.of(self.acting, self.annual.is_censored[self._acts])

    def check(self) -> None:
        known = self.observed.values
        if known.size < _FEWEST:
            which = " that are not zero" * (not self._acts.all()) or " that are not censored" * (
                known.size < self.values.size
            )
            left_out = f", with {listed(self.annual.left_out)} left out as incomplete" if self.annual.left_out else ""
            raise InputError(
                f"{self.name}: {known.size} year(s){which} are too few{left_out}; at least {_FEWEST} are needed"
            )
        if np.ptp(known) <= 1e-12 * np.abs(known).max():
            raise InputError(f"{self.name}: the value is constant, so there is no spread to fit; check the column")

    def detrended(self) -> Record:
        """Years of zero stay zero, and have no part in the line."""
        self.check()
        years = self.annual.years
        return replace(
            self, removed=LinearTrend.of(years[self._acts], self.annual.values[self._acts], float(years.max()))
        )

    @property
    def steps(self) -> list[str]:
        """What was done to the rows, in words."""
        found = [*self.annual.steps, *self.omissions]
        if censored := np.count_nonzero(self.annual.is_censored):
            found.append(f"{censored} of the maxima are only lower bounds.")
        if (trend := self.removed) is not None:
            last = f"{trend.last:g}" if self.is_dated else "the last row"
            found.append(
                f"A trend of {trend.slope:+.3g} (± {trend.error:.2g}) a year is removed, to the level of {last}."
            )
        return found

    @property
    def omissions(self) -> list[str]:
        """What was assumed of the years that have no maximum of their own."""
        years, found = self.annual.left_out, list(self.annual.remarks)
        if years and not self.is_dated:
            return [*found, f"{len(years)} row(s) without a value are left out."]
        if zeros := self.annual.without_events:
            found.append(f"Years without a row had no event, and count as zero: {listed(zeros)}.")
        if years:
            found.append(f"Left out as {'missing' if self.annual.kind != 'series' else 'incomplete'}: {listed(years)}.")
        return found

    @cached_property
    def ranked(self) -> list[ranking.Fit]:
        if not (fits := ranking.ranked(self.observed, CANDIDATES)):
            raise InputError(f"{self.name}: no distribution could be fitted; check the values")
        return fits

    def is_too_heavy(self, fit: ranking.Fit) -> bool:
        return fit.dist == "gev" and fit.parameters["shape"] > _HEAVY and self.acting.size < _YEARS_FOR_A_SHAPE

    @cached_property
    def preferred(self) -> ranking.Fit:
        """Gumbel, which the codes use, unless another wins clearly. Never a tail that the record cannot support."""
        gumbel = next((fit for fit in self.ranked if fit.dist == "gumbel"), None)
        sound = [fit for fit in self.ranked if not self.is_too_heavy(fit)]
        if gumbel is None:
            return (sound or self.ranked)[0]
        winners = (fit for fit in sound if gumbel.aic - fit.aic >= _CLEAR)
        return next(
            (fit for fit in winners if gumbel.aic - fit.aic >= _CLEAR_IF_THIN or not self._thin_tail(fit.dist)), gumbel
        )

    @cached_property
    def trend(self) -> fit_warnings.Trend | None:
        """Of the record as it was, in the years in which the load acted."""
        return ranking.trend(self.annual.values[self._acts], self.annual.years[self._acts])

    def notices(self, taken: ranking.Fit, shown: Sequence[ranking.Fit] = ()) -> list[Notice]:
        years, is_known = self.acting.size, self._acts & ~self.annual.is_censored
        return [
            *self.annual.notices,
            *fit_warnings.trend_over_years(self.name, None if self.removed else self.trend),
            *fit_warnings.bent_trend(self.name, self.annual.values, self.values),
            *(fit_warnings.heavy_tail(self.name, fit, years) for fit in shown or [taken] if self.is_too_heavy(fit)),
            *self._thin_tail(taken.dist),
            *fit_warnings.outliers(self.name, self.values[is_known], self.rows[is_known], is_record=True),
            *fit_warnings.short_record(self.name, years),
        ]

    def _thin_tail(self, dist: str) -> list[Notice]:
        own, gumbel = self.observed.maximum(dist), self.observed.maximum("gumbel")
        if dist == "gumbel" or own is None or gumbel is None:
            return []
        z = -special.ndtri(min(_DESIGN_CHANCE / self.occurs, 0.01))
        level, gumbels = (float(fit.law.fractile(fit.estimate, z)) for fit in (own, gumbel))
        return fit_warnings.thin_tail(self.name, dist, level, gumbels, float(np.median(self.acting)))

    def posterior(self, dist: str, points: int = POINTS) -> Posterior:
        """Of a family that has been fitted before."""
        found = self.observed.maximum(dist)
        assert found is not None
        return Posterior.of(found, self.observed, points)

    def drawn(self, posterior: Posterior, shares: Array, trend_shares: Array) -> Array:
        """Estimates that the record allows. A positive family takes the trend's error as a share of its mean."""
        estimates = posterior.at(shares)
        if self.removed is not None:
            estimates[0] += self.removed.shifts(trend_shares) / (self.acting.mean() if posterior.law.positive else 1)
        return estimates

    def return_levels(self, dist: str, estimates: Array | None = None) -> Array:
        """For each return period, as rows: by the fit, or by other estimates. The years of zero count."""
        found, chances = self.observed.maximum(dist), 1 / np.array(RETURN_PERIODS)[:, None] / self.occurs
        assert found is not None
        with np.errstate(all="ignore"):
            z = -special.ndtri(np.minimum(chances, 0.999999))
            return np.where(chances < 1, found.law.fractile(found.estimate if estimates is None else estimates, z), 0)

    def intervals(self, dist: str, level: float, points: int = POINTS) -> Array:
        """Of each return level. Their ends rest on a sixtieth of the points each."""
        drawn = self.drawn(self.posterior(dist, points), *lattice(2, 2 * points // 3))
        return np.quantile(self.return_levels(dist, drawn), [(1 - level) / 2, (1 + level) / 2], axis=1).T


def fit_together(records: Sequence[Record], dists: Sequence[str]) -> None:
    """Only saves time: each record would find the same alone."""
    for dist in dists:
        maximise_all(dist, [record.observed for record in records])
