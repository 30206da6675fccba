"""A map's run: every member's value and verdict, and β of the components whose members have an answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import Notice, SolveError
from ...population.model.population import Population
from ...population.solving.criterion import Criterion
from ...population.solving.state import Options
from ...probability.marginal import Array
from ...results.records import OtherOptimum, Run
from ..assess import record
from ..calibration.confirmation import MOST_OTHERS
from ..calibration.diagnosis import CLEARLY_DIFFERENT, is_nearly_as_good, no_effect, several_optima
from ..calibration.scoring import Scoring
from ..calibration.shifted import Shifts, errors_today, paired_patterns
from ..checks.accuracy import check_accuracy
from ..common import summary
from ..common.structures import Analysis
from ..common.targets import criterion_today, wants_current
from ..common.today import Today
from .final_analyses import final_analyses
from .holds import holds
from .layout import Layout, Piece
from .local import LocalModel
from .search import MemberSearch
from .starts import Rival, try_other_starts

_MOST_NAMED = 10  # members that one warning names
_MOST_REASONS = 3  # lost members whose reasons it gives
_MISSED = 1e-3  # in β: by less than this, a rounded value does not break a limit
_KEPT = 1e-6  # in β: but a value that misses a limit by more than this loses to any value that does not
_LAST_RESORT = 1e6  # the penalty on the objective that makes it lose
_ON_THE_GRID = 1e-9  # of a step: a bound this near to a multiple of the step is one
_DECIMALS = 12  # of a rounded value; the rest is the error of the arithmetic


def map_run(head: Run, today: Today, detail: bool) -> Run:
    """Calibrate every member of a map, and return the run's record.

    A member without an answer gets no value, and its components are left out. Raise SolveError if no member has one.
    """
    case, free, whole_scoring = today.run.case, today.run.free, Scoring.of(today)
    search = MemberSearch(Layout(today.run, whole_scoring.criterion), whole_scoring)
    search.by_form()
    rivals = try_other_starts(search)
    pieces, at_start, options = final_analyses(search)
    if not search.is_kept.any():
        raise SolveError(_lost_warning(search)[0].message)

    # From here on, the population is that of the members that are kept.
    population = Population(search.structures.population.groups, [piece.state.batch for piece in pieces])
    structures, targets = replace(search.structures, population=population), search.scoring.criterion.targets
    kept_targets = targets and [targets[piece.index][:, piece.rows] for piece in pieces]
    today = (
        today.for_part(population) if today.baseline else Today.of(structures, _analysis(structures.start, at_start))
    )
    scoring, analysis = (
        Scoring(structures, Criterion(case.settings.combine, kept_targets), today),
        _analysis(search.x, pieces),
    )

    def shift_by(errors: Shifts, errors_of_today: Shifts) -> Shifts:
        """Return what errors in β, at the optimum and today, do to β − β_T.

        A target of "current" errs with today's β.
        """
        if not wants_current(case):
            return errors
        shifted_targets, plain_targets = (
            criterion_today(code).targets for code in (today.shifted(errors_of_today), today)
        )
        return [
            shift - (new - old)[: len(shift)]
            for shift, new, old in zip(errors, shifted_targets or (), plain_targets or ())
        ]

    local = LocalModel.of(pieces, search.scoring, scoring.objective)
    active, sides = holds(search, pieces, local)
    keys: dict[str, Any] = {
        "factors": _factors_by_name(search, search.x),
        "converged": not search.lost,
        "count": population.size,
        "verdicts": _verdicts(search, sides),
        "active": active,
        "evaluations": search.steps + 1,
    }
    if case.settings.objective == "cost":
        keys |= summary.of_a_cost(case, active, analysis.states)
    rounded = _rounded(search, pieces, case.steps, options) if case.steps else None
    if case.method.is_sampled:
        keys["factor_error"] = _kept_by_name(search, _standard_errors(search, pieces, today.analysis, shift_by))
    if accuracy_check := check_accuracy(structures, scoring.criterion.judge_all(analysis.states)):
        shifts = [-error for error in accuracy_check.errors]
        true_factors = _shifted_optimum(search, pieces, shift_by(shifts, errors_today(scoring, shifts)))
        is_known = accuracy_check.accuracy.bias is not None
        accuracy_check = accuracy_check._replace(
            accuracy=accuracy_check.accuracy.having(factors=_kept_by_name(search, true_factors) if is_known else None)
        )

    idle = [free[i] for i in np.flatnonzero(search.is_idle & search.is_kept).tolist()]
    notices = _lost_warning(search) + _bound_warnings(search, sides)
    notices += [
        Notice(
            "not-identifiable",
            f"{_named(idle)}: {no_effect(structures)}. The start value is kept, so do not quote it as calibrated",
        )
    ] * bool(idle)
    keys["other_optima"], rival_notices = _other_optima(search, rivals, scoring.score(analysis) or 0)
    own_factors = [_own_factor(search.layout, piece) for piece in pieces]
    run = record(
        head, scoring, analysis, detail, accuracy_check, notices + rival_notices, own_factors, rounded=rounded
    ).having(**keys)
    return (
        run.having(rounded=run.rounded.having(factors=_factors_by_name(search, rounded.x)))
        if run.rounded and rounded
        else run
    )


def _analysis(x: Array, pieces: Sequence[Piece]) -> Analysis:
    return Analysis(x, [piece.state for piece in pieces])


def _own_factor(layout: Layout, piece: Piece) -> dict[tuple[str, ...], Array]:
    """Return the column that gives each of a piece's components the value of its own member."""
    entry = layout.entries[piece.index]
    return {} if entry is None else {("factors", entry): piece.state.sized.inputs[layout.leaf(piece.index)]}


def _factors_by_name(search: MemberSearch, x: Array) -> dict[str, float]:
    """Return all the factors by name, with the members at x. A lost member has NaN."""
    return search.structures.factors(np.where(search.is_kept, x, np.nan))


def _kept_by_name(search: MemberSearch, values: Array) -> dict[str, float]:
    """Return one value for each member by name, without the lost members."""
    return {
        name: value for name, value, is_kept in zip(search.structures.free, values.tolist(), search.is_kept) if is_kept
    }


def _other_optima(
    search: MemberSearch, rivals: Sequence[Rival], objective: float
) -> tuple[list[OtherOptimum], list[Notice]]:
    """Return the records of other optima, and a warning if one of them is nearly as good.

    In each, a single member has another value. That member's own objective decides whether it is nearly as good.
    """
    free, optima, notices = search.structures.free, [], []
    rivals = [rival for rival in rivals if search.is_kept[rival.member]]
    for member, x, value, best in rivals[:MOST_OTHERS]:
        factors = _kept_by_name(search, search.x) | {free[member]: x}
        optima.append(OtherOptimum(factors=factors, objective=objective + value - best))
    for member, x, value, best in rivals:
        if abs(x - search.x[member]) > CLEARLY_DIFFERENT * search.scale[member] and is_nearly_as_good(
            value, best, len(free) ** -0.5
        ):
            notices.append(several_optima(f"{free[member]} = {x:.4g}", objective + value - best, objective))
    return optima, notices[:1]


def _verdicts(search: MemberSearch, sides: Mapping[int, str]) -> dict[str, str]:
    """Return each member's verdict: "converged", "no-effect", "at-bound", or the verdict with which it was lost."""
    free = search.structures.free
    verdicts = {name: "no-effect" if is_idle else "converged" for name, is_idle in zip(free, search.is_idle)}
    return verdicts | {free[i]: "at-bound" for i in sides} | {free[i]: kind for i, (kind, _) in search.lost.items()}


def _named(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def _lost_warning(search: MemberSearch) -> list[Notice]:
    """Return the warning that names the members without an answer, if there are any."""
    free, members = search.structures.free, sorted(search.lost)
    reasons = ". ".join(f"{free[i]}: {search.lost[i][1]}" for i in members[:_MOST_REASONS])
    message = (
        f"no answer was found for {_named([free[i] for i in members])}. These members have no value, and their "
        f"components are left out of the statistics. {reasons}"
    )
    return [Notice("not-converged", message)] * bool(members)


def _bound_warnings(search: MemberSearch, sides: Mapping[int, str]) -> list[Notice]:
    """Return a warning for the members that are held at their lower bounds, and one for those at their upper bounds."""
    notices = []
    for kind, key in (("lower", "min"), ("upper", "max")):
        if names := [search.structures.free[i] for i in sorted(sides) if sides[i] == kind]:
            verb = "is at its" if len(names) == 1 else "are at their"
            cause = key + " or a constraint" * bool(search.structures.case.plan.constraints)
            notices.append(
                Notice(
                    "at-bound",
                    f"{_named(names)} {verb} {kind} bound ({cause}), and not where β is best. Widen any bound that "
                    "is not a matter of policy",
                )
            )
    return notices


def _shifted_optimum(search: MemberSearch, pieces: Sequence[Piece], shifts: Sequence[Array]) -> Array:
    """Return each member's optimum with `shifts` added to β, by one Newton step."""
    step = search.step(LocalModel.of(pieces, search.scoring, search.scoring.objective, shifts))
    return np.clip(search.x + np.where(search.is_idle | np.isinf(step), 0, step), search.lower, search.upper)


def _standard_errors(
    search: MemberSearch, pieces: Sequence[Piece], today: Analysis, shift_by: Callable[[Shifts, Shifts], Shifts]
) -> Array:
    """Return each member's standard error: how far its optimum moves under errors like those of the sampled β."""
    centre, (patterns, patterns_today) = (
        _shifted_optimum(search, pieces, []),
        paired_patterns([piece.state for piece in pieces], today.states),
    )
    return np.sqrt(
        np.mean(
            [
                (_shifted_optimum(search, pieces, shifts) - centre) ** 2
                for shifts in map(shift_by, patterns, patterns_today)
            ],
            axis=0,
        )
    )


def _rounded(search: MemberSearch, pieces: Sequence[Piece], steps: dict[str, float], full: Options) -> Analysis:
    """Round the members to the grid of `steps`, and return the analysis there.

    Each member takes the better of its two neighbours that keep to the limits. Raise SolveError if neither does.
    """
    free = search.structures.free
    step = np.array([steps.get(name.partition("[")[0], np.nan) for name in free])

    def analysed(x: Array) -> list[Piece]:
        new_pieces, reasons = search.layout.analyse(x, search.is_kept, full, pieces, with_held=True)
        for member, reason in reasons.items():
            raise SolveError(f"calibration.round_to: {free[member]} cannot be analysed at {x[member]:g}: {reason}")
        return new_pieces

    first, last = np.ceil(search.lower / step - _ON_THE_GRID), np.floor(search.upper / step + _ON_THE_GRID)
    sides = [
        np.round(np.clip(round_off(search.x / step), first, last) * step, _DECIMALS)
        for round_off in (np.floor, np.ceil)
    ]
    sides = [np.where(np.isnan(step), search.x, x) for x in sides]  # a factor without a step stays
    models = [LocalModel.of(analysed(x), search.scoring, search.scoring.objective) for x in sides]
    values = [model.value + _LAST_RESORT * (model.violation > _KEPT) for model in models]
    down, up = (
        np.where((model.violation > _MISSED) | (first > last), np.inf, value) for model, value in zip(models, values)
    )
    for member in np.flatnonzero(search.is_kept & np.isinf(down) & np.isinf(up)).tolist():
        raise SolveError(
            f"calibration.round_to: no multiple of {step[member]:g} next to {free[member]} keeps to its limits"
        )

    is_nearer_up = sides[1] - search.x < search.x - sides[0]
    x = np.where((up < down) | ((up == down) & is_nearer_up), sides[1], sides[0])
    return _analysis(x, analysed(x))
