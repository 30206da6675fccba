"""A group's functions from [define], read and checked."""

from collections.abc import Callable

from ...expressions.defined import Defined, circle_among, function_name
from ...expressions.graph import ExpressionError
from .definition import Definition

_LONG_CYCLE = 12  # a message shortens a circle of this many names
_SHOWN_OF_CYCLE = 8  # to its first few names and its last


def circle_text(names: list[str]) -> str:
    """Return names that refer to one another in a circle as "a → b → a", for a message."""
    return " → ".join(names if len(names) < _LONG_CYCLE else [*names[:_SHOWN_OF_CYCLE], "…", names[-1]])


def read_functions(
    definition: Definition, complain: Callable[[str, str], object]
) -> tuple[dict[str, Defined], set[str]]:
    """Return the sound functions by name, and the names of those whose mistakes were reported to `complain`."""
    defined, broken = dict[str, Defined](), set[str]()
    for key, source in definition.functions.items():
        name = str(function_name(key))
        try:
            if name in defined:
                raise ExpressionError(f"there is also {defined[name].key}; keep one")
            defined[name] = Defined.read(key, source)
        except ExpressionError as error:
            complain(definition.key("define", key), str(error))
            broken.add(name)

    while circle := circle_among(defined):
        advice = "to solve for a value, use satisfies and between in [design]"
        complain(
            definition.key("define", defined[circle[0]].key), f"recursive function ({circle_text(circle)}); {advice}"
        )
        broken.update(circle)
        defined = {name: function for name, function in defined.items() if name not in circle}
    return defined, broken
