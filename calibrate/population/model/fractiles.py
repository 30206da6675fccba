"""`fractile(EXPR, p)` in a formula: a deterministic function of all that the expression's distribution depends on."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...expressions.external import differenced
from ...expressions.graph import Node
from ...probability.marginal import DistributionError
from ...probability.nataf import make_joint
from ...reliability.fractile import fractile
from ...reliability.problem import Problem
from .function import Function
from .variables import marginal_from

_STEP = 1e-2  # relative, for slopes: it must span many points of the lattice


def fractile_node(
    expression: Node,
    p: Node,
    variables: Mapping[str, tuple[str, Mapping[str, Node]]],
    pairs: Mapping[tuple[int, int], Node],
) -> Node:
    """`variables` gives each one's family and parameters, and `pairs` the correlations by their positions."""
    function = Function.of(expression, [f"x:{name}" for name in variables])

    @lru_cache(maxsize=4096)
    def of_one(row: Sequence[float]) -> float:
        values = iter(map(np.float64, row))
        chance, parameters = next(values), tuple(next(values) for _ in function.parameters)
        try:
            marginals = [
                marginal_from(dist, {key: next(values) for key in nodes}) for dist, nodes in variables.values()
            ]
            joint = make_joint(list(variables), marginals, {pair: next(values) for pair in pairs})
        except DistributionError:  # the variable's own check says what is wrong
            return np.nan
        return fractile(Problem(joint, function, parameters, 1), chance) if 0 < chance < 1 else np.nan

    def evaluate(*arguments: Any) -> Any:
        """Components mostly share their arguments, so each distinct set is done once."""
        columns = np.broadcast_arrays(*arguments)
        rows = list(zip(*(column.ravel().tolist() for column in columns)))
        return np.reshape(list(map(of_one, rows)), columns[0].shape)

    nodes = [node for _, own in variables.values() for node in own.values()]
    return differenced("fractile", evaluate, _STEP)(p, *function.parameters.values(), *nodes, *pairs.values())
