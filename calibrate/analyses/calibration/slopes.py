"""`--slopes`: ∂γ/∂β_T and ∂γ/∂(each constant), by central differences of the optimum."""

from dataclasses import replace

import numpy as np

from ...errors import CalibrateError, SolveError
from ...population.solving.state import SAMPLING
from ...probability.marginal import Array
from ...results.records import Figure, Slopes
from ...study.compile.cases import Case
from ..common.structures import Structures
from ..common.targets import criterion_for, currents, has_target
from .optimum import Base, Calibrated, nearby_optimum

#: Steps in β and, relative, in a constant. They are far above the optimiser's tolerance, and still local.
_TARGET_STEP, _CONSTANT_STEP = 0.02, 0.01


def slopes(found: Calibrated) -> Slopes:
    structures, base = found.function.structures, Base(found.analysis, found.today, found.function.options.check)
    case, free, x, lifts = structures.case, structures.free, found.analysis.x, list[Array]()
    if case.settings.method in SAMPLING:
        case, lifts = _without_noise(found)
        x = nearby_optimum(Structures.of(case, free), base, lifts)

    def slope(step: float, up: Case, down: Case) -> dict[str, Figure] | None:
        """One-sided where a side has no optimum."""
        ends = []
        for changed, shift in ((up, step), (down, -step)):
            try:
                ends.append((nearby_optimum(Structures.of(changed, free), base, lifts), shift))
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
    structures, sampled = found.function.structures, found.function.scoring.criterion.judge_all(found.analysis.states)

    def by(method: str) -> tuple[Case, list[Array]]:
        other = replace(
            structures, case=replace(structures.case, settings=replace(structures.case.settings, method=method))
        )
        analysis = other.analyse(found.analysis.x, other.full, found.analysis)
        judged = criterion_for(other, currents(other)).judge_all(analysis.states)
        return other.case, [own.margin - theirs.margin for own, theirs in zip(judged, sampled)]

    try:
        return by("sorm")
    except SolveError:
        return by("form")
