"""The true β of a limit state or a system by line sampling, with its slopes and its error.

The regimes are added by total probability, and what was survived is divided out. Each probability in that is the mean
over several independent sets of lines, whose scatter is the error. A component gets more lines until that is small.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ...probability.families import hazard, log_density
from ...probability.marginal import Array
from ...reliability.lines import Crossings, integrate
from ...reliability.screen import even_scatter
from ..model.threads import over_parts
from .directions import Region, aim, with_hidden_points
from .sensitivity import Support, factor_slopes, moving_parameters, parameter_slopes
from .state import State
from .total_probability import CERTAIN

_LINES_AT_ONCE = 1 << 14  # their working set then fits the processor's cache
_GROWTH = 4  # the factor on the number of lines of a component that is not yet precise enough
_MOST_AT_JUMPS = 0.005  # of p_f; a pole far out, such as that of 1 / fc, has much less
_MOST_UNDEFINED = 0.005  # of p_f; importance sampling refuses twice that
#: From a dimension and a number of lines in each set to standard normal points: (dimension, sets × lines).
Points = Callable[[int, int], Array]


@dataclass(frozen=True)
class Effort:
    """How many lines are taken, where they lie, and how precise β must be."""

    points: Points
    sets: int
    #: The lines of a component over all the sets, at first and at the most.
    first: int
    most: int
    #: The standard error in β that is aimed at, and the CoV of p_f if that asks for more.
    error: float
    target_cov: float = np.inf
    #: Beyond this β, the error may be twice as large for each further unit.
    exact_up_to: float = np.inf
    #: The least lines where failure was met far from the design points. Fewer may all miss it, and agree.
    for_strays: int = 0


def scrambled(seed: int, sets: int) -> Points:
    """Return a source of points for `sets` independent scrambles of a Sobol sequence."""
    return lambda dimension, count: _sobol_points(seed, sets, dimension, count)


@lru_cache(maxsize=32)
def _sobol_points(seed: int, sets: int, dimension: int, count: int) -> Array:
    """Return `count` standard normal points for each set: a scrambled Sobol sequence, in opposite pairs."""
    from scipy.stats import qmc

    halves = []
    for i in range(sets):
        sequence = qmc.Sobol(dimension, rng=np.random.default_rng([seed, i]), bits=30)
        half = special.ndtri(sequence.random(count // 2).T + 2.0**-31)
        halves += [half, -half]
    return np.hstack(halves)


def fixed(sets: int) -> Points:
    """Return a source of fixed points that needs no Sobol sequence.

    It is for the default accuracy check, which must not wait for SciPy's statistics to load.
    """
    return lambda dimension, count: np.hstack([even_scatter(dimension, count, seed) for seed in range(sets)])


class Estimate(NamedTuple):
    """β by line sampling, with its standard error. Arrays have the components along their last axis."""

    beta: Array
    error: Array
    #: How far each set of lines lies from β.
    scatter: Array
    #: NaN where a jump in g hides them.
    slopes: Array
    lines: Array  # how many were taken, or 0 where line sampling does not apply
    serves: Array  # marks the components to which line sampling applies
    #: The search found failure that the design points did not show.
    is_hiding: Array


def sample_lines(
    state: State, modes: Sequence[str], effort: Effort, searched: Array, lines: Array | None = None
) -> Estimate:
    """Estimate β of the union of the limit states `modes` by line sampling.

    Each component starts with its number of `lines`, and is skipped if that is 0. It gets more until it is precise
    enough. `searched` marks the components that are also searched for failure which their design points do not show.
    """
    size = state.batch.size
    combined = Estimate(
        beta=np.full(size, np.nan),
        error=np.full(size, np.nan),
        scatter=np.zeros((effort.sets, size)),
        slopes=np.zeros((len(state.sized.wrt), size)),
        lines=np.full(size, effort.first) if lines is None else lines.copy(),
        serves=np.zeros(size, bool),
        is_hiding=np.zeros(size, bool),
    )

    state, is_sound, has_strays, combined.is_hiding[:] = with_hidden_points(
        state, modes, searched & (combined.lines > 0)
    )
    combined.lines[has_strays & is_sound & (combined.lines < effort.for_strays)] = effort.for_strays

    def estimate(count: int, rows: Array) -> Estimate:
        with np.errstate(all="ignore"):
            return _estimate(state.take(rows), modes, effort, count)

    count = effort.first
    while count <= effort.most:
        rows = np.flatnonzero(combined.lines == count)
        parts = [part for part in np.array_split(rows, max(-(-rows.size * count // _LINES_AT_ONCE), 1)) if part.size]
        estimates = over_parts(partial(estimate, count), parts, may_share=not state.batch.python_models)
        for part, part_estimate in zip(parts, estimates):
            for combined_field, values in zip(combined[:-1], part_estimate):
                combined_field[..., part] = values

        combined.serves[~is_sound] = False
        aimed_at = np.minimum(effort.error, effort.target_cov / hazard(combined.beta[rows]))
        aimed_at = aimed_at * 2 ** np.maximum(np.minimum(np.abs(combined.beta[rows]), CERTAIN) - effort.exact_up_to, 0)
        is_rough = combined.serves[rows] & ~(combined.error[rows] <= aimed_at)
        count *= _GROWTH
        combined.serves[rows[is_rough]], combined.lines[rows[is_rough]] = False, count
    combined.lines[~combined.serves] = 0
    return combined


class _Chance(NamedTuple):
    """A probability by each set of lines, and the slopes of its mean. Its arithmetic carries the slopes along."""

    sets: Array
    slopes: Array

    @property
    def mean(self) -> Array:
        return self.sets.mean(axis=0)

    def opposite(self) -> _Chance:
        return _Chance(1 - self.sets, -self.slopes)

    def plus(self, other: _Chance) -> _Chance:
        return _Chance(self.sets + other.sets, self.slopes + other.slopes)

    def times(self, other: _Chance) -> _Chance:
        return _Chance(self.sets * other.sets, self.slopes * other.mean + self.mean * other.slopes)

    def over(self, other: _Chance) -> _Chance:
        return _Chance(self.sets / other.sets, (self.slopes - self.mean / other.mean * other.slopes) / other.mean)


def _estimate(state: State, modes: Sequence[str], effort: Effort, count: int) -> Estimate:
    """Estimate β with `count` lines for every component, by adding up the regimes and dividing by the survival."""
    model, size = state.sized.model, state.batch.size
    serves, undefined = np.ones(size, bool), np.zeros(size)
    has_kinks = any(model.functions[event].kinked for event in model.events_of(modes))

    @cache
    def chance(region: Region) -> _Chance:
        # Beside a kinked regime, a smooth one hardly scatters.
        is_easy = has_kinks and not any(model.functions[event].kinked for event in (*region.fails, *region.holds))
        lines = max(count // _GROWTH**2, min(effort.first, count)) if is_easy else count
        probability, region_serves, region_undefined = _region_chance(state, region, effort, lines)
        serves[:] &= region_serves
        undefined[:] += region_undefined
        return probability

    nothing = _Chance(np.zeros((effort.sets, size)), np.zeros((len(state.sized.wrt), size)))
    failure = survival = nothing
    for regime in model.regimes:
        share = nothing.opposite()
        for switch, holds in zip(model.switches, regime):
            is_off = chance(Region((switch,)))
            share = share.times(is_off.opposite() if holds else is_off)
        fails, holds_too = (
            tuple(dict.fromkeys(model.branches[name, regime] for name in names)) for names in (modes, model.survived)
        )
        failure = failure.plus(share.times(chance(Region(fails, holds_too))))
        if holds_too:
            survival = survival.plus(share.times(chance(Region(holds_too)).opposite()))
    pf = failure.over(survival) if model.survived else failure

    beta = -special.ndtri(pf.mean)
    density = np.exp(log_density(beta))
    scatter = (pf.mean - pf.sets) / density
    error = scatter.std(axis=0, ddof=1) / effort.sets**0.5
    serves &= np.isfinite(beta) & (undefined <= _MOST_UNDEFINED * np.minimum(failure.mean, 1 - failure.mean))
    return Estimate(beta, error, scatter, -pf.slopes / density, np.full(size, count), serves, np.zeros(size, bool))


def _region_chance(state: State, region: Region, effort: Effort, count: int) -> tuple[_Chance, Array, Array]:
    """Return the probability of a region, where line sampling applies, and the probability of an undefined g."""
    aimed = aim(state, region)
    across = len(aimed.variables) - 1
    points = effort.points(across, count // effort.sets) if across else np.zeros((0, effort.sets))
    # Events that share pulses are crossed as one, along the directions of each.
    region = Region(*(state.sized.model.unions.get(events, events) for events in region))
    fails, holds = aimed.surfaces(state, region.fails), aimed.surfaces(state, region.holds)
    integral = integrate(fails, holds, aimed.side, aimed.bundles, points)

    slopes = np.zeros((len(state.sized.wrt), state.batch.size))
    for event, parts in zip((*region.fails, *region.holds), integral.crossings) if state.sized.wrt else ():
        slopes += sum(_crossing_slopes(state, event, crossings) for crossings in parts if crossings.effect.size)

    measured = _Chance(integral.values.reshape(state.batch.size, effort.sets, -1).mean(axis=2).T, slopes)
    inside = _Chance(*(np.where(aimed.side < 0, *sides) for sides in zip(measured.opposite(), measured)))
    # Behind a jump, failure can lie in slices that the lines step over.
    is_smooth = integral.jumps <= _MOST_AT_JUMPS * measured.mean
    return (
        inside._replace(slopes=np.where(is_smooth, inside.slopes, np.nan)),
        aimed.serves & is_smooth,
        integral.undefined,
    )


def _crossing_slopes(state: State, event: str, crossings: Crossings) -> Array:
    """Return what an event's crossings add to the slopes of the probability, as (factors, components)."""
    sized, rows = state.sized, crossings.problems
    support = Support(state.batch.size, sized.problem(event).take(rows), crossings.u, crossings.effect, rows)
    return factor_slopes(sized, event, parameter_slopes(support, moving_parameters(sized, event)), lambda: support)
