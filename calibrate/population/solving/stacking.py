"""Design points of many limit states at once.

Groups and limit states mostly differ in their numbers and not in the shape of their formula. Those of one shape are
laid side by side as one problem, so that a search costs the same number of NumPy calls however many there are.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...probability.marginal import Array
from ...reliability.form import form, still_one_sided
from ...reliability.points import DesignPoints, Verdict
from ...reliability.problem import Problem, side_by_side
from ...reliability.rough import rough_points
from ...reliability.scrutiny import scrutinise
from ..model.population import SMALL
from ..model.sized import Sized
from .sensitivity import Support, moving_parameters, parameter_slopes
from .state import Options

_AT_ONCE = 128  # problems, each of which is tried at some 500 points


class BatchEvent(NamedTuple):
    """One event of one batch, whose design points are wanted, and where the search for them starts."""

    sized: Sized
    name: str
    start: Array | None = None
    #: Where it had no design point at the last step, because it could not fail or not hold.
    was_certain: Array | None = None


class EventSolution(NamedTuple):
    """What FORM has found for one event of one batch."""

    points: DesignPoints
    #: Further design points, by component.
    rivals: dict[int, Array]
    #: ∂β with respect to the parameters that some factor moves.
    parameter_slopes: dict[str, Array]


def stacks(events: Sequence[BatchEvent]) -> list[tuple[list[int], Problem]]:
    """Join the events of one shape into stacks. Return the indices of each stack's events, with its problem."""
    problems = [event.sized.problem(event.name) for event in events]
    members: dict[Hashable, list[int]] = {}
    for i, problem in enumerate(problems):
        members.setdefault((problem.function.shape, problem.joint.kind) if problem.size <= SMALL else i, []).append(i)
    return [
        (indices, _join_problems([events[i] for i in indices], [problems[i] for i in indices]))
        for indices in members.values()
    ]


def _join_problems(events: Sequence[BatchEvent], problems: Sequence[Problem]) -> Problem:
    """Return the problems of some events side by side. Their joint distribution is kept if no factor moves it."""
    if problems[0].size > SMALL:
        return problems[0]
    joint_cache, key = (
        events[0].sized.batch.joints,
        tuple((event.sized.batch, event.sized.model, event.name) for event in events),
    )
    problem = side_by_side(problems, joint_cache.get(key))
    if all(event.sized.model.fixed_distributions for event in events):
        joint_cache[key] = problem.joint
    return problem


def find(events: Sequence[BatchEvent], options: Options) -> list[EventSolution]:
    """Return the design points of each event, with their rivals and slopes. Either all have a start, or none has."""
    solutions: dict[int, EventSolution] = {}
    for members, problem in stacks(events):
        stack = [events[i] for i in members]
        starts = [event.start for event in stack if event.start is not None]
        start = None if not starts else starts[0] if len(starts) == 1 else np.concatenate(starts, axis=1)
        patient = options.lenient or any(event.sized.model.may_be_certain for event in stack)
        was_certain = [event.was_certain for event in stack if event.was_certain is not None]
        is_rough = options.rough and problem.function.kinked
        if is_rough:
            points, rivals = _solve_roughly(problem, start, options)
        elif (
            start is not None and not options.check and len(was_certain) == len(stack) and any(map(np.any, was_certain))
        ):
            points = _solve_skipping_certain(problem, start, np.concatenate(was_certain), options)
        else:
            points = form(problem, start, search=options.search, patient=patient)
        if not is_rough:
            rivals = scrutinise(problem, points, warm=start is not None) if options.check else {}
        moving = tuple(dict.fromkeys(leaf for event in stack for leaf in moving_parameters(event.sized, event.name)))
        slopes = parameter_slopes(Support.of(problem, points), moving) if moving else {}
        first = 0
        for i, event in zip(members, stack):
            last = first + event.sized.batch.size
            solutions[i] = EventSolution(
                points.between(first, last),
                {row - first: rival_points for row, rival_points in rivals.items() if first <= row < last},
                {name: values[first:last] for name, values in slopes.items()},
            )
            first = last
    return [solutions[i] for i in range(len(events))]


def _solve_roughly(problem: Problem, start: Array | None, options: Options) -> tuple[DesignPoints, dict[int, Array]]:
    """Return rough design points and their rivals. The full search takes the few problems that the rough one leaves."""
    points, rivals = rough_points(problem, start, with_rivals=options.check)
    if (rows := np.flatnonzero(points.verdict)).size:
        points.put(rows, form(problem.take(rows), search=options.search, patient=True))
    return points, rivals


def _solve_skipping_certain(problem: Problem, start: Array, was_certain: Array, options: Options) -> DesignPoints:
    """Return the design points, with only a quick look at the problems that had none at the last step.

    Only the whole chain of searches shows that there is no design point, and that is too slow for every step.
    """
    points = DesignPoints.unsolved(problem.dimension, problem.size)
    rows = np.flatnonzero(was_certain)
    for part in np.array_split(rows, rows.size // _AT_ONCE + 1):
        points.put(part, still_one_sided(problem.take(part)))
    if (rows := np.flatnonzero(points.verdict == Verdict.NOT_CONVERGED)).size:
        points.put(rows, form(problem.take(rows), start[:, rows], search=options.search, patient=True))
    return points
