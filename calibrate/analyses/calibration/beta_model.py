"""The β model: a smooth and cheap stand-in for the chosen method, on which all searching is done.

Where each limit state has one size, the model is a curve of β against the logarithm of that size (`CurveModel`). The
curve does not depend on the target or the design rule. It has two parts: a table of FORM, and a cubic for what the
chosen method adds, with a knot for each reading.

Otherwise the model is FORM at every step, plus a straight line for what the method adds (`DirectModel`). This is
slower, and gives the same answer. It is used in three cases:
- The factors act through several numbers.
- A limit state has a kink or several design points, and the method is not a sampling method.
- The search on the curves fails.

A reading is an analysis by the real method. Either model is sharpened by a reading, and holds near that reading.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...errors import CalibrateError
from ...population.solving.correction import carried, stand_in
from ...population.solving.curves import Curves, sizes_in, tabulate
from ...population.solving.methods import Sampler
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from .analysers import FactorAnalyser, Reading, SizeAnalyser, adds_to_form

_SPACING = 10  # times a method's reach: the least distance between two knots
#: In β: the doubt up to which a curve stands for a sampled analysis. It is half the standard error of line sampling.
_SURE = 0.001
#: In β: the error that is allowed where a curve is borrowed. That is about its tilt times the squared distance.
_BENT = 0.004
_OTHER_SHAPE = 0.25  # a tilt beyond which another way of failing has set in
_OTHER_POINT = 0.003  # in β: by more than this, FORM and its table follow different design points
_ABOVE_NOISE = 30  # the reach is at least so many times the noise of the slopes, within which a search cannot settle


class ModelFails(Exception):
    """The β model does not agree with the real method, so a surer one is needed."""


class NotNearby(Exception):
    """The changed structures are so unlike the run's that they need a β model of their own."""


class Estimate(NamedTuple):
    """The model's β and slopes for one batch. In `state`, only the design is sure to belong to these factors."""

    state: State
    beta: Array
    slopes: Array  # (rows, factors, components)


class Line(NamedTuple):
    """A change in each batch's β that is linear in the factors: `offsets` at the factors `x`, and optional `slopes`."""

    x: Array
    offsets: Sequence[Array]
    slopes: Sequence[Array] | None = None

    def added_to(self, estimates: Sequence[Estimate], x: Array) -> list[Estimate]:
        """Return the estimates at the factors x with this change added."""
        if self.slopes is None:
            return [estimate._replace(beta=estimate.beta + offset) for estimate, offset in zip(estimates, self.offsets)]
        return [
            Estimate(state, beta + offset + (x - self.x) @ tilt, slopes + tilt)
            for (state, beta, slopes), offset, tilt in zip(estimates, self.offsets, self.slopes)
        ]


class StandIn(NamedTuple):
    """A lighter method for reading structures that differ a little from a run's, with the correction that it needs."""

    options: Options
    #: The run's own readings at its optimum: by its method, and by these options. The difference is added to others.
    real: Reading
    light: Reading
    #: In β: how far the model holds from a reading.
    reach: float

    def lifted(self, reading: Reading) -> Reading:
        """Return a reading by the lighter method, plus what that method lacks at the run's own optimum."""
        beta, slopes = (
            [of_changed + real - light for of_changed, real, light in zip(*parts)]
            for parts in zip(reading[1:], self.real[1:], self.light[1:])
        )
        return Reading(reading.analysis, beta, slopes)


@dataclass(frozen=True)
class BetaModel(ABC):
    """β of every component as a cheap function of the free factors. A model is never changed: sharpening makes a new
    one.
    """

    analyser: FactorAnalyser
    #: The latest reading, at which the model is exact.
    reading: Reading
    stand_in: StandIn | None = field(default=None, kw_only=True)
    #: With a stand-in: by what share the latest reading has changed its slopes.
    tilt: float = field(default=0.0, kw_only=True)

    @abstractmethod
    def estimate(self, x: Array) -> list[Estimate]:
        """Return the model's β and its slopes at the factors x, for each batch."""

    @abstractmethod
    def through(self, reading: Reading) -> Self:
        """Return a model that is exact at this reading too. With a stand-in it keeps its shape, and is exact there
        alone.
        """

    @abstractmethod
    def distance(self, x: Array) -> float:
        """Return how far the factors x are from the latest reading, in units of β."""

    @abstractmethod
    def for_run(self, structures: Structures, stand_in: StandIn | None = None) -> BetaModel | None:
        """Return this model for other structures with the same components, or None if these have other sizes."""

    @abstractmethod
    def surer(self, x: Array) -> BetaModel | None:
        """Return a slower model that assumes less and starts from the factors x, or None if there is none."""

    @property
    def structures(self) -> Structures:
        return self.analyser.structures

    @property
    def is_corrected(self) -> bool:
        """Whether the model adds a correction to FORM's β."""
        return adds_to_form(self.structures.full, self.reading.analysis.states)

    @property
    def checks_each_step(self) -> bool:
        """Whether the design points are checked at every step of the search."""
        return False

    @property
    def confirming(self) -> Options:
        """The options for a reading that confirms an optimum.

        A sampled reading may be the last, so it includes the check of the design points. The other methods make that
        check once more at the end.
        """
        full = self.structures.full
        return full if full.method.is_sampled or self.checks_each_step else replace(full, check=False)

    @property
    def reach(self) -> float:
        """How far from a reading the model holds, in units of β.

        The reach is wider where the slopes are differenced, or where some component has the noise of importance
        sampling. A search cannot end more closely than such noise allows.
        """
        if self.stand_in:
            return min(self.stand_in.reach, (_BENT / self.tilt) ** 0.5) if self.tilt else self.stand_in.reach
        return max(
            Sampler.reach if self.is_handed else self.structures.full.method.reach, _ABOVE_NOISE * self.structures.noise
        )

    @property
    def is_handed(self) -> bool:
        """Whether line sampling did not apply to some component. Importance sampling keeps it for the rest of the
        search.
        """
        return any(
            not line_sample.lines.all()
            for state in self.reading.analysis.states
            for line_sample in state.line_records.values()
        )

    def sharpened(self, x: Array) -> Self:
        """Take a reading at the factors x, and return the model that passes through it.

        Raise NotNearby if the model is borrowed from another run and the reading shows another shape.
        """
        if self.stand_in:
            reading = self.stand_in.lifted(self.analyser.read(x, self.stand_in.options))
            is_borrowed = self.structures.full.method.is_sampled and np.isfinite(self.stand_in.reach)
            if (tilt := self.tilt_to(reading) if is_borrowed else 0.0) > _OTHER_SHAPE:
                raise NotNearby
            return replace(self.through(reading), tilt=tilt)
        return self.through(self.analyser.read(x, self.confirming))

    def tilt_to(self, reading: Reading) -> float:
        """Return the greatest share by which a reading's slopes differ from the model's. A large one shows another
        shape.
        """
        estimates = self.estimate(reading.analysis.x)
        read_slopes = self.analyser.factor_slopes(reading)
        return max(_share_between(estimate.slopes, slopes) for estimate, slopes in zip(estimates, read_slopes))

    def is_near(self, x: Array) -> bool:
        """Return whether the factors x lie within the reach of the latest reading."""
        return np.isinf(self.reach) or self.distance(x) <= self.reach

    def holds_at(self, x: Array) -> bool:
        """Return whether the model can stand for the real method at the factors x."""
        return self.is_near(x)

    def analysis_at(self, x: Array) -> Analysis:
        """Return the analysis at the factors x by the real method, with slopes to the factors.

        Where the model holds, a sampled β is carried along it and not sampled again. That keeps new noise out.
        """
        analyser, full = self.analyser, self.structures.full
        if not full.method.is_sampled:
            return analyser.in_factors(analyser.analyse(x, full))
        model = self if self.holds_at(x) else self.sharpened(x)
        sampled_analysis = model.reading.analysis
        if analyser.latest is sampled_analysis and np.array_equal(sampled_analysis.x, x):
            return analyser.in_factors(sampled_analysis)
        exact = [estimate.beta for estimate in model.estimate(x)]
        by_form = analyser.analyse(x, self.structures.checked)
        if not model.is_near(x) and not model.has_foretold(by_form):
            return model.sharpened(x).analysis_at(x)
        return analyser.in_factors(Analysis(x, list(map(carried, by_form.states, sampled_analysis.states, exact))))

    def has_foretold(self, by_form: Analysis) -> bool:
        """Return whether FORM's β in this analysis agrees with the model's table of FORM, if it has one."""
        return True


@dataclass(frozen=True)
class DirectModel(BetaModel):
    """The β model that runs FORM at every step, and adds a straight line for what the chosen method adds to FORM."""

    #: How each step is analysed.
    options: Options
    correction: Line | None = None
    #: Each step is analysed by the chosen method itself. This is the last resort where no straight line fits, as when
    #: a factor makes one mode of a series system fade away.
    is_exact: bool = False

    @classmethod
    def at(cls, structures: Structures, x: Array, reading: Reading | None = None) -> DirectModel:
        """Return the model with its first reading at the factors x. That `reading` may already be known."""
        analyser = FactorAnalyser(structures, reading and reading.analysis)
        reading = reading or analyser.read(x, structures.full)
        analyser.count = 1
        return cls(analyser, reading, structures.quick).through(reading)

    @property
    def checks_each_step(self) -> bool:
        return self.options.check

    def estimate(self, x: Array) -> list[Estimate]:
        if self.is_exact:
            reading = self.analyser.read(x, self.structures.full)
            return list(map(Estimate, reading.analysis.states, reading.beta, reading.slopes))
        analysis = self.analyser.latest
        if analysis is None or not np.array_equal(analysis.x, x) or not self._is_ours(analysis):
            analysis = self.analyser.analyse(x, self.options)
        by_form = [Estimate(state, *stand_in(state)) for state in analysis.states]
        return self.correction.added_to(by_form, x) if self.correction else by_form

    def _is_ours(self, analysis: Analysis) -> bool:
        """Return whether the analysis is of this model's structures, and not of those that it was borrowed from."""
        return analysis.states[0].batch is self.structures.population.batches[0]

    def through(self, reading: Reading) -> DirectModel:
        if not self.is_corrected:
            return replace(self, reading=reading)
        beta, slopes = zip(*map(stand_in, reading.analysis.states))
        offsets, tilts = list(map(np.subtract, reading.beta, beta)), list(map(np.subtract, reading.slopes, slopes))
        return replace(self, reading=reading, correction=Line(reading.analysis.x, offsets, tilts))

    def distance(self, x: Array) -> float:
        if self.is_exact or not self.is_corrected:
            return 0.0
        # Factors that offset one another in β may not do so in the correction. FORM's β may also have jumped.
        step = np.abs(x - self.reading.analysis.x)
        moves = [(step[:, None] * np.abs(slopes)).max() for slopes in self.reading.slopes]
        moves += [
            np.abs(estimate.beta - read_beta).max() for estimate, read_beta in zip(self.estimate(x), self.reading.beta)
        ]
        return float(max(*moves, (step / self.analyser.scale(x)).max()))

    def for_run(self, structures: Structures, stand_in: StandIn | None = None) -> DirectModel:
        return replace(
            self,
            analyser=FactorAnalyser(structures, (stand_in.light if stand_in else self.reading).analysis),
            stand_in=stand_in,
        )

    def surer(self, x: Array) -> DirectModel | None:
        if self.structures.full.method.is_sampled or self.is_exact:
            return None
        if self.options != self.structures.checked:
            return replace(self, options=self.structures.checked)
        return replace(self, is_exact=True) if self.is_corrected else None


@dataclass(frozen=True)
class CurveModel(BetaModel):
    """The β model that reads β from a curve against the size, for each limit state of each component."""

    analyser: SizeAnalyser
    curves: Sequence[Curves]

    @classmethod
    def of(cls, analyser: SizeAnalyser, reading: Reading, fineness: float = 1) -> CurveModel:
        """Return the model from a first reading. `fineness` multiplies the number of knots in FORM's table."""
        is_guided = not has_kinks(reading.analysis)
        curves = [
            Curves.start(state, sizes.of_rows, slopes.sum(axis=1), fineness, is_guided=is_guided)
            for state, sizes, slopes in zip(reading.analysis.states, analyser.sizes, reading.slopes)
        ]
        model = cls(analyser, reading, curves)
        return model.through(reading) if model.is_corrected else model

    def _tabulated(self, sizes: Sequence[Array]) -> Sequence[Array]:
        """Extend FORM's table to cover these sizes, and return them. Raise ModelFails if that cannot be done."""
        population, quick = self.structures.population, self.structures.quick
        if not all(np.isfinite(of_batch).all() for of_batch in sizes):
            raise ModelFails
        try:
            counts = population.by_bundle(lambda *parts: [tabulate(parts[0], parts[1], quick)], self.curves, sizes)
        except CalibrateError:  # a knot lies beyond these sizes, which may well have a β themselves
            raise ModelFails from None
        self.analyser.count += max(counts)
        return sizes

    def _sizes_at(self, x: Array) -> Sequence[Array]:
        """Return each batch's sizes at the factors x, with FORM's table extended to cover them."""
        return self._tabulated([sizes for _, sizes in self.analyser.measure(x)])

    def estimate(self, x: Array) -> list[Estimate]:
        cache = self.analyser.estimated
        if not cache or cache[0] is not self.curves or cache[1] != x.tobytes():
            cache.clear()
            cache += self.curves, x.tobytes(), self._estimate(x)
        return list(cache[-1])

    def _estimate(self, x: Array) -> list[Estimate]:
        """Read β from the curves at the sizes that the factors x give, with slopes by the chain rule."""
        self._sizes_at(x)
        batch_sizes = self.analyser.measure(x)

        def of_batch(index: int) -> Estimate:
            (sized, values), sizes = batch_sizes[index], self.analyser.sizes[index]
            beta, slope = self.curves[index].at(values)
            by_factor = np.array([sized.slopes(sizes.nodes[size]) for size in sizes.of_rows])
            return Estimate(replace(self.reading.analysis.states[index], sized=sized), beta, slope[:, None] * by_factor)

        return self.structures.population.map(of_batch, range(len(batch_sizes)))

    def through(self, reading: Reading) -> CurveModel:
        sizes = self._tabulated(list(map(sizes_in, reading.analysis.states)))
        if not self.stand_in and not self.has_foretold(reading.analysis):  # FORM's β jumps between two of its knots
            raise ModelFails
        knots = zip(sizes, reading.beta, [slopes.sum(axis=1) for slopes in reading.slopes])
        spacing = _SPACING * self.structures.full.method.reach
        curves = [
            old_curves.tilted_through(*knot) if self.stand_in else old_curves.with_knot(*knot, spacing)
            for old_curves, knot in zip(self.curves, knots)
        ]
        return replace(self, reading=reading, curves=curves)

    def distance(self, x: Array) -> float:
        read_at = map(sizes_in, self.reading.analysis.states)
        return max(map(Curves.distance, self.curves, self._sizes_at(x), read_at))

    def holds_at(self, x: Array) -> bool:
        """Return whether the model can stand for the real method at the factors x.

        Line sampling is smooth enough to be read between its knots, where the curve's own bending shows that this is
        accurate. That is not done for a series system, whose curve tells nothing of its limit states.
        """
        method, states = self.structures.full.method, self.reading.analysis.states
        if self.is_near(x):
            return True
        is_smooth = method.is_sampled and not method.is_noisy and not self.stand_in
        if not is_smooth or any(state.series or state.flags for state in states):
            return False
        return self.doubt(x) <= _SURE

    def doubt(self, x: Array) -> float:
        """Return the largest error in β that the curves may have at the factors x."""
        return max(map(Curves.doubt, self.curves, self._sizes_at(x)))

    def has_foretold(self, by_form: Analysis) -> bool:
        return all(
            np.abs(replace(curves, added=None).at(sizes_in(state))[0] - stand_in(state)[0]).max() <= _OTHER_POINT
            for curves, state in zip(self.curves, by_form.states)
            if curves.form
        )

    def for_run(self, structures: Structures, stand_in: StandIn | None = None) -> CurveModel | None:
        analyser = SizeAnalyser.of(structures, (stand_in.light if stand_in else self.reading).analysis)
        if analyser is None or [new.of_rows for new in analyser.sizes] != [old.of_rows for old in self.analyser.sizes]:
            return None
        return replace(self, analyser=analyser, stand_in=stand_in)

    def surer(self, x: Array) -> DirectModel:
        return DirectModel.at(self.structures, x)


def _share_between(slopes: Array, other_slopes: Array) -> float:
    """Return the greatest difference between two sets of slopes, as a share of the steeper one.

    Each set has the shape (rows, factors, components).
    """
    steeper = np.maximum(np.abs(slopes), np.abs(other_slopes)).sum(axis=1)
    return float(np.max(np.abs(slopes - other_slopes).sum(axis=1) / np.where(steeper > 0, steeper, 1)))


def has_kinks(analysis: Analysis) -> bool:
    """Return whether some limit state has a kink, a corner or several design points."""
    return any(
        state.sized.model.has_kinks or any(event.rivals or event.points.corners for event in state.events.values())
        for state in analysis.states
    )


def beta_model(
    structures: Structures, x: Array, known_reading: Reading | None = None, fineness: float = 1
) -> BetaModel:
    """Return the β model that suits the structures, with a first reading at the factors x.

    That reading may be the `known_reading` of a run that differs only in its target or objective. Where FORM's β
    has kinks, FORM and the methods that rest on it are followed directly, without curves.
    """
    analyser, is_sampled = SizeAnalyser.of(structures), structures.full.method.is_sampled
    if known_reading and known_reading.analysis.states[0].sized.wrt == structures.wrt:
        return DirectModel.at(structures, x, known_reading)
    if analyser is None or (not is_sampled and any(sizes.model.has_kinks for sizes in analyser.sizes)):
        return DirectModel.at(structures, x)
    reading = known_reading or analyser.read(x, structures.full)
    analyser.latest, analyser.count = reading.analysis, 1
    if has_kinks(reading.analysis) and not is_sampled:
        return DirectModel.at(structures, x)
    return CurveModel.of(analyser, reading, fineness)
