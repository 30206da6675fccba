"""A small, strictly convex quadratic programme, solved as a least-distance problem.

The method is that of Lawson and Hanson (1974, chapter 23), on SciPy's non-negative least squares.
"""

import numpy as np

from .objectives import Array


def least_quadratic(hessian: Array, gradient: Array, matrix: Array, floor: Array) -> Array | None:
    """Return the v that minimises gradient·v + ½ v·hessian·v with matrix·v ≥ floor, or None if none is found."""
    from scipy.optimize import nnls

    # In the coordinates w, with v = unconstrained + transform·w, the objective is ½ w·w.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    transform = eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-14 * eigenvalues.max()))
    unconstrained, rows = -transform @ (transform.T @ gradient), matrix @ transform
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    distances = (floor - matrix @ unconstrained) / lengths
    if (farthest := distances.max(initial=0)) == 0:
        return unconstrained

    system = np.vstack([(rows / lengths[:, None]).T, np.maximum(distances / farthest, -1e6)])
    last_axis = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, last_axis, maxiter=30 * len(floor))[0] - last_axis
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return unconstrained - transform @ residual[:-1] * farthest / residual[-1] if residual[-1] < 0 else None
