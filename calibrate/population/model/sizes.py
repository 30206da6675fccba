"""A member's *size*: the one number through which the factors reach a limit state, such as z in z·R − G − Q.

It is read from the structure of the formulas. Above it lies only nature, so β against the size is the same for every
design rule and every target.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expressions.graph import ONE, Node, derivatives, leaf, ordered, substitute
from .batch import Batch
from .evaluator import Evaluator
from .programs import Model


def size_leaves(count: int) -> tuple[str, ...]:
    return tuple(f"size:{i}" for i in range(count))


@dataclass(frozen=True, eq=False)
class Sizes:
    """Those of one model. Its *rows* are its limit states, or their series system."""

    model: Model
    #: They name the sizes among the values of `from_factors`.
    nodes: list[Node]
    #: For each row, the index of its size.
    of_rows: list[int]
    #: It gives the model's values and the sizes from the factors.
    from_factors: Evaluator
    #: It gives all that the limit states need from the sizes.
    from_sizes: Evaluator

    def nature(self, batch: Batch, inputs: Mapping[str, Any]) -> Hashable:
        """All that β against the sizes depends on. Batches for which this is equal can share their curves."""
        model, bodies = self.model, self.from_sizes.bodies
        whole = {leaf(name): node for name, node in model.hoisted.items()}
        formulas = substitute([bodies[node] for node in model.analysed], whole)
        leaves = sorted(frozenset[str]().union(*(node.leaves for node in formulas)))
        still = [name for name in leaves if name in model.still]
        values = [*batch.inputs(still), *(inputs[name] for name in leaves if name in inputs)]
        return (
            tuple(formulas),
            tuple((name, function.body, *model.used[name]) for name, function in model.functions.items()),
            tuple((name, model.definition.variables[name].dist, *keys) for name, keys in model.variables.items()),
            (*model.correlations, *self.of_rows, batch.size, batch.step),
            tuple(
                repr(value.tolist()) if value.dtype == object else value.tobytes() for value in map(np.array, values)
            ),
        )


def sizes_of(model: Model, factors: Collection[str], *, is_series: bool) -> Sizes | None:
    """None if these factors reach some row through several numbers, or if β may have a kink against its size."""
    key = frozenset(factors), is_series
    if key not in model.sizes:
        model.sizes[key] = _find(model, set(factors), is_series)
    sizes: Sizes | None = model.sizes[key]
    return sizes


def _find(model: Model, factors: set[str], is_series: bool) -> Sizes | None:
    whole = model.evaluate
    rows = [model.limit_states] if is_series else [[name] for name in model.limit_states]
    inputs = [[whole.bodies[node] for node in model.inputs_of(row)] for row in rows]
    narrows = [size for nodes in inputs if (size := _narrows(nodes, factors))]
    if len(narrows) < len(rows):
        return None
    # A size that follows from another alone, as 2·z does from z, gives way to that other.
    bases = [size for size in ordered(narrows) if size in narrows and size is not ONE]
    narrows = [
        next((b for b in bases if size is not ONE and _narrows([size, b], factors) is b), size) for size in narrows
    ]

    nodes = list(dict.fromkeys(narrows))
    leaves = size_leaves(len(nodes))
    cut = {node: leaf(name) for node, name in zip(nodes, leaves) if node is not ONE}
    bodies = dict(zip(whole.bodies, substitute(list(whole.bodies.values()), cut)))
    bodies = {output: body for output, body in bodies.items() if body.leaves.isdisjoint(factors)}
    of_rows = list(map(nodes.index, narrows))
    if not bodies.keys() >= set(model.analysed):
        return None
    for row, index in zip(rows, of_rows):
        above = [bodies[node] for node in model.inputs_of(row)]
        has_other_size = any(node.leaves & set(leaves) - {leaves[index]} for node in above)
        if has_other_size or _has_kink(above, leaves[index]):
            return None
    return Sizes(
        model,
        list(map(leaf, leaves)),
        of_rows,
        from_factors=Evaluator(
            whole.bodies | {leaf(name): node for name, node in zip(leaves, nodes)}, whole.hoisted, whole.moving
        ),
        from_sizes=Evaluator(bodies, whole.hoisted, [*whole.moving, *leaves]),
    )


def _narrows(outputs: Sequence[Node], factors: set[str]) -> Node | None:
    """The highest node that lies on every way from the outputs down to the factors; `ONE` if there is no way."""
    reached = {node for node in outputs if not node.leaves.isdisjoint(factors)}
    for node in reversed(ordered(outputs, through=factors)):
        if len(reached) == 1:
            return reached.pop()
        if node.op is not None:
            reached = reached - {node} | {arg for arg in node.args if not arg.leaves.isdisjoint(factors)}
    return None if reached else ONE


def _has_kink(nodes: Sequence[Node], size: str) -> bool:
    """The slope of a formula with a kink changes in steps."""
    return any(node.op and node.op.steps for node in ordered([*nodes, *derivatives(nodes, size)], through={size}))
