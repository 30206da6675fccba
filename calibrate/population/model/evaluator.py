"""Deterministic values and their exact derivatives, as one program for each set of inputs that move."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...expressions.graph import ZERO, Node, derivatives
from ...expressions.program import Program
from ...history.model import FINENESS
from .lifetimes import YEARS

#: The inputs that an analysis need not give, with the values that they then take.
DEFAULTS = {str(YEARS.name): np.inf} | {str(level.name): 0 for level in FINENESS}
Values = dict[Node, Any]


class Evaluator:
    """Computes a model's deterministic values, and their derivatives with respect to the inputs that move."""

    def __init__(self, bodies: Mapping[Node, Node], hoisted: Sequence[str], moving: Sequence[str]) -> None:
        """`bodies` gives each output as a formula of the `moving` leaves and of the `hoisted` ones.

        The hoisted leaves stand for parts that no factor moves, which are computed once for each batch.
        """
        self.bodies, self.hoisted, self.moving = dict(bodies), hoisted, moving
        self._programs: dict[tuple[str, ...], tuple[Program, list[tuple[int, Node]]]] = {}

    def __call__(
        self, hoisted: Sequence[Any], inputs: Mapping[str, Any], wrt: tuple[str, ...]
    ) -> tuple[Values, list[Values]]:
        """Return the values of the outputs and, for each leaf in `wrt`, their derivatives that are not zero."""
        if wrt not in self._programs:
            bodies = list(self.bodies.values())
            slopes = {
                (k, output): slope
                for k, name in enumerate(wrt)
                for output, slope in zip(self.bodies, derivatives(bodies, name))
                if slope is not ZERO
            }
            self._programs[wrt] = Program([*self.hoisted, *self.moving], [*bodies, *slopes.values()]), list(slopes)
        program, places = self._programs[wrt]
        values = program(
            *hoisted, *(np.float64(inputs[name] if name in inputs else DEFAULTS[name]) for name in self.moving)
        )
        tangents: list[Values] = [{} for _ in wrt]
        for (k, output), value in zip(places, values[len(self.bodies) :]):
            tangents[k][output] = value
        return dict(zip(self.bodies, values)), tangents
