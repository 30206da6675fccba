"""Inverse reliability: the design value that meets the target exactly.

∂β/∂z comes from the design point, so Newton's method needs a handful of FORM analyses for all components together.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import CalibrateError, SolveError
from ...probability.marginal import Array
from ..model.batch import Batch
from ..model.sized import size_up
from . import correction
from .analysis import analyse
from .criterion import Judgement
from .state import Options, State

_TOLERANCE = 1e-8  # in β; FORM's own is about 1e-9
_MOVED = 1e-3  # a change in β that shows that the check found another design point
_SETTLED = 1e-5  # the change in a method's correction at which it has converged
_NEAR_ZERO = 0.01  # of the first guess: the size of step with which a value may at last pass through zero
_MOST_STEPS = 100  # of Newton's method
_MOST_GROWTH = 3  # a step away from zero is at most this multiple of the value
_STEPS_KEEPING_SIGN = 40  # after these, a design value may change its sign
_HALVINGS = 12  # of a step at which the analysis fails
_MOST_ROUNDS = 30  # of solving by FORM and then applying the chosen method


def solve_each(gap: Callable[[Array], tuple[Array, Array]], z: Array, tolerance: float) -> tuple[Array, Array]:
    """Solve gap(z) = 0 for all components at once, by Newton's method, within a bracket once one is known.

    `gap` returns its values and their slopes. Return z, and a mask of the components that were solved. The last call of
    `gap` is at the z returned. A step at which `gap` raises an error is shortened.
    """
    value, slope = gap(z)
    low, high = np.full(z.shape, np.nan), np.full(z.shape, np.nan)
    least = _NEAR_ZERO * np.abs(z)
    for iteration in range(_MOST_STEPS):
        is_unsolved = ~(np.abs(value) <= tolerance)
        if not is_unsolved.any():
            break
        low, high = np.where(value < 0, z, low), np.where(value < 0, high, z)
        with np.errstate(all="ignore"):
            step = -value / slope
            # A design value rarely changes sign, so it may only halve, until that has plainly led nowhere.
            reach = np.where(step * z < 0, 0.5, _MOST_GROWTH) * np.maximum(
                np.abs(z), least if iteration > _STEPS_KEEPING_SIGN else 0
            )
            step = np.clip(np.nan_to_num(step, posinf=0, neginf=0), -reach, reach)
            outside = (z + step - low) * (z + step - high) >= 0
            step = np.where(is_unsolved, np.where(outside, (low + high) / 2 - z, step), 0)
        for _ in range(_HALVINGS if step.any() else 0):
            try:
                value, slope = gap(z + step)
            except CalibrateError:
                step /= 2
            else:
                z = z + step
                break
        else:
            break
    return z, np.abs(value) <= tolerance


class RequiredDesign(NamedTuple):
    """The value of a design variable that meets the target, its slopes, and the analysis at that value."""

    value: Array
    slopes: Array  # (factors, components)
    state: State


def first_guess(batch: Batch, inputs: Mapping[str, Any], entry: str) -> Array:
    """Return a start for a design entry: its value as given, or else by its rule.

    Where the rule gives zero or no number, the median of the other components is taken.
    """
    if f"design:{entry}" in inputs:
        return inputs[f"design:{entry}"]
    by_rule = size_up(batch, batch.model(), inputs, checked=False).design[entry]
    usable = np.isfinite(by_rule) & (by_rule != 0)
    return np.where(usable, by_rule, np.median(by_rule[usable]) if usable.any() else 1.0)


def meet_target(
    batch: Batch,
    inputs: Mapping[str, Any],
    options: Options,
    entry: str,
    targets: Array,
    *,
    only: str | None = None,
    wrt: tuple[str, ...] = (),
) -> RequiredDesign:
    """Return the value of a design entry at which β equals the target, with its slopes with respect to `wrt`.

    Without `only`, the component's limit states count together: the governing one, or their system. Each round solves
    with FORM's β plus what the chosen method added to it in the round before.
    """
    leaf, z = f"design:{entry}", first_guess(batch, inputs, entry)
    full = replace(options, lenient=False, refined=True)
    quick = replace(full, check=False, refined=False)
    state: Any = None
    slopes: Any = None
    offset: Any = 0.0

    def solve(z: Array, options: Options) -> State:
        return analyse([batch], {**inputs, leaf: z}, options, wrt=(leaf, *wrt), near=state and [state], only=only)[0]

    def gap(z: Array) -> tuple[Array, Array]:
        nonlocal state, slopes
        state = solve(z, quick)
        beta, all_slopes = correction.stand_in(state)
        judgement = Judgement(state, beta + offset, targets[: len(beta)])
        slopes = judgement.of_governing(all_slopes)
        return judgement.of_governing(judgement.margin), slopes[0]

    refined: State | None = None
    for _ in range(_MOST_ROUNDS):
        z, is_solved = solve_each(gap, z, 10 * batch.step**2 if batch.model().opaque else _TOLERANCE)
        if not is_solved.all():
            row, of_limit_state = int(is_solved.argmin()), f", limit state '{only}'" if only else ""
            raise SolveError(
                f"{batch.describe(row)}{of_limit_state}: no value of {entry} was found that gives the target β "
                f"(the last tried, {z[row]:.4g}, gives {state.form[:, row].min():.3f}); "
                "change the target or vary another entry"
            )
        if refined and options.method.is_sampled and np.abs(state.form - refined.form).max() < options.method.reach:
            state = correction.carried(state, refined)
            break
        unchecked_beta, state = state.form, solve(z, full)
        if np.abs(unchecked_beta - state.form).max() > _MOVED:
            quick = replace(quick, check=True)
            continue
        if any(flag.code == "bound-only" for flag in state.flags):
            raise SolveError(f"design.{entry}: no sample failed, so β is only a bound; use method = 'importance'")
        refined, previous, offset = state, offset, correction.offset(state)
        if np.abs(offset - previous).max() < _SETTLED:
            break
    else:
        raise SolveError(f"design.{entry}: the value that meets the target did not settle; use method = 'form'")
    return RequiredDesign(z, -slopes[1:] / slopes[0], state)
