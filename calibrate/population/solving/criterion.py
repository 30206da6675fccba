"""Which limit state governs each component, and against which target and period.

This is decided here and nowhere else. A component's *rows* are its limit states, or its series system alone. The row
that governs is the one farthest below its own target. Under `each` all rows count, and share the component's weight;
otherwise only the governing row does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...probability.marginal import Array
from .state import State


@dataclass(frozen=True)
class Criterion:
    """The targets of a population, and how the limit states of a component count together."""

    combine: str
    #: For each batch, as (limit states, components). None if some component has no target.
    targets: Sequence[Array] | None

    def judge(self, index: int, state: State, beta: Array | None = None) -> Judgement:
        """Return the judgement of batch `index`, by the state's own β or by other values of the same rows."""
        beta = state.exact if beta is None else beta
        target = None if self.targets is None else self.targets[index][: len(beta)]
        return Judgement(state, beta, target, self.combine == "each")

    def judge_all(self, states: Sequence[State]) -> list[Judgement]:
        return [self.judge(index, state) for index, state in enumerate(states)]


@dataclass(frozen=True)
class Judgement:
    """A batch's β against its targets. Arrays are (rows, components)."""

    state: State
    beta: Array
    target: Array | None
    all_count: bool = False

    @cached_property
    def margin(self) -> Array:
        """β less its target, or β itself where there is no target."""
        return self.beta if self.target is None else self.beta - self.target

    @cached_property
    def governing(self) -> Array:
        """Each component's governing row."""
        return self.margin.argmin(axis=0) if len(self.beta) > 1 else np.zeros(self.beta.shape[1], dtype=int)

    def of_governing(self, rows: Array) -> Array:
        """Return each component's values in its governing row, from an array with the rows along its first axis."""
        if len(rows) == 1:
            return rows[0]
        return rows[self.governing, ..., np.arange(rows.shape[-1])].T

    def of_component(self, rows: Array) -> Array:
        """Return the values of the row that stands for each component.

        That is the governing row or, if all rows count, the one with the lowest β.
        """
        return rows[self.beta.argmin(axis=0), np.arange(rows.shape[1])] if self.all_count else self.of_governing(rows)

    def counted(self, rows: Array) -> Array:
        """Return the values of the rows that count: all of them, or the governing one as a single row."""
        return rows if self.all_count else self.of_governing(rows)[None]

    @property
    def weights(self) -> Array:
        """The weight of each row that counts, in the shape that `counted` gives."""
        weights = self.state.batch.weights
        return np.tile(weights / len(self.beta), (len(self.beta), 1)) if self.all_count else weights[None]

    def counted_row(self, row: int, component: int) -> int:
        """Return the index among all the rows of a component's row in `counted`."""
        return row if self.all_count else int(self.governing[component])

    def name(self, row: int) -> str | None:
        """Return the name of a row's limit state, or None for a series system."""
        return None if self.state.series else self.state.names[row]

    def share_of(self, limit_state: int) -> Any:
        """Return the share of each component's weight that a limit state carries.

        In a series system, the weakest mode has it all.
        """
        if self.all_count:
            return 1 / len(self.state.names)
        return self.leading == limit_state

    @property
    def leading(self) -> Array:
        """Each component's governing limit state or, in a system, its weakest."""
        return self.state.beta.argmin(axis=0) if self.state.series else self.governing
