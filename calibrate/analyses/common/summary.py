"""What a run's analysis comes to: statistics of β, the worst components and the governing variables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...population.model.population import Population
from ...population.solving.criterion import Judgement
from ...population.solving.state import Columns, State
from ...population.solving.total_probability import cannot_fail
from ...probability.marginal import Array
from ...results.records import ActiveLimit, Deviation, Figure, GroupSummary, Range, Statistics, WorstComponent
from ...study.compile.cases import Case
from .components import by_variable, importance
from .material import design_change
from .pulse_loads import at_worst_moment
from .today import Today

_WORST = 8  # components that the record lists as the worst
AT_TARGET = 1e-4  # a β that a constraint holds at its target is not below it
#: Rows of some batches, by the batch's index.
Places = Sequence[tuple[int, slice]]


def _everywhere(batches: Sequence[object]) -> Places:
    return [(index, slice(None)) for index in range(len(batches))]


def _joined(arrays: Sequence[Array], places: Places) -> Array:
    """Return the values of the components in `places` as one flat array."""
    return np.concatenate([arrays[index][:, rows].ravel() for index, rows in places])


class Tally:
    """The β that count, from which the statistics of any part of the population follow."""

    def __init__(self, judgements: Sequence[Judgement]) -> None:
        self.beta = [judgement.counted(judgement.beta) for judgement in judgements]
        self.weights = [judgement.weights for judgement in judgements]
        self.targets = [judgement.counted(judgement.target) for judgement in judgements if judgement.target is not None]

    def statistics(self, places: Places | None = None) -> Statistics | None:
        """Return the weighted statistics of β in `places`, or everywhere. Return None if all those weights are zero."""
        places = places or _everywhere(self.beta)
        beta, weights = _joined(self.beta, places), _joined(self.weights, places)
        if not weights.any():
            return None
        weights /= weights.sum()
        mean, counted = float(weights @ beta), beta[weights > 0]
        below = float(weights @ (beta - _joined(self.targets, places) < -AT_TARGET)) if self.targets else None
        return Statistics(
            mean=mean,
            sd=float(weights @ (beta - mean) ** 2) ** 0.5,
            min=counted.min(),
            max=counted.max(),
            share_below_target=below and min(below, 1.0),
        )

    @property
    def overall(self) -> Statistics:
        """The weighted statistics of β over the whole population."""
        statistics = self.statistics()
        assert statistics is not None  # a study whose weights are all zero is refused
        return statistics

    @property
    def deviation(self) -> Deviation | None:
        """The weighted statistics of β − β_T, or None without a target."""
        if not self.targets:
            return None
        places = _everywhere(self.beta)
        margins, weights = _joined(self.beta, places) - _joined(self.targets, places), _joined(self.weights, places)
        mean, counted = float(np.average(margins, weights=weights)), margins[weights > 0]
        sd = float(np.average((margins - mean) ** 2, weights=weights)) ** 0.5
        return Deviation(mean=mean, sd=sd, min=counted.min(), max=counted.max())

    def target(self) -> Range | None:
        """Return the weighted mean and the range of the targets, or None without a target."""
        if not self.targets:
            return None
        targets, weights = (_joined(arrays, _everywhere(arrays)) for arrays in (self.targets, self.weights))
        low, high = targets[weights > 0].min(), targets[weights > 0].max()
        return Range(mean=low if low == high else float(weights @ targets), min=low, max=high)


def other_targets(judgements: Sequence[Judgement], counted: Range | None) -> dict[str, list[float]]:
    """Return the record's key `other_targets` if some targets lie outside the range `counted`.

    Such targets belong to limit states that never govern.
    """
    if counted is None or counted.min is None or counted.max is None:
        return {}
    targets = np.concatenate(
        [
            judgement.target[:, judgement.state.batch.weights > 0].ravel()
            for judgement in judgements
            if judgement.target is not None
        ]
    )
    beyond = [float(extreme) for extreme in (targets.min(), targets.max()) if not counted.min <= extreme <= counted.max]
    return {"other_targets": beyond} if beyond else {}


def of_a_cost(case: Case, active: Sequence[ActiveLimit], states: Sequence[State]) -> dict[str, Any]:
    """Return the record's keys for a cost objective: whether safety or cost governs, and each limit state's mean β."""
    on_risk = {constraint.label for constraint in case.plan.constraints if constraint.is_ratio}
    is_held = any(limit.multiplier and (limit.kind == "beta" or limit.name in on_risk) for limit in active)
    return {"governs": "safety" if is_held else "cost", "limit_states": by_limit_state(states)}


def by_limit_state(states: Sequence[State]) -> dict[str, float]:
    """Return each limit state's weighted mean β over the components that can fail in it.

    It is empty for a single one.
    """
    sums: dict[str, Array] = defaultdict(lambda: np.zeros(2))
    for state in states:
        for name, beta in zip(state.names, state.beta):
            weights = state.batch.weights * ~cannot_fail(beta)
            sums[name] += weights @ beta, weights.sum()
    return {name: float(total / weight) for name, (total, weight) in sums.items() if weight > 0 and len(sums) > 1}


def by_group(
    population: Population, judgements: Sequence[Judgement], today: Today | None, before: Sequence[Judgement]
) -> dict[str, GroupSummary]:
    """Return the statistics of β and the change in material for each group. `before` are today's judgements."""
    tally, tally_today, summaries = Tally(judgements), Tally(before), {}
    places_today = {group.name: places for group, places in today.structures.population.places.items()} if today else {}
    for group, places in population.places.items():
        summary = GroupSummary(weight=group.share, beta=tally.statistics(places))
        if today:
            change = design_change(today, [judgement.state for judgement in judgements], group.name)["design_change"]
            start = tally_today.statistics(places_today[group.name]) if group.name in places_today else None
            summary = summary.having(beta_start=start, design_change=change)
        summaries[str(group.name)] = summary
    return summaries


def worst(population: Population, judgements: Sequence[Judgement], today: Sequence[Columns]) -> list[WorstComponent]:
    """Return the components that are farthest below their targets.

    `today` has each batch's columns for today's code.
    """
    candidates = []
    for index, judgement in enumerate(judgements):
        margin = np.where(judgement.state.batch.weights > 0, judgement.of_governing(judgement.margin), np.inf)
        lowest = np.argpartition(margin, _WORST)[:_WORST] if margin.size > _WORST else np.arange(margin.size)
        candidates += [(margin[row], index, int(row)) for row in lowest if np.isfinite(margin[row])]
    records = []
    for _, index, row in sorted(candidates)[:_WORST]:
        judgement = judgements[index]
        mode, columns = int(judgement.governing[row]), today[index] if today else {}
        beta_today = columns.get(
            ("limit_states", str(judgement.name(mode)), "beta_start"), columns.get(("beta_start",))
        )
        records.append(
            WorstComponent(
                component=judgement.state.batch.describe(row),
                number=population.number(index, row),
                limit_state=judgement.name(mode),
                weight=judgement.state.batch.weights[row],
                beta=judgement.beta[mode, row],
                beta_start=beta_today[row] if beta_today is not None and np.isfinite(beta_today[row]) else None,
                target=None if judgement.target is None else judgement.target[mode, row],
            )
        )
    return records


def governing_variables(judgements: Sequence[Judgement]) -> dict[str, Figure]:
    """Return the weighted mean α² of each variable over the limit states that count, largest first."""
    shares: dict[str, float] = defaultdict(float)
    for judgement in judgements:
        state, model = judgement.state, judgement.state.sized.model
        for i, (name, points) in enumerate(zip(state.names, state.points)):
            weights = state.batch.weights * judgement.share_of(i)
            alpha = importance(state.sized, name, np.nan_to_num(points.alpha) if points.verdict.any() else points.alpha)
            used_names = {model.formulas.names[variable] for variable in model.used[name]}
            for variable, row in by_variable(model, name, alpha).items():
                if variable in used_names:
                    shares[variable] += float(weights @ row**2)
            for load, worst in at_worst_moment(state.sized, name, points, alpha).items():
                shares[load] += float(weights @ worst.alpha**2)
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))
