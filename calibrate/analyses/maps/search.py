"""The search for every member's optimum: Newton steps within a bracket, first by FORM and then by the chosen method.

Only the members that still move are analysed. One that cannot be analysed, or that ends off its target for no reason
that a bound gives, is *lost*: it gets no value, and the others go on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...optimise.objectives import Objective, objective
from ...population.solving.methods import Form, LineSampling
from ...population.solving.state import Options
from ...probability.marginal import Array
from ..calibration.scoring import Scoring
from .layout import Layout, Piece
from .local import Local

#: In β: the step that is taken without looking again, since the next would be about its square; and the step that may
#: be left at the end. The second pair is for slopes that are only FORM's, or are differences.
_EXACT, _INEXACT = (1e-5, 1e-6), (1e-5, 1e-4)
_APPROACHED = 0.01
#: A sampled β is carried along its slope so far. It bends by less than 0.002 on the way.
_SAMPLED_REACH = 0.1
_OFF_TARGET, _BROKEN = 0.02, 5e-4  # in β: a target that is missed, and a limit
_MOST_STEPS, _MOST_ROUNDS = 80, 4
#: In β: up to this distance two gradients give a cost's curvature; and the step over which that of p_f is differenced.
_SECANT_REACH, _NUDGE = 0.3, 1e-3
_RISEN = 0.01  # of a cost: more than the noise of a sampled p_f
_RUNAWAY = 1e6  # times a member's start


class Search:
    def __init__(self, layout: Layout, scoring: Scoring, start: Array | None = None) -> None:
        self.layout, self.scoring, self.structures = layout, scoring, layout.structures
        self.lower, self.upper = layout.ranges.lower, layout.ranges.upper
        self.start = np.clip(self.structures.start, self.lower, self.upper)
        self.x, self.steps = (self.start if start is None else start).copy(), 0
        self.scale = np.where(self.start != 0, np.abs(self.start), np.minimum(self.upper - self.lower, 1))

        #: By member: its verdict, and the reason.
        self.lost: dict[int, tuple[str, str]] = {}
        self.is_idle, self._has_effect = np.zeros((2, self.x.size), bool)
        #: Its optimum lies on a kink, where the steps from both sides meet.
        self._is_cornered = np.zeros(self.x.size, bool)
        #: Of a cost.
        self._curvature = np.zeros(self.x.size)

        settings, method = scoring.settings, self.structures.full.method
        is_exact = method == Form() and settings.combine != "series" and not self.structures.is_differenced
        self._is_sampled, self._tolerances = method.is_sampled, _EXACT if is_exact else _INEXACT
        if self._is_sampled:
            self._tolerances = _SAMPLED_REACH, _SAMPLED_REACH
        self._is_matching = settings.objective in ("squared", "hansen-ditlevsen", "log-pf", "pf")

    @property
    def is_kept(self) -> Array:
        return ~np.isin(np.arange(self.x.size), list(self.lost))

    def lose(self, reasons: dict[int, str], verdict: str = "no-answer") -> None:
        self.lost |= {member: (verdict, why) for member, why in reasons.items() if member not in self.lost}

    def by_form(self, members: Array | bool = True) -> None:
        """An objective that is very steep or flat far from the target is approached by least squares."""
        quick, aim = self.structures.quick, self.scoring.objective
        if aim.needs_approach:
            self._descend(self.is_kept & members, replace(quick, rough=True), objective("squared"), _APPROACHED)
        self._descend(self._is_searched & members, replace(quick, rough=True), aim, _APPROACHED)
        if self.structures.full.method == Form():
            self._descend(self._is_searched & members, quick, aim, self._tolerances[0])

    def take_over(self, other: Search, members: Array) -> None:
        for mine, theirs in ((self.x, other.x), (self.is_idle, other.is_idle), (self._is_cornered, other._is_cornered)):
            mine[members] = theirs[members]

    def by_few_lines(self, options: Options, method: LineSampling) -> list[Piece]:
        """They take out most of FORM's error, so that one analysis with many lines is enough."""
        few = replace(options, method=replace(method, error=np.inf))
        pieces, reasons = self.layout.analyse(self.x, self.is_kept, few, with_held=True)
        self.lose(reasons)
        self._descend(self._is_searched, few, self.scoring.objective, 3 * _SAMPLED_REACH, pieces)
        return pieces

    def confirmed(self, options: Options, near: Sequence[Piece] = ()) -> list[Piece]:
        """The analysis of every component that is kept, at the optimum by these options."""
        pieces, rounds = list(near), 0
        while True:
            pieces, reasons = self.layout.analyse(self.x, self.is_kept, options, pieces, with_held=True)
            self.steps += 1
            if reasons:
                self.lose(reasons)
                continue
            local = Local.of(pieces, self.scoring, self.scoring.objective)
            if self._is_sampled and self.scoring.is_costed:
                self._curvature = self._curvature_of_risk(pieces, local, self.scoring.objective)
            step = np.where(self._is_searched & ~self._is_cornered, self.step(local), 0)
            is_moving = (self._length(local, step) > self._tolerances[1]) & ~self._is_held(step)
            if is_moving.any() and (rounds := rounds + 1) <= _MOST_ROUNDS:
                self._descend(is_moving, options, self.scoring.objective, self._tolerances[0], pieces)
                continue

            count = len(self.lost)
            self._stall(is_moving, "its steps do not settle")
            if self._is_sampled and options.refined and not is_moving.any():
                pieces = self._carried(pieces, options)
            self._judge(Local.of(pieces, self.scoring, self.scoring.objective))
            if len(self.lost) == count:
                return pieces

    def _carried(self, pieces: Sequence[Piece], options: Options) -> list[Piece]:
        """The last short steps are taken on the samples that there are, which keeps new noise out of the answer."""
        origin, local = self.x.copy(), Local.of(pieces, self.scoring, self.scoring.objective)
        reach = 2 * _SAMPLED_REACH / self._length(local, np.ones(origin.size))
        lower, upper = np.maximum(self.lower, origin - reach), np.minimum(self.upper, origin + reach)
        for _ in range(_MOST_ROUNDS):
            shifts = [own.slopes[:, 0] * np.append(self.x - origin, 0)[own.owners] for own in pieces]
            step = self.step(Local.of(pieces, self.scoring, self.scoring.objective, shifts))
            is_free = self._is_searched & ~self._is_cornered & np.isfinite(step)
            self.x[is_free] = np.clip(self.x + step, lower, upper)[is_free]
        return [self.layout.carried(piece, origin, self.x, options) for piece in pieces]

    def step(self, local: Local) -> Array:
        return local.step(np.where(local.curvature > 0, local.curvature, self._curvature))

    def _length(self, local: Local, step: Array) -> Array:
        """In β. Where β is level it may be steep further on, so a step counts at least as its share of the member."""
        return np.maximum(local.in_beta(step), np.abs(step) / np.maximum(np.abs(self.x), 0.05 * self.scale))

    def _curvature_of_risk(self, pieces: Sequence[Piece], local: Local, aim: Objective) -> Array:
        """The part of a cost's curvature that comes from p_f = Φ(−β). It is mostly the greater part."""
        nudge = _NUDGE / self._length(local, np.ones(self.x.size))
        shifts = [piece.slopes[:, 0] * np.append(nudge, 0)[piece.owners] for piece in pieces]
        return np.maximum((Local.of(pieces, self.scoring, aim, shifts).gradient - local.gradient) / nudge, 0)

    def _new_curvature(
        self, pieces: Sequence[Piece], local: Local, aim: Objective, bracket: _Bracket, options: Options
    ) -> Array:
        """p_f is so steep that a secant to a far point overstates it, and would make a step look like the last."""
        secant = bracket.curvature(self.x, local.gradient, self._curvature)
        if not self.scoring.is_costed:
            return secant
        of_risk = self._curvature_of_risk(pieces, local, aim)
        is_near = self._length(local, self.x - bracket.last) <= _SECANT_REACH
        is_noisy = (options.refined and self._is_sampled) & (of_risk > 0)
        return np.where(is_near & ~is_noisy, secant, of_risk)

    @property
    def _is_searched(self) -> Array:
        return self.is_kept & ~self.is_idle

    def _is_held(self, step: Array) -> Array:
        return ((self.x <= self.lower) & (step < 0)) | ((self.x >= self.upper) & (step > 0))

    def _stall(self, members: Array, reason: str, details: Mapping[int, str] | None = None) -> None:
        for i in np.flatnonzero(members).tolist():
            self.lose({i: f"the search stalled at {self.x[i]:.4g}: {reason}{details[i] if details else ''}"}, "stalled")

    def _judge(self, local: Local) -> None:
        """A member whose β all lie on one side of the target is at no optimum, unless a bound or a limit holds it."""
        is_free = self._is_searched & (((self.lower < self.x) & (self.x < self.upper)) | (local.steepest == 0))
        for room in (-local.least, local.most):
            is_free &= local.in_beta(np.maximum(room, 0)) > _OFF_TARGET
        miss = np.maximum(local.lowest, -local.highest)
        is_off = is_free & self._is_matching & (miss > _OFF_TARGET)
        sides = np.where(local.lowest > 0, "above", "below")
        misses = {i: f"{miss[i]:.2f} {sides[i]} its target" for i in np.flatnonzero(is_off).tolist()}
        self._stall(is_off, "β jumps or levels off there, ", misses)
        limit = "the constraints" if self.scoring.shortfall is None else "the limit on β"
        for i in np.flatnonzero(self.is_kept & (local.violation > _BROKEN)).tolist():
            self.lose({i: f"no value meets {limit}; {self.x[i]:.4g} misses by {local.violation[i]:.3f} in β"})

    def _descend(
        self, is_moving: Array, options: Options, aim: Objective, tolerance: float, pieces: Sequence[Piece] = ()
    ) -> None:
        """`pieces` are an analysis at x, if there is one."""
        is_moving, x, bracket = is_moving.copy(), self.x, _Bracket(self.x.size)
        has_effect, walls, reasons = self._has_effect, dict[int, str](), dict[int, str]()
        self._is_cornered[is_moving] = False
        for count in range(_MOST_STEPS):
            if not is_moving.any():
                return
            if count or not pieces:
                pieces, reasons = self.layout.analyse(x, is_moving, options, pieces)
                self.steps += 1
            has_failed = np.isin(np.arange(x.size), list(reasons))
            walls |= reasons
            self.lose({i: why for i, why in reasons.items() if np.isnan(bracket.last[i])})
            is_moving &= self.is_kept
            is_known = is_moving & ~has_failed

            local = Local.of(pieces, self.scoring, aim)
            # Beyond its optimum a cost falls again where p_f levels off, so a step that has raised it was too long.
            has_overshot = is_known & self.scoring.is_costed & bracket.has_risen(x, local)
            is_known, has_failed = is_known & ~has_overshot, has_failed | has_overshot
            self._curvature = np.where(
                is_known, self._new_curvature(pieces, local, aim, bracket, options), self._curvature
            )
            is_flat = (local.steepest == 0) & (local.gradient == 0)
            step = np.where(is_flat, self._across_a_plateau(local), self.step(local))
            has_effect |= is_known & (~is_flat | (np.abs(local.value - bracket.value) > 1e-12 * np.abs(local.value)))
            bracket.narrow(x, step, local, is_known, has_failed & is_moving, has_overshot)

            is_far = np.abs(x) > _RUNAWAY * self.scale
            is_done = is_known & ((self._length(local, step) <= tolerance) | self._is_held(step) | is_far)
            width = bracket.high - bracket.low
            is_closed = (
                is_moving
                & ~is_done
                & (
                    (width <= 1e-9 * self.scale)
                    | (is_known & ~is_flat & (self._length(local, width) <= tolerance / 10))
                )
            )

            trial = np.clip(x + self._shortened(step), self.lower, self.upper)
            trial = np.where(is_done, trial.clip(bracket.low, bracket.high), bracket.within(trial, has_failed, count))
            safe = np.where(local.violation > 0, np.where(step > 0, bracket.high, bracket.low), x)
            x[:] = np.where(is_closed, safe, np.where(is_moving & ~(is_done & (is_far | (step == 0))), trial, x))

            is_idle = is_done & ~has_effect
            x[is_idle], self.is_idle = self.start[is_idle], self.is_idle | is_idle
            self._is_cornered |= is_closed
            self._stall(is_closed & bracket.is_walled, "just beyond that, ", walls)
            self._stall(is_done & is_far & has_effect & is_flat, "β has levelled off short of its target")
            runaways = np.flatnonzero(is_done & is_far & has_effect).tolist()
            self.lose(dict.fromkeys(runaways, "it runs away; give it a min and a max"))
            is_moving &= ~(is_done | is_closed)
        self._stall(is_moving, "its steps do not settle")

    def _across_a_plateau(self, local: Local) -> Array:
        """Where β has no slope, the way that the other members would go for the same miss."""
        rising = 1 if np.sum(np.sign(local.steepest)) >= 0 else -1
        has_rows = np.isfinite(local.lowest)
        is_low, is_high = has_rows & (local.highest < -_OFF_TARGET), has_rows & (local.lowest > _OFF_TARGET)
        return np.select([is_low, is_high], [rising * np.inf, -rising * np.inf], 0)

    def _shortened(self, step: Array) -> Array:
        """A member may treble, but shrinks by degrees, since it seldom changes its sign."""
        reach = np.maximum(np.abs(self.x) * np.where(np.sign(step) * self.x < 0, 0.6, 2), 0.05 * self.scale)
        return np.clip(step, -reach, reach)


class _Bracket:
    """For each member: the ends between which its optimum lies, and the last point that could be analysed."""

    def __init__(self, count: int) -> None:
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        self.last, self.gradient, self.value = np.full((3, count), np.nan)
        self._walls = np.zeros((2, count), bool)

    @property
    def is_walled(self) -> Array:
        """One of its ends is a point that could not be analysed."""
        return self._walls[0] | self._walls[1]

    def curvature(self, x: Array, gradient: Array, otherwise: Array) -> Array:
        with np.errstate(all="ignore"):
            secant = (gradient - self.gradient) / (x - self.last)
        return np.where(np.isfinite(secant), np.maximum(secant, 0), otherwise)

    def has_risen(self, x: Array, local: Local) -> Array:
        """The last step went downhill, and would go on, but the objective is clearly higher now."""
        is_downhill = (self.gradient * (x - self.last) < 0) & (local.gradient * (x - self.last) < 0)
        return is_downhill & (local.value - self.value > _RISEN * np.abs(self.value))

    def narrow(
        self, x: Array, step: Array, local: Local, is_known: Array, has_failed: Array, has_overshot: Array
    ) -> None:
        is_low = (is_known & (step > 0)) | (has_failed & (x < self.last))
        is_high = (is_known & (step < 0)) | (has_failed & (x > self.last))
        self.low, self.high = np.where(is_low, x, self.low), np.where(is_high, x, self.high)
        self._walls = np.where([is_low, is_high], has_failed & ~has_overshot, self._walls)
        for own, new in ((self.last, x), (self.gradient, local.gradient), (self.value, local.value)):
            own[is_known] = new[is_known]

    def within(self, trial: Array, has_failed: Array, count: int) -> Array:
        """The middle, in place of a step that leaves the bracket; and now and then, if the steps are slow."""
        with np.errstate(invalid="ignore"):
            middle = (self.low + self.high) / 2
        is_poor = has_failed | (trial <= self.low) | (trial >= self.high) | (count > 10 and count % 2 == 0)
        return np.where(is_poor & np.isfinite(middle), middle, trial)
