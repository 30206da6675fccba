"""The options of `calibrate fit`, and the parts of a record that are the same for test results and for maxima."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...data import fit_warnings, ranking
from ...data.columns import DataKeys
from ...errors import InputError
from ...results.fits import FittedDistribution, Trend

_FOR_TESTS = ("measured", "predicted", "known_cov", "basic_cov")
_FOR_MAXIMA = ("year", "date", "year_starts", "detrend")


@dataclass(frozen=True, kw_only=True)
class FitRequest(DataKeys):
    """The options of `calibrate fit`. Those that say how the table is read are inherited."""

    name: str
    tail: float
    level: float
    maxima: bool
    known_cov: float | None
    beta: float

    def check(self) -> None:
        """Raise InputError for an option that is out of range, or that does not go with the others."""
        for key, value in (("tail", self.tail), ("level", self.level)):
            if not 0 < value < 1:
                raise InputError(f"--{key}: this must be between 0 and 1, not {value:g}")
        if self.known_cov is not None and not 0 < self.known_cov < 2:
            raise InputError(f"--known-cov: this must be between 0 and 2 (0.1 for 10 %), not {self.known_cov:g}")
        if not 0 < self.beta < 10:
            raise InputError(f"--beta: this must be between 0 and 10, not {self.beta:g}")
        if self.basic_cov is not None and not 0 <= self.basic_cov < 2:
            raise InputError(f"--basic-cov: this must be between 0 and 2 (0.06 for 6 %), not {self.basic_cov:g}")
        if self.year_starts not in (None, *range(1, 13)):
            raise InputError(f"--year-starts: this must be a month from 1 to 12, not {self.year_starts}")

        for key in _FOR_TESTS if self.maxima else _FOR_MAXIMA:
            if getattr(self, key) is not None and getattr(self, key) is not False:
                flag = f"--{key.replace('_', '-')}"
                raise InputError(
                    f"--maxima takes one --column; {flag} is for test results"
                    if self.maxima
                    else f"{flag} needs --maxima"
                )
        if self.year and self.date:
            raise InputError("give --year or --date, not both")
        if clash := self.clash():
            raise InputError(clash.format(**{key: f"--{key.replace('_', '-')}" for key in vars(self)}))


def line(name: str, keys: Mapping[str, Any]) -> str:
    """Return an entry of [variables] as one line of TOML."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(f"{key} = {text(inner)}" for key, inner in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:.6g}"

    return f"{name if name.isascii() and name.isidentifier() else text(name)} = {text(keys)}"


def distribution_record(fit: ranking.Fit) -> FittedDistribution:
    return FittedDistribution(**vars(fit))


def trend_record(trend: fit_warnings.Trend | None) -> Trend | None:
    return None if trend is None else Trend(rank_correlation=trend[0], p_value=trend[1])
