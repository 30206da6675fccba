"""The search for the factors, and its confirmation.

The optimiser works on plain FORM, which is cheap and smooth. Its answer is then analysed in full. If the check of
the design points changes some β, the search goes on with that check at every step. If the chosen method differs from
FORM, its correction is renewed and the search goes on, until the factors settle.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import CalibrateError, SolveError
from ..optimise.diagnosis import nearest_to_start
from ..optimise.search import Optimum, explore, seeded_starts, settle
from ..optimise.task import NoOptimum, Point, Unsolvable
from ..optimise.trust_region import polish
from ..population.correction import SAMPLED_REACH, carried, offset
from ..population.state import SAMPLING, State
from ..probability.marginal import Array
from .scoring import Scoring
from .subject import Analysis, Subject
from .surface import Correction, Surface, Trail
from .targets import Currents, criterion_for, currents, wants_current

#: A population above the first size is searched through a sample of the second.
_PILOT_ABOVE, _PILOT_SIZE = 4000, 400
_DEFAULT_STARTS = 12
_MOST_ROUNDS = 30  # a correction settles in three or four
#: From a surface, and any further starts, to the ends of its searches, best first.
Search = Callable[..., list[Point]]


class Base(NamedTuple):
    """What a search next to a known optimum starts from."""

    analysis: Analysis
    today: Analysis | None = None
    #: The check of the design points is needed at every step.
    checking: bool = False


class Calibrated(NamedTuple):
    surface: Surface
    optimum: Optimum
    #: At the optimum and at the start, by the chosen method.
    analysis: Analysis
    today: Analysis | None


def find_optimum(subject: Subject, today: Analysis) -> Calibrated:
    known = currents(subject, today)
    surface = Surface(Scoring(subject, criterion_for(subject, known)), Trail(subject, today), subject.quick)
    if _is_corrected(subject, today):
        surface = replace(surface, correction=_correction(today))
    return _confirmed(surface, today, lambda surface, *more: _explore(surface, known, *more))


def nearby_optimum(subject: Subject, base: Base, lifts: Sequence[Array] = ()) -> Array:
    """The optimum after a small change of input, next to that of `base`. `lifts` are added to each batch's targets."""
    today = subject.analyse(subject.start, subject.full, base.today) if wants_current(subject.case) else None
    criterion, x = criterion_for(subject, currents(subject, today)), base.analysis.x
    if lifts and criterion.targets:
        criterion = replace(criterion, targets=list(map(np.add, criterion.targets, lifts)))
    trail = Trail(subject, base.analysis)
    surface = Surface(Scoring(subject, criterion), trail, subject.checked if base.checking else subject.quick)
    if _is_corrected(subject, base.analysis):
        surface = replace(surface, correction=_correction(trail.analyse(x, subject.full)))
    else:
        trail.analyse(x, surface.options)
    return _confirmed(surface, today, lambda surface, at=x: [_polished(surface, at)]).analysis.x


def _confirmed(surface: Surface, today: Analysis | None, search: Search) -> Calibrated:
    subject, trail = surface.subject, surface.trail
    sampled = subject.full.method in SAMPLING
    try:
        ends = search(surface)
        for _ in range(_MOST_ROUNDS):
            task = surface.task
            best = nearest_to_start(task, ends[0]) if ends[0].feasible else ends[0]
            searched = trail.at(best.x, surface.options)
            analysis = trail.analyse(best.x, subject.checked if sampled else subject.full)
            if _largest_change(searched, analysis) > 100 * task.noise:
                surface = replace(surface, options=subject.checked)
                ends = search(surface, best.x)
                continue
            if (correction := surface.correction) is not None:
                if renewed := (_resampled if sampled else _renewed)(surface, analysis):
                    surface = replace(surface, correction=renewed)
                    ends = [_polished(surface, best.x), *ends[1:]]
                    continue
                if sampled:
                    analysis = _with_samples(surface, analysis, correction.origin)
            return Calibrated(surface, settle(task, [best, *ends[1:]]), analysis, today)
    except (NoOptimum, Unsolvable) as error:
        raise SolveError(str(error)) from None
    raise SolveError(
        f"the calibration did not converge: the factors do not settle under method = '{subject.full.method}' "
        f"(last at {task.show(best.x)}); lower target_cov, or calibrate by FORM with --verify"
    )


def _largest_change(a: Analysis, b: Analysis) -> float:
    return max(float(np.abs(one.form - other.form).max()) for one, other in zip(a.states, b.states))


def _polished(surface: Surface, x: Array) -> Point:
    return polish(surface.task, surface.task.at(x))


def _explore(surface: Surface, known: Currents, *more: Array) -> list[Point]:
    """A large population is searched through a sample of it, and only the ends are refined on the whole."""
    subject, task, settings = surface.subject, surface.task, surface.subject.case.settings
    plain = _is_plain(surface)
    count = settings.starts or (1 if plain else _DEFAULT_STARTS)
    starts = [task.start, *more, *(seeded_starts(task, count - 1, settings.seed) if count > 1 else ())]
    task = replace(task, is_easy=plain and settings.objective == "squared" and task.shortfall is None)
    if subject.population.size <= _PILOT_ABOVE:
        return explore(task, starts)
    sample = replace(subject, population=subject.population.sample(_PILOT_SIZE))
    pilot = Surface(Scoring(sample, criterion_for(sample, known)), Trail(sample), surface.options)
    try:
        return explore(task, [*(end.x for end in explore(pilot.task, starts)[:3]), *more], near=True)
    except NoOptimum:  # the sample may lack the component that limits the factors
        return explore(task, [task.start, *more])


def _is_plain(surface: Surface) -> bool:
    """Without kinks, curved constraints or a user's penalty, further starts would only repeat the first."""
    subject, settings = surface.subject, surface.subject.case.settings
    if surface.options.check or subject.case.plan.constraints:
        return False
    if callable(settings.objective) or settings.objective in ("pf", "cost"):
        return False
    batches = subject.population.batches
    if settings.combine == "min" and any(len(batch.formulas.limit_states) > 1 for batch in batches):
        return False
    return all(batch.formulas.model().is_plain(set(subject.wrt), batch.constant) for batch in batches)


def _is_corrected(subject: Subject, analysis: Analysis) -> bool:
    return subject.full.method != "form" or any(state.series for state in analysis.states)


def _bounded(state: State) -> Array:
    """Rows whose sampled β is only a bound."""
    places = [()] if state.series else [("limit_states", name) for name in state.names]
    return np.array([state.extras.get((*place, "pf_is_bound"), np.zeros(state.batch.size, bool)) for place in places])


def _correction(analysis: Analysis) -> Correction:
    return Correction(analysis, [np.where(_bounded(state), 0, offset(state)) for state in analysis.states])


def _resampled(surface: Surface, analysis: Analysis) -> Correction | None:
    """A new correction, unless the old one was sampled near enough."""
    assert surface.correction is not None
    if _largest_change(analysis, surface.correction.origin) <= SAMPLED_REACH:
        return None
    return _correction(surface.trail.analyse(analysis.x, surface.subject.full))


def _with_samples(surface: Surface, analysis: Analysis, sampled: Analysis) -> Analysis:
    _refuse_bounds(surface, sampled.states)
    return analysis._replace(states=list(map(carried, analysis.states, sampled.states)))


def _refuse_bounds(surface: Surface, states: Sequence[State]) -> None:
    for judged in surface.scoring.criterion.judge_all(states):
        batch = judged.state.batch
        if np.any(rows := judged.counted(_bounded(judged.state)).any(axis=0) & (batch.weights > 0)):
            raise SolveError(
                f"{batch.describe(int(rows.argmax()))}: no sample failed, so β is only a bound and cannot be "
                "calibrated; raise calibration.samples or use method = 'importance'"
            )


def _renewed(surface: Surface, analysis: Analysis) -> Correction | None:
    """A new correction, unless the old one holds here. Its slope makes the fixed point the method's own optimum."""
    old, task, x = surface.correction, surface.task, analysis.x
    assert old is not None
    error = max(np.abs(judged.beta - judged.state.exact).max() for judged, _ in surface.rows(analysis))
    if old.slopes is not None and error < task.noise and task.distance(x - old.origin.x) < 100 * task.noise:
        return None
    new, columns = _correction(analysis), []
    for step in np.diag(max(3e-4, 10 * task.noise) * task.scale):  # well above β's noise, and still local
        try:
            moved = surface.trail.analyse(x + step, surface.subject.full)
        except CalibrateError:
            step = -step
            moved = surface.trail.analyse(x + step, surface.subject.full)
        columns.append([(b - a) / step.sum() for a, b in zip(new.offsets, _correction(moved).offsets)])
    return replace(new, slopes=[np.stack(parts, axis=1) for parts in zip(*columns)])
