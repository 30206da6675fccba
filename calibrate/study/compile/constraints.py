"""calibration.constraints: comparisons of factors and constants."""

import itertools
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ...errors import _suggest
from ...expressions.build import build, margins
from ...expressions.defined import Expansion, function_name
from ...expressions.graph import ExpressionError, Node, leaf
from ...expressions.labels import left_over
from ...expressions.parser import NAME, Formula, parse
from ...population.model.definition import Definition
from ...population.model.membership import own_leaf
from ...population.model.own_functions import read_functions
from ..resolve.reading import Reading
from .group_plan import GroupPlan
from .members import member

_MEMBER = re.compile(rf"({NAME.pattern})\s*\[\s*(['\"]?)(.*?)\2\s*\]")


class Constraint(NamedTuple):
    label: str
    margin: Node  # not negative where it holds
    equality: bool


def read_constraint(text: str, reading: Reading, groups: Sequence[GroupPlan]) -> list[Constraint]:
    """`gamma_Q[wind]` is one member of a `per` factor. A constraint on `gamma_Q` alone holds for each of them."""
    named: dict[str, Node] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[1] not in reading.members:
            return found[0]
        if found[3] not in (values := reading.members[found[1]].starts):
            raise ExpressionError(f"{found[1]} has no member '{found[3]}'. {_suggest(found[3], values)}")
        named[name := f"__member_{len(named)}"] = leaf(f"factor:{member(found[1], found[3])}")
        return name

    formula, found = parse(_MEMBER.sub(stand_in, text)), []
    whole = [reading.members[name] for name in formula.names if name in reading.members]
    named |= {own.name: leaf(own_leaf(own.name)) for own in whole if own.is_large}
    whole = [own for own in whole if not own.is_large]
    labels = {
        own.entry.per: [v for v in own.starts if all(v in o.starts for o in whole if o.entry.per == own.entry.per)]
        for own in whole
    }
    for values in itertools.product(*labels.values()):
        chosen = dict(zip(labels, values))
        members = {own.name: leaf(f"factor:{member(own.name, chosen[own.entry.per])}") for own in whole}
        node = _built(formula, named | members, reading, groups)
        found += [Constraint(text + f" for {', '.join(values)}" * bool(values), *part) for part in margins(node)]
    return found


def _built(formula: Formula, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]) -> Node:
    """It may call the functions of the top level."""
    resolve = partial(_lookup, members=members, reading=reading, groups=groups)
    written = {key: own for key, own in reading.validated.spec.define.items() if function_name(key) is not None}
    defined, broken = read_functions(Definition({}, functions=written), lambda *_: None)  # the groups complain
    if broken:
        raise ExpressionError("")
    node = build(formula, resolve, Expansion(defined, resolve, reading.functions).functions)
    if left_over(node)[1]:
        raise ExpressionError("a constraint has no labels to compare; name a member, as in gamma_Q[wind]")
    return node


def _lookup(name: str, members: Mapping[str, Node], reading: Reading, groups: Sequence[GroupPlan]) -> Node:
    spec = reading.validated.spec
    if name in members:
        return members[name]
    if name in spec.factors or name in spec.constants:
        return leaf(f"{'factor' if name in spec.factors else 'constant'}:{name}")
    if name in reading.validated.dropped:
        raise ExpressionError("")
    if name == "pi" or name in spec.define:
        nodes = {group.namespace.lookup(name) for group in groups}
        shared = {f"constant:{key}" for key in spec.constants if not any(group.shadows(key) for group in groups)}
        if len(nodes) == 1 and all(own.startswith("factor:") or own in shared for own in next(iter(nodes)).leaves):
            return nodes.pop()
    raise ExpressionError(
        f"'{name}' is no factor or top-level constant. {_suggest(name, [*spec.factors, *spec.constants])}"
    )
