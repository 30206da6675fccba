"""Design points of many limit states at once.

Groups and limit states mostly differ in their numbers and not in the shape of their formula. Those of one shape are
laid side by side as one problem, so that a search costs the same number of NumPy calls however many there are.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...probability.marginal import Array
from ...reliability.form import form
from ...reliability.points import DesignPoints
from ...reliability.problem import Problem, side_by_side
from ...reliability.scrutiny import scrutinise
from ..model.population import SMALL
from ..model.sized import Sized
from .sensitivity import parameter_slopes
from .state import Options


class Search(NamedTuple):
    """One function of one batch, whose design points are wanted."""

    sized: Sized
    name: str
    start: Array | None = None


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
        patient = options.lenient or any(search.sized.model.is_compound for search in own)
        points = form(problem, start, search=options.search, patient=patient)
        rivals = scrutinise(problem, points, warm=start is not None) if options.check else {}
        slopes = parameter_slopes(problem, points, _moving(own))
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


def _moving(searches: Sequence[Search]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(
            leaf
            for sized, name, _ in searches
            for leaf, node in sized.model.functions[name].parameters.items()
            if any(node in tangent for tangent in sized.tangents)
        )
    )
