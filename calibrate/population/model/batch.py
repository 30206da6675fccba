"""A cache-sized run of components that share their formulas, from one group or from several."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...expressions.external import PythonModel
from ...expressions.graph import Node
from ...expressions.program import Program
from ...probability.marginal import Array
from ...probability.nataf import Joint, end_to_end
from .definition import Definition
from .formulas import Formulas
from .programs import Model, model_of
from .space import Space


@dataclass(frozen=True, eq=False)
class Group:
    name: str | None
    index: int
    formulas: Formulas
    definition: Definition
    space: Space
    #: Each constant's value or, if it is pooled, the name of the column that holds its values.
    constants: dict[str, float | str]
    share: float
    step: float
    python_models: Sequence[PythonModel]
    #: Where columns choose families or models, a study's group is several of these, each for the components with
    #: some labels. `whole` is the index of the first, which stands for them all.
    kind: Mapping[str, str]
    whole: int

    def describe(self, row: int) -> str:
        return self.space.describe(row) + (f" of group '{self.name}'" if self.name is not None else "")


class Part(NamedTuple):
    """Some components of one group."""

    group: Group
    rows: range | Array
    #: In a sample, the weights within the group that the rows stand for.
    weights: Array | None = None

    @property
    def indices(self) -> Array:
        return np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, range) else self.rows


class Batch:
    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, first = parts, parts[0].group
        self.formulas, self.step, self.python_models = first.formulas, first.step, first.python_models
        self._sizes = [len(part.rows) for part in parts]
        self._starts = [0, *accumulate(self._sizes)]
        self.size = self._starts[-1]
        #: What no factor moves, kept from one analysis to the next.
        self.hoisted: dict[Model, list[Any]] = {}
        self.members: dict[Any, Array] = {}
        self.joints: dict[Any, Joint] = {}

    def model(self, *released: str) -> Model:
        return model_of(self.formulas, *released)

    @property
    def spans(self) -> list[tuple[Group, slice]]:
        """Each group with its place in the batch."""
        return [(part.group, slice(*ends)) for part, *ends in zip(self.parts, self._starts, self._starts[1:])]

    def take(self, rows: Array) -> Batch:
        """Some of the components. `rows` must not decrease."""
        pieces = np.split(rows, rows.searchsorted(self._starts[1:-1]))
        return Batch(
            [
                Part(part.group, part.indices[own - start])
                for part, own, start in zip(self.parts, pieces, self._starts)
                if own.size
            ]
        )

    @cached_property
    def _places(self) -> list[tuple[dict[str, Array], Array]]:
        return [part.group.space.at(part.indices) for part in self.parts]

    @cached_property
    def columns(self) -> dict[str, Array]:
        return {name: self.joined([own[name] for own, _ in self._places]) for name in self._places[0][0]}

    @cached_property
    def weights_in_group(self) -> Array:
        return self.joined([own if p.weights is None else p.weights for p, (_, own) in zip(self.parts, self._places)])

    @cached_property
    def weights(self) -> Array:
        return self.weights_in_group * self.joined([part.group.share for part in self.parts])

    def joined(self, values: Sequence[Any]) -> Any:
        """One value for each component, from a number or an array for each part."""
        return end_to_end(self._sizes, *values)

    def in_group(self, name: str | None) -> Array:
        """Marks the components of the group with this name, or all of them for None."""
        return np.repeat([name in (None, part.group.name) for part in self.parts], self._sizes)

    def group_of(self, row: int) -> Group:
        return self.parts[bisect_right(self._starts, row) - 1].group

    @cached_property
    def rows_in_group(self) -> Array:
        return np.concatenate([part.indices for part in self.parts])

    def describe(self, row: int) -> str:
        return self.group_of(row).describe(int(self.rows_in_group[row]))

    def model_failure(self, lead: str) -> str:
        """What a Python model last raised, after `lead`; empty if none has failed."""
        return next((lead + model.failure for model in self.python_models if model.failure), "")

    def streams(self, seed: int) -> list[tuple[int, int, int]]:
        """A seed for each component, so that its samples do not depend on how the population is batched."""
        return [(seed, part.group.index, int(row)) for part in self.parts for row in part.rows]

    def inputs(self, leaves: Sequence[str]) -> list[Any]:
        """The values of constants and columns."""
        found = []
        for kind, _, name in (leaf.partition(":") for leaf in leaves):
            if kind == "column":
                found.append(self.columns[name])
                continue
            values = [part.group.constants[name] for part in self.parts]
            own = [place[v] if isinstance(v, str) else np.float64(v) for v, (place, _) in zip(values, self._places)]
            found.append(self.joined(own))
        return found

    def constant(self, node: Node) -> Any:
        """The value of a formula of constants and columns alone."""
        if node.value is not None:
            return node.value
        names = sorted(node.leaves)
        return Program(names, [node])(*self.inputs(names))[0]
