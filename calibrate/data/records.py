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
_FEWEST_YEARS = 6  # that are neither zero nor censored; fewer cannot support a fit
#: A GEV shape above this doubles the 1000-year excess over Gumbel's. It takes about so many years to know it to ±0.1.
_HEAVY, _YEARS_FOR_A_SHAPE = 0.2, 60
#: In AIC: what another family must win by. In one short Gumbel record of ten, a far thinner tail wins by 2 by chance.
_CLEAR, _CLEAR_IF_THIN = 2.0, 5.0
_DESIGN_CHANCE = 1e-4  # in a year: about where a load's design point lies
#: Values whose range is below this share of their size differ only by rounding.
_CONSTANT = 1e-12
#: For a load that rarely acts, the tails are still compared at least this far out.
_LARGEST_DESIGN_CHANCE = 0.01
#: This keeps the fractile finite for a return period in which the load is not expected to act. Its level is zero.
_NEARLY_CERTAIN = 0.999999


@dataclass(frozen=True)
class Record:
    """One station's annual maxima, with their fits, return levels and warnings."""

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
        """Whether the load acted in each year. Zero means that it did not, unless the record has negative values."""
        values = self.annual.values
        return (values != 0) | (values.min(initial=0) < 0) | self.annual.is_censored

    @cached_property
    def values(self) -> Array:
        """The maximum of each year, after any trend is removed."""
        years, values = self.annual.years, self.annual.values
        return values if self.removed is None else np.where(self._acts, self.removed.removed(years, values), 0)

    @property
    def acting(self) -> Array:
        """The maxima of the years in which the load acted."""
        return self.values[self._acts]

    @property
    def occurs(self) -> float:
        """The share of the years in which the load acted."""
        return self.acting.size / self.values.size

    @cached_property
    def observed(self) -> Observed:
        return Observed.of(self.acting, self.annual.is_censored[self._acts])

    def check(self) -> None:
        """Raise an InputError if the record is too short or too constant to fit."""
        exact_values = self.observed.values
        if exact_values.size < _FEWEST_YEARS:
            qualifier = " that are not zero" * (not self._acts.all()) or " that are not censored" * (
                exact_values.size < self.values.size
            )
            left_out = f", with {listed(self.annual.left_out)} left out as incomplete" if self.annual.left_out else ""
            raise InputError(
                f"{self.name}: {exact_values.size} year(s){qualifier} are too few{left_out}; "
                f"at least {_FEWEST_YEARS} are needed"
            )
        if np.ptp(exact_values) <= _CONSTANT * np.abs(exact_values).max():
            raise InputError(f"{self.name}: the value is constant, so there is no spread to fit; check the column")

    def detrended(self) -> Record:
        """Return the record with its linear trend removed. Years of zero stay zero, and have no part in the line."""
        self.check()
        years = self.annual.years
        return replace(
            self, removed=LinearTrend.of(years[self._acts], self.annual.values[self._acts], float(years.max()))
        )

    @property
    def steps(self) -> list[str]:
        """Sentences that say what was done to the rows."""
        sentences = [*self.annual.steps, *self.omissions]
        if censored := np.count_nonzero(self.annual.is_censored):
            sentences.append(f"{censored} of the maxima are only lower bounds.")
        if (trend := self.removed) is not None:
            last = f"{trend.last:g}" if self.is_dated else "the last row"
            sentences.append(
                f"A trend of {trend.slope:+.3g} (± {trend.error:.2g}) a year is removed, to the level of {last}."
            )
        return sentences

    @property
    def omissions(self) -> list[str]:
        """Sentences that say what was assumed of the years that have no maximum of their own."""
        years, sentences = self.annual.left_out, list(self.annual.remarks)
        if years and not self.is_dated:
            return [*sentences, f"{len(years)} row(s) without a value are left out."]
        if zero_years := self.annual.without_events:
            sentences.append(f"Years without a row had no event, and count as zero: {listed(zero_years)}.")
        if years:
            sentences.append(
                f"Left out as {'missing' if self.annual.kind != 'series' else 'incomplete'}: {listed(years)}."
            )
        return sentences

    @cached_property
    def ranked(self) -> list[ranking.Fit]:
        """The families that could be fitted, best first by AIC."""
        if not (fits := ranking.ranked(self.observed, CANDIDATES)):
            raise InputError(f"{self.name}: no distribution could be fitted; check the values")
        return fits

    def is_too_heavy(self, fit: ranking.Fit) -> bool:
        """Return whether a fit is a GEV with a heavier tail than a record of this length can support."""
        return fit.dist == "gev" and fit.parameters["shape"] > _HEAVY and self.acting.size < _YEARS_FOR_A_SHAPE

    @cached_property
    def preferred(self) -> ranking.Fit:
        """The fit to propose: Gumbel, which the codes use, unless another wins clearly and is not too heavy."""
        gumbel = next((fit for fit in self.ranked if fit.dist == "gumbel"), None)
        supported_fits = [fit for fit in self.ranked if not self.is_too_heavy(fit)]
        if gumbel is None:
            return (supported_fits or self.ranked)[0]
        winners = (fit for fit in supported_fits if gumbel.aic - fit.aic >= _CLEAR)
        return next(
            (fit for fit in winners if gumbel.aic - fit.aic >= _CLEAR_IF_THIN or not self._thin_tail(fit.dist)), gumbel
        )

    @cached_property
    def trend(self) -> fit_warnings.Trend | None:
        """The rank correlation of the maxima with the years in which the load acted, before any trend is removed."""
        return ranking.trend(self.annual.values[self._acts], self.annual.years[self._acts])

    def notices(self, chosen_fit: ranking.Fit, shown_fits: Sequence[ranking.Fit] = ()) -> list[Notice]:
        """Return the warnings about the record and its chosen fit. Any shown fits are tested for a heavy tail."""
        years, is_known = self.acting.size, self._acts & ~self.annual.is_censored
        return [
            *self.annual.notices,
            *fit_warnings.trend_over_years(self.name, None if self.removed else self.trend),
            *fit_warnings.bent_trend(self.name, self.annual.values, self.values),
            *(
                fit_warnings.heavy_tail(self.name, fit, years)
                for fit in shown_fits or [chosen_fit]
                if self.is_too_heavy(fit)
            ),
            *self._thin_tail(chosen_fit.dist),
            *fit_warnings.outliers(self.name, self.values[is_known], self.rows[is_known], is_record=True),
            *fit_warnings.short_record(self.name, years),
        ]

    def _thin_tail(self, dist: str) -> list[Notice]:
        """Return a warning if this family's tail is far thinner than Gumbel's where the design point lies."""
        maximum, gumbel = self.observed.maximum(dist), self.observed.maximum("gumbel")
        if dist == "gumbel" or maximum is None or gumbel is None:
            return []
        z = -special.ndtri(min(_DESIGN_CHANCE / self.occurs, _LARGEST_DESIGN_CHANCE))
        level, gumbel_level = (float(fit.law.fractile(fit.estimate, z)) for fit in (maximum, gumbel))
        return fit_warnings.thin_tail(self.name, dist, level, gumbel_level, float(np.median(self.acting)))

    def posterior(self, dist: str, points: int = POINTS) -> Posterior:
        """Return the posterior of a family whose fit has converged."""
        maximum = self.observed.maximum(dist)
        assert maximum is not None
        return Posterior.of(maximum, self.observed, points)

    def drawn(self, posterior: Posterior, shares: Array, trend_shares: Array) -> Array:
        """Return estimates from the posterior at these probabilities, with the error of any removed trend.

        A positive family takes the trend's error as a share of its mean.
        """
        estimates = posterior.at(shares)
        if self.removed is not None:
            estimates[0] += self.removed.shifts(trend_shares) / (self.acting.mean() if posterior.law.positive else 1)
        return estimates

    def return_levels(self, dist: str, estimates: Array | None = None) -> Array:
        """Return the level of each return period, as (periods, estimates). The years of zero count.

        Without `estimates`, the fit's own estimate is used.
        """
        maximum, chances = self.observed.maximum(dist), 1 / np.array(RETURN_PERIODS)[:, None] / self.occurs
        assert maximum is not None
        with np.errstate(all="ignore"):
            z = -special.ndtri(np.minimum(chances, _NEARLY_CERTAIN))
            return np.where(
                chances < 1, maximum.law.fractile(maximum.estimate if estimates is None else estimates, z), 0
            )

    def intervals(self, dist: str, level: float, points: int = POINTS) -> Array:
        """Return the interval of each return level, as (periods, 2).

        At the level 0.95, each end rests on a sixtieth of the `points`.
        """
        estimates = self.drawn(self.posterior(dist, points), *lattice(2, 2 * points // 3))
        return np.quantile(self.return_levels(dist, estimates), [(1 - level) / 2, (1 + level) / 2], axis=1).T


def fit_together(records: Sequence[Record], dists: Sequence[str]) -> None:
    """Fit many records at once. This only saves time: each record would find the same fits alone."""
    for dist in dists:
        maximise_all(dist, [record.observed for record in records])
