"""Points in the unit cube, for integrals that must come out the same every time."""

import itertools
from functools import cache

import numpy as np

from .marginal import Array


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Return the Gauss–Legendre nodes moved to lie from 0 to 1, and their weights, which still add up to 2."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights


def lattice(dimension: int, count: int) -> Array:
    """Return points in the unit cube as (dimension, count), evenly spaced along the first axis.

    This is Richtmyer's (1951) rule, folded so that it suits integrands that are not periodic.
    """
    primes = (p for p in itertools.count(2) if all(p % q for q in range(2, int(p**0.5) + 1)))
    roots = np.sqrt(list(itertools.islice(primes, dimension)))
    points = np.abs(2 * (np.outer(roots, np.arange(1, count + 1)) % 1) - 1)
    points[0] = (np.arange(count) + 0.5) / count
    return points
