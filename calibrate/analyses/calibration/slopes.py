"""`--slopes`: ∂γ/∂β_T and ∂γ/∂(each constant), by central differences of the optimum."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import CalibrateError, Notice, SolveError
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

    def slope(step: float, changed_by: Callable[[float], Case]) -> dict[str, Figure] | None:
        """One-sided where a side has no optimum."""
        ends = []
        for change in (step, -step):
            try:
                ends.append((nearby_optimum(Structures.of(changed_by(change), free), base, lifts), change))
            except CalibrateError:
                ends.append((x, 0.0))
        (high, up), (low, down) = ends
        return dict(zip(free, np.round((high - low) / (up - down), 8) + 0.0)) if up != down else None

    def to_constant(key: str, value: float) -> dict[str, Figure] | None:
        return slope(_CONSTANT_STEP * (abs(value) or 0.1), lambda change: case.with_constants({key: value + change}))

    constants = {
        key: to_constant(key, value)
        for key, value in case.constants.items()
        if f"constant:{key}" in case.plan.used and key not in case.pooled_keys
    }
    by_target = slope(_TARGET_STEP, lambda change: replace(case, shift=change)) if has_target(case) else None
    return Slopes(beta=by_target, constants=constants)


def slope_warnings(case: Case) -> list[Notice]:
    """The slope is for all the targets together, where --set beta would leave some as they are."""
    own = [str(group.name) for group in case.plan.groups if not all(aim.inherited for aim in group.aims.values())]
    if not own or not case.plan.knows("target.beta"):
        return []
    message = (
        f"--slopes: the slope to the target also raises the groups' own targets ({', '.join(own[:8])}), which "
        "--set beta does not; for the slope to one target alone, write it as a constant"
    )
    return [Notice("ambiguous", message)]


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
