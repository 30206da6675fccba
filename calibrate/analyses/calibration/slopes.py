"""`--slopes`: each factor's slope to the target and to every input, by central differences of the optimum."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ...errors import CalibrateError, Notice
from ...execution.jobs import Progress
from ...population.solving.methods import Form, Sorm
from ...results.records import Effect, Figure, Slopes
from ...study.compile.cases import Case
from ..common.structures import Structures
from ..common.targets import has_target
from .beta_model import beta_model
from .nearby import Neighbourhood, lighter
from .optimum import Calibrated

#: Steps in β and, relative, in a constant. They are far above the optimiser's tolerance, and still local.
_TARGET_STEP, _CONSTANT_STEP = 0.02, 0.01
_FINENESS = 5  # times as many knots: a slope of the optimum follows the curvature of β, which a cubic gives roughly
_RANKED_BY = 0.1  # the relative change of an input whose effects are compared


def slopes(found: Calibrated, report: Progress) -> Slopes:
    free, written = found.function.structures.free, found.function.structures.case.constants
    case = found.function.structures.case.with_every_statistic()
    near = _neighbourhood(found, Structures.of(case, free))
    centre = cache(lambda: near.optimum(case))

    def slope(step: float, changed_by: Callable[[float], Case]) -> dict[str, Figure] | None:
        """One-sided where a side has no optimum."""
        ends = []
        for change in (step, -step):
            try:
                ends.append((near.optimum(changed_by(change)), change))
            except CalibrateError:
                ends.append((centre(), 0.0))
        (high, up), (low, down) = ends
        return dict(zip(free, np.round((high - low) / (up - down), 8) + 0.0)) if up != down else None

    def to_constant(key: str, value: float) -> dict[str, Figure] | None:
        step = _CONSTANT_STEP * (abs(_size(key, value)) or 0.1)
        return slope(step, lambda change: case.with_constants({key: value + change}))

    inputs = {
        key: value
        for key, value in case.constants.items()
        if f"constant:{key}" in (case.plan.used if key in written else case.plan.decisive)
        and key not in case.pooled_keys
        and np.isfinite(value)
    }
    constants = {}
    for done, (key, value) in enumerate(inputs.items()):
        report("slopes", done, len(inputs))
        constants[key] = to_constant(key, value)
    by_target = (
        slope(_TARGET_STEP, lambda change: replace(case, shift=case.shift + change)) if has_target(case) else None
    )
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


def _neighbourhood(found: Calibrated, structures: Structures) -> Neighbourhood:
    """The noise of a sampler would swamp a difference. SORM stands in for it or, where that does not apply, FORM."""
    x, method, settings = found.analysis.x, structures.full.method, structures.case.settings
    model = beta_model(structures, x, fineness=_FINENESS)
    while found.function.model.checks_each_step and (surer := model.surer(x)):
        model = surer
    near = Neighbourhood(model, lighter(method), found.function.choice, is_slight=True)
    if not method.is_noisy:
        return near
    with suppress(CalibrateError):
        if (by_sorm := replace(near, method=Sorm(settings.sorm_formula, settings.sorm_fit))).stand_in:
            return by_sorm
    return replace(near, method=Form())
