"""The best of a menu's choices. A local model ranks them, and each leader is calibrated on the true objective.

The answer is *proven* if every other choice has been calibrated too, or is ruled out by the model with a margin: its
foretold rise above the best of all formats, times the `trust`, is still above the winner's. The trust falls, and the
model's limits are eased, wherever a calibration shows the model to be too gloomy.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .choices import Choice, Code, Menu
from .local_model import Forecast, LocalModel
from .objectives import Array
from .profiles import best_classes
from .search import explore, seeded_starts
from .shortlist import shortlist
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish

#: Calibrations: with so few choices all are made; the most for a proof; and those made where none can be had.
_FEW_CHOICES, _MOST_CALIBRATED, _UNPROVABLE = 30, 400, 60
#: Forecasts of the shortlist: without limits, and with them, where each is a quadratic programme.
_MOST_FORECASTS = 20_000, 10_000
_FOR_RUNNERS_UP = 100  # calibrations, after which no more are made for their sake
_CAUTION = 0.85  # times the least share of a foretold rise that has come true
_INFEASIBLE = 4  # choices that are calibrated although the model says that none is feasible
_MOST_MOVES, _MOVES_TRIED = 40, 6  # of the search among neighbours: its rounds, and the calibrations in each
_TOLERANCE = 1e-4  # in a factor, which leaves 1e-8 in the objective


class Tried(NamedTuple):
    choice: Choice
    #: With all the factors.
    point: Point


class Chosen(NamedTuple):
    #: The best first; those that break a limit last, by how much.
    ranked: list[Tried]
    is_proven: bool
    #: Of the choices that had no optimum.
    failures: list[str]


@dataclass
class _Search:
    task: Task
    menu: Menu
    model: LocalModel
    trust: float
    is_smooth: bool
    wanted: int
    report: Callable[[int], None]

    def __post_init__(self) -> None:
        self.listed = shortlist(self.model, self.menu)
        self.tried: dict[tuple[Code, ...], Tried | str] = {}
        self.seen = [self.task.at(self.task.start)]
        self.best: Point | None = None
        count = self.listed.bounds.size if np.isinf(self.listed.floor) else np.inf
        self.takes_all = count <= (_FEW_CHOICES if self.trust else _MOST_CALIBRATED)
        self._learn(Forecast(self.model.rise_to(self.task.start), False, self.task.start), self.seen[0])
        self._more_starts = 0 if self.is_smooth else 3 if count <= _FEW_CHOICES else 1

    def calibrate(self, choice: Choice, near: Array) -> Point | None:
        if choice.codes not in self.tried:
            try:
                point = self._optimum(choice, near)
                self.tried[choice.codes] = Tried(choice, point)
                self.seen.append(point)
                if point.feasible and (self.best is None or point.value < self.best.value):
                    self.best = point
            except (NoOptimum, Unsolvable) as error:
                self.tried[choice.codes] = str(error)
            self.report(len(self.tried))
        found = self.tried[choice.codes]
        return None if isinstance(found, str) else found.point

    def _optimum(self, choice: Choice, near: Array) -> Point:
        own = choice.restrict(self.task)
        if choice.holds_all:
            return self.task.at(choice.held)
        try:
            if self._more_starts:
                starts = [choice.reduce(near), own.start, *seeded_starts(own, self._more_starts - 1, 0)]
                found = explore(own, starts)[0]
            else:
                found = polish(own, own.at(choice.reduce(near)), tolerance=_TOLERANCE)
        except (NoOptimum, Unsolvable):
            found = explore(own, [own.start])[0]
        return self.task.at(choice.expand(found.x))

    @property
    def to_beat(self) -> float:
        """The foretold rise above which a choice is ruled out."""
        if self.best is None or not self.trust:
            return np.inf
        return max(self.best.value - self.model.centre.value - 10 * self.task.tie(self.best), 0) / self.trust

    @property
    def _to_be_listed(self) -> float:
        """The same for a place among the runners-up."""
        values = sorted(own.point.value for own in self.ranked() if own.point.feasible)
        if len(self.tried) >= _FOR_RUNNERS_UP:
            return self.to_beat
        if len(values) < self.wanted or not self.trust:
            return np.inf
        return max((values[self.wanted - 1] - self.model.centre.value) / self.trust, self.to_beat)

    def through_the_shortlist(self) -> bool:
        """Whether that proves the best."""
        infeasible, self._floor = 0, self.listed.floor
        for forecast, choice in self._in_order():
            if not self.takes_all:
                is_wanted = (
                    forecast.rise < self._to_be_listed
                    and not forecast.is_infeasible
                    and len(self.tried) < _FOR_RUNNERS_UP
                )
                if self.best is None and forecast.is_infeasible and (infeasible := infeasible + 1) > _INFEASIBLE:
                    break
                if not is_wanted and forecast.rise >= self.to_beat:
                    break
                if not is_wanted and self._is_beaten_nearby(choice):
                    continue
            is_provable = self._floor >= self.to_beat and bool(self.trust)
            if len(self.tried) >= (_MOST_CALIBRATED if is_provable or self.takes_all else _UNPROVABLE):
                return False
            if (point := self.calibrate(choice, forecast.x)) is not None and point.feasible:
                self._learn(forecast, point)
        return self.takes_all or (bool(self.trust) and self._floor >= self.to_beat)

    def _in_order(self) -> Iterator[tuple[Forecast, Choice]]:
        """By their forecasts, which are made only as the shortlist's rougher bounds call for them."""
        bounds, heap = self.listed.bounds, list[tuple[float, int, Forecast, Choice]]()
        last = min(bounds.size, _MOST_FORECASTS[bool(self.model.centre.limits.size)])
        self._floor = min(self._floor, bounds[last]) if last < bounds.size else self._floor
        for row in range(last + 1):
            while heap and (row == last or heap[0][0] <= bounds[row]):
                yield heapq.heappop(heap)[2:]
            if row == last or (
                not self.takes_all and bounds[row] >= self.to_beat and bounds[row] >= self._to_be_listed
            ):
                break
            choice = self.menu.choice(self.listed.codes_of(row, self.menu))
            forecast = self.model.forecast(choice)
            forecast = forecast._replace(rise=max(forecast.rise, bounds[row]))
            heapq.heappush(heap, (forecast.rise, row, forecast, choice))

    def _learn(self, forecast: Forecast, point: Point) -> None:
        rise = point.value - self.model.centre.value
        if forecast.rise > 100 * self.task.tie(point) and not forecast.is_infeasible:
            self.trust = min(self.trust, max(_CAUTION * rise / forecast.rise, 1e-9))

    def _is_beaten_nearby(self, choice: Choice) -> bool:
        """A model round the best so far tells its near rivals apart much more finely."""
        if self.best is None or self.best.limits.size or not self.trust:
            return False
        nearby = replace(self.model, centre=self.best, stiffness=self.trust)
        return nearby.forecast(choice).rise > -10 * self.task.tie(self.best)

    def has_eased(self) -> bool:
        """The model's limits are eased by more than they have proved too tight."""
        needed = np.max([self.model.surprise(point) for point in self.seen], axis=0)
        if np.all(needed <= self.model.easing + 1e-7):
            return False
        self.model = replace(self.model, easing=1.5 * np.maximum(needed, 0))
        return True

    def among_neighbours(self) -> None:
        """Where there is no proof, the best moves on until neither one member's move nor a regrouping helps."""
        for _ in range(_MOST_MOVES):
            if not (ranked := self.ranked()):
                return
            leader = ranked[0]
            model = replace(self.model, centre=leader.point, easing=0.0)
            others = [own for own in self.menu.neighbours(leader.choice) if own.codes not in self.tried]
            forecasts = sorted(((model.forecast(own), own) for own in others), key=lambda pair: pair[0].rise)
            for forecast, choice in forecasts[:_MOVES_TRIED]:
                self.calibrate(choice, forecast.x)
            if self.ranked()[0] is leader:
                self._regroup(leader)
            if self.ranked()[0] is leader:
                return

    def _regroup(self, leader: Tried) -> None:
        codes, model = leader.choice.codes, replace(self.model, centre=leader.point, easing=0.0)
        for i, family in enumerate(self.menu.families):
            if code := best_classes(self.task, family, self.model.centre, leader.point.x):
                choice = self.menu.choice([*codes[:i], code, *codes[i + 1 :]])
                self.calibrate(choice, model.forecast(choice).x)

    def ranked(self) -> list[Tried]:
        """Of equally good choices, the one that changes fewest factors comes first, and then the nearest."""

        def rank(own: Tried) -> tuple[float, ...]:
            point, best = own.point, self.best
            is_tied = best is not None and point.value <= best.value + 10 * self.task.tie(best)
            value = best.value if best is not None and is_tied else point.value
            moves = np.abs(point.x - self.task.start) / self.task.scale
            return point.violation * (not point.feasible), value, np.sum(moves > _TOLERANCE), float(moves @ moves)

        return sorted((own for own in self.tried.values() if not isinstance(own, str)), key=rank)


def best_choice(
    task: Task,
    menu_for: Callable[[Array], Menu],
    centre: Point,
    trust: float,
    is_smooth: bool,
    wanted: int,
    report: Callable[[int], None],
) -> Chosen:
    """`centre` is the optimum of all the factors. With no `trust`, the model rules nothing out.

    Unless the task `is_smooth`, each choice gets several starts. `menu_for` is told how much each factor matters.
    At least so many choices are `wanted`, if there are that many.
    """
    given: Sequence[Array] = [family.anchors.ravel() for family in menu_for(centre.x).families]
    model = LocalModel.through(task, centre, task.at(task.start), np.concatenate(given))
    search = _Search(task, menu_for(model.importance), model, trust, is_smooth, wanted, report)

    search.has_eased()
    is_proven = search.through_the_shortlist()
    while is_proven and not search.takes_all and search.has_eased():
        is_proven = search.through_the_shortlist()
    if not is_proven:
        search.among_neighbours()
    failures = [own for own in search.tried.values() if isinstance(own, str)]
    return Chosen(search.ranked(), bool(is_proven) and not failures, failures)
