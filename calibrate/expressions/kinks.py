"""Formulas with `min`, `max`, `abs`, `where` or comparisons, taken apart into smooth ones."""

from collections.abc import Collection, Iterator
from itertools import islice

from .graph import MULTIPLY, SUBTRACT, Branch, Node, ordered, substitute

_MOST_PIECES = 32  # each piece or cell costs a search of its own
_MOST_VISITED = 8 * _MOST_PIECES  # partly resolved formulas; their number doubles with each kink
_MOST_KINKS = 4  # in a full division into cells, whose number doubles with each


def _branches(node: Node) -> list[Branch]:
    return list(node.op.branches(node)) if node.op is not None and node.op.branches is not None else []


def _sides(output: Node) -> Iterator[list[Node]]:
    """Yield, for each kink from the outermost inwards, the formulas that result from choosing each of its sides."""
    for node in reversed(ordered([output])):
        if branches := _branches(node):
            yield [substitute([output], {node: branch.value})[0] for branch in branches]


def pieces(output: Node) -> list[Node]:
    """Return formulas with a side chosen at every kink, and then those with a side chosen at one kink.

    A smooth formula has none.
    """
    one_side_chosen = [side for sides in islice(_sides(output), _MOST_PIECES // 2) for side in sides]
    smooth: list[Node] = []
    pending, seen = [output], {output}
    while pending and len(smooth) < _MOST_PIECES and len(seen) < _MOST_VISITED:
        node = pending.pop(0)
        sides = next(_sides(node), None)
        if sides is None:
            smooth.append(node)
        pending.extend(side for side in sides or () if side not in seen)
        seen.update(sides or ())
    return [piece for piece in dict.fromkeys([*smooth, *one_side_chosen]) if piece is not output]


def _kinks_with_boundary(outputs: list[Node]) -> list[Node]:
    """Return the kinks that have a boundary of their own, innermost first."""
    return [node for node in ordered(outputs) if any(branch.margin is not None for branch in _branches(node))]


def _split(cell: list[Node], kink: Node) -> list[list[Node]]:
    """Return one cell for each side of the kink, with that side chosen and its margin added to the bounds."""
    return [[*substitute(cell, {kink: value}), margin] for value, margin in _branches(kink) if margin is not None]


def cells(output: Node) -> list[list[Node]]:
    """Return the cells into which the kinks divide space.

    Each cell is a list: the formula that holds there, and then the margins that bound it. With few kinks, the cells are
    smooth and do not overlap. With many, each jump is split alone.
    """
    kinks = _kinks_with_boundary([output])
    smooth_cells, pending = list[list[Node]](), [[output]] * (0 < len(kinks) <= _MOST_KINKS)
    while pending and len(smooth_cells) < _MOST_PIECES:  # a table has several corners in one kink
        cell = pending.pop()
        if inner_kinks := _kinks_with_boundary(cell):
            pending += _split(cell, inner_kinks[0])
        else:
            smooth_cells.append(cell)
    if smooth_cells and not pending:
        return smooth_cells
    jumps = [kink for kink in kinks if kink.op and kink.op.jumps]
    return [cell for kink in jumps[: _MOST_PIECES // 2] for cell in _split([output], kink)]


def choices(output: Node) -> list[tuple[Node, Node, Node]]:
    """Return three formulas for each kink of two sides, innermost first.

    They are the kink's margin, the formula where that margin is positive, and the formula where it is negative.
    """
    triples = []
    for kink in _kinks_with_boundary([output]):
        if len(branches := _branches(kink)) == 2 and (margin := branches[0].margin) is not None:
            inside, outside = (substitute([output], {kink: branch.value})[0] for branch in branches)
            triples.append((margin, inside, outside))
    return triples


def landmarks(output: Node, variables: Collection[str]) -> list[Node]:
    """Return formulas in the `variables` whose zeros may mark a thin band of failure.

    They are the boundaries of the kinks, the differences that are factors, as in (x − 2) * (x − 2.01), and the pieces.
    """
    nodes = ordered([output])
    margins = [branch.margin for node in nodes for branch in _branches(node)[:1] if branch.margin is not None]
    factors = [arg for node in nodes if node.op is MULTIPLY for arg in node.args if arg.op is SUBTRACT]
    candidates = dict.fromkeys([*margins, *factors, *pieces(output)])
    return [node for node in candidates if not node.leaves.isdisjoint(variables)][:_MOST_PIECES]
