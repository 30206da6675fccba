"""Error bars on the factors: the study is calibrated again for each draw of its uncertain inputs."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TypedDict

import numpy as np

from ..errors import CalibrateError, Notice, SolveError
from ..probability.marginal import Array
from ..results.records import FactorInterval, Uncertainty, Wins
from ..study.compile.cases import Case
from ..study.compile.populate import DRAW, populate
from ..study.resolve.draws import Draws
from .calibration.optimum import Base, nearby_optimum
from .calibration.together import Together, suits
from .common.structures import Structures
from .common.targets import criterion_for, wants_current
from .formats.menu import format_of
from .formats.search import best_format

_FEWEST_PER_JOB, _MOST_PER_JOB = 10, 100
_MOST_COMPONENTS = 40_000  # over all the draws of a job; beyond this, one draw fills the arrays well enough
_MOST_SLOPES = 1_000_000  # components or factors, times factors, over all the draws: 8 MB in each such array
_MOST_FAILED = 0.1  # beyond this share, the draws that are left no longer stand for the inputs
_UNMOVED = 1e-5  # a factor that ranges over less is at a bound; the rest is the optimiser's tolerance


class Draw(TypedDict, total=False):
    """The inputs and the factors, or else the error."""

    inputs: dict[str, dict[str, float]]
    factors: list[float]
    error: str


def jobs(case: Case) -> list[range]:
    """The draws of each job. They depend on the study alone, so the result does not depend on the workers."""
    count = case.plan.spec.uncertainty.draws if case.plan.spec.uncertainty else 0
    size = int(np.clip(_together(case), _FEWEST_PER_JOB, _MOST_PER_JOB))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def _together(case: Case) -> int:
    """How many draws can advance together."""
    if not suits(case) or wants_current(case):
        return 0
    size, factors = case.size, len(case.plan.free)
    return min(_MOST_COMPONENTS // size, _MOST_SLOPES // (max(size, factors) * factors))


def _optima(case: Case, draws: Sequence[Mapping[str, float]], start: Array) -> Array:
    """The draws become the slowest axis of one population. NaN for a draw that needs the full search."""
    structures, x = Structures(case, populate(case, draws), case.plan.free), np.tile(start, (len(draws), 1))
    batches = structures.population.batches
    try:
        together = Together.of([case] * len(draws), batches, [batch.columns[DRAW] for batch in batches])
        found = together.confirmed(together.optima(criterion_for(structures, {}), x, together.analyse(x), is_near=True))
        return np.where(found.is_optimum[:, None], found.x, np.nan)
    except CalibrateError:  # one draw without an answer spoils the analysis of all
        return np.full(x.shape, np.nan)


def run_draws(case: Case, draws: Draws, optimum: Sequence[float], indices: range) -> list[Draw]:
    """Every draw starts from the study's own optimum, unless it chooses its format anew."""
    x = np.array(optimum)
    found = [Draw(inputs=draws.inputs(index)) for index in indices]
    changes = [{key: value for own in draw["inputs"].values() for key, value in own.items()} for draw in found]
    together = _together(case) >= _FEWEST_PER_JOB
    optima = _optima(case, changes, x) if together else np.full((len(found), x.size), np.nan)
    structures, base = Structures.of(case, case.plan.free), None
    for draw, constants, factors in zip(found, changes, optima):
        try:
            if case.chooses_format:
                drawn = Structures.of(case.with_draw(constants), structures.free)
                factors = best_format(drawn, drawn.today(), 1, lambda _: None).winner.analysis.x
            elif np.isnan(factors).any():
                base = base or Base(structures.analyse(x, structures.checked))
                factors = nearby_optimum(Structures.of(case.with_draw(constants), structures.free), base)
            draw["factors"] = factors.tolist()
        except CalibrateError as error:
            draw["error"] = str(error)
    return found


def _ranks(values: Array) -> Array:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse]
    return (ranks - ranks.mean()) / (ranks.std() or 1)


def summarise(case: Case, draws: Sequence[Draw]) -> tuple[Uncertainty, list[Notice]]:
    """Percentile intervals, and each input's share of a factor's variance by regression on ranks."""
    spec = case.plan.spec.uncertainty
    assert spec is not None
    good = [draw for draw in draws if "factors" in draw]
    failed, notices = len(draws) - len(good), []
    if failed:
        reason = next(draw["error"] for draw in draws if "error" in draw)
        message = f"uncertainty: {failed} of {len(draws)} draws have no answer"
        if failed > _MOST_FAILED * len(draws):
            raise SolveError(f"{message}, too many for an interval; narrow or truncate the inputs. The first: {reason}")
        notices.append(Notice("draws-failed", f"{message}, so the intervals are too narrow. The first: {reason}"))
    columns = [(name, key) for name, values in good[0]["inputs"].items() for key in values]
    inputs = np.transpose([_ranks(np.array([draw["inputs"][name][key] for draw in good])) for name, key in columns])
    factors = {}
    for name, values in zip(case.plan.free, np.transpose([draw["factors"] for draw in good])):
        ranks = _ranks(values) * (np.ptp(values) > _UNMOVED)
        # Coefficient × correlation sums to the explained variance, also where bias and CoV are drawn together.
        parts = np.linalg.lstsq(inputs, ranks, rcond=None)[0] * (ranks @ inputs) / len(good)
        shares = {n: max(0.0, sum(p for (m, _), p in zip(columns, parts) if m == n)) for n in good[0]["inputs"]}
        # Each draw stands for the middle of its stratum; NumPy's default would narrow the interval.
        low, median, high = np.quantile(values, [(1 - spec.level) / 2, 0.5, (1 + spec.level) / 2], method="hazen")
        notices += _held_by_bounds(case, name, values, low, high)
        driver = max(shares, key=lambda n: shares[n]) if ranks.any() else None
        factors[name] = FactorInterval(
            interval=(low, high), median=median, sd=values.std(ddof=1), driver=driver, shares=shares
        )
    found = Uncertainty(draws=len(good), failed=failed, level=spec.level, seed=spec.seed, factors=factors)
    return found.having(choices=_wins(case, good)) if case.chooses_format else found, notices


def _wins(case: Case, draws: Sequence[Draw]) -> list[Wins]:
    formats = [format_of(case, case.factors | dict(zip(case.plan.free, draw["factors"]))) for draw in draws]
    by_identity = {own.identity: own for own in reversed(formats)}
    counts = Counter(own.identity for own in formats)
    return [
        Wins(classes=by_identity[key].classes, changed=by_identity[key].changed, share=count / len(draws))
        for key, count in counts.most_common()
    ]


def _held_by_bounds(case: Case, name: str, values: Array, low: float, high: float) -> Iterator[Notice]:
    factor = case.plan.factors[name]
    for key, bound, end in (("min", factor.min, low), ("max", factor.max, high)):
        if abs(end - bound) <= _UNMOVED < np.ptp(values):
            share = np.mean(np.abs(values - bound) <= _UNMOVED)
            message = (
                f"the interval of {name} is cut off at its {key} of {bound:g}; {share:.0%} of the draws are held there"
            )
            yield Notice("at-bound", message)
