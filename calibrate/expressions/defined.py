"""A study's own functions, such as "V(fc, d)" in [define]. A call is written out, so its derivatives are exact."""

from __future__ import annotations

import graphlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from .build import Functions, build
from .graph import ExpressionError, Node
from .parser import NAME, Formula, parse

#: Of all the calls in one group, written out: numbers, names and operations. A code's resistance formula has about 100.
MAX_STEPS = 50_000
MAX_NESTING = 40


def function_name(key: str) -> str | None:
    """None for the key of a plain definition."""
    return key.partition("(")[0].strip() if "(" in key else None


class Defined(NamedTuple):
    #: As it is written, with its arguments.
    key: str
    arguments: tuple[str, ...]
    formula: Formula

    @classmethod
    def read(cls, key: str, source: Any) -> Defined:
        listed = key.partition("(")[2].strip()
        arguments = tuple(own.strip() for own in listed[:-1].split(","))
        if not listed.endswith(")") or not all(map(NAME.fullmatch, arguments)):
            raise ExpressionError('write a function with the names of its arguments, as in "V(fc, d)"')
        if len(set(arguments)) < len(arguments):
            raise ExpressionError("two arguments have the same name; rename one")
        if callable(source):
            raise ExpressionError("a function in [define] is a formula; give a Python one under functions or --plugin")
        formula = parse(str(source))
        for name in formula.names:
            if (base := name.partition(".")[0]) != name and base in arguments:
                raise ExpressionError(
                    f"{base} is an argument here, which hides any variable of that name, so there is no {name}; "
                    f"write nominal({base}), or rename the argument"
                )
        return cls(key, arguments, formula)

    @property
    def free_names(self) -> list[str]:
        return [name for name in self.formula.names if name not in self.arguments]


def circle_among(defined: Mapping[str, Defined]) -> list[str]:
    """Functions that call one another in a circle, if any do."""
    calls = {name: [other for other in own.formula.calls if other in defined] for name, own in defined.items()}
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def called_by(formula: Formula, defined: Mapping[str, Defined]) -> Iterable[str]:
    """The functions that a formula calls, itself or through others."""
    found: dict[str, None] = {}
    pending = [formula]
    while pending:
        for name in pending.pop().calls:
            if name in defined and name not in found:
                found[name] = None
                pending.append(defined[name].formula)
    return found


class _Located(ExpressionError):
    """It says already which function it is in."""


class Expansion:
    """A table of functions, with the study's own laid over the others. `resolve` gives the names in their bodies."""

    def __init__(self, defined: Mapping[str, Defined], resolve: Callable[[str], Node], others: Functions) -> None:
        self.functions = {**others, **{name: self._caller(own) for name, own in defined.items()}}
        self._resolve, self._steps, self._depth = resolve, 0, 0
        self._written_out: dict[tuple[Any, ...], Node] = {}

    def _caller(self, function: Defined) -> Callable[..., Node]:
        def call(*values: Node) -> Node:
            if len(values) != len(function.arguments):
                raise ExpressionError(f"{function.key} cannot take {len(values)} argument(s)")
            if (key := (function.key, *values)) not in self._written_out:
                self._written_out[key] = self._write_out(function, dict(zip(function.arguments, values)))
            return self._written_out[key]

        call.__signature__ = inspect.signature(call)  # type: ignore[attr-defined]  # found once, not at every call
        return call

    def _write_out(self, function: Defined, values: Mapping[str, Node]) -> Node:
        self._steps += len(function.formula.steps)
        if self._steps > MAX_STEPS:
            raise _Located(
                f"written out, the study's functions have more than the limit of {MAX_STEPS:,} operations (reached in "
                f"{function.key}); call them less often within one another"
            )
        if self._depth >= MAX_NESTING:
            raise _Located(f"functions call one another more than {MAX_NESTING} deep (reached in {function.key})")
        self._depth += 1
        try:
            return build(function.formula, lambda name: values.get(name) or self._resolve(name), self.functions)
        except _Located:
            raise
        except ExpressionError as error:
            raise _Located(f"in {function.key}: {error}") from None
        finally:
            self._depth -= 1
