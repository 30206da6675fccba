"""What `today(…)` means in a cost or a constraint when today's code is another scenario."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...expressions.program import Program
from ...population.model.policy import MEAN, TODAY
from ...population.model.sized import size_up
from ...population.solving.criterion import Criterion
from ...population.solving.state import State
from ...probability.marginal import Array
from ..common.today import Today
from .quantities import Quantities, Rows, place_of


class BaselineValues(Quantities):
    """The quantities under a baseline, for the run's own components.

    Each component takes the factors, the design and the β of its partner in the baseline.
    """

    def __init__(self, today: Today, criterion: Criterion) -> None:
        self._baseline, self._criterion, self._today, self._means = today, criterion, None, {}

    @cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        """Each of the run's batches with today's factors, designs and β. Nothing is solved, and there are no slopes."""
        run = self._baseline.run
        factors = {name: run.case.factors_today.get(name, np.nan) for name in run.case.factors}
        leaves, rows = replace(run, case=replace(run.case, factors=factors), free=()).leaves(np.zeros(0)), []
        for index, batch in enumerate(run.population.batches):
            designs, names = list(batch.formulas.rules), list(batch.formulas.limit_states)
            inputs = leaves | {f"design:{name}": self._designs[name][index] for name in designs}
            sized = size_up(batch, batch.model(*designs), inputs, checked=False)
            is_series = self._criterion.combine == "series" and len(names) > 1
            beta = self._least[index][None] if is_series else np.array([self._betas[name][index] for name in names])
            state = State(sized, names, {}, [], beta, beta, np.zeros((len(beta), 0, batch.size)), is_series)
            rows.append((self._criterion.judge(index, state, beta), state.slopes))
        return rows

    @cached_property
    def _designs(self) -> dict[str, list[Array]]:
        batches = self._baseline.run.population.batches
        return {name: self._baseline.design(name) for batch in batches for name in batch.formulas.rules}

    @cached_property
    def _betas(self) -> dict[str, list[Array]]:
        batches = self._baseline.run.population.batches
        return {name: self._baseline.beta(name) for batch in batches for name in batch.formulas.limit_states}

    @cached_property
    def _least(self) -> list[Array]:
        """The least β of each component's partner, or its β as a series system, for each of the run's batches."""
        return self._baseline.paired(lambda state, _: state.exact.min(axis=0))

    def result(self, key: str, leaf: str, index: int) -> tuple[Any, Array | None]:
        """Return today's value of a result for the batch `index`. Raise InputError if the baseline lacks it."""
        if leaf.startswith((TODAY, MEAN)):
            return super().result(key, leaf, index)
        today, (kind, _, name) = self._baseline, leaf.partition(":")
        batch = today.run.population.batches[index]
        if kind in ("beta", "design") and not today.is_paired:
            raise InputError(
                f"{place_of(key)}: today(…) needs a matching component in the baseline '{today.baseline}', with the "
                "same group and labels, and some components have none; give both scenarios the same [space], or "
                "compare only means, such as mean(today(pf))"
            )
        if kind == "beta":
            values = self._betas[name][index] if name else self._least[index]
        else:
            values = self._designs[name][index] if kind == "design" else self.rows[index][0].state.sized.inputs[leaf]
        if np.any(np.isnan(values) & (batch.weights > 0)):
            raise self._lacking(key, name)
        return np.nan_to_num(values, nan=1.0), None  # a component without weight or partner counts for nothing

    def _lacking(self, key: str, name: str) -> InputError:
        baseline = self._baseline.baseline
        return InputError(f"{place_of(key)}: {name} has no value today, because the baseline '{baseline}' lacks it")

    def whole_mean(self, leaf: str) -> float | None:
        """Return a mean of today's values over the baseline's own components, if these do not pair with the run's.

        Return None if they do pair, or if the formula names more than today's β and designs.
        """
        today = self._baseline
        node = today.run.population.batches[0].formulas.namespace.means[leaf]
        names = sorted(node.leaves)
        if today.is_paired or not all(name.startswith((f"{TODAY}beta:", f"{TODAY}design:")) for name in names):
            return None

        def of_state(state: State, kind: str, name: str) -> Array:
            by_name = (
                state.sized.design
                if kind == "design"
                else dict(zip(state.names, state.beta)) | {"": state.exact.min(axis=0)}
            )
            if name not in by_name:
                raise self._lacking(leaf, name)
            return by_name[name]

        program, kinds = Program(names, [node]), [name.removeprefix(TODAY).partition(":")[::2] for name in names]
        return sum(
            float(np.sum(state.batch.weights * program(*(of_state(state, *kind) for kind in kinds))[0]))
            for state in today.states
        )
