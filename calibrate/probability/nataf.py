"""Joint distributions by the Nataf model (Der Kiureghian and Liu 1986)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import groupby, repeat
from typing import Any

import numpy as np

from .families import FAMILIES
from .marginal import Array, DistributionError, Marginal, hermite_rule, pick

_TERMS = 40  # of the Hermite series of a correlation; those that are negligible are dropped afterwards
#: An eigenvalue of the correlation matrix may be this far below zero through rounding alone.
_LEAST_EIGENVALUE = -1e-9
#: A variable takes part in a conflict of correlations if its entry in the eigenvector is above this.
_INVOLVED = 1e-6
#: Smaller entries of the matrix root are rounding, and are cleared so that independent variables stay independent.
_ROUNDING = 1e-14
#: Terms of the series below this are lost in a float.
_NEGLIGIBLE_TERM = 1e-15
#: A correlation may pass its attainable limit by this much, so that the limit itself is accepted.
_LIMIT_SLACK = 1e-12
#: So many halvings find the normal correlation to the precision of a float.
_BISECTIONS = 50


@dataclass(frozen=True)
class Joint:
    """Variables with correlated normal images z = root · u.

    `root` is the symmetric square root, so u does not depend on the order of the variables as it would
    with a Cholesky factor. Matrices have the shape (n, n, 1) or (n, n, components).
    """

    #: One for each variable or, with `heights`, for each run of variables that are transformed in one call.
    stacks: tuple[Marginal, ...]
    root: Array | None = None
    pearson: Array | None = None
    heights: tuple[int, ...] | None = None

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        """Each variable on its own, taken out of the stacks."""
        if self.heights is None:
            return self.stacks
        return tuple(
            stack if height == 1 else stack.remade(partial(_row, i))
            for stack, height in zip(self.stacks, self.heights)
            for i in range(height)
        )

    @cached_property
    def dimension(self) -> int:
        return len(self.stacks) if self.heights is None else sum(self.heights)

    @cached_property
    def constants(self) -> Array | None:
        """Whether each variable has no spread, as (variables, components or 1). It is None if all have some."""
        if not any(stack.has_constants for stack in self.stacks):
            return None
        size = max(np.shape(stack.scale)[-1] if np.ndim(stack.scale) else 1 for stack in self.stacks)
        parts = zip(self.stacks, self.heights or repeat(1))
        return np.vstack([np.broadcast_to(stack.scale == 0, (height, size)) for stack, height in parts])

    @cached_property
    def kind(self) -> Hashable:
        """A key that is equal for distributions that `joined` can join."""
        return self.root is None, *(marginal.kind for marginal in self.marginals)

    def take(self, rows: Any) -> Joint:
        """Return the distribution of only the components in `rows`."""
        root, pearson = (
            matrix if matrix is None or matrix.shape[2] == 1 else np.atleast_3d(matrix[:, :, rows])
            for matrix in (self.root, self.pearson)
        )
        return Joint(tuple(stack.take(rows) for stack in self.stacks), root, pearson, self.heights)

    @cached_property
    def _subsets(self) -> dict[tuple[int, ...], Joint]:
        return {}

    def subset(self, variables: Sequence[int]) -> Joint:
        """Return the distribution of some of the variables. None may be correlated with one that is left out."""
        if (key := tuple(variables)) not in self._subsets:
            root, pearson = (
                matrix if matrix is None else matrix[np.ix_(key, key)] for matrix in (self.root, self.pearson)
            )
            self._subsets[key] = Joint(tuple(self.marginals[i] for i in key), root, pearson)
        return self._subsets[key]

    def correlate(self, u: Array) -> Array:
        """Return z = root · u. Since the root is symmetric, this also turns a gradient in z into a gradient in u."""
        if self.root is None:
            return u
        return self.root[:, :, 0] @ u if self.root.shape[2] == 1 else np.einsum("ijm,jm->im", self.root, u)

    @np.errstate(all="ignore")
    def values(self, u: Array) -> list[Array]:
        """Return each variable's values x at independent standard normal points u, given as (variables, points)."""
        z, x, first = self.correlate(u), [], 0
        for stack, height in zip(self.stacks, self.heights or repeat(1)):
            x += [stack.value(z[first])] if height == 1 else list(stack.value(z[first : first + height]))
            first += height
        return x

    def with_slopes(self, z: Array) -> tuple[list[Any], list[Any]]:
        """Return x and dx/dz of each variable, from its correlated standard normal value z."""
        x, slopes, first = [], [], 0
        for stack, height in zip(self.stacks, self.heights or repeat(1)):
            value, slope = stack.from_normal(z[first] if height == 1 else z[first : first + height])
            x += [value] if height == 1 else list(value)
            slopes += [slope] if height == 1 else list(slope)
            first += height
        return x, slopes


def _row(index: int, parameter: Array) -> Any:
    """Return one variable's row of a stacked parameter, as a scalar if it is the same for all components."""
    return parameter[index] if parameter.shape[1] > 1 else parameter[index, 0]


def end_to_end(sizes: Sequence[int], *values: Any) -> Any:
    """Return one value for each component of several batches, or a single number if that is the same for all."""
    if len(values) == 1 or all(not np.ndim(value) and value == values[0] for value in values):
        return values[0]
    return np.concatenate([value if np.ndim(value) else np.full(size, value) for value, size in zip(values, sizes)])


def _one_above_another(size: int, *values: Any) -> Array:
    """Return one parameter of several variables as rows: of `size` columns, or of one if all are scalars."""
    stacked = np.empty((len(values), size if any(map(np.ndim, values)) else 1))
    for row, value in zip(stacked, values):
        row[:] = value
    return stacked


def joined(joints: Sequence[Joint], sizes: Sequence[int]) -> Joint:
    """Return the components of several batches as one batch, with the variables stacked by family.

    On a small batch, the time goes into the number of NumPy calls and not into their arithmetic.
    """
    if len(joints) == 1 and joints[0].heights is not None:
        return joints[0]
    marginals = [
        first.remade(partial(end_to_end, sizes), *rest) for first, *rest in zip(*(joint.marginals for joint in joints))
    ]
    # A tabulated family needs its shape as a plain number, so its variables stay apart.
    runs = [
        list(run)
        for _, run in groupby(marginals, lambda marginal: id(marginal) if marginal.family.costly else marginal.kind)
    ]
    stacks = [first.remade(partial(_one_above_another, sum(sizes)), *rest) if rest else first for first, *rest in runs]
    root, pearson = joints[0].root, joints[0].pearson
    if root is not None and len(joints) > 1:
        root, pearson = (
            np.concatenate(
                [np.broadcast_to(matrix, (*matrix.shape[:2], size)) for matrix, size in zip(matrices, sizes)], axis=2
            )
            for matrices in zip(*((joint.root, joint.pearson) for joint in joints))
        )
    return Joint(tuple(stacks), root, pearson, tuple(map(len, runs)))


def make_joint(names: Sequence[str], marginals: Sequence[Marginal], pairs: Mapping[tuple[int, int], Any]) -> Joint:
    """Return the joint distribution of the variables. Impossible correlations are a DistributionError.

    `pairs` gives the Pearson correlations of the variables themselves, by their indices.
    """
    if not pairs:
        return Joint(tuple(marginals))
    pearson_by_pair, normal_by_pair = {}, {}
    with np.errstate(all="ignore"):
        for (i, j), rho in pairs.items():
            for k in (
                k for k in (i, j) if marginals[k].family is FAMILIES["log_student"] or np.isinf(marginals[k].sd).any()
            ):
                raise DistributionError(
                    f"{names[k]} has no variance, and so no correlation; give it another dist", True
                )
            is_constant = (marginals[i].scale == 0) | (marginals[j].scale == 0)
            pearson_by_pair[i, j] = np.where(is_constant & (np.abs(rho) <= 1), 0.0, rho) if np.any(is_constant) else rho
            normal_by_pair[i, j] = _normal_correlation(
                marginals[i], marginals[j], pearson_by_pair[i, j], f"{names[i]} and {names[j]}"
            )
    size = max(np.size(rho) for rho in normal_by_pair.values())
    eigenvalues, eigenvectors = np.linalg.eigh(_matrix(normal_by_pair, len(names), size).transpose(2, 0, 1))
    is_impossible = eigenvalues[:, 0] < _LEAST_EIGENVALUE
    if is_impossible.any():
        involved = [
            name for name, part in zip(names, eigenvectors[is_impossible.argmax(), :, 0]) if abs(part) > _INVOLVED
        ]
        raise DistributionError(
            f"the correlations between {', '.join(involved)} cannot all hold at once (their matrix in normal space "
            "is not positive definite); make them weaker, or give the missing pairs",
            is_impossible if size > 1 else True,
        )
    root = np.einsum("mik,mk,mjk->ijm", eigenvectors, np.sqrt(np.maximum(eigenvalues, 0)), eigenvectors)
    root[np.abs(root) < _ROUNDING] = 0
    return Joint(tuple(marginals), root, _matrix(pearson_by_pair, len(names), size))


def _matrix(pairs: Mapping[tuple[int, int], Any], n: int, size: int) -> Array:
    """Return the correlation matrices of n variables as (n, n, size)."""
    matrix = np.repeat(np.eye(n)[:, :, None], size, axis=2)
    for (i, j), rho in pairs.items():
        matrix[i, j] = matrix[j, i] = rho
    return matrix


@cache
def _projection() -> Array:
    """Return the matrix that turns a function's values at the Hermite nodes into its normalised Hermite terms."""
    nodes, weights = hermite_rule()
    norms = np.sqrt(np.cumprod(np.arange(1.0, _TERMS + 1)))
    return (np.polynomial.hermite_e.hermevander(nodes, _TERMS)[:, 1:] / norms * weights[:, None]).T


def _hermite_coefficients(marginal: Marginal) -> Array:
    """Return a variable's Hermite coefficients from the first order on, scaled to a variance of one."""
    coefficients = _projection() @ marginal.standard(hermite_rule()[0][:, None])[0]
    return coefficients / np.linalg.norm(coefficients, axis=0)


def _normal_correlation(first: Marginal, second: Marginal, rho: Any, pair: str) -> Array:
    """Return the correlation in normal space that gives two variables the Pearson correlation `rho`.

    By Mehler's formula, ρ is a power series in the normal correlation. It rises, so bisection inverts it. `pair` names
    the variables in the error.
    """
    series = _hermite_coefficients(first) * _hermite_coefficients(second)
    series = series[: 1 + np.flatnonzero(np.abs(series).max(axis=1) > _NEGLIGIBLE_TERM).max(initial=0)]

    def pearson(normal: Any) -> Array:
        return normal * np.polynomial.polynomial.polyval(normal, series, tensor=False)

    least, most, rho = np.broadcast_arrays(pearson(-1.0), pearson(1.0), rho)
    is_unattainable = ~((rho >= least - _LIMIT_SLACK) & (rho <= most + _LIMIT_SLACK))
    if is_unattainable.any():
        row = int(is_unattainable.argmax())
        raise DistributionError(
            f"{pair} cannot have a correlation of {pick(rho, row):g}: with these distributions it must lie between "
            f"{least[row]:.4g} and {most[row]:.4g}",
            is_unattainable if is_unattainable.size > 1 else True,
        )
    normal, step = np.zeros(rho.shape), 0.5
    for _ in range(_BISECTIONS):
        normal += step * np.sign(rho - pearson(normal))
        step /= 2
    return normal
