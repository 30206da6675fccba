"""The search for every member's optimum: Newton steps within a bracket, first by FORM and then by the chosen method.

Only the members that still move are analysed. One that cannot be analysed, or that ends off its target for no reason
that a bound gives, is *lost*: it gets no value, and the others go on.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...optimise.objectives import Objective, objective
from ...population.solving.state import LINES, SAMPLING, Options
from ...probability.marginal import Array
from ..calibration.scoring import Scoring
from ..calibration.shifted import error_patterns
from .layout import Layout, Piece
from .local import Local

#: In β: the step that is taken without looking again, since the next would be about its square or be lost in noise;
#: and the step that may be left when a member is analysed for the last time.
_TOLERANCES = {"form": (1e-5, 1e-6), LINES: (0.01, 5e-4)} | dict.fromkeys(SAMPLING, (0.03, 0.01))
_OTHER_TOLERANCES = 1e-5, 1e-4  # where the slopes are FORM's, or are differences
_APPROACHED = 0.01
_STANDARD_ERRORS = 4  # of a sampled β, by which it may miss its target
_OFF_TARGET = 0.02  # in β
_MOST_STEPS, _MOST_ROUNDS = 80, 4
_RUNAWAY = 1e6  # times a member's start


class Search:
    def __init__(self, layout: Layout, scoring: Scoring) -> None:
        self.layout, self.scoring, self.structures = layout, scoring, layout.structures
        self.lower, self.upper = layout.bounds()
        self.start = np.clip(self.structures.start, self.lower, self.upper)
        self.x, self.steps = self.start.copy(), 0
        self._scale = np.where(self.start != 0, np.abs(self.start), np.minimum(self.upper - self.lower, 1))

        #: By member: its verdict, and the reason.
        self.lost: dict[int, tuple[str, str]] = {}
        self.is_idle = np.zeros(self.x.size, bool)
        #: Its optimum lies on a kink, where the steps from both sides meet.
        self._is_cornered = np.zeros(self.x.size, bool)
        #: Of a cost, from its last two gradients.
        self._curvature = np.zeros(self.x.size)

        settings, plan = scoring.settings, self.structures.case.plan
        is_exact = not (
            plan.python_models or settings.combine == "series" or any(g.definition.survived for g in plan.groups)
        )
        self._tolerances = _TOLERANCES.get(settings.method, _OTHER_TOLERANCES)
        if settings.method == "form" and not is_exact:
            self._tolerances = _OTHER_TOLERANCES
        self._is_matching = settings.objective in ("squared", "hansen-ditlevsen", "log-pf", "pf")

    @property
    def is_kept(self) -> Array:
        return ~np.isin(np.arange(self.x.size), list(self.lost))

    def lose(self, reasons: dict[int, str], verdict: str = "no-answer") -> None:
        self.lost |= {member: (verdict, why) for member, why in reasons.items() if member not in self.lost}

    def by_form(self) -> None:
        """An objective that is very steep or flat far from the target is approached by least squares."""
        quick, own = self.structures.quick, self.scoring.objective
        if own.needs_approach:
            self._descend(self.is_kept, quick, objective("squared"), _APPROACHED)
        is_last = self.structures.full.method == "form"
        self._descend(self.is_kept & ~self.is_idle, quick, own, self._tolerances[0] if is_last else _APPROACHED)

    def confirmed(self, options: Options) -> list[Piece]:
        """The analysis of every component that is kept, at the optimum by these options."""
        pieces, rounds = list[Piece](), 0
        while True:
            pieces, reasons = self.layout.analyse(self.x, self.is_kept, options, pieces, with_held=True)
            self.steps += 1
            if reasons:
                self.lose(reasons)
                continue
            local = Local.of(pieces, self.scoring, self.scoring.objective)
            step, allowed = self.step(local), self._tolerances[1] + _STANDARD_ERRORS * self._noise(pieces, options)
            is_moving = (
                self.is_kept
                & ~self.is_idle
                & ~self._is_cornered
                & (local.in_beta(step) > allowed)
                & ~self._is_held(step)
            )
            if is_moving.any() and (rounds := rounds + 1) <= _MOST_ROUNDS:
                self._descend(is_moving, options, self.scoring.objective, self._tolerances[0], pieces)
                continue

            count = len(self.lost)
            self.lose(
                {i: self._stall(i, "its steps do not settle") for i in np.flatnonzero(is_moving).tolist()}, "stalled"
            )
            self._judge(local, allowed)
            if len(self.lost) == count:
                return pieces

    def step(self, local: Local) -> Array:
        return local.step(np.where(local.curvature > 0, local.curvature, self._curvature))

    def _noise(self, pieces: Sequence[Piece], options: Options) -> Array:
        """The standard error of each member's β, where that changes from one analysis to the next."""
        noise = np.zeros(self.x.size + 1)
        for piece in pieces if options.refined and options.method in (*SAMPLING, LINES) else ():
            errors = np.sqrt(np.mean(error_patterns(piece.state, np.random.default_rng(0)) ** 2, axis=0))
            is_noisy = [own.lines == 0 for own in piece.state.lined.values()] or True
            np.maximum.at(noise, piece.owners, (errors * np.any(is_noisy, axis=0)).max(axis=0))
        return noise[:-1]

    def _is_held(self, step: Array) -> Array:
        return ((self.x <= self.lower) & (step < 0)) | ((self.x >= self.upper) & (step > 0))

    def _stall(self, member: int, reason: str) -> str:
        return f"the search stalled at {self.x[member]:.4g}: {reason}"

    def _judge(self, local: Local, allowed: Array) -> None:
        is_inside = self.is_kept & ~self.is_idle & (self.lower < self.x) & (self.x < self.upper)
        miss = np.maximum(local.lowest, -local.highest)  # positive where all its β are on one side of the target
        is_limited = (
            local.lowest + (self.scoring.shortfall or 0) < _OFF_TARGET if self.scoring.shortfall is not None else False
        )
        is_off = is_inside & self._is_matching & (miss > _OFF_TARGET + allowed) & ~np.array(is_limited)
        for i in np.flatnonzero(is_off).tolist():
            side = "above" if local.lowest[i] > 0 else "below"
            self.lose({i: self._stall(i, f"β jumps or levels off there, {miss[i]:.2f} {side} its target")}, "stalled")
        for i in np.flatnonzero(self.is_kept & (local.violation > 2 * allowed)).tolist():
            self.lose({i: f"no value meets the limit on β; {self.x[i]:.4g} misses it by {local.violation[i]:.3f}"})

    def _descend(
        self, is_moving: Array, options: Options, aim: Objective, tolerance: float, pieces: Sequence[Piece] = ()
    ) -> None:
        """`pieces` are an analysis at x, if there is one."""
        is_moving, x, bracket = is_moving.copy(), self.x, _Bracket(self.x.size)
        has_effect, walls, reasons = np.zeros(x.size, bool), dict[int, str](), dict[int, str]()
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
            self._curvature = np.where(is_known, bracket.curvature(x, local.gradient, self._curvature), self._curvature)
            is_flat = (local.steepest == 0) & (local.gradient == 0)
            step = np.where(is_flat, self._across_a_plateau(local), self.step(local))
            has_effect |= is_known & (~is_flat | (np.abs(local.value - bracket.value) > 1e-12 * np.abs(local.value)))
            bracket.narrow(x, step, local, is_known, has_failed & is_moving)

            is_far = np.abs(x) > _RUNAWAY * self._scale
            is_done = is_known & ((local.in_beta(step) <= tolerance) | self._is_held(step) | is_far)
            width = bracket.high - bracket.low
            is_closed = (
                is_moving
                & ~is_done
                & ((width <= 1e-9 * self._scale) | (is_known & ~is_flat & (local.in_beta(width) <= tolerance / 10)))
            )

            trial = bracket.within(np.clip(x + self._shortened(step), self.lower, self.upper), has_failed, count)
            safe = np.where(local.violation > 0, np.where(step > 0, bracket.high, bracket.low), x)
            x[:] = np.where(is_closed, safe, np.where(is_moving & ~(is_done & (is_far | (step == 0))), trial, x))

            is_idle = is_done & ~has_effect
            x[is_idle], self.is_idle = self.start[is_idle], self.is_idle | is_idle
            self._is_cornered |= is_closed
            self.lose(
                {
                    i: self._stall(i, f"just beyond, {walls[i]}")
                    for i in np.flatnonzero(is_closed & bracket.is_walled).tolist()
                },
                "stalled",
            )
            self.lose(
                dict.fromkeys(np.flatnonzero(is_done & is_far & has_effect).tolist(), "it runs away; give it a min and a max")
            )
            is_moving &= ~(is_done | is_closed)
        self.lose({i: self._stall(i, "its steps do not settle") for i in np.flatnonzero(is_moving).tolist()}, "stalled")

    def _across_a_plateau(self, local: Local) -> Array:
        """Where β has no slope, the way that the other members would go for the same miss."""
        rising = 1 if np.sum(np.sign(local.steepest)) >= 0 else -1
        has_rows = np.isfinite(local.lowest)
        is_low, is_high = has_rows & (local.highest < -_OFF_TARGET), has_rows & (local.lowest > _OFF_TARGET)
        return np.select([is_low, is_high], [rising * np.inf, -rising * np.inf], 0)

    def _shortened(self, step: Array) -> Array:
        """A member may treble, but shrinks by degrees, since it seldom changes its sign."""
        reach = np.maximum(np.abs(self.x) * np.where(step * self.x < 0, 0.6, 2), 0.05 * self._scale)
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

    def narrow(self, x: Array, step: Array, local: Local, is_known: Array, has_failed: Array) -> None:
        is_low = (is_known & (step > 0)) | (has_failed & (x < self.last))
        is_high = (is_known & (step < 0)) | (has_failed & (x > self.last))
        self.low, self.high = np.where(is_low, x, self.low), np.where(is_high, x, self.high)
        self._walls = np.where([is_low, is_high], has_failed, self._walls)
        for own, new in ((self.last, x), (self.gradient, local.gradient), (self.value, local.value)):
            own[is_known] = new[is_known]

    def within(self, trial: Array, has_failed: Array, count: int) -> Array:
        """The middle, in place of a step that leaves the bracket; and now and then, if the steps are slow."""
        with np.errstate(invalid="ignore"):
            middle = (self.low + self.high) / 2
        is_poor = has_failed | (trial <= self.low) | (trial >= self.high) | (count > 10 and count % 2 == 0)
        return np.where(is_poor & np.isfinite(middle), middle, trial)
