"""`time` and `lowest` as they are written in a formula. `lifetimes.py` makes events of them."""

from collections.abc import Iterable

from ...expressions.graph import ZERO, Node, Op, leaf, ordered, substitute
from ...history.model import Watch

#: The name `time` as it is written, until a `lowest` or a load's keys take it up.
TIME = leaf("time")
#: In the keys of a load, and so in its `X.mean` and `X.sd`: the middle of its pulse.
DRIFT = leaf("drift")
_MARK = leaf("lowest")
_LOWEST = Op("lowest", lambda *_: float("nan"), lambda *_: ZERO)


def written_lowest(watch: Watch) -> Node:
    """Return the node that stands for `lowest(margin, start, end)`. It cannot be evaluated, and is replaced later."""
    return _LOWEST(*watch, _MARK)


def has_lowest(node: Node) -> bool:
    return _MARK.name in node.leaves


def lowests_in(nodes: Iterable[Node]) -> dict[Node, Watch]:
    """Return each `lowest` in these formulas, with its margin and its span of years."""
    return {node: Watch(*node.args[:3]) for node in ordered(nodes, through={str(_MARK.name)}) if node.op is _LOWEST}


def at_time_zero(node: Node) -> Node:
    """Return the node with each drifting load as it is today. What the code fixes does not drift with nature."""
    return substitute([node], {DRIFT: ZERO})[0] if DRIFT.name in node.leaves else node
