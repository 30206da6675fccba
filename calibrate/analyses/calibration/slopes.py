"""`--slopes`: each factor's slope to the target and to every input, by central differences of the optimum."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...errors import CalibrateError, Notice, SolveError
from ...population.solving.state import SAMPLING
from ...probability.marginal import Array
from ...results.records import Effect, Figure, Slopes
from ...study.compile.cases import Case
from ..common.structures import Structures
from ..common.targets import criterion_for, currents, has_target
from .optimum import Base, Calibrated, nearby_optimum

#: Steps in β and, relative, in a constant. They are far above the optimiser's tolerance, and still local.
_TARGET_STEP, _CONSTANT_STEP = 0.02, 0.01
_RANKED_BY = 0.1  # the relative change of an input whose effects are compared


def slopes(found: Calibrated) -> Slopes:
    case, free, x = found.function.structures.case, found.function.structures.free, found.analysis.x
    base, lifts = Base(found.analysis, found.today, found.function.options.check, found.function.choice), list[Array]()
    if case.settings.method in SAMPLING:
        case, lifts = _without_noise(found)
        x = nearby_optimum(Structures.of(case, free), base, lifts)
    written, case = case.constants, case.with_every_statistic()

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
        step = _CONSTANT_STEP * (abs(_size(key, value)) or 0.1)
        return slope(step, lambda change: case.with_constants({key: value + change}))

    constants = {
        key: to_constant(key, value)
        for key, value in case.constants.items()
        if f"constant:{key}" in (case.plan.used if key in written else case.plan.decisive)
        and key not in case.pooled_keys
        and np.isfinite(value)
    }
    by_target = slope(_TARGET_STEP, lambda change: replace(case, shift=change)) if has_target(case) else None
    return Slopes(beta=by_target, constants=constants, ranking=_ranking(constants, case.constants))


def _size(key: str, value: float) -> float:
    """What a relative change of an input is a share of: of a fractile its nearer tail, and of mu the median."""
    return min(value, 1 - value) if key.endswith(".fractile") else 1.0 if key.endswith(".mu") else value


def _ranking(slopes: Mapping[str, Mapping[str, Figure] | None], values: Mapping[str, float]) -> list[Effect]:
    found = [
        Effect(
            input=key,
            value=values[key],
            change={name: _RANKED_BY * _size(key, values[key]) * (slope or 0) + 0.0 for name, slope in own.items()},
        )
        for key, own in slopes.items()
        if own
    ]
    return sorted(found, key=lambda effect: -max(abs(change or 0) for change in effect.change.values()))


def slope_warnings(case: Case) -> list[Notice]:
    """The slope is for all the targets together, where --set beta would leave some as they are."""
    groups = [group for group in case.plan.groups if group.is_first]
    own = [str(group.name) for group in groups if not all(aim.inherited for aim in group.aims.values())]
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
