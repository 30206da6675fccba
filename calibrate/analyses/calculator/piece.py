"""One batch of components as a function of the factors. Each component may be given its own values of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...expressions.graph import Node, derivatives, ordered
from ...expressions.program import Program
from ...population.model.batch import Batch
from ...population.model.membership import member_leaf
from ...population.model.population import SMALL, Population
from ...population.model.programs import SYSTEM
from ...population.solving.analysis import analyse
from ...probability.marginal import Array
from ...results.calculator import FACTOR
from ...study.compile.cases import Case
from ..calibration.analysers import SizeAnalyser
from ..calibration.beta_model import CurveModel, ModelFails, has_kinks
from ..common.structures import Structures

#: Values of the factors as (leaves, components), or several of those as (leaves, points, components).
Point = Array
_INSIDE, _CORNERS = 10, 8  # the numbers of trial points inside the ranges and at their corners
#: The numbers of points in the search for rare branches: for all components together, the fewest and the most for
#: one component, and how many of them are returned.
_BRANCH_POINTS, _FEWEST_BRANCH_POINTS, _MOST_BRANCH_POINTS, _RARE_POINTS = 100_000, 50, 2000, 4
_CURVE_ERROR = 0.002  # in β: a fifth of what the calculator promises


class NotPossible(Exception):
    """Something cannot be written for a spreadsheet. The message completes "There is no calculator, because"."""


class _PerComponentFactors(Structures):
    """Structures in which each component has its own value of every factor. `free` holds the names of leaves."""

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        return tuple(self.free)

    def leaves(self, x: Point) -> dict[str, Any]:
        return dict.fromkeys(map(member_leaf, self.case.plan.members), 0.0) | dict(zip(self.free, x))


class Piece:
    """A batch whose formulas and β can be evaluated at any factors between the corners `low` and `high`."""

    def __init__(self, case: Case, batch: Batch, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.case, self.batch, self.model = case, batch, batch.model(*case.plan.members)
        self.leaves = [name for name in self.model.moving if name.startswith((FACTOR, member_leaf("")))]
        #: For each leaf, the name of the factor that each component takes for it.
        self.factors = [self._factors_of(name) for name in self.leaves]
        self.low, self.high = (self.point({name: ends[end] for name, ends in ranges.items()}) for end in (0, 1))
        self._programs: dict[tuple[Node, ...], tuple[list[str], Program]] = {}

    def _factors_of(self, leaf: str) -> list[str]:
        """Return the name of each component's factor for a leaf. With `per`, that is the component's own member."""
        if leaf.startswith(FACTOR):
            return [leaf.removeprefix(FACTOR)] * self.batch.size
        members = self.case.plan.members[leaf.partition(":")[2]]
        return [members.names[place] for place in members.membership.of(self.batch)]

    def point(self, factors: Mapping[str, float]) -> Point:
        """Return the point at which every component has these values of the factors."""
        return np.array([[factors[name] for name in names] for names in self.factors]).reshape(-1, self.batch.size)

    def points(self, stages: Sequence[Mapping[str, float]]) -> Point:
        """Return a point for each set of factors, with the shape (leaves, points, components)."""
        return np.stack(list(map(self.point, stages)), axis=1)

    def moves(self, node: Node) -> bool:
        """Return whether a formula depends on any factor."""
        return not node.leaves.isdisjoint(self.leaves)

    def scattered(self, inside: int, corners: int, seed: int) -> Point:
        """Return random points inside the ranges, followed by random corners. Each component gets different ones."""
        shares = np.random.default_rng(seed).random((inside + corners, *self.low.shape))
        shares[inside:] = shares[inside:].round()
        return (self.low + shares * (self.high - self.low)).swapaxes(0, 1)

    @cached_property
    def trials(self) -> Point:
        """The fixed random points at which the levers and their directions are judged."""
        return self.scattered(_INSIDE, _CORNERS, seed=0)

    def in_rare_branches(self, nodes: Sequence[Node]) -> Point:
        """Return points where these formulas take their least common branches, such as a narrow notch in `interp`."""
        slopes = [slope for leaf in self.leaves for slope in derivatives(nodes, leaf)]
        switches = [node for node in ordered([*nodes, *slopes], through=self.leaves) if node.op and node.op.steps]
        if not switches:
            return self.trials[:, :0]
        points = self.scattered(
            min(max(_BRANCH_POINTS // self.batch.size, _FEWEST_BRANCH_POINTS), _MOST_BRANCH_POINTS), 0, seed=3
        )
        mixture = np.random.default_rng(0).random(len(switches))  # gives each combination a number of its own
        branches = sum(
            share * switch_values for share, switch_values in zip(mixture, np.nan_to_num(self.values(switches, points)))
        )
        rarest = []
        for component_branches in np.transpose(branches):
            _, branch_indices, counts = np.unique(component_branches, return_inverse=True, return_counts=True)
            rarest.append(counts[branch_indices].argsort(kind="stable")[:_RARE_POINTS])
        return np.take_along_axis(points, np.transpose(rarest)[None], axis=1)

    def values(self, nodes: Sequence[Node], point: Point) -> Array:
        """Return the values of deterministic formulas at one or more points, with the shape (nodes, …, components)."""
        if (key := tuple(nodes)) not in self._programs:
            fixed_leaves = sorted(frozenset[str]().union(*(node.leaves for node in nodes)) - set(self.leaves))
            self._programs[key] = fixed_leaves, Program([*self.leaves, *fixed_leaves], nodes)
        fixed_leaves, program = self._programs[key]
        return np.array(
            [np.broadcast_to(output, point.shape[1:]) for output in program(*point, *self.batch.inputs(fixed_leaves))]
        )

    def beta_on_curves(self, row: str, points: Point) -> Array:
        """Return β as `beta` does, but from the quicker curves of β against size where the batch has them."""
        with suppress(ModelFails):
            if (model := self._curves) is not None:
                betas = []
                for point in points.swapaxes(0, 1):
                    if model.is_corrected and model.doubt(point) > _CURVE_ERROR:
                        self._curves = model = model.sharpened(point)
                    betas.append(model.estimate(point)[0].beta[list(self.rows).index(row)])
                return np.array(betas)
        self._curves = None
        return self.beta(row, points)

    @cached_property
    def _curves(self) -> CurveModel | None:
        """The curves of β against each component's size, or None if they do not apply or β has kinks."""
        population = Population([part.group for part in self.batch.parts], [self.batch])
        analyser = SizeAnalyser.of(
            _PerComponentFactors(self.case, population, self.leaves), released=self.case.plan.members
        )
        if analyser is None or self.model.has_kinks:
            return None
        reading = analyser.read((self.low + self.high) / 2, self.case.options)
        return None if has_kinks(reading.analysis) else CurveModel.of(analyser, reading)

    def beta(self, row: str, points: Point) -> Array:
        """Return the β of a limit state or the system by the study's method, with the shape (points, components)."""
        options = replace(self.case.options, lenient=not self.case.method.rests_on_design_point)
        members = dict.fromkeys(map(member_leaf, self.case.plan.members), 0.0)
        inputs = [members | dict(zip(self.leaves, point)) for point in points.swapaxes(0, 1)]
        bundle_size, limit_state = max(SMALL // self.batch.size, 1), None if row == SYSTEM else row
        bundles = [inputs[first : first + bundle_size] for first in range(0, len(inputs), bundle_size)]
        return np.array(
            [
                state.exact[0]
                for bundle in bundles
                for state in analyse([self.batch] * len(bundle), bundle, options, only=limit_state)
            ]
        )

    @cached_property
    def rows(self) -> dict[str, list[Node]]:
        """For each limit state or for their system, the values through which the factors reach its β."""
        names = self.model.limit_states
        rows = {SYSTEM: names} if self.case.settings.combine == "series" and len(names) > 1 else {n: [n] for n in names}
        return {row: list(filter(self.moves, self.model.inputs_of(modes))) for row, modes in rows.items()}
