"""The annual maximum that a hazard curve implies: F = exp(−rate), with straight lines between the points in log-log.

The first and the last line run on past the ends. The Gumbel value −ln(−ln F) is −ln(rate), so the level's logarithm
is a broken line in that. The curves of many sites are one family, whose shape is the number of the curve.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .families import FAMILIES, Family, log_density
from .marginal import Array, Marginal

HAZARD = "hazard"  # stands for the family in a variable's record
_LARGEST_EXPONENT = 200.0  # of a level: its square is then still a number
_GUMBEL = FAMILIES["gumbel"]


class Curve(NamedTuple):
    """The points of a hazard curve. The levels rise, and their annual rates of exceedance fall."""

    levels: tuple[float, ...]
    rates: tuple[float, ...]


class _Lines:
    """Finds the straight piece of a curve on which a value lies.

    All the curves stand end to end on one scale, so that one search serves them all.
    """

    def __init__(self, starts: Sequence[Array]) -> None:
        """`starts` holds, for each curve, the values at which its pieces begin."""
        all_starts = np.concatenate(starts)
        self._low, self._high = all_starts.min() - 1, all_starts.max() + 1
        self._stride = self._high - self._low + 2
        from_below = (np.append(self._low - 1, curve_starts[1:]) for curve_starts in starts)
        self._starts = np.concatenate([curve_starts + i * self._stride for i, curve_starts in enumerate(from_below)])[
            1:
        ]

    def at(self, value: Any, curve: Any) -> Any:
        """Return the index, among the pieces of all the curves, of the piece of `curve` that holds `value`."""
        return self._starts.searchsorted(np.fmin(np.fmax(value, self._low), self._high) + curve * self._stride)


class Curves:
    """The hazard curves of one variable, one for each site.

    Formulas hold only numbers, so they name these by their `key`, which follows from the points alone.
    """

    _by_key: ClassVar[WeakValueDictionary[float, Curves]] = WeakValueDictionary()

    def __init__(self, curves: Sequence[Curve], key: float) -> None:
        self.each, self.key = curves, key
        logs, reduced = [np.log(curve.levels) for curve in curves], [-np.log(curve.rates) for curve in curves]
        self._points = list(zip(reduced, logs))
        self._slopes = np.concatenate([np.diff(y) / np.diff(x) for x, y in self._points])
        logs, reduced = ([points[:-1] for points in by_curve] for by_curve in (logs, reduced))
        self._logs, self._reduced = np.concatenate(logs), np.concatenate(reduced)
        self._by_log, self._by_reduced = _Lines(logs), _Lines(reduced)
        self._family = Family(lambda _: (0.0, 1.0), self._forward, self._inverse, positive=True)

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> Curves:
        """Return the one object for these curves, which `named` can then find by its key."""
        key = float(int.from_bytes(hashlib.sha256(repr(list(curves)).encode()).digest()[:6]))
        return cls._by_key.get(key) or cls._by_key.setdefault(key, cls(curves, key))

    @classmethod
    def named(cls, key: Any) -> Curves:
        """Return the curves with this key, which may come as an array of equal numbers."""
        return cls._by_key[float(np.ravel(key)[0])]

    def __repr__(self) -> str:
        return f"Curves({self.key})"

    def _forward(self, z: Any, curve: Any) -> tuple[Any, Any]:
        """Return the level with the probability Φ(z) on each `curve`, and its slope with respect to z."""
        t, stretch = _GUMBEL.forward(z)
        line = self._by_reduced.at(t, curve)
        slope = self._slopes[line]
        level = np.exp(np.minimum(self._logs[line] + slope * (t - self._reduced[line]), _LARGEST_EXPONENT))
        return level, level * slope * stretch

    def _inverse(self, level: Any, curve: Any) -> Any:
        """Return the standard normal value of a level on each `curve`."""
        log_level = np.log(np.maximum(level, 0))
        line = self._by_log.at(log_level, curve)
        return _GUMBEL.inverse(self._reduced[line] + (log_level - self._logs[line]) / self._slopes[line])

    @cached_property
    def moments(self) -> Array:
        """The means and the standard deviations, as (2, curves).

        The last piece is a power law, which has only the moments of an order below its exponent. The others are
        infinite.
        """
        # The grid has steps of 0.005, and reaches far up because the tail is heavy.
        z, moments = np.linspace(-9, 30, 7801), []
        t, weights = _GUMBEL.forward(z)[0], np.exp(log_density(z)) * (z[1] - z[0])
        for reduced, logs in self._points:
            slopes, beyond = np.diff(logs) / np.diff(reduced), t - np.clip(t, reduced[0], reduced[-1])
            exponents = np.interp(t, reduced, logs) + beyond * np.where(beyond < 0, slopes[0], slopes[-1])
            levels = np.exp(np.minimum(exponents, _LARGEST_EXPONENT))
            mean = weights @ levels if slopes[-1] < 1 else np.inf
            moments.append((mean, np.sqrt(weights @ (levels - mean) ** 2) if slopes[-1] < 0.5 else np.inf))
        return np.transpose(moments)

    @cached_property
    def ends(self) -> Array:
        """The first and the last level of each curve, as (2, curves)."""
        return np.transpose([(curve.levels[0], curve.levels[-1]) for curve in self.each])

    def marginal(self, curve: Any) -> Marginal:
        """Return the variable of the curve with this index, which is one number or one for each component."""
        mean, sd = self.moments[:, np.asarray(curve).astype(int)]
        return Marginal(self._family, np.float64(0), np.float64(1), (curve,), mean, sd)

    def fractile(self, z: Any, curve: Any) -> Any:
        """Return the level with the probability Φ(z) on the curve with this index."""
        return self._forward(z, curve)[0]
