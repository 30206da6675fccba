"""The study's constraints, as margins and their slopes for the optimiser."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...expressions.graph import Node, derivatives
from ...expressions.program import Program
from ...optimise.task import Constraint, Margins
from ...population.model.policy import MEAN, TODAY
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ..common.structures import Structures
from .quantities import Quantities

Evaluate = Callable[[Array, Callable[[], Quantities]], Margins]
_WELL_SCALED = 0.1, 10  # a constraint whose slope lies in this range needs no scaling


class Constraints:
    """A run's constraints. `listed` describes them to the optimiser, and `at` evaluates them."""

    def __init__(self, structures: Structures, at_start: Callable[[], Quantities]) -> None:
        """`at_start` returns the quantities at the start factors. It is called only if a constraint needs them."""
        self._structures = structures
        constraints = structures.case.plan.constraints
        self._evaluators: list[Evaluate] = [
            partial(_for_each_component, constraint.margin)
            if isinstance(constraint.margin, str)
            else self._single_evaluator(constraint.margin)
            for constraint in constraints
        ]
        at_start = cache(at_start)
        start_margins = [evaluate(structures.start, at_start) for evaluate in self._evaluators]
        self.listed = [
            Constraint(constraint.label, _units(margins), constraint.equality, constraint.is_ratio)
            for constraint, margins in zip(constraints, start_margins)
        ]

    def at(self, x: Array, quantities: Quantities) -> list[Margins]:
        """Return the margins of each constraint at the factors x. A negative margin is a violation."""
        return [evaluate(x, lambda: quantities) for evaluate in self._evaluators]

    def _single_evaluator(self, margin: Node) -> Evaluate:
        """Return the function that evaluates a constraint with one margin for the whole population."""
        structures, case, names = self._structures, self._structures.case, sorted(margin.leaves)
        for key in (key for key in case.pooled_keys if f"constant:{key}" in names):
            raise InputError(
                f"calibration.constraints: {key} is pooled, so it has no single value; remove it from sweep.pool, "
                "or from the constraint"
            )
        means = [name for name in names if name.startswith(MEAN)]
        program = Program(names, [margin, *(derivatives([margin], name)[0] for name in (*means, *structures.wrt))])
        fixed_values = {f"constant:{key}": value for key, value in case.constants.items()}
        fixed_values |= {name: value_today(case, name) for name in names if name.startswith(f"{TODAY}factor:")}

        def evaluate(x: Array, quantities: Callable[[], Quantities]) -> Margins:
            mean_values = [quantities().mean(name) for name in means]
            values = fixed_values | {f"factor:{name}": value for name, value in structures.factors(x).items()}
            values |= {name: mean.value for name, mean in zip(means, mean_values)}
            values |= {
                name: quantities().today.mean(name.removeprefix(TODAY)).value for name in names if name not in values
            }
            value, *partials = program(*(np.float64(values[name]) for name in names))
            slopes = np.array(partials[len(means) :], float) + sum(
                derivative * mean.slopes for derivative, mean in zip(partials, mean_values)
            )
            curvature: Any = sum(derivative * mean.curvature for derivative, mean in zip(partials, mean_values))
            return Margins(np.array([value], float), slopes[:, None], curvature if np.any(curvature) else None)

        return evaluate


def value_today(case: Case, leaf: str) -> float:
    """Return today's value of the factor that a constraint's `leaf` names.

    Raise InputError if the baseline lacks it.
    """
    if (name := leaf.partition(":")[2]) not in case.factors_today:
        raise InputError(f"calibration.constraints: {name} has no value today, because the baseline lacks it")
    return case.factors_today[name]


def _for_each_component(key: str, x: Array, quantities: Callable[[], Quantities]) -> Margins:
    """Return the margins of a constraint that applies to each component, for the components that have a weight."""
    parts = [
        (quantities().of(key, i), judgement.state.batch.weights > 0)
        for i, (judgement, _) in enumerate(quantities().rows)
    ]
    return Margins(
        np.concatenate([quantity.values[has_weight] for quantity, has_weight in parts]),
        np.hstack([quantity.slopes[:, has_weight] for quantity, has_weight in parts]),
    )


def _units(margins: Margins) -> Array:
    """Return the scale of each margin, so that one tolerance suits constraints in very large or very small units."""
    steepness = np.linalg.norm(margins.slopes, axis=0)
    size = np.nan_to_num(np.where(steepness == 0, np.abs(margins.values), steepness), posinf=0)
    return np.where((size == 0) | ((size > _WELL_SCALED[0]) & (size < _WELL_SCALED[1])), 1.0, size)
