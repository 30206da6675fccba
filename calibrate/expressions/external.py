"""Functions whose inside we cannot see: their derivatives come from central differences."""

import math
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .graph import ZERO, Node, Op

Array = NDArray[Any]
T = TypeVar("T")
_MOST_CACHED = 1_000_000  # points of one model, which take about 150 MB
_BULK_POINTS = 5000  # points; a model that takes so many in one array is faster than looking them up
_SPOTS = 3  # the points at which a call on arrays is checked: the first, the middle and the last
_PARTS = 64  # single points are sent out in at most so many parts, to share them among workers and to show progress
_SAME_VALUE = 1e-9  # a call on arrays and a call on one point may differ by this share, through rounding
_RELATIVE_STEP = 1e-6  # of a central difference; it about balances the errors of truncation and of rounding


def differenced(
    name: str, evaluate: Callable[..., Any], step: float = _RELATIVE_STEP, absolute: Collection[int] = ()
) -> Op:
    """Return an operation on arrays whose partial derivatives come from central differences.

    `step` is relative to each argument, except for those whose positions are in `absolute`. A second derivative takes
    the square root of the step, because it divides the rounding errors of the first.
    """
    partials: dict[int, Op] = {}

    def by_argument(index: int) -> Op:
        """Return the operation for the partial derivative to one argument."""

        def slope(*args: Any) -> Any:
            argument = args[index]
            h = step if index in absolute else step * np.where(argument == 0, 1.0, np.abs(argument))
            up, down = (evaluate(*args[:index], argument + side, *args[index + 1 :]) for side in (h, -h))
            central = (up - down) / (2 * h)
            if not np.any(at_edge := np.isnan(up) != np.isnan(down)):
                return central
            # At the edge of its domain, as for a probability of 1, only one side has a value.
            centre = evaluate(*args)
            return np.where(at_edge, np.where(np.isnan(up), centre - down, up - centre) / h, central)

        return partials.setdefault(index, differenced(f"{name}'", slope, math.sqrt(step), absolute))

    def derive(node: Node, *tangents: Node) -> Node:
        return sum(
            (by_argument(i)(*node.args) * tangent for i, tangent in enumerate(tangents) if tangent is not ZERO), ZERO
        )

    return Op(name, evaluate, derive)


class PythonModel:
    """A user's function. It is given whole arrays if it handles them correctly, else one point at a time.

    It may be slow, so what it returned is remembered. An exception makes that point undefined, so that a search can
    step back from it; `failure` keeps the latest one for the message that follows if the search cannot.
    """

    def __init__(self, name: str, function: Callable[..., Any], arguments: Sequence[str], step: float) -> None:
        self.name, self.function, self.arguments = name, function, list(arguments)
        self.takes_arrays = True
        self.calls = 0
        self.failures = 0
        self.failure = ""
        self.executor: Executor | None = None
        #: It is called whenever `calls` has risen.
        self.on_calls: Callable[[], None] | None = None
        #: The value at each point, keyed by the point's bytes. `_errors` has the message of each failure likewise.
        self.values: dict[bytes, float] = {}
        self._errors: dict[bytes, str] = {}
        self.op = differenced(name, self._evaluate, step)
        self.op.opaque = True

    def _evaluate(self, *args: Any) -> Array:
        """Return the function's values at arguments that broadcast together. Only new points are computed."""
        columns = np.array(np.broadcast_arrays(*args), dtype=float)
        shape = columns.shape[1:]
        columns = columns.reshape(len(args), math.prod(shape))
        if columns.shape[1] > _BULK_POINTS and (values := self._call_on_arrays(columns)) is not None:
            return values.reshape(shape)

        points = np.ascontiguousarray(columns.T + 0.0)  # −0 is 0
        keys = points.view(f"V{points.itemsize * len(args)}").ravel().tolist() if args else [b""]
        if len(self.values) > _MOST_CACHED:
            self.values = dict(islice(self.values.items(), len(self.values) // 2, None))
        if uncached_rows := {key: row for row, key in enumerate(keys) if key not in self.values}:
            new_points = points[list(uncached_rows.values())]
            values = self._call_on_arrays(new_points.T) if len(new_points) > _SPOTS else None
            self.values.update(
                zip(
                    uncached_rows,
                    self._call_on_points(list(uncached_rows), new_points) if values is None else values.tolist(),
                )
            )
        values = np.array([self.values[key] for key in keys], dtype=float)
        for row in np.flatnonzero(np.isnan(values)) if self._errors else ():
            self.failure = self._errors.get(keys[row], self.failure)
        return values.reshape(shape)

    def _count(self, calls: int) -> None:
        self.calls += calls
        if self.on_calls:
            self.on_calls()

    def _submit(self, call: Callable[..., T], points: Any) -> Callable[[], T]:
        """Start `call(function, points)` on the executor, and return a function that waits for its answer.

        Without an executor, the returned function makes the call itself.
        """
        if self.executor is None:
            return partial(call, self.function, points)
        import cloudpickle

        return self.executor.submit(_call_packed, call, cloudpickle.dumps(self.function), points).result

    def _call_on_arrays(self, columns: Array) -> Array | None:
        """Return the values for (arguments, points) from one call, or None if the function cannot take arrays."""
        values = self._submit(_call_at_once, columns)() if self.takes_arrays else None
        self.takes_arrays = values is not None
        self._count(0 if values is None else values.size)
        return values

    def _call_on_points(self, keys: list[bytes], points: Array) -> list[float]:
        """Return the values for (points, arguments) from one call each, and record any failures under their `keys`."""
        size, values = math.ceil(len(keys) / _PARTS), list[float]()
        for part in [self._submit(_call_each, points[i : i + size].tolist()) for i in range(0, len(keys), size)]:
            answers, errors = part()
            for row, error in ((len(values) + i, error) for i, error in errors):
                names = self.arguments + [f"argument {i + 1}" for i in range(len(self.arguments), points.shape[1])]
                inputs = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, points[row]))
                self._errors[keys[row]] = f"{self.name}({inputs}) raised {error}"
            values += answers
            self.failures += len(errors)
            self._count(len(answers))
        return values


def _call_at_once(function: Callable[..., Any], columns: Array) -> Array | None:
    """Call the function on whole arrays, and return its values, or None if it does not handle arrays correctly.

    Code such as np.min([a, b]) accepts arrays and mixes their rows, so every call is checked at a few single points.
    """
    spots = [0, columns.shape[1] // 2, -1]
    with suppress(Exception):  # any failure means only that the points must go singly, where it is reported
        values = np.asarray(function(*columns.copy()))
        if values.shape == columns.shape[1:] and values.dtype.kind in "fiu":
            single_values, errors = _call_each(function, columns[:, spots].T.tolist())
            if len(errors) == _SPOTS or np.allclose(values[spots], single_values, rtol=_SAME_VALUE, equal_nan=True):
                return values.astype(float)
    return None


def _call_each(function: Callable[..., Any], points: list[list[float]]) -> tuple[list[float], list[Any]]:
    """Call the function at each point.

    Return the values, with NaN for a failure, and each failure's row and message.
    """
    values, errors = [], []
    for row, point in enumerate(points):
        try:
            value = np.asarray(function(*point))
            if value.size != 1 or value.dtype.kind not in "fiu":
                raise TypeError(f"it must return one real number, not {value.tolist()!r:.60}")
            values.append(float(value.item()))
        except Exception as error:  # the user's code may raise anything
            values.append(math.nan)
            errors.append((row, f"{type(error).__name__}: {error}"))
    return values, errors


def _call_packed(call: Callable[..., T], packed: bytes, points: Any) -> T:
    """In a worker, unpickle the user's function and run `call` with it."""
    import cloudpickle

    with np.errstate(all="ignore"):
        return call(cloudpickle.loads(packed), points)
