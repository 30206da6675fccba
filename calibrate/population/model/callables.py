"""A Python callable in place of a formula. Its arguments' names say which of the study's values it gets."""

import inspect
from collections.abc import Callable, Container, Mapping
from types import SimpleNamespace
from typing import Any

from ...expressions.graph import ExpressionError
from ...expressions.parser import ATTRIBUTES
from .definition import Definition


def wanted_by(
    function: Callable[..., Any], definition: Definition, known: Container[str], *, records: bool
) -> dict[str, list[str]]:
    """Return, for each argument of a callable, the names in the study that give its value.

    `X_nominal` means X.nominal. With `records`, a variable X stands for its attributes. An argument that has a default
    and is not `known` is left out.
    """
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise ExpressionError("the callable's arguments have no names; wrap it in a def or a lambda") from None
    wanted: dict[str, list[str]] = {}
    for name, parameter in signature.parameters.items():
        base, _, part = name.rpartition("_")
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD, parameter.POSITIONAL_ONLY):
            raise ExpressionError(f"give the callable one named argument for each name it needs, not '{parameter}'")
        if records and name in definition.variables:
            wanted[name] = [f"{name}.{part}" for part in ATTRIBUTES]
        elif name in known:
            wanted[name] = [name]
        elif base in definition.variables and part in definition.attributes(base):
            wanted[name] = [f"{base}.{part}"]
        elif parameter.default is parameter.empty:
            wanted[name] = [name]
    return wanted


def by_keyword(function: Callable[..., Any], wanted: Mapping[str, list[str]]) -> Callable[..., Any]:
    """Return a function that takes the values of the `wanted` names in order, and passes them on by keyword."""

    def call(*values: Any) -> Any:
        rest = iter(values)
        return function(
            **{
                name: next(rest) if len(parts) == 1 else SimpleNamespace(**dict(zip(ATTRIBUTES, rest)))
                for name, parts in wanted.items()
            }
        )

    return call
