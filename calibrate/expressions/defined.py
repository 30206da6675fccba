"""A study's own functions, such as "V(fc, d)" in [define]. A call is written out, so its derivatives are exact."""

from __future__ import annotations

import graphlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from .build import Functions, build
from .graph import ExpressionError, Node
from .parser import NAME, Formula, parse

#: The most numbers, names and operations in all the calls of one group, written out. A code's resistance formula has
#: about 100.
MAX_STEPS = 50_000
#: The deepest that functions may call one another. Each level takes several frames of Python's stack.
MAX_NESTING = 40


def function_name(key: str) -> str | None:
    """Return "V" for a key of [define] such as "V(fc, d)", and None for the key of a plain definition."""
    return key.partition("(")[0].strip() if "(" in key else None


class Defined(NamedTuple):
    """A function that the study defines: its arguments and its parsed formula."""

    #: The key as it is written, such as "V(fc, d)".
    key: str
    arguments: tuple[str, ...]
    formula: Formula

    @classmethod
    def read(cls, key: str, source: Any) -> Defined:
        """Parse an entry of [define] that is a function. Raise ExpressionError if it is not a valid one."""
        listed = key.partition("(")[2].strip()
        arguments = tuple(argument.strip() for argument in listed[:-1].split(","))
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
        """The names in the formula that are not among its arguments."""
        return [name for name in self.formula.names if name not in self.arguments]


def circle_among(defined: Mapping[str, Defined]) -> list[str]:
    """Return the names of some functions that call one another in a circle, or an empty list if none do."""
    calls = {
        name: [callee for callee in function.formula.calls if callee in defined] for name, function in defined.items()
    }
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def called_by(formula: Formula, defined: Mapping[str, Defined]) -> Iterable[str]:
    """Return the names of the study's functions that a formula calls, directly or through others."""
    called: dict[str, None] = {}
    pending = [formula]
    while pending:
        for name in pending.pop().calls:
            if name in defined and name not in called:
                called[name] = None
                pending.append(defined[name].formula)
    return called


class _LocatedError(ExpressionError):
    """An error whose message says already which function it is in."""


class Expansion:
    """The table of `functions` that formulas may call, with the study's own laid over the `others`.

    `resolve` gives the node for each name in a function's body that is not one of its arguments.
    """

    def __init__(self, defined: Mapping[str, Defined], resolve: Callable[[str], Node], others: Functions) -> None:
        self.functions = {**others, **{name: self._caller(function) for name, function in defined.items()}}
        self._resolve, self._steps, self._depth = resolve, 0, 0
        self._written_out: dict[tuple[Any, ...], Node] = {}

    def _caller(self, function: Defined) -> Callable[..., Node]:
        """Return a callable on nodes that writes the function out, once for each distinct set of arguments."""

        def call(*values: Node) -> Node:
            if len(values) != len(function.arguments):
                raise ExpressionError(f"{function.key} cannot take {len(values)} argument(s)")
            if (key := (function.key, *values)) not in self._written_out:
                self._written_out[key] = self._write_out(function, dict(zip(function.arguments, values)))
            return self._written_out[key]

        call.__signature__ = inspect.signature(call)  # type: ignore[attr-defined]  # found once, not at every call
        return call

    def _write_out(self, function: Defined, values: Mapping[str, Node]) -> Node:
        """Return the function's formula with `values` in place of its arguments.

        Enforce the limits on size and depth.
        """
        self._steps += len(function.formula.steps)
        if self._steps > MAX_STEPS:
            raise _LocatedError(
                f"when they are expanded, the study's functions have more than the limit of {MAX_STEPS:,} operations "
                f"(reached in {function.key}); call them less often within one another"
            )
        if self._depth >= MAX_NESTING:
            raise _LocatedError(f"functions call one another more than {MAX_NESTING} deep (reached in {function.key})")
        self._depth += 1
        try:
            return build(function.formula, lambda name: values.get(name) or self._resolve(name), self.functions)
        except _LocatedError:
            raise
        except ExpressionError as error:
            raise _LocatedError(f"in {function.key}: {error}") from None
        finally:
            self._depth -= 1
