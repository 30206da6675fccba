"""What the parts of a study share while it is read."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ...data.fitted import Fitted
from ...errors import InputError, Notice
from ...expressions.build import Functions
from ..file.schema import Validated
from ..file.source import Source
from .scenarios import Scenario
from .what_ifs import Wanted


@dataclass
class Reading:
    """The inputs, constants, fits and messages that the groups of one scenario share while they are read."""

    source: Source
    scenario: Scenario
    validated: Validated
    functions: Functions
    notes: list[str]
    constants: dict[str, float] = field(default_factory=dict)  # a group's own are keyed "group.name"
    fitted: dict[str, Fitted] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    #: The members of each factor with `per`.
    members: dict[str, Any] = field(default_factory=dict)
    #: "sample" or "predictive", to take all fits to test results in that form. This shows what the sample sizes do.
    statistics: str | None = None
    #: The formulas compiled so far, keyed by all their inputs. Groups that agree in those share their formulas.
    compiled: dict[str, Any] = field(default_factory=dict)

    wanted: Wanted = field(default_factory=Wanted)

    def warn(self, *notices: Notice) -> None:
        """Add each of these warnings that has not been given yet."""
        self.warnings += [notice for notice in dict.fromkeys(notices) if notice not in self.warnings]

    @contextlib.contextmanager
    def reporting(self, key: str) -> Iterator[None]:
        """Record an InputError from the block under `key`, and go on reading.

        An error with an empty message follows from one that has been reported already, and is dropped.
        """
        try:
            yield
        except InputError as error:
            if str(error) and f"{key}: {error}" not in self.validated.errors:
                self.validated.errors.append(f"{key}: {error}")
