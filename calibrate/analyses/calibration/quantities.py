"""Costs, constraints and means for an analysed population, with their exact slopes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, SolveError
from ...population.model.policy import MEAN, TODAY
from ...population.solving.criterion import Judgement
from ...probability.marginal import Array

#: Each batch's β, and its slopes as (rows, factors, components).
Rows = Sequence[tuple[Judgement, Array]]


class Quantity(NamedTuple):
    """The value of a cost, a constraint or a mean's formula for each component of a batch, with its slopes."""

    values: Array
    slopes: Array  # (factors, components)
    #: For each β that the formula names: the second derivative to that β, and the slopes of that β.
    bends: list[tuple[Any, Array]]


class Mean(NamedTuple):
    """A weighted mean over the population, with its slopes to the factors."""

    value: float
    slopes: Array
    #: The curvature that it has through β: (factors, factors).
    curvature: Array


class Quantities:
    """Evaluates the formulas of costs, constraints and means for one analysis of the population."""

    def __init__(self, rows: Rows, today: Callable[[], Quantities] | None = None) -> None:
        """`today` returns the quantities under today's code. Without it, these quantities are today's."""
        self.rows, self._today, self._means = rows, today, dict[str, Mean]()

    @property
    def today(self) -> Quantities:
        return self._today() if self._today else self

    def of(self, key: str, index: int) -> Quantity:
        """Return the formula `key` for the components of the batch `index`.

        Its slopes include the direct effect of the factors, and their effect through the results that the formula
        names.
        """
        judgement, slopes = self.rows[index]
        sized, batch = judgement.state.sized, judgement.state.batch
        function, names = sized.model.policy[key]
        inputs = [self.result(key, name, index) for name in names]
        results, parameters = (
            [result for result, _ in inputs],
            [sized.values[node] for node in function.parameters.values()],
        )

        values = np.broadcast_to(function.value(results, parameters), batch.size)
        if not np.isfinite(values).all():
            raise SolveError(f"{place_of(key)} is undefined for {batch.describe(int(np.isfinite(values).argmin()))}")

        moves = {name: move for name, (_, move) in zip(function.variables, inputs) if move is not None}
        moves |= {name: sized.slopes(node) for name, node in function.parameters.items()}
        partials, total = function.partials(tuple(moves), results, parameters), np.zeros(slopes.shape[1:])
        for name, move in moves.items():
            total += np.where(move == 0, 0, partials[name] * move)

        betas = [i for i, name in enumerate(names) if not name.startswith(MEAN) and function.variables[i] in moves]
        second = function.hessian(results, parameters)[1] if betas else {}
        bends = [(second.get((i, i), 0), moves[function.variables[i]]) for i in betas]
        if any(name.startswith(MEAN) for name in names):  # which may follow β too
            bends.append((0, judgement.of_governing(slopes)))
        return Quantity(values, total, bends)

    def mean(self, leaf: str) -> Mean:
        """Return the weighted mean that `leaf` names, over the whole population."""
        if leaf not in self._means:
            count = self.rows[0][1].shape[1]
            if (whole := self._whole_mean_today(leaf)) is not None:
                return Mean(whole, np.zeros(count), np.zeros((count, count)))
            value, slopes, curvature, total = 0.0, np.zeros(count), np.zeros((count, count)), 0.0
            for index, (judgement, _) in enumerate(self.rows):
                quantity, weights = self.of(leaf, index), judgement.state.batch.weights
                value, slopes, total = (
                    value + quantity.values @ weights,
                    slopes + quantity.slopes @ weights,
                    total + weights.sum(),
                )
                curvature += sum((move * weights * second) @ move.T for second, move in quantity.bends)
            self._means[leaf] = Mean(value / total, slopes / total, curvature / total)
        return self._means[leaf]

    def _whole_mean_today(self, leaf: str) -> float | None:
        """Return a mean of today's values alone if it must be taken over the baseline's components, or else None."""
        names = self.rows[0][0].state.sized.model.policy[leaf][1]
        return self.today.whole_mean(leaf) if names and all(name.startswith(TODAY) for name in names) else None

    def whole_mean(self, leaf: str) -> float | None:
        """Return None. `BaselineValues` overrides this, since only a baseline has components of its own to average."""
        return None

    def result(self, key: str, leaf: str, index: int) -> tuple[Any, Array | None]:
        """Return a result that the formula `key` names, such as a β or a mean, for the batch `index`.

        Its slopes to the factors are returned too. They are None for a value that is taken as fixed.
        """
        if leaf.startswith(TODAY):
            return self.today.result(key, leaf.removeprefix(TODAY), index)[0], None
        if leaf.startswith(MEAN):
            return np.float64(self.mean(leaf).value), self.mean(leaf).slopes[:, None]

        (judgement, slopes), (kind, _, name) = self.rows[index], leaf.partition(":")
        state, components = judgement.state, np.arange(judgement.state.batch.size)
        if kind != "beta":
            return state.sized.design[name] if kind == "design" else np.float64(state.sized.inputs[leaf]), None
        if state.series and name:
            raise InputError(f"{place_of(key)}: a series system has one p_f; write pf, or use combine = 'each'")
        row = np.full(components.size, state.names.index(name)) if name else judgement.beta.argmin(axis=0)
        return judgement.beta[row, components], slopes[row, :, components].T


def place_of(key: str) -> str:
    """Return the key in the study at which a cost, constraint or mean is written, for a message."""
    return key.removeprefix(MEAN).partition(":")[0]
