"""Finding a value's levers: the fewest numbers that a sheet can compute and that determine the value.

One value is a function of another if the factors move both in the same direction everywhere. More generally, its
gradient must lie in the span of its levers' gradients.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from ...expressions.graph import Node, derivatives, ordered
from ...expressions.operations import ceil, floor
from ...probability.marginal import Array
from .piece import NotPossible, Piece

MOST_LEVERS = 4
_MOST_CANDIDATES, _MOST_PAIRED = 60, 6
#: Two gradients are parallel if the squared sine of their angle is below this. The angle, 1e-5, is well above the
#: error of a slope through a root search, which is about 1e-7.
_PARALLEL = 1e-10


def levers_of(piece: Piece, outputs: Sequence[Node], can_compute: Callable[[Node], bool], name: str) -> list[Node]:
    """Return levers that determine all the `outputs`. `name` is what a refusal calls the outputs.

    Design values are preferred, and then the parts of the formulas that are nearest to the outputs. Levers are added
    one at a time, each to explain as much as possible of what remains of the outputs' gradients.
    """
    computable = [node for node in reversed(ordered(outputs, through=piece.leaves)) if can_compute(node)]
    designs = [node for node in piece.model.design.values() if node in computable]
    nearest = _outermost(outputs, piece, can_compute)
    if len(nearest) == 1 and not designs:
        return nearest
    if any(node.op in (floor, ceil) for node in ordered(outputs, through=piece.leaves)):  # steps have no gradient
        return _at_most_a_few(designs if _pass_through(outputs, designs, piece) else nearest, name)

    pairs = [combination for a, b in combinations(nearest[:_MOST_PAIRED], 2) for combination in (a / b, a * b)]
    candidates = list(dict.fromkeys([*designs, *nearest, *computable[:_MOST_CANDIDATES], *pairs]))
    directions, remainder = _directions(piece, candidates), _directions(piece, outputs)
    levers: list[Node] = []
    while np.max(np.sum(remainder**2, axis=1)) > _PARALLEL and len(levers) <= MOST_LEVERS:
        misses = [np.sum(_without(remainder, direction) ** 2, axis=1) for direction in directions]
        sufficient = [i for i, miss in enumerate(misses) if miss.max() <= _PARALLEL]
        best = sufficient[0] if sufficient else int(np.argmin([round(miss.mean(), 6) for miss in misses]))
        levers.append(candidates[best])
        remainder, directions = _without(remainder, directions[best]), _unit(_without(directions, directions[best]))
    return _at_most_a_few(levers or nearest[:1], name)


def _at_most_a_few(levers: list[Node], name: str) -> list[Node]:
    """Return the levers, or raise NotPossible if there are too many for a polynomial."""
    if len(levers) > MOST_LEVERS:
        raise NotPossible(f"the factors act on {name} in more than {MOST_LEVERS} independent ways")
    return levers


def _outermost(outputs: Sequence[Node], piece: Piece, stops: Callable[[Node], bool]) -> list[Node]:
    """Return the first node for which `stops` is true on each way from the outputs to a factor, or else the factor."""
    reached_nodes, outermost = set(outputs), []
    for node in reversed(ordered(outputs, through=piece.leaves)):
        if node in reached_nodes and (stops(node) or node.op is None):
            outermost.append(node)
        elif node in reached_nodes:
            reached_nodes.update(node.args)
    return outermost


def _pass_through(outputs: Sequence[Node], nodes: Sequence[Node], piece: Piece) -> bool:
    """Return whether the factors reach the outputs only through these nodes."""
    return set(_outermost(outputs, piece, nodes.__contains__)) <= set(nodes)


def _directions(piece: Piece, nodes: Sequence[Node]) -> Array:
    """Return unit gradients at the trial points, with each factor scaled to its range: (nodes, leaves, points)."""
    slopes = np.array([piece.values(derivatives(nodes, leaf), piece.trials) for leaf in piece.leaves])
    gradients = np.nan_to_num(slopes, posinf=0, neginf=0) * (piece.high - piece.low)[:, None, None]
    gradients = gradients.swapaxes(0, 1).reshape(len(nodes), len(piece.leaves), -1)
    sizes = np.abs(np.nan_to_num(piece.values(nodes, piece.trials))).reshape(len(nodes), 1, -1)
    return _unit(gradients, least=1e-9 * sizes)  # a shorter gradient is only the rounding error of zero


def _unit(vectors: Array, least: Array | float = _PARALLEL**0.5) -> Array:
    """Return the vectors along axis 1 scaled to length 1, or zero where they are no longer than `least`."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > least, vectors / np.maximum(lengths, 1e-300), 0)


def _without(vectors: Array, direction: Array) -> Array:
    """Return the vectors without their components along a unit direction."""
    return vectors - np.sum(vectors * direction, axis=1, keepdims=True) * direction
