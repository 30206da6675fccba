"""What an analysis works on: one case's population, as a function of its free factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...population.model.membership import ByMember, own_leaf
from ...population.model.population import Population
from ...population.solving.analysis import analyse
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.compile.populate import populate


class Analysis(NamedTuple):
    """The free factors, and each batch's state at them."""

    x: Array
    states: list[State]


@dataclass(frozen=True)
class Structures:
    case: Case
    population: Population
    free: Sequence[str] = ()

    @classmethod
    def of(cls, case: Case, free: Sequence[str] = ()) -> Structures:
        return cls(case, populate(case), free)

    @cached_property
    def start(self) -> Array:
        return np.array([self.case.factors[name] for name in self.free], dtype=float)

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        return tuple(f"factor:{name}" for name in self.free)

    @cached_property
    def full(self) -> Options:
        """The chosen method, with the check of the design points."""
        return self.case.options

    @cached_property
    def checked(self) -> Options:
        """FORM, with the check of the design points."""
        return replace(self.full, refined=False)

    @cached_property
    def quick(self) -> Options:
        """FORM alone, for the steps of a search."""
        return replace(self.full, refined=False, check=False)

    def factors(self, x: Array) -> dict[str, float]:
        return self.case.factors | dict(zip(self.free, x.tolist()))

    def leaves(self, x: Array) -> dict[str, Any]:
        factors, large = self.factors(x), [name for name, own in self.case.plan.members.items() if own.is_large]
        found = {f"factor:{name}": own for name, own in factors.items() if name.partition("[")[0] not in large}
        return found | {own_leaf(name): self.by_member(name, factors) for name in large}

    def by_member(self, entry: str, factors: Mapping[str, float]) -> ByMember:
        members = self.case.plan.members[entry]
        return ByMember(members.membership, np.array([factors[name] for name in members.names]))

    def analyse(self, x: Array, options: Options, near: Analysis | None = None) -> Analysis:
        """The searches start from the design points of `near`."""
        leaves, population = self.leaves(x), self.population

        def solve(bundle: slice) -> list[State]:
            last = near and near.states[bundle]
            return analyse(population.batches[bundle], leaves, options, wrt=self.wrt, near=last, follow=True)

        return Analysis(x, [state for states in population.map(solve, population.bundles) for state in states])

    def today(self) -> Analysis:
        return self.analyse(self.start, self.full)
