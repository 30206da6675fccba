"""How a move is split among the changes that make it: by each one's mean effect over orders (Shapley 1953)."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...probability.marginal import Array

#: Up to so many changes, every order counts. That takes 2ⁿ calibrations, where two orders take 2n.
ALL_ORDERS = 6
ChangeSet = frozenset[int]  # the changes that have been made


class Split(NamedTuple):
    """The mean effect of each change, and the number of orders that were tried and that had an answer at every step."""

    #: (changes, factors). None if no order has an answer at every step.
    effects: Array | None
    orders: int
    orders_with_answers: int


def orders_of(count: int) -> list[tuple[int, ...]]:
    """Return the orders in which `count` changes are made: all of them for a few changes, or else forwards and
    backwards.
    """
    forwards = tuple(range(count))
    return list(itertools.permutations(forwards)) if count <= ALL_ORDERS else [forwards, forwards[::-1]]


def steps_of(order: tuple[int, ...]) -> Iterator[ChangeSet]:
    """Yield the set of changes that have been made after each step of an order, from none to all."""
    return (frozenset(order[:count]) for count in range(len(order) + 1))


def split(count: int, factors_after: Callable[[ChangeSet], Array | None]) -> Split:
    """Return the mean effect of each of `count` changes on the factors.

    `factors_after` returns the factors after a set of changes, or None if that step has no answer. In each order the
    effects add up to the whole move, and so do their means.
    """
    orders, effects = orders_of(count), []
    for order in orders:
        steps = [factors_after(applied_changes) for applied_changes in steps_of(order)]
        if all(factors is not None for factors in steps):
            effects.append(np.diff(np.array(steps), axis=0)[np.argsort(order).astype(int)])
    return Split(np.mean(effects, axis=0) if effects else None, len(orders), len(effects))
