"""A whole study: the plan of each of its scenarios."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

from ...errors import InputError, _suggest
from ..file.schema import plain
from ..file.source import Source, digest
from ..resolve.baseline import baseline_name, refuse_other_meanings
from ..resolve.extends import extended
from ..resolve.layers import Ancestry
from ..resolve.scenarios import scenario_names
from .plan import Plan


class CompiledStudy:
    """A whole study, with its `extends` followed and a plan for each scenario. It is pickled as its source."""

    def __init__(self, source: Source) -> None:
        try:
            source.raw = plain(source.raw)
            source.written = source.written or source.raw
            source.raw = extended(source, source.raw, None if source.text is None else PurePath(source.name).name)
            for name, content in source.raw.get("extends", Ancestry()).contents.items():
                source.files[name], source.hashes[name] = content, digest(content)
            names: list[str | None] = [*scenario_names(source.raw)] or [None]
            baseline = baseline_name(source.raw)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        self.source = source
        #: By scenario, or under None if the study has none. `plans` has only those that are run.
        self.every_plan = {name: Plan(source, name) for name in names}
        self.plans = {name: plan for name, plan in self.every_plan.items() if name not in source.left_out}
        self.first = next(iter(self.plans.values()))
        #: The plan of today's code, if the study names a baseline.
        self.baseline = None if baseline is None else self.every_plan[baseline]
        for name, plan in self.plans.items() if self.baseline else ():
            try:
                refuse_other_meanings(plan.edits, self.every_plan[baseline].edits)
            except InputError as error:
                raise InputError(f"{source.name}: scenario {name}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledStudy, (self.source,)

    def text(self, key: str) -> str:
        """Return the study's own title or description, whatever a scenario has."""
        return str(self.source.raw.get(key, ""))

    def chosen(self, scenario: str | None) -> list[Plan]:
        """Return the plan of the scenario that --scenario names, or all the plans if it is None."""
        if scenario is not None and scenario not in self.plans:
            raise InputError(
                f"--scenario: there is no scenario '{scenario}'. {_suggest(scenario, filter(None, self.plans))}"
            )
        return list(self.plans.values()) if scenario is None else [self.plans[scenario]]

    @contextmanager
    def sharing_calls(self, executor: Executor | None) -> Iterator[None]:
        """Within the block, run the calls of Python models on the executor.

        Their cached values are cleared at its end.
        """
        models = [model for plan in self.every_plan.values() for model in plan.every_python_model]
        try:
            for model in models:
                model.executor = executor
            yield
        finally:
            for model in models:
                model.executor = model.on_calls = None
                model.values.clear()  # the function may read something that changes before the next command
