"""The study's limits as formulas, so that typed factors which break one are flagged.

They repeat in cell formulas what `Constraints`, the limit on β and the choice of a format demand of the optimiser. Each
limit is written as a margin, which is negative where the limit is broken.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import count
from typing import NamedTuple

import numpy as np

from ...errors import CalibrateError
from ...expressions.graph import ONE, ZERO, Node, leaf, number, ordered, substitute
from ...expressions.operations import COMPARISONS, absolute, minimum
from ...expressions.spreadsheet import fits_a_cell, term_of
from ...population.model.policy import MEAN, TODAY
from ...results import calculator as keys
from ...results.calculator import Limit, Part, joined_columns
from ...study.compile.cases import Case
from ...study.compile.constraints import Constraint
from ..calibration.constraints import value_today
from ..calibration.scoring import Scoring
from .columns import Columns
from .judging import policy_formula
from .piece import NotPossible

#: A margin counts as zero if so small a share of the factors would remove it. The curves give β to about 0.004,
#: which is 0.1 % of a factor. A limit on the factors alone is exact, but the optimiser meets it only so closely.
_SHARE_OF_CURVES, _SHARE_OF_FACTORS = 1e-3, 1e-5
_SAME_FACTOR = 1e-9  # two factors that differ by less are one value
_MOST_COMPARED = 12  # members of a factor with classes; the formula compares every pair


class PartColumns(NamedTuple):
    """The columns of one part, with those of each β and of its target."""

    columns: Columns
    betas: Mapping[str, Node]
    targets: Sequence[Node | None]


class LimitColumns:
    """Adds the columns that the limits need to every part. `remarks` names the limits that cannot be checked."""

    def __init__(self, scoring: Scoring, parts: Sequence[PartColumns]) -> None:
        self._scoring, self._case, self._parts, self._numbers = scoring, scoring.structures.case, parts, count(1)
        self._margins: list[tuple[str, Node]] = []
        self.remarks: list[str] = []
        for label, make_margin in self._margin_makers():
            try:
                self._margins.append((label, make_margin()))
            except (NotPossible, CalibrateError) as reason:
                self.remarks.append(f"The limit “{label}” is not checked here, because {reason}.")

    def limits(self, parts: Sequence[Part], factors: Mapping[str, float]) -> list[Limit]:
        """Return the limits, with tolerances that are measured at these factors."""
        limits = [Limit(label=label, term=_term(margin)) for label, margin in self._margins]
        limits = _with_tolerances(limits, parts, factors) if limits else []
        # A count is a whole number, so half of one tells it from the next.
        counts = [Limit(label=label, term=_term(margin), tolerance=0.5) for label, margin in _format_limits(self._case)]
        self.remarks += [
            f"The number of classes of {entry} is not checked here, because it has too many members."
            for entry in self._case.classes
            if len(self._case.plan.members[entry].names) > _MOST_COMPARED
        ]
        return limits + counts

    def _margin_makers(self) -> Iterator[tuple[str, Callable[[], Node]]]:
        """Yield the label of the limit on β and of each constraint, with a function that builds its margin."""
        if (shortfall := self._scoring.shortfall) is not None and self._scoring.criterion.targets is not None:
            label = "β ≥ target" + f" {'−' if shortfall > 0 else '+'} {abs(shortfall):g}" * bool(shortfall)
            yield f"{label} for every component", partial(self._shortfall_margin, shortfall)
        for constraint in self._case.plan.constraints:
            yield constraint.label, partial(self._constraint_margin, constraint)

    def _shortfall_margin(self, shortfall: float) -> Node:
        """Return the margin of the limit on β: the least β − β_T of any component, plus the allowed shortfall."""

        def least_margin(index: int) -> Node:
            _, betas, targets = self._parts[index]
            return reduce(minimum, [beta - target for beta, target in zip(betas.values(), targets) if target])

        return leaf(keys.LEAST_OF + self._column("least β − β_T", least_margin)) + shortfall

    def _constraint_margin(self, constraint: Constraint) -> Node:
        """Return the margin of a constraint. That of an equality is zero where it holds, and negative elsewhere."""
        if isinstance(constraint.margin, str):  # it holds for each component
            key = self._column(f"margin of {constraint.label}", partial(self._policy, constraint.margin))
            return leaf(keys.LEAST_OF + key)
        cells = {leaf(name): self._cell_of(name, constraint.label) for name in sorted(constraint.leaves)}
        margin = substitute([constraint.margin], cells)[0]
        if not all(node.op is None or fits_a_cell(node.op) for node in ordered([margin])):
            raise NotPossible("it uses a function that spreadsheets lack")
        return -absolute(margin) if constraint.equality else margin

    def _cell_of(self, name: str, label: str) -> Node:
        """Return what stands for a name in a constraint on the whole population."""
        if name.startswith(keys.FACTOR):
            return leaf(name)
        if name.startswith("constant:"):
            return number(self._case.constants[name.removeprefix("constant:")])
        if name.startswith(TODAY + keys.FACTOR):
            return number(value_today(self._case, name))
        if name.startswith(TODAY):
            return number(float(self._scoring.at_start.today.mean(name.removeprefix(TODAY)).value))
        assert name.startswith(MEAN)
        if self._is_of_today(name):  # a baseline may have other components to take it over
            return number(float(self._scoring.at_start.mean(name).value))
        return leaf(keys.MEAN_OF + self._column(f"term of the mean in {label}", partial(self._policy, name)))

    def _is_of_today(self, mean: str) -> bool:
        """Return whether a mean(…) uses results of today's code alone, so that typed factors cannot change it."""
        piece = self._parts[0].columns.piece
        formula = piece.model.resolve(piece.model.formulas.namespace.means[mean])
        results = piece.model.policy[mean][1]
        return bool(results) and all(name.startswith(TODAY) for name in results) and not piece.moves(formula)

    def _policy(self, key: str, index: int) -> Node:
        """Return a constraint's margin or the argument of a mean(…) as a formula of one part's columns."""
        return policy_formula(self._parts[index].columns, self._parts[index].betas, self._scoring, index, key)

    def _column(self, header: str, formula_of_part: Callable[[int], Node]) -> str:
        """Add one column to every part, and return its key."""
        key = f"{keys.WORKING}limit {next(self._numbers)}"
        formulas = [formula_of_part(index) for index in range(len(self._parts))]
        for part, formula in zip(self._parts, formulas):
            part.columns.formula(key, header, formula)
        return key


def _term(margin: Node) -> object:
    """Return a margin in the form in which a record stores formulas."""
    return term_of(margin, {leaf(name): name for name in margin.leaves})


def _with_tolerances(limits: Sequence[Limit], parts: Sequence[Part], factors: Mapping[str, float]) -> list[Limit]:
    """Return the limits, each with the change in its margin that a small change in every factor makes as tolerance."""

    def margins(point: Mapping[str, float]) -> list[float]:
        columns = joined_columns(parts, point)
        return [limit.margin(point, columns) for limit in limits]

    nudged_margins = [
        margins({**factors, name: value + _SHARE_OF_CURVES * (value or 1)}) for name, value in factors.items()
    ]
    moves = np.nan_to_num(np.abs(np.subtract(nudged_margins, margins(factors))), posinf=0).sum(axis=0)
    reads_columns = [keys.MEAN_OF in str(limit.term) or keys.LEAST_OF in str(limit.term) for limit in limits]
    return [
        limit.having(tolerance=float(move if uses_columns else move * _SHARE_OF_FACTORS / _SHARE_OF_CURVES))
        for limit, move, uses_columns in zip(limits, moves, reads_columns)
    ]


def _format_limits(case: Case) -> Iterator[tuple[str, Node]]:
    """Yield the limits of a format: on the number of factors that change, and on the classes of a factor."""

    def differ(first: Node, second: Node | float) -> Node:
        return COMPARISONS[">"](absolute(first - second), _SAME_FACTOR)

    if (most := case.settings.max_changes) is not None:
        today = {name: case.factors_today[name] for name in case.plan.free if name in case.factors_today}
        changes = sum((differ(leaf(keys.FACTOR + name), value) for name, value in today.items()), ZERO)
        yield f"at most {most} of the free factors may differ from today's", number(most) - changes
    for entry, most in case.classes.items():
        if len((members := case.plan.members[entry]).names) > _MOST_COMPARED:
            continue
        fixed, free = (
            [leaf(keys.FACTOR + name) for name in members.in_order if (name in case.plan.free) == is_free]
            for is_free in (False, True)
        )
        # Along a numeric axis a class is a range, so only a neighbour or a fixed member can share its value.
        sharers = [(member, fixed[:i]) for i, member in enumerate(fixed)]
        sharers += [(member, fixed + free[max(i - 1, 0) * members.is_numeric : i]) for i, member in enumerate(free)]
        opens_a_class = [
            reduce(minimum, [differ(member, other) for other in others], ONE) for member, others in sharers
        ]
        along = ", each a range of neighbours" * members.is_numeric
        yield (
            f"{entry} may have at most {most} class{'es' * (most > 1)}{along}",
            number(most) - sum(opens_a_class, ZERO),
        )
