"""From a case's targets, which are formulas or "current", to a number for every limit state of every component."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ...expressions.graph import Node
from ...population.model.batch import Batch, Group
from ...population.solving.criterion import Criterion, Judgement
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.resolve.targets import CURRENT
from .structures import Analysis, Structures

_LARGEST = 37.0  # beyond this β, p_f underflows
#: The value of each "current" target: of a group's own by the group's index, and of the top-level one under None.
Currents = Mapping[int | None, float]


def _targets_of(case: Case, group: int) -> list[Node | str | None]:
    return [aim.resolved(case.targets.get(name), case.shift) for name, aim in case.plan.groups[group].aims.items()]


def has_target(case: Case) -> bool:
    return all(None not in _targets_of(case, group) for group in range(len(case.plan.groups)))


def wants_current(case: Case) -> bool:
    return any(CURRENT in _targets_of(case, group) for group in range(len(case.plan.groups)))


def require_target(case: Case) -> None:
    if not has_target(case):
        raise InputError("target: this command needs a target for every component; add [target] beta = 3.8 or the like")


def currents(structures: Structures, today: Analysis | None = None) -> Currents:
    """A target of "current" is today's weighted mean β, over the components and limit states that take that target."""
    case, sums = structures.case, dict[int | None, Array]()
    if not wants_current(case):
        return {}
    for state in (today or structures.today()).states:
        for group, rows in state.batch.spans:
            taking = [target == CURRENT for target in _targets_of(case, group.index)][: len(state.exact)]
            if any(taking):
                judged = Judgement(state, state.exact[taking, rows], None, case.settings.combine == "each")
                owner = group.whole if _has_own_current(case, group) else None
                weights = (state.batch.weights if owner is None else state.batch.weights_in_group)[rows]
                beta = judged.counted(judged.beta).mean(axis=0)
                sums[owner] = sums.get(owner, 0) + np.array([weights @ beta, weights.sum()])
    if any(weight == 0 for _, weight in sums.values()):
        raise InputError('target: only groups of zero weight take the target "current", so it has no value')
    return {owner: float(total / weight) for owner, (total, weight) in sums.items()}


def _has_own_current(case: Case, group: Group) -> bool:
    return any(aim.beta == CURRENT and not aim.inherited for aim in case.plan.groups[group.index].aims.values())


def criterion_for(structures: Structures, known: Currents) -> Criterion:
    case = structures.case
    targets = (
        [_batch_targets(case, batch, known) for batch in structures.population.batches] if has_target(case) else None
    )
    return Criterion(case.settings.combine, targets)


def _batch_targets(case: Case, batch: Batch, known: Currents) -> Array:
    groups = [part.group for part in batch.parts]  # they share their formulas, and so their targets' formulas

    def value(target: Node | str | None) -> Array:
        if isinstance(target, Node):
            return np.atleast_1d(batch.constant(target))
        today = [known[group.whole if _has_own_current(case, group) else None] for group in groups]
        return np.atleast_1d(batch.joined(today)) + case.shift

    values = np.array(np.broadcast_arrays(*map(value, _targets_of(case, groups[0].index))), dtype=float)
    if not np.all(sound := np.abs(values) < _LARGEST):
        state, row = np.argwhere(~sound)[0]
        targets = case.plan.groups[batch.group_of(row).index].targets
        message = f"{targets.key}: the target of {batch.describe(row)} is no usable β ({values[state, row]:g})"
        raise InputError(message + "; alpha must be above 0 and at most 1" * (targets.alpha is not None))
    return np.broadcast_to(values, (len(values), batch.size))


def periods(structures: Structures) -> list[float]:
    """The distinct periods, in years, that the β are for. With no target period, the variables must agree on one."""
    stated, implied = set[float](), set[float]()
    for batch in structures.population.batches:
        for node in batch.formulas.periods:
            years = np.unique(batch.constant(node)).tolist()
            (implied if batch.formulas.namespace.definition.period is None else stated).update(years)
    if not all(0 < years < np.inf for years in stated):
        raise InputError("target.period: this must be a positive number of years")
    if len(implied) > 1:
        listed = " and ".join(f"{years:g}" for years in sorted(implied)[:4])
        raise InputError(f"target.period: the variables are maxima over {listed} years; state the period that β is for")
    return sorted(stated | implied)
