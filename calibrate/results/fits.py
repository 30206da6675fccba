"""The records of fit.json."""

from typing import Any, Literal

from pydantic import Field

from ..errors import Notice
from .records import Figure, Record


class FittedDistribution(Record):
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
    share: float
    count: int
    distributions: list[FittedDistribution]
    variable: str


class Trend(Record):
    rank_correlation: float
    p_value: float


class AnnexD(Record):
    dist: str
    known_cov: Figure
    beta: float
    k_n: float
    k_dn: float
    characteristic: float
    design: float
    partial_factor: Figure


class SampleFit(Record):
    group: str | None
    count: int
    #: Of test results.
    bias: Figure = None
    bias_interval: tuple[float, float] | None = None
    annex_d: list[AnnexD] = []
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
    #: The values themselves, for the plots.
    sample: Any = Field(exclude=True)


class FitOutcome(Record):
    format: Literal[1]
    command: Literal["fit"]
    data: str
    by: str | None
    maxima: bool = False
    level: float
    notes: list[str]
    fits: list[SampleFit]
    sha256: dict[str, str] = {}
