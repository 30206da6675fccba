"""The records of fit.json."""

from typing import Any, Literal

from pydantic import Field

from ..errors import Notice
from .records import Figure, Record


class FittedDistribution(Record):
    dist: str
    mean: float
    cov: float
    aic: float
    anderson_darling: Figure
    parameters: dict[str, float]


class TailFit(Record):
    share: float
    count: int
    distributions: list[FittedDistribution]
    variable: str


class Trend(Record):
    rank_correlation: float
    p_value: float


class SampleFit(Record):
    group: str | None
    count: int
    bias: float
    bias_interval: tuple[float, float]
    cov: float
    cov_interval: tuple[float, float]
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
    level: float
    notes: list[str]
    fits: list[SampleFit]
    sha256: dict[str, str] = {}
