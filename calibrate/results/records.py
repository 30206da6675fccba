"""The records of result.json. docs/commands.md says what each key means.

A key that was never set is left out of the file, and one that a later release adds is kept, so a saved result is
written back exactly as it was read.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from pydantic.json_schema import SkipJsonSchema

from .. import limits
from ..errors import Notice
from .base import Figure, Record
from .calculator import Calculator
from .components import Block

RESULT_FORMAT: Literal[1] = 1
#: A factor's value. A member of a map that has no answer has NaN, and null in the file.
Value = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    WithJsonSchema({"type": ["number", "null"]}),
]


class Statistics(Record):
    """Weighted statistics of the β that count, over the components of non-zero weight."""

    mean: float
    sd: float
    min: float
    max: float
    share_below_target: Figure


class Range(Record):
    """The weighted mean, the least and the greatest of a value over the components."""

    mean: Figure
    min: Figure
    max: Figure


class Deviation(Record):
    """Weighted statistics of β − β_T, over the β that count."""

    mean: float
    sd: float
    min: float
    max: float


class Stage(Record):
    """Today's factors or the rounded ones, and what they give."""

    factors: dict[str, Value]
    objective: Figure
    beta: Statistics
    deviation: Deviation | None = None
    step: Figure = None
    #: Where the factors have steps of their own: each one's, by its entry in [factors].
    steps: dict[str, float] = {}
    design_change: dict[str, Figure] = {}
    design_totals: dict[str, int] = {}


class CodeTable(Record):
    """One of [[report.tables]]. A cell that no component has is None."""

    title: str
    rows: list[str | float]
    columns: list[str | float]
    values: list[list[Figure]]
    #: The names that the rows and any columns go by.
    by: list[str] = Field(min_length=1)
    formula: str
    decimals: int = Field(ge=0, le=10)


class ActiveLimit(Record):
    """A bound, a constraint or the limit on β that holds the optimum, with its Lagrange multiplier."""

    kind: Literal["lower", "upper", "constraint", "beta"]
    name: str
    multiplier: Figure


class OtherOptimum(Record):
    """Another local optimum that the search found."""

    factors: dict[str, float]
    objective: Figure


class Format(Record):
    """For each factor with `classes`, the labels that share a value; and the factors that differ from today's."""

    classes: dict[str, list[list[str]]]
    changed: list[str]

    @property
    def identity(self) -> Hashable:
        """A value that is equal for equal formats, whatever the order of their classes."""
        groupings = [frozenset(map(frozenset, classes)) for classes in self.classes.values()]
        return tuple(groupings) or tuple(self.changed)


class RunnerUp(Format):
    """A format that is next to the best, with its calibrated factors and its objective."""

    factors: dict[str, float]
    objective: float


class Wins(Format):
    """A format, with the share of the uncertainty draws in which it is the best."""

    share: float


class Effect(Record):
    """The change in each factor if one input, which has this value, is 10 % higher."""

    input: str
    value: float
    change: dict[str, Figure]


class Slopes(Record):
    """The derivatives of the calibrated factors with respect to the target β and to the constants."""

    beta: dict[str, Figure] | None
    constants: dict[str, dict[str, Figure] | None]
    #: The greatest effect on any factor first.
    ranking: list[Effect] = []


class WorstComponent(Record):
    """One of the least reliable components, with its β at the run's factors and at today's."""

    component: str
    #: From 1, through all the groups.
    number: int | None = None
    limit_state: str | None
    weight: float
    beta: float
    beta_start: Figure
    target: Figure


class GroupSummary(Record):
    """The weight of one group, the statistics of its β, and the changes in its design values."""

    weight: float
    beta: Statistics | None
    beta_start: Statistics | None = None
    design_change: dict[str, Figure] = {}


class Cell(Record):
    """One cell of the table of mean β by label. Its other keys are the labels' names."""

    weight: float
    beta_start: Figure
    beta: Figure
    beta_rounded: Figure = None
    #: Where the run has several targets: the mean target of each of the three above, by its key.
    mean_targets: dict[str, Figure] = {}


class Histogram(Record):
    """The shares of the weight between `edges`, for the β that count. Its lists are named as a `Cell`'s keys are."""

    #: The run has several targets, so the edges are values of β − β_T.
    of_deviation: bool
    edges: list[float]
    beta: list[float]
    beta_start: list[float] | None = None
    beta_rounded: list[float] | None = None


class Comparison(Record):
    """One component's β by FORM and by sampling, with the CoV of the sampled failure probability."""

    component: str
    limit_state: str | None
    beta_form: float
    beta_sampled: float
    pf_cov: Figure


class Verification(Record):
    """The check of β by sampling: how many were checked, and those that differ most."""

    checked: int
    largest_difference: float
    largest: list[Comparison]


class Accuracy(Record):
    """The default check of FORM or SORM. Differences are the reported β less a better one: positive is unsafe."""

    #: Weighted mean and greatest, by the surface's curvature or, where that was in doubt, by sampling.
    bias: Figure
    largest: Figure
    screened: int
    sampled: int
    #: In a calibration: each free factor as it would be with the true β, and whether the limits would then hold.
    factors: dict[str, float] | None = None
    feasible: bool = True


class FactorInterval(Record):
    """The spread of one factor over the uncertainty draws, and each uncertain input's share in it."""

    interval: tuple[float, float]
    median: float
    sd: Figure
    driver: str | None
    shares: dict[str, float]


class Uncertainty(Record):
    """The factors' intervals at the confidence `level`, from calibrating again for each draw of uncertain inputs."""

    draws: int
    failed: int
    level: float
    seed: int
    factors: dict[str, FactorInterval]
    #: Where a format is chosen: those that win, the most frequent first.
    choices: list[Wins] = []


class Contour(Record):
    """The objective and the violation of the limits, on a grid of one or two free factors."""

    factors: list[str]
    axes: list[list[float]]
    objective: list[Figure] | list[list[Figure]]
    violation: list[Figure] | list[list[Figure]]
    sampled: bool


class LifeCurve(Record):
    """Weighted mean β: from the start to the end of each step, and of an average year within it."""

    cumulative: list[Figure]
    annual: list[Figure]


class Life(Record):
    """The weighted mean β over the years of a life, at the run's factors and at today's."""

    #: The end of each step, in years from the start of the limit states' `lowest`.
    years: list[float]
    #: The components that it is drawn for.
    count: int
    beta: LifeCurve
    beta_start: LifeCurve | None


class Proposal(Record):
    """The partial factors and combination factors ψ that the design-value method gives for one group."""

    group: str | None
    factors: dict[str, Figure]
    psi: dict[str, Figure]
    #: The design values of variables whose nominal value is zero, which no factor can give.
    values: dict[str, Figure] = {}
    #: Given where a group's limit states have different targets, and so different factors.
    limit_states: list[str] = []


class DesignValues(Record):
    """The result of `calibrate design-values`: the proposed factors, and the β of the designs that follow."""

    proposals: list[Proposal] = Field(min_length=1)
    check: Statistics


class Moments(Record):
    """The result of `calibrate moments`: the mean and CoV of the formula `of`, over the components."""

    of: str
    k: Figure
    mean: Range
    cov: Range


class ExplainedVariable(Record):
    """One variable of an explained component, with the steps from what was written to what is analysed."""

    dist: str
    #: As analysed.
    mean: Figure
    sd: Figure
    nominal: Figure
    steps: list[str]


class ExplainedTarget(Record):
    """The target of an explained component, with the steps by which it follows from the study."""

    #: None where there is none, or the limit states differ in it.
    beta: Figure
    period: Figure
    steps: list[str]
    limit_states: dict[str, float] = {}


class Explanation(Record):
    """One component, from what was written to what is analysed, at today's factors."""

    component: int
    description: str
    group: str | None
    values: dict[str, float | str | None]
    constants: dict[str, float]
    factors: dict[str, float]
    variables: dict[str, ExplainedVariable]
    target: ExplainedTarget
    define: dict[str, Figure]
    design: dict[str, Figure]
    formulas: dict[str, str]
    origins: dict[str, str]
    #: By input, its `source`.
    sources: dict[str, str] = {}


class Run(Record):
    """The result for one case: one scenario, at one value of each swept name that is not pooled."""

    case: dict[str, float | str]
    converged: bool
    factors: dict[str, Value]
    objective: Figure
    beta: Statistics | None
    rounded: Stage | None
    warnings: list[Notice]
    pooled: list[str]
    count: int
    target: Range | None
    method: str
    #: The lowest and the highest target of a limit state that never governs, where they lie beyond `target`.
    other_targets: list[float] = []
    #: The years that β is for. Where components differ in that, it is None and `periods` lists them.
    period: Figure = None
    periods: list[float] = []
    objective_name: str = ""
    deviation: Deviation | None = None
    #: The scenario that `start` is, if the study names one.
    baseline: str | None = None
    #: With a baseline: the entries of [factors] that none of this run's formulas use.
    unused: list[str] = []
    tables: list[CodeTable] = []
    start: Stage | None = None
    design_change: dict[str, Figure] = {}
    #: The design values whose change is that of their weighted total, with the number of members that newly need one.
    design_totals: dict[str, int] = {}
    #: The design values with which β rises. Earlier releases did not tell.
    materials: list[str] | None = None
    active: list[ActiveLimit] = []
    other_optima: list[OtherOptimum] = []
    determined: list[str] = []
    evaluations: int = 0
    #: Where a format is chosen: the best, whether no better one exists, and the next best.
    classes: dict[str, list[list[str]]] = {}
    changed: list[str] = []
    proven: bool | None = None
    runners_up: list[RunnerUp] = []
    #: Of a map, for each free member.
    verdicts: dict[str, Literal["converged", "at-bound", "no-effect", "stalled", "no-answer"]] = {}
    #: Under line sampling, how many components had a β from importance sampling instead.
    by_importance: int = 0
    #: Under a sampling method, each free factor's standard error.
    factor_error: dict[str, float] | None = None
    slopes: Slopes | None = None
    worst: list[WorstComponent] = []
    importance: dict[str, Figure] = {}
    groups: dict[str, GroupSummary] = {}
    beta_by: list[Cell] = []
    histogram: Histogram | None = None
    #: Under the cost objective, whether the cost's own minimum or the floor on β sets the factors.
    governs: Literal["cost", "safety"] | None = None
    #: Under the cost objective with several limit states, the weighted mean β that the optimum implies for each.
    limit_states: dict[str, float] = {}
    accuracy: Accuracy | None = None
    verification: Verification | None = None
    uncertainty: Uncertainty | None = None
    contour: Contour | None = None
    life: Life | None = None
    calculator: Calculator | None = None
    design_values: DesignValues | None = None
    moments: Moments | None = None
    model_calls: int | None = None
    explanation: Explanation | None = None
    #: The components, as columns. None in a summary.
    blocks: SkipJsonSchema[list[Block] | None] = Field(default=None, exclude=True)

    @property
    def is_held(self) -> bool:
        """Whether this is a scenario that holds every factor fixed, among others that calibrate."""
        return self.start is not None and not self.evaluations

    @property
    def today(self) -> Stage | None:
        """The stage to compare the run with, or None if the run holds every factor and has no other baseline."""
        is_compared = not self.is_held or self.baseline not in (None, self.case.get("scenario"))
        return self.start if is_compared else None

    @property
    def has_several_targets(self) -> bool:
        """Whether its targets differ. It is false for a result of an earlier release, which has no `deviation`."""
        targets_differ = self.target is not None and (self.target.max or 0) - (self.target.min or 0) > 1e-9
        return self.deviation is not None and (targets_differ or bool(self.other_targets))

    def warned(self, notices: list[Notice]) -> Run:
        """Return a copy with these warnings added."""
        return self.having(warnings=[*self.warnings, *notices])


class AxisInputs(Record):
    """One axis or table of a group's design space, as it was read."""

    names: list[str]
    keys: list[str]
    count: int
    values: list[list[float | str]] = []
    weights: list[float] = []
    #: Where they are formulas.
    ends: tuple[float | str, float | str] | None = None


class CorrelationInputs(Record):
    """The correlation of two variables, as a number or a formula."""

    between: tuple[str, str]
    rho: float | str


class GroupInputs(Record):
    """The inputs of one group, including those that it takes from the study's top level."""

    name: str | None
    weight: float
    space: list[AxisInputs]
    #: It multiplies the weights that the axes give.
    weight_formula: str | None = None
    variables: dict[str, dict[str, Any]]
    correlation: list[CorrelationInputs]
    define: dict[str, Any]
    design: dict[str, Any]
    limit_states: dict[str, Any]
    survived: dict[str, Any] = {}
    #: By input, its `source`.
    sources: dict[str, str] = {}
    target: dict[str, Any]


class FactorInputs(Record):
    """A factor's start and bounds, and whether it is calibrated."""

    start: float
    min: Figure
    max: Figure
    free: bool


class NamedTarget(Record):
    """A target from the library that the study uses, with its source."""

    name: str
    beta: float
    period: int | float | None
    description: str
    source: str
    standing: str


class NamedModel(Record):
    """A model of a variable from the library that the study uses, with its source."""

    name: str
    description: str
    source: str
    standing: str


class Inputs(Record):
    """What a result rests on: the study as it was read, its files' hashes, the settings and the versions."""

    name: str
    text: str | None
    set: dict[str, Any]
    constants: dict[str, float]
    factors: dict[str, FactorInputs]
    calibration: dict[str, Any]
    named_targets: list[NamedTarget]
    groups: list[GroupInputs] = Field(min_length=1)
    sha256: dict[str, str]
    versions: dict[str, str]
    fingerprint: str | None = None
    models: list[NamedModel] = []
    #: The definitions that are given with each component.
    show: list[str] = []
    #: Each scenario's own inputs, and what it says of itself. The others here are then the first scenario's.
    scenarios: dict[str, Inputs] = {}
    description: str = ""
    #: The scenario's key `set`.
    scenario_set: dict[str, Any] = {}

    @property
    def free(self) -> list[str]:
        """The names of the factors that are calibrated."""
        return [name for name, factor in self.factors.items() if factor.free]

    @property
    def maps(self) -> list[str]:
        """The entries of [factors] that have too many members to list."""
        counts = Counter(name.partition("[")[0] for name in self.factors)
        return [entry for entry, count in counts.items() if count > limits.MEMBERS]

    @property
    def listed(self) -> dict[str, FactorInputs]:
        """The factors that tables and figures show one by one."""
        maps = self.maps
        return {name: factor for name, factor in self.factors.items() if name.partition("[")[0] not in maps}

    @model_validator(mode="after")
    def _has_its_settings(self) -> Self:
        for key in {"objective", "method", "combine", "verify"} - self.calibration.keys():
            raise ValueError(f"'calibration.{key}' is missing")
        return self


class Control(Record):
    """One thing that a reader of the explorer can move, by its what-if name."""

    name: str
    #: None stands for "as in the study", where the study has no single number for it.
    values: list[float | str | None] = Field(min_length=1)
    #: The index of the value that the report shows.
    start: int = Field(ge=0)
    is_target: bool = False


class Answer(Record):
    """What the engine gave for one value of each control: a run, or the reason why there is none."""

    #: An index for each control.
    choice: list[int]
    #: The values of --set and --objective that give this answer.
    set: dict[str, float | str]
    run: Run | None = None
    refusal: str = ""
    #: The targets that its variant's `target_codes` stand for.
    targets: list[float] = []


class Variant(Record):
    """The answers that differ in their target alone, and the curves with which typed factors are judged for them."""

    answers: list[Answer] = Field(min_length=1)
    calculator: Calculator
    #: For each part of the calculator, each of its limit states and each component: an index into `Answer.targets`.
    target_codes: list[list[list[int]]] = []


class ExploredScenario(Record):
    """The explorer's controls for one scenario, and the answers that were computed for their values."""

    name: str | None
    controls: list[Control]
    variants: list[Variant] = Field(min_length=1)
    #: Why the target cannot be moved, if it cannot.
    remark: str = ""


class Explorer(Record):
    """What explorer.html is made from."""

    #: Why there is no explorer. It then has nothing else.
    refused: str = ""
    #: The words that follow "calibrate" in the command of every answer. Empty for a study that only Python can run.
    command: list[str] = []
    scenarios: list[ExploredScenario] = []


_ANALYSED = ("beta", "objective_name", "worst", "importance")
_NEEDED = {
    "run": (*_ANALYSED, "start", "design_change", "active"),
    "assess": _ANALYSED,
    "design-values": ("beta", "target", "design_values"),
    "moments": ("moments",),
    "explain": ("explanation",),
}


def featured_among(runs: Sequence[tuple[Hashable, bool]]) -> list[int]:
    """Return the index of the run that stands for each scenario's sweep.

    That is the middle one, of the pooled runs if there are any. Each run is given as its scenario and whether it is
    pooled.
    """
    by_scenario: dict[Hashable, list[int]] = {}
    for i, (scenario, _) in enumerate(runs):
        by_scenario.setdefault(scenario, []).append(i)
    candidates = [[i for i in indices if runs[i][1]] or indices for indices in by_scenario.values()]
    return [indices[(len(indices) - 1) // 2] for indices in candidates]


class Outcome(Record):
    """A whole result: every run of one command."""

    format: Literal[1]
    command: Literal["run", "assess", "design-values", "moments", "explain"]
    title: str
    description: str
    notes: list[str]
    runs: list[Run] = Field(min_length=1)
    study: Inputs
    explorer: Explorer | None = None

    def inputs_of(self, run: Run) -> Inputs:
        """Return the inputs of the run's scenario, or the study's if it has no scenarios."""
        return self.inputs_of_scenario(run.case.get("scenario"))

    def inputs_of_scenario(self, name: object) -> Inputs:
        """Return the inputs of the scenario with this name, or the study's if it has no scenarios."""
        return self.study.scenarios.get(str(name), self.study)

    @property
    def featured_indices(self) -> list[int]:
        """The index of the run that stands for each scenario."""
        return featured_among([(id(self.inputs_of(run)), bool(run.pooled)) for run in self.runs])

    @property
    def leading_index(self) -> int:
        """The index of the run that a report leads with. A baseline that only holds today's factors is passed over."""
        indices = self.featured_indices
        return next((i for i in indices if self.runs[i].today or not self.runs[i].baseline), indices[0])

    @property
    def featured(self) -> Run:
        """The run that a report leads with."""
        return self.runs[self.leading_index]

    @property
    def free(self) -> list[str]:
        """The listed factors that are free in any scenario."""
        factors_by_scenario = [inputs.listed for inputs in self.study.scenarios.values() or [self.study]]
        return list(
            dict.fromkeys(name for factors in factors_by_scenario for name, factor in factors.items() if factor.free)
        )

    @model_validator(mode="after")
    def _runs_suit_the_command(self) -> Self:
        """Refuse a result in which a run lacks a key that its command writes, or a stage lacks a factor."""
        for run in self.runs:
            for key in _NEEDED[self.command]:
                if key not in run.model_fields_set or getattr(run, key) is None:
                    raise ValueError(f"'{key}' is missing")
            for stage in filter(None, (run if run.baseline else run.start, run.rounded)):
                for name in self.inputs_of(run).factors.keys() - (stage.factors.keys() & run.factors.keys()):
                    raise ValueError(f"the factor '{name}' is missing")
        return self


class LimitStateRecord(Record):
    """One limit state of a component: its β, failure probability, sensitivity factors α and design point."""

    beta: Figure
    pf: Figure
    alpha: dict[str, Figure]
    design_point: dict[str, Figure]


class Component(Record):
    """A row of a run's `components`. Only the keys that every command writes are listed."""

    group: str | None
    values: dict[str, float | str | None]
    weight: float
    design: dict[str, Figure]
    beta: Figure = None
    pf: Figure = None
    limit_states: dict[str, LimitStateRecord] = {}
