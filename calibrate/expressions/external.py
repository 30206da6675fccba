"""Functions whose inside we cannot see: their derivatives come from central differences."""

import math
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import ZERO, Node, Op

Array = NDArray[Any]


def differenced(name: str, evaluate: Callable[..., Any], step: float = 1e-6, absolute: Collection[int] = ()) -> Op:
    """An operation on arrays whose partial derivatives use a relative `step`, but for the `absolute` arguments."""
    partials: dict[int, Op] = {}

    def partial(index: int) -> Op:
        def slope(*args: Any) -> Any:
            at = args[index]
            h = step if index in absolute else step * np.where(at == 0, 1.0, np.abs(at))
            up, down = (evaluate(*args[:index], at + side, *args[index + 1 :]) for side in (h, -h))
            central = (up - down) / (2 * h)
            if not np.any(at_edge := np.isnan(up) != np.isnan(down)):
                return central
            # At the edge of its domain, as for a probability of 1, only one side has a value.
            here = evaluate(*args)
            return np.where(at_edge, np.where(np.isnan(up), here - down, up - here) / h, central)

        return partials.setdefault(index, differenced(f"{name}'", slope, math.sqrt(step), absolute))

    def derive(node: Node, *tangents: Node) -> Node:
        return sum((partial(i)(*node.args) * t for i, t in enumerate(tangents) if t is not ZERO), ZERO)

    return Op(name, evaluate, derive)


class PythonModel:
    """A user's function. It is given whole arrays if it handles them correctly, else one point at a time.

    An exception makes that point undefined, so that a search can step back from it; `failure` keeps the
    latest one for the message that follows if the search cannot.
    """

    def __init__(self, name: str, function: Callable[..., Any], arguments: Sequence[str], step: float) -> None:
        self.name, self.function, self.arguments = name, function, list(arguments)
        self.takes_arrays = True
        self.calls = 0
        self.failures = 0
        self.failure = ""
        self.executor: Executor | None = None
        self.op = differenced(name, self._evaluate, step)
        self.op.opaque = True

    def _evaluate(self, *args: Any) -> Array:
        columns = np.array(np.broadcast_arrays(*args), dtype=float)
        shape = columns.shape[1:]
        columns = columns.reshape(len(args), math.prod(shape))
        size = columns.shape[1]
        self.calls += size
        values = self._at_once(columns) if self.takes_arrays and size > 3 else None
        if values is None:
            values = self._one_by_one(columns)
        return values.reshape(shape)

    def _at_once(self, columns: Array) -> Array | None:
        # Code such as np.min([a, b]) accepts arrays and mixes their rows, so every batch is spot-checked.
        spots = [0, columns.shape[1] // 2, -1]
        try:
            values = np.asarray(self.function(*columns.copy()))
            if values.shape == columns.shape[1:] and values.dtype.kind in "fiu":
                alone, errors = _call_each(self.function, columns[:, spots].T.tolist())
                if len(errors) == len(spots) or np.allclose(values[spots], alone, rtol=1e-9, equal_nan=True):
                    return values.astype(float)
        except Exception:  # any failure means only that the points must go singly, where it is reported
            pass
        self.takes_arrays = False
        return None

    def _one_by_one(self, columns: Array) -> Array:
        points = columns.T.tolist()
        if self.executor is None or len(points) < 2:
            parts = [_call_each(self.function, points)]
        else:
            import cloudpickle

            packed, size = cloudpickle.dumps(self.function), math.ceil(len(points) / 64)
            futures = [
                self.executor.submit(_call_packed, packed, points[i : i + size]) for i in range(0, len(points), size)
            ]
            parts = [future.result() for future in futures]
        for _, errors in parts:
            self.failures += len(errors)
            for point, error in errors[-1:]:
                names = self.arguments + [f"argument {i + 1}" for i in range(len(self.arguments), len(point))]
                inputs = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point))
                self.failure = f"{self.name}({inputs}) raised {error}"
        return np.array([value for values, _ in parts for value in values], dtype=float)


def _call_each(function: Callable[..., Any], points: list[list[float]]) -> tuple[list[float], list[Any]]:
    values, errors = [], []
    for point in points:
        try:
            value = np.asarray(function(*point))
            if value.size != 1 or value.dtype.kind not in "fiu":
                raise TypeError(f"it must return one real number, not {value.tolist()!r:.60}")
            values.append(float(value.item()))
        except Exception as error:  # the user's code may raise anything
            values.append(math.nan)
            errors.append((point, f"{type(error).__name__}: {error}"))
    return values, errors


def _call_packed(packed: bytes, points: list[list[float]]) -> tuple[list[float], list[Any]]:
    import cloudpickle

    with np.errstate(all="ignore"):
        return _call_each(cloudpickle.loads(packed), points)
