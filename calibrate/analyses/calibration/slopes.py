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
from ...study.compile.setting_warnings import falling_means
from ..common.structures import Structures
from ..common.targets import has_target, wants_current
from .beta_model import beta_model
from .nearby import Neighbourhood, lighter
from .optimum import CalibratedOptimum

#: Steps in β and, relative, in a constant. They are far above the optimiser's tolerance, and still local.
_TARGET_STEP, _CONSTANT_STEP = 0.02, 0.01
_SIZE_OF_ZERO = 0.1  # stands for the size of a constant that is zero, so that it has a step
_DECIMALS = 8  # of a slope; the rest is the noise of the search
_FINENESS = 5  # times as many knots: a slope of the optimum follows the curvature of β, which a cubic gives roughly
_RANKED_BY = 0.1  # the relative change of an input whose effects are compared


def slopes(calibrated: CalibratedOptimum, report: Progress) -> Slopes:
    """Return the slope of each optimal factor to the target β and to each input, with the inputs ranked by effect."""
    free, written_constants = calibrated.function.structures.free, calibrated.function.structures.case.constants
    case = calibrated.function.structures.case.with_every_statistic()
    neighbourhood = _neighbourhood(calibrated, Structures.of(case, free))
    centre = cache(lambda: neighbourhood.optimum(case))

    def slope(step: float, changed_by: Callable[[float], Case]) -> dict[str, Figure] | None:
        """Return each factor's slope to one change, by a central difference.

        It is one-sided if a side has no optimum.
        """
        sides = []
        for change in (step, -step):
            try:
                sides.append((neighbourhood.optimum(changed_by(change)), change))
            except CalibrateError:
                sides.append((centre(), 0.0))
        (high, up), (low, down) = sides
        return dict(zip(free, np.round((high - low) / (up - down), _DECIMALS) + 0.0)) if up != down else None

    def to_constant(key: str, value: float) -> dict[str, Figure] | None:
        step = _CONSTANT_STEP * (abs(_size(key, value)) or _SIZE_OF_ZERO)
        return slope(step, lambda change: case.with_constants({key: value + change}))

    inputs = {
        key: value
        for key, value in case.constants.items()
        if f"constant:{key}" in (case.plan.used if key in written_constants else case.plan.decisive)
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
    """Return the amount that a relative change of an input is a share of.

    That is mostly its value. For a fractile it is the nearer tail. For mu it is 1, since a change of mu is a relative
    change of the median.
    """
    return min(value, 1 - value) if key.endswith(".fractile") else 1.0 if key.endswith(".mu") else value


def _ranking(slopes: Mapping[str, Mapping[str, Figure] | None], values: Mapping[str, float]) -> list[Effect]:
    """Return the change in the factors for the same relative change of each input, the largest effect first."""
    effects = [
        Effect(
            input=key,
            value=values[key],
            change={
                name: _RANKED_BY * _size(key, values[key]) * (slope or 0) + 0.0 for name, slope in factor_slopes.items()
            },
        )
        for key, factor_slopes in slopes.items()
        if factor_slopes
    ]
    return sorted(effects, key=lambda effect: -max(abs(change or 0) for change in effect.change.values()))


def slope_warnings(case: Case) -> list[Notice]:
    """Return warnings for slopes that move more than their own input: a load's mean, or the target."""
    notices = list(falling_means(case.plan, None, "--slopes: the slope to a CoV"))
    if wants_current(case):
        message = (
            '--slopes: an input that moves today\'s β moves the target "current" with it, so its slope can be small. '
            "To keep the target, state it as a number"
        )
        notices.append(Notice("ambiguous", message))
    return list(dict.fromkeys(notices)) + _separate_targets(case)


def _separate_targets(case: Case) -> list[Notice]:
    """Return a warning if some groups have their own targets. The slope moves those too, and `--set beta` does not."""
    groups = [group for group in case.plan.groups if group.is_first]
    group_names = [str(group.name) for group in groups if not all(aim.inherited for aim in group.aims.values())]
    if not group_names or not case.plan.knows("target.beta"):
        return []
    message = (
        "--slopes: the slope to the target raises every target together, also in the groups that state a separate one "
        f"({', '.join(group_names[:8])}). --set beta does not change those groups. For the slope to one target alone, "
        "write that target as a constant"
    )
    return [Notice("ambiguous", message)]


def _neighbourhood(calibrated: CalibratedOptimum, structures: Structures) -> Neighbourhood:
    """Return the neighbourhood of the optimum in which the slopes are differenced.

    The noise of a sampling method other than line sampling would swamp a difference. SORM stands in for such a method
    or, where SORM does not apply, FORM.
    """
    x, method, settings = calibrated.analysis.x, structures.full.method, structures.case.settings
    model = beta_model(structures, x, fineness=_FINENESS)
    while calibrated.function.model.checks_each_step and (surer := model.surer(x)):
        model = surer
    neighbourhood = Neighbourhood(model, lighter(method), calibrated.function.choice, is_slight=True)
    if not method.is_noisy:
        return neighbourhood
    with suppress(CalibrateError):
        if (by_sorm := replace(neighbourhood, method=Sorm(settings.sorm_formula, settings.sorm_fit))).stand_in:
            return by_sorm
    return replace(neighbourhood, method=Form())
