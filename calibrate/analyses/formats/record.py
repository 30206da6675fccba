"""What a run says of the format that it chose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ...errors import Notice
from ...optimise.rounding import round_to_grid
from ...optimise.task import NoOptimum, Unsolvable
from ...results.records import RunnerUp, Stage
from .menu import format_of
from .search import Found, asked_for

RUNNERS_UP = 5


def format_keys(found: Found) -> dict[str, Any]:
    structures = found.winner.function.structures
    best = format_of(structures.case, structures.factors(found.winner.analysis.x))
    seen, others = {best.identity}, list[RunnerUp]()
    for tried in found.others:
        factors = structures.factors(tried.point.x)
        if (own := format_of(structures.case, factors)).identity not in seen and len(others) < RUNNERS_UP:
            seen.add(own.identity)
            others.append(
                RunnerUp(classes=own.classes, changed=own.changed, factors=factors, objective=tried.point.value)
            )
    return {"classes": best.classes, "changed": best.changed, "proven": found.is_proven, "runners_up": others}


def format_warnings(found: Found, rounded: Stage | None) -> Iterator[Notice]:
    asked = asked_for(found.winner.function.structures.case)
    if found.failures:
        message = f"{len(found.failures)} of the choices had no optimum, and one of them may be better. The first"
        yield Notice("not-proven", f"{asked}: {message}: {found.failures[0]}")
    elif not found.is_proven:
        message = f"{asked}: this is the best choice that was found. There are too many to rule out a better one"
        yield Notice("not-proven", message)
    if rounded is not None and rounded.step and rounded.objective is not None:
        yield from _better_on_the_grid(found, rounded.step, rounded.objective)


def _better_on_the_grid(found: Found, step: float, to_beat: float) -> Iterator[Notice]:
    """The rounded factors keep the winner's format, although another may lie nearer the grid."""
    whole, better = found.winner.function.whole, ""
    for choice, point in found.others[: 2 * RUNNERS_UP]:
        if point.value < to_beat and not choice.holds_all:
            task = choice.restrict(whole)
            with suppress(NoOptimum, Unsolvable):
                own = round_to_grid(task, [task.at(choice.reduce(point.x))], step).point
                if own.value < to_beat - 10 * task.tie(own):
                    better, to_beat = task.show(own.x), own.value
    if better:
        message = (
            f"the rounded factors keep the best choice, but another rounds better: {better} (objective {to_beat:.4g})"
        )
        yield Notice("rounding-incomplete", message)
