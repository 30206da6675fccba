"""From β to what the optimiser sees: a residual, a weight and a slope for every row that counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import CalibrateError, InputError
from ...optimise.objectives import Objective, objective
from ...optimise.task import Response
from ...population.model.batch import Batch
from ...population.model.policy import COST
from ...population.solving.correction import stand_in
from ...population.solving.criterion import Criterion, Judgement
from ...population.solving.inverse import meet_target
from ...probability.marginal import Array
from ...results.records import Stage
from ...study.file.entries import Calibration
from ...study.resolve.settings import objective_name
from ..common.material import design_change
from ..common.structures import Analysis, Structures
from ..common.summary import Tally
from ..common.targets import criterion_today
from ..common.today import Today
from .constraints import Constraints
from .quantities import Quantities, Quantity, Rows
from .todays_values import BaselineValues

_SHARE_THAT_MATTERS = 0.1  # a tenth of a design value or a cost counts about as much as one unit of β


class _Residuals(NamedTuple):
    """What the objective penalises in one batch: β − β_T, an excess of resistance or a cost."""

    values: Array  # (rows, components)
    slopes: Array  # (rows, factors, components)
    unit: float = 1.0  # the residual that counts about as much as 1 in β
    #: For a cost: its curvature through β, and the same for β itself, each as (factors, factors).
    bending: Array | None = None


class Scoring:
    """Judges analyses of one run's structures: against its targets, by its objective, and beside today's code."""

    def __init__(self, structures: Structures, criterion: Criterion, today: Today) -> None:
        self.structures, self.criterion, self.settings = structures, criterion, structures.case.settings
        self.today = today
        self._required: dict[Batch, tuple[Array, Array]] = {}
        self._shared_targets_and_weights: list[Array] = []

    @classmethod
    def of(cls, today: Today) -> Scoring:
        """Return the scoring of the run that `today` belongs to, with any "current" target taken from today's code."""
        return cls(today.run, criterion_today(today), today)

    @cached_property
    def values_today(self) -> Quantities:
        """The quantities that `today(…)` refers to."""
        if self.today.baseline:
            return BaselineValues(self.today, self.criterion)
        return Quantities(self.exact_rows(self.today.analysis))

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.structures, lambda: self.at_start)

    @cached_property
    def at_start(self) -> Quantities:
        """The quantities at the start factors, with slopes to the factors. Today's analysis may lack those slopes."""
        structures = self.structures
        has_slopes = self.today.baseline is None and self.today.states[0].sized.wrt == structures.wrt
        start = self.today.analysis if has_slopes else structures.analyse(structures.start, structures.quick)
        readings = enumerate(zip(start.states, map(stand_in, start.states)))
        return self.quantities(
            [(self.criterion.judge(i, state, beta), slopes) for i, (state, (beta, slopes)) in readings]
        )

    def quantities(self, rows: Rows) -> Quantities:
        return Quantities(rows, lambda: self.values_today)

    @cached_property
    def objective(self) -> Objective:
        kind = self.settings.objective
        return objective(_guarded(kind) if callable(kind) else kind, self.settings.c)

    @property
    def shortfall(self) -> float | None:
        """How far any β may fall below its target, or None if there is no such limit."""
        max_shortfall = self.settings.max_shortfall
        return 0.0 if max_shortfall is None and self.settings.objective == "floor" else max_shortfall

    def response(self, x: Array, quantities: Quantities) -> Response:
        """Return the residuals, targets, weights and slopes of all the weighted components, as flat arrays."""
        parts, units, bendings = [], [], list[Any]()
        for index, (judgement, slopes) in enumerate(quantities.rows):
            residuals, weights = self.residuals(x, quantities, index), judgement.weights
            target = judgement.counted(judgement.beta if judgement.target is None else judgement.target)
            if len(residuals.values) < len(weights):  # a cost belongs to the whole component
                target, weights = target[:1], judgement.state.batch.weights[None]
            floor = (judgement.margin, slopes) if self.shortfall is not None else (judgement.margin[:0], slopes[:0])
            weighted_rows = slice(None) if weights.all() else np.flatnonzero(weights[0])
            parts.append(
                [
                    _flat(array[..., weighted_rows])
                    for array in (residuals.values, target, weights, residuals.slopes, *floor)
                ]
            )
            units.append(residuals.unit)
            bendings += [residuals.bending] * (residuals.bending is not None)
        columns = parts[0] if len(parts) == 1 else [np.concatenate(column, axis=-1) for column in zip(*parts)]
        # A search keeps many responses, which mostly have the same targets and weights.
        if not (
            self._shared_targets_and_weights
            and all(map(np.array_equal, self._shared_targets_and_weights, columns[1:3]))
        ):
            self._shared_targets_and_weights = columns[1:3]
        response = Response(
            columns[0],
            self._shared_targets_and_weights[0],
            self._shared_targets_and_weights[1],
            columns[3],
            columns[4],
            columns[5],
            max(units),
        )
        bending = np.sum(bendings, axis=0) if bendings else None
        return response if bending is None else replace(response, curvature=bending[0], noticed=bending[1])

    def exact_rows(self, analysis: Analysis) -> Rows:
        """Return each batch's judgement by the chosen method's own β.

        The slopes that go with it are not for a search.
        """
        return [
            (judgement, judgement.state.slopes[: len(judgement.beta)])
            for judgement in self.criterion.judge_all(analysis.states)
        ]

    def score(self, analysis: Analysis) -> float | None:
        """Return the objective for an analysis, or None if there is neither a target nor a cost."""
        if self.criterion.targets is None and self.settings.objective != "cost":
            return None
        return self._total(self.response(analysis.x, self.quantities(self.exact_rows(analysis))))

    def _total(self, response: Response) -> float:
        with np.errstate(all="ignore"):
            return float(np.sum(response.weights * self.objective.terms(response.residual, response.target)[0]))

    def stage(self, analysis: Analysis) -> Stage:
        """Return the record of one set of factors: its objective, its β and its designs against today's."""
        tally, factors = Tally(self.criterion.judge_all(analysis.states)), self.structures.factors(analysis.x)
        change = design_change(self.today, analysis.states)
        return Stage(
            factors=factors, objective=self.score(analysis), beta=tally.overall, deviation=tally.deviation, **change
        )

    def stage_today(self) -> Stage:
        """Return the record of today's code: its factors, its objective and its statistics of β."""
        today, judgements = self.today, self.today.judgements(self.criterion)
        objective = (
            self._score_of_baseline(judgements)
            if today.baseline
            else self.score(today.analysis._replace(x=self.structures.start))
        )
        tally = Tally(judgements)
        return Stage(
            factors=today.structures.case.factors, objective=objective, beta=tally.overall, deviation=tally.deviation
        )

    def _score_of_baseline(self, judgements: Sequence[Judgement]) -> float | None:
        """Return the baseline's objective, or None if that needs a value which the baseline lacks."""
        if not self.reads_only_beta:
            with suppress(CalibrateError), np.errstate(all="ignore"):
                scoring = Scoring(replace(self.structures, free=()), self.criterion, self.today)
                total = self._total(scoring.response(np.zeros(0), self.values_today))
                return total if np.isfinite(total) else None
            return None
        if judgements[0].target is None:
            return None
        parts = [
            (
                judgement.counted(judgement.margin),
                judgement.counted(judgement.beta - judgement.margin),
                judgement.weights,
            )
            for judgement in judgements
        ]
        margins, targets, weights = (np.concatenate([part.ravel() for part in column]) for column in zip(*parts))
        with np.errstate(all="ignore"):
            return float(weights[weights > 0] @ self.objective.terms(margins[weights > 0], targets[weights > 0])[0])

    @property
    def is_costed(self) -> bool:
        """Whether the objective is a cost."""
        return self.settings.objective == "cost" or (
            self.settings.objective == "floor" and self.settings.cost is not None
        )

    @property
    def reads_only_beta(self) -> bool:
        """Whether the objective depends on nothing but β and its target."""
        return not self.is_costed and self.settings.objective != "resistance"

    def describe_row(self, row: int) -> str:
        """Return the component and limit state of one row of a response's `margin`, for a message."""
        for batch in self.structures.population.batches:
            names = list(batch.formulas.limit_states)
            names = names if len(names) > 1 and self.settings.combine != "series" else [""]
            weighted_rows = np.flatnonzero(batch.weights)
            if row < weighted_rows.size * len(names):
                name = names[row // weighted_rows.size]
                return batch.describe(int(weighted_rows[row % weighted_rows.size])) + (
                    f", limit state '{name}'" if name else ""
                )
            row -= weighted_rows.size * len(names)
        raise IndexError(row)

    def residuals(self, x: Array, quantities: Quantities, index: int) -> _Residuals:
        """Return what the objective penalises in the batch `index`, at the factors x."""
        judgement, slopes = quantities.rows[index]
        if self.settings.objective == "resistance":
            return self._resistance(x, judgement)
        if self.is_costed:
            return _cost(quantities.of(COST, index), judgement.state.batch.weights)
        return _Residuals(judgement.counted(judgement.margin), judgement.counted(slopes))

    def varied_entries(self, judgement: Judgement) -> list[str]:
        """Return the design variable that the resistance objective solves for, for each row that counts."""
        modes: list[Any] = judgement.state.names if judgement.all_count else [None]
        return [varied_entry(self.settings, judgement.state.batch, mode) for mode in modes]

    def required_design_depends_on(self, judgement: Judgement, leaves: Sequence[str], *released: str) -> bool:
        """Return whether the factors in `leaves` change the design value that meets the target."""
        models = [judgement.state.batch.model(entry, *released) for entry in self.varied_entries(judgement)]
        return any(
            not node.leaves.isdisjoint(leaves) for model in models for node in [*model.parameters, *model.random_part]
        )

    def _resistance(self, x: Array, judgement: Judgement) -> _Residuals:
        """Return the residuals z − z_T, where the design value z_T meets the target exactly."""
        state, structures, targets = judgement.state, self.structures, judgement.target
        assert targets is not None
        batch, sized = state.batch, state.sized
        modes: list[str | None] = list(state.names) if judgement.all_count else [None]
        entries = self.varied_entries(judgement)
        if self.required_design_depends_on(judgement, structures.wrt) or batch not in self._required:
            solutions = [
                meet_target(batch, structures.leaves(x), structures.full, entry, target, only=mode, wrt=structures.wrt)
                for entry, mode, target in zip(entries, modes, targets[:, None] if judgement.all_count else [targets])
            ]
            self._required[batch] = (
                np.array([solution.value for solution in solutions]),
                np.array([solution.slopes for solution in solutions]),
            )
        required_design, required_slopes = self._required[batch]
        nodes = [sized.model.design[entry] for entry in entries]
        return _Residuals(
            np.array([sized.full(node) for node in nodes]) - required_design,
            np.array([sized.slopes(node) for node in nodes]) - required_slopes,
            _SHARE_THAT_MATTERS * np.abs(required_design).mean(),
        )


def _cost(cost: Quantity, weights: Array) -> _Residuals:
    """Return a cost as residuals, with the curvature that it has through β."""
    bending = [
        [(move * weights * curvature) @ move.T for curvature in (np.maximum(second, 0), 1)]
        for second, move in cost.bends
    ]
    unit = _SHARE_THAT_MATTERS * np.abs(cost.values).mean()
    return _Residuals(cost.values[None], cost.slopes[None], unit, np.sum(bending, axis=0) if bending else None)


def varied_entry(settings: Calibration, batch: Batch, limit_state: str | None = None) -> str:
    """Return the entry of [design] that `design-values` and the resistance objective solve for."""
    names, vary = list(batch.formulas.rules), settings.vary
    name = vary if isinstance(vary, str) or vary is None else vary.get(limit_state or "")
    if name not in names and len(names) != 1:
        advice = f"name one of {', '.join(names)} in calibration.vary" if names else "add an entry to [design]"
        raise InputError(f"calibration.vary: a design value must be solved for; {advice}")
    return name if name in names else names[0]


def _flat(values: Array) -> Array:
    """Flatten (rows, components) to one axis, or (rows, factors, components) to (factors, that axis)."""
    if values.ndim == 2:
        return values.ravel()
    return values.transpose(1, 0, 2).reshape(values.shape[1], values.shape[0] * values.shape[2])


def _guarded(penalty: Callable[..., Any]) -> Callable[[Array, Array], Array]:
    """Wrap a user's penalty function, so that it takes arrays and any fault in it becomes an InputError."""

    def call(beta: Array, target: Array) -> Array:
        try:
            try:
                values = np.asarray(penalty(beta.copy(), target.copy()), dtype=float)
            except (TypeError, ValueError):  # written for one β at a time
                values = np.array([penalty(float(b), float(t)) for b, t in zip(beta, target)], dtype=float)
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"the objective {objective_name(penalty)} raised {type(error).__name__}: {error}"
            ) from error
        if values.shape != beta.shape:
            raise InputError(
                f"the objective {objective_name(penalty)}(beta, target) must return one penalty for each β"
            )
        return values

    return call
