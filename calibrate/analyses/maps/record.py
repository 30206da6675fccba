"""A map's run: every member's value and verdict, and β of the components whose members have an answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, Notice, SolveError
from ...population.model.population import Population
from ...population.solving.criterion import Criterion
from ...population.solving.state import LINES, SAMPLING, Options
from ...probability.marginal import Array
from ...results.records import ActiveLimit, Run, Stage
from ...study.compile.cases import Case
from ..assess import record
from ..calibration.scoring import Scoring
from ..calibration.shifted import error_patterns
from ..checks.accuracy import check_accuracy
from ..common import summary
from ..common.structures import Analysis, Structures
from ..common.targets import criterion_for, currents
from .ends import ends
from .layout import Layout, Piece
from .local import Local
from .search import Search

_MOST_NAMED, _MOST_REASONS = 10, 3
_MISSED = 1e-3  # in β: by less than this, a rounded value does not break a limit
_KEPT, _LAST_RESORT = 1e-6, 1e6  # but one that misses it by more than the first loses to any that does not


def lacking(case: Case) -> str | None:
    """What the run asks for that only the general search gives."""
    asked = {
        "calibration.slopes": case.settings.slopes,
        "uncertainty": case.plan.spec.uncertainty is not None,
        'calibration.objective = "resistance"': case.settings.objective == "resistance",
        "calibration.starts": (case.settings.starts or 1) > 1,
    }
    return next((key for key, is_asked in asked.items() if is_asked), None)


def searched(structures: Structures) -> Search:
    """By FORM."""
    criterion = criterion_for(structures, currents(structures))
    search = Search(Layout(structures, criterion), Scoring(structures, criterion))
    search.by_form()
    return search


def map_run(head: Run, search: Search, detail: bool) -> Run:
    case, free = search.structures.case, search.structures.free
    if search.lost and (key := lacking(case)):
        raise SolveError(
            f"{_lost(search)[0].message}. {key} needs an answer for every member; mend these, or hold them"
        )
    pieces, today, options = ends(search)
    if not search.is_kept.any():
        raise SolveError(_lost(search)[0].message)

    # From here on, the population is that of the members that are kept.
    population = Population(search.structures.population.groups, [piece.state.batch for piece in pieces])
    structures, targets = replace(search.structures, population=population), search.scoring.criterion.targets
    kept = targets and [targets[piece.index][:, piece.rows] for piece in pieces]
    scoring = Scoring(structures, Criterion(case.settings.combine, kept))
    analysis, before = _analysis(search.x, pieces), _analysis(structures.start, today)

    local = Local.of(pieces, scoring, scoring.objective)
    active = _active(search, local)
    keys: dict[str, Any] = {
        "factors": _values(search, search.x),
        "converged": not search.lost,
        "count": population.size,
        "verdicts": _verdicts(search, active),
        "active": active,
        "start": scoring.stage(before),
        "design_change": summary.design_change(before.states, analysis.states),
        "evaluations": search.steps + 1,
    }
    if case.settings.objective == "cost":
        is_limited = scoring.shortfall is not None and np.any(local.lowest + scoring.shortfall < _MISSED)
        keys |= {"governs": "safety" if is_limited else "cost", "limit_states": summary.by_limit_state(analysis.states)}
    if case.settings.round_to is not None:
        keys["rounded"] = _rounded(search, scoring, pieces, before, case.settings.round_to, options)
    if case.settings.method in (*SAMPLING, LINES):
        keys["factor_error"] = _of_kept(search, _errors(search, pieces))
    if checked := check_accuracy(structures, scoring.criterion.judge_all(analysis.states)):
        true = _shifted(search, pieces, [-error for error in checked.errors])
        is_known = checked.accuracy.bias is not None
        checked = checked._replace(
            accuracy=checked.accuracy.having(factors=_of_kept(search, true) if is_known else None)
        )

    idle = [free[i] for i in np.flatnonzero(search.is_idle & search.is_kept).tolist()]
    notices = _lost(search) + _at_bounds(search, active)
    notices += [Notice("not-identifiable", f"{_named(idle)}: no effect on β here, so the start is kept")] * bool(idle)
    own = [_own_factor(search.layout, piece) for piece in pieces]
    return record(head, scoring, analysis, before, detail, checked, notices, own).having(**keys)


def refuse_what_lacks(case: Case) -> None:
    if key := lacking(case):
        name = next(name for name, own in case.plan.members.items() if own.is_large)
        raise InputError(
            f"{key}: this is not given for a map, and {name} has {len(case.plan.members[name].starts):,} members; "
            "remove it, or take a few rows of the table into a study of their own"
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


def _active(search: Search, local: Local) -> list[ActiveLimit]:
    is_low, is_high = search.x <= search.lower, search.x >= search.upper
    return [
        ActiveLimit(
            kind="lower" if is_low[i] else "upper", name=search.structures.free[i], multiplier=abs(local.gradient[i])
        )
        for i in np.flatnonzero(search.is_kept & ~search.is_idle & (is_low | is_high)).tolist()
    ]


def _verdicts(search: Search, active: Sequence[ActiveLimit]) -> dict[str, str]:
    free = search.structures.free
    found = {name: "no-effect" if is_idle else "converged" for name, is_idle in zip(free, search.is_idle)}
    return found | {own.name: "at-bound" for own in active} | {free[i]: own for i, (own, _) in search.lost.items()}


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


def _at_bounds(search: Search, active: Sequence[ActiveLimit]) -> list[Notice]:
    found = []
    for kind, key in (("lower", "min"), ("upper", "max")):
        if names := [own.name for own in active if own.kind == kind]:
            verb = "is held at its" if len(names) == 1 else "are held at their"
            by = key + " or a constraint" * bool(search.structures.case.plan.constraints)
            found.append(Notice("at-bound", f"{_named(names)} {verb} {kind} bound ({by}), and not where β is best"))
    return found


def _shifted(search: Search, pieces: Sequence[Piece], shifts: Sequence[Array]) -> Array:
    """The optimum if every β were a little different, by one Newton step."""
    step = search.step(Local.of(pieces, search.scoring, search.scoring.objective, shifts))
    return np.clip(search.x + np.where(search.is_idle | np.isinf(step), 0, step), search.lower, search.upper)


def _errors(search: Search, pieces: Sequence[Piece]) -> Array:
    generator = np.random.default_rng(0)
    patterns = zip(*(error_patterns(piece.state, generator) for piece in pieces))
    centre = _shifted(search, pieces, [])
    return np.sqrt(np.mean([(_shifted(search, pieces, shifts) - centre) ** 2 for shifts in patterns], axis=0))


def _rounded(
    search: Search, scoring: Scoring, pieces: Sequence[Piece], today: Analysis, step: float, full: Options
) -> Stage:
    """Each member takes the better of its two neighbours on the grid that keeps to the limits."""
    free = search.structures.free

    def analysed(x: Array) -> list[Piece]:
        found, reasons = search.layout.analyse(x, search.is_kept, full, pieces, with_held=True)
        for member, why in reasons.items():
            raise SolveError(f"calibration.round_to: {free[member]} cannot be analysed at {x[member]:g}: {why}")
        return found

    first, last = np.ceil(search.lower / step - 1e-9), np.floor(search.upper / step + 1e-9)
    sides = [np.round(np.clip(way(search.x / step), first, last) * step, 12) for way in (np.floor, np.ceil)]
    models = [Local.of(analysed(x), scoring, scoring.objective) for x in sides]
    values = [own.value + _LAST_RESORT * (own.violation > _KEPT) for own in models]
    down, up = (np.where((own.violation > _MISSED) | (first > last), np.inf, v) for own, v in zip(models, values))
    for member in np.flatnonzero(search.is_kept & np.isinf(down) & np.isinf(up)).tolist():
        raise SolveError(f"calibration.round_to: no multiple of {step:g} next to {free[member]} keeps to its limits")

    is_nearer_up = sides[1] - search.x < search.x - sides[0]
    x = np.where((up < down) | ((up == down) & is_nearer_up), sides[1], sides[0])
    analysis = _analysis(x, analysed(x))
    change = summary.design_change(today.states, analysis.states)
    return scoring.stage(analysis).having(factors=_values(search, x), step=step, design_change=change)
