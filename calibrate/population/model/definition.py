"""One group as the study has resolved it: all that its formulas are compiled from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...expressions.graph import Node
from ...expressions.parser import ATTRIBUTES
from .variables import RandomVariable


@dataclass
class Definition:
    """The inputs of one group, by section of the study. The formulas are still text, numbers or callables."""

    leaves: dict[str, Node]  # constants, factors and numeric columns
    unusable: dict[str, str] = field(default_factory=dict)  # why a name may not be used; empty if already reported
    define: dict[str, Any] = field(default_factory=dict)
    #: The entries of [define] that have arguments, by their keys; and the space's columns of labels.
    functions: dict[str, Any] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    variables: dict[str, RandomVariable] = field(default_factory=dict)
    design: dict[str, Any] = field(default_factory=dict)
    limit_states: dict[str, Any] = field(default_factory=dict)
    #: The axes whose ends are formulas, in their order.
    ends: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    #: The formula that multiplies each component's weight.
    weight: str | None = None
    #: The cost formula, and the names that are shown with each component.
    cost: Any = None
    #: There is a cost or a constraint, so that pf and beta are names.
    has_policy: bool = False
    show: Sequence[str] = ()
    #: The values of those [[report.tables]] that it has the labels for, by their places.
    tabled: dict[int, str] = field(default_factory=dict)
    survived: dict[str, Any] = field(default_factory=dict)
    #: The target's reference period in years, as a number or a formula.
    period: Any = None
    correlations: list[tuple[str, str, str, Any]] = field(default_factory=list)  # key, two names, rho
    keys: dict[str, str] = field(default_factory=dict)  # "section.name" → its key in the file, where that differs
    spelling: dict[str, list[str]] = field(default_factory=dict)  # table headers, by their case-folded form

    def key(self, section: str, name: str) -> str:
        """Return the key under which an entry stands in the study's file, for messages."""
        return self.keys.get(f"{section}.{name}", f"{section}.{name}")

    @property
    def companions(self) -> dict[str, str]:
        """The leading load of each companion load."""
        return {
            name: variable.companion_of
            for name, variable in self.variables.items()
            if variable.companion_of is not None
        }

    def attributes(self, variable: str) -> tuple[str, ...]:
        """Return the attributes that a formula may use of a variable, such as "mean" in `X.mean`."""
        resolved = self.variables[variable]
        return tuple(
            dict.fromkeys([*ATTRIBUTES, "cov", "bias", *resolved.fitted, *["count"] * ("count" in resolved.inputs)])
        )
