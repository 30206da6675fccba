"""A small, strictly convex quadratic programme, solved as a least-distance problem.

The method is that of Lawson and Hanson (1974, chapter 23), on SciPy's non-negative least squares. It serves the
forecasts of formats, whose steep penalty makes one curvature up to 10⁷ times the others. HiGHS takes four to six times
as long over those programmes, and for about one in ten it calls a point optimal that is not.
"""

import numpy as np

from .objectives import Array

_LEAST_EIGENVALUE = 1e-14  # as a share of the largest; a smaller one is rounding error
_FARTHEST = 1e6  # a limit with more room than this many times the worst violation is moved nearer, to keep precision
_STEPS_PER_LIMIT = 30  # SciPy's default of 3 is raised, so that nearly equal limits do not exhaust it
_TINY = 1e-300  # keeps a divisor from being zero


def least_quadratic(hessian: Array, gradient: Array, matrix: Array, floor: Array) -> Array | None:
    """Return the v that minimises gradient·v + ½ v·hessian·v with matrix·v ≥ floor, or None if none is found."""
    from scipy.optimize import nnls

    # In the coordinates w, with v = unconstrained + transform·w, the objective is ½ w·w.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    transform = eigenvectors / np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues.max()))
    unconstrained, rows = -transform @ (transform.T @ gradient), matrix @ transform
    lengths = np.maximum(np.linalg.norm(rows, axis=1), _TINY)
    distances = (floor - matrix @ unconstrained) / lengths
    if (farthest := distances.max(initial=0)) == 0:
        return unconstrained

    system = np.vstack([(rows / lengths[:, None]).T, np.maximum(distances / farthest, -_FARTHEST)])
    last_axis = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, last_axis, maxiter=_STEPS_PER_LIMIT * len(floor))[0] - last_axis
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return unconstrained - transform @ residual[:-1] * farthest / residual[-1] if residual[-1] < 0 else None
