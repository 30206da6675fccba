"""The fewest numbers that a sheet can compute, and that decide some others.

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
_PARALLEL = 1e-10  # the square of the sine of an angle; the slope through a root is good to about 1e-7


def levers_of(piece: Piece, decided: Sequence[Node], can_compute: Callable[[Node], bool], name: str) -> list[Node]:
    """Design values are preferred, and then what is nearest to `decided`."""
    below = [node for node in reversed(ordered(decided, through=piece.leaves)) if can_compute(node)]
    designs = [node for node in piece.model.design.values() if node in below]
    nearest = _outermost(decided, piece, can_compute)
    if len(nearest) == 1 and not designs:
        return nearest
    if any(node.op in (floor, ceil) for node in ordered(decided, through=piece.leaves)):  # steps have no gradient
        return _at_most_a_few(designs if _pass_through(decided, designs, piece) else nearest, name)

    pairs = [own for a, b in combinations(nearest[:_MOST_PAIRED], 2) for own in (a / b, a * b)]
    candidates = list(dict.fromkeys([*designs, *nearest, *below[:_MOST_CANDIDATES], *pairs]))
    directions, left = _directions(piece, candidates), _directions(piece, decided)
    chosen: list[Node] = []
    while np.max(np.sum(left**2, axis=1)) > _PARALLEL and len(chosen) <= MOST_LEVERS:
        misses = [np.sum(_without(left, own) ** 2, axis=1) for own in directions]
        complete = [i for i, own in enumerate(misses) if own.max() <= _PARALLEL]
        best = complete[0] if complete else int(np.argmin([round(own.mean(), 6) for own in misses]))
        chosen.append(candidates[best])
        left, directions = _without(left, directions[best]), _unit(_without(directions, directions[best]))
    return _at_most_a_few(chosen or nearest[:1], name)


def _at_most_a_few(levers: list[Node], name: str) -> list[Node]:
    if len(levers) > MOST_LEVERS:
        raise NotPossible(f"the factors act on {name} in more than {MOST_LEVERS} independent ways")
    return levers


def _outermost(outputs: Sequence[Node], piece: Piece, stops: Callable[[Node], bool]) -> list[Node]:
    """On every way down from the outputs to a factor, the first node at which one `stops`."""
    reached, found = set(outputs), []
    for node in reversed(ordered(outputs, through=piece.leaves)):
        if node in reached and (stops(node) or node.op is None):
            found.append(node)
        elif node in reached:
            reached.update(node.args)
    return found


def _pass_through(outputs: Sequence[Node], nodes: Sequence[Node], piece: Piece) -> bool:
    return set(_outermost(outputs, piece, nodes.__contains__)) <= set(nodes)


def _directions(piece: Piece, nodes: Sequence[Node]) -> Array:
    """Unit gradients at the trial points, with each factor scaled to its range: (nodes, leaves, points)."""
    slopes = np.array([piece.values(derivatives(nodes, leaf), piece.trials) for leaf in piece.leaves])
    scaled = np.nan_to_num(slopes, posinf=0, neginf=0) * (piece.high - piece.low)[:, None, None]
    scaled = scaled.swapaxes(0, 1).reshape(len(nodes), len(piece.leaves), -1)
    sizes = np.abs(np.nan_to_num(piece.values(nodes, piece.trials))).reshape(len(nodes), 1, -1)
    return _unit(scaled, least=1e-9 * sizes)  # less is the rounding of a slope that is zero


def _unit(vectors: Array, least: Array | float = _PARALLEL**0.5) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > least, vectors / np.maximum(lengths, 1e-300), 0)


def _without(vectors: Array, direction: Array) -> Array:
    return vectors - np.sum(vectors * direction, axis=1, keepdims=True) * direction
