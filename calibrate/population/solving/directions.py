"""The directions that line sampling follows into one region of failure, and whether line sampling applies there."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ...probability.marginal import Array
from ...reliability.lines import Bundle, Surface, is_thin
from ...reliability.problem import length
from ...reliability.screen import REMOTE, Strays, find_strays
from ..model.threads import over_parts
from .state import State
from .survival import likeliest_point
from .total_probability import CERTAIN, laid_over

_FARTHER = 2.0  # a design point this much farther out than the nearest adds under 0.1 % to p_f at β = 3
_PARALLEL = 0.97  # the cosine above which one direction stands for two
_STRAY_SHARE = 0.02  # of FORM's p_f: so much, in a place that lines seldom pass, could move β by 0.01
_STRAY_TRACE = 0.001  # of p_f: so few hits can understate such a place tenfold
_THOROUGH = 3  # times the points and searches of the default check, which only has to find an error of 0.1
_SEARCHED_AT_ONCE = 128  # components, each tried at some 1,200 points
_MOVED = 0.01  # in standard deviations: a design point that a survival moves by less keeps its direction and curvature
#: A design point of each component: its direction, and its distance or NaN.
_Point = tuple[Array, Array]


class Region(NamedTuple):
    """A region of the space, by the names of events: one of `fails` is negative, and none of `holds` is."""

    fails: tuple[str, ...]
    holds: tuple[str, ...] = ()


class AimedLines(NamedTuple):
    """The bundles of lines for one region, in the space of the `variables` that its events use."""

    variables: list[int]
    #: −1 where the median point lies in the region. The lines then measure the rest of the space.
    side: Array
    bundles: list[Bundle]
    serves: Array  # marks the components to which line sampling applies

    def surfaces(self, state: State, events: Sequence[str]) -> list[Surface]:
        """Return these events as surfaces in the space of the lines."""
        return [_surface(state, event, self.variables) for event in events]


class HiddenFailure(NamedTuple):
    """What a search has found of failure that the design points did not show. The arrays are masks of components."""

    #: The state, with the new design points among its rivals.
    state: State
    #: No failure was met that line sampling cannot measure.
    is_sound: Array
    #: Failure was met that a small number of lines would miss.
    has_strays: Array
    #: The component is not sound, has strays, or has a further design point.
    is_hiding: Array


class _Direction(NamedTuple):
    """One design point of each component: its unit direction, its distance or NaN, and the curvature there."""

    outward: Array
    distance: Array
    curvature: Array | None


def aim(state: State, region: Region) -> AimedLines:
    """Return the bundles of lines for a region, with one for each distinct design point of its events."""
    model, events = state.sized.model, state.events
    variables = list(dict.fromkeys(i for event in (*region.fails, *region.holds) for i in model.used[event]))
    least = np.min([events[event].points.beta for event in region.fails], axis=0)
    side = np.where((least < 0) & (not region.holds), -1.0, 1.0)

    serves = np.all([events[event].points.converged for event in (*region.fails, *region.holds)], axis=0)
    directions = []
    for event in region.fails:
        event_directions, is_sound = _event_directions(state, event, variables)
        serves &= is_sound
        if region.holds:
            event_directions = [
                _with_survival(state, [event, *region.holds], variables, direction) for direction in event_directions
            ]
        else:  # where the median point fails, only the way out of that failure matters
            counts = (events[event].points.beta < 0) == (side < 0)
            event_directions = [
                direction._replace(distance=np.where(counts, direction.distance, np.nan))
                for direction in event_directions
            ]
        directions += event_directions

    # What is certain to fail needs no direction, unless a survival then leaves a part of the space to measure.
    serves &= (least > -CERTAIN) | (not region.holds)
    return AimedLines(variables, side, [Bundle.through(*direction) for direction in _distinct(directions)], serves)


def with_hidden_points(state: State, modes: Sequence[str], searched: Array) -> HiddenFailure:
    """Search the components that `searched` marks for failure which their design points do not show."""
    events, is_sound, has_strays = dict(state.events), np.ones(state.batch.size, bool), np.zeros(state.batch.size, bool)
    has_new_point = np.zeros(state.batch.size, bool)
    for event in state.sized.model.events_of(modes):
        rivals, known = dict(events[event].rivals), _known_points(state, event)
        rows = np.flatnonzero(searched & (known[0][1] < REMOTE))
        parts = np.array_split(rows, -(-rows.size // _SEARCHED_AT_ONCE)) if rows.size else []
        strays_by_part = over_parts(
            partial(_strays, state, event, known), parts, may_share=not state.batch.python_models
        )
        for part, strays in zip(parts, strays_by_part):
            share = strays.weighed / special.ndtr(-known[0][1][part])
            is_sound[part] &= (share < _STRAY_SHARE) & ~strays.is_unexplained
            has_strays[part] |= share > _STRAY_TRACE
            for row, point in zip(part[strays.rows].tolist(), strays.points.T):
                if np.linalg.norm(point) < known[0][1][row] + _FARTHER:
                    rivals[row] = np.column_stack([rivals[row], point]) if row in rivals else point[:, None]
                    has_new_point[row] = True
        events[event] = events[event]._replace(rivals=rivals)
    return HiddenFailure(replace(state, events=events), is_sound, has_strays, ~is_sound | has_strays | has_new_point)


def _surface(state: State, event: str, variables: list[int]) -> Surface:
    return Surface(state.sized.problem(event), [variables.index(i) for i in state.sized.model.used[event]])


def _known_points(state: State, event: str) -> list[_Point]:
    """Return the direction and the distance of an event's design point, and then those of its rivals."""
    points, _, rivals = state.events[event]
    distance = np.where(np.abs(points.beta) < CERTAIN, np.abs(points.beta), np.nan)
    others = [(row, point) for row, rival_points in rivals.items() for point in rival_points.T]
    return [(points.alpha * np.where(points.beta < 0, 1, -1), distance), *_in_layers(others, points.alpha.shape)]


def _strays(state: State, event: str, known: Sequence[_Point], rows: Array) -> Strays:
    """Look with scattered points for failure away from the `known` design points, in the components `rows`."""
    outward, distance = (np.array([layer[..., rows] for layer in part]) for part in zip(*known))
    side = np.where(state.events[event].points.beta[rows] < 0, -1.0, 1.0)
    problem, outward = state.sized.problem(event).take(rows), np.nan_to_num(outward)
    with np.errstate(all="ignore"):
        surface = Surface(problem, range(problem.dimension))
        curvature = _curvature(surface, problem.dimension, side, outward[0] * distance[0])
        return find_strays(problem, side, outward, distance, _THOROUGH, curvature)


def _event_directions(state: State, event: str, variables: list[int]) -> tuple[list[_Direction], Array]:
    """Return the directions of all an event's design points, and a mask of the components where these are sound.

    They are not sound where a point that matters has only a thin band of failure behind it.
    """
    points, surface = state.events[event].points, _surface(state, event, variables)
    known, side = _known_points(state, event), np.where(points.beta < 0, -1.0, 1.0)
    is_sound = np.ones(side.size, bool)

    directions: list[_Direction] = []
    for outward, reach in known:
        reach = np.where(reach < known[0][1] + _FARTHER, reach, np.nan)
        if np.isnan(reach).all():
            continue
        outward = np.where(np.isnan(reach), 0, outward)
        in_common_space = laid_over(state.sized.model, event, variables, outward)
        matters = special.ndtr(-reach) > _STRAY_SHARE * special.ndtr(-known[0][1])
        is_sound &= ~(matters & is_thin(surface, side, in_common_space, reach))
        curvature = _curvature(surface, len(variables), side, outward * np.nan_to_num(reach))
        if not directions:
            curvature[points.sharp_corners] = np.nan
        directions.append(_Direction(in_common_space, reach, curvature))
    return directions, is_sound


def _in_layers(points: Sequence[tuple[int, Array]], shape: tuple[int, ...]) -> list[_Point]:
    """Return points, each given with its component, as layers of directions and distances.

    The first layer has the first point of each component, the next has the second, and so on. Gaps are NaN.
    """
    layers, counts = list[Array](), dict[int, int]()
    for row, point in points:
        counts[row] = depth = counts.get(row, -1) + 1
        if depth == len(layers):
            layers.append(np.full(shape, np.nan))
        layers[depth][:, row] = point
    return [(layer / length(layer), length(layer)) for layer in layers]


def _curvature(surface: Surface, dimension: int, side: Array, u: Array) -> Array:
    """Return `side` times G's Hessian over ‖∇G‖ at u, in the common space: (components, dimension, dimension)."""
    problem, curvature = surface.problem, np.zeros((side.size, dimension, dimension))
    scaled_hessian = problem.hessian(u) * (side / length(problem.gradient(u)[1]))
    places = np.array(surface.variables)
    curvature[:, places[:, None], places] = scaled_hessian.transpose(2, 0, 1)
    return curvature


def _with_survival(state: State, events: list[str], variables: list[int], direction: _Direction) -> _Direction:
    """Return the direction moved to the likeliest point where the first event fails and the others hold.

    A structure that has survived fails elsewhere than one that has not been tried.
    """
    start = np.zeros((len(state.sized.model.formulas.names), direction.distance.size))
    start[variables] = direction.outward * np.nan_to_num(direction.distance)
    point = likeliest_point(state.sized, events, start)[variables]
    distance = length(point)
    is_moved = (length(point - start[variables]) > _MOVED) & (distance > 0) & ~np.isnan(direction.distance)
    return _Direction(
        np.where(is_moved, point / distance, direction.outward),
        np.where(is_moved, distance, direction.distance),
        None if direction.curvature is None else np.where(is_moved[:, None, None], np.nan, direction.curvature),
    )


def _distinct(directions: Sequence[_Direction]) -> list[_Direction]:
    """Return the directions without those that are too far out to matter, or nearly parallel to a nearer one."""
    if len(directions) < 2:
        return list(directions)
    outward, distance = (
        np.array([direction.outward for direction in directions]),
        np.array([direction.distance for direction in directions]),
    )
    rank = np.argsort(np.argsort(distance, axis=0, kind="stable"), axis=0)
    is_covered = (np.einsum("kim,lim->klm", outward, outward) > _PARALLEL) & (rank[None] < rank[:, None])
    is_needed = (distance < np.fmin.reduce(distance, axis=0) + _FARTHER) & ~is_covered.any(axis=1)
    return [
        direction._replace(distance=np.where(needed, direction.distance, np.nan))
        for direction, needed in zip(directions, is_needed)
        if needed.any()
    ]
