"""The analyses by the real method during one search, with the slopes of β to the factors or to the members' sizes.

The factors mostly reach a limit state through one number, such as z in `z * R - G - Q`. That number is the member's
size. Where every limit state has one, `SizeAnalyser` applies. Otherwise `FactorAnalyser` does.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import CalibrateError
from ...population.model.sized import Sized, size_up
from ...population.model.sizes import Sizes, size_leaves, sizes_of
from ...population.solving import fineness
from ...population.solving.analysis import analyse
from ...population.solving.correction import bounded, offset, offset_slopes, stand_in
from ...population.solving.curves import at_sizes, sizes_in
from ...population.solving.methods import Form
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures

_STEP = 3e-4  # relative, for a slope by differences: well above the noise of β, and still local
_NO_SLOPE = 1e-3  # in β for a factor's whole size; the noise of a differenced slope is a tenth of that
_ABOVE_NOISE = 10  # a step for differences is at least so many times the noise of the slopes


class Reading(NamedTuple):
    """β and its slopes by the real method at one set of factors.

    The lists have an array for each batch. Its rows are the β that a target applies to: one for each limit state, or
    one for a series system.
    """

    analysis: Analysis
    #: FORM's β stands in for one that is only a bound.
    beta: list[Array]
    slopes: list[Array]  # (rows, factors or sizes, components)


class FactorAnalyser:
    """Analyses the structures with slopes to the free factors, and counts the analyses.

    Each analysis starts from the design points of the `latest` one.
    """

    def __init__(self, structures: Structures, latest: Analysis | None = None) -> None:
        self.structures, self.latest, self.count = structures, latest, 0

    def analyse(self, x: Array, options: Options) -> Analysis:
        self.count += 1
        self.latest = self._analysis(x, options)
        return self.latest

    def _analysis(self, x: Array, options: Options) -> Analysis:
        return self.structures.analyse(x, options, self.latest)

    def in_factors(self, analysis: Analysis) -> Analysis:
        """Return the analysis with slopes to the factors, which it already has here."""
        return analysis

    def factor_slopes(self, reading: Reading) -> list[Array]:
        """Return a reading's slopes to the factors, as (rows, factors, components) for each batch."""
        return reading.slopes

    def scale(self, x: Array) -> Array:
        """Return a typical magnitude of each factor: the larger of its value and its start, or 1 if both are zero."""
        larger = np.maximum(np.abs(x), np.abs(self.structures.start))
        return np.where(larger == 0, 1, larger)

    def read(self, x: Array, options: Options) -> Reading:
        """Analyse at the factors x, and return the method's own β with its slopes.

        The slopes are FORM's, plus those of what the method adds to FORM.
        """
        analysis = self.analyse(x, options)
        states, slopes = analysis.states, [stand_in(state)[1] for state in analysis.states]
        if options.method.is_sampled:
            slopes = [by_form + offset_slopes(state, state.exact) for by_form, state in zip(slopes, states)]
        elif adds_to_form(options, states):
            slopes = list(map(np.add, slopes, self._differenced(analysis, replace(options, check=False))))
        return Reading(
            analysis, [np.where(bounded(state), stand_in(state)[0], state.exact) for state in states], slopes
        )

    def _differenced(self, analysis: Analysis, options: Options) -> list[Array]:
        """Return the slopes of what the method adds to FORM's β, by one-sided differences in each factor."""
        columns, scale = [], self.scale(analysis.x)
        for step in np.diag(max(_STEP, _ABOVE_NOISE * self.structures.noise) * scale):
            try:
                moved_analysis = self.structures.analyse(analysis.x + step, options, analysis)
            except CalibrateError:
                step = -step
                moved_analysis = self.structures.analyse(analysis.x + step, options, analysis)
            columns.append(
                [
                    (offset(after) - offset(before)) / step.sum()
                    for before, after in zip(analysis.states, moved_analysis.states)
                ]
            )
        slopes = [np.stack(of_batch, axis=1) for of_batch in zip(*columns)]
        for of_batch, state in zip(slopes, analysis.states):  # noise must not give an effect to a factor that has none
            of_batch[(stand_in(state)[1] == 0) & (np.abs(of_batch) * scale[:, None] < _NO_SLOPE)] = 0
        return slopes


def adds_to_form(options: Options, states: Sequence[State]) -> bool:
    """Return whether the β that counts differs from FORM's: under another method, or for a series system."""
    return options.method != Form() or any(state.series for state in states)


class BatchSizes(NamedTuple):
    """One batch as designed with some factors, and the sizes that its members then have."""

    sized: Sized
    sizes: Array  # (sizes, components)


class SizeAnalyser(FactorAnalyser):
    """Analyses the structures with slopes to the members' sizes.

    However many factors there are, an analysis then needs only one slope for each limit state.
    """

    def __init__(self, structures: Structures, sizes: Sequence[Sizes], latest: Analysis | None = None) -> None:
        super().__init__(structures, latest)
        self.sizes, self.leaves = sizes, size_leaves(max(len(of_batch.nodes) for of_batch in sizes))
        #: The latest estimate by any model that shares this analyser, as a list of the curves, the factors and the
        #: estimate.
        self.estimated: list[Any] = []
        self._measured: tuple[Array, list[BatchSizes]] | None = None

    @classmethod
    def of(
        cls, structures: Structures, latest: Analysis | None = None, released: Collection[str] = ()
    ) -> SizeAnalyser | None:
        """Return an analyser by sizes, or None unless every limit state has a size.

        `released` is passed on to `Batch.model`, and names entries that the formulas take as inputs.
        """
        is_series = structures.case.settings.combine == "series"
        sizes = [
            sizes_of(batch.model(*released), structures.wrt, is_series=is_series)
            for batch in structures.population.batches
        ]
        return None if None in sizes else cls(structures, list(filter(None, sizes)), latest)

    def nature(self) -> Hashable:
        """Return a key that is equal for runs which have the same curves of β against size, and so can share them."""
        batches, start_leaves = self.structures.population.batches, self.structures.leaves(self.structures.start)
        return self.structures.full, *(sizes.nature(batch, start_leaves) for sizes, batch in zip(self.sizes, batches))

    def measure(self, x: Array) -> list[BatchSizes]:
        """Apply the design rules with the factors x, and return each batch's sizes. The last result is cached."""
        if self._measured is None or not np.array_equal(self._measured[0], x):
            leaves, population = self.structures.leaves(x), self.structures.population

            def of_batch(index: int) -> BatchSizes:
                batch, sizes = population.batches[index], self.sizes[index]
                sized = size_up(
                    batch, sizes.model, leaves, self.structures.wrt, checked=False, evaluate=sizes.from_factors
                )
                sized.check_design()
                values = np.ones((len(self.leaves), batch.size))
                values[: len(sizes.nodes)] = [sized.full(node) for node in sizes.nodes]
                return BatchSizes(sized, values)

            self._measured = x.copy(), population.map(of_batch, range(len(self.sizes)))
        return self._measured[1]

    def _analysis(self, x: Array, options: Options) -> Analysis:
        """Analyse at the sizes that the factors x give, with slopes to those sizes."""
        population, near = self.structures.population, self.latest.states if self.latest else []
        inputs = [{**sized.inputs, **dict(zip(self.leaves, sizes))} for sized, sizes in self.measure(x)]
        evaluators = [sizes.from_sizes for sizes in self.sizes]

        def solve(batches: Any, inputs: Any, near: Any, evaluators: Any) -> list[State]:
            return analyse(
                batches, inputs, options, wrt=self.leaves, near=near or None, follow=True, evaluators=evaluators
            )

        return Analysis(x, population.by_bundle(solve, population.batches, inputs, near, evaluators))

    def _differenced(self, analysis: Analysis, options: Options) -> list[Array]:
        """Return the slopes of what the method adds to FORM's β, by one difference in all the sizes at once."""
        population, before = self.structures.population, analysis.states
        sizes = list(map(sizes_in, before))
        steps = [
            max(_STEP, _ABOVE_NOISE * self.structures.noise) * np.where(size == 0, 1, np.abs(size)) for size in sizes
        ]
        stepped_sizes = list(map(np.add, sizes, steps))
        after = population.by_bundle(partial(at_sizes, options=options), before, stepped_sizes)
        return [
            (offset(stepped_state) - offset(state))[:, None] * np.eye(len(step))[of_batch.of_rows, :, None] / step
            for state, stepped_state, step, of_batch in zip(before, after, steps, self.sizes)
        ]

    def factor_slopes(self, reading: Reading) -> list[Array]:
        return [
            slopes.sum(axis=1)[:, None] * np.array([sized.slopes(sizes.nodes[size]) for size in sizes.of_rows])
            for slopes, (sized, _), sizes in zip(reading.slopes, self.measure(reading.analysis.x), self.sizes)
        ]

    def in_factors(self, analysis: Analysis) -> Analysis:
        """Return the analysis with the design values, and with its slopes converted from sizes to factors."""
        states = map(_chained, analysis.states, self.measure(analysis.x), self.sizes)
        return Analysis(analysis.x, list(states))


def _chained(state: State, batch_sizes: BatchSizes, sizes: Sizes) -> State:
    """Return the state with its slopes to the sizes converted to slopes to the factors, by the chain rule."""
    by_factor = np.array([batch_sizes.sized.slopes(node) for node in sizes.nodes])

    def chained(slopes: Array) -> Array:
        return np.einsum("...sm,skm->...km", slopes[..., : len(by_factor), :], by_factor)

    inputs, values = fineness.carried(batch_sizes.sized.inputs, state), batch_sizes.sized.values | state.sized.values
    sized = replace(batch_sizes.sized, inputs=inputs, values=values)
    sized.joint = state.sized.joint
    slopes = chained(state.slopes)
    of_events = (
        {name: chained(event.slopes) for name, event in state.events.items()}
        if sized.model.is_compound
        else dict(zip(state.names, slopes))
    )
    events = {name: event._replace(slopes=of_events[name]) for name, event in state.events.items()}
    return replace(state, sized=sized, events=events, slopes=slopes)
