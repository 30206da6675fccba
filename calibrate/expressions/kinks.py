"""Formulas with `min`, `max`, `abs`, `where` or comparisons, taken apart into smooth ones."""

from collections.abc import Collection, Iterator
from itertools import islice

from .graph import MULTIPLY, SUBTRACT, Branch, Node, ordered, substitute

_MOST_PIECES = 32
_MOST_KINKS = 4  # in a full division into cells, whose number doubles with each


def _branches(node: Node) -> list[Branch]:
    return list(node.op.branches(node)) if node.op is not None and node.op.branches is not None else []


def _sides(output: Node) -> Iterator[list[Node]]:
    """For each kink, outermost first, the formulas that result from choosing each of its sides."""
    for node in reversed(ordered([output])):
        if branches := _branches(node):
            yield [substitute([output], {node: branch.value})[0] for branch in branches]


def pieces(output: Node) -> list[Node]:
    """Formulas with a side chosen at one kink, and others with a side chosen at every kink."""
    single = [side for sides in islice(_sides(output), _MOST_PIECES // 2) for side in sides]
    smooth: list[Node] = []
    pending, seen = [output], {output}
    while pending and len(smooth) < _MOST_PIECES and len(seen) < 8 * _MOST_PIECES:
        node = pending.pop(0)
        sides = next(_sides(node), None)
        if sides is None:
            smooth.append(node)
        pending.extend(side for side in sides or () if side not in seen)
        seen.update(sides or ())
    return [piece for piece in dict.fromkeys([*smooth, *single]) if piece is not output]


def _bounded(outputs: list[Node]) -> list[Node]:
    """The kinks that have a boundary of their own, innermost first."""
    return [node for node in ordered(outputs) if any(branch.margin is not None for branch in _branches(node))]


def _split(cell: list[Node], kink: Node) -> list[list[Node]]:
    return [[*substitute(cell, {kink: value}), margin] for value, margin in _branches(kink) if margin is not None]


def cells(output: Node) -> list[list[Node]]:
    """Regions, each as the formula that holds there and the margins that bound it.

    With few kinks the regions are smooth and do not overlap. With many, each jump is split alone.
    """
    found = _bounded([output])
    done, pending = list[list[Node]](), [[output]] * (0 < len(found) <= _MOST_KINKS)
    while pending and len(done) < _MOST_PIECES:  # a table has several corners in one kink
        cell = pending.pop()
        if inner := _bounded(cell):
            pending += _split(cell, inner[0])
        else:
            done.append(cell)
    if done and not pending:
        return done
    jumps = [kink for kink in found if kink.op and kink.op.jumps]
    return [cell for kink in jumps[: _MOST_PIECES // 2] for cell in _split([output], kink)]


def choices(output: Node) -> list[tuple[Node, Node, Node]]:
    """For each kink of two sides, innermost first: a margin, and the formula where that is positive and negative."""
    found = []
    for kink in _bounded([output]):
        if len(branches := _branches(kink)) == 2 and (margin := branches[0].margin) is not None:
            inside, outside = (substitute([output], {kink: own.value})[0] for own in branches)
            found.append((margin, inside, outside))
    return found


def landmarks(output: Node, variables: Collection[str]) -> list[Node]:
    """The boundaries of the kinks, the pieces, and differences that are factors, as in (x − 2) * (x − 2.01)."""
    nodes = ordered([output])
    margins = [branch.margin for node in nodes for branch in _branches(node)[:1] if branch.margin is not None]
    factors = [arg for node in nodes if node.op is MULTIPLY for arg in node.args if arg.op is SUBTRACT]
    found = dict.fromkeys([*margins, *factors, *pieces(output)])
    return [node for node in found if not node.leaves.isdisjoint(variables)][:_MOST_PIECES]
