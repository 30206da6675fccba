"""`fractile(EXPR, p)` in a formula: a deterministic function of all that the expression's distribution depends on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...expressions.external import differenced
from ...expressions.graph import Node
from ...expressions.operations import Phi_inverse
from ...probability.marginal import DistributionError
from ...probability.nataf import Joint, make_joint
from ...reliability.fractile import chance_of_holding, fractile
from ...reliability.problem import Problem
from . import regimes
from .distributions import marginal_from
from .function import Function

_STEP = 1e-2  # for slopes: relative, or in standard deviations for p. It must span many points of the lattice


class _Part(NamedTuple):
    """A formula, and the positions of the variables that it needs."""

    function: Function
    used: list[int]

    def problem(self, joint: Joint, values: Mapping[Node, Any]) -> Problem:
        """Return the formula as a batch of one problem, at these values of its parameters."""
        parameters = tuple(values[node] for node in self.function.parameters.values())
        return Problem(joint.subset(self.used), self.function, parameters, 1)


def fractile_node(
    expression: Node,
    p: Node,
    variables: Mapping[str, tuple[str, Mapping[str, Node]]],
    pairs: Mapping[tuple[int, int], Node],
) -> Node:
    """Return the node for the fractile `p` of an expression of random variables.

    `variables` gives each variable's family and parameters, and `pairs` the correlations by the variables' positions.
    The node's slopes are differences.
    """
    leaves = [f"x:{name}" for name in variables]
    correlated = {i for pair in pairs for i in pair}

    def part(node: Node, also: set[int]) -> _Part:
        used = sorted(also | {i for i, name in enumerate(leaves) if name in node.leaves}) or [0]
        return _Part(Function.of(node, [leaves[i] for i in used]), used)

    switches = regimes.find_switches([expression], leaves, {leaves[i] for i in correlated})
    switches = [switch for switch in switches if len(switch.leaves.intersection(leaves)) == 1]
    margins = [part(regimes.margin_of(switch), set()) for switch in switches]
    branches = {
        regime: part(regimes.in_regime(expression, switches, regime), correlated)
        for regime in regimes.all_regimes(switches)
    }

    arguments = [node for piece in (*margins, *branches.values()) for node in piece.function.parameters.values()]
    arguments += [node for _, nodes in variables.values() for node in nodes.values()]
    arguments = list(dict.fromkeys([*arguments, *pairs.values()]))

    def weighted(joint: Joint, values: Mapping[Node, Any]) -> Iterator[tuple[float, Problem]]:
        """Yield each regime that can occur: its probability, and the expression in it."""
        chances = [chance_of_holding(margin.problem(joint, values)) for margin in margins]
        for regime, branch in branches.items():
            if (share := math.prod(chance if holds else 1 - chance for chance, holds in zip(chances, regime))) > 0:
                yield share, branch.problem(joint, values)

    @lru_cache(maxsize=4096)
    def fractile_at(row: Sequence[float]) -> float:
        """Return the fractile for one component. `row` holds Φ⁻¹(p), and then the values of the arguments."""
        z, values = row[0], dict(zip(arguments, map(np.float64, row[1:])))
        try:
            marginals = [
                marginal_from(dist, {key: values[node] for key, node in nodes.items()})
                for dist, nodes in variables.values()
            ]
            joint = make_joint(list(variables), marginals, {pair: values[node] for pair, node in pairs.items()})
        except DistributionError:  # the variable's own check says what is wrong
            return np.nan
        return fractile(list(weighted(joint, values)), z) if math.isfinite(z) else np.nan

    def evaluate(*given: Any) -> Any:
        """Return the fractile for every component. Components mostly share their arguments, and then share the work."""
        columns = np.broadcast_arrays(*given)
        rows = np.reshape(columns, (len(columns), -1)).T
        is_new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]
        fractiles = np.array([fractile_at(tuple(row)) for row in rows[is_new].tolist()])
        return fractiles[is_new.cumsum() - 1].reshape(columns[0].shape)

    return differenced("fractile", evaluate, _STEP, absolute=[0])(Phi_inverse(p), *arguments)
