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


class Constraints:
    def __init__(self, structures: Structures, at_start: Callable[[], Quantities]) -> None:
        self._structures = structures
        written = structures.case.plan.constraints
        self._each: list[Evaluate] = [
            partial(_for_each_component, own.margin) if isinstance(own.margin, str) else self._single(own.margin)
            for own in written
        ]
        at_start = cache(at_start)
        first = [evaluate(structures.start, at_start) for evaluate in self._each]
        self.listed = [
            Constraint(own.label, _units(margins), own.equality, own.is_ratio) for own, margins in zip(written, first)
        ]

    def at(self, x: Array, quantities: Quantities) -> list[Margins]:
        return [evaluate(x, lambda: quantities) for evaluate in self._each]

    def _single(self, margin: Node) -> Evaluate:
        structures, case, names = self._structures, self._structures.case, sorted(margin.leaves)
        for key in (key for key in case.pooled_keys if f"constant:{key}" in names):
            raise InputError(f"calibration.constraints: {key} is pooled, so it has no one value")
        means = [name for name in names if name.startswith(MEAN)]
        program = Program(names, [margin, *(derivatives([margin], name)[0] for name in (*means, *structures.wrt))])
        known = {f"constant:{key}": value for key, value in case.constants.items()}
        known |= {name: value_today(case, name) for name in names if name.startswith(f"{TODAY}factor:")}

        def evaluate(x: Array, quantities: Callable[[], Quantities]) -> Margins:
            taken = [quantities().mean(name) for name in means]
            values = known | {f"factor:{name}": value for name, value in structures.factors(x).items()}
            values |= {name: own.value for name, own in zip(means, taken)}
            values |= {n: quantities().today.mean(n.removeprefix(TODAY)).value for n in names if n not in values}
            value, *partials = program(*(np.float64(values[name]) for name in names))
            slopes = np.array(partials[len(means) :], float) + sum(by * own.slopes for by, own in zip(partials, taken))
            curvature: Any = sum(by * own.curvature for by, own in zip(partials, taken))
            return Margins(np.array([value], float), slopes[:, None], curvature if np.any(curvature) else None)

        return evaluate


def value_today(case: Case, leaf: str) -> float:
    """Of the factor that a constraint names."""
    if (name := leaf.partition(":")[2]) not in case.factors_today:
        raise InputError(f"calibration.constraints: {name} has no value today, because the baseline lacks it")
    return case.factors_today[name]


def _for_each_component(key: str, x: Array, quantities: Callable[[], Quantities]) -> Margins:
    """Of those that have a weight."""
    parts = [(quantities().of(key, i), own.state.batch.weights > 0) for i, (own, _) in enumerate(quantities().rows)]
    return Margins(
        np.concatenate([q.values[kept] for q, kept in parts]), np.hstack([q.slopes[:, kept] for q, kept in parts])
    )


def _units(margins: Margins) -> Array:
    """A constraint written in very large or small units is scaled, so that one tolerance suits all."""
    steepness = np.linalg.norm(margins.slopes, axis=0)
    size = np.nan_to_num(np.where(steepness == 0, np.abs(margins.values), steepness), posinf=0)
    return np.where((size == 0) | ((size > 0.1) & (size < 10)), 1.0, size)
