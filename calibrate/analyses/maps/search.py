"""The search for every member's optimum: Newton steps within a bracket, first by FORM and then by the chosen method.

Only the members that still move are analysed. One that cannot be analysed, or that ends off its target for no reason
that a bound gives, is *lost*: it gets no value, and the others go on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...optimise import objectives
from ...optimise.objectives import Objective, objective
from ...population.solving.methods import Form, LineSampling
from ...population.solving.state import Options
from ...probability.marginal import Array
from ..calibration.scoring import Scoring
from .layout import Layout, Piece
from .local import LocalModel

#: In β: the step that is taken without looking again, since the next would be about its square; and the step that may
#: be left at the end.
_EXACT = 1e-5, 1e-6
_INEXACT = 1e-5, 1e-4  # the same two for slopes that are only FORM's, or are differences
_APPROACHED = 0.01  # in β: a rough first descent ends at this step
#: A sampled β is carried along its slope so far. It bends by less than 0.002 on the way.
_SAMPLED_REACH = 0.1
_FARTHEST_CARRIED = 2 * _SAMPLED_REACH  # all the last steps together stay within this
_FEW_LINES_TOLERANCE = 3 * _SAMPLED_REACH  # a descent with few lines may end sooner, since a full analysis follows
_OFF_TARGET = 0.02  # in β: by more than this, a target is missed
_BROKEN = 5e-4  # in β: by more than this, a limit is broken
_MOST_STEPS = 80  # of one descent; enough to close a bracket by halving it
_MOST_ROUNDS = 4  # of analysing every member and descending again
_QUICK_STEPS = 10  # a descent that takes more is slow, and every second step then halves the bracket
_SECANT_REACH = 0.3  # in β: up to this distance, two gradients give a cost's curvature
_NUDGE = 1e-3  # in β: the step over which the curvature of p_f is differenced
_RISEN = 0.01  # of a cost: more than the noise of a sampled p_f
_RUNAWAY = 1e6  # times a member's start: a member that goes beyond this has no optimum
_SMALLEST_SIZE = 0.05  # of a member's scale: a member nearer to zero takes steps as if it had this size
_MOST_GROWTH = 2  # of a member's size, in one step away from zero
_MOST_SHRINKAGE = 0.6  # the same towards zero
_CLOSED = 1e-9  # of a member's scale: a narrower bracket has closed
_NARROWER = 10  # so has one that is so many times narrower in β than the tolerance of a step
_CHANGED = 1e-12  # relative: an objective that changes by more has changed beyond rounding


class MemberSearch:
    """The searches of all a map's members, which advance side by side. `x` has each member's current value.

    A member is kept until it is lost. It is idle if it has no effect on the objective, and then stays at its start.
    """

    def __init__(self, layout: Layout, scoring: Scoring, start: Array | None = None) -> None:
        self.layout, self.scoring, self.structures = layout, scoring, layout.structures
        self.lower, self.upper = layout.ranges.lower, layout.ranges.upper
        self.start = np.clip(self.structures.start, self.lower, self.upper)
        self.x, self.steps = (self.start if start is None else start).copy(), 0
        self.scale = np.where(self.start != 0, np.abs(self.start), np.minimum(self.upper - self.lower, 1))

        #: For each lost member: its verdict, and the reason.
        self.lost: dict[int, tuple[str, str]] = {}
        self.is_idle, self._has_effect = np.zeros((2, self.x.size), bool)
        #: Marks the members whose optimum lies on a kink, where the steps from both sides meet.
        self._is_cornered = np.zeros(self.x.size, bool)
        #: Each member's estimated curvature, for an objective such as a cost that does not supply one.
        self._curvature = np.zeros(self.x.size)

        settings, method = scoring.settings, self.structures.full.method
        is_exact = method == Form() and settings.combine != "series" and not self.structures.is_differenced
        self._is_sampled, self._tolerances = method.is_sampled, _EXACT if is_exact else _INEXACT
        if self._is_sampled:
            self._tolerances = _SAMPLED_REACH, _SAMPLED_REACH
        self._is_least_at_target = objectives.objective(settings.objective).is_least_at_target

    @property
    def is_kept(self) -> Array:
        return ~np.isin(np.arange(self.x.size), list(self.lost))

    def lose(self, reasons: dict[int, str], verdict: str = "no-answer") -> None:
        """Give up the members in `reasons`. A member that is already lost keeps its first reason."""
        self.lost |= {member: (verdict, reason) for member, reason in reasons.items() if member not in self.lost}

    def by_form(self, members: Array | bool = True) -> None:
        """Move the marked `members` to their optima by FORM. That is done only roughly if another method follows.

        An objective that is very steep or flat far from the target is first approached by least squares.
        """
        quick, aim = self.structures.quick, self.scoring.objective
        if aim.needs_approach:
            self._descend(self.is_kept & members, replace(quick, rough=True), objective("squared"), _APPROACHED)
        self._descend(self._is_searched & members, replace(quick, rough=True), aim, _APPROACHED)
        if self.structures.full.method == Form():
            self._descend(self._is_searched & members, quick, aim, self._tolerances[0])

    def take_over(self, other: MemberSearch, members: Array) -> None:
        """Take the values and the status of the marked `members` from another search."""
        for current, replacement in (
            (self.x, other.x),
            (self.is_idle, other.is_idle),
            (self._is_cornered, other._is_cornered),
        ):
            current[members] = replacement[members]

    def by_few_lines(self, options: Options, method: LineSampling) -> list[Piece]:
        """Move the members by line sampling with few lines, and return the analysis from which that began.

        This takes out most of FORM's error, so that one analysis with many lines is then enough.
        """
        few_lines = replace(options, method=replace(method, error=np.inf))
        pieces, reasons = self.layout.analyse(self.x, self.is_kept, few_lines, with_held=True)
        self.lose(reasons)
        self._descend(self._is_searched, few_lines, self.scoring.objective, _FEW_LINES_TOLERANCE, pieces)
        return pieces

    def confirmed(self, options: Options, near: Sequence[Piece] = ()) -> list[Piece]:
        """Move the members to their optima by these options, and return the analysis there of every component that is
        kept.

        Members that do not settle, or that end off their targets without a reason, are lost.
        """
        pieces, rounds = list(near), 0
        while True:
            pieces, reasons = self.layout.analyse(self.x, self.is_kept, options, pieces, with_held=True)
            self.steps += 1
            if reasons:
                self.lose(reasons)
                continue
            local = LocalModel.of(pieces, self.scoring, self.scoring.objective)
            if self._is_sampled and self.scoring.is_costed:
                self._curvature = self._curvature_of_risk(pieces, local, self.scoring.objective)
            step = np.where(self._is_searched & ~self._is_cornered, self.step(local), 0)
            is_moving = (self._length(local, step) > self._tolerances[1]) & ~self._is_held(step)
            if is_moving.any() and (rounds := rounds + 1) <= _MOST_ROUNDS:
                self._descend(is_moving, options, self.scoring.objective, self._tolerances[0], pieces)
                continue

            lost_before = len(self.lost)
            self._stall(is_moving, "its steps do not settle")
            if self._is_sampled and options.refined and not is_moving.any():
                pieces = self._carried(pieces, options)
            self._lose_false_optima(LocalModel.of(pieces, self.scoring, self.scoring.objective))
            if len(self.lost) == lost_before:
                return pieces

    def _carried(self, pieces: Sequence[Piece], options: Options) -> list[Piece]:
        """Take the last short steps along the slopes of the sampled β, and return the pieces at the new values.

        Nothing is sampled again, which keeps new noise out of the answer.
        """
        origin, local = self.x.copy(), LocalModel.of(pieces, self.scoring, self.scoring.objective)
        reach = _FARTHEST_CARRIED / self._length(local, np.ones(origin.size))
        lower, upper = np.maximum(self.lower, origin - reach), np.minimum(self.upper, origin + reach)
        for _ in range(_MOST_ROUNDS):
            shifts = [piece.slopes[:, 0] * np.append(self.x - origin, 0)[piece.owners] for piece in pieces]
            step = self.step(LocalModel.of(pieces, self.scoring, self.scoring.objective, shifts))
            is_free = self._is_searched & ~self._is_cornered & np.isfinite(step)
            self.x[is_free] = np.clip(self.x + step, lower, upper)[is_free]
        return [self.layout.carried(piece, origin, self.x, options) for piece in pieces]

    def step(self, local: LocalModel) -> Array:
        """Return each member's Newton step, with the estimated curvature where the objective supplies none."""
        return local.step(np.where(local.curvature > 0, local.curvature, self._curvature))

    def _length(self, local: LocalModel, step: Array) -> Array:
        """Return the length of each member's step, in units of β.

        Where β is level it may be steep further on. So a step counts at least as its share of the member's value.
        """
        return np.maximum(local.in_beta(step), np.abs(step) / np.maximum(np.abs(self.x), _SMALLEST_SIZE * self.scale))

    def _curvature_of_risk(self, pieces: Sequence[Piece], local: LocalModel, aim: Objective) -> Array:
        """Return the part of a cost's curvature that comes from p_f = Φ(−β). It is mostly the greater part."""
        nudge = _NUDGE / self._length(local, np.ones(self.x.size))
        shifts = [piece.slopes[:, 0] * np.append(nudge, 0)[piece.owners] for piece in pieces]
        return np.maximum((LocalModel.of(pieces, self.scoring, aim, shifts).gradient - local.gradient) / nudge, 0)

    def _new_curvature(
        self, pieces: Sequence[Piece], local: LocalModel, aim: Objective, bracket: _Bracket, options: Options
    ) -> Array:
        """Return a new estimate of each member's curvature: the secant of two gradients, or the curvature of the risk.

        In a cost, p_f is so steep that a secant to a far point overstates the curvature. The step would then be so
        short that it looked like the last.
        """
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
        """Mark the members that lie at a bound and whose step would cross it."""
        return ((self.x <= self.lower) & (step < 0)) | ((self.x >= self.upper) & (step > 0))

    def _stall(self, members: Array, reason: str, details: Mapping[int, str] | None = None) -> None:
        """Give up the marked `members` as stalled. `details` adds a text for each member to the `reason`."""
        for i in np.flatnonzero(members).tolist():
            self.lose({i: f"the search stalled at {self.x[i]:.4g}: {reason}{details[i] if details else ''}"}, "stalled")

    def _lose_false_optima(self, local: LocalModel) -> None:
        """Give up the members that have stopped at no optimum, or that break a limit.

        A member whose β all lie on one side of the target is at no optimum, unless a bound or a limit holds it.
        """
        is_free = self._is_searched & (((self.lower < self.x) & (self.x < self.upper)) | (local.steepest == 0))
        for room in (-local.least, local.most):
            is_free &= local.in_beta(np.maximum(room, 0)) > _OFF_TARGET
        miss = np.maximum(local.lowest, -local.highest)
        is_off = is_free & self._is_least_at_target & (miss > _OFF_TARGET)
        sides = np.where(local.lowest > 0, "above", "below")
        misses = {i: f"{miss[i]:.2f} {sides[i]} its target" for i in np.flatnonzero(is_off).tolist()}
        self._stall(is_off, "β jumps or levels off there, ", misses)
        limit = "the constraints" if self.scoring.shortfall is None else "the limit on β"
        for i in np.flatnonzero(self.is_kept & (local.violation > _BROKEN)).tolist():
            self.lose({i: f"no value meets {limit}; {self.x[i]:.4g} misses by {local.violation[i]:.3f} in β"})

    def _descend(
        self, is_moving: Array, options: Options, aim: Objective, tolerance: float, pieces: Sequence[Piece] = ()
    ) -> None:
        """Take Newton steps for the members that `is_moving` marks, until each step is below `tolerance` in β.

        Each member stays within a bracket round its optimum. A value that cannot be analysed becomes a wall of that
        bracket. `pieces` are an analysis at the current values, if there is one.
        """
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
            self.lose({i: reason for i, reason in reasons.items() if np.isnan(bracket.last[i])})
            is_moving &= self.is_kept
            is_known = is_moving & ~has_failed

            local = LocalModel.of(pieces, self.scoring, aim)
            # Beyond its optimum a cost falls again where p_f levels off, so a step that has raised it was too long.
            has_overshot = is_known & self.scoring.is_costed & bracket.has_risen(x, local)
            is_known, has_failed = is_known & ~has_overshot, has_failed | has_overshot
            self._curvature = np.where(
                is_known, self._new_curvature(pieces, local, aim, bracket, options), self._curvature
            )
            is_flat = (local.steepest == 0) & (local.gradient == 0)
            step = np.where(is_flat, self._across_a_plateau(local), self.step(local))
            has_effect |= is_known & (~is_flat | (np.abs(local.value - bracket.value) > _CHANGED * np.abs(local.value)))
            bracket.narrow(x, step, local, is_known, has_failed & is_moving, has_overshot)

            is_far = np.abs(x) > _RUNAWAY * self.scale
            is_done = is_known & ((self._length(local, step) <= tolerance) | self._is_held(step) | is_far)
            width = bracket.high - bracket.low
            is_closed = (
                is_moving
                & ~is_done
                & (
                    (width <= _CLOSED * self.scale)
                    | (is_known & ~is_flat & (self._length(local, width) <= tolerance / _NARROWER))
                )
            )

            trial = np.clip(x + self._shortened(step), self.lower, self.upper)
            trial = np.where(is_done, trial.clip(bracket.low, bracket.high), bracket.within(trial, has_failed, count))
            feasible_end = np.where(local.violation > 0, np.where(step > 0, bracket.high, bracket.low), x)
            x[:] = np.where(
                is_closed, feasible_end, np.where(is_moving & ~(is_done & (is_far | (step == 0))), trial, x)
            )

            is_idle = is_done & ~has_effect
            x[is_idle], self.is_idle = self.start[is_idle], self.is_idle | is_idle
            self._is_cornered |= is_closed
            self._stall(is_closed & bracket.is_walled, "just beyond that, ", walls)
            self._stall(is_done & is_far & has_effect & is_flat, "β has levelled off short of its target")
            runaways = np.flatnonzero(is_done & is_far & has_effect).tolist()
            self.lose(dict.fromkeys(runaways, "it runs away; give it a min and a max"))
            is_moving &= ~(is_done | is_closed)
        self._stall(is_moving, "its steps do not settle")

    def _across_a_plateau(self, local: LocalModel) -> Array:
        """Return a step for members whose β has no slope: infinite, in the way that others go for such a miss."""
        rising = 1 if np.sum(np.sign(local.steepest)) >= 0 else -1
        has_rows = np.isfinite(local.lowest)
        is_low, is_high = has_rows & (local.highest < -_OFF_TARGET), has_rows & (local.lowest > _OFF_TARGET)
        return np.select([is_low, is_high], [rising * np.inf, -rising * np.inf], 0)

    def _shortened(self, step: Array) -> Array:
        """Return the steps cut to a safe length. A member may treble, but shrinks by degrees, as it seldom changes
        sign.
        """
        reach = np.maximum(
            np.abs(self.x) * np.where(np.sign(step) * self.x < 0, _MOST_SHRINKAGE, _MOST_GROWTH),
            _SMALLEST_SIZE * self.scale,
        )
        return np.clip(step, -reach, reach)


class _Bracket:
    """For each member: the ends between which its optimum lies, and the last point that could be analysed."""

    def __init__(self, count: int) -> None:
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        self.last, self.gradient, self.value = np.full((3, count), np.nan)
        self._walls = np.zeros((2, count), bool)

    @property
    def is_walled(self) -> Array:
        """Marks the members whose bracket ends at a point that could not be analysed."""
        return self._walls[0] | self._walls[1]

    def curvature(self, x: Array, gradient: Array, otherwise: Array) -> Array:
        """Return the secant curvature between the last point and x, or `otherwise` where there is no secant."""
        with np.errstate(all="ignore"):
            secant = (gradient - self.gradient) / (x - self.last)
        return np.where(np.isfinite(secant), np.maximum(secant, 0), otherwise)

    def has_risen(self, x: Array, local: LocalModel) -> Array:
        """Mark the members whose last step went downhill, and would go on, although the objective is clearly higher."""
        is_downhill = (self.gradient * (x - self.last) < 0) & (local.gradient * (x - self.last) < 0)
        return is_downhill & (local.value - self.value > _RISEN * np.abs(self.value))

    def narrow(
        self, x: Array, step: Array, local: LocalModel, is_known: Array, has_failed: Array, has_overshot: Array
    ) -> None:
        """Move one end of each bracket to x, and remember x as the last point where its analysis `is_known`.

        The direction of `step` says which end. Where the analysis `has_failed`, it is the end away from the last point.
        """
        is_low = (is_known & (step > 0)) | (has_failed & (x < self.last))
        is_high = (is_known & (step < 0)) | (has_failed & (x > self.last))
        self.low, self.high = np.where(is_low, x, self.low), np.where(is_high, x, self.high)
        self._walls = np.where([is_low, is_high], has_failed & ~has_overshot, self._walls)
        for remembered, latest in ((self.last, x), (self.gradient, local.gradient), (self.value, local.value)):
            remembered[is_known] = latest[is_known]

    def within(self, trial: Array, has_failed: Array, count: int) -> Array:
        """Return the trial values, with the middle of the bracket in place of any that fails or leaves the bracket.

        `count` is the number of steps so far. When the steps are slow, every second one goes to the middle too.
        """
        with np.errstate(invalid="ignore"):
            middle = (self.low + self.high) / 2
        is_poor = has_failed | (trial <= self.low) | (trial >= self.high) | (count > _QUICK_STEPS and count % 2 == 0)
        return np.where(is_poor & np.isfinite(middle), middle, trial)
