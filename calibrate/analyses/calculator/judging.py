"""The columns that judge a component's β: which limit state governs, and its share of the objective.

They repeat in cell formulas what `Criterion`, `Scoring` and the objectives compute with arrays.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...expressions.graph import ZERO, Node, leaf, substitute
from ...expressions.operations import COMPARISONS, Phi, exp, log10, maximum, minimum, where
from ...population.model.policy import COST, MEAN, TODAY, result_leaf, results_in
from ...results import calculator as keys
from ..calibration.scoring import Scoring
from .columns import Columns
from .piece import NotPossible

#: Each β of a component that enters the statistics and the objective, with its target.
CountedBetas = list[tuple[Node, Node | None]]
_less = COMPARISONS["<"]


def add_targets(columns: Columns, betas: Mapping[str, Node], scoring: Scoring, index: int) -> list[Node | None]:
    """Add the target of each β, which is the study's own plus the change that a reader types."""
    if scoring.criterion.targets is None:
        return [None] * len(betas)
    targets: list[Node | None] = []
    for number, (name, values) in enumerate(zip(betas, scoring.criterion.targets[index]), 1):
        header = f"target of {name}" if len(betas) > 1 else "target"
        study_target = columns.data(
            f"{keys.STUDY_TARGET}{number}", f"the study's target {number}".removesuffix(" 1"), values
        )
        targets.append(columns.formula(keys.RESULT + header, header, study_target + leaf(keys.TARGET_CHANGE)))
    return targets


def add_judgement(
    columns: Columns, betas: Mapping[str, Node], targets: Sequence[Node | None], scoring: Scoring
) -> CountedBetas:
    """Add the columns from which the statistics of β are summed, and return the β that count."""
    counted_betas: CountedBetas = list(zip(betas.values(), targets))
    if scoring.criterion.combine == "each":
        if len(betas) > 1:
            columns.formula(keys.BETA, "β", reduce(minimum, betas.values()))
        columns.formula(keys.MEAN, "mean of its β", _mean(list(betas.values())))
        columns.formula(keys.SQUARE, "mean of its β²", _mean([beta * beta for beta in betas.values()]))
        columns.formula(keys.GREATEST, "its greatest β", reduce(maximum, betas.values()))
    elif len(counted_betas) > 1:
        beta, target = reduce(_governing, counted_betas)
        counted_betas = [
            (
                columns.formula(keys.BETA, "β", beta),
                target and columns.formula(keys.RESULT + "target", "target", target),
            )
        ]

    if scoring.criterion.targets is not None:
        below = [_less(beta, target - keys.AT_TARGET) for beta, target in counted_betas if target]
        columns.formula(keys.BELOW, "below target", _mean(below))
        if np.ptp(np.concatenate([batch_targets.ravel() for batch_targets in scoring.criterion.targets])) > 0:
            margins = [beta - target for beta, target in counted_betas if target]
            columns.formula(keys.MARGIN, "mean of its β − β_T", _mean(margins))
            columns.formula(
                keys.MARGIN_SQUARE, "mean of its (β − β_T)²", _mean([margin * margin for margin in margins])
            )
    return counted_betas


def _governing(first: tuple[Node, Node | None], second: tuple[Node, Node | None]) -> tuple[Node, Node | None]:
    """Return the pair of β and target with the smaller β − β_T or, without targets, the smaller β."""
    if first[1] is None or second[1] is None:
        return minimum(first[0], second[0]), None
    is_second = _less(second[0] - second[1], first[0] - first[1])
    return where(is_second, second[0], first[0]), where(is_second, second[1], first[1])


def _mean(nodes: Sequence[Node]) -> Node:
    """Return the formula of the unweighted mean of some formulas."""
    return sum(nodes, ZERO) / len(nodes)


def add_penalty(
    columns: Columns, betas: Mapping[str, Node], counted_betas: CountedBetas, scoring: Scoring, index: int
) -> None:
    """Add the column of each component's penalty. The objective is the weighted sum of this column."""
    settings = scoring.settings
    if settings.objective == "cost" or (settings.objective == "floor" and settings.cost is not None):
        penalty = policy_formula(columns, betas, scoring, index, COST)
    elif scoring.criterion.targets is None:
        raise NotPossible("the study has no target")
    elif settings.objective == "resistance":
        penalty = _resistance(columns, scoring, index)
    else:
        penalty = _mean(
            [_penalty(settings.objective, beta, target, settings.c) for beta, target in counted_betas if target]
        )
    columns.formula(keys.PENALTY, "its objective", penalty)


def _penalty(objective: Any, beta: Node, target: Node, c: float) -> Node:
    """Return the formula of a built-in objective's penalty for one β. `c` is the parameter of Hansen–Ditlevsen."""
    margin, ratio = beta - target, Phi(-beta) / Phi(-target)
    penalties = {
        "squared": margin * margin,
        "hansen-ditlevsen": c * margin + exp(-c * margin) - 1,
        "log-pf": log10(ratio) * log10(ratio),
        "pf": (ratio - 1) * (ratio - 1),
        "floor": margin,
    }
    if callable(objective):
        raise NotPossible("it is a Python function")
    return penalties[objective]


def _resistance(columns: Columns, scoring: Scoring, index: int) -> Node:
    """Return the formula of the mean squared distance between the designs and those that meet the target."""
    first_row = scoring.at_start.rows[index][0]
    entries = scoring.varied_entries(first_row)
    if scoring.required_design_depends_on(first_row, columns.piece.leaves, *columns.piece.case.plan.members):
        raise NotPossible("the design that meets the target moves with the factors")
    excesses = scoring.residuals(scoring.structures.start, scoring.at_start, index).values

    squares = []
    for i, (name, excess) in enumerate(zip(entries, excesses)):
        required_design = first_row.state.sized.design[name] - excess
        gap = columns.design(name) - columns.data(
            f"{keys.WORKING}needed:{i}", f"{name} for the target", required_design
        )
        squares.append(gap * gap)
    return _mean(squares)


def policy_formula(columns: Columns, betas: Mapping[str, Node], scoring: Scoring, index: int, key: str) -> Node:
    """Return a cost, a constraint's margin or the argument of a mean(…) as a formula of the columns."""
    model, subject = columns.piece.model, "its cost" if key == COST else "it"
    formula = model.resolve({**model.formulas.policy, **model.formulas.namespace.means}[key])
    cells = {leaf(result_leaf(name)): beta for name, beta in betas.items()}
    cells[leaf(result_leaf())] = reduce(minimum, betas.values())
    designs = {
        model.design[name]: columns.design(name) for name in model.design if columns.piece.moves(model.design[name])
    }

    for name in results_in(formula):
        if name.startswith(MEAN):
            raise NotPossible(f"{subject} uses mean() within each component's formula")
        if name.startswith(TODAY):
            values: Any = np.asarray(scoring.values_today.result(key, name, index)[0])
            header = "a mean" if MEAN in name else name.partition(":")[2] or "β"
            cells[leaf(name)] = columns.data(keys.WORKING + name, f"{header} today", values)
    formula = substitute([formula], cells | designs)[0]
    if not columns.can_compute(formula):
        raise NotPossible(f"{subject} uses a function that spreadsheets lack")
    return formula
