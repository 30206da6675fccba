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
from .ends import ends
from .holds import holds
from .layout import Layout, Piece
from .local import Local
from .search import Search
from .starts import Rival, try_other_starts

_MOST_NAMED, _MOST_REASONS = 10, 3
_MISSED = 1e-3  # in β: by less than this, a rounded value does not break a limit
_KEPT, _LAST_RESORT = 1e-6, 1e6  # but one that misses it by more than the first loses to any that does not


def map_run(head: Run, today: Today, detail: bool) -> Run:
    case, free, whole = today.run.case, today.run.free, Scoring.of(today)
    search = Search(Layout(today.run, whole.criterion), whole)
    search.by_form()
    rivals = try_other_starts(search)
    pieces, at_start, options = ends(search)
    if not search.is_kept.any():
        raise SolveError(_lost(search)[0].message)

    # From here on, the population is that of the members that are kept.
    population = Population(search.structures.population.groups, [piece.state.batch for piece in pieces])
    structures, targets = replace(search.structures, population=population), search.scoring.criterion.targets
    kept = targets and [targets[piece.index][:, piece.rows] for piece in pieces]
    today = (
        today.for_part(population) if today.baseline else Today.of(structures, _analysis(structures.start, at_start))
    )
    scoring, analysis = Scoring(structures, Criterion(case.settings.combine, kept), today), _analysis(search.x, pieces)

    def shift_by(now: Shifts, then: Shifts) -> Shifts:
        """What errors in β do to β − β_T. A target of "current" errs with today's."""
        if not wants_current(case):
            return now
        moved, was = (criterion_today(code).targets for code in (today.shifted(then), today))
        return [shift - (new - old)[: len(shift)] for shift, new, old in zip(now, moved or (), was or ())]

    local = Local.of(pieces, search.scoring, scoring.objective)
    active, sides = holds(search, pieces, local)
    keys: dict[str, Any] = {
        "factors": _values(search, search.x),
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
        keys["factor_error"] = _of_kept(search, _errors(search, pieces, today.analysis, shift_by))
    if checked := check_accuracy(structures, scoring.criterion.judge_all(analysis.states)):
        shifts = [-error for error in checked.errors]
        true = _shifted(search, pieces, shift_by(shifts, errors_today(scoring, shifts)))
        is_known = checked.accuracy.bias is not None
        checked = checked._replace(
            accuracy=checked.accuracy.having(factors=_of_kept(search, true) if is_known else None)
        )

    idle = [free[i] for i in np.flatnonzero(search.is_idle & search.is_kept).tolist()]
    notices = _lost(search) + _at_bounds(search, sides)
    notices += [Notice("not-identifiable", f"{_named(idle)}: {no_effect(structures)}. The start is kept")] * bool(idle)
    keys["other_optima"], more = _other_optima(search, rivals, scoring.score(analysis) or 0)
    own_factors = [_own_factor(search.layout, piece) for piece in pieces]
    run = record(head, scoring, analysis, detail, checked, notices + more, own_factors, rounded=rounded).having(**keys)
    return (
        run.having(rounded=run.rounded.having(factors=_values(search, rounded.x))) if run.rounded and rounded else run
    )


def _analysis(x: Array, pieces: Sequence[Piece]) -> Analysis:
    return Analysis(x, [piece.state for piece in pieces])


def _own_factor(layout: Layout, piece: Piece) -> dict[tuple[str, ...], Array]:
    entry = layout.entries[piece.index]
    return {} if entry is None else {("factors", entry): piece.state.sized.inputs[layout.leaf(piece.index)]}


def _values(search: Search, x: Array) -> dict[str, float]:
    return search.structures.factors(np.where(search.is_kept, x, np.nan))


def _of_kept(search: Search, values: Array) -> dict[str, float]:
    return {name: own for name, own, is_kept in zip(search.structures.free, values.tolist(), search.is_kept) if is_kept}


def _other_optima(search: Search, rivals: Sequence[Rival], objective: float) -> tuple[list[OtherOptimum], list[Notice]]:
    """In each, one member lies elsewhere. Whether that is nearly as good is judged by the member's own objective."""
    free, optima, notices = search.structures.free, [], []
    rivals = [rival for rival in rivals if search.is_kept[rival.member]]
    for member, x, value, best in rivals[:MOST_OTHERS]:
        factors = _of_kept(search, search.x) | {free[member]: x}
        optima.append(OtherOptimum(factors=factors, objective=objective + value - best))
    for member, x, value, best in rivals:
        if abs(x - search.x[member]) > CLEARLY_DIFFERENT * search.scale[member] and is_nearly_as_good(
            value, best, len(free) ** -0.5
        ):
            notices.append(several_optima(f"{free[member]} = {x:.4g}", objective + value - best, objective))
    return optima, notices[:1]


def _verdicts(search: Search, sides: Mapping[int, str]) -> dict[str, str]:
    free = search.structures.free
    verdicts = {name: "no-effect" if is_idle else "converged" for name, is_idle in zip(free, search.is_idle)}
    return verdicts | {free[i]: "at-bound" for i in sides} | {free[i]: kind for i, (kind, _) in search.lost.items()}


def _named(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def _lost(search: Search) -> list[Notice]:
    free, members = search.structures.free, sorted(search.lost)
    reasons = ". ".join(f"{free[i]}: {search.lost[i][1]}" for i in members[:_MOST_REASONS])
    message = (
        f"no answer was found for {_named([free[i] for i in members])}, so there is no value, and their components are "
        f"left out of the statistics. {reasons}"
    )
    return [Notice("not-converged", message)] * bool(members)


def _at_bounds(search: Search, sides: Mapping[int, str]) -> list[Notice]:
    found = []
    for kind, key in (("lower", "min"), ("upper", "max")):
        if names := [search.structures.free[i] for i in sorted(sides) if sides[i] == kind]:
            verb = "is held at its" if len(names) == 1 else "are held at their"
            by = key + " or a constraint" * bool(search.structures.case.plan.constraints)
            found.append(Notice("at-bound", f"{_named(names)} {verb} {kind} bound ({by}), and not where β is best"))
    return found


def _shifted(search: Search, pieces: Sequence[Piece], shifts: Sequence[Array]) -> Array:
    """The optimum if every β were a little different, by one Newton step."""
    step = search.step(Local.of(pieces, search.scoring, search.scoring.objective, shifts))
    return np.clip(search.x + np.where(search.is_idle | np.isinf(step), 0, step), search.lower, search.upper)


def _errors(
    search: Search, pieces: Sequence[Piece], today: Analysis, shift_by: Callable[[Shifts, Shifts], Shifts]
) -> Array:
    centre, (now, then) = _shifted(search, pieces, []), paired_patterns([piece.state for piece in pieces], today.states)
    return np.sqrt(
        np.mean([(_shifted(search, pieces, shifts) - centre) ** 2 for shifts in map(shift_by, now, then)], axis=0)
    )


def _rounded(search: Search, pieces: Sequence[Piece], steps: dict[str, float], full: Options) -> Analysis:
    """Each member takes the better of its two neighbours on the grid that keeps to the limits."""
    free = search.structures.free
    step = np.array([steps.get(name.partition("[")[0], np.nan) for name in free])

    def analysed(x: Array) -> list[Piece]:
        found, reasons = search.layout.analyse(x, search.is_kept, full, pieces, with_held=True)
        for member, why in reasons.items():
            raise SolveError(f"calibration.round_to: {free[member]} cannot be analysed at {x[member]:g}: {why}")
        return found

    first, last = np.ceil(search.lower / step - 1e-9), np.floor(search.upper / step + 1e-9)
    sides = [np.round(np.clip(way(search.x / step), first, last) * step, 12) for way in (np.floor, np.ceil)]
    sides = [np.where(np.isnan(step), search.x, x) for x in sides]  # a factor without a step stays
    models = [Local.of(analysed(x), search.scoring, search.scoring.objective) for x in sides]
    values = [own.value + _LAST_RESORT * (own.violation > _KEPT) for own in models]
    down, up = (np.where((own.violation > _MISSED) | (first > last), np.inf, v) for own, v in zip(models, values))
    for member in np.flatnonzero(search.is_kept & np.isinf(down) & np.isinf(up)).tolist():
        raise SolveError(
            f"calibration.round_to: no multiple of {step[member]:g} next to {free[member]} keeps to its limits"
        )

    is_nearer_up = sides[1] - search.x < search.x - sides[0]
    x = np.where((up < down) | ((up == down) & is_nearer_up), sides[1], sides[0])
    return _analysis(x, analysed(x))
