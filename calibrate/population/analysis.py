"""β and its slopes for every limit state of some batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import SolveError
from ..probability.marginal import Array
from ..reliability.form import form
from ..reliability.points import EXPLANATIONS, DesignPoints, Verdict
from .batch import Batch
from .methods import refine
from .sensitivity import distribution_slopes
from .sized import Sized, size_up
from .stacking import Found, Search, find
from .state import Flag, Options, State

_FARTHEST_GUESS = 1.0  # in β: a warm start follows the slope only this far


def analyse(
    batches: Sequence[Batch],
    inputs: Mapping[str, Any],
    options: Options,
    *,
    wrt: tuple[str, ...] = (),
    near: Sequence[State] | None = None,
    moved: Array | None = None,
    only: str | None = None,
) -> list[State]:
    """Raises where there is no sound β.

    `inputs` are the factors, by leaf name. A design value among them takes the place of its rule. The searches start
    from the design points of `near`, carried along their slopes if the leaves `wrt` have `moved` since.
    """
    released = [leaf.removeprefix("design:") for leaf in inputs if leaf.startswith("design:")]
    all_sized = [size_up(batch, batch.formulas.model(*released), inputs, wrt) for batch in batches]
    all_names = [sized.model.limit_states if only is None else [only] for sized in all_sized]
    searches = [
        Search(sized, name, _start(near[i], name, moved) if near else None)
        for i, (sized, names) in enumerate(zip(all_sized, all_names))
        for name in names
    ]
    with np.errstate(all="ignore"):
        found, sizes = iter(find(searches, options)), [inputs[leaf] for leaf in wrt]
        states = [
            _state(sized, {name: next(found) for name in names}, options, sizes)
            for sized, names in zip(all_sized, all_names)
        ]
    for state in states if options.refined else ():
        refine(state, options)
    return states


def _start(state: State, name: str, moved: Array | None) -> Array:
    index = state.names.index(name)
    points = state.points[index]
    if moved is None:
        return points.u
    ahead = np.minimum(np.maximum(moved @ state.slopes[index], -_FARTHEST_GUESS), _FARTHEST_GUESS)
    return points.alpha * -(points.beta + ahead)


def _state(sized: Sized, found: Mapping[str, Found], options: Options, sizes: Sequence[Any]) -> State:
    flags, slopes = [], np.zeros((len(found), len(sizes), sized.batch.size))
    for own, (name, (points, rivals, by_parameter)) in zip(slopes, found.items()):
        if points.verdict.any():
            if not options.lenient:
                raise SolveError(_why(sized, name, points))
            flags.append(Flag("no-design-point", name, np.flatnonzero(~points.converged)))
        if sizes:
            _add_slopes(own, sized, name, by_parameter)
            if not sized.model.fixed_distributions:
                own += distribution_slopes(sized, name, points, sizes)
        for code, rows in (("several-design-points", rivals), ("corner-design-point", points.sharp_corners)):
            if rows:
                flags.append(Flag(code, name, np.array(sorted(rows))))
    if not np.isfinite(slopes).all():
        index, _, row = np.argwhere(~np.isfinite(slopes))[0]
        place = f"{sized.batch.describe(row)}, limit state '{list(found)[index]}'"
        raise SolveError(f"{place}: β has no finite slope at these factors")
    beta = np.array([own.points.beta for own in found.values()])
    return State(
        sized=sized,
        names=list(found),
        points=[own.points for own in found.values()],
        form=beta,
        beta=beta,
        slopes=slopes,
        series=options.combine == "series" and len(found) > 1,
        rivals=[own.rivals for own in found.values()],
        flags=flags,
    )


def _add_slopes(slopes: Array, sized: Sized, name: str, by_parameter: Mapping[str, Array]) -> None:
    """The chain rule, from the limit state's parameters to the factors."""
    parameters = sized.model.functions[name].parameters
    for row, tangent in zip(slopes, sized.tangents):
        for leaf, effect in by_parameter.items():
            if parameters[leaf] in tangent:
                row += effect * tangent[parameters[leaf]]


def _why(sized: Sized, name: str, points: DesignPoints) -> str:
    diagnosed = points.verdict > Verdict.NOT_CONVERGED
    row = int(diagnosed.argmax() if diagnosed.any() else points.converged.argmin())
    reason, batch = EXPLANATIONS[Verdict(points.verdict[row])], sized.batch
    if any(model.failure for model in batch.python_models):
        if sized.model.functions[name].opaque:  # solve this component alone, so that the inputs shown are its own
            for model in batch.python_models:
                model.failure = ""
            form(sized.problem(name).take(np.array([row])))
        reason = batch.model_failure("the Python model ") or reason
    return f"{batch.describe(row)}, limit state '{name}': {reason}"
