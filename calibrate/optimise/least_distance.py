"""A small, strictly convex quadratic programme, as one of least distance (Lawson and Hanson 1974, chapter 23)."""

import numpy as np

from .objectives import Array


def least_quadratic(hessian: Array, gradient: Array, matrix: Array, floor: Array) -> Array | None:
    """Minimises gradient·v + ½ v·hessian·v, with matrix·v ≥ floor. None if that cannot be solved."""
    from scipy.optimize import nnls

    # In the coordinates w, with v = free + back·w, the objective is ½ w·w.
    values, vectors = np.linalg.eigh(hessian)
    back = vectors / np.sqrt(np.maximum(values, 1e-14 * values.max()))
    free, rows = -back @ (back.T @ gradient), matrix @ back
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    distances = (floor - matrix @ free) / lengths
    if (farthest := distances.max(initial=0)) == 0:
        return free

    system = np.vstack([(rows / lengths[:, None]).T, np.maximum(distances / farthest, -1e6)])
    last = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, last, maxiter=30 * len(floor))[0] - last
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return free - back @ residual[:-1] * farthest / residual[-1] if residual[-1] < 0 else None
