"""Every input of one run: a scenario's plan, with the settings of its sweep and of the user laid over it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from ... import limits
from ...errors import InputError, Notice
from ...population.model.variables import WHICH_DRAW
from ...population.solving.methods import Form, LineSampling, MeanValue, Method, Sampler, Sorm
from ...population.solving.state import Options
from ..file import fields
from ..file.entries import Calibration
from ..file.schema import overridden
from ..resolve.baseline import values_today
from ..resolve.draws import Draws
from ..resolve.settings import MAX_CHANGES, OBJECTIVE, Cell, Setting, Slot, cells, starts_from, winners
from ..resolve.what_ifs import Opening
from .compiled_study import CompiledStudy
from .formats import check_format, whole_number
from .plan import Plan
from .setting_warnings import setting_warnings

#: The what-if name of a number that is added to every target. It keeps the differences between the targets.
TARGET_SHIFT = "target.shift"


@dataclass(frozen=True)
class Case:
    """All the inputs of one run, after the sweep, --set and the command's options have been applied."""

    plan: Plan
    settings: Calibration
    constants: dict[str, float]
    factors: dict[str, float]  # start values
    #: By limit state, what replaces the top-level target.
    targets: dict[str, float] = field(default_factory=dict)
    #: By factor with `per`, the most values that its members may have.
    classes: dict[str, int] = field(default_factory=dict)
    shift: float = 0.0  # added to every target, before any conversion
    label: dict[str, Any] = field(default_factory=dict)
    #: By swept name, the constants that it sets and the values that form one population.
    pooled: dict[str, tuple[tuple[str, ...], tuple[float, ...]]] = field(default_factory=dict)
    #: The setting that each slot has its value from, where that is not the study's own.
    winners: dict[Slot, Setting] = field(default_factory=dict)
    #: The keys of [calibration] that a flag has replaced.
    flags: tuple[str, ...] = ()
    #: In an uncertainty draw, the constants as they were before it.
    undrawn: dict[str, float] | None = None
    #: The labels to tabulate β by.
    by: tuple[str, ...] = ()
    #: The report gives its evidence for this run.
    is_featured: bool = False
    notices: tuple[Notice, ...] = ()
    #: Today's code with this run's settings, if that is another scenario.
    baseline: Case | None = None

    @cached_property
    def factors_today(self) -> dict[str, float]:
        """Today's value of each of its factors that has one."""
        return values_today(self.factors, self.baseline.factors) if self.baseline else self.factors

    @property
    def importance_sampling(self) -> Sampler:
        """The run's importance sampler, which also checks other methods and stands in for line sampling."""
        return Sampler("importance", self.settings.seed, self.settings.samples, self.settings.target_cov)

    @property
    def method(self) -> Method:
        """The reliability method that the settings name, with its options."""
        match self.settings.method:
            case "form":
                return Form()
            case "sorm":
                return Sorm(self.settings.sorm_formula, self.settings.sorm_fit)
            case "mvfosm":
                return MeanValue()
            case "line-sampling":
                return LineSampling(self.importance_sampling)
        return replace(self.importance_sampling, name=self.settings.method)

    @property
    def options(self) -> Options:
        """The options with which each component is analysed."""
        return Options(self.method, self.settings.combine, self.settings.search, self.settings.check_design_points)

    @property
    def size(self) -> int:
        """The number of its components."""
        return self.plan.size * math.prod(len(values) for _, values in self.pooled.values())

    @property
    def steps(self) -> dict[str, float]:
        """By entry of [factors], the step of each free one that is rounded."""
        free = dict.fromkeys(name.partition("[")[0] for name in self.plan.free)
        steps = {entry: self.plan.spec.factors[entry].round_to or self.settings.round_to for entry in free}
        return {entry: step for entry, step in steps.items() if step}

    @property
    def chooses_format(self) -> bool:
        """Whether the run also chooses which factors change, or which members share a value."""
        return self.settings.max_changes is not None or bool(self.classes)

    @property
    def pooled_keys(self) -> set[str]:
        """The constants that the pooled sweeps set."""
        return {key for keys, _ in self.pooled.values() for key in keys}

    def describe(self) -> str:
        """Return the run's label as text, such as "scenario = draft, beta = 3.8"."""
        return ", ".join(
            f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:g}"
            for name, value in self.label.items()
        )

    def detached(self) -> Callable[[CompiledStudy], Case]:
        """Return a function that rebuilds this case from a worker's own copy of the study, so that no plan is sent."""
        inputs = {key: value for key, value in vars(self).items() if key not in ("plan", "baseline", "factors_today")}
        return partial(
            _attached,
            self.plan.scenario,
            self.plan.opening,
            inputs,
            self.baseline.detached() if self.baseline else None,
        )

    def with_constants(self, changes: Mapping[str, float]) -> Case:
        """Return the case with these constants changed, as if the file had been edited.

        A factor's start that names a constant follows it, unless that start has been set itself.
        """
        constants = self.constants | dict(changes)
        start_constants = {
            name: keys for name, keys in self.plan.start_constants.items() if Slot("factor", name) not in self.winners
        }
        for name, keys in start_constants.items():
            for key in keys & self.pooled_keys:
                raise InputError(f"sweep.pool: {key} is the start of {name}, which has only one; do not pool it")
        baseline = self.baseline and self.baseline.with_constants(self._as_today(changes))
        return replace(
            self, constants=constants, factors=self.factors | starts_from(constants, start_constants), baseline=baseline
        )

    def _as_today(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Return the changes that also apply to the baseline: those to constants that it shares, and to draws."""
        baseline_constants = self.baseline.constants if self.baseline else {}
        return {
            key: value
            for key, value in changes.items()
            if key.endswith(WHICH_DRAW)
            or (
                key in baseline_constants
                and (
                    baseline_constants[key] == self.constants[key]
                    or math.isnan(baseline_constants[key] + self.constants[key])
                )
            )
        }

    def with_every_statistic(self) -> Case:
        """Return the same run, in which each number of its variables and short tables is a constant."""
        plan = self.plan.opened(self.plan.opening._replace(statistics=True))
        baseline = self.baseline and self.baseline.with_every_statistic()
        return replace(self, plan=plan, constants=plan.constants | self.constants, baseline=baseline)

    def draws(self) -> Draws:
        """Return the draws of this run's uncertain inputs."""
        return Draws.of(self.plan.beliefs, self.constants, self.plan.constants, self.pooled_keys)

    def with_draw(self, changes: Mapping[str, float]) -> Case:
        """Return the case with one draw's constants. What the code fixes still uses the `undrawn` ones."""
        baseline = self.baseline and self.baseline.with_draw(self._as_today(changes))
        return replace(self, constants=self.constants | dict(changes), undrawn=self.constants, baseline=baseline)


Attach = Callable[[CompiledStudy], Case]


def _attached(
    scenario: str | None, opening: Opening, inputs: dict[str, Any], baseline: Attach | None, study: CompiledStudy
) -> Case:
    """Return the case that `Case.detached` took apart, with its plan from `study`."""
    return Case(study.every_plan[scenario].opened(opening), **inputs, baseline=baseline and baseline(study))


def make_cases(
    plans: Sequence[Plan],
    options: Mapping[str, Any],
    pins: Mapping[str, Any],
    by: Any = None,
    baseline: Plan | None = None,
) -> list[Case]:
    """Return a case for each run of each scenario.

    `options` replace keys of [calibration], `pins` are the values of --set and --objective, and `by` is --by.
    """
    shift = _target_shift(plans, pins)
    if shift is not None:
        pins = {name: value for name, value in pins.items() if name != TARGET_SHIFT}
    cases, plans = [], [_able_to_set(plan, pins) for plan in plans]
    all_plans = [*plans, *([_able_to_set(baseline, pins)] if baseline else [])]
    for plan in plans:
        # A name that only other scenarios have is no mistake.
        applicable_names = [
            name for name in pins if plan.knows(name) or not any(other_plan.knows(name) for other_plan in all_plans)
        ]
        baseline_names = [name for name in pins if baseline and all_plans[-1].knows(name)]
        notices = [
            Notice("unused", f"--set {name} does not apply to this scenario")
            for name in pins
            if name not in applicable_names + baseline_names
        ]
        base = replace(
            _as_written(plan, options),
            label={} if plan.scenario is None else {"scenario": plan.scenario},
            flags=tuple(key for key, value in options.items() if value is not None),
            by=_labels(plan, by),
            notices=tuple(notices),
            shift=shift or 0.0,
        )

        scenario_pins = {name: pins[name] for name in applicable_names}
        for cell in cells(plan.addresses, plan.sweep, plan.spec.sweep.pool, scenario_pins):
            case = _with_cell(base, cell)
            if (
                shift
                and not case.targets
                and all(aim.beta is None for group in plan.groups for aim in group.aims.values())
            ):
                notice = Notice("unused", f"--set {TARGET_SHIFT} has no effect, because this run has no target")
                case = replace(case, notices=(*case.notices, notice))
            if baseline and baseline.scenario != plan.scenario:
                case = with_baseline(
                    case, baseline, [setting for setting in cell.settings if setting.origin == "sweep"], pins
                )
            check_format(case.plan, case.settings.max_changes, case.classes, case.factors, case.factors_today)
            cases.append(case)
        if len(cases) > limits.RUNS:
            raise InputError(f"scenarios: their runs together are above the limit of {limits.RUNS:,}")
    return cases


def _target_shift(plans: Sequence[Plan], pins: Mapping[str, Any]) -> float | None:
    """Return the value of --set target.shift, or None if it is not given or names a key of a variable or a group."""
    if TARGET_SHIFT not in pins or any("target" in {*plan.spec.variables, *plan.spec.groups} for plan in plans):
        return None
    if any(plan.has_current_target for plan in plans):
        raise InputError(f'--set {TARGET_SHIFT}: a target of "current" cannot be shifted; set beta to a number')
    try:
        return fields.number(pins[TARGET_SHIFT])
    except ValueError as error:
        raise InputError(f"--set {TARGET_SHIFT}: {error}") from None


def _as_written(plan: Plan, options: Mapping[str, Any]) -> Case:
    """Return a plan's case before any sweep or --set, with `options` in place of keys of [calibration]."""
    starts = {name: float(factor.start) for name, factor in plan.factors.items()}
    return Case(plan, overridden("calibration", plan.spec.calibration, **options), dict(plan.constants), starts)


def with_baseline(case: Case, plan: Plan, swept: Sequence[Setting], pins: Mapping[str, Any]) -> Case:
    """Return the case with its baseline, which is today's code as `plan` describes it.

    The baseline takes the run's sweep values and --set, as far as they are constants or factors of it.
    """
    uncertain_inputs = (case.plan.spec.uncertainty and case.plan.spec.uncertainty.model_extra) or {}
    plan = _able_to_set(plan, dict.fromkeys([*pins, *(setting.name for setting in swept), *uncertain_inputs]))

    def applies(name: str) -> bool:
        return plan.knows(name) and plan.addresses.kind(name) in ("constant", "factor")

    settings = [
        setting._replace(slots=plan.addresses.slots(setting.name)) for setting in swept if applies(setting.name)
    ]
    flags = cells(plan.addresses, {}, (), {name: value for name, value in pins.items() if applies(name)})[0].settings
    today = _with_cell(_as_written(plan, {}), Cell({}, [*settings, *flags]))
    for key in today.plan.used & {f"constant:{key}" for key, value in today.constants.items() if math.isnan(value)}:
        if key[9:] not in today.pooled_keys:
            raise InputError(
                f"baseline: '{plan.scenario}' has no single value for {key[9:]}, which scenario {case.plan.scenario} "
                "neither sweeps nor sets; sweep it at the top level, or make it a constant"
            )
    notices = [
        Notice(
            "ambiguous",
            f"sweep.{setting.name} also changes today's code, since the baseline takes each run's sweep values. "
            "To sweep the factor in this scenario alone, use a separate constant in this scenario's design rule",
        )
        for setting in settings
        if setting.kind == "factor" and setting.name not in plan.sweep
    ]
    return replace(case, baseline=today, notices=(*case.notices, *notices))


def _able_to_set(plan: Plan, pins: Mapping[str, Any]) -> Plan:
    """Return a plan in which these names can be set. A refusal is reported as a mistake in --set."""
    try:
        return plan.able_to_set(pins)
    except InputError as error:
        raise InputError(f"--set: {str(error).removeprefix(f'{plan.source.name}: ')}") from None


def _labels(plan: Plan, by: Any) -> tuple[str, ...]:
    """Return the checked names to tabulate β by: those of --by, or else those of [report]."""
    names = tuple(overridden("report", plan.spec.report, by=by).by)
    try:
        plan.check_labels(names)
    except InputError as error:
        raise InputError(f"--by: {error}") from None
    return names


def _with_cell(base: Case, cell: Cell) -> Case:
    """Return the case for one cell of the sweep, which is one combination of its values together with --set."""
    winning_settings = winners([*base.plan.settings, *cell.settings])

    def values(kind: str) -> dict[str, Any]:
        slot_values = {slot.name: setting.value for slot, setting in winning_settings.items() if slot.kind == kind}
        return {name: value for name, value in slot_values.items() if not isinstance(value, tuple)}

    pools = {
        setting.name: (
            tuple(slot.name for slot, winner in winning_settings.items() if winner is setting),
            setting.value,
        )
        for setting in cell.settings
        if isinstance(setting.value, tuple)
    }
    if (
        pools
        and base.plan.size * math.prod(len(pooled_values) for _, pooled_values in pools.values()) > limits.COMPONENTS
    ):
        raise InputError(f"sweep.pool: the pooled population is above the limit of {limits.COMPONENTS:,} components")

    settings = (
        replace(base.settings, objective=winning_settings[OBJECTIVE].value)
        if OBJECTIVE in winning_settings
        else base.settings
    )
    if settings.objective == "cost" and settings.cost is None:
        raise InputError('calibration.cost: the cost objective needs a formula, such as "1 + 0.03 * z + 100 * pf"')

    if MAX_CHANGES in winning_settings:
        settings = replace(settings, max_changes=whole_number("max_changes", winning_settings[MAX_CHANGES].value, 0))
    classes = {name: members.entry.classes for name, members in base.plan.members.items() if members.entry.classes}
    classes |= {name: whole_number(f"{name}.classes", count, 1) for name, count in values("classes").items()}

    case = replace(
        base,
        label=base.label | cell.label,
        settings=settings,
        factors=base.factors | values("factor"),
        targets=values("target"),
        classes=classes,
        pooled=pools,
        winners=winning_settings,
        notices=(*base.notices, *setting_warnings(base.plan, cell.settings, settings)),
    )
    return case.with_constants(values("constant"))
