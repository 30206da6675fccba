"""The search for the best format. A local model ranks the choices, and the leaders are calibrated in full.

The answer is *proven* if every other choice has been calibrated too, or is ruled out by the model with a margin. A
choice's "rise" is how far its objective lies above the optimum with all factors free. It is ruled out if its forecast
rise, times the `trust`, is still above the winner's rise. Wherever a calibration shows the model to be too pessimistic,
the trust is lowered and the model's limits are eased.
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

#: Counts of calibrations. With the first number of choices or fewer, all are calibrated. The second is the most that a
#: proof may cost, and the third is the most that are made where no proof is possible.
_FEW_CHOICES, _MOST_CALIBRATED, _MOST_WITHOUT_PROOF = 30, 400, 60
#: The most forecasts of the shortlist: without limits, and with limits, where each is a quadratic programme.
_MOST_FORECASTS = 20_000, 10_000
_MOST_FOR_RUNNERS_UP = 100  # after so many calibrations, no more are made only to find the runners-up
_CAUTION = 0.85  # the trust is at most this times the least ratio of a true rise to its forecast
_MOST_INFEASIBLE = 4  # choices that are calibrated although the model says that none is feasible
_MOST_MOVES, _MOVES_TRIED = 40, 6  # the rounds of the search among neighbours, and the calibrations in each round
_TOLERANCE = 1e-4  # in a factor, which leaves 1e-8 in the objective
_TIE_MARGIN = 10  # objectives within so many times `Task.tie` count as equal
_CLEAR_RISE = 100  # times `Task.tie`; a smaller forecast rise is mostly noise, and says nothing about the trust
_LEAST_TRUST = 1e-9  # the trust stays positive, because 0 means that no proof is attempted
_EASING_MARGIN = 1.5  # limits are eased by so many times the model's largest error so far
_NEGLIGIBLE_EASING = 1e-7  # the tolerance of the constraints
#: The seeded or given starts that a choice gets beyond the forecast's, where the objective is not smooth.
_EXTRA_STARTS_IF_FEW, _EXTRA_STARTS = 3, 1


class Tried(NamedTuple):
    """A choice that has been calibrated, and its optimum."""

    choice: Choice
    #: The optimum in terms of all the factors, held and shared ones included.
    point: Point


class Chosen(NamedTuple):
    """The outcome of the search for the best format."""

    #: The calibrated choices, best first. Those that break a limit come last, ordered by how far they break it.
    ranked: list[Tried]
    is_proven: bool
    #: The error messages of the choices that had no optimum.
    failures: list[str]


@dataclass
class _FormatSearch:
    """The state of the search for the best format: the choices calibrated so far, and the trust in the model.

    The fields are explained under `best_choice`.
    """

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
        self.calibrates_all = count <= (_FEW_CHOICES if self.trust else _MOST_CALIBRATED)
        self._update_trust(Forecast(self.model.rise_to(self.task.start), False, self.task.start), self.seen[0])
        self._more_starts = 0 if self.is_smooth else _EXTRA_STARTS_IF_FEW if count <= _FEW_CHOICES else _EXTRA_STARTS

    def calibrate(self, choice: Choice, near: Array) -> Point | None:
        """Return a choice's optimum, or None if it has none. It is calibrated only once, from the factors `near`."""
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
        outcome = self.tried[choice.codes]
        return None if isinstance(outcome, str) else outcome.point

    def _optimum(self, choice: Choice, near: Array) -> Point:
        """Calibrate one choice, and return its optimum in terms of all the factors."""
        restricted = choice.restrict(self.task)
        if choice.holds_all:
            return self.task.at(choice.held)
        try:
            if self._more_starts:
                starts = [choice.reduce(near), restricted.start, *seeded_starts(restricted, self._more_starts - 1, 0)]
                optimum = explore(restricted, starts)[0]
            else:
                optimum = polish(restricted, restricted.at(choice.reduce(near)), tolerance=_TOLERANCE)
        except (NoOptimum, Unsolvable):
            optimum = explore(restricted, [restricted.start])[0]
        return self.task.at(choice.expand(optimum.x))

    @property
    def rise_to_beat(self) -> float:
        """The forecast rise above which a choice cannot be the best. It is infinite while none can be ruled out."""
        if self.best is None or not self.trust:
            return np.inf
        return max(self.best.value - self.model.centre.value - _TIE_MARGIN * self.task.tie(self.best), 0) / self.trust

    @property
    def _rise_of_last_runner_up(self) -> float:
        """The forecast rise above which a choice cannot be among the `wanted` best ones."""
        values = sorted(tried.point.value for tried in self.ranked() if tried.point.feasible)
        if len(self.tried) >= _MOST_FOR_RUNNERS_UP:
            return self.rise_to_beat
        if len(values) < self.wanted or not self.trust:
            return np.inf
        return max((values[self.wanted - 1] - self.model.centre.value) / self.trust, self.rise_to_beat)

    def calibrate_shortlist(self) -> bool:
        """Calibrate the shortlisted choices, best forecast first, and return whether the best of them is proven."""
        infeasible_count, self._floor = 0, self.listed.floor
        for forecast, choice in self._choices_by_forecast():
            if not self.calibrates_all:
                is_wanted = (
                    forecast.rise < self._rise_of_last_runner_up
                    and not forecast.is_infeasible
                    and len(self.tried) < _MOST_FOR_RUNNERS_UP
                )
                if (
                    self.best is None
                    and forecast.is_infeasible
                    and (infeasible_count := infeasible_count + 1) > _MOST_INFEASIBLE
                ):
                    break
                if not is_wanted and forecast.rise >= self.rise_to_beat:
                    break
                if not is_wanted and self._is_beaten_nearby(choice):
                    continue
            is_provable = self._floor >= self.rise_to_beat and bool(self.trust)
            if len(self.tried) >= (_MOST_CALIBRATED if is_provable or self.calibrates_all else _MOST_WITHOUT_PROOF):
                return False
            if (point := self.calibrate(choice, forecast.x)) is not None and point.feasible:
                self._update_trust(forecast, point)
        return self.calibrates_all or (bool(self.trust) and self._floor >= self.rise_to_beat)

    def _choices_by_forecast(self) -> Iterator[tuple[Forecast, Choice]]:
        """Yield each shortlisted choice with its forecast, least rise first.

        The shortlist's bounds are cheaper than forecasts, so a forecast is made only when the bounds call for it.
        """
        bounds, heap = self.listed.bounds, list[tuple[float, int, Forecast, Choice]]()
        last = min(bounds.size, _MOST_FORECASTS[bool(self.model.centre.limits.size)])
        self._floor = min(self._floor, bounds[last]) if last < bounds.size else self._floor
        for row in range(last + 1):
            while heap and (row == last or heap[0][0] <= bounds[row]):
                yield heapq.heappop(heap)[2:]
            if row == last or (
                not self.calibrates_all
                and bounds[row] >= self.rise_to_beat
                and bounds[row] >= self._rise_of_last_runner_up
            ):
                break
            choice = self.menu.choice(self.listed.codes_of(row, self.menu))
            forecast = self.model.forecast(choice)
            forecast = forecast._replace(rise=max(forecast.rise, bounds[row]))
            heapq.heappush(heap, (forecast.rise, row, forecast, choice))

    def _update_trust(self, forecast: Forecast, point: Point) -> None:
        """Lower the trust in the model if the true rise at `point` is less than its forecast."""
        rise = point.value - self.model.centre.value
        if forecast.rise > _CLEAR_RISE * self.task.tie(point) and not forecast.is_infeasible:
            self.trust = min(self.trust, max(_CAUTION * rise / forecast.rise, _LEAST_TRUST))

    def _is_beaten_nearby(self, choice: Choice) -> bool:
        """Return whether a model centred on the best point so far rules the choice out.

        Such a model tells the near rivals of that point apart much more finely than the first model does.
        """
        if self.best is None or self.best.limits.size or not self.trust:
            return False
        nearby = replace(self.model, centre=self.best, stiffness=self.trust)
        return nearby.forecast(choice).rise > -_TIE_MARGIN * self.task.tie(self.best)

    def ease_limits(self) -> bool:
        """Ease the model's limits by more than they have proved too tight, and return whether that was needed."""
        needed = np.max([self.model.extra_room(point) for point in self.seen], axis=0)
        if np.all(needed <= self.model.easing + _NEGLIGIBLE_EASING):
            return False
        self.model = replace(self.model, easing=_EASING_MARGIN * np.maximum(needed, 0))
        return True

    def search_neighbours(self) -> None:
        """Improve a best choice that is not proven, until neither moving one member nor regrouping helps."""
        for _ in range(_MOST_MOVES):
            if not (ranked := self.ranked()):
                return
            leader = ranked[0]
            model = replace(self.model, centre=leader.point, easing=0.0)
            rivals = [rival for rival in self.menu.neighbours(leader.choice) if rival.codes not in self.tried]
            forecasts = sorted(((model.forecast(rival), rival) for rival in rivals), key=lambda pair: pair[0].rise)
            for forecast, choice in forecasts[:_MOVES_TRIED]:
                self.calibrate(choice, forecast.x)
            if self.ranked()[0] is leader:
                self._regroup(leader)
            if self.ranked()[0] is leader:
                return

    def _regroup(self, leader: Tried) -> None:
        """For each family, calibrate the classes that are best while the other factors keep the leader's values."""
        codes, model = leader.choice.codes, replace(self.model, centre=leader.point, easing=0.0)
        for i, family in enumerate(self.menu.families):
            if code := best_classes(self.task, family, self.model.centre, leader.point.x):
                choice = self.menu.choice([*codes[:i], code, *codes[i + 1 :]])
                self.calibrate(choice, model.forecast(choice).x)

    def ranked(self) -> list[Tried]:
        """Return the calibrated choices, best first.

        Of equally good choices, the one that changes the fewest factors comes first, and then the nearest to the start.
        """

        def rank(tried: Tried) -> tuple[float, ...]:
            point, best = tried.point, self.best
            is_tied = best is not None and point.value <= best.value + _TIE_MARGIN * self.task.tie(best)
            value = best.value if best is not None and is_tied else point.value
            moves = np.abs(point.x - self.task.start) / self.task.scale
            return point.violation * (not point.feasible), value, np.sum(moves > _TOLERANCE), float(moves @ moves)

        return sorted((tried for tried in self.tried.values() if not isinstance(tried, str)), key=rank)


def best_choice(
    task: Task,
    menu_for: Callable[[Array], Menu],
    centre: Point,
    trust: float,
    is_smooth: bool,
    wanted: int,
    report: Callable[[int], None],
) -> Chosen:
    """Search the possible formats, and return those that were calibrated, best first.

    - `menu_for` returns the possible formats, given how much each factor matters to the objective.
    - `centre` is the optimum with all the factors free.
    - `trust` is the share of a forecast rise that is taken as certain. With 0, the model rules nothing out.
    - Unless the task `is_smooth`, each choice gets several starts.
    - `wanted` is the least number of choices to return, if there are that many.
    - `report` is called with the count of calibrations made so far.
    """
    anchors: Sequence[Array] = [family.anchors.ravel() for family in menu_for(centre.x).families]
    model = LocalModel.through(task, centre, task.at(task.start), np.concatenate(anchors))
    search = _FormatSearch(task, menu_for(model.importance), model, trust, is_smooth, wanted, report)

    search.ease_limits()
    is_proven = search.calibrate_shortlist()
    while is_proven and not search.calibrates_all and search.ease_limits():
        is_proven = search.calibrate_shortlist()
    if not is_proven:
        search.search_neighbours()
    failures = [outcome for outcome in search.tried.values() if isinstance(outcome, str)]
    return Chosen(search.ranked(), bool(is_proven) and not failures, failures)
