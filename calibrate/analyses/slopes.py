"""`--slopes`: ∂γ/∂β_T and ∂γ/∂(each constant), by central differences of the optimum."""

from dataclasses import replace

import numpy as np

from ..errors import CalibrateError, SolveError
from ..population.state import SAMPLING
from ..probability.marginal import Array
from ..results.records import Figure, Slopes
from ..study.settings import Case
from .optimum import Base, Calibrated, nearby_optimum
from .subject import Subject
from .targets import criterion_for, currents, has_target

#: Steps in β and, relative, in a constant. They are far above the optimiser's tolerance, and still local.
_TARGET_STEP, _CONSTANT_STEP = 0.02, 0.01


def slopes(found: Calibrated) -> Slopes:
    subject, base = found.surface.subject, Base(found.analysis, found.today, found.surface.options.check)
    case, free, x, lifts = subject.case, subject.free, found.analysis.x, list[Array]()
    if case.settings.method in SAMPLING:
        case, lifts = _without_noise(found)
        x = nearby_optimum(Subject.of(case, free), base, lifts)

    def slope(step: float, up: Case, down: Case) -> dict[str, Figure] | None:
        """One-sided where a side has no optimum."""
        ends = []
        for changed, shift in ((up, step), (down, -step)):
            try:
                ends.append((nearby_optimum(Subject.of(changed, free), base, lifts), shift))
            except CalibrateError:
                ends.append((x, 0.0))
        (high, a), (low, b) = ends
        return dict(zip(free, np.round((high - low) / (a - b), 8) + 0.0)) if a != b else None

    pooled, constants = {key for keys, _ in case.pooled.values() for key in keys}, {}
    for key, value in case.constants.items():
        if f"constant:{key}" in case.plan.used and key not in pooled:
            step = _CONSTANT_STEP * (abs(value) or 0.1)
            constants[key] = slope(step, *(case.with_constants({key: value + way}) for way in (step, -step)))
    shifted = (replace(case, shift=way) for way in (_TARGET_STEP, -_TARGET_STEP))
    by_target = slope(_TARGET_STEP, *shifted) if has_target(case) else None
    return Slopes(beta=by_target, constants=constants)


def _without_noise(found: Calibrated) -> tuple[Case, list[Array]]:
    """Sampling noise would swamp a difference. SORM, or else FORM, stands in, with the targets lifted by its error."""
    subject, sampled = found.surface.subject, found.surface.scoring.criterion.judge_all(found.analysis.states)

    def by(method: str) -> tuple[Case, list[Array]]:
        other = replace(subject, case=replace(subject.case, settings=replace(subject.case.settings, method=method)))
        analysis = other.analyse(found.analysis.x, other.full, found.analysis)
        judged = criterion_for(other, currents(other)).judge_all(analysis.states)
        return other.case, [own.margin - theirs.margin for own, theirs in zip(judged, sampled)]

    try:
        return by("sorm")
    except SolveError:
        return by("form")
