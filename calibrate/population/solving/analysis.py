"""β and its slopes for every limit state of some batches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ...errors import SolveError
from ...probability.marginal import Array
from ...reliability.form import form
from ...reliability.points import EXPLANATIONS, DesignPoints, Verdict
from ..model.batch import Batch
from ..model.evaluator import Evaluator
from ..model.population import SMALL
from ..model.sized import Sized, size_up
from . import fineness, total_probability
from .refinement import refine
from .sensitivity import Support, factor_slopes
from .stacking import BatchEvent, EventSolution, find
from .state import Event, Flag, Options, State
from .survival import conditional
from .total_probability import cannot_fail

_FARTHEST_GUESS = 1.0  # in β: a warm start follows the slope only this far
_SURVIVAL_STEP = 1e-3  # relative; with the events' α good to 1e-7, the slope of a conditional β is good to 1e-4


def analyse(
    batches: Sequence[Batch],
    inputs: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    options: Options,
    *,
    wrt: tuple[str, ...] = (),
    near: Sequence[State] | None = None,
    follow: bool = False,
    only: str | None = None,
    evaluators: Sequence[Evaluator] = (),
) -> list[State]:
    """Return the state of each batch: β by FORM and by the chosen method, and its slopes to the leaves `wrt`.

    An error is raised where there is no sound β.

    - `inputs` are the factors by leaf name, for all the batches or for each. A design value among them takes the place
      of its rule, and "own:NAME" gives each component its own member of a factor with `per`.
    - The searches start from the design points of the earlier states `near`. With `follow`, those points are first
      moved along their slopes to these inputs.
    - `only` names a single limit state to analyse.
    - With the `evaluators` of their `Sizes`, the batches are analysed at the sizes that are among the inputs.
    """
    inputs_by_batch = [inputs] * len(batches) if isinstance(inputs, Mapping) else inputs
    inputs_by_batch = [
        fineness.carried(batch_inputs, near[i] if near else None) for i, batch_inputs in enumerate(inputs_by_batch)
    ]
    released = [leaf.partition(":")[2] for leaf in inputs_by_batch[0] if leaf.startswith(("design:", "own:"))]
    all_sized = [
        size_up(batch, batch.model(*released), batch_inputs, wrt, evaluate=evaluate)
        for batch, batch_inputs, evaluate in zip_longest(batches, inputs_by_batch, evaluators)
    ]
    moves = [_input_changes(sized, last.sized) for sized, last in zip(all_sized, near or ()) if follow and wrt]
    all_names = [sized.model.limit_states if only is None else [only] for sized in all_sized]
    all_events = [sized.model.events_of(names) for sized, names in zip(all_sized, all_names)]
    batch_events = [
        _with_warm_start(sized, event, near[i].events[event], moves[i] if moves else None)
        if near
        else BatchEvent(sized, event)
        for i, (sized, events) in enumerate(zip(all_sized, all_events))
        for event in events
    ]
    with np.errstate(all="ignore"):
        solutions = iter(find(batch_events, options))
        states = [
            _form_state(
                sized,
                names,
                {event: _checked_event(sized, event, next(solutions), options, names) for event in events},
                options,
            )
            for sized, names, events in zip(all_sized, all_names, all_events)
        ]
        is_careful = near is None or options.check or options.refined
        finer = [fineness.finer_levels(state) if is_careful else {} for state in states]
    if any(finer):
        finer_inputs = [{**batch_inputs, **levels} for batch_inputs, levels in zip(inputs_by_batch, finer)]
        return analyse(
            batches, finer_inputs, options, wrt=wrt, near=near, follow=follow, only=only, evaluators=evaluators
        )

    for i, state in enumerate(states):
        state.line_records = near[i].line_records if near else {}
        if wrt and state.sized.model.survived:
            state.slopes = _conditional_slopes(state, options, wrt, only)
        if options.refined:
            refine(state, options)
    return states


def _input_changes(sized: Sized, last: Sized) -> Array:
    """Return how far each input has moved since the last analysis.

    The shape is (factors, components), or (factors, 1) where all the components have the same inputs.
    """
    return np.array([sized.inputs[leaf] - last.inputs[leaf] for leaf in sized.wrt]).reshape(len(sized.wrt), -1)


def _with_warm_start(sized: Sized, name: str, last: Event, moved: Array | None) -> BatchEvent:
    """Return an event whose search starts at its last design point, shifted for how far the inputs have `moved`."""
    points, start = last.points, last.points.u
    if moved is not None:
        ahead = np.minimum(np.maximum((moved * last.slopes).sum(axis=0), -_FARTHEST_GUESS), _FARTHEST_GUESS)
        start = points.alpha * -(points.beta + ahead)
    was_certain = np.abs(points.beta) == total_probability.CERTAIN if sized.model.may_be_certain else None
    return BatchEvent(sized, name, start, was_certain)


def _may_be_safe(names: Sequence[str], options: Options) -> bool:
    """Return whether a limit state may be unable to fail. That does no harm where another one governs."""
    return len(names) > 1 and options.combine != "each"


def _checked_event(sized: Sized, name: str, solution: EventSolution, options: Options, names: Sequence[str]) -> Event:
    """Return an event with the slopes of its β, or raise `SolveError` if it lacks a design point that it needs.

    Where it is allowed, an event that never fails or always fails gets β = ±`CERTAIN`.
    """
    points, model = solution.points, sized.model
    if points.verdict.any():
        if name not in model.limit_states:
            total_probability.settle_certain(points, Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS)
        elif _may_be_safe(names, options):
            total_probability.settle_certain(points, Verdict.NEVER_FAILS)
        if points.verdict.any() and not options.lenient:
            raise SolveError(_why_unsolved(sized, name, points, options))
    slopes = factor_slopes(sized, name, solution.parameter_slopes, lambda: Support.of(sized.problem(name), points))
    if model.may_be_certain:
        slopes[:, np.abs(points.beta) == total_probability.CERTAIN] = 0  # no factor changes what is certain
    if not np.isfinite(slopes).all():
        row = int(np.isfinite(slopes).all(axis=0).argmin())
        raise SolveError(f"{sized.batch.describe(row)}, {model.describe(name)}: β has no finite slope at these factors")
    return Event(points, slopes, solution.rivals)


def _form_state(sized: Sized, names: list[str], events: dict[str, Event], options: Options) -> State:
    """Return a batch's state by FORM, from its events. Raise `SolveError` for a component that cannot fail."""
    model = sized.model
    if model.is_compound:
        beta, slopes, points = _combine_events(sized, names, events, options)
    else:
        points = [events[name].points for name in names]
        beta, slopes = (
            np.array([mode_points.beta for mode_points in points]),
            np.array([events[name].slopes for name in names]),
        )
    notable = [
        name for name, event in events.items() if event.rivals or event.points.corners or event.points.verdict.any()
    ]
    flags = [
        flag for name in names if notable for flag in _flags(name, [events[event] for event in model.events_of([name])])
    ]
    if np.any(is_safe := cannot_fail(beta)):
        is_fatal = is_safe & is_safe.all(axis=0) if _may_be_safe(names, options) else is_safe & model.is_compound
        for mode, row in np.argwhere(is_fatal)[:1] if not options.lenient else ():
            reason = (
                "it cannot fail, given what it has survived" if model.survived else EXPLANATIONS[Verdict.NEVER_FAILS]
            )
            raise SolveError(f"{sized.batch.describe(row)}, limit state '{names[mode]}': {reason}")
    series = options.combine == "series" and len(names) > 1
    return State(sized, names, events, points, form=beta, beta=beta, slopes=slopes, series=series, flags=flags)


def _flags(name: str, events: Sequence[Event]) -> list[Flag]:
    """Return the warnings about the design points of a limit state's events."""
    rows_by_code: dict[str, set[Any]] = {
        "no-design-point": {row for event in events for row in np.flatnonzero(event.points.verdict)},
        "several-design-points": {row for event in events for row in event.rivals},
        "corner-design-point": {row for event in events for row in event.points.sharp_corners},
    }
    return [Flag(code, name, np.array(sorted(rows))) for code, rows in rows_by_code.items() if rows]


def _combine_events(
    sized: Sized, names: list[str], events: Mapping[str, Event], options: Options
) -> tuple[Array, Array, list[DesignPoints]]:
    """Return β, its slopes and the leading design points of limit states that consist of several events.

    The slopes of a conditional β are left at zero, for `_conditional_slopes` to find.
    """
    model, batch = sized.model, sized.batch
    points = {name: event.points for name, event in events.items()}
    betas = {name: event_points.beta for name, event_points in points.items()}
    beta = np.array(
        [
            conditional(sized, [name], points)
            if model.survived
            else total_probability.combined(model, [name], betas, points)
            for name in names
        ]
    )
    if _may_be_safe(names, options):
        beta = np.where(cannot_fail(beta), total_probability.CERTAIN, beta)
    slopes = np.zeros((len(names), len(sized.tangents), batch.size))
    for i, k in np.ndindex(slopes.shape[:2]) if not model.survived else ():
        slopes[i, k] = total_probability.slope(
            model, names[i], betas, points, {name: event.slopes[k] for name, event in events.items()}
        )
    return (
        beta,
        slopes,
        [total_probability.leading_points(model, name, mode_beta, points) for name, mode_beta in zip(names, beta)],
    )


def _conditional_slopes(state: State, options: Options, wrt: tuple[str, ...], only: str | None) -> Array:
    """Return the slopes of a β that is conditional on survival, by central differences.

    Such a β also depends on the angles between its events, so the design points are found again. In a small batch, each
    component has a copy for every step up and down, and one analysis takes them all.
    """
    size, quick = state.batch.size, replace(options, check=False, refined=False)
    current = np.array([np.broadcast_to(state.sized.inputs[leaf], size) for leaf in wrt])
    steps = _SURVIVAL_STEP * np.where(current == 0, 1.0, np.abs(current))
    signs, beta_parts = np.kron(np.eye(len(wrt)), [1, -1]), []  # (factors, copies)
    for part_signs in np.array_split(signs, min(size * signs.shape[1] // SMALL + 1, signs.shape[1]), axis=1):
        copies = state.take(np.repeat(np.arange(size), part_signs.shape[1]))
        moved = (current[:, :, None] + steps[:, :, None] * part_signs[:, None]).reshape(len(wrt), -1)
        inputs = {**copies.sized.inputs, **dict(zip(wrt, moved))}
        beta = analyse([copies.batch], inputs, quick, near=[copies], only=only, evaluators=[state.sized.evaluate])[
            0
        ].form
        beta_parts.append(beta.reshape(len(beta), size, -1))
    betas = np.concatenate(beta_parts, axis=2).transpose(0, 2, 1)
    return (betas[:, ::2] - betas[:, 1::2]) / (2 * steps)


def _why_unsolved(sized: Sized, name: str, points: DesignPoints, options: Options) -> str:
    """Return the message that says why a component has no design point, and what to do."""
    diagnosed = points.verdict > Verdict.NOT_CONVERGED
    row = int(diagnosed.argmax() if diagnosed.any() else points.converged.argmin())
    verdict, batch = Verdict(points.verdict[row]), sized.batch
    reason = EXPLANATIONS[verdict]
    if sized.model.lifetimes and verdict in (Verdict.UNDEFINED, Verdict.ALWAYS_FAILS):
        reason += (
            ". This happens even if only one instant inside lowest(…) is affected; time counts from 0, today, and is "
            "negative in the past"
        )
    elif verdict != Verdict.UNDEFINED:
        reason += ". assess with method = 'importance' needs no design point"
        reason += (
            "; use it with a sweep of a fixed factor, because calibration needs a design point"
            * options.method.is_noisy
        )
    if any(model.failure for model in batch.python_models):
        if sized.model.functions[name].opaque:  # solve this component alone, so that the inputs shown are its own
            for model in batch.python_models:
                model.failure = ""
            form(sized.problem(name).take(np.array([row])))
        reason = batch.model_failure("the Python model ") or reason
    return f"{batch.describe(row)}, {sized.model.describe(name)}: {reason}"
