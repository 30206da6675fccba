"""The records of fit.json."""

from typing import Any, Literal

from pydantic import Field

from ..errors import Notice
from .base import Figure, Record


class FittedDistribution(Record):
    """One distribution fitted to a sample, with two measures of how well it fits."""

    dist: str
    mean: Figure
    cov: Figure
    aic: float
    anderson_darling: Figure
    parameters: dict[str, float]
    #: Of a record of maxima, by the return period in years.
    return_levels: dict[str, float] = {}
    return_level_intervals: dict[str, tuple[float, float]] = {}


class TailFit(Record):
    """Distributions fitted to the lower tail alone, which is this share and count of the values."""

    share: float
    count: int
    distributions: list[FittedDistribution]
    variable: str


class Trend(Record):
    """The rank correlation that tests a sample for a trend, and its p-value."""

    rank_correlation: float
    p_value: float
    #: Of a record whose trend is noticed or removed: its rise in a year, and a [variables] line that follows it.
    slope: Figure = None
    slope_error: Figure = None
    is_removed: bool = False
    variable: str | None = None


class AnnualMaxima(Record):
    """The annual maxima of a record, before any trend is removed."""

    kind: Literal["annual", "series", "events"]
    year_starts: int
    #: Each by the calendar year in which it starts. None if the rows have no dates.
    years: list[int] | None
    maxima: list[float]
    left_out: list[int]
    #: The middle of each month in years and its highest value, for the plot.
    monthly: Any = Field(exclude=True)


class AnnexD8(Record):
    """A resistance model evaluated by EN 1990 D8. The characteristic and design values are per unit of prediction."""

    basic_cov: float
    beta: float
    b: float
    V_delta: float
    V_r: float
    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: float


class AnnexD(Record):
    """The characteristic and design values of a single property by EN 1990 D7, for one distribution."""

    dist: str
    known_cov: Figure
    beta: float
    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: Figure


class SampleFit(Record):
    """The statistics and fitted distributions of one sample: all the data, or one group of it."""

    group: str | None
    count: int
    #: Of test results.
    bias: Figure = None
    bias_interval: tuple[float, float] | None = None
    #: By D7, for a single property; and by D8, for a resistance model.
    annex_d: list[AnnexD] = []
    annex_d8: AnnexD8 | None = None
    #: Of a record of maxima: the share of years that are not zero, and their mean.
    occurs: Figure = None
    mean: Figure = None
    cov: Figure
    cov_interval: tuple[float, float] | None = None
    distributions: list[FittedDistribution]
    dist: str
    variable: str
    tail: TailFit | None
    trend: Trend | None
    warnings: list[Notice]
    #: How many of the values are only lower bounds; and what was done to the rows, in words.
    censored: int = 0
    steps: list[str] = []
    record: AnnualMaxima | None = None
    #: The values themselves, for the plots.
    sample: Any = Field(exclude=True)
    is_censored: Any = Field(default=None, exclude=True)
    predicted: Any = Field(default=None, exclude=True)


class FitOutcome(Record):
    """The whole result of `calibrate fit`."""

    format: Literal[1]
    command: Literal["fit"]
    data: str
    by: str | None
    maxima: bool = False
    level: float
    notes: list[str]
    fits: list[SampleFit]
    #: Why some stations have no fit.
    skipped: dict[str, str] = {}
    sha256: dict[str, str] = {}
