"""Error bars on the factors: the study is calibrated again for each draw of its uncertain inputs."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypedDict

import numpy as np

from ..data.fitted import ByLabel
from ..errors import CalibrateError, Notice, SolveError
from ..probability.marginal import Array
from ..results.records import FactorInterval, Uncertainty, Wins
from ..study.compile.cases import Case
from ..study.compile.populate import DRAW, populate
from .calibration.job_cache import JobCache
from .calibration.scoring import Scoring
from .calibration.together import Together
from .common.structures import Structures
from .common.targets import criterion_for, wants_current
from .formats.menu import format_of
from .formats.search import best_format
from .routes import can_go_together

_FEWEST_PER_JOB = 10  # draws; fewer are not worth a job, or worth advancing together
_MOST_PER_JOB = 100  # draws; more would leave workers idle
_MOST_COMPONENTS = 40_000  # over all the draws of a job; beyond this, one draw fills the arrays well enough
_MOST_SLOPES = 1_000_000  # components or factors, times factors, over all the draws: 8 MB in each such array
_MOST_FAILED = 0.1  # beyond this share, the draws that are left no longer stand for the inputs
#: All the statistics of one input enter the regression if they number no more than this share of the draws, or no more
#: than those of a single fit.
_FEW_INPUTS = 0.1
_STATISTICS = 4
_UNMOVED = 1e-5  # a factor that ranges over less is at a bound; the rest is the optimiser's tolerance


class Draw(TypedDict, total=False):
    """One draw of the uncertain inputs, with its optimal factors or else the message of its error."""

    inputs: dict[str, dict[str, float]]
    factors: list[float]
    error: str
    #: The calls of Python models for all the draws of a job. Only its first draw has this key.
    model_calls: int


def jobs(case: Case) -> list[range]:
    """Return the draws of each job. They depend on the study alone, so the result does not depend on the workers."""
    count = case.plan.spec.uncertainty.draws if case.plan.spec.uncertainty else 0
    size = int(np.clip(_most_together(case), _FEWEST_PER_JOB, _MOST_PER_JOB))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def _most_together(case: Case) -> int:
    """Return how many draws can advance together."""
    if not can_go_together(case) or wants_current(case):
        return 0
    size, factors = case.size, len(case.plan.free)
    return min(_MOST_COMPONENTS // size, _MOST_SLOPES // (max(size, factors) * factors))


def _optima(case: Case, draws: Sequence[Mapping[str, float]], start: Array) -> Array:
    """Calibrate the draws together, and return a row of factors for each. It is NaN if a draw needs the full search.

    The draws become the slowest axis of one population.
    """
    structures, x = Structures(case, populate(case, draws), case.plan.free), np.tile(start, (len(draws), 1))
    batches = structures.population.batches
    try:
        together = Together.of([case] * len(draws), batches, [batch.columns[DRAW] for batch in batches])
        optima = together.confirmed(
            together.optima(criterion_for(structures, {}), x, together.analyse(x), is_near=True)
        )
        return np.where(optima.is_optimum[:, None], optima.x, np.nan)
    except CalibrateError:  # one draw without an answer spoils the analysis of all
        return np.full(x.shape, np.nan)


def run_draws(cache: JobCache, case: Case, optimum: Sequence[float], indices: range) -> list[Draw]:
    """Calibrate the draws with these `indices`. Each starts from the study's `optimum`, unless it chooses a format
    anew.
    """
    x = np.array(optimum)
    draws = [Draw(inputs=cache.draws(case).inputs(index)) for index in indices]
    changes = [{key: value for of_name in draw["inputs"].values() for key, value in of_name.items()} for draw in draws]
    optima = (
        _optima(case, changes, x) if _most_together(case) >= _FEWEST_PER_JOB else np.full((len(draws), x.size), np.nan)
    )
    for draw, constants, factors in zip(draws, changes, optima):
        try:
            if case.chooses_format:
                model, at_start = cache.model(drawn_structures := cache.structures(case.with_draw(constants)))
                factors = best_format(
                    model, Scoring.of(cache.today(drawn_structures, at_start)), 1, lambda _: None
                ).winner.analysis.x
            elif np.isnan(factors).any():
                factors = cache.neighbourhood(case, x).optimum(case.with_draw(constants))
            draw["factors"] = factors.tolist()
        except CalibrateError as error:
            draw["error"] = str(error)
    return draws


def _ranks(values: Array) -> Array:
    """Return the ranks of the values, scaled to mean 0 and standard deviation 1. Equal values share their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse]
    return (ranks - ranks.mean()) / (ranks.std() or 1)


class _Inputs:
    """The ranks of all the drawn values. Each uncertain input has a row for each of its constants or statistics."""

    def __init__(self, case: Case, draws: Sequence[Draw]) -> None:
        self._ranks = {}
        for name, keys in draws[0]["inputs"].items():
            values = np.array([[draw["inputs"][name][key] for draw in draws] for key in keys])
            if isinstance(fitted := case.plan.fitted.get(name), ByLabel):
                tables = fitted.table(int(values[1, 0]), int(values[2, 0])).values()
                values = np.hstack([table[values[0].astype(int)] for table in tables]).T
            self._ranks[name] = np.array(list(map(_ranks, values)))

    def shares(self, factor: Array) -> dict[str, float]:
        """Return each input's share of the variance of a factor's ranks, by linear regression on the inputs' ranks."""
        inputs = {name: self._significant_rows(factor, ranks) for name, ranks in self._ranks.items()}
        rows = np.vstack(list(inputs.values()))
        # Coefficient × correlation sums to the explained variance, also where bias and CoV are drawn together.
        parts = np.linalg.lstsq(rows.T, factor, rcond=None)[0] * (rows @ factor) / factor.size
        boundaries = np.cumsum([len(input_rows) for input_rows in inputs.values()])[:-1]
        return {
            name: max(0.0, float(input_parts.sum())) for name, input_parts in zip(inputs, np.split(parts, boundaries))
        }

    @staticmethod
    def _significant_rows(factor: Array, ranks: Array) -> Array:
        """Return the rows of one input's ranks that enter the regression.

        The statistics of many labels would explain anything by chance. Of those, only the ones that stand out count.
        """
        if len(ranks) <= max(factor.size * _FEW_INPUTS, _STATISTICS):
            return ranks
        correlations = np.abs(ranks @ factor) / factor.size
        by_chance = np.sqrt(2 * np.log(len(ranks)) / factor.size)  # about the greatest of so many
        return ranks[correlations >= min(by_chance, correlations.max())][: factor.size // 2]


def summarise(case: Case, draws: Sequence[Draw]) -> tuple[Uncertainty, list[Notice]]:
    """Return the record of the draws and its warnings. Raise SolveError if too many draws have no answer.

    The record has each factor's percentile interval, and each input's share of that factor's variance.
    """
    spec = case.plan.spec.uncertainty
    assert spec is not None
    solved_draws = [draw for draw in draws if "factors" in draw]
    failed_count, notices = len(draws) - len(solved_draws), []
    if failed_count:
        reason = next(draw["error"] for draw in draws if "error" in draw)
        message = f"uncertainty: {failed_count} of {len(draws)} draws have no answer"
        if failed_count > _MOST_FAILED * len(draws):
            raise SolveError(f"{message}, too many for an interval; narrow or truncate the inputs. The first: {reason}")
        notices.append(
            Notice(
                "draws-failed",
                f"{message}, so the intervals may be too narrow. Check the ranges of the drawn inputs. The first: "
                f"{reason}",
            )
        )
    inputs, factors = _Inputs(case, solved_draws), {}
    for name, values in zip(case.plan.free, np.transpose([draw["factors"] for draw in solved_draws])):
        ranks = _ranks(values) * (np.ptp(values) > _UNMOVED)
        shares = inputs.shares(ranks)
        # Each draw stands for the middle of its stratum; NumPy's default would narrow the interval.
        low, median, high = np.quantile(values, [(1 - spec.level) / 2, 0.5, (1 + spec.level) / 2], method="hazen")
        notices += _held_by_bounds(case, name, values, low, high)
        driver = max(shares, key=lambda input_name: shares[input_name]) if ranks.any() else None
        factors[name] = FactorInterval(
            interval=(low, high), median=median, sd=values.std(ddof=1), driver=driver, shares=shares
        )
    uncertainty = Uncertainty(
        draws=len(solved_draws), failed=failed_count, level=spec.level, seed=spec.seed, factors=factors
    )
    return uncertainty.having(choices=_wins(case, solved_draws)) if case.chooses_format else uncertainty, notices


def _wins(case: Case, draws: Sequence[Draw]) -> list[Wins]:
    """Return each format that some draw chose, with its share of the draws, the most frequent first."""
    formats = [format_of(case, case.factors | dict(zip(case.plan.free, draw["factors"]))) for draw in draws]
    by_identity = {code_format.identity: code_format for code_format in reversed(formats)}
    counts = Counter(code_format.identity for code_format in formats)
    return [
        Wins(classes=by_identity[key].classes, changed=by_identity[key].changed, share=count / len(draws))
        for key, count in counts.most_common()
    ]


def _held_by_bounds(case: Case, name: str, values: Array, low: float, high: float) -> Iterator[Notice]:
    """Yield a warning if an end of a factor's interval, `low` or `high`, lies at the factor's bound."""
    factor = case.plan.factors[name]
    for key, bound, end in (("min", factor.min, low), ("max", factor.max, high)):
        if abs(end - bound) <= _UNMOVED < np.ptp(values):
            share = np.mean(np.abs(values - bound) <= _UNMOVED)
            message = (
                f"{name} ({share:.0%} of the draws at {key} = {bound:g}): the interval is cut off at the bound, so it "
                "is too narrow. Widen any bound that is not a matter of policy"
            )
            yield Notice("at-bound", message)
