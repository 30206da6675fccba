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
    """Return the names of the leaves that stand for this many sizes."""
    return tuple(f"size:{i}" for i in range(count))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The sizes of one model, and the means to evaluate it from them.

    The model's *rows* are its limit states, or their series system. Each row has one size, and rows may share it.
    """

    model: Model
    #: The keys under which `from_factors` gives the sizes.
    nodes: list[Node]
    #: For each row, the index of its size.
    of_rows: list[int]
    #: It gives the model's values and the sizes from the factors.
    from_factors: Evaluator
    #: It gives all that the limit states need from the sizes.
    from_sizes: Evaluator

    def nature(self, batch: Batch, inputs: Mapping[str, Any]) -> Hashable:
        """Return a key for all that β against the sizes depends on. Batches with equal keys can share their curves."""
        model, bodies = self.model, self.from_sizes.bodies
        hoisted_parts = {leaf(name): node for name, node in model.hoisted.items()}
        formulas = substitute([bodies[node] for node in model.analysed], hoisted_parts)
        leaves = sorted(frozenset[str]().union(*(node.leaves for node in formulas)))
        fixed_leaves = [name for name in leaves if name in model.still]
        values = [*batch.inputs(fixed_leaves), *(inputs[name] for name in leaves if name in inputs)]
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
    """Return the sizes through which these factors reach the model's rows.

    Return None if they reach some row through several numbers, or if β may have a kink against its size.
    """
    key = frozenset(factors), is_series
    if key not in model.sizes:
        model.sizes[key] = _find_sizes(model, set(factors), is_series)
    sizes: Sizes | None = model.sizes[key]
    return sizes


def _find_sizes(model: Model, factors: set[str], is_series: bool) -> Sizes | None:
    """Work out what `sizes_of` returns, from the structure of the formulas."""
    evaluator = model.evaluate
    rows = [model.limit_states] if is_series else [[name] for name in model.limit_states]
    inputs = [[evaluator.bodies[node] for node in model.inputs_of(row)] for row in rows]
    bottlenecks = [size for nodes in inputs if (size := _bottleneck(nodes, factors))]
    if len(bottlenecks) < len(rows):
        return None
    # A size that follows from another alone, as 2·z does from z, gives way to that other.
    bases = [size for size in ordered(bottlenecks) if size in bottlenecks and size is not ONE]
    bottlenecks = [
        next((base for base in bases if size is not ONE and _bottleneck([size, base], factors) is base), size)
        for size in bottlenecks
    ]

    nodes = list(dict.fromkeys(bottlenecks))
    leaves = size_leaves(len(nodes))
    cut = {node: leaf(name) for node, name in zip(nodes, leaves) if node is not ONE}
    bodies = dict(zip(evaluator.bodies, substitute(list(evaluator.bodies.values()), cut)))
    bodies = {output: body for output, body in bodies.items() if body.leaves.isdisjoint(factors)}
    of_rows = list(map(nodes.index, bottlenecks))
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
            evaluator.bodies | {leaf(name): node for name, node in zip(leaves, nodes)},
            evaluator.hoisted,
            evaluator.moving,
        ),
        from_sizes=Evaluator(bodies, evaluator.hoisted, [*evaluator.moving, *leaves]),
    )


def _bottleneck(outputs: Sequence[Node], factors: set[str]) -> Node | None:
    """Return the highest node that lies on every path from the outputs down to the factors.

    Return `ONE` if the outputs do not depend on the factors, and None if there is no such node.
    """
    reached = {node for node in outputs if not node.leaves.isdisjoint(factors)}
    for node in reversed(ordered(outputs, through=factors)):
        if len(reached) == 1:
            return reached.pop()
        if node.op is not None:
            reached = reached - {node} | {arg for arg in node.args if not arg.leaves.isdisjoint(factors)}
    return None if reached else ONE


def _has_kink(nodes: Sequence[Node], size: str) -> bool:
    """Return whether a formula jumps or has a kink as the size changes. At a kink, its slope changes in steps."""
    return any(node.op and node.op.steps for node in ordered([*nodes, *derivatives(nodes, size)], through={size}))
