"""From a case's targets, which are formulas or "current", to a number for every limit state of every component."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, SolveError
from ...expressions.graph import Node
from ...population.model.batch import Batch, Group
from ...population.model.policy import TODAY
from ...population.solving.correction import bounded
from ...population.solving.criterion import Criterion, Judgement
from ...population.solving.state import State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.resolve.targets import CURRENT
from .structures import Structures
from .today import Today

_LARGEST = 37.0  # beyond this β, p_f underflows
#: The value of each "current" target: of a group's own by the group's index, and of the top-level one under None.
Currents = Mapping[int | None, float]


def _targets_of(case: Case, group: int) -> list[Node | str | None]:
    """Return the target of each limit state of a group: a formula, "current" or None."""
    return [aim.resolved(case.targets.get(name), case.shift) for name, aim in case.plan.groups[group].aims.items()]


def has_target(case: Case) -> bool:
    """Return whether every limit state of every group has a target."""
    return all(None not in _targets_of(case, group) for group in range(len(case.plan.groups)))


def wants_current(case: Case) -> bool:
    """Return whether some limit state has the target "current"."""
    return any(CURRENT in _targets_of(case, group) for group in range(len(case.plan.groups)))


def reads_today(case: Case) -> bool:
    """Return whether the answer depends on today's code, through the target or through `today(…)`."""
    nodes = [
        node
        for group in case.plan.groups
        for node in (*group.formulas.policy.values(), *group.namespace.means.values())
    ]
    leaves = [name for node in nodes for name in node.leaves]
    leaves += [name for constraint in case.plan.constraints for name in constraint.leaves]
    return wants_current(case) or any(name.startswith(TODAY) for name in leaves)


def require_target(case: Case) -> None:
    if not has_target(case):
        raise InputError("target: this command needs a target for every component; add [target] beta = 3.8 or the like")


def currents(today: Today) -> Currents:
    """Return the value of each "current" target: today's weighted mean β over the limit states that take it."""
    case, sums = today.run.case, dict[int | None, Array]()
    if not wants_current(case):
        return {}
    current_groups = [group for group in today.run.population.groups if CURRENT in _targets_of(case, group.index)]
    for state in today.states:
        for group_today, rows in state.batch.spans:
            for owner, group in _takers(case, today, group_today, current_groups).items():
                takes_current = {
                    name: target == CURRENT
                    for name, target in zip(group.definition.limit_states, _targets_of(case, group.index))
                }
                is_taking = [takes_current.get(name, all(takes_current.values())) for name in state.names][
                    : len(state.exact)
                ]
                if any(is_taking):
                    _refuse_bounds(state, bounded(state)[is_taking], rows)
                    judgement = Judgement(state, state.exact[is_taking, rows], None, case.settings.combine == "each")
                    weights = (state.batch.weights if owner is None else state.batch.weights_in_group)[rows]
                    beta = judgement.counted(judgement.beta).mean(axis=0)
                    sums[owner] = sums.get(owner, 0) + np.array([weights @ beta, weights.sum()])
    for group in current_groups:
        if (group.whole if _has_own_current(case, group) else None) not in sums:
            lacking = f"the group '{group.name}'" if group.name else "the limit states that take it"
            raise InputError(
                f"target: \"current\" has no value, because the baseline '{today.baseline}' lacks {lacking}"
            )
    if any(weight == 0 for _, weight in sums.values()):
        raise InputError('target: only groups of zero weight take the target "current", so it has no value')
    return {owner: float(total / weight) for owner, (total, weight) in sums.items()}


def _refuse_bounds(state: State, is_bound: Array, rows: slice) -> None:
    """Raise SolveError if a weighted component's β under today's code is only a sampler's bound."""
    if (unknown := np.flatnonzero((is_bound.any(axis=0) & (state.batch.weights > 0))[rows])).size:
        raise SolveError(
            f'target: "current" has no value, because no sample of '
            f"{state.batch.describe(rows.start + int(unknown[0]))} "
            "failed under today's factors; raise calibration.samples or use method = 'importance'"
        )


def _takers(case: Case, today: Today, group_today: Group, current_groups: Sequence[Group]) -> dict[int | None, Group]:
    """Return the "current" targets towards which one of today's groups counts.

    The keys are those of `Currents`. Each value is a group of the run that takes that target.
    """
    if today.baseline is None:
        groups = [group for group in current_groups if group.index == group_today.index]
    elif group_today.name is None or any(group.name == group_today.name for group in today.run.population.groups):
        groups = [group for group in current_groups if group_today.name in (None, group.name)]
    else:
        groups = [group for group in current_groups if not _has_own_current(case, group)]
    return {group.whole if _has_own_current(case, group) else None: group for group in groups}


def criterion_today(today: Today) -> Criterion:
    """Return the run's criterion, with each "current" target taken from today's code."""
    return criterion_for(today.run, currents(today))


def _has_own_current(case: Case, group: Group) -> bool:
    """Return whether the group states "current" itself, so that the target is that group's mean β alone."""
    return any(aim.beta == CURRENT and not aim.inherited for aim in case.plan.groups[group.index].aims.values())


def criterion_for(structures: Structures, current_values: Currents) -> Criterion:
    """Return the criterion that judges the structures, given the values of any "current" targets."""
    case = structures.case
    targets = (
        [_batch_targets(case, batch, current_values) for batch in structures.population.batches]
        if has_target(case)
        else None
    )
    return Criterion(case.settings.combine, targets)


def _batch_targets(case: Case, batch: Batch, current_values: Currents) -> Array:
    """Return the target β as (limit states, components). Raise InputError for one that is not usable."""
    groups = [part.group for part in batch.parts]  # they share their formulas, and so their targets' formulas

    def value(target: Node | str | None) -> Array:
        if isinstance(target, Node):
            return np.atleast_1d(batch.constant(target))
        today = [current_values[group.whole if _has_own_current(case, group) else None] for group in groups]
        return np.atleast_1d(batch.joined(today)) + case.shift

    values = np.array(np.broadcast_arrays(*map(value, _targets_of(case, groups[0].index))), dtype=float)
    if not np.all(is_usable := np.abs(values) < _LARGEST):
        state, row = np.argwhere(~is_usable)[0]
        targets = case.plan.groups[batch.group_of(row).index].targets
        message = f"{targets.key}: the target of {batch.describe(row)} is no usable β ({values[state, row]:g})"
        raise InputError(message + "; alpha must be above 0 and at most 1" * (targets.alpha is not None))
    return np.broadcast_to(values, (len(values), batch.size))
