"""What the jobs of one command share in one process."""

from collections.abc import Hashable
from typing import Any

from ...execution.jobs import Progress
from ...population.model.population import SMALL
from ...study.compile.cases import Case
from ...study.compile.variants import Variants
from ...study.resolve.draws import Draws
from ..common.structures import Analysis, Structures

_MOST_KEPT = 64  # analyses of small populations; of a large one, only the last is kept


def key_of_today(case: Case) -> Hashable:
    """All that the analysis at today's factors depends on."""
    return case.plan, repr((case.constants, case.factors, case.pooled)), case.options


class JobCache:
    """Sweep cells that differ only in target or objective have the same analysis at today's factors."""

    def __init__(self, study: Variants, progress: Progress | None = None) -> None:
        """A worker's has no `progress`."""
        self.study, self.progress = study, progress
        self._todays: dict[Hashable, tuple[Structures, Analysis]] = {}
        self._draws: dict[Hashable, Draws] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JobCache, (self.study,)

    def draws(self, case: Case) -> Draws:
        """The jobs of one run follow one another, and each takes a few of its draws."""
        key = case.plan, repr((case.constants, case.pooled))
        if key not in self._draws:
            self._draws = {key: case.draws()}
        return self._draws[key]

    def today(self, case: Case) -> tuple[Structures, Analysis]:
        key = key_of_today(case)
        if key in self._todays:
            earlier, analysis = self._todays[key]
            return Structures(case, earlier.population, earlier.free), analysis
        structures = Structures.of(case, case.plan.free)
        if len(self._todays) >= (_MOST_KEPT if structures.population.size <= SMALL else 1):
            self._todays.clear()
        analysis = structures.today()
        if not case.plan.python_models:  # a Python model's count of calls must not depend on the order of the runs
            self._todays[key] = structures, analysis
        return structures, analysis
