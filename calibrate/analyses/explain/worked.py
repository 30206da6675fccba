"""One component with the numbers put in, and how they are written in a sentence."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...expressions.graph import Node
from ...expressions.program import Program
from ...population.model.sized import size_up
from ...population.model.time import at_time_zero
from ..common.structures import Structures


class WorkedComponent:
    """One component, designed with the case's start factors, for which any deterministic formula can be evaluated."""

    def __init__(self, structures: Structures, index: int, row: int) -> None:
        """`row` is the component's place in the batch `index`."""
        self.case, self.batch = structures.case, structures.population.batches[index].take(np.array([row]))
        part = self.batch.parts[0]
        self.group, self.row_in_group = self.case.plan.groups[part.group.index], int(part.rows[0])
        self.sized = size_up(self.batch, self.batch.model(), structures.leaves(structures.start))
        self.factors = self.sized.inputs

    def values(self, nodes: Iterable[Node]) -> list[float]:
        """Return the values of deterministic formulas, at time 0. Those that the design has computed are reused."""
        resolved_nodes, known_values = (
            [self.sized.model.resolve(at_time_zero(node)) for node in nodes],
            self.sized.values,
        )
        missing = [node for node in resolved_nodes if node not in known_values]
        if missing:
            names = sorted(frozenset[str]().union(*(node.leaves for node in missing)))
            inputs = [
                np.float64(self.factors[name]) if name in self.factors else self.batch.inputs([name])[0]
                for name in names
            ]
            known_values = known_values | dict(zip(missing, Program(names, missing)(*inputs)))
        return [single(known_values[node]) for node in resolved_nodes]

    def value(self, node: Node) -> float:
        return self.values([node])[0]


def single(value: Any) -> float:
    """Return the component's value, from a scalar or from an array of one element."""
    return float(np.ravel(value)[0])


def figure(value: float) -> str:
    """Return a number as text, to three digits or, from 1 up, to four. That is enough to check by hand."""
    size = abs(value)
    return f"{value + 0.0:.0f}" if 1e4 <= size < 1e9 else f"{value + 0.0:.{3 if size < 1 else 4}g}"


def as_written(source: Any, value: float) -> str:
    """Return an input as text: a number as it was written, or a formula's value with the formula in brackets."""
    if isinstance(source, str):
        return f"{figure(value)} [{source}]"
    return f"{source:.10g}" if isinstance(source, int | float) else figure(value)


def years(count: float) -> str:
    return f"{count:.4g} {'year' if count == 1 else 'years'}"
