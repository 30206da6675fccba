"""Today's code, as one run sees it: the baseline scenario or, without one, the run itself at its start factors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import CalibrateError, InputError
from ...population.model.population import Population
from ...population.solving.criterion import Criterion, Judgement
from ...population.solving.state import Columns, State
from ...probability.marginal import Array
from .pairs import partners
from .structures import Analysis, Structures, periods


def baseline_of(structures: Structures) -> Structures | None:
    """Return the baseline's structures, or None without a baseline.

    They are put on the run's reference period, so that their β can be compared with the run's.
    """
    if (case := structures.case.baseline) is None:
        return None
    baseline, years = Structures.of(replace(case, settings=structures.case.settings)), periods(structures)
    if not years or periods(baseline) in ([], years):
        return baseline
    if len(years) == 1:
        plan = case.plan.opened(case.plan.opening._replace(period=years[0]))
        baseline = Structures.of(replace(baseline.case, plan=plan))
    if periods(baseline) != years:
        raise InputError(
            f"baseline: the groups of '{case.plan.scenario}' have other reference periods than this scenario's, so "
            "their β cannot be compared; state the same periods in both"
        )
    return baseline


class Today:
    """The designs and β under today's code, matched with the components of one `run`. They are found on first use."""

    def __init__(
        self,
        run: Structures,
        analysed: Callable[[Structures], Analysis] | None = None,
        structures: Structures | None = None,
    ) -> None:
        """`analysed` returns the analysis of today's `structures`. It is called only if that analysis is needed."""
        self.run, self.baseline = run, run.case.baseline and run.case.baseline.plan.scenario
        self._analysed, self._structures = analysed or Structures.at_start, structures

    @classmethod
    def of(cls, run: Structures, at_start: Analysis) -> Today:
        """Return today's code for a run whose analysis at its start is known. That is today's unless there is a
        baseline.
        """
        return cls(run, None if run.case.baseline else lambda _: at_start)

    @cached_property
    def structures(self) -> Structures:
        return self._structures or baseline_of(self.run) or replace(self.run, free=())

    @cached_property
    def analysis(self) -> Analysis:
        try:
            return self._analysed(self.structures)
        except CalibrateError as error:
            raise type(error)(f"the baseline '{self.baseline}': {error}") if self.baseline else error from None

    @property
    def states(self) -> list[State]:
        return self.analysis.states

    def shifted(self, shifts: Sequence[Array]) -> Today:
        """Return a copy with `shifts` added to the β of each of today's batches."""
        today = Today(self.run, lambda _: self.analysis.shifted(shifts), self.structures)
        today.partners = self.partners
        return today

    def for_part(self, population: Population) -> Today:
        """Return the same baseline, matched with only a part of the run's components."""
        return Today(replace(self.run, population=population), lambda _: self.analysis, self.structures)

    @cached_property
    def partners(self) -> list[Array] | None:
        """For each batch of the run, each component's index among today's. None where today's are the run's own."""
        return partners(self.run.population, self.structures.population) if self.baseline else None

    @property
    def is_paired(self) -> bool:
        """Whether every weighted component of the run has a partner under today's code."""
        pairs = zip(self.partners or (), self.run.population.batches)
        return all(np.all((places >= 0) | (batch.weights == 0)) for places, batch in pairs)

    def paired(self, of_states: Callable[[State, int], Array | None]) -> list[Array]:
        """Return a value of today's components, arranged by the run's batches and components.

        `of_states` returns the value for one of today's batches, from its state and its index, or else None. The result
        is NaN where there is no value or no partner.
        """
        parts = [(of_states(state, index), state.batch.size) for index, state in enumerate(self.states)]
        values = [np.full(size, np.nan) if part is None else part for part, size in parts]
        if self.partners is None:
            return values
        all_values = np.append(np.concatenate(values), np.nan)
        return [all_values[places] for places in self.partners]

    def design(self, name: str) -> list[Array]:
        """Return today's design value `name` for each component of each of the run's batches."""
        return self.paired(
            lambda state, _: (
                state.sized.full(state.sized.model.design[name]) if name in state.sized.model.design else None
            )
        )

    def beta(self, limit_state: str) -> list[Array]:
        """Return today's β of one limit state for each component of each of the run's batches."""
        return self.paired(
            lambda state, _: state.beta[state.names.index(limit_state)] if limit_state in state.names else None
        )

    def judgements(self, criterion: Criterion) -> list[Judgement]:
        """Judge today's batches against the run's targets. If some β of today's has no target among these, none gets
        one.
        """
        if self.partners is None or criterion.targets is None:
            return criterion.judge_all(self.states)
        targets = [self._targets(criterion.targets, index) for index in range(len(self.states))]
        is_known = all(np.isfinite(rows[:, state.batch.weights > 0]).all() for rows, state in zip(targets, self.states))
        return replace(criterion, targets=list(map(np.nan_to_num, targets)) if is_known else None).judge_all(
            self.states
        )

    def _targets(self, run_targets: Sequence[Array], index: int) -> Array:
        """Return the targets for today's batch `index`, as (limit states, components), with NaN where there is none.

        A limit state takes the target that its partners in the run agree on, or else the single target of the whole
        run.
        """
        state, first = self.states[index], sum(state.batch.size for state in self.states[:index])
        low, high = np.full((2, len(state.names), state.batch.size), np.nan)
        for targets, batch, places in zip(run_targets, self.run.population.batches, self.partners or ()):
            names, rows = list(batch.formulas.limit_states), (first <= places) & (places < first + state.batch.size)
            for i, name in enumerate(state.names):
                partner_targets = targets[[names.index(name)] if name in names else slice(None)][:, rows]
                np.fmin.at(low[i], places[rows] - first, partner_targets.min(axis=0))
                np.fmax.at(high[i], places[rows] - first, partner_targets.max(axis=0))
        all_targets = np.concatenate([targets.ravel() for targets in run_targets])
        return np.where(low == high, low, all_targets[0] if np.ptp(all_targets) == 0 else np.nan)

    def columns(self, judgements: Sequence[Judgement]) -> list[Columns]:
        """Return today's β and designs as columns for each of the run's batches. `judgements` are those of today's
        batches.
        """
        batches, columns = self.run.population.batches, dict[tuple[str, ...], list[Array]]()
        columns["beta_start",] = self.paired(lambda _, i: judgements[i].of_component(judgements[i].beta))
        for name in dict.fromkeys(name for state in self.states for name in state.sized.model.design):
            columns["design_start", name] = self.design(name)
        for name in dict.fromkeys(name for batch in batches for name in batch.formulas.limit_states):
            columns["limit_states", name, "beta_start"] = self.beta(name)

        def applies(path: tuple[str, ...], index: int) -> bool:
            names = batches[index].formulas.limit_states
            is_relevant = path[0] != "limit_states" or (path[1] in names and len(names) > 1)
            return is_relevant and not np.isnan(columns[path][index]).all()

        return [
            {path: of_batches[i] for path, of_batches in columns.items() if applies(path, i)}
            for i in range(len(batches))
        ]
