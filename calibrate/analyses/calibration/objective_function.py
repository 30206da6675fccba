"""The objective and its limits as a function of the free factors: the bridge to the optimiser."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import CalibrateError, InputError
from ...expressions.graph import Node, derivatives
from ...expressions.program import Program
from ...optimise.task import Constraint, Response, Task, Unsolvable
from ...population.solving.correction import stand_in
from ...population.solving.criterion import Judgement
from ...population.solving.state import Options
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from .scoring import Scoring

#: The relative error of β's slopes: FORM's tolerance for formulas, and at least this for a differenced model.
_EXACT_NOISE, _DIFFERENCED_NOISE = 1e-5, 1e-4


class Trail:
    """The analyses of one search. Each starts from the design points of the one before."""

    def __init__(self, structures: Structures, latest: Analysis | None = None, count: int = 0) -> None:
        self.structures, self.latest, self.count = structures, latest, count

    def analyse(self, x: Array, options: Options) -> Analysis:
        self.count += 1
        self.latest = self.structures.analyse(x, options, self.latest)
        return self.latest

    def at(self, x: Array, options: Options) -> Analysis:
        """The latest analysis if that is at x, or else a new one."""
        return self.latest if self.latest and np.array_equal(self.latest.x, x) else self.analyse(x, options)


@dataclass(frozen=True)
class Correction:
    """What the chosen method adds to FORM's β, as a straight line through the analysis where it was found."""

    origin: Analysis
    offsets: list[Array]
    slopes: list[Array] | None = None  # (rows, factors, components)


@dataclass(frozen=True)
class ObjectiveFunction:
    scoring: Scoring
    trail: Trail
    #: How each step is analysed.
    options: Options
    correction: Correction | None = None

    @property
    def structures(self) -> Structures:
        return self.scoring.structures

    def rows(self, analysis: Analysis) -> list[tuple[Judgement, Array]]:
        """Each batch's β as the search sees it, with its slopes."""
        found, correction = [], self.correction
        for index, state in enumerate(analysis.states):
            beta, slopes = stand_in(state)
            if correction is not None:
                beta = beta + correction.offsets[index]
                if correction.slopes is not None:
                    beta = beta + (analysis.x - correction.origin.x) @ correction.slopes[index]
                    slopes = slopes + correction.slopes[index]
            found.append((self.scoring.criterion.judge(index, state, beta), slopes))
        return found

    def respond(self, x: Array) -> Response:
        try:
            return self.scoring.response(x, self.rows(self.trail.at(x, self.options)))
        except CalibrateError as error:
            raise Unsolvable(str(error)) from None

    @cached_property
    def task(self) -> Task:
        structures, shortfall = self.structures, self.scoring.shortfall
        plan, settings = structures.case.plan, structures.case.settings
        differenced = plan.python_models or any(group.definition.survived for group in plan.groups)
        floor = settings.objective == "floor" and shortfall == 0
        return Task(
            names=structures.free,
            start=structures.start,
            lower=np.array([plan.factors[name].min for name in structures.free]),
            upper=np.array([plan.factors[name].max for name in structures.free]),
            respond=self.respond,
            objective=self.scoring.objective,
            constraints=[_constraint(structures, *parts) for parts in plan.constraints],
            shortfall=shortfall,
            shortfall_label="every β at or above the target (floor)" if floor else f"max_shortfall = {shortfall}",
            describe_row=self.scoring.describe_row,
            noise=max(settings.step / 10, _DIFFERENCED_NOISE) if differenced else _EXACT_NOISE,
        )


def _constraint(structures: Structures, label: str, node: Node, equality: bool) -> Constraint:
    names, case = sorted(node.leaves), structures.case
    program = Program(names, [node, *(derivatives([node], name)[0] for name in structures.wrt)])
    constants = {f"constant:{key}": value for key, value in case.constants.items()}
    for key in (key for keys, _ in case.pooled.values() for key in keys if f"constant:{key}" in names):
        raise InputError(f"calibration.constraints: {key} is pooled, so it has no one value")

    def evaluate(x: Array) -> tuple[float, Array]:
        values = constants | {f"factor:{name}": value for name, value in structures.factors(x).items()}
        margin, *slopes = program(*(np.float64(values[name]) for name in names))
        return float(margin), np.array(slopes, dtype=float)

    # A constraint written in very large or small units is scaled, so that one tolerance suits all.
    margin, slopes = evaluate(structures.start)
    size = float(np.nan_to_num(float(np.linalg.norm(slopes)) or abs(margin), posinf=0))
    return Constraint(label, evaluate, equality, 1.0 if size == 0 or 0.1 < size < 10 else size)
