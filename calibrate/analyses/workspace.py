"""What the jobs of one command share in one process."""

from collections.abc import Hashable
from typing import Any

from ..population.population import SMALL
from ..study.settings import Case
from ..study.variants import Variants
from .subject import Analysis, Subject

_MOST_KEPT = 64  # analyses of small populations; of a large one, only the last is kept


class Workspace:
    """Sweep cells that differ only in target or objective have the same analysis at today's factors."""

    def __init__(self, study: Variants) -> None:
        self.study = study
        self._todays: dict[Hashable, tuple[Subject, Analysis]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.study,)

    def today(self, case: Case) -> tuple[Subject, Analysis]:
        key = case.plan, repr((case.constants, case.factors, case.pooled)), case.options
        if key in self._todays:
            earlier, analysis = self._todays[key]
            return Subject(case, earlier.population, earlier.free), analysis
        subject = Subject.of(case, case.plan.free)
        if len(self._todays) >= (_MOST_KEPT if subject.population.size <= SMALL else 1):
            self._todays.clear()
        analysis = subject.today()
        if not case.plan.python_models:  # a Python model's count of calls must not depend on the order of the runs
            self._todays[key] = subject, analysis
        return subject, analysis
