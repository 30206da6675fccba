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
from .search import Found, asked_for

RUNNERS_UP = 5
_ALIKE = 1e-3  # in β


def format_keys(found: Found) -> dict[str, Any]:
    structures = found.winner.function.structures
    best = format_of(structures.case, structures.factors(found.winner.analysis.x))
    seen, others = {best.identity}, list[RunnerUp]()
    points: list[Point] = []
    for tried in found.others:
        factors = structures.factors(tried.point.x)
        own, levels = format_of(structures.case, factors), [found.winner.optimum.point, *points]
        is_repeated = bool(own.classes) and any(_is_alike(tried.point, other) for other in levels)
        if own.identity not in seen and not is_repeated and len(others) < RUNNERS_UP:
            points.append(tried.point)
            seen.add(own.identity)
            others.append(
                RunnerUp(classes=own.classes, changed=own.changed, factors=factors, objective=tried.point.value)
            )
    return {"classes": best.classes, "changed": best.changed, "proven": found.is_proven, "runners_up": others}


def _is_alike(a: Point, b: Point) -> bool:
    """They differ only in where they put a member that counts for nothing."""
    return bool(np.allclose(a.response.residual, b.response.residual, atol=_ALIKE * a.response.unit))


def format_warnings(found: Found, rounded: Stage | None) -> Iterator[Notice]:
    asked = asked_for(found.winner.function.structures.case)
    yield from _placed_at_will(found)
    if found.failures:
        message = f"{len(found.failures)} of the choices had no optimum, and one of them may be better. The first"
        yield Notice("not-proven", f"{asked}: {message}: {found.failures[0]}")
    elif not found.is_proven:
        message = f"{asked}: this is the best choice that was found. There are too many to rule out a better one"
        yield Notice("not-proven", message)
    if rounded is not None and rounded.objective is not None:
        yield from _better_on_the_grid(found, found.winner.function.structures.case.steps, rounded.objective)


def _placed_at_will(found: Found) -> Iterator[Notice]:
    function = found.winner.function
    point, classes = function.exactly(found.winner.analysis), function.structures.case.classes
    is_felt = np.count_nonzero(np.hstack([point.response.jacobian, point.normals]), axis=1)
    idle = [name for name, own in zip(function.whole.names, is_felt) if not own and name.partition("[")[0] in classes]
    if idle:
        message = "no weight, or no effect on β, so nothing decides the class. Give a weight, or list it in fixed"
        yield Notice("not-identifiable", f"{', '.join(idle[:10])}{', …' * (len(idle) > 10)}: {message}")


def _better_on_the_grid(found: Found, steps: dict[str, float], to_beat: float) -> Iterator[Notice]:
    """The rounded factors keep the winner's format, although another may lie nearer the grid."""
    whole, better = found.winner.function.whole, ""
    for choice, point in found.others[: 2 * RUNNERS_UP]:
        if point.value < to_beat and not choice.holds_all:
            task = choice.restrict(whole)
            with suppress(NoOptimum, Unsolvable):
                own = round_to_grid([(task, task.at(choice.reduce(point.x)))], steps).point
                if own.value < to_beat - 10 * task.tie(own):
                    better, to_beat = task.show(own.x), own.value
    if better:
        message = (
            f"the rounded factors keep the best choice, but another rounds better: {better} (objective {to_beat:.4g})"
        )
        yield Notice("rounding-incomplete", message)
