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
from .stacking import Found, Search, find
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
    """Raises where there is no sound β.

    `inputs` are the factors by leaf name, of all the batches or of each. A design value among them takes the place of
    its rule, and "own:NAME" gives each component its own member of a factor with `per`.
    The searches start from the design points of `near`, which `follow` their slopes to these inputs.
    With the `evaluators` of their `Sizes`, the batches are analysed at the sizes that are among the inputs.
    """
    of_each = [inputs] * len(batches) if isinstance(inputs, Mapping) else inputs
    of_each = [fineness.carried(own, near[i] if near else None) for i, own in enumerate(of_each)]
    released = [leaf.partition(":")[2] for leaf in of_each[0] if leaf.startswith(("design:", "own:"))]
    all_sized = [
        size_up(batch, batch.model(*released), given, wrt, evaluate=evaluate)
        for batch, given, evaluate in zip_longest(batches, of_each, evaluators)
    ]
    moves = [_moves(sized, last.sized) for sized, last in zip(all_sized, near or ()) if follow and wrt]
    all_names = [sized.model.limit_states if only is None else [only] for sized in all_sized]
    all_events = [sized.model.events_of(names) for sized, names in zip(all_sized, all_names)]
    searches = [
        _warm(sized, event, near[i].events[event], moves[i] if moves else None) if near else Search(sized, event)
        for i, (sized, events) in enumerate(zip(all_sized, all_events))
        for event in events
    ]
    with np.errstate(all="ignore"):
        found = iter(find(searches, options))
        states = [
            _state(
                sized, names, {event: _event(sized, event, next(found), options, names) for event in events}, options
            )
            for sized, names, events in zip(all_sized, all_names, all_events)
        ]
        is_careful = near is None or options.check or options.refined
        finer = [fineness.finer_levels(state) if is_careful else {} for state in states]
    if any(finer):
        raised = [{**own, **levels} for own, levels in zip(of_each, finer)]
        return analyse(batches, raised, options, wrt=wrt, near=near, follow=follow, only=only, evaluators=evaluators)

    for i, state in enumerate(states):
        state.lined = near[i].lined if near else {}
        if wrt and state.sized.model.survived:
            state.slopes = _conditional_slopes(state, options, wrt, only)
        if options.refined:
            refine(state, options)
    return states


def _moves(sized: Sized, last: Sized) -> Array:
    """(factors, components), or (factors, 1) where all the components have the same."""
    return np.array([sized.inputs[leaf] - last.inputs[leaf] for leaf in sized.wrt]).reshape(len(sized.wrt), -1)


def _warm(sized: Sized, name: str, last: Event, moved: Array | None) -> Search:
    points, start = last.points, last.points.u
    if moved is not None:
        ahead = np.minimum(np.maximum((moved * last.slopes).sum(axis=0), -_FARTHEST_GUESS), _FARTHEST_GUESS)
        start = points.alpha * -(points.beta + ahead)
    was_certain = np.abs(points.beta) == total_probability.CERTAIN if sized.model.may_be_certain else None
    return Search(sized, name, start, was_certain)


def _may_be_safe(names: Sequence[str], options: Options) -> bool:
    """A limit state that cannot fail does no harm where another governs."""
    return len(names) > 1 and options.combine != "each"


def _event(sized: Sized, name: str, found: Found, options: Options, names: Sequence[str]) -> Event:
    points, model = found.points, sized.model
    if points.verdict.any():
        if name not in model.limit_states:
            total_probability.settle_certain(points, Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS)
        elif _may_be_safe(names, options):
            total_probability.settle_certain(points, Verdict.NEVER_FAILS)
        if points.verdict.any() and not options.lenient:
            raise SolveError(_why(sized, name, points, options))
    slopes = factor_slopes(sized, name, found.parameter_slopes, lambda: Support.of(sized.problem(name), points))
    if model.may_be_certain:
        slopes[:, np.abs(points.beta) == total_probability.CERTAIN] = 0  # no factor changes what is certain
    if not np.isfinite(slopes).all():
        row = int(np.isfinite(slopes).all(axis=0).argmin())
        raise SolveError(f"{sized.batch.describe(row)}, {model.describe(name)}: β has no finite slope at these factors")
    return Event(points, slopes, found.rivals)


def _state(sized: Sized, names: list[str], events: dict[str, Event], options: Options) -> State:
    model = sized.model
    if model.is_compound:
        beta, slopes, points = _compounded(sized, names, events, options)
    else:
        points = [events[name].points for name in names]
        beta, slopes = np.array([own.beta for own in points]), np.array([events[name].slopes for name in names])
    notable = [name for name, own in events.items() if own.rivals or own.points.corners or own.points.verdict.any()]
    flags = [flag for name in names if notable for flag in _flags(name, [events[e] for e in model.events_of([name])])]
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
    found: dict[str, set[Any]] = {
        "no-design-point": {row for own in events for row in np.flatnonzero(own.points.verdict)},
        "several-design-points": {row for own in events for row in own.rivals},
        "corner-design-point": {row for own in events for row in own.points.sharp_corners},
    }
    return [Flag(code, name, np.array(sorted(rows))) for code, rows in found.items() if rows]


def _compounded(
    sized: Sized, names: list[str], events: Mapping[str, Event], options: Options
) -> tuple[Array, Array, list[DesignPoints]]:
    model, batch = sized.model, sized.batch
    points = {name: event.points for name, event in events.items()}
    betas = {name: own.beta for name, own in points.items()}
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
            model, names[i], betas, points, {e: own.slopes[k] for e, own in events.items()}
        )
    return beta, slopes, [total_probability.leading_points(model, name, own, points) for name, own in zip(names, beta)]


def _conditional_slopes(state: State, options: Options, wrt: tuple[str, ...], only: str | None) -> Array:
    """A conditional β also depends on the angles between its events, so the design points are found again.

    In a small batch, each component has a copy for every step up and down, and one analysis serves them all.
    """
    size, quick = state.batch.size, replace(options, check=False, refined=False)
    now = np.array([np.broadcast_to(state.sized.inputs[leaf], size) for leaf in wrt])
    steps = _SURVIVAL_STEP * np.where(now == 0, 1.0, np.abs(now))
    ways, found = np.kron(np.eye(len(wrt)), [1, -1]), []  # (factors, copies)
    for own in np.array_split(ways, min(size * ways.shape[1] // SMALL + 1, ways.shape[1]), axis=1):
        copies = state.take(np.repeat(np.arange(size), own.shape[1]))
        moved = (now[:, :, None] + steps[:, :, None] * own[:, None]).reshape(len(wrt), -1)
        inputs = {**copies.sized.inputs, **dict(zip(wrt, moved))}
        beta = analyse([copies.batch], inputs, quick, near=[copies], only=only, evaluators=[state.sized.evaluate])[
            0
        ].form
        found.append(beta.reshape(len(beta), size, -1))
    betas = np.concatenate(found, axis=2).transpose(0, 2, 1)
    return (betas[:, ::2] - betas[:, 1::2]) / (2 * steps)


def _why(sized: Sized, name: str, points: DesignPoints, options: Options) -> str:
    diagnosed = points.verdict > Verdict.NOT_CONVERGED
    row = int(diagnosed.argmax() if diagnosed.any() else points.converged.argmin())
    verdict, batch = Verdict(points.verdict[row]), sized.batch
    reason = EXPLANATIONS[verdict]
    if sized.model.lifetimes and verdict in (Verdict.UNDEFINED, Verdict.ALWAYS_FAILS):
        reason += (
            ". One instant of its lowest is enough for that; time counts from 0, today, and is negative in the past"
        )
    elif verdict != Verdict.UNDEFINED:
        reason += ". assess with method = 'importance' needs no design point"
        reason += "; sweep a fixed factor with it, since a search for factors needs one" * options.method.is_noisy
    if any(model.failure for model in batch.python_models):
        if sized.model.functions[name].opaque:  # solve this component alone, so that the inputs shown are its own
            for model in batch.python_models:
                model.failure = ""
            form(sized.problem(name).take(np.array([row])))
        reason = batch.model_failure("the Python model ") or reason
    return f"{batch.describe(row)}, {sized.model.describe(name)}: {reason}"
