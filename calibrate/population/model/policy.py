"""The leaves that only a cost or a constraint may use: β, today's values, and means over the population."""

from ...expressions.graph import Node, leaf, substitute

COST = "calibration.cost"
BETA, MEAN, TODAY = "beta:", "mean:", "today "
#: These are known only once the population has been analysed.
RESULTS = (BETA, MEAN, TODAY)
_MOVING = ("factor:", "own:", "design:", BETA, MEAN)


def result_leaf(limit_state: str = "") -> str:
    """Return the name of the leaf for a limit state's β or, without a limit state, for the component's."""
    return BETA + limit_state


def results_in(node: Node) -> list[str]:
    """Return the leaves of a formula that are known only once the population has been analysed."""
    return sorted(name for name in node.leaves if name.startswith(RESULTS))


def today(expression: Node) -> Node:
    """Build `today(…)`: the expression with today's factors, designs and β in place of the calibrated ones."""
    moving = [name for name in expression.leaves if name.startswith(_MOVING)]
    return substitute([expression], {leaf(name): leaf(TODAY + name) for name in moving})[0]
