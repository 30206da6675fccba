"""A whole study: the plan of each of its scenarios."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from ...errors import InputError, _suggest
from ..file.schema import plain
from ..file.source import Source
from ..resolve.scenarios import scenario_names
from .plan import Plan


class Variants:
    def __init__(self, source: Source) -> None:
        try:
            source.raw = plain(source.raw)
            names: list[str | None] = [*scenario_names(source.raw)] or [None]
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        self.source = source
        #: By scenario; under None, if the study has none.
        self.plans = {name: Plan(source, name) for name in names}
        self.first = self.plans[names[0]]

    def __reduce__(self) -> tuple[Any, ...]:
        return Variants, (self.source,)

    def text(self, key: str) -> str:
        """The study's own title or description, whatever a scenario has."""
        return str(self.source.raw.get(key, ""))

    def chosen(self, scenario: str | None) -> list[Plan]:
        if scenario is not None and scenario not in self.plans:
            raise InputError(
                f"--scenario: there is no scenario '{scenario}'. {_suggest(scenario, filter(None, self.plans))}"
            )
        return list(self.plans.values()) if scenario is None else [self.plans[scenario]]

    @contextmanager
    def sharing_calls(self, executor: Executor | None) -> Iterator[None]:
        """Meanwhile, the calls of scalar Python models are shared out on the executor."""
        models = [model for plan in self.plans.values() for model in plan.every_python_model]
        try:
            for model in models:
                model.executor = executor
            yield
        finally:
            for model in models:
                model.executor = None
