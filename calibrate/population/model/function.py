"""A formula of the random variables, compiled for the reliability methods."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

from ...expressions import kinks
from ...expressions.graph import ZERO, Node, derivatives, isolate, leaf, ordered, substitute
from ...expressions.program import Program


class Function:
    """Everything deterministic in the formula is cut off into `parameters`, which are computed once per batch."""

    def __init__(self, body: Node, variables: Sequence[str], parameters: dict[str, Node]) -> None:
        self.body, self.variables, self.parameters = body, list(variables), parameters
        self.opaque = any(node.op and node.op.opaque for node in ordered([body]))
        self._inputs = [*variables, *parameters]
        self._partials: dict[tuple[str, ...], Program] = {}

    @classmethod
    def of(cls, node: Node, variables: Sequence[str]) -> Function:
        """The variables are renamed by their position, so that formulas of one shape have the very same body."""
        (body,), parameters = isolate([node], set(variables))
        places = [f"variable:{i}" for i in range(len(variables))]
        body = substitute([body], {leaf(name): leaf(place) for name, place in zip(variables, places)})[0]
        return cls(body, places, parameters)

    @property
    def shape(self) -> Hashable:
        return self.body

    @cached_property
    def kinked(self) -> bool:
        return any(node.op and node.op.branches for node in ordered([self.body]))

    @cached_property
    def _value(self) -> Program:
        return Program(self._inputs, [self.body])

    @cached_property
    def _slopes(self) -> list[Node]:
        return [derivatives([self.body], name)[0] for name in self.variables]

    @cached_property
    def _gradient(self) -> Program:
        return Program(self._inputs, [self.body, *self._slopes])

    @cached_property
    def _hessian(self) -> tuple[Program, list[tuple[int, int]]]:
        entries = {
            (i, j): node
            for j, name in enumerate(self.variables)
            for i, node in enumerate(derivatives(self._slopes[: j + 1], name))
            if node is not ZERO
        }
        return Program(self._inputs, [*self._slopes, *entries.values()]), list(entries)

    @cached_property
    def _pieces(self) -> list[Function]:
        return list(map(self._like, kinks.pieces(self.body)))

    @cached_property
    def _cells(self) -> list[list[Function]]:
        return [list(map(self._like, cell)) for cell in kinks.cells(self.body)]

    @cached_property
    def _landmarks(self) -> list[Function]:
        return list(map(self._like, kinks.landmarks(self.body, self.variables)))

    def _like(self, body: Node) -> Function:
        return Function(body, self.variables, self.parameters)

    def value(self, x: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self._value(*x, *parameters)[0]

    def gradient(self, x: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        return self._gradient(*x, *parameters)

    def hessian(self, x: Sequence[Any], parameters: Sequence[Any]) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        program, places = self._hessian
        values = program(*x, *parameters)
        return values[: len(x)], dict(zip(places, values[len(x) :]))

    def pieces(self) -> list[Function]:
        return self._pieces

    def cells(self) -> list[list[Function]]:
        return self._cells

    def landmarks(self) -> list[Function]:
        return self._landmarks

    def partials(self, names: tuple[str, ...], x: Sequence[Any], parameters: Sequence[Any]) -> dict[str, Any]:
        """Derivatives with respect to some of the variables and parameters."""
        if names not in self._partials:
            self._partials[names] = Program(self._inputs, [derivatives([self.body], name)[0] for name in names])
        return dict(zip(names, self._partials[names](*x, *parameters)))
