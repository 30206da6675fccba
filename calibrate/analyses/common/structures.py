"""What an analysis works on: one case's population, as a function of its free factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...population.model.batch import Batch
from ...population.model.membership import ByMember, member_leaf
from ...population.model.population import Population
from ...population.solving.analysis import analyse
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.compile.populate import populate

_EXACT_NOISE = 1e-5  # the relative error in the slopes of β for formulas, which is FORM's tolerance
_DIFFERENCED_NOISE = 1e-4  # the least such error where the slopes come from differences


class Analysis(NamedTuple):
    """The values `x` of the free factors, and the analysed state of each batch at those values."""

    x: Array
    states: list[State]

    def shifted(self, shifts: Sequence[Array]) -> Analysis:
        """Return a copy with `shifts` added to β. Each batch's shift has the rows that a target applies to."""
        return self._replace(
            states=[
                replace(state, beta=state.beta + shift)
                if state.system is None
                else replace(state, system=state.system + shift[0])
                for state, shift in zip(self.states, shifts)
            ]
        )


@dataclass(frozen=True)
class Structures:
    """One case's components, which can be designed and analysed at any values of the `free` factors.

    Throughout the analyses, `x` is the array of those values, in the order of `free`.
    """

    case: Case
    population: Population
    free: Sequence[str] = ()

    @classmethod
    def of(cls, case: Case, free: Sequence[str] = ()) -> Structures:
        return cls(case, populate(case), free)

    @cached_property
    def start(self) -> Array:
        """The start values of the free factors."""
        return np.array([self.case.factors[name] for name in self.free], dtype=float)

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        """The names that the free factors have in the formulas. Slopes are taken with respect to these."""
        return tuple(f"factor:{name}" for name in self.free)

    @cached_property
    def moving(self) -> set[str]:
        """The leaves of the formulas that hold free factors. All the members of a large map share one leaf."""
        return {*self.wrt, *(member_leaf(name.partition("[")[0]) for name in self.free)}

    @cached_property
    def full(self) -> Options:
        """The options for the chosen method, with the check of the design points."""
        return self.case.options

    @cached_property
    def checked(self) -> Options:
        """The options for FORM, with the check of the design points."""
        return replace(self.full, refined=False)

    @cached_property
    def quick(self) -> Options:
        """The options for FORM without that check, for the steps of a search."""
        return replace(self.full, refined=False, check=False)

    @cached_property
    def is_differenced(self) -> bool:
        """Whether the slopes of β come from finite differences."""
        return bool(self.case.plan.python_models) or any(group.definition.survived for group in self.case.plan.groups)

    @cached_property
    def noise(self) -> float:
        """The relative error in the slopes of β."""
        return max(self.case.settings.step / 10, _DIFFERENCED_NOISE) if self.is_differenced else _EXACT_NOISE

    def by_form(self) -> Structures:
        """Return the same structures with FORM as their method."""
        return replace(self, case=replace(self.case, settings=replace(self.case.settings, method="form")))

    def factors(self, x: Array) -> dict[str, float]:
        """Return all the factors by name, with the free ones at x."""
        return self.case.factors | dict(zip(self.free, x.tolist()))

    def leaves(self, x: Array) -> dict[str, Any]:
        """Return the factors as inputs of the formulas, keyed by leaf, with the free ones at x."""
        factors, large = self.factors(x), [name for name, members in self.case.plan.members.items() if members.is_large]
        inputs = {f"factor:{name}": factor for name, factor in factors.items() if name.partition("[")[0] not in large}
        return inputs | {member_leaf(name): self.by_member(name, factors) for name in large}

    def by_member(self, entry: str, factors: Mapping[str, float]) -> ByMember:
        """Return the values of all the members of one entry of [factors], so that each component can find its own."""
        members = self.case.plan.members[entry]
        return ByMember(members.membership, np.array([factors[name] for name in members.names]))

    def analyse(self, x: Array, options: Options, near: Analysis | None = None) -> Analysis:
        """Design and analyse every component at the factors x. The searches start from the design points of `near`."""
        leaves, population = self.leaves(x), self.population

        def solve(batches: Sequence[Batch], last: Sequence[State]) -> list[State]:
            return analyse(batches, leaves, options, wrt=self.wrt, near=last or None, follow=True)

        return Analysis(x, population.by_bundle(solve, population.batches, near.states if near else []))

    def at_start(self) -> Analysis:
        """Return the analysis at the start factors by the chosen method. A sampling method may do without design
        points.
        """
        return self.analyse(self.start, replace(self.full, lenient=not self.full.method.rests_on_design_point))


def periods(structures: Structures) -> list[float]:
    """Return the distinct reference periods of the β, in years.

    With no target period, the variables must agree on one.
    """
    target_periods, variable_periods = set[float](), set[float]()
    for batch in structures.population.batches:
        for node in batch.formulas.periods:
            years = np.unique(batch.constant(node)).tolist()
            (variable_periods if batch.formulas.namespace.definition.period is None else target_periods).update(years)
    if not all(0 < years < np.inf for years in target_periods):
        raise InputError("target.period: this must be a positive number of years")
    if len(variable_periods) > 1:
        periods_text = " and ".join(f"{years:g}" for years in sorted(variable_periods)[:4])
        raise InputError(
            f"target.period: the variables are maxima over {periods_text} years; state the period that β is for"
        )
    return sorted(target_periods | variable_periods)
