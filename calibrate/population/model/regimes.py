"""Limit states that switch between regimes at random, as `where(u < 0.02, Q, 0)` does.

A comparison whose variables act nowhere else is independent of everything else. Its two outcomes can then be
analysed apart, and added by the law of total probability. That is exact, where one design point would miss a regime.
"""

import itertools
from collections.abc import Collection, Sequence

from ...expressions.graph import ONE, ZERO, Node, leaf, ordered, substitute

MOST_SWITCHES = 6  # each doubles the number of searches
#: Whether each switch's comparison holds.
Regime = tuple[bool, ...]


def find_switches(outputs: Sequence[Node], random: Collection[str], correlated: Collection[str]) -> list[Node]:
    """Return the switches: the comparisons that are independent of the rest of the formulas.

    `random` and `correlated` hold the leaves of the random variables, and of those that are correlated.
    """
    switches: list[Node] = []
    for node in ordered(outputs):
        variables = node.leaves.intersection(random)
        if (
            node.op
            and node.op.jumps
            and variables
            and variables.isdisjoint(correlated)
            and len(switches) < MOST_SWITCHES
        ):
            is_apart = all(variables.isdisjoint(rest.leaves) for rest in substitute(outputs, {node: leaf("switch")}))
            switches += [node] * (is_apart and all(variables.isdisjoint(other.leaves) for other in switches))
    return switches


def margin_of(switch: Node) -> Node:
    """Return the formula that is not negative where the switch's comparison holds."""
    assert switch.op is not None and switch.op.branches is not None
    margin = switch.op.branches(switch)[0].margin
    assert margin is not None
    return margin


def all_regimes(switches: Sequence[Node]) -> list[Regime]:
    """Return every combination of the switches' outcomes."""
    return list(itertools.product((False, True), repeat=len(switches)))


def in_regime(output: Node, switches: Sequence[Node], regime: Regime) -> Node:
    """Return a formula with each switch replaced by its outcome in this regime."""
    return substitute([output], {switch: ONE if holds else ZERO for switch, holds in zip(switches, regime)})[0]
