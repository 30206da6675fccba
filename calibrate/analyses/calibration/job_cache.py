"""What the jobs of one command share in one process."""

from collections.abc import Hashable
from typing import Any

from ...population.model.population import SMALL
from ...study.compile.cases import Case
from ...study.compile.variants import Variants
from ..common.structures import Analysis, Structures

_MOST_KEPT = 64  # analyses of small populations; of a large one, only the last is kept


class JobCache:
    """Sweep cells that differ only in target or objective have the same analysis at today's factors."""

    def __init__(self, study: Variants) -> None:
        self.study = study
        self._todays: dict[Hashable, tuple[Structures, Analysis]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JobCache, (self.study,)

    def today(self, case: Case) -> tuple[Structures, Analysis]:
        key = case.plan, repr((case.constants, case.factors, case.pooled)), case.options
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
