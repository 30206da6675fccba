"""Groups of components, and the batches in which they are analysed.

A batch is a run of components that share their formulas, from one group or from several. It is small enough for the
processor's cache.
"""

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
    """A group of components: its formulas, its design space and its `share` of the population's weight."""

    name: str | None
    index: int
    formulas: Formulas
    definition: Definition
    space: Space
    #: Each constant's value or, if it is pooled, the name of the column that holds its values.
    constants: dict[str, float | str]
    share: float
    step: float  # of the differences for a Python model, in standard deviations
    python_models: Sequence[PythonModel]
    #: Where columns choose families or models, a study's group is several of these, each for the components with
    #: some labels. `whole` is the index of the first, which stands for them all.
    kind: Mapping[str, str]
    whole: int

    def describe(self, row: int) -> str:
        """Return the words that name one of its components in a message."""
        return self.space.describe(row) + (f" of group '{self.name}'" if self.name is not None else "")


class Part(NamedTuple):
    """Some components of one group."""

    group: Group
    rows: range | Array
    #: In a sample, the weights within the group that the rows stand for.
    weights: Array | None = None

    @property
    def indices(self) -> Array:
        """The rows as an array."""
        return np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, range) else self.rows


class Batch:
    """Components that share their formulas, and are analysed together as arrays."""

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
        """Return the compiled model of its formulas, with the `released` design entries as inputs."""
        return model_of(self.formulas, *released)

    @property
    def spans(self) -> list[tuple[Group, slice]]:
        """Each group, with the slice of the batch that holds its components."""
        return [(part.group, slice(*bounds)) for part, *bounds in zip(self.parts, self._starts, self._starts[1:])]

    def take(self, rows: Array) -> Batch:
        """Return a batch of some of the components. `rows` must not decrease."""
        rows_by_part = np.split(rows, rows.searchsorted(self._starts[1:-1]))
        return Batch(
            [
                Part(part.group, part.indices[part_rows - start])
                for part, part_rows, start in zip(self.parts, rows_by_part, self._starts)
                if part_rows.size
            ]
        )

    @cached_property
    def _columns_and_weights(self) -> list[tuple[dict[str, Array], Array]]:
        """For each part, the columns of the space and the weights at its rows."""
        return [part.group.space.at(part.indices) for part in self.parts]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The value of each column of the space for every component."""
        return {
            name: self.joined([columns[name] for columns, _ in self._columns_and_weights])
            for name in self._columns_and_weights[0][0]
        }

    @cached_property
    def weights_in_group(self) -> Array:
        """Each component's weight within its own group."""
        return self.joined(
            [
                weights if part.weights is None else part.weights
                for part, (_, weights) in zip(self.parts, self._columns_and_weights)
            ]
        )

    @cached_property
    def weights(self) -> Array:
        """Each component's weight in the whole population."""
        return self.weights_in_group * self.joined([part.group.share for part in self.parts])

    def joined(self, values: Sequence[Any]) -> Any:
        """Return one value for each component, from a number or an array for each part."""
        return end_to_end(self._sizes, *values)

    def in_group(self, name: str | None) -> Array:
        """Mark the components of the group with this name, or all of them for None."""
        return np.repeat([name in (None, part.group.name) for part in self.parts], self._sizes)

    def group_of(self, row: int) -> Group:
        return self.parts[bisect_right(self._starts, row) - 1].group

    @cached_property
    def rows_in_group(self) -> Array:
        """Each component's row in the space of its group."""
        return np.concatenate([part.indices for part in self.parts])

    def describe(self, row: int) -> str:
        """Return the words that name a component in a message."""
        return self.group_of(row).describe(int(self.rows_in_group[row]))

    def model_failure(self, lead: str) -> str:
        """Return `lead` and then what a Python model last raised, or an empty text if none has failed."""
        return next((lead + model.failure for model in self.python_models if model.failure), "")

    def streams(self, seed: int) -> list[tuple[int, int, int]]:
        """Return a seed for each component, so that its samples do not depend on how the population is batched."""
        return [(seed, part.group.index, int(row)) for part in self.parts for row in part.rows]

    def inputs(self, leaves: Sequence[str]) -> list[Any]:
        """Return the values of these leaves, which are constants and columns."""
        inputs = []
        for kind, _, name in (leaf.partition(":") for leaf in leaves):
            if kind == "column":
                inputs.append(self.columns[name])
                continue
            constants = [part.group.constants[name] for part in self.parts]
            by_part = [
                columns[constant] if isinstance(constant, str) else np.float64(constant)
                for constant, (columns, _) in zip(constants, self._columns_and_weights)
            ]
            inputs.append(self.joined(by_part))
        return inputs

    def constant(self, node: Node) -> Any:
        """Return the value of a formula that uses only constants and columns."""
        if node.value is not None:
            return node.value
        names = sorted(node.leaves)
        return Program(names, [node])(*self.inputs(names))[0]
