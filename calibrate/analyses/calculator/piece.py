"""One batch as a function of the factors, of which each component may have its own."""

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
_INSIDE, _CORNERS = 10, 8  # trial points
#: In looking for rare branches: the points of all components together, their limits for one, and those that are kept.
_LOOKED_AT, _FEWEST_LOOKS, _MOST_LOOKS, _RARE = 100_000, 50, 2000, 4
_DOUBT = 0.002  # in β: a fifth of what the calculator promises


class NotPossible(Exception):
    """The message completes a sentence such as "There is no calculator, because"."""


class _OwnFactors(Structures):
    """Its `free` are leaves, and each component has its own value of them."""

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        return tuple(self.free)

    def leaves(self, x: Point) -> dict[str, Any]:
        return dict.fromkeys(map(member_leaf, self.case.plan.members), 0.0) | dict(zip(self.free, x))


class Piece:
    def __init__(self, case: Case, batch: Batch, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.case, self.batch, self.model = case, batch, batch.model(*case.plan.members)
        self.leaves = [name for name in self.model.moving if name.startswith((FACTOR, member_leaf("")))]
        #: By leaf, each component's factor.
        self.factors = [self._factors_of(name) for name in self.leaves]
        self.low, self.high = (self.point({name: own[end] for name, own in ranges.items()}) for end in (0, 1))
        self._programs: dict[tuple[Node, ...], tuple[list[str], Program]] = {}

    def _factors_of(self, leaf: str) -> list[str]:
        if leaf.startswith(FACTOR):
            return [leaf.removeprefix(FACTOR)] * self.batch.size
        members = self.case.plan.members[leaf.partition(":")[2]]
        return [members.names[place] for place in members.membership.of(self.batch)]

    def point(self, factors: Mapping[str, float]) -> Point:
        return np.array([[factors[name] for name in own] for own in self.factors]).reshape(-1, self.batch.size)

    def points(self, stages: Sequence[Mapping[str, float]]) -> Point:
        return np.stack(list(map(self.point, stages)), axis=1)

    def moves(self, node: Node) -> bool:
        return not node.leaves.isdisjoint(self.leaves)

    def scattered(self, inside: int, corners: int, seed: int) -> Point:
        """Random points of the range, and random corners of it. Each component has its own, so many are tried."""
        shares = np.random.default_rng(seed).random((inside + corners, *self.low.shape))
        shares[inside:] = shares[inside:].round()
        return (self.low + shares * (self.high - self.low)).swapaxes(0, 1)

    @cached_property
    def trials(self) -> Point:
        return self.scattered(_INSIDE, _CORNERS, seed=0)

    def in_rare_branches(self, nodes: Sequence[Node]) -> Point:
        """Points where these formulas take their least common branches, such as a narrow notch in `interp`."""
        slopes = [own for leaf in self.leaves for own in derivatives(nodes, leaf)]
        switches = [own for own in ordered([*nodes, *slopes], through=self.leaves) if own.op and own.op.steps]
        if not switches:
            return self.trials[:, :0]
        points = self.scattered(min(max(_LOOKED_AT // self.batch.size, _FEWEST_LOOKS), _MOST_LOOKS), 0, seed=3)
        mixture = np.random.default_rng(0).random(len(switches))  # gives each combination a number of its own
        branches = sum(share * own for share, own in zip(mixture, np.nan_to_num(self.values(switches, points))))
        rarest = []
        for own in np.transpose(branches):
            _, which, counts = np.unique(own, return_inverse=True, return_counts=True)
            rarest.append(counts[which].argsort(kind="stable")[:_RARE])
        return np.take_along_axis(points, np.transpose(rarest)[None], axis=1)

    def values(self, nodes: Sequence[Node], point: Point) -> Array:
        """Of deterministic formulas: (nodes, …, components)."""
        if (key := tuple(nodes)) not in self._programs:
            still = sorted(frozenset[str]().union(*(node.leaves for node in nodes)) - set(self.leaves))
            self._programs[key] = still, Program([*self.leaves, *still], nodes)
        still, program = self._programs[key]
        return np.array([np.broadcast_to(own, point.shape[1:]) for own in program(*point, *self.batch.inputs(still))])

    def beta_on_curves(self, row: str, points: Point) -> Array:
        """As `beta`, but read from the curves of β against size where there are such."""
        with suppress(ModelFails):
            if (model := self._curves) is not None:
                betas = []
                for point in points.swapaxes(0, 1):
                    if model.is_corrected and model.doubt(point) > _DOUBT:
                        self._curves = model = model.sharpened(point)
                    betas.append(model.estimate(point)[0].beta[list(self.rows).index(row)])
                return np.array(betas)
        self._curves = None
        return self.beta(row, points)

    @cached_property
    def _curves(self) -> CurveModel | None:
        population = Population([part.group for part in self.batch.parts], [self.batch])
        analyser = SizeAnalyser.of(_OwnFactors(self.case, population, self.leaves), released=self.case.plan.members)
        if analyser is None or self.model.has_kinks:
            return None
        reading = analyser.read((self.low + self.high) / 2, self.case.options)
        return None if has_kinks(reading.analysis) else CurveModel.of(analyser, reading)

    def beta(self, row: str, points: Point) -> Array:
        """Of a limit state or the system, by the study's own method: (points, components)."""
        options = replace(self.case.options, lenient=not self.case.method.rests_on_design_point)
        members = dict.fromkeys(map(member_leaf, self.case.plan.members), 0.0)
        inputs = [members | dict(zip(self.leaves, point)) for point in points.swapaxes(0, 1)]
        together, only = max(SMALL // self.batch.size, 1), None if row == SYSTEM else row
        bundles = [inputs[first : first + together] for first in range(0, len(inputs), together)]
        return np.array(
            [state.exact[0] for own in bundles for state in analyse([self.batch] * len(own), own, options, only=only)]
        )

    @cached_property
    def rows(self) -> dict[str, list[Node]]:
        """For each limit state or for their system, the values through which the factors reach its β."""
        names = self.model.limit_states
        rows = {SYSTEM: names} if self.case.settings.combine == "series" and len(names) > 1 else {n: [n] for n in names}
        return {row: list(filter(self.moves, self.model.inputs_of(modes))) for row, modes in rows.items()}
