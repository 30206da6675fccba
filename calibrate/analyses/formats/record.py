"""What a run says of the format that it chose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import Notice
from ...optimise.rounding import round_to_grid
from ...optimise.task import NoOptimum, Point, Unsolvable
from ...results.records import RunnerUp, Stage
from .menu import format_of
from .search import BestFormat, asked_for

RUNNERS_UP = 5  # formats that the record lists after the best
_ALIKE = 1e-3  # in β: formats whose β all differ by less are the same in effect
_MOST_NAMED = 10  # members that one warning names
_CLEARLY_BETTER = 10  # times the difference in the objective that counts as a tie


def format_keys(format_choice: BestFormat) -> dict[str, Any]:
    """Return the record's keys for the best format and its runners-up. A runner-up that repeats another is left out."""
    structures = format_choice.winner.function.structures
    best = format_of(structures.case, structures.factors(format_choice.winner.analysis.x))
    seen_identities, runners_up = {best.identity}, list[RunnerUp]()
    points: list[Point] = []
    for trial in format_choice.others:
        factors = structures.factors(trial.point.x)
        rival_format, listed_points = format_of(structures.case, factors), [format_choice.winner.optimum.point, *points]
        is_repeated = bool(rival_format.classes) and any(_is_alike(trial.point, other) for other in listed_points)
        if rival_format.identity not in seen_identities and not is_repeated and len(runners_up) < RUNNERS_UP:
            points.append(trial.point)
            seen_identities.add(rival_format.identity)
            runners_up.append(
                RunnerUp(
                    classes=rival_format.classes,
                    changed=rival_format.changed,
                    factors=factors,
                    objective=trial.point.value,
                )
            )
    return {
        "classes": best.classes,
        "changed": best.changed,
        "proven": format_choice.is_proven,
        "runners_up": runners_up,
    }


def _is_alike(a: Point, b: Point) -> bool:
    """Return whether two optima have the same residuals, as when they differ only in a member without effect."""
    return bool(np.allclose(a.response.residual, b.response.residual, atol=_ALIKE * a.response.unit))


def format_warnings(format_choice: BestFormat, rounded: Stage | None) -> Iterator[Notice]:
    """Yield the warnings about a chosen format. `rounded` is the record of the rounded factors, if there is one."""
    request_text = asked_for(format_choice.winner.function.structures.case)
    yield from _placed_at_will(format_choice)
    if format_choice.failures:
        message = (
            f"{len(format_choice.failures)} of the choices had no optimum, and one of them may be better. The first"
        )
        yield Notice("not-proven", f"{request_text}: {message}: {format_choice.failures[0]}")
    elif not format_choice.is_proven:
        message = (
            f"{request_text}: this is the best choice that was found. There are too many choices to rule out a "
            "better one. If you need a proof, allow fewer choices"
        )
        yield Notice("not-proven", message)
    if rounded is not None and rounded.objective is not None:
        yield from _better_on_the_grid(
            format_choice, format_choice.winner.function.structures.case.steps, rounded.objective
        )


def _placed_at_will(format_choice: BestFormat) -> Iterator[Notice]:
    """Yield a warning for members whose class nothing decides, because they have no weight or no effect on β."""
    function = format_choice.winner.function
    point, classes = function.exactly(format_choice.winner.analysis), function.structures.case.classes
    effect_counts = np.count_nonzero(np.hstack([point.response.jacobian, point.normals]), axis=1)
    idle = [
        name
        for name, effect_count in zip(function.whole.names, effect_counts)
        if not effect_count and name.partition("[")[0] in classes
    ]
    if idle:
        message = (
            "nothing decides the class, because there is no weight or no effect on β. The class shown is arbitrary. "
            "Give the components a weight, or list the member in fixed"
        )
        yield Notice(
            "not-identifiable", f"{', '.join(idle[:_MOST_NAMED])}{', …' * (len(idle) > _MOST_NAMED)}: {message}"
        )


def _better_on_the_grid(format_choice: BestFormat, steps: dict[str, float], to_beat: float) -> Iterator[Notice]:
    """Yield a warning if another format, once rounded, has a lower objective than `to_beat`.

    The rounded factors keep the winner's format, although another may lie nearer the grid.
    """
    whole, better_factors = format_choice.winner.function.whole, ""
    for choice, point in format_choice.others[: 2 * RUNNERS_UP]:
        if point.value < to_beat and not choice.holds_all:
            task = choice.restrict(whole)
            with suppress(NoOptimum, Unsolvable):
                grid_point = round_to_grid([(task, task.at(choice.reduce(point.x)))], steps).point
                if grid_point.value < to_beat - _CLEARLY_BETTER * task.tie(grid_point):
                    better_factors, to_beat = task.show(grid_point.x), grid_point.value
    if better_factors:
        message = (
            "the rounded factors keep the format that is best before rounding. Another format is better after "
            f"rounding: {better_factors} (objective {to_beat:.4g}). Consider those factors too"
        )
        yield Notice("rounding-incomplete", message)
