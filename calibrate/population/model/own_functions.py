"""A group's functions from [define], read and checked."""

from collections.abc import Callable

from ...expressions.defined import Defined, circle_among, function_name
from ...expressions.graph import ExpressionError
from .definition import Definition


def read_functions(
    definition: Definition, complain: Callable[[str, str], object]
) -> tuple[dict[str, Defined], set[str]]:
    """The sound ones by name, and the names of those that have been complained of."""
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
        shown = " → ".join(circle if len(circle) < 12 else [*circle[:8], "…", circle[-1]])
        advice = "to solve for a value, use satisfies and between in [design]"
        complain(definition.key("define", defined[circle[0]].key), f"recursive function ({shown}); {advice}")
        broken.update(circle)
        defined = {name: own for name, own in defined.items() if name not in circle}
    return defined, broken
