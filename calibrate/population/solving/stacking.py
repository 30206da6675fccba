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


class Search(NamedTuple):
    """One function of one batch, whose design points are wanted."""

    sized: Sized
    name: str
    start: Array | None = None
    #: Where it had no design point at the last step, because it could not fail or not hold.
    was_certain: Array | None = None


class Found(NamedTuple):
    points: DesignPoints
    #: Further design points, by component.
    rivals: dict[int, Array]
    #: ∂β with respect to the parameters that some factor moves.
    parameter_slopes: dict[str, Array]


def stacks(searches: Sequence[Search]) -> list[tuple[list[int], Problem]]:
    """The searches that can be joined, by their indices, with the problem that they make."""
    problems = [search.sized.problem(search.name) for search in searches]
    members: dict[Hashable, list[int]] = {}
    for i, problem in enumerate(problems):
        members.setdefault((problem.function.shape, problem.joint.kind) if problem.size <= SMALL else i, []).append(i)
    return [(own, _joined([searches[i] for i in own], [problems[i] for i in own])) for own in members.values()]


def _joined(searches: Sequence[Search], problems: Sequence[Problem]) -> Problem:
    if problems[0].size > SMALL:
        return problems[0]
    kept, key = searches[0].sized.batch.joints, tuple((s.sized.batch, s.sized.model, s.name) for s in searches)
    problem = side_by_side(problems, kept.get(key))
    if all(search.sized.model.fixed_distributions for search in searches):
        kept[key] = problem.joint
    return problem


def find(searches: Sequence[Search], options: Options) -> list[Found]:
    """Either every search has a start, or none has."""
    found: dict[int, Found] = {}
    for members, problem in stacks(searches):
        own = [searches[i] for i in members]
        starts = [search.start for search in own if search.start is not None]
        start = None if not starts else starts[0] if len(starts) == 1 else np.concatenate(starts, axis=1)
        patient = options.lenient or any(search.sized.model.may_be_certain for search in own)
        was_certain = [search.was_certain for search in own if search.was_certain is not None]
        is_rough = options.rough and problem.function.kinked
        if is_rough:
            points, rivals = _roughly(problem, start, options)
        elif start is not None and not options.check and len(was_certain) == len(own) and any(map(np.any, was_certain)):
            points = _skipping_certain(problem, start, np.concatenate(was_certain), options)
        else:
            points = form(problem, start, search=options.search, patient=patient)
        if not is_rough:
            rivals = scrutinise(problem, points, warm=start is not None) if options.check else {}
        moving = tuple(dict.fromkeys(leaf for search in own for leaf in moving_parameters(search.sized, search.name)))
        slopes = parameter_slopes(Support.of(problem, points), moving) if moving else {}
        first = 0
        for i, search in zip(members, own):
            last = first + search.sized.batch.size
            found[i] = Found(
                points.between(first, last),
                {row - first: others for row, others in rivals.items() if first <= row < last},
                {name: values[first:last] for name, values in slopes.items()},
            )
            first = last
    return [found[i] for i in range(len(searches))]


def _roughly(problem: Problem, start: Array | None, options: Options) -> tuple[DesignPoints, dict[int, Array]]:
    """The full search takes the few that the rough one leaves."""
    points, rivals = rough_points(problem, start, with_rivals=options.check)
    if (rows := np.flatnonzero(points.verdict)).size:
        points.put(rows, form(problem.take(rows), search=options.search, patient=True))
    return points, rivals


def _skipping_certain(problem: Problem, start: Array, was_certain: Array, options: Options) -> DesignPoints:
    """Only the whole chain of searches shows that there is no design point. That is too slow for every step."""
    points = DesignPoints.unsolved(problem.dimension, problem.size)
    rows = np.flatnonzero(was_certain)
    for part in np.array_split(rows, rows.size // _AT_ONCE + 1):
        points.put(part, still_one_sided(problem.take(part)))
    if (rows := np.flatnonzero(points.verdict == Verdict.NOT_CONVERGED)).size:
        points.put(rows, form(problem.take(rows), start[:, rows], search=options.search, patient=True))
    return points
