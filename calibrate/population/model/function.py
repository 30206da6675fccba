"""A formula of the random variables, compiled for the reliability methods."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any

from ...expressions import kinks
from ...expressions.graph import ZERO, Node, derivatives, isolate, leaf, ordered, substitute
from ...expressions.program import Program


class _Compiled:
    """The programs of one body. Groups, scenarios and a study that is loaded again mostly have the same bodies."""

    def __init__(self, body: Node, variables: Sequence[str], parameters: Sequence[str]) -> None:
        self.body, self.variables, self.inputs = body, variables, [*variables, *parameters]
        self.opaque = any(node.op and node.op.opaque for node in ordered([body]))
        self.kinked = any(node.op and node.op.branches for node in ordered([body]))
        self.partials: dict[tuple[str, ...], Program] = {}

    @cached_property
    def value(self) -> Program:
        return Program(self.inputs, [self.body])

    @cached_property
    def _slopes(self) -> list[Node]:
        return [derivatives([self.body], name)[0] for name in self.variables]

    @cached_property
    def gradient(self) -> Program:
        return Program(self.inputs, [self.body, *self._slopes])

    @cached_property
    def hessian(self) -> tuple[Program, list[tuple[int, int]]]:
        """The program for the slopes and the second derivatives that are not zero, and the indices of the latter."""
        entries = {
            (i, j): node
            for j, name in enumerate(self.variables)
            for i, node in enumerate(derivatives(self._slopes[: j + 1], name))
            if node is not ZERO
        }
        return Program(self.inputs, [*self._slopes, *entries.values()]), list(entries)


_compiled = lru_cache(maxsize=256)(_Compiled)


class Function:
    """A formula of the random variables, which meets the protocol `reliability.problem.LimitState`.

    Everything deterministic in the formula is cut off into `parameters`, which are computed once for each batch.
    """

    def __init__(self, body: Node, variables: Sequence[str], parameters: dict[str, Node]) -> None:
        self.body, self.variables, self.parameters = body, list(variables), parameters
        self._programs = _compiled(body, tuple(variables), tuple(parameters))
        self.opaque, self.kinked = self._programs.opaque, self._programs.kinked

    @classmethod
    def of(cls, node: Node, variables: Sequence[str]) -> Function:
        """Compile a formula of the leaves `variables`.

        The variables are renamed by their position, so that formulas of one shape have the very same body.
        """
        (body,), parameters = isolate([node], set(variables))
        places = [f"variable:{i}" for i in range(len(variables))]
        body = substitute([body], {leaf(name): leaf(place) for name, place in zip(variables, places)})[0]
        return cls(body, places, parameters)

    @property
    def shape(self) -> Hashable:
        return self.body

    @cached_property
    def _pieces(self) -> list[Function]:
        return list(map(self._like, kinks.pieces(self.body)))

    @cached_property
    def _cells(self) -> list[list[Function]]:
        return [list(map(self._like, cell)) for cell in kinks.cells(self.body)]

    @cached_property
    def _landmarks(self) -> list[Function]:
        return list(map(self._like, kinks.landmarks(self.body, self.variables)))

    @cached_property
    def _choices(self) -> list[list[Function]]:
        return [list(map(self._like, choice)) for choice in kinks.choices(self.body)]

    @cached_property
    def _sign(self) -> Function | None:
        return self._like(op(*self.body.args)) if self.body.op and (op := self.body.op.sign) else None

    def _like(self, body: Node) -> Function:
        """Return another formula of the same variables and parameters."""
        return Function(body, self.variables, self.parameters)

    def value(self, x: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self._programs.value(*x, *parameters)[0]

    def gradient(self, x: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        return self._programs.gradient(*x, *parameters)

    def hessian(self, x: Sequence[Any], parameters: Sequence[Any]) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        program, places = self._programs.hessian
        values = program(*x, *parameters)
        return values[: len(x)], dict(zip(places, values[len(x) :]))

    def pieces(self) -> list[Function]:
        return self._pieces

    def cells(self) -> list[list[Function]]:
        return self._cells

    def landmarks(self) -> list[Function]:
        return self._landmarks

    def choices(self) -> list[list[Function]]:
        return self._choices

    def sign(self) -> Function | None:
        return self._sign

    def partials(self, names: tuple[str, ...], x: Sequence[Any], parameters: Sequence[Any]) -> dict[str, Any]:
        """Return the derivatives with respect to some of the variables and parameters, by name."""
        known = self._programs.partials
        if names not in known:
            known[names] = Program(self._programs.inputs, [derivatives([self.body], name)[0] for name in names])
        return dict(zip(names, known[names](*x, *parameters)))
